//! The JSON of a capture or a live feed, and of a transport stream file.

use super::{FindingJson, FormatJson, Measurements, Pairs};
use crate::io::network::captured::Encryption;
use crate::time::Nanos;
use serde::Serialize;
use serde_json::Value;
use std::net::SocketAddr;

#[derive(Serialize)]
pub struct CaptureJson<'a> {
    pub streams: Vec<StreamJson<'a>>,
    pub ptp: &'a [PtpDomainJson],
    /// The levels of TR-11 that all essences fit together.
    pub levels: &'a [&'static str],
    pub findings: Vec<FindingJson>,
    /// Packets that were not UDP, by what they were.
    #[serde(skip_serializing_if = "Pairs::is_empty")]
    pub other_packets: &'a Pairs<u64>,
}

/// A transport stream file has its figures at the top, and again where a capture would have them.
#[derive(Serialize)]
pub struct TsFileJson<'a> {
    #[serde(flatten)]
    pub ts: &'a Value,
    pub streams: [TsFileStreamJson<'a>; 1],
    pub findings: Vec<FindingJson>,
}

#[derive(Serialize)]
pub struct TsFileStreamJson<'a> {
    pub kind: &'static str,
    pub ts: &'a Value,
}

#[derive(Serialize)]
pub struct StreamJson<'a> {
    #[serde(flatten)]
    pub counts: &'a CountsJson,
    #[serde(flatten)]
    pub content: &'a ContentJson,
    #[serde(flatten)]
    pub measurements: &'a Measurements,
    /// Of SRT and RIST Main Profile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<&'a LinkJson>,
    /// With `--watch`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recent: Option<RecentJson>,
}

/// What every stream has. A flow that is not RTP has `null` for what only RTP can tell.
#[derive(Clone, Serialize)]
pub struct CountsJson {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub ssrc: Option<u32>,
    pub payload_type: Option<u8>,
    pub kind: &'static str,
    pub packets: u64,
    pub lost: Option<u64>,
    pub duplicates: Option<u64>,
    pub reordered: Option<u64>,
    #[serde(flatten)]
    pub rtp: Option<RtpCountsJson>,
    pub first_packet: u64,
}

#[derive(Clone, Serialize)]
pub struct RtpCountsJson {
    pub first_seq: u16,
    pub last_seq: u16,
    pub markers: u64,
    pub with_header_extension: u64,
    pub with_padding_bit: u64,
    pub payload_bytes: u64,
}

/// What a stream carries, and how it was carried.
#[derive(Clone, Default, Serialize)]
pub struct ContentJson {
    #[serde(flatten)]
    pub format: Option<FormatJson>,
    /// What its payload format adds to that.
    #[serde(flatten)]
    pub of_format: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leg_of: Option<SocketAddr>,
    /// Of RIST Simple Profile's second SSRC. Scripts have always been given `leg_of` for it, which stays.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retransmissions_of: Option<SocketAddr>,
    /// The stream that this one is the FEC of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fec_of: Option<SocketAddr>,
    /// Where there is more than one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub source_ports: Vec<u16>,
    /// The outermost first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tunnels: Vec<&'static str>,
    /// Captured packets that held several datagrams.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offloaded_packets: Option<u64>,
}

/// What came since the last line of `--watch`.
#[derive(Clone, Copy, Serialize)]
pub struct RecentJson {
    pub packets: u64,
    pub lost: u64,
    /// Of the payloads.
    pub bit_rate: u64,
}

#[derive(Clone, Serialize)]
pub struct LinkJson {
    pub protocol: &'static str,
    /// Missed at first.
    pub lost: u64,
    /// Neither is known of RIST that can't be decrypted.
    pub retransmitted: Option<u64>,
    pub unrecovered: Option<u64>,
    pub round_trip_ns: Option<Nanos>,
    pub latency_ns: Option<Nanos>,
    pub stream_id: Option<String>,
    pub encrypted: bool,
    pub encryption: Encryption,
    pub key_bits: Option<u16>,
}

#[derive(Clone, Serialize)]
pub struct PtpDomainJson {
    pub domain: u8,
    pub grandmasters: Vec<String>,
    pub messages: Pairs<MessageRateJson>,
    pub capture_clock_offset_ns: Option<Nanos>,
}

#[derive(Clone, Serialize)]
pub struct MessageRateJson {
    pub count: u64,
    pub per_second: Option<f64>,
}
