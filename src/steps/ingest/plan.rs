//! Turns a survey into tracks: which streams to take, which are legs of one essence, and how their clocks relate.

use super::mux::Mux;
use super::session::{Session, Timebase};
use super::stamp::Stamper;
use super::study::Study;
use super::timeline::{Grid, Timing};
use super::track::Track;
use super::ts::TsReceiver;
use super::{CaptureClock, CotSource, Ingest, Route, TransportStream};
use crate::descriptions::{Media, media_clock};
use crate::detect::StreamKind;
use crate::detect::identify::{Carried, Identified, identify};
use crate::detect::survey::{Stream, Survey};
use crate::element::{Element, Gmid};
use crate::error::{Result, unsupported};
use crate::essence::{Format, MAX_ESSENCES};
use crate::rtp::{LOCK_RANGE, shift_to_tai};
use crate::steps::grain_size;
use crate::time::{MILLISECOND, Nanos, Rate, format_duration, tai_minus_utc};
use crate::user_notes::Notes;

/// Unlocked streams whose timestamps agree this well are on one clock.
const SAME_CLOCK_RANGE: Nanos = 100 * MILLISECOND;

/// The most latency that a path through a workflow is taken to have.
const LONGEST_PATH: Nanos = 3600 * crate::time::SECOND;

/// Where the packets of a study are, once it has ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Packets {
    /// All are still to be read.
    AreAhead,
    /// Only those of new streams were held.
    HaveGoneBy,
}

/// An essence that the survey found.
struct Candidate<'a> {
    legs: Vec<&'a Stream>,
    carried: Carried,
    media: Option<usize>,
    timing: Timing,
}

impl Candidate<'_> {
    /// Of video.
    fn rate(&self) -> Option<Rate> {
        self.carried.cadence.map(|(rate, _)| rate).or(self.carried.format.picture().map(|video| video.rate))
    }

    fn name(&self) -> String {
        let mut names: Vec<String> = self.legs.iter().map(|leg| leg.destination.to_string()).collect();
        names.dedup();
        names.join(" + ")
    }
}

/// Old and new packets may mingle for this long when one sender takes over from another.
const HANDOVER: Nanos = 50 * MILLISECOND;

/// A stream gets a survey of its own if it starts too late in this one, or takes over from another sender.
fn is_deferred(survey: &Survey, index: usize, undecided_from: Nanos) -> bool {
    let stream = &survey.streams[index];
    let precedes = |old: &Stream| {
        old.destination == stream.destination
            && old.packets > 2
            && old.last_time <= stream.first_time + HANDOVER
            && !old.is_twin_of(stream)
            && (old.last_time - stream.first_time) * 2 < stream.first_time - old.first_time
    };
    stream.first_time >= undecided_from || survey.streams[..index].iter().any(precedes)
}

impl Ingest {
    pub(super) fn plan(
        &mut self,
        study: &Study,
        packets: Packets,
        sink: &mut dyn FnMut(Element),
        notes: &mut Notes,
    ) -> Result<()> {
        let (survey, undecided_from, survey_end) =
            (&study.survey, study.undecided_from(), study.covers_until(&self.options));
        self.last_study = study.start();
        self.forget_ignored_routes();
        self.ptp.merge(survey.ptp);
        let identified = identify(survey, &self.options.media, &self.options.stated);
        if self.session.is_none()
            && let Some(receiver) = self.transport_stream(survey, &identified, notes)
        {
            self.transport_stream = Some(receiver);
            return Ok(());
        }
        let candidates = self.candidates(survey, &identified, undecided_from, notes)?;
        if self.session.is_none() && !candidates.is_empty() {
            self.check_sections(survey, &identified, notes)?;
        }
        let has_changed = |candidate: &Candidate| {
            let track =
                self.session.as_ref().and_then(|session| Some(&session.mux.tracks[self.track_of(candidate, survey)?]));
            track.is_some_and(|track| {
                let is_new_sender = candidate.legs.iter().all(|leg| self.is_routed(leg).is_none());
                (is_new_sender || track.seems_changed()) && !track.can_take(&candidate.carried)
            })
        };
        let changed = candidates.iter().find(|candidate| has_changed(candidate)).map(Candidate::name);
        let was_running: Vec<bool> =
            candidates.iter().map(|one| one.legs.iter().any(|leg| self.is_routed(leg).is_some())).collect();
        let restarted =
            changed.as_ref().and_then(|_| self.session.take()).map(|session| session.mux.finish(sink, notes, false));
        if let Some(name) = changed {
            notes.warn(format!("{name}: the format changes at packet {}", survey.streams[0].first_number));
            self.routes.retain(|_, route| route == Route::Ignored);
        }
        if self.session.is_none() && !candidates.is_empty() {
            self.session = Some(self.start(&candidates, restarted.is_some(), notes)?);
        }
        for (candidate, was_running) in candidates.into_iter().zip(was_running) {
            let track = self.attach(candidate, survey, notes);
            if let (Some(track), Packets::HaveGoneBy) = (track, packets) {
                track.is_catching_up |= !was_running;
                if was_running && restarted.is_some() {
                    track.join_midway();
                }
            }
        }
        self.session.iter_mut().flat_map(|session| &mut session.mux.tracks).for_each(Track::surveyed);
        for flow in survey.flows.iter().filter(|flow| flow.transport_stream > 0) {
            if self.noise.peek(&(flow.source, flow.destination)).is_none() && self.options.select.is_empty() {
                notes.warn(format!(
                    "left out {0} (mp2t): a transport stream is a flow of its own; take it with --select {0}",
                    flow.destination
                ));
            }
            self.noise.insert((flow.source, flow.destination), Nanos::MAX);
        }
        for stream in (0..survey.streams.len())
            .filter(|&at| !is_deferred(survey, at, undecided_from))
            .map(|at| &survey.streams[at])
        {
            match stream.ssrc.filter(|_| survey.is_rtp(stream) && stream.packets > 2) {
                Some(_) if self.routes.get(&stream.key()).is_none() => {
                    stream.keys().for_each(|key| self.routes.insert(key, Route::Ignored))
                }
                Some(_) => {}
                None => self.noise.insert((stream.source, stream.destination), survey_end),
            }
        }
        Ok(())
    }

