//! Loss and bursts of one stream, and what ST 2022-7 legs or RIST retransmissions give when merged.
//!
//! Which streams are legs is known only at the end, so each keeps a bounded log that can be held against another's.

use super::{Arrival, Measured};
use crate::detect::sequence::Order;
use crate::inspect::finding::codes;
use crate::inspect::series::Spread;
use crate::rtp::Packet;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, format_duration};
use crate::user_notes::count;
use serde_json::json;
use std::ops::Range;

codes! {
    LOSS = Error "rtp-loss" "Sequence numbers are missing, and no other leg or retransmission has them: essence is lost.";
    LEG_LOSS = Warning "leg-loss" "One ST 2022-7 leg loses packets, so the stream is not protected at those times.";
    RECOVERED = Info "rist-recovered" "Lost packets were sent again, and came.";
    LEGS_DIFFER = Error "legs-differ" "The legs carry different payloads under one sequence number, so a switch between them is not seamless.";
    SKEW = Error "leg-skew" "The legs are further apart than any ST 2022-7 receiver class allows: 450 ms, or 150 ms from 270 Mb/s up.";
}

const MOST_BLOCKS: usize = 256;
const MOST_GAPS: usize = 1 << 16;
/// ST 2022-7's receiver classes, by the skew that they take.
const CLASSES: [(&str, Nanos); 4] =
    [("D", 150 * MICROSECOND), ("A", 10 * MILLISECOND), ("B", 50 * MILLISECOND), ("C", 450 * MILLISECOND)];

/// From this many bits a second, class C takes less.
const HIGH_BIT_RATE: (f64, Nanos) = (270e6, 150 * MILLISECOND);

/// The packets whose indices differ only in their low bits.
#[derive(Clone, Copy, Default)]
struct Block {
    /// Sums over its whole packets, which are equal for the same packets in any order.
    indices: u32,
    payloads: u32,
    number: u64,
    /// The timestamp and arrival of its lowest index.
    head: Option<(u32, Nanos)>,
}

/// An index is a sequence number that doesn't wrap. The log ends at a sender's restart.
#[derive(Default)]
pub struct LegLog {
    span: Range<i64>,
    first_arrival: (i64, Nanos),
    last_arrival: Nanos,
    bytes: u64,
    /// Each with the number of the packet that showed it.
    gaps: Vec<(Range<i64>, u64)>,
    blocks: Vec<Block>,
    first_block: i64,
    block_bits: u32,
    has_ended: bool,
}

fn mix(value: u64) -> u32 {
    (value.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

#[inline]
fn digest(payload: &[u8]) -> u32 {
    let (words, rest) = payload.as_chunks();
    let sum = words.iter().fold(0u64, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word)));
    mix(rest.iter().fold(sum, |sum, &byte| sum.rotate_left(8) ^ byte as u64))
}

impl LegLog {
    #[inline]
    pub fn add(&mut self, packet: &Packet, at: Arrival, index: i64) {
        self.has_ended |= at.order == Order::Restart;
        if self.has_ended || at.order == Order::Duplicate {
            return;
        }
        if self.span.is_empty() {
            (self.span, self.first_block, self.first_arrival) = (index..index, index, (index, at.time));
        }
        if index != self.span.end {
            self.note_gap(index, at.number);
        }
        (self.span.end, self.last_arrival) = (self.span.end.max(index + 1), at.time);
        self.bytes += packet.length() as u64;
        // Larger blocks would not line up between legs that start in different laps of the sequence number.
        while (index >> self.block_bits) - self.first_block >= MOST_BLOCKS as i64 && self.block_bits < 16 {
            self.double_blocks();
        }
        let place = ((index >> self.block_bits) - self.first_block) as usize;
        if place < MOST_BLOCKS {
            if place >= self.blocks.len() {
                self.blocks.resize(place + 1, Block { number: at.number, ..Block::default() });
            }
            let block = &mut self.blocks[place];
            if packet.missing == 0 {
                block.indices = block.indices.wrapping_add(mix((packet.header.sequence as u64).pow(3)));
                block.payloads = block.payloads.wrapping_add(digest(packet.payload));
            }
            if index & ((1 << self.block_bits) - 1) == 0 {
                block.head = Some((packet.header.timestamp, at.time));
            }
        }
    }

