//! The times of a constant-rate multiplex's packets.

use crate::time::{Nanos, SECOND};
use crate::ts::PACKET;

/// A packet takes this many nanoseconds at one bit a second.
const PACKET_TIME: u64 = PACKET as u64 * 8 * SECOND as u64;

pub fn time_of_packets(packets: u64, bit_rate: u64) -> Nanos {
    (u128::from(packets) * u128::from(PACKET_TIME) / u128::from(bit_rate.max(1))) as Nanos
}

/// The time of the next packet is `now + fraction / rate`. It is exact, and a step takes no division.
#[derive(Default)]
pub struct Slots {
    /// Bits a second.
    pub rate: u64,
    pub now: Nanos,
    fraction: u64,
    step: Nanos,
    step_fraction: u64,
}

impl Slots {
    /// `rate` is not zero.
    pub fn new(rate: u64, start: Nanos) -> Slots {
        Slots { rate, now: start, fraction: 0, step: (PACKET_TIME / rate) as Nanos, step_fraction: PACKET_TIME % rate }
    }

    #[inline]
    pub fn advance(&mut self) {
        self.now += self.step;
        self.fraction += self.step_fraction;
        if self.fraction >= self.rate {
            self.fraction -= self.rate;
            self.now += 1;
        }
    }

    /// The time that so many packets take.
    pub fn time_of(&self, packets: usize) -> Nanos {
        time_of_packets(packets as u64, self.rate)
    }

    /// The time of the next packet, at 27 MHz.
    pub fn pcr(&self) -> i128 {
        let rate = i128::from(self.rate.max(1));
        (27 * (i128::from(self.now) * rate + i128::from(self.fraction))).div_euclid(1000 * rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_error_builds_up_at_a_rate_that_divides_nothing() {
        let mut slots = Slots::new(19_392_659, -SECOND);
        (0..19_392_659).for_each(|_| slots.advance());
        assert_eq!((slots.now, slots.pcr()), (1503 * SECOND, 1503 * 27_000_000));
    }
}
