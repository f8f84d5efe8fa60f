//! The names of encodings and format parameters, and values as SDP spells them.

use crate::rtp::FORMATS;
use crate::time::{MICROSECOND, MILLISECOND, Nanos};

pub const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];

/// The protocols of `m=` that can be described, beside RTP/AVP.
const OTHER_PROTOCOLS: [&str; 10] = [
    "RTP/AVPF",
    "RTP/SAVP",
    "RTP/SAVPF",
    "UDP/TLS/RTP/SAVP",
    "UDP/TLS/RTP/SAVPF",
    "TCP/RTP/AVP",
    "TCP/RTP/AVPF",
    "TCP/RTP/SAVP",
    "TCP/RTP/SAVPF",
    "udp",
];

/// Parameters that an essence's `Format` holds.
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

/// Parameters that say how to interpret the samples.
const INTERPRETIVE: [&str; 6] = ["colorimetry", "TCS", "RANGE", "PAR", "DID_SDID", "VPID_Code"];

/// How the names start of the other parameters of H.264, H.265, JPEG XS and audio, which are all in lower case.
const STANDARD_PREFIXES: [&str; 10] = [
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

fn listed_parameters() -> impl Iterator<Item = &'static str> {
    STRUCTURAL.into_iter().chain(OF_TRANSPORT).chain(INTERPRETIVE)
}

/// The spelling of the standards, for a name in any letter case.
pub fn parameter_name(name: &str) -> String {
    match listed_parameters().find(|known| known.eq_ignore_ascii_case(name)) {
        Some(known) => known.into(),
        None => name.to_ascii_lowercase(),
    }
}

/// Whether a format parameter is one of ST 2110's or of the payload formats', and so says nothing of a facility.
pub fn is_standard_parameter(name: &str) -> bool {
    listed_parameters().any(|known| known == name) || STANDARD_PREFIXES.iter().any(|start| name.starts_with(start))
}

/// Whether an essence parameter is a note from one gccg tool to the next, which no description carries.
pub fn is_own_parameter(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name == "bitrate" || name.starts_with("mp2t-") || name.starts_with("gccg-")
}

/// An encoding that gccg carries, for its name in any letter case.
pub fn encoding_name(name: &str) -> Option<&'static str> {
    FORMATS.iter().flat_map(|format| format.encodings()).copied().find(|known| known.eq_ignore_ascii_case(name))
}

/// A protocol of `m=` other than RTP/AVP.
pub fn protocol_name(name: &str) -> Option<&'static str> {
    OTHER_PROTOCOLS.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

pub fn in_milliseconds(nanos: Nanos) -> f64 {
    nanos as f64 / MILLISECOND as f64
}

/// A packet time as SDP has it, which is never 0.
pub fn format_milliseconds(nanos: Nanos) -> String {
    let decimal = format!("{:.3}", in_milliseconds(nanos.max(MICROSECOND)));
    decimal.trim_end_matches('0').trim_end_matches('.').into()
}
