//! What the probe of each payload format takes and gives. `gccg-inspect` runs one for each stream.

use super::formats::Observed;
use super::media::{Leg, Media, Stated};
use super::sequence::Order;
use super::{Packet, StreamKind};
use crate::essence::Format;
use crate::measure::Measured;
use crate::time::{Nanos, Rate};

/// The measurements of one payload format.
pub trait FormatProbe: Send {
    /// Takes each packet but duplicates, with the SDP's media clock offset taken off its timestamp.
    fn add(&mut self, packet: &Packet, at: Arrival, known: Known);

    /// The rate of the timestamps.
    fn clock(&self) -> Rate {
        Rate::KHZ_90
    }

    /// No more packets will come.
    fn end(&mut self, _facts: &Facts) {}

    /// Gives what was measured so far. `--watch` asks before the end, too.
    fn report(&self, facts: &Facts, measured: &mut Measured);
}

/// When a packet came, and what it is to its stream.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub number: u64,
    pub time: Nanos,
    pub order: Order,
    /// Seconds into the capture, if charts are being made.
    pub chart_time: Option<f32>,
}

impl Arrival {
    /// Whether this packet, with its `sequence` number, is the very next after `last`. An outage may take whole laps.
    #[inline]
    pub fn follows(&self, last: u16, sequence: u16) -> bool {
        sequence == last.wrapping_add(1) && !matches!(self.order, Order::Gap(_) | Order::Restart)
    }
}

/// What the user has said of the streams.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub media: &'a [Media],
    pub flags: &'a Stated,
}

/// What is known of a stream while its packets come.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub stream: Observed<'a>,
    pub context: &'a Context<'a>,
}

impl<'a> Known<'a> {
    /// The part of an SDP that names the stream's address, and if possible its sender.
    pub fn section(self) -> Option<&'a Media> {
        let is_addressed = |leg: &Leg| leg.destination() == Some(self.stream.destination);
        let is_from_sender = |leg: &Leg| is_addressed(leg) && leg.admits(self.stream.source.ip());

        let with_leg = |test: &dyn Fn(&Leg) -> bool| self.context.media.iter().find(|one| one.legs.iter().any(test));
        with_leg(&is_from_sender).or_else(|| with_leg(&is_addressed))
    }

    pub fn stated(self) -> Stated {
        let described = self.section().and_then(|section| section.stated().ok());
        self.context.flags.or(described.unwrap_or_default())
    }

    pub fn kind(self) -> StreamKind {
        match self.section() {
            Some(section) => StreamKind::of_encoding(section.encoding),
            None => self.stream.kind(),
        }
    }
}

/// What is known of a stream when it is reported.
pub struct Facts<'a> {
    pub stream: Observed<'a>,
    pub kind: StreamKind,
    pub format: Option<&'a Format>,
    pub section: Option<&'a Media>,
    /// Why arrival times can't be held against PTP time, if they can't.
    pub clock_doubt: Option<String>,
    /// Datagrams were merged before they were captured, so their times are not those of the wire.
    pub is_offloaded: bool,
}
