//! What a receiving thread hands to its reader.

use crate::time::Nanos;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};

const BYTES_A_DATAGRAM: usize = 128;

#[derive(Default)]
pub struct Batch {
    pub(super) bytes: Vec<u8>,
    /// Time, source, destination, and the place in `bytes`.
    pub(super) datagrams: Vec<(Nanos, SocketAddr, SocketAddr, std::ops::Range<usize>)>,
}

impl Batch {
    pub fn push(&mut self, time: Nanos, source: SocketAddr, destination: SocketAddr, payload: &[u8]) {
        self.datagrams.push((time, source, destination, self.bytes.len()..self.bytes.len() + payload.len()));
        self.bytes.extend_from_slice(payload);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Nanos, SocketAddr, &[u8])> {
        self.datagrams.iter().map(|(time, source, _, range)| (*time, *source, &self.bytes[range.clone()]))
    }

    pub fn size(&self) -> usize {
        self.bytes.capacity() + self.datagrams.len() * BYTES_A_DATAGRAM
    }
}

#[derive(Default)]
pub struct Counts {
    pub datagrams: AtomicU64,
    /// Dropped by the kernel or by us, for want of room.
    pub overruns: AtomicU64,
    /// Neither RTP nor a transport stream, or from a sender that was not asked for.
    pub ignored: AtomicU64,
    /// By RIST.
    pub recovered: AtomicU64,
    pub(super) delay: AtomicI64,
    pub(super) queued_bytes: AtomicUsize,
    pub(super) is_closed: AtomicBool,
    /// Batches to use again: fresh memory costs a page fault for every few datagrams.
    pub(super) spare: Mutex<Vec<Batch>>,
}

impl Counts {
    /// How long after its time a datagram may come out of the link: RIST's buffer, or SRT's latency.
    pub fn delay(&self) -> Nanos {
        self.delay.load(std::sync::atomic::Ordering::Relaxed)
    }
}
