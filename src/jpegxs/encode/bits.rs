//! Writes the parts of a packet (ISO/IEC 21122-1 annex C) without a branch for each code.

use crate::jpegxs::bitplanes::{self, LOW_PLANES_MASK, SIGNS_SHIFT, Word};
use crate::jpegxs::cpu::vectorized;
use crate::jpegxs::header::{RAW_COUNT_BITS, RUN};

/// The most bits that [`Cursor::put`] takes at once.
const MOST_AT_ONCE: u32 = 56;

/// One part of a packet.
pub struct Part {
    /// Longer than any part, since a whole word is stored each time.
    bytes: Vec<u8>,
    state: State,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// The latest bits, at the bottom.
    latest: u64,
    position: usize,
}

/// Writes to a [`Part`], with its state in registers.
struct Cursor<'a> {
    bytes: &'a mut [u8],
    state: State,
}

impl Cursor<'_> {
    /// `value` has no bits above its `length`.
    #[inline(always)]
    fn put(&mut self, value: u64, length: u32) {
        let State { latest, position } = self.state;
        let latest = latest.wrapping_shl(length) | value;
        let unwritten = (position % 8) as u32 + length;
        // With nothing unwritten this stores stale bits, but only beyond the end.
        let word = latest.wrapping_shl(unwritten.wrapping_neg());
        self.bytes[position / 8..position / 8 + 8].copy_from_slice(&word.to_be_bytes());
        self.state = State { latest, position: position + length as usize };
    }
}

impl Part {
    pub fn new(most_bytes: usize) -> Part {
        Part { bytes: vec![0; most_bytes + 8], state: State::default() }
    }

    #[inline(always)]
    fn write(&mut self, write: impl FnOnce(&mut Cursor)) {
        let mut cursor = Cursor { bytes: &mut self.bytes, state: self.state };
        write(&mut cursor);
        self.state = cursor.state;
    }

    pub fn put(&mut self, value: u64, length: u32) {
        self.write(|cursor| cursor.put(value, length));
    }

    /// Hands over the bytes, the last one padded with zeros, and starts again.
    pub fn finish(&mut self) -> &[u8] {
        &self.bytes[..std::mem::take(&mut self.state).position.div_ceil(8)]
    }
}

vectorized! {
    pub fn write_raw_counts(planes: &[u8], truncation: u8, counts: &mut Part) {
        counts.write(#[inline(always)] |cursor| {
            for run in planes.chunks(RUN) {
                let mut nibbles = 0;
                for &planes in run {
                    nibbles = nibbles << RAW_COUNT_BITS | u64::from(planes + truncation);
                }
                cursor.put(nibbles, (run.len() * RAW_COUNT_BITS) as u32);
            }
        });
    }
}

vectorized! {
    /// A flag of 1 is a run in which no group has planes.
    pub fn write_flags(planes: &[u8], flags: &mut Part) {
        flags.write(#[inline(always)] |cursor| {
            for runs in planes.as_chunks::<RUN>().0.chunks(MOST_AT_ONCE as usize) {
                let mut bits = 0;
                for &run in runs {
                    bits = bits << 1 | u64::from(u64::from_ne_bytes(run) == 0);
                }
                cursor.put(bits, runs.len() as u32);
            }
        });
    }
}

#[inline(always)]
fn ones(count: u32) -> u64 {
    (1 << count) - 1
}

#[inline(always)]
fn put_codes_singly(codes: &[u8], cursor: &mut Cursor) {
    for &code in codes {
        cursor.put(ones(code.into()) << 1, u32::from(code) + 1);
    }
}

vectorized! {
    /// Writes each code as that many ones and a zero. With flags, runs that have no `planes` are left out.
    pub fn write_codes(codes: &[u8], planes: &[u8], has_flags: bool, counts: &mut Part) {
        let (runs, short_run) = codes.as_chunks::<RUN>();
        let planes = planes.as_chunks::<RUN>().0;
        let is_sent = |planes: [u8; RUN]| !has_flags | (u64::from_ne_bytes(planes) != 0);

        counts.write(#[inline(always)] |cursor| {
            for (run, &planes) in runs.iter().zip(planes) {
                let mut zeros = 0u64;
                let mut length = RUN as u32;
                for &code in run {
                    zeros = zeros.wrapping_shl(code.into()).wrapping_mul(2) + 1;
                    length += u32::from(code);
                }

                let length = std::hint::select_unpredictable(is_sent(planes), length, 0);
                if length <= MOST_AT_ONCE {
                    cursor.put(!zeros & ones(length), length);
                } else {
                    put_codes_singly(run, cursor);
                }
            }
            if !short_run.is_empty() && is_sent(planes[runs.len()]) {
                put_codes_singly(short_run, cursor);
            }
        });
    }
}

