//! The Linearizing Operation (TR-11 7.6), in which every element leaves at T_drain = LAT + Max_T99 + margin, and
//! Temporal Conformance, which conceals in the same way but holds nothing back.
//!
//! This is where an element is judged late or missing. `conceal` makes what stands in for it.

use super::conceal::{Concealer, LatePolicy, Step};
use super::ports::{Inputs, Sink};
use crate::element::{Element, Latency};
use crate::error::{Result, unsupported};
use crate::essence::{Format, Kind};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration, round_up};
use crate::user_notes::{Notes, count};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

/// A longer gap between elements is a discontinuity, not something to fill.
pub const LONGEST_FILLED: Nanos = 10 * SECOND;

/// What another thread may change and watch while a linearizer runs.
#[derive(Default)]
pub struct Steering {
    pub margin: AtomicI64,
    pub late: AtomicU64,
    pub missing: AtomicU64,
}

#[derive(Default)]
struct Totals {
    elements: u64,
    late: u64,
    missing: u64,
    /// Elements that lacked an essence.
    incomplete: u64,
    /// Elements that came after a later one had left.
    stale: u64,
    t99_rises: u64,
    worst_lateness: Nanos,
    /// Of the elements after the first that was on time.
    worst_lateness_in_flow: Option<Nanos>,
}

#[derive(Default)]
pub struct Linearizer {
    steering: Arc<Steering>,
    /// The steered margin, as it was when the present element came.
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
    totals: Totals,
}

impl Linearizer {
    pub fn new(margin: Nanos, policy: LatePolicy) -> Linearizer {
        let steering = Steering { margin: margin.into(), ..Steering::default() };
        Linearizer::steered(Arc::new(steering), policy)
    }

