//! Puts the packets of one stream in order, from one path or several (SMPTE ST 2022-7).
//!
//! Each packet is first given its place in the stream. Sixteen bits of sequence number wrap in 250 ms at 1080p60, less
//! than legs may differ, so the timestamp says which lap a packet is on. A packet that is next in line is passed on and
//! never copied. Others are held until those before them have come, or are given up.

use super::packet_rate::{Numbered, PacketRate, Verdict};
use super::{Header, Received, SEQUENCE_LAP, steps_between, ticks_between};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::user_notes::{Notes, count};
use std::collections::BTreeMap;

/// ST 2022-7 class C allows legs 450 ms apart; the rest is room for jitter.
pub const MAX_SKEW: Nanos = 550 * MILLISECOND;
/// RIST's default buffer is one second.
pub const RETRANSMISSION_HOLD: Nanos = 1500 * MILLISECOND;

/// What a held packet costs beside its payload.
const HELD_OVERHEAD: usize = 96;
/// In a compressed stream, a packet within this many numbers and this much media time of the highest belongs to it.
const NEAR_STEPS: i64 = 2000;
const NEAR_TIME: Nanos = 60 * SECOND;
/// A packet within this many numbers of the last on its leg is on the same lap.
const SAME_LAP_STEPS: i64 = 1000;

#[derive(Clone, Copy)]
pub struct Settings {
    pub clock: Rate,
    /// Zero if it has not been measured: the sequencer then learns it as packets come.
    pub packets_a_tick: f64,
    /// The longest time that the packets of one timestamp take.
    pub spread: Nanos,
    /// Timestamps never fall as sequence numbers rise, as they do with B-frames.
    pub monotonic: bool,
    /// How late a packet may be and still belong to the stream.
    pub hold: Nanos,
    /// The part of `hold` that a missing packet is waited for.
    pub patience: Nanos,
    /// How many bytes may wait for it.
    pub hold_bytes: usize,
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

struct Held {
    packet: Numbered,
    restart: bool,
    payload: Vec<u8>,
}

/// The first packet of a sender that started anew, and the leg that brought it.
#[derive(Clone, Copy)]
struct Restart {
    leg: usize,
    first: Numbered,
}

pub struct Sequencer {
    pub settings: Settings,
    pub counts: Counts,
    /// The place of the packet that is next in line.
    next: i64,
    /// The packet furthest on, and the leg that brought it.
    highest: Numbered,
    highest_leg: usize,
    /// The last packet on each leg.
    legs: Vec<Option<Numbered>>,
    restart: Option<Restart>,
    rate: PacketRate,
    /// Where `packets_a_tick` is learnt: the packet that it is counted from.
    counting_from: Option<Numbered>,
    /// Set until the first packet, where `first` has gone by already.
    joins_midway: bool,
    /// How far the slowest leg has been seen to lag, for a flow that started before that could be measured.
    seen_skew: Nanos,
    held: BTreeMap<i64, Held>,
    held_bytes: usize,
    /// The payload of the packet that was released last, and buffers to use again.
    released: Vec<u8>,
    spare: Vec<Vec<u8>>,
}

impl Sequencer {
    /// `first` is the earliest packet that is going to come.
    pub fn new(settings: Settings, first: Header, arrival: Nanos) -> Sequencer {
        let first = Numbered { index: 0, header: first, arrival };
        Sequencer {
            settings,
            counts: Counts::default(),
            next: 0,
            highest: first,
            highest_leg: 0,
            legs: Vec::new(),
            restart: None,
            rate: PacketRate::default(),
            counting_from: (settings.packets_a_tick == 0.0).then_some(first),
            joins_midway: false,
            seen_skew: 0,
            held: BTreeMap::new(),
            held_bytes: 0,
            released: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// Starts at whichever packet comes next, and counts none before it as lost.
    pub fn join_midway(&mut self) {
        self.joins_midway = true;
    }

    /// Gives the packet back if it is next in line; else it is held for [`Sequencer::release`], or dropped.
    #[inline(always)]
    pub fn admit<'a>(&mut self, leg: usize, header: Header, payload: &'a [u8], arrival: Nanos) -> Option<Received<'a>> {
        if self.legs.len() <= leg {
            self.legs.resize(leg + 1, None);
        }

        let located = self.locate(leg, header, arrival);
        if self.is_from_before_restart(leg, located, arrival) {
            self.counts.discarded += 1;
            return None;
        }

        let packet = Numbered { index: located.unwrap_or(self.highest.index + 1), header, arrival };
        let restart = located.is_none();
        if restart {
            self.note_restart(leg, packet);
        }
        self.note_progress(leg, packet);

        if packet.index < self.next || (self.is_holding() && self.held.contains_key(&packet.index)) {
            self.counts.discarded += 1;
            self.note_skew(leg, packet);
            return None;
        }
        if self.is_retransmission(header) {
            self.counts.retransmitted += 1;
        }

        if packet.index != self.next {
            self.hold(packet, restart, payload);
            return None;
        }
        self.next += 1;
        Some(Received { header, payload, arrival, after_loss: false, restart })
    }

