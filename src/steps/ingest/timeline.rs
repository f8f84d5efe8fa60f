//! From a stream's RTP timestamps to times on the flow's timebase, which run on where the timestamps jump.

pub use super::timing::Timing;

use crate::rtp::ticks_between;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, Rate, SECOND};

/// Two ticks of 90 kHz: what rounding at the sender and here can add up to.
pub const TICK_ERROR: Nanos = 23 * MICROSECOND;
/// A change of transit time beyond this is a jump of the timestamps, not delay in the network.
pub const LONGEST_DELAY: Nanos = 600 * MILLISECOND;
/// The same where no packet is missing, and the most that it grows to over an outage.
const LONGEST_UNBROKEN_DELAY: Nanos = 30 * MILLISECOND;
const LONGEST_DELAY_AFTER_OUTAGE: Nanos = 10 * SECOND;
/// A pause no longer than this is jitter.
const SHORTEST_PAUSE: Nanos = 10 * MILLISECOND;
/// Keeps a run of jumps from overflowing.
const MOST_MOVED: Nanos = 1 << 50;

/// Evenly spaced times.
#[derive(Clone, Copy)]
pub struct Grid {
    pub rate: Rate,
    phase: Nanos,
}

impl Grid {
    /// The grid that holds `time`. One that is aligned to the epoch but for rounding is made exactly so.
    pub fn through(time: Nanos, rate: Rate) -> Grid {
        let phase = time - rate.time_of(rate.nearest_index(time));
        Grid { rate, phase: if phase.abs() <= TICK_ERROR { 0 } else { phase } }
    }

    pub fn time_of(&self, index: i64) -> Nanos {
        self.phase + self.rate.time_of(index)
    }

    pub fn index_at(&self, time: Nanos) -> i64 {
        self.rate.index_at(time - self.phase)
    }

    pub fn nearest(&self, time: Nanos) -> Nanos {
        self.time_of(self.rate.nearest_index(time - self.phase))
    }
}

/// How a timestamp arrived.
pub struct Stamp {
    pub timestamp: u32,
    pub arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    /// From the last timestamp to this one, if nothing is missing.
    pub step: Nanos,
    /// How far off that may be.
    pub tolerance: Nanos,
}

/// A timestamp's place on the flow's timebase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placed {
    pub time: Nanos,
    /// At a discontinuity: how far the timestamps have moved against the flow in all.
    pub jump: Option<Nanos>,
}

#[derive(Clone, Copy)]
struct Last {
    time: Nanos,
    arrival: Nanos,
}

impl Last {
    /// Whether `time`, which the timestamp gives, can't be true. Time never goes back, and it goes forward only as far
    /// as the arrival bears out.
    fn is_jump(self, time: Nanos, stamp: &Stamp) -> bool {
        let skipped = time - self.time - stamp.step;
        if skipped.abs() <= stamp.tolerance {
            return false;
        }

        // After loss the timestamps are the better witness: arrivals may come in bursts.
        let allowed = if stamp.after_loss && !stamp.restart {
            (2 * skipped).clamp(LONGEST_DELAY, LONGEST_DELAY_AFTER_OUTAGE)
        } else {
            LONGEST_UNBROKEN_DELAY
        };
        let change_of_transit = (stamp.arrival - self.arrival) - (time - self.time);
        skipped < 0 || change_of_transit.abs() > allowed
    }

    /// By whole steps, which keep pictures on their grid.
    fn time_by_arrival(self, stamp: &Stamp) -> Nanos {
        let pause = stamp.arrival - self.arrival - stamp.step;
        let steps_missed = if pause < SHORTEST_PAUSE { 0 } else { (pause + stamp.step / 2) / stamp.step.max(1) };
        self.time + stamp.step * (1 + steps_missed)
    }
}

pub struct Timeline {
    clock: Rate,
    /// The last timestamp, and the same unwrapped.
    timestamp: u32,
    ticks: i64,
    /// Flow time less the time of `ticks`.
    shift: Nanos,
    moved: Nanos,
    last: Option<Last>,
}

impl Timeline {
    /// Flow time is RTP time plus `shift`.
    pub fn new(timing: &Timing, shift: Nanos) -> Timeline {
        let timestamp = timing.first.timestamp;
        Timeline { clock: timing.clock, timestamp, ticks: timing.first_ticks, shift, moved: 0, last: None }
    }

    /// The flow time of a timestamp near the last.
    pub fn time_of(&self, timestamp: u32) -> Nanos {
        self.clock.time_of(self.ticks + ticks_between(self.timestamp, timestamp)) + self.shift
    }

    /// Puts what is still to come later by `distance`, which is not taken for a jump of the timestamps.
    pub fn move_by(&mut self, distance: Nanos) {
        self.shift += distance;
        if let Some(last) = &mut self.last {
            last.time += distance;
        }
    }

    #[inline]
    pub fn place(&mut self, stamp: Stamp) -> Placed {
        self.ticks += ticks_between(self.timestamp, stamp.timestamp);
        self.timestamp = stamp.timestamp;
        let mut time = self.clock.time_of(self.ticks) + self.shift;

        let jumped_from = self.last.filter(|last| last.is_jump(time, &stamp));
        if let Some(last) = jumped_from {
            let by_arrival = last.time_by_arrival(&stamp);
            self.moved = (self.moved + time - by_arrival).clamp(-MOST_MOVED, MOST_MOVED);
            time = by_arrival;
            self.ticks = 0;
            self.shift = time;
        }

        self.last = Some(Last { time, arrival: stamp.arrival });
        let is_discontinuity = stamp.restart || jumped_from.is_some();
        Placed { time, jump: is_discontinuity.then_some(self.moved) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAME: Nanos = 20 * MILLISECOND;

    /// Places 50 Hz frames, each given as the frame that its timestamp shows and the one in which it arrives.
    fn place_last(frames: &[(i64, i64)], after_loss: bool) -> Placed {
        let first = u32::MAX - 1800;
        let mut timeline = Timeline { clock: Rate::KHZ_90, timestamp: first, ticks: 0, shift: 0, moved: 0, last: None };
        let place = |&(stamped, arrived): &(i64, i64)| {
            let timestamp = first.wrapping_add((stamped * 1800) as u32);
            let arrival = arrived * FRAME;
            timeline.place(Stamp { timestamp, arrival, after_loss, restart: false, step: FRAME, tolerance: FRAME / 2 })
        };
        frames.iter().map(place).collect::<Vec<_>>().pop().unwrap()
    }

    #[test]
    fn time_runs_through_a_wrap_and_over_a_pause_that_arrivals_bear_out() {
        assert_eq!(place_last(&[(0, 0), (1, 1), (2, 2), (50, 50)], false), Placed { time: 50 * FRAME, jump: None });
    }

    #[test]
    fn timestamps_that_leap_or_go_back_are_a_jump_and_time_runs_on() {
        assert_eq!(place_last(&[(0, 0), (501, 1)], false), Placed { time: FRAME, jump: Some(500 * FRAME) });
        assert_eq!(place_last(&[(0, 0), (-7, 3)], false), Placed { time: 3 * FRAME, jump: Some(-10 * FRAME) });
    }

    #[test]
    fn after_loss_a_burst_is_no_jump() {
        assert_eq!(place_last(&[(0, 0), (10, 1)], true), Placed { time: 10 * FRAME, jump: None });
    }
}
