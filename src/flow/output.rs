//! The element stream that a job writes.

use super::console::Console;
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::note::count;
use crate::ops::inputs::Sink;
use crate::stream::Writer;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::transport::output::{Output, check_distinct};
use crate::transport::{clock, stop};
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// Runs `job` on an output that is none of `inputs`, and keeps an older file there unless the job succeeds.
pub fn with_output<T>(
    path: Option<&Path>,
    inputs: &[&Path],
    binary: bool,
    job: impl FnOnce(&mut Output) -> Result<T>,
) -> Result<T> {
    if inputs.iter().filter(|path| **path == Path::new("-")).count() > 1 {
        return Err(invalid!("only one input can be standard input"));
    }
    check_distinct(path, inputs.iter().copied())?;
    let mut output = Output::create(path, binary)?;
    let (outcome, name) = (job(&mut output), output.name.clone());
    if let Some(partial) = output.close(outcome.is_ok())? {
        let kept = format!(
            "{name} is left as it was; what was whole is in {}",
            partial.file_name().unwrap_or_default().display()
        );
        return outcome.map_err(|error| crate::error::invalid!("{error} ({kept})"));
    }
    outcome
}

/// What a step on a live flow advertises for handing an element on, beside its own T99.
pub const LIVE_HANDOVER: Nanos = 10 * MILLISECOND;

/// Plays a recorded flow out live, from now.
#[derive(Default)]
pub struct Playout {
    /// Added to local times, and the LAT that the next element should have.
    shift: Option<(Nanos, Nanos)>,
}

impl Playout {
    pub fn make_live(&mut self, element: &mut Element) {
        if std::mem::replace(&mut element.live, true) {
            return;
        }
        // Where recorded time goes back, as between two files, live time runs on.
        let shift = self.shift.map_or(clock::now() + 2 * LIVE_HANDOVER - element.lat, |(shift, next)| {
            if element.discontinuity { next - element.lat } else { shift }
        });
        (element.lat, element.ready) = (element.lat + shift, element.ready + shift);
        self.shift = Some((shift, element.lat + element.cadence().period()));
    }
}

/// Runs `job`, and writes the elements that it gives. A live one waits until it is `ready`, and is stamped with the
/// time at which it really leaves.
pub fn write_flow(console: &Console, output: &mut Output, job: impl FnOnce(&mut Sink) -> Result<()>) -> Result<()> {
    write_stamped(console, output, job, hand_over)
}

pub fn hand_over(element: &mut Element) {
    element.ready = clock::now();
    element.own.t99 += LIVE_HANDOVER;
    element.accumulated.t99 += LIVE_HANDOVER;
}

/// Writes from a second thread, which calls `stamp` as a live element leaves. The elements end as a whole stream even
/// if the job fails.
pub fn write_stamped(
    console: &Console,
    output: &mut Output,
    job: impl FnOnce(&mut Sink) -> Result<()>,
    mut stamp: impl FnMut(&mut Element) + Send + 'static,
) -> Result<()> {
    let (link, mut writer) = (output.link.take(), Writer::new(output.file()?, &output.name));
    let (sender, receiver) = sync_channel::<Element>(1);
    let thread = stop::spawn(move || {
        let written = receiver.into_iter().try_fold(false, |_, mut element| {
            if element.live {
                stop::catch_signals();
                // A live flow that was stored, or is from another clock, must not hold the step for ever.
                clock::sleep_until(element.ready.min(clock::now() + 60 * SECOND));
                stamp(&mut element);
            }
            link.as_ref().map_or_else(|| writer.write(&element), |link| link.write(&element)).map(|()| true)
        })?;

        if written { writer.finish().map(drop) } else { Ok(()) }
    });
    let mut writing = Writing { sender: Some(sender), thread: Some(thread) };
    let mut elements = 0;
    let outcome = job(&mut |element| {
        elements += 1;
        console.progress(|| count(elements, "element"));
        if element.discontinuity || element.concealed {
            console.detail(|| {
                format!("element {}: {}", elements - 1, if element.concealed { "concealed" } else { "discontinuity" })
            });
        }
        writing.send(element)
    });
    writing.join().and(outcome)
}

struct Writing {
    sender: Option<SyncSender<Element>>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Writing {
    fn send(&mut self, element: Element) -> Result<()> {
        match self.sender.as_ref().map(|sender| sender.send(element).is_ok()) {
            Some(true) => Ok(()),
            _ => self.join(),
        }
    }

    fn join(&mut self) -> Result<()> {
        self.sender = None;
        self.thread
            .take()
            .map_or(Ok(()), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}
