//! Ancillary data: ST 2110-40, RFC 8331 section 2.1.
//!
//! ```text
//! | extended sequence number (16) | length (16) | ANC_Count (8) | F (2) | reserved (22) | ANC packets ...
//! ```

mod detect;

pub use detect::AncEvidence;

use crate::error::Result;
use crate::essence::Format;

use super::Packet;
use super::formats::{Carried, Evidence, Known, Observed, PayloadFormat, StreamKind};
use super::sequence::Order;
use super::{MAX_PAYLOAD, Received, TimedPayload, UnitDepacketizer};
use crate::essence::anc;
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

/// A field ends when the next begins: real senders get markers wrong.
#[derive(Default)]
pub struct AncDepacketizer {
    partial: Option<TimedPayload>,
    marked: bool,
    done: VecDeque<TimedPayload>,
    misfits: u64,
}

impl UnitDepacketizer for AncDepacketizer {
    fn push(&mut self, packet: Received) {
        let Some(payload) = AncPayload::parse(packet.payload) else { return self.misfits += 1 };
        let (Received { arrival, after_loss, restart, .. }, timestamp) = (packet, packet.header.timestamp);
        if let Some(partial) = &mut self.partial {
            partial.concealed |= after_loss && (!self.marked || partial.timestamp == timestamp);
            if restart || (partial.timestamp, partial.field) != (timestamp, payload.field()) {
                self.finish();
            }
        }
        let partial = self.partial.get_or_insert_with(|| TimedPayload::starting_with(&packet, payload.field()));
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

    fn finish(&mut self) {
        self.done.extend(self.partial.take());
    }

    fn pop(&mut self) -> Option<TimedPayload> {
        self.done.pop_front()
    }

    fn misfits(&self) -> u64 {
        self.misfits
    }
}

/// The payloads for one field's packets. A field with none still has one, as ST 2110-40 asks.
pub fn payloads(field: u8, bytes: &[u8]) -> Vec<Vec<u8>> {
    let f_bits = if field == 0 { 0 } else { field + 1 };
    let (mut packets, mut payloads) = (anc::split(bytes).peekable(), Vec::new());
    while payloads.is_empty() || packets.peek().is_some() {
        let mut payload = vec![0, 0, 0, 0, 0, f_bits << 6, 0, 0];
        while let Some(packet) = packets.next_if(|packet| payload.len() + packet.len() <= MAX_PAYLOAD) {
            payload.extend_from_slice(packet);
            payload[4] += 1;
        }
        let length = payload.len() as u16 - 8;
        BE::write_u16(&mut payload[2..], length);
        payloads.push(payload);
    }
    payloads
}

const HEADER_BYTES: usize = 8;

pub struct Ancillary;

impl PayloadFormat for Ancillary {
    fn kind(&self) -> StreamKind {
        StreamKind::Anc
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["smpte291"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.anc.add(packet)
    }

    fn is_sure(&self, stream: Observed, known: &Known) -> bool {
        known.stated.rate.or(known.video_rate).is_some() || stream.history.marks.len() > 2
    }

    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried> {
        let format = stream.evidence.anc.format(stream.history, known);
        Ok(Carried::new(Format::Anc(format), known.parameters.clone()))
    }

    fn first_frame(&self, evidence: &Evidence, format: &Format) -> Option<u32> {
        if matches!(format, Format::Anc(anc) if anc.interlaced) { evidence.anc.first_field } else { None }
    }
}
