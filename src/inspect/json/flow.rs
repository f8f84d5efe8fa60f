//! The JSON of an element stream: its summary, and the lines of `--elements`.

use super::{FindingJson, FormatJson, Pairs, SpreadJson};
use crate::element::{Element, Stripe};
use crate::essence::{Essence, Format, Layout, SampleType, anc};
use crate::time::{Nanos, format_time};
use serde::Serialize;

#[derive(Serialize)]
pub struct FlowJson {
    pub elements: u64,
    pub duration_ns: Nanos,
    pub concealed: u64,
    pub late: u64,
    pub discontinuities: u64,
    #[serde(flatten)]
    pub timing: Option<FlowTimingJson>,
    pub essences: Vec<EssenceTotalsJson>,
    pub findings: Vec<FindingJson>,
}

#[derive(Serialize)]
pub struct FlowTimingJson {
    pub rate: String,
    pub live: bool,
    pub gmid: String,
    pub first_cot: String,
    pub last_cot: String,
    pub tmin_ns: Nanos,
    pub t99_ns: Nanos,
    pub measured_tmin_ns: Nanos,
    pub measured_t99_ns: Nanos,
    pub local_original_offset_ns: Nanos,
    pub drift_ppm: f64,
    pub av_offset_ns: Option<Nanos>,
    pub since_origin: SinceOriginJson,
}

/// The latency from the first ingest, which set COT.
#[derive(Serialize)]
pub struct SinceOriginJson {
    /// LAT less COT: to the last ingest.
    pub arrival_ns: Option<SpreadJson>,
    /// `ready` less COT: to the end of the last step.
    pub ready_ns: Option<SpreadJson>,
}

#[derive(Serialize)]
pub struct EssenceTotalsJson {
    #[serde(flatten)]
    pub essence: EssenceJson,
    pub elements: u64,
    pub bytes: u64,
    pub concealed: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<u64>,
}

/// What an essence is.
#[derive(Serialize)]
pub struct EssenceJson {
    kind: &'static str,
    media_type: String,
    #[serde(flatten)]
    format: Option<FormatJson>,
    #[serde(flatten)]
    storage: Option<StorageJson>,
    parameters: Pairs<String>,
}

/// How uncompressed samples lie in the payload.
#[derive(Serialize)]
#[serde(untagged)]
enum StorageJson {
    Video { layout: &'static str, alpha: bool },
    Audio { sample_type: &'static str },
}

impl EssenceJson {
    pub fn of(essence: &Essence) -> EssenceJson {
        let storage = match &essence.format {
            Format::Video(video) => Some(StorageJson::Video {
                layout: if video.layout == Layout::Planar { "planar" } else { "pgroup" },
                alpha: video.alpha,
            }),
            Format::Audio(audio) => Some(StorageJson::Audio {
                sample_type: match audio.sample_type {
                    SampleType::Pcm => "pcm",
                    SampleType::Am824 => "am824",
                    SampleType::Float => "float",
                },
            }),
            _ => None,
        };

        EssenceJson {
            kind: essence.format.kind().name(),
            media_type: essence.format.media_type().to_string(),
            format: FormatJson::of(&essence.format),
            storage,
            parameters: Pairs(essence.parameters.0.clone()),
        }
    }
}

/// One line of `gccg-inspect --elements`.
#[derive(Serialize)]
pub struct ElementJson {
    index: u64,
    cot: String,
    lat: String,
    ready: String,
    gmid: String,
    tmin_ns: Nanos,
    t99_ns: Nanos,
    own_tmin_ns: Nanos,
    own_t99_ns: Nanos,
    discontinuity: bool,
    concealed: bool,
    essences: Vec<ShareJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stripe: Option<StripeJson>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    production: Vec<ProductionJson>,
}

#[derive(Serialize)]
struct StripeJson {
    index: u16,
    count: u16,
}

#[derive(Serialize)]
struct ProductionJson {
    label: String,
    time: String,
}

impl ElementJson {
    pub fn of(index: u64, element: &Element) -> ElementJson {
        let stripe = match element.stripe {
            Stripe::WHOLE => None,
            Stripe { index, count } => Some(StripeJson { index, count }),
        };
        let production = element.production.iter();
        let production = production.map(|one| ProductionJson { label: one.label.clone(), time: format_time(one.time) });

        ElementJson {
            index,
            cot: format_time(element.cot),
            lat: format_time(element.lat),
            ready: format_time(element.ready),
            gmid: element.gmid.to_string(),
            tmin_ns: element.accumulated.tmin,
            t99_ns: element.accumulated.t99,
            own_tmin_ns: element.own.tmin,
            own_t99_ns: element.own.t99,
            discontinuity: element.discontinuity,
            concealed: element.concealed,
            essences: element.essences.iter().map(ShareJson::of).collect(),
            stripe,
            production: production.collect(),
        }
    }
}

/// One essence's share of an element.
#[derive(Serialize)]
struct ShareJson {
    #[serde(flatten)]
    essence: EssenceJson,
    bytes: usize,
    offset_ns: Nanos,
    concealed: bool,
    #[serde(flatten)]
    amount: Option<AmountJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    region: Option<RegionJson>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum AmountJson {
    Audio { samples: usize },
    Anc { packets: usize },
}

#[derive(Serialize)]
struct RegionJson {
    x: u32,
    y: u32,
    width: u32,
    height: u32,
}

impl ShareJson {
    fn of(essence: &Essence) -> ShareJson {
        let amount = match essence.format {
            Format::Audio(_) => Some(AmountJson::Audio { samples: essence.sample_count() }),
            Format::Anc(_) => Some(AmountJson::Anc { packets: anc::split(&essence.payload).count() }),
            _ => None,
        };

        ShareJson {
            essence: EssenceJson::of(essence),
            bytes: essence.payload.len(),
            offset_ns: essence.offset,
            concealed: essence.concealed,
            amount,
            region: essence.region.map(|at| RegionJson { x: at.x, y: at.y, width: at.width, height: at.height }),
        }
    }
}