    /// The packet's place in the stream, or `None` if it can only be from a sender that started anew.
    #[inline(always)]
    fn locate(&self, leg: usize, header: Header, arrival: Nanos) -> Option<i64> {
        let last_on_leg = self.legs[leg];
        let followed = last_on_leg
            .filter(|last| header.sequence == last.header.sequence.wrapping_add(1) && header.ssrc == last.header.ssrc);
        match followed {
            Some(last) if last.header.timestamp == header.timestamp => Some(last.index + 1),
            Some(last) if self.rate.rules_out_a_lap(&last, arrival) => Some(last.index + 1),
            Some(last) => match self.rate.judge(&last, header, arrival) {
                Verdict::At(index) => Some(index),
                Verdict::Restart | Verdict::Unknown => Some(last.index + 1),
            },
            None => self.locate_after_jump(last_on_leg, header, arrival),
        }
    }

    fn locate_after_jump(&self, last_on_leg: Option<Numbered>, header: Header, arrival: Nanos) -> Option<i64> {
        let Settings { clock, spread, monotonic, hold, .. } = self.settings;
        let highest = self.highest;
        let steps = steps_between(highest.header.sequence, header.sequence);
        let ticks = ticks_between(highest.header.timestamp, header.timestamp);
        let media_time = clock.time_of(ticks);
        let elapsed = arrival - highest.arrival;

        let has_new_ssrc =
            last_on_leg.is_some_and(|last| header.ssrc != last.header.ssrc && header.ssrc != highest.header.ssrc);
        if has_new_ssrc || elapsed < -SECOND {
            return None;
        }

        // A retransmission may be later than any leg.
        let is_on_time = (-MAX_SKEW - spread..=hold.max(MAX_SKEW) + spread).contains(&(elapsed - media_time));
        // Compressed streams come in bursts, out of order and sent again, so there the numbers alone decide.
        let is_near = !monotonic && steps.abs() < NEAR_STEPS && media_time.abs() < NEAR_TIME && elapsed < 2 * hold;
        if !is_on_time && !is_near && !self.is_in_step(steps, ticks) {
            return None;
        }

        if monotonic {
            match self.rate.judge(&highest, header, arrival) {
                Verdict::At(index) => return Some(index),
                Verdict::Restart => return None,
                Verdict::Unknown => {}
            }
        }
        let index = if is_near { highest.index + steps } else { self.index_on_likely_lap(last_on_leg, header) };

        // A sender that restarts may keep its SSRC and its clock, but reordered pictures explain only so much.
        let most_reordering = if is_near { MAX_SKEW } else { spread };
        let must_follow_time = monotonic || media_time.abs() > most_reordering;
        let runs_against_time = ticks != 0 && (index - highest.index).signum() != ticks.signum();
        if must_follow_time && runs_against_time { None } else { Some(index) }
    }

