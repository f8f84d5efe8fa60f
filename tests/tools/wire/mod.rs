//! Packets and captures built from the standards, with none of the library's code.

mod numbers;
pub mod record;
pub mod ts;

pub use numbers::*;

use crate::support::{MS, Random, SECOND};

pub const ETHERNET_HEADER: usize = 14;
pub const IPV4_HEADER: usize = 20;
pub const UDP_HEADER: usize = 8;
pub const RTP_HEADER: usize = 12;
/// Where the UDP header starts in a frame of plain IPv4.
pub const UDP_AT: usize = ETHERNET_HEADER + IPV4_HEADER;

pub const PCAP_HEADER: usize = 24;
pub const PCAP_RECORD_HEADER: usize = 16;

// In the first byte of an RTP header (RFC 3550 5.1).
pub const RTP_VERSION_2: u8 = 0x80;
pub const RTP_EXTENSION: u8 = 0x10;
// In its second byte.
pub const RTP_MARKER: u8 = 0x80;
pub const PAYLOAD_TYPE: u8 = 96;

pub const RTP_SEQUENCE_AT: usize = 2;
pub const RTP_TIMESTAMP_AT: usize = 4;
pub const RTP_SSRC_AT: usize = 8;

/// The RTP header is followed by the extended sequence number, and then by these (ST 2110-20 6.1.4).
pub const ROW_LENGTH_AT: usize = RTP_HEADER + 2;
pub const ROW_NUMBER_AT: usize = ROW_LENGTH_AT + 2;
pub const ROW_OFFSET_AT: usize = ROW_NUMBER_AT + 2;

/// What [`Sender::video`] puts in a packet, and how many packets one of [`pictures`] takes.
pub const VIDEO_PACKET_BYTES: usize = 40;
pub const PACKETS_A_PICTURE: usize = 16;

/// The F bits of RFC 8331 for the first field. The second field's are one more.
pub const ANC_FIRST_FIELD: u8 = 0b10;

pub const PTP_DOMAIN_AT: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Udp {
    pub time: i64,
    /// The last byte of 10.0.0.x.
    pub source: u8,
    /// The last byte of 239.0.0.x.
    pub group: u8,
    pub port: u16,
    pub payload: Vec<u8>,
}

impl Udp {
    /// From 10.0.0.1 to 239.0.0.1:5000.
    pub fn new(time: i64, payload: Vec<u8>) -> Udp {
        Udp { time, source: 1, group: 1, port: 5000, payload }
    }

    pub fn sequence(&self) -> u16 {
        be16(&self.payload, RTP_SEQUENCE_AT)
    }

    pub fn timestamp(&self) -> u32 {
        u32::from_be_bytes(self.payload[RTP_TIMESTAMP_AT..][..4].try_into().unwrap())
    }

    /// All that follows the fixed RTP header.
    pub fn rtp_payload(&self) -> &[u8] {
        &self.payload[RTP_HEADER..]
    }

    pub fn datagram(&self) -> Vec<u8> {
        let length = (UDP_HEADER + self.payload.len()) as u16;
        let no_checksum = 0;
        let header = [self.port, self.port, length, no_checksum].map(u16::to_be_bytes);
        [header.as_flattened(), &self.payload].concat()
    }

    pub fn ipv4_fragment(&self, flags_and_offset: u16, body: &[u8]) -> Vec<u8> {
        const VERSION_4_NO_OPTIONS: u16 = 0x4500;
        const TTL_64_UDP: u16 = 0x4011;
        let length = (IPV4_HEADER + body.len()) as u16;
        let identification = self.sequence();
        let no_checksum = 0;

        let words = [VERSION_4_NO_OPTIONS, length, identification, flags_and_offset, TTL_64_UDP, no_checksum];
        let source = [10, 0, 0, self.source];
        let destination = [239, 0, 0, self.group];
        [words.map(u16::to_be_bytes).as_flattened(), &source, &destination, body].concat()
    }

    pub fn ipv4(&self) -> Vec<u8> {
        self.ipv4_fragment(0, &self.datagram())
    }

    /// The two MAC addresses, and then `rest`.
    pub fn ethernet(&self, rest: &[u8]) -> Vec<u8> {
        let destination = [0x01, 0x00, 0x5E, 0x00, 0x00, self.group];
        let source = [0x00, 0x11, 0x22, 0x33, 0x44, self.source];
        [&destination, &source, rest].concat()
    }

    pub fn frame(&self) -> Vec<u8> {
        self.ethernet(&[&ETHERTYPE_IPV4, &self.ipv4()[..]].concat())
    }
}

pub fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub fn le32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// A time in ticks of the 90 kHz clock.
pub fn video_ticks(time: i64) -> i128 {
    time as i128 * 90_000 / SECOND as i128
}

/// The packets, each arriving `by` later.
pub fn delayed(mut packets: Vec<Udp>, by: i64) -> Vec<Udp> {
    for packet in &mut packets {
        packet.time += by;
    }
    packets
}

