//! Rows of pgroups with AVX2. Each half of a vector holds eight samples, which at 4:2:2 are two pgroups.

use super::{STEP, STEP_BYTES};
use crate::prefetch::prefetch_far;
use std::arch::x86_64::*;

/// Pairs of pgroups are read and written 16 bytes at a time, so the last pair, at byte 30, reaches beyond the step.
const REACH: usize = 46;

pub fn unpack_422_10(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) -> usize {
    // SAFETY: the processor has AVX2.
    if is_x86_feature_detected!("avx2") { unsafe { unpack(pgroups, y, cb, cr) } } else { 0 }
}

pub fn pack_422_10(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) -> usize {
    // SAFETY: the processor has AVX2.
    if is_x86_feature_detected!("avx2") { unsafe { pack(y, cb, cr, pgroups) } } else { 0 }
}

pub fn unpack_samples(bytes: &[u8], depth: u8, samples: &mut [u16]) -> usize {
    // SAFETY: the processor has AVX2.
    if is_x86_feature_detected!("avx2") { unsafe { unpack_in_order(bytes, depth, samples) } } else { 0 }
}

pub fn pack_samples(samples: &[u16], depth: u8, bytes: &mut [u8]) -> usize {
    // SAFETY: the processor has AVX2.
    if is_x86_feature_detected!("avx2") { unsafe { pack_in_order(samples, depth, bytes) } } else { 0 }
}

#[inline(always)]
fn load(bytes: &[u8]) -> __m128i {
    // SAFETY: the slicing checks that 16 bytes are there, and the load needs no alignment.
    unsafe { _mm_loadu_si128(bytes[..16].as_ptr().cast()) }
}

#[inline(always)]
fn store(bytes: &mut [u8], value: __m128i) {
    // SAFETY: the slicing checks that 16 bytes are there, and the store needs no alignment.
    unsafe { _mm_storeu_si128(bytes[..16].as_mut_ptr().cast(), value) }
}

#[target_feature(enable = "avx2")]
fn unpack(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) -> usize {
    // Two pgroups become the words Y0 Y1 Y2 Y3 Cb0 Cb1 Cr0 Cr1; multiplying moves each sample to the top of its word.
    let gather = _mm256_broadcastsi128_si256(_mm_setr_epi8(2, 1, 4, 3, 7, 6, 9, 8, 1, 0, 6, 5, 3, 2, 8, 7));
    let raise = _mm256_broadcastsi128_si256(_mm_setr_epi16(4, 64, 4, 64, 1, 1, 16, 16));

    let mut steps = 0;
    for ((y, cb), cr) in y.chunks_exact_mut(32).zip(cb.chunks_exact_mut(16)).zip(cr.chunks_exact_mut(16)) {
        let Some(source) = pgroups.get(steps * STEP_BYTES..steps * STEP_BYTES + REACH) else { break };
        let samples_at = |at: usize| {
            let bytes = _mm256_setr_m128i(load(&source[at..]), load(&source[at + STEP_BYTES / 2..]));
            _mm256_srli_epi16(_mm256_mullo_epi16(_mm256_shuffle_epi8(bytes, gather), raise), 6)
        };
        let first = samples_at(0);
        let second = samples_at(STEP_BYTES / 4);

        let luma = _mm256_unpacklo_epi64(first, second);
        store(y, _mm256_castsi256_si128(luma));
        store(&mut y[16..], _mm256_extracti128_si256(luma, 1));

        let chroma = _mm256_permute4x64_epi64(_mm256_unpackhi_epi32(first, second), 0b11_01_10_00);
        store(cb, _mm256_castsi256_si128(chroma));
        store(cr, _mm256_extracti128_si256(chroma, 1));
        steps += 1;
    }
    steps * STEP
}

/// Turns the eight words of each half into ten bytes, followed by six spare ones.
#[inline]
#[target_feature(enable = "avx2")]
fn join_10(samples: __m256i) -> __m256i {
    let samples = _mm256_and_si256(samples, _mm256_set1_epi16(0x3FF));
    // The first of each pair times 1024, plus the second.
    let pairs = _mm256_madd_epi16(samples, _mm256_set1_epi32(0x1_0400));
    let pgroups = _mm256_or_si256(_mm256_slli_epi64(pairs, 20), _mm256_srli_epi64(pairs, 32));
    let big_endian = _mm_setr_epi8(4, 3, 2, 1, 0, 12, 11, 10, 9, 8, -1, -1, -1, -1, -1, -1);
    _mm256_shuffle_epi8(pgroups, _mm256_broadcastsi128_si256(big_endian))
}

