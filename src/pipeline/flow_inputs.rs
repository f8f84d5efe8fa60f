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

/// An input is read this far ahead; further if its elements are small, so that its thread isn't woken for each.
const ELEMENTS_AHEAD: usize = 2;
const SMALL_ELEMENTS_AHEAD: usize = 64;
const SMALL_BYTES_AHEAD: u64 = 1 << 20;

/// The waits for one input after which the others read on.
const INTO_MEMORY_AFTER: Duration = Duration::from_millis(2);
const INTO_FILE_AFTER: Duration = Duration::from_millis(500);
const MOST_SPOOLED_BYTES: u64 = 2 << 30;
/// When others can't be read any further, an input that has been silent this long is treated as missing.
const GIVEN_UP_AFTER: Duration = Duration::from_secs(10);

/// How far the inputs are read ahead.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Reach {
    #[default]
    Usual,
    IntoMemory,
    IntoFile,
}

impl Reach {
    fn after(waited: Duration) -> Reach {
        if waited >= INTO_FILE_AFTER {
            Reach::IntoFile
        } else if waited >= INTO_MEMORY_AFTER {
            Reach::IntoMemory
        } else {
            Reach::Usual
        }
    }

    /// How long to wait before looking whether to go further.
    fn patience(self) -> Duration {
        match self {
            Reach::Usual => INTO_MEMORY_AFTER,
            Reach::IntoMemory => INTO_FILE_AFTER,
            Reach::IntoFile => stop::PATIENCE,
        }
    }
}

/// What an input's thread has read and the step has not taken.
#[derive(Default)]
struct Queue {
    spool: Spool,
    is_file: bool,
    /// How reading ended.
    outcome: Option<Result<()>>,
}

impl Queue {
    fn is_full(&self, reach: Reach) -> bool {
        let spool = &self.spool;
        // A file blocks no other input.
        let reach = if self.is_file { Reach::Usual } else { reach };

        match reach {
            Reach::Usual if spool.bytes() > SMALL_BYTES_AHEAD => spool.len() >= ELEMENTS_AHEAD,
            Reach::Usual => spool.len() >= SMALL_ELEMENTS_AHEAD,
            Reach::IntoMemory => !spool.is_in_memory(),
            Reach::IntoFile => spool.bytes() > MOST_SPOOLED_BYTES,
        }
    }
}

#[derive(Default)]
struct State {
    queues: Vec<Queue>,
    reach: Reach,
    /// The step has ended.
    is_closed: bool,
}

impl State {
    /// Whether some input can't be read any further.
    fn is_jammed(&self) -> bool {
        self.queues.iter().any(|queue| queue.spool.bytes() > MOST_SPOOLED_BYTES)
    }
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

    /// The work of an input's thread.
    fn read(&self, input: usize, mut flow: FlowInput) -> Result<()> {
        self.lock().queues[input].is_file = flow.is_file;
        let must_wait = |state: &mut State| !state.is_closed && state.queues[input].is_full(state.reach);

        for element in &mut flow {
            let mut state = self.lock();
            state.queues[input].spool.push(element)?;
            self.changed.notify_all();

            if self.changed.wait_while(state, must_wait).unwrap_or_else(PoisonError::into_inner).is_closed {
                break;
            }
        }
        flow.finish()
    }

    fn end(&self, input: usize, outcome: Result<()>) {
        self.lock().queues[input].outcome = Some(outcome);
        self.changed.notify_all();
    }

    /// Sleeps until something changes or for `longest`, and lets the other inputs read on if the step has `waited` long.
    fn wait<'a>(&self, mut state: MutexGuard<'a, State>, waited: Duration, longest: Duration) -> MutexGuard<'a, State> {
        let mut patience = stop::PATIENCE;
        if state.queues.len() > 1 {
            let reach = Reach::after(waited);
            if reach > state.reach {
                state.reach = reach;
                self.changed.notify_all();
            }
            patience = reach.patience();
        }
        self.changed.wait_timeout(state, longest.min(patience)).unwrap_or_else(PoisonError::into_inner).0
    }
}

/// The step's side of an input.
struct Head {
    name: String,
    reorder: Reorder,
    /// The one that has been peeked at.
    element: Option<Element>,
    is_live: bool,
    has_ended: bool,
    is_given_up: bool,
}

