//! Waiting for a datagram's time.

use crate::io::clock;
use crate::time::{MICROSECOND, MILLISECOND, Nanos};
use hdrhistogram::Histogram;

/// How early a datagram may leave: in a plant, and on a link whose receiver has a buffer.
pub const PLANT_QUANTUM: Nanos = 120 * MICROSECOND;
pub const WAN_QUANTUM: Nanos = 2 * MILLISECOND;
/// A sleep overshoots by about this much, so a wait that must be exact spends it awake.
const SHORTEST_SLEEP: Nanos = 15 * MICROSECOND;

/// Lets datagrams go in batches, which saves a sleep and a call for each.
pub struct Pacer {
    /// A datagram may leave this early.
    quantum: Nanos,
    /// Datagrams that are due before this go with no sleep.
    free_until: Nanos,
    /// How long after their time batches left.
    lateness: Histogram<u64>,
}

impl Pacer {
    pub fn new(quantum: Nanos) -> Pacer {
        const DIGITS: u8 = 2;
        Pacer { quantum, free_until: 0, lateness: Histogram::new(DIGITS).expect("a histogram can keep two digits") }
    }

    /// Whether a datagram belongs to the next batch.
    pub fn must_wait(&self, time: Nanos) -> bool {
        time > self.free_until
    }

    pub fn wait(&mut self, time: Nanos) {
        clock::sleep_until(time);
        self.start_batch(time);
    }

    /// For waits of a few dozen microseconds.
    pub fn wait_exactly(&mut self, time: Nanos) {
        sharpen_timers();
        clock::sleep_until(time - SHORTEST_SLEEP);
        while clock::now() < time {
            std::hint::spin_loop();
        }
        self.start_batch(time);
    }

    fn start_batch(&mut self, time: Nanos) {
        let now = clock::now();
        // The histogram grows by itself, so recording can't fail.
        let _ = self.lateness.record((now - time) as u64);
        self.free_until = now + self.quantum;
    }

    /// The lateness that this part of the batches kept within.
    pub fn lateness(&self, part: f64) -> Nanos {
        self.lateness.value_at_quantile(part) as Nanos
    }
}

/// Linux lets a thread's timers run 50 µs late unless it is told otherwise.
fn sharpen_timers() {
    thread_local!(static HAS_ASKED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    if !HAS_ASKED.replace(true) {
        const SLACK_NANOSECONDS: libc::c_ulong = 1;
        // SAFETY: this request takes one number, and touches no memory.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, SLACK_NANOSECONDS) };
    }
}
