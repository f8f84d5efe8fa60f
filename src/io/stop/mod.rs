//! Asking a live job to end cleanly. In a tool, the first SIGINT or SIGTERM asks, and a later one ends it at once.
//! A program that runs many jobs gives each a [`Stop`].

mod out_of_memory;
mod signals;

pub use out_of_memory::ToolAllocator;
pub use signals::RemovedOnSignal;

use crate::error::Result;
use crate::threads;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use std::cell::OnceCell;
use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

/// How long a wait may go without looking at [`is_requested`].
pub const PATIENCE: Duration = Duration::from_millis(50);
/// `timeout` signals a program and then its process group, so signals this close together are one request.
pub const SAME_REQUEST: Duration = Duration::from_millis(500);

thread_local!(static OWN: OnceCell<Stop> = const { OnceCell::new() });

/// Stands in for the signals on the threads of one job.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Makes this thread part of the job, unless it is part of one already.
    pub fn adopt(self) {
        OWN.with(|own| {
            own.get_or_init(|| self);
        });
    }
}

/// The job that this thread is part of, if the program runs many.
fn own() -> Option<Stop> {
    OWN.with(|own| own.get().cloned())
}

/// Starts a thread that stops with this one.
pub fn spawn<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Result<JoinHandle<T>> {
    threads::start(adopted(job))
}

/// `job` as a thread that stops with this one should run it.
pub fn adopted<T>(job: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let stop = own();
    move || {
        if let Some(stop) = stop {
            stop.adopt();
        }
        job()
    }
}

/// From now on the first signal only asks. A job with a [`Stop`] leaves the signals to its program.
pub fn catch_signals() {
    if own().is_none() {
        signals::ask_first();
    }
}

pub fn is_requested() -> bool {
    OWN.with(|own| match own.get() {
        Some(stop) => stop.0.load(Ordering::Relaxed),
        None => signals::has_asked(),
    })
}

/// A pipe that ends when it is silent and the job is asked to stop. A plain read would go on waiting after a signal.
pub struct Stoppable(pub File);

impl Read for Stoppable {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let patience = Timespec::try_from(PATIENCE).ok();
        while poll(&mut [PollFd::new(&self.0, PollFlags::IN)], patience.as_ref())? == 0 {
            if is_requested() {
                return Ok(0);
            }
        }
        self.0.read(into)
    }
}
