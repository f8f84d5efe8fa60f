//! Whether an application's 32-bit words of sound are integers or floats, where its JSON doesn't say.
//!
//! TR-11 8.2 has integers and the VSF's README has floats, so programs of both kinds exist. Either, taken for the
//! other, is noise at half of full scale. But they are easy to tell apart: floats lie between -1 and 1, and integers
//! that are read as floats are far outside that, or not numbers at all, wherever the wave dips below zero.

use crate::essence::{SampleType, audio};
use std::ops::Range;

/// The sizes of a float that is an audible sample: from -240 dB to a little over full scale.
const LIKELY_FLOAT: Range<f32> = 1e-12..2.0;
/// 24 dB over full scale.
const IMPOSSIBLE_FLOAT: f32 = 16.0;

/// `None` if the words could be either, as silence can.
pub fn recognize(payload: &[u8]) -> Option<SampleType> {
    let mut sounding = 0;
    let mut likely = 0;
    for size in audio::words(payload).map(|word| f32::from_bits(word).abs()) {
        if size.is_nan() || size >= IMPOSSIBLE_FLOAT {
            return Some(SampleType::Pcm);
        }
        sounding += usize::from(size != 0.0);
        likely += usize::from(LIKELY_FLOAT.contains(&size));
    }

    // A sine's zeros are not exact, so a few words of true floats are smaller than any sound.
    if likely > 0 && 4 * likely >= 3 * sounding { Some(SampleType::Float) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sine(level: f32, word: impl Fn(f32) -> [u8; 4]) -> Vec<u8> {
        (0..960).flat_map(|index| word(level * (index as f32 * std::f32::consts::TAU / 48.0).sin())).collect()
    }

    #[test]
    fn a_tone_is_recognized_at_any_level() {
        for level in [1.0, 0.5, 0.1, 1e-3, 1e-6] {
            let integers = sine(level, |sample| (((sample * 8_388_607.0) as i32) << 8).to_le_bytes());
            assert_eq!(recognize(&integers), Some(SampleType::Pcm), "{level}");
            assert_eq!(recognize(&sine(level, f32::to_le_bytes)), Some(SampleType::Float), "{level}");
        }
    }

    #[test]
    fn silence_a_counter_and_half_of_full_scale_are_not_taken_for_floats() {
        let counter: Vec<u8> = (0..960u32).flat_map(|index| (index << 8).to_le_bytes()).collect();
        for words in [vec![0; 64], counter, 0x4000_0000u32.to_le_bytes().repeat(16)] {
            assert_eq!(recognize(&words), None);
        }
    }
}
