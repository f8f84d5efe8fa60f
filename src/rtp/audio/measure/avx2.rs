//! [`Packing::read`] eight samples at a time, with the same results.
//!
//! The payload is cut into rows, each of whole frames and of whole groups of eight. Down a column of groups, a lane
//! then stays with one channel:
//!
//! ```text
//! six channels   | 1 2 3 4 5 6 1 2 | 3 4 5 6 1 2 3 4 | 5 6 1 2 3 4 5 6 |
//!                | 1 2 3 4 5 6 1 2 | 3 4 5 6 1 2 3 4 | 5 6 1 2 3 4 5 6 |
//! ```

use super::samples::{Packing, Reading};
use std::arch::x86_64::*;
use std::mem::transmute;

const LANES: usize = 8;
/// In a shuffle, this gives a zero byte.
const Z: i8 = -1;

#[target_feature(enable = "avx2")]
pub fn read(packing: Packing, payload: &[u8], readings: &mut [Reading]) -> u32 {
    let channels = readings.len();
    let columns = channels >> channels.trailing_zeros().min(LANES.ilog2());
    let group_bytes = LANES * packing.width();
    let row_bytes = columns * group_bytes;
    let (rows, rest) = payload.split_at(payload.len() - payload.len() % row_bytes);

    let mut peak = if rest.is_empty() { 0 } else { packing.read_plainly(rest, readings) };
    let mut channel = 0;
    for column in 0..columns {
        let mut sums = Sums::new();
        for row in rows.chunks_exact(row_bytes) {
            sums.add(samples(packing, &row[column * group_bytes..][..group_bytes]));
        }

        let (peaks, squares) = sums.by_lane();
        peak = peaks.into_iter().fold(peak, u32::max);
        if let [left, right] = readings {
            // Each lane would wait for the last of its channel to be stored.
            left.add(every_other(peaks, 0).fold(0, u32::max), every_other(squares, 0).sum());
            right.add(every_other(peaks, 1).fold(0, u32::max), every_other(squares, 1).sum());
            continue;
        }
        for lane in 0..LANES {
            readings[channel].add(peaks[lane], squares[lane]);
            channel = if channel + 1 == channels { 0 } else { channel + 1 };
        }
    }
    peak
}

#[inline(always)]
fn every_other<T: Copy>(lanes: [T; LANES], first: usize) -> impl Iterator<Item = T> {
    (0..LANES / 2).map(move |pair| lanes[2 * pair + first])
}

/// The eight samples of a group. Its first 16 bytes hold the first four, and its last 16 the others.
#[inline]
#[target_feature(enable = "avx2")]
fn samples(packing: Packing, group: &[u8]) -> __m256i {
    #[rustfmt::skip]
    let to_top_of_lanes = match packing {
        Packing::L16 => _mm256_setr_epi8(
            Z, Z, 1, 0, Z, Z, 3, 2, Z, Z, 5, 4, Z, Z, 7, 6,
            Z, Z, 9, 8, Z, Z, 11, 10, Z, Z, 13, 12, Z, Z, 15, 14,
        ),
        Packing::L24 => _mm256_setr_epi8(
            Z, 2, 1, 0, Z, 5, 4, 3, Z, 8, 7, 6, Z, 11, 10, 9,
            Z, 6, 5, 4, Z, 9, 8, 7, Z, 12, 11, 10, Z, 15, 14, 13,
        ),
        Packing::Am824 => _mm256_setr_epi8(
            Z, 3, 2, 1, Z, 7, 6, 5, Z, 11, 10, 9, Z, 15, 14, 13,
            Z, 3, 2, 1, Z, 7, 6, 5, Z, 11, 10, 9, Z, 15, 14, 13,
        ),
    };

    let first = &group[..16];
    let last = &group[group.len() - 16..];
    // SAFETY: each half is 16 bytes long, and the load needs no alignment.
    let halves = unsafe { _mm256_loadu2_m128i(last.as_ptr().cast(), first.as_ptr().cast()) };
    _mm256_srai_epi32::<8>(_mm256_shuffle_epi8(halves, to_top_of_lanes))
}

/// Of each lane. A square needs 64 bits, so even and odd lanes have a vector each.
struct Sums {
    peaks: __m256i,
    even_squares: __m256i,
    odd_squares: __m256i,
}

impl Sums {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new() -> Sums {
        let zero = _mm256_setzero_si256();
        Sums { peaks: zero, even_squares: zero, odd_squares: zero }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn add(&mut self, samples: __m256i) {
        let even = _mm256_abs_epi32(samples);
        let odd = _mm256_srli_epi64::<32>(even);
        self.peaks = _mm256_max_epu32(self.peaks, even);
        self.even_squares = _mm256_add_epi64(self.even_squares, _mm256_mul_epu32(even, even));
        self.odd_squares = _mm256_add_epi64(self.odd_squares, _mm256_mul_epu32(odd, odd));
    }

    /// The peaks, and the sums of squares.
    #[inline]
    fn by_lane(self) -> ([u32; LANES], [u64; LANES]) {
        // SAFETY: vectors and arrays of one size, in which all bit patterns are valid.
        let (peaks, by_parity) = unsafe {
            let vectors = [self.even_squares, self.odd_squares];
            (transmute::<__m256i, [u32; LANES]>(self.peaks), transmute::<[__m256i; 2], [[u64; 4]; 2]>(vectors))
        };
        (peaks, std::array::from_fn(|lane| by_parity[lane % 2][lane / 2]))
    }
}
