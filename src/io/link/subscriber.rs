//! One receiver of a sender's elements, and what is queued for it.

use super::Interest;
use super::loans::{Lender, Offer, read_answers, send_with_memory};
use crate::element::Element;
use crate::error::Result;
use crate::payload::Payload;
use crate::stream::loans::Loans;
use crate::stream::message;
use socket2::Socket;
use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A live receiver that is this many elements behind gets a gap.
const MOST_QUEUED: usize = 16;

/// An element or an end that is not all written yet.
struct Outgoing {
    parts: VecDeque<Payload>,
    /// Of the first part.
    written: usize,
    /// Until the first byte is written.
    to_lend: Vec<Payload>,
}

impl Outgoing {
    fn note_written(&mut self, count: usize) {
        self.written += count;
        while let Some(part) = self.parts.front()
            && part.len() <= self.written
        {
            self.written -= part.len();
            self.parts.pop_front();
        }
    }
}

pub struct Subscriber {
    socket: Arc<Socket>,
    /// Only on `shm://`.
    lender: Option<Lender>,
    queue: VecDeque<Outgoing>,
    /// The next element is to be flagged as a discontinuity.
    pub has_gap: bool,
    last_progress: Instant,
}

impl Subscriber {
    pub fn new(socket: Arc<Socket>, lender: Option<Lender>, has_gap: bool) -> Subscriber {
        Subscriber { socket, lender, queue: VecDeque::new(), has_gap, last_progress: Instant::now() }
    }

    pub fn backlog(&self) -> usize {
        self.queue.len()
    }

    /// Whether it has had something to take for this long, and has taken nothing.
    pub fn is_stuck_for(&self, patience: Duration) -> bool {
        !self.queue.is_empty() && self.last_progress.elapsed() >= patience
    }

    pub fn interest(&self) -> Option<Interest> {
        if self.queue.is_empty() {
            None
        } else if self.can_write() {
            Some(Interest::writable(&self.socket))
        } else {
            // It must give a loan back first.
            Some(Interest::readable(&self.socket))
        }
    }

    /// Queues an element, or drops it if the receiver is too far behind.
    pub fn push(&mut self, element: &Element, offer: &Offer) -> Result<()> {
        if self.queue.len() >= MOST_QUEUED {
            self.has_gap = true;
            return Ok(());
        }

        let discontinuity = std::mem::take(&mut self.has_gap) || element.discontinuity;
        let loans = Loans { list: offer.loans.clone(), ..Loans::default() };
        let parts = message::of_element(&Element { discontinuity, ..element.clone() }, &loans)?;
        self.enqueue(parts, offer.payloads.clone());
        Ok(())
    }

    pub fn push_end(&mut self) {
        self.enqueue(vec![message::end()], Vec::new());
    }

    fn enqueue(&mut self, parts: Vec<Payload>, to_lend: Vec<Payload>) {
        if self.queue.is_empty() {
            self.last_progress = Instant::now();
        }
        self.queue.push_back(Outgoing { parts: parts.into(), written: 0, to_lend });
    }

    /// Does what it can at once. Fails when the receiver has gone.
    pub fn serve(&mut self) -> io::Result<()> {
        if let Some(lender) = &mut self.lender {
            lender.note_answers(&read_answers(&self.socket)?);
        }

        while self.can_write() {
            match self.write_some() {
                Err(cause) if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => break,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn can_write(&self) -> bool {
        let can_lend = !self.lender.as_ref().is_some_and(Lender::is_full);
        self.queue.front().is_some_and(|next| next.to_lend.is_empty() || can_lend)
    }

    fn write_some(&mut self) -> io::Result<()> {
        let Some(next) = self.queue.front_mut() else { return Ok(()) };

        let mut slices: Vec<_> = next.parts.iter().map(|part| IoSlice::new(part)).collect();
        slices[0].advance(next.written);
        let written = send_with_memory(&self.socket, &slices, &next.to_lend)?;
        self.last_progress = Instant::now();

        if let Some(lender) = &mut self.lender
            && !next.to_lend.is_empty()
        {
            lender.lend(std::mem::take(&mut next.to_lend));
        }
        next.note_written(written);
        if next.parts.is_empty() {
            self.queue.pop_front();
        }
        Ok(())
    }
}