    /// A long loss in a capture that was sent faster than real time: the numbers agree though the times don't.
    fn is_in_step(&self, steps: i64, ticks: i64) -> bool {
        let expected = ticks as f64 * self.settings.packets_a_tick;
        steps > 0 && (steps as f64 - expected).abs() < steps as f64 / 20.0
    }

    /// On the lap of its leg's last packet if that is close by, else on the lap that its timestamp points to.
    fn index_on_likely_lap(&self, last_on_leg: Option<Numbered>, header: Header) -> i64 {
        let Settings { clock, spread, packets_a_tick, .. } = self.settings;
        if let Some(last) = last_on_leg {
            let steps = steps_between(last.header.sequence, header.sequence);
            let media_time = clock.time_of(ticks_between(last.header.timestamp, header.timestamp));
            if steps.abs() < SAME_LAP_STEPS && media_time.abs() <= 2 * spread {
                return last.index + steps;
            }
        }

        let steps = steps_between(self.highest.header.sequence, header.sequence);
        let ticks = ticks_between(self.highest.header.timestamp, header.timestamp);
        let expected = (ticks as f64 * packets_a_tick) as i64;
        let laps = (expected - steps + SEQUENCE_LAP / 2).div_euclid(SEQUENCE_LAP);
        self.highest.index + steps + laps * SEQUENCE_LAP
    }

    /// A slower leg goes on delivering the old sender's packets for a while.
    #[inline(always)]
    fn is_from_before_restart(&self, leg: usize, located: Option<i64>, arrival: Nanos) -> bool {
        self.restart.is_some_and(|restart| {
            leg != restart.leg
                && (0..MAX_SKEW).contains(&(arrival - restart.first.arrival))
                && located.is_none_or(|index| index < restart.first.index)
        })
    }

    fn note_restart(&mut self, leg: usize, first: Numbered) {
        self.counts.restarts += 1;
        self.legs.fill(None);
        self.restart = Some(Restart { leg, first });
        self.rate = PacketRate::default();
        if self.counting_from.is_some() {
            self.counting_from = Some(first);
        }
    }

    #[inline(always)]
    fn note_progress(&mut self, leg: usize, packet: Numbered) {
        self.legs[leg] = Some(packet);
        if std::mem::take(&mut self.joins_midway) {
            self.next = packet.index;
        }
        if packet.index < self.highest.index {
            return;
        }

        if packet.index == self.highest.index + 1 && packet.header.timestamp != self.highest.header.timestamp {
            self.rate.add_first_of_timestamp(packet);
            self.learn_packets_a_tick(packet);
        }
        if packet.index > self.highest.index {
            self.highest_leg = leg;
        }
        self.highest = packet;
    }

    /// Takes the mean over the first second. Until then an estimate is better than none.
    fn learn_packets_a_tick(&mut self, packet: Numbered) {
        let Some(from) = self.counting_from else { return };
        let ticks = ticks_between(from.header.timestamp, packet.header.timestamp);
        if ticks > 0 {
            self.settings.packets_a_tick = (packet.index - from.index) as f64 / ticks as f64;
        }
        if self.settings.clock.time_of(ticks) >= SECOND {
            self.counting_from = None;
        }
    }

    /// Measures how far the copy of a packet lags behind the quickest leg, by the packets between them.
    #[inline]
    fn note_skew(&mut self, leg: usize, copy: Numbered) {
        let Some(from) = self.counting_from else { return };
        let is_other_leg = leg != self.highest_leg && copy.header.ssrc == self.highest.header.ssrc;
        if is_other_leg && copy.index >= from.index && self.highest.index > from.index {
            let time_a_packet = (self.highest.arrival - from.arrival) / (self.highest.index - from.index);
            let lag = time_a_packet.saturating_mul(self.highest.index - copy.index);
            self.seen_skew = self.seen_skew.max(lag.min(MAX_SKEW));
        }
    }

