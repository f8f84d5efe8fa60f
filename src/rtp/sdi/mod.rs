//! A whole SDI signal in RTP (SMPTE ST 2022-6). It is named and measured, not carried.
//!
//! ```text
//! | Ext (4) |F| VSID (3) | FRCount (8) | R (2) | S (2) | FEC (3) | CF (4) | reserved (5) |
//! | MAP (4) | FRAME (8) | FRATE (8) | SAMPLE (4) | reserved (8) |      if F is set
//! | video timestamp (32) |                                             if CF is not 0
//! | Ext words of extension | 1376 bytes of SDI
//! ```

mod measure;

use super::formats::{Carried, Hints, Observed, PayloadFormat};
use super::probe::{self, FormatProbe};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::{Result, unsupported};
use crate::essence::{Sampling, Scan, VideoFormat};
use crate::measure::json::{FormatJson, to_value};
use crate::time::Rate;
use byteorder::{BE, ByteOrder};
use serde_json::Value;

/// Of SDI, in every packet.
const MEDIA_BYTES: usize = 1376;

pub struct Header {
    pub frame_count: u8,
    /// In bytes, with the parts that are optional.
    pub length: usize,
    /// The word that has MAP, FRAME, FRATE and SAMPLE.
    pub format: Option<u32>,
}

impl Header {
    pub fn parse(payload: &[u8]) -> Option<Header> {
        let word = BE::read_u32(payload.get(..4)?);
        let extension_words = (word >> 28) as usize;
        let has_format = word >> 27 & 1 == 1;
        let has_video_timestamp = word >> 5 & 0xF != 0;
        let reserved = word & 0x1F;
        if reserved != 0 {
            return None;
        }

        let format = if has_format { Some(BE::read_u32(payload.get(4..8)?)) } else { None };
        let words = 1 + usize::from(has_format) + usize::from(has_video_timestamp) + extension_words;
        Some(Header { frame_count: (word >> 16) as u8, length: 4 * words, format })
    }

    /// Of the format that it states: a frame's share of the SDI signal, with its blanking.
    pub fn packets_a_frame(&self) -> Option<u64> {
        const SD_BITS_A_SECOND: f64 = 270e6;
        const HD_BITS_A_SECOND: f64 = 1485e6;

        let picture = picture_of(self.format?)?;
        let rate = picture.rate.as_f64();
        let is_plain = (picture.sampling, picture.depth, picture.alpha) == (Sampling::Yuv422, 10, false);
        let is_3g = !is_plain || (picture.height > 720 && rate > 30.0);

        // At the fractional rates an HD link is slower by the same part.
        let bits = match picture.height {
            ..720 => SD_BITS_A_SECOND / rate,
            _ if is_3g => 2.0 * HD_BITS_A_SECOND / rate.round(),
            _ => HD_BITS_A_SECOND / rate.round(),
        };
        Some((bits / 8.0 / MEDIA_BYTES as f64).ceil() as u64)
    }
}

struct Raster {
    width: u32,
    height: u32,
    scan: Scan,
}

/// What the field FRAME names.
fn raster_of(code: u32) -> Option<Raster> {
    let raster = |width, height, scan| Some(Raster { width, height, scan });
    match code {
        0x10 => raster(720, 486, Scan::Interlaced),
        0x11 => raster(720, 576, Scan::Interlaced),
        0x20 => raster(1920, 1080, Scan::Interlaced),
        0x21 => raster(1920, 1080, Scan::Progressive),
        0x22 => raster(1920, 1080, Scan::Psf),
        0x23 => raster(2048, 1080, Scan::Progressive),
        0x24 => raster(2048, 1080, Scan::Psf),
        0x30 => raster(1280, 720, Scan::Progressive),
        _ => None,
    }
}

