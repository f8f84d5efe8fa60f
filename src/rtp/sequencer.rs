//! Puts the packets of one stream in order, from one path or several (ST 2022-7).
//!
//! A packet that is next in line is never copied. Sixteen bits of sequence number wrap in 250 ms at 1080p60, less
//! than legs may differ, so the timestamp says which lap a packet is on.

use super::{Header, Received, steps_between, ticks_between};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::user_notes::{Notes, count};
use std::collections::BTreeMap;

/// ST 2022-7 class C allows legs 450 ms apart; the rest is room for jitter.
pub const MAX_SKEW: Nanos = 550 * MILLISECOND;

/// RIST's default buffer is one second.
pub const RETRANSMISSION_HOLD: Nanos = 1500 * MILLISECOND;

#[derive(Clone, Copy)]
pub struct Settings {
    pub clock: Rate,
    pub packets_a_tick: f64,
    /// The longest time that the packets of one timestamp take.
    pub spread: Nanos,
    /// Timestamps never fall as sequence numbers rise, as they do with B-frames.
    pub monotonic: bool,
    /// How long a packet waits for those before it, and how many bytes may wait.
    pub hold: Nanos,
    /// The part of `hold` that a missing packet is waited for.
    pub patience: Nanos,
    pub hold_bytes: usize,
}

#[derive(Clone, Copy)]
struct Seen {
    index: i64,
    header: Header,
    arrival: Nanos,
}

struct Held {
    seen: Seen,
    restart: bool,
    payload: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub lost: u64,
    /// Copies, and packets that came after their place was given up.
    pub discarded: u64,
    pub restarts: u64,
    /// Packets that only a retransmission (an odd SSRC beside an even one, as in RIST) brought.
    pub retransmitted: u64,
}

impl Counts {
    pub fn report(&self, name: &str, notes: &mut Notes) {
        if self.retransmitted > 0 {
            notes.info(format!("{name}: {} recovered by retransmission", count(self.retransmitted, "packet")));
        }
        if self.lost > 0 {
            notes.warn(format!("{name}: {} lost, and concealed", count(self.lost, "packet")));
        }
        if self.restarts > 0 {
            notes.warn(format!("{name}: {} of the sender", count(self.restarts, "restart")));
        }
    }
}

pub struct Sequencer {
    pub settings: Settings,
    pub counts: Counts,
    next: i64,
    highest: Seen,
    legs: Vec<Option<Seen>>,
    /// The leg on which the sender was last seen to restart, and its first packet.
    restarted: Option<(usize, Seen)>,
    held: BTreeMap<i64, Held>,
    held_bytes: usize,
    released: Vec<u8>,
    spare: Vec<Vec<u8>>,
}

/// What a held packet costs beside its payload.
const HELD_OVERHEAD: usize = 96;

impl Sequencer {
    /// `first` is the earliest packet that is going to come.
    pub fn new(settings: Settings, first: Header, arrival: Nanos) -> Sequencer {
        Sequencer {
            settings,
            counts: Counts::default(),
            next: 0,
            highest: Seen { index: 0, header: first, arrival },
            legs: Vec::new(),
            restarted: None,
            held: BTreeMap::new(),
            held_bytes: 0,
            released: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// Gives the packet back if it is next in line; else it is held for [`Sequencer::release`], or dropped.
    #[inline]
    pub fn admit<'a>(&mut self, leg: usize, header: Header, payload: &'a [u8], arrival: Nanos) -> Option<Received<'a>> {
        if self.legs.len() <= leg {
            self.legs.resize(leg + 1, None);
        }
        let located = match self.legs[leg] {
            Some(last)
                if header.sequence == last.header.sequence.wrapping_add(1) && header.ssrc == last.header.ssrc =>
            {
                Some(last.index + 1)
            }
            last => self.locate(last, header, arrival),
        };
        if self.is_from_before_restart(leg, located, arrival) {
            self.counts.discarded += 1;
            return None;
        }
        let (seen, restart) =
            (Seen { index: located.unwrap_or(self.highest.index + 1), header, arrival }, located.is_none());
        if restart {
            self.counts.restarts += 1;
            self.legs.fill(None);
            self.restarted = Some((leg, seen));
        }
        self.legs[leg] = Some(seen);
        if seen.index >= self.highest.index {
            self.highest = seen;
        }
        if seen.index < self.next || (!self.held.is_empty() && self.held.contains_key(&seen.index)) {
            self.counts.discarded += 1;
            return None;
        }
        self.counts.retransmitted +=
            (header.ssrc % 2 == 1 && self.legs.iter().flatten().any(|last| last.header.ssrc == header.ssrc - 1)) as u64;
        if seen.index == self.next {
            self.next += 1;
            return Some(Received { header, payload, arrival, after_loss: false, restart });
        } else {
            let mut copy = self.spare.pop().unwrap_or_default();
            copy.clear();
            copy.extend_from_slice(payload);
            self.held_bytes += payload.len() + HELD_OVERHEAD;
            self.held.insert(seen.index, Held { seen, restart, payload: copy });
        }
        None
    }

