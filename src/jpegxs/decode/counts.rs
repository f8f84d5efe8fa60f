//! Reads the bit plane counts of a packet (ISO/IEC 21122-1 C.6 and C.7).
//!
//! Outside raw mode a count is a unary code: that many ones, then a zero. All the codes of a packet are read at once,
//! a byte at a time, by listing where the zeros are.

use super::Damaged;
use super::data::Bits;
use crate::jpegxs::bitplanes::padded;
use crate::jpegxs::cpu::vectorized;
use crate::jpegxs::header::{GROUP, RAW_COUNT_BITS, RUN, RunMode};
use crate::jpegxs::layout::Mode;
use std::ops::Range;

/// A count of 15 that was predicted as 0 or 15 is the longest code, and takes less than this.
const MOST_CODE_BYTES: usize = 4;
/// Stands in for the code of a group that has no planes, whatever was predicted.
const EMPTY: u8 = 0xFF;

/// The latest line of one band in one column.
pub struct BandCounts {
    pub first_coefficient: usize,
    pub groups: usize,
    pub truncation: u8,
    /// For each group, its count less the truncation: the planes that it sends. The padding is 0.
    pub planes: Vec<u8>,
}

impl BandCounts {
    pub fn new(coefficients: Range<usize>) -> BandCounts {
        let groups = coefficients.len().div_ceil(GROUP);
        BandCounts { first_coefficient: coefficients.start, groups, truncation: 0, planes: vec![0; padded(groups)] }
    }
}

#[derive(Default)]
pub struct CountReader {
    /// The codes or raw counts of the packet. The buffer is longer.
    codes: Vec<u8>,
    unread: Range<usize>,
    /// Where the zero that ends each code is, in bits and modulo 256.
    ends: Vec<u8>,
    /// The codes of one line, with those of insignificant runs filled in.
    line: Vec<u8>,
}

impl CountReader {
    /// Takes in the counts of a packet that has so many `groups`, each of `bits`.
    pub fn start_raw(&mut self, bytes: &[u8], groups: usize, bits: usize) {
        self.make_room(groups, groups);
        self.unread = 0..groups.min(bytes.len() * 8 / bits);
        if bits == RAW_COUNT_BITS {
            return split_nibbles(bytes, &mut self.codes);
        }

        let mut counts = Bits::new(bytes);
        for count in &mut self.codes[self.unread.clone()] {
            *count = (counts.peek() >> (64 - bits)) as u8;
            counts.skip(bits);
        }
    }

    /// Takes in the codes of a packet that has so many `groups`.
    pub fn start_coded(&mut self, bytes: &[u8], groups: usize) {
        // The rest can only be filler.
        let bytes = &bytes[..bytes.len().min(groups * MOST_CODE_BYTES)];
        self.make_room(bytes.len() * 8, groups);
        self.unread = 0..read_unary_codes(bytes, &mut self.ends, &mut self.codes);
    }

    /// A line is read before it is known whether its codes were there, so there is a line's room after the last.
    fn make_room(&mut self, codes: usize, groups: usize) {
        let room = codes + padded(groups) + 2 * RUN;
        for buffer in [&mut self.codes, &mut self.ends, &mut self.line] {
            buffer.resize(buffer.len().max(room), 0);
        }
    }

    pub fn read_raw(&mut self, truncation: u8, band: &mut BandCounts) -> Result<(), Damaged> {
        let codes = self.advance(band.groups)?;
        for (planes, &count) in band.planes.iter_mut().zip(&self.codes[codes]) {
            *planes = count.saturating_sub(truncation);
        }
        band.truncation = truncation;
        Ok(())
    }

    pub fn read_coded(
        &mut self,
        mode: Mode,
        run_mode: RunMode,
        truncation: u8,
        flags: &mut Bits,
        band: &mut BandCounts,
    ) -> Result<(), Damaged> {
        let line = if mode.is_predicted { &mut self.line[..band.planes.len()] } else { &mut band.planes[..] };
        let unread = &self.codes[self.unread.start..];
        let mut used = band.groups;
        if mode.has_flags {
            let insignificant = if mode.is_predicted && run_mode == RunMode::AllZero { EMPTY } else { 0 };
            used = spread_runs(unread, flags, insignificant, band.groups, line);
        } else {
            line[..used].copy_from_slice(&unread[..used]);
        }
        self.advance(used)?;

        if mode.is_predicted {
            add_predictions(&self.line, band.truncation, truncation, &mut band.planes);
        }
        band.planes[band.groups..].fill(0);
        band.truncation = truncation;
        Ok(())
    }

