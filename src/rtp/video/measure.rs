//! Cuts an ST 2110-20 stream into frames or fields by its headers alone, and checks their markers and timestamps.

use super::shaping::{Shaping, Unit};
use crate::essence::{Format, Scan, VideoFormat};
use crate::measure::Measured;
use crate::measure::finding::Findings;
use crate::rtp::faults::{Markers, TIMESTAMP};
use crate::rtp::media::Media;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::{Header, Packet, shift_to_tai, ticks_between, ticks_near};
use crate::time::{MICROSECOND, Nanos, Rate, tai_minus_utc};

/// Units wait until there are this many, which show the format.
const UNITS_TO_TELL: usize = 8;
/// Far above the packets of an 8K frame.
const MOST_PACKETS: usize = 1 << 18;

/// What the first row header of a packet says (RFC 4175 section 4.2).
///
/// ```text
/// | extended sequence number (16) | length (16) |F| row (15) |C| offset (15) |
/// ```
struct RowHeader {
    field: u8,
    /// The packet starts the first row of its field. Some senders number the second field's rows from 1.
    is_top_left: bool,
}

impl RowHeader {
    #[inline]
    fn of(payload: &[u8]) -> RowHeader {
        let field = payload.get(4).map_or(0, |byte| byte >> 7);
        let is_top_left = match payload.get(4..8) {
            Some(&[row_high, row_low, offset_high, 0]) => (row_high | offset_high) & 0x7F == 0 && row_low <= field,
            _ => false,
        };
        RowHeader { field, is_top_left }
    }
}

/// A frame or a field, and how it follows the one before.
struct Gathered {
    unit: Unit,
    /// Ticks from the unit before, if no packet is missing between them.
    step: Option<i64>,
    is_whole: bool,
}

#[derive(Default)]
pub struct VideoProbe {
    findings: Findings,
    markers: Markers,
    last: Option<Header>,
    /// Those that are not measured yet. The last is still growing.
    gathered: Vec<Gathered>,
    /// From when the format is known.
    shaping: Option<Shaping>,
}

impl FormatProbe for VideoProbe {
    fn add(&mut self, packet: &Packet, at: Arrival, known: Known) {
        let header = packet.header;
        let row = RowHeader::of(packet.payload);
        self.markers.add(&packet.header, row.field, at, &mut self.findings);

        // The packet before, if none is missing between the two.
        let before = self.last.replace(header).filter(|last| at.follows(last.sequence, header.sequence));
        match self.gathered.last_mut() {
            Some(current) if current.unit.timestamp == header.timestamp && current.unit.field == row.field => {
                match u32::try_from(at.time - current.unit.first_arrival) {
                    Ok(after) if current.unit.arrivals.len() < MOST_PACKETS => current.unit.arrivals.push(after),
                    _ => current.is_whole = false,
                }
                current.is_whole &= before.is_some();
            }
            _ => self.start_unit(header, row, before, at, known),
        }
    }

    fn end(&mut self, facts: &Facts) {
        if let Some(last) = self.gathered.last_mut() {
            last.is_whole &= self.last.is_some_and(|header| header.marker);
        }
        if let (None, Some(Format::Video(format))) = (&self.shaping, facts.format) {
            self.start_shaping(*format, facts.section);
        }
        self.measure_gathered();
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        if let (Some(shaping), Some(Format::Video(_))) = (&self.shaping, facts.format) {
            measured.findings.append(self.findings.clone());
            shaping.report(facts, measured);
        }
    }
}

impl VideoProbe {
    #[cold]
    fn start_unit(&mut self, header: Header, row: RowHeader, before: Option<Header>, at: Arrival, known: Known) {
        let mut arrivals = Vec::new();
        if let Some(ended) = self.gathered.last_mut() {
            ended.is_whole &= before.is_some();
            arrivals.reserve(ended.unit.arrivals.len());
        }
        arrivals.push(0);

        if self.shaping.is_none() && self.gathered.len() >= UNITS_TO_TELL {
            match known.stream.evidence.video.guess(known.stream.history, &known.stated()) {
                Ok(guess) => self.start_shaping(guess.format, known.section()),
                Err(_) => self.gathered.clear(),
            }
        }
        self.measure_gathered();

        let unit = Unit {
            first_arrival: at.time,
            first_number: at.number,
            chart_time: at.chart_time,
            arrivals,
            field: row.field,
            timestamp: header.timestamp,
        };
        let step = before.map(|before| ticks_between(before.timestamp, header.timestamp));
        self.gathered.push(Gathered { unit, step, is_whole: before.is_some() || row.is_top_left });
    }

    fn start_shaping(&mut self, format: VideoFormat, section: Option<&Media>) {
        let troff = section.and_then(|section| section.parameters.get("TROFF")?.parse::<u32>().ok());
        let declared_offset = troff.map(|microseconds| Nanos::from(microseconds) * MICROSECOND);

        let to_tai = self.gathered.first().map_or(0, |first| {
            let arrival = first.unit.first_arrival;
            let stamped = Rate::KHZ_90.time_of(ticks_near(first.unit.timestamp, Rate::KHZ_90, arrival));
            shift_to_tai(arrival - stamped, arrival).unwrap_or(tai_minus_utc(arrival))
        });
        self.shaping = Some(Shaping::new(format, declared_offset, to_tai));
    }

    fn measure_gathered(&mut self) {
        let Some(shaping) = &mut self.shaping else { return };
        for Gathered { unit, step, is_whole } in self.gathered.drain(..) {
            if let Some(step) = step {
                check_step(step, &shaping.format, unit.first_number, &mut self.findings);
            }
            if is_whole {
                shaping.add(&unit);
            }
        }
    }
}

/// Checks the ticks from one frame or field to the next (ST 2110-10 section 7.6).
fn check_step(step: i64, format: &VideoFormat, number: u64, findings: &mut Findings) {
    const ROUNDING: f64 = 1.5;
    let frame = Rate::KHZ_90.as_f64() / format.rate.as_f64();

    let (due_steps, slack) = match format.scan {
        Scan::Progressive => (&[frame][..], ROUNDING),
        // Fields may share their frame's timestamp. The second starts half a line after the half frame, and some
        // senders stamp it so.
        _ => (&[frame / 2.0, frame, 0.0][..], ROUNDING + frame / 1000.0),
    };
    if due_steps.iter().all(|due| (step as f64 - due).abs() > slack) {
        findings.add(TIMESTAMP, number, || format!("a step of {step} ticks, not {}", due_steps[0]));
    }
}
