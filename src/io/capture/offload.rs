//! Finds the datagrams that segmentation offload has merged.
//!
//! A host that sends with GSO, or receives with GRO, captures a run of datagrams under one UDP header. Nothing in the
//! capture says so, or gives their size. All but the last have one size, though, and each starts with a header that
//! follows from the first:
//!
//! ```text
//! | UDP | RTP n | payload | RTP n+1 | payload | RTP n+2 | shorter payload |
//!       |<---- size ----->|
//! ```

use crate::datagram::Datagram;
use byteorder::{BE, ByteOrder};
use std::ops::Range;

/// Enough for the header of any of the protocols, and so the smallest datagram that is looked for.
const HEAD: usize = 16;
const RTP_HEADER: usize = 12;
/// The first byte of RIST's GRE header: it has a sequence number, and if it is encrypted a nonce before that.
const RIST_IN_THE_CLEAR: u8 = 0x10;
const RIST_ENCRYPTED: u8 = 0x30;
/// GRO merges what arrives, so a few datagrams may be missing between two.
const MOST_STEPS: u32 = 64;
/// A few seconds at any media clock.
const MOST_TICKS: u32 = 1 << 20;
/// The pairs of senders that are remembered, as a power of two.
const SLOT_BITS: u32 = 11;

/// A protocol whose datagrams can be told apart again. A bare transport stream needs no splitting.
#[derive(Clone, Copy)]
enum Protocol {
    /// `| V=2, flags (8) | M, payload type (8) | sequence number (16) | timestamp (32) | SSRC (32) |`
    Rtp,
    /// `|0| sequence number (31) | flags, message number (32) | timestamp (32) | destination socket (32) |`
    Srt,
    /// `| GRE flags, version (16) | protocol (16) | nonce (32), if encrypted | sequence number (32) |`
    RistMain,
}

impl Protocol {
    #[inline]
    fn of(head: &[u8; HEAD]) -> Option<Protocol> {
        if let [RIST_IN_THE_CLEAR | RIST_ENCRYPTED, _, 0x88, 0xB5 | 0xB6, ..]
        | [RIST_IN_THE_CLEAR | RIST_ENCRYPTED, _, 0xCC, 0xE0, ..] = head
        {
            return Some(Protocol::RistMain);
        }
        match head[0] >> 6 {
            0 | 1 => Some(Protocol::Srt),
            2 => Some(Protocol::Rtp),
            _ => None,
        }
    }

    /// Where a header holds the bytes that are the same in all its stream's.
    #[inline]
    fn identifier(self) -> Range<usize> {
        match self {
            Protocol::Rtp => 8..12,
            Protocol::Srt => 12..16,
            // A keep-alive differs in the fourth.
            Protocol::RistMain => 0..3,
        }
    }

    /// Whether `next` starts with a header that comes soon after `first` in its stream.
    fn follows(self, first: &[u8], next: &[u8]) -> bool {
        let word = |head: &[u8], at: usize| BE::read_u32(&head[at..]);
        let is_near = |at: usize| (word(next, at).wrapping_sub(word(first, at)) as i32).unsigned_abs() < MOST_TICKS;

        match self {
            Protocol::Rtp if next.len() >= RTP_HEADER => {
                let steps = BE::read_u16(&next[2..]).wrapping_sub(BE::read_u16(&first[2..]));
                let is_alike = next[0] >> 6 == 2 && next[1] & 0x7F == first[1] & 0x7F;
                is_alike && (1..=MOST_STEPS).contains(&steps.into()) && is_near(4)
            }
            Protocol::Srt if next.len() >= HEAD => {
                // Sequence and message numbers step together. Other protocols start with a zero bit too.
                const MESSAGE_NUMBER: u32 = (1 << 26) - 1;
                const WHOLE_MESSAGE: u32 = 3;
                let steps = word(next, 0).wrapping_sub(word(first, 0));
                let messages = word(next, 4).wrapping_sub(word(first, 4)) & MESSAGE_NUMBER;
                let are_whole = [first, next].iter().all(|head| word(head, 4) >> 30 == WHOLE_MESSAGE);
                are_whole && (1..=MOST_STEPS).contains(&steps) && messages == steps && is_near(8)
            }
            Protocol::RistMain if next.len() >= HEAD => {
                let at = if first[0] == RIST_ENCRYPTED { 8 } else { 4 };
                (1..=MOST_STEPS).contains(&word(next, at).wrapping_sub(word(first, at)))
            }
            _ => false,
        }
    }

    /// The size of the datagrams that `payload` is made of, if it is more than one.
    fn search(self, payload: &[u8]) -> Option<usize> {
        let at = self.identifier().start;
        let identifier = &payload[self.identifier()];
        let finder = memchr::memmem::Finder::new(identifier);

        // Matches may overlap, as they do for an identifier of zero before silence.
        let mut size = RTP_HEADER;
        loop {
            size += finder.find(payload.get(size + at..)?)?;
            if self.follows(payload, &payload[size..]) && self.all_start_alike(payload, size) {
                return Some(size);
            }
            size += 1;
        }
    }

