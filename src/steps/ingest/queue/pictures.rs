//! Uncompressed pictures, at most one to a grain. A missing one is replaced by the one before.

use super::{Grain, Provenance, Queue};
use crate::essence::{Essence, Payload};
use crate::time::Nanos;
use std::collections::VecDeque;

/// What a queued picture costs beside its payload.
const OVERHEAD_BYTES: usize = 256;

struct Picture {
    time: Nanos,
    provenance: Provenance,
    payload: Payload,
}

pub struct Pictures {
    period: Nanos,
    /// A picture this little before a grain's start belongs to that grain.
    pub lead: Nanos,
    queue: VecDeque<Picture>,
    /// The one that was taken last, with the time that it was last due.
    last: Option<Picture>,
    /// Added to every time, after pictures came too late for their grains.
    delay: Nanos,
    pub repeated: u64,
    pub skipped: u64,
}

impl Pictures {
    pub fn new(period: Nanos, grain: Nanos) -> Pictures {
        let lead = period.min(grain) / 4;
        Pictures { period, lead, queue: VecDeque::new(), last: None, delay: 0, repeated: 0, skipped: 0 }
    }

    pub fn push(&mut self, time: Nanos, provenance: Provenance, payload: Payload) {
        self.queue.push_back(Picture { time, provenance, payload });
    }

    /// Skips a picture that has just missed its grain. One that is further behind delays the stream from then on.
    fn deal_with_late_pictures(&mut self, start: Nanos) {
        while let Some(time) = self.first_time()
            && time < start
        {
            let behind = start - time;
            if behind <= self.period || self.queue[0].provenance.concealed {
                self.queue.pop_front();
                self.skipped += 1;
            } else {
                self.delay += behind + self.lead;
                self.queue[0].provenance.jump.get_or_insert(0);
            }
        }
    }

    fn repeat_if_due(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let Some(last) = &mut self.last else { return Provenance::NONE };
        if last.time + self.period + self.lead >= grain.span.end {
            return Provenance::NONE;
        }
        last.time = (last.time + self.period).max(grain.span.start - self.lead);

        // With no later picture in sight the stream may just have ended, so nothing is made up.
        if self.queue.is_empty() {
            return Provenance { concealed: !grain.is_draining, ..Provenance::NONE };
        }
        let offset = last.time - grain.span.start;
        essence.offset = if offset.abs() < self.lead { 0 } else { offset };
        essence.payload = last.payload.clone();
        self.repeated += 1;
        Provenance { concealed: true, ..Provenance::NONE }
    }
}

impl Queue for Pictures {
    fn first_time(&self) -> Option<Nanos> {
        self.queue.front().map(|first| first.time + self.delay + self.lead)
    }

    fn bytes(&self) -> usize {
        self.queue.front().map_or(0, |first| self.queue.len() * (first.payload.len() + OVERHEAD_BYTES))
    }

    fn discard_before(&mut self, time: Nanos) {
        while self.first_time().is_some_and(|first| first < time) {
            self.queue.pop_front();
        }
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        self.deal_with_late_pictures(grain.span.start);
        if self.first_time().is_some_and(|time| time < grain.span.end)
            && let Some(mut picture) = self.queue.pop_front()
        {
            picture.time += self.delay;
            essence.offset = picture.time - grain.span.start;
            essence.payload = picture.payload.clone();
            return self.last.insert(picture).provenance;
        }
        self.repeat_if_due(grain, essence)
    }
}
