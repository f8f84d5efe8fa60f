//! The sending end of a C connection. Serving it never blocks, and leaves the callbacks to be made with no lock held.

use super::error::Failure;
use super::pack::{Packer, Submission};
use super::pool::{Chunk, Pool, Requested, Ticket, not_requested};
use super::types::{Callback, GccgBuffer, Handle, Opaque, SEGMENTS, Status, TxCallback, TxCbData};
use crate::api::{self, Connection};
use crate::element::Element;
use crate::error::Result;
use crate::io::clock;
use crate::io::link::{self, Address, Fanout, Interest, RETRY};
use crate::payload::Payload;
use crate::time::Nanos;
use serde_json::Value;
use std::collections::VecDeque;
use std::time::Duration;

/// An element whose callback has not been decided.
struct Pending {
    element: Element,
    /// It doesn't leave before this time.
    due: Nanos,
    expires: Option<Nanos>,
    /// One for each call that gave a part of it.
    users: Vec<Opaque>,
    is_written: bool,
    /// The one before it expired.
    follows_gap: bool,
    _ticket: Ticket,
}

impl Pending {
    fn has_expired(&self) -> bool {
        self.expires.is_some_and(|expires| clock::now() >= expires)
    }
}

/// What a callback is to tell.
struct Done {
    outcome: Result<(), Failure>,
    user: Opaque,
}

fn timed_out() -> Failure {
    Failure::new(Status::TimeoutExpired, "no receiver took the payload in time")
}

pub struct Transmitter {
    fanout: Fanout,
    packer: Packer,
    pool: Pool,
    segment_sizes: [usize; SEGMENTS],
    pending: VecDeque<Pending>,
    /// The last payload expired behind others.
    has_gap: bool,
    done: Vec<Done>,
    callback: Option<TxCallback>,
}

impl Transmitter {
    pub fn open(connection: &Connection, bytes: u64, count: u32, callback: Option<TxCallback>) -> Result<Transmitter> {
        let pool = Pool::new(bytes, count)?;
        let packer = Packer::new(connection)?;

        Ok(Transmitter {
            fanout: Fanout::open(connection.address.clone())?,
            segment_sizes: packer.segment_sizes(pool.buffer_bytes),
            packer,
            pool,
            pending: VecDeque::new(),
            has_gap: false,
            done: Vec::new(),
            callback,
        })
    }

    pub fn address(&self) -> &Address {
        self.fanout.address()
    }

    pub fn interests(&self) -> Vec<Interest> {
        self.fanout.interests()
    }

    /// How long it may go unserved when none of its sockets is ready.
    pub fn patience(&self) -> Duration {
        match self.pending.front() {
            Some(first) if !first.is_written && self.fanout.has_idle_receiver() => clock::until(first.due),
            _ => RETRY,
        }
    }

    /// Fills `buffers` with one buffer of the pool, or with its segments.
    pub fn request(&mut self, handle: Handle, buffers: &mut [GccgBuffer]) -> Result<()> {
        let whole = [self.pool.buffer_bytes];
        let sizes = if buffers.len() == SEGMENTS { &self.segment_sizes[..] } else { &whole };
        self.pool.request(handle, buffers, sizes)
    }

    /// A payload that is refused keeps its buffer.
    pub fn send(&mut self, buffer: &GccgBuffer, json: Value, user: Opaque, timeout: Option<Duration>) -> Result<()> {
        let requested = self.pool.find(buffer)?;
        let submission = requested.submission(buffer, json).ok_or_else(not_requested)?;

        let is_chunk = submission.segment.is_some() && !self.packer.has_raw_video(&submission.json)?;
        let element = if !is_chunk {
            Some(self.packer.pack(&submission, &mut requested.timing, clock::now())?)
        } else if requested.chunks.len() + 1 == SEGMENTS {
            Some(self.packer.pack(&joined(requested, &submission), &mut None, clock::now())?)
        } else {
            requested.chunks.push(Chunk { submission, user });
            None
        };

        if let Some(element) = element {
            let due = api::earliest_departure(&element);
            self.pending.push_back(Pending {
                element,
                due,
                // The wait for its own time is not the receiver's fault.
                expires: timeout.map(|timeout| due + timeout.as_nanos() as Nanos),
                users: requested.chunks.drain(..).map(|chunk| chunk.user).chain([user]).collect(),
                is_written: false,
                follows_gap: std::mem::take(&mut self.has_gap),
                _ticket: requested.ticket.clone(),
            });
        }
        self.pool.note_sent(buffer);
        self.advance();
        Ok(())
    }

