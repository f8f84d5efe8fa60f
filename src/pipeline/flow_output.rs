//! The element stream that a job writes: when each element leaves, and on which thread.

use super::console::Console;
use super::live_clock::{T99Keeper, departure};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::files::naming::refuse_misleading_name;
use crate::io::output::{ElementWriter, Output, check_distinct_from};
use crate::io::{clock, stop};
use crate::steps::ports::Sink;
use crate::threads;
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::{Notes, count};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{Scope, ScopedJoinHandle};

/// A job that is ahead of the clock goes back to work this long after an element has left. Otherwise the next step
/// wakes just as it does, and often waits a whole time slice behind it.
const HEAD_START: Nanos = MILLISECOND;

/// Fewer bytes are copied in less time than it takes to wake a thread and to fill its cache.
const WORTH_A_THREAD: usize = 1 << 20;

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
    check_distinct_from(path, inputs)?;

    let mut output = Output::create(path, binary)?;
    output.inputs = inputs.iter().map(|path| path.to_path_buf()).collect();
    let outcome = job(&mut output);

    let name = output.name.clone();
    match output.close(outcome.is_ok())? {
        Some(partial) => outcome.map_err(|error| pointing_to_partial(&error, &name, &partial)),
        None => outcome,
    }
}

fn pointing_to_partial(error: &Error, name: &str, partial: &Path) -> Error {
    let what = if matches!(error, Error::Io { .. }) { "written" } else { "whole" };
    let partial = partial.file_name().unwrap_or_default().display();
    invalid!("{error} ({name} is left as it was; what was {what} is in {partial})")
}

/// Runs `job`, and writes the elements that it gives. A live one waits until it is `ready`, and is stamped with the
/// time at which it really leaves. If that breaks the step's T99, the user is told and the T99 is raised.
pub fn write_flow(console: &Console, output: &mut Output, job: impl FnOnce(&mut Sink) -> Result<()>) -> Result<()> {
    write_elements(console, output, job, Stamping::Kept(T99Keeper::default()))
}

/// Like [`write_flow`], for a step that keeps its own time: `stamp` is called as a live element leaves.
pub fn write_stamped(
    console: &Console,
    output: &mut Output,
    job: impl FnOnce(&mut Sink) -> Result<()>,
    stamp: impl FnMut(&mut Element) + Send + 'static,
) -> Result<()> {
    write_elements(console, output, job, Stamping::Own(Box::new(stamp)))
}

/// The elements end as a whole stream even if the job fails.
fn write_elements(
    console: &Console,
    output: &mut Output,
    job: impl FnOnce(&mut Sink) -> Result<()>,
    stamping: Stamping,
) -> Result<()> {
    refuse_misleading_name(Path::new(&output.name), "an element stream", &["gccg"])?;
    let writer = output.elements()?;
    let is_lending = &AtomicBool::new(writer.is_lending());
    let outlet = Box::new(Outlet { writer, is_lending, stamping, console, is_used: false });

    std::thread::scope(|scope| {
        let mut writing = Writing { scope, is_lending, state: State::Here(outlet) };
        let mut elements = 0;
        let outcome = job(&mut |element| {
            show_progress(console, elements, &element);
            elements += 1;
            writing.send(element)
        });
        console.say_if_stopped(elements);
        writing.finish().and(outcome)
    })
}

fn show_progress(console: &Console, index: u64, element: &Element) {
    console.progress(|| count(index + 1, "element"));
    if element.concealed {
        console.detail(|| format!("element {index}: concealed"));
    } else if element.discontinuity {
        console.detail(|| format!("element {index}: discontinuity"));
    }
}

/// Who stamps a live element as it leaves.
enum Stamping {
    Kept(T99Keeper),
    Own(Box<dyn FnMut(&mut Element) + Send>),
}

/// Times and writes elements, on whichever thread has it.
struct Outlet<'a> {
    writer: ElementWriter<'a>,
    /// What the writer said last, for the job's thread to see.
    is_lending: &'a AtomicBool,
    stamping: Stamping,
    console: &'a Console,
    /// A job that fails before its first element leaves no bytes, not even an end record.
    is_used: bool,
}

