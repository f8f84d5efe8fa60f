//! The RTP header (RFC 3550 section 5.1).
//!
//! ```text
//! |V=2|P|X| CC |M| PT (7) | sequence number (16) | timestamp (32) | SSRC (32) | CSRCs | extension | payload | padding
//! ```

use crate::datagram::Datagram;
use byteorder::{BE, ByteOrder};
use std::ops::RangeInclusive;

const HEADER_BYTES: usize = 12;
const VERSION_MASK: u8 = 0xC0;
const VERSION_2: u8 = 0x80;
const HAS_PADDING: u8 = 0x20;
const HAS_EXTENSION: u8 = 0x10;
const CSRC_COUNT_MASK: u8 = 0x0F;
const MARKER: u8 = 0x80;
/// Where RTP has its marker and payload type (RFC 5761 section 4).
const RTCP_TYPES: RangeInclusive<u8> = 192..=223;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Header {
    pub marker: bool,
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    #[inline]
    pub fn of(head: &[u8; HEADER_BYTES]) -> Header {
        Header {
            marker: head[1] & MARKER != 0,
            payload_type: head[1] & !MARKER,
            sequence: BE::read_u16(&head[2..]),
            timestamp: BE::read_u32(&head[4..]),
            ssrc: BE::read_u32(&head[8..]),
        }
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[0] = VERSION_2;
        bytes[1] = if self.marker { MARKER | self.payload_type } else { self.payload_type };
        BE::write_u16(&mut bytes[2..], self.sequence);
        BE::write_u32(&mut bytes[4..], self.timestamp);
        BE::write_u32(&mut bytes[8..], self.ssrc);
        bytes
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub header: Header,
    pub payload: &'a [u8],
    /// Bytes of the payload that the capture cut off.
    pub missing: usize,
    pub has_extension: bool,
    pub has_padding: bool,
}

impl<'a> Packet<'a> {
    /// `None` for what can't be RTP: another version, RTCP, or a service that only looks like it.
    #[inline(always)]
    pub fn parse(datagram: &Datagram<'a>) -> Option<Packet<'a>> {
        let bytes = datagram.payload;
        let head: &[u8; HEADER_BYTES] = bytes.first_chunk()?;
        if head[0] & VERSION_MASK != VERSION_2 || RTCP_TYPES.contains(&head[1]) {
            return None;
        }
        if is_other_service(datagram.source.port()) || is_other_service(datagram.destination.port()) {
            return None;
        }

        let has_extension = head[0] & HAS_EXTENSION != 0;
        let mut start = HEADER_BYTES + 4 * usize::from(head[0] & CSRC_COUNT_MASK);
        if has_extension {
            let words = bytes.get(start + 2..start + 4).map_or(0, BE::read_u16);
            start += 4 + 4 * usize::from(words);
        }

        // The last byte counts the padding, so a cut packet's can't be known.
        let has_padding = head[0] & HAS_PADDING != 0;
        let padding = if has_padding && datagram.missing == 0 { usize::from(bytes[bytes.len() - 1]) } else { 0 };
        let length = (bytes.len() + datagram.missing).checked_sub(start + padding)?;
        let payload = bytes.get(start..bytes.len() - padding).unwrap_or_default();
        Some(Packet { header: Header::of(head), payload, missing: length - payload.len(), has_extension, has_padding })
    }

    /// The payload's length on the wire.
    #[inline]
    pub fn length(&self) -> usize {
        self.payload.len() + self.missing
    }
}

/// DNS, DHCP, TFTP, NTP, NetBIOS, SNMP, PTP, QUIC, mDNS and LLMNR.
#[inline]
fn is_other_service(port: u16) -> bool {
    matches!(port, 53 | 67..=69 | 123 | 137 | 138 | 161 | 319 | 320 | 443 | 5353 | 5355)
}
