//! The sequence header and extension of MPEG-2 video (H.262, 6.2.2).

use super::{Capacity, annexb};
use crate::bits::BitReader;
use crate::essence::{Sampling, Scan, VideoFormat};

const RATES: [&str; 8] = ["24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60"];

/// Bits a second of PCRs, PES headers and stuffing, which are no part of a level's rate.
const UNCOUNTED: u64 = 150_000;

/// `bit_rate` and `buffer` are the header's, in bits. H.222.0 2.4.2 feeds the high levels at little over the stream's own rate.
fn capacity(profile_and_level: u32, bit_rate: u64, buffer: u64) -> Option<Capacity> {
    let (megabits, is_high) = match profile_and_level & 0x8F {
        10 => (4, false),
        8 => (15, false),
        0x85 => (50, false),
        6 => (60, true),
        2 | 4 => (80, true),
        0x82 => (300, true),
        _ => return None,
    };
    let most = (megabits * 1_000_000).min(if is_high { bit_rate + bit_rate / 20 } else { u64::MAX });
    (most > 0 && buffer > 0).then_some(Capacity { bytes: buffer as usize / 8, bit_rate: most * 188 / 184 + UNCOUNTED })
}

pub fn parse_sequence(bytes: &[u8]) -> Option<(VideoFormat, Option<Capacity>)> {
    let mut units = annexb::units(&bytes[..bytes.len().min(512)]);
    // A unit comes without the zeros that it ends in.
    let padded = |unit: &[u8]| [unit, &[0; 4]].concat();
    let header = padded(units.next()?.strip_prefix(&[0xB3]).filter(|rest| rest.len() > 3)?);
    let bits = &mut BitReader::new(&header);
    let (width, height, code) = (bits.read(12)?, bits.read(12)?, bits.read(8)? as usize & 0xF);
    let rate = RATES.get(code.checked_sub(1)?)?.parse().ok()?;
    let extension = units.find_map(|unit| unit.strip_prefix(&[0xB5]).filter(|rest| rest.len() > 1)).map(padded);
    let flags = extension.as_ref().map_or(0b1010, |bytes| bytes[1] & 0xE);
    let sampling = [Sampling::Yuv420, Sampling::Yuv420, Sampling::Yuv422, Sampling::Yuv444][flags as usize >> 1 & 3];
    let scan = if flags & 8 != 0 { Scan::Progressive } else { Scan::Interlaced };
    let capacity = extension.and_then(|extension| {
        let more = &mut BitReader::new(&extension);
        let profile_and_level = more.read(12)? & 0xFF;
        more.skip(7)?;
        let bit_rate = (more.read(12)? as u64) << 18 | bits.read(18)? as u64;
        let buffer = (more.read(9)? as u64 & 0xFF) << 10 | bits.read(11)? as u64 & 0x3FF;
        capacity(profile_and_level, bit_rate * 400, buffer * 16_384)
    });
    Some((VideoFormat { scan, ..VideoFormat::new(width, height, rate, sampling, 8) }, capacity))
}
