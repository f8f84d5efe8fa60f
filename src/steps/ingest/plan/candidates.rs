//! The essences that a study found and that can be carried, in the order that they are to have.

use crate::descriptions::Media;
use crate::detect::identify::{Carried, Identified, takes_over};
use crate::detect::survey::{Stream, Survey};
use crate::error::{Result, unsupported};
use crate::essence::{Format, Kind};
use crate::rtp::media::media_clock;
use crate::steps::grain_size;
use crate::steps::ingest::session::WallClock;
use crate::steps::ingest::study::Study;
use crate::steps::ingest::timing::Timing;
use crate::steps::ingest::{Ingest, Route};
use crate::time::Rate;
use crate::user_notes::Notes;
use std::net::IpAddr;

/// Of streams that are left out, this many are named.
const MOST_REASONS: usize = 64;

pub struct Candidate<'a> {
    pub legs: Vec<&'a Stream>,
    pub carried: Carried,
    /// The index of the SDP section that describes it.
    pub media: Option<usize>,
    pub timing: Timing,
    pub wall_clock: Option<WallClock>,
    /// Another host that sends to the same address.
    pub rival: Option<IpAddr>,
    /// One of its legs had a track before this study.
    pub was_running: bool,
}

impl Candidate<'_> {
    /// Of video.
    pub fn rate(&self) -> Option<Rate> {
        self.carried.cadence.map(|coded| coded.rate).or(self.carried.format.picture().map(|video| video.rate))
    }

    pub fn name(&self) -> String {
        let mut names: Vec<String> = self.legs.iter().map(|leg| leg.destination.to_string()).collect();
        names.dedup();
        names.join(" + ")
    }
}

/// A stream gets a study of its own if it starts too late in this one, or takes over from another sender.
pub fn is_deferred(study: &Study, index: usize) -> bool {
    let (earlier, later) = study.survey.streams.split_at(index);
    later[0].first_time >= study.undecided_from() || earlier.iter().any(|old| takes_over(&later[0], old))
}

