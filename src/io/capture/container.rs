//! The records of pcap (draft-ietf-opsawg-pcap) and pcapng (draft-ietf-opsawg-pcapng) files.

use crate::datagram::Backing;
use crate::error::{Error, Result, invalid};
use crate::io::input::Input;
use crate::time::{MICROSECOND, Nanos, SECOND};
use byteorder::{BE, ByteOrder, LE};
use pcap_file::Endianness;
use pcap_file::pcap::{PcapParser, PcapTsResolution, RawPcapPacket};
use pcap_file::pcapng::blocks::{self, RawBlock};
use std::sync::Arc;

/// Four times libpcap's largest snapshot length. A longer packet is damage.
const MAX_PACKET_BYTES: usize = 1 << 20;
const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;

const PCAP_FILE_HEADER: usize = 24;
const PCAP_RECORD_HEADER: usize = 16;
/// A block's type, and its length at both ends.
const SMALLEST_BLOCK: usize = 12;
/// The first byte of a section's magic number, 0x1A2B3C4D, where the section is big-endian.
const BIG_ENDIAN_MAGIC: u8 = 0x1A;

/// One captured packet, from its link header on.
pub struct Frame<'a> {
    pub link_type: u32,
    pub time: Nanos,
    pub bytes: &'a [u8],
    /// What `bytes` would hold had the capture not cut it.
    pub wire_length: u32,
    /// As in a `Datagram`.
    pub backing: Option<&'a Arc<dyn Backing>>,
}

/// What lies at the start of the unread bytes.
pub enum Step<'a> {
    /// A whole record. Not every pcapng block is a packet.
    Record { length: usize, frame: Option<Frame<'a>> },
    /// A record of at least this many bytes.
    Needs(usize),
}

#[derive(Clone)]
pub enum Container {
    Pcap(Pcap),
    PcapNg(Section),
}

impl Container {
    /// Reads the file header.
    pub fn open(input: &mut Input) -> Result<Container> {
        let start = input.peek(PCAP_FILE_HEADER);
        if start.starts_with(&blocks::SECTION_HEADER_BLOCK.to_be_bytes()) {
            return Ok(Container::PcapNg(Section::default()));
        }

        let (_, parser) = PcapParser::new(start).map_err(|_| invalid!("the capture is cut inside its file header"))?;
        input.advance(PCAP_FILE_HEADER);

        let header = parser.header();
        Ok(Container::Pcap(Pcap {
            is_big_endian: header.endianness == Endianness::Big,
            // The top bits describe a frame check sequence, which IP's own length leaves out.
            link_type: u32::from(header.datalink) & 0xFFFF,
            tick: if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { MICROSECOND },
        }))
    }

    /// Reads the record that `bytes` start with. A packet may be read twice, with the same result.
    #[inline(always)]
    pub fn step<'a>(&mut self, bytes: &'a [u8]) -> Result<Step<'a>> {
        match self {
            Container::Pcap(pcap) if pcap.is_big_endian => pcap.record::<BE>(bytes),
            Container::Pcap(pcap) => pcap.record::<LE>(bytes),
            Container::PcapNg(section) => section.step(bytes),
        }
    }
}

/// What a pcap's file header says of all its records.
#[derive(Clone)]
pub struct Pcap {
    is_big_endian: bool,
    link_type: u32,
    tick: Nanos,
}

impl Pcap {
    /// ```text
    /// | seconds (32) | fraction (32) | captured length (32) | length on the wire (32) | packet
    /// ```
    #[inline(always)]
    fn record<'a, B: ByteOrder>(&self, bytes: &'a [u8]) -> Result<Step<'a>> {
        let captured = bytes.get(8..12).map_or(0, B::read_u32) as usize;
        if captured > MAX_PACKET_BYTES {
            return Err(over_limit("packet", captured, MAX_PACKET_BYTES));
        }
        let length = PCAP_RECORD_HEADER + captured;

        // The raw form, because real captures hold records longer than their stated snapshot length.
        let Ok((_, packet)) = RawPcapPacket::from_slice::<B>(bytes) else {
            return Ok(Step::Needs(length));
        };
        let frame = Frame {
            link_type: self.link_type,
            time: packet.ts_sec as Nanos * SECOND + packet.ts_frac as Nanos * self.tick,
            bytes: &bytes[PCAP_RECORD_HEADER..length],
            wire_length: packet.orig_len,
            backing: None,
        };
        Ok(Step::Record { length, frame: Some(frame) })
    }
}

#[cold]
fn over_limit(what: &str, claimed: usize, limit: usize) -> Error {
    invalid!("the capture is damaged: a {what} claims {claimed} bytes (the limit is {limit})")
}

/// The section of a pcapng file that is being read. Each has its own byte order and interfaces.
#[derive(Clone, Default)]
pub struct Section {
    is_big_endian: bool,
    interfaces: Vec<Interface>,
    /// A simple packet block has no time, and gets that of the packet before.
    last_time: Nanos,
}

