//! The keys that sound adds to the JSON of `gccg-inspect`.

use crate::time::Nanos;
use serde::Serialize;

#[derive(Clone, Serialize)]
pub struct PacketTimeJson {
    pub ptime_us: i64,
    pub samples_per_packet: usize,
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
