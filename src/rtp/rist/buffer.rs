//! A RIST receiver's buffer (TR-06-1 5.3.1): where a loss is noticed, and its retransmission is asked for.

use super::{LAST_BYTE_OF_SSRC, RETRANSMISSION_BIT, flow_of, is_retransmission, media_header};
use crate::rtp::steps_between;
use crate::time::{MILLISECOND, Nanos};
use std::collections::{BTreeMap, VecDeque};

/// A larger step in the sequence number is a new start, not a loss to ask for.
const LARGEST_GAP: i64 = 1 << 14;
const MOST_HELD: usize = 1 << 15;
const MOST_HELD_BYTES: usize = 64 << 20;
/// So that a request fits a datagram.
const MOST_REQUESTED: usize = 256;
/// A packet may be just out of order.
const FIRST_WAIT: Nanos = 4 * MILLISECOND;
/// How often a packet is asked for within the length of the buffer.
const TRIES: Nanos = 16;
/// After this, an old sequence number is no copy: the sender has started anew.
const SILENCE: Nanos = 250 * MILLISECOND;

/// Nothing shows that packets before the first were lost, so this many are asked for on chance, for a short time.
const EARLIER_PACKETS: i64 = 32;
const EARLIER_WAIT: Nanos = 200 * MILLISECOND;
/// A flow that is first seen below this sequence number probably began at 0, as ours do.
const NEAR_ZERO: i64 = 256;

struct Missing {
    /// When it should have come.
    due: Nanos,
    given_up: Nanos,
    next_request: Nanos,
    request_interval: Nanos,
    /// False before the first packet, where there may have been none.
    is_certain: bool,
}

/// Puts packets in order, and waits for each missing one for as long as the buffer.
///
/// A packet's index is its sequence number, extended so that it never wraps.
#[derive(Debug, PartialEq)]
pub struct TimedPacket {
    /// When it came or, if it was missing at first, when it was due.
    pub time: Nanos,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Buffer {
    length: Nanos,
    pub ssrc: u32,
    highest: Option<i64>,
    /// When the packet with the highest index came, and when the last that was no retransmission.
    highest_arrival: Nanos,
    last_original: Nanos,
    missing: BTreeMap<i64, Missing>,
    /// Packets that wait behind a missing one.
    held: BTreeMap<i64, TimedPacket>,
    held_bytes: usize,
    ready: VecDeque<TimedPacket>,
    /// Packets that came only as a retransmission.
    pub recovered: u64,
    /// Packets that were given up.
    pub lost: u64,
}

impl Buffer {
    pub fn new(length: Nanos) -> Buffer {
        Buffer { length, ..Buffer::default() }
    }

    /// The highest sequence number so far, with its wraps counted above bit 16.
    pub fn highest_sequence(&self) -> u32 {
        self.highest.unwrap_or(0) as u32
    }

    /// A retransmission comes out as the original would have: with its SSRC, and at the time that it was due.
    pub fn push(&mut self, packet: &[u8], now: Nanos) {
        let Some(header) = media_header(packet) else { return };
        let is_again = is_retransmission(header.ssrc);
        let was_silent = !is_again && now - self.last_original > SILENCE;
        if !is_again {
            self.last_original = now;
        }

        let index = match self.index_of(flow_of(header.ssrc), header.sequence, was_silent) {
            Some(index) => index,
            None if is_again => return,
            None => self.start(header.ssrc, header.sequence, now),
        };
        let Some(time) = self.place(index, now) else { return };

        let mut original = packet.to_vec();
        original[LAST_BYTE_OF_SSRC] &= !(RETRANSMISSION_BIT as u8);
        self.recovered += u64::from(is_again);
        self.held_bytes += original.len();
        self.held.insert(index, TimedPacket { time, bytes: original });
        self.release(now);
    }

    /// `None` if the packet doesn't belong with those before it.
    fn index_of(&self, ssrc: u32, sequence: u16, was_silent: bool) -> Option<i64> {
        let highest = self.highest?;
        let step = steps_between(highest as u16, sequence);
        let has_restarted = step < 0 && was_silent && !self.missing.contains_key(&(highest + step));
        if ssrc != self.ssrc || step.abs() >= LARGEST_GAP || has_restarted {
            return None;
        }
        Some(highest + step)
    }

    /// Ends the old flow, if any, and gives the index of the new one's first packet.
    fn start(&mut self, ssrc: u32, sequence: u16, now: Nanos) -> i64 {
        self.release(Nanos::MAX);
        let index = i64::from(sequence);
        self.ssrc = ssrc;
        self.highest = Some(index - 1);
        self.highest_arrival = now;

        let earliest = if index < NEAR_ZERO { 0 } else { index - EARLIER_PACKETS };
        let wait = self.length.min(EARLIER_WAIT);
        for earlier in earliest..index {
            let missing = Missing {
                due: now,
                given_up: now + wait,
                next_request: now,
                request_interval: (2 * wait / TRIES).max(FIRST_WAIT),
                is_certain: false,
            };
            self.missing.insert(earlier, missing);
        }
        index
    }

