//! Starts the flow, and adds to it the streams that come later.
//!
//! A recorded stream is studied for a while first. A live one starts at its first keyframe, as soon as each stream has
//! shown its format. That costs no time, since a stream's packets come before their decoding is due.

use super::backlog::Backlog;
use super::program_clock::{Mapping, ProgramClock, is_near};
use super::streams::Wanted;
use super::study::{self, Cadence, LEAST_TIMESTAMPS, USUAL_RATE};
use super::track::PesTrack;
use super::{Flow, TsIngest};
use crate::element::{Gmid, Latency};
use crate::error::{Result, unsupported};
use crate::essence::{Kind, MAX_ESSENCES};
use crate::steps::drift::DriftFollower;
use crate::steps::ingest::CotSource;
use crate::steps::ingest::mux::Mux;
use crate::steps::ingest::stamp::Stamper;
use crate::steps::ingest::timeline::Grid;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::ts::origin::Mark;
use crate::ts::units::AccessUnit;
use crate::ts::{NULL_PID, TICKS_A_SECOND, ticks_between, time_of_ticks};
use std::collections::BTreeMap;

/// How much of a recorded stream is studied.
const STUDY_TICKS: i64 = TICKS_A_SECOND * 3 / 2;
/// A live stream's T99 allows for this much jitter from the start.
const LIVE_JITTER: Nanos = 10 * MILLISECOND;
/// And, unless marks say where each element ends, for a grain and the wait for a PCR.
const PCR_WAIT: Nanos = 40 * MILLISECOND;

impl TsIngest {
    /// Whether the backlog has enough of a stream that starts at `first`.
    pub(super) fn has_seen_enough(&self, first: &AccessUnit, pcr_pid: u16, is_all_known: bool) -> bool {
        if self.backlog.is_exhausted() {
            return true;
        }
        if !self.options.is_live {
            return is_all_known && self.backlog.span() > STUDY_TICKS;
        }

        let count = self.backlog.units_of(first.pid).count();
        let has_rate = first.mark.is_some() || count >= LEAST_TIMESTAMPS;
        let last_pcr = self.backlog.pcrs_of(pcr_pid).last();
        let is_due = last_pcr.zip(first.times).is_some_and(|(pcr, times)| ticks_between(times.dts, pcr.ticks()) >= 0);
        (has_rate && ((is_all_known && last_pcr.is_some()) || is_due)) || self.backlog.span() > STUDY_TICKS
    }

    fn study(&self, wanted: Wanted) -> Option<PesTrack> {
        let units: Vec<&AccessUnit> = self.backlog.units_of(wanted.pid).collect();
        let cadence = Cadence::measure(wanted.kind, &units, &self.options);
        let format = study::format(&wanted, &units, &cadence, &self.options)?;
        let any_pcr_pid = || self.backlog.pcrs().next().map(|pcr| pcr.pid);
        let pcr_pid = wanted.pcr_pid.or_else(any_pcr_pid).unwrap_or(NULL_PID);

        let mut track = PesTrack::new(wanted, pcr_pid, format, cadence);
        track.is_live = self.options.is_live;
        Some(track)
    }

    /// Nothing can be done with live video before its first keyframe, so the flow starts there.
    fn skip_to_keyframes(&mut self, wanted: &[Wanted]) {
        let videos = wanted.iter().filter(|wanted| wanted.kind.is_video());
        let first_key = |wanted: &Wanted| {
            let mut units = self.backlog.units_of(wanted.pid);
            units.find(|unit| unit.is_key && unit.video.picture.is_some()).map(|unit| unit.packet)
        };
        let keys: BTreeMap<u16, Option<u64>> = videos.map(|wanted| (wanted.pid, first_key(wanted))).collect();
        if keys.values().any(Option::is_some) {
            let is_decodable = |unit: &AccessUnit, key: &Option<u64>| key.is_none_or(|key| unit.packet >= key);
            self.backlog.retain_units(|unit| keys.get(&unit.pid).is_none_or(|key| is_decodable(unit, key)));
        }
    }

