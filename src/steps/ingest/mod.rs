//! From linear transport to elements (TR-11 7.7).
//!
//! A packet of a stream that is not known yet starts a survey: a look ahead that identifies the streams and measures
//! their timing. The same packets are then read for real, through a [`Track`] for each essence into the [`Mux`].

mod mux;
mod plan;
mod queue;
mod session;
mod stamp;
mod timeline;
mod track;
mod ts;

use crate::datagram::{Datagram, FlowMap, Source};
use crate::descriptions::{Media, Stated};
use crate::detect::survey::{PtpSighting, StreamKey, Survey};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::rtp::{Packet, sequencer::MAX_SKEW};
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::ts::datagrams::is_bare_stretch;
use crate::user_notes::Notes;
use session::Session;
use std::cell::Cell;
use std::net::SocketAddr;
use std::ops::ControlFlow;
pub use ts::TsIngest;
use ts::TsReceiver;

/// A survey goes on past [`MAX_SKEW`] while that is cheap, to see a PTP Announce and more of the jitter.
const LONGEST_SURVEY: Nanos = 3 * SECOND;
const LONGEST_LIVE_SURVEY: Nanos = 600 * MILLISECOND;
/// How long a live flow waits for a missing packet, beside the skew of its legs.
const LIVE_PATIENCE: Nanos = 8 * MILLISECOND;
const CHEAP_SURVEY_BYTES: usize = 8 << 20;
const MOST_SURVEY_BYTES: usize = 4 << 30;
/// Enough of a stream to identify it.
const SHORTEST_SIGHTING: Nanos = 120 * MILLISECOND;
const MARKS: usize = 1200;
const MAX_ROUTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum CotSource {
    /// RTP timestamps where they follow the capture's clock, else an estimate
    #[default]
    Auto,
    /// RTP timestamps, read as PTP time
    Rtp,
    /// Arrival times, with the sender's drift modelled
    Estimate,
    /// Timecode in the ancillary data, as the time of day
    Timecode,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum CaptureClock {
    Utc,
    Tai,
}

#[derive(Clone, Default)]
pub struct Options {
    pub media: Vec<Media>,
    pub stated: Stated,
    /// Destinations to take; none means all.
    pub select: Vec<SocketAddr>,
    /// Of a transport stream, to take; none of either means all.
    pub pids: Vec<u16>,
    pub programs: Vec<u16>,
    pub cot: CotSource,
    pub cot_offset: Nanos,
    pub capture_clock: Option<CaptureClock>,
    pub keep_legs_apart: bool,
    /// Packets come from a socket, so waiting for them makes elements late.
    pub is_live: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Leg { track: usize, leg: usize },
    Ignored,
}

/// The last packets of streams that are not known.
#[derive(Default)]
struct Strays(std::collections::VecDeque<(StreamKey, u16)>);

impl Strays {
    fn follows(&mut self, key: StreamKey, sequence: u16) -> bool {
        let follows = self.0.contains(&(key, sequence.wrapping_sub(1)));
        self.0.truncate(63);
        self.0.push_front((key, sequence));
        follows
    }
}

/// Takes each element, and breaks to stop the run.
pub type Sink<'a> = dyn FnMut(Element) -> ControlFlow<()> + 'a;

pub struct Ingest {
    options: Options,
    routes: FlowMap<StreamKey, Route>,
    session: Option<Session>,
    /// Takes every datagram, in place of a session.
    transport_stream: Option<TsReceiver>,
    /// Why streams were left out.
    skipped: Vec<String>,
    /// Flows that are not RTP, which get no second look until this time.
    noise: FlowMap<(SocketAddr, SocketAddr), Nanos>,
    last_survey: Nanos,
    last_taken: Nanos,
    ptp: PtpSighting,
    strays: Strays,
}

impl Ingest {
    pub fn new(options: Options) -> Ingest {
        let (routes, noise) = (FlowMap::new(), FlowMap::new());
        Ingest {
            options,
            routes,
            session: None,
            transport_stream: None,
            skipped: Vec::new(),
            noise,
            last_survey: 0,
            last_taken: 0,
            ptp: PtpSighting::default(),
            strays: Strays::default(),
        }
    }

    /// Reads `source` to its end. Where that fails, all that was whole before still goes to `sink`.
    /// `report` is called whenever there may be new notes.
    pub fn run(&mut self, source: &mut dyn Source, sink: &mut Sink, report: &mut dyn FnMut(&mut Notes)) -> Result<()> {
        let (mut notes, mut elements) = (Notes::default(), 0);
        let stopped = Cell::new(false);
        let mut counted = |element| {
            if !stopped.get() {
                elements += 1;
                stopped.set(sink(element).is_break());
            }
        };
        let outcome = loop {
            let read = source.read(&mut |datagram| match stopped.get() {
                true => ControlFlow::Break(()),
                false => self.push(datagram, &mut counted),
            });
            match read.and_then(|more| {
                if more && !stopped.get() {
                    self.survey(source, &mut counted, &mut notes).map(|()| true)
                } else {
                    Ok(false)
                }
            }) {
                Ok(true) if self.transport_stream.is_some() => {
                    break self.run_transport_stream(source, &mut counted, &stopped, &mut notes, report);
                }
                // Until there is something to carry, what was left out belongs in the one error.
                Ok(true) if self.session.is_none() => {}
                Ok(true) => report(&mut notes),
                end => break end.map(drop),
            }
        };
        if let Some(session) = self.session.take() {
            session.mux.finish(&mut counted, &mut notes, stopped.get());
        }
        if elements > 0 {
            self.unmatched_selections(&mut notes);
        } else {
            notes.take();
        }
        report(&mut notes);
        outcome.and_then(|()| if elements == 0 { Err(self.nothing_found()) } else { Ok(()) })
    }

    fn run_transport_stream(
        &mut self,
        source: &mut dyn Source,
        sink: &mut dyn FnMut(Element),
        stopped: &Cell<bool>,
        notes: &mut Notes,
        report: &mut dyn FnMut(&mut Notes),
    ) -> Result<()> {
        let Some(mut receiver) = self.transport_stream.take() else { return Ok(()) };
        self.options.select.clear();
        report(notes);
        let mut pushed = Ok(());
        let read = source.read(&mut |datagram| {
            pushed = receiver.push(datagram, sink);
            report(receiver.notes());
            if pushed.is_err() || stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let finished;
        (*notes, finished) = receiver.finish(sink, stopped.get() || pushed.is_err());
        pushed.and(read).and(finished)
    }

    /// Breaks when the datagram calls for a survey first.
    #[inline]
    fn push(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> ControlFlow<()> {
        let Some(packet) = Packet::parse(datagram) else {
            self.ptp.add(datagram);
            let is_new = is_bare_stretch(datagram.payload, datagram.missing)
                && self.noise.get(&(datagram.source, datagram.destination)).is_none();
            return if is_new { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        };
        let key = (datagram.source, datagram.destination, packet.header.ssrc);
        match (self.routes.get(&key), &mut self.session) {
            (Some(Route::Leg { track, leg }), Some(session)) => {
                if session.mux.tracks[track].seems_changed()
                    && (datagram.time - self.last_survey).abs() > 100 * MILLISECOND
                {
                    return ControlFlow::Break(());
                }
                self.last_taken = datagram.time;
                session.push(track, leg, &packet, datagram.time, sink);
            }
            (Some(_), _) => {}
            // A look ahead would make a running flow late, so a stray packet starts none: it takes two in a row.
            (None, Some(_))
                if self.options.is_live
                    && datagram.time - self.last_taken < SHORTEST_SIGHTING
                    && !self.strays.follows(key, packet.header.sequence) => {}
            (None, _) if self.noise.get(&(key.0, key.1)).is_some_and(|until| datagram.time <= until) => {}
            (None, _) => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    fn survey(&mut self, source: &mut dyn Source, sink: &mut dyn FnMut(Element), notes: &mut Notes) -> Result<()> {
        let (mut survey, is_live) = (Survey::new(MARKS), self.options.is_live);
        let (mut start, mut newest_start, mut bytes, mut cut_short) = (None, 0, 0, None);
        source.look_ahead(&mut |datagram| {
            let elapsed = (datagram.time - *start.get_or_insert(datagram.time)).abs();
            let settled = elapsed > MAX_SKEW.max(newest_start + SHORTEST_SIGHTING)
                && (bytes > CHEAP_SURVEY_BYTES || (is_live && elapsed > LONGEST_LIVE_SURVEY));
            let mut slow_video =
                survey.streams.iter().take(64).filter(|stream| stream.packets > 64 && stream.marks.len() < 4);
            if (settled && slow_video.next().is_none()) || elapsed > LONGEST_SURVEY || bytes > MOST_SURVEY_BYTES {
                cut_short = start.map(|start| start + elapsed.min(LONGEST_SURVEY));
                return ControlFlow::Break(());
            }
            bytes += datagram.payload.len() + 64;
            let streams = survey.streams.len();
            survey.add(datagram);
            newest_start = if survey.streams.len() > streams { elapsed } else { newest_start };
            ControlFlow::Continue(())
        })?;
        self.last_survey = start.unwrap_or_default();
        if self.routes.len() + self.noise.len() > MAX_ROUTES {
            self.routes.retain(|_, route| route != Route::Ignored);
            self.noise.retain(|_, _| false);
        }
        // A stream that began as the survey ended gets one of its own.
        let undecided_from = cut_short.map_or(Nanos::MAX, |end| (end - SHORTEST_SIGHTING).max(self.last_survey + 1));
        self.plan(&survey, undecided_from, cut_short.unwrap_or(Nanos::MAX), sink, notes)
    }

    fn unmatched_selections(&mut self, notes: &mut Notes) {
        let mut unmatched = self.options.select.clone();
        self.routes.retain(|key, _| {
            unmatched.retain(|destination| *destination != key.1);
            true
        });
        unmatched
            .iter()
            .for_each(|destination| notes.warn(format!("--select {destination}: no RTP stream goes there")));
    }

    fn nothing_found(&self) -> Error {
        match (&self.skipped[..], &self.options.select[..]) {
            ([], []) => {
                unsupported!("no whole picture, sound or ancillary data in it; gccg-inspect lists what it holds")
            }
            ([], [first, ..]) => unsupported!("nothing to carry goes to {first}; gccg-inspect lists the streams"),
            (reasons, _) => unsupported!("nothing can be carried: {}", reasons[..reasons.len().min(4)].join("; ")),
        }
    }
}
