//! The RTP streams of one multiplex: where each lies on the flow's timebase, and how late it may be.

use super::mux::{Mux, Part};
use super::timing::Timing;
use super::track::Track;
use crate::detect::identify::Carried;
use crate::element::{Element, Gmid, Latency};
use crate::essence::{Format, Scan};
use crate::rtp::Packet;
use crate::rtp::media::media_clock;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, SECOND, format_duration, round_up};
use crate::user_notes::Notes;
use std::net::IpAddr;
use std::ops::Range;

/// No stream is waited for longer, nor moved further by a sender report.
pub const LONGEST_DELAY: Nanos = 2 * SECOND;

/// What an RTCP sender report says of a stream.
#[derive(Clone, Copy)]
pub struct WallClock {
    pub host: IpAddr,
    /// The host's time of day less the stream's RTP time.
    pub offset: Nanos,
}

/// How RTP time relates to the flow's, for the streams on the leading stream's clock.
pub struct Timebase {
    /// Turns arrival times into TAI.
    pub to_tai: Nanos,
    /// Turns RTP time into flow time.
    pub shift: Nanos,
    /// A stream with a transit in this range is on that clock. The leader's is in the middle.
    pub transits: Range<Nanos>,
    /// The leader's timestamps are PTP time, which sender reports can't better.
    pub is_locked: bool,
    /// The leader's, where it is not locked to PTP.
    pub wall_clock: Option<WallClock>,
}

impl Timebase {
    /// Local time less flow time at the start.
    fn offset(&self) -> Nanos {
        self.transits.start.midpoint(self.transits.end) + self.to_tai - self.shift
    }

    /// The shift of a stream whose sender reports on the leader too (RFC 3550 section 6.4.1).
    fn shift_by_reports(&self, stream: Option<WallClock>) -> Option<Nanos> {
        let (leader, stream) = self.wall_clock.zip(stream)?;
        (leader.host == stream.host).then(|| self.shift + stream.offset - leader.offset)
    }
}

/// An essence that is to get a track.
pub struct Newcomer<'a> {
    pub name: String,
    pub carried: &'a Carried,
    pub timing: &'a Timing,
    pub wall_clock: Option<WallClock>,
}

pub struct Session {
    pub mux: Mux<Track>,
    pub timebase: Timebase,
    /// Set if no grandmaster is known, so that the GMID is made of a sender's address.
    pub host_clock: Option<(Gmid, media_clock::Kind)>,
    pub bytes_a_second: f64,
    pub is_live: bool,
}

impl Session {
    /// Gives the new track's index.
    pub fn add_track(&mut self, newcomer: Newcomer, notes: &mut Notes) -> usize {
        let index = self.mux.tracks.len();
        let is_leader = index == self.mux.leader();
        let track = self.place(&newcomer, is_leader, notes);

        let Newcomer { carried, timing, .. } = newcomer;
        let least_wait = if is_leader { timing.least_wait(&carried.format, self.mux.grid().rate.period()) } else { 0 };
        let tmin = (least_wait / MICROSECOND * MICROSECOND).max(track.reordering());
        self.mux.expect_latency(Latency { tmin, t99: 0 });

        self.mux.tracks.push(track);
        self.bytes_a_second += timing.bytes_a_second;
        self.allow_for(index, timing);
        index
    }

    /// A stream on the leader's clock lies where its timestamps say. Another lies where sender reports put it, or else
    /// where it arrives, with its frames on the nearest grain.
    fn place(&mut self, newcomer: &Newcomer, is_leader: bool, notes: &mut Notes) -> Track {
        let Newcomer { name, carried, timing, wall_clock } = newcomer;
        let timebase = &self.timebase;
        let grid = self.mux.grid();
        let flow_offset = self.mux.flow_offset().unwrap_or(timebase.offset());
        let new_track = |shift| Track::new(name.clone(), carried, timing, timebase.to_tai, shift, grid.rate);

        let by_arrival = timing.least_transit + timebase.to_tai - flow_offset;
        let by_reports = timebase
            .shift_by_reports(*wall_clock)
            .filter(|shift| !is_leader && (shift - by_arrival).abs() < LONGEST_DELAY);
        let transit_at_start = timing.least_transit - flow_offset + timebase.offset();
        if by_reports.is_none() && timebase.transits.contains(&transit_at_start) {
            return new_track(timebase.shift);
        }

        if let Some(shift) = by_reports {
            let side = if shift < by_arrival { "later" } else { "earlier" };
            let distance = format_duration((shift - by_arrival).abs());
            notes.info(format!(
                "{name}: in sync by RTCP sender reports; it comes {distance} {side} than the first stream"
            ));
        }
        let exact = by_reports.unwrap_or(by_arrival);
        let shift = match carried.format {
            Format::Audio(_) => exact,
            _ => grid.nearest(timing.frame_start + exact) - timing.frame_start,
        };
        let mut track = new_track(shift);
        track.follow_own_clock(by_arrival - shift);
        track
    }

    /// Makes room, in T99 and in memory, for the slowest packets that were measured.
    pub fn allow_for(&mut self, index: usize, timing: &Timing) {
        let grid = self.mux.grid();
        let grain = grid.rate.period();
        let track = &mut self.mux.tracks[index];
        track.allow_for(timing, self.is_live);

        // From a grain's start to the last timestamp that it holds.
        let last_stamp = match track.format() {
            Format::Video(video) => {
                let start = timing.frame_start + track.shift;
                let is_on_grid = (grid.nearest(start) - start).abs() < MILLISECOND;
                let second_field = if video.scan == Scan::Interlaced { video.rate.period() / 2 } else { 0 };
                if is_on_grid { second_field } else { grain + second_field }
            }
            Format::Anc(anc) => (grain - anc.unit_rate().period()).max(0),
            _ => grain,
        };
        // The cap is for a late leg of a stream whose timestamps have jumped since the start.
        let delay = timing.most_transit + self.timebase.to_tai - track.shift - self.timebase.offset();
        let needed = delay.clamp(0, LONGEST_DELAY + grain) + last_stamp + timing.jitter + MILLISECOND;

        self.mux.expect_latency(Latency { tmin: 0, t99: round_up(needed, MILLISECOND) });
        self.mux.expect_bytes(self.bytes_a_second);
    }

    /// Gives a packet to a track, and `sink` the elements that it and the packets held behind it complete.
    #[inline(always)]
    pub fn push(&mut self, index: usize, leg: usize, packet: &Packet, time: Nanos, sink: &mut dyn FnMut(Element)) {
        let now = time + self.timebase.to_tai;
        let mut complete_until = self.mux.tracks[index].complete_until();
        self.mux.tracks[index].push(leg, packet, now);

        loop {
            if self.mux.tracks[index].complete_until() != complete_until {
                complete_until = self.mux.tracks[index].complete_until();
                self.mux.emit_ready(Some(now), sink);
            }
            if !self.mux.tracks[index].release(now) {
                break;
            }
        }
    }
}
