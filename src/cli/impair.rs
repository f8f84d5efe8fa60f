//! `gccg-impair`: the flags for damaging a flow or a capture on purpose. The work is in `pipeline/impair.rs`.

use super::options::{OutputPath, Verbosity, checked_latency, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::pipeline::impair::Request;
use crate::steps::impair::{Chance, Faults, Jump, Tail};
use crate::time::{Nanos, parse_decimal, parse_duration, parse_offset};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;

/// In parts per billion: a tenth either way.
const DRIFTS: RangeInclusive<i64> = -100_000_000..=100_000_000;

fn parse_range(text: &str) -> Result<RangeInclusive<Nanos>, String> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    let range = parse_duration(least)?..=parse_duration(most)?;
    if range.is_empty() { Err(format!("'{text}' ends before it starts")) } else { Ok(range) }
}

fn parse_tail(text: &str) -> Result<Tail, String> {
    let Some((share, delay)) = text.split_once(':') else {
        return Err(format!("'{text}' is not SHARE:DURATION, such as 0.05%:80ms"));
    };
    Ok(Tail { share: share.parse()?, delay: parse_duration(delay)? })
}

fn parse_jump(text: &str) -> Result<Jump, String> {
    match text.split_once(':').map(|(element, by)| (element.parse(), by)) {
        Some((Ok(element), by)) => Ok(Jump { element, by: parse_offset(by)? }),
        _ => Err(format!("'{text}' is not ELEMENT:DURATION, such as 100:-2s")),
    }
}

fn parse_drift(text: &str) -> Result<i64, String> {
    let parts_per_billion = text.strip_suffix("ppm").and_then(|ppm| parse_decimal(ppm.trim(), 1000));
    parts_per_billion
        .filter(|parts| DRIFTS.contains(parts))
        .ok_or_else(|| format!("'{text}' is not a drift such as 50ppm or -12.5ppm"))
}

/// Plant seeded, repeatable faults in an element stream or a capture
///
/// On elements it is a Workflow Step that advertises the delay it was given. With --t99 it advertises that in its
/// place, which is how a late element is made. On a capture the faults hit UDP packets, and the output is a pcap.
#[derive(clap::Parser)]
#[command(
    name = "gccg-impair",
    version,
    after_help = "Examples:
  gccg-impair flow.gccg --delay 5ms..20ms --t99 18ms --seed 7 | gccg-linearize -o out.pcap
  gccg-impair legs.pcap --drop 0.1% --burst 20 --skew 300ms --log faults.jsonl -o bad.pcap"
)]
pub struct Arguments {
    /// An element stream or a capture; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The same seed gives the same faults
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Write what was done to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// A delay, or a range to draw each from, such as 5ms..20ms; on packets, jitter
    #[arg(long, alias = "jitter", value_name = "RANGE", value_parser = parse_range, default_value = "0ms")]
    delay: RangeInclusive<Nanos>,
    /// Give this share a delay of its own, such as 0.05%:80ms
    #[arg(long, value_name = "SHARE:DURATION", value_parser = parse_tail)]
    tail: Option<Tail>,
    /// Drop this share, such as 1%
    #[arg(long, value_name = "SHARE", default_value = "0%")]
    drop: Chance,
    /// Make each drop take this many in a row
    #[arg(long, value_name = "N", default_value_t = 1)]
    burst: u64,
    /// Send this share twice
    #[arg(long, value_name = "SHARE", default_value = "0%")]
    duplicate: Chance,
    /// Let the next overtake this share
    #[arg(long, value_name = "SHARE", default_value = "0%")]
    reorder: Chance,
    /// Run the sender's clock this fast, such as 50ppm or -50ppm
    #[arg(long, value_name = "PPM", value_parser = parse_drift, allow_hyphen_values = true, default_value = "0ppm")]
    drift: i64,
    /// Move COT from this element on, such as 100:-2s; repeatable
    #[arg(long, value_name = "ELEMENT:DURATION", value_parser = parse_jump, help_heading = "Elements")]
    jump: Vec<Jump>,
    /// Flag those jumps as discontinuities
    #[arg(long, help_heading = "Elements")]
    flag_jumps: bool,
    /// The Tmin to advertise [default: the least delay]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Elements")]
    tmin: Option<Nanos>,
    /// The T99 to advertise, true or not [default: the longest delay, but for a tail of up to 0.1%]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Elements")]
    t99: Option<Nanos>,
    /// Harm only the stream to this destination; repeatable [default: all]
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address, help_heading = "Captures")]
    select: Vec<SocketAddr>,
    /// Delay the selected streams, or with no --select each second ST 2022-7 leg
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Captures")]
    skew: Option<Nanos>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn faults(&self) -> Faults {
        let Arguments { seed, tail, drop, burst, duplicate, reorder, drift, flag_jumps, tmin, t99, .. } = *self;
        Faults {
            seed,
            delay: self.delay.clone(),
            tail,
            drop,
            burst,
            duplicate,
            reorder,
            drift,
            jumps: self.jump.clone(),
            flag_jumps,
            tmin,
            t99,
        }
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        if let (Some(tmin), Some(t99)) = (self.tmin, self.t99) {
            checked_latency(tmin, t99)?;
        }

        let request = Request {
            input: or_standard(&self.input),
            output: self.output.path(),
            log: self.log.as_deref(),
            faults: self.faults(),
            select: &self.select,
            skew: self.skew,
        };
        request.run(console)?;
        Ok(Verdict::Done)
    }
}
