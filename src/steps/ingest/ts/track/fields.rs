//! Queues the units that may hold both fields of a frame: ancillary data and JPEG XS.

use crate::codec::jpegxs;
use crate::essence::{Scan, VideoFormat};
use crate::steps::ingest::codestreams::Codestreams;
use crate::steps::ingest::queue::Provenance;
use crate::steps::ingest::ts::store::{UnitStore, UnitTimes};
use crate::time::Nanos;
use crate::ts::kinds::{self, st2038};
use crate::ts::units::AccessUnit;

/// The line numbers from this one up stand for no line in particular (RFC 8331 2.1).
const FIRST_GENERIC_LINE: u16 = 0x7FD;

/// The first line of the second field, in the raster that has these pictures.
pub fn second_field_line(picture: &VideoFormat) -> Option<u16> {
    match picture.height {
        _ if picture.scan == Scan::Progressive => None,
        ..=486 => Some(266),
        487..=576 => Some(313),
        _ => Some(564),
    }
}

#[derive(Clone, Copy)]
pub struct SecondField {
    pub first_line: u16,
    /// From the time of the PES packet.
    pub delay: Nanos,
}

pub fn push_ancillary(
    store: &mut UnitStore,
    payload: &[u8],
    times: UnitTimes,
    second_field: Option<SecondField>,
    provenance: Provenance,
) {
    for packet in st2038::decode(payload) {
        let (field, presented) = match second_field {
            None => (0, times.presented),
            Some(second) if (second.first_line..FIRST_GENERIC_LINE).contains(&packet.line) => {
                (2, times.presented + second.delay)
            }
            Some(_) => (1, times.presented),
        };

        let mut bytes = Vec::new();
        packet.write(&mut bytes);
        store.units.push_or_extend(UnitStore::timed(UnitTimes { presented, ..times }, field, bytes, provenance));
    }
}

pub fn push_codestreams(
    store: &mut UnitStore,
    queued: &mut Codestreams,
    mut unit: AccessUnit,
    times: UnitTimes,
    period: Nanos,
    provenance: Provenance,
) {
    let mut codestreams: Vec<_> = kinds::jpegxs::codestreams(unit.payload()).collect();
    // Slices outside every whole codestream tell of a loss that the continuity counter missed.
    let rest = &unit.payload()[codestreams.last().map_or(0, |last| last.range.end)..];
    if unit.is_damaged || jpegxs::has_slice(rest) {
        codestreams = kinds::jpegxs::damaged_codestreams(unit.payload());
    }

    for (index, codestream) in codestreams.iter().enumerate() {
        queued.expect(unit.payload());
        let presented = times.presented + if codestream.field == 2 { period / 2 } else { 0 };
        // A loss before the unit comes before its first field only.
        let provenance = Provenance { concealed: provenance.concealed && index == 0, ..provenance };
        let mut picture = UnitStore::timed(UnitTimes { presented, ..times }, codestream.field, Vec::new(), provenance);
        picture.provenance.concealed |= unit.is_damaged;
        if index + 1 < codestreams.len() {
            picture.bytes = unit.payload()[codestream.range.clone()].to_vec();
        } else {
            // The last one takes the unit's own memory.
            picture.bytes = std::mem::take(&mut unit.bytes);
            picture.bytes.truncate(unit.start + codestream.range.end);
            picture.start = unit.start + codestream.range.start;
        }
        store.push_picture(picture, 0);
    }
}
