//! WAV and RF64 (EBU Tech 3306) headers, including the streamed kind whose lengths are unknown. Numbers are
//! little-endian, and sizes below are in bytes.
//!
//! ```text
//! file:   "RIFF" or "RF64" | length (4) | "WAVE" | chunks, each: name (4) | length (4) | content, padded to even
//! ds64:   length of the file (8) | of the samples (8) | sample count (8) | table length (4)
//! fmt:    format (2) | channels (2) | rate (4) | bytes a second (4) | bytes a frame (2) | bits (2)
//!         and if extensible: 22 (2) | valid bits (2) | channel mask (4) | format (2) | rest of its GUID (14)
//! ```

use super::pcm_format::PcmFormat;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{AudioFormat, Parameters, SampleType};
use crate::io::input::Input;
use byteorder::{ByteOrder, LE};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;
const REST_OF_GUID: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xAA, 0, 0x38, 0x9B, 0x71];

const FILE_HEADER_BYTES: usize = 12;
const CHUNK_HEADER_BYTES: usize = 8;
const EXTENSIBLE_FORMAT_BYTES: usize = 40;
/// Programs that write to a pipe put 0, or something from here up, for a length that they don't know.
const UNKNOWN_FROM: u32 = 0x7FFF_0000;

/// The parameter that keeps a channel mask, since `channel-order` can't say all that one can.
const MASK_PARAMETER: &str = "gccg-channel-mask";
/// With the surround pair at the back, and at the sides.
const SURROUND_MASKS: [u32; 2] = [0x3F, 0x60F];

pub struct Header {
    pub format: AudioFormat,
    pub stored: PcmFormat,
    pub parameters: Parameters,
    /// Of the samples, if it is known.
    pub length: Option<u64>,
}

/// Reads up to the first sample.
pub fn read_header(input: &mut Input) -> Result<Header> {
    let name = input.name.clone();
    let cut = || invalid!("{name}: the WAV file is cut before its samples");
    let mut header = None;
    let mut long_length = None;

    skip(input, FILE_HEADER_BYTES).ok_or_else(cut)?;
    loop {
        let room = input.size.map(|size| size.saturating_sub(input.offset()));
        let chunk = input.peek(CHUNK_HEADER_BYTES + EXTENSIBLE_FORMAT_BYTES);
        let (head, content) = chunk.split_at_checked(CHUNK_HEADER_BYTES).ok_or_else(cut)?;
        let length = LE::read_u32(&head[4..]);

        match &head[..4] {
            b"fmt " => {
                let content = &content[..content.len().min(length as usize)];
                header = Some(read_format(content).map_err(|error| error.at(&name))?);
            }
            b"ds64" => long_length = content.get(8..16).map(LE::read_u64).filter(|&length| length > 0),
            b"data" => {
                input.advance(CHUNK_HEADER_BYTES);
                let header =
                    header.ok_or_else(|| invalid!("{name}: the WAV file has no fmt chunk before its samples"))?;
                return Ok(Header { length: long_length.or(believable(length, room)), ..header });
            }
            _ => {}
        }
        skip(input, CHUNK_HEADER_BYTES + (length as usize).next_multiple_of(2)).ok_or_else(cut)?;
    }
}

/// `None` if the input ends first.
fn skip(input: &mut Input, mut bytes: usize) -> Option<()> {
    while bytes > 0 {
        let step = input.peek(1).len().min(bytes);
        if step == 0 {
            return None;
        }
        input.advance(step);
        bytes -= step;
    }
    Some(())
}

/// A huge length is believed only of a file that has the `room` for it.
fn believable(length: u32, room: Option<u64>) -> Option<u64> {
    match length {
        0 | u32::MAX => None,
        ..UNKNOWN_FROM => Some(length.into()),
        _ => room.filter(|&room| room > length.into()).map(|_| length.into()),
    }
}

fn read_format(chunk: &[u8]) -> Result<Header> {
    let word = |at: usize| {
        chunk.get(at..at + 2).map(LE::read_u16).ok_or_else(|| invalid!("the WAV file's fmt chunk is too short"))
    };
    let bits = word(14)?;
    let channels = word(2)?;
    let frame_bytes = word(12)?;
    let is_extensible = word(0)? == EXTENSIBLE;
    let tag = word(if is_extensible { 24 } else { 0 })?;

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
    if u32::from(frame_bytes) > u32::from(channels) * u32::from(width) {
        return Err(unsupported!(
            "the WAV file's {bits}-bit samples lie in larger containers; convert it with FFmpeg first"
        ));
    }

    let stored = PcmFormat { sample_type, width: width.into(), big_endian: false };
    let format = stored.audio(LE::read_u32(&chunk[4..]), channels);
    format.check()?;
    let mask = if is_extensible { LE::read_u32(&chunk[20..]) } else { 0 };
    Ok(Header { format, stored, parameters: parameters_of_mask(mask, channels), length: None })
}

