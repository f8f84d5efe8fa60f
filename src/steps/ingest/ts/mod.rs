//! From a transport stream to elements (TR-11 sections 6 and 7.7).
//!
//! Flow time is PTS. On a capture it is moved to the local clock by PCR against arrival, and LAT follows that clock's
//! drift. Pictures go into elements in decode order, each one reordering delay after its DTS.

mod program_clock;
mod receiver;
mod track;

pub use receiver::TsReceiver;

use super::mux::Mux;
use super::stamp::Stamper;
use super::timeline::Grid;
use super::{CotSource, Options};
use crate::element::{Element, Gmid};
use crate::error::{Result, unsupported};
use crate::essence::{Kind, MAX_ESSENCES};
use crate::time::{Nanos, Rate, SECOND};
use crate::ts::demux::{Demux, Event, Fault, MAX_PES_BYTES, Pes};
use crate::ts::{NULL_PID, PACKET, psi};
use crate::user_notes::{Notes, count};
use program_clock::{ProgramClock, pes_of};
use std::collections::{BTreeMap, BTreeSet};
use track::PesTrack;

/// The start is studied until every stream has shown its format, or for this long or this many bytes.
const STUDY_TICKS: [i64; 2] = [90_000 * 3 / 2, 90_000 * 12];
const STUDY_BYTES: usize = 12 << 20;

/// A stream that is to be carried.
struct Wanted {
    pid: u16,
    media_type: &'static str,
    language: Option<String>,
    pcr_pid: u16,
}

pub struct TsIngest {
    options: Options,
    demux: Demux,
    /// The timebase, and whether packets have arrival times.
    gmid: Option<Gmid>,
    has_arrivals: bool,
    /// What came while streams were being studied.
    study: Option<Vec<Event>>,
    studied_bytes: usize,
    next_look: usize,
    mux: Option<Mux<PesTrack>>,
    /// By PCR PID; the leading track's is `leading_pcr`.
    clocks: BTreeMap<u16, ProgramClock>,
    leading_pcr: u16,
    named: BTreeSet<u16>,
    faults: BTreeMap<(Fault, u16), u64>,
    fresh: Vec<Event>,
    /// Each program as its last PMT gave it.
    listed: BTreeMap<u16, psi::Program>,
    pub notes: Notes,
}

impl TsIngest {
    /// `gmid` is the sender's, for packets that have arrival times.
    pub fn new(options: Options, gmid: Option<Gmid>) -> TsIngest {
        TsIngest {
            demux: Demux::new(&options.pids),
            has_arrivals: gmid.is_some(),
            gmid: options.media.iter().find_map(|media| media.gmid()).or(gmid),
            options,
            study: Some(Vec::new()),
            studied_bytes: 0,
            next_look: 0,
            mux: None,
            clocks: BTreeMap::new(),
            leading_pcr: NULL_PID,
            named: BTreeSet::new(),
            faults: BTreeMap::new(),
            fresh: Vec::new(),
            listed: BTreeMap::new(),
            notes: Notes::default(),
        }
    }

    /// `arrival` is in TAI.
    #[inline]
    pub fn push(&mut self, packet: &[u8; PACKET], arrival: Nanos, sink: &mut dyn FnMut(Element)) -> Result<()> {
        if self.demultiplex(packet, arrival) { self.handle_fresh(sink) } else { Ok(()) }
    }

    /// The first half of [`TsIngest::push`], and whether the second is needed: for most packets it is not.
    #[inline(always)]
    pub fn demultiplex(&mut self, packet: &[u8; PACKET], arrival: Nanos) -> bool {
        self.demux.push(packet, arrival, &mut |event| self.fresh.push(event));
        !self.fresh.is_empty()
    }

    pub fn handle_fresh(&mut self, sink: &mut dyn FnMut(Element)) -> Result<()> {
        for event in std::mem::take(&mut self.fresh) {
            if matches!(event, Event::Programs) {
                self.follow_moved_pids();
            }
            match (event, &mut self.study) {
                (Event::Fault { pid, fault }, _) => *self.faults.entry((fault, pid)).or_default() += 1,
                (Event::Table { .. }, _) | (Event::Programs, Some(_)) => {}
                (Event::Programs, None) => self.study = Some(Vec::new()),
                (event, Some(study)) => {
                    self.studied_bytes += 128 + if let Event::Pes(pes) = &event { pes.payload().len() } else { 0 };
                    study.push(event);
                }
                (event, None) => self.deliver(event, sink),
            }
        }
        if self.study.as_ref().is_some_and(|study| study.len() > self.next_look || self.studied_bytes > STUDY_BYTES) {
            self.end_study(false, sink)?;
        }
        Ok(())
    }

