//! Gives elements back the times and flags that they had before a transport stream, and works out those of the
//! elements that were lost on the way.

use crate::element::Element;
use crate::time::{Nanos, SECOND};
use crate::ts::origin::Origin;
use std::collections::BTreeMap;

/// Of origins that wait for their elements.
const MOST_WAITING: usize = 1 << 14;

/// Elements whose COTs are evenly spaced, but for being rounded down to nanoseconds.
struct Run {
    last: Origin,
    /// The flow time of the last.
    time: Nanos,
    /// The bounds of what was rounded off the last COT, in nanoseconds over the rate's numerator.
    least_rounded: i128,
    most_rounded: i128,
}

impl Run {
    fn starting_with(last: Origin, time: Nanos) -> Run {
        Run { most_rounded: i128::from(last.rate.numerator()) - 1, least_rounded: 0, last, time }
    }

    /// From the last element to the one at flow time `time`, in nanoseconds over the rate's numerator.
    fn exact_step(&self, time: Nanos) -> i128 {
        let rate = self.last.rate;
        i128::from(rate.nearest_index(time - self.time)) * i128::from(rate.denominator()) * i128::from(SECOND)
    }

    fn cot_at(&self, time: Nanos) -> Nanos {
        let step = (self.least_rounded + self.exact_step(time)).div_euclid(self.last.rate.numerator().into());
        self.last.cot + step as Nanos
    }

    /// The run that ends with `origin`: this one, known more closely, or a new one.
    fn followed_by(&self, origin: Origin, time: Nanos) -> Run {
        let numerator = i128::from(self.last.rate.numerator());
        let moved = self.exact_step(time) - i128::from(origin.cot - self.last.cot) * numerator;
        let least_rounded = (self.least_rounded + moved).max(0);
        let most_rounded = (self.most_rounded + moved).min(numerator - 1);

        if origin.rate == self.last.rate && least_rounded <= most_rounded {
            Run { last: origin, time, least_rounded, most_rounded }
        } else {
            Run::starting_with(origin, time)
        }
    }
}

#[derive(Default)]
pub struct Origins {
    /// By flow time. `None` where the stream stops having them.
    waiting: BTreeMap<Nanos, Option<Origin>>,
    run: Option<Run>,
}

impl Origins {
    /// The element at flow time `time` had `origin`.
    pub fn note(&mut self, time: Nanos, origin: &Origin) {
        let is_known = |known: &Option<Origin>| known.as_ref().is_some_and(|known| known.production.is_some());
        let has_left = self.run.as_ref().is_some_and(|run| time <= run.time);
        if !has_left && self.waiting.len() < MOST_WAITING && !self.waiting.get(&time).is_some_and(is_known) {
            self.waiting.insert(time, Some(origin.clone()));
        }
    }

    /// The elements from flow time `time` on have none.
    pub fn end_at(&mut self, time: Nanos) {
        if self.run.is_some() || !self.waiting.is_empty() {
            self.waiting.entry(time).or_insert(None);
        }
    }

    /// Takes each element in turn, while its `cot` is its flow time.
    pub(super) fn restore(&mut self, element: &mut Element) {
        let time = element.cot;
        while let Some(entry) =
            self.waiting.first_entry().filter(|entry| *entry.key() < time + element.rate.period() / 2)
        {
            match entry.remove_entry() {
                (own_time, Some(origin)) => self.take(origin, own_time, element),
                (_, None) => self.run = None,
            }
        }

        // Sound may start before the first element that is known.
        let next = self.waiting.first_key_value().filter(|(next, _)| self.run.is_none() && *next - time < SECOND);
        let from_next = next.and_then(|(&next, origin)| Some(Run::starting_with(origin.clone()?, next)));
        let Some(run) = self.run.as_ref().or(from_next.as_ref()) else { return };

        element.cot = run.cot_at(time);
        element.gmid = run.last.gmid;
        element.production = run.last.production.clone().unwrap_or_default();
        for stamp in &mut element.production {
            stamp.time += element.cot - run.last.cot;
        }
    }

    fn take(&mut self, mut origin: Origin, time: Nanos, element: &mut Element) {
        element.discontinuity |= origin.discontinuity;
        element.concealed |= origin.concealed;
        let Some(run) = &self.run else {
            self.run = Some(Run::starting_with(origin, time));
            return;
        };

        // The element that had the flag may be lost, or the sender may have started anew.
        let has_jumped = (origin.cot - run.cot_at(time)).abs() > origin.rate.period() / 2;
        element.discontinuity |=
            has_jumped || origin.gmid != run.last.gmid || origin.discontinuities != run.last.discontinuities;

        if origin.production.is_none() && !element.discontinuity {
            origin.production = run.last.production.clone();
            origin.production.iter_mut().flatten().for_each(|stamp| stamp.time += origin.cot - run.last.cot);
        }
        self.run = Some(run.followed_by(origin, time));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::Gmid;
    use crate::time::Rate;

    #[test]
    fn a_lost_element_gets_its_exact_cot_and_passes_its_flag_on() {
        let rate = Rate::hz(60).scaled(1000, 1001);
        for first in 0..3 {
            let cot = |index: i64| 1_700_000_000 * SECOND + 7 + rate.time_of(first + index);
            let mut origins = Origins::default();
            for index in [0, 1, 2, 7] {
                let origin = Origin {
                    cot: cot(index),
                    gmid: Gmid::LOCAL,
                    rate,
                    discontinuity: false,
                    discontinuities: u8::from(index > 4),
                    concealed: false,
                    production: Some(Vec::new()),
                };
                origins.note(rate.time_of(index), &origin);
            }

            for index in 0..10 {
                let mut element = Element::new(rate, rate.time_of(index));
                origins.restore(&mut element);
                assert_eq!((element.cot, element.discontinuity), (cot(index), index == 7), "{first} {index}");
            }
        }
    }
}
