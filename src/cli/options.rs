//! Options that several tools share, defined once so that they are spelt one way.

use crate::descriptions::{self, Media, Stated};
use crate::element::Latency;
use crate::error::{Result, unsupported};
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::essence::{AudioFormat, Sampling, Scan, Size, VideoFormat};
use crate::io::input::Input;
use crate::pipeline::console::Console;
pub use crate::pipeline::console::Verbosity;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::steps::conceal::LatePolicy;
use crate::steps::ports::{Inputs, Sink};
use crate::time::{Nanos, Rate, format_time, parse_duration};
use crate::user_notes::Notes;
use clap::builder::PossibleValue;
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use serde::Serialize;
use serde_json::json;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

/// No description of a flow comes near this.
pub const MAX_DESCRIPTION_BYTES: u64 = 1 << 20;

#[derive(Args)]
#[command(next_help_heading = "Messages")]
struct VerbosityFlags {
    /// Print errors only
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
    /// Print more detail
    #[arg(short, long)]
    verbose: bool,
}

impl Args for Verbosity {
    fn augment_args(command: Command) -> Command {
        VerbosityFlags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        VerbosityFlags::augment_args_for_update(command)
    }
}

impl FromArgMatches for Verbosity {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Verbosity, clap::Error> {
        let VerbosityFlags { quiet, verbose } = VerbosityFlags::from_arg_matches(matches)?;
        Ok(Verbosity { quiet, verbose })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Verbosity::from_arg_matches(matches)?;
        Ok(())
    }
}

impl ValueEnum for LatePolicy {
    fn value_variants<'a>() -> &'a [LatePolicy] {
        &[LatePolicy::Repeat, LatePolicy::Black, LatePolicy::Drop]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            LatePolicy::Repeat => PossibleValue::new("repeat").help("Show the last picture again, with silence"),
            LatePolicy::Black => PossibleValue::new("black").help("Show black, with silence"),
            LatePolicy::Drop => PossibleValue::new("drop").help("Leave its slot empty"),
        })
    }
}

#[derive(Args)]
pub struct OutputPath {
    /// Write to this file, not to standard output
    #[arg(short, long, value_name = "OUTPUT")]
    output: Option<PathBuf>,
}

impl OutputPath {
    pub fn path(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    /// In lower case.
    pub fn extension(&self) -> String {
        self.path().and_then(Path::extension).unwrap_or_default().to_string_lossy().to_lowercase()
    }
}

#[derive(Args)]
pub struct OwnLatency {
    /// The least latency to advertise for this step
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "0ms")]
    tmin: Nanos,
    /// The latency to advertise that this step keeps 99.9% of the time [default: Tmin]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    t99: Option<Nanos>,
}

impl OwnLatency {
    pub fn latency(&self) -> Result<Latency> {
        checked_latency(self.tmin, self.t99.unwrap_or(self.tmin))
    }
}

pub fn checked_latency(tmin: Nanos, t99: Nanos) -> Result<Latency> {
    if t99 < tmin { Err(unsupported!("--t99 is less than --tmin")) } else { Ok(Latency { tmin, t99 }) }
}

/// A path, or `-` for standard input.
pub fn or_standard(path: &Option<PathBuf>) -> &Path {
    path.as_deref().unwrap_or(Path::new("-"))
}

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(address) = text.parse() {
        return Ok(address);
    }

    // The resolver would make an address of one that lacks a number.
    let is_name = text.starts_with(|first: char| first == ':' || first.is_ascii_alphabetic());
    let resolved = if is_name { crate::io::url::resolve(text) } else { None };
    resolved.ok_or_else(|| format!("'{text}' is not an address and port such as 239.1.1.1:5004 or [ff3e::1]:5004"))
}

fn parse_audio_encoding(text: &str) -> Result<&'static str, String> {
    AUDIO_ENCODINGS.into_iter().find(|name| name.eq_ignore_ascii_case(text)).ok_or("not L16, L24 or AM824".into())
}

/// A file that people type, with the name that messages give it.
pub struct SmallFile {
    pub name: String,
    pub bytes: Vec<u8>,
}

pub fn read_small(path: &Path) -> Result<SmallFile> {
    let mut input = Input::open(Some(path))?;
    let bytes = input.read_all(MAX_DESCRIPTION_BYTES)?;
    Ok(SmallFile { name: input.name, bytes })
}

/// The same, decoded.
pub struct TextFile {
    pub name: String,
    pub text: String,
}

pub fn read_text(path: &Path) -> Result<TextFile> {
    let SmallFile { name, bytes } = read_small(path)?;
    Ok(TextFile { name, text: crate::text::decode(&bytes) })
}

#[derive(Args, Clone, Copy)]
pub struct Strictness {
    /// Refuse an SDP with an unknown type of line, as RFC 8866 asks, where the default skips that line
    #[arg(long)]
    strict_sdp: bool,
}

