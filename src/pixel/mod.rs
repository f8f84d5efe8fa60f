//! Conversion between the forms of an uncompressed picture.

pub mod packed;
mod pgroup;
pub mod planes;
pub mod png;
mod row;
mod vector;

#[cfg(feature = "jpegxs")]
pub use pgroup::from_planar as pgroups_of_planar;
pub use row::unpack_samples;
#[cfg(feature = "jpegxs")]
pub use row::{LOWER_LUMA, PLANE_ROWS, RowConverter};

use crate::essence::{Layout, Parameters, Payload, Region, Sampling, VideoFormat};
use crate::payload::Buffer;
use planes::Planes;
use std::ops::Range;

/// Changes layout, depth, sampling or alpha. A change of layout alone loses nothing.
pub fn convert(from: &VideoFormat, payload: &Payload, to: &VideoFormat, parameters: &Parameters) -> Payload {
    if (from.sampling, from.depth, from.alpha) == (to.sampling, to.depth, to.alpha) {
        return relayout(from, payload, to.layout);
    }
    let planar = relayout(from, payload, Layout::Planar);
    let converted = Planes::read(from, &planar).convert(to, parameters).write();
    relayout(&to.with_layout(Layout::Planar), &converted, to.layout)
}

pub fn relayout(from: &VideoFormat, payload: &Payload, to: Layout) -> Payload {
    match (from.layout, to) {
        (Layout::Pgroup, Layout::Planar) => pgroup::to_planar(from, payload),
        (Layout::Planar, Layout::Pgroup) => pgroup::from_planar(from, payload),
        _ => payload.clone(),
    }
}

/// Asks for the part of `picture` that the packet after next will touch: a picture is larger than the near caches.
#[inline]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch_after(picture: &[u8], packet: &Range<usize>) {
    #[cfg(target_arch = "x86_64")]
    picture
        .get(packet.end + packet.len()..packet.end + 2 * packet.len())
        .unwrap_or_default()
        .iter()
        .step_by(64)
        .for_each(vector::prefetch);
}

/// An opaque black picture.
pub fn black(format: &VideoFormat) -> Payload {
    let planar = format.with_layout(Layout::Planar);
    let mut buffer = Buffer::dirty(planar.payload_bytes());
    let sections = planar.sections();
    for (index, section) in sections.iter().enumerate() {
        let level: u16 = match (format.sampling, index) {
            _ if format.alpha && index + 1 == sections.len() => u16::MAX >> (16 - format.depth),
            (Sampling::Rgb | Sampling::Key, _) => 0,
            (_, 0) => 16 << (format.depth - 8),
            _ => 128 << (format.depth - 8),
        };
        match format.depth {
            8 => buffer[section.range()].fill(level as u8),
            _ => buffer[section.range()].as_chunks_mut().0.fill(level.to_le_bytes()),
        }
    }
    relayout(&planar, &buffer.freeze(), format.layout)
}

/// The bytes of a whole picture that `region` covers, in the order of the region's own payload.
fn covered_ranges(format: &VideoFormat, region: Region) -> impl Iterator<Item = Range<usize>> {
    let part = format.of_region(region).map(|part| part.sections()).unwrap_or_default();
    let top = region.y as usize * if format.layout == Layout::Planar { format.scan.fields() } else { 1 };
    format.sections().into_iter().zip(part).flat_map(move |(whole, part)| {
        let left = whole.unit.row_bytes(region.x);
        (0..part.rows).map(move |row| {
            let start = whole.row(top / whole.unit.rows + row).start + left;
            start..start + part.row_bytes
        })
    })
}

/// Cuts a region, which [`VideoFormat::of_region`] has accepted, out of a whole picture.
pub fn crop(format: &VideoFormat, picture: &[u8], region: Region) -> Payload {
    let mut buffer = Buffer::dirty(covered_ranges(format, region).map(|range| range.len()).sum());
    covered_ranges(format, region).fold(0, |at, range| {
        buffer[at..at + range.len()].copy_from_slice(&picture[range.clone()]);
        at + range.len()
    });
    buffer.freeze()
}

/// The inverse of [`crop`].
pub fn paste(format: &VideoFormat, picture: &mut [u8], region: Region, part: &[u8]) {
    covered_ranges(format, region).fold(0, |at, range| {
        picture[range.clone()].copy_from_slice(&part[at..at + range.len()]);
        at + range.len()
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::Scan;
    use crate::time::Rate;
    use proptest::prelude::*;

    fn picture() -> impl Strategy<Value = (VideoFormat, Payload)> {
        let samplings = [Sampling::Yuv422, Sampling::Yuv444, Sampling::Yuv420, Sampling::Rgb, Sampling::Key];
        (1..70u32, 1..14u32, 0..5usize, 0..4usize, any::<(bool, bool, u64)>())
            .prop_map(move |(width, height, sampling, depth, (interlaced, alpha, seed))| {
                let base = VideoFormat::new(width, height, Rate::hz(25), samplings[sampling], [8, 10, 12, 16][depth]);
                let scan = if interlaced { Scan::Interlaced } else { Scan::Progressive };
                (VideoFormat { scan, alpha, layout: Layout::Planar, ..base }, seed)
            })
            .prop_filter("fields need rows", |(format, _)| format.check().is_ok())
            .prop_map(|(format, seed)| {
                let high_mask = if format.depth == 8 { 0xFF } else { 0xFF >> (16 - format.depth) };
                let noise = |at: usize| ((seed ^ at as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as u8;
                let bytes =
                    (0..format.payload_bytes()).map(|at| noise(at) & if at % 2 == 1 { high_mask } else { 0xFF });
                (format, Payload::from(&bytes.collect::<Vec<u8>>()[..]))
            })
    }

    proptest! {
        #[test]
        fn planar_survives_pgroups((format, planar) in picture()) {
            let pgroups = relayout(&format, &planar, Layout::Pgroup);
            prop_assert_eq!(relayout(&format.with_layout(Layout::Pgroup), &pgroups, Layout::Planar), planar);
        }

        #[test]
        fn a_crop_is_the_same_in_both_layouts((planar, picture) in picture(), x in 0..3u32, y in 0..4u32) {
            let pgroups = planar.with_layout(Layout::Pgroup);
            let (width, height) = (planar.width.saturating_sub(x * 4), (planar.field_height(0) as u32).saturating_sub(y * 2));
            let region = Region { x: x * 4, y: y * 2, width, height };
            if let Ok(part) = pgroups.of_region(region) {
                let cropped = crop(&pgroups, &relayout(&planar, &picture, Layout::Pgroup), region);
                prop_assert_eq!(relayout(&part, &cropped, Layout::Planar), crop(&planar, &picture, region));
            }
        }
    }
}
