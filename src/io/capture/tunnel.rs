//! The tunnels that switches and clouds put round packets, each opened to what it carries.

use super::ip::{IpPacket, Udp};
use super::link::{self, LinkPayload};
use byteorder::{BE, ByteOrder};
use etherparse::IpNumber;
use std::fmt;

/// Tunnels inside tunnels are opened to this depth.
pub const MAX_DEPTH: usize = 8;

const VXLAN_PORT: u16 = 4789;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const GRE_IN_UDP_PORT: u16 = 4754;
const MPLS_IN_UDP_PORT: u16 = 6635;

/// "Transparent Ethernet bridging": the EtherType of an Ethernet frame.
const BRIDGED_ETHERNET: u16 = 0x6558;
const ERSPAN_I_OR_II: u16 = 0x88BE;
const ERSPAN_III: u16 = 0x22EB;

/// The flag that marks a VXLAN header's network identifier as valid.
const VXLAN_HAS_ID: u8 = 0x08;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tunnel {
    Vxlan,
    Geneve,
    Gre,
    ErspanI,
    ErspanII,
    ErspanIII,
    Mpls,
    IpInIp,
}

impl Tunnel {
    pub fn name(self) -> &'static str {
        match self {
            Tunnel::Vxlan => "VXLAN",
            Tunnel::Geneve => "GENEVE",
            Tunnel::Gre => "GRE",
            Tunnel::ErspanI => "ERSPAN I",
            Tunnel::ErspanII => "ERSPAN II",
            Tunnel::ErspanIII => "ERSPAN III",
            Tunnel::Mpls => "MPLS",
            Tunnel::IpInIp => "IP-in-IP",
        }
    }
}

/// The tunnels round one packet, the outermost first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tunnels([Option<Tunnel>; MAX_DEPTH]);

impl Tunnels {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0[0].is_none()
    }

    /// These and one more inside them, unless that is too deep.
    pub fn and(mut self, inner: Tunnel) -> Option<Tunnels> {
        let free = self.0.iter_mut().find(|slot| slot.is_none())?;
        *free = Some(inner);
        Some(self)
    }

    pub fn names(&self) -> Vec<&'static str> {
        self.0.iter().flatten().map(|tunnel| tunnel.name()).collect()
    }
}

/// Such as "VXLAN in GRE".
impl fmt::Display for Tunnels {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut names = self.names();
        names.reverse();
        out.write_str(&names.join(" in "))
    }
}

/// A tunnel and what it carries.
pub struct Opened<'a> {
    pub tunnel: Tunnel,
    pub inner: LinkPayload<'a>,
}

/// The tunnel that is an IP packet's protocol, if it is one.
pub fn in_ip<'a>(packet: &IpPacket<'a>) -> Option<Opened<'a>> {
    match packet.protocol {
        IpNumber::GRE => gre(packet.bytes),
        IpNumber::MPLS_IN_IP => mpls(packet.bytes),
        IpNumber::IPV4 | IpNumber::IPV6 => {
            Some(Opened { tunnel: Tunnel::IpInIp, inner: LinkPayload::ip(packet.bytes) })
        }
        _ => None,
    }
}

/// The tunnel in a datagram, if it holds one. Media may use any port, so the header has to fit too.
#[inline(always)]
pub fn in_udp<'a>(udp: &Udp<'a>) -> Option<Opened<'a>> {
    match udp.destination_port {
        VXLAN_PORT => vxlan(udp.payload),
        VXLAN_GPE_PORT => vxlan_gpe(udp.payload).or_else(|| vxlan(udp.payload)),
        GENEVE_PORT => geneve(udp.payload),
        GRE_IN_UDP_PORT => gre(udp.payload).filter(|opened| fills(opened, udp)),
        MPLS_IN_UDP_PORT => mpls(udp.payload).filter(|opened| fills(opened, udp)),
        // Linux, Cisco and others each have a port of their own for VXLAN.
        _ if udp.payload.first() == Some(&VXLAN_HAS_ID) => vxlan(udp.payload).filter(|opened| fills(opened, udp)),
        _ => None,
    }
}

