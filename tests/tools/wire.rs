//! Packets and captures built from the standards, with none of the library's code.

use crate::support::{Random, SECOND};

#[derive(Clone, Debug, PartialEq)]
pub struct Udp {
    pub time: i64,
    /// The last byte of 10.0.0.x and of 239.0.0.x.
    pub source: u8,
    pub group: u8,
    pub port: u16,
    pub payload: Vec<u8>,
}

impl Udp {
    pub fn sequence(&self) -> u16 {
        u16::from_be_bytes([self.payload[2], self.payload[3]])
    }

    pub fn timestamp(&self) -> u32 {
        u32::from_be_bytes(self.payload[4..8].try_into().unwrap())
    }

    pub fn datagram(&self) -> Vec<u8> {
        let header = [self.port, self.port, self.payload.len() as u16 + 8, 0].map(u16::to_be_bytes);
        [header.as_flattened(), &self.payload].concat()
    }

    pub fn ipv4_fragment(&self, flags_and_offset: u16, body: &[u8]) -> Vec<u8> {
        let words =
            [0x4500, body.len() as u16 + 20, self.sequence(), flags_and_offset, 0x4011, 0].map(u16::to_be_bytes);
        [words.as_flattened(), &[10, 0, 0, self.source, 239, 0, 0, self.group], body].concat()
    }

    pub fn ipv4(&self) -> Vec<u8> {
        self.ipv4_fragment(0, &self.datagram())
    }

    pub fn ethernet(&self, rest: &[u8]) -> Vec<u8> {
        [&[1, 0, 0x5E, 0, 0, self.group, 0, 0x11, 0x22, 0x33, 0x44, self.source], rest].concat()
    }

    pub fn frame(&self) -> Vec<u8> {
        self.ethernet(&[&[8, 0], &self.ipv4()[..]].concat())
    }
}

/// A little-endian nanosecond pcap.
pub fn pcap_of(link: u32, frames: impl IntoIterator<Item = (i64, Vec<u8>)>) -> Vec<u8> {
    let mut bytes = [0xA1B2_3C4D, 0x0004_0002, 0, 0, 65_535, link].map(u32::to_le_bytes).concat();
    for (time, frame) in frames {
        let header = [(time / SECOND) as u32, (time % SECOND) as u32, frame.len() as u32, frame.len() as u32];
        bytes.extend(header.map(u32::to_le_bytes).concat().into_iter().chain(frame));
    }
    bytes
}

/// A capture of the packets, in the order of their times.
pub fn pcap(packets: &[Udp]) -> Vec<u8> {
    let mut sorted: Vec<&Udp> = packets.iter().collect();
    sorted.sort_by_key(|packet| packet.time);
    pcap_of(1, sorted.into_iter().map(|packet| (packet.time, packet.frame())))
}

