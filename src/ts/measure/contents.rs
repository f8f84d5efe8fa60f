//! What the PES packets of a transport stream show: each stream's kind and format, and the latency since the origin.

use crate::element::Gmid;
use crate::essence::{CodedFormat, Format, VideoFormat};
use crate::frame_rate::rate_of_decode_times;
use crate::time::{Nanos, tai_minus_utc};
use crate::ts::demux::Pes;
use crate::ts::kinds::StreamKind;
use crate::ts::origin::{Mark, shows_capture_is_in_tai};
use crate::ts::ticks_between;
use crate::ts::units::{AccessUnit, UnitReader, VideoHeaders};

const TIMESTAMPS_KEPT: usize = 32;
/// A stream that shows no format within this many PES packets is not looked at further.
const MOST_STUDIED: u64 = 2000;

/// Reads the start of one stream.
pub struct Contents {
    reader: UnitReader,
    pes_packets: u64,
    headers: VideoHeaders,
    decode_times: Vec<i64>,
}

impl Contents {
    pub fn new(declared: &'static StreamKind) -> Contents {
        let reader = UnitReader::new(declared);
        Contents { reader, pes_packets: 0, headers: VideoHeaders::default(), decode_times: Vec::new() }
    }

    pub fn declared(&self) -> &'static StreamKind {
        self.reader.declared
    }

    pub fn kind(&self) -> &'static StreamKind {
        self.reader.kind
    }

    pub fn is_misdeclared(&self) -> bool {
        self.reader.is_misdeclared()
    }

    pub fn is_studying(&self) -> bool {
        let knows_video = self.headers.picture.is_some() && self.decode_times.len() == TIMESTAMPS_KEPT;
        let knows_all = self.reader.is_decided() && (knows_video || !self.kind().is_video());
        !knows_all && self.pes_packets < MOST_STUDIED
    }

    pub fn add(&mut self, pes: Pes) {
        self.pes_packets += 1;
        let mut units = Vec::new();
        self.reader.push(pes, &mut units);
        self.read(&units);
    }

    pub fn finish(&mut self) {
        let mut units = Vec::new();
        self.reader.finish(&mut units);
        self.read(&units);
    }

    fn read(&mut self, units: &[AccessUnit]) {
        for unit in units {
            if self.headers.picture.is_none() {
                self.headers = unit.video;
            }
            if self.decode_times.len() < TIMESTAMPS_KEPT {
                self.decode_times.extend(unit.times.map(|times| times.dts));
            }
        }
    }

    /// Of video.
    pub fn format(&self) -> Option<Format> {
        let first = *self.decode_times.first()?;
        let ticks = self.decode_times.iter().map(|&dts| ticks_between(first, dts));
        let picture =
            VideoFormat { rate: rate_of_decode_times(ticks, self.headers.stated_rate)?, ..self.headers.picture? };
        Some(Format::Coded(CodedFormat::new(self.kind().media_type, Some(picture))))
    }
}

/// From an element's COT to the arrival of its PES packets.
#[derive(Clone, Copy, serde::Serialize)]
pub struct OriginLatency {
    pub min_ns: Nanos,
    pub mean_ns: Nanos,
    pub max_ns: Nanos,
}

#[derive(Default)]
pub struct OriginMeter {
    /// The GMID and the COT of the first mark.
    pub first: Option<(Gmid, Nanos)>,
    /// What makes the capture's clock TAI.
    to_tai: Option<Nanos>,
    extremes: Option<(Nanos, Nanos)>,
    sum: i128,
    count: u64,
}

impl OriginMeter {
    /// `arrival` is on the capture's clock.
    pub fn add(&mut self, mark: &Mark, arrival: Option<Nanos>) {
        self.first.get_or_insert((mark.origin.gmid, mark.origin.cot));
        let Some(arrival) = arrival else { return };
        let as_captured = arrival.saturating_sub(mark.origin.cot);

        let to_tai = *self.to_tai.get_or_insert_with(|| {
            let leap = tai_minus_utc(arrival);
            if shows_capture_is_in_tai(as_captured.saturating_add(leap), leap) { 0 } else { leap }
        });
        let latency = as_captured.saturating_add(to_tai);
        let (least, most) = self.extremes.unwrap_or((latency, latency));
        self.extremes = Some((least.min(latency), most.max(latency)));
        self.sum += i128::from(latency);
        self.count += 1;
    }

    /// `None` for a file, which has no arrival times.
    pub fn latency(&self) -> Option<OriginLatency> {
        let (min_ns, max_ns) = self.extremes?;
        Some(OriginLatency { min_ns, mean_ns: (self.sum / i128::from(self.count)) as Nanos, max_ns })
    }
}
