//! Cuts the tracks into grains, and makes an element of each as soon as all its parts are there.

use super::queue::Grain;
use super::stamp::Stamper;
use super::timeline::{Grid, Timing};
use super::track::Track;
use crate::analysis::identify::Carried;
use crate::element::Element;
use crate::essence::{Format, Scan};
use crate::note::{Notes, count};
use crate::rtp::Packet;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, SECOND, format_duration, round_up};
use std::ops::Range;

/// A longer silence of every stream is a discontinuity; a shorter one is concealed.
const LONGEST_CONCEALED: Nanos = 5 * SECOND;
/// Essence that may wait for a track that has stalled, beside what the measured delays call for.
const QUEUE_BYTES: usize = 24 << 20;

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

pub struct Mux {
    pub tracks: Vec<Track>,
    stamper: Stamper,
    grid: Grid,
    timebase: Timebase,
    leader: usize,
    next: Option<i64>,
    discontinuity: bool,
    bytes_a_second: f64,
    queue_bytes: usize,
    elements: u64,
    concealed: u64,
    discontinuities: u64,
}

impl Mux {
    /// `leader` is the index that the track whose clock the flow follows is going to have.
    pub fn new(stamper: Stamper, grid: Grid, timebase: Timebase, leader: usize, discontinuity: bool) -> Mux {
        Mux {
            tracks: Vec::new(),
            stamper,
            grid,
            timebase,
            leader,
            next: None,
            discontinuity,
            bytes_a_second: 0.0,
            queue_bytes: QUEUE_BYTES,
            elements: 0,
            concealed: 0,
            discontinuities: 0,
        }
    }

    pub fn add_track(&mut self, name: String, carried: &Carried, timing: &Timing) -> usize {
        let (timebase, index) = (&self.timebase, self.tracks.len());
        let flow_offset = match self.tracks.get_mut(self.leader).zip(self.next) {
            Some((leader, next)) => leader.follower().offset_at(self.grid.time_of(next)),
            None => timebase.offset(),
        };
        let shares_clock = timebase.transits.contains(&(timing.least_transit - flow_offset + timebase.offset()));
        // A stream on another clock is placed by its arrival, and its frames on the nearest grain.
        let by_arrival = timing.least_transit + timebase.to_tai - flow_offset;
        let shift = match carried.format {
            _ if shares_clock => timebase.shift,
            Format::Audio(_) => by_arrival,
            _ => self.grid.nearest(timing.frame_start + by_arrival) - timing.frame_start,
        };
        self.tracks.extend(Track::new(name, carried, timing, timebase.to_tai, shift, self.grid.rate));
        self.tracks[index].own_clock = (!shares_clock).then_some((by_arrival - shift, 0));
        self.bytes_a_second += timing.bytes_a_second;
        if index == self.leader {
            self.stamper.latency.tmin =
                timing.least_wait(&carried.format, self.grid.rate.period()) / MICROSECOND * MICROSECOND;
        }
        self.allow_for(index, timing);
        index
    }

    /// Makes room, in T99 and in memory, for the slowest packets that were measured.
    pub fn allow_for(&mut self, index: usize, timing: &Timing) {
        let (track, grain) = (&mut self.tracks[index], self.grid.rate.period());
        track.allow_for(timing);
        let start = timing.frame_start + track.shift;
        let last_stamp = match track.format() {
            Format::Video(video) => {
                let phase = if (self.grid.nearest(start) - start).abs() < MILLISECOND { 0 } else { grain };
                phase + if video.scan == Scan::Interlaced { video.rate.period() / 2 } else { 0 }
            }
            Format::Anc(anc) => (grain - anc.unit_rate().period()).max(0),
            _ => grain,
        };
        let delay = timing.most_transit + self.timebase.to_tai - track.shift - self.timebase.offset();
        let latency = &mut self.stamper.latency;
        // The cap is for a late leg of a stream whose timestamps have jumped since the start.
        let needed = delay.clamp(0, 2 * SECOND + grain) + last_stamp + timing.jitter + MILLISECOND;
        latency.t99 = latency.t99.max(latency.tmin).max(round_up(needed, MILLISECOND));
        self.queue_bytes = QUEUE_BYTES + (self.bytes_a_second * (latency.t99 + grain) as f64 / 1e9).min(4e9) as usize;
    }