    /// Whether most pieces of this size have the first one's identifier. A run may hold retransmissions too.
    fn all_start_alike(self, payload: &[u8], size: usize) -> bool {
        let identifier = self.identifier();
        let first = &payload[identifier.clone()];

        let pieces = payload.chunks(size).filter_map(|piece| piece.get(identifier.clone()));
        let alike = pieces.clone().filter(|other| *other == first).count();
        alike * 2 > pieces.count()
    }
}

/// What is remembered of one sender, so that its payloads need not all be searched.
#[derive(Clone, Copy, Default)]
struct Sender {
    key: u32,
    /// The last lengths that were searched and found to be one datagram.
    single_lengths: [u16; 5],
    has_merged: bool,
}

#[derive(Clone)]
pub struct Offload {
    /// By the top bits of their keys. Each slot has the last two that came to it.
    slots: Box<[[Sender; 2]; 1 << SLOT_BITS]>,
}

impl Default for Offload {
    fn default() -> Offload {
        Offload { slots: Box::new([[Sender::default(); 2]; 1 << SLOT_BITS]) }
    }
}

impl Offload {
    /// The size of the datagrams that this one is made of, if it is more than one.
    #[inline(always)]
    pub fn segment_size(&mut self, datagram: &Datagram) -> Option<usize> {
        let head: &[u8; HEAD] = datagram.payload.first_chunk()?;
        let protocol = Protocol::of(head)?;

        let identifier = BE::read_u32(&head[protocol.identifier().start..]);
        let key = (identifier ^ u32::from(datagram.destination.port()) << 16).wrapping_mul(0x9E37_79B1);
        let sender = self.sender(key);

        let length = datagram.payload.len() as u16;
        // The last length is nearly always the one.
        let is_known = sender.single_lengths[0] == length || sender.single_lengths.contains(&length);
        if is_known && !sender.has_merged {
            return None;
        }

        let size = protocol.search(datagram.payload);
        if size.is_some() {
            sender.has_merged = true;
        } else {
            sender.single_lengths.rotate_right(1);
            sender.single_lengths[0] = length;
        }
        size
    }

    #[inline(always)]
    fn sender(&mut self, key: u32) -> &mut Sender {
        let [newer, older] = &mut self.slots[(key >> (32 - SLOT_BITS)) as usize];
        if older.key == key {
            return older;
        }
        if newer.key != key {
            *older = std::mem::replace(newer, Sender { key, ..Sender::default() });
        }
        newer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rtp(sequence: u16, ssrc: u32, payload_length: usize) -> Vec<u8> {
        [&[0x80, 96][..], &sequence.to_be_bytes(), &[0; 4], &ssrc.to_be_bytes(), &vec![0; payload_length]].concat()
    }

    #[test]
    fn a_run_is_found_across_a_wrap_with_a_short_last_datagram() {
        let run = [rtp(65_535, 9, 100), rtp(0, 9, 100), rtp(1, 9, 7)].concat();
        assert_eq!(Protocol::Rtp.search(&run), Some(112));
    }

    #[test]
    fn an_ssrc_of_zero_is_not_confused_with_silence() {
        assert_eq!(Protocol::Rtp.search(&rtp(5, 0, 1000)), None);
        assert_eq!(Protocol::Rtp.search(&[rtp(5, 0, 101), rtp(6, 0, 101)].concat()), Some(113));
    }

    #[test]
    fn another_streams_header_in_a_payload_is_payload() {
        assert_eq!(Protocol::Rtp.search(&[rtp(5, 9, 100), rtp(6, 10, 100)].concat()), None);
        assert_eq!(Protocol::Rtp.search(&[rtp(5, 9, 100), rtp(5000, 9, 100)].concat()), None);
    }

    #[test]
    fn a_run_of_rist_main_profile_is_found_with_a_keep_alive_at_its_end() {
        let rist = |protocol: u32, sequence: u32, length: usize| {
            [[0x3008_0000 | protocol, 77, sequence].map(u32::to_be_bytes).concat(), vec![1; length]].concat()
        };
        let run = [rist(0x88B6, 5, 100), rist(0x88B5, 6, 8)].concat();
        let protocol = Protocol::of(run.first_chunk().unwrap()).unwrap();
        assert_eq!(protocol.search(&run), Some(112));
        assert_eq!(protocol.search(&[rist(0x88B6, 5, 100), rist(0x88B6, 5000, 100)].concat()), None);
    }

    #[test]
    fn a_run_of_srt_is_found() {
        let srt = |number: u32| [[number, 0xC000_0000 + number, 1000, 77].map(u32::to_be_bytes).concat(), vec![1; 188]];
        assert_eq!(Protocol::Srt.search(&[srt(1), srt(2)].concat().concat()), Some(204));
    }
}
