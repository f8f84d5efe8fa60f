//! Counts the loss, duplicates and reordering of one RTP stream in constant memory (RFC 3550 appendix A.1 and A.3).

use super::packet_rate::{Numbered, PacketRate, Verdict};
use super::{Header, SEQUENCE_LAP, steps_between, ticks_between};
use crate::time::{Nanos, SECOND};

/// A packet that is further behind than this, with a new timestamp, is from a sender that started anew.
const MOST_REORDERED: i64 = 100;
/// No clock of sound or pictures is faster, and no packet is later.
const FASTEST_CLOCK: i64 = 192_000;
const LATEST_SECONDS: i64 = 10;
/// Keeps the counts far from overflow.
const MOST_LAPS: i64 = 1 << 20;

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

/// A bit for each place in the last lap: whether its packet came. Words that were never set are left out at the end.
#[derive(Default)]
struct Seen(Vec<u64>);

impl Seen {
    fn word_and_bit(index: i64) -> (usize, u64) {
        let at = (index & (SEQUENCE_LAP - 1)) as usize;
        (at / 64, 1 << (at % 64))
    }

    fn has(&self, index: i64) -> bool {
        let (word, bit) = Seen::word_and_bit(index);
        self.0.get(word).is_some_and(|word| word & bit != 0)
    }

    #[inline]
    fn set(&mut self, index: i64) {
        let (word, bit) = Seen::word_and_bit(index);
        if word >= self.0.len() {
            self.0.resize((word + 1).next_power_of_two(), 0);
        }
        self.0[word] |= bit;
    }

    fn clear(&mut self, indices: std::ops::Range<i64>) {
        let mut index = indices.start.max(indices.end - SEQUENCE_LAP);
        while index < indices.end {
            let (word, bit) = Seen::word_and_bit(index);
            let is_whole_word = index % 64 == 0 && indices.end - index >= 64;
            if let Some(word) = self.0.get_mut(word) {
                *word &= if is_whole_word { 0 } else { !bit };
            }
            index += if is_whole_word { 64 } else { 1 };
        }
    }
}

/// A run is the packets between two restarts.
pub struct SequenceCounts {
    pub duplicates: u64,
    pub reordered: u64,
    pub restarts: u64,
    /// The start of the first run.
    pub first: Numbered,
    /// The two ends of this run.
    pub highest: Numbered,
    lowest: Numbered,
    /// The last packet's sequence number, with the laps since the run began.
    pub last_index: i64,
    newest_timestamp: u32,
    /// Packets of all runs, less the duplicates.
    distinct: u64,
    /// The numbers that the runs before this one covered.
    earlier_spans: u64,
    seen: Seen,
    rate: PacketRate,
}

impl SequenceCounts {
    pub fn new(header: Header, arrival: Nanos) -> SequenceCounts {
        let first = Numbered { index: 0, header, arrival };
        let mut seen = Seen::default();
        seen.set(0);
        SequenceCounts {
            duplicates: 0,
            reordered: 0,
            restarts: 0,
            first,
            highest: first,
            lowest: first,
            last_index: header.sequence.into(),
            newest_timestamp: header.timestamp,
            distinct: 1,
            earlier_spans: 0,
            seen,
            rate: PacketRate::default(),
        }
    }

    fn span(&self) -> u64 {
        (self.highest.index - self.lowest.index + 1) as u64
    }

    /// The span of sequence numbers less the distinct ones.
    pub fn lost(&self) -> u64 {
        (self.earlier_spans + self.span()).saturating_sub(self.distinct)
    }

    /// Whether a packet with this number has come in the last half lap.
    pub fn has_seen(&self, sequence: u16) -> bool {
        let steps = steps_between(self.highest.header.sequence, sequence);
        steps <= 0 && self.seen.has(self.highest.index + steps)
    }

