//! The sending end of SRT. The connection runs on a thread of its own, and gets its messages in batches.
//!
//! That thread also holds each batch until its time. It must wake for each in any case, and so the caller's need not.

use super::endpoint::{Endpoint, latency_of};
use super::new_runtime;
use super::refusals::RefusalLog;
use crate::error::{Error, Result};
use crate::io::network::{Losses, Outlet, Teller, WAN_QUANTUM};
use crate::io::url::Url;
use crate::io::{clock, lock};
use crate::threads;
use crate::time::{MILLISECOND, Nanos, SECOND};
use rsrt::{SrtError, SrtSocket};
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;
use tokio::sync::mpsc::{self, Receiver};

/// How long before their time messages may come to the thread.
pub const HELD_AHEAD: Nanos = 40 * MILLISECOND;
/// Tokio's timers count whole milliseconds and end up to two late, so each is set one early.
const TIMER_TICK: Nanos = MILLISECOND;
/// What is sent while a call is being set up is kept for this long, so that a live flow's start is not lost.
const SETUP_TIME: Nanos = 300 * MILLISECOND;
/// After the latency, for the way there: a receiver drops what it still holds when the sender hangs up.
const TIME_TO_ARRIVE: Nanos = 300 * MILLISECOND;
/// Several seconds of them. More are dropped.
const MOST_QUEUED_BATCHES: usize = 8192;
/// A link counts as unanswered for this long after it gave a packet up.
const AFTER_GIVING_UP: Nanos = SECOND;
const COUNTING_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Messages {
    /// When they are to leave.
    time: Nanos,
    /// Back to back, with the length of each.
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl Messages {
    fn payloads(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        self.lengths.iter().filter_map(move |&length| rest.split_off(..length))
    }
}

/// What the thread tells the outlet.
#[derive(Default)]
struct Status {
    /// `Some` while there is a connection.
    latency: Option<Nanos>,
    losses: Losses,
    /// When a packet was last given up, as the latency had passed with no acknowledgement.
    gave_up_at: Option<Nanos>,
    error: Option<Error>,
}

struct Sending {
    queue: Receiver<Messages>,
    /// Messages that wait for a connection, or for their time.
    backlog: VecDeque<Messages>,
    status: Arc<Mutex<Status>>,
}

impl Sending {
    /// Until the outlet is dropped.
    async fn run(&mut self, endpoint: &mut Endpoint) -> Result<()> {
        loop {
            let socket = tokio::select! {
                socket = endpoint.connect() => socket?,
                () = self.keep_the_latest() => return Ok(()),
            };
            lock(&self.status).latency = Some(latency_of(&socket));
            let end = tokio::select! {
                end = self.pass_on(&socket) => end,
                error = endpoint.turn_others_away() => return Err(error),
            };
            lock(&self.status).latency = None;

            match end {
                Ok(()) => {
                    // All is sent, so a peer that has gone already is no fault.
                    let _ = socket.close().await;
                    return Ok(());
                }
                Err(error) => endpoint.report_end(&socket, Some(error)),
            }
        }
    }

    /// Until the outlet is dropped.
    async fn keep_the_latest(&mut self) {
        while let Some(messages) = self.queue.recv().await {
            self.backlog.push_back(messages);
            self.drop_older_than(clock::now() - SETUP_TIME);
        }
    }

    fn drop_older_than(&mut self, time: Nanos) {
        while let Some(old) = self.backlog.pop_front_if(|messages| messages.time < time) {
            lock(&self.status).losses.failed += old.lengths.len() as u64;
        }
    }

    /// Until the outlet is dropped, or the connection ends.
    async fn pass_on(&mut self, socket: &SrtSocket) -> Result<(), SrtError> {
        let resent_before = lock(&self.status).losses.resent;
        let mut given_up = 0;
        let mut counting = tokio::time::interval(COUNTING_INTERVAL);
        loop {
            let is_due = |messages: &mut Messages| messages.time - TIMER_TICK <= clock::now();
            while let Some(messages) = self.backlog.pop_front_if(is_due) {
                for payload in messages.payloads() {
                    match socket.send(payload).await {
                        Err(SrtError::PayloadTooLarge(_)) => lock(&self.status).losses.failed += 1,
                        outcome => outcome?,
                    }
                }
            }

            let next_time = self.backlog.front().map(|messages| messages.time - TIMER_TICK);
            tokio::select! {
                () = tokio::time::sleep(clock::until(next_time.unwrap_or(0))), if next_time.is_some() => {}
                messages = self.queue.recv(), if next_time.is_none() => match messages {
                    Some(messages) => self.backlog.push_back(messages),
                    None => return Ok(()),
                },
                _ = counting.tick() => {
                    let stats = socket.stats();
                    let mut status = lock(&self.status);
                    status.losses.resent = resent_before + stats.pkts_retransmitted;
                    if stats.pkts_send_dropped > given_up {
                        given_up = stats.pkts_send_dropped;
                        status.gave_up_at = Some(clock::now());
                    }
                }
            }
        }
    }
}

pub struct SrtOutlet {
    pending: Messages,
    /// `None` once it is closing.
    queue: Option<mpsc::Sender<Messages>>,
    status: Arc<Mutex<Status>>,
    thread: Option<JoinHandle<()>>,
    sent: u64,
    has_connected: bool,
}

impl SrtOutlet {
    pub fn open(url: &Url, address: SocketAddr, teller: Teller) -> Result<SrtOutlet> {
        let runtime = new_runtime(url)?;
        let mut endpoint = runtime.block_on(Endpoint::open(url, address, teller.clone()))?;
        let (queue, queued) = mpsc::channel(MOST_QUEUED_BATCHES);
        let status = Arc::<Mutex<Status>>::default();

        let mut sending = Sending { queue: queued, backlog: VecDeque::new(), status: status.clone() };
        let thread = threads::start(move || {
            let outcome = RefusalLog::new(teller).during(|| runtime.block_on(sending.run(&mut endpoint)));
            lock(&sending.status).error = outcome.err();
        })?;
        Ok(SrtOutlet {
            pending: Messages::default(),
            queue: Some(queue),
            status,
            thread: Some(thread),
            sent: 0,
            has_connected: false,
        })
    }
}

impl Outlet for SrtOutlet {
    fn send(&mut self, time: Nanos, parts: &[&[u8]]) {
        if time > self.pending.time + WAN_QUANTUM {
            self.flush();
        }
        if self.pending.lengths.is_empty() {
            self.pending.time = time.max(clock::now());
        }

        for part in parts {
            self.pending.bytes.extend_from_slice(part);
        }
        self.pending.lengths.push(parts.iter().map(|part| part.len()).sum());
        self.sent += 1;
    }

    fn flush(&mut self) {
        let Some(queue) = &self.queue else { return };
        if self.pending.lengths.is_empty() {
            return;
        }

        // With room to spare, as growing would copy it.
        let room = |len: usize| len + len / 2;
        let next = Messages {
            time: 0,
            bytes: Vec::with_capacity(room(self.pending.bytes.len())),
            lengths: Vec::with_capacity(room(self.pending.lengths.len())),
        };
        let messages = std::mem::replace(&mut self.pending, next);
        if let Err(refused) = queue.try_send(messages) {
            lock(&self.status).losses.failed += refused.into_inner().lengths.len() as u64;
        }
    }

    fn losses(&self) -> Losses {
        lock(&self.status).losses
    }

    fn is_connected(&mut self) -> Result<bool> {
        let mut status = lock(&self.status);
        self.has_connected |= status.latency.is_some();
        status.error.take().map_or(Ok(status.latency.is_some()), Err)
    }

    fn is_unanswered(&self) -> bool {
        lock(&self.status).gave_up_at.is_some_and(|time| clock::now() - time < AFTER_GIVING_UP)
    }

    fn end(&mut self) -> Nanos {
        let mut status = lock(&self.status);
        if status.latency.is_none() && !self.has_connected {
            status.losses.failed = self.sent;
        }
        status.latency.map_or(0, |latency| latency + TIME_TO_ARRIVE)
    }
}

impl Drop for SrtOutlet {
    /// Hangs up, and frees the port.
    fn drop(&mut self) {
        self.queue = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