/// Reads back a capture of plain IPv4 that is in the form of [`pcap_of`].
pub fn read_pcap(bytes: &[u8]) -> Vec<Udp> {
    let (mut rest, mut packets) = (&bytes[24..], Vec::new());
    while !rest.is_empty() {
        let word = |at: usize| u32::from_le_bytes(rest[at..at + 4].try_into().unwrap()) as i64;
        let (time, frame) = (word(0) * SECOND + word(4), &rest[16..16 + word(8) as usize]);
        let port = u16::from_be_bytes([frame[36], frame[37]]);
        packets.push(Udp { time, source: frame[29], group: frame[33], port, payload: frame[42..].to_vec() });
        rest = &rest[16 + frame.len()..];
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
        let header = [
            &[0x80, 96 | (marker as u8) << 7][..],
            &self.sequence.to_be_bytes(),
            &timestamp.to_be_bytes(),
            &self.ssrc.to_be_bytes(),
        ];
        self.sequence = self.sequence.wrapping_add(1);
        Udp { time, source: 1, group: self.group, port: 5000, payload: [&header.concat(), payload].concat() }
    }

    /// 4:2:2 10-bit progressive at 50 Hz: each row of 80 bytes (32 pixels) in two packets.
    pub fn video(&mut self, start: i64, pictures: &[Vec<u8>]) -> Vec<Udp> {
        let mut packets = Vec::new();
        for (frame, picture) in pictures.iter().enumerate() {
            let (time, count) = (start + frame as i64 * SECOND / 50, picture.len() / 40);
            for (index, data) in picture.chunks(40).enumerate() {
                let header = [0, 40, index as u16 / 2, index as u16 % 2 * 16].map(u16::to_be_bytes);
                let arrival = time + 500_000 + index as i64 * 19_000_000 / count as i64;
                packets.push(self.packet(
                    arrival,
                    time as i128 * 9 / 100_000,
                    index + 1 == count,
                    &[header.as_flattened(), data].concat(),
                ));
            }
        }
        packets
    }

    /// Packets of `samples` samples, each sent when its last sample is due.
    pub fn audio(&mut self, start: i64, rate: i64, frame_bytes: usize, samples: usize, sound: &[u8]) -> Vec<Udp> {
        let first = start as i128 * rate as i128 / SECOND as i128;
        let packet = |(index, data): (usize, &[u8])| {
            let sent = start + ((index + 1) * samples) as i64 * SECOND / rate + 100_000;
            self.packet(sent, first + (index * samples) as i128, false, data)
        };
        sound.chunks(samples * frame_bytes).enumerate().map(packet).collect()
    }

    /// One RTP packet of ANC packets, each a DID, an SDID and data.
    pub fn anc(&mut self, time: i64, f_bits: u8, packets: &[(u8, u8, &[u8])]) -> Udp {
        let body: Vec<u8> = packets.iter().flat_map(|(did, sdid, data)| anc_packet(*did, *sdid, data)).collect();
        let header = [0, 0, (body.len() >> 8) as u8, body.len() as u8, packets.len() as u8, f_bits << 6, 0, 0];
        self.packet(time + 300_000, time as i128 * 9 / 100_000, true, &[&header[..], &body].concat())
    }
}

/// On line 9, at offset 0.
pub fn anc_packet(did: u8, sdid: u8, data: &[u8]) -> Vec<u8> {
    let with_parity = |&byte: &u8| byte as u32 | if byte.count_ones() % 2 == 1 { 0x100 } else { 0x200 };
    let mut words: Vec<u32> = [did, sdid, data.len() as u8].iter().chain(data).map(with_parity).collect();
    let sum = words.iter().map(|word| word & 0x1FF).sum::<u32>() & 0x1FF;
    words.push(sum | (!sum & 0x100) << 1);
    let mut bits = format!("{:032b}", 9 << 20) + &words.iter().map(|word| format!("{word:010b}")).collect::<String>();
    bits += &"0".repeat(bits.len().next_multiple_of(32) - bits.len());
    bits.as_bytes().chunks(8).map(|byte| u8::from_str_radix(str::from_utf8(byte).unwrap(), 2).unwrap()).collect()
}

/// Pictures of 32 x 8 noise for [`Sender::video`].
pub fn pictures(count: usize) -> Vec<Vec<u8>> {
    let mut random = Random(7);
    (0..count).map(|_| random.bytes(640)).collect()
}

/// Big-endian sines, a different one on each channel.
pub fn sines(samples: usize, channels: usize, width: usize) -> Vec<u8> {
    let sample = |index: usize, channel: usize| ((index as f64 * (0.02 + channel as f64 * 0.001)).sin() * 1.5e9) as i32;
    (0..samples * channels)
        .flat_map(|at| sample(at / channels, at % channels).to_be_bytes().into_iter().take(width))
        .collect()
}

/// A PTP Announce from the grandmaster 08-00-11-FF-FE-00-00-`last`.
pub fn announce(time: i64, last: u8) -> Udp {
    let mut payload = vec![0; 64];
    (payload[0], payload[1], payload[3], payload[4]) = (0x0B, 2, 64, 127);
    payload[53..61].copy_from_slice(&[8, 0, 0x11, 0xFF, 0xFE, 0, 0, last]);
    Udp { time, source: 99, group: 129, port: 320, payload }
}
