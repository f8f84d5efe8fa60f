//! Gives every receiver the elements from when it joined.

use super::endpoint::{Address, Endpoint};
use super::loans::{self, Lender, MOST_LOANS};
use super::{Bell, Interest, LONGEST_ABSENCE, RETRY, wait};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::io::lock;
use crate::io::stop;
use crate::payload::{Payload, share_new_buffers};
use crate::stream::message;
use rustix::event::PollFlags;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use socket2::Socket;
use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

const MOST_RECEIVERS: usize = 64;
/// A live receiver that is this many elements behind gets a gap.
const QUEUED_ELEMENTS: usize = 16;
/// How long a live flow's end waits for a receiver that takes nothing.
const LAST_CALL: Duration = Duration::from_secs(1);

struct Outgoing {
    parts: VecDeque<Payload>,
    /// Of the first part.
    written: usize,
    /// Until the first byte is written.
    lent: Vec<Payload>,
}

struct Subscriber {
    socket: Arc<Socket>,
    lender: Option<Lender>,
    queue: VecDeque<Outgoing>,
    has_gap: bool,
    last_progress: Instant,
}

impl Subscriber {
    fn can_write(&self) -> bool {
        self.queue
            .front()
            .is_some_and(|next| next.lent.is_empty() || !self.lender.as_ref().is_some_and(Lender::is_full))
    }

    fn write_some(&mut self) -> io::Result<()> {
        let Some(next) = self.queue.front_mut() else { return Ok(()) };
        let mut slices: Vec<_> = next.parts.iter().map(|part| IoSlice::new(part)).collect();
        slices[0].advance(next.written);
        let files: Vec<_> =
            next.lent.iter().filter_map(Payload::segment).map(|(memory, _)| memory.file.as_fd()).collect();
        let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_LOANS))];
        let mut control = SendAncillaryBuffer::new(&mut room);
        if !files.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(&files));
        }
        next.written += sendmsg(&*self.socket, &slices, &mut control, SendFlags::NOSIGNAL)?;
        if let Some(lender) = self.lender.as_mut().filter(|_| !next.lent.is_empty()) {
            lender.lend(std::mem::take(&mut next.lent));
        }
        while let Some(length) = next.parts.front().map(|part| part.len()).filter(|&length| length <= next.written) {
            next.written -= length;
            next.parts.pop_front();
        }
        if next.parts.is_empty() {
            self.queue.pop_front();
        }
        self.last_progress = Instant::now();
        Ok(())
    }

    /// Whether the receiver is still there.
    fn serve(&mut self) -> bool {
        let mut outcome = self.lender.as_mut().map_or(Ok(()), |lender| lender.take_back(&self.socket));
        while outcome.is_ok() && self.can_write() {
            outcome = self.write_some();
        }
        outcome.err().is_none_or(|cause| matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted))
    }

    fn enqueue(&mut self, parts: Vec<Payload>, lent: Vec<Payload>) {
        if self.queue.is_empty() {
            self.last_progress = Instant::now();
        }
        self.queue.push_back(Outgoing { parts: parts.into(), written: 0, lent });
    }
}

/// A sender that does only what it can at once.
pub struct Fanout {
    endpoint: Endpoint,
    subscribers: Vec<Subscriber>,
    elements: u64,
    /// A receiver that takes nothing for this long is dropped.
    patience: Duration,
    has_ended: bool,
    has_had_receiver: bool,
}

impl Fanout {
    pub fn open(address: Address) -> Result<Fanout> {
        let name = address.to_string();
        let endpoint = Endpoint::open(address, true).map_err(|cause| Error::io(name, cause))?;
        if endpoint.is_shared() {
            share_new_buffers();
        }
        Ok(Fanout {
            endpoint,
            subscribers: Vec::new(),
            elements: 0,
            patience: Duration::MAX,
            has_ended: false,
            has_had_receiver: false,
        })
    }

    pub fn address(&self) -> &Address {
        &self.endpoint.address
    }

    pub fn receivers(&self) -> usize {
        self.subscribers.len()
    }

    /// A live sender doesn't wait, so nothing else would show a mistyped address.
    pub fn warning(&self) -> Option<String> {
        let cause = self.endpoint.failure.as_ref().map_or(String::new(), |cause| format!(": {cause}"));
        (self.elements > 0 && !self.has_had_receiver)
            .then(|| format!("{}: no receiver took any element{cause}", self.address()))
    }

    /// Whether some receiver has been given everything so far.
    pub fn has_idle_receiver(&self) -> bool {
        self.subscribers.iter().any(|subscriber| subscriber.queue.is_empty())
    }

    fn backlog(&self) -> usize {
        self.subscribers.iter().map(|subscriber| subscriber.queue.len()).max().unwrap_or(0)
    }

    fn admits(&self) -> bool {
        !self.has_ended && self.subscribers.len() < if self.endpoint.listens() { MOST_RECEIVERS } else { 1 }
    }

    pub fn interests(&self) -> Vec<Interest> {
        let own = self.subscribers.iter().filter_map(|subscriber| match (subscriber.can_write(), &subscriber.lender) {
            (true, _) => Some((subscriber.socket.clone(), PollFlags::OUT)),
            (false, Some(_)) if !subscriber.queue.is_empty() => Some((subscriber.socket.clone(), PollFlags::IN)),
            _ => None,
        });
        own.chain(self.endpoint.interest().filter(|_| self.admits())).collect()
    }

