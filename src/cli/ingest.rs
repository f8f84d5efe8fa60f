//! `gccg-ingest`: its arguments, and the choice between stored and live input.

use super::live_input::{LiveInput, link_in_transport_file};
use super::options::{OutputPath, StreamFormats, Verbosity, parse_address};
use super::{Console, Tool, Verdict};
use crate::detect::Selector;
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::io::link::LinkInput;
use crate::io::stop;
use crate::io::url::Url;
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow, write_stamped};
use crate::pipeline::from_file::Stored;
use crate::pipeline::from_network::{Joined, stamper};
use crate::pipeline::live_clock::Playout;
use crate::steps::ingest::{CaptureClock, CotSource, Options};
use crate::steps::ports::Sink;
use crate::time::{Nanos, parse_duration, parse_offset};
use crate::ts::NULL_PID;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy)]
enum Selection {
    Stream(Selector),
    Pid(u16),
    Program(u16),
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Cot {
    /// RTP timestamps where they follow the capture's clock, else an estimate
    #[default]
    Auto,
    /// RTP timestamps, read as PTP time
    Rtp,
    /// Arrival times, with the sender's drift modelled
    Estimate,
    /// Timecode in the ancillary data, as the time of day
    Timecode,
}

impl From<Cot> for CotSource {
    fn from(cot: Cot) -> CotSource {
        match cot {
            Cot::Auto => CotSource::Auto,
            Cot::Rtp => CotSource::Rtp,
            Cot::Estimate => CotSource::Estimate,
            Cot::Timecode => CotSource::Timecode,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TimeScale {
    Utc,
    Tai,
}

impl From<TimeScale> for CaptureClock {
    fn from(scale: TimeScale) -> CaptureClock {
        match scale {
            TimeScale::Utc => CaptureClock::Utc,
            TimeScale::Tai => CaptureClock::Tai,
        }
    }
}

enum Feed {
    Stored(Stored),
    Live(Box<Joined>),
    /// From a `tcp` or `shm` sender, whose flow is elements already.
    Elements(FlowInput),
}

fn parse_selection(text: &str) -> Result<Selection, String> {
    match text.split_once(':') {
        Some(("pid", digits)) => match parse_number(digits) {
            Some(pid) if pid < NULL_PID => Ok(Selection::Pid(pid)),
            _ => Err(format!("'{digits}' is not a PID")),
        },
        Some(("program", digits)) => {
            parse_number(digits).map(Selection::Program).ok_or_else(|| format!("'{digits}' is not a program number"))
        }
        _ if text.contains('@') => text.parse().map(Selection::Stream),
        _ => parse_address(text).map(|destination| Selection::Stream(Selector { source: None, destination })),
    }
}

fn parse_number(digits: &str) -> Option<u16> {
    match digits.strip_prefix("0x") {
        Some(hex) => u16::from_str_radix(hex, 16).ok(),
        None => digits.parse().ok(),
    }
}

/// Turn a capture, a transport stream or a live feed into an element stream
///
/// Reads pcap, pcapng or MPEG-TS, plain or in gzip, zstd or lz4. Every stream that can be carried (ST 2110-20, -22, -30, -31 and -40,
/// H.264 and H.265 in RTP, or the contents of a transport stream) becomes an essence of one multiplex. ST 2022-7 legs,
/// RIST retransmissions and ST 2022-1 FEC are merged in. Formats are worked out from the packets, and each guess is
/// stated.
#[derive(clap::Parser)]
#[command(
    name = "gccg-ingest",
    version,
    after_help = "Examples:
  gccg-ingest studio.pcap | gccg-unpack --video | ffplay -
  gccg-ingest studio.pcap --sdp cam1.sdp --select 239.1.1.1:5004 -o cam1.gccg"
)]
pub struct Arguments {
    /// A capture or a transport stream, standard input if left out; several captures are read as one. Or, live,
    /// udp://ADDR:PORT, rtp://SOURCE@GROUP:PORT, rist://@ADDR:PORT, srt://HOST:PORT or SDP files to join
    input: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Take only this stream: ADDR:PORT or SOURCE@ADDR:PORT, or in a transport stream pid:N or program:N; repeatable. Beside a URL, an
    /// address is listened on too
    #[arg(long, value_name = "STREAM", value_parser = parse_selection)]
    select: Vec<Selection>,
    /// Stop after this much media, such as 10s
    #[arg(long, value_parser = parse_duration)]
    duration: Option<Nanos>,
    /// Play the capture out live, on the clock
    #[arg(long)]
    realtime: bool,
    /// Keep ST 2022-7 legs as essences of their own
    #[arg(long)]
    no_merge: bool,
    /// Where the Content Original Timestamp comes from
    #[arg(long, value_enum, default_value_t, value_name = "SOURCE")]
    cot: Cot,
    /// Add this to every COT, such as -40ms
    #[arg(long, value_name = "DURATION", value_parser = parse_offset, allow_hyphen_values = true)]
    cot_offset: Option<Nanos>,
    /// The time scale of the capture's clock [default: worked out from RTP and PTP, else utc]
    #[arg(long, value_enum, value_name = "SCALE")]
    capture_clock: Option<TimeScale>,
    #[command(flatten)]
    formats: StreamFormats,
    #[command(flatten)]
    live: LiveInput,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    /// Where every input is an SDP file, those after the first count as `--sdp`.
    fn further_sdp_files(&self) -> &[PathBuf] {
        let has_several = self.input.len() > 1 && self.input.iter().all(|path| super::live_input::is_sdp(path));
        if has_several { &self.input[1..] } else { &[] }
    }

