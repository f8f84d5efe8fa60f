//! Ancillary data as JSON Lines, a packet a line. The keys are in `docs/files.md`.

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
use serde_json::{Value, json};
use std::io::{BufRead, Cursor, Read};

const MAX_LINE_BYTES: u64 = 1 << 16;
const MAX_UTF16_BYTES: u64 = 64 << 20;
const MAX_FRAME_BYTES: usize = 1 << 20;
/// A day at 120 frames a second; the frames before a packet are all written.
const MAX_FRAME: u64 = 10_368_000;

fn to_json(frame: u64, field: u8, packet: &AncPacket) -> Value {
    let mut line = json!({
        "frame": frame,
        "field": field,
        "line": packet.line,
        "horizontal_offset": packet.horizontal_offset,
        "chroma": packet.chroma,
        "stream": packet.has_stream.then_some(packet.stream),
        "did": packet.did(),
        "sdid": packet.sdid(),
        "data": text::hex(&packet.user_bytes()),
    });
    if AncPacket::new(packet.did(), packet.sdid(), packet.user_bytes().into_iter().map(with_parity)).words
        != packet.words
    {
        line["words"] = json!(packet.words);
    }
    if let Some((timecode, _)) = Timecode::from_atc(packet) {
        line["timecode"] = json!(timecode.to_string());
    }
    line
}

/// A number, or a string such as "0x61".
fn number(value: &Value, name: &str, most: u64) -> Result<u64> {
    let written =
        |text: &str| text.strip_prefix("0x").map_or(text.parse().ok(), |hex| u64::from_str_radix(hex, 16).ok());
    let whole = || value.as_f64().filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|number| number as u64);
    let number = value.as_u64().or_else(whole).or_else(|| written(&value.as_str()?.trim().to_ascii_lowercase()));
    number
        .filter(|&number| number <= most)
        .ok_or_else(|| invalid!("\"{name}\" must be a whole number from 0 to {most}"))
}

fn from_json(text: &str) -> Result<(u64, u8, AncPacket)> {
    let line: Value =
        serde_json::from_str(text).map_err(|cause| invalid!("not one JSON object (column {})", cause.column()))?;
    let optional = |name: &str, most: u64| {
        line.get(name).filter(|value| !value.is_null()).map(|value| number(value, name, most)).transpose()
    };
    let required = |name: &str, most: u64| optional(name, most)?.ok_or_else(|| invalid!("\"{name}\" is missing"));
    let list = |values: &[Value], name: &str, most: u64| {
        values.iter().map(|value| Ok(number(value, name, most)? as u16)).collect::<Result<Vec<u16>>>()
    };
    let data: Vec<u8> = match &line["data"] {
        Value::Null => Vec::new(),
        Value::Array(values) => list(values, "data", 0xFF)?.into_iter().map(|byte| byte as u8).collect(),
        other => other
            .as_str()
            .and_then(text::parse_hex)
            .ok_or_else(|| invalid!("\"data\" must be hexadecimal, or a list of bytes"))?,
    };
    if data.len() > 255 {
        return Err(invalid!("\"data\" has {} bytes; a packet holds 255", data.len()));
    }
    let stream = optional("stream", 0x7F)?;
    let mut packet = AncPacket {
        chroma: line["chroma"] == true,
        line: optional("line", 0x7FF)?.map_or(ANY_LINE, |line| line as u16),
        horizontal_offset: optional("horizontal_offset", 0xFFF)?.map_or(ANY_OFFSET, |offset| offset as u16),
        has_stream: stream.is_some(),
        stream: stream.unwrap_or(0) as u8,
        ..AncPacket::new(required("did", 0xFF)? as u8, required("sdid", 0xFF)? as u8, data.into_iter().map(with_parity))
    };
    if let Some(words) = line["words"].as_array() {
        packet.words = list(words, "words", 0x3FF)?;
        if packet.words.get(2).is_none_or(|count| (count & 0xFF) as usize + 4 != packet.words.len()) {
            return Err(invalid!("\"words\" must be DID, SDID, the count, that many words, and the checksum"));
        }
    }
    Ok((required("frame", MAX_FRAME)?, optional("field", 2)?.unwrap_or(0) as u8, packet))
}

