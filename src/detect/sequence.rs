//! Loss, duplicates and reordering of one RTP stream, in constant memory.

use crate::rtp::{Header, steps_between, ticks_between};
use crate::time::{Nanos, SECOND};

const WINDOW: i64 = 1 << 16;

/// What a packet is to the stream so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Next,
    /// This many numbers were passed over.
    Gap(u64),
    Duplicate,
    /// It came after a higher number.
    Reordered,
    Restart,
}

#[derive(Clone, Copy)]
pub struct Numbered {
    index: i64,
    pub header: Header,
    pub arrival: Nanos,
}

pub struct SequenceCounts {
    pub duplicates: u64,
    pub reordered: u64,
    pub restarts: u64,
    /// The start of the run before any restart.
    pub first: Numbered,
    pub highest: Numbered,
    /// The last packet's sequence number, with the laps since the run began.
    pub last_index: i64,
    lowest: Numbered,
    newest_timestamp: u32,
    distinct: u64,
    earlier_spans: u64,
    seen: Vec<u64>,
}

impl SequenceCounts {
    pub fn new(header: Header, arrival: Nanos) -> SequenceCounts {
        let first = Numbered { index: 0, header, arrival };
        let mut seen = vec![0; WINDOW as usize / 64];
        seen[0] = 1;
        let (highest, lowest, newest_timestamp) = (first, first, header.timestamp);
        SequenceCounts {
            duplicates: 0,
            reordered: 0,
            restarts: 0,
            first,
            highest,
            last_index: header.sequence.into(),
            lowest,
            newest_timestamp,
            distinct: 1,
            earlier_spans: 0,
            seen,
        }
    }

    fn span(&self) -> u64 {
        (self.highest.index - self.lowest.index + 1) as u64
    }

    /// The span of sequence numbers less the distinct ones.
    pub fn lost(&self) -> u64 {
        (self.earlier_spans + self.span()).saturating_sub(self.distinct)
    }

    fn bit(&mut self, index: i64) -> (&mut u64, u64) {
        let at = (index & (WINDOW - 1)) as usize;
        (&mut self.seen[at / 64], 1 << (at % 64))
    }

    /// Sequence steps from the highest number, counting the whole laps that the clock says a long outage took.
    fn steps_to(&self, header: Header, arrival: Nanos) -> Option<i64> {
        let steps = steps_between(self.highest.header.sequence, header.sequence);
        if steps == 1 {
            return Some(1);
        }
        let elapsed = arrival - self.highest.arrival;
        let ticks = ticks_between(self.highest.header.timestamp, header.timestamp);
        // No media clock is faster than 192 kHz, and no packet is ten seconds late.
        if steps.abs() > 100 && ticks.abs() / 192_000 > elapsed.abs() / SECOND + 10 {
            return None;
        }
        let ticks_so_far = ticks_between(self.lowest.header.timestamp, self.highest.header.timestamp);
        let expected =
            if ticks_so_far > 0 { (self.span() as f64 * ticks as f64 / ticks_so_far as f64) as i64 } else { 0 };
        let by_arrival =
            self.span() as f64 * elapsed as f64 / (self.highest.arrival - self.lowest.arrival).max(1) as f64;
        let laps = if expected > WINDOW / 2 && by_arrival > (WINDOW / 4) as f64 {
            (expected - steps + WINDOW / 2) / WINDOW
        } else {
            0
        };
        Some(steps + laps.min(1 << 20) * WINDOW)
    }

    #[inline]
    pub fn add(&mut self, header: Header, arrival: Nanos) -> Order {
        let is_newer = ticks_between(self.newest_timestamp, header.timestamp) > 0;
        let Some(steps) = self.steps_to(header, arrival) else { return self.restart(header, arrival) };
        let packet = Numbered { index: self.highest.index + steps, header, arrival };
        let (word, bit) = self.bit(packet.index);
        let was_seen = steps <= 0 && *word & bit != 0;
        self.last_index = packet.index + header.sequence.wrapping_sub(packet.index as u16) as i64;
        if steps <= 0 && is_newer && (was_seen || steps < -100) {
            return self.restart(header, arrival);
        }
        let mut passed = (self.highest.index + 1).max(packet.index - WINDOW);
        while passed < packet.index {
            let whole_word = passed % 64 == 0 && packet.index - passed >= 64;
            let (word, bit) = self.bit(passed);
            *word &= if whole_word { 0 } else { !bit };
            passed += if whole_word { 64 } else { 1 };
        }
        let (word, bit) = self.bit(packet.index);
        *word |= bit;
        self.distinct += !was_seen as u64;
        if is_newer {
            self.newest_timestamp = header.timestamp;
        }
        if packet.index < self.lowest.index {
            self.lowest = packet;
            self.first = if self.restarts == 0 { packet } else { self.first };
        }
        if steps > 0 {
            self.highest = packet;
            if steps == 1 { Order::Next } else { Order::Gap(steps as u64 - 1) }
        } else if was_seen {
            self.duplicates += 1;
            Order::Duplicate
        } else {
            self.reordered += 1;
            Order::Reordered
        }
    }

    fn restart(&mut self, header: Header, arrival: Nanos) -> Order {
        *self = SequenceCounts {
            restarts: self.restarts + 1,
            distinct: self.distinct + 1,
            earlier_spans: self.earlier_spans + self.span(),
            duplicates: self.duplicates,
            reordered: self.reordered,
            first: self.first,
            ..SequenceCounts::new(header, arrival)
        };
        Order::Restart
    }
}
