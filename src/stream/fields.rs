//! An element's header as tagged fields. A reader skips tags it doesn't know and bytes past those it knows.

use crate::element::{Element, Gmid, Latency, ProductionTimestamp, Stripe};
use crate::error::{Result, invalid};
use crate::essence::*;
use crate::time::{MAX_DURATION, Nanos, Rate, SECOND, TIME_RANGE};

const TIMING: u16 = 1;
const STRIPE: u16 = 2;
const PRODUCTION: u16 = 3;
const ESSENCE: u16 = 4;

// Inside an essence.
const MEDIA_TYPE: u16 = 1;
const PAYLOAD: u16 = 2;
const PICTURE: u16 = 3;
const SOUND: u16 = 4;
const ANCILLARY: u16 = 5;
const REGION: u16 = 6;
const UNIT: u16 = 7;
const PARAMETER: u16 = 8;

// A value's code is its place in these lists, so they only ever grow at the end.
const SAMPLINGS: [Sampling; 5] = [Sampling::Yuv422, Sampling::Yuv444, Sampling::Yuv420, Sampling::Rgb, Sampling::Key];
const SCANS: [Scan; 4] = [Scan::Progressive, Scan::Interlaced, Scan::Psf, Scan::BottomFirst];
const LAYOUTS: [Layout; 2] = [Layout::Pgroup, Layout::Planar];
const SAMPLE_TYPES: [SampleType; 3] = [SampleType::Pcm, SampleType::Am824, SampleType::Float];

fn code<T: PartialEq>(list: &[T], value: T) -> u8 {
    list.iter().position(|entry| *entry == value).unwrap_or(usize::MAX) as u8
}

macro_rules! put {
    ($out:expr, $($number:expr),*) => {{ $($out.extend_from_slice(&$number.to_le_bytes());)* }};
}

fn field(out: &mut Vec<u8>, tag: u16, write_value: impl FnOnce(&mut Vec<u8>)) {
    put!(out, tag, 0u32);
    let start = out.len();
    write_value(out);
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_le_bytes());
}

/// The payloads of the essences in `lent` travel apart, and have no checksum.
pub fn write(element: &Element, lent: &[usize], out: &mut Vec<u8>) {
    field(out, TIMING, |out| {
        let Element { cot, lat, ready, own, accumulated, rate, .. } = element;
        put!(out, cot, lat, ready, own.tmin, own.t99, accumulated.tmin, accumulated.t99);
        out.extend_from_slice(&element.gmid.0);
        let flags = element.discontinuity as u32 | (element.concealed as u32) << 1 | (element.live as u32) << 2;
        put!(out, rate.numerator(), rate.denominator(), flags);
    });
    if element.stripe != Stripe::WHOLE {
        field(out, STRIPE, |out| put!(out, element.stripe.index, element.stripe.count));
    }
    for stamp in &element.production {
        field(out, PRODUCTION, |out| {
            put!(out, stamp.time);
            out.extend_from_slice(stamp.label.as_bytes());
        });
    }
    for (index, essence) in element.essences.iter().enumerate() {
        let checksum = if lent.contains(&index) { 0 } else { essence.payload.checksum() };
        field(out, ESSENCE, |out| write_essence(essence, checksum, out));
    }
}

fn write_essence(essence: &Essence, checksum: u32, out: &mut Vec<u8>) {
    field(out, MEDIA_TYPE, |out| out.extend_from_slice(essence.format.media_type().as_bytes()));
    field(out, PAYLOAD, |out| {
        put!(out, essence.payload.len() as u64, checksum, essence.concealed as u32, essence.offset)
    });
    if let Some(video) = essence.format.picture() {
        field(out, PICTURE, |out| {
            put!(out, video.width, video.height, video.rate.numerator(), video.rate.denominator());
            put!(out, code(&SCANS, video.scan), code(&SAMPLINGS, video.sampling), video.depth);
            put!(out, code(&LAYOUTS, video.layout), video.alpha as u8);
        });
    }
    if let Format::Audio(audio) = &essence.format {
        field(out, SOUND, |out| {
            put!(out, audio.rate, audio.channels, code(&SAMPLE_TYPES, audio.sample_type), audio.depth)
        });
    }
    if let Format::Anc(anc) = &essence.format {
        field(out, ANCILLARY, |out| put!(out, anc.rate.numerator(), anc.rate.denominator(), anc.interlaced as u8));
    }
    if let Some(region) = essence.region {
        field(out, REGION, |out| put!(out, region.x, region.y, region.width, region.height));
    }
    for unit in &essence.units {
        field(out, UNIT, |out| put!(out, unit.length, unit.offset, unit.decode_lead, unit.field, unit.key as u8));
    }
    for (name, value) in &essence.parameters.0 {
        field(out, PARAMETER, |out| out.extend_from_slice(format!("{name}={value}").as_bytes()));
    }
}

/// The unread part of a field's value. Every read is `None` past the end or outside the limits.
struct Value<'a>(&'a [u8]);