/// What the field FRATE names.
fn rate_of(code: u32) -> Option<Rate> {
    let ntsc = |whole| Rate::hz(whole).scaled(1000, 1001);
    Some(match code {
        0x10 => Rate::hz(60),
        0x11 => ntsc(60),
        0x12 => Rate::hz(50),
        0x14 => Rate::hz(48),
        0x15 => ntsc(48),
        0x16 => Rate::hz(30),
        0x17 => ntsc(30),
        0x18 => Rate::hz(25),
        0x1A => Rate::hz(24),
        0x1B => ntsc(24),
        _ => return None,
    })
}

struct Samples {
    sampling: Sampling,
    depth: u8,
    alpha: bool,
}

/// What the field SAMPLE names.
fn samples_of(code: u32) -> Option<Samples> {
    let opaque = |sampling, depth| Some(Samples { sampling, depth, alpha: false });
    let with_alpha = |sampling, depth| Some(Samples { sampling, depth, alpha: true });
    match code {
        1 => opaque(Sampling::Yuv422, 10),
        2 => opaque(Sampling::Yuv444, 10),
        3 => with_alpha(Sampling::Yuv444, 10),
        5 => opaque(Sampling::Yuv422, 12),
        6 => opaque(Sampling::Yuv444, 12),
        7 => with_alpha(Sampling::Yuv444, 12),
        8 => with_alpha(Sampling::Yuv422, 12),
        _ => None,
    }
}

/// What the format word names.
fn picture_of(word: u32) -> Option<VideoFormat> {
    let Raster { width, height, scan } = raster_of(word >> 20 & 0xFF)?;
    let rate = rate_of(word >> 12 & 0xFF)?;
    let Samples { sampling, depth, alpha } = samples_of(word >> 8 & 0xF)?;
    Some(VideoFormat { scan, alpha, ..VideoFormat::new(width, height, rate, sampling, depth) })
}

#[derive(Default)]
pub struct SdiEvidence {
    format: Option<u32>,
    frame_count: Option<u8>,
}

impl SdiEvidence {
    /// The pictures that the first header names.
    pub fn picture(&self) -> Option<VideoFormat> {
        picture_of(self.format?)
    }
}

pub struct Sdi;

impl PayloadFormat for Sdi {
    fn name(&self) -> &'static str {
        "st2022-6"
    }

    fn clock(&self) -> Rate {
        Rate::hz(27_000_000)
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        let Some(header) = Header::parse(packet.payload) else { return false };
        if packet.length() != header.length + MEDIA_BYTES {
            return false;
        }

        let sdi = &mut evidence.sdi;
        sdi.format = sdi.format.or(header.format);
        let last_count = sdi.frame_count.replace(header.frame_count);
        header.format == sdi.format && last_count.is_none_or(|last| header.frame_count.wrapping_sub(last) <= 1)
    }

    /// With no format word, silent sound of the same packet size has the same header.
    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        is_elected && (stream.evidence.sdi.format.is_some() || !stream.evidence.audio.is_plausible())
    }

    fn identify(&self, _: Observed, _: &Hints) -> Result<Carried> {
        Err(unsupported!("gccg doesn't carry SDI in ST 2022-6; gccg-inspect measures it"))
    }

    fn summary(&self, evidence: &Evidence) -> Option<String> {
        let picture = evidence.sdi.picture();
        Some(picture.map_or("SDI of a format that it doesn't state".into(), |picture| picture.to_string()))
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::<measure::SdiProbe>::default())
    }

    fn content_json(&self, evidence: &Evidence, _: Option<&Carried>) -> Option<Value> {
        Some(to_value(&FormatJson::of_picture(&evidence.sdi.picture()?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_gives_its_length_and_the_picture() {
        let header = Header::parse(&[0x08, 0x75, 0x02, 0x40, 0x02, 0x01, 0x81, 0x00]).unwrap();
        assert_eq!((header.frame_count, header.length), (0x75, 12));
        assert_eq!(header.packets_a_frame(), Some(5397));

        let picture = SdiEvidence { format: header.format, frame_count: None }.picture().unwrap();
        assert_eq!(
            (picture.height, picture.scan, picture.rate, picture.depth),
            (1080, Scan::Interlaced, Rate::hz(25), 10)
        );
    }
}
