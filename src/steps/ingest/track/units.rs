//! Essence that comes in timed units: the ANC packets of a field, or the access units of compressed video.

use super::Clock;
use crate::codec::jpegxs::{self, Arrangement};
use crate::codec::order::DecodeTimes;
use crate::codec::tracker::Tracker;
use crate::codec::{NalKind, annexb};
use crate::detect::identify::Carried;
use crate::essence::{CodedFormat, Essence, Format, Unit};
use crate::rtp::Received;
use crate::rtp::depacketize::{TimedPayload, UnitDepacketizer};
use crate::rtp::formats::carrier_of;
use crate::rtp::media::coded::tracker_of;
use crate::steps::ingest::codestreams::Codestreams;
use crate::steps::ingest::queue::{Provenance, TimedUnit, Units};
use crate::steps::ingest::timeline::{Grid, Stamp, TICK_ERROR};
use crate::time::{Nanos, Rate, SECOND};

/// How far B-frames may take timestamps back, or forward.
const LONGEST_REORDERING: Nanos = 2 * SECOND;

/// What compressed video needs beside its units.
struct Coded {
    tracker: Tracker,
    decode_times: DecodeTimes,
    /// Parameter sets came out of band, so key frames that lack them get them put in.
    has_sets_out_of_band: bool,
    /// Only for JPEG XS.
    codestreams: Option<Codestreams>,
}

impl Coded {
    fn new(format: &CodedFormat, carried: &Carried, depth: usize) -> Coded {
        let mut tracker = tracker_of(&format.media_type, &carried.parameters);
        tracker.arrangement = format.picture.as_ref().map(Arrangement::of).unwrap_or_default();
        Coded {
            has_sets_out_of_band: !tracker.sets().is_empty(),
            codestreams: (tracker.media_type == jpegxs::MEDIA_TYPE).then(Codestreams::default),
            tracker,
            decode_times: DecodeTimes::new(depth),
        }
    }

    fn needs_sets(&self, access_unit: &[u8], is_first: bool) -> bool {
        if !self.has_sets_out_of_band {
            return false;
        }

        let Some(codec) = self.tracker.codec() else { return false };
        let has = |wanted: NalKind| annexb::leading_units(codec, access_unit).any(|(kind, _)| kind == wanted);
        (is_first || has(NalKind::KeySlice)) && !has(NalKind::Sps)
    }
}

pub struct UnitReader {
    /// Every format that can be identified has one.
    depacketizer: Option<Box<dyn UnitDepacketizer>>,
    pub queue: Units,
    /// Of units, which may be fields.
    pub grid: Grid,
    pub frame_rate: Rate,
    /// From the decoding of one picture, which may be a field, to that of the next.
    picture_period: Nanos,
    /// From the decoding of compressed video to its showing.
    pub reordering: Nanos,
    coded: Option<Box<Coded>>,
    last_time: Option<Nanos>,
}

impl UnitReader {
    /// `start` is the flow time of any frame.
    pub fn new(carried: &Carried, start: Nanos, grain: Rate) -> UnitReader {
        let coded_rate = carried.cadence.map_or(grain, |cadence| cadence.rate);
        let depth = carried.cadence.map_or(0, |cadence| cadence.reorder_depth);
        let (frame_rate, unit_rate, coded) = match &carried.format {
            Format::Anc(anc) => (anc.rate, anc.unit_rate(), None),
            Format::Coded(format) => {
                let coded = Coded::new(format, carried, depth);
                // JPEG XS has a unit for each field. The other codecs may pair theirs.
                let units_a_frame = match format.picture {
                    Some(picture) if coded.tracker.codec().is_none() => picture.scan.fields() as u32,
                    _ => 1,
                };
                (coded_rate, coded_rate.scaled(units_a_frame, 1), Some(Box::new(coded)))
            }
            _ => (grain, grain, None),
        };

        let reorders_fields = carried.cadence.is_some_and(|cadence| cadence.reorders_fields);
        let picture_rate = if reorders_fields { frame_rate.scaled(2, 1) } else { frame_rate };
        let reordering = picture_rate.time_of(depth as i64);
        UnitReader {
            depacketizer: carrier_of(&carried.format).and_then(|format| format.unit_depacketizer(carried)),
            queue: Units::new(reordering + frame_rate.period().min(grain.period()) / 4),
            grid: Grid::through(start, unit_rate),
            frame_rate,
            picture_period: picture_rate.period(),
            reordering,
            coded,
            last_time: None,
        }
    }

    #[inline]
    pub fn push(&mut self, packet: Received, clock: &mut Clock) {
        if let Some(depacketizer) = &mut self.depacketizer {
            depacketizer.push(packet);
        }
        self.collect(clock);
    }

    /// Ends the unit in progress.
    pub fn end(&mut self, clock: &mut Clock) {
        if let Some(depacketizer) = &mut self.depacketizer {
            depacketizer.finish();
        }
        self.collect(clock);
    }

    fn collect(&mut self, clock: &mut Clock) {
        while let Some(payload) = self.depacketizer.as_mut().and_then(|depacketizer| depacketizer.pop()) {
            self.queue_unit(payload, clock);
        }
    }

    fn queue_unit(&mut self, mut payload: TimedPayload, clock: &mut Clock) {
        let step = self.grid.rate.period();
        // A field may have no packets at all, both fields may share a timestamp, and B-frames go back.
        let placed = clock.timeline.place(Stamp {
            timestamp: payload.timestamp,
            arrival: payload.first_arrival,
            after_loss: true,
            restart: payload.restart,
            step,
            tolerance: step + if self.coded.is_some() { LONGEST_REORDERING } else { TICK_ERROR },
        });
        let nearest = self.grid.nearest(placed.time);
        let time = if (nearest - placed.time).abs() <= TICK_ERROR { nearest } else { placed.time };
        clock.follower.observe(time, payload.first_arrival - time);
        let last_time = self.last_time.replace(time);

        let mut unit = Unit { offset: time + clock.slip, field: payload.field, ..Unit::default() };
        if let Some(coded) = &mut self.coded {
            unit.decode_lead = coded.decode_times.lead(time, self.picture_period);
            if payload.field == 2 && last_time == Some(time) {
                unit.offset += step;
            }
            if coded.needs_sets(&payload.bytes, last_time.is_none()) {
                payload.bytes = coded.tracker.with_sets(&payload.bytes);
            }
            if let Some(codestreams) = &mut coded.codestreams {
                codestreams.expect(&payload.bytes[..payload.start]);
            }
            clock.complete_until = unit.offset - unit.decode_lead + self.reordering + step / 4;
        } else {
            clock.complete_until = unit.offset + step + step / 4;
        }

        let provenance = Provenance {
            arrival: payload.last_arrival,
            concealed: payload.concealed || payload.after_loss,
            jump: placed.jump,
            time_of_day: None,
        };
        let TimedPayload { bytes, start, after_loss, .. } = payload;
        self.queue.push(TimedUnit { unit, bytes, start, checksum: None, provenance, after_loss });
    }

    /// Gives compressed video that was taken from the queue the format and key frames that its units show.
    pub fn describe(&mut self, essence: &mut Essence, provenance: &mut Provenance) {
        let Some(coded) = &mut self.coded else { return };
        if let Some(codestreams) = &mut coded.codestreams {
            provenance.concealed |= codestreams.finish(essence);
        }
        provenance.time_of_day = coded.tracker.apply(essence, self.frame_rate);
    }

    pub fn misfits(&self) -> u64 {
        self.depacketizer.as_ref().map_or(0, |depacketizer| depacketizer.misfits())
    }
}
