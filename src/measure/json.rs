//! The parts of the reports' JSON that streams of every format share. `inspect::json` has the rules for its keys.

use crate::essence::{Format, Scan, VideoFormat};
use crate::time::Nanos;
use serde::Serialize;
use serde_json::Value;

pub fn to_value(typed: &impl Serialize) -> Value {
    // Only a map whose keys aren't text could fail, and these types have none.
    serde_json::to_value(typed).unwrap_or_default()
}

/// Pairs that are written as an object, in their order.
#[derive(Clone, Default)]
pub struct Pairs<V>(pub Vec<(String, V)>);

impl<V: Serialize> Serialize for Pairs<V> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<V> Pairs<V> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Clone, Serialize)]
pub struct FindingJson {
    pub severity: &'static str,
    pub code: &'static str,
    pub message: String,
    pub packet: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub element: Option<u64>,
    pub count: u64,
    pub meaning: &'static str,
}

#[derive(Clone, Copy, Serialize)]
pub struct SpreadJson {
    pub min: i64,
    pub mean: i64,
    pub max: i64,
}

/// The keys that describe a format, in captures and in element streams alike.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum FormatJson {
    Picture {
        width: u32,
        height: u32,
        interlace: bool,
        segmented: bool,
        rate: String,
        sampling: &'static str,
        depth: u8,
    },
    Audio {
        depth: u8,
        channels: u16,
        rate: u32,
        encoding: &'static str,
    },
    Anc {
        rate: String,
        interlace: bool,
    },
}

impl FormatJson {
    pub fn of(format: &Format) -> Option<FormatJson> {
        match format {
            Format::Audio(audio) => Some(FormatJson::Audio {
                depth: audio.depth,
                channels: audio.channels,
                rate: audio.rate,
                encoding: audio.encoding(),
            }),
            Format::Anc(anc) => Some(FormatJson::Anc { rate: anc.rate.to_string(), interlace: anc.interlaced }),
            other => other.picture().map(FormatJson::of_picture),
        }
    }

    pub fn of_picture(picture: &VideoFormat) -> FormatJson {
        FormatJson::Picture {
            width: picture.width,
            height: picture.height,
            interlace: picture.scan != Scan::Progressive,
            segmented: picture.scan == Scan::Psf,
            rate: picture.rate.to_string(),
            sampling: picture.sampling.name(),
            depth: picture.depth,
        }
    }
}

/// What the probes measured in a stream.
#[derive(Clone, Default, Serialize)]
pub struct Measurements {
    #[serde(flatten)]
    pub rtp: Option<RtpFigures>,
    /// The keys of its payload format, whose folder has their types.
    #[serde(flatten)]
    pub format: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ns: Option<SpreadJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub needs: Option<NeedsJson>,
    #[serde(flatten)]
    pub bursts: Option<BurstsJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub merged: Option<MergedJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset_from_video_ns: Option<Nanos>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fec: Option<FecJson>,
}

#[derive(Clone, Serialize)]
pub struct RtpFigures {
    pub largest_udp: usize,
    pub jitter_ns: Nanos,
}

/// What a feed asks of a TR-11 step.
#[derive(Clone, Serialize)]
pub struct NeedsJson {
    pub tmin_ns: Nanos,
    pub t99_ns: Nanos,
    pub margin_ns: Nanos,
}

#[derive(Clone, Serialize)]
pub struct BurstsJson {
    pub loss_bursts: usize,
    pub longest_burst: u64,
}

/// A stream with its other legs, or with its retransmissions.
#[derive(Clone, Serialize)]
pub struct MergedJson {
    pub lost: u64,
    pub recovered: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recovered_by_retransmission: Option<u64>,
    #[serde(flatten)]
    pub skew: Option<SkewJson>,
}

#[derive(Clone, Serialize)]
pub struct SkewJson {
    pub skew_ns: Option<SpreadJson>,
    /// The tightest ST 2022-7 receiver class that takes it.
    pub class: Option<&'static str>,
}

/// The forward error correction that goes with a stream.
#[derive(Clone, Serialize)]
pub struct FecJson {
    /// L, the matrix's width.
    pub columns: Option<u16>,
    /// D, its depth. Row FEC alone doesn't tell it.
    pub rows: Option<u16>,
    pub column_packets: u64,
    pub row_packets: u64,
    pub recoverable: u64,
    pub unrecoverable: u64,
}
