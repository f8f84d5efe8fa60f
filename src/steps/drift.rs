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

pub struct DriftFollower {
    /// The offset is `base` at time `since`, and changes by `slope` from there.
    since: Nanos,
    base: Nanos,
    slope: i64,
    steering: bool,
    window_end: Nanos,
    /// The time and transit of the quickest packet in this window, and in the last ones.
    least: Option<(Nanos, Nanos)>,
    history: VecDeque<(Nanos, Nanos)>,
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
        let (window_end, history) = (start + WINDOW, VecDeque::new());
        DriftFollower {
            since: start,
            base: offset,
            slope: 0,
            steering: false,
            window_end,
            least: None,
            history,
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
        if self.least.is_none_or(|(_, least)| transit < least) {
            self.least = Some((time, transit));
        }
    }

    /// Takes in what was observed. Offsets up to `now` stay as they were.
    pub fn steer(&mut self, now: Nanos) {
        if now < self.window_end {
            return;
        }
        self.window_end = now + WINDOW;
        let Some((time, transit)) = self.least.take() else { return };
        self.history.retain(|(earlier, _)| (time - earlier).abs() < 3600 * SECOND);
        let (expected, scatter) = self.fit(time).map_or((self.offset_at(time), 0), |line| (line.value, line.scatter));
        let surprise = transit - self.steps - expected;
        if surprise.abs() > (2 * MILLISECOND).max(8 * scatter) {
            self.steps += surprise;
        }
        if self.history.len() == WINDOWS_FITTED {
            self.history.pop_front();
        }
        self.history.push_back((time, transit - self.steps));
        let Some(line) = self.fit(now).filter(|_| self.history.len() >= WINDOWS_TO_LOCK) else { return };
        (self.base, self.since) = (self.offset_at(now), now);
        let error = line.value - self.base;
        // Clocks that agree keep an offset that is exactly constant.
        self.steering |= error.abs() > (30 * MICROSECOND).max(4 * line.scatter);
        if self.steering {
            let wanted = line.slope + (error / (CORRECTION_TIME / SECOND)).clamp(-MAX_CORRECTION, MAX_CORRECTION);
            let most = MAX_CORRECTION.max((wanted - self.slope).abs() / 5);
            self.slope += (wanted - self.slope).clamp(-most, most);
        }
    }

    /// The least-squares line through the history, with its value at `time`.
    fn fit(&self, time: Nanos) -> Option<Line> {
        let (&(first_time, first_transit), count) = (self.history.front()?, self.history.len() as i128);
        let points = || {
            self.history.iter().map(|(time, transit)| ((time - first_time) as i128, (transit - first_transit) as i128))
        };
        let (mean_x, mean_y) =
            (points().map(|(x, _)| x).sum::<i128>() / count, points().map(|(_, y)| y).sum::<i128>() / count);
        let spread: i128 = points().map(|(x, _)| (x - mean_x).pow(2)).sum();
        let joint: i128 = points().map(|(x, y)| (x - mean_x) * (y - mean_y)).sum();
        let slope = (joint * SECOND as i128).checked_div(spread).unwrap_or(self.slope.into());
        let slope = slope.clamp(-MAX_SLOPE as i128, MAX_SLOPE as i128) as i64;
        let on_line = |x: i128| mean_y as Nanos + along(slope, (x - mean_x) as Nanos);
        let scatter = points().map(|(x, y)| (y as Nanos - on_line(x)).abs()).sum::<Nanos>() / count as Nanos;
        Some(Line { slope, value: first_transit + on_line((time - first_time).into()), scatter })
    }
}
