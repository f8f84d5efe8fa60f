//! Follows the drift between a sender's clock and ours, and not the jitter of its packets (TR-11 7.7).
//!
//! Jitter only ever delays, so the least transit time of each second lies on the drift line. A straight line is
//! fitted through the last minute of those, and the offset is steered towards it by small changes of slope.

use crate::time::{MICROSECOND, MILLISECOND, Nanos, SECOND};
use std::collections::VecDeque;

const WINDOW: Nanos = SECOND;
const WINDOWS_FITTED: usize = 64;
const WINDOWS_TO_LOCK: usize = 4;
/// Slopes are in parts per billion.
const PPM: i64 = 1000;
const MAX_SLOPE: i64 = 1000 * PPM;
/// The most that catching up adds to the slope: 0.4 us a frame at 25 frames a second.
const MAX_CORRECTION: i64 = 10 * PPM;
const CORRECTION_TIME: Nanos = 16 * SECOND;
/// A transit that is further than this from the line is a step in the path's delay.
const LEAST_STEP: Nanos = 2 * MILLISECOND;
/// Clocks that agree to within this keep an offset that is exactly constant.
const LEAST_ERROR: Nanos = 30 * MICROSECOND;
/// Points from before a longer gap are forgotten.
const LONGEST_MEMORY: Nanos = 3600 * SECOND;

/// What the sender stamped `time` arrived `transit` later.
#[derive(Clone, Copy)]
struct Point {
    time: Nanos,
    transit: Nanos,
}

pub struct DriftFollower {
    /// The offset is `base` at time `since`, and changes by `slope` from there.
    since: Nanos,
    base: Nanos,
    slope: i64,
    steering: bool,
    window_end: Nanos,
    /// The quickest packet in this window, and in the last ones.
    least: Option<Point>,
    history: VecDeque<Point>,
    /// Steps in path delay, which are not drift.
    steps: Nanos,
}

struct Line {
    slope: i64,
    value: Nanos,
    /// The mean distance of the points from it.
    scatter: Nanos,
}

fn along(slope: i64, elapsed: Nanos) -> Nanos {
    (slope as i128 * elapsed as i128 / SECOND as i128) as Nanos
}

impl DriftFollower {
    pub fn new(start: Nanos, offset: Nanos) -> DriftFollower {
        DriftFollower {
            since: start,
            base: offset,
            slope: 0,
            steering: false,
            window_end: start + WINDOW,
            least: None,
            history: VecDeque::new(),
            steps: 0,
        }
    }

    /// Local time less sender time, at sender time `time`.
    pub fn offset_at(&self, time: Nanos) -> Nanos {
        self.base + along(self.slope, time - self.since)
    }

    /// Notes that what the sender stamped `time` arrived `transit` later.
    #[inline]
    pub fn observe(&mut self, time: Nanos, transit: Nanos) {
        if self.least.is_none_or(|least| transit < least.transit) {
            self.least = Some(Point { time, transit });
        }
    }

    /// Takes in what was observed. Offsets up to `now` stay as they were.
    pub fn steer(&mut self, now: Nanos) {
        if now < self.window_end {
            return;
        }
        self.window_end = now + WINDOW;
        let Some(least) = self.least.take() else { return };

        self.add_to_history(least);
        if self.history.len() >= WINDOWS_TO_LOCK
            && let Some(line) = self.fit(now)
        {
            self.steer_towards(&line, now);
        }
    }

    fn add_to_history(&mut self, Point { time, transit }: Point) {
        self.history.retain(|earlier| (time - earlier.time).abs() < LONGEST_MEMORY);
        let line = self.fit(time).unwrap_or(Line { slope: self.slope, value: self.offset_at(time), scatter: 0 });
        let surprise = transit - self.steps - line.value;
        if surprise.abs() > LEAST_STEP.max(8 * line.scatter) {
            self.steps += surprise;
        }

        if self.history.len() == WINDOWS_FITTED {
            self.history.pop_front();
        }
        self.history.push_back(Point { time, transit: transit - self.steps });
    }

    fn steer_towards(&mut self, line: &Line, now: Nanos) {
        self.base = self.offset_at(now);
        self.since = now;
        let error = line.value - self.base;
        self.steering |= error.abs() > LEAST_ERROR.max(4 * line.scatter);
        if !self.steering {
            return;
        }

        let correction = (error / (CORRECTION_TIME / SECOND)).clamp(-MAX_CORRECTION, MAX_CORRECTION);
        let change = line.slope + correction - self.slope;
        let most_at_once = MAX_CORRECTION.max(change.abs() / 5);
        self.slope += change.clamp(-most_at_once, most_at_once);
    }

    /// The least-squares line through the history, with its value at `time`.
    fn fit(&self, time: Nanos) -> Option<Line> {
        let origin = *self.history.front()?;
        let count = self.history.len() as i128;
        let x = |point: &Point| i128::from(point.time - origin.time);
        let y = |point: &Point| i128::from(point.transit - origin.transit);
        let mean_x = self.history.iter().map(x).sum::<i128>() / count;
        let mean_y = self.history.iter().map(y).sum::<i128>() / count;

        let spread: i128 = self.history.iter().map(|point| (x(point) - mean_x).pow(2)).sum();
        let joint: i128 = self.history.iter().map(|point| (x(point) - mean_x) * (y(point) - mean_y)).sum();
        let slope = (joint * i128::from(SECOND)).checked_div(spread).unwrap_or(self.slope.into());
        let slope = slope.clamp((-MAX_SLOPE).into(), MAX_SLOPE.into()) as i64;

        let on_line =
            |time: Nanos| origin.transit + mean_y as Nanos + along(slope, time - origin.time - mean_x as Nanos);
        let distances = self.history.iter().map(|point| (point.transit - on_line(point.time)).abs());
        Some(Line { slope, value: on_line(time), scatter: distances.sum::<Nanos>() / count as Nanos })
    }
}
