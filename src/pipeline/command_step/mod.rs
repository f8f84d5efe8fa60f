//! Makes any program a Workflow Step: the job of `gccg-step`.
//!
//! A thread feeds the program, and this one takes what it gives back. What doesn't go through the program waits in a
//! spool, and goes on with the program's output.

mod feeding;
mod taking;

use super::flow_input::FlowInput;
use crate::element::{Element, Latency};
use crate::error::{Error, Result, invalid};
use crate::inspect::flow_timing::Latencies;
use crate::io::input::Input;
use crate::io::output::Output;
use crate::io::spool::Spool;
use crate::io::stop;
use crate::steps::ports::Sink;
use crate::threads;
use crate::time::{Nanos, format_duration};
use crate::user_notes::Notes;
use feeding::Feeder;
use signal_hook::consts::SIGPIPE;
use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Instant;
use taking::Taker;

/// What the program reads and writes.
#[derive(Clone, Copy, PartialEq)]
pub enum Via {
    Elements,
    Y4m,
    Wav,
}

/// An element that went in, or whose essence did.
struct Sent {
    at: Instant,
    cot: Nanos,
    share: Option<Share>,
}

/// The part of an element that went through the program.
#[derive(Clone, Copy)]
struct Share {
    essence: usize,
    /// Samples a channel; none for a picture.
    samples: usize,
}

/// The elements whose essence is inside the program.
type Round = Arc<Mutex<Spool>>;

pub struct CommandStep<'a> {
    /// The program and its arguments. With none, the step only relays.
    pub command: &'a [OsString],
    pub via: Via,
    pub essence: Option<usize>,
    pub declared: Latency,
}

impl CommandStep<'_> {
    pub fn run(&self, mut input: FlowInput, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let mut pass = |mut element: Element| {
            element.pass_step(self.declared);
            sink(element)
        };
        let [program, arguments @ ..] = self.command else {
            let outcome = input.try_for_each(pass);
            return outcome.and(input.finish());
        };

        let name = program.to_string_lossy().into_owned();
        let started = Command::new(program).args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = started.map_err(|cause| Error::io(&name, cause))?;
        let (Some(stdin), Some(stdout)) = (child.stdin.take(), child.stdout.take()) else {
            return Err(invalid!("{name}: no pipes"));
        };

        let round = Round::default();
        let (sender, sent) = channel();
        let pipe = Output::of_pipe(&name, OwnedFd::from(stdin).into());
        let feeder = Feeder::new(pipe, self.via, self.essence, round.clone(), sender);
        let feeding = threads::start(move || feeder.feed(input))?;

        let back = Input::of_pipe(format!("the output of {name}"), OwnedFd::from(stdout).into());
        let mut taker = Taker { name: &name, via: self.via, round, sent, measured: Latencies::default() };
        let outcome = taker.take(back, &mut pass);

        let Taker { measured, .. } = taker;
        conclude(&name, child, feeding, outcome)?;
        self.report(&measured, notes);
        Ok(())
    }

    fn report(&self, measured: &Latencies, notes: &mut Notes) {
        let has_measured = measured.least <= measured.most;
        if !has_measured {
            return;
        }

        let report = format!(
            "measured minimum {} and 99.9th percentile {}; declared Tmin {} and T99 {}",
            format_duration(measured.least),
            format_duration(measured.t99()),
            format_duration(self.declared.tmin),
            format_duration(self.declared.t99)
        );
        if measured.t99() > self.declared.t99 {
            notes.warn(format!("{report}, which it missed (--t99)"));
        } else {
            notes.info(report);
        }
    }
}

/// Waits for the program. One failure brings others with it, so this picks the one that was the cause.
fn conclude(name: &str, mut child: Child, feeding: JoinHandle<Result<()>>, taken: Result<()>) -> Result<()> {
    // A closed pipe or a full disk is the cause of whatever the program does next.
    let has_lost_output = matches!(taken, Err(Error::Io { .. }));
    if has_lost_output {
        // It may have gone by itself already.
        let _ = child.kill();
    }
    let status = child.wait().map_err(|cause| Error::io(name, cause))?;
    if has_lost_output {
        return taken;
    }

    // Ctrl-C reaches the program too, which then cuts its output.
    if stop::is_requested() && matches!(taken, Ok(()) | Err(Error::Invalid(_))) {
        return Ok(());
    }

    // Death by a closed pipe is our doing, after we refused its output.
    let was_refused = taken.is_err() && status.signal() == Some(SIGPIPE);
    if !status.success() && !was_refused {
        return Err(invalid!("{name} failed ({status})"));
    }

    if taken.is_ok() || feeding.is_finished() {
        match feeding.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Err(error) if error.is_closed_pipe() => {
                return Err(invalid!("{name} stopped reading before the flow ended"));
            }
            fed => fed?,
        }
    }
    taken
}