impl Ingest {
    pub(super) fn candidates<'a>(
        &mut self,
        study: &'a Study,
        identified: &[Identified],
        notes: &mut Notes,
    ) -> Result<Vec<Candidate<'a>>> {
        let survey = &study.survey;
        let mut candidates = Vec::new();

        for legs in self.wanted_essences(study, identified) {
            let rank =
                |one: &&&Identified| (one.carried.is_ok(), one.media.is_some(), survey.streams[one.stream].packets);
            let Some(best) = legs.iter().rev().max_by_key(rank) else { continue };
            let stream = &survey.streams[best.stream];

            match carried_by(best, stream) {
                Ok(carried) => {
                    let mut candidate = self.candidate(survey, &legs, carried.clone(), best.media);
                    candidate.rival = self.rival_of(best, identified, survey);
                    candidates.push(candidate);
                }
                Err(refusal) => {
                    let reason = format!("{} ({}): {refusal}", stream.destination, best.kind.name());
                    if let (Some(section), None) = (best.media, &self.session) {
                        return Err(unsupported!("{reason} (described by {})", self.options.media[section].place));
                    }
                    self.leave_out(stream, reason, notes);
                }
            }
        }

        // The order of the SDP, else of --select, else video, audio and ANC by address.
        candidates.sort_by_key(|one| {
            let selected = self.options.select.iter().position(|destination| *destination == one.legs[0].destination);
            let lowest_address = one.legs.iter().map(|leg| leg.destination).min();
            (one.media.unwrap_or(usize::MAX), selected, one.carried.format.kind(), lowest_address)
        });
        self.keep_what_fits(&mut candidates, survey, notes);
        Ok(candidates)
    }

    /// The legs that are wanted of each essence.
    fn wanted_essences<'a>(&self, study: &Study, identified: &'a [Identified]) -> Vec<Vec<&'a Identified>> {
        let mut essences = vec![Vec::new(); identified.len()];
        for (at, one) in identified.iter().enumerate() {
            let stream = &study.survey.streams[one.stream];
            let is_wanted = self.options.takes_destination(stream.destination)
                && !is_deferred(study, one.stream)
                && stream.ssrc.is_some()
                && self.route_of(stream) != Some(Route::Ignored);
            if is_wanted {
                let first_leg = if self.options.keep_legs_apart { at } else { one.twin_of.unwrap_or(at) };
                essences[first_leg].push(one);
            }
        }
        essences.retain(|legs| !legs.is_empty());
        essences
    }

    fn candidate<'a>(
        &self,
        survey: &'a Survey,
        legs: &[&Identified],
        mut carried: Carried,
        media: Option<usize>,
    ) -> Candidate<'a> {
        let legs: Vec<&Stream> = legs.iter().map(|one| &survey.streams[one.stream]).collect();
        let offset = media.map_or(0, |index| self.options.media[index].timestamp_offset());
        let timing = Timing::of_essence(&legs, &carried.format, offset, self.options.is_live);
        if let Some(gmid) = self.ptp.grandmaster {
            media_clock::note(&mut carried.parameters, gmid, media_clock::Kind::Domain(self.ptp.domain));
        }

        let wall_clock = legs.iter().find_map(|leg| {
            let report = survey.sender_report(leg).or(self.reports.of_stream(leg))?;
            Some(WallClock { host: leg.source.ip(), offset: report.ntp_time - timing.time_of(report.timestamp) })
        });
        let was_running = legs.iter().any(|leg| self.route_of(leg).is_some());
        Candidate { legs, carried, media, timing, wall_clock, rival: None, was_running }
    }

    fn rival_of(&self, one: &Identified, identified: &[Identified], survey: &Survey) -> Option<IpAddr> {
        let rival = &identified[one.rival_of?];
        let is_taken_too = rival.carried.is_ok() && !rival.is_filtered_out;
        is_taken_too.then(|| survey.streams[rival.stream].source.ip())
    }

    fn leave_out(&mut self, stream: &Stream, reason: String, notes: &mut Notes) {
        if self.route_of(stream).is_none() && self.skipped.len() < MOST_REASONS && !self.skipped.contains(&reason) {
            notes.warn(format!("left out {reason}"));
            self.skipped.push(reason);
        }
    }

    /// A few packets can open a whole picture or a grain of sound, so together they must fit an element.
    fn keep_what_fits(&mut self, candidates: &mut Vec<Candidate>, survey: &Survey, notes: &mut Notes) {
        let (rate, mut formats): (Rate, Vec<Format>) = match &self.session {
            Some(session) => {
                (session.mux.grid().rate, session.mux.tracks.iter().map(|track| track.format().clone()).collect())
            }
            None => (self.grain_rate(fastest(candidates.iter().filter_map(Candidate::rate))), Vec::new()),
        };

        candidates.retain(|one| {
            if self.track_of(one, survey).is_some() {
                return true;
            }
            if let Err(cause) = grain_size::check(rate, formats.iter().chain([&one.carried.format])) {
                self.leave_out(one.legs[0], format!("{}: {cause}; choose with --select", one.name()), notes);
                return false;
            }
            formats.push(one.carried.format.clone());
            true
        });
    }

    pub(super) fn grain_rate(&self, of_video: Option<Rate>) -> Rate {
        of_video.or(self.options.stated.rate).or(self.rate_of_awaited_video()).unwrap_or(Rate::hz(50))
    }

    /// Live video that an SDP declares may be yet to come.
    pub(super) fn rate_of_awaited_video(&self) -> Option<Rate> {
        if !self.options.is_live {
            return None;
        }
        fastest(self.options.media.iter().filter_map(Media::picture).map(|picture| picture.rate))
    }

    /// Says which sections of the SDP have no stream at their address. It is an error if none has a stream at all.
    pub(super) fn check_sections(&self, survey: &Survey, identified: &[Identified], notes: &mut Notes) -> Result<()> {
        for (index, media) in self.options.media.iter().enumerate() {
            let first_leg = &media.legs[0];
            let address = first_leg.destination().map_or(format!("port {}", first_leg.port), |to| to.to_string());
            let missing = format!("{}: no stream goes to {address}", media.place);

            let described = identified.iter().find(|one| one.media == Some(index));
            match described.map(|one| survey.streams[one.stream].destination) {
                Some(destination) if media.legs.iter().any(|leg| leg.destination() == Some(destination)) => {}
                Some(destination) => notes.warn(format!("{missing}; taking it to describe {destination}")),
                None if self.options.is_live => notes.warn(format!("{missing} yet; it joins the flow when it comes")),
                None if identified.iter().any(|one| one.media.is_some()) => notes.warn(missing),
                None => return Err(unsupported!("{missing}; gccg-inspect lists the streams")),
            }
        }
        Ok(())
    }
}

fn fastest(rates: impl Iterator<Item = Rate>) -> Option<Rate> {
    rates.min_by_key(|rate| rate.period())
}

/// Or why it is refused.
fn carried_by<'a>(one: &'a Identified, stream: &Stream) -> Result<&'a Carried, String> {
    if one.is_filtered_out {
        return Err(format!("the SDP's source filter doesn't take its sender, {}", stream.source.ip()));
    }
    let carried = one.carried.as_ref().map_err(ToString::to_string)?;
    if stream.cut_packets * 2 > stream.packets {
        let what = if carried.format.kind() == Kind::Video { "pictures" } else { "payloads" };
        return Err(format!(
            "the capture cut its packets short (snapshot length), so it holds no whole {what}; capture with -s 0"
        ));
    }
    Ok(carried)
}
