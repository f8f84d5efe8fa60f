//! Decides what befalls each element or packet. The order of the throws is part of what a seed means.

use super::{BILLION, Chance, Faults};
use crate::time::Nanos;

pub struct Fate {
    pub is_dropped: bool,
    pub is_duplicated: bool,
    pub is_overtaken: bool,
    pub delay: Nanos,
}

pub struct Dice {
    pub faults: Faults,
    state: u64,
    burst_left: u64,
    /// The time from which drift counts.
    origin: Option<Nanos>,
}

impl Dice {
    pub fn new(faults: Faults) -> Dice {
        Dice { state: faults.seed, faults, burst_left: 0, origin: None }
    }

    /// SplitMix64, written out because a crate's generator may change between versions.
    fn next_number(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    fn below(&mut self, limit: u64) -> u64 {
        ((u128::from(self.next_number()) * u128::from(limit)) >> 64) as u64
    }

    fn happens(&mut self, chance: Chance) -> bool {
        self.below(BILLION) < chance.0
    }

    /// Every die is thrown every time, so that adding one fault doesn't move the others.
    pub fn throw(&mut self) -> Fate {
        let tail = self.faults.tail.unwrap_or_default();
        let starts_burst = self.happens(self.faults.drop);
        let is_duplicated = self.happens(self.faults.duplicate);
        let is_overtaken = self.happens(self.faults.reorder);
        let is_in_tail = self.happens(tail.share);

        let least = *self.faults.delay.start();
        let span = self.faults.delay.end() - least + 1;
        let usual_delay = least + self.below(span as u64) as Nanos;

        self.burst_left = self.burst_left.saturating_sub(1);
        if starts_burst && self.burst_left == 0 {
            self.burst_left = self.faults.burst;
        }

        let delay = if is_in_tail { tail.delay } else { usual_delay };
        Fate { is_dropped: self.burst_left > 0, is_duplicated, is_overtaken, delay }
    }

    /// How much later than `time` something comes from a sender that drifts. The first call starts the drift.
    pub fn drift_at(&mut self, time: Nanos) -> Nanos {
        self.origin.get_or_insert(time);
        self.drift_so_far(time)
    }

    pub fn drift_so_far(&self, time: Nanos) -> Nanos {
        let elapsed = i128::from(time - self.origin.unwrap_or(time));
        let speed = i128::from(BILLION) + i128::from(self.faults.drift);
        (elapsed * i128::from(BILLION) / speed - elapsed) as Nanos
    }
}
