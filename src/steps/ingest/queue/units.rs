//! Timed units, such as a field's ANC packets or an access unit. Each goes whole into the grain of its decode time.

use super::{Grain, Provenance, Queue};
use crate::checksum::Checksum;
use crate::essence::{Essence, Payload, Unit};
use crate::time::{Nanos, SECOND};
use std::collections::VecDeque;

/// More units than this wait for the next grain, so that a header stays small.
const MAX_UNITS: usize = 64;
/// A unit is extended only while it is shorter than this.
const MOST_EXTENDED_BYTES: usize = 1 << 16;
/// What a queued unit costs beside its bytes.
const OVERHEAD_BYTES: usize = 128;

pub struct TimedUnit {
    /// Its offset is its time on the flow.
    pub unit: Unit,
    pub bytes: Vec<u8>,
    /// Where the unit starts in `bytes`.
    pub start: usize,
    /// As in an `AccessUnit`.
    pub checksum: Option<Checksum>,
    pub provenance: Provenance,
    pub after_loss: bool,
}

pub struct Units {
    /// A unit this little before a grain's start belongs to that grain.
    lead: Nanos,
    queue: VecDeque<TimedUnit>,
    bytes: usize,
    /// Added to every time, after units came too late for their grains.
    pub delay: Nanos,
}

impl Units {
    pub fn new(lead: Nanos) -> Units {
        Units { lead, queue: VecDeque::new(), bytes: 0, delay: 0 }
    }

    pub fn push(&mut self, unit: TimedUnit) {
        self.bytes += unit.bytes.len() + OVERHEAD_BYTES;
        self.queue.push_back(unit);
    }

    /// Adds ANC packets to the last unit if they are of its time and field.
    pub fn push_or_extend(&mut self, unit: TimedUnit) {
        match self.queue.back_mut() {
            Some(last) if last.unit == unit.unit && last.bytes.len() < MOST_EXTENDED_BYTES => {
                self.bytes += unit.bytes.len();
                last.bytes.extend(unit.bytes);
                last.provenance.merge(unit.provenance);
            }
            _ => self.push(unit),
        }
    }
}

impl Queue for Units {
    fn first_time(&self) -> Option<Nanos> {
        self.queue.front().map(|first| first.unit.offset - first.unit.decode_lead + self.delay + self.lead)
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let mut provenance = Provenance::NONE;
        let mut parts = Vec::new();

        while parts.len() < MAX_UNITS
            && let Some(time) = self.first_time().filter(|&time| time < grain.span.end)
            && let Some(taken) = self.queue.pop_front()
        {
            let behind = grain.span.start - time;
            if behind > SECOND {
                self.delay += behind + self.lead;
                provenance.jump = Some(0);
            }

            self.bytes -= taken.bytes.len() + OVERHEAD_BYTES;
            let offset = taken.unit.offset + self.delay - grain.span.start;
            essence.units.push(Unit { offset, length: (taken.bytes.len() - taken.start) as u32, ..taken.unit });
            provenance.merge(taken.provenance);
            parts.push(taken);
        }

        // What was lost between two units belongs to a grain that has none, else to the later one's.
        if parts.is_empty()
            && let Some(next) = self.queue.front_mut().filter(|next| next.after_loss)
        {
            provenance.concealed = true;
            next.provenance.concealed = false;
        }

        essence.payload = match <[TimedUnit; 1]>::try_from(parts) {
            Ok([only]) => Payload::adopted(only.bytes, only.start).with_checksum(only.checksum),
            Err(parts) => Payload::joined(parts.iter().map(|part| &part.bytes[part.start..])),
        };
        provenance
    }
}
