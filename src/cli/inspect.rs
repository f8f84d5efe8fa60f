use super::options::{OutputPath, StreamFormats, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::descriptions::gccg;
use crate::element::Element;
use crate::error::{Result, invalid, is_done, unsupported};
use crate::inspect::finding::{Findings, Severity};
use crate::inspect::flow_plots::FlowPlots;
use crate::inspect::flow_report::{FlowReport, element_json};
use crate::inspect::probe::{Context, Measured, ts::TsProbe};
use crate::inspect::{CODES, html};
use crate::io::input::{Content, Input};
use crate::io::output::{Output, check_apart};
use crate::io::ts_file::Framing;
use crate::pipeline::analyse::analyse_capture;
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::with_output;
use serde_json::{Value, json};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

/// Explain a capture, a transport stream or an element stream
///
/// For a capture: every stream with its format and packet counts, what was measured, then the findings. For a
/// transport stream: its programs and ETSI TR 101 290. For an element stream: its timing and essences.
#[derive(clap::Parser)]
#[command(
    name = "gccg-inspect",
    version,
    after_help = "Examples:
  gccg-inspect studio.pcap
  gccg-inspect studio.pcap --json | jq '.streams[] | select(.lost > 0)'
  gccg-inspect studio.pcap --sdp cam1.sdp --check --allow rtp-reordered --html report.html
  gccg-ingest studio.pcap | gccg-inspect --elements"
)]
pub struct Arguments {
    /// A capture, a transport stream or an element stream; standard input if left out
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
    /// The least severity that fails the check; implies --check [default: error]
    #[arg(long, value_enum, value_name = "SEVERITY")]
    fail_on: Option<Severity>,
    /// Findings of this code don't fail the check; repeatable
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = parse_code)]
    allow: Vec<&'static str>,
    /// Print the table of every finding's code, as Markdown
    #[arg(long, exclusive = true)]
    codes: bool,
    /// Also write the report as one self-contained page, with pictures and plots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    formats: StreamFormats,
    #[command(flatten)]
    verbosity: Verbosity,
}

fn parse_code(text: &str) -> Result<&'static str, String> {
    let mut names = CODES.iter().flat_map(|(_, codes)| *codes).map(|code| code.name);
    names.find(|name| *name == text).ok_or_else(|| "no finding has this code; --codes lists them".into())
}

fn codes_page() -> String {
    let mut page = String::from(
        "# Findings\n\nEvery code that `gccg-inspect` reports, as `gccg-inspect --codes` prints them. A code keeps its meaning.\n",
    );
    for (heading, codes) in CODES {
        page += &format!("\n## {heading}\n\n| Code | Severity | Meaning |\n|---|---|---|\n");
        page.extend(
            codes.iter().map(|code| format!("| `{}` | {} | {} |\n", code.name, code.severity.name(), code.meaning)),
        );
    }
    page
}

impl Arguments {
    fn inputs(&self) -> Vec<&Path> {
        self.formats.sdp.iter().map(PathBuf::as_path).chain([or_standard(&self.input)]).collect()
    }

    fn capture(&self, console: &Console, input: Input, output: &mut Output) -> Result<Findings> {
        let (name, media, flags) = (input.name.clone(), self.formats.media(console)?, self.formats.stated());
        let (report, outcome) =
            analyse_capture(console, input, Context { media: &media, flags: &flags }, self.html.is_some())?;
        self.write_page(|| html::page(&name, &report.findings, "packet", &report.sections()))?;
        let text = if self.json { format!("{:#}\n", report.to_json()) } else { report.to_text(self.verbosity.verbose) };
        output.write(text.as_bytes()).and(outcome).map(|_| report.findings)
    }

    fn write_page(&self, page: impl FnOnce() -> String) -> Result<()> {
        let Some(path) = &self.html else { return Ok(()) };
        with_output(Some(path), &self.inputs(), false, |output| {
            output.outlives_reader = true;
            output.write(page().as_bytes())
        })
    }

