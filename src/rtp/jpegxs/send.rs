//! Sends each codestream behind its boxes, spread evenly over its frame or field.

use super::{
    BOTH_COUNTERS_MASK, COUNTER_MASK, FIELD_SHIFT, FRAME_MASK, FRAME_SHIFT, HEADER_BYTES, IN_ORDER, LAST_OF_UNIT,
    SEP_SHIFT, SLICE_MODE,
};
use crate::codec::jpegxs::{Header, Summary};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Parameters};
use crate::rtp::MAX_PAYLOAD;
use crate::rtp::media::Media;
use crate::rtp::pacing::Pacing;
use crate::rtp::send::{EssenceSender, Outgoing, PacketQueue, Packetization, Settings, Slot};
use crate::time::Nanos;

/// In slice mode, the SEP counter of the header segment.
const HEADER_SEGMENT: u32 = COUNTER_MASK;
/// Of IPv4, UDP and RTP, which the SDP's bandwidth takes in.
const PACKET_OVERHEAD: usize = 40;

pub struct JpegXsSender {
    queue: PacketQueue,
    is_slice_mode: bool,
    frames: u32,
    /// The bytes of IP packets in the largest frame.
    most_bytes: usize,
    /// The profile, level and sublevel of the last codestream.
    profile: Parameters,
}

impl JpegXsSender {
    pub fn new(settings: Settings) -> JpegXsSender {
        JpegXsSender {
            queue: PacketQueue::default(),
            is_slice_mode: settings.packetization == Some(Packetization::Slice),
            frames: 0,
            most_bytes: 0,
            profile: Parameters::default(),
        }
    }

    /// The payloads of one frame or field: `boxes` and the codestream as one unit, or a unit for each slice.
    fn payloads(&self, boxes: &[u8], codestream: &[u8], field: u8) -> Result<Vec<Vec<u8>>> {
        let i_bits = if field == 0 { 0 } else { u32::from(field) + 1 };
        let mode = if self.is_slice_mode { IN_ORDER | SLICE_MODE } else { IN_ORDER };
        let fixed_bits = mode | i_bits << FIELD_SHIFT | (self.frames & FRAME_MASK) << FRAME_SHIFT;

        let segment = [boxes, codestream].concat();
        let mut payloads = Vec::new();
        let mut start = 0;
        for (unit, end) in (0..).zip(self.unit_ends(codestream)?) {
            let end = boxes.len() + end;
            let pieces = segment.get(start..end).unwrap_or_default().chunks(MAX_PAYLOAD - HEADER_BYTES);
            let count = pieces.len() as u32;
            for (packet, bytes) in (0..).zip(pieces) {
                let last_bit = if packet + 1 == count { LAST_OF_UNIT } else { 0 };
                let header = fixed_bits | last_bit | self.counters(unit, packet);
                payloads.push([&header.to_be_bytes(), bytes].concat());
            }
            start = end;
        }
        Ok(payloads)
    }

    fn unit_ends(&self, codestream: &[u8]) -> Result<Vec<usize>> {
        if !self.is_slice_mode {
            return Ok(vec![codestream.len()]);
        }
        Header::parse(codestream).and_then(|header| header.slices(codestream)).ok_or_else(|| {
            unsupported!("the slices of a JPEG XS codestream can't be found; use --packetization codestream")
        })
    }

    fn counters(&self, unit: u32, packet: u32) -> u32 {
        if !self.is_slice_mode {
            return packet & BOTH_COUNTERS_MASK;
        }
        let slice = if unit == 0 { HEADER_SEGMENT } else { (unit - 1) % HEADER_SEGMENT };
        slice << SEP_SHIFT | packet & COUNTER_MASK
    }
}

impl EssenceSender for JpegXsSender {
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()> {
        let Some(picture) = essence.format.picture() else { return Ok(()) };
        let mut bytes_sent = 0;

        for (index, (unit, codestream)) in essence.unit_payloads().enumerate() {
            if unit.field < 2 {
                self.frames = self.frames.wrapping_add(1);
            }
            if let Some(header) = Header::parse(codestream) {
                header.name_profile(&mut self.profile);
            }

            let boxes = Summary::of(codestream, picture, &essence.parameters).boxes();
            let payloads = self.payloads(&boxes, codestream, unit.field)?;
            bytes_sent += payloads.iter().map(|payload| payload.len() + PACKET_OVERHEAD).sum::<usize>();
            self.queue.push(slot.of_unit(unit, index, essence.units.len()), payloads);
        }

        self.most_bytes = self.most_bytes.max(bytes_sent);
        Ok(())
    }

    fn next_time(&self) -> Option<Nanos> {
        self.queue.next_time()
    }

    fn next_packet(&mut self, _: u32) -> Option<Outgoing<'_>> {
        self.queue.next_packet()
    }

    fn describe(&self, media: &mut Media) {
        media.note_jpeg_xs_profile(&self.profile);
        media.parameters.set("packetmode", u8::from(self.is_slice_mode));
        media.parameters.take("transmode");
        media.parameters.set("TP", Pacing::Linear.sender_type());

        let kilobits_a_frame = self.most_bytes as f64 * 8.0 / 1000.0;
        media.bandwidth = media.picture().map(|picture| (kilobits_a_frame * picture.rate.as_f64()).ceil() as u64);
    }
}
