//! Which packets of a stream came, and when. An index is a sequence number that doesn't wrap.

use super::blocks::Blocks;
use crate::rtp::Packet;
use crate::rtp::probe::Arrival;
use crate::rtp::sequence::Order;
use crate::time::Nanos;
use std::ops::Range;

const MOST_GAPS: usize = 1 << 16;
/// The packets of one lap of the sequence number.
const LAP: i64 = 1 << 16;
/// A second leg shows itself within so many packets of the first, unless it joins late.
const ALWAYS_DIGESTED: i64 = 1024;

/// Packets that never came.
#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub indices: Range<i64>,
    /// The packet that showed it.
    pub number: u64,
}

impl Gap {
    pub fn packets(&self) -> u64 {
        (self.indices.end - self.indices.start) as u64
    }

    /// The part of the gap that lies in `range`, if any does.
    pub fn within(&self, range: Range<i64>) -> Option<Gap> {
        let indices = self.indices.start.max(range.start)..self.indices.end.min(range.end);
        if indices.is_empty() { None } else { Some(Gap { indices, number: self.number }) }
    }
}

/// The log ends when it has too many gaps.
#[derive(Default)]
pub struct LegLog {
    pub span: Range<i64>,
    /// In the order of their indices.
    pub gaps: Vec<Gap>,
    /// The indices that restarts have passed over. The stream neither has them nor has lost them.
    skipped: Vec<Range<i64>>,
    /// Whole laps that keep indices rising across restarts.
    restart_offset: i64,
    pub(super) blocks: Blocks,
    /// Another stream could be a leg of this one. Until then, payloads need not be read.
    pub may_have_twin: bool,
    first_index: i64,
    first_arrival: Nanos,
    last_arrival: Nanos,
    bytes: u64,
    has_ended: bool,
}

impl LegLog {
    #[inline(always)]
    pub fn add(&mut self, packet: &Packet, at: Arrival, index: i64) {
        if self.has_ended || at.order == Order::Duplicate {
            return;
        }
        if at.order == Order::Restart {
            self.skip_to_restart(index);
        }
        let index = index + self.restart_offset;

        if self.span.is_empty() {
            self.span = index..index;
            self.first_index = index;
            self.first_arrival = at.time;
        }
        if index == self.span.end {
            self.span.end += 1;
        } else {
            self.add_out_of_turn(index, at.number);
        }
        self.last_arrival = at.time;
        self.bytes += packet.length() as u64;

        let wants_digest = self.may_have_twin || index - self.first_index < ALWAYS_DIGESTED;
        self.blocks.add(packet, at, index, wants_digest);
    }

    /// Goes on at the next index that has the new sequence number, as every leg of the sender will.
    #[cold]
    fn skip_to_restart(&mut self, new_index: i64) {
        let next = self.span.end + (new_index - self.span.end).rem_euclid(LAP);
        self.restart_offset = next - new_index;
        self.skipped.push(self.span.end..next);
        self.span.end = next;
        self.has_ended |= self.skipped.len() >= MOST_GAPS;
    }

    /// A packet after a gap, before the first, or in a gap.
    #[cold]
    fn add_out_of_turn(&mut self, index: i64, number: u64) {
        if index > self.span.end {
            self.gaps.push(Gap { indices: self.span.end..index, number });
            self.span.end = index + 1;
        } else if index < self.span.start {
            if index + 1 < self.span.start {
                self.gaps.insert(0, Gap { indices: index + 1..self.span.start, number });
            }
            self.span.start = index;
        } else if let Some(place) = self.gap_at(index) {
            let gap = &self.gaps[place];
            let rest = [gap.within(i64::MIN..index), gap.within(index + 1..i64::MAX)];
            self.gaps.splice(place..=place, rest.into_iter().flatten());
        }
        self.has_ended |= self.gaps.len() >= MOST_GAPS;
    }

    /// The place in `gaps` of the one that holds `index`.
    fn gap_at(&self, index: i64) -> Option<usize> {
        let place = self.gaps.partition_point(|gap| gap.indices.end <= index);
        self.gaps.get(place).filter(|gap| gap.indices.contains(&index)).map(|_| place)
    }

