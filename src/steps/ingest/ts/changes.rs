//! Follows a running stream through a jump of a clock, a new frame rate, and tables that move its PIDs.

use super::backlog::Item;
use super::pace::{Pace, is_alike};
use super::program_clock::{Mapping, is_jump, is_near};
use super::streams::{Moves, moved};
use super::study::Cadence;
use super::track::PesTrack;
use super::{Flow, TsIngest};
use crate::element::Latency;
use crate::essence::Scan;
use crate::steps::ingest::timeline::{Grid, TICK_ERROR};
use crate::time::Nanos;
use crate::ts::TICKS_A_SECOND;
use crate::ts::demux::{PAUSE, Pcr};
use crate::ts::ticks_between;
use crate::ts::units::AccessUnit;

/// How long after a jump a stream is waited for. A live one is waited for only until the first is due.
const LONGEST_WAIT: i64 = TICKS_A_SECOND * 3 / 2;

/// A track, and its first unit after a jump.
struct Resumed<'a> {
    track: &'a PesTrack,
    first: &'a AccessUnit,
}

impl TsIngest {
    /// Places a clock that jumps at `pcr`, so that none of its streams steps back and they keep their sync.
    /// `false` if that takes a longer look.
    pub(super) fn place_jump(&mut self, pcr: Pcr) -> bool {
        let Some(flow) = &self.flow else { return true };
        let mut last = pcr;
        let mut next_jump = u64::MAX;
        for later in self.backlog.pcrs_of(pcr.pid).skip(1) {
            if is_jump(&last, later) {
                next_jump = later.packet;
                break;
            }
            last = *later;
        }

        let is_after_jump = |unit: &&AccessUnit| {
            unit.packet < next_jump && unit.times.is_some_and(|times| is_near(pcr.ticks(), times.dts))
        };
        let mut resumed = Vec::new();
        let mut lacks_one = false;
        for track in flow.mux.tracks.iter().filter(|track| track.pcr_pid == pcr.pid && !track.kind.is_data()) {
            match self.backlog.units_of(track.pid).find(is_after_jump) {
                Some(first) => resumed.push(Resumed { track, first }),
                None => lacks_one |= track.kind.is_continuous(),
            }
        }

        let is_due = |one: &Resumed| one.first.times.is_some_and(|times| ticks_between(times.dts, last.ticks()) >= 0);
        let has_waited = ticks_between(pcr.ticks(), last.ticks()) > LONGEST_WAIT
            || (self.options.is_live && resumed.iter().any(is_due));
        if (lacks_one || resumed.is_empty()) && !has_waited && next_jump == u64::MAX && !self.backlog.is_exhausted() {
            return false;
        }

        let mapping = flow.mapping_after_jump(pcr, &resumed, self.has_arrivals);
        if let Some(clock) = self.flow.as_mut().and_then(|flow| flow.clocks.get_mut(&pcr.pid)) {
            clock.restart(pcr, mapping);
        }
        true
    }

    /// Measures a video anew if `unit`, the first of the backlog, has other headers. `false` if that takes a longer look.
    pub(super) fn follow_cadence(&mut self, at: usize) -> bool {
        let (Some(flow), Some(Item::Unit(unit))) = (&self.flow, self.backlog.front()) else { return true };
        let track = &flow.mux.tracks[at];
        let of_elements = match &unit.mark {
            Some(mark) if self.options.stated.rate.is_none() => Some(mark.origin.rate),
            _ => None,
        };
        let has_new_headers = unit.video.picture.is_some() && unit.video != track.cadence.headers;
        let has_new_grain = at == flow.leader && of_elements.is_some_and(|rate| rate != flow.grid.rate);
        if !has_new_headers && !has_new_grain {
            self.follow_pace(at);
            return true;
        }
        if !self.has_seen_enough(unit, track.pcr_pid, true) {
            return false;
        }

        let units: Vec<&AccessUnit> = self.backlog.units_of(track.pid).collect();
        let mut cadence = Cadence::measure(track.kind, &units, &self.options);
        cadence.rate = cadence.rate.or(track.cadence.rate);
        if cadence.rate == track.cadence.rate {
            // Another delay at the same rate would put two pictures in one grain, or none.
            cadence.reordering = track.cadence.reordering;
        }
        let rate = of_elements.or(cadence.rate).unwrap_or(flow.grid.rate);

        let Some(flow) = &mut self.flow else { return true };
        let track = &mut flow.mux.tracks[at];
        track.set_cadence(cadence, track.end);
        track.pace = Pace::default();
        if at == flow.leader && rate != flow.grid.rate {
            let from = flow.grid.nearest(track.end);
            let clock = &flow.clocks[&track.pcr_pid];
            let is_on_clock = unit.times.is_some_and(|times| clock.shows(times.dts));
            let start = match track.grain_time(unit, &clock.mapping) {
                Some(time) if is_on_clock => time,
                _ => from,
            };
            flow.grid = Grid::through(start, rate);
            flow.mux.change_grid(from, flow.grid);
            self.notes.warn(format!("PID {}: the frame rate changes to {rate}", unit.pid));
        }
        flow.mux.expect_latency(Latency { tmin: cadence.reordering, t99: 0 });
        true
    }