    /// A stream that a new PMT moves to another PID stays the same essence.
    fn follow_moved_pids(&mut self) {
        for program in self.demux.programs.iter().filter(|program| program.pcr_pid.is_some()) {
            let Some(old) = self.listed.insert(program.number, program.clone()) else { continue };
            let (moves, clock) = (old.moves_to(program), old.pcr_pid.zip(program.pcr_pid));
            let moved = |pid: u16| moves.iter().find(|(from, _)| *from == pid).map_or(pid, |(_, to)| *to);
            let moved_clock = |pid: u16| clock.filter(|(from, _)| *from == pid).map_or(pid, |(_, to)| to);
            for event in self.study.iter_mut().flatten() {
                match event {
                    Event::Pes(pes) => pes.pid = moved(pes.pid),
                    Event::Pcr { pid, .. } => *pid = moved_clock(*pid),
                    _ => {}
                }
            }
            for track in self.mux.iter_mut().flat_map(|mux| &mut mux.tracks) {
                (track.pid, track.pcr_pid) = (moved(track.pid), moved_clock(track.pcr_pid));
            }
            self.clocks =
                std::mem::take(&mut self.clocks).into_iter().map(|(pid, clock)| (moved_clock(pid), clock)).collect();
            self.leading_pcr = moved_clock(self.leading_pcr);
            self.named.extend(moves.iter().map(|(from, _)| *from));
            moves.iter().for_each(|(from, to)| self.notes.info(format!("PID {from} moves to {to}")));
        }
    }

    /// The streams to carry that have no track yet. The others are named once.
    fn wanted(&mut self, study: &[Event], is_final: bool) -> Vec<Wanted> {
        let (Options { pids, programs, .. }, mut wanted) = (&self.options, Vec::<Wanted>::new());
        let sniffed = |pid: u16| pes_of(study, pid).find_map(track::sniff);
        for program in &self.demux.programs {
            let is_chosen = |pid: u16| {
                (pids.is_empty() && programs.is_empty()) || pids.contains(&pid) || programs.contains(&program.number)
            };
            for stream in program.streams.iter().filter(|stream| is_chosen(stream.pid)) {
                let may_be_anything = stream.media_type.as_ref().is_err_and(|name| name == "private data");
                match (stream.media_type.clone(), may_be_anything.then(|| sniffed(stream.pid)).flatten()) {
                    (Ok(media_type), _) | (_, Some(media_type)) => wanted.push(Wanted {
                        pid: stream.pid,
                        media_type,
                        language: stream.language.clone(),
                        pcr_pid: program.pcr_pid.unwrap_or(NULL_PID),
                    }),
                    (Err(name), _) if is_final && self.named.insert(stream.pid) => {
                        self.notes.warn(format!("left out PID {} ({name})", stream.pid))
                    }
                    _ => {}
                }
            }
        }
        let any_pcr = study
            .iter()
            .find_map(|event| if let Event::Pcr { pid, .. } = event { Some(*pid) } else { None })
            .unwrap_or(NULL_PID);
        wanted.extend(
            pids.iter()
                .filter_map(|&pid| Some(Wanted { pid, media_type: sniffed(pid)?, language: None, pcr_pid: any_pcr })),
        );
        let mut seen = BTreeSet::new();
        let tracks = self.mux.iter().flat_map(|mux| &mux.tracks);
        wanted.retain(|one| {
            seen.insert(one.pid)
                && !tracks.clone().any(|track| (track.pid, track.media_type) == (one.pid, one.media_type))
        });
        wanted
    }

    fn end_study(&mut self, has_ended: bool, sink: &mut dyn FnMut(Element)) -> Result<()> {
        let Some(study) = self.study.take() else { return Ok(()) };
        let mut first_times = BTreeMap::new();
        let since_first = |pes: &Pes| {
            pes.times.map(|(_, dts)| crate::ts::ticks_between(*first_times.entry(pes.pid).or_insert(dts), dts))
        };
        let span = study
            .iter()
            .filter_map(|event| if let Event::Pes(pes) = event { Some(pes) } else { None })
            .filter_map(since_first)
            .max()
            .unwrap_or(0);
        let is_over = has_ended || self.studied_bytes > STUDY_BYTES || span > STUDY_TICKS[1];
        let make = |one: &Wanted, options: &Options| {
            PesTrack::study(
                one.pid,
                one.media_type,
                one.language.clone(),
                one.pcr_pid,
                &pes_of(&study, one.pid).collect::<Vec<_>>(),
                options,
            )
        };
        let wanted = self.wanted(&study, false);
        let is_known = |one: &Wanted| make(one, &self.options).is_none_or(|track| track.knows_format());
        let is_settled =
            if wanted.is_empty() { self.mux.is_some() } else { span > STUDY_TICKS[0] && wanted.iter().all(is_known) };
        if !is_over && !is_settled {
            (self.next_look, self.study) = (study.len() + 16 + study.len() / 8, Some(study));
            return Ok(());
        }
        let mut tracks: Vec<PesTrack> =
            self.wanted(&study, true).iter().filter_map(|one| make(one, &self.options)).collect();
        tracks.sort_by_key(|track| (self.options.pids.iter().position(|pid| *pid == track.pid), track.kind()));
        if self.mux.is_none() && tracks.is_empty() {
            return Err(self.nothing_found());
        }
        self.attach(tracks, &study)?;
        (self.studied_bytes, self.next_look) = (0, 0);
        study.into_iter().for_each(|event| self.deliver(event, sink));
        Ok(())
    }

