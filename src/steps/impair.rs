//! Seeded faults, on elements and on captured packets. The same seed gives the same faults in every release.

use super::ports::Sink;
use crate::element::{Element, Latency};
use crate::error::{Result, unsupported};
use crate::time::{Nanos, parse_decimal};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const BILLION: u64 = 1_000_000_000;
/// Packets that may wait out a delay: a second of UHD.
const MOST_DELAYED_BYTES: usize = 1536 << 20;

/// In parts per billion.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Chance(u64);

impl std::str::FromStr for Chance {
    type Err = String;

    fn from_str(text: &str) -> Result<Chance, String> {
        let parts = text.strip_suffix('%').and_then(|percent| parse_decimal(percent.trim(), BILLION as i64 / 100));
        parts
            .and_then(|parts| u64::try_from(parts).ok())
            .filter(|&parts| parts <= BILLION)
            .map(Chance)
            .ok_or_else(|| format!("'{text}' is not a share from 0% to 100%"))
    }
}

#[derive(Clone)]
pub struct Faults {
    pub seed: u64,
    pub delay: RangeInclusive<Nanos>,
    /// A share of elements or packets, and their delay.
    pub tail: Option<(Chance, Nanos)>,
    pub drop: Chance,
    /// How many in a row each drop takes.
    pub burst: u64,
    pub duplicate: Chance,
    pub reorder: Chance,
    /// How fast the sender's clock runs, in parts per billion.
    pub drift: i64,
    /// From which element on COT moves, and by how much.
    pub jumps: Vec<(u64, Nanos)>,
    pub flag_jumps: bool,
    pub tmin: Option<Nanos>,
    pub t99: Option<Nanos>,
}

/// Takes a line of the list of what was done.
pub type Log<'a> = dyn FnMut(Value) -> Result<()> + 'a;

/// What befalls one element or packet.
struct Fate {
    is_dropped: bool,
    is_duplicated: bool,
    is_overtaken: bool,
    delay: Nanos,
}

struct Dice {
    faults: Faults,
    state: u64,
    burst_left: u64,
    origin: Option<Nanos>,
}

impl Dice {
    fn new(faults: Faults) -> Dice {
        Dice { state: faults.seed, faults, burst_left: 0, origin: None }
    }

    /// SplitMix64, written out because a crate's generator may change between versions.
    fn below(&mut self, limit: u64) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        (((mixed ^ mixed >> 31) as u128 * limit as u128) >> 64) as u64
    }

    /// Every die is thrown every time, so that adding one fault doesn't move the others.
    fn throw(&mut self) -> Fate {
        let Faults { drop, duplicate, reorder, tail, .. } = self.faults;
        let [drops, is_duplicated, is_overtaken, is_tail] =
            [drop, duplicate, reorder, tail.unwrap_or_default().0].map(|chance| self.below(BILLION) < chance.0);
        let (least, most) = self.faults.delay.clone().into_inner();
        let delay = least + self.below((most - least + 1) as u64) as Nanos;
        self.burst_left =
            if drops && self.burst_left <= 1 { self.faults.burst } else { self.burst_left.saturating_sub(1) };
        Fate {
            is_dropped: self.burst_left > 0,
            is_duplicated,
            is_overtaken,
            delay: tail.filter(|_| is_tail).map_or(delay, |(_, delay)| delay),
        }
    }

    /// How much later than `time` something comes from a sender that drifts.
    fn drift_at(&mut self, time: Nanos) -> Nanos {
        let elapsed = (time - *self.origin.get_or_insert(time)) as i128;
        (elapsed * BILLION as i128 / (BILLION as i128 + self.faults.drift as i128) - elapsed) as Nanos
    }
}

pub struct ElementImpairer {
    dice: Dice,
    index: u64,
    cot_shift: Nanos,
    last_ready: Nanos,
    overtaken: Option<Element>,
    owes_flag: bool,
}

impl ElementImpairer {
    pub fn new(faults: Faults) -> ElementImpairer {
        ElementImpairer {
            dice: Dice::new(faults),
            index: 0,
            cot_shift: 0,
            last_ready: Nanos::MIN,
            overtaken: None,
            owes_flag: false,
        }
    }

    /// The truth about the delays, unless a flag says otherwise. T99 may leave out a tail of up to 0.1%.
    fn advertised(&self, element: &Element) -> Latency {
        let Faults { delay, tail, reorder, tmin, t99, .. } = &self.dice.faults;
        let longest =
            tail.filter(|(chance, _)| chance.0 > BILLION / 1000).map_or(0, |(_, delay)| delay).max(*delay.end());
        let overtaking = if reorder.0 > 0 { element.cadence().period() * 1001 / 1000 } else { 0 };
        let t99 = t99.unwrap_or((longest + overtaking).max(tmin.unwrap_or(0)));
        Latency { tmin: tmin.unwrap_or(tail.map_or(Nanos::MAX, |(_, delay)| delay).min(*delay.start()).min(t99)), t99 }
    }

