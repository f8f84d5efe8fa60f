//! Null packet deletion (TR-06-2 8.2): a transport stream's stuffing stays off the link, and an RTP header extension
//! says where it was.
//!
//! ```text
//! | "RI" (16) | length = 1 (16) |N|E| size (3) | 0 (3) |T| deleted, first packet first (7) | sequence extension (16) |
//! ```
//!
//! N says that deletion is in use, and T that packets have 204 bytes.

use crate::ts::{NULL_PID, PACKET, SYNC};

const HAS_EXTENSION: u8 = 0x10;
const HAS_PADDING: u8 = 0x20;
const EXTENSION_HEAD: [u8; 4] = [b'R', b'I', 0, 1];
const EXTENSION_BYTES: usize = 8;
const DELETION_IN_USE: u8 = 0x80;
const LONG_PACKETS: u8 = 0x80;
const LONG_PACKET: usize = 204;
const MOST_PACKETS: usize = 7;
const NULL_HEADER: [u8; 4] = [SYNC, 0x1F, 0xFF, 0x10];

/// An RTP packet that has the extension.
struct Marked<'a> {
    header: &'a [u8],
    /// T, and a bit for each packet.
    bits: u8,
    payload: &'a [u8],
}

fn header_bytes(first_byte: u8) -> usize {
    12 + 4 * usize::from(first_byte & 0x0F)
}

fn bit_of(position: usize) -> u8 {
    0x40 >> position
}

impl Marked<'_> {
    fn parse(packet: &[u8]) -> Option<Marked<'_>> {
        let first = *packet.first()?;
        if first >> 6 != 2 || first & HAS_EXTENSION == 0 {
            return None;
        }
        let (header, rest) = packet.split_at_checked(header_bytes(first))?;
        let (extension, mut payload) = rest.split_first_chunk::<EXTENSION_BYTES>()?;
        if !extension.starts_with(&EXTENSION_HEAD) {
            return None;
        }
        if first & HAS_PADDING != 0 {
            payload = &payload[..payload.len().checked_sub(usize::from(*payload.last()?))?];
        }
        let bits = if extension[4] & DELETION_IN_USE != 0 { extension[5] } else { 0 };
        Some(Marked { header, bits, payload })
    }
}

/// Whether null packets have been deleted from an RTP packet, whose payload may then be empty.
pub fn is_marked(packet: &[u8]) -> bool {
    Marked::parse(packet).is_some_and(|marked| marked.bits & !LONG_PACKETS != 0)
}

/// If an RTP packet has the extension, `into` becomes that packet without it, and with its null packets back.
pub fn restore(packet: &[u8], into: &mut Vec<u8>) -> bool {
    let Some(Marked { header, bits, mut payload }) = Marked::parse(packet) else { return false };
    let size = if bits & LONG_PACKETS != 0 { LONG_PACKET } else { PACKET };
    into.clear();
    into.extend_from_slice(header);
    into[0] &= !(HAS_EXTENSION | HAS_PADDING);

    for position in 0..MOST_PACKETS {
        if bits & bit_of(position) != 0 {
            into.extend(NULL_HEADER);
            into.resize(into.len() + size - NULL_HEADER.len(), 0xFF);
        } else if let Some(kept) = payload.split_off(..size) {
            into.extend_from_slice(kept);
        }
    }
    into.extend_from_slice(payload);
    true
}

fn is_null(packet: &[u8]) -> bool {
    packet[0] == SYNC && u16::from_be_bytes([packet[1] & 0x1F, packet[2]]) == NULL_PID
}

/// If a plain RTP packet holds null packets, `into` becomes that packet with the extension in their place.
pub fn delete(packet: &[u8], into: &mut Vec<u8>) -> bool {
    let Some((header @ [0x80, ..], payload)) = packet.split_at_checked(12) else { return false };
    let packets = payload.chunks(PACKET);
    let is_transport_stream = payload.len().is_multiple_of(PACKET) && packets.clone().all(|one| one[0] == SYNC);
    if !is_transport_stream || packets.len() > MOST_PACKETS || !packets.clone().any(is_null) {
        return false;
    }

    let deleted = packets.clone().enumerate().filter(|(_, one)| is_null(one));
    let bits = deleted.map(|(position, _)| bit_of(position)).sum();
    into.clear();
    into.extend_from_slice(header);
    into[0] |= HAS_EXTENSION;
    into.extend(EXTENSION_HEAD);
    into.extend([DELETION_IN_USE, bits, 0, 0]);
    for kept in packets.filter(|one| !is_null(one)) {
        into.extend_from_slice(kept);
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet_of(pids: &[u16]) -> Vec<u8> {
        let mut packet = vec![0x80, 33, 0, 1, 0, 0, 0, 0, 0, 0, 0, 2];
        for pid in pids {
            packet.extend([SYNC, (pid >> 8) as u8, *pid as u8, 0x10]);
            packet.extend([0xFF; PACKET - 4]);
        }
        packet
    }

    #[test]
    fn null_packets_go_and_come_back_in_their_places() {
        for (pids, bits) in [(&[NULL_PID, 256, NULL_PID, 257][..], 0x50), (&[NULL_PID; 7], 0x7F)] {
            let whole = packet_of(pids);
            let mut short = Vec::new();
            assert!(delete(&whole, &mut short) && is_marked(&short));
            assert_eq!(short[12..20], [b'R', b'I', 0, 1, 0x80, bits, 0, 0]);

            let mut restored = Vec::new();
            assert!(restore(&short, &mut restored));
            assert_eq!(restored, whole);
        }
    }

    #[test]
    fn a_packet_with_none_is_left_alone() {
        let whole = packet_of(&[256, 257]);
        assert!(!delete(&whole, &mut Vec::new()) && !restore(&whole, &mut Vec::new()));
    }
}
