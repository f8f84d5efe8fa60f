//! Fast metadata (SMPTE ST 2110-41). It is named and measured, not carried.
//!
//! A payload is any number of data items, each of them:
//!
//! ```text
//! | data item type (22) |K| length in words (9) | that many 32-bit words
//! ```

mod measure;

use super::formats::{Carried, Hints, Observed, PayloadFormat};
use super::probe::{self, FormatProbe};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::{Result, unsupported};
use std::collections::BTreeMap;

const ITEM_HEADER_BYTES: usize = 4;
/// A real stream has a handful of types. Noise has a new one in every packet.
const MOST_TYPES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item {
    /// The data item type.
    pub kind: u32,
    /// Of the contents, in bytes, as the header states it.
    pub length: usize,
}

/// The items whose headers are in the payload.
pub fn items(mut payload: &[u8]) -> impl Iterator<Item = Item> {
    std::iter::from_fn(move || {
        let (header, rest) = payload.split_first_chunk()?;
        let word = u32::from_be_bytes(*header);
        let item = Item { kind: word >> 10, length: 4 * (word & 0x1FF) as usize };
        payload = rest.get(item.length..).unwrap_or_default();
        Some(item)
    })
}

#[derive(Default)]
pub struct MetadataEvidence {
    /// How many there were of each type.
    pub items: BTreeMap<u32, u64>,
    /// The checksum of the first payload that was made of items, and whether a later one differed.
    first_checksum: Option<u32>,
    has_varied: bool,
}

pub struct FastMetadata;

impl PayloadFormat for FastMetadata {
    fn name(&self) -> &'static str {
        "st2110-41"
    }

    /// The items must fill the payload exactly. A sender with nothing to say sends empty packets.
    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        let mut claimed = 0;
        for item in items(packet.payload) {
            if item.length == 0 {
                return false;
            }
            claimed += ITEM_HEADER_BYTES + item.length;
        }
        if claimed != packet.length() {
            return false;
        }

        if !evidence.metadata.has_varied {
            let checksum = crc32fast::hash(packet.payload);
            evidence.metadata.has_varied = *evidence.metadata.first_checksum.get_or_insert(checksum) != checksum;
        }

        let counts = &mut evidence.metadata.items;
        for item in items(packet.payload) {
            if counts.len() == MOST_TYPES && !counts.contains_key(&item.kind) {
                return false;
            }
            *counts.entry(item.kind).or_default() += 1;
        }
        true
    }

    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        let Evidence { metadata, audio, .. } = stream.evidence;
        // A test tone may be the same in every packet, and so look like items in all of them by one chance.
        let may_be_tone = audio.is_plausible() && !metadata.has_varied;
        is_elected && stream.history.has_dynamic_payload_type() && !metadata.items.is_empty() && !may_be_tone
    }

    fn identify(&self, _: Observed, _: &Hints) -> Result<Carried> {
        Err(unsupported!("gccg doesn't carry ST 2110-41 metadata; gccg-inspect measures it"))
    }

    fn summary(&self, evidence: &Evidence) -> Option<String> {
        let types: Vec<String> = evidence.metadata.items.keys().map(|kind| format!("{kind:#x}")).collect();
        match &types[..] {
            [] => None,
            [only] => Some(format!("data item type {only}")),
            _ => Some(format!("data item types {}", types.join(", "))),
        }
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::<measure::MetadataProbe>::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_follow_each_other_and_the_k_bit_is_no_part_of_type_or_length() {
        let payload = [0x00, 0x04, 0x02, 0x01, 9, 9, 9, 9, 0x00, 0x04, 0x04, 0x02];
        assert!(items(&payload).eq([Item { kind: 0x100, length: 4 }, Item { kind: 0x101, length: 8 }]));
    }
}
