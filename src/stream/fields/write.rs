//! Writes an element's header. `parse.rs` has the layout of each field.

use super::{LAYOUTS, SAMPLE_TYPES, SAMPLINGS, SCANS, element_tag, essence_tag, timing_flag};
use crate::element::{Element, Stripe};
use crate::essence::{Essence, Format, VideoFormat};
use crate::stream::loans::{Loans, UNKNOWN_CHECKSUM};

/// Appends numbers, little-endian, each as wide as its type.
macro_rules! put {
    ($out:expr, $($number:expr),*) => {{ $($out.extend_from_slice(&$number.to_le_bytes());)* }};
}

/// A value that isn't listed gets a code that the reader refuses.
fn code<T: PartialEq>(list: &[T], value: T) -> u8 {
    list.iter().position(|entry| *entry == value).map_or(u8::MAX, |index| index as u8)
}

fn field(out: &mut Vec<u8>, tag: u16, write_value: impl FnOnce(&mut Vec<u8>)) {
    put!(out, tag);
    let length_at = out.len();
    put!(out, 0u32);

    let start = out.len();
    write_value(out);
    let length = (out.len() - start) as u32;
    out[length_at..start].copy_from_slice(&length.to_le_bytes());
}

pub fn write(element: &Element, loans: &Loans, out: &mut Vec<u8>) {
    field(out, element_tag::TIMING, |out| write_timing(element, out));
    if element.stripe != Stripe::WHOLE {
        field(out, element_tag::STRIPE, |out| put!(out, element.stripe.index, element.stripe.count));
    }

    for stamp in &element.production {
        field(out, element_tag::PRODUCTION, |out| {
            put!(out, stamp.time);
            out.extend_from_slice(stamp.label.as_bytes());
        });
    }

    for (index, essence) in element.essences.iter().enumerate() {
        // Nothing can damage a lent payload on its way, so it is not read just to be summed.
        let checksum = if loans.covers(index) {
            essence.payload.known_checksum().unwrap_or(UNKNOWN_CHECKSUM)
        } else {
            essence.payload.checksum()
        };
        field(out, element_tag::ESSENCE, |out| write_essence(essence, checksum, out));
    }
}

fn write_timing(element: &Element, out: &mut Vec<u8>) {
    let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
    let flags = flag(element.discontinuity, timing_flag::DISCONTINUITY)
        | flag(element.concealed, timing_flag::CONCEALED)
        | flag(element.live, timing_flag::LIVE);

    put!(out, element.cot, element.lat, element.ready);
    put!(out, element.own.tmin, element.own.t99, element.accumulated.tmin, element.accumulated.t99);
    out.extend_from_slice(&element.gmid.0);
    put!(out, element.rate.numerator(), element.rate.denominator(), flags);
}

fn write_essence(essence: &Essence, checksum: u32, out: &mut Vec<u8>) {
    field(out, essence_tag::MEDIA_TYPE, |out| out.extend_from_slice(essence.format.media_type().as_bytes()));
    field(out, essence_tag::PAYLOAD, |out| {
        put!(out, essence.payload.len() as u64, checksum, u32::from(essence.concealed), essence.offset)
    });
    write_format(&essence.format, out);

    if let Some(region) = essence.region {
        field(out, essence_tag::REGION, |out| put!(out, region.x, region.y, region.width, region.height));
    }
    for unit in &essence.units {
        field(out, essence_tag::UNIT, |out| {
            put!(out, unit.length, unit.offset, unit.decode_lead, unit.field, u8::from(unit.key))
        });
    }
    for (name, value) in essence.parameters.iter() {
        field(out, essence_tag::PARAMETER, |out| {
            out.extend_from_slice(name.as_bytes());
            out.push(b'=');
            out.extend_from_slice(value.as_bytes());
        });
    }
}

fn write_format(format: &Format, out: &mut Vec<u8>) {
    if let Some(video) = format.picture() {
        field(out, essence_tag::PICTURE, |out| write_picture(video, out));
    }
    if let Format::Audio(audio) = format {
        field(out, essence_tag::SOUND, |out| {
            put!(out, audio.rate, audio.channels, code(&SAMPLE_TYPES, audio.sample_type), audio.depth)
        });
    }
    if let Format::Anc(anc) = format {
        field(out, essence_tag::ANCILLARY, |out| {
            put!(out, anc.rate.numerator(), anc.rate.denominator(), u8::from(anc.interlaced))
        });
    }
}

fn write_picture(video: &VideoFormat, out: &mut Vec<u8>) {
    put!(out, video.width, video.height, video.rate.numerator(), video.rate.denominator());
    put!(out, code(&SCANS, video.scan), code(&SAMPLINGS, video.sampling), video.depth);
    put!(out, code(&LAYOUTS, video.layout), u8::from(video.alpha));
}
