//! Holds each packet for a fixed time, in which those that were lost before it can be sent again.
//!
//! Packets leave in order and with the spacing that they came in, so receivers behind the gateway see no repair.
//! A number is taken once, which merges two legs and keeps replays out. Nothing here reads a clock.

use crate::time::{MILLISECOND, Nanos};
use std::collections::VecDeque;
use std::ops::Range;

/// A packet that is missing may only have been overtaken, so the first request waits this long.
const REORDERING: Nanos = 2 * MILLISECOND;
/// After an outage, the sender no longer has more than the last few packets.
const MOST_ASKED_AFTER_OUTAGE: u64 = 1024;
/// Two seconds of UHD.
const MOST_SLOTS: u64 = 1 << 21;
const MOST_BYTES: usize = 1 << 30;

struct Slot {
    due: Nanos,
    packet: Option<Vec<u8>>,
}

struct Wanted {
    number: u64,
    ask_at: Nanos,
    was_asked: bool,
}

#[derive(Default)]
pub struct Buffer {
    delay: Nanos,
    /// The number of the first slot.
    first: u64,
    slots: VecDeque<Slot>,
    bytes: usize,
    /// In order. Those that have come since are dropped at the next round of requests.
    wanted: VecDeque<Wanted>,
    last_heard: Option<Nanos>,
    pub lost: u64,
    pub recovered: u64,
    pub overruns: u64,
}

impl Buffer {
    /// No packet before `first` is taken.
    pub fn new(delay: Nanos, first: u64) -> Buffer {
        Buffer { delay, first, ..Buffer::default() }
    }

    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number after the highest that is known to have been sent.
    pub fn end(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.slots.front().map(|slot| slot.due)
    }

    /// Notes that all packets before `end` have been sent.
    pub fn expect_up_to(&mut self, end: u64, now: Nanos) {
        let heard_before = self.last_heard.replace(now);
        let was_cut = self.slots.is_empty() && heard_before.is_none_or(|time| now - time > self.delay);
        let span = end.saturating_sub(self.first);

        if span > MOST_SLOTS || (was_cut && span > MOST_ASKED_AFTER_OUTAGE) {
            // What was sent before this end began to listen is no loss.
            if heard_before.is_some() {
                self.lost = self.lost.saturating_add(span);
            }
            self.first = end;
            self.slots.clear();
            self.wanted.clear();
            self.bytes = 0;
        }
        for number in self.end()..end {
            self.slots.push_back(Slot { due: now + self.delay, packet: None });
            self.wanted.push_back(Wanted { number, ask_at: now + REORDERING, was_asked: false });
        }
    }

    pub fn insert(&mut self, number: u64, packet: &[u8], now: Nanos) {
        if number < self.first {
            return;
        }
        self.expect_up_to(number, now);
        if self.bytes + packet.len() > MOST_BYTES {
            self.overruns += 1;
            return;
        }

        match self.slots.get_mut((number - self.first) as usize) {
            None => self.slots.push_back(Slot { due: now + self.delay, packet: Some(packet.to_vec()) }),
            Some(Slot { packet: Some(_), .. }) => return,
            Some(slot) => {
                slot.packet = Some(packet.to_vec());
                let place = self.wanted.binary_search_by_key(&number, |wanted| wanted.number);
                self.recovered += u64::from(place.is_ok_and(|place| self.wanted[place].was_asked));
            }
        }
        self.bytes += packet.len();
    }

    /// What to ask for now. Each is asked for again after `patience`, until it comes or its time has passed.
    pub fn requests(&mut self, now: Nanos, patience: Nanos) -> Vec<Range<u64>> {
        let Buffer { first, slots, wanted, .. } = self;
        wanted.retain(|one| one.number >= *first && slots[(one.number - *first) as usize].packet.is_none());

        let mut ranges: Vec<Range<u64>> = Vec::new();
        for one in wanted.iter_mut().filter(|one| one.ask_at <= now) {
            one.ask_at = now + patience;
            one.was_asked = true;
            match ranges.last_mut() {
                Some(range) if range.end == one.number => range.end += 1,
                _ => ranges.push(one.number..one.number + 1),
            }
        }
        ranges
    }

    /// The packets whose time has come.
    pub fn take_due(&mut self, now: Nanos) -> Vec<Vec<u8>> {
        let count = self.slots.iter().take_while(|slot| slot.due <= now).count();
        let packets: Vec<Vec<u8>> = self.slots.drain(..count).filter_map(|slot| slot.packet).collect();

        self.first += count as u64;
        self.lost = self.lost.saturating_add((count - packets.len()) as u64);
        self.bytes -= packets.iter().map(Vec::len).sum::<usize>();
        packets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DELAY: Nanos = 100 * MILLISECOND;
    const PATIENCE: Nanos = 30 * MILLISECOND;

    fn with(numbers: &[u8]) -> Buffer {
        let mut buffer = Buffer::new(DELAY, 0);
        numbers.iter().for_each(|&number| buffer.insert(number.into(), &[number], 0));
        buffer
    }

    #[test]
    fn a_lost_packet_is_asked_for_until_it_comes_and_leaves_in_its_place() {
        let mut buffer = with(&[1, 2, 5, 2]);
        assert_eq!(buffer.requests(0, PATIENCE), []);
        assert_eq!(buffer.requests(REORDERING, PATIENCE), [0..1, 3..5]);
        assert_eq!(buffer.requests(PATIENCE, PATIENCE), []);

        buffer.insert(0, &[0], PATIENCE);
        buffer.insert(4, &[4], PATIENCE);
        assert_eq!(buffer.requests(2 * PATIENCE, PATIENCE), vec![3..4; 1]);
        assert!(buffer.take_due(DELAY - 1).is_empty());
        assert_eq!(buffer.take_due(DELAY).concat(), [0, 1, 2, 4, 5]);
        assert_eq!([buffer.recovered, buffer.lost], [2, 1]);
        assert_eq!(buffer.requests(2 * DELAY, PATIENCE), []);
    }

    #[test]
    fn a_pulse_shows_the_loss_of_the_last_packets() {
        let mut buffer = with(&[0, 1]);
        buffer.expect_up_to(4, 0);
        assert_eq!(buffer.requests(REORDERING, PATIENCE), vec![2..4; 1]);
    }

    #[test]
    fn a_packet_that_has_left_is_not_taken_again() {
        let mut buffer = with(&[0, 1]);
        buffer.take_due(DELAY);
        buffer.insert(1, &[1], DELAY);
        assert!(buffer.take_due(9 * DELAY).is_empty());
    }

    #[test]
    fn an_outage_is_counted_and_not_asked_for_and_a_late_start_is_no_loss() {
        let mut buffer = Buffer::new(DELAY, 0);
        buffer.insert(50_000, &[1], 0);
        assert_eq!((buffer.take_due(DELAY).len(), buffer.lost), (1, 0));

        buffer.insert(90_001, &[2], 9 * DELAY);
        assert_eq!(buffer.requests(9 * DELAY + PATIENCE, PATIENCE), []);
        assert_eq!((buffer.take_due(10 * DELAY).len(), buffer.lost), (1, 40_000));
    }
}
