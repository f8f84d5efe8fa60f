//! JPEG XS (H.222.0 Annex W). An access unit is a `jxes` box and the codestream of a frame, or of each field.
//!
//! ```text
//! | length (32) | "jxes" | brat (32) | interlace mode (2), rest of frat (30) | ... | codestream | codestream |
//! ```

use super::{Content, StreamKind};
use crate::codec::jpegxs::{self, MEDIA_TYPE, codestream_length, skip_boxes};
use crate::codec::tracker::Tracker;
use crate::time::Rate;
use crate::ts::units::PictureSyntax;

pub static JPEG_XS: StreamKind = StreamKind {
    name: "JPEG XS",
    media_type: MEDIA_TYPE,
    content: Content::Pictures(&PictureSyntax::Lengths { find_start, length, is_cut_by }),
    is_declared_by: |declared| declared.stream_type == 0x32,
    is_shown_by: has_box,
    stream_type: 0x32,
    ..StreamKind::PLAIN
};

const BOX_TYPE: &[u8] = b"jxes";
const PROGRESSIVE: u8 = 0;
/// SOC, and the marker and length of the segment after it.
const SIGNATURE_BYTES: usize = 6;

fn has_box(unit: &[u8]) -> bool {
    unit.get(4..8) == Some(BOX_TYPE)
}

fn interlace_mode(unit: &[u8]) -> u8 {
    match unit.get(12) {
        Some(byte) if has_box(unit) => byte >> 6,
        _ => PROGRESSIVE,
    }
}

fn find_start(bytes: &[u8]) -> Option<usize> {
    if bytes.starts_with(&jpegxs::START) { Some(0) } else { memchr::memmem::find(bytes.get(4..)?, BOX_TYPE) }
}

/// After a box, the start of a codestream is still part of the unit: its first field, or its second.
fn is_cut_by(unit: &[u8], next: &[u8]) -> bool {
    has_box(next) || (!has_box(unit) && next.starts_with(&jpegxs::START))
}

fn length(unit: &[u8]) -> Option<usize> {
    let count = if interlace_mode(unit) == PROGRESSIVE { 1 } else { 2 };
    let mut rest = unit;
    for _ in 0..count {
        rest = skip_boxes(rest)?;
        rest = &rest[codestream_length(rest)?..];
    }
    Some(unit.len() - rest.len())
}

pub struct Codestream {
    /// 0 for a frame, else 1 or 2.
    pub field: u8,
    pub range: std::ops::Range<usize>,
}

/// Each whole codestream of an access unit.
pub fn codestreams(unit: &[u8]) -> impl Iterator<Item = Codestream> {
    let is_progressive = interlace_mode(unit) == PROGRESSIVE;
    let mut end = 0;
    (1..=2).map_while(move |field| {
        let rest = skip_boxes(&unit[end..])?;
        let start = unit.len() - rest.len();
        end = start + codestream_length(rest)?;
        Some(Codestream { field: if is_progressive { 0 } else { field }, range: start..end })
    })
}

/// What is left of each codestream of an access unit that lost bytes. A second field starts as the first does.
pub fn damaged_codestreams(unit: &[u8]) -> Vec<Codestream> {
    let Some(first) = skip_boxes(unit) else { return Vec::new() };
    let start = unit.len() - first.len();
    if interlace_mode(unit) == PROGRESSIVE {
        return vec![Codestream { field: 0, range: start..unit.len() }];
    }

    let signature = &first[..first.len().min(SIGNATURE_BYTES)];
    let second = memchr::memmem::find_iter(first, signature).nth(1).map(|at| start + at);
    let mut fields = vec![Codestream { field: 1, range: start..second.unwrap_or(unit.len()) }];
    fields.extend(second.map(|second| Codestream { field: 2, range: second..unit.len() }));
    fields
}

/// Shows `tracker` an access unit, whose box says what the codestream doesn't: field order, and whether it is RGB.
pub fn observe(tracker: &mut Tracker, unit: &[u8]) {
    let mode = interlace_mode(unit);
    tracker.arrangement = jpegxs::Arrangement::read(unit);
    tracker.observe(skip_boxes(unit).unwrap_or(unit), (mode != PROGRESSIVE).into(), Rate::hz(25));
}
