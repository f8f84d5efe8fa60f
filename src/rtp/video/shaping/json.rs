//! The keys that ST 2110-21 adds to the JSON of `gccg-inspect`.

use crate::measure::json::SpreadJson;
use crate::time::Nanos;
use serde::Serialize;

#[derive(Serialize)]
pub struct VideoJson {
    pub st2110_21: ShapingJson,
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
