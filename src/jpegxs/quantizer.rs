//! From coefficients to the values that are sent, and back (ISO/IEC 21122-1 annex D).
//!
//! The deadzone quantizer drops the truncated planes, and the decoder puts a value in the middle of its interval.
//! The uniform one spreads the values of a group of `n` planes evenly over its whole range: the decoder repeats the
//! value's bits, every `n + 1` places, into the truncated planes.

use super::bitplanes::{LOW_PLANES, SIGN, Word};
use super::cpu::vectorized;
use super::header::{GROUP, MOST_PLANES, RUN};

/// A fraction of 65536 for each coefficient of a group.
pub type Factors = [u16; GROUP];
/// The factors for each number of planes.
pub type FactorTable = [Factors; MOST_PLANES as usize + 1];

/// Multiplying by this gives every repetition of a value's bits after the first.
pub const ALL_REPETITIONS: FactorTable = repetitions(16);
/// Multiplying by this moves bits down by one repetition, which is what taking the repetitions away again needs.
pub const ONE_REPETITION: FactorTable = repetitions(1);

const fn repetitions(most: usize) -> FactorTable {
    let mut table = [[0; GROUP]; MOST_PLANES as usize + 1];
    let mut planes = 1;
    while planes < table.len() {
        let mut factor = 0;
        let mut repetition = 1;
        while repetition <= most && repetition * (planes + 1) <= 16 {
            factor |= 1 << (16 - repetition * (planes + 1));
            repetition += 1;
        }
        table[planes] = [factor; GROUP];
        planes += 1;
    }
    table
}

/// Finds the factors of each group of a line of whole runs.
pub fn look_up(table: &FactorTable, planes: &[u8], factors: &mut [Factors]) {
    for (factors, planes) in factors.as_chunks_mut::<RUN>().0.iter_mut().zip(planes.as_chunks::<RUN>().0) {
        for group in 0..RUN {
            factors[group] = table[usize::from(planes[group] & MOST_PLANES)];
        }
    }
}

#[inline(always)]
fn times(value: u16, factor: u16) -> u16 {
    ((u32::from(value) * u32::from(factor)) >> 16) as u16
}

/// A quantized line, a byte a coefficient.
#[derive(Clone, Copy)]
pub struct Values<'a> {
    pub low: &'a [Word],
    pub high: Option<&'a [Word]>,
}

/// The magnitudes of a line start this many bits up: first the truncated planes, then the wavelet's fraction.
#[derive(Clone, Copy)]
pub struct Scale {
    pub truncation: u8,
    pub fraction_bits: u8,
}

/// `restore` is given each magnitude, already moved above the truncated planes, and the item of `extras` for it.
#[inline(always)]
fn dequantize<T>(
    values: Values,
    scale: Scale,
    extras: impl Iterator<Item = T>,
    coefficients: &mut [i32],
    restore: impl Fn(u16, T) -> u16,
) {
    let coefficient = |low: u8, high: u8, extra: T| {
        let value = u16::from(low & !SIGN) | u16::from(high) << LOW_PLANES;
        let magnitude = restore(value << (scale.truncation & 15), extra) as i16;
        let sign = i16::from(low as i8) >> 15;
        i32::from((magnitude ^ sign).wrapping_sub(sign)) << (scale.fraction_bits & 15)
    };

    let line = coefficients.iter_mut().zip(values.low.as_flattened()).zip(extras);
    match values.high {
        None => {
            for ((out, &low), extra) in line {
                *out = coefficient(low, 0, extra);
            }
        }
        Some(high) => {
            for (((out, &low), extra), &high) in line.zip(high.as_flattened()) {
                *out = coefficient(low, high, extra);
            }
        }
    }
}

vectorized! {
    pub fn dequantize_deadzone(values: Values, scale: Scale, coefficients: &mut [i32]) {
        let half_step = (1u16 << scale.truncation) >> 1;
        dequantize(values, scale, 0..coefficients.len(), coefficients, |value, _| value | value.min(half_step));
    }
}

vectorized! {
    /// `factors` are from [`ALL_REPETITIONS`].
    pub fn dequantize_uniform(values: Values, scale: Scale, factors: &[Factors], coefficients: &mut [i32]) {
        let factors = factors.as_flattened().iter();
        dequantize(values, scale, factors, coefficients, |value, &factor| value | times(value, factor));
    }
}

/// The uniform quantizer. A factor of 0 marks a group that is not sent.
#[inline(always)]
fn quantize_one(coefficient: i16, factor: u16, truncation: u8) -> u16 {
    let magnitude = coefficient.unsigned_abs();
    let below_half_step = ((1u16 << (truncation & 15)) - 1) >> 1;
    let value = (magnitude - times(magnitude, factor) + below_half_step) >> (truncation & 15);
    if factor == 0 { 0 } else { value }
}

vectorized! {
    /// Gives the signs and the lowest seven bits. `factors` are from [`ONE_REPETITION`].
    pub fn quantize_low(coefficients: &[i16], factors: &[Factors], truncation: u8, low: &mut [Word]) {
        for ((low, &coefficient), &factor) in low.as_flattened_mut().iter_mut().zip(coefficients).zip(factors.as_flattened()) {
            let value = quantize_one(coefficient, factor, truncation);
            let sign = if value == 0 { 0 } else { (coefficient as u16 >> 8) & u16::from(SIGN) };
            *low = (value & u16::from(!SIGN) | sign) as u8;
        }
    }
}

vectorized! {
    /// Gives the bits that [`quantize_low`] leaves out.
    pub fn quantize_high(coefficients: &[i16], factors: &[Factors], truncation: u8, high: &mut [Word]) {
        for ((high, &coefficient), &factor) in high.as_flattened_mut().iter_mut().zip(coefficients).zip(factors.as_flattened()) {
            *high = (quantize_one(coefficient, factor, truncation) >> LOW_PLANES) as u8;
        }
    }
}

vectorized! {
    /// How many values of a line are not zero, and so need a sign.
    pub fn count_nonzero(coefficients: &[i16], factors: &[Factors], truncation: u8) -> usize {
        let mut count = 0u16;
        for (&coefficient, &factor) in coefficients.iter().zip(factors.as_flattened()) {
            count += u16::from(quantize_one(coefficient, factor, truncation) != 0);
        }
        count.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn restored(value: u16, planes: u8, truncation: u8) -> i32 {
        let values =
            Values { low: &[[value as u8 & !SIGN; GROUP]], high: Some(&[[(value >> LOW_PLANES) as u8; GROUP]]) };
        let mut coefficients = [0; GROUP];
        let factors = [ALL_REPETITIONS[usize::from(planes)]];
        dequantize_uniform(values, Scale { truncation, fraction_bits: 0 }, &factors, &mut coefficients);
        coefficients[0]
    }

    #[test]
    fn a_uniform_value_is_restored_as_the_standard_sums_it_and_quantizes_to_itself() {
        for truncation in 0..MOST_PLANES {
            for planes in 1..=MOST_PLANES - truncation {
                let factor = ONE_REPETITION[usize::from(planes)][0];
                for value in [0, 1, (1 << planes) / 3, (1 << planes) - 1] {
                    let terms = (0..16).step_by(usize::from(planes) + 1);
                    let sum: i32 = terms.map(|shift| i32::from(value) << truncation >> shift).sum();
                    assert_eq!(restored(value, planes, truncation), sum);
                    assert_eq!(quantize_one(sum as i16, factor, truncation), value);
                }

                let largest = i16::MAX >> (MOST_PLANES - planes - truncation);
                assert_eq!(quantize_one(largest, factor, truncation), (1 << planes) - 1);
            }
        }
    }
}
