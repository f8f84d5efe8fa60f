//! Holds what a gateway sends to the bandwidth of its WAN link.

use crate::io::lock;
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::sync::{Arc, Mutex};

/// How much may be sent at once, as time at the full rate: a frame may come as one burst.
const BURST: Nanos = 100 * MILLISECOND;
/// An arrival that is older than this shows that the clock was set back.
const LONGEST_DELAY: Nanos = 10 * SECOND;

/// A token bucket.
pub struct Limit {
    bits_a_second: u64,
    /// When all that was let through would have left at the full rate.
    busy_until: Nanos,
    /// The latest time that any flow has given.
    now: Nanos,
}

impl Limit {
    pub fn new(bits_a_second: u64) -> Limit {
        Limit { bits_a_second: bits_a_second.max(1), busy_until: 0, now: 0 }
    }

    fn admits(&mut self, arrival: Nanos, bytes: usize) -> bool {
        if arrival < self.now - LONGEST_DELAY {
            *self = Limit::new(self.bits_a_second);
        }
        // Flows share a link, and one that was held up must not be charged for what the others have sent since.
        self.now = self.now.max(arrival);

        let duration = (bytes as u64 * 8 * SECOND as u64).div_ceil(self.bits_a_second) as Nanos;
        let until = self.busy_until.max(self.now) + duration;
        if until > self.now + BURST {
            return false;
        }
        self.busy_until = until;
        true
    }
}

/// The limits that one flow is held to. Clones share them.
#[derive(Clone)]
pub struct Allowance {
    own: Arc<Mutex<Limit>>,
    link: Arc<Mutex<Limit>>,
}

impl Allowance {
    /// `share` is what the flow was admitted with, in bits a second.
    pub fn new(share: u64, link: Arc<Mutex<Limit>>) -> Allowance {
        // Small packets take more than was reckoned, so one flow is cut only when it is far over.
        let own = Limit::new(2 * share + 1_000_000);
        Allowance { own: Arc::new(Mutex::new(own)), link }
    }

    pub fn admits(&self, now: Nanos, bytes: usize) -> bool {
        lock(&self.own).admits(now, bytes) && lock(&self.link).admits(now, bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_held_to_the_rate_and_one_burst() {
        let mut limit = Limit::new(8_000_000);
        let passed = (0..100_000).filter(|&index| limit.admits(SECOND + index * 100_000, 1000)).count();
        assert!((10_095..=10_100).contains(&passed), "{passed} of 1000 bytes in 10 s");
    }

    #[test]
    fn a_flow_that_was_held_up_loses_nothing_on_a_link_with_room() {
        let mut link = Limit::new(80_000_000);
        let mut passed_in_a_second =
            || (0..500).filter(|&index| link.admits(SECOND + index * 2 * MILLISECOND, 1000)).count();

        assert_eq!(passed_in_a_second(), 500);
        assert_eq!(passed_in_a_second(), 500, "the packets of a second flow, which came at the same times");
    }
}
