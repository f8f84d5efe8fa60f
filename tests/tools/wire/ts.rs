//! The fields of a transport stream packet (H.222.0 2.4.3), read with none of the library's code.
//!
//! ```text
//! byte 0   sync byte
//!      1   transport error, unit start, priority, PID (5 bits)
//!      2   PID (8 bits)
//!      3   scrambling (2 bits), has adaptation field, has payload, continuity counter (4 bits)
//!      4   length of the adaptation field, if there is one
//!      5   its flags
//!      6   its PCR, if flagged: base (33 bits), reserved (6 bits), extension (9 bits)
//! ```

pub const PACKET: usize = 188;
pub const HEADER: usize = 4;
pub const SYNC_BYTE: u8 = 0x47;

pub const PAT_PID: u16 = 0;
pub const SDT_PID: u16 = 0x11;
pub const NULL_PID: u16 = 0x1FFF;
/// FFmpeg and gccg both number their streams from here.
pub const FIRST_PID: u16 = 256;
const PID_MASK: u16 = 0x1FFF;

// In byte 1.
pub const TRANSPORT_ERROR: u8 = 0x80;
pub const UNIT_START: u8 = 0x40;

// In byte 3.
pub const SCRAMBLED: u8 = 0x80;
pub const HAS_FIELD: u8 = 0x20;
pub const HAS_PAYLOAD: u8 = 0x10;

pub const FIELD_FLAGS_AT: usize = 5;
pub const RANDOM_ACCESS: u8 = 0x40;
pub const HAS_PCR: u8 = 0x10;

pub const PCR_AT: usize = 6;
const PCR_BYTES: usize = 6;
pub const BITS_AFTER_PCR_BASE: u32 = 15;

/// PTS, DTS and the base of the PCR count at this rate, and wrap at 33 bits.
pub const CLOCK: i64 = 90_000;
pub const CLOCK_WRAP: i64 = 1 << 33;

/// The part of a PES header that is always there. Its last byte is the length of the rest.
pub const PES_FIXED_HEADER: usize = 9;
pub const TIMESTAMP_BYTES: usize = 5;

pub fn big_endian(bytes: &[u8]) -> i64 {
    bytes.iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte))
}

pub fn pid(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[1], packet[2]]) & PID_MASK
}

pub fn starts_unit(packet: &[u8]) -> bool {
    packet[1] & UNIT_START != 0
}

pub fn has_payload(packet: &[u8]) -> bool {
    packet[3] & HAS_PAYLOAD != 0
}

/// The adaptation field with its length byte, or nothing.
fn field(packet: &[u8]) -> &[u8] {
    if packet[3] & HAS_FIELD == 0 {
        return &[];
    }
    let length = packet[HEADER] as usize;
    &packet[HEADER..][..1 + length]
}

pub fn field_flags(packet: &[u8]) -> u8 {
    field(packet).get(1).copied().unwrap_or(0)
}

pub fn has_pcr(packet: &[u8]) -> bool {
    let has_room = HEADER + field(packet).len() >= PCR_AT + PCR_BYTES;
    has_room && field_flags(packet) & HAS_PCR != 0
}

pub fn pcr_base(packet: &[u8]) -> Option<i64> {
    if !has_pcr(packet) {
        return None;
    }
    Some(big_endian(&packet[PCR_AT..][..PCR_BYTES]) >> BITS_AFTER_PCR_BASE)
}

pub fn payload(packet: &[u8]) -> &[u8] {
    &packet[HEADER + field(packet).len()..]
}

pub fn pes_header_length(pes: &[u8]) -> usize {
    PES_FIXED_HEADER + pes[PES_FIXED_HEADER - 1] as usize
}

/// A PTS or DTS: a prefix of 4 bits, then 3, 15 and 15 bits of time, each followed by a marker bit.
pub fn read_timestamp(bytes: &[u8]) -> i64 {
    let top = i64::from(bytes[0]) >> 1 & 0b111;
    let middle = big_endian(&bytes[1..3]) >> 1;
    let bottom = big_endian(&bytes[3..5]) >> 1;
    top << 30 | middle << 15 | bottom
}

pub fn write_timestamp(prefix: u8, ticks: i64) -> Vec<u8> {
    const MARKER: i64 = 1;
    let top = (ticks >> 30 & 0b111) << 1 | MARKER;
    let middle = (ticks >> 15 & 0x7FFF) << 1 | MARKER;
    let bottom = (ticks & 0x7FFF) << 1 | MARKER;

    let mut bytes = vec![prefix << 4 | top as u8];
    bytes.extend((middle as u16).to_be_bytes());
    bytes.extend((bottom as u16).to_be_bytes());
    bytes
}

/// Nanoseconds as ticks of [`CLOCK`].
pub fn ticks(time: i64) -> i64 {
    super::video_ticks(time) as i64
}
