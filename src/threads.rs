//! Starts threads, which a system at its limit of processes or memory refuses, and shares jobs among them.

use crate::error::{Error, Result};
use std::sync::{Mutex, PoisonError};
use std::thread::{Builder, JoinHandle, Scope, ScopedJoinHandle};

/// Like `std::thread::spawn`, which would panic at a refusal.
pub fn start<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Result<JoinHandle<T>> {
    Builder::new().spawn(job).map_err(refused)
}

pub fn start_in<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    job: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>> {
    Builder::new().spawn_scoped(scope, job).map_err(refused)
}

fn refused(cause: std::io::Error) -> Error {
    Error::io("the system gives no more threads (see ulimit -u and -v)", cause)
}

/// The number of threads to use, where 0 asks for one a core.
pub fn count(asked: usize) -> usize {
    match asked {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        _ => asked,
    }
}

/// Does every job, on one thread a worker. The calling thread is the first of them.
pub fn share<W: Send, J: Send>(workers: &mut [W], jobs: Vec<J>, work: impl Fn(&mut W, J) + Sync) {
    let helpers = jobs.len().saturating_sub(1);
    let queue = Mutex::new(jobs.into_iter());
    let next_job = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = |worker: &mut W| {
        while let Some(job) = next_job() {
            work(worker, job);
        }
    };

    let (own, others) = workers.split_first_mut().expect("there is at least one worker");
    std::thread::scope(|scope| {
        for worker in others.iter_mut().take(helpers) {
            // If the system has no thread to give, the others do its share.
            let _ = start_in(scope, || drain(worker));
        }
        drain(own);
    });
}
