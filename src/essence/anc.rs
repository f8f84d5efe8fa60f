//! ST 291 ancillary data packets in the packing of RFC 8331 section 2.1.
//!
//! ```text
//! |C| Line_Number (11) | Horizontal_Offset (12) |S| StreamNum (7) |
//! | DID (10) | SDID (10) | Data_Count (10) | User_Data_Words ... | Checksum (10) | zeros to 32 bits |
//! ```

use super::Unit;
use crate::bits::{BitReader, BitWriter};
use crate::time::Rate;
use std::fmt;

/// RFC 8331's line and offset for a packet that has no particular place.
pub(crate) const ANY_LINE: u16 = 0x7FF;
pub(crate) const ANY_OFFSET: u16 = 0xFFF;

pub(crate) const MOST_USER_WORDS: usize = 255;
/// DID, SDID and the data count.
const HEADER_WORDS: usize = 3;
const WORD_BITS: usize = 10;
/// The channel, line, offset and stream.
const PLACE_BYTES: usize = 4;
/// On an interface, each packet follows these words.
const FLAG_WORDS: usize = 3;

/// The video timing that ancillary data follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AncFormat {
    /// Frames a second.
    pub rate: Rate,
    /// Packets belong to fields.
    pub interlaced: bool,
}

impl AncFormat {
    /// ANC that goes with video of this rate and scan.
    pub fn new(rate: Rate, interlaced: bool) -> AncFormat {
        AncFormat { rate, interlaced }
    }

    /// Fields, or progressive frames, a second.
    pub(crate) fn unit_rate(&self) -> Rate {
        if self.interlaced { self.rate.scaled(2, 1) } else { self.rate }
    }

    /// The units of a frame that has no packets.
    pub(crate) fn empty_units(&self) -> Vec<Unit> {
        let field = |field: u8| Unit { field, offset: self.unit_rate().time_of(field as i64 - 1), ..Unit::default() };
        if self.interlaced { vec![field(1), field(2)] } else { vec![Unit::default()] }
    }
}

impl fmt::Display for AncFormat {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "ANC {} {} fps", if self.interlaced { "interlaced" } else { "progressive" }, self.rate)
    }
}

/// One field's packets behind their count and RFC 8331's F bits, as CDI and the C interface have them.
pub(crate) fn block(field: u8, packets: &[u8]) -> Vec<u8> {
    let [high, low] = (split(packets).count() as u16).to_be_bytes();
    let field_bits = match field {
        0 => 0b00,
        1 => 0b10,
        _ => 0b11,
    };
    [&[high, low, field_bits << 6, 0], packets].concat()
}

pub(crate) struct BlockHeader {
    /// Of the packets that follow.
    pub count: usize,
    pub field: u8,
}

/// Of the [`block`] that starts here.
pub(crate) fn block_header(bytes: &[u8]) -> Option<BlockHeader> {
    let &[high, low, flags, _] = bytes.first_chunk()?;
    Some(BlockHeader { count: u16::from_be_bytes([high, low]).into(), field: (flags >> 6).saturating_sub(1) })
}

/// The whole packets at the start of `bytes`, each with its padding.
pub(crate) fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let words = HEADER_WORDS + data_count(bytes.get(..8)?) + 1;
        let (packet, rest) = bytes.split_at_checked(PLACE_BYTES + (words * WORD_BITS).next_multiple_of(32) / 8)?;
        bytes = rest;
        Some(packet)
    })
}

/// A packet's length as the interface carries it: the flag, the header, the data and the checksum.
pub(crate) fn words(packet: &[u8]) -> u64 {
    (FLAG_WORDS + HEADER_WORDS + data_count(packet) + 1) as u64
}

/// From DID to the checksum, going by the data count if `start` has that.
pub(crate) fn words_in_packet(start: &[u16]) -> usize {
    let user_words = start.get(HEADER_WORDS - 1).map_or(0, |&count| usize::from(count as u8));
    HEADER_WORDS + user_words + 1
}

