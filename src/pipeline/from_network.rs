//! Ingest from sockets.

use super::live_clock::{HANDOVER, hand_over};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::io::udp::{
    Counts,
    receive::{Ending, Listen, UdpSource},
};
use crate::steps::ingest::{CaptureClock, Ingest, Options, Sink};
use crate::time::{MILLISECOND, Nanos, format_duration};
use crate::user_notes::{Notes, count};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub struct Joined {
    name: String,
    source: UdpSource,
    rist_buffer: Nanos,
}

fn report(counts: &Counts, notes: &mut Notes) {
    let [datagrams, overruns, ignored, recovered] =
        [&counts.datagrams, &counts.overruns, &counts.ignored, &counts.recovered].map(|count| count.load(Relaxed));
    notes.info(format!("{} received, {ignored} ignored", count(datagrams, "datagram")));
    if recovered > 0 {
        notes.info(format!("{} recovered by retransmission", count(recovered, "packet")));
    }
    if overruns > 0 {
        notes.warn(format!(
            "at least {} lost to socket overruns; raise net.core.rmem_max, or read faster",
            count(overruns, "datagram")
        ));
    }
}

impl Joined {
    /// Starts to listen, and sets `options` for a live flow.
    pub fn open(
        name: String,
        listens: Vec<Listen>,
        rist_buffer: Option<Nanos>,
        ending: Ending,
        options: &mut Options,
    ) -> Result<Joined> {
        (options.is_live, options.capture_clock) = (true, Some(CaptureClock::Tai));
        let source = UdpSource::open(&name, listens, rist_buffer, ending)?;
        Ok(Joined { name, source, rist_buffer: rist_buffer.unwrap_or(0) })
    }

    pub fn counts(&self) -> Arc<Counts> {
        self.source.counts.clone()
    }

    pub fn ingest(mut self, options: Options, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
        let (counts, buffer) = (self.counts(), self.rist_buffer);
        let mut take = |mut element: Element| {
            (element.live, element.ready) = (true, element.ready + buffer);
            for latency in [&mut element.own, &mut element.accumulated] {
                (latency.tmin, latency.t99) = (latency.tmin + buffer, latency.t99 + buffer);
            }
            sink(element)
        };
        let (outcome, mut notes) = (Ingest::new(options).run(&mut self.source, &mut take, tell), Notes::default());
        if outcome.is_ok() {
            let of_rist =
                if buffer > 0 { format!(", and {} to both for RIST", format_duration(buffer)) } else { String::new() };
            notes.info(format!(
                "the elements add {} to that T99 for the hand-over{of_rist}",
                format_duration(HANDOVER.t99)
            ));
        }
        report(&counts, &mut notes);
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

/// Stamps elements as they leave. What came during the look ahead keeps the time of its arrival, so that a recording
/// of it is whole.
pub fn stamper(mut has_caught_up: bool) -> impl FnMut(&mut Element) + Send + 'static {
    move |element| {
        let arrived = element.ready;
        hand_over(element);
        has_caught_up |= element.ready - arrived < MILLISECOND;
        element.ready = if has_caught_up { element.ready } else { arrived };
    }
}
