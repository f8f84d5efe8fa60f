//! The JSON of `gccg-inspect`, as types. Scripts rely on it: a key may be added, but none is renamed or removed.
//!
//! Keys come in the order of the fields. Times are nanoseconds. An `Option` is `null` when it has no value, unless
//! the field is flattened or skipped, in which case its keys are left out. The figures of a transport stream are
//! beside their probe.

mod capture;
mod flow;

pub use capture::*;
pub use flow::*;

use crate::essence::{Format, Scan, VideoFormat};
use serde::Serialize;
use serde_json::Value;

pub fn to_value(typed: &impl Serialize) -> Value {
    // Only a map whose keys aren't text could fail, and these types have none.
    serde_json::to_value(typed).unwrap_or_default()
}

/// Pairs that are written as an object, in their order.
#[derive(Clone, Default)]
pub struct Pairs<V>(pub Vec<(String, V)>);

impl<V> Pairs<V> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<V: Serialize> Serialize for Pairs<V> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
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

/// A line of `--watch`: the usual report so far, and when it was made.
#[derive(Serialize)]
pub struct WatchJson<R> {
    /// Since the first packet or element.
    pub elapsed_ns: i64,
    #[serde(flatten)]
    pub report: R,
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