/// The signs of the coefficients that are not zero, by which those are and then by all four signs.
static GATHERED_SIGNS: [u8; 256] = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < 256 {
        let mut coefficient = 0b1000;
        while coefficient > 0 {
            if (index / 16) & coefficient != 0 {
                table[index] = table[index] << 1 | (index & coefficient != 0) as u8;
            }
            coefficient >>= 1;
        }
        index += 1;
    }
    table
};

vectorized! {
    /// `scratch` is as long as `low`.
    pub fn write_separate_signs(low: &[Word], high: Option<&[Word]>, scratch: &mut [Word], signs: &mut Part) {
        scratch.copy_from_slice(low);
        bitplanes::with_nonzero(scratch, high, |word, nonzero| nonzero << 4 | word >> SIGNS_SHIFT);

        signs.write(#[inline(always)] |cursor| {
            for run in scratch.as_chunks::<RUN>().0 {
                let mut bits = 0;
                let mut length = 0;
                for &[index, ..] in run {
                    let count = (index >> 4).count_ones();
                    bits = bits << count | u64::from(GATHERED_SIGNS[usize::from(index)]);
                    length += count;
                }
                cursor.put(bits, length);
            }
        });
    }
}

vectorized! {
    /// Writes a line that is not deep. It changes `low`, and uses `lengths` as scratch space.
    pub fn write_planes(planes: &[u8], has_signs: bool, low: &mut [Word], lengths: &mut [u8], data: &mut Part) {
        let sign_bits = if has_signs { 4 } else { 0 };
        let sign_mask = if has_signs { 0xF } else { 0 };
        for (word, &planes) in low.iter_mut().zip(planes) {
            let bits = u32::from_le_bytes(*word);
            let signs = (bits >> SIGNS_SHIFT & sign_mask).wrapping_shl(4 * u32::from(planes));
            *word = (signs | bits & LOW_PLANES_MASK).to_le_bytes();
        }
        for (length, &planes) in lengths.iter_mut().zip(planes) {
            *length = if planes == 0 { 0 } else { 4 * planes + sign_bits };
        }

        // Most groups are short, so four of them usually go at once.
        data.write(#[inline(always)] |cursor| {
            for (words, lengths) in low.as_chunks::<4>().0.iter().zip(lengths.as_chunks::<4>().0) {
                let word = |group: usize| u64::from(u32::from_le_bytes(words[group]));
                let length_of = |group: usize| u32::from(lengths[group]);
                let length = length_of(0) + length_of(1) + length_of(2) + length_of(3);
                if length <= MOST_AT_ONCE {
                    let first = word(0).wrapping_shl(length_of(1)) | word(1);
                    let second = word(2).wrapping_shl(length_of(3)) | word(3);
                    cursor.put(first.wrapping_shl(length_of(2) + length_of(3)) | second, length);
                } else {
                    for group in 0..4 {
                        cursor.put(word(group), length_of(group));
                    }
                }
            }
        });
    }
}

vectorized! {
    pub fn write_deep_planes(planes: &[u8], has_signs: bool, low: &[Word], high: &[Word], data: &mut Part) {
        data.write(#[inline(always)] |cursor| {
            for ((&planes, &low), &high) in planes.iter().zip(low).zip(high) {
                let low = u32::from_le_bytes(low);
                let length = 4 * u32::from(planes);
                if has_signs && planes > 0 {
                    cursor.put((low >> SIGNS_SHIFT).into(), 4);
                }
                cursor.put(u32::from_le_bytes(high).into(), length.saturating_sub(SIGNS_SHIFT));
                cursor.put((low & LOW_PLANES_MASK).into(), length.min(SIGNS_SHIFT));
            }
        });
    }
}
