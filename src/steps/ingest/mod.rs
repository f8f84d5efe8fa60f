//! From linear transport to elements (TR-11 7.7).
//!
//! ```text
//! datagram -> route -> Track (sequencer, depacketizer, timeline, queue) -> Mux -> Stamper -> element
//!               |
//!               no route -> Study -> plan: new routes and tracks
//! ```
//!
//! A packet of a stream that is not known yet starts a study, which identifies the streams and measures their timing.
//! The same packets are then read for real. In a capture, and while nothing flows, the study looks ahead. Beside a
//! running live flow it only looks on, and holds the new stream's packets meanwhile.
//!
//! A transport stream is a flow of its own: once one is found, [`ts`] takes every datagram.

mod codestreams;
mod mux;
mod options;
mod plan;
mod queue;
mod reports;
mod session;
mod stamp;
mod study;
mod timeline;
mod timing;
mod track;
mod ts;

#[cfg(test)]
mod tests;

pub use options::{CaptureClock, CotSource, Options};
pub use ts::TsIngest;

use crate::datagram::{Datagram, FlowMap, Source};
use crate::detect::survey::{PtpSighting, continues};
use crate::detect::{SenderReport, StreamKey};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::rtp::{Header, Packet};
use crate::time::{MILLISECOND, Nanos};
use crate::ts::datagrams::{is_bare_stretch, is_whole_packets};
use crate::user_notes::Notes;
use reports::Reports;
use session::Session;
use std::cell::Cell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use study::{SHORTEST_SIGHTING, SideStudy, Study};
use ts::TsReceiver;

/// How long a live flow waits for a missing packet, beside the skew of its legs.
const LIVE_PATIENCE: Nanos = 8 * MILLISECOND;
/// Packets that don't fit their format start no new study this soon after the last.
const LEAST_BETWEEN_STUDIES: Nanos = 100 * MILLISECOND;
/// Past this many, the streams and flows that were left out are forgotten.
const MAX_ROUTES: usize = 1 << 16;
/// Reasons for leaving streams out that the closing error has room for.
const REASONS_SHOWN: usize = 4;

/// Takes each element, and breaks to stop the run.
pub type Sink<'a> = dyn FnMut(Element) -> ControlFlow<()> + 'a;

/// Where the packets of a known stream go.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Leg { track: usize, leg: usize },
    Ignored,
}

/// What became of a datagram.
#[derive(Clone, Copy, PartialEq)]
enum Handling {
    /// It went to its track, or is not wanted.
    Done,
    /// It is of a stream that is not known.
    NewStream,
    /// Its stream no longer fits its format.
    ChangedFormat,
}

/// The last packets of streams that are not known.
#[derive(Default)]
struct Strays(VecDeque<(StreamKey, u16)>);

impl Strays {
    const KEPT: usize = 64;

    /// Whether the packet before this one was seen.
    fn follows(&mut self, key: StreamKey, sequence: u16) -> bool {
        let follows = self.0.contains(&(key, sequence.wrapping_sub(1)));
        self.0.truncate(Strays::KEPT - 1);
        self.0.push_front((key, sequence));
        follows
    }
}

/// A transport stream that has been found.
struct TransportStream {
    receiver: TsReceiver,
    destination: SocketAddr,
    /// Where it is in RTP and live: a recent packet, by which a leg that shows up later is known.
    recent: Option<Header>,
}

impl TransportStream {
    fn push(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> Result<()> {
        if let Some(recent) = &mut self.recent
            && let Some(packet) = Packet::parse(datagram)
            && packet.header.ssrc == recent.ssrc
            && is_whole_packets(packet.payload, packet.missing)
            && (datagram.destination == self.destination || continues(*recent, packet.header))
        {
            *recent = packet.header;
            self.receiver.add_leg(datagram.destination);
        }
        self.receiver.push(datagram, sink)
    }
}

pub struct Ingest {
    options: Options,
    routes: FlowMap<StreamKey, Route>,
    session: Option<Session>,
    /// Takes every datagram, in place of a session.
    transport_stream: Option<TransportStream>,
    side_study: Option<Box<SideStudy>>,
    /// Why streams were left out.
    skipped: Vec<String>,
    /// Flows that are not RTP, which get no second look until this time.
    noise: FlowMap<(SocketAddr, SocketAddr), Nanos>,
    /// When the last study began, and when a track last got a packet.
    last_study: Nanos,
    last_taken: Nanos,
    ptp: PtpSighting,
    reports: Reports,
    strays: Strays,
}

impl Ingest {
    pub fn new(options: Options) -> Ingest {
        Ingest {
            options,
            routes: FlowMap::new(),
            session: None,
            transport_stream: None,
            side_study: None,
            skipped: Vec::new(),
            noise: FlowMap::new(),
            last_study: 0,
            last_taken: 0,
            ptp: PtpSighting::default(),
            reports: Reports::default(),
            strays: Strays::default(),
        }
    }

