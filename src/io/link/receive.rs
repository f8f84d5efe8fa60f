//! The receiving end of `tcp://` and `shm://`: takes the elements of one link after another.

use super::endpoint::{Address, Endpoint, Side};
use super::loans::Borrower;
use super::{Interest, LONGEST_ABSENCE, RETRY, wait};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::{clock, stop};
use crate::payload::{Buffer, Payload};
use crate::stream::loans::Borrowed;
use crate::stream::message::{self, Message, PREAMBLE_BYTES};
use rustix::io::Errno;
use socket2::Socket;
use std::collections::VecDeque;
use std::io;
use std::net::Shutdown;
use std::sync::Arc;
use std::time::Instant;

const MOST_CALLERS: usize = 16;
/// A receiver that keeps this many elements copies the next, so that it never waits for a sender that waits for it.
const MOST_BORROWED: usize = 11;

pub enum Arrival {
    Element(Element),
    Nothing,
    /// The sender has finished. Another may come.
    End,
    /// The link closed with no end record.
    Broken,
}

/// How far the reading of a record has come.
enum Progress {
    Whole(Payload),
    Waiting,
    Closed,
}

/// One connection.
struct Link {
    borrower: Borrower,
    /// For the next element.
    borrowed: Vec<Borrowed>,
    /// A preamble, and then its whole record.
    record: Buffer,
    filled: usize,
    longest_record: usize,
}

impl Link {
    fn new(socket: Arc<Socket>) -> Link {
        Link {
            borrower: Borrower::new(socket),
            borrowed: Vec::new(),
            record: Buffer::dirty(PREAMBLE_BYTES),
            filled: 0,
            longest_record: 0,
        }
    }

    fn interest(&self) -> Interest {
        Interest::readable(&self.borrower.socket)
    }

    fn is_inside_record(&self) -> bool {
        self.filled >= PREAMBLE_BYTES
    }

    fn poll(&mut self) -> Result<Arrival> {
        loop {
            let record = match self.read_record()? {
                Progress::Whole(record) => record,
                Progress::Waiting => return Ok(Arrival::Nothing),
                Progress::Closed => return Ok(Arrival::Broken),
            };

            let borrowed = std::mem::take(&mut self.borrowed);
            match message::parse(&record, &borrowed)? {
                Message::Element(mut element) => {
                    if self.borrower.held() > MOST_BORROWED {
                        copy_borrowed(&mut element, &borrowed);
                    }
                    return Ok(Arrival::Element(element));
                }
                Message::Loans(loans) => self.borrowed = self.borrower.accept(&loans.list)?,
                Message::End => return Ok(Arrival::End),
                Message::Unknown => return Ok(Arrival::Nothing),
            }
        }
    }

    fn read_record(&mut self) -> Result<Progress> {
        loop {
            while self.filled < self.record.len() {
                match self.borrower.receive(&mut self.record[self.filled..]) {
                    Ok(read @ 1..) => self.filled += read,
                    Err(Errno::AGAIN | Errno::INTR) => return Ok(Progress::Waiting),
                    Ok(0) | Err(_) => return Ok(Progress::Closed),
                }
            }

            let length = message::length(&self.record)?;
            if self.filled == length {
                self.filled = 0;
                self.longest_record = self.longest_record.max(length);
                let record = std::mem::replace(&mut self.record, Buffer::dirty(PREAMBLE_BYTES));
                return Ok(Progress::Whole(record.freeze()));
            }

            let longer = Buffer::towards(length, self.longest_record, &self.record);
            self.record = longer.map_err(|cause| Error::Unsupported(cause.to_string()))?;
        }
    }
}

fn copy_borrowed(element: &mut Element, borrowed: &[Borrowed]) {
    for borrowed in borrowed {
        if let Some(essence) = element.essences.get_mut(borrowed.loan.essence) {
            essence.payload = essence.payload.copied();
        }
    }
}

impl Drop for Link {
    /// Borrowed payloads keep the socket open, and the sender must not wait for it.
    fn drop(&mut self) {
        let _ = self.borrower.socket.shutdown(Shutdown::Read);
    }
}

/// What the last element was, which decides what a broken link means.
#[derive(Clone, Copy, PartialEq)]
enum Flow {
    NotBegun,
    Recorded,
    Live,
}

