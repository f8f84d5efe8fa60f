//! Essence that waits to be cut into grains.

use crate::essence::{Essence, Payload, Unit, audio};
use crate::time::{Nanos, Rate, SECOND};
use std::collections::VecDeque;
use std::ops::Range;

/// What is known of a piece of essence, or of all that went into a grain.
#[derive(Clone, Copy)]
pub struct Provenance {
    pub arrival: Nanos,
    pub concealed: bool,
    pub jump: Option<Nanos>,
    /// What timecode in compressed video makes the time of day at the grain's start.
    pub time_of_day: Option<Nanos>,
}

impl Provenance {
    pub const NONE: Provenance = Provenance { arrival: Nanos::MIN, concealed: false, jump: None, time_of_day: None };

    fn merge(&mut self, other: Provenance) {
        self.arrival = self.arrival.max(other.arrival);
        self.concealed |= other.concealed;
        self.jump = other.jump.or(self.jump);
    }
}

/// The span of flow time that an element takes.
pub struct Grain {
    pub span: Range<Nanos>,
    /// No more essence is going to come.
    pub is_draining: bool,
}

pub trait Queue {
    /// The time by which the first piece's grain is chosen.
    fn first_time(&self) -> Option<Nanos>;

    fn bytes(&self) -> usize;

    /// Throws away the pictures and samples of grains that have gone.
    fn discard_before(&mut self, _time: Nanos) {}

    /// Moves the grain's share into `essence`, which comes empty.
    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance;
}

pub struct Pictures {
    period: Nanos,
    /// A picture this little before a grain's start belongs to that grain.
    pub lead: Nanos,
    queue: VecDeque<(Nanos, Provenance, Payload)>,
    last: Option<(Nanos, Payload)>,
    /// Added to every time, after pictures came too late for their grains.
    delay: Nanos,
    pub repeated: u64,
    pub skipped: u64,
}

impl Pictures {
    pub fn new(period: Nanos, grain: Nanos) -> Pictures {
        Pictures {
            period,
            lead: period.min(grain) / 4,
            queue: VecDeque::new(),
            last: None,
            delay: 0,
            repeated: 0,
            skipped: 0,
        }
    }

    pub fn push(&mut self, time: Nanos, provenance: Provenance, picture: Payload) {
        self.queue.push_back((time, provenance, picture));
    }
}

impl Queue for Pictures {
    fn discard_before(&mut self, time: Nanos) {
        while self.first_time().is_some_and(|first| first < time) {
            self.queue.pop_front();
        }
    }

    fn first_time(&self) -> Option<Nanos> {
        self.queue.front().map(|(time, ..)| time + self.delay + self.lead)
    }

    fn bytes(&self) -> usize {
        self.queue.front().map_or(0, |(.., picture)| self.queue.len() * (picture.len() + 256))
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        while let Some(behind) = self.first_time().map(|time| grain.span.start - time).filter(|&behind| behind > 0) {
            if behind <= self.period || self.queue[0].1.concealed {
                self.queue.pop_front();
                self.skipped += 1;
            } else {
                self.delay += behind + self.lead;
                self.queue[0].1.jump.get_or_insert(0);
            }
        }
        if self.first_time().is_some_and(|time| time < grain.span.end)
            && let Some((time, provenance, picture)) = self.queue.pop_front()
        {
            (essence.offset, essence.payload) = (time + self.delay - grain.span.start, picture.clone());
            self.last = Some((time + self.delay, picture));
            return provenance;
        }
        let is_due = |(time, _): &&mut (Nanos, Payload)| *time + self.period + self.lead < grain.span.end;
        let Some((time, picture)) = self.last.as_mut().filter(is_due) else { return Provenance::NONE };
        *time = (*time + self.period).max(grain.span.start - self.lead);
        // With no later picture in sight the stream may just have ended, so nothing is made up.
        if !self.queue.is_empty() {
            let offset = *time - grain.span.start;
            (essence.offset, essence.payload) = (if offset.abs() < self.lead { 0 } else { offset }, picture.clone());
            self.repeated += 1;
        }
        Provenance { concealed: !self.queue.is_empty() || !grain.is_draining, ..Provenance::NONE }
    }
}

pub struct Samples {
    clock: Rate,
    channels: usize,
    /// The sample indices of each packet, whose words stand in `words`.
    runs: VecDeque<(Range<i64>, Provenance)>,
    pub words: VecDeque<u32>,
    /// The index after the last sample taken.
    cursor: Option<i64>,
    delay: i64,
    pub silenced: u64,
}

/// Rounding between clocks can put this many samples outside the first or last grain.
const STRAY_SAMPLES: i64 = 2;

impl Samples {
    pub fn new(clock: Rate, channels: usize) -> Samples {
        Samples { clock, channels, runs: VecDeque::new(), words: VecDeque::new(), cursor: None, delay: 0, silenced: 0 }
    }

    /// Notes the place of samples that were just added to `words`.
    pub fn push(&mut self, run: Range<i64>, provenance: Provenance) {
        self.runs.extend((!run.is_empty()).then_some((run, provenance)));
    }

    /// Moves the cuts, to follow a clock that drifts against the flow's.
    pub fn slip(&mut self, samples: i64) {
        self.delay += samples;
    }
}

