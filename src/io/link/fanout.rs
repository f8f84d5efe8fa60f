//! Gives every receiver the elements from when it joined.

use super::endpoint::{Address, Endpoint, Side};
use super::loans::{Lender, Offer};
use super::subscriber::Subscriber;
use super::{Interest, LONGEST_ABSENCE, RETRY, wait};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::io::stop;
use crate::payload::share_new_buffers;
use std::io;
use std::time::Duration;

const MOST_RECEIVERS: usize = 64;
/// How long a live flow's end waits for a receiver that takes nothing.
const LAST_CALL: Duration = Duration::from_secs(1);

/// A sender that does only what it can at once.
pub struct Fanout {
    endpoint: Endpoint,
    subscribers: Vec<Subscriber>,
    elements: u64,
    /// A receiver that takes nothing for this long is dropped. A recorded flow waits for ever.
    patience: Option<Duration>,
    has_ended: bool,
    has_had_receiver: bool,
}

impl Fanout {
    pub fn open(address: Address) -> Result<Fanout> {
        let endpoint = Endpoint::open(address, Side::Sender)?;
        if endpoint.is_shared() {
            share_new_buffers();
        }

        Ok(Fanout {
            endpoint,
            subscribers: Vec::new(),
            elements: 0,
            patience: None,
            has_ended: false,
            has_had_receiver: false,
        })
    }

    pub fn address(&self) -> &Address {
        &self.endpoint.address
    }

    pub fn receivers(&self) -> usize {
        self.subscribers.len()
    }

    pub fn is_shared(&self) -> bool {
        self.endpoint.is_shared()
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// A live sender doesn't wait, so nothing else would show a mistyped address.
    pub fn warning(&self) -> Option<String> {
        if self.elements == 0 || self.has_had_receiver {
            return None;
        }
        let cause = self.endpoint.failure.as_ref().map_or(String::new(), |cause| format!(": {cause}"));
        Some(format!("{}: no receiver took any element{cause}", self.address()))
    }

    /// How long a recorded flow waits when it has no receiver.
    pub(super) fn wait_for_receiver(&self) -> Duration {
        if self.elements > 0 {
            Duration::ZERO
        } else if self.endpoint.listens() {
            Duration::MAX
        } else {
            LONGEST_ABSENCE
        }
    }

    /// Why there is no receiver.
    pub(super) fn absence(&mut self) -> Error {
        match self.endpoint.failure.take() {
            Some(cause) if self.elements == 0 => self.endpoint.error(cause),
            _ => self.endpoint.error(io::Error::other("the receiver went away")),
        }
    }

    /// Whether some receiver has been given everything so far.
    pub fn has_idle_receiver(&self) -> bool {
        self.subscribers.iter().any(|subscriber| subscriber.backlog() == 0)
    }

    /// The elements that the slowest receiver has still to take.
    pub(super) fn backlog(&self) -> usize {
        self.subscribers.iter().map(Subscriber::backlog).max().unwrap_or(0)
    }

    fn admits(&self) -> bool {
        let most = if self.endpoint.listens() { MOST_RECEIVERS } else { 1 };
        !self.has_ended && self.subscribers.len() < most
    }

    pub fn interests(&self) -> Vec<Interest> {
        let mut interests: Vec<_> = self.subscribers.iter().filter_map(Subscriber::interest).collect();
        if self.admits() {
            interests.extend(self.endpoint.interest());
        }
        interests
    }

    /// Lets receivers in, and writes what they can take.
    pub fn serve(&mut self) {
        while self.admits()
            && let Some(socket) = self.endpoint.link()
        {
            let lender = self.endpoint.is_shared().then(Lender::default);
            self.subscribers.push(Subscriber::new(socket, lender, self.elements > 0));
            self.has_had_receiver = true;
        }

        self.subscribers.retain_mut(|subscriber| {
            subscriber.serve().is_ok() && !self.patience.is_some_and(|patience| subscriber.is_stuck_for(patience))
        });
    }

    /// The next element that each receiver gets is flagged as following a gap.
    pub fn skip(&mut self) {
        for subscriber in &mut self.subscribers {
            subscriber.has_gap = true;
        }
    }

    pub fn push(&mut self, element: &Element) -> Result<()> {
        self.patience = if element.live { Some(LONGEST_ABSENCE) } else { None };
        self.elements += 1;

        let lends = self.endpoint.is_shared() && !self.subscribers.is_empty();
        let offer = if lends { Offer::of(element, |_| true) } else { Offer::default() };
        for subscriber in &mut self.subscribers {
            subscriber.push(element, &offer)?;
        }

        self.serve();
        Ok(())
    }

    /// Ends the stream, and waits until the receivers have it all.
    pub fn finish(&mut self) {
        self.has_ended = true;
        self.subscribers.iter_mut().for_each(Subscriber::push_end);

        while self.backlog() > 0 {
            if self.patience.is_some() || stop::is_requested() {
                self.patience = Some(LAST_CALL);
            }
            wait(&self.interests(), RETRY);
            self.serve();
        }
        self.subscribers.clear();
    }
}
