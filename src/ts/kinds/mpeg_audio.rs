//! MPEG audio, layers I to III (ISO/IEC 11172-3 2.4.2.3, and the lower rates of 13818-3).
//!
//! ```text
//! | 0x7FF (11) | version (2) | layer (2) | no CRC | bit rate (4) | sample rate (2) | padding | ...
//! ```

use super::{AUDIO_STREAM, Content, StreamKind};
use crate::bits::BitReader;
use crate::ts::units::{Frame, Span};

pub static MPEG_AUDIO: StreamKind = StreamKind {
    name: "MPEG audio",
    media_type: "audio/MPA",
    content: Content::SoundFrames(frame),
    is_declared_by: |declared| matches!(declared.stream_type, 0x03 | 0x04),
    stream_type: 0x03,
    stream_id: AUDIO_STREAM,
    ..StreamKind::SOUND
};

const SAMPLE_RATES: [u32; 3] = [44_100, 48_000, 32_000];

// Kilobits a second, from index 1.
const LAYER_1: [u32; 14] = [32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448];
const LAYER_2: [u32; 14] = [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
const LAYER_3: [u32; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const LOW_RATE_LAYER_1: [u32; 14] = [32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256];
const LOW_RATE_LAYERS_2_AND_3: [u32; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

fn frame(bytes: &[u8]) -> Option<Frame> {
    let bits = &mut BitReader::new(bytes);
    if bits.read(11)? != 0x7FF {
        return None;
    }
    let rate_divisor = match bits.read(2)? {
        3 => 1,
        2 => 2,
        0 => 4,
        _ => return None,
    };
    let layer = 4 - bits.read(2)?;
    let (bit_rates, samples) = match (layer, rate_divisor) {
        (1, 1) => (LAYER_1, 384),
        (2, 1) => (LAYER_2, 1152),
        (3, 1) => (LAYER_3, 1152),
        (1, _) => (LOW_RATE_LAYER_1, 384),
        (2, _) => (LOW_RATE_LAYERS_2_AND_3, 1152),
        (3, _) => (LOW_RATE_LAYERS_2_AND_3, 576),
        _ => return None,
    };

    bits.skip(1)?;
    let bit_rate = 1000 * bit_rates.get((bits.read(4)? as usize).checked_sub(1)?)?;
    let rate = SAMPLE_RATES.get(bits.read(2)? as usize)? / rate_divisor;
    let slot_bytes = if layer == 1 { 4 } else { 1 };
    let slots = samples / 8 / slot_bytes * bit_rate / rate + bits.read(1)?;
    Some(Frame { length: (slots * slot_bytes) as usize, span: Span::Samples { samples, rate } })
}