    /// Makes tracks of the streams that have none. `false` if that takes a longer look.
    pub(super) fn add_tracks(&mut self) -> Result<bool> {
        let mut wanted = self.streams.wanted(&self.tables);
        let tracks = self.flow.iter().flat_map(|flow| &flow.mux.tracks);
        wanted.retain(|one| !tracks.clone().any(|track| track.pid == one.pid && track.kind == one.kind));
        if self.options.is_live {
            self.skip_to_keyframes(&wanted);
        }

        let continuous_count = wanted.iter().filter(|wanted| wanted.kind.is_continuous()).count();
        let mut tracks: Vec<PesTrack> = wanted.into_iter().filter_map(|wanted| self.study(wanted)).collect();
        tracks.sort_by_key(|track| (self.options.pids.iter().position(|pid| *pid == track.pid), track.format().kind()));

        let has_all = tracks.iter().filter(|track| track.kind.is_continuous()).count() == continuous_count;
        let Some(leader) = self.choose_leader(&tracks) else {
            return match (&self.flow, self.backlog.is_exhausted()) {
                (Some(_), _) => Ok(true),
                (None, true) => Err(self.nothing_found()),
                (None, false) => Ok(false),
            };
        };

        let is_described = !tracks.iter().any(PesTrack::lacks_headers);
        let lacks_video = self.flow.is_none() && self.lacks_video(&tracks);
        let is_all_known = if self.options.is_live { has_all && is_described } else { is_described };
        let waits_for_keyframe = (tracks[leader].lacks_headers() || lacks_video) && !self.backlog.is_exhausted();
        let Some(first) = self.backlog.units_of(tracks[leader].pid).next() else { return Ok(true) };
        // Only pictures have anything to measure in a running flow, and a look ahead holds all of it up.
        let needs_study = self.flow.is_none() || tracks[leader].kind.is_video();
        if waits_for_keyframe || (needs_study && !self.has_seen_enough(first, tracks[leader].pcr_pid, is_all_known)) {
            return Ok(false);
        }

        if self.flow.is_none() {
            self.start_flow(&tracks, leader)?;
        }
        self.attach(tracks);
        Ok(true)
    }

    /// Whether the PID of a wanted video has packets, but no picture has come of them yet.
    fn lacks_video(&self, tracks: &[PesTrack]) -> bool {
        let is_alive = |wanted: &Wanted| wanted.kind.is_video() && self.seen_pids.contains(&wanted.pid);
        self.options.is_live
            && self.backlog.span() <= STUDY_TICKS
            && !tracks.iter().any(|track| track.kind.is_video())
            && self.streams.wanted(&self.tables).iter().any(is_alive)
    }

    /// Video leads, or else ANC, which has the rate of its pictures.
    fn choose_leader(&self, tracks: &[PesTrack]) -> Option<usize> {
        let rank = |track: &PesTrack| match track.format().kind() {
            Kind::Video if !track.lacks_headers() => 0,
            Kind::Video => 1,
            Kind::Data if !track.kind.is_data() => 2,
            Kind::Audio => 3,
            Kind::Data => 4,
        };
        let has_units = |at: &usize| self.backlog.units_of(tracks[*at].pid).next().is_some();
        (0..tracks.len()).filter(has_units).min_by_key(|&at| rank(&tracks[at]))
    }

    fn first_timed(&self, pid: u16) -> Option<&AccessUnit> {
        self.backlog.units_of(pid).find(|unit| unit.times.is_some())
    }

    /// The first mark of a track, if COT is to follow marks, and its PTS.
    fn first_mark(&self, track: &PesTrack) -> Option<(&Mark, i64)> {
        if !self.follows_marks() {
            return None;
        }
        let unit = self.first_timed(track.pid)?;
        Some((unit.mark.as_deref()?, unit.times?.pts))
    }

