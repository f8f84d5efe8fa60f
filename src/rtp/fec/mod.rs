//! ST 2022-1 forward error correction. Media packets fill a matrix row by row, and each FEC packet is the XOR of one
//! row or one column. After its RTP header it has:
//!
//! ```text
//! | first sequence number (16) | length recovery (16) |E| payload type recovery (7) | mask = 0 (24) |
//! | timestamp recovery (32) |N|D| type (3) | index (3) | offset (8) | number of packets (8) | extension (8) |
//! ```
//!
//! D is set for a row. The offset is the step between the packets that are covered.

mod protect;
mod recover;

pub use protect::{FecPacket, Matrix, Protector};
pub use recover::Recovery;

use super::Header;
use byteorder::{BE, ByteOrder};

const HEADER_BYTES: usize = 16;
const EXTENDED: u8 = 0x80;
const IS_ROW: u8 = 0x40;

/// Columns and rows each have a stream, on a port of their own (ST 2022-1 8.1).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Column,
    Row,
}

impl Direction {
    /// How far above the media's port its packets go.
    pub fn port_offset(self) -> u16 {
        match self {
            Direction::Column => 2,
            Direction::Row => 4,
        }
    }
}

/// Whether a payload has the header above, with its fixed bits and a matrix.
pub fn is_fec(payload: &[u8]) -> bool {
    matches!(payload, [_, _, _, _, EXTENDED..=0xFF, 0, 0, 0, _, _, _, _, 0 | IS_ROW, 1..=255, 1..=255, 0, _, ..])
}

/// The XOR of some media packets, and which they are.
#[derive(Clone, Default)]
struct Parity {
    first_sequence: u16,
    step: u8,
    packets: u8,
    length: u16,
    payload_type: u8,
    timestamp: u32,
    bytes: Vec<u8>,
}

impl Parity {
    fn parse(payload: &[u8]) -> Option<Parity> {
        let (header, bytes) = payload.split_first_chunk::<HEADER_BYTES>()?;
        let parity = Parity {
            first_sequence: BE::read_u16(header),
            length: BE::read_u16(&header[2..]),
            payload_type: header[4] & !EXTENDED,
            timestamp: BE::read_u32(&header[8..]),
            step: header[13],
            packets: header[14],
            bytes: bytes.to_vec(),
        };
        let covers_something = !bytes.is_empty() && parity.step > 0 && parity.packets > 0;
        covers_something.then_some(parity)
    }

    fn to_payload(&self, direction: Direction) -> Vec<u8> {
        let mut payload = vec![0; HEADER_BYTES];
        BE::write_u16(&mut payload, self.first_sequence);
        BE::write_u16(&mut payload[2..], self.length);
        payload[4] = EXTENDED | self.payload_type;
        BE::write_u32(&mut payload[8..], self.timestamp);
        payload[12] = if direction == Direction::Row { IS_ROW } else { 0 };
        payload[13] = self.step;
        payload[14] = self.packets;
        payload.extend_from_slice(&self.bytes);
        payload
    }

    fn covered(&self) -> impl Iterator<Item = u16> + use<> {
        let first = self.first_sequence;
        let step = u16::from(self.step);
        (0..u16::from(self.packets)).map(move |index| first.wrapping_add(index * step))
    }

    /// Adds a media packet, or takes it out again: XOR does both.
    fn toggle(&mut self, header: Header, payload: &[u8]) {
        self.length ^= payload.len() as u16;
        self.payload_type ^= header.payload_type;
        self.timestamp ^= header.timestamp;
        if self.bytes.len() < payload.len() {
            self.bytes.resize(payload.len(), 0);
        }
        for (byte, other) in self.bytes.iter_mut().zip(payload) {
            *byte ^= other;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::recover::MediaPacket;
    use super::*;

    fn media(sequence: u16) -> MediaPacket {
        let header = Header { payload_type: 33, sequence, timestamp: u32::from(sequence) * 7, ..Header::default() };
        MediaPacket { header, payload: vec![sequence as u8; 20 + usize::from(sequence % 3)] }
    }

    #[test]
    fn a_whole_row_and_one_more_are_rebuilt_across_the_wrap() {
        let mut protector = Protector::new("5x4".parse().unwrap());
        let mut recovery = Recovery::new();
        let lost = [65_531, 65_532, 65_533, 65_534, 65_535, 1];
        let mut rebuilt = Vec::new();
        for sequence in (0..40).map(|index| 65_526u16.wrapping_add(index)) {
            let MediaPacket { header, payload } = media(sequence);
            if !lost.contains(&sequence) {
                recovery.add_media(header, &payload);
            }
            for packet in protector.push(header, &payload) {
                assert!(is_fec(&packet.payload));
                recovery.add_fec(&packet.payload);
            }
            rebuilt.extend(std::iter::from_fn(|| recovery.recover()));
        }
        rebuilt.sort_by_key(|packet| packet.header.sequence.wrapping_add(100));
        assert_eq!(rebuilt, lost.map(media));
    }

    #[test]
    fn only_the_matrices_of_the_standard_are_taken() {
        for (text, is_taken) in [("10x10", true), ("1x4", true), ("20x6", false), ("5x3", false), ("10", false)] {
            assert_eq!(text.parse::<Matrix>().is_ok(), is_taken, "{text}");
        }
    }
}
