//! The byte stream of H.264 and H.265 annex B: NAL units behind start codes. MPEG-2 video has the same start codes.
//!
//! ```text
//! | zeros | 0x000001 | NAL unit | zeros | 0x000001 | NAL unit | ...
//! ```

use super::{NalCodec, NalKind};
use memchr::memmem;
use std::sync::LazyLock;

pub const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// Without the zero that may come first.
pub const SHORT_START_CODE: [u8; 3] = [0, 0, 1];
/// A stream is recognised by one of its first so many units.
const UNITS_TO_RECOGNISE: usize = 8;

static FINDER: LazyLock<memmem::Finder> = LazyLock::new(|| memmem::Finder::new(&SHORT_START_CODE));

/// Where the next start code ends.
pub fn next_start(bytes: &[u8]) -> Option<usize> {
    FINDER.find(bytes).map(|at| at + SHORT_START_CODE.len())
}

/// The unit that `bytes` start with, without the zeros after it.
fn until_next(bytes: &[u8]) -> &[u8] {
    let unit = &bytes[..FINDER.find(bytes).unwrap_or(bytes.len())];
    &unit[..unit.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// Each unit, running on to the end of `bytes`; finding where one ends means reading all of it.
pub fn starts(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        bytes = &bytes[next_start(bytes)?..];
        Some(bytes)
    })
}

pub fn units(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    starts(bytes).map(until_next).filter(|unit| !unit.is_empty())
}

/// The units of an access unit up to its first slice, which comes last and is not cut to its length.
pub fn leading_units(codec: NalCodec, bytes: &[u8]) -> impl Iterator<Item = (NalKind, &[u8])> {
    let mut starts = starts(bytes);
    let mut has_slice = false;
    std::iter::from_fn(move || {
        if has_slice {
            return None;
        }
        let unit = starts.next()?;
        let kind = codec.kind(unit);
        has_slice = kind.is_slice();
        Some((kind, if has_slice { unit } else { until_next(unit) }))
    })
}

pub fn append(bytes: &mut Vec<u8>, unit: &[u8]) {
    bytes.extend_from_slice(&START_CODE);
    bytes.extend_from_slice(unit);
}

/// H.264 or H.265, by the units at the start of a stream.
pub fn recognise(bytes: &[u8]) -> Option<NalCodec> {
    let first_unit = next_start(bytes)?;
    if bytes[..first_unit - 1].iter().any(|&byte| byte != 0) {
        return None;
    }
    units(bytes).take(UNITS_TO_RECOGNISE).find_map(codec_shown_by)
}

/// A delimiter or a parameter set shows its codec.
fn codec_shown_by(unit: &[u8]) -> Option<NalCodec> {
    let h264 = NalCodec::H264;
    match unit {
        [0x09, _] => Some(h264),
        [0x46, 0x01, _] | [0x40 | 0x42, 0x01, ..] => Some(NalCodec::H265),
        _ if h264.kind(unit) == NalKind::Sps && h264.parse_sps(unit).is_some() => Some(h264),
        _ => None,
    }
}