fn parameters_of_mask(mask: u32, channels: u16) -> Parameters {
    let mut parameters = Parameters::default();
    if mask == 0 {
        return parameters;
    }
    parameters.set(MASK_PARAMETER, format!("{mask:#x}"));

    // WAV's 7.1 has the rear pair before the side pair, so it isn't ST 2110-30's, but it does start with 5.1.
    let [back, sides] = SURROUND_MASKS;
    match channels {
        6 if mask == back || mask == sides => parameters.set("channel-order", "SMPTE2110.(51)"),
        8 if mask & back == back => parameters.set("channel-order", "SMPTE2110.(51,U02)"),
        _ => {}
    }
    parameters
}

/// The channel mask that the parameters call for, if any.
pub fn mask_of(parameters: &Parameters, channels: u16) -> Option<u32> {
    let kept = parameters.get(MASK_PARAMETER).and_then(|text| u32::from_str_radix(text.strip_prefix("0x")?, 16).ok());
    let kept = kept.filter(|mask| mask.count_ones() <= channels.into());
    let is_surround = channels == 6 && parameters.get("channel-order") == Some("SMPTE2110.(51)");
    kept.or(is_surround.then_some(SURROUND_MASKS[0]))
}

/// What a header is made of.
#[derive(Clone, Copy)]
pub struct Layout {
    pub format: AudioFormat,
    pub stored: PcmFormat,
    pub mask: Option<u32>,
}

fn chunk(name: &[u8; 4], content: &[u8]) -> Vec<u8> {
    [name, &(content.len() as u32).to_le_bytes(), content].concat()
}

impl Layout {
    pub fn frame_bytes(&self) -> usize {
        self.stored.width * usize::from(self.format.channels)
    }

    /// `data_bytes` is `None` while it is unknown. Over 4 GiB the header is RF64's, which is longer.
    pub fn header(&self, data_bytes: Option<u64>) -> Vec<u8> {
        const UNKNOWN: &[u8] = &u32::MAX.to_le_bytes();
        let format = chunk(b"fmt ", &self.format_content());
        let Some(data_bytes) = data_bytes else {
            return [b"RIFF", UNKNOWN, b"WAVE", &format, b"data", UNKNOWN].concat();
        };

        let after_length = (4 + format.len() + CHUNK_HEADER_BYTES) as u64 + data_bytes.next_multiple_of(2);
        if after_length < u32::MAX.into() {
            let [all, data] = [after_length, data_bytes].map(|length| (length as u32).to_le_bytes());
            return [b"RIFF", &all[..], b"WAVE", &format, b"data", &data].concat();
        }

        const LONG_LENGTHS_BYTES: u64 = 36;
        let samples = data_bytes / self.frame_bytes() as u64;
        let mut lengths = [after_length + LONG_LENGTHS_BYTES, data_bytes, samples].map(u64::to_le_bytes).concat();
        lengths.extend(0u32.to_le_bytes());
        [b"RF64", UNKNOWN, b"WAVE", &chunk(b"ds64", &lengths), &format, b"data", UNKNOWN].concat()
    }

    fn format_content(&self) -> Vec<u8> {
        let tag = if self.stored.sample_type == SampleType::Float { FLOAT } else { PCM };
        let bits = self.stored.width as u16 * 8;

        let mut content = Vec::new();
        content.extend(if self.mask.is_some() { EXTENSIBLE } else { tag }.to_le_bytes());
        content.extend(self.format.channels.to_le_bytes());
        content.extend(self.format.rate.to_le_bytes());
        content.extend((self.format.rate * self.frame_bytes() as u32).to_le_bytes());
        content.extend((self.frame_bytes() as u16).to_le_bytes());
        content.extend(bits.to_le_bytes());

        if let Some(mask) = self.mask {
            const EXTENSION_BYTES: u16 = 22;
            content.extend(EXTENSION_BYTES.to_le_bytes());
            content.extend(bits.to_le_bytes());
            content.extend(mask.to_le_bytes());
            content.extend(tag.to_le_bytes());
            content.extend(REST_OF_GUID);
        }
        content
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_of_mono_or_stereo_is_kept_and_none_is_made_up() {
        for (mask, channels) in [(0x4, 1), (0x3, 2)] {
            assert_eq!(mask_of(&parameters_of_mask(mask, channels), channels), Some(mask));
            assert_eq!(mask_of(&parameters_of_mask(0, channels), channels), None);
        }
    }

    #[test]
    fn a_length_over_4_gib_makes_rf64() {
        let format = AudioFormat::pcm(48_000, 6, 24);
        let layout = Layout { format, stored: PcmFormat::holding(&format), mask: Some(0x60F) };
        let length = 18 << 30;

        let bytes = layout.header(Some(length));
        assert_eq!(&bytes[..4], b"RF64");
        assert_eq!(LE::read_u64(&bytes[20..]), bytes.len() as u64 - 8 + length);

        let header = read_header(&mut Input::from_reader("long".into(), std::io::Cursor::new(bytes))).unwrap();
        assert_eq!((header.format, header.length), (format, Some(length)));
        assert_eq!(header.parameters.get("channel-order"), Some("SMPTE2110.(51)"));
        assert_eq!(mask_of(&header.parameters, 6), Some(0x60F));
    }
}
