//! The start of the video usability information, which H.264 (E.1.1) and H.265 (E.2.1) share. Each part has a flag.
//!
//! ```text
//! | aspect ratio (8, then 16 + 16) | overscan (1) | format (3), full range, colour (8 + 8 + 8) | chroma location |
//! ```

use super::colour::{self, Colour};
use super::{FULL_CHROMA, Sequence};
use crate::bits::BitReader;
use crate::essence::Parameters;

/// Table E-1, from 2; 1 is square.
const ASPECT_RATIOS: [&str; 15] = [
    "12:11", "10:11", "16:11", "40:33", "24:11", "20:11", "32:11", "80:33", "18:11", "15:11", "64:33", "160:99", "4:3",
    "3:2", "2:1",
];
const EXTENDED_ASPECT_RATIO: usize = 255;

pub fn read_start(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    if bits.flag()? {
        read_aspect_ratio(bits, &mut sequence.parameters)?;
    }
    bits.skip_if_flagged(1)?;
    if bits.flag()? {
        read_signal_type(bits, sequence)?;
    }
    if bits.flag()? {
        bits.skip_golombs(2)?;
    }
    Some(())
}

fn read_aspect_ratio(bits: &mut BitReader, parameters: &mut Parameters) -> Option<()> {
    match bits.read(8)? as usize {
        EXTENDED_ASPECT_RATIO => {
            let width = bits.read(16)?;
            let height = bits.read(16)?;
            if width != height {
                parameters.set("PAR", format!("{width}:{height}"));
            }
        }
        code @ 2..=16 => parameters.set("PAR", ASPECT_RATIOS[code - 2]),
        _ => {}
    }
    Some(())
}

fn read_signal_type(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    bits.skip(3)?;
    if bits.flag()? {
        sequence.parameters.set("RANGE", "FULL");
    }
    if bits.flag()? {
        let colour = Colour { primaries: bits.read(8)?, transfer: bits.read(8)?, matrix: bits.read(8)? };
        colour.name(&mut sequence.parameters);
        sequence.is_rgb = colour.matrix == colour::IDENTITY && sequence.chroma_format == FULL_CHROMA;
    }
    Some(())
}
