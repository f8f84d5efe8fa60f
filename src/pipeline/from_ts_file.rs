//! Ingest from a transport stream in a file or a pipe.
//!
//! For a file, all that touches every byte gets a thread of its own: demultiplexing, the search for start codes, and
//! the checksum. The caller's thread makes and writes the elements.

use crate::error::Result;
use crate::io::input::Input;
use crate::io::stop;
use crate::steps::ingest::{Options, Sink, TsIngest};
use crate::threads;
use crate::ts::demux::{News, NewsDemux};
use crate::ts::framing::Framing;
use crate::user_notes::Notes;
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::mpsc::sync_channel;

/// News goes to the other thread in batches of about this many bytes, or this many items, as waking it takes time.
const BATCH_BYTES: usize = 1 << 20;
const BATCH_NEWS: usize = 1024;
const MOST_BATCHES: usize = 2;

/// Takes news, and breaks to stop the reading.
type Reader<'a> = dyn FnMut(News) -> ControlFlow<()> + 'a;

pub fn ingest(mut input: Input, options: Options, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
    let mut demux = NewsDemux::new(&options.pids);
    let mut ingest = TsIngest::new(options, None);
    let stopped = Cell::new(false);
    let mut take = |element| stopped.set(stopped.get() || sink(element).is_break());

    let mut pushed = Ok(());
    let mut read = |news| {
        pushed = ingest.push(news, &mut take);
        tell(&mut ingest.notes);
        if pushed.is_err() || stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    // What comes through a pipe may be live, and must not wait for a batch to fill.
    let read_ahead = match input.size {
        Some(_) => demultiplex_ahead(&mut input, &mut demux, &mut read),
        None => None,
    };
    let framing = read_ahead.unwrap_or_else(|| demultiplex(&mut input, &mut demux, &mut read));

    let is_at_end = !stopped.get() && pushed.is_ok();
    let last = if is_at_end { Some(demux.finish(framing.trailing_bytes > 0)) } else { None };
    let (mut notes, finished) = ingest.finish(last, &mut take);
    tell(&mut notes);

    pushed.and(finished).map_err(|error| error.at(&input.name))?;
    if stopped.get() { Ok(()) } else { input.check_end().and(framing.check(&input)) }
}

fn demultiplex(input: &mut Input, demux: &mut NewsDemux, read: &mut Reader) -> Framing {
    Framing::read(input, &mut |packet| demux.push(packet, 0).map_or(ControlFlow::Continue(()), &mut *read))
}

/// Like [`demultiplex`], with only `read` on this thread. `None`, with nothing read, if the system gives no other.
fn demultiplex_ahead(input: &mut Input, demux: &mut NewsDemux, read: &mut Reader) -> Option<Framing> {
    let (sender, batches) = sync_channel(MOST_BATCHES);
    let job = move || {
        let mut batch = Vec::new();
        let mut bytes = 0;
        let framing = demultiplex(input, demux, &mut |mut news| {
            news.scan_ahead();
            bytes += news.bytes();
            batch.push(news);
            if bytes < BATCH_BYTES && batch.len() < BATCH_NEWS {
                return ControlFlow::Continue(());
            }

            bytes = 0;
            match sender.send(std::mem::take(&mut batch)) {
                Ok(()) => ControlFlow::Continue(()),
                Err(_) => ControlFlow::Break(()),
            }
        });
        // A reader that has stopped wants no more.
        let _ = sender.send(batch);
        framing
    };

    std::thread::scope(|scope| {
        let thread = threads::start_in(scope, stop::adopted(job)).ok()?;
        let _ = batches.into_iter().flatten().try_for_each(read);
        Some(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
