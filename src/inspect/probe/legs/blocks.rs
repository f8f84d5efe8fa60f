//! Sums over blocks of a stream's packets, by which two ST 2022-7 legs are compared in bounded memory.
//!
//! Blocks start as single packets, and double in size whenever there would be too many.

use crate::rtp::Packet;
use crate::rtp::probe::Arrival;
use crate::time::Nanos;

const MOST_BLOCKS: usize = 256;
/// Larger blocks would not line up between legs that start in different laps of the sequence number.
const MOST_BITS: u32 = 16;

/// The first packet of a block.
#[derive(Clone, Copy)]
pub struct Head {
    pub timestamp: u32,
    pub arrival: Nanos,
}

/// The packets whose indices differ only in their low bits.
#[derive(Clone, Copy, Default)]
pub struct Block {
    /// Sums over the packets that were digested, which are equal for the same packets in any order.
    sequences: u32,
    payloads: u32,
    /// The number of the packet that opened it.
    pub number: u64,
    pub head: Option<Head>,
}

impl Block {
    /// Whether the two hold the same sequence numbers with different payloads.
    pub fn contradicts(&self, other: &Block) -> bool {
        self.sequences == other.sequences && self.payloads != other.payloads
    }
}

fn mix(value: u64) -> u32 {
    (value.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

#[inline]
fn digest(payload: &[u8]) -> u32 {
    let (words, rest) = payload.as_chunks();
    let sum = words.iter().fold(0u64, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word)));
    mix(rest.iter().fold(sum, |sum, &byte| sum.rotate_left(8) ^ u64::from(byte)))
}

#[derive(Clone, Default)]
pub struct Blocks {
    pub blocks: Vec<Block>,
    /// The first block's indices, less their low bits.
    first: i64,
    /// How many low bits that is.
    pub bits: u32,
}

impl Blocks {
    #[inline(always)]
    pub fn add(&mut self, packet: &Packet, at: Arrival, index: i64, wants_digest: bool) {
        if self.blocks.is_empty() {
            self.first = index;
            self.blocks.reserve_exact(MOST_BLOCKS);
        }
        while (index >> self.bits) - self.first >= MOST_BLOCKS as i64 && self.bits < MOST_BITS {
            self.coarsen(self.bits + 1);
        }

        // A packet from before the first block wraps round to a large place.
        let place = ((index >> self.bits) - self.first) as usize;
        if place >= MOST_BLOCKS {
            return;
        }
        while place >= self.blocks.len() {
            self.blocks.push(Block { number: at.number, ..Block::default() });
        }

        let block = &mut self.blocks[place];
        if wants_digest && packet.missing == 0 {
            block.sequences = block.sequences.wrapping_add(mix(u64::from(packet.header.sequence).pow(3)));
            block.payloads = block.payloads.wrapping_add(digest(packet.payload));
        }
        if index.trailing_zeros() >= self.bits {
            block.head = Some(Head { timestamp: packet.header.timestamp, arrival: at.time });
        }
    }

    /// The same packets in blocks of more bits.
    pub fn coarsened(&self, bits: u32) -> Blocks {
        let mut coarsened = self.clone();
        coarsened.coarsen(bits);
        coarsened
    }

    #[cold]
    fn coarsen(&mut self, bits: u32) {
        let shift = bits - self.bits;
        let mut joined = 0;
        for (at, place) in (0..self.blocks.len()).zip(self.first..) {
            let block = self.blocks[at];
            let starts_block = place.trailing_zeros() >= shift;
            if starts_block || joined == 0 {
                self.blocks[joined] = Block { head: if starts_block { block.head } else { None }, ..block };
                joined += 1;
            } else {
                let last = &mut self.blocks[joined - 1];
                last.sequences = last.sequences.wrapping_add(block.sequences);
                last.payloads = last.payloads.wrapping_add(block.payloads);
            }
        }

        self.blocks.truncate(joined);
        self.first >>= shift;
        self.bits = bits;
    }

    /// Each block with its lowest index.
    pub fn indexed(&self) -> impl Iterator<Item = (i64, &Block)> {
        (self.first..).map(|place| place << self.bits).zip(&self.blocks)
    }

    pub fn holding(&self, index: i64) -> Option<&Block> {
        self.blocks.get(usize::try_from((index >> self.bits) - self.first).ok()?)
    }
}
