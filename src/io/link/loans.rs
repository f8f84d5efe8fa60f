//! Lending payloads to another process. The file descriptor of each goes with its element, and the borrower answers
//! with the element's number when it has done with them all.

use crate::element::Element;
use crate::error::{Result, invalid};
use crate::payload::{ALIGNMENT, Buffer, Payload, SMALLEST_KEPT};
use crate::shared_memory::Segment;
use crate::stream::message::Loan;
use socket2::Socket;
use std::collections::VecDeque;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The slots of the ring: elements that one borrower may have.
const MOST_LENT: usize = 16;
/// A borrower that keeps this many copies the next, so that it never waits for a lender that waits for it.
const MOST_BORROWED: usize = 12;
/// Of one element; any more are copied.
pub const MOST_LOANS: usize = 32;
/// A mapping is kept for this many elements after its last use, since a new one costs a fault for every few pages.
const KEPT_FOR: u64 = 2 * MOST_LENT as u64;

/// The large payloads of an element, moved to shared memory if they are not there yet.
pub fn choose(element: &Element) -> (Vec<Loan>, Vec<Payload>) {
    let share = |(essence, payload): (usize, &Payload)| {
        let shared = match payload.segment() {
            _ if payload.len() < SMALLEST_KEPT => return None,
            Some(_) => payload.clone(),
            None => Buffer::copy_of(payload).freeze(),
        };
        Some((Loan { essence, start: shared.segment()?.1 }, shared))
    };
    element.essences.iter().map(|essence| &essence.payload).enumerate().filter_map(share).take(MOST_LOANS).unzip()
}

#[derive(Default)]
pub struct Lender {
    lent: Vec<(u64, Vec<Payload>)>,
    count: u64,
}

impl Lender {
    pub fn is_full(&self) -> bool {
        self.lent.len() >= MOST_LENT
    }

    pub fn lend(&mut self, payloads: Vec<Payload>) {
        self.count += 1;
        self.lent.push((self.count, payloads));
    }

    /// Fails once the borrower has gone.
    pub fn take_back(&mut self, socket: &Socket) -> io::Result<()> {
        let mut numbers = [0; 8 * MOST_LENT];
        let read = match rustix::io::read(socket, &mut numbers) {
            Ok(0) => return Err(io::ErrorKind::ConnectionAborted.into()),
            Err(rustix::io::Errno::AGAIN) => 0,
            read => read?,
        };
        self.lent.retain(|(number, _)| !numbers[..read].as_chunks().0.contains(&number.to_le_bytes()));
        Ok(())
    }
}

impl Drop for Lender {
    /// The borrower may still read them, or have lent them on.
    fn drop(&mut self) {
        let segments = self.lent.iter().flat_map(|(_, payloads)| payloads).filter_map(Payload::segment);
        segments.for_each(|(segment, _)| segment.is_retired.store(true, Relaxed));
    }
}

struct Receipt(Arc<Socket>, u64);

impl Drop for Receipt {
    fn drop(&mut self) {
        // A lender that has gone needs no answer.
        let _ = self.0.send_with_flags(&self.1.to_le_bytes(), nix::libc::MSG_NOSIGNAL);
    }
}

#[derive(Default)]
pub struct Borrower {
    pub files: VecDeque<OwnedFd>,
    /// By inode, with the element that last used each.
    mapped: Vec<(u64, u64, Arc<Segment>)>,
    offered: Vec<(Loan, Arc<Segment>, Arc<Receipt>)>,
    count: u64,
}

impl Borrower {
    fn map_next(&mut self) -> io::Result<Arc<Segment>> {
        let file = self.files.pop_front().ok_or_else(|| io::Error::other("it didn't come with the element"))?;
        let inode = rustix::fs::fstat(&file)?.st_ino;
        let known = self.mapped.iter().position(|(known, ..)| *known == inode).map(|at| self.mapped.swap_remove(at).2);
        let segment = known.map_or_else(|| Segment::open(file).map(Arc::new), Ok)?;
        self.mapped.push((inode, self.count, segment.clone()));
        Ok(segment)
    }

    /// Takes note of what is lent with the next element.
    pub fn accept(&mut self, loans: Vec<Loan>, socket: &Arc<Socket>) -> Result<()> {
        self.count += 1;
        self.mapped.retain(|(_, used, _)| used + KEPT_FOR > self.count);
        let receipt = Arc::new(Receipt(socket.clone(), self.count));
        self.offered.clear();
        for loan in loans {
            let segment = self.map_next().map_err(|cause| invalid!("a payload in shared memory: {cause}"))?;
            self.offered.push((loan, segment, receipt.clone()));
        }
        Ok(())
    }

    pub fn borrow(&mut self, essence: usize, length: usize) -> Option<Result<Payload>> {
        let at = self.offered.iter().position(|(loan, ..)| loan.essence == essence)?;
        let (Loan { start, .. }, segment, receipt) = self.offered.swap_remove(at);
        if start + length > segment.len() || !start.is_multiple_of(ALIGNMENT) {
            return Some(Err(invalid!("a payload lies outside its shared memory")));
        }
        // Every receipt that is out holds the socket.
        let keeps_many = Arc::strong_count(&receipt.0) > MOST_BORROWED;
        let payload = Payload::lent(segment, start..start + length, receipt);
        Some(Ok(if keeps_many { payload[..].into() } else { payload }))
    }
}