    #[inline]
    fn is_retransmission(&self, header: Header) -> bool {
        header.ssrc % 2 == 1 && self.legs.iter().flatten().any(|last| last.header.ssrc == header.ssrc - 1)
    }

    fn hold(&mut self, packet: Numbered, restart: bool, payload: &[u8]) {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(payload);
        self.held_bytes += payload.len() + HELD_OVERHEAD;
        self.held.insert(packet.index, Held { packet, restart, payload: copy });
    }

    pub fn last_on(&self, leg: usize) -> Option<Header> {
        self.legs.get(leg)?.map(|last| last.header)
    }

    #[inline]
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// The next held packet, if its turn has come or those before it are given up as of `now`.
    #[inline]
    pub fn release(&mut self, now: Nanos) -> Option<Received<'_>> {
        let entry = self.held.first_entry()?;
        let missing = entry.key() - self.next;
        let patience = (self.settings.patience + self.seen_skew).min(self.settings.hold.max(self.settings.patience));
        let may_still_come = now.saturating_sub(entry.get().packet.arrival) <= patience;
        if missing > 0 && may_still_come && self.held_bytes <= self.settings.hold_bytes {
            return None;
        }

        let Held { packet, restart, payload } = entry.remove();
        self.counts.lost += missing as u64;
        self.next = packet.index + 1;
        self.held_bytes -= payload.len() + HELD_OVERHEAD;
        self.spare.push(std::mem::replace(&mut self.released, payload));

        let Numbered { header, arrival, .. } = packet;
        Some(Received { header, payload: &self.released, arrival, after_loss: missing > 0, restart })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A packet as it reaches the receiver. Its payload is its `number` in the stream.
    #[derive(Clone, Copy)]
    struct Sent {
        arrival: Nanos,
        leg: usize,
        header: Header,
        number: i64,
    }

    /// A packet of 1080p60: 4320 a frame, so the sequence number wraps every 253 ms.
    fn video(number: i64) -> Sent {
        let timestamp = (u32::MAX - 9000).wrapping_add((number / 4320 * 1500) as u32);
        let header = Header { sequence: (number + 65_000) as u16, timestamp, ..Header::default() };
        Sent { arrival: number * 3858, leg: 0, header, number }
    }

    /// A packet of a 50 Mb/s transport stream, sent in this slot.
    fn compressed(slot: i64, sequence: i64, number: i64) -> Sent {
        let header = Header { sequence: sequence as u16, timestamp: slot as u32 * 20, ..Header::default() };
        Sent { arrival: slot * 222_222, leg: 0, header, number }
    }

    fn on_second_leg(packet: Sent, skew: Nanos) -> Sent {
        Sent { arrival: packet.arrival + skew, leg: 1, ..packet }
    }

    const VIDEO: Settings = Settings {
        clock: Rate::KHZ_90,
        packets_a_tick: 2.88,
        spread: 17 * MILLISECOND,
        monotonic: true,
        hold: SECOND,
        patience: SECOND,
        hold_bytes: 1 << 30,
    };
    const COMPRESSED: Settings = Settings { packets_a_tick: 0.05, monotonic: false, ..VIDEO };

    /// The numbers of the packets that come out, in their order.
    fn run(packets: impl Iterator<Item = Sent>, settings: Settings) -> (Vec<i64>, Counts) {
        let mut packets: Vec<Sent> = packets.collect();
        packets.sort_by_key(|packet| packet.arrival);
        let mut sequencer = Sequencer::new(settings, packets[0].header, 0);
        let number_of = |packet: Received| i64::from_le_bytes(packet.payload.try_into().unwrap());

        let mut delivered = Vec::new();
        for Sent { arrival, leg, header, number } in packets {
            delivered.extend(sequencer.admit(leg, header, &number.to_le_bytes(), arrival).map(number_of));
            delivered.extend(std::iter::from_fn(|| sequencer.release(arrival).map(number_of)));
        }
        delivered.extend(std::iter::from_fn(|| sequencer.release(Nanos::MAX).map(number_of)));
        (delivered, sequencer.counts)
    }

