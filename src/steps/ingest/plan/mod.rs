//! Turns a study into tracks and routes: which streams to take, which are legs of one essence, and which continue a
//! track that is running.

mod candidates;
mod timebase;
mod transport;

use super::reports::Sender;
use super::session::Newcomer;
use super::study::Study;
use super::track::Track;
use super::{Ingest, Route};
use crate::detect::identify::{HANDOVER, identify};
use crate::detect::survey::{Stream, Survey};
use crate::element::Element;
use crate::error::Result;
use crate::essence::MAX_ESSENCES;
use crate::rtp::media::media_clock;
use crate::time::{Nanos, format_duration};
use crate::user_notes::Notes;
use candidates::{Candidate, is_deferred};

/// Where the packets of a study are, once it has ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Packets {
    /// All are still to be read.
    AreAhead,
    /// Only those of new streams were held.
    HaveGoneBy,
}

impl Ingest {
    pub(super) fn plan(
        &mut self,
        study: &Study,
        packets: Packets,
        sink: &mut dyn FnMut(Element),
        notes: &mut Notes,
    ) -> Result<()> {
        let survey = &study.survey;
        self.last_study = study.start();
        self.forget_ignored_routes();
        self.ptp.merge(survey.ptp);

        let identified = identify(survey, &self.options.media, &self.options.stated);
        if self.session.is_none() {
            self.transport_stream = self.choose_transport_stream(survey, &identified, notes);
            if self.transport_stream.is_some() {
                return Ok(());
            }
        }

        let candidates = self.candidates(study, &identified, notes)?;
        if self.session.is_none() && !candidates.is_empty() {
            self.check_sections(survey, &identified, notes)?;
        }
        let has_restarted = self.end_session_if_changed(&candidates, survey, sink, notes);
        if self.session.is_none() && !candidates.is_empty() {
            self.session = Some(self.start_session(&candidates, has_restarted, notes)?);
        }

        for candidate in candidates {
            let was_running = candidate.was_running;
            let Some(track) = self.attach(candidate, survey, notes) else { continue };
            match packets {
                Packets::HaveGoneBy if !was_running => track.catch_up(),
                Packets::HaveGoneBy if has_restarted => track.join_midway(),
                _ => {}
            }
        }
        if let Some(session) = &mut self.session {
            session.mux.tracks.iter_mut().for_each(Track::note_studied);
        }

        self.ignore_transport_streams(survey, notes);
        self.ignore_the_rest(study);
        Ok(())
    }

    fn route_of(&self, stream: &Stream) -> Option<Route> {
        stream.ssrc?;
        self.routes.get(&stream.key())
    }

    fn set_route(&mut self, stream: &Stream, route: Route) {
        for key in stream.keys().chain([stream.key().for_any_port()]) {
            self.routes.insert(key, route);
        }
    }

    /// A multiplex can't change the format of an essence, so it ends and another begins.
    fn end_session_if_changed(
        &mut self,
        candidates: &[Candidate],
        survey: &Survey,
        sink: &mut dyn FnMut(Element),
        notes: &mut Notes,
    ) -> bool {
        let Some(session) = &self.session else { return false };
        let has_changed = |candidate: &&Candidate| {
            let Some(index) = self.track_of(candidate, survey) else { return false };
            let track = &session.mux.tracks[index];
            (!candidate.was_running || track.seems_changed()) && !track.can_take(&candidate.carried)
        };
        let Some(changed) = candidates.iter().find(has_changed) else { return false };

        if let Some(session) = self.session.take() {
            session.mux.finish(sink, notes, false);
        }
        notes.warn(format!("{}: the format changes at packet {}", changed.name(), survey.streams[0].first_number));
        self.routes.retain(|_, route| route == Route::Ignored);
        true
    }

    /// The track that a candidate continues: one of its legs is routed there, or its sender has taken that track's
    /// destination over.
    fn track_of(&self, candidate: &Candidate, survey: &Survey) -> Option<usize> {
        for leg in &candidate.legs {
            if let Some(Route::Leg { track, .. }) = self.route_of(leg) {
                return Some(track);
            }
        }

        let new = candidate.legs[0];
        let handover_end = new.first_time + HANDOVER.min(new.duration() / 2);
        let goes_on_beside = |old: &Stream| {
            old.destination == new.destination
                && old.last_time > handover_end
                && matches!(self.route_of(old), Some(Route::Leg { .. }))
        };
        if survey.streams.iter().any(goes_on_beside) {
            return None;
        }
        self.session.as_ref()?.mux.tracks.iter().position(|track| track.receives_at(new.destination))
    }

