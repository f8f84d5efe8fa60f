//! Several element streams at once, a thread for each.
//!
//! A thread normally reads only two elements ahead. While the step is kept waiting for one input the others read on,
//! because they may all come from one `tee`, which gives nothing to any until each has taken its share.

use super::flow_input::FlowInput;
use crate::element::Element;
use crate::error::{Error, Result};
use crate::io::input::input_name;
use crate::io::spool::Spool;
use crate::io::{clock, stop};
use crate::steps::linearize::LONGEST_FILLED;
use crate::steps::ports::{Inputs, Reorder};
use crate::time::Nanos;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The wait after which the other inputs read on: first into memory, then into a temporary file.
const STARVED_AFTER: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(500)];
const MOST_SPOOLED_BYTES: u64 = 2 << 30;
/// When others can't be read any further, an input that has been silent this long is treated as missing.
const GIVEN_UP_AFTER: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Queue {
    spool: Spool,
    is_file: bool,
    /// How reading ended.
    outcome: Option<Result<()>>,
}

#[derive(Default)]
struct State {
    queues: Vec<Queue>,
    /// How many of [`STARVED_AFTER`] the present wait has lasted.
    starvation: usize,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        crate::io::lock(&self.state)
    }

    fn end(&self, input: usize, outcome: Result<()>) {
        self.lock().queues[input].outcome = Some(outcome);
        self.changed.notify_all();
    }

    fn read(&self, input: usize, mut flow: FlowInput) -> Result<()> {
        self.lock().queues[input].is_file = flow.is_file;
        let is_full = |state: &mut State| {
            let Queue { spool, is_file, .. } = &state.queues[input];
            // A file blocks no other input.
            match if *is_file { 0 } else { state.starvation } {
                0 => spool.len() >= 2 && (spool.bytes() > 1 << 20 || spool.len() >= 64),
                1 => !spool.is_in_memory(),
                _ => spool.bytes() > MOST_SPOOLED_BYTES,
            }
        };
        for element in &mut flow {
            let mut state = self.lock();
            state.queues[input].spool.push(element)?;
            self.changed.notify_all();
            if self
                .changed
                .wait_while(state, |state| !state.is_closed && is_full(state))
                .is_ok_and(|state| state.is_closed)
            {
                break;
            }
        }
        flow.finish()
    }
}

struct Head {
    name: String,
    reorder: Reorder,
    element: Option<Element>,
    is_live: bool,
    has_ended: bool,
    is_given_up: bool,
}

pub struct FlowInputs {
    shared: Arc<Shared>,
    heads: Vec<Head>,
    failure: Option<Error>,
}

impl FlowInputs {
    /// An element that is out of order is waited for until `slack` after its T99.
    pub fn open(paths: &[&Path], slack: Nanos) -> FlowInputs {
        let source = |path: &&Path| {
            let (name, path) = (input_name(path), PathBuf::from(path));
            (name, move || FlowInput::open(&path))
        };
        FlowInputs::of(paths.iter().map(source).collect(), slack)
    }

