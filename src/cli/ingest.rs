use super::live_input::LiveInput;
use super::options::{OutputPath, StreamFormats, Verbosity, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::detect::Selector;
use crate::io::input::Input;
use crate::io::stop;
use crate::pipeline::flow_output::{with_output, write_stamped};
use crate::pipeline::from_network::{Joined, stamper};
use crate::pipeline::live_clock::Playout;
use crate::steps::ingest::{CaptureClock, CotSource, Options};
use crate::time::{Nanos, parse_duration, parse_offset};
use crate::ts::NULL_PID;
use std::ops::ControlFlow;
use std::path::PathBuf;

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
    Stored(Box<Input>),
    Live(Box<Joined>),
}

fn parse_selection(text: &str) -> Result<Selection, String> {
    let number =
        |digits: &str| digits.strip_prefix("0x").map_or(digits.parse().ok(), |hex| u16::from_str_radix(hex, 16).ok());
    match text.split_once(':') {
        Some(("pid", pid)) => {
            number(pid).filter(|&pid| pid < NULL_PID).map(Selection::Pid).ok_or_else(|| format!("'{pid}' is not a PID"))
        }
        Some(("program", program)) => {
            number(program).map(Selection::Program).ok_or_else(|| format!("'{program}' is not a program number"))
        }
        _ if text.contains('@') => text.parse().map(Selection::Stream),
        _ => parse_address(text).map(|destination| Selection::Stream(Selector { source: None, destination })),
    }
}

/// Turn a capture, a transport stream or a live feed into an element stream
///
/// Reads pcap, pcapng or MPEG-TS, gzipped or not. Every stream that can be carried (ST 2110-20, -22, -30, -31 and -40,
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
    /// A capture or a transport stream, standard input if left out; or, live, udp://ADDR:PORT, rtp://SOURCE@GROUP:PORT,
    /// rist://@ADDR:PORT or an SDP file to join
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Take only this stream: ADDR:PORT, or in a transport stream pid:N or program:N; repeatable. Beside a URL, an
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

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        crate::payload::keep_freed_memory();
        self.formats.warn_of_limits(console);
        let mut options = Options {
            media: self.formats.media(console)?,
            stated: self.formats.stated(),
            cot: self.cot.into(),
            cot_offset: self.cot_offset.unwrap_or(0),
            capture_clock: self.capture_clock.map(CaptureClock::from),
            keep_legs_apart: self.no_merge,
            ..Options::default()
        };
        self.select.iter().for_each(|selection| match *selection {
            Selection::Stream(selector) => {
                options.select.push(selector.destination);
                options.senders.extend(selector.source.map(|_| selector));
            }
            Selection::Pid(pid) => options.pids.push(pid),
            Selection::Program(program) => options.programs.push(program),
        });
        if let Some(url) = crate::io::url::Url::parse(self.input.as_deref())? {
            options.listened = [url.address].into_iter().chain(options.select.iter().copied()).collect();
        }
        let feed = match self.live.join(
            console,
            or_standard(&self.input),
            self.formats.strictness,
            &mut options,
            self.duration,
        )? {
            Some(joined) => Feed::Live(joined.into()),
            None => Feed::Stored(Input::open(self.input.as_deref())?.into()),
        };
        let is_live = options.is_live;
        let inputs: Vec<_> = self.formats.sdp.iter().map(PathBuf::as_path).chain([or_standard(&self.input)]).collect();
        with_output(self.output.path(), &inputs, true, |output| {
            let job = |sink: &mut crate::steps::ports::Sink| {
                let (mut written, mut elements, mut playout) = (Ok(()), 0, Playout::default());
                let mut take = |mut element: crate::element::Element| {
                    if self.realtime {
                        playout.make_live(&mut element);
                    }
                    elements += 1;
                    let is_enough = self.duration.is_some_and(|duration| element.rate.time_of(elements) >= duration);
                    written = sink(element);
                    if written.is_err() || is_enough || (!is_live && stop::is_requested()) {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                };
                let outcome = match feed {
                    Feed::Stored(input) => {
                        crate::pipeline::from_file::ingest(*input, options, &mut take, &mut |notes| {
                            console.report(notes)
                        })
                    }
                    Feed::Live(joined) => self.live.ingest(console, *joined, options, &mut take),
                };
                written.and(outcome)
            };
            write_stamped(console, output, job, stamper(!is_live))
        })?;
        Ok(Verdict::Done)
    }
}
