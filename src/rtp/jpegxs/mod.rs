//! JPEG XS: RFC 9134 section 4.3, SMPTE ST 2110-22.
//!
//! ```text
//! |T|K|L| I (2) | F counter (5) | SEP counter (11) | P counter (11) | boxes, then the codestream ...
//! ```
//!
//! T says that packets are sent in order, K that each slice is a unit of its own, L that the packet ends its unit, and
//! I which field it is of.

mod depacketize;
mod detect;
mod measure;
mod send;

pub use detect::JpegXsEvidence;
pub use measure::FRAME_COUNTER;

use super::depacketize::UnitDepacketizer;
use super::formats::{Carried, Content, Hints, Observed, PayloadFormat};
use super::media::Media;
use super::media::sender::Sending;
use super::probe::{self, FormatProbe};
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::codec::jpegxs::MEDIA_TYPE;
use crate::error::Result;
use crate::essence::{Format, Parameters};
use crate::measure::finding::Chapter;

const HEADER_BYTES: usize = 4;
const IN_ORDER: u32 = 1 << 31;
const SLICE_MODE: u32 = 1 << 30;
const LAST_OF_UNIT: u32 = 1 << 29;
const FIELD_SHIFT: u32 = 27;
const FRAME_SHIFT: u32 = 22;
const FRAME_MASK: u32 = 0x1F;
const SEP_SHIFT: u32 = 11;
/// Of the SEP counter and of the P counter, and of the two as one number.
const COUNTER_MASK: u32 = 0x7FF;
const BOTH_COUNTERS_MASK: u32 = 0x3F_FFFF;

#[derive(Clone, Copy)]
pub struct PayloadHeader(u32);

impl PayloadHeader {
    pub fn parse(payload: &[u8]) -> Option<(PayloadHeader, &[u8])> {
        let (word, rest) = payload.split_first_chunk()?;
        Some((PayloadHeader(u32::from_be_bytes(*word)), rest))
    }

    pub fn is_in_order(self) -> bool {
        self.0 & IN_ORDER != 0
    }

    pub fn is_slice_mode(self) -> bool {
        self.0 & SLICE_MODE != 0
    }

    fn i_bits(self) -> u8 {
        (self.0 >> FIELD_SHIFT & 3) as u8
    }

    /// 0 for a frame, else 1 or 2.
    pub fn field(self) -> u8 {
        self.i_bits().saturating_sub(1)
    }

    pub fn frame_counter(self) -> u32 {
        self.0 >> FRAME_SHIFT & FRAME_MASK
    }

    pub fn packet_counter(self) -> u32 {
        self.0 & COUNTER_MASK
    }

    pub fn follows(self, previous: PayloadHeader) -> bool {
        let has_same_modes = (previous.0 ^ self.0) & (IN_ORDER | SLICE_MODE) == 0;
        has_same_modes && self.packet_counter() == (previous.packet_counter() + 1) & COUNTER_MASK
    }

    /// The L bit must be set with the marker, and one value of the I bits is reserved.
    pub fn is_sound(self, marker: bool) -> bool {
        (self.0 & LAST_OF_UNIT != 0 || !marker) && self.i_bits() != 1
    }

    /// Rises through a codestream, from 0. In slice mode the header segment comes first, with the highest SEP counter.
    pub fn place(self) -> u32 {
        let counters = if self.is_slice_mode() { self.0.wrapping_add(1 << SEP_SHIFT) } else { self.0 };
        counters & BOTH_COUNTERS_MASK
    }
}

pub struct JpegXs;

impl PayloadFormat for JpegXs {
    fn name(&self) -> &'static str {
        "st2110-22"
    }

    fn content(&self) -> Content {
        Content::Pictures
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["jxsv"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.jpegxs.add(packet)
    }

    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        is_elected && stream.history.has_dynamic_payload_type() && stream.history.ticks().len() > 1
    }

    fn is_sure(&self, stream: Observed, hints: &Hints) -> bool {
        stream.evidence.jpegxs.is_sure(stream.history, hints)
    }

    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried> {
        Ok(stream.evidence.jpegxs.identify(stream.history, hints))
    }

    fn first_frame(&self, evidence: &Evidence, _: &Format) -> Option<u32> {
        evidence.jpegxs.first_field
    }

    fn carries(&self, format: &Format) -> bool {
        format.media_type() == MEDIA_TYPE
    }

    fn unit_depacketizer(&self, _: &Carried) -> Option<Box<dyn UnitDepacketizer>> {
        Some(Box::<depacketize::JpegXsDepacketizer>::default())
    }

    fn sender(&self, opening: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        Ok(Some(Box::new(send::JpegXsSender::new(opening.settings))))
    }

    fn declare(&self, media: &mut Media, sending: Sending) {
        media.declare_colours();
        media.set_unless_stated("packetmode", "0");
        media.set_unless_stated("SSN", "ST2110-22:2019");
        media.set_unless_stated("TP", sending.sender_type);
    }

    fn transmission_mode(&self, parameters: &Parameters) -> Option<&'static str> {
        Some(match (parameters.get("packetmode"), parameters.get("transmode")) {
            (None | Some("0"), _) => "codestream",
            (_, Some("0")) => "slice_out_of_order",
            _ => "slice_sequential",
        })
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::new(measure::JpegXsProbe))
    }

    fn codes(&self) -> Option<Chapter> {
        Some(Chapter { heading: "JPEG XS", codes: measure::ALL })
    }
}