pub struct AncFeed {
    input: Input,
    format: AncFormat,
    line: u64,
    next: Option<(u64, u8, AncPacket)>,
}

impl AncFeed {
    /// Without `interlaced`, the first packet's field decides.
    pub fn new(mut input: Input, rate: Rate, interlaced: Option<bool>) -> Result<AncFeed> {
        if matches!(input.peek(2), [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..]) {
            let text = text::decode(&input.read_all(MAX_UTF16_BYTES)?);
            input = Input::from_reader(input.name, Cursor::new(text));
        }
        let mut feed = AncFeed { input, format: AncFormat::new(rate, false), line: 0, next: None };
        feed.advance()?;
        feed.format.interlaced = interlaced.unwrap_or(feed.next.as_ref().is_some_and(|(_, field, _)| *field > 0));
        Ok(feed)
    }

    fn at_line(&self, error: Error) -> Error {
        error.at(format!("{}: line {}", self.input.name, self.line))
    }

    fn advance(&mut self) -> Result<()> {
        self.next = None;
        while self.next.is_none() {
            let buffered = self.input.peek(MAX_LINE_BYTES as usize / 64);
            // Old Macintosh files end their lines with a carriage return alone.
            let lone_return =
                memchr::memchr2(b'\r', b'\n', buffered).is_some_and(|at| matches!(buffered[at..], [b'\r', b'{', ..]));
            let mut bytes = Vec::new();
            let read = self
                .input
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(if lone_return { b'\r' } else { b'\n' }, &mut bytes);
            if read.map_err(|cause| Error::io(&self.input.name, cause))? == 0 {
                break;
            }
            self.line += 1;
            let text = text::decode(&bytes);
            self.next = Some(text.trim())
                .filter(|text| !text.is_empty())
                .map(from_json)
                .transpose()
                .map_err(|error| self.at_line(error))?;
        }
        Ok(())
    }
}

impl Feed for AncFeed {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let (goes_on, mut fields) = (self.next.is_some(), [Vec::new(), Vec::new(), Vec::new()]);
        let mut read = Ok(());
        while let Some((frame, field, packet)) = self.next.take_if(|(frame, ..)| *frame <= slot.index) {
            if frame < slot.index || fields[field as usize].len() > MAX_FRAME_BYTES {
                return Err(self.at_line(invalid!(
                    "frame {frame} is out of order, or holds more than 1 MiB; sort the lines by frame"
                )));
            }
            packet.write(&mut fields[if self.format.interlaced { field.max(1) } else { field } as usize]);
            read = self.advance();
        }
        let usual = self.format.empty_units();
        let unit = |(field, bytes): (usize, &Vec<u8>)| {
            let usual = usual.iter().find(|unit| unit.field as usize == field).copied();
            let unit = usual.or((!bytes.is_empty()).then_some(Unit { field: field as u8, ..Unit::default() }))?;
            Some(Unit { length: bytes.len() as u32, ..unit })
        };
        (essence.units, essence.payload) =
            (fields.iter().enumerate().filter_map(unit).collect(), fields.concat()[..].into());
        read.map(|()| goes_on)
    }
}

pub struct AncUnpacker;

impl Unpacker for AncUnpacker {
    fn write(&mut self, grain: u64, _: &Element, essence: &Essence, output: &mut Output, _: &mut Notes) -> Result<()> {
        let packets =
            essence.unit_payloads().flat_map(|(unit, bytes)| anc::packets(bytes).map(|packet| (unit.field, packet)));
        output.write(
            packets
                .map(|(field, packet)| format!("{}\n", to_json(grain, field, &packet)))
                .collect::<String>()
                .as_bytes(),
        )
    }
}
