//! The library's connections, and the thread or the polling that serves them.
//!
//! The C interface has no object for the library itself, so this state is global. A handle is a number that is never
//! used twice, so a stale one is an error and no more.

use super::error::Failure;
use super::receiver::Receiver;
use super::transmitter::Transmitter;
use super::types::{Callback, Handle, Status};
use crate::error::{Error, Result, invalid};
use crate::io::link::{Bell, RETRY};
use crate::io::lock;
use crate::threads;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

static MODE: OnceLock<Mode> = OnceLock::new();
static CONNECTIONS: Mutex<BTreeMap<usize, Arc<Mutex<End>>>> = Mutex::new(BTreeMap::new());
static NEXT_HANDLE: AtomicUsize = AtomicUsize::new(1);
/// Held while callbacks are made, so that they come one at a time and a connection outlives its own.
static CALLING: Mutex<()> = Mutex::new(());

thread_local!(static IS_CALLING: Cell<bool> = const { Cell::new(false) });

enum Mode {
    /// The application calls `GccgEventLoopPoll`.
    Polled,
    /// The bell wakes the library's one thread.
    Threaded(Arc<Bell>),
}

pub enum End {
    Transmitter(Box<Transmitter>),
    Receiver(Box<Receiver>),
}

impl End {
    fn serve(&mut self, handle: Handle) -> Vec<Callback> {
        match self {
            End::Transmitter(transmitter) => transmitter.serve(handle),
            End::Receiver(receiver) => receiver.serve(handle).into_iter().collect(),
        }
    }
}

pub fn initialize(is_threaded: bool) -> Result<()> {
    static INITIALIZING: Mutex<()> = Mutex::new(());
    let bell = Arc::new(Bell::new().map_err(|cause| Error::io("a socket", cause))?);
    let _first_caller_wins = lock(&INITIALIZING);
    if is_threaded && MODE.get().is_none() {
        let heard = bell.clone();
        threads::start(move || serve_for_ever(&heard))?;
    }
    let mode = MODE.get_or_init(|| if is_threaded { Mode::Threaded(bell) } else { Mode::Polled });

    if matches!(mode, Mode::Threaded(_)) != is_threaded {
        return Err(invalid!("the library is already initialized in the other mode"));
    }
    Ok(())
}

/// Runs the body of a C function, and lets the thread see what it changed.
pub fn run(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    let Some(mode) = MODE.get() else {
        return Failure::new(Status::Error, "GccgInitialize must be called first").report();
    };

    let status = body().map_or_else(Failure::report, |()| Status::Ok);
    if let Mode::Threaded(bell) = mode {
        bell.ring();
    }
    status
}

pub fn add(end: End) -> Handle {
    let number = NEXT_HANDLE.fetch_add(1, Relaxed);
    lock(&CONNECTIONS).insert(number, Arc::new(Mutex::new(end)));
    number as Handle
}

pub fn find(handle: Handle) -> Result<Arc<Mutex<End>>> {
    lock(&CONNECTIONS).get(&handle.addr()).cloned().ok_or_else(|| invalid!("the handle is not that of a connection"))
}

pub fn destroy(handle: Handle) -> Result<()> {
    let end = find(handle)?;
    lock(&CONNECTIONS).remove(&handle.addr());

    // A callback that another thread has begun must be over before this returns.
    if !IS_CALLING.get() {
        drop(lock(&CALLING));
    }
    if let End::Transmitter(transmitter) = &mut *lock(&end) {
        transmitter.finish();
    }
    Ok(())
}

/// Makes the callbacks that are due, and tells whether there were any.
pub fn serve(handle: Handle) -> Result<bool> {
    if IS_CALLING.get() {
        return Ok(false);
    }
    let _calling = lock(&CALLING);
    let callbacks = lock(&*find(handle)?).serve(handle);
    let is_busy = !callbacks.is_empty();

    IS_CALLING.set(true);
    for callback in callbacks {
        // A callback may destroy its own connection.
        if find(handle).is_ok() {
            callback();
        }
    }
    IS_CALLING.set(false);
    Ok(is_busy)
}

fn serve_for_ever(bell: &Bell) {
    loop {
        let handles: Vec<usize> = lock(&CONNECTIONS).keys().copied().collect();
        let mut is_busy = false;
        for handle in handles {
            is_busy |= serve(handle as Handle).unwrap_or(false);
        }

        if !is_busy {
            wait_for_work(bell);
        }
    }
}

fn wait_for_work(bell: &Bell) {
    let ends: Vec<_> = lock(&CONNECTIONS).values().cloned().collect();
    let mut interests = Vec::new();
    let mut longest = RETRY;

    for end in ends {
        match &*lock(&end) {
            End::Transmitter(transmitter) => {
                interests.extend(transmitter.interests());
                longest = longest.min(transmitter.patience());
            }
            End::Receiver(receiver) => interests.extend(receiver.interests()),
        }
    }
    bell.wait(interests, longest);
}
