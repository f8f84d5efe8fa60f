//! Reads any input of `gccg-inspect` into its report, and writes that out.

mod datagrams;
mod elements;
mod pictures;

pub use datagrams::analyse_capture;

use super::console::Console;
use super::flow_input::FlowInput;
use super::flow_output::with_output;
use crate::detect::Selector;
use crate::error::{Result, invalid, unsupported};
use crate::inspect::capture::clips::TsFileClips;
use crate::inspect::report::Report;
use crate::inspect::transport_stream::TsFileReport;
use crate::inspect::watch::{CLEAR_SCREEN, Style, Watch};
use crate::io::capture::CaptureReader;
use crate::io::input::{Content, Input};
use crate::io::network::LiveSource;
use crate::io::output::Output;
use crate::io::url::Passphrase;
use crate::measure::finding::Findings;
use crate::rtp::probe::Context;
use crate::time::{Nanos, SECOND};
use crate::ts::framing::Framing;
use crate::ts::measure::TsProbe;
use pictures::Developer;
use std::ops::ControlFlow;
use std::path::Path;

/// From one update of `--watch` to the next.
const UPDATE_INTERVAL: Nanos = SECOND;

pub enum Feed {
    /// A file or a pipe, of any kind.
    One(Box<Input>),
    Captures(Box<CaptureReader>),
    Live(Box<LiveSource>),
}

impl Feed {
    /// Fails unless the feed has streams that an SDP or a format flag could describe.
    pub fn check_describable(&mut self) -> Result<()> {
        let Feed::One(input) = self else { return Ok(()) };
        match input.content()? {
            Content::Elements | Content::TransportStream => Err(unsupported!(
                "{}: --sdp and the format flags describe the streams of a capture, and this is none",
                input.name
            )),
            _ => Ok(()),
        }
    }
}

/// What goes to the output.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Text {
        all: bool,
    },
    Json,
    /// Updates as the input comes, and the report at its end.
    Watch(Style),
    /// A line for each element, and no report.
    Elements,
    /// The same, in the GCCG API's payload JSON.
    Payloads,
}

pub struct Request<'a> {
    pub context: Context<'a>,
    pub select: &'a [Selector],
    /// Of an encrypted link in a capture.
    pub passphrase: Option<Passphrase>,
    /// Read only this much.
    pub duration: Option<Nanos>,
    /// The findings will decide the exit code.
    pub is_check: bool,
    pub form: Form,
    /// Where the HTML report goes.
    pub page: Option<&'a Path>,
    /// Every file that is read, and so must not be written.
    pub inputs: &'a [&'a Path],
}

impl Request<'_> {
    fn refuse_select(&self, name: &str) -> Result<()> {
        if !self.select.is_empty() {
            return Err(unsupported!("{name}: --select chooses among the streams of a capture, and this is none"));
        }
        Ok(())
    }

    fn refuse_element_flags(&self, name: &str) -> Result<()> {
        if matches!(self.form, Form::Elements | Form::Payloads) {
            return Err(unsupported!(
                "{name}: --elements lists an element stream; pipe this through gccg-ingest first"
            ));
        }
        Ok(())
    }

    fn watch(&self, name: &str) -> Option<Watch> {
        match self.form {
            Form::Watch(style) => Some(Watch::new(style, name)),
            _ => None,
        }
    }

    fn write_page(&self, name: &str, report: &dyn Report) -> Result<()> {
        let Some(path) = self.page else { return Ok(()) };
        with_output(Some(path), self.inputs, false, |output| {
            output.outlives_reader = true;
            output.write(report.to_page(name).as_bytes())
        })
    }

    /// With JSON lines, the last update is the report, and has been written.
    fn write_report(&self, report: &dyn Report, output: &mut Output) -> Result<()> {
        let text = match self.form {
            Form::Text { all } => report.to_text(all),
            Form::Json => format!("{:#}\n", report.to_json()),
            Form::Watch(Style::Screen) => format!("{CLEAR_SCREEN}{}", report.to_text(false)),
            Form::Watch(Style::JsonLines) | Form::Elements | Form::Payloads => return Ok(()),
        };
        output.write(text.as_bytes())
    }
}

/// Reports on all of `feed` that is whole, and then fails if that was not all.
pub fn inspect(console: &Console, feed: Feed, request: &Request, output: &mut Output) -> Result<Findings> {
    // A verdict is wanted even if nobody reads the report.
    output.outlives_reader = request.is_check;

    let mut input = match feed {
        Feed::Captures(capture) => return datagrams::inspect_capture(console, *capture, request, output),
        Feed::Live(source) => return datagrams::inspect_live(console, *source, request, output),
        Feed::One(input) => *input,
    };
    match input.content()? {
        Content::Capture => {
            input.read_ahead();
            datagrams::inspect_capture(console, CaptureReader::new(input)?, request, output)
        }
        Content::TransportStream => inspect_transport_stream(input, request, output),
        Content::Elements => {
            request.refuse_select(&input.name)?;
            elements::inspect(FlowInput::of(input)?, request, output)
        }
        // What is not known may be an element stream that was joined in the middle.
        Content::Other => elements::inspect(FlowInput::of(input)?, request, output),
        other => Err(invalid!(
            "{}: expected a capture, a transport stream or an element stream, but {}",
            input.name,
            other.describe()
        )),
    }
}

fn inspect_transport_stream(mut input: Input, request: &Request, output: &mut Output) -> Result<Findings> {
    let name = input.name.clone();
    request.refuse_select(&name)?;
    request.refuse_element_flags(&name)?;
    if request.duration.is_some() || request.watch(&name).is_some() {
        return Err(unsupported!(
            "{name}: --duration and --watch go by arrival times, and a transport stream has them only in datagrams"
        ));
    }

    let mut probe = TsProbe::new(false);
    let developer = request.page.map(|_| Developer::start(request.context)).transpose()?;
    let mut filming = developer.map(|developer| (TsFileClips::default(), developer));
    let mut number = 0;
    let framing = Framing::read(&mut input, &mut |packet| {
        number += 1;
        probe.add(packet, number);
        if let Some((clips, developer)) = &mut filming
            && let Some(clip) = clips.add(packet)
        {
            developer.add(clip);
        }
        ControlFlow::Continue(())
    });
    probe.add_framing(&framing);

    let pictures = filming.and_then(|(mut clips, developer)| developer.finish(vec![clips.take()]).into_values().next());
    let report = TsFileReport::new(probe, pictures.unwrap_or_default());
    request.write_page(&name, &report)?;
    request.write_report(&report, output)?;

    input.check_end()?;
    framing.check(&input)?;
    Ok(report.findings().clone())
}
