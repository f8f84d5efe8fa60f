//! Reassembly of fragmented IP packets (RFC 791 section 3.2, RFC 8200 section 4.5), in any order and bounded memory.

use super::ip::{Fragment, IpPacket};
use crate::time::{Nanos, SECOND};
use std::net::IpAddr;
use std::ops::Range;

const MAX_PENDING: usize = 64;
const MAX_PIECES: usize = 256;
/// Identifications come round again quickly at video rates, so a leftover must not wait long.
const LIFETIME: Nanos = SECOND / 5;

/// What the pieces of one packet share.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    id: u32,
}

impl Key {
    fn of(packet: &IpPacket, fragment: Fragment) -> Key {
        Key { source: packet.source, destination: packet.destination, protocol: packet.protocol.0, id: fragment.id }
    }
}

/// A packet of which some pieces have come.
#[derive(Clone)]
struct Pending {
    key: Key,
    since: Nanos,
    bytes: Vec<u8>,
    /// In the order of their offsets.
    pieces: Vec<Range<usize>>,
    /// Known from the last piece.
    length: Option<usize>,
    /// Where the capture first cut a piece short.
    captured: usize,
}

impl Pending {
    fn add(&mut self, packet: &IpPacket, fragment: Fragment) {
        let piece = fragment.offset..fragment.offset + packet.length;
        if self.pieces.len() == MAX_PIECES || self.pieces.contains(&piece) {
            return;
        }

        let captured_end = piece.start + packet.bytes.len();
        self.bytes.resize(self.bytes.len().max(piece.end), 0);
        self.bytes[piece.start..captured_end].copy_from_slice(packet.bytes);
        if captured_end < piece.end {
            self.captured = self.captured.min(captured_end);
        }

        if !fragment.more {
            self.length.get_or_insert(piece.end);
        }
        let place = self.pieces.partition_point(|other| other.start <= piece.start);
        self.pieces.insert(place, piece);
    }

    /// The packet's payload, if no piece is missing.
    fn whole(&self) -> Option<&[u8]> {
        let length = self.length?;
        let mut reach = 0;
        for piece in &self.pieces {
            if piece.start > reach {
                return None;
            }
            reach = reach.max(piece.end);
        }
        Some(&self.bytes[..length.min(self.captured)])
    }
}

#[derive(Clone, Default)]
pub struct Fragments {
    /// The oldest first.
    pending: Vec<Pending>,
}

impl Fragments {
    /// Gives the whole payload when no piece is missing, and again for the same piece until [`Fragments::forget`].
    pub fn add(&mut self, packet: &IpPacket, fragment: Fragment, time: Nanos) -> Option<Vec<u8>> {
        let key = Key::of(packet, fragment);
        self.pending.retain(|pending| (time - pending.since).abs() < LIFETIME);

        let index = self.pending.iter().position(|pending| pending.key == key).unwrap_or_else(|| self.start(key, time));
        let pending = &mut self.pending[index];
        pending.add(packet, fragment);
        pending.whole().map(<[u8]>::to_vec)
    }

    fn start(&mut self, key: Key, since: Nanos) -> usize {
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        let fresh = Pending { key, since, bytes: Vec::new(), pieces: Vec::new(), length: None, captured: usize::MAX };
        self.pending.push(fresh);
        self.pending.len() - 1
    }

    /// Lets go of a packet that has been used.
    pub fn forget(&mut self, packet: &IpPacket, fragment: Fragment) {
        let key = Key::of(packet, fragment);
        self.pending.retain(|pending| pending.key != key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(fragments: &mut Fragments, offset: usize, more: bool, bytes: &[u8], time: Nanos) -> Option<Vec<u8>> {
        let host = IpAddr::from([192, 0, 2, 1]);
        let fragment = Fragment { id: 7, offset, more };
        let packet = IpPacket {
            source: host,
            destination: host,
            protocol: etherparse::IpNumber::UDP,
            fragment: Some(fragment),
            bytes,
            length: bytes.len(),
        };
        fragments.add(&packet, fragment, time)
    }

    #[test]
    fn a_packet_is_whole_with_its_last_missing_piece() {
        let mut fragments = Fragments::default();
        assert_eq!(add(&mut fragments, 4, false, b"ef", 0), None);
        assert_eq!(add(&mut fragments, 0, true, b"ab", 0), None);
        assert_eq!(add(&mut fragments, 2, true, b"cd", 0).unwrap(), b"abcdef");
    }

    #[test]
    fn a_leftover_piece_does_not_join_a_later_packet() {
        let mut fragments = Fragments::default();
        add(&mut fragments, 0, true, b"ab", 0);
        assert_eq!(add(&mut fragments, 2, false, b"cd", SECOND), None);
    }
}
