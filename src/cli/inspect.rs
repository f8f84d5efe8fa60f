use super::flow::{FlowInput, with_output};
use super::options::{OutputPath, StreamFormats, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::analysis::capture_report::{CaptureAnalysis, CaptureReport};
use crate::analysis::finding::{Findings, Severity};
use crate::analysis::flow_report::{FlowReport, element_json};
use crate::datagram::Source;
use crate::describe::{Media, Stated, gccg};
use crate::error::{Result, invalid, unsupported};
use crate::note::count;
use crate::transport::capture::CaptureReader;
use crate::transport::input::{Content, Input};
use crate::transport::output::Output;
use std::ops::ControlFlow;
use std::path::PathBuf;

/// Explain a capture or an element stream
///
/// For a capture: every stream with its format and packet counts, then the findings. For an element stream: its
/// timing and essences.
#[derive(clap::Parser)]
#[command(
    name = "gccg-inspect",
    version,
    after_help = "Examples:
  gccg-inspect studio.pcap
  gccg-inspect studio.pcap --json | jq '.streams[] | select(.lost > 0)'
  gccg-ingest studio.pcap | gccg-inspect --elements"
)]
pub struct Arguments {
    /// A capture or an element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Print a line of JSON for each element
    #[arg(long)]
    elements: bool,
    /// Print the payload JSON of the GCCG API for each element, a line each
    #[arg(long, conflicts_with = "elements")]
    payload_json: bool,
    /// Exit with 1 if a finding is an error
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    formats: StreamFormats,
    #[command(flatten)]
    verbosity: Verbosity,
}

/// The report on all that was whole, and whether that was all.
pub fn analyse_capture(
    console: &Console,
    input: Input,
    media: &[Media],
    stated: &Stated,
) -> Result<(CaptureReport, Result<()>)> {
    let name = input.name.clone();
    let (mut capture, mut analysis) = (CaptureReader::new(input)?, CaptureAnalysis::new());
    let outcome = capture.read(&mut |datagram| {
        analysis.add(datagram);
        if datagram.number.is_multiple_of(1 << 16) {
            console.progress(|| count(datagram.number, "packet"));
        }
        ControlFlow::Continue(())
    });
    console.end_progress();
    let report = analysis.finish(media, stated);
    match (capture.totals().packets, capture.totals().unknown_link) {
        (0, _) => return outcome.and(Err(invalid!("{name}: the capture holds no packets"))),
        (_, Some(link)) if report.survey.flows.is_empty() => {
            return Err(unsupported!("{name}: link type {link} is not one that gccg reads"));
        }
        _ => {}
    }
    Ok((report, outcome.map(drop)))
}

impl Arguments {
    fn capture(&self, console: &Console, input: Input, output: &mut Output) -> Result<Findings> {
        let (name, media) = (input.name.clone(), self.formats.media(console)?);
        if self.elements || self.payload_json {
            return Err(unsupported!(
                "{name}: --elements lists an element stream; pipe this capture through gccg-ingest first"
            ));
        }
        let (report, outcome) = analyse_capture(console, input, &media, &self.formats.stated())?;
        let text = if self.json { format!("{:#}\n", report.to_json()) } else { report.to_text(self.verbosity.verbose) };
        output.write(text.as_bytes()).and(outcome).map(|_| report.findings)
    }

    fn flow(&self, mut input: FlowInput, output: &mut Output) -> Result<Findings> {
        let mut report = FlowReport::default();
        for element in &mut input {
            if self.elements {
                output.write(format!("{}\n", element_json(report.elements, &element)).as_bytes())?;
            }
            if self.payload_json {
                output.write(format!("{}\n", gccg::payload(&element)).as_bytes())?;
            }
            report.add(element);
        }
        if !self.elements && !self.payload_json && report.elements > 0 {
            let text =
                if self.json { format!("{:#}\n", report.to_json()) } else { report.to_text(self.verbosity.verbose) };
            output.write(text.as_bytes())?;
        }
        input.finish().map(|()| report.timing.findings())
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let mut input = Input::open(self.input.as_deref())?;
        let findings =
            with_output(console, self.output.path(), &[or_standard(&self.input)], false, |output| {
                match input.content()? {
                    Content::Capture => self.capture(console, input, output),
                    Content::Elements | Content::Other => self.flow(FlowInput::of(input)?, output),
                    other => Err(invalid!(
                        "{}: expected a capture or an element stream, but {}",
                        input.name,
                        other.describe()
                    )),
                }
            })?;
        let has_failed = self.check && findings.0.iter().any(|finding| finding.code.severity == Severity::Error);
        Ok(if has_failed { Verdict::CheckFailed } else { Verdict::Done })
    }
}
