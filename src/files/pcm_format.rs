//! Samples as files hold them.

use crate::essence::{AudioFormat, Payload, SampleType, audio};
use byteorder::{BE, ByteOrder, LE};
use std::str::FromStr;

/// Of a word in an element.
const WORD_BYTES: usize = 4;

/// How samples lie in a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PcmFormat {
    pub sample_type: SampleType,
    /// Bytes a sample.
    pub width: usize,
    pub big_endian: bool,
}

impl FromStr for PcmFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<PcmFormat, String> {
        let name = text.to_ascii_lowercase();
        let (sample_type, width) = match name.strip_suffix("le").or(name.strip_suffix("be")) {
            None if name == "am824" => (SampleType::Am824, 4),
            Some("s16") => (SampleType::Pcm, 2),
            Some("s24") => (SampleType::Pcm, 3),
            Some("s32") => (SampleType::Pcm, 4),
            Some("f32") => (SampleType::Float, 4),
            _ => return Err(format!("'{text}' is not s16, s24, s32 or f32 with le or be, or am824")),
        };
        Ok(PcmFormat { sample_type, width, big_endian: !name.ends_with("le") })
    }
}

impl PcmFormat {
    /// The bits of sound in a sample, as far as an element can hold them.
    pub fn depth(self) -> u8 {
        if self.sample_type == SampleType::Am824 { 24 } else { (self.width.min(WORD_BYTES) * 8) as u8 }
    }

    pub fn audio(self, rate: u32, channels: u16) -> AudioFormat {
        AudioFormat { sample_type: self.sample_type, rate, channels, depth: self.depth() }
    }

    /// The narrowest little-endian form that loses nothing.
    pub fn holding(audio: &AudioFormat) -> PcmFormat {
        if audio.sample_type == SampleType::Float {
            return PcmFormat { sample_type: SampleType::Float, width: WORD_BYTES, big_endian: false };
        }
        let width = audio.depth.div_ceil(8).max(2).into();
        PcmFormat { sample_type: SampleType::Pcm, width, big_endian: false }
    }

    pub fn decode(self, bytes: &[u8]) -> Payload {
        audio::payload_of(bytes.len() / self.width, bytes.chunks_exact(self.width).map(|sample| self.word_of(sample)))
    }

    /// A sample, justified to the top of a word.
    fn word_of(self, sample: &[u8]) -> u32 {
        match self.width {
            // WAV's 8-bit samples are unsigned.
            1 => u32::from(sample[0] ^ 0x80) << 24,
            8 => (LE::read_f64(sample) as f32).to_bits(),
            width => {
                let value = if self.big_endian { BE::read_uint(sample, width) } else { LE::read_uint(sample, width) };
                (value as u32) << (8 * (WORD_BYTES - width))
            }
        }
    }

    pub fn encode(self, payload: &[u8], bytes: &mut Vec<u8>) {
        for word in audio::words(payload) {
            if self.big_endian {
                bytes.extend_from_slice(&word.to_be_bytes()[..self.width]);
            } else {
                bytes.extend_from_slice(&word.to_le_bytes()[WORD_BYTES - self.width..]);
            }
        }
    }
}
