//! Writes UDP datagrams as a nanosecond pcap of Ethernet frames.

use crate::datagram::mac_of;
use crate::error::{Error, Result, unsupported};
use crate::time::{Nanos, SECOND};
use etherparse::{EtherType, Ethernet2Header, IpNumber, Ipv4Header, Ipv6Header, UdpHeader};
use pcap_file::pcap::{PcapHeader, PcapTsResolution, PcapWriter};
use pcap_file::{DataLink, Endianness};
use std::io::Write;
use std::net::{IpAddr, SocketAddr};

const FLUSH_BYTES: usize = 256 << 10;
const TTL: u8 = 64;

/// The headers of a packet, which stay the same while addresses and length do.
struct Headers {
    source: SocketAddr,
    destination: SocketAddr,
    length: usize,
    bytes: Vec<u8>,
}

pub struct CaptureWriter<W> {
    sink: W,
    name: String,
    pending: Vec<u8>,
    link_type: Option<u32>,
    headers: Vec<Headers>,
}

impl Headers {
    /// `payload` matters only to IPv6, whose UDP checksum is not optional.
    fn build(&mut self, payload: &[&[u8]]) -> Option<()> {
        let (source, destination) = (self.source, self.destination);
        let length = u16::try_from(self.length + 8).ok()?;
        let mut udp =
            UdpHeader { source_port: source.port(), destination_port: destination.port(), length, checksum: 0 };
        let ether_type = if source.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
        let ethernet =
            Ethernet2Header { source: mac_of(source.ip()), destination: mac_of(destination.ip()), ether_type };
        self.bytes.clear();
        self.bytes.extend(ethernet.to_bytes());
        match (source.ip(), destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                Ipv4Header::new(length, TTL, IpNumber::UDP, from.octets(), to.octets())
                    .ok()?
                    .write(&mut self.bytes)
                    .ok()?
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let (source, destination, next_header) = (from.octets(), to.octets(), IpNumber::UDP);
                let ip = Ipv6Header {
                    payload_length: length,
                    next_header,
                    hop_limit: TTL,
                    source,
                    destination,
                    ..Default::default()
                };
                payload.iter().for_each(|part| self.bytes.extend_from_slice(part));
                udp.checksum = udp.calc_checksum_ipv6(&ip, &self.bytes[Ethernet2Header::LEN..]).ok()?;
                self.bytes.truncate(Ethernet2Header::LEN);
                self.bytes.extend(ip.to_bytes());
            }
            _ => return None,
        }
        self.bytes.extend(udp.to_bytes());
        Some(())
    }
}

impl<W: Write> CaptureWriter<W> {
    pub fn new(sink: W, name: impl Into<String>) -> Self {
        let pending = Vec::with_capacity(2 * FLUSH_BYTES);
        CaptureWriter { sink, name: name.into(), pending, link_type: None, headers: Vec::new() }
    }

    /// Writes one datagram, whose payload is the parts joined.
    #[inline]
    pub fn write(&mut self, time: Nanos, source: SocketAddr, destination: SocketAddr, payload: &[&[u8]]) -> Result<()> {
        self.start(DataLink::ETHERNET.into())?;
        let known = self.headers.iter().position(|known| known.destination == destination && known.source == source);
        let index = known.unwrap_or_else(|| {
            self.headers.push(Headers { source, destination, length: usize::MAX, bytes: Vec::new() });
            self.headers.len() - 1
        });
        let (headers, length) = (&mut self.headers[index], payload.iter().map(|part| part.len()).sum());
        if std::mem::replace(&mut headers.length, length) != length || source.is_ipv6() {
            headers
                .build(payload)
                .ok_or_else(|| unsupported!("{length} bytes can't go from {source} to {destination}"))?;
        }
        let headers = std::mem::take(&mut headers.bytes);
        let written = self.write_parts(
            time,
            std::iter::once(&headers[..]).chain(payload.iter().copied()),
            (headers.len() + length) as u32,
        );
        self.headers[index].bytes = headers;
        written
    }

    /// Writes the file header, before the first frame. One file holds one link type.
    #[inline]
    pub fn start(&mut self, link_type: u32) -> Result<()> {
        match self.link_type.replace(link_type) {
            Some(earlier) if earlier == link_type => Ok(()),
            Some(earlier) => {
                Err(unsupported!("{}: a pcap can't hold both link type {earlier} and {link_type}", self.name))
            }
            None => {
                let (ts_resolution, endianness) = (PcapTsResolution::NanoSecond, Endianness::Little);
                let header = PcapHeader {
                    datalink: link_type.into(),
                    snaplen: 262_144,
                    ts_resolution,
                    endianness,
                    ..Default::default()
                };
                PcapWriter::with_header(&mut self.pending, header)
                    .map(drop)
                    .map_err(|cause| unsupported!("{}: {cause}", self.name))
            }
        }
    }

    pub fn write_frame(&mut self, time: Nanos, frame: &[u8], wire_length: u32) -> Result<()> {
        self.write_parts(time, std::iter::once(frame), wire_length)
    }

    #[inline]
    fn write_parts<'a>(
        &mut self,
        time: Nanos,
        parts: impl Iterator<Item = &'a [u8]> + Clone,
        wire_length: u32,
    ) -> Result<()> {
        let seconds = u32::try_from(time.div_euclid(SECOND))
            .map_err(|_| unsupported!("{}: a capture can only hold times from 1970 to 2106", self.name))?;
        let captured = parts.clone().map(<[u8]>::len).sum::<usize>() as u32;
        let record = [seconds, time.rem_euclid(SECOND) as u32, captured, wire_length].map(u32::to_le_bytes);
        self.pending.extend_from_slice(record.as_flattened());
        parts.for_each(|part| self.pending.extend_from_slice(part));
        if self.pending.len() >= FLUSH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.sink.write_all(&self.pending).map_err(|cause| Error::io(&self.name, cause))?;
        self.pending.clear();
        Ok(())
    }
}
