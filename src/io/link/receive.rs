//! Takes the elements of one link after another.

use super::endpoint::{Address, Endpoint};
use super::loans::{Borrower, MOST_LOANS};
use super::{Interest, LONGEST_ABSENCE, RETRY, wait};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::stop;
use crate::payload::Buffer;
use crate::stream::message::{self, Message, PREAMBLE_BYTES};
use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use socket2::Socket;
use std::collections::VecDeque;
use std::io::IoSliceMut;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::time::Instant;

const MOST_CALLERS: usize = 16;

pub enum Arrival {
    Element(Element),
    Nothing,
    /// The sender has finished. Another may come.
    End,
    /// The link closed with no end record.
    Broken,
}

struct Link {
    socket: Arc<Socket>,
    borrower: Borrower,
    /// A preamble, and then its whole record.
    record: Buffer,
    filled: usize,
    /// Of the records so far.
    longest: usize,
}

impl Link {
    fn is_inside_record(&self) -> bool {
        self.filled >= PREAMBLE_BYTES
    }

    fn poll(&mut self) -> Result<Arrival> {
        loop {
            while self.filled < self.record.len() {
                let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_LOANS))];
                let mut control = RecvAncillaryBuffer::new(&mut room);
                let into = &mut [IoSliceMut::new(&mut self.record[self.filled..])];
                match recvmsg(&*self.socket, into, &mut control, RecvFlags::CMSG_CLOEXEC).map(|read| read.bytes) {
                    Ok(read @ 1..) => self.filled += read,
                    Err(Errno::AGAIN | Errno::INTR) => return Ok(Arrival::Nothing),
                    _ => return Ok(Arrival::Broken),
                }
                for message in control.drain() {
                    if let RecvAncillaryMessage::ScmRights(files) = message {
                        self.borrower.files = files.collect();
                    }
                }
            }
            let length = message::length(&self.record)?;
            if self.filled < length {
                self.record = Buffer::towards(length, self.longest, &self.record);
                continue;
            }
            let done = std::mem::replace(&mut self.record, Buffer::dirty(PREAMBLE_BYTES));
            (self.filled, self.longest) = (0, self.longest.max(length));
            match message::parse(&done.freeze(), &mut |essence, length| self.borrower.borrow(essence, length))? {
                Message::Element(element) => return Ok(Arrival::Element(element)),
                Message::End => return Ok(Arrival::End),
                Message::Loans(loans) => self.borrower.accept(loans, &self.socket)?,
                Message::Unknown => return Ok(Arrival::Nothing),
            }
        }
    }
}

impl Drop for Link {
    /// Borrowed payloads keep the socket open, and the sender must not wait for it.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Read);
    }
}

pub struct LinkInput {
    endpoint: Endpoint,
    link: Option<Link>,
    /// Those that have called a listening port and not yet begun a stream. The first to begin one is the link.
    callers: VecDeque<Link>,
    /// Whether the last element was live.
    was_live: Option<bool>,
    has_gap: bool,
    absent_since: Instant,
    has_ended: bool,
    /// Waits for another sender for ever, even after an end.
    pub is_persistent: bool,
}

impl LinkInput {
    pub fn open(address: Address) -> Result<LinkInput> {
        let name = address.to_string();
        Ok(LinkInput {
            endpoint: Endpoint::open(address, false).map_err(|cause| Error::io(name, cause))?,
            link: None,
            callers: VecDeque::new(),
            was_live: None,
            has_gap: false,
            absent_since: Instant::now(),
            has_ended: false,
            is_persistent: false,
        })
    }

    pub fn address(&self) -> &Address {
        &self.endpoint.address
    }

    pub fn interests(&self) -> Vec<Interest> {
        let of = |link: &Link| (link.socket.clone(), PollFlags::IN);
        self.link.as_ref().map_or_else(
            || self.callers.iter().map(of).chain(self.endpoint.interest()).collect(),
            |link| vec![of(link)],
        )
    }

    fn find_link(&mut self) -> Result<Arrival> {
        let record = || Buffer::dirty(PREAMBLE_BYTES);
        let new = |socket| Link { socket, borrower: Borrower::default(), record: record(), filled: 0, longest: 0 };
        self.callers.extend(self.endpoint.link().map(new));
        self.callers.drain(..self.callers.len().saturating_sub(MOST_CALLERS));
        for at in 0..self.callers.len() {
            let arrival = self.callers[at].poll();
            if !matches!(arrival, Ok(Arrival::Nothing))
                || self.callers[at].is_inside_record()
                || !self.endpoint.listens()
            {
                self.link = self.callers.remove(at);
                return arrival;
            }
        }
        Ok(Arrival::Nothing)
    }

    /// Does what it can at once. After an error, as after an end, it looks for a new link.
    pub fn poll(&mut self) -> Result<Arrival> {
        let mut arrival = match &mut self.link {
            Some(link) => link.poll(),
            None => self.find_link(),
        };
        let is_inside_first = self.was_live.is_none() && self.link.as_ref().is_some_and(Link::is_inside_record);
        if is_inside_first && matches!(arrival, Ok(Arrival::Broken)) {
            arrival = Err(invalid!("the stream is cut: the link broke inside its first element"));
        }
        match &mut arrival {
            Ok(Arrival::Nothing) => {}
            Ok(Arrival::Element(element)) => {
                element.discontinuity |= std::mem::take(&mut self.has_gap);
                self.was_live = Some(element.live);
            }
            _ => (self.link, self.has_gap, self.absent_since) = (None, self.was_live.is_some(), Instant::now()),
        }
        arrival.map_err(|error| error.at(self.address()))
    }

    fn is_hopeless(&self) -> bool {
        let waits_for_ever = self.is_persistent || (self.endpoint.listens() && self.was_live.is_none());
        self.link.is_none()
            && self.callers.is_empty()
            && !waits_for_ever
            && self.absent_since.elapsed() > LONGEST_ABSENCE
    }
}

impl Iterator for LinkInput {
    type Item = Result<Element>;

    /// A link that breaks and comes back is only a flagged gap in a live flow.
    fn next(&mut self) -> Option<Result<Element>> {
        crate::io::clock::wake_promptly();
        while !self.has_ended && !stop::is_requested() {
            match self.poll() {
                Ok(Arrival::Element(element)) => return Some(Ok(element)),
                Ok(Arrival::End) => self.has_ended = !self.is_persistent,
                Ok(Arrival::Broken) if self.was_live == Some(false) => {
                    return Some(Err(invalid!("{}: the stream is cut: the link broke", self.address())));
                }
                // Whatever else calls a listening port is no reason to fail.
                Err(_) if self.endpoint.listens() && self.was_live != Some(false) => {}
                Err(error) => {
                    self.has_ended = self.was_live.is_none() && !self.is_persistent;
                    return Some(Err(error));
                }
                Ok(_) if self.is_hopeless() => {
                    self.has_ended = true;
                    let cause = self.endpoint.failure.take().filter(|_| self.was_live.is_none());
                    let cause = cause.unwrap_or(std::io::Error::other("the sender went away"));
                    return Some(Err(Error::io(self.address().to_string(), cause)));
                }
                Ok(_) => wait(&self.interests(), RETRY),
            }
        }
        None
    }
}
