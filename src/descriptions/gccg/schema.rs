//! The JSON that gccg writes, key by key, and the values that the VSF's connection schema allows.

use crate::descriptions::json::{Ratio, Sparse};
use crate::element::Latency;
use crate::essence::Kind;
use crate::time::{MILLISECOND, Nanos, SECOND};
use serde::Serialize;
use std::net::IpAddr;

/// The keys that have a list of values, where a true description can fall outside it.
pub const ENUMERATED: [(&str, &[&str]); 7] = [
    ("clockRate", &["90000", "48000"]),
    ("sampling", &["YCbCr-4:2:0", "YCbCr-4:2:2", "YCbCr-4:4:4", "RGB"]),
    ("depth", &["8", "10", "12"]),
    ("colorimetry", &["BT601", "BT709", "BT2020", "BT2100", "ST2065-1", "ST2065-3", "XYZ"]),
    ("TCS", &["SDR", "PQ", "HLG", "LINEAR", "BT2100LINPQ", "BT2100LINHLG", "ST2065-1", "ST428-1", "DENSITY"]),
    ("RANGE", &["NARROW", "FULL", "FULLPROTECT"]),
    ("channelOrder", &["M", "DM", "ST", "LtRt", "51", "71", "222", "SGRP"]),
];
pub const MOST_CHANNELS: u64 = 32;
pub const MOST_WIDTH: u64 = 7680;
pub const MOST_HEIGHT: u64 = 4320;

/// Whether the schema has this value for a key, or doesn't list the key's values at all.
pub fn is_allowed(key: &str, value: &str) -> bool {
    ENUMERATED.iter().all(|(own, values)| *own != key || values.contains(&value))
}

/// What two applications agree on before they exchange payloads.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Connection<'a> {
    pub gccg_version: &'static str,
    pub label: &'a str,
    pub timing: Sparse<Timing>,
    pub level: Vec<&'static str>,
    pub profile: Vec<&'static str>,
    pub media_flow: MediaFlow<'a>,
}

/// What goes with one element.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Payload<'a> {
    pub gccg_version: &'static str,
    pub timing: Sparse<Timing>,
    pub media_flow: MediaFlow<'a>,
}

/// Only a payload has COT and LAT.
#[derive(Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub struct Timing {
    pub gmid: Option<String>,
    pub cot: Option<Timestamp>,
    pub lat: Option<Timestamp>,
    #[serde(flatten)]
    pub accumulated: Accumulated,
}

#[derive(Serialize)]
pub struct Timestamp {
    seconds: i64,
    nano_seconds: i64,
}

impl From<Nanos> for Timestamp {
    fn from(time: Nanos) -> Timestamp {
        Timestamp { seconds: time.div_euclid(SECOND), nano_seconds: time.rem_euclid(SECOND) }
    }
}

/// In whole milliseconds.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Accumulated {
    t_min_accumulated: i64,
    t99_accumulated: i64,
}

impl From<Latency> for Accumulated {
    /// Tmin is rounded down and T99 up, so that both stay true.
    fn from(latency: Latency) -> Accumulated {
        Accumulated {
            t_min_accumulated: latency.tmin / MILLISECOND,
            t99_accumulated: (latency.t99 + MILLISECOND - 1) / MILLISECOND,
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MediaFlow<'a> {
    pub media_element: Vec<Sparse<MediaElement<'a>>>,
}

/// One essence.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MediaElement<'a> {
    pub r#type: &'static str,
    pub encoding_name: Option<&'a str>,
    pub clock_rate: u32,
    pub trace_id: Option<&'a str>,
    pub video_attributes: Option<Sparse<VideoAttributes>>,
    pub audio_attributes: Option<Sparse<AudioAttributes>>,
    pub ancillary_data_attributes: Option<Sparse<AncillaryDataAttributes>>,
    pub transport_parameters: Option<Sparse<TransportParameters<'a>>>,
}

/// The `type` of a media element.
pub fn type_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Video => "video",
        Kind::Audio => "audio",
        Kind::Data => "ancillary-data",
    }
}

/// The connection schema has text such as `30000/1001` where the payload schema has two numbers.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Fraction {
    Text(String),
    Numbers(Ratio),
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct VideoAttributes {
    pub sampling: Option<String>,
    pub depth: Option<u8>,
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub exactframerate: Option<Fraction>,
    pub colorimetry: Option<String>,
    pub interlace: Option<bool>,
    pub segmented: Option<bool>,
    #[serde(rename = "TCS")]
    pub transfer_characteristic: Option<String>,
    #[serde(rename = "RANGE")]
    pub range: Option<String>,
    #[serde(rename = "PAR")]
    pub pixel_aspect_ratio: Option<Fraction>,
    pub alpha_included: Option<bool>,
    pub partial_frame: Option<PartialFrame>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PartialFrame {
    pub width: u32,
    pub height: u32,
    pub horizontal_offset: u32,
    pub vertical_offset: u32,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AudioAttributes {
    pub total_channels: Option<u16>,
    pub active_channels: u16,
    pub channel_order: Option<String>,
    pub language: Option<String>,
    pub depth: u8,
    pub original_depth: u8,
    /// Only in a payload.
    pub sample_count: Option<usize>,
    /// Our own key, for what a word holds: `int32`, `float32` or `AM824`. A connection states only the last.
    pub packaging: Option<&'static str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AncillaryDataAttributes {
    pub encoding_name: &'static str,
    /// Only in a payload.
    pub packet_count: Option<usize>,
    /// Only in a payload.
    pub interlace: Option<bool>,
}

/// The rest of an SDP media section. The schema leaves this object open.
#[derive(Serialize)]
pub struct TransportParameters<'a> {
    pub legs: Vec<LegParameters<'a>>,
    /// `name=value`, for the format parameters that have no key.
    pub fmtp: Vec<String>,
    pub ptime: Option<String>,
    pub protocol: Option<&'static str>,
    pub direction: Option<&'static str>,
    pub bandwidth: Option<u64>,
    #[serde(rename = "ts-refclk")]
    pub reference_clocks: &'a [String],
    pub mediaclk: Option<&'a str>,
    pub attributes: &'a [String],
}

/// The addresses have the names of IS-05.
#[derive(Serialize)]
pub struct LegParameters<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination_ip: Option<IpAddr>,
    pub destination_port: u16,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub source_ip: &'a [IpAddr],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<u8>,
    pub payload_type: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ssrc: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mid: Option<&'a str>,
    #[serde(rename = "ts-refclk", skip_serializing_if = "<[_]>::is_empty")]
    pub reference_clocks: &'a [String],
    /// An empty list says something too: the leg lacks the attributes of its essence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attributes: Option<&'a [String]>,
}
