//! Timecode in SEI messages: H.264's picture timing (D.1.3) and H.265's time code (D.2.27).

use super::{NalCodec, Sequence};
use crate::bits::BitReader;
use crate::essence::timecode::Timecode;

/// `previous` supplies the hours, minutes or seconds that a message leaves out.
pub fn timecode(codec: NalCodec, nal: &[u8], sequence: &Sequence, previous: Option<Timecode>) -> Option<Timecode> {
    let body = codec.body(nal, 4096);
    let mut rest = &body[..];
    loop {
        let mut number = || {
            let length = rest.iter().position(|&byte| byte != 0xFF)?;
            let number = length * 255 + rest[length] as usize;
            rest = &rest[length + 1..];
            Some(number)
        };
        let (kind, size) = (number()?, number()?);
        let bits = &mut BitReader::new(rest.get(..size)?);
        match (codec, kind) {
            (NalCodec::H264, 1) => {
                return bits.skip(sequence.slices.delay_bits? + 4).and_then(|()| read_clock(bits, 3, 8, previous));
            }
            (NalCodec::H265, 136) => return bits.skip(2).and_then(|()| read_clock(bits, 1, 9, previous)),
            _ => rest = &rest[size..],
        }
    }
}

fn read_clock(bits: &mut BitReader, skipped: usize, frame_bits: usize, previous: Option<Timecode>) -> Option<Timecode> {
    bits.flag().filter(|&is_present| is_present)?;
    bits.skip(skipped)?;
    let (counting_type, is_full) = (bits.read(5)?, bits.read(3)? & 4 != 0);
    let frames = bits.read(frame_bits)? as u8;
    let (mut clock, mut is_present) = (previous.map_or([0; 3], |last| [last.seconds, last.minutes, last.hours]), true);
    for (value, width) in clock.iter_mut().zip([6, 6, 5]) {
        is_present = is_full || (is_present && bits.flag()?);
        *value = if is_present { bits.read(width)? as u8 } else { previous.map(|_| *value)? };
    }
    let [seconds, minutes, hours] = clock;
    Some(Timecode { hours, minutes, seconds, frames, drop_frame: counting_type == 4 })
}
