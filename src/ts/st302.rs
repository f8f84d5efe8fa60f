//! AES3 audio in a PES packet (ST 302): 48 kHz, two to eight channels.
//!
//! ```text
//! | size (16) | channels (2) | identification (8) | depth (2) | zeros (4) | then each sample, lowest bit first, and V U C F
//! ```

use crate::essence::{AudioFormat, SampleType, audio};

pub fn format(payload: &[u8]) -> Option<AudioFormat> {
    let (&[high, low, channels, depth], rest) = payload.split_first_chunk()?;
    let is_sound = u16::from_be_bytes([high, low]) as usize == rest.len() && depth >> 4 & 3 != 3;
    is_sound.then(|| AudioFormat::pcm(48_000, 2 + 2 * (channels >> 6) as u16, 16 + 4 * (depth >> 4 & 3)))
}

/// Appends the samples as words of `format`, which is [`format`]'s or its AM824 form.
pub fn decode(format: &AudioFormat, payload: &[u8], words: &mut impl Extend<u32>) -> usize {
    let (depth, width) = (format.depth as usize, format.depth as usize + 4);
    let samples = payload.len().saturating_sub(4) * 8 / width / format.channels as usize;
    for pair in
        payload.get(4..).unwrap_or_default().chunks_exact(width / 4).take(samples * format.channels as usize / 2)
    {
        let bits = pair.iter().rev().fold(0u64, |bits, byte| bits << 8 | byte.reverse_bits() as u64);
        let subframe = |index: usize| {
            let (sample, status) =
                ((bits >> (index * width) << (32 - depth)) as u32, (bits >> (index * width + depth)) as u32 & 0xF);
            let word = (status & 7) << 24 | sample >> 8;
            let labelled = word | (word.count_ones() & 1) << 27 | ((index == 0) as u32) << 28 | (status >> 3) << 29;
            if format.sample_type == SampleType::Am824 { labelled } else { sample }
        };
        words.extend([subframe(0), subframe(1)]);
    }
    samples
}

/// The payload for `channels` of AM824 words, made up to an even number with silence.
pub fn encode(format: &AudioFormat, subframes: &[u8], channels: std::ops::Range<usize>) -> Vec<u8> {
    let depth = (format.depth as usize).clamp(16, 24).next_multiple_of(4);
    let mut bytes = vec![0, 0, (channels.len().div_ceil(2) as u8 - 1) << 6, (depth as u8 - 16) << 2];
    for frame in subframes.chunks_exact(format.frame_bytes()) {
        for pair in frame[channels.start * 4..channels.end * 4].chunks(8) {
            let subframe = |word: u32| {
                ((word & 0xFF_FFFF) >> (24 - depth)) as u64 | ((word >> 24 & 7 | word >> 26 & 8) as u64) << depth
            };
            let bits = audio::words(pair)
                .enumerate()
                .fold(0, |bits, (index, word)| bits | subframe(word) << (index * (depth + 4)));
            bytes.extend(bits.to_le_bytes()[..(depth + 4) / 4].iter().map(|byte| byte.reverse_bits()));
        }
    }
    let size = (bytes.len() as u16 - 4).to_be_bytes();
    bytes[..2].copy_from_slice(&size);
    bytes
}