impl Section {
    fn step<'a>(&mut self, bytes: &'a [u8]) -> Result<Step<'a>> {
        if bytes.len() < SMALLEST_BLOCK {
            return Ok(Step::Needs(SMALLEST_BLOCK));
        }
        if BE::read_u32(bytes) == blocks::SECTION_HEADER_BLOCK {
            self.is_big_endian = bytes[8] == BIG_ENDIAN_MAGIC;
            self.interfaces.clear();
        }

        if self.is_big_endian { self.block::<BE>(bytes) } else { self.block::<LE>(bytes) }
    }

    /// ```text
    /// | type (32) | total length (32) | body, padded to 32 bits | total length (32) |
    /// ```
    fn block<'a, B: ByteOrder>(&mut self, bytes: &'a [u8]) -> Result<Step<'a>> {
        let length = B::read_u32(&bytes[4..]) as usize;
        if length > MAX_BLOCK_BYTES {
            return Err(over_limit("block", length, MAX_BLOCK_BYTES));
        }
        if bytes.len() < length {
            return Ok(Step::Needs(length));
        }

        // The raw form, because a name or comment that isn't UTF-8 is no reason to refuse the packets.
        let (_, block) =
            RawBlock::from_slice::<B>(bytes).map_err(|cause| invalid!("the capture is damaged: {cause}"))?;
        let body = &bytes[8..length - 4];
        let damaged =
            || invalid!("the capture is damaged: a block of type {} doesn't hold what it claims", block.type_);

        let frame = match block.type_ {
            blocks::INTERFACE_DESCRIPTION_BLOCK if self.interfaces.len() == MAX_INTERFACES => return Err(damaged()),
            blocks::INTERFACE_DESCRIPTION_BLOCK => {
                self.interfaces.push(Interface::parse::<B>(body).ok_or_else(damaged)?);
                None
            }
            blocks::ENHANCED_PACKET_BLOCK | blocks::PACKET_BLOCK => {
                Some(self.timed_packet::<B>(block.type_, body).ok_or_else(damaged)?)
            }
            blocks::SIMPLE_PACKET_BLOCK => Some(self.simple_packet::<B>(body).ok_or_else(damaged)?),
            _ => None,
        };
        Ok(Step::Record { length, frame })
    }

    /// ```text
    /// | interface (32) | time, high (32) | time, low (32) | captured length (32) | length on the wire (32) | packet
    /// ```
    ///
    /// The obsolete packet block has a 16-bit interface, and a count of drops after it.
    fn timed_packet<'a, B: ByteOrder>(&mut self, block_type: u32, body: &'a [u8]) -> Option<Frame<'a>> {
        let (head, rest) = body.split_at_checked(20)?;
        let index = if block_type == blocks::PACKET_BLOCK { B::read_u16(head).into() } else { B::read_u32(head) };
        let interface = self.interfaces.get(index as usize)?;

        let ticks = (B::read_u32(&head[4..]) as u64) << 32 | B::read_u32(&head[8..]) as u64;
        self.last_time = interface.time(ticks);

        Some(Frame {
            link_type: interface.link_type,
            time: self.last_time,
            bytes: rest.get(..B::read_u32(&head[12..]) as usize)?,
            wire_length: B::read_u32(&head[16..]),
            backing: None,
        })
    }

    /// ```text
    /// | length on the wire (32) | packet, padded to 32 bits
    /// ```
    fn simple_packet<'a, B: ByteOrder>(&self, body: &'a [u8]) -> Option<Frame<'a>> {
        let interface = self.interfaces.first()?;
        let (head, padded) = body.split_at_checked(4)?;
        let wire_length = B::read_u32(head);

        let captured = match interface.snapshot_length {
            0 => wire_length,
            limit => wire_length.min(limit),
        };
        let bytes = &padded[..padded.len().min(captured as usize)];
        Some(Frame { link_type: interface.link_type, time: self.last_time, bytes, wire_length, backing: None })
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    ticks_a_second: u128,
    offset_seconds: i64,
    snapshot_length: u32,
}

impl Interface {
    /// ```text
    /// | link type (16) | reserved (16) | snapshot length (32) | options: code (16), length (16), padded value
    /// ```
    fn parse<B: ByteOrder>(body: &[u8]) -> Option<Interface> {
        const IF_TSRESOL: u16 = 9;
        const IF_TSOFFSET: u16 = 14;

        let mut options = body.get(8..)?;
        let mut interface = Interface {
            link_type: B::read_u16(body).into(),
            ticks_a_second: 1_000_000,
            offset_seconds: 0,
            snapshot_length: B::read_u32(&body[4..]),
        };

        while let Some((head, rest)) = options.split_at_checked(4) {
            let length = B::read_u16(&head[2..]) as usize;
            match (B::read_u16(head), rest.get(..length)?) {
                // The top bit chooses a power of two over a power of ten.
                (IF_TSRESOL, &[power @ 0x80..=0xFF]) => interface.ticks_a_second = 1 << (power & 0x7F),
                (IF_TSRESOL, &[power]) => interface.ticks_a_second = 10u128.checked_pow(power.into())?,
                (IF_TSOFFSET, value) if value.len() == 8 => interface.offset_seconds = B::read_i64(value),
                _ => {}
            }
            options = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(interface)
    }

    /// Held to the range of a pcap timestamp.
    fn time(&self, ticks: u64) -> Nanos {
        // The usual resolutions need no 128-bit division.
        let nanos = match self.ticks_a_second {
            1_000_000_000 => ticks as i128,
            1_000_000 => ticks as i128 * 1000,
            other => (ticks as u128 * SECOND as u128 / other) as i128,
        };

        let time = nanos + self.offset_seconds as i128 * SECOND as i128;
        time.clamp(0, u32::MAX as i128 * SECOND as i128) as Nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interface_may_count_in_powers_of_two_from_an_offset() {
        let resolution = [9, 0, 1, 0, 0x80 | 10, 0, 0, 0];
        let offset = [14, 0, 8, 0, 100, 0, 0, 0, 0, 0, 0, 0];
        let body = [&[1, 0, 0, 0, 0, 0, 0, 0][..], &resolution, &offset].concat();

        let interface = Interface::parse::<LE>(&body).unwrap();
        assert_eq!(interface.time(1024 + 512), 101 * SECOND + SECOND / 2);
    }
}
