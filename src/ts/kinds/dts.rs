//! DTS and DTS-HD (ETSI TS 102 114, 5.3.1 and 7.4.1), as DVB and as Blu-ray declare them.
//!
//! ```text
//! core:      | 0x7FFE8001 | flags (7) | blocks less one (7) | bytes less one (14) | mode (6) | rate (4) |
//! extension: | 0x64582025 | user (8) | index (2) | long | header size (8 or 12) | bytes less one (16 or 20) |
//! ```

use super::{Content, Declaration, StreamKind};
use crate::bits::BitReader;
use crate::ts::units::{Frame, Span};

pub static DTS: StreamKind = StreamKind {
    name: "DTS",
    media_type: "audio/vnd.dts",
    content: Content::SoundFrames(frame),
    is_declared_by,
    // A sync word of 32 bits is proof enough, even if its frame goes on in the next PES packet.
    is_shown_by: |payload| frame(payload).is_some(),
    descriptors: b"\x05\x04DTS1",
    // Its buffers depend on its extensions.
    decoder: None,
    ..StreamKind::SOUND
};

const DVB_DTS_TAG: u8 = 0x7B;
const BLU_RAY_STREAM_TYPES: [u8; 4] = [0x82, 0x85, 0x86, 0xA2];
const CORE_SYNC: u32 = 0x7FFE_8001;
const EXTENSION_SYNC: u32 = 0x6458_2025;
const SAMPLES_A_BLOCK: u32 = 32;

fn is_declared_by(declared: &Declaration) -> bool {
    declared.is_private_as(b"DTS")
        || declared.is_private_with(DVB_DTS_TAG)
        || (declared.is_blu_ray() && BLU_RAY_STREAM_TYPES.contains(&declared.stream_type))
}

fn frame(bytes: &[u8]) -> Option<Frame> {
    let bits = &mut BitReader::new(bytes);
    match bits.read(32)? {
        CORE_SYNC => core_frame(bits),
        EXTENSION_SYNC => extension_frame(bits),
        _ => None,
    }
}

fn core_frame(bits: &mut BitReader) -> Option<Frame> {
    bits.skip(7)?;
    let samples = SAMPLES_A_BLOCK * (bits.read(7)? + 1);
    let length = bits.read(14)? as usize + 1;
    bits.skip(6)?;
    let rate = match bits.read(4)? {
        code @ 1..=3 => 8000 << (code - 1),
        code @ 6..=8 => 11_025 << (code - 6),
        code @ 11..=13 => 12_000 << (code - 11),
        _ => return None,
    };
    Some(Frame { length, span: Span::Samples { samples, rate } })
}

fn extension_frame(bits: &mut BitReader) -> Option<Frame> {
    bits.skip(8 + 2)?;
    let more_bits = if bits.flag()? { 4 } else { 0 };
    bits.skip(8 + more_bits)?;
    Some(Frame { length: bits.read(16 + more_bits)? as usize + 1, span: Span::Extension })
}
