//! Uncompressed audio: 32-bit little-endian words, channels interleaved.
//!
//! An AM824 word (ST 2110-31) has the bits of an AES3 subframe:
//!
//! ```text
//! | 00 | block start | frame start | parity | channel status | user | validity | sample (24) |
//! ```

use crate::error::{Result, unsupported};
use crate::payload::{Buffer, Payload};
use crate::time::Rate;
use std::fmt;

pub(crate) const MAX_CHANNELS: u16 = 256;
const WORD_BYTES: usize = 4;

pub(crate) const BLOCK_START: u32 = 1 << 29;
const FRAME_START: u32 = 1 << 28;
const PARITY: u32 = 1 << 27;
pub(crate) const CHANNEL_STATUS: u32 = 1 << 26;
const FRAMES_A_BLOCK: i64 = 192;
const STATUS_BYTES: usize = 24;

/// What each 32-bit word holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleType {
    /// A signed sample, justified to the most significant bit.
    Pcm,
    /// An ST 2110-31 subframe: `0 0 B F P C U V` in the top byte, then 24 bits.
    Am824,
    /// An IEEE 754 float, full scale at 1.
    Float,
}

/// The structure of uncompressed audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudioFormat {
    /// What a word holds.
    pub sample_type: SampleType,
    /// Samples a second.
    pub rate: u32,
    /// Channels.
    pub channels: u16,
    /// The original bits a sample.
    pub depth: u8,
}

/// As SDP spells them.
pub(crate) const AUDIO_ENCODINGS: [&str; 3] = ["L16", "L24", "AM824"];

impl AudioFormat {
    /// Of one sample of every channel, in RTP.
    pub(crate) fn wire_frame_bytes(&self) -> usize {
        self.wire_bytes() * self.channels as usize
    }

    /// PCM that had `depth` bits at its source.
    pub fn pcm(rate: u32, channels: u16, depth: u8) -> AudioFormat {
        AudioFormat { sample_type: SampleType::Pcm, rate, channels, depth }
    }

    /// Bytes for one sample of every channel.
    pub(crate) fn frame_bytes(&self) -> usize {
        usize::from(self.channels) * WORD_BYTES
    }

    pub(crate) fn clock(&self) -> Rate {
        Rate::hz(self.rate)
    }

    /// The RTP encoding that carries it.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.sample_type {
            SampleType::Am824 => "AM824",
            SampleType::Pcm if self.depth <= 16 => "L16",
            _ => "L24",
        }
    }

    /// The format of an RTP encoding name, in any letter case.
    pub(crate) fn of_encoding(name: &str, rate: u32, channels: u16) -> Option<AudioFormat> {
        let (sample_type, depth) = match name.to_ascii_uppercase().as_str() {
            "L16" => (SampleType::Pcm, 16),
            "L24" => (SampleType::Pcm, 24),
            "AM824" => (SampleType::Am824, 24),
            _ => return None,
        };
        Some(AudioFormat { sample_type, rate, channels, depth })
    }

    /// Bytes a sample in RTP.
    pub(crate) fn wire_bytes(&self) -> usize {
        match self.encoding() {
            "L16" => 2,
            "L24" => 3,
            _ => 4,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let AudioFormat { rate, channels, depth, .. } = *self;
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(unsupported!("{channels} audio channels is outside the limits (1 to {MAX_CHANNELS})"));
        }
        if !(8_000..=384_000).contains(&rate) {
            return Err(unsupported!("a sample rate of {rate} Hz is outside the limits (8000 to 384000)"));
        }
        if !(8..=32).contains(&depth) {
            return Err(unsupported!("{depth} bits a sample is outside the limits (8 to 32)"));
        }
        Ok(())
    }
}

impl fmt::Display for AudioFormat {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = match self.sample_type {
            SampleType::Float => "float",
            SampleType::Pcm if self.depth > 24 => "32-bit PCM",
            _ => self.encoding(),
        };
        write!(f, "{name} {} Hz {} ch", self.rate, self.channels)
    }
}

pub(crate) fn words(payload: &[u8]) -> impl Iterator<Item = u32> + Clone {
    payload.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word))
}

/// Fills a payload from `count` words.
pub(crate) fn payload_of(count: usize, words: impl Iterator<Item = u32>) -> Payload {
    let mut buffer = Buffer::zeroed(count * WORD_BYTES);
    buffer.as_chunks_mut().0.iter_mut().zip(words).for_each(|(bytes, word)| *bytes = word.to_le_bytes());
    buffer.freeze()
}

/// Clears the bits of each word that lie below `depth`.
pub(crate) fn keep_top_bits(payload: &mut [u8], depth: u8) {
    let mask = u32::MAX << (32 - depth);
    for bytes in payload.as_chunks_mut().0 {
        *bytes = (u32::from_le_bytes(*bytes) & mask).to_le_bytes();
    }
}