/// The same packets, from 10.0.0.2 to 239.0.0.2.
pub fn other_leg(packets: &[Udp]) -> Vec<Udp> {
    packets.iter().map(|packet| Udp { source: 2, group: 2, ..packet.clone() }).collect()
}

/// The packets of a stream in which each has its length before it (RFC 4571), as `rtpstreampay` writes them.
pub fn unframe(mut stream: &[u8]) -> Vec<&[u8]> {
    let mut packets = Vec::new();
    while let Some((length, rest)) = stream.split_first_chunk() {
        let (packet, rest) = rest.split_at(u16::from_be_bytes(*length).into());
        packets.push(packet);
        stream = rest;
    }
    packets
}

/// A little-endian nanosecond pcap.
pub fn pcap_of(link: u32, frames: impl IntoIterator<Item = (i64, Vec<u8>)>) -> Vec<u8> {
    const NANOSECOND_MAGIC: u32 = 0xA1B2_3C4D;
    const VERSION_2_4: u32 = 0x0004_0002;
    const SNAPSHOT_LENGTH: u32 = 65_535;
    let mut bytes = [NANOSECOND_MAGIC, VERSION_2_4, 0, 0, SNAPSHOT_LENGTH, link].map(u32::to_le_bytes).concat();

    for (time, frame) in frames {
        let length = frame.len() as u32;
        let header = [(time / SECOND) as u32, (time % SECOND) as u32, length, length];
        bytes.extend(header.map(u32::to_le_bytes).concat());
        bytes.extend(frame);
    }
    bytes
}

/// A capture of the packets, in the order of their times.
pub fn pcap(packets: &[Udp]) -> Vec<u8> {
    let mut sorted: Vec<&Udp> = packets.iter().collect();
    sorted.sort_by_key(|packet| packet.time);
    pcap_of(LINK_ETHERNET, sorted.into_iter().map(|packet| (packet.time, packet.frame())))
}

/// Reads back a capture of plain IPv4 that is in the form of [`pcap_of`].
pub fn read_pcap(bytes: &[u8]) -> Vec<Udp> {
    let mut packets = Vec::new();
    let mut rest = &bytes[PCAP_HEADER..];
    while !rest.is_empty() {
        let seconds = i64::from(le32(rest, 0));
        let nanoseconds = i64::from(le32(rest, 4));
        let length = le32(rest, 8) as usize;
        let frame = &rest[PCAP_RECORD_HEADER..][..length];
        rest = &rest[PCAP_RECORD_HEADER + length..];

        // The IPv4 header ends with the two addresses.
        packets.push(Udp {
            time: seconds * SECOND + nanoseconds,
            source: frame[UDP_AT - 5],
            group: frame[UDP_AT - 1],
            port: be16(frame, UDP_AT + 2),
            payload: frame[UDP_AT + UDP_HEADER..].to_vec(),
        });
    }
    packets
}

/// An RTP sender whose timestamps are PTP time plus `timestamp_offset`.
#[derive(Clone)]
pub struct Sender {
    pub group: u8,
    pub ssrc: u32,
    pub sequence: u16,
    pub timestamp_offset: u32,
}

impl Sender {
    /// Starts just before the sequence number wraps.
    pub fn new(group: u8) -> Sender {
        Sender { group, ssrc: 0x1000 + group as u32, sequence: 65_500, timestamp_offset: 0 }
    }

    pub fn packet(&mut self, time: i64, ticks: i128, marker: bool, payload: &[u8]) -> Udp {
        let timestamp = (ticks as u32).wrapping_add(self.timestamp_offset);
        let marker = if marker { RTP_MARKER } else { 0 };

        let mut bytes = vec![RTP_VERSION_2, marker | PAYLOAD_TYPE];
        bytes.extend(self.sequence.to_be_bytes());
        bytes.extend(timestamp.to_be_bytes());
        bytes.extend(self.ssrc.to_be_bytes());
        bytes.extend(payload);

        self.sequence = self.sequence.wrapping_add(1);
        Udp { group: self.group, ..Udp::new(time, bytes) }
    }

    /// 4:2:2 10-bit progressive at 50 Hz: each row of 80 bytes (32 pixels) in two packets.
    pub fn video(&mut self, start: i64, pictures: &[Vec<u8>]) -> Vec<Udp> {
        const PIXELS_A_PACKET: u16 = 16;
        const FIRST_PACKET_DELAY: i64 = MS / 2;
        const SPREAD: i64 = 19 * MS;

        let mut packets = Vec::new();
        for (frame, picture) in pictures.iter().enumerate() {
            let time = start + frame as i64 * SECOND / 50;
            let count = picture.len() / VIDEO_PACKET_BYTES;

            for (index, data) in picture.chunks(VIDEO_PACKET_BYTES).enumerate() {
                let extended_sequence = 0;
                let row = index as u16 / 2;
                let offset = index as u16 % 2 * PIXELS_A_PACKET;
                let header = [extended_sequence, VIDEO_PACKET_BYTES as u16, row, offset].map(u16::to_be_bytes);
                let payload = [header.as_flattened(), data].concat();

                let arrival = time + FIRST_PACKET_DELAY + index as i64 * SPREAD / count as i64;
                let is_last = index + 1 == count;
                packets.push(self.packet(arrival, video_ticks(time), is_last, &payload));
            }
        }
        packets
    }

