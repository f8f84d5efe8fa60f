use super::options::{
    MAX_DESCRIPTION_BYTES, OutputPath, Strictness, Verbosity, checked_latency, parse_size, read_text,
};
use super::{Console, Tool, Verdict};
use crate::descriptions::levels::{self, Level};
use crate::descriptions::of_flow::FlowDescriber;
use crate::descriptions::sdp::{lint::lint, problem::Problem};
use crate::descriptions::{Description, Stated, cdi, gccg, json, nmos, receiver, sdp};
use crate::error::{Result, invalid};
use crate::essence::Kind;
use crate::inspect::probe::Context;
use crate::io::input::{Content, Input};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::with_output;
use crate::text::{decode, one_line};
use crate::time::{Nanos, Rate, parse_duration};
use crate::user_notes::{Notes, count};
use serde_json::json;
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
    cdi_profile: cdi::Profile,
    /// The accumulated Tmin to state [default: the input's, else 0]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    tmin: Option<Nanos>,
    /// The accumulated T99 to state [default: the input's, else Tmin]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    t99: Option<Nanos>,
    /// The picture size, for video that doesn't state it
    #[arg(long, value_parser = parse_size)]
    size: Option<(u32, u32)>,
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

/// A problem and its file. Line 0 is the flow as a whole.
type Found = (String, Problem);

impl Arguments {
    fn is_checking(&self) -> bool {
        self.check || self.receiver.is_some()
    }

    fn read(&self, console: &Console, path: &Path, found: &mut Vec<Found>, notes: &mut Notes) -> Result<Description> {
        let mut input = Input::open(Some(path))?;
        let name = input.name.clone();
        let title = path.file_stem().unwrap_or_default().to_string_lossy().into();
        match input.content()? {
            Content::Capture => {
                let (report, outcome) = crate::pipeline::analyse::analyse_capture(
                    console,
                    input,
                    Context { media: &[], flags: &Stated { size: self.size, rate: self.rate, ..Stated::default() } },
                    false,
                )?;
                outcome.map(|()| Description { name: title, ..report.description(&name, notes) })
            }
            Content::Elements => {
                let (mut flow, mut describer) = (FlowInput::of(input)?, FlowDescriber::default());
                // A live flow never ends, and its first element says all.
                flow.by_ref().find(|element| {
                    describer.add(element);
                    element.live
                });
                flow.finish().map(|()| Description { name: title, ..describer.finish(&name, notes) })
            }
            Content::TransportStream => {
                let mut describer = FlowDescriber::default();
                let mut take = |element| {
                    describer.add(&element);
                    std::ops::ControlFlow::Continue(())
                };
                crate::pipeline::from_file::ingest(input, Default::default(), &mut take, &mut |notes| {
                    console.report(notes)
                })?;
                Ok(Description { name: title, ..describer.finish(&name, notes) })
            }
            Content::Other => {
                let bytes = input.read_all(MAX_DESCRIPTION_BYTES)?;
                let text = decode(&bytes);
                let description = self.strictness.read(&text, &name, notes);
                if !(self.is_checking() && sdp::is_sdp(&text)) {
                    return description;
                }
                let problems = lint(&bytes);
                let has_error = problems.iter().any(|problem| problem.is_error);
                found.extend(problems.into_iter().map(|problem| (name.clone(), problem)));
                // The linter has said what is wrong with it, or it is sound but not something that gccg carries.
                description.or_else(|error| {
                    if has_error || (self.receiver.is_none() && self.level.is_none()) {
                        Ok(Description::default())
                    } else {
                        Err(error)
                    }
                })
            }
            other => Err(invalid!(
                "{name}: expected a description, a capture or an element stream, but {}",
                other.describe()
            )),
        }
    }

    fn complete(&self, description: &mut Description) -> Result<()> {
        for media in
            description.media.iter_mut().filter(|media| media.kind() == Kind::Video && media.encoding != "MP2T")
        {
            let stated = media.stated()?;
            if let (None, Some((width, height))) = (stated.size, self.size) {
                media.parameters.set("width", width);
                media.parameters.set("height", height);
            }
            self.rate
                .filter(|_| stated.rate.is_none())
                .into_iter()
                .for_each(|rate| media.parameters.set("exactframerate", rate));
            media.check()?;
        }
        let known = description.latency.unwrap_or_default();
        let tmin = self.tmin.unwrap_or(known.tmin);
        description.latency = Some(checked_latency(tmin, self.t99.unwrap_or(known.t99.max(tmin)))?);
        Ok(())
    }

