//! The element stream that a job writes.

use super::console::Console;
use super::live_clock::{departure, hand_over};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::link::LinkOutput;
use crate::io::output::{Output, check_distinct};
use crate::io::{clock, stop};
use crate::steps::ports::Sink;
use crate::stream::Writer;
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::count;
use std::fs::File;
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
        let what = if matches!(outcome, Err(Error::Io { .. })) { "written" } else { "whole" };
        let kept = format!(
            "{name} is left as it was; what was {what} is in {}",
            partial.file_name().unwrap_or_default().display()
        );
        return outcome.map_err(|error| crate::error::invalid!("{error} ({kept})"));
    }
    outcome
}

/// A job that is ahead of the clock goes back to work this long after an element has left. Otherwise the next step
/// wakes just as it does, and often waits a whole time slice behind it.
const HEAD_START: Nanos = MILLISECOND;

/// A smaller element is written in less time than it takes to wake a thread and to fill its cache.
const WORTH_A_THREAD: usize = 1 << 20;

/// Runs `job`, and writes the elements that it gives. A live one waits until it is `ready`, and is stamped with the
/// time at which it really leaves.
pub fn write_flow(console: &Console, output: &mut Output, job: impl FnOnce(&mut Sink) -> Result<()>) -> Result<()> {
    write_stamped(console, output, job, hand_over)
}

/// Calls `stamp` as a live element leaves. The elements end as a whole stream even if the job fails.
pub fn write_stamped(
    console: &Console,
    output: &mut Output,
    job: impl FnOnce(&mut Sink) -> Result<()>,
    stamp: impl FnMut(&mut Element) + Send + 'static,
) -> Result<()> {
    let (link, writer) = (output.link.take(), Writer::new(output.file()?, &output.name));
    let mut writing =
        Writing { outlet: Some(Outlet { link, writer, stamp: Box::new(stamp), is_used: false }), behind: None };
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
    console.say_if_stopped(elements);
    writing.finish(console).and(outcome)
}

struct Outlet {
    link: Option<LinkOutput>,
    writer: Writer<File>,
    stamp: Box<dyn FnMut(&mut Element) + Send>,
    is_used: bool,
}

impl Outlet {
    fn write(&mut self, mut element: Element) -> Result<()> {
        let is_ahead = element.live && element.ready > clock::now();
        if element.live {
            stop::catch_signals();
            clock::sleep_until(departure(&element));
            (self.stamp)(&mut element);
        }
        self.is_used = true;
        self.link.as_ref().map_or_else(|| self.writer.write(&element), |link| link.write(&element))?;
        if is_ahead {
            clock::sleep_until(element.ready + HEAD_START.min(element.cadence().period() / 8));
        }
        Ok(())
    }
}

/// Elements that are live or large are written on a second thread, which has the outlet for that time.
struct Writing {
    outlet: Option<Outlet>,
    behind: Option<(SyncSender<Element>, JoinHandle<Result<Outlet>>)>,
}

impl Writing {
    fn send(&mut self, element: Element) -> Result<()> {
        let bytes: usize = element.essences.iter().map(|essence| essence.payload.len()).sum();
        if !element.live && bytes < WORTH_A_THREAD {
            self.join()?;
            let Some(mut outlet) = self.outlet.take() else { return Ok(()) };
            return outlet.write(element).map(|()| self.outlet = Some(outlet));
        }
        if let Some(mut outlet) = self.outlet.take() {
            let (sender, receiver) = sync_channel(1);
            let write = move || receiver.into_iter().try_for_each(|element| outlet.write(element)).map(|()| outlet);
            self.behind = Some((sender, stop::spawn(write)));
        }
        if self.behind.as_ref().is_some_and(|(sender, _)| sender.send(element).is_ok()) { Ok(()) } else { self.join() }
    }

    fn join(&mut self) -> Result<()> {
        if let Some((sender, thread)) = self.behind.take() {
            drop(sender);
            self.outlet = Some(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    }

    fn finish(mut self, console: &Console) -> Result<()> {
        self.join()?;
        if let Some(warning) = self.outlet.as_ref().and_then(|outlet| outlet.link.as_ref()?.fanout().warning()) {
            console.warn(&warning);
        }
        self.outlet.filter(|outlet| outlet.is_used).map_or(Ok(()), |outlet| outlet.writer.finish().map(drop))
    }
}
