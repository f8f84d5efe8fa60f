//! Passes a receiver's elements to the senders that it feeds. A slow sender never holds the receiver up.

use crate::element::Element;
use crate::io::{lock, stop};
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, TrySendError, sync_channel};

/// Room for the burst that follows ingest's look ahead, and for a margin of a second or so. A sender that is further
/// behind gets a flagged gap.
const QUEUED_ELEMENTS: usize = 64;

struct Subscriber {
    queue: SyncSender<Element>,
    has_missed_one: bool,
}

#[derive(Default)]
pub struct Bus {
    subscribers: Mutex<Vec<Subscriber>>,
}

impl Bus {
    pub fn publish(&self, element: &Element) {
        lock(&self.subscribers).retain_mut(|subscriber| {
            let discontinuity = element.discontinuity || subscriber.has_missed_one;
            let sent = subscriber.queue.try_send(Element { discontinuity, ..element.clone() });
            subscriber.has_missed_one = sent.is_err();
            !matches!(sent, Err(TrySendError::Disconnected(_)))
        });
    }

    /// The elements from now on, until the job that reads them is stopped or the bus is dropped.
    pub fn subscribe(&self) -> impl Iterator<Item = Element> + Send + use<> {
        let (queue, elements) = sync_channel(QUEUED_ELEMENTS);
        lock(&self.subscribers).push(Subscriber { queue, has_missed_one: false });

        std::iter::from_fn(move || {
            loop {
                match elements.recv_timeout(stop::PATIENCE) {
                    Err(RecvTimeoutError::Timeout) if !stop::is_requested() => {}
                    received => return received.ok(),
                }
            }
        })
    }
}
