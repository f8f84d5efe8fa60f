//! From a transport stream to elements (TR-11 sections 6 and 7.7).
//!
//! ```text
//! NewsDemux -> PES packets -> Streams -> access units -> Backlog -> a PesTrack for each -> Mux -> elements
//!           -> PCRs ----------------------------------->         -> a ProgramClock for each program
//! ```
//!
//! Items pass straight through the backlog, unless the first calls for a look ahead: at the start, at a new stream, at
//! a jump of a clock, and at a new video format.
//!
//! Flow time is PTS, moved to the time at the origin if the stream has marks, or else by PCR against arrival to the
//! local clock. LAT follows that clock's drift. Pictures go into elements in decode order, each one reordering delay
//! after its DTS.

mod backlog;
mod changes;
mod lead;
mod pace;
mod program_clock;
mod receiver;
mod report;
mod start;
mod store;
mod streams;
mod study;
#[cfg(test)]
mod tests;
mod timeline;
mod track;

pub use receiver::TsReceiver;

use super::mux::Mux;
use super::timeline::{Grid, TICK_ERROR};
use super::{CotSource, Options};
use crate::element::{Element, Gmid};
use crate::error::Result;
use crate::time::Nanos;
use crate::ts::demux::{Event, Fault, News, Pcr, Tables};
use crate::ts::units::AccessUnit;
use crate::user_notes::Notes;
use backlog::{Backlog, Item};
use program_clock::ProgramClock;
use std::collections::{BTreeMap, BTreeSet};
use streams::Streams;
use track::{PATIENCE, PesTrack, Surroundings};

/// The flow, once it has started.
struct Flow {
    mux: Mux<PesTrack>,
    /// By PCR PID.
    clocks: BTreeMap<u16, ProgramClock>,
    /// The track that sets the grains, and its clock.
    leader: usize,
    leading_pcr: u16,
    /// Of the units that come now. The multiplexer's changes when it gets that far.
    grid: Grid,
    /// The flow time of the leader's first grain.
    start: Nanos,
    /// In a live flow, what lies before its first keyframe is dropped.
    live_start: Option<Nanos>,
    /// Local time less flow time, at the start.
    to_local: Nanos,
}

impl Flow {
    /// The flow time after all pictures, sound and ANC so far.
    fn end(&self) -> Nanos {
        let timed = self.mux.tracks.iter().filter(|track| !track.kind.is_data());
        timed.map(|track| track.end).max().unwrap_or(self.start)
    }

    /// The flow time that the multiplex has reached.
    fn progress(&self) -> Nanos {
        let timed = self.mux.tracks.iter().filter(|track| !track.kind.is_data());
        timed.map(PesTrack::progress).max().unwrap_or(self.start)
    }

    fn take_pcr(&mut self, pcr: Pcr, has_arrivals: bool) {
        let Some(clock) = self.clocks.get_mut(&pcr.pid) else { return };
        clock.note_pcr(pcr);
        let now = clock.now();
        self.mux.tracks.iter_mut().filter(|track| track.pcr_pid == pcr.pid).for_each(|track| track.clock_time = now);

        if has_arrivals
            && pcr.pid == self.leading_pcr
            && let Some(now) = now
        {
            self.mux.leading_follower().observe(now, pcr.arrival - now);
        }
    }

    fn take_unit(&mut self, at: usize, unit: AccessUnit, has_arrivals: bool, follows_marks: bool) {
        let free_from = self.grid.time_of(self.grid.index_at(self.end() - TICK_ERROR - 1) + 1);
        let track = &mut self.mux.tracks[at];
        let Some(clock) = self.clocks.get_mut(&track.pcr_pid) else { return };
        let is_before = |start: Nanos| {
            let time = track.grain_time(&unit, &clock.mapping);
            time.is_some_and(|time| (start - 10 * PATIENCE..start - TICK_ERROR).contains(&time))
        };
        if at != self.leader && clock.since == 0 && self.live_start.is_some_and(is_before) {
            return;
        }

        let is_on_leading_clock = track.pcr_pid == self.leading_pcr;
        let origin = match &unit.mark {
            Some(mark) if follows_marks && is_on_leading_clock => Some(mark.origin.clone()),
            _ => None,
        };
        let was_marked = track.marked_grain.is_some();
        let end_before = track.end;
        let leads = at == self.leader || !is_on_leading_clock;
        track.push(unit, Surroundings { clock, grid: self.grid, free_from, has_arrivals, leads });
        track.note_progress(end_before, clock);

        match (origin, track.marked_grain) {
            (Some(origin), Some(grain)) => self.mux.stamper.origins.note(grain, &origin),
            (_, None) if was_marked && at == self.leader => self.mux.stamper.origins.end_at(end_before),
            _ => {}
        }
    }
}

pub struct TsIngest {
    options: Options,
    /// Of the timebase, if the stream doesn't name the origin's.
    gmid: Option<Gmid>,
    has_arrivals: bool,
    tables: Tables,
    /// Those that have had a packet.
    seen_pids: BTreeSet<u16>,
    streams: Streams,
    units: Vec<AccessUnit>,
    backlog: Backlog,
    /// The length that the backlog must reach before it is worth another look.
    next_look: usize,
    flow: Option<Flow>,
    /// PIDs that are not carried, and need no word.
    ignored: BTreeSet<u16>,
    faults: BTreeMap<(Fault, u16), u64>,
    pub notes: Notes,
}

