//! Settles a flow's timebase from its leading stream: the time scale of arrivals, where COT comes from, the GMID, and
//! the grid of grains (TR-11 7.7).

use super::candidates::Candidate;
use crate::element::Gmid;
use crate::error::{Result, unsupported};
use crate::essence::Format;
use crate::rtp::media::media_clock;
use crate::rtp::{LOCK_RANGE, shift_to_tai};
use crate::steps::ingest::mux::Mux;
use crate::steps::ingest::session::{Session, Timebase};
use crate::steps::ingest::stamp::Stamper;
use crate::steps::ingest::timeline::Grid;
use crate::steps::ingest::{CaptureClock, CotSource, Ingest};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, tai_minus_utc};
use crate::user_notes::Notes;

/// Unlocked streams whose timestamps agree this well are on one clock.
const SAME_CLOCK_RANGE: Nanos = 100 * MILLISECOND;
/// The most latency that a path through a workflow is taken to have.
const LONGEST_PATH: Nanos = 3600 * SECOND;

/// The identity of the timebase.
struct Identity {
    gmid: Gmid,
    /// For the user.
    source: &'static str,
    /// Set where no grandmaster is known, so that the GMID is made of a sender's address.
    host_clock: Option<media_clock::Kind>,
}

impl Ingest {
    pub(super) fn start_session(
        &self,
        candidates: &[Candidate],
        discontinuity: bool,
        notes: &mut Notes,
    ) -> Result<Session> {
        let leader_index = leader_of(candidates);
        let leader = &candidates[leader_index];
        let first_leg = leader.legs[0];
        let transit = leader.timing.least_transit;

        let locked_on = lock_of(leader);
        let is_locked = locked_on.is_some();
        let to_tai = self.to_tai(locked_on, first_leg.is_written_by_gccg(), first_leg.first_time);
        let from_rtp = self.options.cot == CotSource::Rtp || (self.options.cot == CotSource::Auto && is_locked);
        let identity = self.identity(candidates, leader);
        notes.info(format!(
            "COT from {} (--cot); capture clock {} (--capture-clock); GMID {} from {}",
            self.describe_cot(from_rtp, is_locked),
            if to_tai == 0 { "TAI" } else { "UTC" },
            identity.gmid,
            identity.source
        ));

        let shift = if from_rtp { 0 } else { transit + to_tai };
        let grid = self.grid_of(leader, shift, from_rtp);
        let mut stamper = Stamper::new(identity.gmid, self.options.cot_offset, from_rtp);
        if self.options.cot == CotSource::Timecode {
            follow_timecode(&mut stamper, candidates, grid, to_tai)?;
        }

        let mut mux = Mux::new(stamper, grid, leader_index, discontinuity);
        if let Some(start) = self.start_after_broken_picture(leader) {
            mux.start_at(grid.nearest(start + shift));
        }

        let same_clock = if is_locked { LOCK_RANGE } else { SAME_CLOCK_RANGE };
        let wall_clock = if is_locked { None } else { leader.wall_clock };
        Ok(Session {
            mux,
            timebase: Timebase {
                to_tai,
                shift,
                transits: transit - same_clock..transit + same_clock,
                is_locked,
                wall_clock,
            },
            host_clock: identity.host_clock.map(|kind| (identity.gmid, kind)),
            bytes_a_second: 0.0,
            is_live: self.options.is_live,
        })
    }

    /// What turns the capture's time into TAI: by the flag, else by RTP timestamps, else by who wrote the capture, else
    /// by PTP messages.
    pub(super) fn to_tai(&self, locked_on: Option<Nanos>, is_written_by_gccg: bool, time: Nanos) -> Nanos {
        let agrees_with_ptp = self.ptp.clock_offset.is_some_and(|offset| offset.abs() < LOCK_RANGE);
        match (self.options.capture_clock, locked_on) {
            (Some(CaptureClock::Tai), _) => 0,
            (None, Some(to_tai)) => to_tai,
            (None, None) if is_written_by_gccg || agrees_with_ptp => 0,
            (Some(CaptureClock::Utc), _) | (None, None) => tai_minus_utc(time),
        }
    }