    fn nothing_found(&self) -> crate::Error {
        if let Some((_, pid)) = self.faults.keys().find(|(fault, _)| *fault == Fault::PesTooLong) {
            return unsupported!("PID {pid}: a PES packet is still open at the limit of {} MiB", MAX_PES_BYTES >> 20);
        }
        let pids = (0x20..NULL_PID).filter(|&pid| self.demux.pids[pid as usize].packets > 0);
        let pids = pids.take(16).map(|pid| pid.to_string()).collect::<Vec<_>>().join(", ");
        match (
            self.demux.programs.iter().any(|program| program.pcr_pid.is_some()),
            self.options.pids.is_empty() && self.options.programs.is_empty(),
        ) {
            (false, true) => unsupported!(
                "the transport stream has no PAT and PMT to say what it holds; choose with --select pid:N (it has {pids})"
            ),
            (_, false) => {
                unsupported!("what --select names holds nothing that gccg carries (the stream has PIDs {pids})")
            }
            _ => unsupported!("the transport stream holds nothing that gccg carries; gccg-inspect lists it"),
        }
    }

    fn attach(&mut self, tracks: Vec<PesTrack>, study: &[Event]) -> Result<()> {
        let leader = (0..tracks.len())
            .min_by_key(|&at| (tracks[at].kind() != Kind::Video, tracks[at].kind() != Kind::Data))
            .filter(|_| self.mux.is_none());
        for track in leader.iter().map(|&at| &tracks[at]).chain(&tracks) {
            if !self.clocks.contains_key(&track.pcr_pid) {
                let beside = self
                    .clocks
                    .get(&self.leading_pcr)
                    .filter(|_| self.mux.is_some() || Some(track.pcr_pid) != leader.map(|at| tracks[at].pcr_pid));
                let clock = ProgramClock::study(
                    track.pcr_pid,
                    track.pid,
                    study,
                    self.has_arrivals,
                    beside.map(|clock| (self.leading_pcr, clock)),
                );
                self.leading_pcr = if self.clocks.is_empty() { track.pcr_pid } else { self.leading_pcr };
                self.clocks.insert(track.pcr_pid, clock);
            }
        }
        if let Some(leader) = leader {
            self.mux = Some(self.start(&tracks, leader, study)?);
        }
        let Some(mux) = &mut self.mux else { return Ok(()) };
        let picture = mux.tracks.iter().chain(&tracks).find_map(|track| track.format().picture().copied());
        for mut track in tracks.into_iter().take(MAX_ESSENCES - mux.tracks.len()) {
            track.start(&self.clocks[&track.pcr_pid], mux.grid(), picture);
            self.notes.info(format!("essence {}: PID {}: {}", mux.tracks.len(), track.pid, track.format()));
            mux.tracks.iter_mut().filter(|old| old.pid == track.pid).for_each(|old| old.pid = NULL_PID);
            mux.expect_latency(crate::element::Latency { tmin: track.reordering, t99: 0 });
            mux.tracks.push(track);
        }
        Ok(())
    }

    fn start(&mut self, tracks: &[PesTrack], leader: usize, study: &[Event]) -> Result<Mux<PesTrack>> {
        let (track, clock) = (&tracks[leader], &self.clocks[&self.leading_pcr]);
        let rate = track.rate.or(self.options.stated.rate).unwrap_or(Rate::hz(50));
        let grid = Grid::through(clock.time_of(track.first_dts) + track.reordering, rate);
        // A file has no sender to name, so its timebase is named after its first clock reference.
        let gmid = self.gmid.unwrap_or_else(|| {
            let [a, b, c, d] = crc32fast::hash(&clock.time_of(track.first_dts).to_le_bytes()).to_be_bytes();
            Gmid::from_mac([0x02, b't', a, b, c, d])
        });
        let mut stamper = Stamper::new(gmid, self.options.cot_offset, false);
        if self.options.cot == CotSource::Timecode {
            let found = tracks.iter().find_map(|track| {
                Some((track.first_time_of_day(&pes_of(study, track.pid).collect::<Vec<_>>(), rate)?, track.pcr_pid))
            });
            let ((time_of_day, pts), pcr_pid) = found.ok_or_else(|| {
                unsupported!("--cot timecode: no timecode SEI or ST 2038 ATC at the start of the stream")
            })?;
            stamper.follow_timecode(time_of_day, grid.nearest(self.clocks[&pcr_pid].time_of(pts)));
        }
        let source = match (self.options.cot, self.has_arrivals) {
            (CotSource::Timecode, _) => "timecode",
            (_, true) => "PTS, on the clock that PCR and arrival times give",
            (_, false) => "PTS",
        };
        self.notes.info(format!("COT from {source} (--cot); GMID {gmid}"));
        Ok(Mux::new(stamper, grid, leader, false))
    }

