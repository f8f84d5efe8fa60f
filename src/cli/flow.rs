//! The element streams that a tool reads and writes.

use super::console::Console;
use super::inputs::FlowInputs;
use super::options::OutputPath;
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::note::count;
use crate::ops::inputs::{Inputs, Sink};
use crate::stream::{Reader, Writer};
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::transport::input::{Content, Input};
use crate::transport::output::{Output, check_distinct};
use crate::transport::{clock, stop};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// The whole elements of a stream. Damage is passed over, and is the error of [`FlowInput::finish`].
pub struct FlowInput {
    pub name: String,
    pub is_file: bool,
    reader: Box<dyn Iterator<Item = Result<Element>> + Send>,
    first_error: Option<Error>,
    errors: u64,
    is_live: bool,
    has_broken_off: bool,
}

impl FlowInput {
    pub fn open(path: &Path) -> Result<FlowInput> {
        FlowInput::of(Input::open(Some(path))?)
    }

    pub fn of(mut input: Input) -> Result<FlowInput> {
        let (name, is_file) = (input.name.clone(), input.size.is_some());
        match input.content()? {
            // What is not known may be a stream that was joined in the middle.
            Content::Elements | Content::Other => Ok(FlowInput {
                reader: Box::new(Reader::new(input, &name)),
                name,
                is_file,
                first_error: None,
                errors: 0,
                is_live: false,
                has_broken_off: false,
            }),
            other => Err(invalid!("{name}: expected an element stream, but {}", other.describe())),
        }
    }

    /// Reads the next element on a second thread while this one is worked on.
    pub fn ahead(self) -> FlowInput {
        let ((sender, receiver), mut reader) = (sync_channel(1), self.reader);
        std::thread::spawn(move || reader.try_for_each(|element| sender.send(element).ok()));
        FlowInput { reader: Box::new(receiver.into_iter()), ..self }
    }

    pub fn finish(self) -> Result<()> {
        match (self.first_error, self.errors) {
            (Some(Error::Invalid(first)), 2..) => {
                Err(invalid!("{first} (and {})", count(self.errors - 1, "later fault")))
            }
            (None, _) if self.has_broken_off && !stop::is_requested() => {
                Err(invalid!("{}: the sender went away", self.name))
            }
            (first, _) => first.map_or(Ok(()), Err),
        }
    }
}

impl Iterator for FlowInput {
    type Item = Element;

    fn next(&mut self) -> Option<Element> {
        loop {
            match self.reader.next().filter(|_| !stop::is_requested())? {
                Ok(element) => {
                    if element.live {
                        stop::catch_signals();
                    }
                    (self.is_live, self.has_broken_off) = (element.live, false);
                    return Some(element);
                }
                // A link that broke and came back is a flagged gap in a live flow.
                Err(_) if self.is_live && self.name.starts_with("tcp://") => self.has_broken_off = true,

                Err(error) => {
                    self.errors += 1;
                    self.first_error.get_or_insert(error);
                }
            }
        }
    }
}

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
const LIVE_HANDOVER: Nanos = 10 * MILLISECOND;

/// Runs a step that reads `paths` and writes an element stream.
pub fn run_step(
    console: &Console,
    output: &OutputPath,
    paths: &[PathBuf],
    job: impl FnOnce(&mut dyn Inputs, &mut Sink) -> Result<()>,
) -> Result<()> {
    let paths: Vec<&Path> = paths.iter().map(PathBuf::as_path).collect();
    with_output(output.path(), &paths, true, |output| {
        let mut inputs = FlowInputs::open(&paths, 0);
        write_flow(console, output, |sink| job(&mut inputs, sink).and(inputs.finish()))
    })
}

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
    let (mut tcp, mut writer) = (output.tcp.take(), Writer::new(output.file()?, &output.name));
    let (sender, receiver) = sync_channel::<Element>(1);
    let thread = std::thread::spawn(move || {
        let written = receiver.into_iter().try_fold(false, |_, mut element| {
            if element.live {
                stop::catch_signals();
                // A live flow that was stored, or is from another clock, must not hold the step for ever.
                clock::sleep_until(element.ready.min(clock::now() + 60 * SECOND));
                stamp(&mut element);
            }
            tcp.as_mut().map_or_else(|| writer.write(&element), |tcp| tcp.write(&element)).map(|()| true)
        })?;
        tcp.into_iter().for_each(|tcp| tcp.finish());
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