    fn identity(&self, candidates: &[Candidate], leader: &Candidate) -> Identity {
        let media = &self.options.media;
        if let Some(gmid) = candidates.iter().find_map(|one| media[one.media?].gmid()) {
            return Identity { gmid, source: "the SDP", host_clock: None };
        }
        if let Some(gmid) = self.ptp.grandmaster {
            return Identity { gmid, source: "PTP Announce", host_clock: None };
        }

        let is_traceable =
            media.iter().flat_map(|media| &media.reference_clocks).any(|clock| clock == media_clock::TRACEABLE);
        Identity {
            gmid: Gmid::from_mac(leader.legs[0].sender_mac()),
            source: "the sender's MAC",
            host_clock: Some(if is_traceable { media_clock::Kind::Traceable } else { media_clock::Kind::LocalMac }),
        }
    }

    fn describe_cot(&self, from_rtp: bool, is_locked: bool) -> &'static str {
        match self.options.cot {
            CotSource::Timecode => "ATC timecode",
            _ if from_rtp && is_locked => "RTP timestamps, which are PTP-locked",
            _ if from_rtp => "RTP timestamps",
            CotSource::Auto => "arrival times, as RTP timestamps don't follow the capture's clock",
            _ => "arrival times",
        }
    }

    fn grid_of(&self, leader: &Candidate, shift: Nanos, from_rtp: bool) -> Grid {
        let start = leader.timing.frame_start + shift;
        match leader.carried.format {
            Format::Anc(anc) => Grid::through(start, anc.rate),
            // Locked video that comes later has its frames counted from the epoch.
            Format::Audio(_) if from_rtp && self.rate_of_awaited_video().is_some() => {
                Grid::through(0, self.grain_rate(None))
            }
            _ => Grid::through(start, self.grain_rate(leader.rate())),
        }
    }

    /// A live flow that is joined in mid-picture starts with the next: the grain before would be late, and have none.
    fn start_after_broken_picture(&self, leader: &Candidate) -> Option<Nanos> {
        let first_whole = leader.legs[0].evidence.video.first_whole_frame?;
        let is_broken =
            first_whole != leader.timing.first.timestamp && matches!(leader.carried.format, Format::Video(_));
        (self.options.is_live && is_broken).then(|| leader.timing.time_of(first_whole))
    }
}

/// The fastest video, else ANC, else the first.
fn leader_of(candidates: &[Candidate]) -> usize {
    let rank = |&at: &usize| {
        let period = candidates[at].rate().map_or(Nanos::MAX, Rate::period);
        (period, !matches!(candidates[at].carried.format, Format::Anc(_)))
    };
    (0..candidates.len()).min_by_key(rank).unwrap_or(0)
}

/// What turns arrival times into TAI, if the stream's timestamps are PTP time.
fn lock_of(leader: &Candidate) -> Option<Nanos> {
    let transit = leader.timing.least_transit;
    // gccg's own timestamps are origin times, which lag the packets by the whole latency of the path.
    let is_our_origin_time = leader.legs[0].is_written_by_gccg() && (0..LONGEST_PATH).contains(&transit);
    if is_our_origin_time { Some(0) } else { shift_to_tai(transit, leader.legs[0].first_time) }
}

fn follow_timecode(stamper: &mut Stamper, candidates: &[Candidate], grid: Grid, to_tai: Nanos) -> Result<()> {
    for candidate in candidates {
        if let Some(&(timestamp, timecode)) = candidate.legs[0].evidence.anc.timecodes.last() {
            let time = candidate.timing.time_of(timestamp) + candidate.timing.least_transit + to_tai;
            let grain = grid.index_at(time + grid.rate.period() / 4);
            stamper.follow_timecode(timecode.time_of_day(grid.rate), grid.time_of(grain));
            return Ok(());
        }
    }
    Err(unsupported!("--cot timecode: no ATC timecode at the start of the chosen streams"))
}
