//! SRT's packets, as far as reading a capture needs them (draft-sharabayko-srt, section 3).
//!
//! ```text
//! data       |0| sequence number (31) | position (2) |O| key (2) |R| message (26) | time (32) | socket (32) | payload
//! control    |1| type (15) | subtype (16) | word (32) | time (32) | socket (32) | content
//!
//! type 0, handshake   | version | cipher (16) | flags (16) | first sequence number | MTU | window | kind | socket |
//!                     | cookie | address (128) | and blocks of | type (16) | length in words (16) | content |
//! type 2, ACK         | next sequence number | round trip in µs | ...
//! type 0x7FFF         subtype 3: new keys
//! ```
//!
//! The key field is 0 in the clear, 1 for the even key and 2 for the odd. R marks a retransmission.

use crate::time::{MICROSECOND, MILLISECOND, Nanos};
use crate::ts::PACKET;
use byteorder::{BE, ByteOrder};

pub const SEQUENCE_BITS: u32 = 31;
const HEADER_BYTES: usize = 16;
const HANDSHAKE_BYTES: usize = 48;

const IS_CONTROL: u8 = 0x80;
/// The position of a message that is one packet, as all are in live mode.
const WHOLE_MESSAGE: u8 = 0xC0;
const IS_RETRANSMISSION: u8 = 0x04;

const HANDSHAKE: u16 = 0;
const KEEP_ALIVE: u16 = 1;
const ACK: u16 = 2;
const ACK_OF_ACK: u16 = 6;
const EXTENDED: u16 = 0x7FFF;

const REQUEST_BLOCK: u16 = 1;
const RESPONSE_BLOCK: u16 = 2;
const KEY_BLOCK: u16 = 3;
const KEY_ECHO_BLOCK: u16 = 4;
const STREAM_ID_BLOCK: u16 = 5;

pub struct Data<'a> {
    pub sequence: u32,
    pub key: u8,
    pub is_retransmission: bool,
    /// The receiver's. A new one is a new connection.
    pub socket: u32,
    pub payload: &'a [u8],
}

#[derive(Default)]
pub struct Handshake<'a> {
    pub first_sequence: u32,
    /// The larger of the two that it asks for.
    pub latency: Option<Nanos>,
    pub keys: Option<&'a [u8]>,
    pub stream_id: Option<String>,
}

pub enum Packet<'a> {
    Data(Data<'a>),
    Handshake(Handshake<'a>),
    Ack { round_trip: Nanos },
    Keys(&'a [u8]),
    Other,
}

/// Whether a datagram, of which a capture cut `missing` bytes, is too much like SRT to be anything else.
pub fn starts_a_link(bytes: &[u8], missing: usize) -> bool {
    let Some((header, content)) = bytes.split_first_chunk::<HEADER_BYTES>() else { return false };
    let length = content.len() + missing;
    if header[0] & IS_CONTROL == 0 {
        let is_clear = header[4] >> 3 & 3 == 0;
        let holds_packets =
            length > 0 && length.is_multiple_of(PACKET) && (!is_clear || content.first() == Some(&crate::ts::SYNC));
        return header[4] & WHOLE_MESSAGE == WHOLE_MESSAGE && holds_packets;
    }

    let word = BE::read_u32(&header[4..]);
    match (BE::read_u16(header) & EXTENDED, BE::read_u16(&header[2..])) {
        (HANDSHAKE, 0) => word == 0 && length >= HANDSHAKE_BYTES && matches!(content, [0, 0, 0, 4 | 5, ..]),
        (KEEP_ALIVE, 0) => word == 0 && length <= 4,
        (ACK, 0) => (16..=32).contains(&length) && length.is_multiple_of(4),
        (ACK_OF_ACK, 0) => length <= 4,
        _ => false,
    }
}

impl Packet<'_> {
    pub fn parse(bytes: &[u8]) -> Packet<'_> {
        let Some((header, content)) = bytes.split_first_chunk::<HEADER_BYTES>() else { return Packet::Other };
        if header[0] & IS_CONTROL == 0 {
            return Packet::Data(Data {
                sequence: BE::read_u32(header),
                key: header[4] >> 3 & 3,
                is_retransmission: header[4] & IS_RETRANSMISSION != 0,
                socket: BE::read_u32(&header[12..]),
                payload: content,
            });
        }

        match (BE::read_u16(header) & EXTENDED, BE::read_u16(&header[2..])) {
            (HANDSHAKE, _) if content.len() >= HANDSHAKE_BYTES => Packet::Handshake(Handshake::parse(content)),
            (ACK, _) if content.len() >= 8 => {
                Packet::Ack { round_trip: Nanos::from(BE::read_u32(&content[4..])) * MICROSECOND }
            }
            (EXTENDED, KEY_BLOCK | KEY_ECHO_BLOCK) => Packet::Keys(content),
            _ => Packet::Other,
        }
    }
}

impl Handshake<'_> {
    fn parse(content: &[u8]) -> Handshake<'_> {
        let mut handshake = Handshake { first_sequence: BE::read_u32(&content[8..]), ..Handshake::default() };
        let mut blocks = &content[HANDSHAKE_BYTES..];
        while let Some(head) = blocks.split_off(..4)
            && let Some(block) = blocks.split_off(..4 * usize::from(BE::read_u16(&head[2..])))
        {
            match BE::read_u16(head) {
                REQUEST_BLOCK | RESPONSE_BLOCK if block.len() >= 12 => {
                    let milliseconds = BE::read_u16(&block[8..]).max(BE::read_u16(&block[10..]));
                    handshake.latency = Some(Nanos::from(milliseconds) * MILLISECOND);
                }
                KEY_BLOCK | KEY_ECHO_BLOCK => handshake.keys = Some(block),
                STREAM_ID_BLOCK => handshake.stream_id = Some(stream_id(block)),
                _ => {}
            }
        }
        handshake
    }
}

/// Each four bytes of the text are sent in reverse.
fn stream_id(block: &[u8]) -> String {
    let bytes: Vec<u8> =
        block.chunks(4).flat_map(|word| word.iter().rev().copied()).take_while(|&byte| byte != 0).collect();
    crate::text::one_line(&String::from_utf8_lossy(&bytes))
}
