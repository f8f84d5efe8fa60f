//! A line of groups as bit planes, the way that a packet holds them (ISO/IEC 21122-1 C.4).
//!
//! A bit plane is a nibble with one bit of each of the four coefficients, the first on top. A group sends its planes
//! from the highest down, and a group of no planes sends nothing:
//!
//! ```text
//! +---------------------------------+-------------+-----+---------+
//! | signs, unless they are separate | plane n - 1 | ... | plane 0 |
//! +---------------------------------+-------------+-----+---------+
//! ```
//!
//! Only fetching each group's bits has to go one group at a time. Turning planes into values is a transposition of the
//! 8 x 4 bits of a word, which is done for a whole line in vector registers.

use super::cpu::vectorized;
use super::header::GROUP;

/// Eight bit planes of a group as a little-endian number, or after transposition a byte for each coefficient.
pub type Word = [u8; GROUP];

/// The planes that share a word with the signs.
pub const LOW_PLANES: u8 = 7;
pub const SIGNS_SHIFT: u32 = 28;
pub const LOW_PLANES_MASK: u32 = (1 << SIGNS_SHIFT) - 1;
/// The sign in a coefficient's byte.
pub const SIGN: u8 = 0x80;

/// Buffers have room for a whole number of this many groups, so that vector loops need no scalar tail.
pub const PADDING: usize = 32;

pub fn padded(groups: usize) -> usize {
    groups.next_multiple_of(PADDING)
}

/// The quantized coefficients of one line.
pub struct Words {
    /// The signs, above the lowest seven planes.
    pub low: Vec<Word>,
    /// The planes above those. Only a line that [`is_deep`] uses them.
    pub high: Vec<Word>,
}

impl Words {
    pub fn new(groups: usize) -> Words {
        Words { low: vec![[0; GROUP]; padded(groups)], high: vec![[0; GROUP]; padded(groups)] }
    }
}

/// Replaces each word of `low` by `change` of it and of a nibble that says which of its coefficients are not zero.
#[inline(always)]
pub fn with_nonzero(low: &mut [Word], high: Option<&[Word]>, change: impl Fn(u32, u32) -> u32) {
    let changed = |low: Word, high: Word| {
        let low = u32::from_le_bytes(low);
        let mut planes = low & LOW_PLANES_MASK | u32::from_le_bytes(high);
        planes |= planes >> 16;
        planes |= planes >> 8;
        change(low, (planes | planes >> 4) & 0xF).to_le_bytes()
    };

    if let Some(high) = high {
        for (low, &high) in low.iter_mut().zip(high) {
            *low = changed(*low, high);
        }
    } else {
        for low in low {
            *low = changed(*low, [0; GROUP]);
        }
    }
}

/// Whether a line whose largest group has this many planes needs [`Words::high`]. Few lines do.
pub fn is_deep(most_planes: u8) -> bool {
    most_planes > LOW_PLANES
}

vectorized! {
    pub fn most_planes(planes: &[u8]) -> u8 {
        planes.iter().fold(0, |most, &planes| most.max(planes))
    }
}

/// Exchanges the bits that `mask` selects with those `distance` above them.
#[inline(always)]
fn exchange(word: u32, mask: u32, distance: u32) -> u32 {
    let differing = (word ^ word >> distance) & mask;
    word ^ differing ^ differing << distance
}

#[inline(always)]
fn exchange_outer_bytes(word: u32) -> u32 {
    word & 0x00FF_FF00 | word >> 24 | word << 24
}

vectorized! {
    pub fn planes_to_values(words: &mut [Word]) {
        for word in words {
            let mut bits = u32::from_le_bytes(*word);
            bits = exchange(bits, 0x0A0A_0A0A, 3);
            bits = exchange(bits, 0x00CC_00CC, 6);
            bits = exchange(bits, 0x0000_F0F0, 12);
            *word = exchange_outer_bytes(bits).to_le_bytes();
        }
    }
}

vectorized! {
    pub fn values_to_planes(words: &mut [Word]) {
        for word in words {
            let mut bits = exchange_outer_bytes(u32::from_le_bytes(*word));
            bits = exchange(bits, 0x0000_F0F0, 12);
            bits = exchange(bits, 0x00CC_00CC, 6);
            bits = exchange(bits, 0x0A0A_0A0A, 3);
            *word = bits.to_le_bytes();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bit_of_a_plane_goes_to_its_coefficient_and_back() {
        for plane in 0..8 {
            for coefficient in 0..GROUP {
                let planes = (0b1000u32 >> coefficient << (4 * plane)).to_le_bytes();
                let mut values = [0; GROUP];
                values[coefficient] = 1 << plane;

                let mut words = [planes];
                planes_to_values(&mut words);
                assert_eq!(words, [values]);
                values_to_planes(&mut words);
                assert_eq!(words, [planes]);
            }
        }
    }
}