    fn advance(&mut self, codes: usize) -> Result<Range<usize>, Damaged> {
        if codes > self.unread.len() {
            return Err(Damaged);
        }
        self.unread.start += codes;
        Ok(self.unread.start - codes..self.unread.start)
    }
}

vectorized! {
    fn split_nibbles(bytes: &[u8], nibbles: &mut [u8]) {
        for (pair, &byte) in nibbles.as_chunks_mut::<2>().0.iter_mut().zip(bytes) {
            pair[0] = byte >> 4;
            pair[1] = byte & 0x0F;
        }
    }
}

/// For each byte, the place of each of its zero bits, counted from the top.
static ZERO_PLACES: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut zeros = 0;
        let mut bit = 0;
        while bit < 8 {
            if byte & (0x80 >> bit) == 0 {
                table[byte][zeros] = bit;
                zeros += 1;
            }
            bit += 1;
        }
        byte += 1;
    }
    table
};

vectorized! {
    /// Returns how many codes there were. The zeros that pad the last byte count too.
    fn read_unary_codes(bytes: &[u8], ends: &mut [u8], codes: &mut [u8]) -> usize {
        let mut found = 0;
        let mut place = 0u8;
        ends[0] = u8::MAX;
        for &byte in bytes {
            let places = u64::from_ne_bytes(ZERO_PLACES[usize::from(byte)]) | u64::from_ne_bytes([place; 8]);
            ends[found + 1..found + 9].copy_from_slice(&places.to_ne_bytes());
            found += byte.count_zeros() as usize;
            place = place.wrapping_add(8);
        }

        for ((code, &start), &end) in codes[..found].iter_mut().zip(&*ends).zip(&ends[1..]) {
            *code = end.wrapping_sub(start).wrapping_sub(1);
        }
        found
    }
}

vectorized! {
    /// Gives each significant run the next of `codes`, and returns how many that took. A flag of 1 is insignificant.
    fn spread_runs(codes: &[u8], flags: &mut Bits, insignificant: u8, groups: usize, line: &mut [u8]) -> usize {
        let filler = u64::from_ne_bytes([insignificant; RUN]);
        let mut used = 0;
        let mut is_significant = false;

        for runs in line.as_chunks_mut::<RUN>().0[..groups.div_ceil(RUN)].chunks_mut(Bits::MOST_AT_ONCE) {
            let mut window = flags.peek();
            flags.skip(runs.len());
            for run in runs {
                is_significant = window >> 63 == 0;
                window <<= 1;
                let next = u64::from_ne_bytes(*codes[used..].first_chunk().expect("the buffer is padded"));
                *run = std::hint::select_unpredictable(is_significant, next, filler).to_ne_bytes();
                used += RUN * usize::from(is_significant);
            }
        }

        // The last run may be short.
        if is_significant { used - (groups.next_multiple_of(RUN) - groups) } else { used }
    }
}

vectorized! {
    /// Replaces the `planes` of the line above with this line's. Codes 0, 1, 2, 3... stand for differences of
    /// 0, -1, +1, -2..., and once no smaller count is left, for the number of planes itself (table C.15).
    fn add_predictions(codes: &[u8], truncation_above: u8, truncation: u8, planes: &mut [u8]) {
        for (planes, &code) in planes.iter_mut().zip(codes) {
            let predicted = planes.wrapping_add(truncation_above).saturating_sub(truncation);
            let difference = (code >> 1) ^ (code & 1).wrapping_neg();
            let sent = if code > predicted.wrapping_mul(2) { code } else { predicted.wrapping_add(difference) };
            *planes = if code == EMPTY { 0 } else { sent };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unary_codes_are_read_across_bytes() {
        let mut codes = [0; 32];
        let found = read_unary_codes(&[0b0101_1011, 0b1111_1111, 0b1001_1100], &mut [0; 32], &mut codes);
        assert_eq!(codes[..found], [0, 1, 2, 11, 0, 3, 0]);
    }

    #[test]
    fn predicted_codes_alternate_until_no_smaller_count_is_left() {
        let mut planes = [1; 8];
        add_predictions(&[0, 1, 2, 3, 4, 5, 6, EMPTY], 4, 3, &mut planes);
        assert_eq!(planes, [2, 1, 3, 0, 4, 5, 6, 0]);
    }
}
