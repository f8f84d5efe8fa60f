//! All that needs every byte of a PES packet of video.
//!
//! A demultiplexer on a thread of its own does this while the bytes are in its cache. Its reader then need not touch
//! them, which takes several times as long from another core.

use crate::checksum::Checksum;
use crate::codec::annexb;

/// Real pictures have far fewer, and the list takes more memory than the start codes.
const MOST_START_CODES: usize = 4096;

#[derive(Debug)]
pub struct Scan {
    /// Of the payload.
    pub checksum: Checksum,
    /// Where the payload starts in the PES packet, and where each start code in it ends.
    pub start: usize,
    start_code_ends: Vec<usize>,
}

impl Scan {
    /// Of the payload that begins at `start`. `None` if that has too many start codes.
    pub fn of(bytes: &[u8], start: usize) -> Option<Scan> {
        let payload = &bytes[start..];
        let ends = annexb::starts(payload).map(|rest| bytes.len() - rest.len());
        let start_code_ends: Vec<usize> = ends.take(MOST_START_CODES).collect();
        if start_code_ends.len() == MOST_START_CODES {
            return None;
        }
        Some(Scan { checksum: Checksum::of(payload), start, start_code_ends })
    }

    /// Where the first start code that begins at `from` or later ends.
    pub fn next_start(&self, from: usize) -> Option<usize> {
        let earlier = self.start_code_ends.partition_point(|&end| end < from + annexb::SHORT_START_CODE.len());
        self.start_code_ends.get(earlier).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn finds_what_a_search_from_any_place_finds(bytes in prop::collection::vec(0..3u8, 9..200)) {
            let scan = Scan::of(&bytes, 9).unwrap();
            for from in 9..=bytes.len() {
                prop_assert_eq!(scan.next_start(from), annexb::next_start(&bytes[from..]).map(|end| from + end));
            }
            prop_assert_eq!(scan.checksum.value(), crc32fast::hash(&bytes[9..]));
        }
    }
}
