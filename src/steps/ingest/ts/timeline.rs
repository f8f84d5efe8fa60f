//! From one stream's timestamps to flow time. It keeps to its program's clock while they do, and is moved if not.

use super::program_clock::{LONGEST_STEP, Mapping, ProgramClock};
use crate::time::{Nanos, SECOND};
use crate::ts::{TICKS_A_SECOND, ticks_between};

/// Decode times that go back by more than this have jumped.
const LONGEST_STEP_BACK: i64 = TICKS_A_SECOND / 10;
/// A stream shares the mapping of another that has left the clock, if that puts it this near to the flow.
const NEAR: Nanos = 5 * SECOND;

/// A unit to be placed.
pub struct Arrival {
    pub dts: i64,
    pub packet: u64,
    /// The flow time that its decoding gets if nothing else tells.
    pub fallback: Nanos,
    /// It can't be decoded before this, after a jump.
    pub earliest: Nanos,
}

#[derive(Default)]
pub struct StreamTimeline {
    mapping: Option<Mapping>,
    last_dts: i64,
    /// The `since` of the clock when the stream was last put on it.
    epoch: u64,
    /// How far from the PCR it was, when it was last found on another clock.
    pub off_clock: Option<i64>,
}

impl StreamTimeline {
    /// The mapping for the next unit, and whether that is not the one before.
    pub fn place(&mut self, unit: &Arrival, clock: &mut ProgramClock) -> (Mapping, bool) {
        let step = ticks_between(std::mem::replace(&mut self.last_dts, unit.dts), unit.dts);
        let follows_on = (-LONGEST_STEP_BACK..LONGEST_STEP).contains(&step);
        let has_clock_jumped = clock.since > self.epoch && unit.packet >= clock.since && clock.shows(unit.dts);

        let before = self.mapping;
        let mut mapping = match before {
            Some(mapping) if follows_on && !has_clock_jumped => mapping,
            _ => self.choose(unit, clock),
        };
        mapping.advance(unit.dts);
        self.mapping = Some(mapping);
        (mapping, before.is_some_and(|before| (before.time_of(unit.dts) - mapping.time_of(unit.dts)).abs() > 1))
    }

    fn choose(&mut self, unit: &Arrival, clock: &mut ProgramClock) -> Mapping {
        let is_on_clock = clock.shows(unit.dts);
        let slack = crate::ts::time_of_ticks(LONGEST_STEP_BACK);
        if is_on_clock {
            self.epoch = clock.since;
            if clock.mapping.time_of(unit.dts) + slack >= unit.earliest {
                return clock.mapping;
            }
        } else if let Some(pcr) = clock.last_pcr {
            self.off_clock = Some(ticks_between(pcr.ticks(), unit.dts));
        }

        let shared = clock.stray.filter(|stray| (stray.time_of(unit.dts) - unit.fallback).abs() < NEAR);
        let mapping = shared.unwrap_or(Mapping::through(unit.dts, unit.fallback));
        clock.stray = Some(mapping);
        mapping.later_by(unit.earliest.saturating_sub(mapping.time_of(unit.dts)).max(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;
    use crate::ts::PCR_TICKS_A_TICK;
    use crate::ts::demux::Pcr;

    const FRAME_TICKS: i64 = 3600;
    const FRAME: Nanos = 40 * MILLISECOND;
    const WRAP: i64 = 1 << 33;
    const START: Nanos = 100 * SECOND;

    /// A clock that shows `ticks` at flow time [`START`].
    fn clock_at(ticks: i64) -> ProgramClock {
        let mut clock = ProgramClock::new(Mapping::through(ticks, START));
        let ticks_27mhz = ticks * PCR_TICKS_A_TICK;
        clock.note_pcr(Pcr { pid: 256, packet: 1, arrival: 0, ticks_27mhz, is_discontinuity: false });
        clock
    }

    fn unit(dts: i64) -> Arrival {
        Arrival { dts, packet: 2, fallback: START + SECOND, earliest: Nanos::MIN }
    }

    #[test]
    fn flow_time_runs_on_where_timestamps_wrap() {
        let mut clock = clock_at(WRAP - FRAME_TICKS);
        let mut timeline = StreamTimeline::default();
        timeline.place(&unit(WRAP - FRAME_TICKS), &mut clock);

        let (mapping, has_jumped) = timeline.place(&unit(FRAME_TICKS), &mut clock);

        assert!(!has_jumped);
        assert_eq!(mapping.time_of(FRAME_TICKS), START + 2 * FRAME);
    }

    #[test]
    fn a_stream_on_another_clock_goes_where_its_packets_lie_and_leaves_the_clock_alone() {
        let hour = 3600 * TICKS_A_SECOND;
        let mut clock = clock_at(0);
        let mut timeline = StreamTimeline::default();

        let (mapping, _) = timeline.place(&unit(hour), &mut clock);

        assert_eq!(mapping.time_of(hour), START + SECOND);
        assert_eq!(timeline.off_clock, Some(hour));
        assert_eq!(clock.now(), Some(START));
    }
}
