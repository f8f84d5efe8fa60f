use super::flow::{ElementSink, FlowInput, with_output, write_flow};
use super::options::{OutputPath, Verbosity, or_standard, parse_size};
use super::{Console, Tool, Verdict};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, AudioFormat, Layout, Parameters, SampleType, Sampling, Scan, VideoFormat};
use crate::files::anc_json::AncFeed;
use crate::files::pcm::{PcmFeed, PcmFormat};
use crate::files::pictures::{PictureFeed, PictureFile};
use crate::files::{png, wav, y4m};
use crate::ops::pack::{self, Feed, Packer};
use crate::ops::pattern::{Bars, TimecodeCounter, Tone};
use crate::ops::stripes::{self, Joiner};
use crate::pixel::packed::PixelFormat;
use crate::time::{Nanos, Rate, SECOND, parse_time};
use crate::transport::input::{Content, Input};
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
    /// Y4M, PNG or raw pictures; repeatable
    #[arg(long, value_name = "FILE")]
    video: Vec<PathBuf>,
    /// WAV or raw samples; repeatable
    #[arg(long, value_name = "FILE")]
    audio: Vec<PathBuf>,
    /// Ancillary data as JSON Lines, as gccg-unpack writes it; repeatable
    #[arg(long, value_name = "FILE")]
    anc: Vec<PathBuf>,
    /// A test signal
    #[arg(long, value_enum)]
    pattern: Option<Pattern>,
    /// Add ATC timecode that counts from here, such as 10:00:00:00
    #[arg(long, value_name = "HH:MM:SS:FF")]
    timecode: Option<Timecode>,
    /// Stop after this many frames [default: at the end of the files; for a pattern 100, for a still 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    /// The first COT and LAT, as seconds:nanoseconds [default: the first frame from 1700000000:0]
    #[arg(long, value_name = "TAI", value_parser = parse_time, conflicts_with = "timing_ref")]
    start: Option<Nanos>,
    /// Take timestamps, GMID and rate from this element stream; alone, strip it to a Timing Reference Flow
    #[arg(long, value_name = "FLOW")]
    timing_ref: Option<PathBuf>,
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
    /// Cut each picture into this many elements; 1 joins stripes again
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4320), help_heading = "Video")]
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

/// The opened inputs, by what they hold.
#[derive(Default)]
struct Sources {
    video: Vec<Input>,
    audio: Vec<Input>,
    elements: Option<FlowInput>,
}

impl Arguments {
    /// The positional input, which is standard input only when nothing else gives content.
    fn main_input(&self) -> Option<&Path> {
        let has_files = !(self.video.is_empty() && self.audio.is_empty() && self.anc.is_empty());
        let has_other = has_files || self.pattern.is_some() || self.timing_ref.is_some() || self.timecode.is_some();
        (self.input.is_some() || !has_other).then(|| or_standard(&self.input))
    }

    fn sources(&self) -> Result<Sources> {
        let open = |paths: &[PathBuf]| paths.iter().map(|path| Input::open(Some(path))).collect::<Result<Vec<_>>>();
        let mut sources = Sources { video: open(&self.video)?, audio: open(&self.audio)?, elements: None };
        let Some(mut input) = self.main_input().map(|path| Input::open(Some(path))).transpose()? else {
            return Ok(sources);
        };
        match input.content()? {
            Content::Y4m | Content::Png => sources.video.insert(0, input),
            Content::Wav => sources.audio.insert(0, input),
            Content::Elements => sources.elements = Some(FlowInput::of(input)?),
            Content::Other if self.size.is_some() => sources.video.insert(0, input),
            Content::Other if self.audio_format.is_some() => sources.audio.insert(0, input),
            other => {
                return Err(invalid!(
                    "{}: expected Y4M, WAV, PNG or an element stream, but {}",
                    input.name,
                    other.describe()
                ));
            }
        }
        Ok(sources)
    }

    fn layout(&self) -> Option<Layout> {
        self.layout.map(|layout| if matches!(layout, LayoutName::Planar) { Layout::Planar } else { Layout::Pgroup })
    }

