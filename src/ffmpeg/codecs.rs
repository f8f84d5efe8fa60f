//! The compressed essence that FFmpeg decodes for gccg: one line for each media type.

use super::opus;
use crate::error::Result;
use crate::essence::Parameters;
use crate::nut::{Content, Stream, Tag};
use crate::time::Rate;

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
    Codec { media_type: opus::MEDIA_TYPE, decoder: "opus", tag: *b"Opus", endings: &[] },
];

pub fn with_ending(ending: &str) -> Option<&'static Codec> {
    CODECS.iter().find(|codec| codec.endings.contains(&ending))
}

pub fn find(media_type: &str) -> Option<&'static Codec> {
    CODECS.iter().find(|codec| codec.media_type.eq_ignore_ascii_case(media_type))
}

impl Codec {
    /// What FFmpeg must be told before the first frame of compressed sound.
    pub fn sound_stream(&self, parameters: &Parameters) -> Result<Stream> {
        let stream = Stream::new(self.tag, Content::SOUND_THAT_DESCRIBES_ITSELF, Rate::KHZ_90);
        if self.media_type != opus::MEDIA_TYPE {
            return Ok(stream);
        }

        let channels = opus::Channels::of(parameters)?;
        let content = Content::Audio { sample_rate: opus::SAMPLE_RATE, channels: channels.count() };
        Ok(Stream { content, codec_setup: channels.identification_header(), ..stream })
    }

    /// A unit as FFmpeg's decoder wants it.
    pub fn without_framing<'a>(&self, unit: &'a [u8]) -> &'a [u8] {
        if self.media_type == opus::MEDIA_TYPE { opus::packet_of(unit) } else { unit }
    }
}