    /// Packets of `samples` samples, each sent when its last sample is due.
    pub fn audio(&mut self, start: i64, rate: i64, frame_bytes: usize, samples: usize, sound: &[u8]) -> Vec<Udp> {
        const DELAY: i64 = MS / 10;
        let first_tick = start as i128 * rate as i128 / SECOND as i128;

        let mut packets = Vec::new();
        for (index, data) in sound.chunks(samples * frame_bytes).enumerate() {
            let due = start + ((index + 1) * samples) as i64 * SECOND / rate;
            let ticks = first_tick + (index * samples) as i128;
            packets.push(self.packet(due + DELAY, ticks, false, data));
        }
        packets
    }

    /// One RTP packet of ANC packets, each a DID, an SDID and data (RFC 8331 2.1).
    pub fn anc(&mut self, time: i64, f_bits: u8, packets: &[(u8, u8, &[u8])]) -> Udp {
        const DELAY: i64 = 300_000;
        let body: Vec<u8> = packets.iter().flat_map(|(did, sdid, data)| anc_packet(*did, *sdid, data)).collect();

        let extended_sequence = [0, 0];
        let mut payload = extended_sequence.to_vec();
        payload.extend((body.len() as u16).to_be_bytes());
        payload.extend([packets.len() as u8, f_bits << 6, 0, 0]);
        payload.extend(body);
        self.packet(time + DELAY, video_ticks(time), true, &payload)
    }
}

/// On line 9, at offset 0.
pub fn anc_packet(did: u8, sdid: u8, data: &[u8]) -> Vec<u8> {
    const BIT_8: u32 = 0x100;
    const BIT_9: u32 = 0x200;
    const NINE_BITS: u32 = 0x1FF;
    const LINE_9: u32 = 9 << 20;

    // In every word, bit 9 is the inverse of bit 8.
    let with_parity = |&byte: &u8| byte as u32 | if byte.count_ones() % 2 == 1 { BIT_8 } else { BIT_9 };
    let mut words: Vec<u32> = [did, sdid, data.len() as u8].iter().chain(data).map(with_parity).collect();
    let sum = words.iter().map(|word| word & NINE_BITS).sum::<u32>() & NINE_BITS;
    words.push(if sum & BIT_8 == 0 { sum | BIT_9 } else { sum });

    let mut bits = format!("{LINE_9:032b}");
    for word in words {
        bits += &format!("{word:010b}");
    }
    bits += &"0".repeat(bits.len().next_multiple_of(32) - bits.len());

    (0..bits.len()).step_by(8).map(|at| u8::from_str_radix(&bits[at..at + 8], 2).unwrap()).collect()
}

/// Pictures of 32 x 8 noise for [`Sender::video`].
pub fn pictures(count: usize) -> Vec<Vec<u8>> {
    let mut random = Random(7);
    (0..count).map(|_| random.bytes(PACKETS_A_PICTURE * VIDEO_PACKET_BYTES)).collect()
}

/// Big-endian sines of `width` bytes a sample, a different one on each channel.
pub fn sines(samples: usize, channels: usize, width: usize) -> Vec<u8> {
    const AMPLITUDE: f64 = 1.5e9;
    let mut bytes = Vec::new();
    for index in 0..samples {
        for channel in 0..channels {
            let radians_a_sample = 0.02 + channel as f64 * 0.001;
            let sample = ((index as f64 * radians_a_sample).sin() * AMPLITUDE) as i32;
            bytes.extend(&sample.to_be_bytes()[..width]);
        }
    }
    bytes
}

/// A PTP Announce in domain 127 from the grandmaster 08-00-11-FF-FE-00-00-`last`.
pub fn announce(time: i64, last: u8) -> Udp {
    const ANNOUNCE: u8 = 0x0B;
    const VERSION: u8 = 2;
    const LENGTH: u8 = 64;
    const GRANDMASTER_AT: usize = 53;

    let mut payload = vec![0; LENGTH as usize];
    payload[..4].copy_from_slice(&[ANNOUNCE, VERSION, 0, LENGTH]);
    payload[PTP_DOMAIN_AT] = 127;
    payload[GRANDMASTER_AT..][..8].copy_from_slice(&[0x08, 0x00, 0x11, 0xFF, 0xFE, 0x00, 0x00, last]);
    Udp { time, source: 99, group: 129, port: 320, payload }
}
