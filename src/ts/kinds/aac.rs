//! AAC, in ADTS frames (ISO/IEC 13818-7 6.2) or in LATM (ISO/IEC 14496-3 1.7).

use super::{AUDIO_STREAM, Content, StreamKind};
use crate::bits::BitReader;
use crate::ts::units::{Frame, Span};

pub static ADTS: StreamKind = StreamKind {
    name: "AAC",
    media_type: "audio/aac",
    content: Content::SoundFrames(adts_frame),
    is_declared_by: |declared| declared.stream_type == 0x0F,
    stream_type: 0x0F,
    stream_id: AUDIO_STREAM,
    ..StreamKind::SOUND
};

pub static LATM: StreamKind = StreamKind {
    name: "AAC in LATM",
    media_type: "audio/MP4A-LATM",
    content: Content::SoundFrames(latm_frame),
    is_declared_by: |declared| declared.stream_type == 0x11,
    stream_type: 0x11,
    stream_id: AUDIO_STREAM,
    ..StreamKind::SOUND
};

const SAMPLE_RATES: [u32; 13] =
    [96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350];
const SAMPLES_A_BLOCK: u32 = 1024;
const ADTS_HEADER_BYTES: usize = 7;

/// ```text
/// | 0xFFF | version | layer = 0 (2) | no CRC | profile (2) | rate (4) | private | channels (3) | flags (4) |
/// | length (13) | fullness (11) | blocks less one (2) |
/// ```
fn adts_frame(bytes: &[u8]) -> Option<Frame> {
    let bits = &mut BitReader::new(bytes);
    if bits.read(16)? & 0xFFF6 != 0xFFF0 {
        return None;
    }
    bits.skip(2)?;
    let rate = *SAMPLE_RATES.get(bits.read(4)? as usize)?;
    bits.skip(8)?;
    let length = bits.read(13)? as usize;
    bits.skip(11)?;
    let samples = SAMPLES_A_BLOCK * (bits.read(2)? + 1);

    (length > ADTS_HEADER_BYTES).then_some(Frame { length, span: Span::Samples { samples, rate } })
}

/// ```text
/// | 0x2B7 (11) | length of the rest (13) | same configuration as before | StreamMuxConfig | ...
/// ```
fn latm_frame(bytes: &[u8]) -> Option<Frame> {
    let bits = &mut BitReader::new(bytes);
    if bits.read(11)? != 0x2B7 {
        return None;
    }
    let length = 3 + bits.read(13)? as usize;
    let span = if bits.flag()? { Span::AsBefore } else { read_mux_config(bits)? };
    Some(Frame { length, span })
}

fn read_mux_config(bits: &mut BitReader) -> Option<Span> {
    let skip_value = |bits: &mut BitReader| {
        let bytes = bits.read(2)? as usize + 1;
        bits.skip(8 * bytes)
    };

    let is_version_1 = bits.flag()?;
    if is_version_1 {
        bits.skip(1)?; // audioMuxVersionA
        skip_value(bits)?; // taraBufferFullness
    }
    bits.skip(1)?; // allStreamsSameTimeFraming
    let samples = SAMPLES_A_BLOCK * (bits.read(6)? + 1);
    bits.skip(4 + 3)?; // numProgram, numLayer
    if is_version_1 {
        skip_value(bits)?; // ascLen
    }

    // The AudioSpecificConfig, whose object type and rate each have an escape.
    if bits.read(5)? == 31 {
        bits.skip(6)?;
    }
    let rate = match bits.read(4)? {
        15 => bits.read(24).filter(|&rate| rate >= 7350)?,
        index => *SAMPLE_RATES.get(index as usize)?,
    };
    Some(Span::Samples { samples, rate })
}
