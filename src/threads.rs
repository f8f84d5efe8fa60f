//! Shares a list of jobs among threads.

use std::sync::{Mutex, PoisonError};

/// The number of threads to use, where 0 asks for one a core.
pub fn thread_count(asked: usize) -> usize {
    match asked {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        _ => asked,
    }
}

/// Does every job, on one thread a worker. The calling thread is the first of them.
pub fn run<W: Send, J: Send>(workers: &mut [W], jobs: Vec<J>, work: impl Fn(&mut W, J) + Sync) {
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
            let _ = std::thread::Builder::new().spawn_scoped(scope, || drain(worker));
        }
        drain(own);
    });
}
