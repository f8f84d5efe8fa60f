//! JPEG XS: RFC 9134 section 4.3, ST 2110-22.
//!
//! ```text
//! |T|K|L| I (2) | F counter (5) | SEP counter (11) | P counter (11) | boxes, then the codestream ...
//! ```

mod detect;

pub use detect::JpegXsEvidence;

use crate::essence::Format;

use super::Packet;
use super::formats::{Carried, Evidence, Known, Observed, PayloadFormat, StreamKind};
use super::sequence::Order;
use super::{MAX_PAYLOAD, MAX_UNIT_BYTES, Received, TimedPayload, UnitDepacketizer};
use crate::codec::jpegxs::{self, Header};
use crate::error::{Result, unsupported};
use std::collections::VecDeque;
use std::ops::Range;

/// In slice mode, the SEP counter of the header segment.
const HEADER_SEGMENT: u32 = 0x7FF;

#[derive(Clone, Copy)]
pub struct PayloadHeader(pub u32);

impl PayloadHeader {
    pub fn parse(payload: &[u8]) -> Option<(PayloadHeader, &[u8])> {
        payload.split_first_chunk().map(|(word, rest)| (PayloadHeader(u32::from_be_bytes(*word)), rest))
    }

    pub fn is_slice_mode(self) -> bool {
        self.0 >> 30 & 1 == 1
    }

    /// 0 for a frame, else 1 or 2.
    pub fn field(self) -> u8 {
        (self.0 >> 27 & 3).saturating_sub(1) as u8
    }

    pub fn frame_counter(self) -> u32 {
        self.0 >> 22 & 0x1F
    }

    pub fn packet_counter(self) -> u32 {
        self.0 & 0x7FF
    }

    pub fn follows(self, previous: PayloadHeader) -> bool {
        (previous.0 ^ self.0) >> 30 == 0 && self.packet_counter() == (previous.packet_counter() + 1) & 0x7FF
    }

    /// The L bit must be set with the marker, and one value of the I bits is reserved.
    pub fn is_sound(self, marker: bool) -> bool {
        (self.0 >> 29 & 1 == 1 || !marker) && self.0 >> 27 & 3 != 1
    }

    /// Rises through a codestream, from 0.
    pub fn place(self) -> u32 {
        self.0.wrapping_add((self.is_slice_mode() as u32) << 11) & 0x3F_FFFF
    }
}

/// Fields are told apart by their I bits alone: real senders step the frame counter and the timestamp every field.
#[derive(Default)]
pub struct JpegXsDepacketizer {
    partial: Option<TimedPayload>,
    /// Where each packet's bytes belong, for a sender that sends slices out of order.
    places: Vec<(u32, Range<usize>)>,
    has_lost: bool,
    done: VecDeque<TimedPayload>,
    has_whole: bool,
    misfits: u64,
}

impl UnitDepacketizer for JpegXsDepacketizer {
    fn push(&mut self, packet: Received) {
        let Some((header, bytes)) = PayloadHeader::parse(packet.payload) else { return self.misfits += 1 };
        // RFC 9134 4.1: empty packets may pad a frame out to a constant count.
        if bytes.is_empty() && self.partial.is_none() {
            return self.has_lost |= packet.after_loss && self.has_whole;
        }
        if self.partial.as_ref().is_some_and(|partial| {
            packet.restart || (partial.timestamp, partial.field) != (packet.header.timestamp, header.field())
        }) {
            self.finish();
        }
        let partial = self.partial.get_or_insert_with(|| TimedPayload::starting_with(&packet, header.field()));
        partial.last_arrival = partial.last_arrival.max(packet.arrival);
        partial.concealed |= packet.after_loss && !partial.bytes.is_empty();
        if partial.bytes.len() <= MAX_UNIT_BYTES && !bytes.is_empty() {
            self.places.extend(
                (header.0 >> 31 == 0).then(|| (header.place(), partial.bytes.len()..partial.bytes.len() + bytes.len())),
            );
            partial.bytes.extend_from_slice(bytes);
        }
        if packet.header.marker && self.places.is_empty() {
            self.finish();
        }
    }

    /// Keeps the bare codestream, if it is whole.
    fn finish(&mut self) {
        let Some(mut unit) = self.partial.take() else { return };
        if !self.places.is_empty() {
            self.places.sort_by_key(|(place, _)| *place);
            unit.bytes = self.places.drain(..).flat_map(|(_, range)| &unit.bytes[range]).copied().collect();
        }
        let whole = jpegxs::skip_boxes(&unit.bytes)
            .filter(|_| !unit.concealed)
            .and_then(|rest| Some((unit.bytes.len() - rest.len(), jpegxs::codestream_length(rest)?)));
        let Some((start, length)) = whole else { return self.has_lost = self.has_whole };
        unit.bytes.truncate(start + length);
        unit.bytes.drain(..start);
        unit.after_loss |= std::mem::take(&mut self.has_lost);
        self.has_whole = true;
        self.done.push_back(unit);
    }

    fn pop(&mut self) -> Option<TimedPayload> {
        self.done.pop_front()
    }

    fn misfits(&self) -> u64 {
        self.misfits
    }
}

/// The payloads of one frame or field: `boxes` and the codestream as one unit, or a unit for each slice.
pub fn payloads(boxes: &[u8], codestream: &[u8], field: u8, frame: u64, slice_mode: bool) -> Result<Vec<Vec<u8>>> {
    let segment = [boxes, codestream].concat();
    let slices = || Header::parse(codestream)?.slices(codestream);
    let ends = if slice_mode {
        slices().ok_or_else(|| {
            unsupported!("the slices of a JPEG XS codestream can't be found; use --packetization codestream")
        })?
    } else {
        vec![codestream.len()]
    };
    let fixed = 1 << 31
        | (slice_mode as u32) << 30
        | (if field == 0 { 0 } else { field as u32 + 1 }) << 27
        | (frame as u32 & 0x1F) << 22;
    let (mut payloads, mut start) = (Vec::new(), 0);
    for (unit, end) in ends.into_iter().map(|end| end + boxes.len()).enumerate() {
        let slice = if unit == 0 { HEADER_SEGMENT } else { (unit as u32 - 1) % HEADER_SEGMENT };
        let chunks = segment.get(std::mem::replace(&mut start, end)..end).unwrap_or_default().chunks(MAX_PAYLOAD - 4);
        let count = chunks.len() as u32;
        for (index, bytes) in (0..).zip(chunks) {
            let counters = if slice_mode { slice << 11 | index & 0x7FF } else { index & 0x3F_FFFF };
            payloads.push([&(fixed | ((index + 1 == count) as u32) << 29 | counters).to_be_bytes(), bytes].concat());
        }
    }
    Ok(payloads)
}

pub struct JpegXs;

impl PayloadFormat for JpegXs {
    fn kind(&self) -> StreamKind {
        StreamKind::JpegXs
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["jxsv"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.coded.jpegxs.add(packet)
    }

    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        is_elected && stream.history.has_dynamic_payload_type() && stream.history.ticks().len() > 1
    }

    fn is_sure(&self, stream: Observed, known: &Known) -> bool {
        stream.evidence.coded.jpegxs.is_sure(stream.history, known)
    }

    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried> {
        Ok(stream.evidence.coded.jpegxs.identify(stream.history, known))
    }

    fn first_frame(&self, evidence: &Evidence, _: &Format) -> Option<u32> {
        evidence.coded.jpegxs.first_field
    }
}
