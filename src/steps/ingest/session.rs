//! The RTP streams of one multiplex: where each lies on the flow's timebase, and how late it may be.

use super::mux::{Mux, Part};
use super::timeline::Timing;
use super::track::Track;
use crate::descriptions::media_clock;
use crate::detect::identify::Carried;
use crate::element::{Element, Gmid, Latency};
use crate::essence::{Format, Scan};
use crate::rtp::Packet;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, SECOND, round_up};
use std::ops::Range;

/// How RTP time relates to the flow's, for the streams on the leading stream's clock.
pub struct Timebase {
    pub to_tai: Nanos,
    pub shift: Nanos,
    /// A stream with a transit in this range is on that clock. The leader's is in the middle.
    pub transits: Range<Nanos>,
}

impl Timebase {
    /// Local time less flow time at the start.
    fn offset(&self) -> Nanos {
        self.transits.start.midpoint(self.transits.end) + self.to_tai - self.shift
    }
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
    pub fn add_track(&mut self, name: String, carried: &Carried, timing: &Timing) -> usize {
        let (timebase, index) = (&self.timebase, self.mux.tracks.len());
        let flow_offset = self.mux.flow_offset().unwrap_or(timebase.offset());
        let shares_clock = timebase.transits.contains(&(timing.least_transit - flow_offset + timebase.offset()));
        // A stream on another clock is placed by its arrival, and its frames on the nearest grain.
        let by_arrival = timing.least_transit + timebase.to_tai - flow_offset;
        let shift = match carried.format {
            _ if shares_clock => timebase.shift,
            Format::Audio(_) => by_arrival,
            _ => self.mux.grid().nearest(timing.frame_start + by_arrival) - timing.frame_start,
        };
        self.mux.tracks.push(Track::new(name, carried, timing, timebase.to_tai, shift, self.mux.grid().rate));
        self.mux.tracks[index].own_clock = (!shares_clock).then_some((by_arrival - shift, 0));
        self.bytes_a_second += timing.bytes_a_second;
        let least_wait = if index == self.mux.leader() {
            timing.least_wait(&carried.format, self.mux.grid().rate.period())
        } else {
            0
        };
        self.mux.expect_latency(Latency {
            tmin: (least_wait / MICROSECOND * MICROSECOND).max(self.mux.tracks[index].reordering),
            t99: 0,
        });
        self.allow_for(index, timing);
        index
    }

    /// Makes room, in T99 and in memory, for the slowest packets that were measured.
    pub fn allow_for(&mut self, index: usize, timing: &Timing) {
        let (grid, grain) = (self.mux.grid(), self.mux.grid().rate.period());
        let track = &mut self.mux.tracks[index];
        track.allow_for(timing, self.is_live);
        let start = timing.frame_start + track.shift;
        let last_stamp = match track.format() {
            Format::Video(video) => {
                let phase = if (grid.nearest(start) - start).abs() < MILLISECOND { 0 } else { grain };
                phase + if video.scan == Scan::Interlaced { video.rate.period() / 2 } else { 0 }
            }
            Format::Anc(anc) => (grain - anc.unit_rate().period()).max(0),
            _ => grain,
        };
        let delay = timing.most_transit + self.timebase.to_tai - track.shift - self.timebase.offset();
        // The cap is for a late leg of a stream whose timestamps have jumped since the start.
        let needed = delay.clamp(0, 2 * SECOND + grain) + last_stamp + timing.jitter + MILLISECOND;
        self.mux.expect_latency(Latency { tmin: 0, t99: round_up(needed, MILLISECOND) });
        self.mux.expect_bytes(self.bytes_a_second);
    }

    #[inline]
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
