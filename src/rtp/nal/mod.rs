//! H.264 (RFC 6184 section 5) and H.265 (RFC 7798 section 4): NAL units alone, aggregated, or in fragments.
//!
//! A payload starts like a NAL unit, with a header of one byte in H.264 and two in H.265. Its type says what follows.
//! The decoding order number (DON) is there only in interleaved streams.
//!
//! ```text
//! one unit:  | header | [DON (16)] | rest of the unit
//! aggregate: | header | [DON (16)] | size (16) | unit | [DON step (8)] | size (16) | unit ...
//! MTAP:      | header | DON base (16) | size (16) | DON distance (8) | timestamp offset (16 or 24) | unit ...
//! fragment:  | header |S|E| the unit's type (6) | [DON (16), with S] | a piece of the unit
//! ```

mod depacketize;
mod detect;
mod send;

pub use detect::NalEvidence;

use super::depacketize::UnitDepacketizer;
use super::formats::{Carried, Content, Hints, Observed, PayloadFormat};
use super::media::Media;
use super::media::sender::Sending;
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::codec::NalCodec;
use crate::error::Result;
use crate::essence::{Format, Parameters};
use crate::measure::json::to_value;
use depacketize::{Interleaving, NalDepacketizer};
use serde_json::Value;

/// The payload types of RFC 6184 table 3 and RFC 7798 section 4.4.
const STAP_A: u8 = 24;
const STAP_B: u8 = 25;
const MTAP_16: u8 = 26;
const MTAP_24: u8 = 27;
const FU_A: u8 = 28;
const FU_B: u8 = 29;
const H265_AGGREGATE: u8 = 48;
const H265_FRAGMENT: u8 = 49;

const FIRST_FRAGMENT: u8 = 0x80;
const LAST_FRAGMENT: u8 = 0x40;

/// What a payload holds.
enum Part<'a> {
    /// `ticks` is the unit's timestamp less the packet's.
    Whole {
        unit: &'a [u8],
        don: Option<u16>,
        ticks: u32,
    },
    /// A first fragment, with the header that its unit has.
    Start {
        header: [u8; 2],
        don: Option<u16>,
        bytes: &'a [u8],
    },
    More(&'a [u8]),
    End,
}

/// The rest of a payload.
struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    fn number(&mut self, bytes: usize) -> Option<u32> {
        Some(self.0.split_off(..bytes)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    /// The outer `None` is for a payload that is too short.
    fn don_if(&mut self, is_there: bool) -> Option<Option<u16>> {
        if is_there { Some(Some(self.number(2)? as u16)) } else { Some(None) }
    }
}

/// Calls `visit` for each part; `None` if the payload is malformed. `numbered` says that H.265 packets have a DON.
fn split<'a>(codec: NalCodec, numbered: bool, payload: &'a [u8], mut visit: impl FnMut(Part<'a>)) -> Option<()> {
    let (header, rest) = payload.split_at_checked(codec.header_bytes())?;
    let mut rest = Cursor(rest);

    match (codec, codec.nal_type(header[0])) {
        (NalCodec::H264, nal_type @ (FU_A | FU_B)) => {
            let flags = rest.number(1)? as u8;
            split_fragment([header[0] & 0xE0 | flags & 0x1F, 0], flags, nal_type == FU_B, rest, visit)
        }
        (NalCodec::H265, H265_FRAGMENT) => {
            let flags = rest.number(1)? as u8;
            split_fragment([header[0] & 0x81 | (flags & 0x3F) << 1, header[1]], flags, numbered, rest, visit)
        }
        (NalCodec::H264, nal_type @ (STAP_A | STAP_B)) => split_aggregate(nal_type == STAP_B, false, rest, visit),
        (NalCodec::H265, H265_AGGREGATE) => split_aggregate(numbered, numbered, rest, visit),
        (NalCodec::H264, MTAP_16) => split_multi_time(2, rest, visit),
        (NalCodec::H264, MTAP_24) => split_multi_time(3, rest, visit),
        // The DON stands inside the unit, which is therefore put together like a fragmented one.
        (NalCodec::H265, ..H265_AGGREGATE) if numbered => {
            split_fragment([header[0], header[1]], FIRST_FRAGMENT | LAST_FRAGMENT, true, rest, visit)
        }
        (NalCodec::H264, 1..STAP_A) | (NalCodec::H265, ..H265_AGGREGATE) => {
            visit(Part::Whole { unit: payload, don: None, ticks: 0 });
            Some(())
        }
        _ => None,
    }
}

fn split_fragment<'a>(
    header: [u8; 2],
    flags: u8,
    has_don: bool,
    mut rest: Cursor<'a>,
    mut visit: impl FnMut(Part<'a>),
) -> Option<()> {
    if flags & FIRST_FRAGMENT != 0 {
        let don = rest.don_if(has_don)?;
        visit(Part::Start { header, don, bytes: rest.0 });
    } else {
        visit(Part::More(rest.0));
    }
    if flags & LAST_FRAGMENT != 0 {
        visit(Part::End);
    }
    Some(())
}

fn split_aggregate<'a>(
    has_don: bool,
    has_steps: bool,
    mut rest: Cursor<'a>,
    mut visit: impl FnMut(Part<'a>),
) -> Option<()> {
    let mut don = rest.don_if(has_don)?;
    let mut is_first = true;
    while rest.0.len() > 2 {
        if !std::mem::take(&mut is_first) {
            let step = if has_steps { rest.number(1)? as u16 + 1 } else { 1 };
            don = don.map(|don| don.wrapping_add(step));
        }

        let size = rest.number(2)? as usize;
        // A real sender overstates the size of the last unit, and decoders take what there is.
        visit(Part::Whole { unit: &rest.0[..size.min(rest.0.len())], don, ticks: 0 });
        rest.0.split_off(..size)?;
    }
    Some(())
}

/// RFC 6184 figures 12 and 13: the size counts the unit alone.
fn split_multi_time<'a>(offset_bytes: usize, mut rest: Cursor<'a>, mut visit: impl FnMut(Part<'a>)) -> Option<()> {
    let base = rest.number(2)? as u16;
    while rest.0.len() > 2 {
        let size = rest.number(2)? as usize;
        let don = base.wrapping_add(rest.number(1)? as u16);
        let ticks = rest.number(offset_bytes)?;
        visit(Part::Whole { unit: rest.0.split_off(..size)?, don: Some(don), ticks });
    }
    Some(())
}

/// The key that these formats add to the JSON of `gccg-inspect`.
#[derive(serde::Serialize)]
struct FlowModeJson {
    parameter_sets_flow_mode: &'static str,
}

pub struct Nal(NalCodec);

pub const H264: Nal = Nal(NalCodec::H264);
pub const H265: Nal = Nal(NalCodec::H265);

impl Nal {
    fn evidence<'a>(&self, evidence: &'a Evidence) -> &'a NalEvidence {
        match self.0 {
            NalCodec::H264 => &evidence.h264,
            NalCodec::H265 => &evidence.h265,
        }
    }
}

