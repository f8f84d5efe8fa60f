//! The compressed essence that FFmpeg decodes for gccg: one line for each media type.

use crate::error::{Result, unsupported};
use crate::essence::Parameters;
use crate::nut::Tag;

const OPUS: &str = "audio/opus";

/// The most pictures that any of them holds back to put them in order.
pub const MOST_REORDERED: i64 = 16;

pub struct Codec {
    pub media_type: &'static str,
    /// FFmpeg's name for its decoder.
    pub decoder: &'static str,
    pub tag: Tag,
    /// The endings of a file that holds its elementary stream.
    pub endings: &'static [&'static str],
}

/// Sound has the format number of WAV as its tag.
const fn wave_format(number: u16) -> Tag {
    (number as u32).to_le_bytes()
}

const CODECS: [Codec; 10] = [
    Codec { media_type: "video/H264", decoder: "h264", tag: *b"H264", endings: &["h264", "264", "avc"] },
    Codec { media_type: "video/H265", decoder: "hevc", tag: *b"hev1", endings: &["h265", "265", "hevc"] },
    Codec { media_type: "video/MPV", decoder: "mpeg2video", tag: *b"mpg2", endings: &["m2v", "mpv"] },
    Codec { media_type: "audio/aac", decoder: "aac", tag: wave_format(0x00FF), endings: &["aac"] },
    Codec { media_type: "audio/MP4A-LATM", decoder: "aac_latm", tag: wave_format(0x1602), endings: &["latm", "aac"] },
    // This decoder takes all three layers.
    Codec { media_type: "audio/MPA", decoder: "mp2float", tag: wave_format(0x0050), endings: &["mp2", "mp3"] },
    Codec { media_type: "audio/ac3", decoder: "ac3", tag: wave_format(0x2000), endings: &["ac3"] },
    Codec { media_type: "audio/eac3", decoder: "eac3", tag: wave_format(0x2000), endings: &["eac3", "ec3"] },
    Codec { media_type: "audio/vnd.dts", decoder: "dca", tag: wave_format(0x2001), endings: &["dts"] },
    Codec { media_type: OPUS, decoder: "opus", tag: *b"Opus", endings: &[] },
];

pub fn with_ending(ending: &str) -> Option<&'static Codec> {
    CODECS.iter().find(|codec| codec.endings.contains(&ending))
}

pub fn find(media_type: &str) -> Option<&'static Codec> {
    CODECS.iter().find(|codec| codec.media_type.eq_ignore_ascii_case(media_type))
}

/// Opus in more than two channels needs a table that is not in its packets. A transport stream's descriptor has the
/// count, as the last byte of `7F 02 80 xx`.
pub fn check_decodable(codec: &Codec, parameters: &Parameters) -> Result<()> {
    let descriptors = parameters.get("mp2t-descriptors").unwrap_or_default().to_ascii_lowercase();
    let channel_code = descriptors.split_once("7f0280").and_then(|(_, rest)| rest.get(..2));
    if codec.media_type == OPUS && !matches!(channel_code, None | Some("00" | "01" | "02")) {
        return Err(unsupported!(
            "Opus in more than two channels is not decoded; choose other essences with --essence"
        ));
    }
    Ok(())
}

/// A unit as FFmpeg's decoder wants it. Only Opus has a header that belongs to the transport stream:
///
/// ```text
/// | 0x3FF (11) | trims start | trims end | extended | reserved (2) | size: 0xFF ... last (8 each) | ... | packet
/// ```
pub fn without_framing<'a>(codec: &Codec, unit: &'a [u8]) -> &'a [u8] {
    let (OPUS, [0x7F, 0xE0..=0xFF, size_bytes @ ..]) = (codec.media_type, unit) else { return unit };
    let Some(last) = size_bytes.iter().position(|&byte| byte != 0xFF) else { return unit };
    let size: usize = size_bytes[..=last].iter().map(|&byte| usize::from(byte)).sum();
    &unit[unit.len().saturating_sub(size)..]
}
