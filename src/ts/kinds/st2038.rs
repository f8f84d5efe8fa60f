//! Ancillary data (ST 2038). A PES packet should hold the packets of one line.
//!
//! ```text
//! | zeros (6) | C | line (11) | horizontal offset (12) | DID, SDID, count, data, checksum (10 each) | ones to a byte |
//! ```

use super::{Content, StreamKind};
use crate::bits::{BitReader, BitWriter};
use crate::codec::Capacity;
use crate::essence::anc::AncPacket;

const ANC_DATA_TAG: u8 = 0xC4;

pub static ST_2038: StreamKind = StreamKind {
    name: "ST 2038",
    media_type: "video/x-smpte2038",
    content: Content::Ancillary,
    is_declared_by: |declared| declared.is_private_as(b"VANC") || declared.is_private_with(ANC_DATA_TAG),
    is_shown_by: starts_with_sound_packet,
    descriptors: b"\x05\x04VANC\xC4\x00",
    decoder: Some(Capacity { bytes: 13_053, bit_rate: 3_000_000 }),
    ..StreamKind::PLAIN
};

/// A payload with no packets.
pub const STUFFING: &[u8] = &[0xFF];
const HEADER_BITS: usize = 30;
const WORD_BITS: usize = 10;

fn packet_bits(packet: &AncPacket) -> usize {
    HEADER_BITS + WORD_BITS * packet.words.len()
}

fn read_packet(bytes: &[u8]) -> Option<AncPacket> {
    let bits = &mut BitReader::new(bytes);
    if bits.read(6)? != 0 {
        return None;
    }
    Some(AncPacket {
        chroma: bits.flag()?,
        line: bits.read(11)? as u16,
        horizontal_offset: bits.read(12)? as u16,
        words: AncPacket::read_words(bits)?,
        has_stream: false,
        stream: 0,
    })
}

/// How many of the first bytes are stuffing. Some senders fill the rest of a payload with zeros.
pub fn stuffing_length(bytes: &[u8]) -> usize {
    let ones = bytes.iter().take_while(|byte| STUFFING.contains(byte)).count();
    let rest = &bytes[ones..];
    let is_zero_fill = rest.len() > HEADER_BITS.div_ceil(8) && rest.iter().all(|&byte| byte == 0);
    if is_zero_fill { bytes.len() } else { ones }
}

/// Whether `bytes` start with the six zeros of a packet.
pub fn starts_like_packet(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|byte| byte >> 2 == 0)
}

pub fn starts_with_sound_packet(payload: &[u8]) -> bool {
    read_packet(payload).is_some_and(|packet| packet.header_parity_ok() && packet.checksum_ok())
}

/// Of the packet that `bytes` start with, if all of it is there.
pub fn packet_length(bytes: &[u8]) -> Option<usize> {
    Some(packet_bits(&read_packet(bytes)?).div_ceil(8))
}

/// The length of the whole packets and the stuffing that `bytes` start with.
pub fn whole_length(bytes: &[u8]) -> usize {
    let mut length = stuffing_length(bytes);
    while let Some(of_packet) = packet_length(&bytes[length..]) {
        length += of_packet;
        length += stuffing_length(&bytes[length..]);
    }
    length
}

pub fn decode(mut payload: &[u8]) -> impl Iterator<Item = AncPacket> {
    std::iter::from_fn(move || {
        payload = &payload[stuffing_length(payload)..];
        let packet = read_packet(payload)?;
        payload = &payload[packet_bits(&packet).div_ceil(8)..];
        Some(packet)
    })
}

pub fn encode(packets: &[AncPacket]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for packet in packets {
        let mut bits = BitWriter::new(&mut bytes);
        bits.write(6, 0);
        bits.write(1, packet.chroma.into());
        bits.write(11, packet.line.into());
        bits.write(12, packet.horizontal_offset.into());
        for &word in &packet.words {
            bits.write(WORD_BITS, word.into());
        }

        let length = packet_bits(packet);
        bits.write(length.next_multiple_of(8) - length, 0xFF);
    }
    bytes
}
