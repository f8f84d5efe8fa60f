//! The sending end of `tcp://` and `shm://` for a program that doesn't poll.

use super::endpoint::Address;
use super::{Bell, Fanout, RETRY, wait};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::io::{lock, stop};
use crate::threads;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// A recorded flow waits while its slowest receiver has this many elements to take.
const RECORDED_BACKLOG: usize = 2;

struct Shared {
    fanout: Mutex<Fanout>,
    bell: Bell,
}

impl Shared {
    fn serve_until_ended(&self) {
        loop {
            let mut fanout = lock(&self.fanout);
            fanout.serve();
            if fanout.has_ended() {
                return;
            }
            let interests = fanout.interests();
            drop(fanout);
            self.bell.wait(interests, RETRY);
        }
    }
}

/// A [`Fanout`] with a thread that serves it between elements. Dropping it ends the stream.
pub struct LinkOutput {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl LinkOutput {
    pub fn open(address: Address) -> Result<LinkOutput> {
        let bell = Bell::new().map_err(|cause| Error::io(address.to_string(), cause))?;
        let shared = Arc::new(Shared { fanout: Mutex::new(Fanout::open(address)?), bell });

        let served = shared.clone();
        let thread = threads::start(move || served.serve_until_ended())?;
        Ok(LinkOutput { shared, thread: Some(thread) })
    }

    pub fn fanout(&self) -> MutexGuard<'_, Fanout> {
        lock(&self.shared.fanout)
    }

    /// A live element never waits. A recorded flow waits for its first receiver, and goes at the pace of the slowest.
    pub fn write(&self, element: &Element) -> Result<()> {
        if !element.live {
            let longest = self.fanout().wait_for_receiver();
            if !self.wait_until(longest, |fanout| fanout.receivers() > 0) {
                return Err(self.fanout().absence());
            }
            self.wait_until(Duration::MAX, |fanout| fanout.backlog() < RECORDED_BACKLOG);
        }
        self.push(element)
    }

    /// Sends an element if some receiver is ready for it in time.
    pub fn offer(&self, element: &Element, longest: Duration) -> Result<bool> {
        if !self.wait_until(longest, Fanout::has_idle_receiver) {
            self.fanout().skip();
            return Ok(false);
        }
        self.push(element)?;
        Ok(true)
    }

    fn push(&self, element: &Element) -> Result<()> {
        let mut fanout = self.fanout();
        fanout.push(element)?;
        if fanout.backlog() > 0 {
            self.shared.bell.ring();
        }
        Ok(())
    }

    /// `false` if that doesn't come true in time, or the job is stopped.
    fn wait_until(&self, longest: Duration, is_ready: impl Fn(&Fanout) -> bool) -> bool {
        let started = Instant::now();
        loop {
            let mut fanout = self.fanout();
            fanout.serve();
            if is_ready(&fanout) {
                return true;
            }
            if started.elapsed() >= longest || stop::is_requested() {
                return false;
            }

            let interests = fanout.interests();
            drop(fanout);
            wait(&interests, longest.saturating_sub(started.elapsed()));
        }
    }
}

impl Drop for LinkOutput {
    fn drop(&mut self) {
        self.fanout().finish();
        self.shared.bell.ring();
        if let Some(thread) = self.thread.take() {
            // If it has panicked, that has been printed.
            let _ = thread.join();
        }
    }
}
