//! The system clock of one program, as flow time.

use crate::time::{Nanos, Rate, SECOND};
use crate::ts::demux::{Event, Pes};
use crate::ts::ticks_between;

/// A larger step of the PCR is a discontinuity, flagged or not.
const LONGEST_PCR_STEP: i64 = 90_000 * 5;

/// Flow time is that of `ticks`, counted from a reference that moves along so that the 33 bits can wrap.
#[derive(Clone, Copy)]
pub struct Mapping {
    ticks: i64,
    shift: Nanos,
    /// The number of the transport packet from which it holds.
    pub since: u64,
}

impl Mapping {
    pub fn time_of(&self, ticks: i64) -> Nanos {
        Rate::KHZ_90.time_of(self.ticks + ticks_between(self.ticks, ticks)) + self.shift
    }

    pub fn advance(&mut self, ticks: i64) {
        self.ticks += ticks_between(self.ticks, ticks);
    }

    /// The mapping that puts `ticks` at `time`.
    pub fn through(ticks: i64, time: Nanos, since: u64) -> Mapping {
        Mapping { ticks, shift: time - Rate::KHZ_90.time_of(ticks), since }
    }
}

pub struct ProgramClock {
    /// The newest; a track keeps the one before until its own timestamps jump.
    pub mapping: Mapping,
    pub last_pcr: Option<i64>,
    /// The packet at which the PCR last jumped.
    pub jumped_at: u64,
    last_arrival: Nanos,
    /// The last PCR's flow time; after a jump, moved on by the time that has passed since.
    last_time: Option<Nanos>,
}

/// The packet number, arrival and 90 kHz ticks of each clock reference on `pid`.
fn references(study: &[Event], pid: u16) -> impl Iterator<Item = (u64, Nanos, i64)> {
    study.iter().filter_map(move |event| match *event {
        Event::Pcr { pid: own, packet, arrival, ticks_27mhz, .. } if own == pid => {
            Some((packet, arrival, ticks_27mhz / 300))
        }
        _ => None,
    })
}

impl ProgramClock {
    /// With no PCR, the timestamps of the stream on `pes_pid` stand in. A program that is `beside` the leading one is
    /// placed by where their clock references lie in the multiplex.
    pub fn study(
        pcr_pid: u16,
        pes_pid: u16,
        study: &[Event],
        has_arrivals: bool,
        beside: Option<(u16, &ProgramClock)>,
    ) -> ProgramClock {
        let from_pes = || pes_of(study, pes_pid).find_map(|pes| Some((pes.packet, pes.arrival, pes.times?.1)));
        let (packet, arrival, ticks) = references(study, pcr_pid).next().or_else(from_pes).unwrap_or_default();
        let mut mapping = Mapping::through(ticks, if has_arrivals { arrival } else { Rate::KHZ_90.time_of(ticks) }, 0);
        if has_arrivals {
            let transits = references(study, pcr_pid).map(|(_, arrival, ticks)| arrival - mapping.time_of(ticks));
            mapping.shift += transits.take_while(|transit| transit.abs() < SECOND / 10).min().unwrap_or(0);
        }
        if let Some((leading_pid, leading)) = beside {
            let nearest = references(study, leading_pid)
                .min_by_key(|(other, ..)| other.abs_diff(packet))
                .map(|(.., ticks)| ticks);
            mapping = Mapping::through(ticks, leading.time_of(nearest.unwrap_or(leading.mapping.ticks)), 0);
        }
        ProgramClock { mapping, last_pcr: None, jumped_at: 0, last_arrival: 0, last_time: None }
    }

    pub fn time_of(&self, ticks: i64) -> Nanos {
        self.mapping.time_of(ticks)
    }

    /// The flow time of a PCR, unless the clock has jumped and no track has placed it again yet.
    pub fn note_pcr(&mut self, packet: u64, arrival: Nanos, ticks_27mhz: i64, is_flagged: bool) -> Option<Nanos> {
        let ticks = ticks_27mhz / 300;
        let step = self.last_pcr.replace(ticks).map_or(0, |last| ticks_between(last, ticks));
        // Some multiplexers flag every start, though the clock runs on.
        if !(0..if is_flagged { 9000 } else { LONGEST_PCR_STEP }).contains(&step) {
            self.jumped_at = packet;
        }
        let elapsed = arrival - std::mem::replace(&mut self.last_arrival, arrival);
        let time = (self.mapping.since >= self.jumped_at).then(|| {
            self.mapping.advance(ticks);
            self.mapping.time_of(ticks) + ticks_27mhz % 300 * 1000 / 27
        });
        self.last_time = time.or(self.last_time.map(|last| last + elapsed));
        time
    }

    /// After a jump, where these ticks would be if flow time had run on with the arrivals.
    pub fn by_arrival(&self, ticks: i64) -> Option<Nanos> {
        let lead = Rate::KHZ_90.time_of(ticks_between(self.last_pcr?, ticks));
        self.last_time.filter(|_| (0..10 * SECOND).contains(&lead)).map(|time| time + lead)
    }
}

pub fn pes_of(study: &[Event], pid: u16) -> impl Iterator<Item = &Pes> {
    study.iter().filter_map(
        move |event| if let Event::Pes(pes) = event { Some(pes).filter(|pes| pes.pid == pid) } else { None },
    )
}
