//! Ancillary data: SMPTE ST 2110-40, RFC 8331 section 2.1.
//!
//! ```text
//! | extended sequence number (16) | length (16) | ANC_Count (8) | F (2) | reserved (22) | ANC packets ...
//! ```

mod depacketize;
mod detect;
mod measure;
mod send;

pub use detect::AncEvidence;

use super::depacketize::UnitDepacketizer;
use super::formats::{Carried, Hints, Observed, PayloadFormat};
use super::media::Media;
use super::media::sender::Sending;
use super::probe::{self, FormatProbe};
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::Result;
use crate::essence::{Format, anc};
use crate::measure::finding::Chapter;
use crate::measure::json::{Pairs, to_value};
use byteorder::{BE, ByteOrder};
use serde_json::Value;

const HEADER_BYTES: usize = 8;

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
        let (header, body) = payload.split_first_chunk::<HEADER_BYTES>()?;
        Some(AncPayload {
            length: BE::read_u16(&header[2..]).into(),
            count: header[4].into(),
            f_bits: header[5] >> 6,
            reserved: BE::read_u24(&header[5..]) & 0x3F_FFFF,
            body,
        })
    }

    pub fn packets(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        anc::split(self.body).take(self.count)
    }

    /// 0 for a frame, else 1 or 2.
    pub fn field(&self) -> u8 {
        self.f_bits.saturating_sub(1)
    }
}

pub struct Ancillary;

impl PayloadFormat for Ancillary {
    fn name(&self) -> &'static str {
        "st2110-40"
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["smpte291"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.anc.add(packet)
    }

    fn is_sure(&self, stream: Observed, hints: &Hints) -> bool {
        hints.stated.rate.or(hints.video_rate).is_some() || stream.history.marks.len() > 2
    }

    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried> {
        let format = stream.evidence.anc.format(stream.history, hints);
        Ok(Carried::new(Format::Anc(format), hints.parameters.clone()))
    }

    fn first_frame(&self, evidence: &Evidence, format: &Format) -> Option<u32> {
        if matches!(format, Format::Anc(anc) if anc.interlaced) { evidence.anc.first_field } else { None }
    }

    fn carries(&self, format: &Format) -> bool {
        matches!(format, Format::Anc(_))
    }

    fn unit_depacketizer(&self, _: &Carried) -> Option<Box<dyn UnitDepacketizer>> {
        Some(Box::<depacketize::AncDepacketizer>::default())
    }

    fn sender(&self, _: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        Ok(Some(Box::new(send::AncSender::new())))
    }

    fn declare(&self, media: &mut Media, _: Sending) {
        media.set_unless_stated("SSN", "ST2110-40:2018");
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::<measure::AncProbe>::default())
    }

    fn codes(&self) -> Option<Chapter> {
        Some(Chapter { heading: "Ancillary data", codes: measure::ALL })
    }

    fn content_json(&self, evidence: &Evidence, _: Option<&Carried>) -> Option<Value> {
        let counts = evidence.anc.counts.iter().map(|((did, sdid), all)| (format!("{did:02x}/{sdid:02x}"), *all));
        Some(to_value(&measure::json::AncCountsJson { anc: Pairs(counts.collect()) }))
    }
}