    fn deliver(&mut self, event: Event, sink: &mut dyn FnMut(Element)) {
        let Some(mux) = &mut self.mux else { return };
        match event {
            Event::Pcr { pid, packet, arrival, ticks_27mhz, is_discontinuity } => {
                let time = self
                    .clocks
                    .get_mut(&pid)
                    .and_then(|clock| clock.note_pcr(packet, arrival, ticks_27mhz, is_discontinuity));
                if let Some(time) = time.filter(|_| pid == self.leading_pcr && self.has_arrivals) {
                    mux.leading_follower().observe(time, arrival - time);
                }
            }
            Event::Pes(pes) => {
                let Some(at) = mux.tracks.iter().position(|track| track.pid == pes.pid) else {
                    // A stream of the PMT that had no packets at the start.
                    let is_listed = |program: &psi::Program| {
                        program.streams.iter().any(|stream| stream.pid == pes.pid && stream.media_type.is_ok())
                    };
                    if self.demux.programs.iter().any(is_listed) && self.named.insert(pes.pid) {
                        self.study.get_or_insert_default().push(Event::Pes(pes));
                    }
                    return;
                };
                let (end, grid) = (mux.tracks.iter().map(|track| track.end).max().unwrap_or_default(), mux.grid());
                if let Some(clock) = self.clocks.get_mut(&mux.tracks[at].pcr_pid) {
                    mux.tracks[at].push(pes, clock, grid.time_of(grid.index_at(end - 1) + 1), self.has_arrivals);
                    mux.emit_ready(Some(end.min(mux.tracks[at].end + 2 * SECOND)), sink);
                }
            }
            _ => {}
        }
    }

    pub fn note_cut(&mut self) {
        self.demux.note_cut();
    }

    /// Emits all that is left, unless the run was `stopped`, and reports.
    pub fn finish(mut self, sink: &mut dyn FnMut(Element), stopped: bool) -> (Notes, Result<()>) {
        self.demux.finish(&mut |event| self.fresh.push(event));
        let outcome = if stopped { Ok(()) } else { self.handle_fresh(sink).and_then(|()| self.end_study(true, sink)) };
        let Some(mux) = self.mux else { return (Notes::default(), outcome) };
        let is_carried = |pid: u16| mux.tracks.iter().any(|track| track.pid == pid);
        let is_listed =
            |pid: u16| self.demux.programs.iter().flat_map(|program| &program.streams).any(|stream| stream.pid == pid);
        let is_table =
            |pid: u16| self.demux.programs.iter().any(|program| program.pmt_pid == pid || program.pcr_pid == Some(pid));
        for pid in (0x20..NULL_PID).filter(|&pid| {
            !is_carried(pid)
                && !self.named.contains(&pid)
                && self.options.pids.is_empty()
                && self.options.programs.is_empty()
        }) {
            match (self.demux.pids[pid as usize].packets, is_listed(pid)) {
                (_, true) => self.notes.warn(format!("left out PID {pid} (it has no whole PES packet)")),
                (1.., false) if !is_table(pid) => {
                    self.notes.warn(format!("left out PID {pid} (no PMT lists it; see --select pid:{pid})"))
                }
                _ => {}
            }
        }
        for (&(fault, pid), &times) in self.faults.iter().filter(|((_, pid), _)| is_carried(*pid) || *pid == NULL_PID) {
            self.notes.warn(match fault {
                Fault::PesDropped => format!("PID {pid}: {} dropped for damage", count(times, "PES packet")),
                Fault::PesTooLong => format!(
                    "PID {pid}: {} dropped at the limit of {} MiB",
                    count(times, "PES packet"),
                    MAX_PES_BYTES >> 20
                ),
                Fault::Continuity => format!("PID {pid}: {} in the continuity counter", count(times, "gap")),
                Fault::Scrambled => format!("PID {pid}: {} scrambled", count(times, "packet")),
                _ => format!("PID {pid}: {} damaged", count(times, "packet")),
            });
        }
        mux.finish(sink, &mut self.notes, stopped);
        (self.notes, outcome)
    }
}
