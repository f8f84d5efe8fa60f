//! The CRC-32 of payloads, which is a large part of the time that a tool takes with pictures.
//!
//! `crc32fast` does the sums. Where the processor multiplies only 16 bytes at a time, long payloads are first folded to
//! a short remainder that has the same CRC, with nothing but exclusive-ors. That is about twice as fast.

mod both_ends;
#[cfg(target_arch = "x86_64")]
mod folding;

pub use both_ends::fill_from_both_ends;

use crc32fast::Hasher;

/// The CRC-32 of some bytes, to which more can be added.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checksum {
    crc: u32,
    bytes: u64,
}

impl Checksum {
    pub fn of(bytes: &[u8]) -> Checksum {
        let mut checksum = Checksum::default();
        checksum.add(bytes);
        checksum
    }

    pub fn value(self) -> u32 {
        self.crc
    }

    /// `None` unless it was worked out from so many bytes.
    pub fn value_for(self, bytes: usize) -> Option<u32> {
        (self.bytes == bytes as u64).then_some(self.crc)
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;

        #[cfg(target_arch = "x86_64")]
        let bytes = folding::add_most(&mut self.crc, bytes);
        self.crc = continued(self.crc, bytes);
    }

    /// Adds the bytes that `later` was worked out from.
    pub fn append(&mut self, later: Checksum) {
        let mut hasher = Hasher::new_with_initial_len(self.crc, self.bytes);
        hasher.combine(&Hasher::new_with_initial_len(later.crc, later.bytes));
        *self = Checksum { crc: hasher.finalize(), bytes: self.bytes + later.bytes };
    }
}

fn continued(crc: u32, bytes: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(crc);
    hasher.update(bytes);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_crc_32_of_any_length_however_the_bytes_are_cut() {
        let noise: Vec<u8> = (0..300_000u32).map(|index| (index.wrapping_mul(0x9E37_79B1) >> 13) as u8).collect();
        for length in [0, 1, 28_799, 28_800, 28_801, 38_400, 100_003, 300_000] {
            let bytes = &noise[..length];
            assert_eq!(Checksum::of(bytes).value(), crc32fast::hash(bytes), "{length} bytes");

            let (start, rest) = bytes.split_at(length / 3);
            let mut added = Checksum::of(start);
            let mut appended = added;
            added.add(rest);
            appended.append(Checksum::of(rest));
            assert_eq!([added.value(), appended.value()], [crc32fast::hash(bytes); 2], "{length} bytes in two");
        }
    }
}