    /// Notes the gap that a packet opens or fills, and gives its time. `None` for a copy, or one that is too late.
    fn place(&mut self, index: i64, now: Nanos) -> Option<Nanos> {
        let highest = self.highest?;
        if index <= highest {
            return self.missing.remove(&index).map(|missing| missing.due);
        }

        // The packets of an outage were due all through it, and not at its end.
        let silence = now - self.highest_arrival;
        let spacing = if silence > SILENCE { silence / (index - highest) } else { 0 };
        for absent in highest + 1..index {
            let due = now - spacing * (index - absent);
            let missing = Missing {
                due,
                given_up: due + self.length,
                next_request: now + FIRST_WAIT,
                request_interval: (self.length / TRIES).max(FIRST_WAIT),
                is_certain: true,
            };
            self.missing.insert(absent, missing);
        }
        self.highest = Some(index);
        self.highest_arrival = now;
        Some(now)
    }

    /// Gives up what has been waited for long enough, and frees what no longer waits behind anything.
    fn release(&mut self, now: Nanos) {
        loop {
            let first_missing = self.missing.first_key_value().map_or(i64::MAX, |(index, _)| *index);
            while let Some(first) = self.held.first_entry()
                && *first.key() < first_missing
            {
                let packet = first.remove();
                self.held_bytes -= packet.bytes.len();
                self.ready.push_back(packet);
            }

            let is_full = self.held.len() + self.missing.len() >= MOST_HELD || self.held_bytes > MOST_HELD_BYTES;
            match self.missing.first_entry() {
                Some(first) if is_full || first.get().given_up <= now => {
                    self.lost += u64::from(first.remove().is_certain)
                }
                _ => return,
            }
        }
    }

    /// The next packet in order.
    pub fn pop(&mut self, now: Nanos) -> Option<TimedPacket> {
        if self.ready.is_empty() {
            self.release(now);
        }
        self.ready.pop_front()
    }

    /// The sequence numbers that are due to be asked for, in order.
    pub fn requests(&mut self, now: Nanos) -> Vec<u16> {
        let due = self.missing.iter_mut().filter(|(_, missing)| missing.next_request <= now);
        let mut sequences = Vec::new();
        for (index, missing) in due.take(MOST_REQUESTED) {
            missing.next_request = now + missing.request_interval;
            sequences.push(*index as u16);
        }
        sequences
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::Header;

    const MS: Nanos = MILLISECOND;

    fn packet(sequence: u16, ssrc: u32) -> Vec<u8> {
        Header { payload_type: 33, sequence, ssrc, ..Header::default() }.to_bytes().to_vec()
    }

    fn original(sequence: u16, time: Nanos) -> TimedPacket {
        TimedPacket { time, bytes: packet(sequence, 8) }
    }

    fn drain(buffer: &mut Buffer, now: Nanos) -> Vec<TimedPacket> {
        std::iter::from_fn(|| buffer.pop(now)).collect()
    }

    #[test]
    fn the_buffer_waits_its_length_and_no_longer() {
        let mut buffer = Buffer::new(100 * MS);
        for sequence in [0, 2, 4] {
            buffer.push(&packet(sequence, 8), 0);
        }
        assert_eq!(buffer.requests(FIRST_WAIT), [1, 3]);
        assert!(buffer.requests(FIRST_WAIT + 1).is_empty());

        buffer.push(&packet(1, 9), 50 * MS);
        assert_eq!(drain(&mut buffer, 99 * MS), [0, 1, 2].map(|sequence| original(sequence, 0)));
        assert_eq!(drain(&mut buffer, 100 * MS), [original(4, 0)]);
        assert_eq!((buffer.recovered, buffer.lost), (1, 1));

        for (now, is_new_start) in [(200 * MS, false), (900 * MS, true)] {
            buffer.push(&packet(0, 8), now);
            assert_eq!(buffer.pop(now).is_some(), is_new_start);
        }
    }

    #[test]
    fn packets_before_the_first_are_asked_for_and_are_no_loss_if_there_were_none() {
        let mut buffer = Buffer::new(1000 * MS);
        buffer.push(&packet(5000, 8), 0);
        assert_eq!(buffer.requests(0), (4968..5000).collect::<Vec<u16>>());

        buffer.push(&packet(4999, 9), 10 * MS);
        assert_eq!(drain(&mut buffer, EARLIER_WAIT), [original(4999, 0), original(5000, 0)]);
        assert_eq!(buffer.lost, 0);
    }

    #[test]
    fn a_repeated_last_packet_shows_the_loss_before_it() {
        let mut buffer = Buffer::new(1000 * MS);
        buffer.push(&packet(0, 8), 0);
        buffer.push(&packet(2, 9), 20 * MS);
        assert_eq!(buffer.requests(30 * MS), [1]);
    }

    #[test]
    fn after_an_outage_only_what_can_still_be_on_time_is_asked_for() {
        let mut buffer = Buffer::new(1000 * MS);
        buffer.push(&packet(0, 8), 0);
        buffer.push(&packet(20, 8), 2000 * MS);
        assert_eq!(buffer.requests(2010 * MS), (11..20).collect::<Vec<u16>>());

        buffer.push(&packet(11, 9), 2020 * MS);
        assert_eq!(drain(&mut buffer, 2020 * MS)[1], original(11, 1100 * MS));
    }
}
