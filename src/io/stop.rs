//! Asking a live job to end cleanly. In a tool, the first SIGINT or SIGTERM asks, and a later one ends it at once.
//! A program that runs many jobs gives each a [`Stop`].

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::cell::OnceCell;
use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

/// How long a wait may go without looking at [`is_requested`].
pub const PATIENCE: Duration = Duration::from_millis(50);
/// `timeout` signals a program and then its process group, so signals this close together are one request.
pub const SAME_REQUEST: Duration = Duration::from_millis(500);

static REQUESTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

thread_local!(static OWN: OnceCell<Stop> = const { OnceCell::new() });

/// Stands in for the signals on the threads of one job.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Makes this thread part of the job.
    pub fn adopt(self) {
        OWN.with(|own| drop(own.set(self)));
    }
}

fn own() -> Option<Stop> {
    OWN.with(|own| own.get().cloned())
}

/// Starts a thread that stops with this one.
pub fn spawn<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    std::thread::spawn(adopted(job))
}

/// For threads whose number the user chooses.
pub fn try_spawn(job: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().spawn(adopted(job)).map(drop)
}

/// `job` as a thread that stops with this one should run it.
pub fn adopted<T>(job: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let stop = own();
    move || {
        stop.into_iter().for_each(Stop::adopt);
        job()
    }
}

pub fn catch_signals() {
    if own().is_some() {
        return;
    }
    REQUESTED.get_or_init(|| {
        let [requested, is_armed] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        for signal in [SIGINT, SIGTERM] {
            // If a handler can't be set, the signal ends the program as it would have.
            let _ = flag::register_conditional_default(signal, is_armed.clone());
            let _ = flag::register(signal, requested.clone());
        }
        let watched = requested.clone();
        std::thread::spawn(move || {
            while !watched.load(Ordering::Relaxed) {
                std::thread::sleep(PATIENCE);
            }
            std::thread::sleep(SAME_REQUEST);
            is_armed.store(true, Ordering::Relaxed);
        });
        requested
    });
}

pub fn is_requested() -> bool {
    OWN.with(|own| {
        own.get().map(|stop| &stop.0).or(REQUESTED.get()).is_some_and(|requested| requested.load(Ordering::Relaxed))
    })
}

/// A pipe that ends when it is silent and the job is asked to stop. A plain read would go on waiting after a signal.
pub struct Stoppable(pub File);

impl Read for Stoppable {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Timespec::try_from(PATIENCE).ok().as_ref())? == 0 {
            if is_requested() {
                return Ok(0);
            }
        }
        self.0.read(into)
    }
}
