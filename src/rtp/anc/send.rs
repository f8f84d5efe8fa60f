//! Sends each field's ANC packets right at its start (SMPTE ST 2110-40 section 6).

use super::HEADER_BYTES;
use crate::error::Result;
use crate::essence::{Essence, anc};
use crate::rtp::MAX_PAYLOAD;
use crate::rtp::send::{EssenceSender, Outgoing, PacketQueue, Slot};
use crate::time::{MICROSECOND, Nanos};
use byteorder::{BE, ByteOrder};

/// From the start of a field to its first packet, and from there to the end of its last.
const DELAY: Nanos = 20 * MICROSECOND;
const SPREAD: Nanos = 200 * MICROSECOND;

pub struct AncSender(PacketQueue);

impl AncSender {
    pub fn new() -> AncSender {
        AncSender(PacketQueue::default())
    }
}

impl EssenceSender for AncSender {
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()> {
        for (unit, bytes) in essence.unit_payloads() {
            let start = slot.start + unit.offset.max(0) + DELAY;
            let media_time = slot.media_time + unit.offset;
            self.0.push(Slot { start, length: SPREAD, media_time }, payloads(unit.field, bytes));
        }
        Ok(())
    }

    fn next_time(&self) -> Option<Nanos> {
        self.0.next_time()
    }

    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>> {
        BE::write_u16(self.0.next_payload()?, (sequence >> 16) as u16);
        self.0.next_packet()
    }
}

/// The payloads for one field's packets. A field with none still has one, as ST 2110-40 asks.
fn payloads(field: u8, bytes: &[u8]) -> Vec<Vec<u8>> {
    let f_bits = if field == 0 { 0 } else { field + 1 };
    let mut packets = anc::split(bytes).peekable();
    let mut payloads = Vec::new();

    while payloads.is_empty() || packets.peek().is_some() {
        let mut payload = vec![0; HEADER_BYTES];
        let mut count = 0;
        while let Some(packet) = packets.next_if(|packet| payload.len() + packet.len() <= MAX_PAYLOAD) {
            payload.extend_from_slice(packet);
            count += 1;
        }

        let length = payload.len() - HEADER_BYTES;
        BE::write_u16(&mut payload[2..], length as u16);
        payload[4] = count;
        payload[5] = f_bits << 6;
        payloads.push(payload);
    }
    payloads
}