impl PayloadFormat for Nal {
    fn name(&self) -> &'static str {
        match self.0 {
            NalCodec::H264 => "h264",
            NalCodec::H265 => "h265",
        }
    }

    fn content(&self) -> Content {
        Content::GroupsOfPictures
    }

    fn encodings(&self) -> &'static [&'static str] {
        match self.0 {
            NalCodec::H264 => &["H264"],
            NalCodec::H265 => &["H265"],
        }
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        match self.0 {
            NalCodec::H264 => evidence.h264.add(self.0, packet),
            NalCodec::H265 => evidence.h265.add(self.0, packet),
        }
    }

    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        is_elected && self.evidence(stream.evidence).is_proven(stream.history)
    }

    fn is_sure(&self, stream: Observed, hints: &Hints) -> bool {
        self.evidence(stream.evidence).is_sure(self.0, stream.history, hints)
    }

    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried> {
        Ok(self.evidence(stream.evidence).identify(self.0, stream.history, hints))
    }

    fn carries(&self, format: &Format) -> bool {
        NalCodec::of_encoding(format.media_type()) == Some(self.0)
    }

    fn unit_depacketizer(&self, carried: &Carried) -> Option<Box<dyn UnitDepacketizer>> {
        Some(Box::new(NalDepacketizer::new(self.0, Interleaving::of(&carried.parameters))))
    }

    fn sender(&self, opening: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        Ok(Some(Box::new(send::NalSender::new(self.0, opening.settings))))
    }

    fn declare(&self, media: &mut Media, _: Sending) {
        if self.0 == NalCodec::H264 {
            media.set_unless_stated("packetization-mode", "1");
        }
    }

    fn transmission_mode(&self, parameters: &Parameters) -> Option<&'static str> {
        let value = |name| parameters.get(name).unwrap_or("0");
        Some(match self.0 {
            NalCodec::H264 => match value("packetization-mode") {
                "1" => "non_interleaved_nal_units",
                "2" => "interleaved_nal_units",
                _ => "single_nal_unit",
            },
            NalCodec::H265 if value("sprop-max-don-diff") == "0" => "non_interleaved_nal_units",
            NalCodec::H265 => "interleaved_nal_units",
        })
    }

    fn content_json(&self, evidence: &Evidence, _: Option<&Carried>) -> Option<Value> {
        let parameter_sets_flow_mode = self.evidence(evidence).in_band()?.flow_mode();
        Some(to_value(&FlowModeJson { parameter_sets_flow_mode }))
    }
}
