//! The description that RTP (RFC 9134 4.4, ISO/IEC 21122-3) and MPEG-TS (H.222.0 annex W) put before a codestream.
//!
//! ```text
//! box:     | length, all included (32) | type (32) | body |
//! RTP:     jpvs { jpvi { video, timecode (32) }, jxpl { profile } }, colr { 5, 0, 0, colour with 16 bits to a code point }
//! MPEG-TS: jxes { video, profile, colour, timecode (32) }
//! video:   | megabits a second (32) | interlace (2) | 1 or 1.001 (6) | 0 (8) | frames a second (16) |
//!          | valid | 0 (7) | depth less one (4) | sampling (4) |
//! colour:  | primaries (8) | transfer (8) | matrix (8) | full range | reserved (7) |
//! ```

use super::{Header, START};
use crate::codec::Capacity;
use crate::codec::colour::{self, Colour};
use crate::essence::{Parameters, Sampling, Scan, VideoFormat};
use byteorder::{BE, ByteOrder};

const BOX_HEADER_BYTES: usize = 8;
/// Colour is given by the code points of H.273.
const BY_CODE_POINTS: u8 = 5;
const COLOUR_IN_JXES: usize = 14;
const FULL_RANGE: u8 = 0x80;
const NO_TIMECODE: [u8; 4] = [0; 4];
/// The interlace mode in frat.
const BOTTOM_FIELD_FIRST: u8 = 2;
/// In schar: the bit that says that it is filled in, and the sampling.
const VALID: u8 = 0x80;
const RGB: u8 = 2;
/// A decoder's buffer has a byte for each 160 bits a second, which is 50 ms.
const BITS_A_SECOND_A_BYTE: u32 = 160;

/// Takes the next box off `bytes`, unless the codestream starts there.
fn next_box<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = BE::read_u32(bytes.get(..4)?) as usize;
    if bytes.starts_with(&START) || length < BOX_HEADER_BYTES { None } else { bytes.split_off(..length) }
}

/// What follows any boxes, if that is a codestream.
pub fn skip_boxes(mut bytes: &[u8]) -> Option<&[u8]> {
    while next_box(&mut bytes).is_some() {}
    bytes.starts_with(&START).then_some(bytes)
}

/// Sets `colorimetry`, `TCS` and `RANGE` from the `colr` or `jxes` box that stands before a codestream.
pub fn read_colour(mut boxes: &[u8], parameters: &mut Parameters) {
    while let Some(whole) = next_box(&mut boxes) {
        let (header, body) = whole.split_at(BOX_HEADER_BYTES);
        let [primaries, transfer, matrix, range] = match (&header[4..], body, body.get(COLOUR_IN_JXES..)) {
            (b"colr", &[BY_CODE_POINTS, _, _, 0, primaries, 0, transfer, 0, matrix, range, ..], _)
            | (b"jxes", _, Some(&[primaries, transfer, matrix, range, ..])) => [primaries, transfer, matrix, range],
            _ => continue,
        };
        let colour = Colour { primaries: primaries.into(), transfer: transfer.into(), matrix: matrix.into() };
        colour.keep(range & FULL_RANGE != 0, parameters);
    }
}

/// What it takes to show a codestream's samples, and the codestream doesn't say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrangement {
    pub is_bottom_first: bool,
    /// Three whole components are red, green and blue, even without the colour transform.
    pub is_rgb: bool,
}

impl Arrangement {
    pub fn of(picture: &VideoFormat) -> Arrangement {
        Arrangement { is_bottom_first: picture.scan == Scan::BottomFirst, is_rgb: picture.sampling == Sampling::Rgb }
    }

    /// From the `jpvi` or `jxes` box that stands before a codestream.
    pub fn read(mut boxes: &[u8]) -> Arrangement {
        while let Some(whole) = next_box(&mut boxes) {
            let (header, body) = whole.split_at(BOX_HEADER_BYTES);
            match (&header[4..], body) {
                (b"jpvs", _) => boxes = body,
                (b"jpvi" | b"jxes", &[_, _, _, _, interlace, _, _, _, validity, samples, ..]) => {
                    return Arrangement {
                        is_bottom_first: interlace >> 6 == BOTTOM_FIELD_FIRST,
                        is_rgb: validity & VALID != 0 && samples & 0x0F == RGB,
                    };
                }
                _ => {}
            }
        }
        Arrangement::default()
    }

    /// Puts right a format that was read from a codestream alone.
    pub fn apply(self, mut picture: VideoFormat) -> VideoFormat {
        if self.is_bottom_first && picture.scan == Scan::Interlaced {
            picture.scan = Scan::BottomFirst;
        }
        if self.is_rgb && picture.sampling == Sampling::Yuv444 {
            picture.sampling = Sampling::Rgb;
        }
        picture
    }
}

fn boxed(kind: &[u8; 4], body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    [&((BOX_HEADER_BYTES + body.len()) as u32).to_be_bytes(), kind, &body[..]].concat()
}

/// The fields that the boxes of RTP, and the descriptor and header of MPEG-TS, all hold.
pub struct Summary {
    megabits: u32,
    video: Vec<u8>,
    /// Ppih and Plev.
    profile: Vec<u8>,
    colour: [u8; 4],
}

