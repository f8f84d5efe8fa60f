mod feeds;

use super::options::{OutputPath, Verbosity, parse_size};
use super::{Console, Tool, Verdict};
use crate::element::{Element, Gmid};
use crate::error::{Result, invalid, unsupported};
use crate::essence::timecode::Timecode;
use crate::essence::{Region, SampleType, Scan};
use crate::files::pcm_format::PcmFormat;
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::pipeline::live_clock::{Playout, first_frame};
use crate::pixel::packed::PixelFormat;
use crate::steps::pack::{self, Packer};
use crate::steps::ports::Sink;
use crate::steps::stripes::{self, Joiner};
use crate::time::{Nanos, Rate, SECOND, parse_moment};
use feeds::Sources;
use std::path::{Path, PathBuf};

/// Fixed, so that two runs give the same bytes.
const DEFAULT_START: Nanos = 1_700_000_000 * SECOND;
const DEFAULT_PATTERN_FRAMES: u64 = 100;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Pattern {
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
/// Y4M, WAV and PNG describe themselves, so FFmpeg pipes in with no format flags. Raw files need theirs. COT and LAT
/// count from --start on the Local Timebase, or follow a Timing Reference Flow.
#[derive(clap::Parser)]
#[command(
    name = "gccg-pack",
    version,
    after_help = "Examples:
  gccg-pack --pattern bars --size 1280x720 --rate 59.94 --frames 60 -o bars.gccg
  ffmpeg -i clip.mov -f yuv4mpegpipe -strict -1 - | gccg-pack --audio clip.wav --video - -o clip.gccg
  gccg-pack flow.gccg --layout planar --stripes 8 -o striped.gccg"
)]
pub struct Arguments {
    /// Y4M, WAV, PNG or an element stream; standard input if there is no other source
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Y4M, PNG, raw pictures, or an H.264, H.265 or JPEG XS elementary stream; repeatable
    #[arg(long, value_name = "FILE")]
    video: Vec<PathBuf>,
    /// WAV or raw samples; repeatable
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
    pattern: Option<Pattern>,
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
    #[arg(long, value_parser = parse_size, help_heading = "Video")]
    size: Option<(u32, u32)>,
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
    /// Gives elements their final form.
    fn shape(&self, mut element: Element, sink: &mut Sink) -> Result<()> {
        let sample_type =
            self.sample_type.map(|name| [SampleType::Pcm, SampleType::Am824, SampleType::Float][name as usize]);
        pack::convert(&mut element, self.layout(), sample_type);
        self.partial_frame.map_or(Ok(()), |region| pack::crop(&mut element, region))?;
        match self.stripes {
            Some(count @ 2..) => stripes::split(&element, count)?.into_iter().try_for_each(sink),
            _ => sink(element),
        }
    }

    fn pack(&self, mut sources: Sources, sink: &mut Sink) -> Result<()> {
        let keeps_essences = sources.elements.is_some();
        let mut leader = match (sources.elements.take(), &self.timing_ref) {
            (Some(flow), Some(_)) => {
                return Err(unsupported!(
                    "{}: an element stream has its own timing; gccg-retime changes it",
                    flow.name
                ));
            }
            (None, Some(path)) => Some(FlowInput::open(path)?),
            (flow, None) => flow,
        };
        let first = leader.as_mut().and_then(Iterator::next);
        let (feeds, rate) = self.feeds(sources, first.as_ref().map(|first| first.rate))?;
        let only_converts = keeps_essences && feeds.is_empty();
        let default_frames = match (self.pattern, self.video.len() + self.input.iter().len()) {
            _ if leader.is_some() || self.realtime || !feeds.iter().all(|feed| feed.is_endless()) => u64::MAX,
            (None, 1..) => 1,
            _ => DEFAULT_PATTERN_FRAMES,
        };
        let (mut packer, left) = (Packer::new(feeds), std::cell::Cell::new(self.frames.unwrap_or(default_frames)));
        let (mut is_empty, mut playout) = (true, Playout::default());
        let mut emit = |packer: &mut Packer, mut timing: Element| {
            if left.get() == 0 {
                return Ok(());
            }
            if !keeps_essences {
                (timing.essences, timing.concealed) = (Vec::new(), false);
            }
            timing.gmid = self.gmid.unwrap_or(timing.gmid);
            timing.pass_step(Default::default());
            if self.realtime {
                playout.make_live(&mut timing);
            }
            left.set(left.get() - (timing.stripe.index + 1 == timing.stripe.count) as u64);
            let Some(element) = packer.fill(timing, keeps_essences)?.filter(|_| !crate::io::stop::is_requested())
            else {
                left.set(0);
                return Ok(());
            };
            is_empty = false;
            self.shape(element, sink)
        };
        if let Some(mut leader) = leader {
            let (mut joiner, mut elements) = (Joiner::default(), first.into_iter().chain(&mut leader));
            while left.get() > 0
                && let Some(mut element) = elements.next()
            {
                if let Some(pixels) = self.pixel_format.filter(|_| only_converts) {
                    pack::change_pixels(&mut element, pixels)?;
                }
                match only_converts && self.stripes.is_none() && self.partial_frame.is_none() {
                    true => emit(&mut packer, element)?,
                    false => joiner.push(element, &mut |whole| emit(&mut packer, whole))?,
                }
            }
            joiner.finish(&mut |whole| emit(&mut packer, whole))?;
            leader.finish()?;
        } else {
            let usual =
                if self.realtime { first_frame(rate) } else { rate.time_of(rate.index_at(DEFAULT_START - 1) + 1) };
            let start = self.start.unwrap_or(usual);
            while left.get() > 0 {
                let timing =
                    Element { live: self.realtime && self.start.is_none(), ..packer.synthetic_timing(rate, start) };
                emit(&mut packer, timing)?;
            }
        }
        if is_empty { Err(invalid!("the input holds no picture, sound or data")) } else { Ok(()) }
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let files = self.video.iter().chain(&self.audio).chain(&self.anc).chain(&self.timing_ref);
        let inputs: Vec<&Path> =
            files.map(PathBuf::as_path).chain(self.cdi.iter().map(Path::new)).chain(self.main_input()).collect();
        let sources = self.sources()?;
        with_output(self.output.path(), &inputs, true, |output| {
            write_flow(console, output, |sink| self.pack(sources, sink))
        })?;
        Ok(Verdict::Done)
    }
}
