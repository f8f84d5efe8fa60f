//! WAV and RF64 headers, including the streamed kind whose lengths are unknown.

use super::pcm_format::PcmFormat;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{AudioFormat, SampleType};
use crate::io::input::Input;
use byteorder::{ByteOrder, LE};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;
/// Programs that write to a pipe put 0, or something from here up, for a length that they don't know.
const UNKNOWN_FROM: u32 = 0x7FFF_0000;

/// The audio, its form in the file, and the length of the data if that is known.
pub fn read_header(input: &mut Input) -> Result<(AudioFormat, PcmFormat, Option<u64>)> {
    let name = input.name.clone();
    let cut = || invalid!("{name}: the WAV file is cut before its samples");
    let (mut format, mut long_length, mut skip) = (None, None, 12);
    loop {
        while skip > 0 {
            let step = Some(input.peek(1).len().min(skip)).filter(|&step| step > 0).ok_or_else(cut)?;
            input.advance(step);
            skip -= step;
        }
        let (offset, size) = (input.offset(), input.size);
        let (head, body) = input.peek(48).split_at_checked(8).ok_or_else(cut)?;
        let length = LE::read_u32(&head[4..]);
        match &head[..4] {
            b"fmt " => {
                format = Some(parse_format(&body[..body.len().min(length as usize)]).map_err(|error| error.at(&name))?)
            }
            b"ds64" => long_length = body.get(8..16).map(LE::read_u64).filter(|&length| length > 0),
            b"data" => {
                input.advance(8);
                let (audio, pcm) =
                    format.ok_or_else(|| invalid!("{name}: the WAV file has no fmt chunk before its samples"))?;
                let is_known = length > 0
                    && (length < UNKNOWN_FROM
                        || (length < u32::MAX && size.is_some_and(|size| size > offset + length as u64)));
                return Ok((audio, pcm, long_length.or(is_known.then_some(length.into()))));
            }
            _ => {}
        }
        skip = 8 + (length as usize).next_multiple_of(2);
    }
}

fn parse_format(chunk: &[u8]) -> Result<(AudioFormat, PcmFormat)> {
    let word = |at: usize| {
        chunk.get(at..at + 2).map(LE::read_u16).ok_or_else(|| invalid!("the WAV file's fmt chunk is too short"))
    };
    let (bits, tag) = (word(14)?, if word(0)? == EXTENSIBLE { word(24)? } else { word(0)? });
    let (sample_type, width) = match (tag, bits.div_ceil(8)) {
        (PCM, width @ 1..=4) => (SampleType::Pcm, width),
        (FLOAT, width @ (4 | 8)) => (SampleType::Float, width),
        _ => {
            return Err(unsupported!(
                "WAV format {tag} with {bits} bits is not PCM or float; decode it with FFmpeg first"
            ));
        }
    };
    // Writers differ on which end of such a container holds the sample.
    if word(12)? as u32 > word(2)? as u32 * width as u32 {
        return Err(unsupported!(
            "the WAV file's {bits}-bit samples lie in larger containers; convert it with FFmpeg first"
        ));
    }
    let pcm = PcmFormat { sample_type, width: width.into(), big_endian: false };
    let audio = pcm.audio(LE::read_u32(&chunk[4..]), word(2)?);
    audio.check().map(|()| (audio, pcm))
}

/// `data_bytes` is `None` while it is unknown.
pub fn header(audio: &AudioFormat, pcm: PcmFormat, data_bytes: Option<u64>) -> Vec<u8> {
    let length =
        |extra: u64| data_bytes.and_then(|bytes| u32::try_from(bytes + extra).ok()).unwrap_or(u32::MAX).to_le_bytes();
    let (tag, frame_bytes) =
        (if pcm.sample_type == SampleType::Float { FLOAT } else { PCM }, audio.channels * pcm.width as u16);
    let parts: [&[u8]; 11] = [
        b"RIFF",
        &length(36 + data_bytes.unwrap_or(0) % 2),
        b"WAVEfmt \x10\0\0\0",
        &tag.to_le_bytes(),
        &audio.channels.to_le_bytes(),
        &audio.rate.to_le_bytes(),
        &(audio.rate * frame_bytes as u32).to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        &(pcm.width as u16 * 8).to_le_bytes(),
        b"data",
        &length(0),
    ];
    parts.concat()
}