impl<'a> Value<'a> {
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let bytes;
        (bytes, self.0) = self.0.split_first_chunk()?;
        Some(*bytes)
    }

    fn u8(&mut self) -> Option<u8> {
        self.bytes().map(u8::from_le_bytes)
    }

    fn u16(&mut self) -> Option<u16> {
        self.bytes().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.bytes().map(u32::from_le_bytes)
    }

    fn within(&mut self, range: std::ops::RangeInclusive<Nanos>) -> Option<Nanos> {
        self.bytes().map(i64::from_le_bytes).filter(|number| range.contains(number))
    }

    fn offset(&mut self) -> Option<Nanos> {
        self.within(-3600 * SECOND..=3600 * SECOND)
    }

    fn latency(&mut self) -> Option<Latency> {
        Some(Latency { tmin: self.within(0..=MAX_DURATION)?, t99: self.within(0..=MAX_DURATION)? })
    }

    fn rate(&mut self) -> Option<Rate> {
        Rate::new(self.u32()?.into(), self.u32()?.into()).filter(|rate| rate.is_grain_rate())
    }

    fn coded<T: Copy>(&mut self, list: &[T]) -> Option<T> {
        list.get(self.u8()? as usize).copied()
    }

    fn text(self) -> Option<&'a str> {
        str::from_utf8(self.0).ok()
    }

    /// Calls `read` for each field inside. Tag 0 starts the padding.
    fn each_field(mut self, mut read: impl FnMut(u16, Value<'a>) -> Option<()>) -> Option<()> {
        while let Some(tag @ 1..) = self.u16() {
            let length = self.u32()? as usize;
            let value;
            (value, self.0) = self.0.split_at_checked(length)?;
            read(tag, Value(value))?;
        }
        Some(())
    }
}

/// What the header says of a payload that is still to be read.
pub struct PayloadClaim {
    pub length: usize,
    pub checksum: u32,
}

/// Reads a header into an element with empty payloads.
pub fn parse(bytes: &[u8]) -> Result<(Element, Vec<PayloadClaim>)> {
    let (mut timing, mut stripe) = (None, Stripe::WHOLE);
    let (mut production, mut essences, mut claims) = (Vec::new(), Vec::new(), Vec::new());
    let read = Value(bytes).each_field(|tag, mut value| {
        match tag {
            TIMING => timing = Some(parse_timing(value)?),
            STRIPE => {
                stripe = Some(Stripe { index: value.u16()?, count: value.u16()? }).filter(|s| s.index < s.count)?
            }
            PRODUCTION => {
                production.push(ProductionTimestamp { time: value.within(TIME_RANGE)?, label: value.text()?.into() })
            }
            ESSENCE if essences.len() == MAX_ESSENCES => return None,
            ESSENCE => {
                let (essence, claim) = parse_essence(value)?;
                essences.push(essence);
                claims.push(claim);
            }
            _ => {}
        }
        Some(())
    });
    let timing = read.and(timing).ok_or_else(|| invalid!("a header field is missing or outside its limits"))?;
    essences.iter().zip(&claims).try_for_each(|(essence, claim)| essence.check(claim.length))?;
    Ok((Element { stripe, production, essences, ..timing }, claims))
}

fn parse_timing(mut value: Value) -> Option<Element> {
    let (cot, lat, ready) = (value.within(TIME_RANGE)?, value.within(TIME_RANGE)?, value.within(TIME_RANGE)?);
    let (own, accumulated, gmid) = (value.latency()?, value.latency()?, Gmid(value.bytes()?));
    let (rate, flags) = (value.rate()?, value.u32()?);
    let [discontinuity, concealed, live] = [1, 2, 4].map(|bit| flags & bit != 0);
    Some(Element { lat, ready, own, accumulated, gmid, discontinuity, concealed, live, ..Element::new(rate, cot) })
}

fn parse_essence(fields: Value) -> Option<(Essence, PayloadClaim)> {
    let (mut media_type, mut payload, mut region) = (None, None, None);
    let (mut picture, mut sound, mut ancillary) = (None, None, None);
    let (mut units, mut parameters) = (Vec::new(), Parameters::default());
    fields.each_field(|tag, mut value| {
        match tag {
            MEDIA_TYPE => media_type = Some(value.text()?),
            PAYLOAD => {
                let length = value.within(0..=super::MAX_PAYLOAD_BYTES as i64)? as usize;
                payload =
                    Some((PayloadClaim { length, checksum: value.u32()? }, value.u32()? & 1 != 0, value.offset()?));
            }
            PICTURE => {
                picture = Some(VideoFormat {
                    width: value.u32()?,
                    height: value.u32()?,
                    rate: value.rate()?,
                    scan: value.coded(&SCANS)?,
                    sampling: value.coded(&SAMPLINGS)?,
                    depth: value.u8()?,
                    layout: value.coded(&LAYOUTS)?,
                    alpha: value.u8()? & 1 != 0,
                })
            }
            SOUND => {
                let (rate, channels) = (value.u32()?, value.u16()?);
                sound =
                    Some(AudioFormat { rate, channels, sample_type: value.coded(&SAMPLE_TYPES)?, depth: value.u8()? });
            }
            ANCILLARY => ancillary = Some(AncFormat { rate: value.rate()?, interlaced: value.u8()? & 1 != 0 }),
            REGION => {
                region = Some(Region { x: value.u32()?, y: value.u32()?, width: value.u32()?, height: value.u32()? })
            }
            UNIT => units.push(Unit {
                length: value.u32()?,
                offset: value.offset()?,
                decode_lead: value.offset()?,
                field: value.coded(&[0, 1, 2])?,
                key: value.u8()? & 1 != 0,
            }),
            PARAMETER => {
                let (name, value) = value.text()?.split_once('=')?;
                parameters.0.push((name.into(), value.into()));
            }
            _ => {}
        }
        Some(())
    })?;
    let format = match media_type? {
        "video/raw" => Format::Video(picture?),
        "audio/pcm" => Format::Audio(sound?),
        "video/smpte291" => Format::Anc(ancillary?),
        other => Format::Coded(CodedFormat { media_type: other.into(), picture }),
    };
    let (claim, concealed, offset) = payload?;
    Some((Essence { format, parameters, offset, concealed, region, units, payload: Payload::default() }, claim))
}