    /// Flow time is the time at the origin, if the stream has that; else local time, or for a file its own clock.
    fn leading_clock(&self, track: &PesTrack) -> (ProgramClock, Nanos) {
        let first_pcr = self.backlog.pcrs_of(track.pcr_pid).next().map(|pcr| (pcr.ticks(), pcr.arrival));
        let first_unit = self.first_timed(track.pid).and_then(|unit| Some((unit.times?.dts, unit.arrival)));
        let (ticks, arrival) = first_pcr.or(first_unit).unwrap_or_default();

        let mut local = Mapping::through(ticks, if self.has_arrivals { arrival } else { time_of_ticks(ticks) });
        if self.has_arrivals {
            // Jitter only ever delays.
            let transits = self.backlog.pcrs_of(track.pcr_pid).map(|pcr| pcr.arrival - local.time_of(pcr.ticks()));
            local = local.later_by(transits.take_while(|transit| transit.abs() < SECOND / 10).min().unwrap_or(0));
        }

        let Some((mark, pts)) = self.first_mark(track).filter(|&(_, pts)| is_near(ticks, pts)) else {
            return (ProgramClock::new(local), 0);
        };
        let to_origin = mark.origin.cot + mark.offset - local.time_of(pts);
        (ProgramClock::new(local.later_by(to_origin)), if self.has_arrivals { -to_origin } else { 0 })
    }

    fn start_flow(&mut self, tracks: &[PesTrack], leader: usize) -> Result<()> {
        let track = &tracks[leader];
        let (clock, to_local) = self.leading_clock(track);
        let first = self.first_timed(track.pid);
        let mark = first.and_then(|unit| unit.mark.as_deref());
        let start = start_of(track, &clock, &self.backlog).unwrap_or(clock.mapping.reference_time());

        let stated_rate = self.options.stated.rate;
        let rate = stated_rate.or(mark.map(|mark| mark.origin.rate)).or(track.cadence.rate).unwrap_or(USUAL_RATE);
        let grid = Grid::through(start, rate);
        // A file has no sender to name, so its timebase is named after its first timestamp.
        let gmid = self.gmid.unwrap_or_else(|| {
            let [a, b, c, d] = crc32fast::hash(&(start - track.cadence.reordering).to_le_bytes()).to_be_bytes();
            Gmid::from_mac([0x02, b't', a, b, c, d])
        });

        let mut mux = Mux::new(Stamper::new(gmid, self.options.cot_offset, false), grid, leader, false);
        if self.options.is_live {
            let wait = if mark.is_some() { 0 } else { rate.period() + PCR_WAIT };
            mux.expect_latency(Latency { tmin: 0, t99: track.cadence.reordering + wait + LIVE_JITTER });
        }

        let note = match (self.options.cot, self.first_mark(track)) {
            (_, Some((mark, _))) => {
                format!("COT from the origin time in the stream (--cot); GMID {}", mark.origin.gmid)
            }
            (CotSource::Timecode, _) => format!("COT from timecode (--cot); GMID {gmid}"),
            _ if self.has_arrivals => {
                format!("COT from PTS, on the clock that PCR and arrival times give (--cot); GMID {gmid}")
            }
            _ => format!("COT from PTS (--cot); GMID {gmid}"),
        };

        let clocks = BTreeMap::from([(track.pcr_pid, clock)]);
        let live_start = (self.options.is_live && track.kind.is_video()).then_some(start);
        let mut flow = Flow { mux, clocks, leader, leading_pcr: track.pcr_pid, grid, start, live_start, to_local };
        for track in tracks {
            flow.add_clock(track, &self.backlog);
        }
        if self.options.cot == CotSource::Timecode {
            self.follow_timecode(tracks, &mut flow)?;
        }
        self.notes.info(note);
        self.flow = Some(flow);
        Ok(())
    }

