//! How long packets are studied before their streams are taken.
//!
//! A capture is studied at leisure, since looking ahead in it makes nothing late. A live input is studied only until
//! every stream's format is sure. With an SDP that is the end of the first whole frame, which could not have left
//! sooner anyway; for a transport stream it is the first datagram.

use super::Options;
use crate::datagram::Datagram;
use crate::detect::identify::is_sure;
use crate::detect::survey::Survey;
use crate::rtp::sequencer::MAX_SKEW;
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::SocketAddr;
use std::ops::ControlFlow;

/// A capture is studied past [`MAX_SKEW`] while that is cheap, to see a PTP Announce and more of the jitter.
const LONGEST_STUDY: Nanos = 3 * SECOND;
const CHEAP_BYTES: usize = 8 << 20;
const MOST_BYTES: usize = 4 << 30;
/// What a datagram costs beside its payload.
const DATAGRAM_OVERHEAD: usize = 64;
/// A live stream that is still in doubt after this long is taken as it seems.
const LONGEST_LIVE_STUDY: Nanos = 600 * MILLISECOND;
/// Enough of a stream to identify it.
pub const SHORTEST_SIGHTING: Nanos = 120 * MILLISECOND;
/// How long an address that is listened on may stay empty before the others start without it: a frame at 24 Hz.
const LONGEST_FRAME: Nanos = 45 * MILLISECOND;
/// The same where an SDP has no video: one grain.
const SOUND_GRAIN: Nanos = 20 * MILLISECOND;
/// How often a live study asks whether it is sure, beside at the end of each picture.
const CHECK_INTERVAL: Nanos = MILLISECOND;
/// Timestamps that are kept of each stream.
const MARKS: usize = 1200;

/// Why a study ended.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// There were no more datagrams, for now or for good.
    NoMore,
    Sure,
    OutOfTime,
}

pub struct Study {
    pub survey: Survey,
    start: Option<Nanos>,
    /// From the first datagram to the last, and to the first of the newest stream.
    elapsed: Nanos,
    newest_start: Nanos,
    bytes: usize,
    next_check: Nanos,
    ending: Ending,
}

impl Study {
    pub fn new() -> Study {
        Study {
            survey: Survey::new(MARKS),
            start: None,
            elapsed: 0,
            newest_start: 0,
            bytes: 0,
            next_check: 0,
            ending: Ending::NoMore,
        }
    }

    /// The time of the first datagram.
    pub fn start(&self) -> Nanos {
        self.start.unwrap_or_default()
    }

    /// A stream that begins from this time on has shown too little, and gets a study of its own.
    pub fn undecided_from(&self) -> Nanos {
        match self.ending {
            Ending::OutOfTime => (self.last_time() - SHORTEST_SIGHTING).max(self.start() + 1),
            Ending::NoMore | Ending::Sure => Nanos::MAX,
        }
    }

    /// The study has seen every datagram up to this time.
    pub fn covers_until(&self, options: &Options) -> Nanos {
        if self.ending == Ending::NoMore && !options.is_live { Nanos::MAX } else { self.last_time() }
    }

    fn last_time(&self) -> Nanos {
        self.start() + self.elapsed.min(LONGEST_STUDY)
    }

    /// Breaks when enough has been seen.
    #[inline]
    pub fn add(&mut self, datagram: &Datagram, options: &Options) -> ControlFlow<()> {
        if !options.takes_sender(datagram.source, datagram.destination) {
            return ControlFlow::Continue(());
        }
        self.elapsed = (datagram.time - *self.start.get_or_insert(datagram.time)).abs();
        if self.is_out_of_time(options.is_live) {
            self.ending = Ending::OutOfTime;
            return ControlFlow::Break(());
        }

        let streams_before = self.survey.streams.len();
        let ends_picture = self.survey.add(datagram).is_some_and(|(_, packet, _)| packet.header.marker);
        let is_new_stream = self.survey.streams.len() > streams_before;
        self.bytes += datagram.payload.len() + DATAGRAM_OVERHEAD;
        if is_new_stream {
            self.newest_start = self.elapsed;
        }

        if options.is_live && (ends_picture || is_new_stream || self.elapsed >= self.next_check) {
            self.next_check = self.elapsed + CHECK_INTERVAL;
            if !self.awaits_an_address(options) && is_sure(&self.survey, &options.media, &options.stated, datagram.time)
            {
                self.ending = Ending::Sure;
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    #[inline]
    fn is_out_of_time(&self, is_live: bool) -> bool {
        if self.elapsed > LONGEST_STUDY || self.bytes > MOST_BYTES {
            return true;
        }
        let has_seen_late_legs = self.elapsed > MAX_SKEW.max(self.newest_start + SHORTEST_SIGHTING);
        let is_costly = self.bytes > CHEAP_BYTES || (is_live && self.elapsed > LONGEST_LIVE_STUDY);
        has_seen_late_legs && is_costly && !self.has_slow_video()
    }

    /// Many packets under a few timestamps: the frame rate is still to be seen.
    fn has_slow_video(&self) -> bool {
        self.survey.streams.iter().take(64).any(|stream| stream.packets > 64 && stream.marks.len() < 4)
    }

    /// Streams that are running all show up within a frame. One that comes later joins the flow then.
    fn awaits_an_address(&self, options: &Options) -> bool {
        let is_seen = |address: SocketAddr| self.survey.flows.iter().any(|flow| flow.destination == address);
        if options.media.is_empty() {
            let is_fec_port = |address: SocketAddr| {
                let beside = |media: &SocketAddr| matches!(address.port().wrapping_sub(media.port()), 2 | 4);
                self.survey.has_transport_stream() && options.listened.iter().any(beside)
            };
            let is_empty = |&address: &SocketAddr| !is_seen(address) && !is_fec_port(address);
            return self.elapsed < LONGEST_FRAME && options.listened.iter().any(is_empty);
        }

        let rates = options.media.iter().filter_map(|media| media.stated().ok()?.rate);
        let grain = rates.map(|rate| rate.period()).min().unwrap_or(SOUND_GRAIN);
        let mut sections = options.media.iter();
        self.elapsed < grain.min(LONGEST_FRAME)
            && sections.any(|media| !media.legs.iter().filter_map(|leg| leg.destination()).any(is_seen))
    }
}

/// A study of new streams that runs beside a live flow, so that the flow doesn't wait for it.
pub struct SideStudy {
    pub study: Study,
    /// The datagrams of the new streams, to be read again once they are known.
    held: Vec<HeldDatagram>,
}

struct HeldDatagram {
    /// With no payload.
    envelope: Datagram<'static>,
    payload: Vec<u8>,
}

impl SideStudy {
    pub fn new() -> SideStudy {
        SideStudy { study: Study::new(), held: Vec::new() }
    }

    pub fn hold(&mut self, datagram: &Datagram) {
        let envelope = Datagram { payload: &[], backing: None, ..*datagram };
        self.held.push(HeldDatagram { envelope, payload: datagram.payload.to_vec() });
    }

    pub fn held(&self) -> impl Iterator<Item = Datagram<'_>> {
        self.held.iter().map(|held| Datagram { payload: &held.payload, ..held.envelope })
    }
}
