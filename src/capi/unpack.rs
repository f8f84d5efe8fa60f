//! An element as a C application receives it: one buffer with the essences back to back, and JSON that describes them.

use super::pack::stated_packaging;
use super::types::SEGMENTS;
use crate::api::Connection;
use crate::descriptions::gccg;
use crate::descriptions::json::{get, list, merge};
use crate::element::Element;
use crate::error::Result;
use crate::essence::{Essence, Format, Payload, SampleType, anc, audio};
use crate::time::Nanos;
use serde::Serialize;
use serde_json::Value;

/// What gccg adds to the payload's `timing`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct MoreTiming {
    grain_rate: String,
    discontinuity: bool,
    concealed: bool,
}

/// The `transportParameters` of a `mediaElement`.
#[derive(Serialize)]
struct Placement {
    /// Its number in the flow.
    essence: usize,
    offset: usize,
    bytes: usize,
}

pub struct Delivery {
    pub bytes: Payload,
    pub json: Value,
    /// Of the whole frame.
    pub cot: Nanos,
    pub segment: Option<u16>,
}

pub struct Unpacker {
    /// What the connection asks samples to be. Without that they come as they were sent.
    packaging: Option<SampleType>,
}

fn to_json(value: impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

/// An essence's bytes as a buffer has them.
fn bytes_of(essence: &Essence) -> Payload {
    let Format::Anc(_) = essence.format else { return essence.payload.clone() };
    let blocks: Vec<u8> = essence.unit_payloads().flat_map(|(unit, packets)| anc::block(unit.field, packets)).collect();
    blocks[..].into()
}

impl Unpacker {
    pub fn new(connection: &Connection) -> Result<Unpacker> {
        let mut packaging = None;
        for declared in list(get(&connection.json, "mediaFlow"), "mediaElement") {
            packaging = packaging.or(stated_packaging(declared)?);
        }
        Ok(Unpacker { packaging })
    }

    /// One essence alone is not copied.
    pub fn unpack(&self, mut element: Element) -> Delivery {
        // The eight segments of a frame have one timestamp.
        let segment = if usize::from(element.stripe.count) == SEGMENTS { Some(element.stripe.index) } else { None };
        let delay = element.cadence().time_of(segment.unwrap_or(0).into());
        element.cot -= delay;
        element.lat -= delay;
        element.essences.iter_mut().for_each(|essence| self.repackage(essence));

        let mut json = gccg::payload(&element);
        let more = MoreTiming {
            grain_rate: element.rate.to_string(),
            discontinuity: element.discontinuity,
            concealed: element.concealed,
        };
        merge(&mut json["timing"], to_json(more));

        let mut parts = Vec::new();
        let mut offset = 0;
        for (index, essence) in element.essences.iter().enumerate().filter(|(_, essence)| !essence.is_absent()) {
            let bytes = bytes_of(essence);
            let placement = Placement { essence: index, offset, bytes: bytes.len() };
            json["mediaFlow"]["mediaElement"][parts.len()]["transportParameters"] = to_json(placement);
            offset += bytes.len();
            parts.push(bytes);
        }

        let bytes = match &parts[..] {
            [only] => only.clone(),
            _ => Payload::joined(parts.iter().map(|part| &part[..])),
        };
        Delivery { bytes, json, cot: element.cot, segment }
    }

    /// Changes integers to floats or back. AM824 may hold data, so nothing is changed to it or from it.
    fn repackage(&self, essence: &mut Essence) {
        if let Some(wanted @ (SampleType::Pcm | SampleType::Float)) = self.packaging
            && let Format::Audio(format) = &mut essence.format
            && format.sample_type != SampleType::Am824
        {
            essence.payload = audio::convert(format, &essence.payload, wanted, 0);
            format.sample_type = wanted;
        }
    }
}
