//! Lending payloads to another process over a Unix socket, for `shm://` and for pipes.
//!
//! The lender sends the file descriptor of each payload's segment. Both ends number the elements with loans from 1,
//! and the borrower answers with that number when it has done with all of an element's payloads:
//!
//! ```text
//! | number (63 bits) | only taken (1) |    as one little-endian u64
//! ```
//!
//! A borrower may lend a payload on, and then answers only when its own borrower has. If that one goes away in
//! silence, a process beyond it may still read the picture, so the segment is retired and never written again.

use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::Essence;
use crate::payload::{Payload, SMALLEST_KEPT};
use crate::shared_memory::Segment;
use crate::stream::loans::{Borrowed, Loan};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use socket2::Socket;
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::sync::Arc;

/// Elements that one borrower may have.
const MOST_LENT: usize = 16;
/// Of one element; any more are copied.
const MOST_LOANS: usize = 32;
/// A mapping is kept for this many elements after its last use, since a new one costs a fault for every few pages.
const KEPT_FOR: u64 = 2 * MOST_LENT as u64;

const ANSWER_BYTES: usize = 8;
/// Marks the answer that an element has been read from its pipe. It is still borrowed.
const ONLY_TAKEN: u64 = 1 << 63;

/// What is to be lent of one element.
#[derive(Clone, Default)]
pub struct Offer {
    pub loans: Vec<Loan>,
    pub payloads: Vec<Payload>,
}

impl Offer {
    /// The large payloads of an element. One that is not in shared memory is moved there if `is_worth_a_copy`.
    pub fn of(element: &Element, is_worth_a_copy: impl Fn(&Essence) -> bool) -> Offer {
        let mut offer = Offer::default();
        for (index, essence) in element.essences.iter().enumerate() {
            if essence.payload.len() < SMALLEST_KEPT || offer.loans.len() == MOST_LOANS {
                continue;
            }
            let payload = match essence.payload.place() {
                Some(_) => essence.payload.clone(),
                None if is_worth_a_copy(essence) => essence.payload.copied(),
                None => continue,
            };

            // Even a copy is private when shared memory has run out.
            if let Some(place) = payload.place() {
                offer.loans.push(Loan { essence: index, start: place.start });
                offer.payloads.push(payload);
            }
        }
        offer
    }
}

/// Sends bytes with the memory of `payloads`, and tells how many have gone. The memory goes with the first.
pub fn send_with_memory(socket: &Socket, bytes: &[IoSlice], payloads: &[Payload]) -> io::Result<usize> {
    let files: Vec<_> = payloads.iter().filter_map(Payload::place).map(|place| place.segment.file()).collect();
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_LOANS))];
    let mut control = SendAncillaryBuffer::new(&mut room);
    if !files.is_empty() {
        control.push(SendAncillaryMessage::ScmRights(&files));
    }
    Ok(sendmsg(socket, bytes, &mut control, SendFlags::NOSIGNAL | SendFlags::DONTWAIT)?)
}

/// Some answers of a borrower. Fails once it has gone.
pub fn read_answers(socket: &Socket) -> io::Result<Vec<u64>> {
    let mut bytes = [0; 2 * MOST_LENT * ANSWER_BYTES];
    let read = match rustix::io::read(socket, &mut bytes) {
        Ok(0) => return Err(io::ErrorKind::ConnectionAborted.into()),
        Err(rustix::io::Errno::AGAIN | rustix::io::Errno::INTR) => 0,
        read => read?,
    };
    let (answers, _) = bytes[..read].as_chunks::<ANSWER_BYTES>();
    Ok(answers.iter().copied().map(u64::from_le_bytes).collect())
}

struct Lent {
    number: u64,
    payloads: Vec<Payload>,
    is_taken: bool,
}

/// Keeps payloads alive, and so unchanged, while a borrower has them.
#[derive(Default)]
pub struct Lender {
    lent: Vec<Lent>,
    count: u64,
}

impl Lender {
    pub fn is_full(&self) -> bool {
        self.lent.len() >= MOST_LENT
    }

    /// Of the elements that have not been read from their pipe yet.
    pub fn untaken_bytes(&self) -> usize {
        let untaken = self.lent.iter().filter(|lent| !lent.is_taken);
        untaken.flat_map(|lent| &lent.payloads).map(|payload| payload.len()).sum()
    }

    /// Call when an element's memory has been sent.
    pub fn lend(&mut self, payloads: Vec<Payload>) {
        self.count += 1;
        self.lent.push(Lent { number: self.count, payloads, is_taken: false });
    }

    pub fn note_answers(&mut self, answers: &[u64]) {
        self.lent.retain(|lent| !answers.contains(&lent.number));
        for lent in &mut self.lent {
            lent.is_taken |= answers.contains(&(lent.number | ONLY_TAKEN));
        }
    }
}

impl Drop for Lender {
    /// The borrower may still read them, or have lent them on.
    fn drop(&mut self) {
        let payloads = self.lent.iter().flat_map(|lent| &lent.payloads);
        for place in payloads.filter_map(Payload::place) {
            place.segment.retire();
        }
    }
}

fn answer(socket: &Socket, answer: u64) {
    // A lender that has gone needs no answer.
    let _ = socket.send_with_flags(&answer.to_le_bytes(), libc::MSG_NOSIGNAL);
}

