//! Uncompressed sound, cut at the sample. A gap becomes silence, and no sample that came is ever dropped from a cut.

use super::{Grain, Provenance, Queue};
use crate::essence::{Essence, audio};
use crate::time::{Nanos, Rate, SECOND};
use std::collections::VecDeque;
use std::ops::Range;

/// Rounding between clocks can put this many samples outside the first or last grain.
const STRAY_SAMPLES: i64 = 2;
/// What a run costs beside its samples.
const OVERHEAD_BYTES: usize = 64;

/// The samples of one packet.
struct Run {
    indices: Range<i64>,
    provenance: Provenance,
    /// Its start has gone with an earlier grain.
    is_cut: bool,
}

pub struct Samples {
    clock: Rate,
    channels: usize,
    runs: VecDeque<Run>,
    /// Of all the runs, with the channels interleaved.
    pub words: VecDeque<u32>,
    /// The index after the last sample taken.
    cursor: Option<i64>,
    /// Added to every index.
    delay: i64,
    pub silenced: u64,
    /// Its sender cut it into frames, and a grain that ends within a sample of such a cut ends there.
    keeps_frames: bool,
}

impl Samples {
    pub fn new(clock: Rate, channels: usize) -> Samples {
        Samples {
            clock,
            channels,
            runs: VecDeque::new(),
            words: VecDeque::new(),
            cursor: None,
            delay: 0,
            silenced: 0,
            keeps_frames: false,
        }
    }

    /// For sound whose packets each hold that of one picture, as in ST 302. Their timestamps are rounded, and their
    /// samples need not lie on the flow's sample grid, so a cut by time alone can miss a packet's end by one.
    pub fn in_frames(clock: Rate, channels: usize) -> Samples {
        Samples { keeps_frames: true, ..Samples::new(clock, channels) }
    }

    /// Notes the place of samples that were just added to `words`.
    pub fn push(&mut self, indices: Range<i64>, provenance: Provenance) {
        if !indices.is_empty() {
            self.runs.push_back(Run { indices, provenance, is_cut: false });
        }
    }

    /// Moves the cuts, to follow a clock that drifts against the flow's.
    pub fn slip(&mut self, samples: i64) {
        self.delay += samples;
    }

    fn index_at(&self, time: Nanos) -> i64 {
        self.clock.index_at(time) - self.delay
    }

    /// The index after the last sample of a grain that ends at `time`.
    fn cut_at(&self, time: Nanos) -> i64 {
        let by_time = self.index_at(time);
        if !self.keeps_frames || self.runs.front().is_some_and(|first| first.is_cut) {
            return by_time;
        }

        let ends = self.runs.iter().map(|run| run.indices.end).take_while(|&end| end <= by_time + 1);
        ends.last().filter(|&end| end >= by_time - 1).unwrap_or(by_time)
    }

    /// Takes these samples out of the queue, with silence for those that it lacks.
    fn gather(&mut self, indices: Range<i64>, provenance: &mut Provenance) -> Vec<u32> {
        let mut words = Vec::with_capacity((indices.end - indices.start).max(0) as usize * self.channels);
        let mut at = indices.start;

        while at < indices.end
            && let Some(run) = self.runs.front_mut()
        {
            if at < run.indices.start {
                let count = run.indices.start.min(indices.end) - at;
                words.resize(words.len() + count as usize * self.channels, 0);
                self.silenced += count as u64;
                provenance.concealed = true;
                at += count;
                continue;
            }

            let count = run.indices.end.min(indices.end) - at;
            words.extend(self.words.drain(..count as usize * self.channels));
            provenance.merge(run.provenance);
            run.provenance.jump = None;
            run.is_cut = true;
            run.indices.start += count;
            if run.indices.is_empty() {
                self.runs.pop_front();
            }
            at += count;
        }

        self.cursor = Some(at);
        words
    }
}

impl Queue for Samples {
    fn first_time(&self) -> Option<Nanos> {
        let stray = if self.cursor.is_none() { STRAY_SAMPLES } else { 1 };
        self.runs.front().map(|run| self.clock.time_of(run.indices.start + self.delay + stray) - 1)
    }

    fn bytes(&self) -> usize {
        self.words.len() * size_of::<u32>() + self.runs.len() * OVERHEAD_BYTES
    }

    fn discard_before(&mut self, time: Nanos) {
        let kept_from = self.index_at(time);
        while let Some(run) = self.runs.front_mut()
            && run.indices.start < kept_from
        {
            let count = run.indices.end.min(kept_from) - run.indices.start;
            self.words.drain(..count as usize * self.channels);
            run.indices.start += count;
            if run.indices.is_empty() {
                self.runs.pop_front();
            }
        }
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let mut provenance = Provenance::NONE;
        let (Some(first), Some(last)) = (self.runs.front(), self.runs.back()) else {
            provenance.concealed = self.cursor.is_some() && !grain.is_draining;
            return provenance;
        };
        let queued = first.indices.start..last.indices.end;

        // Sound that is a little late goes along with this grain. Much later, and the stream is delayed from then on.
        let behind = self.index_at(grain.span.start) - queued.start;
        if behind > self.clock.index_at(SECOND) {
            self.delay += behind;
            provenance.jump = Some(0);
        }

        let due = self.index_at(grain.span.start)..self.cut_at(grain.span.end);
        let start = match self.cursor {
            Some(cursor) if due.start - cursor <= STRAY_SAMPLES => queued.start.min(cursor),
            Some(_) => queued.start.min(due.start),
            None if queued.start + STRAY_SAMPLES > due.end => return provenance,
            None => queued.start,
        };
        let is_the_rest = grain.is_draining && queued.end <= due.end + STRAY_SAMPLES;
        let end = if is_the_rest { queued.end } else { queued.end.min(due.end) };

        let words = self.gather(start..end, &mut provenance);
        provenance.concealed |= end < due.end && !grain.is_draining;
        if !words.is_empty() {
            essence.offset = self.clock.time_of(start + self.delay) - grain.span.start;
        }
        essence.payload = audio::payload_of(words.len(), words.into_iter());
        provenance
    }
}
