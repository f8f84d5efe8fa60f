//! Samples as files hold them.

use crate::essence::{AudioFormat, Payload, SampleType, audio};
use std::str::FromStr;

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
    pub fn audio(self, rate: u32, channels: u16) -> AudioFormat {
        let depth = if self.sample_type == SampleType::Am824 { 24 } else { (self.width * 8).min(32) as u8 };
        AudioFormat { sample_type: self.sample_type, rate, channels, depth }
    }

    /// The narrowest little-endian form that loses nothing.
    pub fn holding(audio: &AudioFormat) -> PcmFormat {
        match audio.sample_type {
            SampleType::Float => PcmFormat { sample_type: SampleType::Float, width: 4, big_endian: false },
            _ => PcmFormat {
                sample_type: SampleType::Pcm,
                width: audio.depth.div_ceil(8).max(2).into(),
                big_endian: false,
            },
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Payload {
        let word = |sample: &[u8]| match (sample.first_chunk(), self.big_endian) {
            (Some(&double), _) => (f64::from_le_bytes(double) as f32).to_bits(),
            // WAV's 8-bit samples are unsigned.
            _ if self.width == 1 => (sample[0] as u32 ^ 0x80) << 24,
            (_, true) => sample.iter().rev().fold(0, |word, &byte| word >> 8 | (byte as u32) << 24),
            (_, false) => sample.iter().fold(0, |word, &byte| word >> 8 | (byte as u32) << 24),
        };
        audio::payload_of(bytes.len() / self.width, bytes.chunks_exact(self.width).map(word))
    }

    pub fn encode(self, payload: &[u8], bytes: &mut Vec<u8>) {
        match self.big_endian {
            true => crate::rtp::audio::narrow(payload, self.width, bytes),
            false => payload.chunks_exact(4).for_each(|word| bytes.extend_from_slice(&word[4 - self.width..])),
        }
    }
}
