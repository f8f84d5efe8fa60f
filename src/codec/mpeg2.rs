//! The headers of MPEG-2 video (H.262 6.2.2 and 6.2.3). Each stands behind a start code.
//!
//! ```text
//! sequence:           | 0xB3 | width (12) | height (12) | aspect (4) | rate (4) | bit rate (18) | 1 | buffer (10) |
//! its extension:      | 0xB5 | 1 (4) | profile and level (8) | progressive | chroma (2) | size (4) | bit rate (12) | 1 |
//!                     | buffer (8) |
//! display extension:  | 0xB5 | 2 (4) | video format (3) | flag, then colour (24) | width (14) | 1 | height (14) |
//! picture:            | 0x00 | temporal reference (10) | type (3) | delay (16) |
//! its extension:      | 0xB5 | 8 (4) | f codes (16) | precision (2) | structure (2) |
//! ```

use super::{Capacity, annexb};
use crate::bits::BitReader;
use crate::essence::{Sampling, Scan, VideoFormat};
use crate::time::gcd;

pub const PICTURE: u8 = 0x00;
pub const SEQUENCE: u8 = 0xB3;
const EXTENSION: u8 = 0xB5;
pub const GROUP: u8 = 0xB8;
const SLICES: std::ops::RangeInclusive<u8> = 0x01..=0xAF;
const DISPLAY_EXTENSION_ID: u8 = 2;
const PICTURE_EXTENSION_ID: u8 = 8;
const FRAME_PICTURE: u8 = 3;

/// By frame_rate_code, from 1.
const RATES: [&str; 8] = ["24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60"];
const BIT_RATE_UNIT: u64 = 400;
const BUFFER_UNIT_BITS: u64 = 16_384;
/// Bits a second of PCRs, PES headers and stuffing, which are no part of a level's rate.
const UNCOUNTED: u64 = 150_000;
/// A sequence header and its extension lie within this.
const SEQUENCE_BYTES: usize = 512;

pub struct Sequence {
    pub picture: VideoFormat,
    pub capacity: Option<Capacity>,
    /// Of one pixel. `None` for MPEG-1, whose codes mean other things.
    pub pixel_aspect: Option<Aspect>,
}

/// A ratio in its lowest terms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aspect {
    pub width: u64,
    pub height: u64,
}

impl Aspect {
    pub const SQUARE: Aspect = Aspect { width: 1, height: 1 };
    const NARROW: Aspect = Aspect { width: 4, height: 3 };
    const WIDE: Aspect = Aspect { width: 16, height: 9 };
    const CINEMA: Aspect = Aspect { width: 221, height: 100 };

    /// `None` if either factor is zero.
    fn times(self, width: u32, height: u32) -> Option<Aspect> {
        if width == 0 || height == 0 {
            return None;
        }
        let width = self.width * u64::from(width);
        let height = self.height * u64::from(height);
        let divisor = gcd(width, height);
        Some(Aspect { width: width / divisor, height: height / divisor })
    }
}

/// H.262 6.3.3: the code gives the shape of the display, whose size is the picture's unless `display_extension` has one.
fn pixel_aspect(code: u32, picture: &VideoFormat, display_extension: Option<&[u8]>) -> Option<Aspect> {
    let display = match code {
        1 => return Some(Aspect::SQUARE),
        2 => Aspect::NARROW,
        3 => Aspect::WIDE,
        4 => Aspect::CINEMA,
        _ => return None,
    };

    // Many encoders misuse the extension. As in FFmpeg, it counts only if it gives the whole picture a usual shape.
    let gives_usual_shape =
        |pixel: &Aspect| matches!(pixel.times(picture.width, picture.height), Some(Aspect::NARROW | Aspect::WIDE));
    let by_extension = display_extension.and_then(|extension| pixel_aspect_of_display(display, extension));
    by_extension.filter(gives_usual_shape).or(display.times(picture.height, picture.width))
}

fn pixel_aspect_of_display(display: Aspect, extension: &[u8]) -> Option<Aspect> {
    let bits = &mut BitReader::new(extension);
    bits.skip(7)?;
    bits.skip_if_flagged(24)?;
    let width = bits.read(14)?;
    bits.skip(1)?;
    let height = bits.read(14)?;
    display.times(height, width)
}

/// H.222.0 2.4.2 feeds the high levels at little over the stream's own rate.
fn capacity(profile_and_level: u32, bit_rate: u64, buffer_bits: u64) -> Option<Capacity> {
    let own_rate = bit_rate + bit_rate / 20;
    // The escape bit, which the 4:2:2 profile sets, and the level.
    let most = match profile_and_level & 0x8F {
        10 => 4_000_000,
        8 => 15_000_000,
        0x85 => 50_000_000,
        6 => own_rate.min(60_000_000),
        2 | 4 => own_rate.min(80_000_000),
        0x82 => own_rate.min(300_000_000),
        _ => return None,
    };
    (most > 0 && buffer_bits > 0)
        .then_some(Capacity { bytes: buffer_bits as usize / 8, bit_rate: most * 188 / 184 + UNCOUNTED })
}

