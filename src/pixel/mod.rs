//! Conversion between the forms of an uncompressed picture. It does no I/O.
//!
//! A change of layout goes a row at a time and is fast ([`pgroup`], [`row`], [`vector`]). A change of the samples'
//! values goes through whole [`planes`]. [`packed`] and [`png`] are the forms that only files have.

mod colour;
pub mod packed;
mod pgroup;
pub mod planes;
pub mod png;
mod region;
mod row;
mod vector;

pub use pgroup::pgroups_of_planar;
pub use region::{crop, paste};
pub use row::unpack_samples;
#[cfg(feature = "jpegxs")]
pub use row::{LOWER_LUMA, PLANE_ROWS, RowConverter};

use crate::essence::{Layout, Parameters, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use colour::{NARROW_BLACK, NEUTRAL_CHROMA};
use planes::Planes;

/// Changes layout, depth, sampling or alpha. A change of layout alone loses nothing.
pub fn convert(from: &VideoFormat, payload: &Payload, to: &VideoFormat, parameters: &Parameters) -> Payload {
    if from.sampling == to.sampling && from.depth == to.depth && from.alpha == to.alpha {
        return relayout(from, payload, to.layout);
    }

    let planar = relayout(from, payload, Layout::Planar);
    let converted = Planes::read(from, &planar).convert(to, parameters).write();
    relayout(&to.with_layout(Layout::Planar), &converted, to.layout)
}

pub fn relayout(from: &VideoFormat, payload: &Payload, to: Layout) -> Payload {
    match (from.layout, to) {
        (Layout::Pgroup, Layout::Planar) => pgroup::planar_of_pgroups(from, payload),
        (Layout::Planar, Layout::Pgroup) => pgroups_of_planar(from, payload),
        _ => payload.clone(),
    }
}

/// An opaque black picture.
pub fn black(format: &VideoFormat) -> Payload {
    let planar = format.with_layout(Layout::Planar);
    let sections = planar.sections();
    let mut buffer = Buffer::dirty(planar.payload_bytes());

    for (index, section) in sections.iter().enumerate() {
        let is_alpha = format.alpha && index + 1 == sections.len();
        let level = match format.sampling {
            _ if is_alpha => planes::maximum(format.depth),
            Sampling::Rgb | Sampling::Key => 0,
            _ if index == 0 => NARROW_BLACK << (format.depth - 8),
            _ => NEUTRAL_CHROMA << (format.depth - 8),
        };

        let plane = &mut buffer[section.range()];
        if format.depth == 8 {
            plane.fill(level as u8);
        } else {
            plane.as_chunks_mut().0.fill(level.to_le_bytes());
        }
    }
    relayout(&planar, &buffer.freeze(), format.layout)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::{Region, Scan};
    use crate::time::Rate;
    use proptest::prelude::*;
    use proptest::sample::select;

    fn planar_format() -> impl Strategy<Value = VideoFormat> {
        let samplings = select(&[Sampling::Yuv422, Sampling::Yuv444, Sampling::Yuv420, Sampling::Rgb, Sampling::Key]);
        let scans = select(&[Scan::Progressive, Scan::Interlaced]);
        (1..70u32, 1..14u32, samplings, select(&[8, 10, 12, 16]), scans, any::<bool>())
            .prop_map(|(width, height, sampling, depth, scan, alpha)| {
                let progressive = VideoFormat::new(width, height, Rate::hz(25), sampling, depth);
                VideoFormat { scan, alpha, layout: Layout::Planar, ..progressive }
            })
            .prop_filter("fields need rows", |format| format.check().is_ok())
    }

    /// Noise with no bits above the depth.
    fn noise(format: &VideoFormat, seed: u64) -> Payload {
        let high_mask = if format.depth == 8 { 0xFF } else { 0xFF >> (16 - format.depth) };
        let byte_at = |at: usize| {
            let byte = ((seed ^ at as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as u8;
            if at % 2 == 1 { byte & high_mask } else { byte }
        };
        Payload::from(&(0..format.payload_bytes()).map(byte_at).collect::<Vec<u8>>()[..])
    }

    #[test]
    fn a_picture_that_two_threads_pack_is_whole_and_has_its_checksum() {
        let format = VideoFormat::new(1920, 541, Rate::hz(25), Sampling::Yuv422, 10);
        let planar = noise(&format.with_layout(Layout::Planar), 1);
        let pgroups = pgroups_of_planar(&format, &planar);
        assert_eq!(pgroups.checksum(), crc32fast::hash(&pgroups));
        assert_eq!(relayout(&format, &pgroups, Layout::Planar), planar);
    }

    proptest! {
        #[test]
        fn planar_survives_pgroups(format in planar_format(), seed: u64) {
            let planar = noise(&format, seed);
            let pgroups = relayout(&format, &planar, Layout::Pgroup);
            prop_assert_eq!(pgroups.checksum(), crc32fast::hash(&pgroups));
            prop_assert_eq!(relayout(&format.with_layout(Layout::Pgroup), &pgroups, Layout::Planar), planar);
        }

        #[test]
        fn a_crop_is_the_same_in_both_layouts(planar in planar_format(), seed: u64, x in 0..3u32, y in 0..4u32) {
            let picture = noise(&planar, seed);
            let pgroups = planar.with_layout(Layout::Pgroup);
            let width = planar.width.saturating_sub(x * 4);
            let height = (planar.field_height(0) as u32).saturating_sub(y * 2);
            let region = Region { x: x * 4, y: y * 2, width, height };

            if let Ok(part) = pgroups.of_region(region) {
                let cropped = crop(&pgroups, &relayout(&planar, &picture, Layout::Pgroup), region);
                prop_assert_eq!(relayout(&part, &cropped, Layout::Planar), crop(&planar, &picture, region));
            }
        }
    }
}