    fn note_gap(&mut self, index: i64, number: u64) {
        let at = self.gaps.partition_point(|(gap, _)| gap.end <= index);
        let (replaced, parts) = match self.gaps.get(at) {
            _ if index > self.span.end => (at..at, [(self.span.end..index, number), (0..0, 0)]),
            _ if index < self.span.start => (0..0, [(index + 1..self.span.start, number), (0..0, 0)]),
            Some((gap, shown)) if gap.contains(&index) => {
                (at..at + 1, [(gap.start..index, *shown), (index + 1..gap.end, *shown)])
            }
            _ => return,
        };
        self.span.start = self.span.start.min(index);
        self.gaps.splice(replaced, parts.into_iter().filter(|(gap, _)| !gap.is_empty()));
        self.has_ended |= self.gaps.len() >= MOST_GAPS;
    }

    fn double_blocks(&mut self) {
        self.blocks = self.blocks_of(self.block_bits + 1);
        (self.block_bits, self.first_block) = (self.block_bits + 1, self.first_block >> 1);
    }

    fn blocks_of(&self, bits: u32) -> Vec<Block> {
        let (mut joined, shift) = (Vec::<Block>::new(), bits - self.block_bits);
        for (place, block) in (self.first_block..).zip(&self.blocks) {
            let starts = place & ((1 << shift) - 1) == 0;
            match joined.last_mut().filter(|_| !starts) {
                Some(last) => {
                    last.indices = last.indices.wrapping_add(block.indices);
                    last.payloads = last.payloads.wrapping_add(block.payloads);
                }
                None => joined.push(Block { head: block.head.filter(|_| starts), ..*block }),
            }
        }
        joined
    }

    /// What to add to the other's indices to get ours.
    fn laps_from(&self, other: &LegLog) -> i64 {
        let heads = |log: &LegLog| {
            let indexed = (log.first_block..).zip(&log.blocks);
            indexed.filter_map(|(place, block)| Some((place << log.block_bits, block.head?.0))).collect::<Vec<_>>()
        };
        let (ours, theirs) = (heads(self), heads(other));
        let same = |&(index, timestamp): &(i64, u32)| {
            ours.iter().find(|own| own.1 == timestamp && own.0 as u16 == index as u16).map(|own| own.0 - index)
        };
        theirs.iter().find_map(same).unwrap_or_else(|| {
            let ((our_index, our_time), (index, time)) = (self.first_arrival, other.first_arrival);
            let part = (time - our_time) as f64 / (self.last_arrival - our_time).max(1) as f64;
            let expected = our_index + (part.clamp(-1.0, 2.0) * (self.span.end - our_index) as f64) as i64;
            (expected - index + (1 << 15)) >> 16 << 16
        })
    }

    /// Their arrivals less ours, and the first packet number of each block in which payloads differ.
    fn compare(&self, other: &LegLog) -> (Spread, Vec<u64>) {
        let bits = self.block_bits.max(other.block_bits);
        let start = |log: &LegLog, laps: i64| ((log.first_block << log.block_bits) + laps) >> bits;
        let (ours, apart) = (self.blocks_of(bits), start(other, self.laps_from(other)) - start(self, 0));
        let (mut skew, mut differing) = (Spread::default(), Vec::new());
        for (place, theirs) in (apart..).zip(other.blocks_of(bits)) {
            let Some(ours) = ours.get(place as usize) else { continue };
            if let Some(((_, our_time), (_, time))) = ours.head.zip(theirs.head) {
                skew.add((time - our_time) as f64);
            }
            if ours.indices == theirs.indices && ours.payloads != theirs.payloads {
                differing.push(theirs.number);
            }
        }
        (skew, differing)
    }

    /// The parts of `gaps`, in our indices, that the other lacks too.
    fn not_filled_by(&self, other: &LegLog, gaps: &[(Range<i64>, u64)]) -> Vec<(Range<i64>, u64)> {
        let laps = self.laps_from(other);
        let ends = [i64::MIN / 2..other.span.start, other.span.end..i64::MAX / 2];
        let lacks = ends[..1].iter().chain(other.gaps.iter().map(|(gap, _)| gap)).chain(&ends[1..]);
        let lacks: Vec<Range<i64>> = lacks.map(|gap| gap.start + laps..gap.end + laps).collect();
        let overlaps = |(gap, number): &(Range<i64>, u64)| {
            let later = &lacks[lacks.partition_point(|lack| lack.end <= gap.start)..];
            let within = later.iter().take_while(|lack| lack.start < gap.end);
            within.map(|lack| (lack.start.max(gap.start)..lack.end.min(gap.end), *number)).collect::<Vec<_>>()
        };
        gaps.iter().flat_map(overlaps).collect()
    }