    pub fn serve(&mut self, handle: Handle) -> Vec<Callback> {
        self.advance();
        let done = std::mem::take(&mut self.done);
        let Some(callback) = self.callback else { return Vec::new() };

        let handle = Opaque::of(handle);
        let call = |Done { outcome, user }| -> Callback {
            Box::new(move || {
                let status_code = outcome.map_or_else(Failure::report, |()| Status::Ok);
                callback(&TxCbData {
                    status_code,
                    connection_handle: handle.pointer(),
                    user_cb_param_ptr: user.pointer(),
                })
            })
        };
        done.into_iter().map(call).collect()
    }

    /// Sends what still can be sent.
    pub fn finish(&mut self) {
        // Every element is live, so a receiver that takes nothing is dropped in the end.
        while !self.pending.is_empty() && self.fanout.receivers() > 0 {
            link::wait(&self.interests(), self.patience());
            self.advance();
        }
        self.fanout.finish();
    }

    fn advance(&mut self) {
        self.fanout.serve();
        while let Some(outcome) = self.advance_first() {
            self.conclude(0, outcome);
        }

        // Each payload has a timeout of its own, so one may expire behind others.
        while let Some(index) = (1..self.pending.len()).find(|&index| self.pending[index].has_expired()) {
            self.conclude(index, Err(timed_out()));
            match self.pending.get_mut(index) {
                Some(next) => next.follows_gap = true,
                None => self.has_gap = true,
            }
        }
    }

    /// How the first payload came out, once that is known. It has been transmitted when some receiver has been given
    /// all of it.
    fn advance_first(&mut self) -> Option<Result<(), Failure>> {
        let first = self.pending.front_mut()?;

        if !first.is_written && first.due <= clock::now() && self.fanout.has_idle_receiver() {
            first.is_written = true;
            first.element.discontinuity |= first.follows_gap;
            api::depart(&mut first.element);
            if let Err(error) = self.fanout.push(&first.element) {
                return Some(Err(error.into()));
            }
        }

        if first.is_written && self.fanout.has_idle_receiver() {
            return Some(Ok(()));
        }
        if first.is_written && self.fanout.receivers() == 0 {
            return Some(Err(Failure::new(Status::Error, "the receiver went away")));
        }
        if !first.has_expired() {
            return None;
        }
        if !first.is_written {
            self.fanout.skip();
        }
        Some(Err(timed_out()))
    }

    fn conclude(&mut self, index: usize, outcome: Result<(), Failure>) {
        if let Some(pending) = self.pending.remove(index) {
            self.done.extend(pending.users.into_iter().map(|user| Done { outcome: outcome.clone(), user }));
        }
    }
}

/// Only raw video can travel in stripes. The segments of anything else are one payload, which the first describes.
fn joined(requested: &Requested, last: &Submission) -> Submission {
    let mut parts: Vec<&Submission> = requested.chunks.iter().map(|chunk| &chunk.submission).chain([last]).collect();
    parts.sort_by_key(|part| part.segment);

    Submission {
        bytes: Payload::joined(parts.iter().map(|part| &part.bytes[..])),
        json: parts[0].json.clone(),
        origination: parts[0].origination,
        segment: None,
        is_untrimmed: parts.iter().all(|part| part.is_untrimmed),
    }
}
