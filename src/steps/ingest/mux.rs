//! Cuts the tracks into grains, and makes an element of each as soon as all its parts are there.

use super::queue::{Grain, Provenance, Queue};
use super::stamp::Stamper;
use super::timeline::Grid;
use crate::element::{Element, Latency};
use crate::essence::Essence;
use crate::steps::drift::DriftFollower;
use crate::time::{Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};

/// A longer silence of every stream is a discontinuity; a shorter one is concealed.
const LONGEST_CONCEALED: Nanos = 5 * SECOND;
/// Essence that may wait for a track that has stalled, beside what the measured delays call for.
const QUEUE_BYTES: usize = 24 << 20;

/// An essence on its way into elements.
pub trait Part {
    fn queue(&mut self) -> &mut dyn Queue;

    /// All essence before this time is queued.
    fn complete_until(&self) -> Nanos;

    /// Whether it is no longer waited for at `now`.
    fn is_silent(&self, now: Nanos) -> bool;

    /// Stops waiting for packets that are missing; `true` while there is more to pass on.
    fn hurry(&mut self) -> bool {
        false
    }

    /// No more packets are going to come.
    fn end(&mut self) {}

    fn follower(&mut self) -> &mut DriftFollower;

    /// `flow_offset` is local time less flow time.
    fn take(&mut self, grain: &Grain, flow_offset: Nanos) -> (Essence, Provenance);

    fn report(&self, notes: &mut Notes);
}

pub struct Mux<T> {
    pub tracks: Vec<T>,
    stamper: Stamper,
    grid: Grid,
    leader: usize,
    next: Option<i64>,
    discontinuity: bool,
    queue_bytes: usize,
    elements: u64,
    concealed: u64,
    discontinuities: u64,
}

impl<T: Part> Mux<T> {
    /// `leader` is the index that the track whose clock the flow follows is going to have.
    pub fn new(stamper: Stamper, grid: Grid, leader: usize, discontinuity: bool) -> Mux<T> {
        Mux {
            tracks: Vec::new(),
            stamper,
            grid,
            leader,
            next: None,
            discontinuity,
            queue_bytes: QUEUE_BYTES,
            elements: 0,
            concealed: 0,
            discontinuities: 0,
        }
    }

    pub fn grid(&self) -> Grid {
        self.grid
    }

    pub fn leader(&self) -> usize {
        self.leader
    }

    pub fn leading_follower(&mut self) -> &mut DriftFollower {
        let leader = self.leader.min(self.tracks.len() - 1);
        self.tracks[leader].follower()
    }

    /// Local time less flow time, once there have been elements.
    pub fn flow_offset(&mut self) -> Option<Nanos> {
        self.next.map(|next| self.grid.time_of(next)).map(|time| self.leading_follower().offset_at(time))
    }

    /// Raises the latency that is advertised.
    pub fn expect_latency(&mut self, latency: Latency) {
        self.stamper.latency = self.stamper.latency.worst(latency).worst(Latency { tmin: 0, t99: latency.tmin });
    }

    /// Makes room for what waits out that latency.
    pub fn expect_bytes(&mut self, bytes_a_second: f64) {
        self.queue_bytes = QUEUE_BYTES
            + (bytes_a_second * (self.stamper.latency.t99 + self.grid.rate.period()) as f64 / 1e9).min(4e9) as usize;
    }

    /// The next grain that has anything in it, unless the gap before that is short enough to conceal.
    fn next_grain(&mut self) -> Option<i64> {
        let first = self.tracks.iter_mut().filter_map(|track| track.queue().first_time()).min()?;
        let is_near = |&next: &i64| first - self.grid.time_of(next + 1) < LONGEST_CONCEALED;
        Some(self.next.filter(is_near).unwrap_or_else(|| self.grid.index_at(first)))
    }

    /// `now` is `None` once the capture has ended.
    pub fn emit_ready(&mut self, now: Option<Nanos>, sink: &mut dyn FnMut(Element)) {
        'grains: while let Some(index) = self.next_grain() {
            let end = self.grid.time_of(index + 1);
            let is_full = self.tracks.iter_mut().map(|track| track.queue().bytes()).sum::<usize>() > self.queue_bytes;
            let is_given_up = |track: &T| is_full || now.is_none_or(|now| track.is_silent(now));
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
        let (offset, mut time_of_day) = (self.leading_follower().offset_at(grain.span.start), None);
        (element.lat, element.ready) = (grain.span.start + offset, Nanos::MIN);
        for (at, track) in self.tracks.iter_mut().enumerate() {
            let (essence, provenance) = track.take(&grain, offset);
            element.essences.push(Essence { concealed: provenance.concealed, ..essence });
            time_of_day = time_of_day.or(provenance.time_of_day);
            element.ready = element.ready.max(provenance.arrival);
            element.concealed |= provenance.concealed;
            element.discontinuity |= provenance.jump.is_some();
            if let Some(moved) = provenance.jump.filter(|_| at == self.leader) {
                self.stamper.timestamps_moved(moved);
            }
        }
        self.stamper.stamp(&mut element, time_of_day);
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
            self.tracks.iter_mut().for_each(T::end);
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
