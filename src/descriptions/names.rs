//! The names of encodings and format parameters, and values as SDP spells them.

use crate::time::Nanos;

/// The encodings that gccg carries, as SDP spells them.
const ENCODINGS: [&str; 9] = ["raw", "jxsv", "H264", "H265", "MP2T", "L16", "L24", "AM824", "smpte291"];

/// Parameters that a [`Format`] holds.
pub const STRUCTURAL: [&str; 9] = [
    "sampling",
    "width",
    "height",
    "exactframerate",
    "depth",
    "interlace",
    "segmented",
    "alpha_included",
    "partial_frame",
];

/// Parameters that are true of one sender's packets, not of the essence.
pub const OF_TRANSPORT: [&str; 14] = [
    "PM",
    "SSN",
    "TP",
    "TROFF",
    "CMAX",
    "MAXUDP",
    "TSMODE",
    "TSDELAY",
    "TM",
    "IPMX",
    "measuredpixclk",
    "measuredsamplerate",
    "htotal",
    "vtotal",
];

const INTERPRETIVE: [&str; 6] = ["colorimetry", "TCS", "RANGE", "PAR", "DID_SDID", "VPID_Code"];

/// The spelling of the standards, for a name in any letter case.
pub fn parameter_name(name: &str) -> String {
    let mut known = STRUCTURAL.iter().chain(&OF_TRANSPORT).chain(&INTERPRETIVE);
    known.find(|known| known.eq_ignore_ascii_case(name)).map_or(name.to_ascii_lowercase(), |known| known.to_string())
}

/// Whether a format parameter is one of ST 2110's or of the payload formats', and so says nothing of a facility.
pub fn is_standard_parameter(name: &str) -> bool {
    let coded = [
        "sprop-",
        "profile",
        "level",
        "sublevel",
        "tier-flag",
        "interop-",
        "packet",
        "transmode",
        "tx-mode",
        "channel-order",
    ];
    let mut known = STRUCTURAL.iter().chain(&OF_TRANSPORT).chain(&INTERPRETIVE);
    known.any(|known| *known == name) || coded.iter().any(|start| name.starts_with(start))
}

/// Whether an essence parameter is a note from one gccg tool to the next, which no description carries.
pub fn is_own_parameter(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name == "bitrate" || name.starts_with("ts-") || name.starts_with("gccg-")
}

pub fn encoding_name(name: &str) -> Option<&'static str> {
    ENCODINGS.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

/// A protocol of `m=` other than RTP/AVP.
pub fn protocol_name(name: &str) -> Option<&'static str> {
    let known = "RTP/AVPF RTP/SAVP RTP/SAVPF UDP/TLS/RTP/SAVP UDP/TLS/RTP/SAVPF TCP/RTP/AVP TCP/RTP/AVPF TCP/RTP/SAVP TCP/RTP/SAVPF udp";
    known.split(' ').find(|known| known.eq_ignore_ascii_case(name))
}

/// A packet time as SDP has it, which is never 0.
pub fn format_milliseconds(nanos: Nanos) -> String {
    format!("{:.3}", nanos.max(1000) as f64 / 1e6).trim_end_matches('0').trim_end_matches('.').into()
}