    /// `base` with what the flags say of the pictures in the elements.
    fn wanted(&self, base: VideoFormat, rate: Option<Rate>) -> Result<VideoFormat> {
        let format = self
            .pixel_format
            .map_or(base, |pixels| pixels.planar(&base))
            .with_layout(self.layout().unwrap_or(Layout::Pgroup));
        let format = VideoFormat { rate: rate.unwrap_or(base.rate), scan: self.scan.unwrap_or(base.scan), ..format };
        format.check().map(|()| format)
    }

    fn picture_feed(&self, mut input: Input, rate: Option<Rate>) -> Result<PictureFeed> {
        let (name, default_rate) = (input.name.clone(), rate.unwrap_or(Rate::hz(50)));
        let (file, stored, parameters, still) = match (input.content()?, self.size.zip(self.pixel_format)) {
            (Content::Y4m, _) => {
                y4m::read_header(&mut input).map(|(format, parameters)| (PictureFile::Y4m, format, parameters, None))?
            }
            (Content::Png, _) => {
                let (format, picture) = png::read(&mut input, default_rate)?;
                (PictureFile::Png, format, Parameters::default(), Some((picture, false)))
            }
            (Content::Other | Content::TransportStream, Some(((width, height), pixels))) => {
                let planar =
                    pixels.planar(&VideoFormat::new(width, height, default_rate, pixels.sampling, pixels.depth));
                match self.from_pgroups {
                    true => (PictureFile::Pgroup, planar.with_layout(Layout::Pgroup), Parameters::default(), None),
                    false => (PictureFile::Raw(pixels), planar, Parameters::default(), None),
                }
            }
            (Content::Other, None) => {
                return Err(invalid!("{name}: not Y4M or PNG; for raw pictures give --size and --pixel-format"));
            }
            (other, _) => return Err(invalid!("{name}: expected pictures, but {}", other.describe())),
        };
        if self.size.is_some_and(|size| size != (stored.width, stored.height)) {
            return Err(unsupported!(
                "{name}: it is {}x{}, and gccg doesn't scale; leave --size out",
                stored.width,
                stored.height
            ));
        }
        let wanted = self.wanted(stored, rate).map_err(|error| error.at(&name))?;
        Ok(PictureFeed { input, file, stored: VideoFormat { scan: wanted.scan, ..stored }, wanted, parameters, still })
    }

    fn sound_feed(&self, mut input: Input) -> Result<PcmFeed> {
        let (format, stored, remaining) = match (input.content()?, self.audio_format) {
            (Content::Wav, _) => wav::read_header(&mut input)?,
            (Content::Other | Content::TransportStream, Some(stored)) => {
                (stored.audio(self.sample_rate, self.channels), stored, None)
            }
            (Content::Other, None) => {
                return Err(invalid!("{}: not WAV; for raw samples give --audio-format and --channels", input.name));
            }
            (other, _) => return Err(invalid!("{}: expected sound, but {}", input.name, other.describe())),
        };
        format.check()?;
        Ok(PcmFeed { input, format, stored, remaining })
    }

