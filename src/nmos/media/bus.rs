//! Passes a receiver's elements to the senders that it feeds.

use crate::element::Element;
use crate::io::{lock, stop};
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, TrySendError, sync_channel};

/// Room for the burst that follows ingest's look ahead. A sender that is further behind gets a flagged gap.
const QUEUED_ELEMENTS: usize = 64;

/// Each sender's queue, and whether it has missed an element.
#[derive(Default)]
pub struct Bus(Mutex<Vec<(SyncSender<Element>, bool)>>);

impl Bus {
    pub fn publish(&self, element: &Element) {
        lock(&self.0).retain_mut(|(queue, has_gap)| {
            let sent = queue.try_send(Element { discontinuity: element.discontinuity || *has_gap, ..element.clone() });
            *has_gap = sent.is_err();
            !matches!(sent, Err(TrySendError::Disconnected(_)))
        });
    }

    /// The elements from now on, until the job that reads them is stopped.
    pub fn subscribe(&self) -> impl Iterator<Item = Element> + Send + use<> {
        let (sender, receiver) = sync_channel(QUEUED_ELEMENTS);
        lock(&self.0).push((sender, false));
        std::iter::from_fn(move || {
            loop {
                match receiver.recv_timeout(stop::PATIENCE) {
                    Err(RecvTimeoutError::Timeout) if !stop::is_requested() => {}
                    received => return received.ok(),
                }
            }
        })
    }
}
