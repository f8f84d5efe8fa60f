//! What the user asks of an encoder or a decoder.

use crate::essence::{Parameters, VideoFormat};
use crate::pixel::packed::PixelFormat;
use crate::time::{Nanos, SECOND};
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::str::FromStr;

const BIT_RATES: RangeInclusive<u64> = 10_000..=50_000_000_000;

/// The parameters that describe the pictures or sound themselves, however those are coded.
const OF_THE_CONTENT: [&str; 7] = ["colorimetry", "TCS", "RANGE", "PAR", "channel-order", "language", "ptp-domain"];
/// Those that say where an essence came from, such as its PID.
const OF_THE_SOURCE: [&str; 2] = ["mp2t-", "gccg-"];

#[derive(Clone)]
pub enum Job {
    Encode(EncodeSettings),
    Decode(DecodeSettings),
}

/// What either step may be told.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    /// The one essence to code; otherwise all that can be.
    pub essence: Option<usize>,
    /// In place of what the codecs need.
    pub tmin: Option<Nanos>,
    pub t99: Option<Nanos>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum VideoCodec {
    #[default]
    H264,
    H265,
    JpegXs,
    Copy,
}

impl FromStr for VideoCodec {
    type Err = String;

    fn from_str(text: &str) -> Result<VideoCodec, String> {
        match text.to_ascii_lowercase().replace(['.', '-', ' '], "").as_str() {
            "h264" | "avc" => Ok(VideoCodec::H264),
            "h265" | "hevc" => Ok(VideoCodec::H265),
            "jpegxs" | "jxsv" => Ok(VideoCodec::JpegXs),
            "copy" => Ok(VideoCodec::Copy),
            _ => Err(format!("'{text}' is not h264, h265, jpegxs or copy")),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AudioCodec {
    Aac,
    #[default]
    Copy,
}

#[derive(Clone)]
pub struct EncodeSettings {
    pub video: VideoCodec,
    pub audio: AudioCodec,
    /// Of each video essence. It wins over `bits_a_pixel`.
    pub bit_rate: Option<u64>,
    pub bits_a_pixel: Option<f64>,
    /// The longest time from one keyframe to the next.
    pub keyframes: Nanos,
    pub pixel_format: Option<PixelFormat>,
    /// Spend more time for a better picture.
    pub is_slow: bool,
    /// FFmpeg's name for the video encoder.
    pub encoder: Option<String>,
    /// For the video encoder, after gccg's own.
    pub ffmpeg_options: Vec<OsString>,
}

impl Default for EncodeSettings {
    fn default() -> EncodeSettings {
        EncodeSettings {
            video: VideoCodec::default(),
            audio: AudioCodec::default(),
            bit_rate: None,
            bits_a_pixel: None,
            keyframes: SECOND,
            pixel_format: None,
            is_slow: false,
            encoder: None,
            ffmpeg_options: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct DecodeSettings {
    /// Otherwise as coded.
    pub pixel_format: Option<PixelFormat>,
}

impl DecodeSettings {
    /// The format in which pictures that were coded as `coded` leave.
    pub(super) fn wanted(&self, coded: &VideoFormat) -> VideoFormat {
        let planar = self.pixel_format.map_or(*coded, |pixels| pixels.planar(coded));
        planar.with_layout(crate::essence::Layout::Pgroup)
    }
}

/// The parameters that a video bitstream states. FFmpeg keeps to the first that it meets, so a change needs a new one.
#[derive(Default, PartialEq)]
pub(super) struct Signalled([Option<String>; 4]);

impl Signalled {
    pub fn of(parameters: &Parameters) -> Signalled {
        Signalled(["colorimetry", "TCS", "RANGE", "PAR"].map(|name| parameters.get(name).map(str::to_owned)))
    }
}

pub fn parse_bit_rate(text: &str) -> Result<u64, String> {
    let rate = crate::text::parse_bit_rate(text).filter(|rate| BIT_RATES.contains(rate));
    rate.ok_or_else(|| format!("'{text}' is not a bit rate such as 10M or 800k (10k to 50G)"))
}

/// Leaves out the parameters that held only for the form that an essence had before.
pub(super) fn lasting_parameters(parameters: &Parameters) -> Parameters {
    let mut kept = parameters.clone();
    kept.0.retain(|(name, _)| {
        OF_THE_CONTENT.iter().any(|lasting| lasting.eq_ignore_ascii_case(name))
            || OF_THE_SOURCE.iter().any(|prefix| name.starts_with(prefix))
    });
    // Without this, a transport stream would get the old codec's descriptors again.
    kept.take("mp2t-media-type");
    kept
}
