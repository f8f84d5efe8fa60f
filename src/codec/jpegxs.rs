//! JPEG XS codestreams (ISO/IEC 21122-1), and the description that RTP and MPEG-TS put before them (21122-3).

use super::Capacity;
use super::colour::{self, Colour};
use crate::essence::{Parameters, Sampling, Scan, VideoFormat};
use crate::time::Rate;
use byteorder::{BE, ByteOrder};

pub const MEDIA_TYPE: &str = "video/jxsv";
pub const START: [u8; 2] = [0xFF, 0x10];
pub const END: [u8; 2] = [0xFF, 0x11];
const SLICE: u8 = 0x20;

const PROFILES: [(u16, &str); 10] = [
    (0x1500, "Light422.10"),
    (0x1A00, "Light444.12"),
    (0x2500, "Light-Subline422.10"),
    (0x3240, "Main420.12"),
    (0x3540, "Main422.10"),
    (0x3A40, "Main444.12"),
    (0x3E40, "Main4444.12"),
    (0x4240, "High420.12"),
    (0x4A40, "High444.12"),
    (0x4E40, "High4444.12"),
];
const LEVELS: [(u16, &str); 9] = [
    (0x04, "1k-1"),
    (0x10, "2k-1"),
    (0x20, "4k-1"),
    (0x24, "4k-2"),
    (0x28, "4k-3"),
    (0x30, "8k-1"),
    (0x34, "8k-2"),
    (0x38, "8k-3"),
    (0x40, "10k-1"),
];
const SUBLEVELS: [(u16, &str); 7] = [
    (0x03, "Sublev2bpp"),
    (0x04, "Sublev3bpp"),
    (0x06, "Sublev4bpp"),
    (0x08, "Sublev6bpp"),
    (0x0C, "Sublev9bpp"),
    (0x10, "Sublev12bpp"),
    (0x80, "Full"),
];

#[derive(Clone, Debug, Default)]
pub struct Header {
    /// Of the whole codestream; 0 if it isn't stated.
    pub length: usize,
    pub profile: u16,
    pub level: u16,
    size: (u32, u32),
    depth: u8,
    /// The horizontal and vertical step of the second component, a nibble each; 0 if there is only one.
    chroma_steps: u8,
    is_rgb: bool,
    bands: usize,
    first_slice: Option<usize>,
}

/// What follows any boxes: the video support and colour boxes of RTP, or the `jxes` box of MPEG-TS.
pub fn skip_boxes(mut bytes: &[u8]) -> Option<&[u8]> {
    while !bytes.starts_with(&START) {
        bytes = bytes.get(bytes.get(..4).map(BE::read_u32).filter(|&length| length >= 8)? as usize..)?;
    }
    Some(bytes)
}

/// Sets `colorimetry`, `TCS` and `RANGE` from the `colr` or `jxes` box that stands before a codestream.
pub fn read_colour(mut boxes: &[u8], parameters: &mut Parameters) {
    while !boxes.starts_with(&START)
        && let Some(length) = boxes.get(..4).map(BE::read_u32).filter(|&length| length >= 8)
        && let Some(whole) = boxes.split_off(..length as usize)
    {
        let [primaries, transfer, matrix, range] = match (&whole[4..8], &whole[8..]) {
            (b"colr", &[5, _, _, 0, primaries, 0, transfer, 0, matrix, range, ..]) => {
                [primaries, transfer, matrix, range]
            }
            (b"jxes", body) if body.len() >= 18 => [body[14], body[15], body[16], body[17]],
            _ => continue,
        };
        let colour = Colour { primaries: primaries.into(), transfer: transfer.into(), matrix: matrix.into() };
        colour.keep(range & 0x80 != 0, parameters);
    }
}

impl Header {
    /// Reads as many marker segments as `codestream` holds.
    pub fn parse(codestream: &[u8]) -> Option<Header> {
        let (mut header, mut at) = (Header::default(), codestream.starts_with(&START).then_some(2)?);
        while let Some(&[0xFF, marker, high, low]) = codestream.get(at..at + 4) {
            let length = u16::from_be_bytes([high, low]).max(2) as usize;
            match (marker, codestream.get(at + 4..at + 2 + length).unwrap_or_default()) {
                (SLICE, _) => {
                    header.first_slice = Some(at);
                    break;
                }
                (0x12, body) if body.len() >= 22 => {
                    (header.length, header.profile, header.level) =
                        (BE::read_u32(body) as usize, BE::read_u16(&body[4..]), BE::read_u16(&body[6..]));
                    (header.size, header.is_rgb) =
                        ((BE::read_u16(&body[8..]).into(), BE::read_u16(&body[10..]).into()), body[21] & 0xF == 1);
                }
                (0x13, body @ [depth, ..]) => {
                    (header.depth, header.chroma_steps) = (*depth, body.get(3).copied().unwrap_or(0))
                }
                (0x14, body) => header.bands = body.len() / 2,
                _ => {}
            }
            at += 2 + length;
        }
        (header.size.0.min(header.size.1) > 0 && header.depth > 0).then_some(header)
    }

    /// A codestream is a field unless `scan` is progressive.
    pub fn picture(&self, rate: Rate, scan: Scan) -> VideoFormat {
        let sampling = match self.chroma_steps {
            0 => Sampling::Key,
            0x21 => Sampling::Yuv422,
            0x22 => Sampling::Yuv420,
            _ => {
                if self.is_rgb {
                    Sampling::Rgb
                } else {
                    Sampling::Yuv444
                }
            }
        };
        VideoFormat {
            scan,
            ..VideoFormat::new(self.size.0, self.size.1 * scan.fields() as u32, rate, sampling, self.depth)
        }
    }

