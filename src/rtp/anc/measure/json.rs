//! The keys that ancillary data adds to the JSON of `gccg-inspect`.

use crate::measure::json::Pairs;
use serde::Serialize;

#[derive(Serialize)]
pub struct AncCountsJson {
    /// ANC packets by DID and SDID.
    pub anc: Pairs<u64>,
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
