//! Ancillary data as JSON Lines, a packet a line. The keys are in `docs/files.md`.
//!
//! What is written has one form. What is read may have been typed, so numbers and bytes are taken in several.

use super::Unpacker;
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::essence::anc::{self, ANY_LINE, ANY_OFFSET, AncPacket, with_parity};
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, Essence, Format, Unit};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::steps::pack::{Feed, Slot};
use crate::text;
use crate::time::Rate;
use crate::user_notes::Notes;
use serde::Serialize;
use serde_json::Value;
use std::io::{BufRead, Cursor, Read};

const MAX_LINE_BYTES: u64 = 1 << 16;
/// As far as a line's end is looked for, to see what kind it is.
const USUAL_LINE_BYTES: usize = 1024;
const MAX_UTF16_BYTES: u64 = 64 << 20;
const MAX_FRAME_BYTES: usize = 1 << 20;
/// A day at 120 frames a second; the frames before a packet are all written.
const MAX_FRAME: u64 = 10_368_000;

const MAX_BYTE: u64 = 0xFF;
const MAX_WORD: u64 = 0x3FF;
const MAX_STREAM: u64 = 0x7F;
/// 0 is the whole frame.
const LAST_FIELD: u8 = 2;

/// A line as it is written. Scripts rely on these keys.
#[derive(Serialize)]
struct WrittenLine<'a> {
    frame: u64,
    field: u8,
    line: u16,
    horizontal_offset: u16,
    chroma: bool,
    stream: Option<u8>,
    did: u8,
    sdid: u8,
    data: String,
    /// Only where parity or the checksum doesn't follow from the rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    words: Option<&'a [u16]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    timecode: Option<String>,
}

impl WrittenLine<'_> {
    fn of(frame: u64, field: u8, packet: &AncPacket) -> WrittenLine<'_> {
        let bytes = packet.user_bytes();
        let regular = AncPacket::new(packet.did(), packet.sdid(), bytes.iter().copied().map(with_parity));
        WrittenLine {
            frame,
            field,
            line: packet.line,
            horizontal_offset: packet.horizontal_offset,
            chroma: packet.chroma,
            stream: packet.has_stream.then_some(packet.stream),
            did: packet.did(),
            sdid: packet.sdid(),
            data: text::hex(&bytes),
            words: (regular.words != packet.words).then_some(&packet.words),
            timecode: Timecode::from_atc(packet).map(|atc| atc.timecode.to_string()),
        }
    }
}

pub struct AncUnpacker;

impl Unpacker for AncUnpacker {
    fn write(&mut self, grain: u64, _: &Element, essence: &Essence, output: &mut Output, _: &mut Notes) -> Result<()> {
        let mut lines = Vec::new();
        for (unit, bytes) in essence.unit_payloads() {
            for packet in anc::packets(bytes) {
                let line = WrittenLine::of(grain, unit.field, &packet);
                serde_json::to_writer(&mut lines, &line).map_err(|cause| output.error(cause.into()))?;
                lines.push(b'\n');
            }
        }
        output.write(&lines)
    }
}

/// A packet, and where in the flow it belongs.
struct PlacedPacket {
    frame: u64,
    field: u8,
    packet: AncPacket,
}

/// A number, also as 97.0 or "0x61".
fn whole_number(value: &Value) -> Option<u64> {
    if let Some(text) = value.as_str() {
        let text = text.trim().to_ascii_lowercase();
        return match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            None => text.parse().ok(),
        };
    }
    let as_float = value.as_f64().filter(|number| number.fract() == 0.0 && *number >= 0.0);
    value.as_u64().or(as_float.map(|number| number as u64))
}

fn number_up_to(most: u64, name: &str, value: &Value) -> Result<u64> {
    let number = whole_number(value).filter(|&number| number <= most);
    number.ok_or_else(|| invalid!("\"{name}\" must be a whole number from 0 to {most}"))
}

/// A line as someone has typed it.
struct TypedLine(Value);

impl TypedLine {
    fn optional(&self, name: &str, most: u64) -> Result<Option<u64>> {
        match &self.0[name] {
            Value::Null => Ok(None),
            value => number_up_to(most, name, value).map(Some),
        }
    }

    fn required(&self, name: &str, most: u64) -> Result<u64> {
        self.optional(name, most)?.ok_or_else(|| invalid!("\"{name}\" is missing"))
    }

    fn data(&self) -> Result<Vec<u8>> {
        let bytes: Vec<u8> = match &self.0["data"] {
            Value::Null => Vec::new(),
            Value::Array(values) => {
                values.iter().map(|value| Ok(number_up_to(MAX_BYTE, "data", value)? as u8)).collect::<Result<_>>()?
            }
            other => {
                let bytes = other.as_str().and_then(text::parse_hex);
                bytes.ok_or_else(|| invalid!("\"data\" must be hexadecimal, or a list of bytes"))?
            }
        };
        if bytes.len() > anc::MOST_USER_WORDS {
            return Err(invalid!("\"data\" has {} bytes; a packet holds {}", bytes.len(), anc::MOST_USER_WORDS));
        }
        Ok(bytes)
    }

