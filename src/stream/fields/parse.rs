//! Reads an element's header, and holds every value to its limits (`docs/stream-format.md`, "Limits").
//!
//! The diagrams give widths in bits. A rate is a numerator and a denominator of 32 each.

use super::{LAYOUTS, SAMPLE_TYPES, SAMPLINGS, SCANS, UNIT_FIELDS, element_tag, essence_tag, timing_flag};
use crate::element::{Element, Gmid, Latency, ProductionTimestamp, Stripe};
use crate::error::{Result, invalid};
use crate::essence::{
    AncFormat, AudioFormat, CodedFormat, Essence, Format, MAX_ESSENCES, Parameters, Payload, Region, Unit, VideoFormat,
};
use crate::stream::MAX_PAYLOAD_BYTES;
use crate::time::{MAX_DURATION, Nanos, Rate, SECOND, TIME_RANGE};
use std::ops::RangeInclusive;

/// Of an essence or a unit from its element's COT.
const LONGEST_OFFSET: Nanos = 3600 * SECOND;
/// Where a tag would be, this starts the padding.
const PADDING_TAG: u16 = 0;

/// An element whose payloads are still empty, and what it says of each.
pub struct Header {
    pub element: Element,
    pub claims: Vec<PayloadClaim>,
}

pub struct PayloadClaim {
    pub length: usize,
    pub checksum: u32,
}

/// The unread part of a field's value. Every read is `None` past the end or outside the limits.
struct Value<'a>(&'a [u8]);

impl<'a> Value<'a> {
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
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

    fn i64_within(&mut self, range: RangeInclusive<i64>) -> Option<i64> {
        self.bytes().map(i64::from_le_bytes).filter(|number| range.contains(number))
    }

    /// The lowest bit of a byte of flags.
    fn flag(&mut self) -> Option<bool> {
        Some(self.u8()? & 1 != 0)
    }

    fn time(&mut self) -> Option<Nanos> {
        self.i64_within(TIME_RANGE)
    }

    fn offset(&mut self) -> Option<Nanos> {
        self.i64_within(-LONGEST_OFFSET..=LONGEST_OFFSET)
    }

    fn latency(&mut self) -> Option<Latency> {
        Some(Latency { tmin: self.i64_within(0..=MAX_DURATION)?, t99: self.i64_within(0..=MAX_DURATION)? })
    }

    fn rate(&mut self) -> Option<Rate> {
        Rate::new(self.u32()?.into(), self.u32()?.into()).filter(|rate| rate.is_grain_rate())
    }

    fn coded<T: Copy>(&mut self, list: &[T]) -> Option<T> {
        list.get(usize::from(self.u8()?)).copied()
    }

    /// All the rest.
    fn text(self) -> Option<&'a str> {
        str::from_utf8(self.0).ok()
    }

    /// Calls `read` with the tag and value of each field inside.
    fn each_field(mut self, mut read: impl FnMut(u16, Value<'a>) -> Option<()>) -> Option<()> {
        while let Some(tag) = self.u16().filter(|&tag| tag != PADDING_TAG) {
            let length = self.u32()? as usize;
            read(tag, Value(self.0.split_off(..length)?))?;
        }
        Some(())
    }
}

pub fn parse(bytes: &[u8]) -> Result<Header> {
    let Some(header) = parse_element(Value(bytes)) else {
        return Err(invalid!("a header field is missing or outside its limits"));
    };
    for (essence, claim) in header.element.essences.iter().zip(&header.claims) {
        essence.check(claim.length)?;
    }
    Ok(header)
}

fn parse_element(fields: Value) -> Option<Header> {
    let mut timing = None;
    let mut stripe = Stripe::WHOLE;
    let mut production = Vec::new();
    let mut essences = Vec::new();
    let mut claims = Vec::new();

    fields.each_field(|tag, value| {
        match tag {
            element_tag::TIMING => timing = Some(parse_timing(value)?),
            element_tag::STRIPE => stripe = parse_stripe(value)?,
            element_tag::PRODUCTION => production.push(parse_production(value)?),
            element_tag::ESSENCE if essences.len() == MAX_ESSENCES => return None,
            element_tag::ESSENCE => {
                let (essence, claim) = EssenceFields::parse(value)?.into_essence()?;
                essences.push(essence);
                claims.push(claim);
            }
            _ => {}
        }
        Some(())
    })?;

    Some(Header { element: Element { stripe, production, essences, ..timing? }, claims })
}

/// ```text
/// | COT (64) | LAT (64) | ready (64) | own Tmin, T99 (64 each) | accumulated Tmin, T99 (64 each) |
/// | GMID (64) | grain rate | flags (32) |
/// ```
fn parse_timing(mut value: Value) -> Option<Element> {
    let cot = value.time()?;
    let lat = value.time()?;
    let ready = value.time()?;
    let own = value.latency()?;
    let accumulated = value.latency()?;
    let gmid = Gmid(value.bytes()?);
    let rate = value.rate()?;
    let flags = value.u32()?;

    Some(Element {
        lat,
        ready,
        own,
        accumulated,
        gmid,
        discontinuity: flags & timing_flag::DISCONTINUITY != 0,
        concealed: flags & timing_flag::CONCEALED != 0,
        live: flags & timing_flag::LIVE != 0,
        ..Element::new(rate, cot)
    })
}

/// ```text
/// | index (16) | count (16) |
/// ```
fn parse_stripe(mut value: Value) -> Option<Stripe> {
    let stripe = Stripe { index: value.u16()?, count: value.u16()? };
    if stripe.index < stripe.count { Some(stripe) } else { None }
}

/// ```text
/// | time (64) | label ... |
/// ```
fn parse_production(mut value: Value) -> Option<ProductionTimestamp> {
    Some(ProductionTimestamp { time: value.time()?, label: value.text()?.into() })
}