    fn follow_timecode(&self, tracks: &[PesTrack], flow: &mut Flow) -> Result<()> {
        for track in tracks {
            let units: Vec<&AccessUnit> = self.backlog.units_of(track.pid).collect();
            if let Some(found) = study::first_time_of_day(track.kind, &units, flow.grid.rate) {
                let time = flow.grid.nearest(flow.clocks[&track.pcr_pid].mapping.time_of(found.pts));
                flow.mux.stamper.follow_timecode(found.time, time);
                return Ok(());
            }
        }
        Err(unsupported!("--cot timecode: no timecode SEI or ST 2038 ATC at the start of the stream"))
    }

    fn attach(&mut self, tracks: Vec<PesTrack>) {
        let Some(flow) = &mut self.flow else { return };
        let picture = flow.mux.tracks.iter().chain(&tracks).find_map(|track| track.format().picture().copied());

        for mut track in tracks {
            if flow.mux.tracks.len() == MAX_ESSENCES {
                self.notes.warn(format!("left out PID {}: a flow has at most {MAX_ESSENCES} essences", track.pid));
                self.ignored.insert(track.pid);
                continue;
            }
            flow.add_clock(&track, &self.backlog);
            let start = start_of(&track, &flow.clocks[&track.pcr_pid], &self.backlog).unwrap_or_else(|| flow.end());
            // What lies before a live flow's first keyframe is dropped, and must not make the track seem overdue.
            track.join(start.max(flow.live_start.unwrap_or(start)), flow.grid, picture);
            track.follower = DriftFollower::new(start, flow.to_local);

            self.notes.info(format!("essence {}: PID {}: {}", flow.mux.tracks.len(), track.pid, track.format()));
            // A track of another kind that had this PID has ended.
            flow.mux.tracks.iter_mut().filter(|old| old.pid == track.pid).for_each(|old| old.pid = NULL_PID);
            flow.mux.expect_latency(Latency { tmin: track.cadence.reordering, t99: 0 });
            flow.mux.tracks.push(track);
        }
    }
}

/// The flow time of a track's first grain. One that is not on its clock starts with the nearest unit that is, and
/// sound with other sound if there is some, since a multiplex has sound and pictures at different leads.
fn start_of(track: &PesTrack, clock: &ProgramClock, backlog: &Backlog) -> Option<Nanos> {
    let is_on_clock = |unit: &&AccessUnit| unit.times.is_some_and(|times| clock.shows(times.dts));
    let first = backlog.units_of(track.pid).next()?;
    let distance = |other: &&AccessUnit| {
        let is_unlike = (other.duration > 0) != (first.duration > 0);
        (is_unlike, other.packet.abs_diff(first.packet))
    };
    let own = backlog.units_of(track.pid).next().filter(is_on_clock);
    let nearest = own.or_else(|| backlog.units().filter(is_on_clock).min_by_key(distance))?;
    track.grain_time(nearest, &clock.mapping)
}

impl Flow {
    /// A program with a clock of its own is placed by where its PCRs lie among the leading program's.
    fn add_clock(&mut self, track: &PesTrack, backlog: &Backlog) {
        if self.clocks.contains_key(&track.pcr_pid) {
            return;
        }
        let first_pcr = backlog.pcrs_of(track.pcr_pid).next().map(|pcr| (pcr.packet, pcr.ticks()));
        let first_unit = backlog.units_of(track.pid).find_map(|unit| Some((unit.packet, unit.times?.dts)));
        let (packet, ticks) = first_pcr.or(first_unit).unwrap_or_default();

        let leading = self.clocks[&self.leading_pcr].mapping;
        let nearest = backlog.pcrs_of(self.leading_pcr).min_by_key(|pcr| pcr.packet.abs_diff(packet));
        let beside = nearest.map_or(leading.reference_time(), |pcr| leading.time_of(pcr.ticks()));
        // Programs of one multiplexer often share a clock, and then keep their sync exactly.
        let is_shared = (leading.time_of(ticks) - beside).abs() < SECOND / 10;
        let mapping = if is_shared { leading } else { Mapping::through(ticks, beside) };
        self.clocks.insert(track.pcr_pid, ProgramClock::new(mapping));
    }
}
