//! Ingest from sockets: joins a live source to the ingest step, and adds what its link costs to each element.

use super::live_clock::{HANDOVER, hand_over};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::io::network::{Counts, LiveSource};
use crate::steps::ingest::{CaptureClock, Ingest, Options, Sink};
use crate::time::{MILLISECOND, Nanos, format_duration};
use crate::user_notes::{Notes, count};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A live source that is listening, and whose datagrams wait to be ingested.
pub struct Joined {
    name: String,
    source: LiveSource,
}

impl Joined {
    /// Takes a source that is open already, and sets `options` for a live flow.
    pub fn of(name: String, source: LiveSource, options: &mut Options) -> Joined {
        options.is_live = true;
        options.capture_clock = Some(CaptureClock::Tai);
        Joined { name, source }
    }

    pub fn counts(&self) -> Arc<Counts> {
        self.source.counts.clone()
    }

    /// Gives elements to `sink` until it breaks or the source ends.
    pub fn ingest(mut self, options: Options, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
        let counts = self.counts();
        let mut take = |mut element: Element| {
            element.live = true;
            add_link_delay(&mut element, counts.delay());
            sink(element)
        };
        let outcome = Ingest::new(options).run(&mut self.source, &mut take, tell);

        let mut notes = Notes::default();
        if outcome.is_ok() {
            report_added_latency(counts.delay(), &mut notes);
        }
        report_datagrams(&counts, &mut notes);
        tell(&mut notes);

        outcome.map_err(|error| match error {
            Error::Unsupported(_) if counts.datagrams.load(Relaxed) == 0 => {
                unsupported!("{}: no RTP or transport stream came", self.name)
            }
            Error::Unsupported(_) => error.at(&self.name),
            other => other,
        })
    }
}

/// A link that repairs loss holds every datagram for the same time after the arrival that it is stamped with.
fn add_link_delay(element: &mut Element, delay: Nanos) {
    element.ready += delay;
    for latency in [&mut element.own, &mut element.accumulated] {
        latency.tmin += delay;
        latency.t99 += delay;
    }
}

fn report_added_latency(link_delay: Nanos, notes: &mut Notes) {
    let mut text = format!("the elements add {} to that T99 for the hand-over", format_duration(HANDOVER.t99));
    if link_delay > 0 {
        text += &format!(", and {} to both for the link", format_duration(link_delay));
    }
    notes.info(text);
}

fn report_datagrams(counts: &Counts, notes: &mut Notes) {
    let received = count(counts.datagrams.load(Relaxed), "datagram");
    notes.info(format!("{received} received, {} ignored", counts.ignored.load(Relaxed)));

    let recovered = counts.recovered.load(Relaxed);
    if recovered > 0 {
        notes.info(format!("{} recovered by retransmission", count(recovered, "packet")));
    }

    let overruns = counts.overruns.load(Relaxed);
    if overruns > 0 {
        notes.warn(format!(
            "at least {} lost to socket overruns; raise net.core.rmem_max, or read faster",
            count(overruns, "datagram")
        ));
    }
}

/// Stamps elements as they leave. What came while the streams were being studied keeps the time of its arrival, so
/// that a recording of it is whole.
pub fn stamper(mut has_caught_up: bool) -> impl FnMut(&mut Element) + Send + 'static {
    move |element| {
        let arrived = element.ready;
        hand_over(element);
        has_caught_up |= element.ready - arrived < MILLISECOND;
        if !has_caught_up {
            element.ready = arrived;
        }
    }
}