    #[test]
    fn legs_more_than_a_sequence_wrap_apart_merge_with_bursts_of_loss_on_each() {
        for skew in [65_536 * 3858, 450 * MILLISECOND] {
            let without_burst = |burst: i64| (0..300_000).filter(move |number| number / 40_000 % 3 != burst).map(video);
            let second_leg = without_burst(2).map(|packet| on_second_leg(packet, skew));

            let (delivered, counts) = run(without_burst(1).chain(second_leg), VIDEO);
            assert!(delivered.into_iter().eq(0..300_000));
            assert_eq!((counts.lost, counts.restarts), (0, 0));
        }
    }

    #[test]
    fn a_restart_seen_on_two_legs_is_one_restart() {
        let first_leg = (0..200_000).map(video).map(|mut packet| {
            if packet.number >= 43_200 {
                packet.header.timestamp ^= 0x4000_0000;
                packet.header.sequence = packet.header.sequence.wrapping_add(777);
            }
            packet
        });
        let second_leg = first_leg.clone().map(|packet| on_second_leg(packet, 100 * MILLISECOND));

        let (delivered, counts) = run(first_leg.chain(second_leg), VIDEO);
        assert!(delivered.into_iter().eq(0..200_000));
        assert_eq!((counts.lost, counts.restarts), (0, 1));
    }

    #[test]
    fn new_numbers_on_a_clock_that_runs_on_are_a_restart_and_no_loss() {
        let after_silence = (108_000..130_000).map(video).map(|mut packet| {
            packet.header.sequence = packet.header.sequence.wrapping_add(20_000);
            packet
        });

        let (delivered, counts) = run((0..43_200).map(video).chain(after_silence), VIDEO);
        assert_eq!(delivered.len(), 43_200 + 22_000);
        assert_eq!((counts.lost, counts.restarts), (0, 1));
    }

    #[test]
    fn an_outage_of_exactly_one_lap_is_counted() {
        let (_, counts) = run((0..40_000).chain(105_536..110_000).map(video), VIDEO);
        assert_eq!((counts.lost, counts.restarts), (65_536, 0));
    }

    #[test]
    fn a_compressed_sender_may_restart_under_the_same_ssrc_and_clock() {
        for sent in [1500, 15_000] {
            let before = (0..sent).map(|number| compressed(number, number, number));
            let after = (0..9000).map(|number| compressed(sent + 9000 + number, number, sent + number));

            let (delivered, counts) = run(before.chain(after), COMPRESSED);
            assert!(delivered.into_iter().eq(0..sent + 9000));
            assert_eq!((counts.lost, counts.restarts), (0, 1));
        }
    }

    #[test]
    fn a_retransmission_is_taken_until_the_end_of_the_hold() {
        let mut packets: Vec<Sent> = (0..9000).map(|number| compressed(number, number, number)).collect();
        packets[100] = on_second_leg(packets[100], 900 * MILLISECOND);
        packets[100].header.ssrc = 1;

        let (delivered, counts) = run(packets.into_iter(), COMPRESSED);
        assert!(delivered.into_iter().eq(0..9000));
        assert_eq!((counts.lost, counts.restarts, counts.retransmitted), (0, 0, 1));
    }

    #[test]
    fn a_flow_that_started_unmeasured_learns_to_wait_for_its_slower_leg() {
        let all = (0..9000).map(|number| compressed(number, number, number));
        let first_leg = all.clone().filter(|packet| packet.number != 6000);
        let second_leg = all.map(|packet| on_second_leg(packet, 100 * MILLISECOND));
        let unmeasured = Settings { packets_a_tick: 0.0, patience: 8 * MILLISECOND, ..COMPRESSED };

        let (delivered, counts) = run(first_leg.chain(second_leg), unmeasured);
        assert!(delivered.into_iter().eq(0..9000));
        assert_eq!(counts.lost, 0);
    }
}