    fn transport_stream(&self, mut input: Input, output: &mut Output) -> Result<Findings> {
        let (mut probe, mut measured, mut number) = (TsProbe::new(false), Measured::default(), 0);
        let framing = Framing::read(&mut input, &mut |packet| {
            number += 1;
            probe.add(packet, number);
            ControlFlow::Continue(())
        });
        probe.add_framing(&framing);
        probe.finish(&mut measured);
        measured.findings.sort();
        let (findings, all) = (&measured.findings, self.verbosity.verbose);
        self.write_page(|| html::page(&input.name, findings, "packet", &[("Transport stream".into(), &measured)]))?;
        let mut json = measured.json["ts"].clone();
        (json["streams"], json["findings"]) = (json!([{"kind": "mp2t", "ts": json}]), findings.to_json("packet"));
        let text = if self.json {
            format!("{json:#}\n")
        } else {
            format!("{}\n{}", measured.to_text(true), findings.to_text("packet", all))
        };
        output.write(text.as_bytes()).and(input.check_end()).and(framing.check(&input)).map(|()| measured.findings)
    }

    fn line_of(&self, number: u64, element: &Element) -> Option<Value> {
        let payload = || self.payload_json.then(|| gccg::payload(element));
        self.elements.then(|| element_json(number, element)).or_else(payload)
    }

    fn flow(&self, mut input: FlowInput, output: &mut Output) -> Result<Findings> {
        let (mut report, mut plots) = (FlowReport::default(), self.html.as_ref().map(|_| FlowPlots::default()));
        let mut written = input.try_for_each(|element| {
            // A live flow has no end for the page to wait for.
            output.outlives_reader |= self.html.is_some() && !element.live;
            plots.iter_mut().for_each(|plots| plots.add(&element));
            let line = self.line_of(report.elements, &element);
            report.add(element);
            line.map_or(Ok(()), |line| output.write(format!("{line}\n").as_bytes()))
        });
        if !self.elements && !self.payload_json && report.elements > 0 {
            let text =
                if self.json { format!("{:#}\n", report.to_json()) } else { report.to_text(self.verbosity.verbose) };
            written = output.write(text.as_bytes());
        }
        let findings = report.timing.findings();
        if let Some(plots) = plots.filter(|_| report.elements > 0 && is_done(&written)) {
            let measured = plots.finish(&report.to_text(false));
            self.write_page(|| html::page(&input.name, &findings, "element", &[("Flow".into(), &measured)]))?;
        }
        written.and_then(|()| input.finish()).map(|()| findings)
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        if self.codes {
            with_output(None, &[], false, |output| output.write(codes_page().as_bytes()))?;
            return Ok(Verdict::Done);
        }
        check_apart(self.output.path(), self.html.as_deref(), "--html")?;
        let threshold = self.fail_on.or(self.check.then_some(Severity::Error));
        let is_described = !self.formats.sdp.is_empty() || self.formats.stated() != Default::default();
        let mut input = Input::open(self.input.as_deref())?;
        let findings = with_output(self.output.path(), &self.inputs(), false, |output| {
            output.outlives_reader = threshold.is_some();
            match input.content()? {
                Content::Elements | Content::TransportStream if is_described => Err(unsupported!(
                    "{}: --sdp and the format flags describe the streams of a capture, and this is none",
                    input.name
                )),
                Content::Capture | Content::TransportStream if self.elements || self.payload_json => Err(unsupported!(
                    "{}: --elements lists an element stream; pipe this through gccg-ingest first",
                    input.name
                )),
                Content::Capture => self.capture(console, input, output),
                Content::TransportStream => self.transport_stream(input, output),
                Content::Elements | Content::Other => self.flow(FlowInput::of(input)?, output),
                other => Err(invalid!(
                    "{}: expected a capture, a transport stream or an element stream, but {}",
                    input.name,
                    other.describe()
                )),
            }
        })?;
        let mut counted = findings.0.iter().filter(|finding| !self.allow.contains(&finding.code.name));
        let has_failed = counted.any(|finding| Some(finding.code.severity) <= threshold);
        Ok(if has_failed { Verdict::CheckFailed } else { Verdict::Done })
    }
}