/// What follows `code` in a unit, with the zeros back that a unit comes without.
fn body(unit: &[u8], code: u8, least_bytes: usize) -> Option<Vec<u8>> {
    let body = unit.strip_prefix(&[code]).filter(|body| body.len() >= least_bytes)?;
    Some([body, &[0; 4]].concat())
}

/// `None` unless the access unit starts with a sequence header.
pub fn parse_sequence(bytes: &[u8]) -> Option<Sequence> {
    let mut units = annexb::units(&bytes[..bytes.len().min(SEQUENCE_BYTES)]);
    let header = body(units.next()?, SEQUENCE, 4)?;
    let bits = &mut BitReader::new(&header);
    let width = bits.read(12)?;
    let height = bits.read(12)?;
    let aspect_code = bits.read(4)?;
    let rate = RATES.get((bits.read(4)? as usize).checked_sub(1)?)?.parse().ok()?;

    // MPEG-1 has no extension.
    let picture = VideoFormat::new(width, height, rate, Sampling::Yuv420, 8);
    let mut sequence = Sequence { picture, capacity: None, pixel_aspect: None };
    if let Some(extension) = units.find_map(|unit| body(unit, EXTENSION, 2)) {
        read_extension(&mut BitReader::new(&extension), bits, &mut sequence);
        let display = units.filter_map(|unit| body(unit, EXTENSION, 2)).find(|own| own[0] >> 4 == DISPLAY_EXTENSION_ID);
        sequence.pixel_aspect = pixel_aspect(aspect_code, &picture, display.as_deref());
    }
    Some(sequence)
}

/// `header` stands at the sequence header's bit rate, of which the extension has the high bits.
fn read_extension(bits: &mut BitReader, header: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    bits.skip(4)?;
    let profile_and_level = bits.read(8)?;
    sequence.picture.scan = if bits.flag()? { Scan::Progressive } else { Scan::Interlaced };
    sequence.picture.sampling = match bits.read(2)? {
        2 => Sampling::Yuv422,
        3 => Sampling::Yuv444,
        _ => Sampling::Yuv420,
    };

    bits.skip(4)?;
    let bit_rate = u64::from(bits.read(12)?) << 18 | u64::from(header.read(18)?);
    bits.skip(1)?;
    header.skip(1)?;
    let buffer = u64::from(bits.read(8)?) << 10 | u64::from(header.read(10)?);
    sequence.capacity = capacity(profile_and_level, bit_rate * BIT_RATE_UNIT, buffer * BUFFER_UNIT_BITS);
    Some(())
}

#[derive(Default)]
pub struct Picture {
    pub starts_group: bool,
    /// Its place in its group's presentation order, modulo 1024.
    pub temporal_reference: i64,
    pub is_field: bool,
}

/// Reads the headers of an access unit, up to its first slice.
pub fn parse_picture(bytes: &[u8]) -> Option<Picture> {
    let mut starts_group = false;
    let mut picture = None;
    for unit in annexb::starts(bytes) {
        match (unit, &mut picture) {
            ([GROUP, ..], None) => starts_group = true,
            (&[PICTURE, high, low, ..], None) => {
                let temporal_reference = i64::from(u16::from_be_bytes([high, low]) >> 6);
                picture = Some(Picture { starts_group, temporal_reference, is_field: false });
            }
            (&[EXTENSION, id, _, structure, ..], Some(picture)) if id >> 4 == PICTURE_EXTENSION_ID => {
                picture.is_field = structure & 3 != FRAME_PICTURE;
            }
            ([code, ..], _) if SLICES.contains(code) => break,
            _ => {}
        }
    }
    picture
}

/// Whether `bytes` start with a sequence header, or with a picture header that its extension follows.
pub fn is_picture(bytes: &[u8]) -> bool {
    match bytes {
        [0, 0, 1, SEQUENCE, ..] => parse_sequence(bytes).is_some(),
        [0, 0, 1, PICTURE, ..] => annexb::starts(bytes).nth(1).is_some_and(|unit| unit.starts_with(&[EXTENSION])),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 720x576, with this aspect code and what follows the sequence extension.
    fn pixel_aspect_of(code: u8, rest: &[u8]) -> Option<Aspect> {
        let header = [0, 0, 1, SEQUENCE, 0x2D, 0x02, 0x40, code << 4 | 3, 0xFF, 0xFF, 0xE0, 0x18];
        let extension = [0, 0, 1, EXTENSION, 0x14, 0x8A, 0x00, 0x01, 0x00, 0x80];
        parse_sequence(&[&header[..], &extension, rest].concat()).unwrap().pixel_aspect
    }

    #[test]
    fn the_pixel_aspect_comes_from_the_shape_and_size_of_the_display() {
        let wide = Some(Aspect { width: 64, height: 45 });
        assert_eq!(pixel_aspect_of(1, &[]), Some(Aspect::SQUARE));
        assert_eq!(pixel_aspect_of(2, &[]), Some(Aspect { width: 16, height: 15 }));
        assert_eq!(pixel_aspect_of(3, &[]), wide);

        // A 4:3 display of 540x576, cut out of a wide picture.
        assert_eq!(pixel_aspect_of(2, &[0, 0, 1, EXTENSION, 0x22, 0x08, 0x72, 0x12, 0x00]), wide);
    }
}
