//! Ingest from a capture or a transport stream.

use crate::error::{Error, Result, invalid, unsupported};
use crate::io::capture::CaptureReader;
use crate::io::input::{Content, Input};
use crate::io::ts_file::Framing;
use crate::steps::ingest::{Ingest, Options, Sink, TsIngest};
use crate::user_notes::Notes;
use std::ops::ControlFlow;

fn ingest_transport_stream(
    mut input: Input,
    options: Options,
    sink: &mut Sink,
    tell: &mut dyn FnMut(&mut Notes),
) -> Result<()> {
    let (mut ingest, mut pushed, stopped) = (TsIngest::new(options, None), Ok(()), std::cell::Cell::new(false));
    let mut take = |element| stopped.set(stopped.get() || sink(element).is_break());
    let framing = Framing::read(&mut input, &mut |packet| {
        if !ingest.demultiplex(packet, 0) {
            return ControlFlow::Continue(());
        }
        pushed = ingest.handle_fresh(&mut take);
        tell(&mut ingest.notes);
        if pushed.is_err() || stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    if framing.trailing_bytes > 0 {
        ingest.note_cut();
    }
    let (mut notes, finished) = ingest.finish(&mut take, stopped.get() || pushed.is_err());
    tell(&mut notes);
    pushed.and(finished).map_err(|error| error.at(&input.name))?;
    if stopped.get() { Ok(()) } else { input.check_end().and(framing.check(&input)) }
}

/// Gives the elements of a capture or a transport stream to `sink`.
pub fn ingest(mut input: Input, options: Options, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
    let name = input.name.clone();
    input.read_ahead();
    let mut capture = match input.content()? {
        Content::Capture => CaptureReader::new(input)?,
        Content::TransportStream => return ingest_transport_stream(input, options, sink, tell),
        other => return Err(invalid!("{name}: expected a capture or a transport stream, but {}", other.describe())),
    };
    let outcome = Ingest::new(options).run(&mut capture, sink, tell);
    outcome.map_err(|error| match (error, capture.totals().unknown_link) {
        (Error::Unsupported(_), Some(link)) => unsupported!("{name}: link type {link} is not one that gccg reads"),
        (error @ Error::Unsupported(_), None) => error.at(&name),
        (error, _) => error,
    })
}
