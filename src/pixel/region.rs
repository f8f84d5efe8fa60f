//! Cutting a rectangle out of a picture and putting one back, in either layout.

use crate::essence::{Layout, Payload, Region, VideoFormat};
use crate::payload::Buffer;
use std::ops::Range;

/// Cuts a region, which [`VideoFormat::of_region`] has accepted, out of a whole picture.
pub fn crop(format: &VideoFormat, picture: &[u8], region: Region) -> Payload {
    let mut part = Buffer::dirty(covered_ranges(format, region).map(|range| range.len()).sum());
    let mut at = 0;
    for range in covered_ranges(format, region) {
        let row = &picture[range];
        part[at..at + row.len()].copy_from_slice(row);
        at += row.len();
    }
    part.freeze()
}

/// The inverse of [`crop`].
pub fn paste(format: &VideoFormat, picture: &mut [u8], region: Region, part: &[u8]) {
    let mut at = 0;
    for range in covered_ranges(format, region) {
        let row = &mut picture[range];
        row.copy_from_slice(&part[at..at + row.len()]);
        at += row.len();
    }
}

/// The bytes of a whole picture that `region` covers, in the order of the region's own payload.
fn covered_ranges(format: &VideoFormat, region: Region) -> impl Iterator<Item = Range<usize>> {
    let part_sections = format.of_region(region).map(|part| part.sections()).unwrap_or_default();
    // A region counts the rows of one field, and a plane has those of both.
    let woven_fields = if format.layout == Layout::Planar { format.scan.fields() } else { 1 };
    let top = region.y as usize * woven_fields;

    format.sections().into_iter().zip(part_sections).flat_map(move |(whole, part)| {
        let left = whole.unit.row_bytes(region.x);
        (0..part.rows).map(move |row| {
            let start = whole.row(top / whole.unit.rows + row).start + left;
            start..start + part.row_bytes
        })
    })
}