    /// Takes a name for each input, and a way to open it.
    pub fn of(sources: Vec<(String, impl FnOnce() -> Result<FlowInput> + Send + 'static)>, slack: Nanos) -> FlowInputs {
        let shared = Arc::new(Shared::default());
        shared.lock().queues.resize_with(sources.len(), Queue::default);
        let mut heads = Vec::new();
        for (input, (name, open)) in sources.into_iter().enumerate() {
            let lent = shared.clone();
            // Opening a FIFO waits for its writer, so that too belongs to the thread.
            let started = stop::try_spawn(move || lent.end(input, open().and_then(|flow| lent.read(input, flow))));
            if let Err(cause) = started {
                shared.end(input, Err(Error::io(format!("{name}: a thread to read it"), cause)));
            }
            heads.push(Head {
                name,
                reorder: Reorder::waiting(slack),
                element: None,
                is_live: false,
                has_ended: false,
                is_given_up: false,
            });
        }
        FlowInputs { heads, shared, failure: None }
    }

    /// The next element as it came; `None` at the end, at a live input's `deadline`, or when the input is given up.
    fn receive(&mut self, input: usize, deadline: Option<Nanos>) -> Option<Element> {
        let (head, started, mut state) = (&mut self.heads[input], Instant::now(), self.shared.lock());
        let element = loop {
            let queue = &mut state.queues[input];
            match queue.spool.pop() {
                Ok(None) if queue.outcome.is_none() && !stop::is_requested() => {}
                Ok(Some(element)) => break Some(element),
                end => {
                    (self.failure, head.has_ended) = (self.failure.take().or(end.err()), true);
                    break None;
                }
            }
            let left = deadline.filter(|_| head.is_live).map_or(Duration::MAX, clock::until);
            let is_jammed = state.queues.iter().any(|queue| queue.spool.bytes() > MOST_SPOOLED_BYTES);
            head.is_given_up |= deadline.is_some() && is_jammed && started.elapsed() > GIVEN_UP_AFTER;
            if left.is_zero() || (head.is_given_up && deadline.is_some()) {
                break None;
            }
            let starvation = STARVED_AFTER.iter().filter(|wait| started.elapsed() >= **wait).count()
                * (state.queues.len() > 1) as usize;
            if std::mem::replace(&mut state.starvation, starvation) < starvation {
                self.shared.changed.notify_all();
            }
            let step = STARVED_AFTER.get(starvation).filter(|_| state.queues.len() > 1).unwrap_or(&stop::PATIENCE);
            state = self.shared.changed.wait_timeout(state, left.min(*step)).unwrap_or_else(PoisonError::into_inner).0;
        };
        state.starvation = 0;
        if let Some(element) = &element {
            // A recording of a live flow is judged by its stamps alone: its deadlines have all passed.
            let is_recent = || clock::now() - element.ready < LONGEST_FILLED;
            (head.is_live, head.is_given_up) = (element.live && !state.queues[input].is_file && is_recent(), false);
            // A reader of small elements is woken only when it has a batch to read.
            if state.queues[input].spool.len() <= 1 {
                self.shared.changed.notify_all();
            }
        }
        element
    }

    /// The first fault of any input that was read to its end.
    pub fn finish(mut self) -> Result<()> {
        let mut state = self.shared.lock();
        self.failure.take().map_or(Ok(()), Err)?;
        state.queues.iter_mut().filter_map(|queue| queue.outcome.take()).collect()
    }
}

impl Drop for FlowInputs {
    fn drop(&mut self) {
        self.shared.lock().is_closed = true;
        self.shared.changed.notify_all();
    }
}

impl Inputs for FlowInputs {
    fn count(&self) -> usize {
        self.heads.len()
    }

    fn name(&self, input: usize) -> &str {
        &self.heads[input].name
    }

    fn peek(&mut self, input: usize, deadline: Option<Nanos>) -> Option<&Element> {
        while self.heads[input].element.is_none() {
            let head = &mut self.heads[input];
            head.element = head.reorder.pop();
            if head.element.is_some() {
                break;
            }
            // A first element that waits for an earlier one is let go by its own deadline.
            let deadline = deadline.or(head.reorder.deadline());
            match (self.receive(input, deadline), &mut self.heads[input].reorder) {
                (Some(element), reorder) => reorder.push(element),
                (None, reorder) if reorder.deadline().is_none() => break,
                (None, reorder) => reorder.release_all(),
            }
        }
        self.heads[input].element.as_ref()
    }

    fn take(&mut self, input: usize) -> Option<Element> {
        self.heads[input].element.take()
    }

    fn has_ended(&self, input: usize) -> bool {
        let head = &self.heads[input];
        head.has_ended && head.element.is_none() && head.reorder.deadline().is_none()
    }
}
