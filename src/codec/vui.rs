//! The start of the video usability information, which H.264 (E.1.1) and H.265 (E.2.1) share.

use super::Sequence;
use crate::bits::BitReader;

const ASPECT_RATIOS: [&str; 16] = [
    "1:1", "12:11", "10:11", "16:11", "40:33", "24:11", "20:11", "32:11", "80:33", "18:11", "15:11", "64:33", "160:99",
    "4:3", "3:2", "2:1",
];

pub fn read_start(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    let parameters = &mut sequence.parameters;
    if bits.flag()? {
        match bits.read(8)? as usize {
            255 => Some((bits.read(16)?, bits.read(16)?))
                .filter(|(a, b)| a != b)
                .into_iter()
                .for_each(|(a, b)| parameters.set("PAR", format!("{a}:{b}"))),
            code @ 2..=16 => parameters.set("PAR", ASPECT_RATIOS[code - 1]),
            _ => {}
        }
    }
    bits.skip_if_flagged(1)?;
    if bits.flag()? {
        if bits.read(4)? & 1 == 1 {
            parameters.set("RANGE", "FULL");
        }
        if bits.flag()? {
            let (primaries, transfer, matrix) = (bits.read(8)?, bits.read(8)?, bits.read(8)?);
            match (primaries, transfer) {
                (1, _) => parameters.set("colorimetry", "BT709"),
                (5 | 6, _) => parameters.set("colorimetry", "BT601"),
                (9, 16 | 18) => parameters.set("colorimetry", "BT2100"),
                (9, _) => parameters.set("colorimetry", "BT2020"),
                _ => {}
            }
            if matches!(transfer, 16 | 18) {
                parameters.set("TCS", if transfer == 16 { "PQ" } else { "HLG" });
            }
            sequence.is_rgb = matrix == 0 && sequence.chroma_format == 3;
        }
    }
    if bits.flag()? { bits.skip_golombs(2) } else { Some(()) }
}