    /// A slower leg goes on delivering the old sender's packets for a while.
    fn is_from_before_restart(&self, leg: usize, located: Option<i64>, arrival: Nanos) -> bool {
        self.restarted.is_some_and(|(restarted_leg, first)| {
            leg != restarted_leg
                && (0..MAX_SKEW).contains(&(arrival - first.arrival))
                && located.is_none_or(|index| index < first.index)
        })
    }

    /// The packet's place in the stream, or `None` if it can only be from a sender that started anew.
    fn locate(&self, last_on_leg: Option<Seen>, header: Header, arrival: Nanos) -> Option<i64> {
        let Settings { clock, packets_a_tick, spread, monotonic, hold, .. } = self.settings;
        let highest = self.highest;
        let ticks = ticks_between(highest.header.timestamp, header.timestamp);
        let elapsed = arrival - highest.arrival;
        let new_ssrc = last_on_leg.is_some_and(|last| ![last.header.ssrc, highest.header.ssrc].contains(&header.ssrc));
        let steps_from = |from: Seen| steps_between(from.header.sequence, header.sequence);
        // A long loss in a capture that was sent faster than real time: the numbers agree though the times don't.
        let counted = steps_from(highest) as f64;
        let in_step = counted > 0.0 && (counted - ticks as f64 * packets_a_tick).abs() < counted / 20.0;
        // A retransmission may be later than any leg.
        let on_time = (-MAX_SKEW - spread..=hold.max(MAX_SKEW) + spread).contains(&(elapsed - clock.time_of(ticks)));
        // Compressed streams come in bursts, out of order and sent again, so there the numbers alone decide.
        let is_near = !monotonic
            && steps_from(highest).abs() < 2000
            && clock.time_of(ticks).abs() < 60 * SECOND
            && elapsed < 2 * hold;
        if new_ssrc || elapsed < -SECOND || !(on_time || in_step || is_near) {
            return None;
        }
        let nearby = last_on_leg.filter(|&last| {
            steps_from(last).abs() < 1000
                && clock.time_of(ticks_between(last.header.timestamp, header.timestamp)).abs() <= 2 * spread
        });
        let nearby = if is_near { Some(highest) } else { nearby };
        let index = nearby.map(|last| last.index + steps_from(last)).unwrap_or_else(|| {
            let (steps, expected) = (steps_from(highest), (ticks as f64 * packets_a_tick) as i64);
            highest.index + steps + (expected - steps + 0x8000).div_euclid(0x1_0000) * 0x1_0000
        });
        // A sender that restarts may keep its SSRC and its clock, but reordered pictures explain only so much.
        let is_in_order = monotonic || clock.time_of(ticks).abs() > if is_near { MAX_SKEW } else { spread };
        let against_time = is_in_order && ticks != 0 && (index - highest.index).signum() != ticks.signum();
        (!against_time).then_some(index)
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// The next held packet, if its turn has come or those before it are given up as of `now`.
    #[inline]
    pub fn release(&mut self, now: Nanos) -> Option<Received<'_>> {
        let entry = self.held.first_entry()?;
        let missing = entry.key() - self.next;
        let patient = now.saturating_sub(entry.get().seen.arrival) <= self.settings.patience;
        if missing > 0 && patient && self.held_bytes <= self.settings.hold_bytes {
            return None;
        }
        let Held { seen, restart, payload } = entry.remove();
        self.counts.lost += missing as u64;
        self.next = seen.index + 1;
        self.held_bytes -= payload.len() + HELD_OVERHEAD;
        self.spare.push(std::mem::replace(&mut self.released, payload));
        let (header, arrival) = (seen.header, seen.arrival);
        Some(Received { header, payload: &self.released, arrival, after_loss: missing > 0, restart })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Packets of 1080p60: 4320 a frame, so the sequence number wraps every 253 ms.
    fn header(number: i64) -> Header {
        let timestamp = (u32::MAX - 9000).wrapping_add((number / 4320 * 1500) as u32);
        Header { sequence: (number + 65_000) as u16, timestamp, ..Header::default() }
    }

    fn run(mut packets: Vec<(Nanos, usize, Header, i64)>, monotonic: bool) -> (Vec<i64>, Counts) {
        packets.sort_by_key(|packet| packet.0);
        let (clock, spread, hold) = (Rate::KHZ_90, 17 * MILLISECOND, SECOND);
        let settings = Settings {
            clock,
            packets_a_tick: if monotonic { 2.88 } else { 0.05 },
            spread,
            monotonic,
            hold,
            patience: hold,
            hold_bytes: 1 << 30,
        };
        let mut sequencer = Sequencer::new(settings, packets[0].2, 0);
        let mut delivered = Vec::new();
        let mut deliver = |packet: Received| delivered.push(i64::from_le_bytes(packet.payload.try_into().unwrap()));
        for (arrival, leg, header, number) in packets {
            sequencer.admit(leg, header, &number.to_le_bytes(), arrival).map(&mut deliver);
            while sequencer.release(arrival).map(&mut deliver).is_some() {}
        }
        while sequencer.release(Nanos::MAX).map(&mut deliver).is_some() {}
        (delivered, sequencer.counts)
    }

    #[test]
    fn legs_more_than_a_sequence_wrap_apart_merge_with_bursts_of_loss_on_each() {
        for skew in [65_536 * 3858, 450 * MILLISECOND] {
            let leg = |leg: usize| {
                let kept = (0..300_000).filter(move |number| number / 40_000 % 3 != leg as i64 + 1);
                kept.map(move |number| (number * 3858 + leg as Nanos * skew, leg, header(number), number))
            };
            let (delivered, counts) = run(leg(0).chain(leg(1)).collect(), true);
            assert!(delivered.into_iter().eq(0..300_000));
            assert_eq!((counts.lost, counts.restarts), (0, 0));
        }
    }

    #[test]
    fn a_restart_seen_on_two_legs_is_one_restart() {
        let anew = |number: i64| Header { timestamp: header(number).timestamp ^ 0x4000_0000, ..header(number + 777) };
        let leg = |leg: usize| {
            (0..200_000).map(move |number| {
                let header = if number < 43_200 { header(number) } else { anew(number) };
                (number * 3858 + leg as Nanos * 100 * MILLISECOND, leg, header, number)
            })
        };
        let (delivered, counts) = run(leg(0).chain(leg(1)).collect(), true);
        assert!(delivered.into_iter().eq(0..200_000));
        assert_eq!((counts.lost, counts.restarts), (0, 1));
    }

    /// A packet of a 50 Mb/s transport stream, sent in this slot.
    fn compressed(slot: i64, sequence: i64, number: i64) -> (Nanos, usize, Header, i64) {
        (
            slot * 222_222,
            0,
            Header { sequence: sequence as u16, timestamp: slot as u32 * 20, ..Header::default() },
            number,
        )
    }

    #[test]
    fn a_compressed_sender_may_restart_under_the_same_ssrc_and_clock() {
        for sent in [1500, 15_000] {
            let before = (0..sent).map(|number| compressed(number, number, number));
            let after = (0..9000).map(|number| compressed(sent + 9000 + number, number, sent + number));
            let (delivered, counts) = run(before.chain(after).collect(), false);
            assert!(delivered.into_iter().eq(0..sent + 9000));
            assert_eq!((counts.lost, counts.restarts), (0, 1));
        }
    }

    #[test]
    fn a_retransmission_is_taken_until_the_end_of_the_hold() {
        let mut packets: Vec<_> = (0..9000).map(|number| compressed(number, number, number)).collect();
        let (arrival, leg, header, _) = &mut packets[100];
        (*arrival, *leg, header.ssrc) = (*arrival + 900 * MILLISECOND, 1, 1);
        let (delivered, counts) = run(packets, false);
        assert!(delivered.into_iter().eq(0..9000));
        assert_eq!((counts.lost, counts.restarts, counts.retransmitted), (0, 0, 1));
    }
}
