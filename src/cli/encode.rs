//! `gccg-encode`: the flags for compressing a flow. The work is in `pipeline/coding/`.

use super::coding::CodingStep;
use super::options::Verbosity;
use super::{Console, Tool, Verdict};
use crate::pipeline::coding::{AudioCodec, EncodeSettings, Job, VideoCodec, parse_bit_rate};
use crate::pixel::packed::PixelFormat;
use crate::time::{Nanos, parse_duration};
use anyhow::bail;
use std::ffi::OsString;

const MOST_BITS_A_PIXEL: f64 = 48.0;

#[derive(Clone, Copy, clap::ValueEnum)]
enum AudioName {
    /// AAC-LC at 96 kb/s a channel
    Aac,
    /// Leave it uncompressed
    Copy,
}

fn parse_bits_a_pixel(text: &str) -> Result<f64, String> {
    let bits = text.parse().ok().filter(|&bits| bits > 0.0 && bits <= MOST_BITS_A_PIXEL);
    bits.ok_or_else(|| format!("'{text}' is not a number of bits a pixel, such as 3 or 1.5"))
}

/// Compress the video and sound of an element stream
///
/// H.264, H.265 and AAC are made by FFmpeg, which is found on PATH or named in GCCG_FFMPEG. They have low latency, no
/// B pictures and a bounded rate. JPEG XS needs no other program. Each picture keeps its COT, and all that is not
/// compressed goes round.
#[derive(clap::Parser)]
#[command(
    name = "gccg-encode",
    version,
    after_help = "Examples:
  gccg-ingest cam1.sdp | gccg-encode | gccg-linearize -o rist://cloud:5000
  gccg-encode flow.gccg --video h265 --audio aac --bitrate 8M | gccg-linearize -o flow.ts
  gccg-encode flow.gccg --video jpegxs --bpp 2 | gccg-linearize -o flow.pcap --sdp-out sdp
  gccg-encode flow.gccg -o small.gccg -- -preset slow -vf scale=640:360"
)]
pub struct Arguments {
    #[command(flatten)]
    step: CodingStep,
    /// h264, h265, jpegxs, or copy to leave it uncompressed [default: h264, or what --encoder makes]
    #[arg(long, value_name = "CODEC")]
    video: Option<VideoCodec>,
    /// What sound becomes
    #[arg(long, value_enum, value_name = "CODEC", default_value = "copy")]
    audio: AudioName,
    /// Bits a second of each video, such as 10M [default: by --bpp]
    #[arg(long, value_name = "RATE", value_parser = parse_bit_rate, conflicts_with = "bpp")]
    bitrate: Option<u64>,
    /// Bits a pixel [default: 3 for JPEG XS, 0.15 for H.264, 0.1 for H.265]
    #[arg(long, value_name = "BITS", value_parser = parse_bits_a_pixel)]
    bpp: Option<f64>,
    /// The longest time between keyframes, which a receiver that joins may have to wait
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "1s")]
    keyframes: Nanos,
    /// The sampling and depth to encode, such as yuv422p10le [default: 4:2:0, which ordinary decoders play; for JPEG
    /// XS the input's]
    #[arg(long, value_name = "FORMAT")]
    pixel_format: Option<PixelFormat>,
    /// Take more time for a better picture at the same rate
    #[arg(long)]
    slow: bool,
    /// FFmpeg's video encoder, such as h264_nvenc [default: libx264 or libx265]
    #[arg(long, value_name = "NAME")]
    encoder: Option<String>,
    /// Output options for FFmpeg's video encoder, which override gccg's
    #[arg(last = true, value_name = "FFMPEG-OPTIONS")]
    ffmpeg_options: Vec<OsString>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn video_codec(&self) -> VideoCodec {
        let makes_h265 = self.encoder.as_ref().is_some_and(|name| name.contains("265") || name.contains("hevc"));
        self.video.unwrap_or(if makes_h265 { VideoCodec::H265 } else { VideoCodec::H264 })
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let video = self.video_codec();
        let speaks_to_ffmpeg = self.encoder.is_some() || !self.ffmpeg_options.is_empty();
        if speaks_to_ffmpeg && matches!(video, VideoCodec::JpegXs | VideoCodec::Copy) {
            bail!("--encoder and FFmpeg's options apply only to --video h264 and h265");
        }

        let settings = EncodeSettings {
            video,
            audio: match self.audio {
                AudioName::Aac => AudioCodec::Aac,
                AudioName::Copy => AudioCodec::Copy,
            },
            bit_rate: self.bitrate,
            bits_a_pixel: self.bpp,
            keyframes: self.keyframes,
            pixel_format: self.pixel_format,
            is_slow: self.slow,
            encoder: self.encoder,
            ffmpeg_options: self.ffmpeg_options,
        };
        self.step.run(&Job::Encode(settings), console)?;
        Ok(Verdict::Done)
    }
}