impl Outlet<'_> {
    fn write(&mut self, element: Element) -> Result<()> {
        self.is_used = true;
        if element.live { self.write_live(element) } else { self.write_now(&element) }
    }

    fn write_now(&mut self, element: &Element) -> Result<()> {
        self.writer.write(element)?;
        self.is_lending.store(self.writer.is_lending(), Relaxed);
        Ok(())
    }

    fn write_live(&mut self, mut element: Element) -> Result<()> {
        stop::catch_signals();
        let is_ahead = element.ready > clock::now();
        clock::sleep_until(departure(&element));

        let mut notes = Notes::default();
        match &mut self.stamping {
            Stamping::Kept(keeper) => keeper.stamp(&mut element, &mut notes),
            Stamping::Own(stamp) => stamp(&mut element),
        }
        self.write_now(&element)?;
        if let Stamping::Kept(keeper) = &mut self.stamping {
            keeper.note_written();
        }
        self.console.report(&mut notes);

        if is_ahead {
            clock::sleep_until(element.ready + HEAD_START.min(element.cadence().period() / 8));
        }
        Ok(())
    }

    fn finish(self) -> Result<()> {
        let mut notes = Notes::default();
        if let Stamping::Kept(keeper) = &self.stamping {
            keeper.finish(&mut notes);
        }
        if let Some(warning) = self.writer.warning() {
            notes.warn(warning);
        }
        self.console.report(&mut notes);

        if self.is_used {
            self.writer.finish()?;
        }
        Ok(())
    }
}

/// Where the outlet is.
enum State<'scope> {
    Here(Box<Outlet<'scope>>),
    Behind {
        queue: SyncSender<Element>,
        thread: ScopedJoinHandle<'scope, Result<Box<Outlet<'scope>>>>,
    },
    /// A write has failed, and the job has been told.
    Failed,
}

/// Writes elements that are live, or have much to copy, on a second thread, so that the job can make the next meanwhile.
struct Writing<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    is_lending: &'env AtomicBool,
    state: State<'scope>,
}

impl<'scope> Writing<'scope, '_> {
    fn send(&mut self, element: Element) -> Result<()> {
        if element.live || self.bytes_to_copy(&element) >= WORTH_A_THREAD {
            self.send_behind(element)
        } else {
            self.send_here(element)
        }
    }

    /// A picture that is lent takes no time, and in a thread's queue it would only keep its owner waiting for it.
    fn bytes_to_copy(&self, element: &Element) -> usize {
        let is_lending = self.is_lending.load(Relaxed);
        let payloads = element.essences.iter().map(|essence| &essence.payload);
        payloads.filter(|payload| !(is_lending && payload.place().is_some())).map(|payload| payload.len()).sum()
    }

    fn send_here(&mut self, element: Element) -> Result<()> {
        if let Some(mut outlet) = self.take_outlet()? {
            outlet.write(element)?;
            self.state = State::Here(outlet);
        }
        Ok(())
    }

    fn send_behind(&mut self, element: Element) -> Result<()> {
        self.state = match std::mem::replace(&mut self.state, State::Failed) {
            State::Here(outlet) => self.start_thread(outlet)?,
            other => other,
        };

        if let State::Behind { queue, .. } = &self.state
            && queue.send(element).is_err()
        {
            // The thread has ended, with the reason.
            self.take_outlet()?;
        }
        Ok(())
    }

    fn start_thread(&self, mut outlet: Box<Outlet<'scope>>) -> Result<State<'scope>> {
        let (queue, queued) = sync_channel(1);
        let thread = threads::start_in(
            self.scope,
            stop::adopted(move || {
                for element in queued {
                    outlet.write(element)?;
                }
                Ok(outlet)
            }),
        )?;
        Ok(State::Behind { queue, thread })
    }

    /// Waits until all that was sent is written. `None` after a failure.
    fn take_outlet(&mut self) -> Result<Option<Box<Outlet<'scope>>>> {
        match std::mem::replace(&mut self.state, State::Failed) {
            State::Here(outlet) => Ok(Some(outlet)),
            State::Behind { queue, thread } => {
                drop(queue);
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map(Some)
            }
            State::Failed => Ok(None),
        }
    }

    fn finish(mut self) -> Result<()> {
        self.take_outlet()?.map_or(Ok(()), |outlet| outlet.finish())
    }
}