pub struct LinkInput {
    endpoint: Endpoint,
    link: Option<Link>,
    /// Those that have called a listening port and not yet begun a stream. The first to begin one is the link.
    callers: VecDeque<Link>,
    flow: Flow,
    has_gap: bool,
    absent_since: Instant,
    has_ended: bool,
    /// Waits for another sender for ever, even after an end.
    pub is_persistent: bool,
}

impl LinkInput {
    pub fn open(address: Address) -> Result<LinkInput> {
        Ok(LinkInput {
            endpoint: Endpoint::open(address, Side::Receiver)?,
            link: None,
            callers: VecDeque::new(),
            flow: Flow::NotBegun,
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
        match &self.link {
            Some(link) => vec![link.interest()],
            None => self.callers.iter().map(Link::interest).chain(self.endpoint.interest()).collect(),
        }
    }

    /// Does what it can at once. After an error, as after an end, it looks for a new link.
    pub fn poll(&mut self) -> Result<Arrival> {
        let mut arrival = match &mut self.link {
            Some(link) => link.poll(),
            None => self.find_link(),
        };

        let is_inside_first = self.flow == Flow::NotBegun && self.link.as_ref().is_some_and(Link::is_inside_record);
        if is_inside_first && matches!(arrival, Ok(Arrival::Broken)) {
            arrival = Err(invalid!("the stream is cut: the link broke inside its first element"));
        }

        match &mut arrival {
            Ok(Arrival::Nothing) => {}
            Ok(Arrival::Element(element)) => {
                element.discontinuity |= std::mem::take(&mut self.has_gap);
                self.flow = if element.live { Flow::Live } else { Flow::Recorded };
            }
            Ok(Arrival::End | Arrival::Broken) | Err(_) => {
                self.link = None;
                self.has_gap = self.flow != Flow::NotBegun;
                self.absent_since = Instant::now();
            }
        }
        arrival.map_err(|error| error.at(self.address()))
    }

    fn find_link(&mut self) -> Result<Arrival> {
        self.callers.extend(self.endpoint.link().map(Link::new));
        if self.callers.len() > MOST_CALLERS {
            self.callers.pop_front();
        }

        for index in 0..self.callers.len() {
            let arrival = self.callers[index].poll();
            let has_begun = !matches!(arrival, Ok(Arrival::Nothing)) || self.callers[index].is_inside_record();
            if has_begun || !self.endpoint.listens() {
                self.link = self.callers.remove(index);
                return arrival;
            }
        }
        Ok(Arrival::Nothing)
    }

    fn is_hopeless(&self) -> bool {
        let is_alone = self.link.is_none() && self.callers.is_empty();
        let waits_for_ever = self.is_persistent || (self.endpoint.listens() && self.flow == Flow::NotBegun);
        is_alone && !waits_for_ever && self.absent_since.elapsed() > LONGEST_ABSENCE
    }

    /// Why there is no sender.
    fn absence(&mut self) -> Error {
        match self.endpoint.failure.take() {
            Some(cause) if self.flow == Flow::NotBegun => self.endpoint.error(cause),
            _ => self.endpoint.error(io::Error::other("the sender went away")),
        }
    }
}

impl Iterator for LinkInput {
    type Item = Result<Element>;

    /// A link that breaks and comes back is only a flagged gap in a live flow.
    fn next(&mut self) -> Option<Result<Element>> {
        clock::wake_promptly();
        while !self.has_ended && !stop::is_requested() {
            match self.poll() {
                Ok(Arrival::Element(element)) => return Some(Ok(element)),
                Ok(Arrival::End) => self.has_ended = !self.is_persistent,
                Ok(Arrival::Broken) if self.flow == Flow::Recorded => {
                    return Some(Err(invalid!("{}: the stream is cut: the link broke", self.address())));
                }
                Ok(Arrival::Nothing | Arrival::Broken) if self.is_hopeless() => {
                    self.has_ended = true;
                    return Some(Err(self.absence()));
                }
                Ok(Arrival::Nothing | Arrival::Broken) => wait(&self.interests(), RETRY),

                // Whatever else calls a listening port is no reason to fail.
                Err(_) if self.endpoint.listens() && self.flow != Flow::Recorded => {}
                Err(error) => {
                    self.has_ended = self.flow == Flow::NotBegun && !self.is_persistent;
                    return Some(Err(error));
                }
            }
        }
        None
    }
}
