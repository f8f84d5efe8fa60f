//! `gccg-unpack`: the flags for writing a flow's essences as media files. The work is in `pipeline/unpack/`.

use super::options::{OutputPath, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::captions::Service;
use crate::essence::Kind;
use crate::pipeline::unpack::{self, Choice, Request};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ServiceName {
    /// CC1
    Cea608,
    /// Service 1
    Cea708,
    /// The first subtitle page in OP-47
    Teletext,
}

/// Write an element stream, or one essence of it, as an ordinary file
///
/// Video comes out as Y4M, audio as WAV and ancillary data as JSON Lines, unless --format or the output's name says
/// otherwise. Compressed essence comes out as its elementary stream. FFmpeg reads all but ANC from a pipe with no flags.
/// NUT, Matroska and QuickTime hold pictures and sound together, without loss; FFmpeg writes the last two.
#[derive(clap::Parser)]
#[command(name = "gccg-unpack", version, group = clap::ArgGroup::new("which").multiple(false), after_help = "Examples:
  gccg-unpack flow.gccg --format nut | ffplay -
  gccg-unpack flow.gccg -o both.mkv
  gccg-unpack flow.gccg --audio -o sound.wav
  gccg-unpack flow.gccg --skip 100 -o still.png")]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The first video essence
    #[arg(long, group = "which")]
    video: bool,
    /// The first audio essence
    #[arg(long, group = "which")]
    audio: bool,
    /// The first ancillary data essence
    #[arg(long, group = "which")]
    anc: bool,
    /// The essence with this number, from 0, as gccg-inspect lists them
    #[arg(long, value_name = "N", group = "which")]
    essence: Option<usize>,
    /// Video: y4m, yuv (its own planes), pgroup, v210, png or an FFmpeg pixel format. Audio: wav, s16be, s24be, s32le, f32le (each in either
    /// byte order) or am824. ANC: jsonl, or srt for its captions. Any: cdi. Pictures and sound
    /// together: nut, mkv, mov, or if they are compressed mp4
    #[arg(long, aliases = ["to", "pixel-format", "audio-format"])]
    format: Option<String>,
    /// Write these captions as SRT [default with --format srt: the first that show text]
    #[arg(long, value_enum, value_name = "SERVICE")]
    captions: Option<ServiceName>,
    /// Pass over this many frames first
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip: u64,
    /// Stop after this many frames [default: all; for one PNG file, 1. A name such as f%04d.png gets them all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn choice(&self) -> Choice {
        match self.essence {
            Some(number) => Choice::Numbered(number),
            None if self.video => Choice::FirstOf(Kind::Video),
            None if self.audio => Choice::FirstOf(Kind::Audio),
            None if self.anc => Choice::FirstOf(Kind::Data),
            None => Choice::Any,
        }
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let request = Request {
            input: or_standard(&self.input),
            output: self.output.path(),
            choice: self.choice(),
            format: self.format.as_deref(),
            captions: self.captions.map(|name| match name {
                ServiceName::Cea608 => Service::Cea608,
                ServiceName::Cea708 => Service::Cea708,
                ServiceName::Teletext => Service::Teletext,
            }),
            skip: self.skip,
            frames: self.frames,
        };
        unpack::run(&request, console)?;
        Ok(Verdict::Done)
    }
}