    fn words(&self) -> Result<Option<Vec<u16>>> {
        let Some(values) = self.0["words"].as_array() else { return Ok(None) };
        let words: Vec<u16> =
            values.iter().map(|value| Ok(number_up_to(MAX_WORD, "words", value)? as u16)).collect::<Result<_>>()?;
        if words.len() != anc::words_in_packet(&words) {
            return Err(invalid!("\"words\" must be DID, SDID, the count, that many words, and the checksum"));
        }
        Ok(Some(words))
    }

    fn read(text: &str) -> Result<PlacedPacket> {
        let parsed =
            serde_json::from_str(text).map_err(|cause| invalid!("not one JSON object (column {})", cause.column()));
        let line = TypedLine(parsed?);

        let data = line.data()?;
        let stream = line.optional("stream", MAX_STREAM)?;
        let place = line.optional("line", ANY_LINE.into())?;
        let offset = line.optional("horizontal_offset", ANY_OFFSET.into())?;
        let did = line.required("did", MAX_BYTE)? as u8;
        let sdid = line.required("sdid", MAX_BYTE)? as u8;

        let regular = AncPacket::new(did, sdid, data.into_iter().map(with_parity));
        let packet = AncPacket {
            chroma: line.0["chroma"] == true,
            line: place.map_or(ANY_LINE, |line| line as u16),
            horizontal_offset: offset.map_or(ANY_OFFSET, |offset| offset as u16),
            has_stream: stream.is_some(),
            stream: stream.unwrap_or(0) as u8,
            words: line.words()?.unwrap_or(regular.words),
        };

        let frame = line.required("frame", MAX_FRAME)?;
        let field = line.optional("field", LAST_FIELD.into())?.unwrap_or(0) as u8;
        Ok(PlacedPacket { frame, field, packet })
    }
}

pub struct AncFeed {
    input: Input,
    format: AncFormat,
    line_number: u64,
    next: Option<PlacedPacket>,
}

impl AncFeed {
    /// Without `interlaced`, the first packet's field decides.
    pub fn new(mut input: Input, rate: Rate, interlaced: Option<bool>) -> Result<AncFeed> {
        let is_utf16 = matches!(input.peek(2), [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..]);
        if is_utf16 {
            let text = text::decode(&input.read_all(MAX_UTF16_BYTES)?);
            input = Input::from_reader(input.name.clone(), Cursor::new(text));
        }

        let mut feed = AncFeed { input, format: AncFormat::new(rate, false), line_number: 0, next: None };
        feed.advance()?;
        feed.format.interlaced = interlaced.unwrap_or(feed.next.as_ref().is_some_and(|first| first.field > 0));
        Ok(feed)
    }

    fn at_line(&self, error: Error) -> Error {
        error.at(format!("{}: line {}", self.input.name, self.line_number))
    }

    /// `None` at the end.
    fn read_line(&mut self) -> Result<Option<String>> {
        // Old Macintosh files end their lines with a carriage return alone.
        let start = self.input.peek(USUAL_LINE_BYTES);
        let ends_in_return = memchr::memchr2(b'\r', b'\n', start).is_some_and(|end| start[end..].starts_with(b"\r{"));
        let line_end = if ends_in_return { b'\r' } else { b'\n' };

        let mut bytes = Vec::new();
        let read = self.input.by_ref().take(MAX_LINE_BYTES).read_until(line_end, &mut bytes);
        if read.map_err(|cause| Error::io(&self.input.name, cause))? == 0 {
            return Ok(None);
        }
        self.line_number += 1;
        Ok(Some(text::decode(&bytes)))
    }

    /// Reads the next packet, if there is one.
    fn advance(&mut self) -> Result<()> {
        self.next = None;
        while let Some(line) = self.read_line()? {
            if !line.trim().is_empty() {
                self.next = Some(TypedLine::read(line.trim()).map_err(|error| self.at_line(error))?);
                break;
            }
        }
        Ok(())
    }

    /// The format's own units, and one more for any other field that has packets.
    fn units(&self, packets_by_field: &[Vec<u8>]) -> Vec<Unit> {
        let usual = self.format.empty_units();
        let mut units = Vec::new();
        for (field, packets) in (0..).zip(packets_by_field) {
            let length = packets.len() as u32;
            match usual.iter().find(|unit| unit.field == field) {
                Some(unit) => units.push(Unit { length, ..*unit }),
                None if length > 0 => units.push(Unit { length, field, ..Unit::default() }),
                None => {}
            }
        }
        units
    }
}

impl Feed for AncFeed {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let goes_on = self.next.is_some();
        let mut packets_by_field = vec![Vec::new(); usize::from(LAST_FIELD) + 1];

        // A bad line is reported after the packets before it have gone out.
        let mut reading = Ok(());
        while let Some(PlacedPacket { frame, field, packet }) = self.next.take_if(|next| next.frame <= slot.index) {
            let field = if self.format.interlaced { field.max(1) } else { field };
            let packets = &mut packets_by_field[usize::from(field)];
            if frame < slot.index || packets.len() > MAX_FRAME_BYTES {
                return Err(self.at_line(invalid!(
                    "frame {frame} is out of order, or holds more than 1 MiB; sort the lines by frame"
                )));
            }
            packet.write(packets);
            reading = self.advance();
        }

        essence.units = self.units(&packets_by_field);
        essence.payload = packets_by_field.concat()[..].into();
        reading.map(|()| goes_on)
    }
}