impl Head {
    fn new(name: String, slack: Nanos) -> Head {
        Head {
            name,
            reorder: Reorder::waiting(slack),
            element: None,
            is_live: false,
            has_ended: false,
            is_given_up: false,
        }
    }

    /// How much longer an element is waited for. The deadlines of a recorded flow are not on the clock.
    fn time_left(&self, deadline: Option<Nanos>) -> Duration {
        match deadline {
            Some(_) if self.is_given_up => Duration::ZERO,
            Some(deadline) if self.is_live => clock::until(deadline),
            _ => Duration::MAX,
        }
    }

    fn note_arrival(&mut self, element: &Element, is_file: bool) {
        // A recording of a live flow is judged by its stamps alone: its deadlines have all passed.
        self.is_live = element.live && !is_file && clock::now() - element.ready < LONGEST_FILLED;
        self.is_given_up = false;
    }
}

pub struct FlowInputs {
    shared: Arc<Shared>,
    heads: Vec<Head>,
    /// Of a temporary file.
    failure: Option<Error>,
}

impl FlowInputs {
    /// An element that is out of order is waited for until `slack` after its T99.
    pub fn open(paths: &[&Path], slack: Nanos) -> FlowInputs {
        let source = |path: &&Path| {
            let owned = PathBuf::from(path);
            (input_name(path), move || FlowInput::open(&owned))
        };
        FlowInputs::of(paths.iter().map(source).collect(), slack)
    }

    /// Takes a name for each input, and a way to open it.
    pub fn of(sources: Vec<(String, impl FnOnce() -> Result<FlowInput> + Send + 'static)>, slack: Nanos) -> FlowInputs {
        let shared = Arc::new(Shared::default());
        shared.lock().queues.resize_with(sources.len(), Queue::default);

        let mut heads = Vec::new();
        for (input, (name, open)) in sources.into_iter().enumerate() {
            // Opening a FIFO waits for its writer, so that too belongs to the thread.
            let own = shared.clone();
            let started = stop::spawn(move || own.end(input, open().and_then(|flow| own.read(input, flow))));
            if let Err(error) = started {
                shared.end(input, Err(error.at(&name)));
            }
            heads.push(Head::new(name, slack));
        }
        FlowInputs { heads, shared, failure: None }
    }

    /// The next element as it came; `None` at the end, at a live input's `deadline`, or when the input is given up.
    fn receive(&mut self, input: usize, deadline: Option<Nanos>) -> Option<Element> {
        let head = &mut self.heads[input];
        let started = Instant::now();
        let mut state = self.shared.lock();

        let element = loop {
            let queue = &mut state.queues[input];
            match queue.spool.pop() {
                Ok(Some(element)) => break Some(element),
                Ok(None) if queue.outcome.is_none() && !stop::is_requested() => {}
                end => {
                    self.failure = self.failure.take().or(end.err());
                    head.has_ended = true;
                    break None;
                }
            }

            if deadline.is_some() && state.is_jammed() && started.elapsed() > GIVEN_UP_AFTER {
                head.is_given_up = true;
            }
            let left = head.time_left(deadline);
            if left.is_zero() {
                break None;
            }
            state = self.shared.wait(state, started.elapsed(), left);
        };
        state.reach = Reach::Usual;

        if let Some(element) = &element {
            head.note_arrival(element, state.queues[input].is_file);
            // A reader of small elements is woken only when it has a batch to read.
            if state.queues[input].spool.len() < ELEMENTS_AHEAD {
                self.shared.changed.notify_all();
            }
        }
        element
    }

    /// The next element in the order of time.
    fn next_in_order(&mut self, input: usize, deadline: Option<Nanos>) -> Option<Element> {
        loop {
            let reorder = &mut self.heads[input].reorder;
            if let Some(element) = reorder.pop() {
                return Some(element);
            }

            // A first element that waits for an earlier one is let go by its own deadline.
            let deadline = deadline.or(reorder.deadline());
            let received = self.receive(input, deadline);

            let reorder = &mut self.heads[input].reorder;
            match received {
                Some(element) => reorder.push(element),
                None if reorder.deadline().is_some() => reorder.release_all(),
                None => return None,
            }
        }
    }

    /// The first fault of any input that was read to its end.
    pub fn finish(mut self) -> Result<()> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        self.shared.lock().queues.iter_mut().filter_map(|queue| queue.outcome.take()).collect()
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
        if self.heads[input].element.is_none() {
            self.heads[input].element = self.next_in_order(input, deadline);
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
