//! The JSON of a capture or a live feed, and of a transport stream file.

use super::{FindingJson, FormatJson, Pairs, SpreadJson};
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
    #[serde(flatten)]
    pub packet_time: Option<PacketTimeJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameter_sets_flow_mode: Option<&'static str>,
    /// ANC packets by DID and SDID.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anc: Option<Pairs<u64>>,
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

#[derive(Clone, Serialize)]
pub struct PacketTimeJson {
    pub ptime_us: i64,
    pub samples_per_packet: usize,
}

/// What came since the last line of `--watch`.
#[derive(Clone, Copy, Serialize)]
pub struct RecentJson {
    pub packets: u64,
    pub lost: u64,
    /// Of the payloads.
    pub bit_rate: u64,
}

/// What the probes measured in a stream.
#[derive(Clone, Default, Serialize)]
pub struct Measurements {
    #[serde(flatten)]
    pub rtp: Option<RtpFigures>,
    #[serde(flatten)]
    pub format: Option<FormatFigures>,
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
    /// Of SRT and RIST Main Profile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<LinkJson>,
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

/// The keys that belong to one payload format.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum FormatFigures {
    Video { st2110_21: ShapingJson },
    Audio(AudioJson),
    Anc(AncJson),
    TransportStream { ts: Value },
    Sdi { st2022_6: SdiJson },
    FastMetadata { data_items: Vec<DataItemJson> },
}

#[derive(Clone, Serialize)]
pub struct ShapingJson {
    pub verdict: &'static str,
    /// Why the verdict is `unknown`.
    pub reason: Option<String>,
    #[serde(flatten)]
    pub network: Option<NetworkModelJson>,
    #[serde(flatten)]
    pub receiver: Option<ReceiverModelJson>,
}

/// What needs only a fine capture clock.
#[derive(Clone, Serialize)]
pub struct NetworkModelJson {
    pub schedule: &'static str,
    pub packets_per_frame: usize,
    pub cinst: i64,
    pub cmax_narrow: i64,
    pub cmax_narrow_linear: i64,
    pub cmax_wide: i64,
    pub vrx_full_narrow: i64,
    pub vrx_full_wide: i64,
}

/// What needs the capture's clock to be locked to the sender's.
#[derive(Clone, Serialize)]
pub struct ReceiverModelJson {
    pub vrx: i64,
    pub tro_ns: Nanos,
    pub first_packet_time_ns: Option<SpreadJson>,
    pub rtp_offset_ns: Option<SpreadJson>,
}

#[derive(Clone, Serialize)]
pub struct AudioJson {
    /// Of ST 2110-30.
    pub level: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ts_df_ns: Option<Nanos>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub channel_levels: Vec<ChannelLevelJson>,
}

/// Silence is minus infinity, which is written as `null`.
#[derive(Clone, Serialize)]
pub struct ChannelLevelJson {
    pub peak_dbfs: f64,
    pub rms_dbfs: f64,
    pub clips: u64,
}

#[derive(Clone, Serialize)]
pub struct AncJson {
    pub anc_types: Vec<AncTypeJson>,
    pub afd: Vec<String>,
    pub scte104: Vec<String>,
    pub captions: Vec<CaptionJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timecode: Option<TimecodeJson>,
}

#[derive(Clone, Serialize)]
pub struct AncTypeJson {
    pub did: u8,
    pub sdid: Option<u8>,
    pub name: &'static str,
    pub packets: u64,
    pub lines: Vec<u16>,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct CaptionJson {
    pub service: &'static str,
    pub text: String,
}

#[derive(Clone, Serialize)]
pub struct TimecodeJson {
    pub first: String,
    pub last: String,
}

#[derive(Clone, Serialize)]
pub struct SdiJson {
    /// Frames whose start and end are both in the capture.
    pub frames: u64,
    /// Those of them that lack a packet.
    pub damaged_frames: u64,
    pub packets_per_frame: Option<u64>,
    /// From one packet to the next.
    pub packet_spacing_ns: Option<SpreadJson>,
}

#[derive(Clone, Serialize)]
pub struct DataItemJson {
    #[serde(rename = "type")]
    pub item_type: u32,
    pub items: u64,
    pub bytes: u64,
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