    /// A receiver for the first transport stream that is wanted, unless other essence is wanted too.
    fn transport_stream(
        &self,
        survey: &Survey,
        identified: &[Identified],
        notes: &mut Notes,
    ) -> Option<TransportStream> {
        let is_wanted = |destination| self.options.takes_destination(destination);
        let wanted = identified.iter().filter(|one| is_wanted(survey.streams[one.stream].destination));
        if wanted.clone().any(|one| one.carried.is_ok())
            && self.options.pids.is_empty()
            && self.options.programs.is_empty()
        {
            return None;
        }
        let in_rtp: Vec<&Identified> = wanted.filter(|one| one.kind == StreamKind::TransportStream).collect();
        let is_plain = |at: &usize| survey.flows[*at].is_transport_stream() && is_wanted(survey.flows[*at].destination);
        let flows: Vec<usize> = in_rtp
            .iter()
            .map(|one| survey.streams[one.stream].flow)
            .chain((0..survey.flows.len()).filter(is_plain))
            .collect();
        let flow = &survey.flows[*flows.first()?];
        let legs = in_rtp.iter().map(|one| &survey.streams[one.stream]);
        let legs: Vec<&Stream> = legs
            .filter(|leg| leg.destination == flow.destination || leg.is_twin_of(&survey.streams[in_rtp[0].stream]))
            .collect();
        let others = flows
            .iter()
            .map(|&at| survey.flows[at].destination)
            .filter(|to| *to != flow.destination && legs.iter().all(|leg| leg.destination != *to));
        others.for_each(|to| {
            notes.warn(format!(
                "left out {to} (mp2t): each transport stream is a flow of its own; take it with --select {to}"
            ))
        });
        let gmid =
            self.ptp.grandmaster.unwrap_or(Gmid::from_mac(crate::datagram::sender_mac(flow.source_mac, flow.source)));
        let is_ours = flow.source_mac == Some(crate::datagram::mac_of(flow.source.ip()));
        let to_tai = self.to_tai(None, is_ours, self.last_study);
        let ssrc_of_legs = legs.first().and_then(|leg| leg.ssrc).filter(|_| self.options.is_live);
        let receiver = TsReceiver::new(self.options.clone(), flow.destination, &legs, gmid, to_tai);
        Some(TransportStream { receiver, ssrc_of_legs })
    }

    /// What turns the capture's time into TAI: by the flag, else by RTP timestamps, else by PTP messages.
    fn to_tai(&self, locked_on: Option<Nanos>, is_written_by_gccg: bool, time: Nanos) -> Nanos {
        match (self.options.capture_clock, locked_on, self.ptp.clock_offset) {
            (Some(CaptureClock::Tai), ..) => 0,
            (None, Some(to_tai), _) => to_tai,
            (None, None, _) if is_written_by_gccg => 0,
            (None, None, Some(offset)) if offset.abs() < LOCK_RANGE => 0,
            _ => tai_minus_utc(time),
        }
    }