    pub fn steered(steering: Arc<Steering>, policy: LatePolicy) -> Linearizer {
        Linearizer { margin: steering.margin.load(Relaxed), steering, policy, ..Linearizer::default() }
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
            self.margin = self.steering.margin.load(Relaxed);
            let period = self.last.as_ref().map(|last| last.cadence().period());
            let deadline = self.last.as_ref().map(|last| last.lat + last.cadence().period() + self.wait());

            match (inputs.next(0, deadline), period) {
                (Some(element), _) => self.push(element, sink)?,
                (None, Some(period)) if !inputs.has_ended(0) => {
                    self.is_coasting = true;
                    self.fill(Step { cot: period, lat: period }, sink)?;
                }
                (None, _) => return Ok(()),
            }
        }
    }

    pub fn push(&mut self, mut element: Element, sink: &mut Sink) -> Result<()> {
        self.margin = self.steering.margin.load(Relaxed);
        if self.is_stale(&element) {
            // While the input was silent, its slot was counted as missing.
            if !self.is_coasting {
                self.totals.stale += 1;
            }
            // A step that has slowed down says so only in elements that come too late. Unheard, all would be lost.
            self.raise_t99(element.accumulated.t99);
            return Ok(());
        }

        self.fill_gap_before(&mut element, sink)?;
        self.follow_t99(&element)?;
        self.is_coasting = false;

        let lateness = element.ready - (element.lat + self.wait());
        let is_late = lateness > 0;
        if is_late {
            self.count_late(lateness);
        } else {
            self.totals.worst_lateness_in_flow.get_or_insert(0);
            self.concealer.remember(&element);
        }

        self.last = Some(element.clone());
        self.drain(element, is_late, sink)
    }

    /// The element that `element` should follow. A live output keeps its cadence through a flagged gap too.
    fn predecessor(&self, element: &Element) -> Option<&Element> {
        if element.discontinuity && !element.live {
            return None;
        }
        self.last.as_ref()
    }

    /// Whether the element's slot has gone already.
    fn is_stale(&self, element: &Element) -> bool {
        let Some(last) = self.predecessor(element) else { return false };
        let gap = element.lat - last.lat;
        element.cadence().nearest_index(gap) <= 0 && gap > -LONGEST_FILLED
    }

    /// Puts out a stand-in for each slot before `element`, or flags it where there are too many.
    fn fill_gap_before(&mut self, element: &mut Element, sink: &mut Sink) -> Result<()> {
        let Some(last) = self.predecessor(element) else { return Ok(()) };
        let gap = element.lat - last.lat;
        let cadence = element.cadence();
        if !(0..LONGEST_FILLED).contains(&gap) || cadence != last.cadence() {
            element.discontinuity = true;
            return Ok(());
        }

        let slots = cadence.nearest_index(gap);
        for slot in 1..slots {
            let cot = cadence.time_of(slot) - cadence.time_of(slot - 1);
            let lat = gap * slot / slots - gap * (slot - 1) / slots;
            self.fill(Step { cot, lat }, sink)?;
        }
        Ok(())
    }

    fn fill(&mut self, step: Step, sink: &mut Sink) -> Result<()> {
        let Some(last) = &self.last else { return Ok(()) };
        let next = self.concealer.successor(last, step)?;
        self.totals.missing += 1;
        self.steering.missing.fetch_add(1, Relaxed);

        self.last = Some(next.clone());
        self.drain(next, true, sink)
    }

    fn follow_t99(&mut self, element: &Element) -> Result<()> {
        let Latency { tmin, t99 } = element.accumulated;
        if self.envelope.is_some_and(|envelope| envelope < tmin) {
            let tmin = format_duration(tmin);
            return Err(unsupported!("--t99 is less than the flow's Tmin of {tmin}, so nothing could be on time"));
        }

        // T99 that falls would make two elements leave at once, so only a discontinuity lowers it.
        if element.discontinuity {
            self.max_t99 = t99;
        } else {
            self.raise_t99(t99);
        }
        Ok(())
    }

    fn raise_t99(&mut self, t99: Nanos) {
        if t99 <= self.max_t99 {
            return;
        }
        self.max_t99 = t99;
        if self.last.is_some() && self.envelope.is_none() {
            self.totals.t99_rises += 1;
        }
    }

    fn count_late(&mut self, lateness: Nanos) {
        self.steering.late.fetch_add(1, Relaxed);
        self.totals.late += 1;
        self.totals.worst_lateness = self.totals.worst_lateness.max(lateness);
        if let Some(worst) = &mut self.totals.worst_lateness_in_flow {
            *worst = lateness.max(*worst);
        }
    }

    fn drain(&mut self, mut element: Element, is_late: bool, sink: &mut Sink) -> Result<()> {
        if is_late {
            if self.policy == LatePolicy::Drop {
                return Ok(());
            }
            self.concealer.replace(&mut element, self.policy);
        }

        let keeps_every_essence_going =
            element.live && element.stripe.count == 1 && self.envelope.is_none() && self.policy != LatePolicy::Drop;
        if keeps_every_essence_going {
            let lacked_one = self.concealer.complete(&mut element, self.policy)?;
            if lacked_one && !is_late {
                self.totals.incomplete += 1;
            }
        }

        self.stamp(&mut element, is_late);
        self.totals.elements += 1;
        sink(element)
    }

    fn stamp(&mut self, element: &mut Element, is_late: bool) {
        let wait = self.wait();
        let due = element.lat + wait;
        if self.envelope.is_some() {
            self.last_ready = if is_late { due } else { element.ready.max(self.last_ready).min(due) };
            element.own = Latency::default();
            element.accumulated.t99 = wait;
            element.ready = self.last_ready;
        } else {
            // However early or late an element came, it leaves at one latency.
            element.own = Latency { tmin: self.margin, t99: (wait - element.accumulated.tmin).max(self.margin) };
            element.accumulated = Latency { tmin: wait, t99: wait };
            element.ready = due;
        }
    }

    /// What became of the elements that were late or missing.
    fn fate(&self) -> &'static str {
        let mut essences = self.last.iter().flat_map(|last| &last.essences);
        let video = essences.find(|essence| essence.format.kind() == Kind::Video);
        if video.is_some_and(|video| matches!(video.format, Format::Coded(_))) {
            return "left out, as compressed pictures can't be replaced";
        }
        match self.policy {
            LatePolicy::Repeat => "replaced by the picture before",
            LatePolicy::Black => "replaced by black",
            LatePolicy::Drop => "dropped",
        }
    }

    fn report_lateness(&self, notes: &mut Notes) {
        let late = count(self.totals.late, "element");
        let worst = format_duration(self.totals.worst_lateness);
        let fate = self.fate();

        // A live flow may start with a backlog, for which a margin would be the wrong cure.
        let is_live = self.last.as_ref().is_some_and(|last| last.live);
        let lateness = match self.totals.worst_lateness_in_flow {
            Some(in_flow) if is_live => in_flow,
            _ => self.totals.worst_lateness,
        };
        if lateness == 0 {
            notes.warn(format!("{late} late by up to {worst} as the flow began, and {fate}"));
            return;
        }

        let advice = match self.envelope {
            Some(t99) => format!("--t99 {}", format_duration(round_up(t99 + lateness, MILLISECOND))),
            None => format!("--margin {}", format_duration(round_up(self.margin + lateness, MILLISECOND))),
        };
        notes.warn(format!("{late} late by up to {worst}, and {fate}; {advice} would have waited"));
    }

    pub fn report(&self, notes: &mut Notes) {
        let Totals { elements, late, missing, incomplete, stale, t99_rises, .. } = self.totals;
        if late > 0 {
            self.report_lateness(notes);
        }
        if missing > 0 {
            notes.warn(format!("{} missing, and {}", count(missing, "element"), self.fate()));
        }
        if incomplete > 0 {
            notes.warn(format!("{} lacked an essence, which was concealed", count(incomplete, "element")));
        }
        if stale > 0 {
            notes.warn(format!("{} came after a later one had left", count(stale, "element")));
        }
        if t99_rises > 0 {
            let times = count(t99_rises, "time");
            notes.warn(format!("T99 rose {times} in mid-flow, and the output paused by the difference"));
        }

        if elements > 0 && self.envelope.is_none() {
            let elements = count(elements, "element");
            let t99 = format_duration(self.max_t99);
            let margin = format_duration(self.margin);
            notes.info(format!("{elements}, {late} late; drained at LAT + T99 {t99} + margin {margin}"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::steps::simulated::{Arrivals, PERIOD};

    #[test]
    fn a_flow_that_slows_down_and_says_so_is_followed() {
        let latency_of = |index: i64| if index < 10 { PERIOD } else { 5 * PERIOD };
        let mut arrivals = Arrivals(vec![Arrivals::flow(50, latency_of)]);

        let mut linearizer = Linearizer::new(0, LatePolicy::Repeat);
        linearizer.run(&mut arrivals, &mut |_| Ok(())).unwrap();

        assert_eq!(linearizer.totals.elements, 50);
        assert_eq!(linearizer.totals.missing, 4);
        assert_eq!(linearizer.totals.t99_rises, 1);
    }
}
