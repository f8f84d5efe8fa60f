//! `gccg-sdp2json`: converts and checks descriptions of a flow.

use super::options::{MAX_DESCRIPTION_BYTES, OutputPath, Strictness, TextFile, Verbosity, checked_latency, read_text};
use super::{Console, Tool, Verdict};
use crate::descriptions::check::Report;
use crate::descriptions::levels::{self, Level};
use crate::descriptions::of_flow::FlowDescriber;
use crate::descriptions::{Description, Stated, cdi, gccg, json, nmos, sdp};
use crate::error::{Result, invalid};
use crate::essence::Size;
use crate::io::input::{Content, Input};
use crate::pipeline::analyse::analyse_capture;
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::with_output;
use crate::pipeline::from_file;
use crate::rtp::probe::Context;
use crate::text::decode;
use crate::time::{Nanos, Rate, parse_duration};
use crate::user_notes::Notes;
use serde_json::json;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Form {
    /// The connection JSON of the GCCG API
    Gccg,
    /// IS-04 Sources, Flows and Senders
    Nmos,
    /// AWS CDI baseline configuration strings
    Cdi,
    /// SDP
    Sdp,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum CdiProfile {
    #[value(name = "01.00")]
    One,
    #[value(name = "02.00")]
    Two,
}

impl From<CdiProfile> for cdi::Profile {
    fn from(profile: CdiProfile) -> cdi::Profile {
        match profile {
            CdiProfile::One => cdi::Profile::One,
            CdiProfile::Two => cdi::Profile::Two,
        }
    }
}

/// Convert and check descriptions of a flow
///
/// Reads SDP, GCCG connection JSON, NMOS JSON, CDI configuration strings, captures and element streams. All inputs
/// become one multiplex, in the order given. Converting is lenient; --check is strict.
#[derive(clap::Parser)]
#[command(
    name = "gccg-sdp2json",
    version,
    after_help = "Examples:
  gccg-sdp2json video.sdp audio.sdp anc.sdp
  gccg-sdp2json studio.pcap --to sdp
  gccg-sdp2json --check cam1.sdp --receiver caps.json --level HDA"
)]
pub struct Arguments {
    /// What to describe; standard input if left out
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The form to write [default: sdp for a .sdp name, else gccg]
    #[arg(long, value_enum, value_name = "FORM")]
    to: Option<Form>,
    /// The CDI baseline profile to write
    #[arg(long, value_enum, value_name = "VERSION", default_value = "02.00")]
    cdi_profile: CdiProfile,
    /// The accumulated Tmin to state [default: the input's, else 0]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    tmin: Option<Nanos>,
    /// The accumulated T99 to state [default: the input's, else Tmin]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    t99: Option<Nanos>,
    /// The picture size, for video that doesn't state it
    #[arg(long)]
    size: Option<Size>,
    /// The frame rate, for video that doesn't state it
    #[arg(long)]
    rate: Option<Rate>,
    #[command(flatten)]
    strictness: Strictness,
    /// Don't convert: list what breaks ST 2110, and exit with 1 on an error
    #[arg(long, help_heading = "Checks")]
    check: bool,
    /// Also check that this IS-04 Receiver, or its caps, can take the flow; implies --check
    #[arg(long, value_name = "CAPS.json", help_heading = "Checks")]
    receiver: Option<PathBuf>,
    /// Exit with 1, and say why, unless the flow fits this TR-11 level: SD, HDA, HDB, HD, 1080p, 1080p+, UHD, UHD+,
    /// UHD+DCI or UHD2
    #[arg(long, value_parser = levels::parse, help_heading = "Checks")]
    level: Option<&'static Level>,
    /// Print the findings of --check as JSON
    #[arg(long, help_heading = "Checks")]
    json: bool,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn is_checking(&self) -> bool {
        self.check || self.receiver.is_some()
    }

    fn paths(&self) -> Vec<&Path> {
        if self.files.is_empty() { vec![Path::new("-")] } else { self.files.iter().map(PathBuf::as_path).collect() }
    }

    /// Describes one input, whatever it holds. Media has no name of its own, so it gets that of its file.
    fn read(&self, console: &Console, path: &Path, report: &mut Report, notes: &mut Notes) -> Result<Description> {
        let mut input = Input::open(Some(path))?;
        let description = match input.content()? {
            Content::Other => return self.read_typed(input, report, notes),
            Content::Capture => self.describe_capture(console, input, notes)?,
            Content::Elements => describe_elements(input, notes)?,
            Content::TransportStream => describe_transport_stream(console, input, notes)?,
            other => {
                let found = other.describe();
                return Err(invalid!(
                    "{}: expected a description, a capture or an element stream, but {found}",
                    input.name
                ));
            }
        };

        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        Ok(Description { name, ..description })
    }