/// Whether the tunnel holds an IP packet that ends where the datagram does, give or take Ethernet's padding.
fn fills(opened: &Opened, udp: &Udp) -> bool {
    const MOST_PADDING: usize = 32;

    let (header, stated) = match (opened.inner.ether_type, opened.inner.bytes) {
        (link::IPV4, &[0x45..=0x4F, _, high, low, ..]) => (0, u16::from_be_bytes([high, low])),
        (link::IPV6, &[0x60..=0x6F, _, _, _, high, low, ..]) => (40, u16::from_be_bytes([high, low])),
        _ => return false,
    };
    let room = opened.inner.bytes.len() + udp.missing;
    room.checked_sub(header + usize::from(stated)).is_some_and(|spare| spare <= MOST_PADDING)
}

/// What follows a header that names it by an EtherType.
fn by_ether_type(ether_type: u16, bytes: &[u8]) -> Option<LinkPayload<'_>> {
    match ether_type {
        BRIDGED_ETHERNET => LinkPayload::ethernet(bytes),
        link::IPV4 | link::IPV6 | link::MPLS | link::MPLS_MULTICAST => Some(LinkPayload::bare(ether_type, bytes)),
        _ => None,
    }
}

/// RFC 7348 section 5. Vendors use the reserved bits for policy groups.
///
/// ```text
/// |R|R|R|R|I|R|R|R| reserved (24) | network identifier (24) | reserved (8) | Ethernet frame
/// ```
fn vxlan(bytes: &[u8]) -> Option<Opened<'_>> {
    let (header, frame) = bytes.split_first_chunk::<8>()?;
    if header[0] & VXLAN_HAS_ID == 0 {
        return None;
    }
    Some(Opened { tunnel: Tunnel::Vxlan, inner: LinkPayload::ethernet(frame)? })
}

/// VXLAN's Generic Protocol Extension (draft-ietf-nvo3-vxlan-gpe), where it carries IP with no Ethernet header.
///
/// ```text
/// |R|R| version (2) |I|P|B|O| reserved (16) | next protocol (8) | network identifier (24) | reserved (8) |
/// ```
fn vxlan_gpe(bytes: &[u8]) -> Option<Opened<'_>> {
    const HAS_ID_AND_PROTOCOL: u8 = 0x0C;
    const NEXT_IS_IP: [u8; 2] = [1, 2];

    let (header, packet) = bytes.split_first_chunk::<8>()?;
    if header[0] & 0xFC != HAS_ID_AND_PROTOCOL || !NEXT_IS_IP.contains(&header[3]) {
        return None;
    }
    Some(Opened { tunnel: Tunnel::Vxlan, inner: LinkPayload::ip(packet) })
}

/// RFC 8926 section 3.4. The options' length counts 32-bit words.
///
/// ```text
/// | version = 0 (2) | options' length (6) |O|C| reserved (6) | EtherType (16) | network (24) | reserved (8) | options
/// ```
fn geneve(bytes: &[u8]) -> Option<Opened<'_>> {
    let (header, rest) = bytes.split_first_chunk::<8>()?;
    if header[0] >> 6 != 0 {
        return None;
    }

    let payload = rest.get(4 * usize::from(header[0] & 0x3F)..)?;
    Some(Opened { tunnel: Tunnel::Geneve, inner: by_ether_type(BE::read_u16(&header[2..]), payload)? })
}

/// RFC 2784 and RFC 2890. Each of C, K and S adds a 32-bit word.
///
/// ```text
/// |C|0|K|S| reserved (9) | version = 0 (3) | EtherType (16) | checksum, reserved | key | sequence number |
/// ```
fn gre(bytes: &[u8]) -> Option<Opened<'_>> {
    const HAS_CHECKSUM: u8 = 0x80;
    const HAS_KEY: u8 = 0x20;
    const HAS_SEQUENCE: u8 = 0x10;

    let (header, rest) = bytes.split_first_chunk::<4>()?;
    if header[1] & 0x07 != 0 {
        return None;
    }
    let optional_words = (header[0] & (HAS_CHECKSUM | HAS_KEY | HAS_SEQUENCE)).count_ones() as usize;
    let payload = rest.get(4 * optional_words..)?;

    match BE::read_u16(&header[2..]) {
        // Type I has no header of its own, and is told from type II by having no sequence number.
        ERSPAN_I_OR_II if header[0] & HAS_SEQUENCE == 0 => {
            Some(Opened { tunnel: Tunnel::ErspanI, inner: LinkPayload::ethernet(payload)? })
        }
        ERSPAN_I_OR_II | ERSPAN_III => erspan(payload),
        other => Some(Opened { tunnel: Tunnel::Gre, inner: by_ether_type(other, payload)? }),
    }
}

