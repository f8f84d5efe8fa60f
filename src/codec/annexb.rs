//! The byte stream of H.264 and H.265 annex B: NAL units behind start codes.

use super::{NalCodec, NalKind};
use memchr::memmem;
use std::sync::LazyLock;

pub const START_CODE: [u8; 4] = [0, 0, 0, 1];
static FINDER: LazyLock<memmem::Finder> = LazyLock::new(|| memmem::Finder::new(&START_CODE[1..]));

/// Where the next start code ends.
pub fn next_start(bytes: &[u8]) -> Option<usize> {
    FINDER.find(bytes).map(|at| at + 3)
}

fn until_next(bytes: &[u8]) -> &[u8] {
    let unit = &bytes[..next_start(bytes).map_or(bytes.len(), |next| next - 3)];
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
    let (mut starts, mut has_slice) = (starts(bytes), false);
    std::iter::from_fn(move || {
        let unit = if has_slice { None } else { starts.next() }?;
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
    let is_sequence =
        |codec: NalCodec, unit: &[u8]| codec.kind(unit) == NalKind::Sps && codec.parse_sps(unit).is_some();
    let by_delimiter = |unit: &[u8]| match unit {
        [0x46, 0x01, _] => Some(NalCodec::H265),
        [0x09, _] => Some(NalCodec::H264),
        [0x40 | 0x42, 0x01, ..] => Some(NalCodec::H265),
        _ => is_sequence(NalCodec::H264, unit).then_some(NalCodec::H264),
    };
    next_start(bytes).filter(|&start| bytes[..start - 1].iter().all(|&byte| byte == 0))?;
    units(bytes).take(8).find_map(by_delimiter)
}
