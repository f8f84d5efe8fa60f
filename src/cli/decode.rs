//! `gccg-decode`: the flags for decompressing a flow. The work is in `pipeline/coding/`.

use super::coding::CodingStep;
use super::options::Verbosity;
use super::{Console, Tool, Verdict};
use crate::pipeline::coding::{DecodeSettings, Job};
use crate::pixel::packed::PixelFormat;

/// Decompress the video and sound of an element stream
///
/// H.264, H.265, MPEG-2 video and compressed sound go through FFmpeg, which is found on PATH or named in GCCG_FFMPEG.
/// JPEG XS needs no other program. Each picture goes in the element of its own COT, sound is cut to the grain, and all
/// else goes round. What is damaged or missing is concealed and flagged.
#[derive(clap::Parser)]
#[command(
    name = "gccg-decode",
    version,
    after_help = "Examples:
  gccg-ingest feed.ts | gccg-decode | gccg-unpack --format nut | ffplay -
  gccg-ingest rist://@0.0.0.0:5000 | gccg-decode --pixel-format yuv422p10le | gccg-linearize -o rtp://239.1.1.1:5004"
)]
pub struct Arguments {
    #[command(flatten)]
    step: CodingStep,
    /// The sampling and depth to convert pictures to, such as yuv422p10le [default: as coded]
    #[arg(long, value_name = "FORMAT")]
    pixel_format: Option<PixelFormat>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        self.step.run(&Job::Decode(DecodeSettings { pixel_format: self.pixel_format }), console)?;
        Ok(Verdict::Done)
    }
}
