//! Faults in an element stream. This is a Workflow Step, which advertises the delay that it was given.

use super::dice::Dice;
use super::{BILLION, Chance, Fault, Faults, Log, LogLine, Target};
use crate::element::{Element, Latency};
use crate::error::Result;
use crate::steps::ports::Sink;
use crate::time::Nanos;

/// The share of elements that may miss T99.
const BEYOND_T99: Chance = Chance(BILLION / 1000);

pub struct ElementImpairer {
    dice: Dice,
    index: u64,
    cot_shift: Nanos,
    last_ready: Nanos,
    /// It waits for the next element to pass.
    overtaken: Option<Element>,
    /// A discontinuity must be flagged on the next element that is not dropped.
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

    /// The truth about the delays, unless a flag says otherwise.
    fn advertised(&self, element: &Element) -> Latency {
        let faults = &self.dice.faults;
        let mut least = *faults.delay.start();
        let mut longest = *faults.delay.end();
        if let Some(tail) = faults.tail {
            least = least.min(tail.delay);
            if tail.share > BEYOND_T99 {
                longest = longest.max(tail.delay);
            }
        }
        if faults.reorder > Chance::default() {
            // An overtaken element is a period later, and a little more from a sender that runs slow.
            longest += element.cadence().period() * 1001 / 1000;
        }

        let t99 = faults.t99.unwrap_or(longest.max(faults.tmin.unwrap_or(0)));
        Latency { tmin: faults.tmin.unwrap_or(least.min(t99)), t99 }
    }

    pub fn push(&mut self, mut element: Element, sink: &mut Sink, log: &mut Log) -> Result<()> {
        let fate = self.dice.throw();
        let index = self.index;
        self.index += 1;
        let mut note = |fault| log(LogLine { target: Target::Element { element: index }, fault });

        for jump in self.dice.faults.jumps.iter().filter(|jump| jump.element == index) {
            self.cot_shift += jump.by;
            self.owes_flag |= self.dice.faults.flag_jumps;
            note(Fault::Jump { ns: jump.by })?;
        }
        if element.discontinuity {
            self.owes_flag = true;
            self.finish(sink)?;
            self.last_ready = Nanos::MIN;
        }

        let drift = self.dice.drift_at(element.lat);
        if fate.is_dropped {
            return note(Fault::Drop);
        }
        self.restamp(&mut element, drift, fate.delay, sink)?;
        if fate.delay > 0 {
            note(Fault::Delay { ns: fate.delay, late: element.ready > element.deadline() })?;
        }

        if fate.is_overtaken && self.overtaken.is_none() && !element.discontinuity {
            self.overtaken = Some(element);
            return note(Fault::Reorder);
        }
        if fate.is_duplicated {
            note(Fault::Duplicate)?;
            sink(element.clone())?;
            element.discontinuity = false;
        }
        sink(element)?;
        self.finish(sink)
    }

    fn restamp(&mut self, element: &mut Element, drift: Nanos, delay: Nanos, sink: &mut Sink) -> Result<()> {
        element.discontinuity = std::mem::take(&mut self.owes_flag);
        element.cot += self.cot_shift;
        element.lat += drift;
        element.advertise(self.advertised(element));

        // Only the very next element may overtake, or the advertised T99 would not hold.
        if self.overtaken.as_ref().is_some_and(|held| element.lat - held.lat > element.cadence().period() * 3 / 2) {
            self.finish(sink)?;
        }

        // A pipe keeps its order, so a slow element holds up those behind it.
        self.last_ready = self.last_ready.max(element.ready + drift + delay);
        element.ready = self.last_ready;
        Ok(())
    }

    /// Lets go of an element that waits to be overtaken.
    pub fn finish(&mut self, sink: &mut Sink) -> Result<()> {
        match self.overtaken.take() {
            Some(element) => sink(Element { ready: self.last_ready, ..element }),
            None => Ok(()),
        }
    }
}
