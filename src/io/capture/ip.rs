//! IPv4 (RFC 791), IPv6 (RFC 8200) and UDP (RFC 768), as far as a capture holds them. etherparse reads the headers.

use etherparse::{
    IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6Header, Ipv6HeaderSlice, Ipv6RawExtHeaderSlice, UdpHeader,
    UdpHeaderSlice,
};
use std::net::IpAddr;

/// Where a piece belongs in a fragmented packet.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub id: u32,
    pub offset: usize,
    pub more: bool,
}

#[derive(Clone, Copy)]
pub struct IpPacket<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: IpNumber,
    pub fragment: Option<Fragment>,
    /// What follows the IP headers.
    pub bytes: &'a [u8],
    /// What `bytes` would hold had the capture not cut it.
    pub length: usize,
}

impl<'a> IpPacket<'a> {
    #[inline(always)]
    pub fn v4(bytes: &'a [u8]) -> Option<IpPacket<'a>> {
        let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
        let rest = &bytes[header.slice().len()..];
        // Segmentation offload leaves a total length of zero.
        let length = header.payload_len().map_or(rest.len(), usize::from);

        let fragment = header.is_fragmenting_payload().then(|| Fragment {
            id: header.identification().into(),
            offset: header.fragments_offset().byte_offset().into(),
            more: header.more_fragments(),
        });
        Some(IpPacket {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.protocol(),
            fragment,
            bytes: &rest[..length.min(rest.len())],
            length,
        })
    }

    pub fn v6(bytes: &'a [u8]) -> Option<IpPacket<'a>> {
        let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
        let rest = &bytes[Ipv6Header::LEN..];
        // As in IPv4, offload may leave a length of zero.
        let length = if header.payload_length() == 0 { rest.len() } else { header.payload_length().into() };

        let mut packet = IpPacket {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.next_header(),
            fragment: None,
            bytes: &rest[..length.min(rest.len())],
            length,
        };
        // What follows a fragment header is a piece of the payload, whatever it starts with.
        while packet.fragment.is_none() && packet.pass_extension()? {}
        Some(packet)
    }

    /// Passes one IPv6 extension header, and says whether there was one.
    fn pass_extension(&mut self) -> Option<bool> {
        let length = match self.protocol {
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let header = Ipv6FragmentHeaderSlice::from_slice(self.bytes).ok()?;
                self.protocol = header.next_header();
                self.fragment = Some(Fragment {
                    id: header.identification(),
                    offset: header.fragment_offset().byte_offset().into(),
                    more: header.more_fragments(),
                });
                header.slice().len()
            }
            IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_ROUTE_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS => {
                let header = Ipv6RawExtHeaderSlice::from_slice(self.bytes).ok()?;
                self.protocol = header.next_header();
                header.slice().len()
            }
            _ => return Some(false),
        };

        self.bytes = &self.bytes[length..];
        self.length -= length;
        Some(true)
    }

    #[inline(always)]
    pub fn udp(&self) -> Option<Udp<'a>> {
        let header = UdpHeaderSlice::from_slice(self.bytes).ok()?;
        let captured = &self.bytes[UdpHeader::LEN..];
        let length = (header.length() as usize).checked_sub(UdpHeader::LEN).unwrap_or(captured.len());
        let payload = &captured[..captured.len().min(length)];

        Some(Udp {
            source_port: header.source_port(),
            destination_port: header.destination_port(),
            payload,
            missing: length - payload.len(),
        })
    }
}

pub struct Udp<'a> {
    pub source_port: u16,
    pub destination_port: u16,
    pub payload: &'a [u8],
    /// Bytes of the payload that the capture cut off.
    pub missing: usize,
}
