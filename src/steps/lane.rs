//! One input of a step that works slot by slot: its element for each COT, or a stand-in.

use super::conceal::{Concealer, LatePolicy, Step};
use super::ports::Inputs;
use crate::element::{Element, Latency};
use crate::error::Result;
use crate::time::Nanos;

pub struct Lane {
    input: usize,
    concealer: Concealer,
    /// The last element, or before there is one, the first.
    pub last: Element,
    has_started: bool,
    /// Its COT has jumped away from the other inputs'.
    pub is_astray: bool,
    pub late: u64,
    pub missing: u64,
}

impl Lane {
    pub fn new(input: usize, first: &Element) -> Lane {
        Lane {
            input,
            concealer: Concealer::default(),
            last: first.clone(),
            has_started: false,
            is_astray: false,
            late: 0,
            missing: 0,
        }
    }

    /// LAT less COT.
    pub fn offset(&self) -> Nanos {
        self.last.lat - self.last.cot
    }

    pub fn latency(&self) -> Latency {
        self.last.accumulated
    }

    /// The input's next element, if one has come by `deadline`.
    pub fn peek<'a>(&self, inputs: &'a mut dyn Inputs, deadline: Nanos) -> Option<&'a Element> {
        inputs.peek(self.input, Some(deadline))
    }

    pub fn has_ended(&self, inputs: &dyn Inputs) -> bool {
        inputs.has_ended(self.input)
    }

    /// The input's element for the slot at `cot`, if that is there by `deadline`. Older ones are dropped.
    pub fn fetch(&mut self, inputs: &mut dyn Inputs, cot: Nanos, deadline: Nanos) -> Option<Element> {
        loop {
            let next = self.peek(inputs, deadline)?;
            let half_period = next.cadence().period() / 2;
            let is_older = next.cot - cot <= -half_period;
            let is_later = next.cot - cot > half_period;

            // One that has jumped back is not old: the slots may yet follow it.
            let has_jumped_back = is_older && next.discontinuity && self.has_started;
            if is_later || has_jumped_back {
                return None;
            }

            if is_older {
                self.drop_stale(inputs);
                continue;
            }
            self.last = inputs.take(self.input)?;
            self.is_astray = false;
            return Some(self.last.clone());
        }
    }

    /// Drops the next element, whose slot has gone. Its T99 still counts, or an input that slowed down would never return.
    pub fn drop_stale(&mut self, inputs: &mut dyn Inputs) {
        if let Some(stale) = inputs.take(self.input) {
            self.last.accumulated.t99 = self.last.accumulated.t99.max(stale.accumulated.t99);
        }
    }

    /// Drops the next element, whose COT has jumped away from the other inputs'.
    pub fn drop_astray(&mut self, inputs: &mut dyn Inputs) {
        self.is_astray = inputs.take(self.input).is_some();
    }

    /// Passes on what [`Lane::fetch`] gave, or a stand-in that is ready at `deadline` if that was nothing or late.
    pub fn settle(&mut self, fetched: Option<Element>, cot: Nanos, deadline: Nanos) -> Result<Element> {
        self.has_started |= fetched.is_some();
        let mut element = match fetched {
            Some(element) if element.ready <= deadline => {
                self.concealer.remember(&element);
                return Ok(element);
            }
            Some(late) => {
                self.late += 1;
                late
            }
            None => {
                self.missing += 1;
                let cadence = self.last.cadence();
                let step = cadence.time_of(cadence.nearest_index(cot - self.last.cot));
                self.concealer.successor(&self.last, Step { cot: step, lat: step })?
            }
        };

        self.concealer.replace(&mut element, LatePolicy::Repeat);
        element.ready = deadline;
        Ok(element)
    }
}
