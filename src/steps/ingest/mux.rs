//! Cuts the tracks into grains, and makes an element of each as soon as all its parts are there.
//!
//! The multiplexer reads no clock: its caller says what time it is, and each track says whether it is still worth
//! waiting for. RTP streams and the streams of a transport stream both come through here, as [`Part`]s.

use super::queue::{Grain, Provenance, Queue};
use super::stamp::Stamper;
use super::timeline::{Grid, TICK_ERROR};
use crate::element::{Element, Latency};
use crate::essence::Essence;
use crate::steps::drift::DriftFollower;
use crate::time::{Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};

/// A longer silence of every stream is a discontinuity; a shorter one is concealed.
const LONGEST_CONCEALED: Nanos = 5 * SECOND;
/// Essence that may wait for a track that has stalled, beside what the measured delays call for.
const QUEUE_BYTES: usize = 24 << 20;
/// The most that measured delays add to that.
const MOST_DELAYED_BYTES: f64 = 4e9;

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

/// A frame rate that takes over in mid-flow.
#[derive(Clone, Copy)]
struct GridChange {
    from: Nanos,
    grid: Grid,
}

/// What has left, for the closing note.
#[derive(Default)]
struct Totals {
    elements: u64,
    concealed: u64,
    discontinuities: u64,
}

pub struct Mux<T> {
    pub tracks: Vec<T>,
    pub stamper: Stamper,
    grid: Grid,
    grid_change: Option<GridChange>,
    /// The track whose clock the flow follows.
    leader: usize,
    /// The index on the grid of the grain after the last element's.
    next: Option<i64>,
    /// Grains that end by this time are left out.
    start: Nanos,
    /// The next element is one.
    discontinuity: bool,
    queue_bytes: usize,
    totals: Totals,
}

impl<T: Part> Mux<T> {
    /// `leader` is the index that the track whose clock the flow follows is going to have.
    pub fn new(stamper: Stamper, grid: Grid, leader: usize, discontinuity: bool) -> Mux<T> {
        Mux {
            tracks: Vec::new(),
            stamper,
            grid,
            grid_change: None,
            leader,
            next: None,
            start: Nanos::MIN,
            discontinuity,
            queue_bytes: QUEUE_BYTES,
            totals: Totals::default(),
        }
    }

    pub fn grid(&self) -> Grid {
        self.grid
    }

    /// Grains from flow time `from` on lie on `grid`, and the first of them is a discontinuity.
    pub fn change_grid(&mut self, from: Nanos, grid: Grid) {
        self.grid_change = Some(GridChange { from, grid });
    }

    /// Leaves out the grains before flow time `start`.
    pub fn start_at(&mut self, start: Nanos) {
        self.start = start;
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
        let time = self.grid.time_of(self.next?);
        Some(self.leading_follower().offset_at(time))
    }

    /// Raises the latency that is advertised.
    pub fn expect_latency(&mut self, latency: Latency) {
        let at_least_tmin = Latency { tmin: 0, t99: latency.tmin };
        self.stamper.latency = self.stamper.latency.worst(latency).worst(at_least_tmin);
    }

    /// Makes room for what waits out that latency.
    pub fn expect_bytes(&mut self, bytes_a_second: f64) {
        let wait = self.stamper.latency.t99 + self.grid.rate.period();
        let delayed_bytes = bytes_a_second * wait as f64 / SECOND as f64;
        self.queue_bytes = QUEUE_BYTES + delayed_bytes.min(MOST_DELAYED_BYTES) as usize;
    }

    /// Gives `sink` every element that is whole, or no longer worth waiting for. `now` is `None` once the input has
    /// ended.
    pub fn emit_ready(&mut self, now: Option<Nanos>, sink: &mut dyn FnMut(Element)) {
        while let Some(index) = self.next_grain() {
            if self.takes_new_grid(index) {
                continue;
            }

            let grain =
                Grain { span: self.grid.time_of(index)..self.grid.time_of(index + 1), is_draining: now.is_none() };
            if self.waits_for_a_track(grain.span.end, now) {
                return;
            }
            // What a track gives up waiting for may belong to an earlier grain.
            if self.hurry_a_track(&grain) {
                continue;
            }

            if grain.span.end <= self.start {
                self.leave_out(index, &grain);
            } else {
                sink(self.cut(index, &grain));
            }
        }
    }

    /// The next grain that has anything in it, unless the gap before that is short enough to conceal.
    fn next_grain(&mut self) -> Option<i64> {
        let first_queued = self.tracks.iter_mut().filter_map(|track| track.queue().first_time()).min()?;
        match self.next {
            Some(next) if first_queued - self.grid.time_of(next + 1) < LONGEST_CONCEALED => Some(next),
            _ => Some(self.grid.index_at(first_queued)),
        }
    }