    pub fn name_profile(&self, parameters: &mut Parameters) {
        for (name, list, code) in [
            ("profile", &PROFILES[..], self.profile),
            ("level", &LEVELS, self.level >> 8),
            ("sublevel", &SUBLEVELS, self.level & 0xFF),
        ] {
            list.iter().filter(|(own, _)| *own == code).for_each(|(_, value)| parameters.set(name, value));
        }
    }

    /// Where each slice starts, and last where the codestream ends, found by stepping over the precincts.
    pub fn slices(&self, codestream: &[u8]) -> Option<Vec<usize>> {
        let (mut starts, mut at) = (Vec::new(), self.first_slice?);
        loop {
            match *codestream.get(at..)? {
                [0xFF, 0x11, ..] => return Some([starts, vec![at + 2]].concat()),
                [0xFF, marker, high, low, ..] => {
                    starts.extend((marker == SLICE).then_some(at));
                    at += 2 + u16::from_be_bytes([high, low]) as usize;
                }
                [high, middle, low, ..] => {
                    at += u32::from_be_bytes([0, high, middle, low]) as usize + 5 + self.bands.div_ceil(4)
                }
                _ => return None,
            }
        }
    }
}

/// The length of the first codestream in `bytes`, if all of it is there.
pub fn codestream_length(bytes: &[u8]) -> Option<usize> {
    let header = Header::parse(bytes)?;
    let length =
        if header.length > 0 { Some(header.length) } else { header.slices(bytes).and_then(|mut edges| edges.pop()) };
    length.filter(|&length| bytes.get(..length).is_some_and(|whole| whole.ends_with(&END)))
}

/// The fields that the boxes of RTP, and the descriptor and header of MPEG-TS, all hold.
pub struct Summary {
    /// brat, frat and schar.
    pub video: [u8; 10],
    /// Ppih and Plev.
    pub profile: [u8; 4],
    /// Primaries, transfer and matrix (H.273), then the full range flag in the top bit.
    pub colour: [u8; 4],
}

impl Summary {
    pub fn of(codestream: &[u8], picture: &VideoFormat, parameters: &Parameters) -> Summary {
        let header = Header::parse(codestream).unwrap_or_default();
        let megabits =
            (codestream.len() as f64 * 8.0 * picture.scan.fields() as f64 * picture.rate.as_f64() / 1e6).ceil() as u32;
        let frame_rate = ((picture.scan.fields() as u32 - 1 + (picture.scan == Scan::BottomFirst) as u32) << 30)
            | (1 + (picture.rate.denominator() == 1001) as u32) << 24
            | picture.rate.as_f64().round() as u32;
        let structure = match picture.sampling {
            Sampling::Yuv422 => 0,
            Sampling::Rgb => 2,
            Sampling::Yuv420 => 3,
            _ => 1,
        };
        let mut video = [0; 10];
        BE::write_u32(&mut video, megabits);
        BE::write_u32(&mut video[4..], frame_rate);
        BE::write_u16(&mut video[8..], 0x8000 | (picture.depth.wrapping_sub(1) as u16 & 0xF) << 4 | structure);
        let Colour { primaries, transfer, matrix } = Colour::of(picture, parameters);
        let colour = [primaries as u8, transfer as u8, matrix as u8, colour::range_flag(parameters)];
        Summary { video, profile: ((header.profile as u32) << 16 | header.level as u32).to_be_bytes(), colour }
    }

    /// The video support box and the colour box that start an RTP picture segment.
    pub fn boxes(&self) -> Vec<u8> {
        let [primaries, transfer, matrix, range] = self.colour;
        let colour = [5, 0, 0, 0, primaries, 0, transfer, 0, matrix, range];
        [
            b"\0\0\0\x2Ajpvs\0\0\0\x16jpvi",
            &self.video[..],
            &[0; 4],
            b"\0\0\0\x0Cjxpl",
            &self.profile,
            b"\0\0\0\x12colr",
            &colour,
        ]
        .concat()
    }

    /// The buffer that the descriptor states, before it is rounded to megabytes.
    pub fn capacity(&self) -> Capacity {
        let bit_rate = BE::read_u32(&self.video) as u64 * 1_000_000;
        Capacity { bytes: (bit_rate / 160) as usize, bit_rate: bit_rate + bit_rate / 5 }
    }

    /// The box that starts a PES packet (H.222.0 annex W).
    pub fn pes_header(&self) -> Vec<u8> {
        [b"\0\0\0\x1Ejxes", &self.video[..], &self.profile, &self.colour[..3], &[self.colour[3] | 0x7F], &[0; 4]]
            .concat()
    }

    /// The JPEG XS video descriptor, with buffer model 2 as TR-07 has it.
    pub fn descriptor(&self, picture: &VideoFormat) -> Vec<u8> {
        let size = [picture.width as u16, picture.field_height(0) as u16].map(u16::to_be_bytes);
        let buffer_megabytes = (BE::read_u32(&self.video) / 160).to_be_bytes();
        let rest = [2, self.colour[0], self.colour[1], self.colour[2], self.colour[3] | 0x7F, 0];
        [&[0x3F, 30, 0x14, 0], size.as_flattened(), &self.video, &self.profile, &buffer_megabytes, &rest].concat()
    }
}
