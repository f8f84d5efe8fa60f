//! Recognises the FEC streams of SMPTE ST 2022-1 and ST 2022-5, and reads which packets each protects.
//!
//! ```text
//! ST 2022-1: | SN base (16) | length (16) |E| PT (7) | mask (24) | TS (32) |N|D| type | index | offset (8) | NA (8) | (8)
//! ST 2022-5: |E|R|P|X| CC |M| PT (7) | SN base (16) | TS (32) | length (16) | 0 (16) | offset (10) | 0 (6) | NA (10) | 0 (6)
//! ```
//!
//! [`super::fec`] repairs a transport stream with the first kind.

use super::fec::is_fec;
use super::formats::{Carried, Hints, Observed, PayloadFormat};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::{Result, unsupported};
use byteorder::{BE, ByteOrder};

/// The media packets of one row or column: `count` of them, `offset` apart, from sequence number `base`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coverage {
    pub base: u16,
    pub offset: u16,
    pub count: u16,
}

impl Coverage {
    pub fn of(payload: &[u8]) -> Option<Coverage> {
        let header: &[u8; 16] = payload.first_chunk()?;
        if is_fec(payload) {
            return Some(Coverage { base: BE::read_u16(header), offset: header[13].into(), count: header[14].into() });
        }

        let has_fixed_bits = header[0] >> 6 == 0 && header[10..12] == [0, 0] && (header[13] | header[15]) & 0x3F == 0;
        let coverage = Coverage {
            base: BE::read_u16(&header[2..]),
            offset: BE::read_u16(&header[12..]) >> 6,
            count: BE::read_u16(&header[14..]) >> 6,
        };
        (has_fixed_bits && coverage.offset > 0 && coverage.count > 0).then_some(coverage)
    }
}

#[derive(Default)]
pub struct ParityEvidence {
    /// Of the last packet.
    pub coverage: Option<Coverage>,
    is_st_2022_1: bool,
}

pub struct Parity;

impl PayloadFormat for Parity {
    fn name(&self) -> &'static str {
        "fec"
    }

    /// The matrix must keep its shape, and move on.
    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        let Some(coverage) = Coverage::of(packet.payload) else { return false };
        evidence.fec.is_st_2022_1 = is_fec(packet.payload);
        evidence.fec.coverage.replace(coverage).is_none_or(|last| {
            last.offset == coverage.offset && last.count == coverage.count && last.base != coverage.base
        })
    }

    fn identify(&self, _: Observed, _: &Hints) -> Result<Carried> {
        Err(unsupported!("it is forward error correction for another stream"))
    }

    fn summary(&self, evidence: &Evidence) -> Option<String> {
        let standard = if evidence.fec.is_st_2022_1 { "ST 2022-1" } else { "ST 2022-5" };
        Some(match evidence.fec.coverage? {
            Coverage { offset: 1, count, .. } => format!("{standard} rows of {count}"),
            Coverage { offset, count, .. } => format!("{standard} columns {offset}x{count}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_headers_give_their_columns() {
        let st_2022_1 = [0x0E, 0x49, 0, 0, 0x80, 0, 0, 0, 1, 2, 3, 4, 0, 5, 14, 0, 0xFF];
        let st_2022_5 = [0, 0, 0x0E, 0x49, 1, 2, 3, 4, 5, 6, 0, 0, 0x01, 0x40, 0x03, 0x80, 0xFF];
        for header in [st_2022_1, st_2022_5] {
            assert_eq!(Coverage::of(&header), Some(Coverage { base: 3657, offset: 5, count: 14 }));
        }
        assert_eq!(Coverage::of(&[0; 32]), None);
    }
}