    pub fn has(&self, index: i64) -> bool {
        self.span.contains(&index) && self.gap_at(index).is_none()
    }

    /// The index nearest to the newest that has this sequence number.
    pub fn index_of(&self, sequence: u16) -> i64 {
        self.span.end + crate::rtp::steps_between(self.span.end as u16, sequence)
    }

    pub fn bit_rate(&self) -> f64 {
        self.bytes as f64 * 8e9 / (self.last_arrival - self.first_arrival).max(1) as f64
    }

    /// What to add to the other's indices to get ours: some whole laps.
    pub fn laps_from(&self, other: &LegLog) -> i64 {
        self.laps_by_timestamps(other).unwrap_or_else(|| self.laps_by_arrival(other))
    }

    fn laps_by_timestamps(&self, other: &LegLog) -> Option<i64> {
        let heads = |log: &LegLog| -> Vec<(i64, u32)> {
            log.blocks.indexed().filter_map(|(index, block)| Some((index, block.head?.timestamp))).collect()
        };

        let ours = heads(self);
        heads(other).into_iter().find_map(|(index, timestamp)| {
            let same_packet =
                |(own, own_timestamp): &&(i64, u32)| *own_timestamp == timestamp && (own - index) % LAP == 0;
            ours.iter().find(same_packet).map(|(own, _)| own - index)
        })
    }

    /// From where we were when the other's first packet came.
    fn laps_by_arrival(&self, other: &LegLog) -> i64 {
        let part =
            (other.first_arrival - self.first_arrival) as f64 / (self.last_arrival - self.first_arrival).max(1) as f64;
        let expected = self.first_index + (part.clamp(-1.0, 2.0) * (self.span.end - self.first_index) as f64) as i64;
        (expected - other.first_index + LAP / 2).div_euclid(LAP) * LAP
    }

    /// The parts of `gaps`, which are in our indices, that the other lacks too.
    pub fn not_filled_by(&self, other: &LegLog, gaps: &[Gap]) -> Vec<Gap> {
        let laps = self.laps_from(other);
        let before_its_start = i64::MIN..other.span.start + laps;
        let mut lacks = vec![before_its_start];
        lacks.extend(other.gaps.iter().map(|gap| gap.indices.start + laps..gap.indices.end + laps));
        lacks.extend(other.skipped.iter().map(|skipped| skipped.start + laps..skipped.end + laps));
        lacks.push(other.span.end + laps..i64::MAX);
        lacks.sort_by_key(|lack| (lack.start, lack.end));

        let mut unfilled = Vec::new();
        for gap in gaps {
            let later = &lacks[lacks.partition_point(|lack| lack.end <= gap.indices.start)..];
            let overlapping = later.iter().take_while(|lack| lack.start < gap.indices.end);
            unfilled.extend(overlapping.filter_map(|lack| gap.within(lack.clone())));
        }
        unfilled
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::rtp::Header;

    /// The log of packets with these indices, 1 ms apart by index.
    pub fn log_of(indices: impl IntoIterator<Item = i64>) -> LegLog {
        let mut log = LegLog::default();
        for (number, index) in (1..).zip(indices) {
            let header = Header { sequence: index as u16, timestamp: index as u32, ..Header::default() };
            let packet = Packet { header, payload: &[], missing: 0, has_extension: false, has_padding: false };
            log.add(&packet, Arrival { number, time: index * 1_000_000, order: Order::Next, chart_time: None }, index);
        }
        log
    }

    fn ranges(gaps: &[Gap]) -> Vec<Range<i64>> {
        gaps.iter().map(|gap| gap.indices.clone()).collect()
    }

    #[test]
    fn late_packets_split_a_gap_and_move_the_start() {
        let log = log_of([10, 20, 15, 11, 7]);
        assert_eq!((ranges(&log.gaps), log.span), (vec![8..10, 12..15, 16..20], 7..21));
    }

    #[test]
    fn a_leg_fills_only_what_it_has() {
        let first = log_of([0, 10, 20]);
        let second = log_of([5, 6, 8, 9, 10, 11]);
        assert_eq!(ranges(&first.not_filled_by(&second, &first.gaps)), [1..5, 7..8, 12..20]);
    }
}
