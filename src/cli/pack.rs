//! `gccg-pack`: the flags for making a flow of media files or a test pattern. The work is in `pipeline/pack/`.

use super::options::{OutputPath, TextFile, Verbosity, or_standard, read_text};
use super::{Console, Tool, Verdict};
use crate::descriptions::{self, Media};
use crate::element::Gmid;
use crate::error::Result;
use crate::essence::timecode::Timecode;
use crate::essence::{Layout, Region, SampleType, Scan, Size};
use crate::files::pcm_format::PcmFormat;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::pipeline::pack::{self, Files, Pattern, Request, SoundWishes, Sources, VideoWishes};
use crate::pixel::packed::PixelFormat;
use crate::steps::stripes;
use crate::time::{Nanos, Rate, parse_moment};
use crate::user_notes::Notes;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum PatternName {
    /// Colour bars with a moving frame counter, and a 1 kHz tone
    Bars,
    /// The tone alone
    Tone,
    /// Timestamps with no essence: a Timing Reference Flow
    Reference,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LayoutName {
    /// ST 2110-20 pgroups
    Pgroup,
    /// A plane for each component
    Planar,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SampleTypeName {
    /// 32-bit integers
    Pcm,
    /// ST 2110-31 subframes
    Am824,
    /// 32-bit floats
    Float,
}

/// Make an element stream from files or patterns, or change the form of one
///
/// Y4M, WAV and PNG are read directly, and raw files with their format flags. Any other file gives its pictures, sound
/// and timecode through FFmpeg. COT and LAT count from --start on the Local Timebase, or follow a Timing Reference
/// Flow.
#[derive(clap::Parser)]
#[command(
    name = "gccg-pack",
    version,
    after_help = "Examples:
  gccg-pack --pattern bars --size 1280x720 --rate 59.94 --frames 60 -o bars.gccg
  gccg-pack clip.mov -o clip.gccg
  gccg-pack 'f%04d.png' --audio sound.wav --rate 25 -o clip.gccg
  gccg-pack flow.gccg --layout planar --stripes 8 -o striped.gccg"
)]
pub struct Arguments {
    /// Y4M, WAV, PNG, an element stream, or any file that FFmpeg reads; standard input if there is no other source
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Y4M, PNG, raw pictures, or an H.264, H.265 or JPEG XS elementary stream, or the pictures of another file;
    /// repeatable
    #[arg(long, value_name = "FILE")]
    video: Vec<PathBuf>,
    /// WAV, raw samples, or the sound of another file; repeatable
    #[arg(long, value_name = "FILE")]
    audio: Vec<PathBuf>,
    /// Ancillary data as JSON Lines, as gccg-unpack writes it; repeatable
    #[arg(long, value_name = "FILE")]
    anc: Vec<PathBuf>,
    /// The files hold CDI baseline payloads, which this configuration describes: a file, or the strings themselves,
    /// one for each --video, --audio and --anc; repeatable
    #[arg(long, value_name = "CONFIG")]
    cdi: Vec<String>,
    /// A test signal
    #[arg(long, value_enum)]
    pattern: Option<PatternName>,
    /// Add ATC timecode that counts from here, such as 10:00:00:00
    #[arg(long, value_name = "HH:MM:SS:FF")]
    timecode: Option<Timecode>,
    /// Stop after this many frames [default: at the end of the files; for a pattern 100, for a still 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    /// The first COT and LAT, as seconds:nanoseconds or a date such as 2027-01-31T18:00:00Z [default: the first frame from 1700000000:0]
    #[arg(long, value_name = "TAI", value_parser = parse_moment, conflicts_with = "timing_ref")]
    start: Option<Nanos>,
    /// Take timestamps, GMID and rate from this element stream; alone, strip it to a Timing Reference Flow
    #[arg(long, value_name = "FLOW")]
    timing_ref: Option<PathBuf>,
    /// The timebase to name [default: the Local Timebase, 02-67-63-FF-FE-63-67-00]
    #[arg(long, conflicts_with = "timing_ref")]
    gmid: Option<Gmid>,
    /// Play out live, on the clock; a pattern then has no end
    #[arg(long)]
    realtime: bool,
    /// Picture size of a pattern or raw file [default for a pattern: 1920x1080]
    #[arg(long, help_heading = "Video")]
    size: Option<Size>,
    /// Frames a second, such as 50, 60000/1001 or 59.94 [default: the file's, else 50]
    #[arg(long, help_heading = "Video")]
    rate: Option<Rate>,
    /// progressive, interlaced, psf or bottom-first [default: the file's, else progressive]
    #[arg(long, help_heading = "Video")]
    scan: Option<Scan>,
    /// An FFmpeg pixel format or v210: what a raw file holds, or what other pictures become [default for a pattern:
    /// yuv422p10le]
    #[arg(long, value_name = "FORMAT", help_heading = "Video")]
    pixel_format: Option<PixelFormat>,
    /// The raw file holds pgroups, with the sampling and depth of --pixel-format
    #[arg(long, help_heading = "Video")]
    from_pgroups: bool,
    /// How pictures lie in the elements [default: pgroup, or as they come]
    #[arg(long, value_enum, help_heading = "Video")]
    layout: Option<LayoutName>,
    /// Keep only this part of each picture; with two fields it counts the rows of one
    #[arg(long, value_name = "WxH+X+Y", conflicts_with = "stripes", help_heading = "Video")]
    partial_frame: Option<Region>,
    /// Cut each picture into this many elements; 1 joins stripes again
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=stripes::MAX_STRIPES as i64), help_heading = "Video")]
    stripes: Option<u16>,
    /// What a raw file holds: s16be, s24be, s32le, f32le (each in either byte order) or am824
    #[arg(long, value_name = "FORMAT", help_heading = "Audio")]
    audio_format: Option<PcmFormat>,
    /// Channels of a raw file or the tone; 0 leaves the tone out
    #[arg(long, value_name = "N", default_value_t = 2, help_heading = "Audio")]
    channels: u16,
    /// Samples a second of a raw file or the tone
    #[arg(long, value_name = "HZ", default_value_t = 48_000, help_heading = "Audio")]
    sample_rate: u32,
    /// What samples are in the elements [default: as they come]
    #[arg(long, value_enum, value_name = "TYPE", help_heading = "Audio")]
    sample_type: Option<SampleTypeName>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    /// The positional input, which is standard input only when nothing else gives content.
    fn main_input(&self) -> Option<&Path> {
        let has_files = !(self.video.is_empty() && self.audio.is_empty() && self.anc.is_empty());
        let has_other = has_files || self.pattern.is_some() || self.timing_ref.is_some() || self.timecode.is_some();
        (self.input.is_some() || !has_other).then(|| or_standard(&self.input))
    }

    fn input_paths(&self) -> Vec<&Path> {
        let files = self.video.iter().chain(&self.audio).chain(&self.anc).chain(&self.timing_ref);
        files.map(PathBuf::as_path).chain(self.cdi.iter().map(Path::new)).chain(self.main_input()).collect()
    }

    fn cdi_configurations(&self) -> Result<Vec<Media>> {
        let mut media = Vec::new();
        for given in &self.cdi {
            let file = if descriptions::cdi::is_config(given) {
                TextFile { name: "--cdi".into(), text: given.clone() }
            } else {
                read_text(Path::new(given))?
            };
            media.extend(descriptions::read(&file.text, &file.name, &mut Notes::default())?.media);
        }
        Ok(media)
    }

    fn request(&self) -> Result<Request> {
        let files = Files {
            main: self.main_input().map(Path::to_owned),
            video: self.video.clone(),
            audio: self.audio.clone(),
            anc: self.anc.clone(),
            timing_reference: self.timing_ref.clone(),
        };

        let video = VideoWishes {
            size: self.size,
            scan: self.scan,
            pixel_format: self.pixel_format,
            is_raw_in_pgroups: self.from_pgroups,
            layout: self.layout.map(|name| match name {
                LayoutName::Pgroup => Layout::Pgroup,
                LayoutName::Planar => Layout::Planar,
            }),
            partial_frame: self.partial_frame,
            stripes: self.stripes,
        };

        let sound = SoundWishes {
            raw_format: self.audio_format,
            channels: self.channels,
            sample_rate: self.sample_rate,
            sample_type: self.sample_type.map(|name| match name {
                SampleTypeName::Pcm => SampleType::Pcm,
                SampleTypeName::Am824 => SampleType::Am824,
                SampleTypeName::Float => SampleType::Float,
            }),
        };

        Ok(Request {
            files,
            cdi: self.cdi_configurations()?,
            pattern: self.pattern.map(|name| match name {
                PatternName::Bars => Pattern::Bars,
                PatternName::Tone => Pattern::Tone,
                PatternName::Reference => Pattern::Reference,
            }),
            timecode: self.timecode,
            frames: self.frames,
            rate: self.rate,
            start: self.start,
            gmid: self.gmid,
            is_realtime: self.realtime,
            video,
            sound,
        })
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let request = self.request()?;
        let sources = Sources::open(&request)?;
        with_output(self.output.path(), &self.input_paths(), true, |output| {
            write_flow(console, output, |sink| pack::run(&request, sources, sink, &mut |notes| console.report(notes)))
        })?;
        Ok(Verdict::Done)
    }
}
