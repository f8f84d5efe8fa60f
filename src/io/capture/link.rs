//! Link headers (tcpdump's list of link types), and the tags that follow an Ethernet header.
//!
//! These are read by hand: etherparse has no cooked v2, and refuses cooked v1 from loopback.

use super::container::Frame;
use super::totals::Other;
use crate::datagram::Mac;
use byteorder::{BE, ByteOrder};

pub const FIRST_ETHER_TYPE: u16 = 0x0600;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86DD;
pub const PTP: u16 = 0x88F7;
pub const MPLS: u16 = 0x8847;
pub const MPLS_MULTICAST: u16 = 0x8848;

const VLAN: u16 = 0x8100;
/// IEEE 802.1ad's outer tag, and the one that came before it.
const SERVICE_VLAN: u16 = 0x88A8;
const OLD_SERVICE_VLAN: u16 = 0x9100;
const ARISTA: u16 = 0xD28B;

const BSD_LOOPBACK: u32 = 0;
const ETHERNET: u32 = 1;
const OPENBSD_LOOPBACK: u32 = 108;
const LINUX_COOKED: u32 = 113;
const LINUX_COOKED_V2: u32 = 276;
const RAW_IP: [u32; 5] = [12, 14, 101, 228, 229];

/// What a link carries, with the link's addresses where it has them.
#[derive(Clone, Copy)]
pub struct LinkPayload<'a> {
    pub ether_type: u16,
    pub bytes: &'a [u8],
    pub source_mac: Option<Mac>,
    pub destination_mac: Option<Mac>,
}

impl<'a> LinkPayload<'a> {
    #[inline(always)]
    pub fn of_frame(frame: &Frame<'a>) -> Result<LinkPayload<'a>, Other> {
        let payload = match frame.link_type {
            ETHERNET => LinkPayload::ethernet(frame.bytes),
            LINUX_COOKED => LinkPayload::cooked(frame.bytes),
            LINUX_COOKED_V2 => LinkPayload::cooked_v2(frame.bytes),
            // The address family that comes first differs from system to system.
            BSD_LOOPBACK | OPENBSD_LOOPBACK => frame.bytes.get(4..).map(LinkPayload::ip),
            other if RAW_IP.contains(&other) => Some(LinkPayload::ip(frame.bytes)),
            other => return Err(Other::LinkType(other)),
        };
        payload.ok_or(Other::Unreadable)
    }

    /// A payload that came with no link addresses.
    pub fn bare(ether_type: u16, bytes: &'a [u8]) -> LinkPayload<'a> {
        LinkPayload { ether_type, bytes, source_mac: None, destination_mac: None }
    }

    /// An IP packet, of the version that it states.
    pub fn ip(bytes: &'a [u8]) -> LinkPayload<'a> {
        let is_v6 = bytes.first().is_some_and(|first| first >> 4 == 6);
        LinkPayload::bare(if is_v6 { IPV6 } else { IPV4 }, bytes)
    }

    /// ```text
    /// | destination (48) | source (48) | EtherType (16) |
    /// ```
    #[inline(always)]
    pub fn ethernet(bytes: &'a [u8]) -> Option<LinkPayload<'a>> {
        let (header, rest) = bytes.split_first_chunk::<14>()?;
        let payload = LinkPayload {
            ether_type: BE::read_u16(&header[12..]),
            bytes: rest,
            source_mac: Mac::read(&header[6..]),
            destination_mac: Mac::read(header),
        };
        payload.past_tags()
    }

    /// ```text
    /// | direction (16) | device type (16) | address length (16) | source address (64) | EtherType (16) |
    /// ```
    fn cooked(bytes: &'a [u8]) -> Option<LinkPayload<'a>> {
        let (header, rest) = bytes.split_first_chunk::<16>()?;
        let source_mac = Mac::read(&header[6..]);
        LinkPayload { source_mac, ..LinkPayload::bare(BE::read_u16(&header[14..]), rest) }.past_tags()
    }

    /// ```text
    /// | EtherType (16) | 0 (16) | interface (32) | device type (16) | direction (8) | length (8) | source address (64) |
    /// ```
    fn cooked_v2(bytes: &'a [u8]) -> Option<LinkPayload<'a>> {
        let (header, rest) = bytes.split_first_chunk::<20>()?;
        let source_mac = Mac::read(&header[12..]);
        LinkPayload { source_mac, ..LinkPayload::bare(BE::read_u16(header), rest) }.past_tags()
    }

    /// Passes VLAN tags and Arista's header. Each ends with the EtherType of what follows.
    #[inline(always)]
    fn past_tags(mut self) -> Option<LinkPayload<'a>> {
        loop {
            let tag_length = match self.ether_type {
                ARISTA => arista_length(self.bytes),
                VLAN | SERVICE_VLAN | OLD_SERVICE_VLAN => Some(2),
                _ => None,
            };
            let Some(tag_length) = tag_length else { return Some(self) };

            let (tag, rest) = self.bytes.split_at_checked(tag_length + 2)?;
            self.ether_type = BE::read_u16(&tag[tag_length..]);
            self.bytes = rest;
        }
    }
}

/// The length of the timestamp header that Arista's switches put into mirrored packets.
///
/// ```text
/// | subtype = 1 (16) | time scale (8) | format (4) | hardware (4) | seconds (32 or 16) | nanoseconds (32) |
/// ```
fn arista_length(bytes: &[u8]) -> Option<usize> {
    const FORMAT_64_BITS: u8 = 1;
    const FORMAT_48_BITS: u8 = 2;

    let &[0, 1, _, format, ..] = bytes else { return None };
    match format >> 4 {
        FORMAT_64_BITS => Some(4 + 8),
        FORMAT_48_BITS => Some(4 + 6),
        _ => None,
    }
}
