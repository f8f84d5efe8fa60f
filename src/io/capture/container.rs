//! The records of pcap and pcapng files.

use crate::error::{Result, invalid};
use crate::io::input::Input;
use crate::time::{MICROSECOND, Nanos, SECOND};
use byteorder::{BE, ByteOrder, LE};
use pcap_file::Endianness;
use pcap_file::pcap::{PcapParser, PcapTsResolution, RawPcapPacket};
use pcap_file::pcapng::blocks::{self, RawBlock};

/// Four times libpcap's largest snapshot length. A longer packet is damage.
const MAX_PACKET_BYTES: usize = 1 << 20;
const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;

pub struct Frame<'a> {
    pub link_type: u32,
    pub time: Nanos,
    pub bytes: &'a [u8],
    pub wire_length: u32,
}

pub enum Step<'a> {
    Record { length: usize, frame: Option<Frame<'a>> },
    Needs(usize),
}

#[derive(Clone, Copy)]
pub struct Interface {
    link_type: u32,
    ticks_a_second: u128,
    offset_seconds: i64,
    snapshot_length: u32,
}

#[derive(Clone)]
pub enum Container {
    Pcap { big_endian: bool, link_type: u32, tick: Nanos },
    PcapNg { big_endian: bool, interfaces: Vec<Interface>, last_time: Nanos },
}

impl Container {
    pub fn open(input: &mut Input) -> Result<Container> {
        let start = input.peek(24);
        if start.starts_with(&blocks::SECTION_HEADER_BLOCK.to_be_bytes()) {
            return Ok(Container::PcapNg { big_endian: false, interfaces: Vec::new(), last_time: 0 });
        }
        let (_, parser) = PcapParser::new(start).map_err(|_| invalid!("the capture is cut inside its file header"))?;
        input.advance(24);
        let header = parser.header();
        Ok(Container::Pcap {
            big_endian: header.endianness == Endianness::Big,
            // The top bits describe a frame check sequence, which IP's own length leaves out.
            link_type: u32::from(header.datalink) & 0xFFFF,
            tick: if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { MICROSECOND },
        })
    }

    #[inline]
    pub fn step<'a>(&mut self, bytes: &'a [u8]) -> Result<Step<'a>> {
        match self {
            Container::Pcap { big_endian: true, link_type, tick } => pcap_record::<BE>(bytes, *link_type, *tick),
            Container::Pcap { link_type, tick, .. } => pcap_record::<LE>(bytes, *link_type, *tick),
            Container::PcapNg { .. } if bytes.len() < 12 => Ok(Step::Needs(12)),
            Container::PcapNg { big_endian, interfaces, last_time } => {
                if BE::read_u32(bytes) == blocks::SECTION_HEADER_BLOCK {
                    *big_endian = bytes[8] == 0x1A;
                    interfaces.clear();
                }
                if *big_endian {
                    block::<BE>(bytes, interfaces, last_time)
                } else {
                    block::<LE>(bytes, interfaces, last_time)
                }
            }
        }
    }
}

#[inline]
fn pcap_record<B: ByteOrder>(bytes: &[u8], link_type: u32, tick: Nanos) -> Result<Step<'_>> {
    let claimed = bytes.get(8..12).map_or(0, B::read_u32) as usize;
    if claimed > MAX_PACKET_BYTES {
        return Err(invalid!(
            "the capture is damaged: a packet claims {claimed} bytes (the limit is {MAX_PACKET_BYTES})"
        ));
    }
    // The raw form, because real captures hold records longer than their stated snapshot length.
    let Ok((_, packet)) = RawPcapPacket::from_slice::<B>(bytes) else { return Ok(Step::Needs(16 + claimed)) };
    let time = packet.ts_sec as Nanos * SECOND + packet.ts_frac as Nanos * tick;
    Ok(Step::Record {
        length: 16 + claimed,
        frame: Some(Frame { link_type, time, bytes: &bytes[16..16 + claimed], wire_length: packet.orig_len }),
    })
}

fn block<'a, B: ByteOrder>(
    bytes: &'a [u8],
    interfaces: &mut Vec<Interface>,
    last_time: &mut Nanos,
) -> Result<Step<'a>> {
    let length = B::read_u32(&bytes[4..]) as usize;
    if length > MAX_BLOCK_BYTES {
        return Err(invalid!("the capture is damaged: a block claims {length} bytes (the limit is {MAX_BLOCK_BYTES})"));
    }
    if bytes.len() < length {
        return Ok(Step::Needs(length));
    }
    // The raw form, because a name or comment that isn't UTF-8 is no reason to refuse the packets.
    let (_, block) = RawBlock::from_slice::<B>(bytes).map_err(|cause| invalid!("the capture is damaged: {cause}"))?;
    let body = &bytes[8..length - 4];
    let damaged = || invalid!("the capture is damaged: a block of type {} doesn't hold what it claims", block.type_);
    let frame = match block.type_ {
        blocks::INTERFACE_DESCRIPTION_BLOCK => {
            interfaces.push(interface::<B>(body).filter(|_| interfaces.len() < MAX_INTERFACES).ok_or_else(damaged)?);
            None
        }
        blocks::ENHANCED_PACKET_BLOCK | blocks::PACKET_BLOCK => {
            let (head, rest) = body.split_at_checked(20).ok_or_else(damaged)?;
            let index = if block.type_ == blocks::PACKET_BLOCK { B::read_u16(head).into() } else { B::read_u32(head) };
            let interface = interfaces.get(index as usize).ok_or_else(damaged)?;
            let ticks = (B::read_u32(&head[4..]) as u64) << 32 | B::read_u32(&head[8..]) as u64;
            *last_time = interface.time(ticks);
            let bytes = rest.get(..B::read_u32(&head[12..]) as usize).ok_or_else(damaged)?;
            Some(Frame {
                link_type: interface.link_type,
                time: *last_time,
                bytes,
                wire_length: B::read_u32(&head[16..]),
            })
        }
        blocks::SIMPLE_PACKET_BLOCK => {
            let Interface { link_type, snapshot_length, .. } = *interfaces.first().ok_or_else(damaged)?;
            let (padded, wire_length) = (body.get(4..).ok_or_else(damaged)?, B::read_u32(body));
            let captured = if snapshot_length == 0 { wire_length } else { wire_length.min(snapshot_length) };
            Some(Frame {
                link_type,
                time: *last_time,
                bytes: &padded[..padded.len().min(captured as usize)],
                wire_length,
            })
        }
        _ => None,
    };
    Ok(Step::Record { length, frame })
}

fn interface<B: ByteOrder>(body: &[u8]) -> Option<Interface> {
    const RESOLUTION: u16 = 9;
    const OFFSET: u16 = 14;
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
            (RESOLUTION, &[power @ 0x80..=0xFF]) => interface.ticks_a_second = 1 << (power & 0x7F),
            (RESOLUTION, &[power]) => interface.ticks_a_second = 10u128.checked_pow(power.into())?,
            (OFFSET, value @ &[_, _, _, _, _, _, _, _]) => interface.offset_seconds = B::read_i64(value),
            _ => {}
        }
        options = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(interface)
}

impl Interface {
    /// Held to the range of a pcap timestamp.
    fn time(&self, ticks: u64) -> Nanos {
        let nanos = match self.ticks_a_second {
            1_000_000_000 => ticks as i128,
            1_000_000 => ticks as i128 * 1000,
            other => (ticks as u128 * SECOND as u128 / other) as i128,
        };
        (nanos + self.offset_seconds as i128 * SECOND as i128).clamp(0, u32::MAX as i128 * SECOND as i128) as Nanos
    }
}