    #[inline(always)]
    pub fn add(&mut self, header: Header, arrival: Nanos) -> Order {
        let Some(steps) = self.steps_to(header, arrival) else { return self.restart(header, arrival) };
        let packet = Numbered { index: self.highest.index + steps, header, arrival };
        let is_newer = ticks_between(self.newest_timestamp, header.timestamp) > 0;
        let was_seen = steps <= 0 && self.seen.has(packet.index);
        if is_newer && (was_seen || steps < -MOST_REORDERED) {
            return self.restart(header, arrival);
        }

        self.last_index = packet.index + i64::from(header.sequence.wrapping_sub(packet.index as u16));
        if steps > 1 {
            self.seen.clear(self.highest.index + 1..packet.index);
        }
        self.seen.set(packet.index);
        if is_newer {
            self.newest_timestamp = header.timestamp;
        }
        if was_seen {
            self.duplicates += 1;
            return Order::Duplicate;
        }

        self.distinct += 1;
        if steps <= 0 {
            self.note_reordered(packet);
            return Order::Reordered;
        }
        if steps == 1 && header.timestamp != self.highest.header.timestamp {
            self.rate.add_first_of_timestamp(packet);
        }
        self.highest = packet;
        if steps == 1 { Order::Next } else { Order::Gap(steps as u64 - 1) }
    }

    fn note_reordered(&mut self, packet: Numbered) {
        self.reordered += 1;
        if packet.index < self.lowest.index {
            self.lowest = packet;
            if self.restarts == 0 {
                self.first = packet;
            }
        }
    }

    /// Places from the highest packet to this one, with the laps that an outage took; `None` for a restart.
    #[inline(always)]
    fn steps_to(&self, header: Header, arrival: Nanos) -> Option<i64> {
        let steps = steps_between(self.highest.header.sequence, header.sequence);
        if steps == 1 && self.rate.rules_out_a_lap(&self.highest, arrival) {
            return Some(1);
        }
        match self.rate.judge(&self.highest, header, arrival) {
            Verdict::At(index) => Some(index - self.highest.index),
            Verdict::Restart => None,
            Verdict::Unknown if steps == 1 => Some(1),
            Verdict::Unknown => self.steps_by_mean_rate(steps, header, arrival),
        }
    }

    /// For a stream whose packet rate varies, or is not known yet.
    fn steps_by_mean_rate(&self, steps: i64, header: Header, arrival: Nanos) -> Option<i64> {
        let elapsed = arrival - self.highest.arrival;
        let ticks = ticks_between(self.highest.header.timestamp, header.timestamp);
        if steps.abs() > MOST_REORDERED && ticks.abs() / FASTEST_CLOCK > elapsed.abs() / SECOND + LATEST_SECONDS {
            return None;
        }

        let ticks_so_far = ticks_between(self.lowest.header.timestamp, self.highest.header.timestamp);
        if ticks_so_far <= 0 {
            return Some(steps);
        }
        let time_so_far = (self.highest.arrival - self.lowest.arrival).max(1);
        let by_ticks = (self.span() as f64 * ticks as f64 / ticks_so_far as f64) as i64;
        let by_arrival = (self.span() as f64 * elapsed as f64 / time_so_far as f64) as i64;
        if by_ticks <= SEQUENCE_LAP / 2 || by_arrival <= SEQUENCE_LAP / 4 {
            return Some(steps);
        }

        let laps = by_ticks.saturating_add(SEQUENCE_LAP / 2 - steps) / SEQUENCE_LAP;
        Some(steps + laps.min(MOST_LAPS) * SEQUENCE_LAP)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    /// Counts packets of sound, each given as its millisecond and its sequence number.
    fn count(packets: impl IntoIterator<Item = (i64, i64)>) -> SequenceCounts {
        let mut counts = SequenceCounts::new(Header::default(), 0);
        for (slot, sequence) in packets {
            let header = Header { sequence: sequence as u16, timestamp: 48 * slot as u32, ..Header::default() };
            counts.add(header, slot * MILLISECOND);
        }
        counts
    }

    #[test]
    fn a_late_packet_is_no_loss_and_a_copy_is_no_packet() {
        let counts = count([1, 3, 2, 2, 6].map(|slot| (slot, slot)));
        assert_eq!((counts.lost(), counts.reordered, counts.duplicates), (2, 1, 1));
    }

    #[test]
    fn an_outage_is_loss_and_a_restart_is_not() {
        let outage = count((1..100).chain(65_636..65_700).map(|slot| (slot, slot)));
        assert_eq!((outage.lost(), outage.restarts), (65_536, 0));

        let restart = count((1..100).map(|slot| (slot, slot)).chain((400..500).map(|slot| (slot, slot + 15_000))));
        assert_eq!((restart.lost(), restart.restarts), (0, 1));
    }
}
