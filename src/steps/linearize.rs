//! The Linearizing Operation (TR-11 7.6), in which every element leaves at T_drain = LAT + Max_T99 + margin, and
//! Temporal Conformance, which conceals in the same way but holds nothing back.

use super::conceal::{Concealer, LatePolicy};
use super::ports::{Inputs, Sink};
use crate::element::{Element, Latency};
use crate::error::{Result, unsupported};
use crate::essence::{Format, Kind};
use crate::time::{Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};

/// A longer gap between elements is a discontinuity, not something to fill.
pub const LONGEST_FILLED: Nanos = 10 * SECOND;

#[derive(Default)]
pub struct Linearizer {
    margin: Nanos,
    /// The T99 to conform to, in place of linearizing.
    envelope: Option<Nanos>,
    policy: LatePolicy,
    concealer: Concealer,
    last: Option<Element>,
    /// `last` is a stand-in that was made while a live input was silent.
    is_coasting: bool,
    max_t99: Nanos,
    last_ready: Nanos,
    elements: u64,
    late: u64,
    missing: u64,
    incomplete: u64,
    stale: u64,
    worst_lateness: Nanos,
    t99_changes: u64,
}

impl Linearizer {
    pub fn new(margin: Nanos, policy: LatePolicy) -> Linearizer {
        Linearizer { margin, policy, ..Linearizer::default() }
    }

    pub fn conforming(t99: Nanos) -> Linearizer {
        Linearizer { envelope: Some(t99), last_ready: Nanos::MIN, ..Linearizer::default() }
    }

    /// From LAT to the moment at which an element is given up.
    fn wait(&self) -> Nanos {
        self.envelope.unwrap_or(self.max_t99 + self.margin)
    }

    /// Takes all of the first input. A live one that stalls is concealed slot by slot, as each comes due.
    pub fn run(&mut self, inputs: &mut dyn Inputs, sink: &mut Sink) -> Result<()> {
        loop {
            let next_slot =
                self.last.as_ref().map(|last| (last.lat + last.cadence().period(), last.cadence().period()));
            match (inputs.next(0, next_slot.map(|(lat, _)| lat + self.wait())), next_slot) {
                (Some(element), _) => self.push(element, sink)?,
                (None, Some((_, period))) if !inputs.has_ended(0) => {
                    self.is_coasting = true;
                    self.fill((period, period), sink)?
                }
                (None, _) => return Ok(()),
            }
        }
    }

    fn fill(&mut self, step: (Nanos, Nanos), sink: &mut Sink) -> Result<()> {
        let Some(last) = &self.last else { return Ok(()) };
        let next = self.concealer.successor(last, step)?;
        self.missing += 1;
        self.last = Some(next.clone());
        self.drain(next, true, sink)
    }

    pub fn push(&mut self, mut element: Element, sink: &mut Sink) -> Result<()> {
        if let Some((last_lat, last_cadence)) =
            self.last.as_ref().map(|last| (last.lat, last.cadence())).filter(|_| !element.discontinuity || element.live)
        {
            let (gap, cadence) = (element.lat - last_lat, element.cadence());
            let slots = cadence.nearest_index(gap);
            if slots <= 0 && gap > -LONGEST_FILLED {
                self.stale += !self.is_coasting as u64;
                return Ok(());
            }
            // A live output keeps its cadence through a flagged gap too.
            let is_break = !(0..LONGEST_FILLED).contains(&gap) || cadence != last_cadence;
            element.discontinuity |= is_break;
            for slot in 1..if is_break { 0 } else { slots } {
                self.fill(
                    (cadence.time_of(slot) - cadence.time_of(slot - 1), gap * slot / slots - gap * (slot - 1) / slots),
                    sink,
                )?;
            }
        }
        if self.envelope.is_some_and(|t99| t99 < element.accumulated.tmin) {
            return Err(unsupported!(
                "--t99 is less than the flow's Tmin of {}, so nothing could be on time",
                format_duration(element.accumulated.tmin)
            ));
        }
        // T99 that falls would make two elements leave at once, so only a discontinuity lowers it.
        let t99 = element.accumulated.t99.max(if element.discontinuity { 0 } else { self.max_t99 });
        self.t99_changes +=
            (self.last.is_some() && !element.discontinuity && t99 != self.max_t99 && self.envelope.is_none()) as u64;
        (self.max_t99, self.is_coasting) = (t99, false);
        let lateness = element.ready - (element.lat + self.wait());
        if lateness > 0 {
            self.late += 1;
            self.worst_lateness = self.worst_lateness.max(lateness);
        } else {
            self.concealer.remember(&element);
        }
        self.last = Some(element.clone());
        self.drain(element, lateness > 0, sink)
    }

    fn drain(&mut self, mut element: Element, is_late: bool, sink: &mut Sink) -> Result<()> {
        if is_late && self.policy == LatePolicy::Drop {
            return Ok(());
        }
        if is_late {
            self.concealer.replace(&mut element, self.policy);
        }
        if element.live && element.stripe.count == 1 && self.envelope.is_none() && self.policy != LatePolicy::Drop {
            self.incomplete += (self.concealer.complete(&mut element, self.policy)? && !is_late) as u64;
        }
        let (wait, due) = (self.wait(), element.lat + self.wait());
        if self.envelope.is_some() {
            self.last_ready = if is_late { due } else { element.ready.max(self.last_ready).min(due) };
            (element.own, element.accumulated.t99, element.ready) = (Latency::default(), wait, self.last_ready);
        } else {
            // However early or late an element came, it leaves at one latency.
            element.own = Latency { tmin: self.margin, t99: (wait - element.accumulated.tmin).max(self.margin) };
            (element.accumulated, element.ready) = (Latency { tmin: wait, t99: wait }, due);
        }
        self.elements += 1;
        sink(element)
    }

    pub fn report(&self, notes: &mut Notes) {
        let video =
            self.last.iter().flat_map(|last| &last.essences).find(|essence| essence.format.kind() == Kind::Video);
        let done = match self.policy {
            _ if video.is_some_and(|video| matches!(video.format, Format::Coded(_))) => {
                "left out, as compressed pictures can't be replaced"
            }
            LatePolicy::Repeat => "replaced by the picture before",
            LatePolicy::Black => "replaced by black",
            LatePolicy::Drop => "dropped",
        };
        if self.late > 0 {
            let (late, worst) = (count(self.late, "element"), format_duration(self.worst_lateness));
            let (flag, value) = self.envelope.map_or(("--margin", self.margin), |t99| ("--t99", t99));
            let enough = format_duration(crate::time::round_up(value + self.worst_lateness, 1_000_000));
            notes.warn(format!("{late} late by up to {worst}, and {done}; {flag} {enough} would have waited"));
        }
        if self.missing > 0 {
            notes.warn(format!("{} missing, and {done}", count(self.missing, "element")));
        }
        if self.incomplete > 0 {
            notes.warn(format!("{} lacked an essence, which was concealed", count(self.incomplete, "element")));
        }
        if self.stale > 0 {
            notes.warn(format!("{} came after a later one had left", count(self.stale, "element")));
        }
        if self.t99_changes > 0 {
            notes.warn(format!(
                "T99 rose {} in mid-flow, and the output paused by the difference",
                count(self.t99_changes, "time")
            ));
        }
        if self.elements > 0 && self.envelope.is_none() {
            let (t99, margin) = (format_duration(self.max_t99), format_duration(self.margin));
            notes.info(format!(
                "{}, {} late; drained at LAT + T99 {t99} + margin {margin}",
                count(self.elements, "element"),
                self.late
            ));
        }
    }
}
