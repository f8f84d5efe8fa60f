//! One line of a band: its coefficients, and how many planes each group sends at a given truncation.

use super::FRACTION_BITS;
use crate::jpegxs::bitplanes::{PADDING, padded};
use crate::jpegxs::cpu::vectorized;
use crate::jpegxs::header::{GROUP, MOST_PLANES, RUN};

/// Every buffer is padded with zeros.
#[derive(Clone)]
pub struct BandLine {
    width: usize,
    pub coefficients: Vec<i16>,
    /// The bits of each group's largest magnitude.
    counts: Vec<u8>,
    /// The truncation from which a group is no longer worth sending.
    limits: Vec<u8>,
}

impl BandLine {
    pub fn new(width: usize) -> BandLine {
        let groups = padded(width.div_ceil(GROUP));
        BandLine { width, coefficients: vec![0; groups * GROUP], counts: vec![0; groups], limits: vec![0; groups] }
    }

    /// Takes the line from the start of a row of the wavelet.
    pub fn set(&mut self, row: &[i32]) {
        drop_fractions(&row[..self.width], &mut self.coefficients);
        measure_groups(self.coefficients.as_chunks().0, &mut self.counts, &mut self.limits);
    }

    /// Fills the start of `buffer` with the planes that each group sends, and returns that part with its padding.
    #[inline]
    pub fn planes<'a>(&self, truncation: u8, buffer: &'a mut [u8]) -> &'a mut [u8] {
        let planes = &mut buffer[..self.counts.len()];
        // With nothing truncated there are bytes to spare, and nothing is left out.
        let limits = if truncation == 0 { &self.counts } else { &self.limits };
        find_planes(&self.counts, limits, truncation, planes);
        planes
    }
}

vectorized! {
    /// Rounds to the nearest, and halves away from zero.
    fn drop_fractions(row: &[i32], coefficients: &mut [i16]) {
        const HALF: i32 = 1 << (FRACTION_BITS - 1);
        for (coefficient, &value) in coefficients.iter_mut().zip(row) {
            let rounded = (value + HALF + (value >> 31)) >> FRACTION_BITS;
            *coefficient = (rounded.clamp(i16::MIN.into(), i16::MAX.into()) as i16).max(-i16::MAX);
        }
    }
}

/// The bits that the whole part of a number takes. Floats say that in their exponent, and AVX2 can't count leading
/// zeros. Their arithmetic is exactly specified, so it too is the same on every processor.
#[inline(always)]
fn bit_length(number: f32) -> i32 {
    const EXPONENT_OF_A_HALF: i32 = 126;
    (number.to_bits() as i32 >> 23).max(EXPONENT_OF_A_HALF) - EXPONENT_OF_A_HALF
}

/// Found by trial on photographs and noise. Below 0.32 a restored coefficient would be dropped the next time.
const WORTH_OF_SQUARES: f32 = 0.34;

vectorized! {
    /// A group's first plane costs the most, since it brings the signs along, so it must remove enough error to pay.
    /// It does if the squares of the coefficients, the largest counted twice, add up to about three squares of the
    /// step. A coefficient that was once restored from one plane passes that test again, so generations lose little.
    fn measure_groups(groups: &[[i16; GROUP]], counts: &mut [u8], limits: &mut [u8]) {
        for ((group, count), limit) in groups.iter().zip(counts).zip(limits) {
            let mut largest = 0;
            let mut squares = 0.0;
            for coefficient in group {
                largest = coefficient.unsigned_abs().max(largest);
                squares += f32::from(*coefficient) * f32::from(*coefficient);
            }
            let largest = f32::from(largest);
            *count = bit_length(largest) as u8;
            let worth = bit_length((squares + largest * largest) * WORTH_OF_SQUARES);
            *limit = ((worth + 1) >> 1).min(MOST_PLANES.into()) as u8;
        }
    }
}

vectorized! {
    fn find_planes(counts: &[u8], limits: &[u8], truncation: u8, planes: &mut [u8]) {
        let blocks = counts.as_chunks::<PADDING>().0.iter().zip(limits.as_chunks::<PADDING>().0);
        for (planes, (counts, limits)) in planes.as_chunks_mut::<PADDING>().0.iter_mut().zip(blocks) {
            for group in 0..PADDING {
                let is_sent = u8::from(truncation < limits[group]).wrapping_neg();
                planes[group] = counts[group].saturating_sub(truncation).max(1) & is_sent;
            }
        }
    }
}

const EACH_BYTE: u64 = u64::from_ne_bytes([1; RUN]);

/// The sum must fit a byte, as that of a run's planes or codes does: none is above 30.
#[inline(always)]
fn sum_of_bytes(mut word: u64) -> u64 {
    word += word >> 32;
    word += word >> 16;
    (word + (word >> 8)) & 0xFF
}

/// What the size of a line follows from.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub planes: usize,
    pub groups_with_planes: usize,
    pub significant_runs: usize,
}

vectorized! {
    pub fn totals(planes: &[u8]) -> Totals {
        // All three sums share a word, since a line has at most 2048 groups.
        let mut sums = 0u64;
        for &run in planes.as_chunks::<RUN>().0 {
            let run = u64::from_ne_bytes(run);
            let has_planes = (run + 0x0F * EACH_BYTE) >> 4 & EACH_BYTE;
            sums += sum_of_bytes(run) | sum_of_bytes(has_planes) << 16 | u64::from(run != 0) << 32;
        }
        let field = |index: u32| usize::from((sums >> (16 * index)) as u16);
        Totals { planes: field(0), groups_with_planes: field(1), significant_runs: field(2) }
    }
}

vectorized! {
    /// Replaces the planes of the line `above` with the codes that predict `planes` from them (table C.15).
    pub fn predict(planes: &[u8], truncation: u8, truncation_above: u8, above: &mut [u8]) {
        for (above, &planes) in above.iter_mut().zip(planes) {
            let predicted = (*above + truncation_above).saturating_sub(truncation);
            let difference = planes.wrapping_sub(predicted) as i8;
            let alternating = (difference << 1 ^ difference >> 7) as u8;
            *above = if planes > 2 * predicted { planes } else { alternating };
        }
    }
}

/// The sums of a line's codes.
pub struct CodeSums {
    pub all: usize,
    pub in_significant_runs: usize,
}

vectorized! {
    pub fn sum_codes(codes: &[u8], planes: &[u8]) -> CodeSums {
        let mut sums = CodeSums { all: 0, in_significant_runs: 0 };
        for (&codes, &planes) in codes.as_chunks::<RUN>().0.iter().zip(planes.as_chunks::<RUN>().0) {
            let sum = sum_of_bytes(u64::from_ne_bytes(codes));
            sums.all += sum as usize;
            sums.in_significant_runs += if u64::from_ne_bytes(planes) == 0 { 0 } else { sum as usize };
        }
        sums
    }
}
