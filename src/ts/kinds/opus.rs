//! Opus, each packet behind the control header that transport streams give it.
//!
//! ```text
//! | 0x3FF (11) | trims start | trims end | extended | reserved (2) | size: 0xFF ... last | trims (16 each) |
//! | extension length (8), extension | packet: configuration (5) | stereo | count code (2) | count | ...
//! ```

use super::{Content, StreamKind};
use crate::ts::units::{Frame, Span};

pub static OPUS: StreamKind = StreamKind {
    name: "Opus",
    media_type: "audio/opus",
    content: Content::SoundFrames(frame),
    is_declared_by: |declared| declared.is_private_as(b"Opus"),
    // The second descriptor says stereo.
    descriptors: b"\x05\x04Opus\x7F\x02\x80\x02",
    ..StreamKind::SOUND
};

const TRIM_FLAGS: u8 = 0x18;
const EXTENDED: u8 = 0x04;
/// The largest size, 48 frames of 1275 bytes, takes this many bytes to state.
const MOST_SIZE_BYTES: usize = 241;

fn frame(bytes: &[u8]) -> Option<Frame> {
    let [0x7F, flags @ 0xE0..=0xFF, size_bytes @ ..] = bytes else { return None };
    let full_bytes = size_bytes.iter().take(MOST_SIZE_BYTES).position(|&byte| byte != 0xFF)?;
    let size = 0xFF * full_bytes + size_bytes[full_bytes] as usize;

    let mut start = 2 + full_bytes + 1 + 2 * (flags & TRIM_FLAGS).count_ones() as usize;
    if flags & EXTENDED != 0 {
        start += 1 + *bytes.get(start)? as usize;
    }
    let samples = packet_samples(bytes.get(start..)?)?;
    Some(Frame { length: start + size, span: Span::Samples { samples, rate: 48_000 } })
}

/// RFC 6716 3.1.
fn packet_samples(packet: &[u8]) -> Option<u32> {
    let table_of_contents = *packet.first()?;
    let configuration = table_of_contents as usize >> 3;
    let samples = match configuration {
        0..12 => [480, 960, 1920, 2880][configuration % 4],
        12..16 => [480, 960][configuration % 2],
        _ => [120, 240, 480, 960][configuration % 4],
    };
    let frames = match table_of_contents & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => packet.get(1)? & 0x3F,
    };
    Some(samples * u32::from(frames))
}