    #[inline]
    pub fn push(&mut self, index: usize, leg: usize, packet: &Packet, time: Nanos, sink: &mut dyn FnMut(Element)) {
        let now = time + self.timebase.to_tai;
        let mut complete_until = self.tracks[index].complete_until();
        self.tracks[index].push(leg, packet, now);
        loop {
            if self.tracks[index].complete_until() != complete_until {
                complete_until = self.tracks[index].complete_until();
                self.emit_ready(Some(now), sink);
            }
            if !self.tracks[index].release(now) {
                break;
            }
        }
    }

    /// The next grain that has anything in it, unless the gap before that is short enough to conceal.
    fn next_grain(&mut self) -> Option<i64> {
        let first = self.tracks.iter_mut().filter_map(|track| track.queue().first_time()).min()?;
        let is_near = |&next: &i64| first - self.grid.time_of(next + 1) < LONGEST_CONCEALED;
        Some(self.next.filter(is_near).unwrap_or_else(|| self.grid.index_at(first)))
    }

    /// `now` is `None` once the capture has ended.
    fn emit_ready(&mut self, now: Option<Nanos>, sink: &mut dyn FnMut(Element)) {
        'grains: while let Some(index) = self.next_grain() {
            let end = self.grid.time_of(index + 1);
            let is_full = self.tracks.iter_mut().map(|track| track.queue().bytes()).sum::<usize>() > self.queue_bytes;
            let is_given_up =
                |track: &Track| is_full || now.is_none_or(|now| now - track.last_heard > track.patience());
            if self.tracks.iter().any(|track| track.complete_until() < end && !is_given_up(track)) {
                return;
            }
            for track in &mut self.tracks {
                let before = track.complete_until();
                while track.complete_until() < end && track.hurry() {}
                if now.is_none() && track.complete_until() < end {
                    track.end();
                }
                if track.complete_until() != before {
                    continue 'grains;
                }
            }
            sink(self.cut(index, now.is_none()));
        }
    }

    fn cut(&mut self, index: i64, is_draining: bool) -> Element {
        let grain = Grain { span: self.grid.time_of(index)..self.grid.time_of(index + 1), is_draining };
        let mut element = Element::new(self.grid.rate, grain.span.start);
        element.discontinuity = std::mem::take(&mut self.discontinuity) || self.next.is_some_and(|next| next != index);
        self.next = Some(index + 1);
        self.tracks.iter_mut().for_each(|track| track.follower().steer(grain.span.start));
        let leader = self.leader.min(self.tracks.len() - 1);
        let offset = self.tracks[leader].follower().offset_at(grain.span.start);
        (element.lat, element.ready) = (grain.span.start + offset, Nanos::MIN);
        for (at, track) in self.tracks.iter_mut().enumerate() {
            track.follow_drift(grain.span.start, offset);
            let (essence, provenance) = track.take(&grain);
            element.essences.push(essence);
            element.ready = element.ready.max(provenance.arrival);
            element.concealed |= provenance.concealed;
            element.discontinuity |= provenance.jump.is_some();
            if let Some(moved) = provenance.jump.filter(|_| at == leader) {
                self.stamper.timestamps_moved(moved);
            }
        }
        self.stamper.stamp(&mut element);
        self.elements += 1;
        self.concealed += element.concealed as u64;
        self.discontinuities += element.discontinuity as u64;
        element
    }

    /// Emits all that is left, unless the run was `stopped`, and reports.
    pub fn finish(mut self, sink: &mut dyn FnMut(Element), notes: &mut Notes, stopped: bool) {
        if !stopped {
            loop {
                self.emit_ready(None, sink);
                let Some(track) = self.tracks.iter_mut().find_map(|track| track.hurry().then_some(track)) else {
                    break;
                };
                let before = track.complete_until();
                while track.complete_until() == before && track.hurry() {}
            }
            self.tracks.iter_mut().for_each(Track::end);
            self.emit_ready(None, sink);
        }
        self.tracks.iter().for_each(|track| track.report(notes));
        let Stamper { latency, raises, .. } = self.stamper;
        if raises > 0 {
            notes.warn(format!("packets came later than at the start, so T99 rose {}", count(raises, "time")));
        }
        notes.info(format!(
            "{}, {} concealed, {}; Tmin {}, T99 {}",
            count(self.elements, "element"),
            self.concealed,
            count(self.discontinuities, "discontinuity"),
            format_duration(latency.tmin),
            format_duration(latency.t99)
        ));
    }
}