/// Gives an element's loans back when it is dropped.
struct Receipt {
    socket: Arc<Socket>,
    number: u64,
    _counted: Arc<()>,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        answer(&self.socket, self.number);
    }
}

struct Mapped {
    inode: u64,
    /// The number of the element that last used it.
    last_use: u64,
    segment: Arc<Segment>,
}

/// The receiving end of a socket that may bring memory.
pub struct Borrower {
    pub socket: Arc<Socket>,
    /// Those that came last.
    files: Vec<OwnedFd>,
    mapped: Vec<Mapped>,
    count: u64,
    /// Every receipt that is out holds a clone.
    counter: Arc<()>,
}

impl Borrower {
    pub fn new(socket: Arc<Socket>) -> Borrower {
        Borrower { socket, files: Vec::new(), mapped: Vec::new(), count: 0, counter: Arc::default() }
    }

    /// Reads what is there at once, and keeps any memory that comes with it for [`Borrower::accept`].
    pub fn receive(&mut self, into: &mut [u8]) -> rustix::io::Result<usize> {
        let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_LOANS))];
        let mut control = RecvAncillaryBuffer::new(&mut room);
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT;
        let received = recvmsg(&*self.socket, &mut [IoSliceMut::new(into)], &mut control, flags)?;

        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(files) = message {
                self.files = files.collect();
            }
        }
        Ok(received.bytes)
    }

    /// Borrows the memory that came last, as the payloads of the next element. What is not borrowed goes back.
    pub fn accept(&mut self, loans: &[Loan]) -> Result<Vec<Borrowed>> {
        self.count += 1;
        self.mapped.retain(|mapped| mapped.last_use + KEPT_FOR > self.count);
        let receipt =
            Arc::new(Receipt { socket: self.socket.clone(), number: self.count, _counted: self.counter.clone() });

        let files = std::mem::take(&mut self.files);
        if files.len() < loans.len() {
            return Err(invalid!("a payload in shared memory didn't come with its element (see ulimit -n)"));
        }

        let mut borrowed = Vec::new();
        for (&loan, file) in loans.iter().zip(files) {
            let segment = self.map(file).map_err(|cause| invalid!("a payload in shared memory: {cause}"))?;
            borrowed.push(Borrowed { loan, segment, receipt: receipt.clone() });
        }
        Ok(borrowed)
    }

    /// Tells the lender that the last element has been read from its pipe.
    pub fn say_taken(&self) {
        answer(&self.socket, self.count | ONLY_TAKEN);
    }

    /// The elements that have not been given back.
    pub fn held(&self) -> usize {
        Arc::strong_count(&self.counter) - 1
    }

    fn map(&mut self, file: OwnedFd) -> io::Result<Arc<Segment>> {
        let inode = rustix::fs::fstat(&file)?.st_ino;
        if let Some(known) = self.mapped.iter_mut().find(|mapped| mapped.inode == inode) {
            known.last_use = self.count;
            return Ok(known.segment.clone());
        }

        let segment = Arc::new(Segment::open(file)?);
        self.mapped.push(Mapped { inode, last_use: self.count, segment: segment.clone() });
        Ok(segment)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::payload::Buffer;
    use socket2::{Domain, Type};

    const LOAN: Loan = Loan { essence: 0, start: 0 };

    /// A lender's socket, and the borrower at its other end.
    fn link() -> (Socket, Borrower) {
        let (near, far) = Socket::pair(Domain::UNIX, Type::STREAM.nonblocking(), None).unwrap();
        (near, Borrower::new(far.into()))
    }

    fn pass(payload: &Payload, lender: &mut Lender, socket: &Socket, borrower: &mut Borrower) -> Payload {
        let payloads = vec![payload.clone()];
        send_with_memory(socket, &[IoSlice::new(&[0])], &payloads).unwrap();
        lender.lend(payloads);

        borrower.receive(&mut [0]).unwrap();
        let borrowed = borrower.accept(&[LOAN]).unwrap().remove(0);
        Payload::lent(borrowed.segment, 0..payload.len(), borrowed.receipt, None)
    }

    #[test]
    fn a_loan_is_taken_and_then_given_back() {
        let (socket, mut borrower) = link();
        let mut lender = Lender::default();
        let borrowed = pass(&Buffer::shared(1000).unwrap().freeze(), &mut lender, &socket, &mut borrower);
        assert_eq!(lender.untaken_bytes(), 1000);

        borrower.say_taken();
        lender.note_answers(&read_answers(&socket).unwrap());
        assert!(lender.untaken_bytes() == 0 && lender.lent.len() == 1 && borrower.held() == 1);

        drop(borrowed);
        lender.note_answers(&read_answers(&socket).unwrap());
        assert!(lender.lent.is_empty() && borrower.held() == 0);
    }

    #[test]
    fn a_middle_step_that_loses_its_borrower_retires_the_owners_memory() {
        let picture = Buffer::shared(1000).unwrap().freeze();
        let (owner_socket, mut middle) = link();
        let (middle_socket, mut last) = link();
        let mut owner = Lender::default();
        let mut middle_lender = Lender::default();

        let at_middle = pass(&picture, &mut owner, &owner_socket, &mut middle);
        let _at_last = pass(&at_middle, &mut middle_lender, &middle_socket, &mut last);
        drop(at_middle);
        drop(middle_lender);

        owner.note_answers(&read_answers(&owner_socket).unwrap());
        assert!(owner.lent.is_empty() && picture.place().unwrap().segment.is_retired());
    }
}
