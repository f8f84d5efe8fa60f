//! The arguments of `gccg-inspect`. `pipeline::analyse` does the work.

use super::live_input::LiveInput;
use super::options::{OutputPath, StreamFormats, Verbosity};
use super::{Console, Tool, Verdict};
use crate::descriptions::Media;
use crate::detect::Selector;
use crate::error::Result;
use crate::inspect::watch::Style;
use crate::inspect::{code_named, codes_page};
use crate::io::capture::CaptureReader;
use crate::io::input::Input;
use crate::io::output::check_apart;
use crate::io::url::Url;
use crate::measure::finding::Severity;
use crate::pipeline::analyse::{self, Feed, Form, Request};
use crate::pipeline::flow_output::with_output;
use crate::rtp::probe::Context;
use crate::time::{Nanos, parse_duration};
use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

/// Explain a capture, a live feed, a transport stream or an element stream
///
/// For a capture or a live feed: every stream with its format and packet counts, what was measured, then the findings.
/// For a transport stream: its programs and ETSI TR 101 290. For an element stream: its timing and essences.
#[derive(clap::Parser)]
#[command(
    name = "gccg-inspect",
    version,
    after_help = "Examples:
  gccg-inspect studio.pcap
  gccg-inspect studio.pcap --json | jq '.streams[] | select(.lost > 0)'
  gccg-inspect studio.pcap --sdp cam1.sdp --check --allow rtp-reordered --html report.html
  gccg-inspect cam1.sdp --duration 10s --check
  gccg-inspect rtp://239.1.1.1:5004 --watch
  gccg-ingest studio.pcap | gccg-inspect --elements"
)]
pub struct Arguments {
    /// A capture, a transport stream or an element stream, standard input if left out; several captures, read as one;
    /// or, live, any URL or SDP file that gccg-ingest takes
    #[arg(value_name = "INPUT")]
    input: Vec<PathBuf>,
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
    /// Report every second: as a table on a terminal, and otherwise as a line of JSON
    #[arg(long, conflicts_with_all = ["elements", "payload_json"])]
    watch: bool,
    /// Stop after this much of the input, such as 10s
    #[arg(long, value_parser = parse_duration)]
    duration: Option<Nanos>,
    /// Take only this stream: ADDR:PORT or SOURCE@GROUP:PORT; repeatable. Beside a URL, the address is listened on too
    #[arg(long, value_name = "STREAM")]
    select: Vec<Selector>,
    /// Exit with 1 if a finding is an error
    #[arg(long)]
    check: bool,
    /// The least severity that fails the check; implies --check [default: error]
    #[arg(long, value_enum, value_name = "SEVERITY")]
    fail_on: Option<Threshold>,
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
    live: LiveInput,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Threshold {
    Error,
    Warning,
    Info,
}

fn parse_code(text: &str) -> Result<&'static str, String> {
    code_named(text).map(|code| code.name).ok_or_else(|| "no finding has this code; --codes lists them".into())
}

impl Arguments {
    /// The least severity that fails the check, if there is a check.
    fn threshold(&self) -> Option<Severity> {
        match self.fail_on {
            Some(Threshold::Error) => Some(Severity::Error),
            Some(Threshold::Warning) => Some(Severity::Warning),
            Some(Threshold::Info) => Some(Severity::Info),
            None if self.check => Some(Severity::Error),
            None => None,
        }
    }

    fn form(&self) -> Form {
        let is_for_a_screen = !self.json && self.output.path().is_none() && std::io::stdout().is_terminal();
        if self.elements {
            Form::Elements
        } else if self.payload_json {
            Form::Payloads
        } else if self.watch {
            Form::Watch(if is_for_a_screen { Style::Screen } else { Style::JsonLines })
        } else if self.json {
            Form::Json
        } else {
            Form::Text { all: self.verbosity.verbose }
        }
    }

    /// A live input's own SDP is added to `media`.
    fn open(&self, console: &Console, media: &mut Vec<Media>) -> Result<Feed> {
        let path = match &self.input[..] {
            [] => Path::new("-"),
            [only] => only,
            several => return Ok(Feed::Captures(CaptureReader::open(several)?.into())),
        };

        let selected: Vec<_> = self.select.iter().map(|selector| selector.destination).collect();
        Ok(match self.live.open(console, path, self.formats.strictness, media, &selected, self.duration)? {
            Some(source) => Feed::Live(source.into()),
            None => Feed::One(Input::open(Some(path))?.into()),
        })
    }

    /// The streams to report on. None means all.
    fn selectors(&self, feed: &Feed) -> Result<Vec<Selector>> {
        if let (Feed::Live(_), [input]) = (feed, &self.input[..])
            && !self.select.is_empty()
            && let Some(url) = Url::parse(Some(input))?
        {
            return Ok(beside_url(&self.select, url.address));
        }
        Ok(self.select.clone())
    }
}

/// Beside a URL, a selected address is one more to take. A selector of the URL's own address may narrow it to a sender.
fn beside_url(selected: &[Selector], address: SocketAddr) -> Vec<Selector> {
    let mut selectors = selected.to_vec();
    if !selected.iter().any(|selector| selector.destination == address) {
        selectors.push(Selector { source: None, destination: address });
    }
    selectors
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        anyhow::ensure!(
            !self.live.statistics.is_asked(),
            "--stats is for gccg-ingest; here --watch shows a feed as it runs"
        );

        if self.codes {
            with_output(None, &[], false, |output| output.write(codes_page().as_bytes()))?;
            return Ok(Verdict::Done);
        }
        check_apart(self.output.path(), self.html.as_deref(), "--html")?;

        let mut inputs: Vec<&Path> = self.formats.sdp.iter().chain(&self.input).map(PathBuf::as_path).collect();
        if self.input.is_empty() {
            inputs.push(Path::new("-"));
        }

        // If --sdp has no use with this input, that is the error, whatever is wrong with its file.
        let described = self.formats.media(console);
        let mut media = described.as_ref().cloned().unwrap_or_default();
        let mut feed = self.open(console, &mut media)?;
        if !self.formats.sdp.is_empty() || self.formats.stated() != Default::default() {
            feed.check_describable()?;
        }
        described?;

        let select = self.selectors(&feed)?;
        let request = Request {
            context: Context { media: &media, flags: &self.formats.stated() },
            select: &select,
            // A live link has read it already, and it may have been a pipe.
            passphrase: if matches!(feed, Feed::Live(_)) { None } else { self.live.passphrase()? },
            duration: self.duration,
            is_check: self.threshold().is_some(),
            form: self.form(),
            page: self.html.as_deref(),
            inputs: &inputs,
        };
        let findings = with_output(self.output.path(), &inputs, false, |output| {
            analyse::inspect(console, feed, &request, output)
        })?;

        let has_failed = self.threshold().is_some_and(|threshold| findings.fail(threshold, &self.allow));
        Ok(if has_failed { Verdict::CheckFailed } else { Verdict::Done })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_urls_own_stream_is_taken_beside_those_that_are_selected() {
        let selector = |text: &str| text.parse::<Selector>().unwrap();
        let own = selector("239.1.1.1:5000");

        let second_link = selector("239.1.1.1:5002");
        assert_eq!(beside_url(&[second_link], own.destination), [second_link, own]);

        let one_sender = selector("192.0.2.1@239.1.1.1:5000");
        assert_eq!(beside_url(&[one_sender], own.destination), [one_sender]);
    }
}
