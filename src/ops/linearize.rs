//! The Linearizing Operation (TR-11 7.6): every element leaves at T_drain = LAT + Max_T99 + margin.

use super::conceal::{Concealer, LatePolicy};
use crate::element::{Element, Latency};
use crate::error::Result;
use crate::note::{Notes, count};
use crate::time::{Nanos, SECOND, format_duration};

/// A longer gap between elements is a discontinuity, not something to fill.
const LONGEST_FILLED: Nanos = 10 * SECOND;

#[derive(Default)]
pub struct Linearizer {
    margin: Nanos,
    policy: LatePolicy,
    concealer: Concealer,
    last: Option<Element>,
    max_t99: Nanos,
    elements: u64,
    late: u64,
    missing: u64,
    stale: u64,
    worst_lateness: Nanos,
    t99_changes: u64,
}

impl Linearizer {
    pub fn new(margin: Nanos, policy: LatePolicy) -> Linearizer {
        Linearizer { margin, policy, ..Linearizer::default() }
    }

    pub fn push(&mut self, mut element: Element, sink: &mut dyn FnMut(Element) -> Result<()>) -> Result<()> {
        if let Some(mut last) = self.last.take().filter(|_| !element.discontinuity) {
            let gap = element.lat - last.lat;
            let slots = element.cadence().nearest_index(gap);
            if slots <= 0 && gap > -LONGEST_FILLED {
                self.stale += 1;
                self.last = Some(last);
                return Ok(());
            }
            element.discontinuity = !(0..LONGEST_FILLED).contains(&gap) || element.cadence() != last.cadence();
            for left in (2..=slots).rev().filter(|_| !element.discontinuity) {
                let cot_step = element.cadence().time_of(slots - left + 1) - element.cadence().time_of(slots - left);
                last = self.concealer.successor(&last, (cot_step, (element.lat - last.lat) / left));
                self.missing += 1;
                self.drain(last.clone(), true, sink)?;
            }
        }
        // T99 that falls would make two elements leave at once, so only a discontinuity lowers it.
        let t99 = element.accumulated.t99.max(if element.discontinuity { 0 } else { self.max_t99 });
        self.t99_changes += (self.elements > 0 && !element.discontinuity && t99 != self.max_t99) as u64;
        self.max_t99 = t99;
        let lateness = element.ready - (element.lat + t99 + self.margin);
        if lateness > 0 {
            self.late += 1;
            self.worst_lateness = self.worst_lateness.max(lateness);
        } else {
            self.concealer.remember(&element);
        }
        self.last = Some(element.clone());
        self.drain(element, lateness > 0, sink)
    }

    fn drain(
        &mut self,
        mut element: Element,
        is_late: bool,
        sink: &mut dyn FnMut(Element) -> Result<()>,
    ) -> Result<()> {
        if is_late && self.policy == LatePolicy::Drop {
            return Ok(());
        }
        if is_late {
            self.concealer.replace(&mut element, self.policy);
        }
        // However early or late an element came, it leaves at one latency.
        let total = self.max_t99 + self.margin;
        let own = Latency { tmin: self.margin, t99: (total - element.accumulated.tmin).max(self.margin) };
        (element.own, element.accumulated) = (own, Latency { tmin: total, t99: total });
        element.ready = element.lat + total;
        self.elements += 1;
        sink(element)
    }

    pub fn report(&self, notes: &mut Notes) {
        let done = match self.policy {
            LatePolicy::Repeat => "replaced by the picture before",
            LatePolicy::Black => "replaced by black",
            LatePolicy::Drop => "dropped",
        };
        if self.late > 0 {
            let (late, worst) = (count(self.late, "element"), format_duration(self.worst_lateness));
            let margin = format_duration(crate::time::round_up(self.margin + self.worst_lateness, 1000));
            notes.warn(format!("{late} late by up to {worst}, and {done}; --margin {margin} would have waited"));
        }
        if self.missing > 0 {
            notes.warn(format!("{} missing, and {done}", count(self.missing, "element")));
        }
        if self.stale > 0 {
            notes.warn(format!("{} dropped for coming after a later one", count(self.stale, "element")));
        }
        if self.t99_changes > 0 {
            notes.warn(format!(
                "T99 rose {} in mid-flow, and the output paused by the difference",
                count(self.t99_changes, "time")
            ));
        }
        let (t99, margin) = (format_duration(self.max_t99), format_duration(self.margin));
        notes.info(format!(
            "{}, {} late; drained at LAT + T99 {t99} + margin {margin}",
            count(self.elements, "element"),
            self.late
        ));
    }
}