    fn options(&self, console: &Console) -> Result<Options> {
        let mut options = Options {
            media: self.formats.media_with(console, self.further_sdp_files())?,
            stated: self.formats.stated(),
            cot: self.cot.into(),
            cot_offset: self.cot_offset.unwrap_or(0),
            capture_clock: self.capture_clock.map(CaptureClock::from),
            keep_legs_apart: self.no_merge,
            ..Options::default()
        };
        for selection in &self.select {
            match *selection {
                Selection::Stream(selector) => options.add_selector(selector),
                Selection::Pid(pid) => options.pids.push(pid),
                Selection::Program(program) => options.programs.push(program),
            }
        }
        Ok(options)
    }

    fn asks_to_change_the_flow(&self) -> bool {
        let sets_cot = !matches!(self.cot, Cot::Auto) || self.cot_offset.is_some();
        let sets_formats = !self.formats.sdp.is_empty() || self.formats.stated() != Default::default();
        !self.select.is_empty() || sets_cot || sets_formats
    }

    fn open(&self, console: &Console, options: &mut Options) -> Result<Feed> {
        if self.input.len() - self.further_sdp_files().len() <= 1 {
            let input = self.input.first().map_or(Path::new("-"), PathBuf::as_path);
            if let Some(url) = Url::parse(Some(input))? {
                options.listened = [url.address].into_iter().chain(options.select.iter().copied()).collect();
            }
            if let Some(joined) = self.live.join(console, input, self.formats.strictness, options, self.duration)? {
                return Ok(Feed::Live(Box::new(joined)));
            }
            if let Some(address) = link_in_transport_file(input)? {
                let name = address.to_string();
                if self.asks_to_change_the_flow() {
                    return Err(invalid!(
                        "{name} gives finished elements: no flag can select from them or set their COT or format"
                    ));
                }
                console.info(&format!("taking the elements of {name} as they are"));
                return Ok(Feed::Elements(FlowInput::new(name, LinkInput::open(address)?)));
            }
        }
        Stored::open(&self.input).map(Feed::Stored)
    }

    /// Gives elements to `sink` until the input ends, `--duration` is reached, or a signal comes.
    fn ingest(&self, console: &Console, feed: Feed, options: Options, sink: &mut Sink) -> Result<()> {
        let is_live = options.is_live;
        let mut playout = Playout::default();
        let mut elements = 0;
        let mut written = Ok(());

        let mut take = |mut element: Element| {
            if self.realtime {
                playout.make_live(&mut element);
            }
            elements += 1;
            let is_enough = self.duration.is_some_and(|duration| element.rate.time_of(elements) >= duration);
            written = sink(element);

            // A live source ends by itself at a signal, once it has given what came before.
            let is_stopped = !is_live && stop::is_requested();
            if written.is_err() || is_enough || is_stopped { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let outcome = match feed {
            Feed::Stored(stored) => {
                stored.ingest(options, self.live.passphrase()?, &mut take, &mut |notes| console.report(notes))
            }
            Feed::Live(joined) => self.live.ingest(console, *joined, options, &mut take),
            Feed::Elements(mut flow) => {
                // `take` keeps the reason why it broke off.
                let _ = flow.try_for_each(&mut take);
                flow.finish()
            }
        };
        written.and(outcome)
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        crate::payload::keep_freed_memory();
        self.formats.warn_of_limits(console);
        let mut options = self.options(console)?;
        let feed = self.open(console, &mut options)?;

        let mut inputs: Vec<&Path> = self.formats.sdp.iter().chain(&self.input).map(PathBuf::as_path).collect();
        if self.input.is_empty() {
            inputs.push(Path::new("-"));
        }

        // With no SDP, the first elements may wait for the study. That is no latency of the flow, to be kept in its T99.
        let may_start_late = options.is_live && options.media.is_empty();
        with_output(self.output.path(), &inputs, true, |output| {
            let job = |sink: &mut Sink| self.ingest(console, feed, options, sink);
            if may_start_late {
                write_stamped(console, output, job, stamper(false))
            } else {
                write_flow(console, output, job)
            }
        })?;
        Ok(Verdict::Done)
    }
}
