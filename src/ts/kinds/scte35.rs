//! Splice information (SCTE 35, 9.6).
//!
//! ```text
//! | 0xFC | flags (4) | length (12) | version (8) | encryption (7) | pts_adjustment (33) | ... | CRC (32) |
//! ```
//!
//! Every splice time in a section counts from `pts_adjustment`, which is never encrypted. Ingest sets it so that they
//! count from the unit's own time, and the multiplexer sets it for its own clock, so a splice stays on its picture.

use super::{Content, LONG_ADVANCE, StreamKind};
use crate::ts::{CLOCK_WRAP, psi};
use byteorder::{BE, ByteOrder};

pub static SCTE_35: StreamKind = StreamKind {
    name: "SCTE-35",
    media_type: "application/x-scte35",
    content: Content::Sections(Some(move_times)),
    is_declared_by: |declared| declared.stream_type == 0x86,
    stream_type: 0x86,
    program_descriptors: b"\x05\x04CUEI",
    advance: LONG_ADVANCE,
    ..StreamKind::PLAIN
};

const TABLE_ID: u8 = 0xFC;
const ADJUSTMENT: std::ops::Range<usize> = 4..9;

fn move_times(section: &mut Vec<u8>, ticks: i64) {
    // A new checksum would hide the damage of one that is wrong.
    if section.len() < ADJUSTMENT.end + psi::CRC_BYTES || section[0] != TABLE_ID || !psi::is_sound(section) {
        return;
    }
    let field = BE::read_uint(&section[ADJUSTMENT], ADJUSTMENT.len()) as i64;
    let encryption = field - field % CLOCK_WRAP;
    let moved = encryption + (field + ticks).rem_euclid(CLOCK_WRAP);
    BE::write_uint(&mut section[ADJUSTMENT], moved as u64, ADJUSTMENT.len());

    section.truncate(section.len() - psi::CRC_BYTES);
    psi::seal(section);
}