    /// Changes the grid if its time has come at grain `index`.
    fn takes_new_grid(&mut self, index: i64) -> bool {
        let start = self.grid.time_of(index);
        let middle = start + self.grid.rate.period() / 2;
        let Some(change) = self.grid_change.take_if(|change| middle > change.from) else { return false };

        self.grid = change.grid;
        self.next = Some(change.grid.index_at(start + TICK_ERROR));
        self.discontinuity = true;
        true
    }

    fn waits_for_a_track(&mut self, end: Nanos, now: Option<Nanos>) -> bool {
        let Some(now) = now else { return false };
        let is_awaited = self.tracks.iter().any(|track| track.complete_until() < end && !track.is_silent(now));
        is_awaited && self.queued_bytes() <= self.queue_bytes
    }

    fn queued_bytes(&mut self) -> usize {
        self.tracks.iter_mut().map(|track| track.queue().bytes()).sum()
    }

    /// Makes the tracks pass on what they hold of a grain; `true` if one had anything.
    fn hurry_a_track(&mut self, grain: &Grain) -> bool {
        for track in &mut self.tracks {
            let before = track.complete_until();
            while track.complete_until() < grain.span.end && track.hurry() {}
            if grain.is_draining && track.complete_until() < grain.span.end {
                track.end();
            }
            if track.complete_until() != before {
                return true;
            }
        }
        false
    }

    fn leave_out(&mut self, index: i64, grain: &Grain) {
        let flow_offset = self.leading_follower().offset_at(grain.span.start);
        for track in &mut self.tracks {
            track.take(grain, flow_offset);
        }
        self.next = Some(index + 1);
    }

    fn cut(&mut self, index: i64, grain: &Grain) -> Element {
        let start = grain.span.start;
        let mut element = Element::new(self.grid.rate, start);
        let follows_gap = self.next.is_some_and(|next| next != index);
        element.discontinuity = std::mem::take(&mut self.discontinuity) || follows_gap;
        self.next = Some(index + 1);

        for track in &mut self.tracks {
            track.follower().steer(start);
        }
        let flow_offset = self.leading_follower().offset_at(start);
        element.lat = start + flow_offset;
        element.ready = Nanos::MIN;

        let mut time_of_day = None;
        for (at, track) in self.tracks.iter_mut().enumerate() {
            let (essence, provenance) = track.take(grain, flow_offset);
            element.essences.push(Essence { concealed: provenance.concealed, ..essence });
            element.ready = element.ready.max(provenance.arrival);
            element.concealed |= provenance.concealed;
            element.discontinuity |= provenance.jump.is_some();
            time_of_day = time_of_day.or(provenance.time_of_day);
            if at == self.leader
                && let Some(moved) = provenance.jump
            {
                self.stamper.timestamps_moved(moved);
            }
        }
        self.stamper.stamp(&mut element, time_of_day);

        self.totals.elements += 1;
        self.totals.concealed += u64::from(element.concealed);
        self.totals.discontinuities += u64::from(element.discontinuity);
        element
    }

    /// Emits all that is left, unless the run was `stopped`, and reports.
    pub fn finish(mut self, sink: &mut dyn FnMut(Element), notes: &mut Notes, stopped: bool) {
        if !stopped {
            self.drain(sink);
        }

        for track in &self.tracks {
            track.report(notes);
        }
        if self.stamper.raises > 0 {
            let raises = count(self.stamper.raises, "time");
            notes.warn(format!("packets came later than at the start, so T99 rose {raises}"));
        }
        notes.info(format!(
            "{}, {} concealed, {}; Tmin {}, T99 {}",
            count(self.totals.elements, "element"),
            self.totals.concealed,
            count(self.totals.discontinuities, "discontinuity"),
            format_duration(self.stamper.latency.tmin),
            format_duration(self.stamper.latency.t99)
        ));
    }

    /// Passes on held packets a piece of essence at a time, so that they don't all become pictures at once.
    fn drain(&mut self, sink: &mut dyn FnMut(Element)) {
        self.emit_ready(None, sink);
        while let Some(at) = self.tracks.iter_mut().position(|track| track.hurry()) {
            let track = &mut self.tracks[at];
            let before = track.complete_until();
            while track.complete_until() == before && track.hurry() {}
            self.emit_ready(None, sink);
        }

        self.tracks.iter_mut().for_each(T::end);
        self.emit_ready(None, sink);
    }
}
