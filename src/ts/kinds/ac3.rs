//! AC-3 and Enhanced AC-3 (ATSC A/52, 5.3.1 and E.1.2), as ATSC and as DVB declare them.
//!
//! ```text
//! AC-3:   | 0x0B77 | CRC (16) | rate (2) | size code (6) | bsid (5) |
//! E-AC-3: | 0x0B77 | type (2) | substream (3) | words less one (11) | rate (2) | blocks (2) | mode (4) | bsid (5) |
//! ```

use super::{Content, StreamKind};
use crate::bits::BitReader;
use crate::codec::Capacity;
use crate::ts::units::{Frame, Span};

const DECODER: Option<Capacity> = Some(Capacity { bytes: 5696, bit_rate: 2_000_000 });
const DVB_AC_3_TAG: u8 = 0x6A;
const DVB_E_AC_3_TAG: u8 = 0x7A;

pub static AC_3: StreamKind = StreamKind {
    name: "AC-3",
    media_type: "audio/ac3",
    content: Content::SoundFrames(plain_frame),
    is_declared_by: |declared| {
        declared.stream_type == 0x81 || declared.is_private_with(DVB_AC_3_TAG) || declared.is_private_as(b"AC-3")
    },
    stream_type: 0x81,
    descriptors: b"\x05\x04AC-3",
    decoder: DECODER,
    ..StreamKind::SOUND
};

pub static E_AC_3: StreamKind = StreamKind {
    name: "E-AC-3",
    media_type: "audio/eac3",
    // Its first substream may be plain AC-3.
    content: Content::SoundFrames(|bytes| plain_frame(bytes).or_else(|| enhanced_frame(bytes))),
    is_declared_by: |declared| {
        declared.stream_type == 0x87 || declared.is_private_with(DVB_E_AC_3_TAG) || declared.is_private_as(b"EAC3")
    },
    stream_type: 0x87,
    descriptors: b"\x05\x04EAC3",
    decoder: DECODER,
    ..StreamKind::SOUND
};

const SAMPLE_RATES: [u32; 3] = [48_000, 44_100, 32_000];
const KILOBITS: [u32; 19] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
const SAMPLES_A_BLOCK: u32 = 256;
const DEPENDENT: u32 = 1;

/// The header after its sync word, if its bsid is among `versions`.
fn header(bytes: &[u8], versions: std::ops::RangeInclusive<u8>) -> Option<BitReader<'_>> {
    match bytes {
        [0x0B, 0x77, _, _, _, bsid, ..] if versions.contains(&(bsid >> 3)) => Some(BitReader::new(&bytes[2..])),
        _ => None,
    }
}

fn plain_frame(bytes: &[u8]) -> Option<Frame> {
    let mut bits = header(bytes, 0..=10)?;
    bits.skip(16)?;
    let rate = *SAMPLE_RATES.get(bits.read(2)? as usize)?;
    let bit_rate = 1000 * KILOBITS.get(bits.read(5)? as usize)?;
    let is_padded = bits.flag()? && rate == 44_100;

    let samples = 6 * SAMPLES_A_BLOCK;
    let words = samples / 16 * bit_rate / rate + u32::from(is_padded);
    Some(Frame { length: 2 * words as usize, span: Span::Samples { samples, rate } })
}

fn enhanced_frame(bytes: &[u8]) -> Option<Frame> {
    let mut bits = header(bytes, 11..=16)?;
    let stream_type = bits.read(2)?;
    let substream = bits.read(3)?;
    let length = 2 * (bits.read(11)? as usize + 1);
    let (rate, blocks) = match SAMPLE_RATES.get(bits.read(2)? as usize) {
        Some(&rate) => (rate, [1, 2, 3, 6][bits.read(2)? as usize]),
        None => (SAMPLE_RATES.get(bits.read(2)? as usize)? / 2, 6),
    };

    let span = if stream_type == DEPENDENT || substream != 0 {
        Span::Extension
    } else {
        Span::Samples { samples: blocks * SAMPLES_A_BLOCK, rate }
    };
    Some(Frame { length, span })
}
