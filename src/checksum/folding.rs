//! Folds a long payload to a short one with the same CRC-32.
//!
//! x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and stays one when x stands for a whole
//! block. So a block can be cleared, with no change to the CRC, by adding it to the blocks 145, 183, 211 and 300 places
//! on. Doing that to each in turn leaves only the last 300.

use std::arch::x86_64::{__m256i, _mm256_xor_si256};
use std::mem::transmute;
use std::ops::Range;

const BLOCK_BYTES: usize = 32;
/// The blocks of one round.
const SPAN: usize = 300;
/// A block takes in the one at its own place in the round before, and those so many places after that one.
const TAPS: [usize; 3] = [89, 117, 155];
/// The last round is summed the slow way, so fewer would gain nothing.
const FEWEST_ROUNDS: usize = 3;

type Block = [u8; BLOCK_BYTES];
type Round = [Block; SPAN];
/// The last [`SPAN`] blocks as they were cleared, each at its place in its round.
type Cleared = [__m256i; SPAN];

/// Adds to `crc` as much as is worth folding, and gives the rest.
pub fn add_most<'a>(crc: &mut u32, bytes: &'a [u8]) -> &'a [u8] {
    let rounds = bytes.as_chunks::<BLOCK_BYTES>().0.as_chunks::<SPAN>().0;
    let is_faster = is_x86_feature_detected!("avx2") && !is_x86_feature_detected!("vpclmulqdq");
    if rounds.len() < FEWEST_ROUNDS || !is_faster {
        return bytes;
    }

    // SAFETY: the processor has AVX2.
    *crc = unsafe { fold(*crc, rounds) };
    &bytes[size_of_val(rounds)..]
}

#[target_feature(enable = "avx2")]
fn fold(crc: u32, rounds: &[Round]) -> u32 {
    let [first, middle @ .., last] = rounds else { return super::continued(crc, rounds.as_flattened().as_flattened()) };

    // The CRC so far counts as a part of the first four bytes.
    let mut first = *first;
    for (byte, of_crc) in first[0].iter_mut().zip((!crc).to_le_bytes()) {
        *byte ^= of_crc;
    }

    let mut cleared = [vector([0; BLOCK_BYTES]); SPAN];
    for round in std::iter::once(&first).chain(middle) {
        // Within each of these stretches, no tap wraps round.
        clear(&mut cleared, round, 0..SPAN - TAPS[2]);
        clear(&mut cleared, round, SPAN - TAPS[2]..SPAN - TAPS[1]);
        clear(&mut cleared, round, SPAN - TAPS[1]..SPAN - TAPS[0]);
        clear(&mut cleared, round, SPAN - TAPS[0]..SPAN);
    }

    // Only zeros come before the remainder now, and this is the CRC that zeros don't change.
    super::continued(u32::MAX, remainder(&cleared, last).as_flattened())
}

#[inline]
#[target_feature(enable = "avx2")]
fn clear(cleared: &mut Cleared, round: &Round, places: Range<usize>) {
    let taps = TAPS.map(|tap| (places.start + tap) % SPAN);
    for step in 0..places.len() {
        let place = places.start + step;
        let mut sum = _mm256_xor_si256(vector(round[place]), cleared[place]);
        for tap in taps {
            sum = _mm256_xor_si256(sum, cleared[tap + step]);
        }
        cleared[place] = sum;
    }
}

/// The last round's blocks are not cleared, so they take in only those of the round before.
#[inline]
#[target_feature(enable = "avx2")]
fn remainder(cleared: &Cleared, last: &Round) -> Round {
    let mut remainder = *last;
    for tap in std::iter::once(0).chain(TAPS) {
        for (block, &earlier) in remainder.iter_mut().zip(&cleared[tap..]) {
            *block = bytes_of(_mm256_xor_si256(vector(*block), earlier));
        }
    }
    remainder
}

#[inline(always)]
fn vector(block: Block) -> __m256i {
    // SAFETY: the two have one size, and all bit patterns are valid in both.
    unsafe { transmute(block) }
}

#[inline(always)]
fn bytes_of(vector: __m256i) -> Block {
    // SAFETY: as for `vector`.
    unsafe { transmute(vector) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_keeps_the_crc_also_where_it_is_not_the_faster_way() {
        let rounds: [Round; 4] = std::array::from_fn(|round| {
            std::array::from_fn(|place| std::array::from_fn(|byte| (round * 101 + place * place + byte * 7) as u8))
        });
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            let folded = unsafe { fold(0x1234_5678, &rounds) };
            assert_eq!(folded, super::super::continued(0x1234_5678, rounds.as_flattened().as_flattened()));
        }
    }
}