struct PayloadField {
    claim: PayloadClaim,
    concealed: bool,
    offset: Nanos,
}

/// The fields of an essence, which may come in any order.
#[derive(Default)]
struct EssenceFields<'a> {
    media_type: Option<&'a str>,
    payload: Option<PayloadField>,
    picture: Option<VideoFormat>,
    sound: Option<AudioFormat>,
    ancillary: Option<AncFormat>,
    region: Option<Region>,
    units: Vec<Unit>,
    parameters: Parameters,
}

impl<'a> EssenceFields<'a> {
    fn parse(fields: Value<'a>) -> Option<EssenceFields<'a>> {
        let mut found = EssenceFields::default();
        fields.each_field(|tag, value| {
            match tag {
                essence_tag::MEDIA_TYPE => found.media_type = Some(value.text()?),
                essence_tag::PAYLOAD => found.payload = Some(parse_payload(value)?),
                essence_tag::PICTURE => found.picture = Some(parse_picture(value)?),
                essence_tag::SOUND => found.sound = Some(parse_sound(value)?),
                essence_tag::ANCILLARY => found.ancillary = Some(parse_ancillary(value)?),
                essence_tag::REGION => found.region = Some(parse_region(value)?),
                essence_tag::UNIT => found.units.push(parse_unit(value)?),
                essence_tag::PARAMETER => {
                    let (name, value) = value.text()?.split_once('=')?;
                    found.parameters.push(name, value);
                }
                _ => {}
            }
            Some(())
        })?;
        Some(found)
    }

    /// `None` if a field that its media type needs is missing.
    fn into_essence(self) -> Option<(Essence, PayloadClaim)> {
        let format = match self.media_type? {
            "video/raw" => Format::Video(self.picture?),
            "audio/pcm" => Format::Audio(self.sound?),
            "video/smpte291" => Format::Anc(self.ancillary?),
            other => Format::Coded(CodedFormat { media_type: other.into(), picture: self.picture }),
        };
        let PayloadField { claim, concealed, offset } = self.payload?;

        let essence = Essence {
            format,
            parameters: self.parameters,
            offset,
            concealed,
            region: self.region,
            units: self.units,
            payload: Payload::default(),
        };
        Some((essence, claim))
    }
}

/// ```text
/// | length (64) | checksum (32) | flags (32): concealed | offset (64) |
/// ```
fn parse_payload(mut value: Value) -> Option<PayloadField> {
    let length = value.i64_within(0..=MAX_PAYLOAD_BYTES as i64)? as usize;
    Some(PayloadField {
        claim: PayloadClaim { length, checksum: value.u32()? },
        concealed: value.u32()? & 1 != 0,
        offset: value.offset()?,
    })
}

/// ```text
/// | width (32) | height (32) | frame rate | scan (8) | sampling (8) | depth (8) | layout (8) | flags (8): alpha |
/// ```
fn parse_picture(mut value: Value) -> Option<VideoFormat> {
    Some(VideoFormat {
        width: value.u32()?,
        height: value.u32()?,
        rate: value.rate()?,
        scan: value.coded(&SCANS)?,
        sampling: value.coded(&SAMPLINGS)?,
        depth: value.u8()?,
        layout: value.coded(&LAYOUTS)?,
        alpha: value.flag()?,
    })
}

/// ```text
/// | samples a second (32) | channels (16) | sample type (8) | depth at the source (8) |
/// ```
fn parse_sound(mut value: Value) -> Option<AudioFormat> {
    Some(AudioFormat {
        rate: value.u32()?,
        channels: value.u16()?,
        sample_type: value.coded(&SAMPLE_TYPES)?,
        depth: value.u8()?,
    })
}

/// ```text
/// | frame rate | flags (8): interlaced |
/// ```
fn parse_ancillary(mut value: Value) -> Option<AncFormat> {
    Some(AncFormat { rate: value.rate()?, interlaced: value.flag()? })
}

/// ```text
/// | x (32) | y (32) | width (32) | height (32) |
/// ```
fn parse_region(mut value: Value) -> Option<Region> {
    Some(Region { x: value.u32()?, y: value.u32()?, width: value.u32()?, height: value.u32()? })
}

/// ```text
/// | length (32) | offset (64) | decode lead (64) | field (8) | flags (8): key |
/// ```
fn parse_unit(mut value: Value) -> Option<Unit> {
    Some(Unit {
        length: value.u32()?,
        offset: value.offset()?,
        decode_lead: value.offset()?,
        field: value.coded(&UNIT_FIELDS)?,
        key: value.flag()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::loans::Loans;

    fn header_of(element: &Element) -> Vec<u8> {
        let mut bytes = Vec::new();
        super::super::write(element, &Loans::default(), &mut bytes);
        bytes
    }

    #[test]
    fn a_value_outside_its_limits_is_refused() {
        let sound = Element::new(Rate::hz(50), 0);
        assert_eq!(parse(&header_of(&sound)).unwrap().element, sound);

        let past_the_last_stripe = Element { stripe: Stripe { index: 8, count: 8 }, ..sound.clone() };
        let negative_latency = Element { own: Latency { tmin: -1, t99: 0 }, ..sound.clone() };
        let too_fast = Element { rate: Rate::hz(1001), ..sound };
        for element in [past_the_last_stripe, negative_latency, too_fast] {
            assert!(parse(&header_of(&element)).is_err(), "{element:?}");
        }
    }

    #[test]
    fn a_header_that_is_cut_anywhere_is_refused() {
        let bytes = header_of(&Element::new(Rate::hz(50), 0));
        assert!((0..bytes.len()).all(|length| parse(&bytes[..length]).is_err()));
    }
}