fn data_count(packet: &[u8]) -> usize {
    (u16::from_be_bytes([packet[6], packet[7]]) >> 2 & 0xFF).into()
}

/// The low 8 bits of DID and SDID of a packet from [`split`].
pub(crate) fn identifiers(packet: &[u8]) -> (u8, u8) {
    let word = u32::from_be_bytes([packet[4], packet[5], packet[6], packet[7]]);
    ((word >> 22) as u8, (word >> 12) as u8)
}

/// An 8-bit value as a 10-bit word: even parity in bit 8, and its inverse in bit 9.
pub(crate) fn with_parity(value: u8) -> u16 {
    value as u16 | if value.count_ones() % 2 == 1 { 0x100 } else { 0x200 }
}

/// The sum of the low nine bits, and the inverse of its top bit above it.
fn checksum(words: &[u16]) -> u16 {
    let sum = words.iter().fold(0, |sum, word| (sum + (word & 0x1FF)) & 0x1FF);
    sum | (!sum & 0x100) << 1
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AncPacket {
    /// In the colour-difference channel, not luma.
    pub chroma: bool,
    pub line: u16,
    pub horizontal_offset: u16,
    pub has_stream: bool,
    pub stream: u8,
    /// DID, SDID, data count, user data and checksum, 10 bits each.
    pub words: Vec<u16>,
}

impl AncPacket {
    /// A packet with no particular place, holding at most 255 user data words.
    pub fn new(did: u8, sdid: u8, user_words: impl ExactSizeIterator<Item = u16>) -> AncPacket {
        let mut words = [did, sdid, user_words.len() as u8].map(with_parity).to_vec();
        words.extend(user_words);
        words.push(checksum(&words));
        AncPacket { chroma: false, line: ANY_LINE, horizontal_offset: ANY_OFFSET, has_stream: false, stream: 0, words }
    }

    pub fn parse(packet: &[u8]) -> Option<AncPacket> {
        let mut bits = BitReader::new(packet);
        Some(AncPacket {
            chroma: bits.flag()?,
            line: bits.read(11)? as u16,
            horizontal_offset: bits.read(12)? as u16,
            has_stream: bits.flag()?,
            stream: bits.read(7)? as u8,
            words: Self::read_words(&mut bits)?,
        })
    }

    pub fn read_words(bits: &mut BitReader) -> Option<Vec<u16>> {
        let mut words = Vec::with_capacity(32);
        while words.len() < words_in_packet(&words) {
            words.push(bits.read(WORD_BITS)? as u16);
        }
        Some(words)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        let mut bits = BitWriter::new(out);
        bits.write(1, self.chroma.into());
        bits.write(11, self.line.into());
        bits.write(12, self.horizontal_offset.into());
        bits.write(1, self.has_stream.into());
        bits.write(7, self.stream.into());
        self.words.iter().for_each(|&word| bits.write(WORD_BITS, word.into()));

        out.resize(start + (out.len() - start).next_multiple_of(4), 0);
    }

    pub fn did(&self) -> u8 {
        self.words[0] as u8
    }

    pub fn sdid(&self) -> u8 {
        self.words[1] as u8
    }

    pub fn user_words(&self) -> &[u16] {
        &self.words[HEADER_WORDS..self.words.len() - 1]
    }

    pub fn user_bytes(&self) -> Vec<u8> {
        self.user_words().iter().map(|&word| word as u8).collect()
    }

    pub fn header_parity_ok(&self) -> bool {
        self.words[..HEADER_WORDS].iter().all(|&word| word == with_parity(word as u8))
    }

    pub fn checksum_ok(&self) -> bool {
        self.words.split_last().is_some_and(|(last, words)| *last == checksum(words))
    }
}

pub(crate) fn packets(bytes: &[u8]) -> impl Iterator<Item = AncPacket> {
    split(bytes).filter_map(AncPacket::parse)
}
