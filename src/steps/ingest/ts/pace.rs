//! Notices a new frame rate that no header announces, from the steps between decode times.
//!
//! It looks only at pictures that have passed, so it holds nothing up.

use crate::frame_rate::rate_of_decode_times;
use crate::time::Rate;
use crate::ts::{TICKS_A_SECOND, ticks_between};

/// This many even steps in a row are a rate. Fewer are dropped pictures, or pulldown.
const STEPS_OF_A_RATE: usize = 16;
/// Some senders round their timestamps to a millisecond.
const ROUNDING_TICKS: i64 = 100;
/// Rates that are closer than this part can't be told apart over so few steps.
const LEAST_CHANGE: f64 = 0.02;

pub fn is_alike(rate: Rate, other: Rate) -> bool {
    (rate.as_f64() / other.as_f64() - 1.0).abs() < LEAST_CHANGE
}

#[derive(Default)]
pub struct Pace {
    last_dts: Option<i64>,
    /// The latest steps, as far back as they are even.
    steps: Vec<i64>,
    /// Timestamps a second, in the last whole run of steps.
    settled: Option<Rate>,
}

impl Pace {
    /// Gives the new rate, if this picture proves one.
    pub fn observe(&mut self, dts: i64) -> Option<Rate> {
        let step = ticks_between(self.last_dts.replace(dts)?, dts);
        if self.steps.first().is_some_and(|first| (step - first).abs() > ROUNDING_TICKS) {
            self.steps.clear();
        }
        if (1..=TICKS_A_SECOND).contains(&step) {
            self.steps.push(step);
        }
        if self.steps.len() < STEPS_OF_A_RATE {
            return None;
        }

        let mut ticks = 0;
        let times = self.steps.drain(..).map(|step| {
            ticks += step;
            ticks
        });
        let rate = rate_of_decode_times(times, None)?;
        let before = self.settled.replace(rate)?;
        if is_alike(rate, before) { None } else { Some(rate) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(steps: &[Vec<i64>]) -> Vec<Rate> {
        let mut pace = Pace::default();
        let mut dts = 0;
        let observe = |step: &i64| {
            dts += step;
            pace.observe(dts)
        };
        steps.iter().flatten().filter_map(observe).collect()
    }

    #[test]
    fn each_new_rate_is_given_once() {
        assert_eq!(changes(&[vec![3600; 40], vec![1800; 40], vec![3750; 40]]), [Rate::hz(50), Rate::hz(24)]);
    }

    #[test]
    fn dropped_pictures_jumps_and_pulldown_are_no_new_rate() {
        let video = || vec![3003; 40];
        let steps = [video(), vec![6006; 5], video(), vec![-900_000], video(), [3003, 4504].repeat(40), video()];
        assert!(changes(&steps).is_empty());
    }
}