    fn is_routed(&self, stream: &Stream) -> Option<Route> {
        stream.ssrc.and_then(|_| self.routes.peek(&stream.key()))
    }

    fn candidates<'a>(
        &mut self,
        survey: &'a Survey,
        identified: &[Identified],
        undecided_from: Nanos,
        notes: &mut Notes,
    ) -> Result<Vec<Candidate<'a>>> {
        let mut candidates = Vec::new();
        let merges_legs = !self.options.keep_legs_apart;
        let essence_of = |at: usize| identified[at].twin_of.filter(|_| merges_legs).unwrap_or(at);
        for first in (0..identified.len()).filter(|&at| essence_of(at) == at) {
            let is_wanted = |one: &&Identified| {
                let (stream, select) = (&survey.streams[one.stream], &self.options.select);
                (select.is_empty() || select.contains(&stream.destination))
                    && !is_deferred(survey, one.stream, undecided_from)
                    && stream.ssrc.is_some()
                    && self.is_routed(stream) != Some(Route::Ignored)
            };
            let members = (first..identified.len()).filter(|&at| essence_of(at) == first).map(|at| &identified[at]);
            let members: Vec<&Identified> = members.filter(is_wanted).collect();
            let rank =
                |one: &&&Identified| (one.carried.is_ok(), one.media.is_some(), survey.streams[one.stream].packets);
            let Some(best) = members.iter().rev().max_by_key(rank) else { continue };
            let stream = &survey.streams[best.stream];
            let refusal = match &best.carried {
                Err(cause) => cause.to_string(),
                Ok(carried) if stream.cut_packets * 2 > stream.packets => format!(
                    "the capture cut its packets short (snapshot length), so it holds no whole {}; capture with -s 0",
                    match carried.format.kind() {
                        crate::essence::Kind::Video => "pictures",
                        _ => "payloads",
                    }
                ),
                Ok(carried) => {
                    let legs: Vec<&Stream> = members.iter().map(|one| &survey.streams[one.stream]).collect();
                    let offset = best.media.map_or(0, |index| self.options.media[index].timestamp_offset());
                    let timing = Timing::measure_over(&legs, Some(&carried.format), offset, self.options.is_live);
                    let mut carried = carried.clone();
                    if let Some(gmid) = self.ptp.grandmaster {
                        media_clock::note(&mut carried.parameters, gmid, media_clock::Kind::Domain(self.ptp.domain));
                    }
                    candidates.push(Candidate { legs, carried, media: best.media, timing });
                    continue;
                }
            };
            let reason = format!("{} ({}): {refusal}", stream.destination, best.kind.name());
            if let Some(index) = best.media.filter(|_| self.session.is_none()) {
                return Err(unsupported!("{reason} (described by {})", self.options.media[index].place));
            }
            self.leave_out(stream, reason, notes);
        }
        // The order of the SDP, else of --select, else video, audio and ANC by address.
        candidates.sort_by_key(|one| {
            let selected = self.options.select.iter().position(|destination| *destination == one.legs[0].destination);
            (
                one.media.unwrap_or(usize::MAX),
                selected,
                one.carried.format.kind(),
                one.legs.iter().map(|leg| leg.destination).min(),
            )
        });
        self.keep_what_fits(&mut candidates, survey, notes);
        Ok(candidates)
    }

    fn leave_out(&mut self, stream: &Stream, reason: String, notes: &mut Notes) {
        if self.is_routed(stream).is_none() && self.skipped.len() < 64 && !self.skipped.contains(&reason) {
            notes.warn(format!("left out {reason}"));
            self.skipped.push(reason);
        }
    }

    /// A few packets can open a whole picture or a grain of sound, so together they must fit an element.
    fn keep_what_fits(&mut self, candidates: &mut Vec<Candidate>, survey: &Survey, notes: &mut Notes) {
        let fastest = candidates.iter().filter_map(Candidate::rate).min_by_key(|rate| rate.period());
        let rate = self.session.as_ref().map_or(self.grain_rate(fastest), |session| session.mux.grid().rate);
        let tracks = self.session.iter().flat_map(|session| &session.mux.tracks);
        let mut formats: Vec<Format> = tracks.map(|track| track.format().clone()).collect();
        candidates.retain(|one| {
            if self.track_of(one, survey).is_some() {
                return true;
            }
            let fits = grain_size::check(rate, formats.iter().chain([&one.carried.format]));
            match &fits {
                Ok(()) => formats.push(one.carried.format.clone()),
                Err(cause) => {
                    self.leave_out(one.legs[0], format!("{}: {cause}; choose with --select", one.name()), notes)
                }
            }
            fits.is_ok()
        });
    }

    fn grain_rate(&self, of_video: Option<Rate>) -> Rate {
        // Live video that the SDP declares may be yet to come.
        let declared = self.options.media.iter().filter(|_| self.options.is_live).filter_map(|media| media.picture());
        let declared = declared.map(|picture| picture.rate).min_by_key(|rate| rate.period());
        of_video.or(self.options.stated.rate).or(declared).unwrap_or(Rate::hz(50))
    }

    fn check_sections(&self, survey: &Survey, identified: &[Identified], notes: &mut Notes) -> Result<()> {
        let place = |media: &Media| {
            media.legs[0].destination().map_or(format!("port {}", media.legs[0].port), |to| to.to_string())
        };
        for (index, media) in self.options.media.iter().enumerate() {
            let stream = identified.iter().find(|one| one.media == Some(index)).map(|one| &survey.streams[one.stream]);
            let missing = format!("{}: no stream goes to {}", media.place, place(media));
            match stream {
                Some(stream) if media.legs.iter().any(|leg| leg.destination() == Some(stream.destination)) => {}
                Some(stream) => notes.warn(format!("{missing}; taking it to describe {}", stream.destination)),
                None if self.options.is_live => notes.warn(format!("{missing} yet; it joins the flow when it comes")),
                None if identified.iter().any(|one| one.media.is_some()) => notes.warn(missing),
                None => return Err(unsupported!("{missing}; gccg-inspect lists the streams")),
            }
        }
        Ok(())
    }

    /// The track that a candidate continues: one of its legs is routed there, or its sender has taken that track's
    /// destination over.
    fn track_of(&self, candidate: &Candidate, survey: &Survey) -> Option<usize> {
        let routed = candidate.legs.iter().find_map(|leg| match self.is_routed(leg)? {
            Route::Leg { track, .. } => Some(track),
            Route::Ignored => None,
        });
        let new = candidate.legs[0];
        let is_shared = survey.streams.iter().any(|old| {
            let is_routed = matches!(self.is_routed(old), Some(Route::Leg { .. }));
            is_routed
                && old.destination == new.destination
                && old.last_time > new.first_time + HANDOVER.min((new.last_time - new.first_time) / 2)
        });
        let is_taken_over = |track: &Track| !is_shared && track.receives_at(new.destination);
        routed.or_else(|| self.session.as_ref()?.mux.tracks.iter().position(is_taken_over))
    }

    /// Settles the timebase, from the first video if there is any.
    fn start(&self, candidates: &[Candidate], discontinuity: bool, notes: &mut Notes) -> Result<Session> {
        let leader = |one: &&Candidate| {
            let rate = one.rate().map(Rate::period);
            (rate.is_none(), rate, !matches!(one.carried.format, Format::Anc(_)))
        };
        let reference = candidates.iter().min_by_key(leader).unwrap_or(&candidates[0]);
        let transit = reference.timing.least_transit;
        // Our own timestamps are origin times, which lag the packets by the whole latency of the path.
        let is_ours = reference.legs[0].is_written_by_gccg();
        let locked_on = shift_to_tai(transit, reference.legs[0].first_time)
            .or((is_ours && (0..LONGEST_PATH).contains(&transit)).then_some(0));
        let to_tai = self.to_tai(locked_on, is_ours, reference.legs[0].first_time);
        let from_rtp =
            self.options.cot == CotSource::Rtp || (self.options.cot == CotSource::Auto && locked_on.is_some());
        let stated_gmid =
            candidates.iter().filter_map(|one| one.media).find_map(|index| self.options.media[index].gmid());
        let (gmid, gmid_source) = match (stated_gmid, self.ptp.grandmaster) {
            (Some(gmid), _) => (gmid, "the SDP"),
            (_, Some(gmid)) => (gmid, "PTP Announce"),
            _ => (Gmid::from_mac(reference.legs[0].sender_mac()), "the sender's MAC"),
        };
        let is_traceable = self
            .options
            .media
            .iter()
            .flat_map(|media| &media.reference_clocks)
            .any(|own| own == media_clock::TRACEABLE);
        let host_clock = stated_gmid
            .or(self.ptp.grandmaster)
            .is_none()
            .then_some((gmid, if is_traceable { media_clock::Kind::Traceable } else { media_clock::Kind::LocalMac }));
        let cot_source = match (self.options.cot, from_rtp) {
            (CotSource::Timecode, _) => "ATC timecode",
            (_, true) if locked_on.is_some() => "RTP timestamps, which are PTP-locked",
            (_, true) => "RTP timestamps",
            (CotSource::Auto, false) => "arrival times, as RTP timestamps don't follow the capture's clock",
            (_, false) => "arrival times",
        };
        let clock = if to_tai == 0 { "TAI" } else { "UTC" };
        notes.info(format!(
            "COT from {cot_source} (--cot); capture clock {clock} (--capture-clock); GMID {gmid} from {gmid_source}"
        ));

        let shift = if from_rtp { 0 } else { transit + to_tai };
        let rate = match &reference.carried.format {
            Format::Anc(anc) => anc.rate,
            _ => self.grain_rate(reference.rate()),
        };
        let awaits_video = self.options.is_live
            && from_rtp
            && reference.carried.format.kind() == crate::essence::Kind::Audio
            && self.options.media.iter().any(|media| media.picture().is_some());
        let grid = Grid::through(if awaits_video { 0 } else { reference.timing.frame_start + shift }, rate);
        let mut stamper = Stamper::new(gmid, self.options.cot_offset, from_rtp);
        if self.options.cot == CotSource::Timecode {
            let found = candidates.iter().find_map(|one| Some((one, *one.legs[0].evidence.anc.timecodes.last()?)));
            let (source, (timestamp, timecode)) = found
                .ok_or_else(|| unsupported!("--cot timecode: no ATC timecode at the start of the chosen streams"))?;
            let time = source.timing.time_of(timestamp) + source.timing.least_transit + to_tai;
            stamper.follow_timecode(timecode.time_of_day(rate), grid.time_of(grid.index_at(time + rate.period() / 4)));
        }
        let same_clock = if locked_on.is_some() { LOCK_RANGE } else { SAME_CLOCK_RANGE };
        let timebase = Timebase { to_tai, shift, transits: transit - same_clock..transit + same_clock };
        let leader = candidates.iter().position(|one| std::ptr::eq(one, reference)).unwrap_or(0);
        let mut mux = Mux::new(stamper, grid, leader, discontinuity);
        // A live flow that is joined in mid-picture starts with the next: the grain before would be late, and have none.
        if self.options.is_live
            && let Some(whole) = reference.legs[0].evidence.video.first_whole_frame
            && matches!(reference.carried.format, Format::Video(_))
            && whole != reference.timing.first.timestamp
        {
            mux.start_at(grid.nearest(reference.timing.time_of(whole) + shift));
        }
        Ok(Session { mux, timebase, host_clock, bytes_a_second: 0.0, is_live: self.options.is_live })
    }

    fn attach(&mut self, mut candidate: Candidate, survey: &Survey, notes: &mut Notes) -> Option<&mut Track> {
        let (known, name) = (self.track_of(&candidate, survey), candidate.name());
        let Some(session) =
            self.session.as_mut().filter(|session| known.is_some() || session.mux.tracks.len() < MAX_ESSENCES)
        else {
            notes.warn(format!("left out {name}: a multiplex holds {MAX_ESSENCES} essences; choose with --select"));
            return None;
        };
        if let Some((gmid, kind)) = session.host_clock {
            media_clock::note(&mut candidate.carried.parameters, gmid, kind);
        }
        let track = known.unwrap_or_else(|| {
            let how =
                if candidate.media.is_some() { "from the SDP" } else { "guessed; --sdp or the format flags override" };
            let legs = if candidate.legs.iter().any(|leg| leg.flow != candidate.legs[0].flow) {
                format!(", ST 2022-7 legs {} apart", format_duration(candidate.timing.skew))
            } else {
                String::new()
            };
            notes.info(format!(
                "essence {}: {name}: {}{legs} ({how})",
                session.mux.tracks.len(),
                candidate.carried.format
            ));
            candidate.carried.doubt.iter().for_each(|doubt| notes.warn(format!("{name}: {doubt}")));
            session.add_track(name, &candidate.carried, &candidate.timing)
        });
        if known.is_some() && candidate.legs.len() > session.mux.tracks[track].leg_count() {
            session.allow_for(track, &candidate.timing);
        }
        for (at, stream) in candidate.legs.iter().enumerate() {
            let path = |leg: &Stream| (leg.source.ip(), leg.destination);
            let rank = candidate.legs[..at].iter().filter(|other| path(other) == path(stream)).count();
            let leg = session.mux.tracks[track].leg(stream.source.ip(), stream.destination, rank);
            for key in stream.keys().chain([stream.key().for_any_port()]) {
                self.routes.insert(key, Route::Leg { track, leg });
            }
        }
        Some(&mut session.mux.tracks[track])
    }
}
