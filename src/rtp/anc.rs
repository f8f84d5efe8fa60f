//! Ancillary data: ST 2110-40, RFC 8331 section 2.1.
//!
//! ```text
//! | extended sequence number (16) | length (16) | ANC_Count (8) | F (2) | reserved (22) | ANC packets ...
//! ```

use super::{MAX_PAYLOAD, Outgoing, Packetizer, Received};
use crate::essence::anc;
use crate::time::{MICROSECOND, Nanos};
use byteorder::{BE, ByteOrder};
use std::collections::VecDeque;

/// Far above the 1748 words a frame of TR-11.
const MAX_FIELD_BYTES: usize = 1 << 20;

pub struct AncPayload<'a> {
    pub length: usize,
    pub count: usize,
    /// 0 for progressive, 2 and 3 for the fields; 1 is not valid.
    pub f_bits: u8,
    pub reserved: u32,
    body: &'a [u8],
}

impl<'a> AncPayload<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<AncPayload<'a>> {
        let (header, body) = payload.split_first_chunk::<8>()?;
        let (length, reserved) = (BE::read_u16(&header[2..]).into(), BE::read_u24(&header[5..]) & 0x3F_FFFF);
        Some(AncPayload { length, count: header[4].into(), f_bits: header[5] >> 6, reserved, body })
    }

    pub fn packets(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        anc::split(self.body).take(self.count)
    }

    /// 0 for a frame, else 1 or 2.
    pub fn field(&self) -> u8 {
        self.f_bits.saturating_sub(1)
    }
}

/// The ANC packets of one timestamp and field.
pub struct AncField {
    pub timestamp: u32,
    pub field: u8,
    pub first_arrival: Nanos,
    pub last_arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    pub concealed: bool,
    pub bytes: Vec<u8>,
}

/// A field ends when the next begins: real senders get markers wrong.
#[derive(Default)]
pub struct AncDepacketizer {
    partial: Option<AncField>,
    marked: bool,
    pub done: VecDeque<AncField>,
    /// Payloads that don't hold the packets they count.
    pub misfits: u64,
}

impl AncDepacketizer {
    pub fn push(&mut self, packet: Received) {
        let Some(payload) = AncPayload::parse(packet.payload) else { return self.misfits += 1 };
        let (Received { arrival, after_loss, restart, .. }, timestamp) = (packet, packet.header.timestamp);
        if let Some(partial) = &mut self.partial {
            partial.concealed |= after_loss && (!self.marked || partial.timestamp == timestamp);
            if restart || (partial.timestamp, partial.field) != (timestamp, payload.field()) {
                self.finish();
            }
        }
        let partial = self.partial.get_or_insert_with(|| AncField {
            timestamp,
            field: payload.field(),
            first_arrival: arrival,
            last_arrival: arrival,
            after_loss,
            restart,
            concealed: false,
            bytes: Vec::new(),
        });
        let mut whole = 0;
        for bytes in payload.packets() {
            if partial.bytes.len() < MAX_FIELD_BYTES {
                partial.bytes.extend_from_slice(bytes);
                whole += 1;
            }
        }
        if whole < payload.count {
            self.misfits += 1;
            partial.concealed = true;
        }
        partial.last_arrival = partial.last_arrival.max(arrival);
        self.marked = packet.header.marker;
    }

    pub fn finish(&mut self) {
        self.done.extend(self.partial.take());
    }
}

#[derive(Default)]
pub struct AncPacketizer {
    /// Sending time, timestamp, marker and payload.
    queue: VecDeque<(Nanos, u32, bool, Vec<u8>)>,
    sending: Vec<u8>,
}

impl AncPacketizer {
    /// Queues one field's packets. A field with none still sends one RTP packet, as ST 2110-40 asks.
    pub fn push(&mut self, start: Nanos, media_time: Nanos, field: u8, bytes: &[u8]) {
        let f_bits = if field == 0 { 0 } else { field + 1 };
        let mut packets = anc::split(bytes).peekable();
        for number in 1.. {
            let mut payload = vec![0, 0, 0, 0, 0, f_bits << 6, 0, 0];
            while let Some(packet) = packets.next_if(|packet| payload.len() + packet.len() <= MAX_PAYLOAD) {
                payload.extend_from_slice(packet);
                payload[4] += 1;
            }
            let (length, last) = (payload.len() as u16 - 8, packets.peek().is_none());
            BE::write_u16(&mut payload[2..], length);
            self.queue.push_back((
                start + number * 20 * MICROSECOND,
                super::video_timestamp(media_time),
                last,
                payload,
            ));
            if last {
                break;
            }
        }
    }
}

impl Packetizer for AncPacketizer {
    fn next_time(&self) -> Option<Nanos> {
        self.queue.front().map(|packet| packet.0)
    }

    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>> {
        let (timestamp, marker);
        (_, timestamp, marker, self.sending) = self.queue.pop_front()?;
        BE::write_u16(&mut self.sending, (sequence >> 16) as u16);
        Some(Outgoing { marker, timestamp, parts: [&[], &self.sending] })
    }
}
