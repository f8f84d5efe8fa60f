//! Ancillary data in a PES packet (ST 2038), which holds the packets of one line.
//!
//! ```text
//! | zeros (6) |C| line (11) | horizontal offset (12) | DID, SDID, count, data, checksum (10 each) | ones to a byte | ...
//! ```

use crate::bits::{BitReader, BitWriter};
use crate::essence::anc::AncPacket;

pub fn decode(mut payload: &[u8]) -> impl Iterator<Item = AncPacket> {
    std::iter::from_fn(move || {
        let bits = &mut BitReader::new(payload);
        bits.read(6).filter(|&zeros| zeros == 0)?;
        let (chroma, line, horizontal_offset) = (bits.flag()?, bits.read(11)? as u16, bits.read(12)? as u16);
        let words = AncPacket::read_words(bits)?;
        payload = &payload[(30 + 10 * words.len()).div_ceil(8)..];
        Some(AncPacket { chroma, line, horizontal_offset, has_stream: false, stream: 0, words })
    })
}

pub fn encode(packets: &[AncPacket]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for packet in packets {
        let mut bits = BitWriter::new(&mut bytes);
        bits.write(7, packet.chroma.into());
        bits.write(11, packet.line.into());
        bits.write(12, packet.horizontal_offset.into());
        packet.words.iter().for_each(|&word| bits.write(10, word.into()));
        bits.write((30 + 10 * packet.words.len()).wrapping_neg() % 8, 0xFF);
    }
    bytes
}
