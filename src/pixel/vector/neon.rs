//! Rows of 4:2:2 at 10 bits with NEON, eight pgroups a step: one in each lane of four vectors.

use super::{STEP, STEP_BYTES};
use std::arch::aarch64::*;

pub fn unpack_422_10(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) -> usize {
    // SAFETY: the processor has NEON.
    if std::arch::is_aarch64_feature_detected!("neon") { unsafe { unpack(pgroups, y, cb, cr) } } else { 0 }
}

pub fn pack_422_10(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) -> usize {
    // SAFETY: the processor has NEON.
    if std::arch::is_aarch64_feature_detected!("neon") { unsafe { pack(y, cb, cr, pgroups) } } else { 0 }
}

#[inline(always)]
fn load(bytes: &[u8]) -> uint8x16_t {
    // SAFETY: the slicing checks that 16 bytes are there, and the load needs no alignment.
    unsafe { vld1q_u8(bytes[..16].as_ptr()) }
}

#[inline(always)]
fn store(bytes: &mut [u8], value: uint8x16_t) {
    // SAFETY: the slicing checks that 16 bytes are there, and the store needs no alignment.
    unsafe { vst1q_u8(bytes[..16].as_mut_ptr(), value) }
}

/// Eight pgroups lie in three vectors, which start at these of their 40 bytes.
const STARTS: [usize; 3] = [0, 16, 24];

#[target_feature(enable = "neon")]
fn unpack(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) -> usize {
    // For each sample of a pgroup, the two bytes that hold it, as a word in each of eight lanes.
    let [to_cb, to_y0, to_cr, to_y1] = [0, 1, 2, 3].map(|sample| {
        let bytes: [usize; 16] = std::array::from_fn(|at| at / 2 * 5 + sample + 1 - at % 2);
        // The third vector repeats eight bytes of the second.
        load(&bytes.map(|byte| if byte < 32 { byte as u8 } else { byte as u8 + 8 }))
    });
    let ten_bits = vdupq_n_u16(0x3FF);

    let mut steps = 0;
    let planes = y.chunks_exact_mut(32).zip(cb.chunks_exact_mut(16).zip(cr.chunks_exact_mut(16)));
    for (source, (y, (cb, cr))) in pgroups.chunks_exact(STEP_BYTES).zip(planes) {
        let table = uint8x16x3_t(load(&source[STARTS[0]..]), load(&source[STARTS[1]..]), load(&source[STARTS[2]..]));
        let words = |places| vreinterpretq_u16_u8(vqtbl3q_u8(table, places));

        let y0 = vandq_u16(vshrq_n_u16(words(to_y0), 4), ten_bits);
        let y1 = vandq_u16(words(to_y1), ten_bits);
        store(y, vreinterpretq_u8_u16(vzip1q_u16(y0, y1)));
        store(&mut y[16..], vreinterpretq_u8_u16(vzip2q_u16(y0, y1)));

        store(cb, vreinterpretq_u8_u16(vshrq_n_u16(words(to_cb), 6)));
        store(cr, vreinterpretq_u8_u16(vandq_u16(vshrq_n_u16(words(to_cr), 2), ten_bits)));
        steps += 1;
    }
    steps * STEP
}

/// A pgroup is a word of the first vector of a table, a word of the second, and the low byte of a word of the third.
const PGROUP_BYTES_IN_TABLE: [usize; 5] = [1, 0, 17, 16, 32];

#[target_feature(enable = "neon")]
fn pack(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) -> usize {
    let orders = STARTS.map(|start| {
        let bytes: [usize; 16] = std::array::from_fn(|at| start + at);
        load(&bytes.map(|byte| (byte / 5 * 2 + PGROUP_BYTES_IN_TABLE[byte % 5]) as u8))
    });
    let ten_bits = vdupq_n_u16(0x3FF);

    let mut steps = 0;
    let planes = y.chunks_exact(32).zip(cb.chunks_exact(16).zip(cr.chunks_exact(16)));
    for (target, (y, (cb, cr))) in pgroups.chunks_exact_mut(STEP_BYTES).zip(planes) {
        let [left, right, cb, cr] =
            [y, &y[16..], cb, cr].map(|bytes| vandq_u16(vreinterpretq_u16_u8(load(bytes)), ten_bits));
        let y0 = vuzp1q_u16(left, right);
        let y1 = vuzp2q_u16(left, right);

        let first = vorrq_u16(vshlq_n_u16(cb, 6), vshrq_n_u16(y0, 4));
        let second = vorrq_u16(vorrq_u16(vshlq_n_u16(y0, 12), vshlq_n_u16(cr, 2)), vshrq_n_u16(y1, 8));
        let table = uint8x16x3_t(vreinterpretq_u8_u16(first), vreinterpretq_u8_u16(second), vreinterpretq_u8_u16(y1));
        for (start, order) in STARTS.into_iter().zip(orders) {
            store(&mut target[start..], vqtbl3q_u8(table, order));
        }
        steps += 1;
    }
    steps * STEP
}
