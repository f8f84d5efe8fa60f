//! Writes a capture with nanosecond times: pcapng if its name says so, and otherwise pcap.

use crate::datagram::mac_of;
use crate::error::{Error, Result, unsupported};
use crate::time::{Nanos, SECOND};
use etherparse::{EtherType, Ethernet2Header, IpNumber, Ipv4Header, Ipv6Header, UdpHeader};
use pcap_file::pcap::{PcapHeader, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, SECTION_HEADER_BLOCK};
use pcap_file::{DataLink, Endianness};
use std::io::Write;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

const FLUSH_BYTES: usize = 256 << 10;
const SNAPSHOT_LENGTH: u32 = 262_144;
const ONLY_INTERFACE: u32 = 0;
const TTL: u8 = 64;

#[derive(Clone, Copy, PartialEq)]
enum FileFormat {
    Pcap,
    PcapNg,
}

/// The Ethernet, IP and UDP headers of one route, which stay the same while the payload's length does.
struct Headers {
    source: SocketAddr,
    destination: SocketAddr,
    payload_length: Option<usize>,
    bytes: Vec<u8>,
}

impl Headers {
    /// Makes the headers fit `payload`. `None` if no packet can carry it on this route.
    #[inline]
    fn fit(&mut self, payload: &[&[u8]], length: usize) -> Option<()> {
        // IPv6's UDP checksum is not optional, and differs with every payload.
        if self.payload_length != Some(length) || self.source.is_ipv6() {
            self.payload_length = None;
            self.build(payload, length)?;
            self.payload_length = Some(length);
        }
        Some(())
    }

    fn build(&mut self, payload: &[&[u8]], length: usize) -> Option<()> {
        let ethernet = Ethernet2Header {
            source: mac_of(self.source.ip()),
            destination: mac_of(self.destination.ip()),
            ether_type: if self.source.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 },
        };
        let mut udp = UdpHeader {
            source_port: self.source.port(),
            destination_port: self.destination.port(),
            length: u16::try_from(UdpHeader::LEN + length).ok()?,
            checksum: 0,
        };

        self.bytes.clear();
        self.bytes.extend(ethernet.to_bytes());
        match (self.source.ip(), self.destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let ip = Ipv4Header::new(udp.length, TTL, IpNumber::UDP, from.octets(), to.octets()).ok()?;
                ip.write(&mut self.bytes).ok()?;
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => self.add_ipv6(from, to, &mut udp, payload)?,
            _ => return None,
        }
        self.bytes.extend(udp.to_bytes());
        Some(())
    }

    fn add_ipv6(&mut self, from: Ipv6Addr, to: Ipv6Addr, udp: &mut UdpHeader, payload: &[&[u8]]) -> Option<()> {
        let ip = Ipv6Header {
            payload_length: udp.length,
            next_header: IpNumber::UDP,
            hop_limit: TTL,
            source: from.octets(),
            destination: to.octets(),
            ..Default::default()
        };

        // The checksum takes the payload in one piece, which is joined behind the headers for a moment.
        payload.iter().for_each(|part| self.bytes.extend_from_slice(part));
        udp.checksum = udp.calc_checksum_ipv6(&ip, &self.bytes[Ethernet2Header::LEN..]).ok()?;
        self.bytes.truncate(Ethernet2Header::LEN);

        self.bytes.extend(ip.to_bytes());
        Some(())
    }
}

/// The bytes of the file that are still to be written.
struct Records {
    format: FileFormat,
    pending: Vec<u8>,
}

impl Records {
    fn add_words(&mut self, words: &[u32]) {
        words.iter().for_each(|word| self.pending.extend_from_slice(&word.to_le_bytes()));
    }

    fn add_pcap_header(&mut self, link_type: u32) -> Result<()> {
        let header = PcapHeader {
            datalink: link_type.into(),
            snaplen: SNAPSHOT_LENGTH,
            ts_resolution: PcapTsResolution::NanoSecond,
            endianness: Endianness::Little,
            ..Default::default()
        };
        PcapWriter::with_header(&mut self.pending, header).map(drop).map_err(|cause| unsupported!("{cause}"))
    }

    /// A section with one interface. Each block is its type, its length, its body and its length again.
    fn add_pcapng_header(&mut self, link_type: u32) {
        const MAGIC: u32 = 0x1A2B_3C4D;
        const VERSION_1_0: u32 = 1;
        const UNKNOWN_LENGTH: u32 = u32::MAX;
        /// Option 9, one byte long.
        const RESOLUTION: u32 = 9 | 1 << 16;
        const NANOSECONDS: u32 = 9;
        const END_OF_OPTIONS: u32 = 0;

        self.add_words(&[SECTION_HEADER_BLOCK, 28, MAGIC, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH, 28]);
        self.add_words(&[INTERFACE_DESCRIPTION_BLOCK, 32, link_type, SNAPSHOT_LENGTH]);
        self.add_words(&[RESOLUTION, NANOSECONDS, END_OF_OPTIONS, 32]);
    }