impl TsIngest {
    /// `gmid` is the sender's, for packets that have arrival times.
    pub fn new(options: Options, gmid: Option<Gmid>) -> TsIngest {
        TsIngest {
            gmid: options.media.iter().find_map(|media| media.gmid()).or(gmid),
            has_arrivals: gmid.is_some(),
            tables: Tables::default(),
            seen_pids: BTreeSet::new(),
            streams: Streams::new(&options),
            units: Vec::new(),
            backlog: Backlog::default(),
            next_look: 0,
            flow: None,
            ignored: BTreeSet::new(),
            faults: BTreeMap::new(),
            notes: Notes::default(),
            options,
        }
    }

    fn follows_marks(&self) -> bool {
        matches!(self.options.cot, CotSource::Auto | CotSource::Rtp)
    }

    /// Takes what a demultiplexer gives, with arrivals in TAI.
    pub fn push(&mut self, news: News, sink: &mut dyn FnMut(Element)) -> Result<()> {
        self.take_news(news);
        if self.backlog.len() < self.next_look && !self.backlog.is_too_large() {
            return Ok(());
        }
        self.drain(sink)
    }

    fn take_news(&mut self, news: News) {
        self.seen_pids.extend(news.new_pids);
        if let Some(tables) = news.tables {
            self.tables = *tables;
        }

        for event in news.events {
            match event {
                Event::Table { .. } => {}
                Event::Fault { pid, fault } => *self.faults.entry((fault, pid)).or_default() += 1,
                Event::Pcr(pcr) => self.backlog.push(Item::Pcr(pcr)),
                Event::Pes(pes) => self.streams.push(pes, &self.tables, &mut self.units),
                Event::TablesChanged => {
                    let moves = self.streams.follow_tables(&self.tables, &mut self.units);
                    self.follow_moves(&moves);
                }
            }
            self.take_units();
        }
    }

    fn take_units(&mut self) {
        for mut unit in self.units.drain(..) {
            // At a rate of the user's, grains are not the elements that marks name.
            if let (Some(rate), Some(mark)) = (self.options.stated.rate, &unit.mark)
                && mark.origin.rate != rate
            {
                unit.mark = None;
            }
            self.backlog.push(Item::Unit(unit));
        }
    }

    /// Passes the backlog on, as far as it can go without a longer look.
    fn drain(&mut self, sink: &mut dyn FnMut(Element)) -> Result<()> {
        self.next_look = 0;
        while self.backlog.front().is_some() {
            if !self.prepare_front()? {
                // Each look costs as much as the backlog is long. A live flow can't wait for the next.
                let length = self.backlog.len();
                self.next_look = length + 1 + if self.options.is_live { length / 256 } else { 16 + length / 8 };
                break;
            }
            if let Some(item) = self.backlog.pop() {
                self.deliver(item, sink);
            }
        }
        Ok(())
    }

    fn track_of(&self, pid: u16) -> Option<usize> {
        let kind = self.streams.kind_of(pid);
        let is_its_own = |track: &PesTrack| track.pid == pid && kind.is_none_or(|kind| kind == track.kind);
        self.flow.as_ref()?.mux.tracks.iter().position(is_its_own)
    }

    /// Makes the decisions that the first item of the backlog calls for. `false` if they take a longer look.
    fn prepare_front(&mut self) -> Result<bool> {
        if self.flow.is_none() && !self.add_tracks()? {
            return Ok(false);
        }
        let Some(flow) = &self.flow else { return Ok(true) };
        match self.backlog.front() {
            Some(&Item::Pcr(pcr)) if flow.clocks.get(&pcr.pid).is_some_and(|clock| clock.jumps_at(&pcr)) => {
                Ok(self.place_jump(pcr))
            }
            Some(Item::Unit(unit)) => match self.track_of(unit.pid) {
                Some(at) => Ok(self.follow_cadence(at)),
                None if self.ignored.contains(&unit.pid) => Ok(true),
                // Live video that can't be decoded yet must not hold the flow up.
                None if self.options.is_live
                    && self.streams.kind_of(unit.pid).is_some_and(|kind| kind.is_video())
                    && !unit.is_key =>
                {
                    Ok(true)
                }
                None => self.add_tracks(),
            },
            _ => Ok(true),
        }
    }

    fn deliver(&mut self, item: Item, sink: &mut dyn FnMut(Element)) {
        let follows_marks = self.follows_marks();
        let at = if let Item::Unit(unit) = &item { self.track_of(unit.pid) } else { None };
        let Some(flow) = &mut self.flow else { return };

        match (item, at) {
            (Item::Pcr(pcr), _) => flow.take_pcr(pcr, self.has_arrivals),
            (Item::Unit(unit), Some(at)) => flow.take_unit(at, unit, self.has_arrivals, follows_marks),
            (Item::Unit(_), None) => return,
        }
        // One stream that runs far ahead doesn't make the others silent.
        let own_progress = flow.mux.tracks[at.unwrap_or(flow.leader)].progress();
        flow.mux.emit_ready(Some(flow.progress().min(own_progress + PATIENCE)), sink);
    }

    fn drain_all(&mut self, last: News, sink: &mut dyn FnMut(Element)) -> Result<()> {
        self.take_news(last);
        self.streams.finish(&mut self.units);
        self.take_units();

        self.backlog.has_ended = true;
        self.drain(sink)?;
        if self.flow.is_none() { Err(self.nothing_found()) } else { Ok(()) }
    }

    /// Emits all that is left, and reports. A run that was stopped has no `last` news, and emits nothing more.
    pub fn finish(mut self, last: Option<News>, sink: &mut dyn FnMut(Element)) -> (Notes, Result<()>) {
        let stopped = last.is_none();
        let outcome = last.map_or(Ok(()), |last| self.drain_all(last, sink));
        let Some(flow) = self.flow.take() else { return (Notes::default(), outcome) };
        self.report(&flow);
        flow.mux.finish(sink, &mut self.notes, stopped);
        (self.notes, outcome)
    }
}