impl Queue for Samples {
    fn discard_before(&mut self, time: Nanos) {
        let kept_from = self.clock.index_at(time) - self.delay;
        while let Some((run, _)) = self.runs.front_mut().filter(|(run, _)| run.start < kept_from) {
            let count = run.end.min(kept_from) - run.start;
            self.words.drain(..count as usize * self.channels);
            run.start += count;
            if run.is_empty() {
                self.runs.pop_front();
            }
        }
    }

    fn first_time(&self) -> Option<Nanos> {
        let stray = if self.cursor.is_none() { STRAY_SAMPLES } else { 1 };
        self.runs.front().map(|(run, _)| self.clock.time_of(run.start + self.delay + stray) - 1)
    }

    fn bytes(&self) -> usize {
        self.words.len() * 4 + self.runs.len() * 64
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let mut provenance = Provenance::NONE;
        let (Some(first), Some(last)) =
            (self.runs.front().map(|run| run.0.start), self.runs.back().map(|run| run.0.end))
        else {
            return Provenance { concealed: self.cursor.is_some() && !grain.is_draining, ..provenance };
        };
        let behind = self.clock.index_at(grain.span.start) - self.delay - first;
        if behind > self.clock.index_at(SECOND) {
            (self.delay, provenance.jump) = (self.delay + behind, Some(0));
        }
        let [from, cut] = [grain.span.start, grain.span.end].map(|time| self.clock.index_at(time) - self.delay);
        let start = match self.cursor {
            Some(cursor) => first.min(if from - cursor <= STRAY_SAMPLES { cursor } else { from }),
            None if first + STRAY_SAMPLES > cut => return provenance,
            None => first,
        };
        let end = if grain.is_draining && last <= cut + STRAY_SAMPLES { last } else { last.min(cut) };
        let (mut words, mut at) = (Vec::with_capacity((end - start).max(0) as usize * self.channels), start);
        while at < end {
            let Some((run, from_packet)) = self.runs.front_mut() else { break };
            let count = if run.start > at { run.start } else { run.end }.min(end) - at;
            if run.start > at {
                words.resize(words.len() + count as usize * self.channels, 0);
                (self.silenced, provenance.concealed) = (self.silenced + count as u64, true);
            } else {
                words.extend(self.words.drain(..count as usize * self.channels));
                provenance.merge(*from_packet);
                (run.start, from_packet.jump) = (run.start + count, None);
                if run.is_empty() {
                    self.runs.pop_front();
                }
            }
            at += count;
        }
        provenance.concealed |= end < cut && !grain.is_draining;
        self.cursor = Some(at);
        essence.offset = if words.is_empty() { 0 } else { self.clock.time_of(start + self.delay) - grain.span.start };
        essence.payload = audio::payload_of(words.len(), words.into_iter());
        provenance
    }
}

/// A field's ANC packets, or an access unit. Its unit's offset is its time on the flow.
pub struct TimedUnit {
    pub unit: Unit,
    pub bytes: Vec<u8>,
    /// Where the unit starts in `bytes`.
    pub start: usize,
    pub provenance: Provenance,
    pub after_loss: bool,
}

pub struct Units {
    lead: Nanos,
    queue: VecDeque<TimedUnit>,
    bytes: usize,
    /// Added to every time, after units came too late for their grains.
    pub delay: Nanos,
}

/// More units than this wait for the next grain, so that a header stays small.
const MAX_UNITS: usize = 64;

impl Units {
    pub fn new(lead: Nanos) -> Units {
        Units { lead, queue: VecDeque::new(), bytes: 0, delay: 0 }
    }

    pub fn push(&mut self, unit: TimedUnit) {
        self.bytes += unit.bytes.len() + 128;
        self.queue.push_back(unit);
    }

    /// Adds ANC packets to the last unit if they are of its time and field.
    pub fn push_or_extend(&mut self, unit: TimedUnit) {
        match self.queue.back_mut().filter(|last| last.unit == unit.unit && last.bytes.len() < 1 << 16) {
            Some(last) => {
                self.bytes += unit.bytes.len();
                last.bytes.extend(unit.bytes);
                last.provenance.merge(unit.provenance);
            }
            None => self.push(unit),
        }
    }
}

impl Queue for Units {
    fn first_time(&self) -> Option<Nanos> {
        self.queue.front().map(|first| first.unit.offset - first.unit.decode_lead + self.delay + self.lead)
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let (mut provenance, mut parts) = (Provenance::NONE, Vec::new());
        while let Some(time) =
            self.first_time().filter(|&time| time < grain.span.end && essence.units.len() < MAX_UNITS)
        {
            if grain.span.start - time > SECOND {
                (self.delay, provenance.jump) = (self.delay + grain.span.start - time + self.lead, Some(0));
            }
            let Some(taken) = self.queue.pop_front() else { break };
            self.bytes -= taken.bytes.len() + 128;
            let offset = taken.unit.offset + self.delay - grain.span.start;
            essence.units.push(Unit { offset, length: (taken.bytes.len() - taken.start) as u32, ..taken.unit });
            provenance.merge(taken.provenance);
            parts.push(taken);
        }
        // What was lost between two units belongs to a grain that has none, else to the later one's.
        if let Some(next) = self.queue.front_mut().filter(|next| next.after_loss && essence.units.is_empty()) {
            (provenance.concealed, next.provenance.concealed) = (true, false);
        }
        essence.payload = match <[TimedUnit; 1]>::try_from(parts) {
            Ok([only]) => Payload::adopted(only.bytes, only.start),
            Err(parts) => Payload::joined(parts.iter().map(|part| &part.bytes[part.start..])),
        };
        provenance
    }
}