    /// `lost` is the count over the whole stream. `is_alone` is false where another leg may have the packets.
    pub fn report(&self, lost: u64, first_number: u64, is_alone: bool, measured: &mut Measured) {
        let longest = self.gaps.iter().map(|(gap, _)| gap.end - gap.start).max().unwrap_or(0);
        measured.set(json!({"loss_bursts": self.gaps.len(), "longest_burst": longest}));
        if lost > 0 {
            let number = self.gaps.first().map_or(first_number, |(_, number)| *number);
            measured.findings.add(if is_alone { LOSS } else { LEG_LOSS }, number, || {
                let bursts = count(self.gaps.len().max(1) as u64, "burst");
                let longest = if self.gaps.len() > 1 { format!(", the longest of {longest}") } else { String::new() };
                format!("{} lost in {bursts}{longest}", count(lost, "packet"))
            });
        }
    }

    /// Merges the other legs, or the retransmissions, into this one.
    pub fn report_merged(&self, others: &[&LegLog], is_rist: bool, measured: &mut Measured) {
        let size = |gaps: &[(Range<i64>, u64)]| gaps.iter().map(|(gap, _)| (gap.end - gap.start) as u64).sum::<u64>();
        let unfilled = |gaps| others.iter().fold(gaps, |gaps: Vec<_>, other| self.not_filled_by(other, &gaps));
        let mut missing = unfilled(self.gaps.clone());
        let recovered = size(&self.gaps) - size(&missing);
        if let Some(other) = others.first().filter(|_| !is_rist) {
            let laps = self.laps_from(other);
            let outside = |(gap, number): &(Range<i64>, u64)| {
                let (start, end) = (gap.start + laps, gap.end + laps);
                [(start..end.min(self.span.start), *number), (start.max(self.span.end)..end, *number)]
            };
            missing.extend(unfilled(other.gaps.iter().flat_map(outside).filter(|(gap, _)| !gap.is_empty()).collect()));
        }
        let (lost, mut line) = (size(&missing), String::new());
        if let Some((_, number)) = missing.first() {
            measured.findings.add(LOSS, *number, || format!("{} lost after merging", count(lost, "packet")));
        }
        let mut merged = json!({"lost": lost, "recovered": recovered});
        if is_rist {
            merged["recovered_by_retransmission"] = json!(recovered);
            if let Some((_, number)) = self.gaps.first().filter(|_| recovered > 0) {
                measured.findings.add(RECOVERED, *number, || count(recovered, "packet"));
            }
        }
        for other in others.iter().filter(|_| !is_rist) {
            let (skew, differing) = self.compare(other);
            differing
                .iter()
                .for_each(|&number| measured.findings.add(LEGS_DIFFER, number, || "here or soon after".into()));
            let widest = skew.least.abs().max(skew.most.abs()) as Nanos;
            let bit_rate = self.bytes as f64 * 8e9 / (self.last_arrival - self.first_arrival.1).max(1) as f64;
            let is_in_reach = bit_rate < HIGH_BIT_RATE.0 || widest <= HIGH_BIT_RATE.1;
            let class = CLASSES.iter().find(|(_, limit)| is_in_reach && widest <= *limit).map(|(name, _)| *name);
            (merged["skew_ns"], merged["class"]) = (skew.to_json(), json!(class));
            if skew.count > 0 {
                line = format!(", skew up to {}, class {}", format_duration(widest), class.unwrap_or("none"));
                if class.is_none() {
                    measured.findings.add(SKEW, other.blocks[0].number, || format_duration(widest));
                }
            }
        }
        measured
            .lines
            .push((if is_rist { "RIST" } else { "ST 2022-7" }, format!("{recovered} recovered, {lost} lost{line}")));
        measured.set(json!({"merged": merged}));
    }
}
