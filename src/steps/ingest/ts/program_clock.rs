//! The system clock of one program, as flow time. The PCR is trusted: a stream's timestamps are judged against it.

use crate::time::{Nanos, SECOND};
use crate::ts::demux::{PAUSE, Pcr};
use crate::ts::{PCR_TICKS_A_TICK, TICKS_A_SECOND, nearest_tick, ticks_between, time_of_ticks};
use std::collections::VecDeque;

/// A larger step of a clock is a jump, flagged or not.
pub const LONGEST_STEP: i64 = 5 * TICKS_A_SECOND;
/// Some multiplexers flag every start, though the clock runs on. A flagged step is a jump only beyond this.
const LONGEST_FLAGGED_STEP: i64 = TICKS_A_SECOND / 10;
/// A timestamp further than this from the PCR is on another clock.
const FURTHEST_FROM_PCR: i64 = 10 * TICKS_A_SECOND;
/// A second of them, at the usual pace.
const RECENT_PCRS: usize = 50;

/// From ticks to flow time. Its reference moves along with the stream, so that the 33 bits can wrap.
#[derive(Clone, Copy)]
pub struct Mapping {
    reference: i64,
    shift: Nanos,
}

impl Mapping {
    /// The mapping that puts `ticks` at `time`.
    pub fn through(ticks: i64, time: Nanos) -> Mapping {
        Mapping { reference: ticks, shift: time - time_of_ticks(ticks) }
    }

    pub fn time_of(&self, ticks: i64) -> Nanos {
        time_of_ticks(self.reference + ticks_between(self.reference, ticks)) + self.shift
    }

    /// The flow time that the stream has reached.
    pub fn reference_time(&self) -> Nanos {
        self.time_of(self.reference)
    }

    pub fn ticks_at(&self, time: Nanos) -> i64 {
        nearest_tick(time - self.shift)
    }

    pub fn advance(&mut self, ticks: i64) {
        self.reference += ticks_between(self.reference, ticks);
    }

    pub fn later_by(self, time: Nanos) -> Mapping {
        Mapping { shift: self.shift + time, ..self }
    }
}

pub fn is_near(pcr: i64, ticks: i64) -> bool {
    ticks_between(pcr, ticks).abs() < FURTHEST_FROM_PCR
}

pub struct ProgramClock {
    pub mapping: Mapping,
    /// The number of the packet at which it last jumped.
    pub since: u64,
    pub last_pcr: Option<Pcr>,
    /// The arrival of the last PCR that ended a pause.
    resumed_at: Nanos,
    /// Since it last jumped, the latest first.
    recent_pcrs: VecDeque<Pcr>,
    /// The mapping of the last stream that left this clock, which others that leave with it share.
    pub stray: Option<Mapping>,
    /// The flow time of the grain of its latest picture, or else of its latest sound.
    pub latest_grain: Option<Nanos>,
}

impl ProgramClock {
    pub fn new(mapping: Mapping) -> ProgramClock {
        ProgramClock {
            mapping,
            since: 0,
            last_pcr: None,
            resumed_at: Nanos::MIN,
            recent_pcrs: VecDeque::new(),
            stray: None,
            latest_grain: None,
        }
    }

    /// The flow time of the last PCR.
    pub fn now(&self) -> Option<Nanos> {
        let pcr = self.last_pcr?;
        Some(self.mapping.time_of(pcr.ticks()) + pcr.ticks_27mhz % PCR_TICKS_A_TICK * SECOND / 27_000_000)
    }

    /// Whether `ticks` are of this clock.
    pub fn shows(&self, ticks: i64) -> bool {
        is_near(self.mapping.reference, ticks)
    }

    pub fn jumps_at(&self, pcr: &Pcr) -> bool {
        self.last_pcr.is_some_and(|last| is_jump(&last, pcr))
    }

    /// Whether no PCR came for a [`PAUSE`], at some time between two arrivals.
    pub fn was_cut_off(&self, since: Nanos, until: Nanos) -> bool {
        let is_silent = self.last_pcr.is_some_and(|last| until - last.arrival > PAUSE);
        until > since && (self.resumed_at > since || is_silent)
    }

    pub fn note_pcr(&mut self, pcr: Pcr) {
        if self.last_pcr.is_some_and(|last| pcr.arrival - last.arrival > PAUSE) {
            self.resumed_at = pcr.arrival;
        }
        self.mapping.advance(pcr.ticks());
        self.last_pcr = Some(pcr);
        self.recent_pcrs.push_front(pcr);
        self.recent_pcrs.truncate(RECENT_PCRS);
    }

    /// The last PCR that had come by a recent transport packet.
    pub fn pcr_at(&self, packet: u64) -> Option<&Pcr> {
        self.recent_pcrs.iter().find(|pcr| pcr.packet <= packet)
    }

    /// The clock has jumped at `pcr`, and goes on by `mapping`.
    pub fn restart(&mut self, pcr: Pcr, mapping: Mapping) {
        *self = ProgramClock {
            mapping,
            since: pcr.packet,
            last_pcr: Some(pcr),
            recent_pcrs: VecDeque::new(),
            stray: None,
            ..*self
        };
    }
}

pub fn is_jump(last: &Pcr, next: &Pcr) -> bool {
    let longest = if next.is_discontinuity { LONGEST_FLAGGED_STEP } else { LONGEST_STEP };
    !(0..longest).contains(&ticks_between(last.ticks(), next.ticks()))
}