    /// Adds a frame that is `head` and the parts of `rest` joined.
    #[inline]
    fn add_frame(&mut self, time: Nanos, head: &[u8], rest: &[&[u8]], wire_length: u32) -> Result<()> {
        let Ok(seconds) = u32::try_from(time.div_euclid(SECOND)) else {
            return Err(unsupported!("a capture can only hold times from 1970 to 2106"));
        };
        let captured = (head.len() + rest.iter().map(|part| part.len()).sum::<usize>()) as u32;
        let block_length = 32 + captured.next_multiple_of(4);

        match self.format {
            FileFormat::Pcap => {
                let header = [seconds, time.rem_euclid(SECOND) as u32, captured, wire_length];
                self.pending.extend_from_slice(header.map(u32::to_le_bytes).as_flattened());
            }
            FileFormat::PcapNg => {
                self.add_words(&[ENHANCED_PACKET_BLOCK, block_length, ONLY_INTERFACE]);
                self.add_words(&[(time >> 32) as u32, time as u32, captured, wire_length]);
            }
        }

        self.pending.extend_from_slice(head);
        rest.iter().for_each(|part| self.pending.extend_from_slice(part));

        if self.format == FileFormat::PcapNg {
            self.pending.resize(self.pending.len().next_multiple_of(4), 0);
            self.add_words(&[block_length]);
        }
        Ok(())
    }
}

pub struct CaptureWriter<W> {
    sink: W,
    name: String,
    records: Records,
    link_type: Option<u32>,
    routes: Vec<Headers>,
}

impl<W: Write> CaptureWriter<W> {
    /// `name` is for messages, and chooses pcapng if it ends in `.pcapng`.
    pub fn new(sink: W, name: impl Into<String>) -> Self {
        let name: String = name.into();
        let format = if name.to_lowercase().ends_with(".pcapng") { FileFormat::PcapNg } else { FileFormat::Pcap };
        let records = Records { format, pending: Vec::new() };
        CaptureWriter { sink, name, records, link_type: None, routes: Vec::new() }
    }

    /// Writes one datagram, whose payload is the parts joined, as an Ethernet frame.
    #[inline]
    pub fn write(&mut self, time: Nanos, source: SocketAddr, destination: SocketAddr, payload: &[&[u8]]) -> Result<()> {
        self.start(DataLink::ETHERNET.into())?;

        let known = self.routes.iter().position(|route| route.destination == destination && route.source == source);
        let index = known.unwrap_or_else(|| {
            self.routes.push(Headers { source, destination, payload_length: None, bytes: Vec::new() });
            self.routes.len() - 1
        });
        let headers = &mut self.routes[index];

        let length = payload.iter().map(|part| part.len()).sum();
        if headers.fit(payload, length).is_none() {
            return Err(unsupported!("{length} bytes can't go from {source} to {destination}"));
        }

        let wire_length = (headers.bytes.len() + length) as u32;
        self.records.add_frame(time, &headers.bytes, payload, wire_length).map_err(|error| error.at(&self.name))?;
        self.flush_if_full()
    }

    /// Writes the file header, before the first frame. One file holds one link type.
    #[inline]
    pub fn start(&mut self, link_type: u32) -> Result<()> {
        match (self.link_type.replace(link_type), self.records.format) {
            (Some(earlier), _) if earlier == link_type => Ok(()),
            (Some(earlier), _) => {
                Err(unsupported!("{}: a pcap can't hold both link type {earlier} and {link_type}", self.name))
            }
            (None, FileFormat::Pcap) => self.records.add_pcap_header(link_type).map_err(|error| error.at(&self.name)),
            (None, FileFormat::PcapNg) => {
                self.records.add_pcapng_header(link_type);
                Ok(())
            }
        }
    }

    /// Writes a frame as it was captured.
    pub fn write_frame(&mut self, time: Nanos, frame: &[u8], wire_length: u32) -> Result<()> {
        self.records.add_frame(time, frame, &[], wire_length).map_err(|error| error.at(&self.name))?;
        self.flush_if_full()
    }

    #[inline]
    fn flush_if_full(&mut self) -> Result<()> {
        if self.records.pending.len() >= FLUSH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.sink.write_all(&self.records.pending).map_err(|cause| Error::io(&self.name, cause))?;
        self.records.pending.clear();
        Ok(())
    }

    /// Flushes, and gives the sink back.
    pub fn finish(mut self) -> Result<W> {
        self.flush()?;
        Ok(self.sink)
    }
}
