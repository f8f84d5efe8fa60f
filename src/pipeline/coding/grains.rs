//! Makes a flow fit for codecs: whole pictures, no element missing, and a time that only rises.

use crate::element::Element;
use crate::error::Result;
use crate::steps::conceal::{Concealer, LatePolicy, Step};
use crate::steps::linearize::LONGEST_FILLED;
use crate::steps::stripes::Joiner;
use crate::time::{Nanos, Rate, SECOND};
use crate::user_notes::{Notes, count};
use std::collections::VecDeque;

/// No picture is shown this long after the element that brought it.
const LONGEST_EXTENSION: Nanos = SECOND;

/// A grain's place on the codecs' timeline, which is COT with its jumps taken out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    /// Counts from 0.
    pub number: u64,
    pub start: Nanos,
    pub rate: Rate,
    pub period: Nanos,
    pub is_live: bool,
    pub follows_jump: bool,
    /// Something in the element was lost or late.
    pub is_flagged: bool,
}

impl Slot {
    pub fn end(&self) -> Nanos {
        self.start + self.period
    }

    /// The times of the pictures that belong here. It starts early, since timestamps are rounded and jitter.
    pub fn picture_times(&self) -> std::ops::Range<Nanos> {
        let early = self.period / 4;
        self.start - early..self.end() - early
    }
}

pub struct Grain {
    pub slot: Slot,
    pub element: Element,
}

#[derive(Default)]
pub struct GrainMaker {
    joiner: Joiner,
    concealer: Concealer,
    last: Option<Grain>,
    made: VecDeque<Grain>,
    missing: u64,
    /// How far the flow has been extended past its last element.
    extension: Nanos,
}

impl GrainMaker {
    pub fn push(&mut self, element: Element) -> Result<()> {
        self.join(|joiner, sink| joiner.push(element, sink))
    }

    pub fn finish(&mut self) -> Result<()> {
        self.join(|joiner, sink| joiner.finish(sink))
    }

    pub fn pop(&mut self) -> Option<Grain> {
        self.made.pop_front()
    }

    /// Adds an empty grain if `time` lies after the last, and tells whether it did.
    pub fn extend_to(&mut self, time: Option<Nanos>) -> Result<bool> {
        let (Some(last), Some(time)) = (&self.last, time) else { return Ok(false) };
        if time < last.slot.picture_times().end || self.extension >= LONGEST_EXTENSION {
            return Ok(false);
        }

        let period = last.slot.period;
        let mut next = self.concealer.successor(&last.element, Step { cot: period, lat: period })?;
        next.essences.iter_mut().for_each(|essence| *essence = essence.emptied());
        next.concealed = false;
        self.extension += period;
        self.add(next, false);
        Ok(true)
    }

    pub fn report(&self, notes: &mut Notes) {
        if self.missing > 0 {
            notes.warn(format!("{} missing from the input, and concealed", count(self.missing, "element")));
        }
    }

    fn join(
        &mut self,
        job: impl FnOnce(&mut Joiner, &mut dyn FnMut(Element) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let mut joiner = std::mem::take(&mut self.joiner);
        let outcome = job(&mut joiner, &mut |whole| self.push_whole(whole));
        self.joiner = joiner;
        outcome
    }

    fn push_whole(&mut self, element: Element) -> Result<()> {
        let follows_on = self.last.as_ref().is_some_and(|last| {
            let gap = element.cot - last.element.cot;
            !element.discontinuity
                && element.rate == last.element.rate
                && (last.slot.period / 2..LONGEST_FILLED).contains(&gap)
        });
        if follows_on {
            self.fill_gap_before(&element)?;
        }

        self.concealer.remember(&element);
        self.add(element, !follows_on);
        Ok(())
    }

    fn fill_gap_before(&mut self, element: &Element) -> Result<()> {
        while let Some(Grain { element: last, .. }) = &self.last {
            let slots = element.rate.nearest_index(element.cot - last.cot);
            if slots < 2 {
                break;
            }

            let step = Step { cot: (element.cot - last.cot) / slots, lat: (element.lat - last.lat) / slots };
            let mut stand_in = self.concealer.successor(last, step)?;
            self.concealer.replace(&mut stand_in, LatePolicy::Repeat);
            if stand_in.live {
                // It was known to be missing only when this element came.
                stand_in.ready = element.ready;
            }
            self.missing += 1;
            self.add(stand_in, false);
        }
        Ok(())
    }

    fn add(&mut self, element: Element, follows_jump: bool) {
        let (number, start) = match &self.last {
            None => (0, element.cot),
            Some(last) if follows_jump => (last.slot.number + 1, last.slot.end()),
            Some(last) => (last.slot.number + 1, last.slot.start + element.cot - last.element.cot),
        };
        let slot = Slot {
            number,
            start,
            rate: element.rate,
            period: element.rate.period(),
            is_live: element.live,
            follows_jump,
            is_flagged: element.concealed,
        };

        self.last = Some(Grain { slot, element: element.clone() });
        self.made.push_back(Grain { slot, element });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    #[test]
    fn a_gap_is_filled_and_a_jump_is_taken_out() {
        let mut maker = GrainMaker::default();
        for cot in [1000, 1020, 1080, 500, 520] {
            maker.push(Element::new(Rate::hz(50), cot * MILLISECOND)).unwrap();
        }

        let grains: Vec<Grain> = std::iter::from_fn(|| maker.pop()).collect();
        let starts: Vec<Nanos> = grains.iter().map(|grain| grain.slot.start / MILLISECOND).collect();
        let cots: Vec<Nanos> = grains.iter().map(|grain| grain.element.cot / MILLISECOND).collect();
        let flags: Vec<bool> = grains.iter().map(|grain| grain.element.concealed).collect();
        assert_eq!(starts, [1000, 1020, 1040, 1060, 1080, 1100, 1120]);
        assert_eq!(cots, [1000, 1020, 1040, 1060, 1080, 500, 520]);
        assert_eq!(flags, [false, false, true, true, false, false, false]);
    }
}