    /// Reads SDP, JSON or CDI strings. With `--check`, an SDP is linted too.
    fn read_typed(&self, mut input: Input, report: &mut Report, notes: &mut Notes) -> Result<Description> {
        let bytes = input.read_all(MAX_DESCRIPTION_BYTES)?;
        let text = decode(&bytes);
        let description = self.strictness.read(&text, &input.name, notes);
        if !self.is_checking() || !sdp::is_sdp(&text) {
            return description;
        }

        // The linter says what is wrong with it, or it is sound but not something that gccg carries.
        let has_error = report.lint(&input.name, &bytes);
        let is_needed = self.receiver.is_some() || self.level.is_some();
        if has_error || !is_needed { Ok(description.unwrap_or_default()) } else { description }
    }

    fn describe_capture(&self, console: &Console, input: Input, notes: &mut Notes) -> Result<Description> {
        let name = input.name.clone();
        let flags = Stated { size: self.size, rate: self.rate, ..Stated::default() };

        let (analysis, outcome) = analyse_capture(console, input, Context { media: &[], flags: &flags })?;
        outcome?;
        Ok(analysis.description(&name, notes))
    }

    /// Adds what the flags state.
    fn complete(&self, description: &mut Description) -> Result<()> {
        for media in &mut description.media {
            media.complete_picture(self.size, self.rate)?;
        }

        let known = description.latency.unwrap_or_default();
        let tmin = self.tmin.unwrap_or(known.tmin);
        let t99 = self.t99.unwrap_or(known.t99.max(tmin));
        description.latency = Some(checked_latency(tmin, t99)?);
        Ok(())
    }

    fn check_fit(&self, description: &Description, report: &mut Report) -> Result<()> {
        if let Some(level) = self.level {
            report.check_level(description, level);
        }
        let Some(path) = &self.receiver else { return Ok(()) };

        let TextFile { name, text } = read_text(path)?;
        let caps = json::parse(&text).unwrap_or_else(|| Err(invalid!("it is not JSON")));
        caps.and_then(|caps| report.check_receiver(description, &caps)).map_err(|error| error.at(&name))
    }

    fn convert(&self, mut description: Description, notes: &mut Notes) -> Result<String> {
        let usual_form = if self.output.extension() == "sdp" { Form::Sdp } else { Form::Gccg };
        match self.to.unwrap_or(usual_form) {
            Form::Gccg => Ok(format!("{:#}\n", gccg::write(&description, notes))),
            Form::Nmos => Ok(format!("{:#}\n", nmos::write(&description, notes)?)),
            Form::Cdi => cdi::write(&description, self.cdi_profile.into(), notes),
            Form::Sdp => {
                if description.address_unaddressed() {
                    notes.info("the input has no addresses, so the SDP has the defaults of gccg-linearize");
                }
                Ok(sdp::write(&description))
            }
        }
    }

    fn write(&self, text: &str) -> Result<()> {
        let inputs: Vec<&Path> = self.paths().into_iter().chain(self.receiver.as_deref()).collect();
        with_output(self.output.path(), &inputs, false, |output| {
            output.outlives_reader = true;
            output.write(text.as_bytes())
        })
    }
}

fn describe_elements(input: Input, notes: &mut Notes) -> Result<Description> {
    let name = input.name.clone();
    let mut flow = FlowInput::of(input)?;
    let mut describer = FlowDescriber::default();

    for element in flow.by_ref() {
        describer.add(&element);
        // A live flow never ends, and its first element says all.
        if element.live {
            break;
        }
    }
    flow.finish()?;
    Ok(describer.finish(&name, notes))
}

fn describe_transport_stream(console: &Console, input: Input, notes: &mut Notes) -> Result<Description> {
    let name = input.name.clone();
    let mut describer = FlowDescriber::default();

    let mut take = |element| {
        describer.add(&element);
        ControlFlow::Continue(())
    };
    from_file::ingest(input, Default::default(), &mut take, &mut |notes| console.report(notes))?;
    Ok(describer.finish(&name, notes))
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let mut description = Description::default();
        let mut report = Report::default();
        let mut notes = Notes::default();
        for path in self.paths() {
            description.append(self.read(console, path, &mut report, &mut notes)?);
        }
        self.complete(&mut description)?;
        self.check_fit(&description, &mut report)?;

        if self.is_checking() && self.json {
            self.write(&format!("{:#}\n", json!(report)))?;
        } else if self.is_checking() {
            self.write(&report.text())?;
        } else {
            anyhow::ensure!(
                !description.media.is_empty(),
                "{}: no stream in it can be described; gccg-inspect lists what it holds",
                self.paths()[0].display()
            );
            // Standard output has the conversion, so what `--level` finds goes to standard error.
            for finding in &report.findings {
                console.error(&finding.text());
            }
            let text = self.convert(description, &mut notes)?;
            console.report(&mut notes);
            self.write(&text)?;
        }
        Ok(if report.errors() > 0 { Verdict::CheckFailed } else { Verdict::Done })
    }
}
