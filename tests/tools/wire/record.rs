//! The records of an element stream, from `docs/stream-format.md` alone. Each is a preamble, fields and payloads.

use std::ops::Range;

pub const PREAMBLE_BYTES: usize = 32;
pub const ELEMENT_RECORD: u16 = 1;

// Places in the preamble.
const FIELDS_BYTES_AT: usize = 12;
pub const PAYLOAD_BYTES: Range<usize> = 16..24;
pub const PREAMBLE_CHECKSUM: Range<usize> = 28..32;

pub fn preamble(version: u16, kind: u16, fields_bytes: u32, payload_bytes: u64, fields_checksum: u32) -> Vec<u8> {
    let mut bytes = b"GCCG\r\n\x1a\n".to_vec();
    bytes.extend(version.to_le_bytes());
    bytes.extend(kind.to_le_bytes());
    bytes.extend(fields_bytes.to_le_bytes());
    bytes.extend(payload_bytes.to_le_bytes());
    bytes.extend(fields_checksum.to_le_bytes());
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// Of the preamble and the fields of the record that `bytes` start with.
pub fn header_length(bytes: &[u8]) -> usize {
    PREAMBLE_BYTES + super::le32(bytes, FIELDS_BYTES_AT) as usize
}

pub fn record_starts(bytes: &[u8]) -> Vec<usize> {
    let mut starts = Vec::new();
    let mut at = 0;
    while at < bytes.len() {
        starts.push(at);
        let record = &bytes[at..];
        let payload_bytes = u64::from_le_bytes(record[PAYLOAD_BYTES].try_into().unwrap());
        at += header_length(record) + payload_bytes as usize;
    }
    starts
}
