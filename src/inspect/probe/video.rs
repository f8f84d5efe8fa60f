//! Cuts an ST 2110-20 stream into frames or fields by its headers alone, and checks their markers and timestamps.

use super::rtp::{Markers, TIMESTAMP};
use super::shaping::Shaping;
use super::{Arrival, Context, Measured};
use crate::descriptions::Media;
use crate::detect::survey::Stream;
use crate::essence::{Scan, VideoFormat};
use crate::inspect::finding::Findings;
use crate::inspect::thumbnail;
use crate::rtp::video::RowNumbering;
use crate::rtp::{Header, Packet, ticks_between, ticks_near};
use crate::time::{MICROSECOND, Nanos, Rate, tai_minus_utc};

/// Units wait until there are this many, which show the format.
const UNITS_TO_TELL: usize = 8;
/// Far above the packets of an 8K frame.
const MOST_PACKETS: usize = 1 << 18;
/// These many units hold a whole picture, wherever the capture starts.
const UNITS_FOR_PICTURE: u64 = 4;

/// A frame, or a field.
struct Unit {
    first: (Nanos, u64),
    arrivals: Vec<u32>,
    field: u8,
    timestamp: u32,
    /// Ticks from the unit before, if no packet is missing between them.
    step: Option<i64>,
    is_whole: bool,
}

#[derive(Default)]
pub struct VideoProbe {
    findings: Findings,
    markers: Markers,
    last: Option<Header>,
    units: Vec<Unit>,
    count: u64,
    first_number: u64,
    model: Option<(VideoFormat, Shaping)>,
    kept: Vec<(Header, Vec<u8>)>,
}

impl VideoProbe {
    #[inline]
    pub fn add(&mut self, packet: &Packet, at: Arrival, stream: &Stream, context: Context, budget: &mut usize) {
        let (header, field) = (packet.header, packet.payload.get(4).map_or(0, |byte| byte >> 7));
        self.markers.add(header, field, at.number, &mut self.findings);
        let last = self.last.replace(header);
        let follows = last.is_some_and(|last| header.sequence == last.sequence.wrapping_add(1));
        match self.units.last_mut() {
            Some(unit) if (unit.timestamp, unit.field) == (header.timestamp, field) => {
                let after = u32::try_from(at.time - unit.first.0).ok().filter(|_| unit.arrivals.len() < MOST_PACKETS);
                unit.is_whole &= follows && after.is_some();
                unit.arrivals.extend(after);
            }
            unit => {
                let room = unit.map_or(0, |unit| {
                    unit.is_whole &= follows;
                    unit.arrivals.len()
                });
                self.measure_ended(stream, context);
                let step = last.filter(|_| follows).map(|last| ticks_between(last.timestamp, header.timestamp));
                // The first row of a field, from its left edge.
                let is_top = matches!(packet.payload.get(4..8), Some(&[high, row, left, 0]) if (high | left) & 0x7F == 0 && row <= field);
                let (mut arrivals, is_whole) = (Vec::with_capacity(room), follows || is_top);
                arrivals.push(0);
                let (first, timestamp) = ((at.time, at.number), header.timestamp);
                self.units.push(Unit { first, arrivals, field, timestamp, step, is_whole });
                (self.count, self.first_number) = (self.count + 1, stream.first_number);
            }
        }
        if self.count <= UNITS_FOR_PICTURE && *budget > packet.payload.len() + 64 && packet.missing == 0 {
            *budget -= packet.payload.len() + 64;
            self.kept.push((header, packet.payload.to_vec()));
        }
    }

    fn measure_ended(&mut self, stream: &Stream, context: Context) {
        if self.model.is_none() && self.units.len() >= UNITS_TO_TELL {
            match stream.evidence.video.guess(stream, &context.stated(stream)) {
                Ok(guess) => self.start_model(guess.format, context.section(stream)),
                Err(_) => self.units.clear(),
            }
        }
        self.measure_units();
    }

    fn start_model(&mut self, format: VideoFormat, section: Option<&Media>) {
        let offset = section.and_then(|section| section.parameters.get("TROFF")?.parse::<u32>().ok());
        let to_tai = self.units.first().map_or(0, |Unit { first: (time, _), timestamp, .. }| {
            let transit = time - Rate::KHZ_90.time_of(ticks_near(*timestamp, Rate::KHZ_90, *time));
            crate::rtp::shift_to_tai(transit, *time).unwrap_or(tai_minus_utc(*time))
        });
        self.model = Some((format, Shaping::new(format, offset.map(|offset| offset as Nanos * MICROSECOND), to_tai)));
    }

    fn measure_units(&mut self) {
        let Some((format, shaping)) = &mut self.model else { return };
        let frame = 90_000.0 / format.rate.as_f64();
        for unit in self.units.drain(..) {
            let steps = if format.scan == Scan::Progressive { [frame; 3] } else { [frame / 2.0, frame, 0.0] };
            // The second field starts half a line after the half frame, and some senders stamp it so.
            let slack = if format.scan == Scan::Progressive { 1.5 } else { 1.5 + frame / 1000.0 };
            if let Some(step) = unit.step.filter(|&step| steps.iter().all(|due| (step as f64 - due).abs() > slack)) {
                self.findings.add(TIMESTAMP, unit.first.1, || format!("a step of {step} ticks, not {}", steps[0]));
            }
            if unit.is_whole {
                shaping.add(unit.first, &unit.arrivals, unit.field, unit.timestamp);
            }
        }
    }

    pub fn finish(
        mut self,
        format: &VideoFormat,
        numbering: RowNumbering,
        section: Option<&Media>,
        doubt: Option<String>,
        measured: &mut Measured,
    ) {
        if let Some(unit) = self.units.last_mut() {
            unit.is_whole &= self.last.is_some_and(|last| last.marker);
        }
        if self.model.is_none() {
            self.start_model(*format, section);
        }
        self.measure_units();
        measured.findings.0.append(&mut self.findings.0);
        if let Some((_, shaping)) = self.model {
            shaping.finish(section.is_some(), doubt, self.first_number, measured);
        }
        measured.thumbnail = thumbnail::of_packets(format, numbering, &self.kept);
    }
}
