//! The running totals of a live input, which any thread may read.

use crate::time::Nanos;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

/// Sees a datagram as it arrives, with the index of the address that it came to.
pub type Tap = Box<dyn Fn(usize, &[u8]) + Send + Sync>;

#[derive(Default)]
pub struct Counts {
    pub datagrams: AtomicU64,
    /// Dropped by the kernel or by us, for want of room.
    pub overruns: AtomicU64,
    /// Neither RTP nor a transport stream, or from a sender that was not asked for.
    pub ignored: AtomicU64,
    /// By retransmission.
    pub recovered: AtomicU64,
    /// Runs on the receiving thread, before legs are merged or losses repaired.
    pub tap: OnceLock<Tap>,
    delay: AtomicI64,
}

impl Counts {
    /// How long after its time a datagram may come out of the link: RIST's buffer, or SRT's latency.
    pub fn delay(&self) -> Nanos {
        self.delay.load(Relaxed)
    }

    pub fn set_delay(&self, delay: Nanos) {
        self.delay.store(delay, Relaxed);
    }

    pub fn ignore_one(&self) {
        self.ignored.fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn show_to_tap(&self, index: usize, payload: &[u8]) {
        if let Some(tap) = self.tap.get() {
            tap(index, payload);
        }
    }
}
