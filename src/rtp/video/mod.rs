//! Uncompressed video: SMPTE ST 2110-20 section 6.1, RFC 4175 section 4.
//!
//! ```text
//! | extended sequence number (16) | length (16) |F| row (15) |C| offset (15) | more headers while C | pgroups ...
//! ```

mod content;
mod depacketize;
mod detect;
mod dialect;
mod measure;
mod raster;
mod send;
mod shaping;

pub use depacketize::VideoDepacketizer;
pub use detect::VideoEvidence;
pub use dialect::Dialect;
pub use send::Packing;

use super::formats::{Carried, Content, Hints, Observed, PayloadFormat};
use super::media::Media;
use super::media::sender::{Sending, needs_2022_edition};
use super::probe::{self, FormatProbe};
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::Result;
use crate::essence::Format;
use crate::measure::finding::Chapter;
use byteorder::{BE, ByteOrder};

const EXTENDED_SEQUENCE_BYTES: usize = 2;
const ROW_HEADER_BYTES: usize = 6;
/// The F bit of the word that has the row, and the C bit of the one that has the offset.
const TOP_BIT: u16 = 0x8000;
/// Block packing fills packets with a multiple of this many bytes (ST 2110-20 section 6.3.3).
const BLOCK_BYTES: usize = 180;

/// One Sample Row Data segment.
pub struct Segment<'a> {
    pub length: usize,
    pub field: usize,
    pub row: u16,
    /// In pixels.
    pub offset: usize,
    /// Shorter than `length` in a cut packet.
    pub data: &'a [u8],
}

/// The bytes that a payload's headers and segments claim, and the segments.
#[inline(always)]
pub fn segments(payload: &[u8]) -> Option<(usize, impl Iterator<Item = Segment<'_>>)> {
    let possible = payload.get(EXTENDED_SEQUENCE_BYTES..)?.as_chunks::<ROW_HEADER_BYTES>().0;
    let last = possible.iter().position(|header| BE::read_u16(&header[4..]) & TOP_BIT == 0)?;
    let headers = &possible[..=last];

    let header_bytes = EXTENDED_SEQUENCE_BYTES + headers.len() * ROW_HEADER_BYTES;
    let data_bytes: usize = headers.iter().map(|header| usize::from(BE::read_u16(header))).sum();

    let mut rest = &payload[header_bytes..];
    let segments = headers.iter().map(move |header| {
        let length = usize::from(BE::read_u16(header));
        let row = BE::read_u16(&header[2..]);
        let offset = usize::from(BE::read_u16(&header[4..]) & !TOP_BIT);
        let data;
        (data, rest) = rest.split_at(length.min(rest.len()));
        Segment { length, field: usize::from(row & TOP_BIT != 0), row: row & !TOP_BIT, offset, data }
    });
    Some((header_bytes + data_bytes, segments))
}

/// How a sender numbers rows, and what it puts in them. ST 2110-20 counts each field from 0, GStreamer counts through
/// the frame, and RFC 4175 senders may use interface line numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RowNumbering {
    /// Of each field.
    pub first: [u16; 2],
    pub through_frame: bool,
    pub dialect: Dialect,
}

pub struct Uncompressed;

impl PayloadFormat for Uncompressed {
    fn name(&self) -> &'static str {
        "st2110-20"
    }

    fn content(&self) -> Content {
        Content::Pictures
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["raw"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.video.add(packet)
    }

    fn is_sure(&self, stream: Observed, hints: &Hints) -> bool {
        stream.evidence.video.is_sure(stream.history, &hints.stated)
    }

    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried> {
        let guess = stream.evidence.video.guess(stream.history, &hints.stated)?;
        Ok(Carried {
            numbering: guess.numbering,
            doubt: guess.doubt.map(String::from),
            ..Carried::new(Format::Video(guess.format), hints.parameters.clone())
        })
    }

    fn first_frame(&self, evidence: &Evidence, _: &Format) -> Option<u32> {
        evidence.video.first_field
    }

    fn carries(&self, format: &Format) -> bool {
        matches!(format, Format::Video(_))
    }

    fn sender(&self, opening: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        let Format::Video(format) = opening.essence.format else { return Ok(None) };
        Ok(Some(Box::new(send::VideoSender::open(format, opening)?)))
    }

    fn declare(&self, media: &mut Media, sending: Sending) {
        // ST 2110-20 7.4.1: a key has no colours.
        if media.parameters.get("sampling") == Some("KEY") {
            media.parameters.set("colorimetry", "ALPHA");
            media.parameters.take("TCS");
        }
        media.declare_colours();

        let is_2022 = needs_2022_edition(media.parameters.get("colorimetry"), media.parameters.get("TCS"));
        media.set_unless_stated("PM", if sending.block_packed { "2110BPM" } else { "2110GPM" });
        media.set_unless_stated("SSN", if is_2022 { "ST2110-20:2022" } else { "ST2110-20:2017" });
        media.set_unless_stated("TP", sending.sender_type);
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::<measure::VideoProbe>::default())
    }

    fn codes(&self) -> Option<Chapter> {
        Some(Chapter { heading: "ST 2110-21", codes: shaping::ALL })
    }
}
