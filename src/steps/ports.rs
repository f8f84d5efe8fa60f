//! How an operation gets the elements of its inputs, whichever clock they are on.

use crate::element::Element;
use crate::error::Result;
use crate::time::Nanos;
use std::collections::VecDeque;

/// Takes each element that a step puts out.
pub type Sink<'a> = dyn FnMut(Element) -> Result<()> + 'a;

pub trait Inputs {
    fn count(&self) -> usize;

    fn name(&self, input: usize) -> &str;

    /// The next element of an input, in the order of LAT. `None` if it has ended, or if nothing has come by
    /// `deadline`, which only a live flow has to wait for.
    fn peek(&mut self, input: usize, deadline: Option<Nanos>) -> Option<&Element>;

    /// The element that [`Inputs::peek`] showed.
    fn take(&mut self, input: usize) -> Option<Element>;

    fn has_ended(&self, input: usize) -> bool;

    fn next(&mut self, input: usize, deadline: Option<Nanos>) -> Option<Element> {
        self.peek(input, deadline)?;
        self.take(input)
    }
}

/// Puts elements back in order, waiting for a missing one only while it could still be on time.
#[derive(Default)]
pub struct Reorder {
    /// Added to T99 for that wait.
    slack: Nanos,
    held: VecDeque<Element>,
    /// Elements at the front of `held` that wait no longer.
    released: usize,
    last_lat: Option<Nanos>,
    now: Nanos,
}

/// A first element can't tell whether an earlier one is on its way, so little memory is spent on that chance.
const MOST_HELD_BYTES: [usize; 2] = [24 << 20, 256 << 20];

impl Reorder {
    pub fn waiting(slack: Nanos) -> Reorder {
        Reorder { slack, ..Reorder::default() }
    }

    pub fn push(&mut self, element: Element) {
        let is_far_back = self.held.back().is_some_and(|last| last.lat - element.lat > crate::time::SECOND);
        if element.discontinuity || is_far_back {
            self.release_all();
        }
        self.now = element.ready;
        let earlier = self
            .held
            .iter()
            .skip(self.released)
            .rev()
            .take_while(|held| held.lat > element.lat && !held.discontinuity)
            .count();
        self.held.insert(self.held.len() - earlier, element);
    }

    pub fn release_all(&mut self) {
        self.released = self.held.len();
    }

    pub fn pop(&mut self) -> Option<Element> {
        let first = self.held.front()?;
        let period = first.cadence().period();
        let follows = first.discontinuity || self.last_lat.is_some_and(|last| first.lat - last < period * 3 / 2);
        let is_hopeless = Some(self.now) > self.deadline();
        let is_full = || {
            self.held.iter().map(Element::bytes).sum::<usize>() > MOST_HELD_BYTES[self.last_lat.is_some() as usize]
                || self.held.len() > 4096
        };
        if self.released == 0 && !follows && !is_hopeless && !is_full() {
            return None;
        }
        self.released = self.released.saturating_sub(1);
        self.last_lat =
            Some(if first.discontinuity { first.lat } else { first.lat.max(self.last_lat.unwrap_or(Nanos::MIN)) });
        self.held.pop_front()
    }

    /// When the first element that is held stops waiting; `None` if none is.
    pub fn deadline(&self) -> Option<Nanos> {
        self.held.front().map(|first| first.deadline() - first.cadence().period() + self.slack)
    }
}

/// Inputs that are iterators, for simulations.
#[cfg(test)]
pub struct Simulated(pub Vec<std::iter::Peekable<Box<dyn Iterator<Item = Element>>>>, pub Vec<bool>);

#[cfg(test)]
impl Simulated {
    pub fn of(flows: Vec<Box<dyn Iterator<Item = Element>>>) -> Simulated {
        let ended = vec![false; flows.len()];
        Simulated(flows.into_iter().map(Iterator::peekable).collect(), ended)
    }
}

#[cfg(test)]
impl Inputs for Simulated {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn name(&self, _: usize) -> &str {
        "simulated"
    }

    fn peek(&mut self, input: usize, _: Option<Nanos>) -> Option<&Element> {
        self.1[input] = self.0[input].peek().is_none();
        self.0[input].peek()
    }

    fn take(&mut self, input: usize) -> Option<Element> {
        self.0[input].next()
    }

    fn has_ended(&self, input: usize) -> bool {
        self.1[input]
    }
}