    /// Lets receivers in, and writes what they can take.
    pub fn serve(&mut self) {
        while self.admits()
            && let Some(socket) = self.endpoint.link()
        {
            self.has_had_receiver = true;
            self.subscribers.push(Subscriber {
                socket,
                lender: self.endpoint.is_shared().then(Lender::default),
                queue: VecDeque::new(),
                has_gap: self.elements > 0,
                last_progress: Instant::now(),
            });
        }
        self.subscribers.retain_mut(|subscriber| {
            subscriber.serve() && (subscriber.queue.is_empty() || subscriber.last_progress.elapsed() < self.patience)
        });
    }

    /// The next element that each receiver gets is flagged as following a gap.
    pub fn skip(&mut self) {
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.has_gap = true);
    }

    pub fn push(&mut self, element: &Element) -> Result<()> {
        self.patience = if element.live { LONGEST_ABSENCE } else { Duration::MAX };
        self.elements += 1;
        let is_lent = self.endpoint.is_shared() && !self.subscribers.is_empty();
        let (loans, lent) = if is_lent { loans::choose(element) } else { Default::default() };
        for subscriber in &mut self.subscribers {
            let is_full = subscriber.queue.len() >= QUEUED_ELEMENTS;
            let discontinuity = std::mem::replace(&mut subscriber.has_gap, is_full) || element.discontinuity;
            if !is_full {
                let parts = message::of_element(&Element { discontinuity, ..element.clone() }, &loans)?;
                subscriber.enqueue(parts, lent.clone());
            }
        }
        self.serve();
        Ok(())
    }

    /// Ends the stream, and waits until the receivers have it all.
    pub fn finish(&mut self) {
        self.has_ended = true;
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.enqueue(vec![message::end()], Vec::new()));
        while self.backlog() > 0 {
            if self.patience < Duration::MAX || stop::is_requested() {
                self.patience = LAST_CALL;
            }
            wait(&self.interests(), RETRY);
            self.serve();
        }
        self.subscribers.clear();
    }
}

/// A [`Fanout`] with a thread that serves it between elements.
pub struct LinkOutput(Arc<(Mutex<Fanout>, Bell)>, Option<std::thread::JoinHandle<()>>);

impl LinkOutput {
    pub fn open(address: Address) -> Result<LinkOutput> {
        let bell = Bell::new().map_err(|cause| Error::io(address.to_string(), cause))?;
        let shared = Arc::new((Mutex::new(Fanout::open(address)?), bell));
        let own = shared.clone();
        let thread = std::thread::spawn(move || {
            let serve = |mut fanout: MutexGuard<Fanout>| {
                fanout.serve();
                (!fanout.has_ended).then(|| fanout.interests())
            };
            while let Some(interests) = serve(lock(&own.0)) {
                own.1.wait(interests);
            }
        });
        Ok(LinkOutput(shared, Some(thread)))
    }

    pub fn fanout(&self) -> MutexGuard<'_, Fanout> {
        lock(&self.0.0)
    }

    /// `false` if that doesn't come true in time, or the job is stopped.
    fn wait_until(&self, longest: Duration, is_ready: impl Fn(&Fanout) -> bool) -> bool {
        let started = Instant::now();
        loop {
            let mut fanout = self.fanout();
            fanout.serve();
            if is_ready(&fanout) || started.elapsed() >= longest || stop::is_requested() {
                return is_ready(&fanout);
            }
            let interests = fanout.interests();
            drop(fanout);
            wait(&interests, longest.saturating_sub(started.elapsed()));
        }
    }

    fn push(&self, element: &Element) -> Result<()> {
        let mut fanout = self.fanout();
        fanout.push(element)?;
        if fanout.backlog() > 0 {
            self.0.1.ring();
        }
        Ok(())
    }

    /// A live element never waits. A recorded flow waits for its first receiver, and goes at the pace of the slowest.
    pub fn write(&self, element: &Element) -> Result<()> {
        if !element.live {
            let longest = match &*self.fanout() {
                Fanout { elements: 1.., .. } => Duration::ZERO,
                fanout if fanout.endpoint.listens() => Duration::MAX,
                _ => LONGEST_ABSENCE,
            };
            if !self.wait_until(longest, |fanout| fanout.receivers() > 0) {
                let mut fanout = self.fanout();
                let cause = fanout.endpoint.failure.take().filter(|_| fanout.elements == 0);
                return Err(Error::io(
                    fanout.address().to_string(),
                    cause.unwrap_or(io::Error::other("the receiver went away")),
                ));
            }
            self.wait_until(Duration::MAX, |fanout| fanout.backlog() < 2);
        }
        self.push(element)
    }

    /// Sends an element if some receiver is ready for it in time.
    pub fn offer(&self, element: &Element, longest: Duration) -> Result<bool> {
        let is_taken = self.wait_until(longest, Fanout::has_idle_receiver);
        if is_taken {
            self.push(element)?
        } else {
            self.fanout().skip()
        }
        Ok(is_taken)
    }
}

impl Drop for LinkOutput {
    fn drop(&mut self) {
        self.fanout().finish();
        self.0.1.ring();
        self.1.take().map(std::thread::JoinHandle::join);
    }
}
