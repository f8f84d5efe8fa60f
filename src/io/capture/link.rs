//! From a captured frame down to its UDP datagram.

use super::container::Frame;
use super::fragments::{Fragment, Fragments, IpPacket};
use crate::datagram::{Datagram, Visitor};
use byteorder::{BE, ByteOrder};
use etherparse::{
    IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice, Ipv6RawExtHeaderSlice, UdpHeaderSlice,
};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86DD;
const PTP: u16 = 0x88F7;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];

pub struct UnknownLink;

/// `Ok(None)` for a frame that holds no datagram.
#[inline]
pub fn visit_frame(
    frame: &Frame,
    number: u64,
    fragments: &mut Fragments,
    visit: &mut Visitor,
) -> Result<Option<ControlFlow<()>>, UnknownLink> {
    // Where the header ends, and where it holds the EtherType and the sender's MAC. etherparse has no cooked v2,
    // and refuses cooked v1 from loopback.
    let (length, ether_type_at, mac_at) = match frame.link_type {
        1 => (14, Some(12), Some(6)),
        113 => (16, Some(14), Some(6)),
        276 => (20, Some(0), Some(12)),
        0 | 108 => (4, None, None),
        12 | 14 | 101 | 228 | 229 => (0, None, None),
        _ => return Err(UnknownLink),
    };
    let Some((header, mut rest)) = frame.bytes.split_at_checked(length) else { return Ok(None) };
    let by_version = if rest.first().is_some_and(|first| first >> 4 == 6) { IPV6 } else { IPV4 };
    let mut ether_type = ether_type_at.map_or(by_version, |at| BE::read_u16(&header[at..]));
    while VLAN_TAGS.contains(&ether_type) && rest.len() >= 4 {
        (ether_type, rest) = (BE::read_u16(&rest[2..]), &rest[4..]);
    }
    let nowhere = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0);
    let on_link = Datagram {
        number,
        time: frame.time,
        source: nowhere,
        destination: nowhere,
        source_mac: mac_at.and_then(|at| header[at..].first_chunk().copied()),
        destination_mac: header.first_chunk().copied().filter(|_| frame.link_type == 1),
        payload: rest,
        missing: 0,
    };
    // Nearly every packet goes this way, where its addresses stay in registers.
    if let Some(packet @ IpPacket { fragment: None, .. }) = (ether_type == IPV4).then(|| ipv4(rest)).flatten() {
        return Ok(udp(packet.bytes, &packet, &on_link).map(|datagram| visit(&datagram)));
    }
    let packet = match ether_type {
        IPV4 => ipv4(rest),
        IPV6 => ipv6(rest),
        PTP => return Ok(Some(visit(&on_link))),
        _ => None,
    };
    Ok(packet.and_then(|packet| {
        let mut visit_udp = |bytes: &[u8]| Some(visit(&udp(bytes, &packet, &on_link)?));
        match packet.fragment {
            None => visit_udp(packet.bytes),
            Some(_) => fragments.add(&packet, frame.time, visit_udp),
        }
    }))
}

#[inline(always)]
fn ipv4(bytes: &[u8]) -> Option<IpPacket<'_>> {
    let header = Ipv4HeaderSlice::from_slice(bytes).ok().filter(|header| header.protocol() == IpNumber::UDP)?;
    let rest = &bytes[header.slice().len()..];
    // Segmentation offload leaves a total length of zero.
    let length = header.payload_len().map_or(rest.len(), usize::from);
    let fragment = header.is_fragmenting_payload().then(|| Fragment {
        id: header.identification().into(),
        offset: header.fragments_offset().byte_offset().into(),
        more: header.more_fragments(),
    });
    let (source, destination) = (header.source_addr().into(), header.destination_addr().into());
    Some(IpPacket { source, destination, fragment, bytes: &rest[..length.min(rest.len())], length })
}

fn ipv6(bytes: &[u8]) -> Option<IpPacket<'_>> {
    let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
    let (mut next, mut start, mut fragment) = (header.next_header(), 40, None);
    let end = 40 + header.payload_length() as usize;
    let bytes = &bytes[..end.min(bytes.len())];
    while next != IpNumber::UDP {
        (next, start) = match next {
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let header = Ipv6FragmentHeaderSlice::from_slice(&bytes[start..]).ok()?;
                let offset = header.fragment_offset().byte_offset().into();
                fragment = Some(Fragment { id: header.identification(), offset, more: header.more_fragments() });
                (header.next_header(), start + 8)
            }
            IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_ROUTE_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS => {
                let header = Ipv6RawExtHeaderSlice::from_slice(&bytes[start..]).ok()?;
                (header.next_header(), start + header.slice().len())
            }
            _ => return None,
        };
    }
    let (source, destination) = (header.source_addr().into(), header.destination_addr().into());
    Some(IpPacket { source, destination, fragment, bytes: &bytes[start..], length: end - start })
}

#[inline(always)]
fn udp<'a>(bytes: &'a [u8], packet: &IpPacket, on_link: &Datagram) -> Option<Datagram<'a>> {
    let header = UdpHeaderSlice::from_slice(bytes).ok()?;
    let length = (header.length() as usize).checked_sub(8).unwrap_or(bytes.len() - 8);
    let payload = &bytes[8..bytes.len().min(8 + length)];
    Some(Datagram {
        source: SocketAddr::new(packet.source, header.source_port()),
        destination: SocketAddr::new(packet.destination, header.destination_port()),
        payload,
        missing: length - payload.len(),
        ..*on_link
    })
}
