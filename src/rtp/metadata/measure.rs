//! ST 2110-41: the data items of a fast metadata stream, by type.

use super::items;
use crate::measure::Measured;
use crate::rtp::Packet;
use crate::rtp::StreamKind;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::user_notes::count;
use serde::Serialize;
use std::collections::BTreeMap;

const MOST_TYPES: usize = 256;

#[derive(Serialize)]
struct FiguresJson {
    data_items: Vec<DataItemJson>,
}

#[derive(Clone, Serialize)]
struct DataItemJson {
    #[serde(rename = "type")]
    item_type: u32,
    items: u64,
    bytes: u64,
}

#[derive(Default)]
pub struct MetadataProbe {
    types: BTreeMap<u32, DataItemJson>,
}

impl FormatProbe for MetadataProbe {
    fn add(&mut self, packet: &Packet, _: Arrival, _: Known) {
        for item in items(packet.payload) {
            let item_type = item.kind;
            if self.types.len() < MOST_TYPES || self.types.contains_key(&item_type) {
                let totals = self.types.entry(item_type).or_insert(DataItemJson { item_type, items: 0, bytes: 0 });
                totals.items += 1;
                totals.bytes += item.length as u64;
            }
        }
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        if facts.kind != StreamKind::FastMetadata {
            return;
        }

        for DataItemJson { item_type, items, bytes } in self.types.values() {
            measured.line(
                "Data items",
                format!("type {item_type:#x}: {}, {}", count(*items, "item"), count(*bytes, "byte")),
            );
        }
        measured.set_figures(&FiguresJson { data_items: self.types.values().cloned().collect() });
    }
}
