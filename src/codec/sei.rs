//! Timecode in SEI messages: H.264's picture timing (D.1.3) and H.265's time code (D.2.27).
//!
//! ```text
//! message: | type: 0xFF ... last | size: 0xFF ... last | payload |
//! clock:   | present | H.264: type (2) | field based | counting type (5) | full | discontinuity | dropped |
//!          | frames (8 or 9) | seconds (6) | minutes (6) | hours (5) |, each of the three behind a flag unless full
//! ```

use super::{NalCodec, Sequence};
use crate::bits::BitReader;
use crate::essence::timecode::Timecode;

const PICTURE_TIMING: usize = 1;
const TIME_CODE: usize = 136;
const MOST_READ_BYTES: usize = 4096;
// Counting types.
const NO_DROPPING: u32 = 0;
const NTSC_DROPPING: u32 = 4;

fn read_number(bytes: &mut &[u8]) -> Option<usize> {
    let full_bytes = bytes.iter().position(|&byte| byte != 0xFF)?;
    let number = 0xFF * full_bytes + bytes[full_bytes] as usize;
    *bytes = &bytes[full_bytes + 1..];
    Some(number)
}

/// `previous` supplies the hours, minutes or seconds that a message leaves out.
pub fn timecode(codec: NalCodec, nal: &[u8], sequence: &Sequence, previous: Option<Timecode>) -> Option<Timecode> {
    let body = codec.body(nal, MOST_READ_BYTES);
    let mut rest = &body[..];
    loop {
        let kind = read_number(&mut rest)?;
        let size = read_number(&mut rest)?;
        let bits = &mut BitReader::new(rest.split_off(..size)?);
        match (codec, kind) {
            (NalCodec::H264, PICTURE_TIMING) => bits.skip(sequence.slices.delay_bits? + 4)?, // and pic_struct
            (NalCodec::H265, TIME_CODE) => bits.skip(2)?,                                    // num_clock_ts
            _ => continue,
        }
        return read_clock(codec, bits, previous);
    }
}

fn read_clock(codec: NalCodec, bits: &mut BitReader, previous: Option<Timecode>) -> Option<Timecode> {
    if !bits.flag()? {
        return None;
    }
    bits.skip(if codec == NalCodec::H264 { 3 } else { 1 })?;
    let counting_type = bits.read(5)?;
    let is_full = bits.flag()?;
    bits.skip(1)?;
    let has_dropped = bits.flag()?;
    // FFmpeg leaves the counting type at 0, and sets the flag for a dropped count on every picture.
    let drop_frame = counting_type == NTSC_DROPPING || (counting_type == NO_DROPPING && has_dropped);
    let frames = bits.read(if codec == NalCodec::H264 { 8 } else { 9 })? as u8;

    let mut is_present = true;
    let mut part = |width: usize, before: Option<u8>| {
        is_present = is_full || (is_present && bits.flag()?);
        if is_present { bits.read(width).map(|value| value as u8) } else { before }
    };
    let seconds = part(6, previous.map(|last| last.seconds))?;
    let minutes = part(6, previous.map(|last| last.minutes))?;
    let hours = part(5, previous.map(|last| last.hours))?;
    Some(Timecode { hours, minutes, seconds, frames, drop_frame })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drop_frame_is_read_in_the_standards_form_and_in_ffmpegs() {
        for (counting_type, dropped, drop_frame) in [(4, 0, true), (0, 1, true), (0, 0, false)] {
            let fields = [
                (1, 2),
                (1, 1),
                (0, 1),
                (counting_type, 5),
                (4 + dropped, 3),
                (7, 9),
                (3, 6),
                (2, 6),
                (10, 5),
                (0, 26),
            ];
            let body = fields.iter().fold(0u64, |bits, (value, width)| bits << width | value).to_be_bytes();
            let nal = [&[39 << 1, 1, 136, 6], &body[..6]].concat();
            let found = timecode(NalCodec::H265, &nal, &Sequence::default(), None);
            assert_eq!(found, Some(Timecode { hours: 10, minutes: 2, seconds: 3, frames: 7, drop_frame }));
        }
    }
}