impl Summary {
    pub fn of(codestream: &[u8], picture: &VideoFormat, parameters: &Parameters) -> Summary {
        let codestreams_a_second = picture.scan.fields() as f64 * picture.rate.as_f64();
        let megabits = (codestream.len() as f64 * 8.0 * codestreams_a_second / 1e6).ceil() as u32;
        let video = [&megabits.to_be_bytes()[..], &frame_rate(picture).to_be_bytes(), &samples(picture)].concat();

        let header = Header::parse(codestream).unwrap_or_default();
        let profile = [header.profile.to_be_bytes(), header.level.to_be_bytes()].concat();

        let Colour { primaries, transfer, matrix } = Colour::of(picture, parameters);
        let colour = [primaries as u8, transfer as u8, matrix as u8, colour::range_flag(parameters)];
        Summary { megabits, video, profile, colour }
    }

    /// The video support box and the colour box that start an RTP picture segment.
    pub fn boxes(&self) -> Vec<u8> {
        let [primaries, transfer, matrix, range] = self.colour;
        let video = [boxed(b"jpvi", &[&self.video, &NO_TIMECODE]), boxed(b"jxpl", &[&self.profile])].concat();
        let colour = [BY_CODE_POINTS, 0, 0, 0, primaries, 0, transfer, 0, matrix, range];
        [boxed(b"jpvs", &[&video]), boxed(b"colr", &[&colour])].concat()
    }

    /// MPEG-TS sets its reserved bits.
    fn transport_colour(&self) -> [u8; 4] {
        let [primaries, transfer, matrix, range] = self.colour;
        [primaries, transfer, matrix, range | !FULL_RANGE]
    }

    /// The box that starts a PES packet.
    pub fn pes_header(&self) -> Vec<u8> {
        boxed(b"jxes", &[&self.video, &self.profile, &self.transport_colour(), &NO_TIMECODE])
    }

    /// The buffer that the descriptor states, before it is rounded to megabytes.
    pub fn capacity(&self) -> Capacity {
        let bit_rate = u64::from(self.megabits) * 1_000_000;
        Capacity { bytes: (bit_rate / u64::from(BITS_A_SECOND_A_BYTE)) as usize, bit_rate: bit_rate + bit_rate / 5 }
    }

    /// The JPEG XS video descriptor (2.6.127).
    pub fn descriptor(&self, picture: &VideoFormat) -> Vec<u8> {
        const EXTENSION_TAG: u8 = 0x3F;
        const JPEG_XS_TAG: u8 = 0x14;
        const VERSION: u8 = 0;
        /// As TR-07 has it.
        const BUFFER_MODEL: u8 = 2;
        /// No still pictures, and no mastering display.
        const FLAGS: u8 = 0;

        let mut body = vec![JPEG_XS_TAG, VERSION];
        body.extend((picture.width as u16).to_be_bytes());
        body.extend((picture.field_height(0) as u16).to_be_bytes());
        body.extend(&self.video);
        body.extend(&self.profile);
        body.extend((self.megabits / BITS_A_SECOND_A_BYTE).to_be_bytes());
        body.push(BUFFER_MODEL);
        body.extend(self.transport_colour());
        body.push(FLAGS);
        [vec![EXTENSION_TAG, body.len() as u8], body].concat()
    }
}

/// frat.
fn frame_rate(picture: &VideoFormat) -> u32 {
    let interlace = match picture.scan {
        Scan::BottomFirst => BOTTOM_FIELD_FIRST.into(),
        scan => scan.fields() as u32 - 1,
    };
    let denominator = if picture.rate.denominator() == 1001 { 2 } else { 1 };
    interlace << 30 | denominator << 24 | picture.rate.as_f64().round() as u32
}

/// schar.
fn samples(picture: &VideoFormat) -> [u8; 2] {
    let sampling = match picture.sampling {
        Sampling::Yuv422 => 0,
        Sampling::Rgb => RGB,
        Sampling::Yuv420 => 3,
        _ => 1,
    };
    [VALID, picture.depth.wrapping_sub(1) << 4 | sampling]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn field_order_and_rgb_outlive_both_kinds_of_box() {
        let seen =
            VideoFormat { scan: Scan::Interlaced, ..VideoFormat::new(64, 32, Rate::hz(25), Sampling::Yuv444, 10) };
        for picture in [seen, VideoFormat { scan: Scan::BottomFirst, sampling: Sampling::Rgb, ..seen }] {
            let summary = Summary::of(&[], &picture, &Parameters::default());
            assert_eq!(Arrangement::read(&summary.boxes()).apply(seen), picture);
            assert_eq!(Arrangement::read(&summary.pes_header()).apply(seen), picture);
        }
    }

    #[test]
    fn colour_outlives_both_kinds_of_box_until_a_step_changes_it() {
        let picture = VideoFormat::new(1920, 1080, Rate::hz(50), Sampling::Yuv422, 10);
        let mut parameters = Parameters::default();
        read_colour(b"\0\0\0\x12colr\x05\0\0\0\x09\0\x01\0\x09\x80", &mut parameters);
        assert_eq!((parameters.get("colorimetry"), parameters.get("RANGE")), (Some("BT2020"), Some("FULL")));

        let mut again = Parameters::default();
        read_colour(&Summary::of(&[], &picture, &parameters).pes_header(), &mut again);
        assert!(Summary::of(&[], &picture, &again).boxes().ends_with(&[0, 9, 0, 1, 0, 9, 0x80]));

        again.set("TCS", "HLG");
        assert!(Summary::of(&[], &picture, &again).boxes().ends_with(&[0, 9, 0, 18, 0, 9, 0x80]));
    }
}
