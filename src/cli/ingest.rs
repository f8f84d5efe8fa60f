use super::flow::{Playout, with_output, write_flow};
use super::options::{OutputPath, StreamFormats, Verbosity, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::error::{Error, invalid, unsupported};
use crate::ops::ingest::{CaptureClock, CotSource, Ingest, Options};
use crate::time::{Nanos, parse_duration, parse_offset};
use crate::transport::capture::CaptureReader;
use crate::transport::input::{Content, Input};
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::PathBuf;

/// Turn a capture of ST 2110 streams into an element stream
///
/// Reads pcap or pcapng, gzipped or not. Every stream that can be carried (ST 2110-20, -30, -31 and -40) becomes an
/// essence of one multiplex, and ST 2022-7 legs are merged. Formats are worked out from the packets, and each guess
/// is stated.
#[derive(clap::Parser)]
#[command(
    name = "gccg-ingest",
    version,
    after_help = "Examples:
  gccg-ingest studio.pcap | gccg-unpack --video | ffplay -
  gccg-ingest studio.pcap --sdp cam1.sdp --select 239.1.1.1:5004 -o cam1.gccg"
)]
pub struct Arguments {
    /// A capture; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Take only the stream to this destination; repeatable
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    select: Vec<SocketAddr>,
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
    cot: CotSource,
    /// Add this to every COT, such as -40ms
    #[arg(long, value_name = "DURATION", value_parser = parse_offset, allow_hyphen_values = true)]
    cot_offset: Option<Nanos>,
    /// The time scale of the capture's clock [default: worked out from RTP and PTP, else utc]
    #[arg(long, value_enum, value_name = "SCALE")]
    capture_clock: Option<CaptureClock>,
    #[command(flatten)]
    formats: StreamFormats,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let mut ingest = Ingest::new(Options {
            media: self.formats.media(console)?,
            stated: self.formats.stated(),
            select: self.select,
            cot: self.cot,
            cot_offset: self.cot_offset.unwrap_or(0),
            capture_clock: self.capture_clock,
            keep_legs_apart: self.no_merge,
        });
        let mut input = Input::open(self.input.as_deref())?;
        let name = input.name.clone();
        input.read_ahead();
        let mut capture = match input.content()? {
            Content::Capture => CaptureReader::new(input)?,
            other => Err(invalid!("{name}: expected a pcap or pcapng capture, but {}", other.describe()))?,
        };
        let inputs: Vec<_> = self.formats.sdp.iter().map(PathBuf::as_path).chain([or_standard(&self.input)]).collect();
        with_output(console, self.output.path(), &inputs, true, |output| {
            write_flow(console, output, |sink| {
                let (mut written, mut elements, mut playout) = (Ok(()), 0, Playout::default());
                let mut take = |mut element: crate::element::Element| {
                    if self.realtime {
                        playout.make_live(&mut element);
                    }
                    elements += 1;
                    let is_enough = self.duration.is_some_and(|duration| element.rate.time_of(elements) >= duration);
                    written = sink(element);
                    if written.is_err() || is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                };
                let outcome = ingest.run(&mut capture, &mut take, &mut |notes| console.report(notes));
                written.and(outcome.map_err(|error| match (error, capture.totals().unknown_link) {
                    (Error::Unsupported(_), Some(link)) => {
                        unsupported!("{name}: link type {link} is not one that gccg reads")
                    }
                    (error @ Error::Unsupported(_), None) => error.at(&name),
                    (error, _) => error,
                }))
            })
        })?;
        Ok(Verdict::Done)
    }
}