#[target_feature(enable = "avx2")]
fn pack(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) -> usize {
    let mut steps = 0;
    for ((y, cb), cr) in y.chunks_exact(32).zip(cb.chunks_exact(16)).zip(cr.chunks_exact(16)) {
        let Some(target) = pgroups.get_mut(steps * STEP_BYTES..steps * STEP_BYTES + REACH) else { break };
        for bytes in [y, cb, cr, target] {
            prefetch_far(bytes);
        }

        let luma = _mm256_setr_m128i(load(y), load(&y[16..]));
        let chroma = _mm256_setr_m128i(_mm_unpacklo_epi16(load(cb), load(cr)), _mm_unpackhi_epi16(load(cb), load(cr)));
        let first = join_10(_mm256_unpacklo_epi16(chroma, luma));
        let second = join_10(_mm256_unpackhi_epi16(chroma, luma));

        // In rising order, so that each store covers the spare bytes of the one before.
        store(target, _mm256_castsi256_si128(first));
        store(&mut target[10..], _mm256_castsi256_si128(second));
        store(&mut target[20..], _mm256_extracti128_si256(first, 1));
        store(&mut target[30..], _mm256_extracti128_si256(second, 1));
        steps += 1;
    }
    steps * STEP
}

/// Turns the eight words of each half into twelve bytes, followed by four spare ones.
#[inline]
#[target_feature(enable = "avx2")]
fn join_12(samples: __m256i) -> __m256i {
    let samples = _mm256_and_si256(samples, _mm256_set1_epi16(0xFFF));
    // The first of each pair times 4096, plus the second.
    let pairs = _mm256_madd_epi16(samples, _mm256_set1_epi32(0x1_1000));
    let big_endian = _mm_setr_epi8(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, -1, -1, -1, -1);
    _mm256_shuffle_epi8(pairs, _mm256_broadcastsi128_si256(big_endian))
}

#[target_feature(enable = "avx2")]
fn pack_in_order(samples: &[u16], depth: u8, bytes: &mut [u8]) -> usize {
    // Eight samples take as many bytes as one has bits.
    let half = usize::from(depth);
    let mut at = 0;
    for samples in samples.as_chunks::<16>().0 {
        let Some(target) = bytes.get_mut(at..at + half + 16) else { break };
        // SAFETY: the array is a vector long, and the load needs no alignment.
        let words = unsafe { _mm256_loadu_si256(samples.as_ptr().cast()) };
        let joined = match depth {
            10 => join_10(words),
            12 => join_12(words),
            _ => break,
        };
        store(target, _mm256_castsi256_si128(joined));
        store(&mut target[half..], _mm256_extracti128_si256(joined, 1));
        at += 2 * half;
    }
    at * 8 / half
}

#[target_feature(enable = "avx2")]
fn unpack_in_order(bytes: &[u8], depth: u8, samples: &mut [u16]) -> usize {
    // Each word gets the two bytes that hold its sample; multiplying moves the sample to the top.
    let [gather, raise] = match depth {
        10 => {
            [_mm_setr_epi8(1, 0, 2, 1, 3, 2, 4, 3, 6, 5, 7, 6, 8, 7, 9, 8), _mm_setr_epi16(1, 4, 16, 64, 1, 4, 16, 64)]
        }
        12 => [
            _mm_setr_epi8(1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10),
            _mm_setr_epi16(1, 16, 1, 16, 1, 16, 1, 16),
        ],
        _ => return 0,
    };
    let gather = _mm256_broadcastsi128_si256(gather);
    let raise = _mm256_broadcastsi128_si256(raise);
    let spare_bits = _mm_cvtsi32_si128(16 - i32::from(depth));

    let half = usize::from(depth);
    let mut at = 0;
    for samples in samples.as_chunks_mut::<16>().0 {
        let Some(source) = bytes.get(at..at + half + 16) else { break };
        let words = _mm256_shuffle_epi8(_mm256_setr_m128i(load(source), load(&source[half..])), gather);
        let lowered = _mm256_srl_epi16(_mm256_mullo_epi16(words, raise), spare_bits);
        // SAFETY: the array is a vector long, and the store needs no alignment.
        unsafe { _mm256_storeu_si256(samples.as_mut_ptr().cast(), lowered) };
        at += 2 * half;
    }
    at * 8 / half
}
