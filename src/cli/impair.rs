use super::options::{OutputPath, Verbosity, checked_latency, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::datagram::Source;
use crate::detect::identify::identify;
use crate::detect::survey::Survey;
use crate::error::{Result, unsupported};
use crate::io::capture::{CaptureReader, CaptureWriter};
use crate::io::input::{Content, Input};
use crate::io::output::{Output, check_apart};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::steps::impair::{Chance, ElementImpairer, Faults, Log, PacketImpairer};
use crate::time::{Nanos, SECOND, parse_decimal, parse_duration, parse_offset};
use crate::user_notes::count;
use std::net::SocketAddr;
use std::ops::{ControlFlow, RangeInclusive};
use std::path::{Path, PathBuf};

fn parse_range(text: &str) -> Result<RangeInclusive<Nanos>, String> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    Some(parse_duration(least)?..=parse_duration(most)?)
        .filter(|range| !range.is_empty())
        .ok_or_else(|| format!("'{text}' ends before it starts"))
}

fn parse_tail(text: &str) -> Result<(Chance, Nanos), String> {
    let (share, delay) =
        text.split_once(':').ok_or_else(|| format!("'{text}' is not SHARE:DURATION, such as 0.05%:80ms"))?;
    Ok((share.parse()?, parse_duration(delay)?))
}

fn parse_jump(text: &str) -> Result<(u64, Nanos), String> {
    let at = text.split_once(':').and_then(|(element, by)| Some((element.parse().ok()?, by)));
    at.ok_or_else(|| format!("'{text}' is not ELEMENT:DURATION, such as 100:-2s"))
        .and_then(|(element, by)| Ok((element, parse_offset(by)?)))
}

fn parse_drift(text: &str) -> Result<i64, String> {
    let parts_per_billion = text.strip_suffix("ppm").and_then(|ppm| parse_decimal(ppm.trim(), 1000));
    parts_per_billion
        .filter(|parts| (-100_000_000..=100_000_000).contains(parts))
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
    tail: Option<(Chance, Nanos)>,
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
    jump: Vec<(u64, Nanos)>,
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

    fn skewed(&self, capture: &mut CaptureReader) -> Result<Vec<SocketAddr>> {
        if self.skew.is_none() || !self.select.is_empty() {
            return Ok(self.select.clone());
        }
        let (mut survey, mut start) = (Survey::new(256), None);
        capture.look_ahead(&mut |datagram| {
            survey.add(datagram);
            if datagram.time - *start.get_or_insert(datagram.time) < SECOND {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let twins = identify(&survey, &[], &Default::default()).into_iter().filter(|one| one.twin_of.is_some());
        let legs: Vec<SocketAddr> = twins.map(|one| survey.streams[one.stream].destination).collect();
        if legs.is_empty() {
            Err(unsupported!("--skew: the capture has no ST 2022-7 legs; name a stream with --select"))
        } else {
            Ok(legs)
        }
    }

    fn impair_capture(&self, input: Input, output: &mut Output, log: &mut Log) -> Result<()> {
        if !self.jump.is_empty() || self.tmin.or(self.t99).is_some() {
            return Err(unsupported!(
                "{}: --jump, --tmin and --t99 are for element streams, and this is a capture",
                input.name
            ));
        }
        let (mut capture, mut writer) = (CaptureReader::new(input)?, CaptureWriter::new(output.file()?, &output.name));
        let (skewed, mut impairer) = (self.skewed(&mut capture)?, PacketImpairer::new(self.faults()));
        let mut unseen = self.select.clone();
        let outcome = capture.read_frames(&mut |number, frame, destination| {
            unseen.retain(|selected| Some(*selected) != destination);
            writer.start(frame.link_type)?;
            let captured = (frame.bytes.to_vec(), frame.wire_length);
            match destination.filter(|to| self.select.is_empty() || self.select.contains(to)) {
                Some(to) => impairer.impair(
                    number,
                    frame.time,
                    to,
                    self.skew.filter(|_| skewed.contains(&to)).unwrap_or(0),
                    captured,
                    log,
                )?,
                None => impairer.pass(frame.time, captured),
            }
            impairer.release(Some(frame.time), &mut |time, (bytes, length)| writer.write_frame(time, &bytes, length))
        });
        outcome
            .and(impairer.release(None, &mut |time, (bytes, length)| writer.write_frame(time, &bytes, length)))
            .and(writer.flush())?;
        unseen
            .first()
            .map_or(Ok(()), |to| Err(unsupported!("--select {to}: nothing goes there; gccg-inspect lists the streams")))
    }

    fn impair(&self, console: &Console, mut input: Input, output: &mut Output, log: &mut Log) -> Result<()> {
        if input.content()? == Content::Capture {
            return self.impair_capture(input, output, log);
        }
        if self.skew.is_some() || !self.select.is_empty() {
            return Err(unsupported!("{}: --select and --skew are for captures", input.name));
        }
        let (mut flow, mut impairer) = (FlowInput::of(input)?, ElementImpairer::new(self.faults()));
        write_flow(console, output, |sink| {
            flow.try_for_each(|element| impairer.push(element, sink, log))?;
            impairer.finish(sink).and(flow.finish())
        })
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        self.tmin.zip(self.t99).map(|(tmin, t99)| checked_latency(tmin, t99)).transpose()?;
        let (path, mut faults) = (or_standard(&self.input), 0);
        check_apart(self.output.path(), self.log.as_deref(), "--log")?;
        let is_standard =
            |path: &Path| ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].map(Path::new).contains(&path);
        anyhow::ensure!(
            !(self.log.as_deref().is_some_and(is_standard) && self.output.path().is_none_or(is_standard)),
            "the log and the stream can't both go to standard output; use -o FILE"
        );
        let input = Input::open(Some(path))?;
        with_output(Some(self.log.as_deref().unwrap_or("/dev/null".as_ref())), &[path], false, |list| {
            list.outlives_reader = true;
            let mut log = |line: serde_json::Value| {
                faults += (line["fault"] != "delay") as u64;
                if self.log.is_some() { list.write(format!("{line}\n").as_bytes()) } else { Ok(()) }
            };
            // The log is whole for all that was written.
            with_output(self.output.path(), &[path], true, |output| self.impair(console, input, output, &mut log))
                .or_else(|error| if error.is_closed_pipe() { Ok(()) } else { Err(error) })
        })?;
        console.detail(|| format!("{} beside the delays", count(faults, "fault")));
        Ok(Verdict::Done)
    }
}