impl Strictness {
    pub fn read(self, text: &str, name: &str, notes: &mut Notes) -> Result<descriptions::Description> {
        if self.strict_sdp {
            descriptions::sdp::refuse_unknown_lines(text, name)?;
        }
        descriptions::read(text, name, notes)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Stream formats (each overrides what the packets suggest)")]
pub struct StreamFormats {
    /// An SDP file that describes streams of the input; repeatable
    #[arg(long, value_name = "FILE")]
    pub sdp: Vec<PathBuf>,
    #[command(flatten)]
    pub strictness: Strictness,
    /// Picture size, such as 1920x1080
    #[arg(long)]
    size: Option<Size>,
    /// Frames a second, such as 50, 60000/1001 or 59.94; with no video, the grain rate
    #[arg(long)]
    rate: Option<Rate>,
    /// progressive, interlaced, psf or bottom-first
    #[arg(long)]
    scan: Option<Scan>,
    /// YCbCr-4:2:2, YCbCr-4:4:4, YCbCr-4:2:0, RGB or KEY
    #[arg(long)]
    sampling: Option<Sampling>,
    /// Bits a video sample: 8, 10, 12 or 16
    #[arg(long, value_name = "BITS")]
    depth: Option<u8>,
    /// L16, L24 or AM824
    #[arg(long, value_name = "NAME", value_parser = parse_audio_encoding)]
    audio_encoding: Option<&'static str>,
    /// Audio channels
    #[arg(long, value_name = "N")]
    channels: Option<u16>,
    /// Audio samples a second
    #[arg(long, value_name = "HZ")]
    sample_rate: Option<u32>,
}

impl StreamFormats {
    pub fn stated(&self) -> Stated {
        let StreamFormats { size, rate, scan, sampling, depth, audio_encoding, channels, sample_rate, .. } = *self;
        Stated { size, rate, scan, sampling, depth, audio_encoding, channels, sample_rate }
    }

    /// Such a flag leaves out the streams that it describes, and the others are still carried.
    pub fn warn_of_limits(&self, console: &Console) {
        let picture =
            |Size { width, height }| VideoFormat::new(width, height, Rate::hz(50), Sampling::Yuv422, 10).check();
        for (flag, checked) in [
            ("--size", self.size.map(picture)),
            ("--channels", self.channels.map(|channels| AudioFormat::pcm(48_000, channels, 24).check())),
            ("--sample-rate", self.sample_rate.map(|rate| AudioFormat::pcm(rate, 1, 24).check())),
        ] {
            if let Some(Err(error)) = checked {
                console.warn(&format!("{flag}: {error}"));
            }
        }
    }

    pub fn media(&self, console: &Console) -> Result<Vec<Media>> {
        self.media_with(console, &[])
    }

    /// The same, after the streams of `others`, which are SDP files too.
    pub fn media_with(&self, console: &Console, others: &[PathBuf]) -> Result<Vec<Media>> {
        let mut media = Vec::new();
        let mut notes = Notes::default();
        for path in others.iter().chain(&self.sdp) {
            let TextFile { name, text } = read_text(path)?;
            media.extend(self.strictness.read(&text, &name, &mut notes)?.media);
        }

        // A description with no addresses is matched to a stream by its kind.
        media.iter_mut().filter(|media| media.legs.is_empty()).for_each(|media| media.legs.push(Default::default()));
        console.report(&mut notes);
        Ok(media)
    }
}

/// Runs a step that reads `paths` and writes an element stream.
pub fn run_step(
    console: &Console,
    output: &OutputPath,
    paths: &[PathBuf],
    job: impl FnOnce(&mut dyn Inputs, &mut Sink) -> Result<()>,
) -> Result<()> {
    let paths: Vec<&Path> = paths.iter().map(PathBuf::as_path).collect();
    with_output(output.path(), &paths, true, |output| {
        let mut inputs = FlowInputs::open(&paths, 0);
        write_flow(console, output, |sink| job(&mut inputs, sink).and(inputs.finish()))
    })
}

#[derive(Args)]
pub struct Statistics {
    /// Print a line of JSON counts on standard error this often, while elements flow
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    stats: Option<Nanos>,
    #[arg(skip)]
    next: std::cell::Cell<Nanos>,
}

/// A line of `--stats`. Each tool has its own counts.
#[derive(Serialize)]
struct StatisticsLine<Counts> {
    time: String,
    #[serde(flatten)]
    counts: Counts,
}

impl Statistics {
    pub fn is_asked(&self) -> bool {
        self.stats.is_some()
    }

    pub fn print_if_due<Counts: Serialize>(&self, console: &Console, counts: impl FnOnce() -> Counts) {
        let now = crate::io::clock::now();
        if let Some(interval) = self.stats
            && now >= self.next.get()
        {
            self.next.set(now + interval);
            console.json(&json!(StatisticsLine { time: format_time(now), counts: counts() }));
        }
    }
}
