//! The empty slots of the timebase that a flow is moved to: the local one, or that of a reference flow.

use crate::element::Element;
use crate::steps::linearize::LONGEST_FILLED;
use crate::steps::ports::Inputs;
use crate::time::{Nanos, Rate, SECOND, format_duration};
use crate::user_notes::Notes;

const INPUT: usize = 0;
const REFERENCE: usize = 1;

/// A timebase further than this from the reference's says nothing of which frames are contemporaneous.
const MOST_TIMEBASES_APART: Nanos = SECOND;

pub enum Slots {
    Local {
        /// The first slot, which has the times of the input's first frame.
        first: Element,
        /// Its number since the epoch, if it is aligned to that; else 0.
        origin: i64,
        index: i64,
    },
    OfReference {
        rate: Rate,
        /// Added to the input's LAT, and to the reference's COT.
        input_shift: Nanos,
        cot_shift: Nanos,
    },
}

impl Slots {
    pub fn local(input: &Element, rate: Rate) -> Slots {
        let first = Element { lat: input.lat, live: input.live, ..Element::new(rate, input.cot) };
        Slots::Local { first, origin: rate.index_exactly_at(input.cot).unwrap_or(0), index: 0 }
    }

    /// `input` and `reference` are the first elements of each.
    pub fn of_reference(input: &Element, reference: &Element, notes: &mut Notes) -> Slots {
        let mut input_shift = 0;
        if (input.lat - reference.lat).abs() > LONGEST_FILLED {
            input_shift = reference.lat - input.lat;
            let apart = format_duration(input_shift.abs());
            notes.info(format!(
                "the flows were recorded {apart} apart, so the input is moved to start with the reference"
            ));
        }

        let rate = reference.rate;
        let older_by = (input.lat + input_shift - input.cot) - (reference.lat - reference.cot);
        let cot_shift =
            if older_by.abs() < MOST_TIMEBASES_APART { -rate.time_of(rate.nearest_index(older_by)) } else { 0 };
        Slots::OfReference { rate, input_shift, cot_shift }
    }

    pub fn input_shift(&self) -> Nanos {
        match self {
            Slots::Local { .. } => 0,
            Slots::OfReference { input_shift, .. } => *input_shift,
        }
    }

    /// A reference's slots from before the LAT `earliest` are passed over. `None` when the reference has ended.
    pub fn next(&mut self, inputs: &mut dyn Inputs, earliest: Option<Nanos>, notes: &mut Notes) -> Option<Element> {
        match self {
            Slots::Local { first, origin, index } => {
                let elapsed = first.rate.time_of(*origin + *index) - first.rate.time_of(*origin);
                *index += 1;
                Some(Element {
                    lat: first.lat + elapsed,
                    live: first.live,
                    ..Element::new(first.rate, first.cot + elapsed)
                })
            }
            Slots::OfReference { rate, cot_shift, .. } => {
                while let Some(reference) = inputs.next(REFERENCE, None) {
                    let is_early = earliest.is_some_and(|earliest| reference.lat < earliest - rate.period() / 2);
                    if reference.stripe.index == 0 && !is_early {
                        let Element { cot, lat, gmid, discontinuity, live, .. } = reference;
                        return Some(Element {
                            cot: cot + *cot_shift,
                            gmid,
                            discontinuity,
                            live,
                            ..Element::new(*rate, lat)
                        });
                    }
                }

                if inputs.peek(INPUT, None).is_some() {
                    notes.warn("the reference ended before the input did");
                }
                None
            }
        }
    }
}
