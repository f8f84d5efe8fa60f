//! AES3 audio (ST 302): 48 kHz, and two to eight channels on a PID.
//!
//! ```text
//! | size (16) | pairs less one (2) | identification (8) | depth (2) | zeros (4) |
//! | sample, lowest bit first (16, 20 or 24) | V | U | C | F | ...
//! ```
//!
//! Samples come and go as the words of an AM824 essence: `0 0 B F P C U V`, then 24 bits.

use super::{Content, StreamKind};
use crate::codec::Capacity;
use crate::essence::{AudioFormat, SampleType, audio};
use crate::ts::units::{Frame, Span};
use std::ops::Range;

pub static ST_302: StreamKind = StreamKind {
    name: "ST 302",
    media_type: "audio/x-smpte302m",
    content: Content::Samples,
    is_declared_by: |declared| declared.is_private_as(b"BSSD"),
    is_shown_by: |payload| format(payload).is_some() && payload.len() > HEADER_BYTES && payload[3] & 0xF == 0,
    descriptors: b"\x05\x04BSSD",
    decoder: Some(Capacity { bytes: 65_024, bit_rate: 12_902_400 }),
    ..StreamKind::PLAIN
};

pub const SAMPLE_RATE: u32 = 48_000;
pub const MAX_CHANNELS: usize = 8;
/// Of a PES packet: a frame at 23.98 Hz.
pub const MAX_SAMPLES: usize = 2002;
const HEADER_BYTES: usize = 4;
const STATUS_BITS: usize = 4;

// Places in an AM824 word.
const VUC_SHIFT: u32 = 24;
const PARITY_SHIFT: u32 = 27;
const FIRST_OF_PAIR: u32 = 1 << 28;
const BLOCK_START_SHIFT: u32 = 29;

/// `None` unless `payload` is exactly one ST 302 frame.
pub fn format(payload: &[u8]) -> Option<AudioFormat> {
    let (&[high, low, pairs, depth], samples) = payload.split_first_chunk()?;
    if u16::from_be_bytes([high, low]) as usize != samples.len() {
        return None;
    }
    stated_format(pairs, depth)
}

/// From the last two bytes of a header.
fn stated_format(pairs: u8, depth: u8) -> Option<AudioFormat> {
    let depth = *[16, 20, 24].get(depth as usize >> 4 & 3)?;
    Some(AudioFormat::pcm(SAMPLE_RATE, 2 + 2 * (pairs >> 6) as u16, depth))
}

/// `None` unless `payload` is exactly one frame.
pub fn whole_frame(payload: &[u8]) -> Option<Frame> {
    let samples = payload.len().checked_sub(HEADER_BYTES)? / instant_bytes(&format(payload)?);
    Some(Frame { length: payload.len(), span: Span::Samples { samples: samples as u32, rate: SAMPLE_RATE } })
}

/// Reads the header that `bytes` start with. There is no sync word, so every field that can be checked is.
pub fn read_frame(bytes: &[u8]) -> Option<Frame> {
    let &[high, low, pairs, depth] = bytes.first_chunk()?;
    let size = usize::from(u16::from_be_bytes([high, low]));
    let instant = instant_bytes(&stated_format(pairs, depth)?);
    if size == 0 || !size.is_multiple_of(instant) || depth & 0xF != 0 {
        return None;
    }
    let span = Span::Samples { samples: (size / instant) as u32, rate: SAMPLE_RATE };
    Some(Frame { length: HEADER_BYTES + size, span })
}

/// Of one sample of every channel.
fn instant_bytes(format: &AudioFormat) -> usize {
    usize::from(format.channels) * (format.depth as usize + STATUS_BITS) / 8
}

/// The frames that stand one after another in `bytes`, one from each PID of a sound, with their formats.
pub fn frames(mut bytes: &[u8]) -> impl Iterator<Item = (AudioFormat, &[u8])> {
    std::iter::from_fn(move || {
        let size = u16::from_be_bytes(*bytes.first_chunk()?);
        let frame = bytes.split_off(..HEADER_BYTES + size as usize)?;
        Some((format(frame)?, frame))
    })
}

/// The samples of a frame whose format is `format`, as words of `sample_type`.
pub fn decode(format: &AudioFormat, frame: &[u8], sample_type: SampleType) -> Vec<u32> {
    let depth = format.depth as usize;
    let width = depth + STATUS_BITS;
    let word = |subframe: u64, label: u32| {
        let sample = (subframe << (32 - depth)) as u32;
        if sample_type != SampleType::Am824 {
            return sample;
        }
        let status = (subframe >> depth) as u32 & 0xF;
        let word = (status & 7) << VUC_SHIFT | sample >> 8;
        word | (word.count_ones() & 1) << PARITY_SHIFT | label | (status >> 3) << BLOCK_START_SHIFT
    };

    let pairs = frame[HEADER_BYTES..].chunks_exact(2 * width / 8);
    let mut words = Vec::with_capacity(2 * pairs.len());
    for pair in pairs {
        let bits = pair.iter().rev().fold(0u64, |bits, byte| bits << 8 | byte.reverse_bits() as u64);
        words.extend([word(bits, FIRST_OF_PAIR), word(bits >> width, 0)]);
    }
    words.truncate(words.len() - words.len() % format.channels as usize);
    words
}

/// The frame for `channels` of AM824 words, made up to an even number with silence.
pub fn encode(format: &AudioFormat, words: &[u8], channels: Range<usize>) -> Vec<u8> {
    let depth = (format.depth as usize).clamp(16, 24).next_multiple_of(4);
    let width = depth + STATUS_BITS;
    let subframe = |word: u32| {
        let sample = (word & 0xFF_FFFF) >> (24 - depth);
        let status = word >> VUC_SHIFT & 7 | (word >> BLOCK_START_SHIFT & 1) << 3;
        sample as u64 | (status as u64) << depth
    };

    let pairs = channels.len().div_ceil(2) as u8;
    let mut bytes = vec![0, 0, (pairs - 1) << 6, ((depth as u8 - 16) / 4) << 4];
    for instant in words.chunks_exact(format.frame_bytes()) {
        for pair in instant[channels.start * 4..channels.end * 4].chunks(8) {
            let bits = audio::words(pair).zip([0, width]).fold(0, |bits, (word, shift)| bits | subframe(word) << shift);
            bytes.extend(bits.to_le_bytes()[..2 * width / 8].iter().map(|byte| byte.reverse_bits()));
        }
    }

    let size = (bytes.len() - HEADER_BYTES) as u16;
    bytes[..2].copy_from_slice(&size.to_be_bytes());
    bytes
}