    pub fn push(&mut self, mut element: Element, sink: &mut Sink, log: &mut Log) -> Result<()> {
        let (fate, index) = (self.dice.throw(), self.index);
        self.index += 1;
        for &(_, by) in self.dice.faults.jumps.iter().filter(|(at, _)| *at == index) {
            (self.cot_shift, self.owes_flag) = (self.cot_shift + by, self.owes_flag || self.dice.faults.flag_jumps);
            log(json!({"element": index, "fault": "jump", "ns": by}))?;
        }
        self.owes_flag |= element.discontinuity;
        if element.discontinuity {
            self.finish(sink)?;
            self.last_ready = Nanos::MIN;
        }
        let drift = self.dice.drift_at(element.lat);
        if fate.is_dropped {
            return log(json!({"element": index, "fault": "drop"}));
        }
        element.discontinuity = std::mem::take(&mut self.owes_flag);
        let ready = element.ready + drift + fate.delay;
        (element.cot, element.lat) = (element.cot + self.cot_shift, element.lat + drift);
        element.advertise(self.advertised(&element));
        // Only the very next element may overtake, or the advertised T99 would not hold.
        if self.overtaken.as_ref().is_some_and(|held| element.lat - held.lat > element.cadence().period() * 3 / 2) {
            self.finish(sink)?;
        }
        // A pipe keeps its order, so a slow element holds up those behind it.
        self.last_ready = self.last_ready.max(ready);
        element.ready = self.last_ready;
        if fate.delay > 0 {
            log(
                json!({"element": index, "fault": "delay", "ns": fate.delay, "late": element.ready > element.deadline()}),
            )?;
        }
        if fate.is_overtaken && self.overtaken.is_none() && !element.discontinuity {
            self.overtaken = Some(element);
            return log(json!({"element": index, "fault": "reorder"}));
        }
        if fate.is_duplicated {
            log(json!({"element": index, "fault": "duplicate"}))?;
            sink(element.clone())?;
            element.discontinuity = false;
        }
        sink(element)?;
        self.finish(sink)
    }

    pub fn finish(&mut self, sink: &mut Sink) -> Result<()> {
        self.overtaken.take().map_or(Ok(()), |element| sink(Element { ready: self.last_ready, ..element }))
    }
}

/// A captured frame, and its length on the wire.
pub type Captured = (Vec<u8>, u32);

pub struct PacketImpairer {
    dice: Dice,
    /// By time, then by the order of arrival.
    delayed: BTreeMap<(Nanos, u64), Captured>,
    delayed_bytes: usize,
    queued: u64,
    /// By stream: the time of its last packet, and a packet that waits to be overtaken.
    streams: std::collections::HashMap<std::net::SocketAddr, (Nanos, Option<Captured>)>,
}

impl PacketImpairer {
    pub fn new(faults: Faults) -> PacketImpairer {
        PacketImpairer {
            dice: Dice::new(faults),
            delayed: BTreeMap::new(),
            delayed_bytes: 0,
            queued: 0,
            streams: Default::default(),
        }
    }

    pub fn pass(&mut self, time: Nanos, frame: Captured) {
        self.queued += 1;
        self.delayed_bytes += frame.0.len() + 64;
        self.delayed.insert((time, self.queued), frame);
    }

    /// Takes packet `number` of the stream to `destination`, which is to come `skew` later as well.
    pub fn impair(
        &mut self,
        number: u64,
        time: Nanos,
        destination: std::net::SocketAddr,
        skew: Nanos,
        frame: Captured,
        log: &mut Log,
    ) -> Result<()> {
        let mut note = |fault: &str| log(json!({"packet": number, "dst": destination.to_string(), "fault": fault}));
        let (fate, drift) = (self.dice.throw(), self.dice.drift_at(time));
        if fate.is_dropped {
            return note("drop");
        }
        // Jitter queues a stream's packets behind each other; only --reorder changes their order.
        let (last_time, overtaken) = self.streams.entry(destination).or_insert((Nanos::MIN, None));
        *last_time = (time + drift + skew + fate.delay).max(*last_time);
        if fate.is_overtaken && overtaken.is_none() {
            *overtaken = Some(frame);
            return note("reorder");
        }
        let (time, overtaken, copy) = (*last_time, overtaken.take(), fate.is_duplicated.then(|| frame.clone()));
        [Some(frame), copy, overtaken].into_iter().flatten().for_each(|frame| self.pass(time, frame));
        if fate.is_duplicated { note("duplicate") } else { Ok(()) }
    }

    /// Gives out the packets that no later one can come before; all of them if `now` is `None`.
    pub fn release(&mut self, now: Option<Nanos>, write: &mut dyn FnMut(Nanos, Captured) -> Result<()>) -> Result<()> {
        if now.is_none() {
            let mut left: Vec<_> = self.streams.drain().filter_map(|(_, (time, frame))| Some((time, frame?))).collect();
            left.sort();
            left.into_iter().for_each(|(time, frame)| self.pass(time, frame));
        }
        let limit = now.map_or(Nanos::MAX, |now| now + self.dice.origin.map_or(0, |_| self.dice.drift_at(now).min(0)));
        while let Some(entry) = self.delayed.first_entry().filter(|entry| entry.key().0 <= limit) {
            let ((time, _), frame) = entry.remove_entry();
            self.delayed_bytes -= frame.0.len() + 64;
            write(time, frame)?;
        }
        if self.delayed_bytes > MOST_DELAYED_BYTES {
            Err(unsupported!("more than 1.5 GiB of packets would wait out that delay"))
        } else {
            Ok(())
        }
    }
}
