//! The headers of JPEG XS codestreams (ISO/IEC 21122-1 annex A).
//!
//! ```text
//! | SOC | CAP | PIH | CDT | WGT | ... | SLH | precincts | SLH | precincts | ... | EOC |
//! marker segment: | 0xFF | marker | length, itself included (16) | body |
//! PIH:      | codestream length (32) | profile (16) | level (8) | sublevel (8) | width (16) | height (16) | ... |
//!           | in its 22nd byte: colour transform (4) |
//! CDT:      | depth (8) | horizontal step (4) | vertical step (4) | for each component
//! precinct: | length of its data (24) | quantization (8) | refinement (8) | a mode for each band (2) | data |
//! ```

mod boxes;
mod mend;

pub use boxes::{Arrangement, Summary, read_colour, skip_boxes};
pub use mend::{has_slice, is_whole, mend};

use crate::essence::{Parameters, Sampling, Scan, VideoFormat};
use crate::time::Rate;
use byteorder::{BE, ByteOrder};

pub const MEDIA_TYPE: &str = "video/jxsv";
pub const START: [u8; 2] = [0xFF, 0x10];
pub const END: [u8; 2] = [0xFF, 0x11];
const PICTURE_HEADER: u8 = 0x12;
const COMPONENT_TABLE: u8 = 0x13;
const WEIGHTS_TABLE: u8 = 0x14;
const SLICE: u8 = 0x20;

const PICTURE_HEADER_BYTES: usize = 22;
const REVERSIBLE_COLOUR_TRANSFORM: u8 = 1;
/// Before the modes of its bands.
const PRECINCT_HEADER_BYTES: usize = 5;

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
    /// With the sublevel in its low byte.
    pub level: u16,
    width: u32,
    height: u32,
    depth: u8,
    /// The horizontal and vertical step of the second component, a nibble each; 0 if there is only one.
    chroma_steps: u8,
    is_rgb: bool,
    bands: usize,
    /// Where `length` is stated.
    length_at: usize,
    first_slice: Option<usize>,
}

impl Header {
    /// Reads as many marker segments as `codestream` holds.
    pub fn parse(codestream: &[u8]) -> Option<Header> {
        if !codestream.starts_with(&START) {
            return None;
        }
        let mut header = Header::default();
        let mut at = START.len();
        while let Some(&[0xFF, marker, high, low]) = codestream.get(at..at + 4) {
            if marker == SLICE {
                header.first_slice = Some(at);
                break;
            }
            let end = at + 2 + u16::from_be_bytes([high, low]).max(2) as usize;
            let body_at = at + 4;
            header.read_segment(marker, codestream.get(body_at..end).unwrap_or_default(), body_at);
            at = end;
        }
        (header.width > 0 && header.height > 0 && header.depth > 0).then_some(header)
    }

    fn read_segment(&mut self, marker: u8, body: &[u8], body_at: usize) {
        match marker {
            PICTURE_HEADER if body.len() >= PICTURE_HEADER_BYTES => {
                self.length = BE::read_u32(body) as usize;
                self.length_at = body_at;
                self.profile = BE::read_u16(&body[4..]);
                self.level = BE::read_u16(&body[6..]);
                self.width = BE::read_u16(&body[8..]).into();
                self.height = BE::read_u16(&body[10..]).into();
                self.is_rgb = body[21] & 0xF == REVERSIBLE_COLOUR_TRANSFORM;
            }
            COMPONENT_TABLE if !body.is_empty() => {
                self.depth = body[0];
                self.chroma_steps = body.get(3).copied().unwrap_or(0);
            }
            WEIGHTS_TABLE => self.bands = body.len() / 2,
            _ => {}
        }
    }

    /// A codestream is a field unless `scan` is progressive.
    pub fn picture(&self, rate: Rate, scan: Scan) -> VideoFormat {
        let sampling = match self.chroma_steps {
            0 => Sampling::Key,
            0x21 => Sampling::Yuv422,
            0x22 => Sampling::Yuv420,
            _ if self.is_rgb => Sampling::Rgb,
            _ => Sampling::Yuv444,
        };
        let height = self.height * scan.fields() as u32;
        VideoFormat { scan, ..VideoFormat::new(self.width, height, rate, sampling, self.depth) }
    }

    /// Sets `profile`, `level` and `sublevel`, as RFC 9134 spells them.
    pub fn name_profile(&self, parameters: &mut Parameters) {
        let mut set = |parameter: &str, names: &[(u16, &str)], code: u16| {
            if let Some((_, name)) = names.iter().find(|(own, _)| *own == code) {
                parameters.set(parameter, name);
            }
        };
        set("profile", &PROFILES, self.profile);
        set("level", &LEVELS, self.level >> 8);
        set("sublevel", &SUBLEVELS, self.level & 0xFF);
    }

    /// Where each slice starts, and last where the codestream ends, found by stepping over the precincts.
    pub fn slices(&self, codestream: &[u8]) -> Option<Vec<usize>> {
        let mut edges = Vec::new();
        let mut at = self.first_slice?;
        while !codestream.get(at..)?.starts_with(&END) {
            match codestream[at..] {
                [0xFF, marker, high, low, ..] => {
                    if marker == SLICE {
                        edges.push(at);
                    }
                    at += 2 + u16::from_be_bytes([high, low]) as usize;
                }
                _ => at += self.precinct_bytes(&codestream[at..])?,
            }
        }
        edges.push(at + END.len());
        Some(edges)
    }

    /// The size of the precinct that starts `bytes`, with its header.
    fn precinct_bytes(&self, bytes: &[u8]) -> Option<usize> {
        let data_bytes = BE::read_u24(bytes.get(..3)?) as usize;
        Some(PRECINCT_HEADER_BYTES + self.bands.div_ceil(4) + data_bytes)
    }
}

/// The length of the first codestream in `bytes`, if all of it is there.
pub fn codestream_length(bytes: &[u8]) -> Option<usize> {
    let header = Header::parse(bytes)?;
    let length = if header.length > 0 { header.length } else { header.slices(bytes)?.pop()? };
    bytes.get(..length)?.ends_with(&END).then_some(length)
}
