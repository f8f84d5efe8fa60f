//! Ingest from stored input: a capture, several captures as one, or a transport stream.

use super::from_ts_file;
use crate::error::{Error, Result, invalid, unsupported};
use crate::io::capture::CaptureReader;
use crate::io::input::{Content, Input};
use crate::io::network::captured::Unwrapped;
use crate::io::url::Passphrase;
use crate::steps::ingest::{Ingest, Options, Sink};
use crate::user_notes::Notes;
use std::path::PathBuf;

/// A stored input that is open.
pub enum Stored {
    Capture(Box<CaptureReader>),
    TransportStream(Box<Input>),
}

impl Stored {
    /// No path means standard input. Several must be captures, which are merged by time.
    pub fn open(paths: &[PathBuf]) -> Result<Stored> {
        if paths.len() > 1 {
            return Ok(Stored::Capture(Box::new(CaptureReader::open(paths)?)));
        }
        Stored::of(Input::open(paths.first().map(PathBuf::as_path))?)
    }

    pub fn of(mut input: Input) -> Result<Stored> {
        input.read_ahead();
        match input.content()? {
            Content::Capture => Ok(Stored::Capture(Box::new(CaptureReader::new(input)?))),
            Content::TransportStream => Ok(Stored::TransportStream(Box::new(input))),
            other => {
                Err(invalid!("{}: expected a capture or a transport stream, but {}", input.name, other.describe()))
            }
        }
    }

    /// Gives its elements to `sink`. The passphrase is for a capture of SRT or RIST.
    pub fn ingest(
        self,
        options: Options,
        passphrase: Option<Passphrase>,
        sink: &mut Sink,
        tell: &mut dyn FnMut(&mut Notes),
    ) -> Result<()> {
        match self {
            Stored::Capture(capture) => ingest_capture(*capture, options, passphrase, sink, tell),
            Stored::TransportStream(input) => from_ts_file::ingest(*input, options, sink, tell),
        }
    }
}

/// Gives the elements of a capture or a transport stream to `sink`.
pub fn ingest(input: Input, options: Options, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
    Stored::of(input)?.ingest(options, None, sink, tell)
}

fn ingest_capture(
    mut capture: CaptureReader,
    options: Options,
    passphrase: Option<Passphrase>,
    sink: &mut Sink,
    tell: &mut dyn FnMut(&mut Notes),
) -> Result<()> {
    let mut source = Unwrapped::new(&mut capture, passphrase);
    let outcome = Ingest::new(options).run(&mut source, sink, tell);

    if let Err(error @ Error::Unsupported(_)) = outcome {
        let capture = source.inner();
        return Err(source.refusal().unwrap_or_else(|| explain(error, capture)).at(capture.name()));
    }

    let mut notes = Notes::default();
    source.inner().tell(&mut notes);
    source.report(&mut notes);
    tell(&mut notes);
    outcome
}

/// Adds what the capture holds in place of media.
fn explain(error: Error, capture: &CaptureReader) -> Error {
    let totals = capture.totals();
    match (totals.unknown_link, totals.describe_others()) {
        (Some(link), _) => unsupported!("link type {link} is not one that gccg reads"),
        (None, Some(others)) => unsupported!("{error} (beside UDP it has {others})"),
        (None, None) => error,
    }
}