const FULL_SCALE: f32 = 2_147_483_648.0;

impl SampleType {
    pub(crate) fn to_float(self, word: u32) -> f32 {
        if self == SampleType::Float { f32::from_bits(word) } else { self.to_pcm(word) as f32 / FULL_SCALE }
    }

    pub(crate) fn to_pcm(self, word: u32) -> i32 {
        match self {
            SampleType::Pcm => word as i32,
            SampleType::Am824 => (word << 8) as i32,
            SampleType::Float => (f32::from_bits(word) * FULL_SCALE).round() as i32,
        }
    }
}

/// Changes what the words hold. `position` is the index of the first sample, which places AES3 blocks.
pub(crate) fn convert(from: &AudioFormat, payload: &Payload, to: SampleType, position: i64) -> Payload {
    if from.sample_type == to {
        return payload.clone();
    }

    let count = payload.len() / WORD_BYTES;
    let samples = words(payload).map(|word| from.sample_type.to_pcm(word));
    match to {
        SampleType::Pcm => payload_of(count, samples.map(|sample| sample as u32)),
        SampleType::Float => payload_of(count, words(payload).map(|word| from.sample_type.to_float(word).to_bits())),
        SampleType::Am824 => {
            let status = channel_status(from.rate);
            let channels = usize::from(from.channels);
            let subframes = samples.enumerate().map(|(index, sample)| {
                let frame = (position + (index / channels) as i64).rem_euclid(FRAMES_A_BLOCK) as usize;
                subframe(sample, index % channels, frame, &status)
            });
            payload_of(count, subframes)
        }
    }
}

/// `frame` is the sample's place in its AES3 block, each of whose frames carries one bit of the `status`.
fn subframe(sample: i32, channel: usize, frame: usize, status: &[u8; STATUS_BYTES]) -> u32 {
    let mut word = sample as u32 >> 8;
    if status[frame / 8] >> (frame % 8) & 1 == 1 {
        word |= CHANNEL_STATUS;
    }
    if !word.count_ones().is_multiple_of(2) {
        word |= PARITY;
    }

    // Channels go in pairs, and the first of each starts an AES3 frame.
    if channel.is_multiple_of(2) {
        word |= if frame == 0 { FRAME_START | BLOCK_START } else { FRAME_START };
    }
    word
}

/// An AES3 channel status block: professional use, linear PCM, 24-bit words.
fn channel_status(rate: u32) -> [u8; STATUS_BYTES] {
    const PROFESSIONAL_WITH_NO_EMPHASIS: u8 = 0x05;
    const WORDS_OF_24_BITS: u8 = 0x2C;
    let rate_bits = match rate {
        48_000 => 0x80,
        44_100 => 0x40,
        32_000 => 0xC0,
        _ => 0,
    };

    let mut block = [0; STATUS_BYTES];
    block[0] = PROFESSIONAL_WITH_NO_EMPHASIS | rate_bits;
    block[2] = WORDS_OF_24_BITS;
    block[STATUS_BYTES - 1] = aes3_crc(&block[..STATUS_BYTES - 1]);
    block
}

/// x^8 + x^4 + x^3 + x^2 + 1, least significant bit first, starting from all ones.
fn aes3_crc(bytes: &[u8]) -> u8 {
    const POLYNOMIAL: u8 = 0xB8;
    let mut remainder = 0xFF;
    for byte in bytes {
        remainder ^= byte;
        for _ in 0..8 {
            remainder = if remainder & 1 == 1 { remainder >> 1 ^ POLYNOMIAL } else { remainder >> 1 };
        }
    }
    remainder
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channel_status_crc_has_the_catalogued_check_value() {
        assert_eq!(aes3_crc(b"123456789"), 0x97);
    }

    #[test]
    fn am824_frames_have_block_starts_and_even_parity() {
        let pcm = payload_of(800, (0..800u32).map(|n| n.wrapping_mul(0x0123_4567) << 8));
        let format = AudioFormat::pcm(48_000, 2, 24);
        let framed = convert(&format, &pcm, SampleType::Am824, 190);
        let starts: Vec<_> = words(&framed).enumerate().filter(|(_, w)| w >> 29 == 1).map(|(i, _)| i).collect();
        assert_eq!(starts, [4, 388, 772]);
        assert!(words(&framed).all(|word| (word & 0x0FFF_FFFF).count_ones() % 2 == 0));
        let am824 = AudioFormat { sample_type: SampleType::Am824, ..format };
        assert_eq!(convert(&am824, &framed, SampleType::Pcm, 0), pcm);
    }
}