    /// The feeds and their grain rate. `leading` is the rate of a flow that they must follow.
    fn feeds(&self, sources: Sources, leading: Option<Rate>) -> Result<(Vec<Box<dyn Feed>>, Rate)> {
        let (mut feeds, mut rate) = (Vec::<Box<dyn Feed>>::new(), leading.or(self.rate));
        for input in sources.video {
            let feed = self.picture_feed(input, rate)?;
            if feed.file == PictureFile::Y4m
                && feed.wanted.rate != feed.stored.rate
                && self.rate != Some(feed.wanted.rate)
            {
                let (name, own, flow) = (&feed.input.name, feed.stored.rate, feed.wanted.rate);
                return Err(unsupported!(
                    "{name}: it has {own} frames a second and the flow {flow}; --rate {flow} plays it at the flow's"
                ));
            }
            rate = Some(feed.wanted.rate);
            feeds.push(Box::new(feed));
        }
        let rate = rate.unwrap_or(Rate::hz(50));
        if self.pattern == Some(Pattern::Bars) {
            let (width, height) = self.size.unwrap_or((1920, 1080));
            feeds.push(Box::new(Bars::new(
                self.wanted(VideoFormat::new(width, height, rate, Sampling::Yuv422, 10), None)?,
            )));
        }
        let scan = feeds.first().and_then(|feed| Some(feed.format().picture()?.scan)).or(self.scan);
        if matches!(self.pattern, Some(Pattern::Bars | Pattern::Tone)) && sources.audio.is_empty() && self.channels > 0
        {
            let format = self.audio_format.map_or(AudioFormat::pcm(self.sample_rate, self.channels, 24), |stored| {
                AudioFormat::pcm(self.sample_rate, self.channels, stored.audio(0, 0).depth)
            });
            feeds.push(Box::new(Tone { format: format.check().map(|()| format)?, sent: 0 }));
        }
        for input in sources.audio {
            feeds.push(Box::new(self.sound_feed(input)?));
        }
        let interlaced = scan.map(|scan| scan != Scan::Progressive);
        for path in &self.anc {
            feeds.push(Box::new(AncFeed::new(Input::open(Some(path))?, rate, interlaced)?));
        }
        if let Some(start) = self.timecode {
            feeds.push(Box::new(TimecodeCounter { format: AncFormat::new(rate, interlaced == Some(true)), start }));
        }
        Ok((feeds, rate))
    }

    /// Gives elements their final form.
    fn shape(&self, mut element: Element, sink: &mut ElementSink) -> Result<()> {
        let sample_type =
            self.sample_type.map(|name| [SampleType::Pcm, SampleType::Am824, SampleType::Float][name as usize]);
        pack::convert(&mut element, self.layout(), sample_type);
        match self.stripes {
            Some(count @ 2..) => stripes::split(&element, count)?.into_iter().try_for_each(sink),
            _ => sink(element),
        }
    }

    fn pack(&self, mut sources: Sources, sink: &mut ElementSink) -> Result<()> {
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
            _ if leader.is_some() || !feeds.iter().all(|feed| feed.is_endless()) => u64::MAX,
            (None, 1..) => 1,
            _ => DEFAULT_PATTERN_FRAMES,
        };
        let (mut packer, left) = (Packer::new(feeds), std::cell::Cell::new(self.frames.unwrap_or(default_frames)));
        let mut is_empty = true;
        let mut emit = |packer: &mut Packer, mut timing: Element| {
            if left.get() == 0 {
                return Ok(());
            }
            if !keeps_essences {
                (timing.essences, timing.concealed) = (Vec::new(), false);
            }
            timing.pass_step(Default::default());
            left.set(left.get() - (timing.stripe.index + 1 == timing.stripe.count) as u64);
            let Some(element) = packer.fill(timing, keeps_essences)? else { return Ok(left.set(0)) };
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
                match only_converts && self.stripes.is_none() {
                    true => emit(&mut packer, element)?,
                    false => joiner.push(element, &mut |whole| emit(&mut packer, whole))?,
                }
            }
            joiner.finish(&mut |whole| emit(&mut packer, whole))?;
            leader.finish()?;
        } else {
            let start = self.start.unwrap_or(rate.time_of(rate.index_at(DEFAULT_START - 1) + 1));
            while left.get() > 0 {
                let timing = packer.synthetic_timing(rate, start);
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
        let inputs: Vec<&Path> = files.map(PathBuf::as_path).chain(self.main_input()).collect();
        anyhow::ensure!(
            inputs.iter().filter(|path| **path == Path::new("-")).count() < 2,
            "only one input can be standard input"
        );
        let sources = self.sources()?;
        with_output(console, self.output.path(), &inputs, true, |output| {
            write_flow(console, output, |sink| self.pack(sources, sink))
        })?;
        Ok(Verdict::Done)
    }
}
