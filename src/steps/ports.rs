//! How a step gets the elements of its inputs and gives its own, whichever clock they are on.

use crate::element::Element;
use crate::error::Result;
use crate::time::{Nanos, SECOND};
use std::collections::VecDeque;

/// A first element can't tell whether an earlier one is on its way, so little memory is spent on that chance.
const MOST_BYTES_HELD_AT_THE_START: usize = 24 << 20;
const MOST_BYTES_HELD: usize = 256 << 20;
const MOST_ELEMENTS_HELD: usize = 4096;
/// An element from further back than this is a jump, and not one that was overtaken.
const MOST_OVERTAKEN: Nanos = SECOND;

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

/// The first element of every input. `None` if an input has none, which its reader reports.
pub fn first_elements(inputs: &mut dyn Inputs) -> Option<Vec<Element>> {
    (0..inputs.count()).map(|input| inputs.peek(input, None).cloned()).collect()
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
    /// When the newest element came.
    now: Nanos,
}

impl Reorder {
    pub fn waiting(slack: Nanos) -> Reorder {
        Reorder { slack, ..Reorder::default() }
    }

    pub fn push(&mut self, element: Element) {
        let is_far_back = self.held.back().is_some_and(|last| last.lat - element.lat > MOST_OVERTAKEN);
        if element.discontinuity || is_far_back {
            self.release_all();
        }
        self.now = element.ready;

        let newest_first = self.held.iter().skip(self.released).rev();
        let overtakers = newest_first.take_while(|held| held.lat > element.lat && !held.discontinuity).count();
        self.held.insert(self.held.len() - overtakers, element);
    }

    pub fn release_all(&mut self) {
        self.released = self.held.len();
    }

    pub fn pop(&mut self) -> Option<Element> {
        let first = self.held.front()?;
        let is_next = self.last_lat.is_some_and(|last| first.lat - last < first.cadence().period() * 3 / 2);
        let has_waited = Some(self.now) > self.deadline();
        let may_go = self.released > 0 || first.discontinuity || is_next || has_waited || self.is_full();
        if !may_go {
            return None;
        }

        self.released = self.released.saturating_sub(1);
        self.last_lat = match self.last_lat {
            Some(last) if !first.discontinuity => Some(last.max(first.lat)),
            _ => Some(first.lat),
        };
        self.held.pop_front()
    }

    fn is_full(&self) -> bool {
        let most_bytes = if self.last_lat.is_some() { MOST_BYTES_HELD } else { MOST_BYTES_HELD_AT_THE_START };
        self.held.len() > MOST_ELEMENTS_HELD || self.held.iter().map(Element::bytes).sum::<usize>() > most_bytes
    }

    /// When the first element that is held stops waiting; `None` if none is.
    pub fn deadline(&self) -> Option<Nanos> {
        self.held.front().map(|first| first.deadline() - first.cadence().period() + self.slack)
    }
}
