//! Inputs for the tests of the steps, on simulated time.

use super::ports::Inputs;
use crate::element::Element;
use crate::time::{MILLISECOND, Nanos, Rate};
use std::collections::VecDeque;

/// Of the elements that [`Arrivals::flow`] makes.
pub const PERIOD: Nanos = 20 * MILLISECOND;

/// Live inputs, whose elements come when they are ready.
pub struct Arrivals(pub Vec<VecDeque<Element>>);

impl Arrivals {
    /// Elements with no essences. Each takes as long as `latency_of` its index, and has that for its T99.
    pub fn flow(length: i64, latency_of: impl Fn(i64) -> Nanos) -> VecDeque<Element> {
        let arriving = |index: i64| {
            let mut element = Element::new(Rate::hz(50), index * PERIOD);
            element.live = true;
            element.accumulated.t99 = latency_of(index);
            element.ready = element.lat + latency_of(index);
            element
        };
        (0..length).map(arriving).collect()
    }
}

impl Inputs for Arrivals {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn name(&self, _: usize) -> &str {
        "arrivals"
    }

    fn peek(&mut self, input: usize, deadline: Option<Nanos>) -> Option<&Element> {
        self.0[input].front().filter(|element| element.ready <= deadline.unwrap_or(Nanos::MAX))
    }

    fn take(&mut self, input: usize) -> Option<Element> {
        self.0[input].pop_front()
    }

    fn has_ended(&self, input: usize) -> bool {
        self.0[input].is_empty()
    }
}

/// Recorded inputs that are iterators, so that a long run takes no memory.
pub struct Simulated {
    flows: Vec<std::iter::Peekable<Box<dyn Iterator<Item = Element>>>>,
    have_ended: Vec<bool>,
}

impl Simulated {
    pub fn of(flows: Vec<Box<dyn Iterator<Item = Element>>>) -> Simulated {
        let have_ended = vec![false; flows.len()];
        Simulated { flows: flows.into_iter().map(Iterator::peekable).collect(), have_ended }
    }
}

impl Inputs for Simulated {
    fn count(&self) -> usize {
        self.flows.len()
    }

    fn name(&self, _: usize) -> &str {
        "simulated"
    }

    fn peek(&mut self, input: usize, _: Option<Nanos>) -> Option<&Element> {
        self.have_ended[input] = self.flows[input].peek().is_none();
        self.flows[input].peek()
    }

    fn take(&mut self, input: usize) -> Option<Element> {
        self.flows[input].next()
    }

    fn has_ended(&self, input: usize) -> bool {
        self.have_ended[input]
    }
}