    fn check_fit(&self, description: &Description, found: &mut Vec<Found>, verdicts: &mut String) -> Result<()> {
        let mut object = |place: &str, rule, message, fix: &str| {
            found.push((place.into(), Problem { line: 0, is_error: true, rule, message, fix: fix.into() }))
        };
        if let Some(level) = self.level {
            let (broken, fitting) = (level.broken_by(description), levels::fitting_levels(description));
            let fix = fitting.first().map_or("no level fits".into(), |level| format!("{level} fits"));
            if broken.is_empty() {
                *verdicts += &format!("The flow fits {}.\n", level.name);
            }
            broken.into_iter().for_each(|limit| object(level.name, "TR-11 section 9", limit, &fix));
        }
        let Some(path) = &self.receiver else { return Ok(()) };
        let (name, text) = read_text(path)?;
        let caps =
            json::parse(&text).unwrap_or_else(|| Err(invalid!("it is not JSON"))).map_err(|error| error.at(&name))?;
        for media in &description.media {
            let objections = receiver::objections(&caps, media).map_err(|error| error.at(&name))?;
            *verdicts += &format!(
                "{}: the receiver {} take it.\n",
                one_line(&media.place),
                if objections.is_empty() { "can" } else { "can't" }
            );
            objections.into_iter().for_each(|objection| {
                object(&media.place, "BCP-004-01", objection, "change the sender's format, or use another receiver")
            });
        }
        Ok(())
    }

    fn convert(&self, mut description: Description, notes: &mut Notes) -> Result<String> {
        match self.to.unwrap_or(if self.output.extension() == "sdp" { Form::Sdp } else { Form::Gccg }) {
            Form::Gccg => Ok(format!("{:#}\n", gccg::write(&description, notes))),
            Form::Nmos => Ok(format!("{:#}\n", nmos::write(&description, notes)?)),
            Form::Cdi => cdi::write(&description, self.cdi_profile, notes),
            Form::Sdp => {
                if description.address_unaddressed() {
                    notes.info("the input has no addresses, so the SDP has the defaults of gccg-linearize");
                }
                Ok(sdp::write(&description))
            }
        }
    }
}

fn problem_text((name, problem): &Found) -> String {
    let line = if problem.line > 0 { format!(" line {}:", problem.line) } else { String::new() };
    one_line(&format!(
        "{name}:{line} {} [{}] {}; fix: {}",
        if problem.is_error { "error" } else { "warning" },
        problem.rule,
        problem.message,
        problem.fix
    ))
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let paths: Vec<&Path> = if self.files.is_empty() {
            vec![Path::new("-")]
        } else {
            self.files.iter().map(PathBuf::as_path).collect()
        };
        let (mut description, mut found, mut notes, mut verdicts) =
            (Description::default(), Vec::new(), Notes::default(), String::new());
        for path in &paths {
            description.append(self.read(console, path, &mut found, &mut notes)?);
        }
        self.complete(&mut description)?;
        self.check_fit(&description, &mut found, &mut verdicts)?;
        let errors = found.iter().filter(|(_, problem)| problem.is_error).count() as u64;
        let text = if !self.is_checking() {
            anyhow::ensure!(
                !description.media.is_empty(),
                "{}: no stream in it can be described; gccg-inspect lists what it holds",
                paths[0].display()
            );
            found.iter().for_each(|problem| console.error(&problem_text(problem)));
            let text = self.convert(description, &mut notes)?;
            console.report(&mut notes);
            text
        } else if self.json {
            let one = |(file, Problem { line, is_error, rule, message, fix }): &Found| json!({"file": file, "line": (*line > 0).then_some(line), "severity": if *is_error { "error" } else { "warning" }, "rule": rule, "message": message, "fix": fix});
            format!("{:#}\n", json!({"findings": found.iter().map(one).collect::<Vec<_>>()}))
        } else {
            let lines: String = found.iter().map(|problem| problem_text(problem) + "\n").collect();
            format!("{lines}{verdicts}{}, {}\n", count(errors, "error"), count(found.len() as u64 - errors, "warning"))
        };
        let inputs: Vec<&Path> = paths.into_iter().chain(self.receiver.as_deref()).collect();
        with_output(self.output.path(), &inputs, false, |output| {
            output.outlives_reader = true;
            output.write(text.as_bytes())
        })?;
        Ok(if errors > 0 { Verdict::CheckFailed } else { Verdict::Done })
    }
}