    /// Changes a video's rate if its decode times, up to the first unit of the backlog, have settled on another.
    fn follow_pace(&mut self, at: usize) {
        let (Some(flow), Some(Item::Unit(unit))) = (&mut self.flow, self.backlog.front()) else { return };
        let track = &mut flow.mux.tracks[at];
        if !track.kind.is_video() || unit.mark.is_some() || self.options.stated.rate.is_some() {
            return;
        }
        let Some(times) = unit.times else { return };
        let Some(rate) = track.pace.observe(times.dts) else { return };

        // Interlaced video may give each field a timestamp.
        let old_rate = track.cadence.picture_rate();
        let has_fields = track.cadence.headers.picture.is_some_and(|picture| picture.scan != Scan::Progressive);
        if is_alike(rate, old_rate) || (has_fields && is_alike(rate, old_rate.scaled(2, 1))) {
            return;
        }

        let clock = &flow.clocks[&track.pcr_pid];
        let start = match track.grain_time(unit, &clock.mapping) {
            Some(time) if clock.shows(times.dts) => time,
            _ => track.end,
        };
        // The old grains run on to this picture, so that COT never steps back.
        let from = flow.grid.time_of(flow.grid.index_at(start - TICK_ERROR - 1) + 1);
        track.set_cadence(Cadence { rate: Some(rate), ..track.cadence }, start);
        if at == flow.leader {
            flow.grid = Grid::through(start, rate);
            flow.mux.change_grid(from, flow.grid);
        }
        self.notes.warn(format!("PID {}: the frame rate changes to {rate}", unit.pid));
    }

    /// A stream that a new PMT moves to another PID stays the same essence.
    pub(super) fn follow_moves(&mut self, moves: &Moves) {
        for one in &moves.streams {
            self.ignored.insert(one.from);
            self.ignored.remove(&one.to);
            self.notes.info(format!("PID {} moves to {}", one.from, one.to));
        }
        for item in self.backlog.items_mut() {
            match item {
                Item::Unit(unit) => unit.pid = moved(&moves.streams, unit.pid),
                Item::Pcr(pcr) => pcr.pid = moved(&moves.clocks, pcr.pid),
            }
        }

        let Some(flow) = &mut self.flow else { return };
        let wanted = self.streams.wanted(&self.tables);
        for track in &mut flow.mux.tracks {
            track.pid = moved(&moves.streams, track.pid);
            track.pcr_pid = moved(&moves.clocks, track.pcr_pid);
            if let Some(wanted) = wanted.iter().find(|wanted| wanted.pid == track.pid) {
                track.redeclare(wanted);
            }
        }
        let clocks = std::mem::take(&mut flow.clocks);
        flow.clocks = clocks.into_iter().map(|(pid, clock)| (moved(&moves.clocks, pid), clock)).collect();
        flow.leading_pcr = moved(&moves.clocks, flow.leading_pcr);
    }
}

impl Flow {
    fn mapping_after_jump(&self, pcr: Pcr, resumed: &[Resumed], has_arrivals: bool) -> Mapping {
        let clock = &self.clocks[&pcr.pid];
        let elapsed = match clock.last_pcr {
            Some(last) if has_arrivals => (pcr.arrival - last.arrival).max(0),
            _ => 0,
        };
        let by_arrival = Mapping::through(pcr.ticks(), clock.now().unwrap_or(self.end()) + elapsed);

        let overlap = |Resumed { track, first }: &Resumed| {
            Some(track.end - by_arrival.time_of(first.times?.dts) - track.decode_to_start(first))
        };
        let Some(overlap): Option<Nanos> = resumed.iter().filter_map(overlap).max() else { return by_arrival };
        // A sender that was away comes back after a gap, and not late by that long.
        let mapping = if has_arrivals && overlap < -PAUSE { by_arrival } else { by_arrival.later_by(overlap) };

        // The first picture starts a grain.
        let leading = resumed.iter().find(|one| one.track.kind.is_video()).unwrap_or(&resumed[0]);
        let Some(time) = leading.track.grain_time(leading.first, &mapping) else { return mapping };
        mapping.later_by(self.grid.time_of(self.grid.index_at(time - TICK_ERROR - 1) + 1) - time)
    }
}
