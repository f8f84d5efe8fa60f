//! Plants faults in an element stream or a capture: the job of `gccg-impair`.

use super::console::Console;
use super::flow_input::FlowInput;
use super::flow_output::{with_output, write_flow};
use crate::datagram::Source;
use crate::detect::identify::identify;
use crate::detect::survey::Survey;
use crate::error::{Result, invalid, unsupported};
use crate::io::capture::{CaptureReader, CaptureWriter};
use crate::io::input::{Content, Input};
use crate::io::output::{Output, check_apart};
use crate::steps::impair::{Captured, ElementImpairer, Fault, Faults, Log, LogLine, PacketImpairer, Victim};
use crate::time::{Nanos, SECOND};
use crate::user_notes::count;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::Path;

const STANDARD_OUTPUT_NAMES: [&str; 4] = ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];
/// How much of a capture is searched for ST 2022-7 legs.
const SURVEY_TIME: Nanos = SECOND;
const MOST_SURVEYED_STREAMS: usize = 256;

pub struct Request<'a> {
    pub input: &'a Path,
    pub output: Option<&'a Path>,
    pub log: Option<&'a Path>,
    pub faults: Faults,
    /// In a capture, the only streams to harm.
    pub select: &'a [SocketAddr],
    /// Of the selected streams, or else of each second leg.
    pub skew: Option<Nanos>,
}

fn is_standard_output(path: &Path) -> bool {
    STANDARD_OUTPUT_NAMES.map(Path::new).contains(&path)
}

impl Request<'_> {
    pub fn run(&self, console: &Console) -> Result<()> {
        check_apart(self.output, self.log, "--log")?;
        if self.log.is_some_and(is_standard_output) && self.output.is_none_or(is_standard_output) {
            return Err(unsupported!("the log and the stream can't both go to standard output; use -o FILE"));
        }

        let input = Input::open(Some(self.input))?;
        let mut faults = 0;
        with_output(Some(self.log.unwrap_or(Path::new("/dev/null"))), &[self.input], false, |list| {
            list.outlives_reader = true;
            let mut log = |line: LogLine| {
                if !matches!(line.fault, Fault::Delay { .. }) {
                    faults += 1;
                }
                if self.log.is_some() { write_line(&line, list) } else { Ok(()) }
            };

            // If the stream's reader goes away, the log is whole for all that was written.
            match with_output(self.output, &[self.input], true, |output| self.impair(console, input, output, &mut log))
            {
                Err(error) if error.is_closed_pipe() => Ok(()),
                outcome => outcome,
            }
        })?;

        console.detail(|| format!("{} beside the delays", count(faults, "fault")));
        Ok(())
    }

    fn impair(&self, console: &Console, mut input: Input, output: &mut Output, log: &mut Log) -> Result<()> {
        if input.content()? == Content::Capture {
            return self.impair_capture(input, output, log);
        }
        if self.skew.is_some() || !self.select.is_empty() {
            return Err(unsupported!("{}: --select and --skew are for captures", input.name));
        }

        let mut flow = FlowInput::of(input)?;
        let mut impairer = ElementImpairer::new(self.faults.clone());
        write_flow(console, output, |sink| {
            flow.try_for_each(|element| impairer.push(element, sink, log))?;
            impairer.finish(sink).and(flow.finish())
        })
    }

    fn impair_capture(&self, input: Input, output: &mut Output, log: &mut Log) -> Result<()> {
        let Faults { jumps, tmin, t99, .. } = &self.faults;
        if !jumps.is_empty() || tmin.is_some() || t99.is_some() {
            return Err(unsupported!(
                "{}: --jump, --tmin and --t99 are for element streams, and this is a capture",
                input.name
            ));
        }
        if let Some(path) = self.output {
            crate::files::naming::refuse_misleading_name(path, "a capture", &["pcap", "pcapng", "cap"])?;
        }

        let mut capture = CaptureReader::new(input)?;
        let mut writer = CaptureWriter::new(output.file()?, &output.name);
        let skewed = self.skewed_streams(&mut capture)?;
        let mut impairer = PacketImpairer::new(self.faults.clone());
        let mut unseen = self.select.to_vec();

        let outcome = capture.read_frames(&mut |number, frame, destination| {
            unseen.retain(|selected| Some(*selected) != destination);
            writer.start(frame.link_type)?;

            let time = frame.time;
            let frame = Captured { bytes: frame.bytes.to_vec(), wire_length: frame.wire_length };
            match destination {
                Some(destination) if self.select.is_empty() || self.select.contains(&destination) => {
                    let skew = if skewed.contains(&destination) { self.skew.unwrap_or(0) } else { 0 };
                    impairer.impair(Victim { number, time, destination, skew, frame }, log)?;
                }
                _ => impairer.pass(time, frame),
            }
            impairer.release(time, &mut |time, frame| writer.write_frame(time, &frame.bytes, frame.wire_length))
        });

        // What came before a cut in the input is written all the same.
        let finished = impairer.finish(&mut |time, frame| writer.write_frame(time, &frame.bytes, frame.wire_length));
        outcome.and(finished).and(writer.flush())?;
        match unseen.first() {
            Some(selected) => {
                Err(unsupported!("--select {selected}: nothing goes there; gccg-inspect lists the streams"))
            }
            None => Ok(()),
        }
    }

    fn skewed_streams(&self, capture: &mut CaptureReader) -> Result<Vec<SocketAddr>> {
        if self.skew.is_none() || !self.select.is_empty() {
            return Ok(self.select.to_vec());
        }

        let mut survey = Survey::new(MOST_SURVEYED_STREAMS);
        let mut start = None;
        capture.look_ahead(&mut |datagram| {
            survey.add(datagram);
            let elapsed = datagram.time - *start.get_or_insert(datagram.time);
            if elapsed < SURVEY_TIME { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;

        let second_legs = identify(&survey, &[], &Default::default()).into_iter().filter(|one| one.twin_of.is_some());
        let legs: Vec<SocketAddr> = second_legs.map(|leg| survey.streams[leg.stream].destination).collect();
        if legs.is_empty() {
            return Err(unsupported!("--skew: the capture has no ST 2022-7 legs; name a stream with --select"));
        }
        Ok(legs)
    }
}

fn write_line(line: &LogLine, list: &mut Output) -> Result<()> {
    let text = serde_json::to_string(line).map_err(|cause| invalid!("{}: {cause}", list.name))?;
    list.write(format!("{text}\n").as_bytes())
}