/// Cisco's remote port mirroring (draft-foschiano-erspan-03 sections 4.2 and 4.3).
///
/// ```text
/// II   | version = 1 (4) | VLAN (12) | class (3) | (3) | session (10) | reserved (12) | index (20) |
/// III  | version = 2 (4) | VLAN (12) | class (3) | (3) | session (10) | timestamp (32) |
///      | security group (16) |P| frame type (5) | hardware (6) |D| granularity (2) |O| with O, a sub-header (64)
/// ```
fn erspan(bytes: &[u8]) -> Option<Opened<'_>> {
    const FRAME_IS_IP: u8 = 2;

    match bytes.first()? >> 4 {
        1 => Some(Opened { tunnel: Tunnel::ErspanII, inner: LinkPayload::ethernet(bytes.get(8..)?)? }),
        2 => {
            let (header, rest) = bytes.split_first_chunk::<12>()?;
            let has_sub_header = header[11] & 1 != 0;
            let frame = if has_sub_header { rest.get(8..)? } else { rest };

            let inner = match header[10] >> 2 & 0x1F {
                FRAME_IS_IP => LinkPayload::ip(frame),
                _ => LinkPayload::ethernet(frame)?,
            };
            Some(Opened { tunnel: Tunnel::ErspanIII, inner })
        }
        _ => None,
    }
}

/// A label stack (RFC 3032 section 2.1), which counts as one tunnel. S marks its last entry.
///
/// ```text
/// | label (20) | class (3) |S| time to live (8) |
/// ```
pub fn mpls(mut bytes: &[u8]) -> Option<Opened<'_>> {
    loop {
        let (entry, rest) = bytes.split_first_chunk::<4>()?;
        bytes = rest;
        if entry[2] & 1 != 0 {
            return Some(Opened { tunnel: Tunnel::Mpls, inner: under_labels(bytes)? });
        }
    }
}

/// Labels don't say what they carry: IP, or an Ethernet pseudowire (RFC 4448) with or without a control word.
fn under_labels(bytes: &[u8]) -> Option<LinkPayload<'_>> {
    let is_known = |frame: &LinkPayload| matches!(frame.ether_type, link::IPV4 | link::IPV6 | link::PTP);
    let frame = LinkPayload::ethernet(bytes);

    match bytes.first()? >> 4 {
        // An Ethernet address may start with any digit, and so look like IP or like a control word.
        4 if IpPacket::v4(bytes).is_some_and(|packet| packet.protocol == IpNumber::UDP) => Some(LinkPayload::ip(bytes)),
        4 | 6 => frame.filter(is_known).or(Some(LinkPayload::ip(bytes))),
        0 => bytes.get(4..).and_then(LinkPayload::ethernet).filter(is_known).or(frame),
        _ => frame,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn to_port(port: u16, payload: &[u8]) -> Udp<'_> {
        Udp { source_port: port, destination_port: port, payload, missing: 0 }
    }

    #[test]
    fn media_on_the_port_of_a_tunnel_stays_media() {
        let rtp = [&[0x80, 96][..], &[1; 100]].concat();
        let transport_stream = [&[0x47, 1][..], &[1; 186]].concat();

        for port in [VXLAN_PORT, VXLAN_GPE_PORT, GENEVE_PORT, GRE_IN_UDP_PORT, MPLS_IN_UDP_PORT] {
            assert!(in_udp(&to_port(port, &rtp)).is_none(), "RTP on {port}");
            assert!(in_udp(&to_port(port, &transport_stream)).is_none(), "TS on {port}");
        }
    }

    #[test]
    fn tunnels_are_named_from_the_inside_and_end_at_the_limit() {
        let two = Tunnels::default().and(Tunnel::Gre).unwrap().and(Tunnel::Vxlan).unwrap();
        assert_eq!(two.to_string(), "VXLAN in GRE");

        let full = (2..MAX_DEPTH).fold(two, |tunnels, _| tunnels.and(Tunnel::Mpls).unwrap());
        assert_eq!(full.and(Tunnel::Mpls), None);
    }
}
