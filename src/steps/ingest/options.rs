//! What the user tells ingest: which streams to take, what is known of them, and where their times come from.

use crate::descriptions::{Media, Stated};
use crate::detect::Selector;
use crate::time::Nanos;
use std::net::SocketAddr;

/// Where the Content Original Timestamp comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum CotSource {
    /// RTP timestamps where they follow the capture's clock, else an estimate.
    #[default]
    Auto,
    /// RTP timestamps, read as PTP time.
    Rtp,
    /// Arrival times, with the sender's drift modelled.
    Estimate,
    /// Timecode in the ancillary data, as the time of day.
    Timecode,
}

/// The time scale of arrival times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CaptureClock {
    Utc,
    Tai,
}

#[derive(Clone, Default)]
pub struct Options {
    /// The sections of the SDP files.
    pub media: Vec<Media>,
    /// The format flags, which win over those.
    pub stated: Stated,
    /// Destinations to take; none means all.
    pub select: Vec<SocketAddr>,
    /// A destination that is named here is taken only from the senders named with it.
    pub senders: Vec<Selector>,
    /// Of a transport stream, to take; none of either means all.
    pub pids: Vec<u16>,
    pub programs: Vec<u16>,
    pub cot: CotSource,
    pub cot_offset: Nanos,
    pub capture_clock: Option<CaptureClock>,
    pub keep_legs_apart: bool,
    /// Packets come from a socket, so waiting for them makes elements late.
    pub is_live: bool,
    /// The addresses that a live input listens on, where it has no SDP to say so.
    pub listened: Vec<SocketAddr>,
}

impl Options {
    /// Takes what `--select` names.
    pub fn add_selector(&mut self, selector: Selector) {
        self.select.push(selector.destination);
        if selector.source.is_some() {
            self.senders.push(selector);
        }
    }

    pub fn takes_destination(&self, destination: SocketAddr) -> bool {
        self.select.is_empty() || self.select.contains(&destination)
    }

    /// Whether `--select SOURCE@GROUP:PORT` lets this sender through.
    #[inline]
    pub fn takes_sender(&self, source: SocketAddr, destination: SocketAddr) -> bool {
        let mut named = self.senders.iter().filter(|selector| selector.destination == destination).peekable();
        named.peek().is_none() || named.any(|selector| selector.takes(source, destination))
    }
}