    /// Routes the candidate's legs to its track, which is made if it is new.
    fn attach(&mut self, mut candidate: Candidate, survey: &Survey, notes: &mut Notes) -> Option<&mut Track> {
        let known = self.track_of(&candidate, survey);
        let session = self.session.as_mut()?;

        let track = match known {
            Some(track) => {
                if candidate.legs.len() > session.mux.tracks[track].leg_count() {
                    session.allow_for(track, &candidate.timing);
                }
                track
            }
            None if session.mux.tracks.len() == MAX_ESSENCES => {
                let name = candidate.name();
                notes.warn(format!("left out {name}: a multiplex holds {MAX_ESSENCES} essences; choose with --select"));
                return None;
            }
            None => {
                if let Some((gmid, kind)) = session.host_clock {
                    media_clock::note(&mut candidate.carried.parameters, gmid, kind);
                }
                announce(&candidate, session.mux.tracks.len(), notes);
                let Candidate { carried, timing, wall_clock, .. } = &candidate;
                session.add_track(Newcomer { name: candidate.name(), carried, timing, wall_clock: *wall_clock }, notes)
            }
        };

        session.mux.tracks[track].set_sender(Sender::of(candidate.legs[0]));

        for (at, stream) in candidate.legs.iter().enumerate() {
            let has_same_path =
                |other: &&&Stream| other.source.ip() == stream.source.ip() && other.destination == stream.destination;
            let rank = candidate.legs[..at].iter().filter(has_same_path).count();
            let leg = self.session.as_mut()?.mux.tracks[track].leg(stream.source.ip(), stream.destination, rank);
            self.set_route(stream, Route::Leg { track, leg });
        }
        Some(&mut self.session.as_mut()?.mux.tracks[track])
    }

    fn ignore_transport_streams(&mut self, survey: &Survey, notes: &mut Notes) {
        for flow in survey.flows.iter().filter(|flow| flow.transport_stream > 0) {
            let key = (flow.source, flow.destination);
            if self.noise.get(&key).is_none() && self.options.select.is_empty() {
                notes.warn(format!(
                    "left out {0} (mp2t): a transport stream is a flow of its own; take it with --select {0}",
                    flow.destination
                ));
            }
            self.noise.insert(key, Nanos::MAX);
        }
    }

    /// So that what has no track starts no further study: RTP for good, and the rest for as long as was studied.
    fn ignore_the_rest(&mut self, study: &Study) {
        let survey = &study.survey;
        for (index, stream) in survey.streams.iter().enumerate() {
            if is_deferred(study, index) {
                continue;
            }
            let is_rtp = stream.ssrc.is_some() && survey.is_rtp(stream) && stream.packets > 2;
            if !is_rtp {
                self.noise.insert((stream.source, stream.destination), study.covers_until(&self.options));
            } else if self.route_of(stream).is_none() {
                self.set_route(stream, Route::Ignored);
            }
        }
    }
}

fn announce(candidate: &Candidate, index: usize, notes: &mut Notes) {
    let name = candidate.name();
    let how = if candidate.media.is_some() { "from the SDP" } else { "guessed; --sdp or the format flags override" };
    let mut what = candidate.carried.format.to_string();
    if candidate.legs.iter().any(|leg| leg.flow != candidate.legs[0].flow) {
        what += &format!(", ST 2022-7 legs {} apart", format_duration(candidate.timing.skew));
    }
    notes.info(format!("essence {index}: {name}: {what} ({how})"));

    if let Some(doubt) = &candidate.carried.doubt {
        notes.warn(format!("{name}: {doubt}"));
    }
    if let Some(rival) = candidate.rival {
        let stream = candidate.legs[0];
        notes.warn(format!(
            "{rival} and {0} both send to {1}, and each is an essence; take one with --select {0}@{1}",
            stream.source.ip(),
            stream.destination
        ));
    }
}