    /// Reads `source` to its end. Where that fails, all that was whole before still goes to `sink`.
    /// `report` is called whenever there may be new notes.
    pub fn run(&mut self, source: &mut dyn Source, sink: &mut Sink, report: &mut dyn FnMut(&mut Notes)) -> Result<()> {
        let mut notes = Notes::default();
        let mut elements = 0;
        let stopped = Cell::new(false);
        let mut emit = |element| {
            if !stopped.get() {
                elements += 1;
                stopped.set(sink(element).is_break());
            }
        };

        let mut outcome = self.read_streams(source, &mut emit, &stopped, &mut notes, report);
        if let Some(transport_stream) = self.transport_stream.take() {
            report(&mut notes);
            self.options.select.clear();
            (notes, outcome) = self.read_transport_stream(transport_stream, source, &mut emit, &stopped, report);
        }
        if let Some(session) = self.session.take() {
            session.mux.finish(&mut emit, &mut notes, stopped.get());
        }

        if elements == 0 {
            return outcome.and(Err(self.nothing_found()));
        }
        self.warn_of_unmatched_selections(&mut notes);
        report(&mut notes);
        outcome
    }

    /// Reads and studies by turns, until the input ends or turns out to be a transport stream.
    fn read_streams(
        &mut self,
        source: &mut dyn Source,
        sink: &mut dyn FnMut(Element),
        stopped: &Cell<bool>,
        notes: &mut Notes,
        report: &mut dyn FnMut(&mut Notes),
    ) -> Result<()> {
        while self.transport_stream.is_none() && !stopped.get() {
            let has_more = source.read(&mut |datagram| {
                self.take(datagram, sink)?;
                // A live feed may have no next datagram to stop at.
                if stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
            if stopped.get() {
                break;
            }

            if let Some(side_study) = self.side_study.take() {
                self.end_side_study(&side_study, sink, notes)?;
            } else if has_more {
                self.look_ahead(source, sink, notes)?;
            }
            if !has_more {
                break;
            }
            // Until there is something to carry, what was left out belongs in the one error.
            if self.session.is_some() {
                report(notes);
            }
        }
        Ok(())
    }

    fn read_transport_stream(
        &self,
        mut stream: TransportStream,
        source: &mut dyn Source,
        sink: &mut dyn FnMut(Element),
        stopped: &Cell<bool>,
        report: &mut dyn FnMut(&mut Notes),
    ) -> (Notes, Result<()>) {
        let mut pushed = Ok(());
        let read = source.read(&mut |datagram| {
            if self.options.takes_sender(datagram.source, datagram.destination) {
                pushed = stream.push(datagram, sink);
                report(stream.receiver.notes());
            }
            if pushed.is_err() || stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });

        let (notes, finished) = stream.receiver.finish(sink, stopped.get() || pushed.is_err());
        (notes, pushed.and(read).and(finished))
    }

    /// Breaks, and leaves the datagram unread, when a study must begin or end first.
    #[inline]
    fn take(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> ControlFlow<()> {
        if let Some(side_study) = &mut self.side_study {
            side_study.study.add(datagram, &self.options)?;
        }

        match self.route(datagram, sink) {
            Handling::Done => ControlFlow::Continue(()),
            Handling::NewStream if self.side_study.is_some() || self.is_flowing(datagram.time) => {
                self.hold_for_side_study(datagram);
                ControlFlow::Continue(())
            }
            Handling::NewStream | Handling::ChangedFormat => ControlFlow::Break(()),
        }
    }

    /// Whether a look ahead would make the elements of a live flow late.
    fn is_flowing(&self, now: Nanos) -> bool {
        self.options.is_live && self.session.is_some() && now - self.last_taken < SHORTEST_SIGHTING
    }

    /// Gives the packet to its track, if it has one.
    #[inline]
    fn route(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> Handling {
        let Some(packet) = Packet::parse(datagram) else { return self.route_other(datagram) };
        let key = StreamKey::of(datagram, packet.header.ssrc);

        let route = self.routes.get(&key).or_else(|| self.route_new_port(key, packet.header));
        match (route, &mut self.session) {
            (Some(Route::Leg { track, leg }), Some(session)) => {
                if session.mux.tracks[track].seems_changed()
                    && self.side_study.is_none()
                    && (datagram.time - self.last_study).abs() > LEAST_BETWEEN_STUDIES
                {
                    return Handling::ChangedFormat;
                }
                self.last_taken = datagram.time;
                session.push(track, leg, &packet, datagram.time, sink);
                Handling::Done
            }
            (Some(_), _) => Handling::Done,
            (None, _) => self.route_unknown(datagram, key, packet.header.sequence),
        }
    }

    /// A known stream may come from another source port, and needs no study then.
    #[cold]
    fn route_new_port(&mut self, key: StreamKey, header: Header) -> Option<Route> {
        let route = self.routes.get(&key.for_any_port())?;
        if let Route::Leg { track, leg } = route {
            if !self.session.as_ref()?.mux.tracks[track].is_continued_by(leg, header) {
                return None;
            }
            self.routes.insert(key, route);
        }
        Some(route)
    }

    #[cold]
    fn route_unknown(&mut self, datagram: &Datagram, key: StreamKey, sequence: u16) -> Handling {
        let quiet_until = self.noise.get(&(datagram.source, datagram.destination));
        let is_noise = quiet_until.is_some_and(|until| datagram.time <= until);
        if is_noise || !self.options.takes_sender(datagram.source, datagram.destination) {
            return Handling::Done;
        }

        // Junk that only looks like RTP would keep a study running for ever, so a flow of it needs two in a row.
        let was_noise = quiet_until.is_some() && self.is_flowing(datagram.time);
        if was_noise && !self.strays.follows(key, sequence) { Handling::Done } else { Handling::NewStream }
    }

    /// What is not RTP may be PTP, RTCP, or a transport stream straight in UDP.
    #[inline(never)]
    fn route_other(&mut self, datagram: &Datagram) -> Handling {
        self.ptp.add(datagram);
        if let Some(report) = SenderReport::parse(datagram.payload) {
            self.reports.add(datagram.source.ip(), report);
            if let Some(session) = &mut self.session {
                session.follow_reports(datagram.source.ip(), &self.reports);
            }
        }

        let is_new_transport_stream = is_bare_stretch(datagram.payload, datagram.missing)
            && self.noise.get(&(datagram.source, datagram.destination)).is_none()
            && self.options.takes_sender(datagram.source, datagram.destination);
        if is_new_transport_stream { Handling::NewStream } else { Handling::Done }
    }

    fn hold_for_side_study(&mut self, datagram: &Datagram) {
        let side_study = self.side_study.get_or_insert_with(|| {
            let mut side_study = Box::new(SideStudy::new());
            // If this datagram is enough already, the next one ends the study.
            let _ = side_study.study.add(datagram, &self.options);
            side_study
        });
        side_study.hold(datagram);
    }

    fn end_side_study(&mut self, side: &SideStudy, sink: &mut dyn FnMut(Element), notes: &mut Notes) -> Result<()> {
        self.plan(&side.study, plan::Packets::HaveGoneBy, sink, notes)?;
        // What is still unknown is dropped here, and its next packet starts another study.
        for datagram in side.held() {
            self.route(&datagram, sink);
        }
        Ok(())
    }

    fn look_ahead(&mut self, source: &mut dyn Source, sink: &mut dyn FnMut(Element), notes: &mut Notes) -> Result<()> {
        let mut study = Study::new();
        source.look_ahead(&mut |datagram| study.add(datagram, &self.options))?;
        self.plan(&study, plan::Packets::AreAhead, sink, notes)
    }

    fn forget_ignored_routes(&mut self) {
        if self.routes.len() + self.noise.len() > MAX_ROUTES {
            self.routes.retain(|_, route| route != Route::Ignored);
            self.noise.retain(|_, _| false);
        }
    }

    fn warn_of_unmatched_selections(&mut self, notes: &mut Notes) {
        let mut unmatched = self.options.select.clone();
        self.routes.retain(|key, _| {
            unmatched.retain(|destination| !key.goes_to(destination));
            true
        });
        for destination in unmatched {
            notes.warn(format!("--select {destination}: no RTP stream goes there"));
        }
    }

    fn nothing_found(&self) -> Error {
        if !self.skipped.is_empty() {
            let reasons = &self.skipped[..self.skipped.len().min(REASONS_SHOWN)];
            return unsupported!("nothing can be carried: {}", reasons.join("; "));
        }
        match (self.options.senders.first(), self.options.select.first()) {
            (Some(selector), _) => unsupported!("nothing to carry comes as {selector}; gccg-inspect lists the streams"),
            (None, Some(address)) => unsupported!("nothing to carry goes to {address}; gccg-inspect lists the streams"),
            (None, None) => {
                unsupported!("no whole picture, sound or ancillary data in it; gccg-inspect lists what it holds")
            }
        }
    }
}
