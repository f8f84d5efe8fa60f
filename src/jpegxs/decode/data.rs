//! Reads the bit planes and signs of a line (ISO/IEC 21122-1 C.4 and C.5). [`bitplanes`] shows how they lie.

use super::Damaged;
use crate::jpegxs::bitplanes::{self, LOW_PLANES_MASK, SIGNS_SHIFT, Word};
use crate::jpegxs::cpu::vectorized;
use crate::jpegxs::header::RUN;

/// One part of a packet. Reading past its end is harmless, so that need only be checked once, afterwards.
#[derive(Clone, Copy)]
pub struct Bits<'a> {
    /// From the start of the part to the end of the precinct.
    bytes: &'a [u8],
    position: usize,
    end: usize,
}

impl<'a> Bits<'a> {
    /// So many bits of [`Bits::peek`] are always good; at a whole nibble, 60.
    pub const MOST_AT_ONCE: usize = 56;

    pub fn new(bytes: &'a [u8]) -> Bits<'a> {
        Bits { bytes, position: 0, end: bytes.len() * 8 }
    }

    /// Takes the next `length` of `bytes`.
    pub fn take(bytes: &mut &'a [u8], length: usize) -> Result<Bits<'a>, Damaged> {
        let bits = Bits { end: length * 8, ..Bits::new(bytes) };
        *bytes = bytes.get(length..).ok_or(Damaged)?;
        Ok(bits)
    }

    /// The next bits, at the top of the word.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        let at = self.position / 8;
        let word = match self.bytes.get(at..at + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => last_word(self.bytes, at),
        };
        word << (self.position % 8)
    }

    #[inline(always)]
    pub fn skip(&mut self, bits: usize) {
        self.position += bits;
    }

    pub fn has_overrun(&self) -> bool {
        self.position > self.end
    }
}

#[cold]
fn last_word(bytes: &[u8], at: usize) -> u64 {
    let rest = bytes.get(at..).unwrap_or_default();
    let mut word = [0; 8];
    word[..rest.len()].copy_from_slice(rest);
    u64::from_be_bytes(word)
}

/// Reads a line whose groups have so many `planes`. It needs `high` if it is deep, and `signs` if they are separate.
pub fn read_values(
    planes: &[u8],
    data: &mut Bits,
    signs: Option<&mut Bits>,
    low: &mut [Word],
    mut high: Option<&mut [Word]>,
) {
    match (high.as_deref_mut(), signs.is_none()) {
        (Some(high), has_signs) => read_deep_planes(planes, has_signs, data, low, high),
        (None, true) => read_signs_and_planes(planes, data, low),
        (None, false) => read_planes(planes, data, low),
    }
    if let Some(signs) = signs {
        read_separate_signs(signs, low, high.as_deref());
    }

    bitplanes::planes_to_values(low);
    if let Some(high) = high {
        bitplanes::planes_to_values(high);
    }
}

/// Gives each group the 32 bits from its start on. This loop can't be vectorized, so it does no more than that.
#[inline(always)]
fn fetch(planes: &[u8], bits_of: &[u8; 256], data: &mut Bits, low: &mut [Word]) {
    let mut bits = *data;
    for (word, &planes) in low.iter_mut().zip(planes) {
        *word = ((bits.peek() >> 32) as u32).to_le_bytes();
        bits.skip(bits_of[usize::from(planes)].into());
    }
    *data = bits;
}

/// The bits that a group takes, by its number of planes.
const fn group_bits(sign_bits: u8) -> [u8; 256] {
    let mut table = [0; 256];
    let mut planes = 1;
    while planes <= bitplanes::LOW_PLANES {
        table[planes as usize] = 4 * planes + sign_bits;
        planes += 1;
    }
    table
}

/// Moves the first `planes` of the seven that lie below the signs down to the bottom.
#[inline(always)]
fn lowered(seven_planes: u32, planes: u8) -> u32 {
    seven_planes >> (SIGNS_SHIFT.wrapping_sub(4 * u32::from(planes)) & 31)
}

vectorized! {
    fn read_signs_and_planes(planes: &[u8], data: &mut Bits, low: &mut [Word]) {
        fetch(planes, &const { group_bits(4) }, data, low);
        for (word, &planes) in low.iter_mut().zip(planes) {
            let bits = u32::from_le_bytes(*word);
            *word = (bits & !LOW_PLANES_MASK | lowered(bits & LOW_PLANES_MASK, planes)).to_le_bytes();
        }
    }
}

vectorized! {
    fn read_planes(planes: &[u8], data: &mut Bits, low: &mut [Word]) {
        fetch(planes, &const { group_bits(0) }, data, low);
        for (word, &planes) in low.iter_mut().zip(planes) {
            *word = lowered(u32::from_le_bytes(*word) >> 4, planes).to_le_bytes();
        }
    }
}

vectorized! {
    fn read_deep_planes(planes: &[u8], has_signs: bool, data: &mut Bits, low: &mut [Word], high: &mut [Word]) {
        let mut bits = *data;
        for ((low, high), &planes) in low.iter_mut().zip(high).zip(planes) {
            let mut signs = 0;
            if has_signs {
                signs = (bits.peek() >> 32) as u32 & !LOW_PLANES_MASK;
                bits.skip(if planes == 0 { 0 } else { 4 });
            }

            let length = 4 * usize::from(planes);
            let all_planes = bits.peek() >> 4 >> (60 - length);
            bits.skip(length);
            *low = (signs | all_planes as u32 & LOW_PLANES_MASK).to_le_bytes();
            *high = ((all_planes >> SIGNS_SHIFT) as u32).to_le_bytes();
        }
        *data = bits;
    }
}

/// The signs of a group, by which of its coefficients are not zero and then by the next four bits of the packet.
static DEALT_SIGNS: [[u8; 16]; 16] = {
    let mut table = [[0; 16]; 16];
    let mut index = 0;
    while index < 256 {
        let nonzero = index / 16;
        let mut next_sign = 0b1000;
        let mut coefficient = 0b1000;
        while coefficient > 0 {
            if nonzero & coefficient != 0 {
                if index & next_sign != 0 {
                    table[nonzero][index % 16] |= coefficient as u8;
                }
                next_sign >>= 1;
            }
            coefficient >>= 1;
        }
        index += 1;
    }
    table
};

vectorized! {
    fn read_separate_signs(signs: &mut Bits, low: &mut [Word], high: Option<&[Word]>) {
        // Until a group has its signs, their place notes which coefficients need one.
        bitplanes::with_nonzero(low, high, |word, nonzero| word | nonzero << SIGNS_SHIFT);

        for run in low.as_chunks_mut::<RUN>().0 {
            let window = signs.peek();
            let mut used = 0;
            for word in run {
                let nonzero = word[3] >> 4;
                let dealt = DEALT_SIGNS[usize::from(nonzero)][(window << used >> 60) as usize];
                word[3] = word[3] & 0x0F | dealt << 4;
                used += nonzero.count_ones() as usize;
            }
            signs.skip(used);
        }
    }
}
