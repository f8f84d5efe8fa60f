//! All that `gccg-retime` can do to a flow, in order: a new timebase, Production Timestamps, Temporal Conformance.

use super::Retimer;
use crate::element::{Element, Gmid, Latency, ProductionTimestamp};
use crate::error::Result;
use crate::steps::linearize::Linearizer;
use crate::steps::ports::{Inputs, Sink};
use crate::time::{Nanos, Rate};
use crate::user_notes::Notes;

#[derive(Clone, Copy, PartialEq)]
pub enum Timebase {
    Kept,
    /// New timestamps on the same content.
    Restamped,
    /// That of a second input, or else the local one, at this rate or the flow's own.
    New(Option<Rate>),
}

pub struct Plan {
    pub timebase: Timebase,
    /// With the values that they have at the first element.
    pub production: Vec<ProductionTimestamp>,
    /// The accumulated T99 to hold the flow to.
    pub t99: Option<Nanos>,
}

impl Plan {
    pub fn run(&self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let mut conformer = self.t99.map(Linearizer::conforming);
        let mut first_cot = None;
        let mut finish = |mut element: Element| {
            let elapsed = element.cot - *first_cot.get_or_insert(element.cot);
            self.add_production_timestamps(&mut element, elapsed);
            match &mut conformer {
                Some(conformer) => conformer.push(element, sink),
                None => sink(element),
            }
        };

        if let Timebase::New(rate) = self.timebase {
            Retimer::new(rate).run(inputs, &mut finish, notes)?;
        } else {
            while let Some(mut element) = inputs.next(0, None) {
                element.pass_step(Latency::default());
                if self.timebase == Timebase::Restamped {
                    restamp(&mut element);
                }
                finish(element)?;
            }
        }

        if let Some(conformer) = conformer {
            conformer.report(notes);
        }
        Ok(())
    }

    /// Each replaces any of the same label.
    fn add_production_timestamps(&self, element: &mut Element, elapsed: Nanos) {
        element.production.retain(|stamp| self.production.iter().all(|added| added.label != stamp.label));
        for added in &self.production {
            element.production.push(ProductionTimestamp { label: added.label.clone(), time: added.time + elapsed });
        }
    }
}

/// Stamps an element with the time at which it is sure to have arrived, so that the new timestamps are linear.
fn restamp(element: &mut Element) {
    let arrival = element.deadline();
    element.cot = arrival;
    element.lat = arrival;
    element.ready = element.ready.max(arrival);
    element.gmid = Gmid::LOCAL;
    element.accumulated = Latency::default();
}
