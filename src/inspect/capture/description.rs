//! Each stream of a capture as its sender would describe it in an SDP.

use crate::descriptions::{Description, Leg, Media, levels};
use crate::detect::identify::{Carried, Identified};
use crate::detect::survey::{Stream, Survey};
use crate::element::Gmid;
use crate::essence::Format;
use crate::rtp::media::media_clock;
use crate::rtp::{pacing, ticks_between};
use crate::time::Rate;
use crate::user_notes::Notes;
use std::net::SocketAddr;

/// One essence, with all its legs.
pub struct Described {
    destination: SocketAddr,
    /// `None` where its format is not known.
    media: Option<Media>,
    warning: Option<String>,
}

pub fn describe(survey: &Survey, identified: &[Identified]) -> Vec<Described> {
    let mut legs: Vec<Vec<Leg>> = vec![Vec::new(); identified.len()];
    for (at, one) in identified.iter().enumerate() {
        let stream = &survey.streams[one.stream];
        let leg = Leg { sources: vec![stream.source.ip()], ..Leg::to(stream.destination, 0, stream.payload_type) };
        legs[one.twin_of.unwrap_or(at)].push(leg);
    }

    let first_legs = identified.iter().zip(legs).filter(|(one, _)| one.twin_of.is_none());
    let described = first_legs.map(|(one, legs)| {
        let stream = &survey.streams[one.stream];
        let (media, warning) = match &one.carried {
            Ok(carried) => (media_of(survey, stream, carried, legs), carried.doubt.clone()),
            Err(cause) => (None, Some(format!("{cause}; left out"))),
        };
        Described { destination: stream.destination, media, warning }
    });
    described.collect()
}

fn media_of(survey: &Survey, stream: &Stream, carried: &Carried, legs: Vec<Leg>) -> Option<Media> {
    let mut media = Media::of_essence(&carried.format, &carried.parameters, Gmid::LOCAL)?;
    media.legs = legs;
    media.reference_clocks = vec![match survey.ptp.grandmaster {
        Some(gmid) => media_clock::Kind::Domain(survey.ptp.domain).clock(gmid),
        None => media_clock::Kind::LocalMac.clock(Gmid::from_mac(stream.sender_mac())),
    }];

    // The most words in one field, and in two.
    let is_interlaced_anc = matches!(carried.format, Format::Anc(anc) if anc.interlaced);
    media.seen.anc_words = stream.evidence.anc.most_words[usize::from(is_interlaced_anc)];
    if let Some(rate) = carried.cadence.map(|cadence| cadence.rate) {
        note_coded(&mut media, stream, rate);
    }

    media.declare_sender(stream.evidence.video.block_packed, pacing::WIDE);
    Some(media)
}

/// Adds the parameter sets and the bit rate of compressed video.
fn note_coded(media: &mut Media, stream: &Stream, rate: Rate) {
    let tracker = media.codec().and_then(|codec| stream.parameter_sets(codec)).cloned().unwrap_or_default();

    let ticks = ticks_between(stream.sequence.first.header.timestamp, stream.sequence.highest.header.timestamp);
    let last_picture = if stream.stamps_each_field() { rate.period() / 2 } else { rate.period() };
    media.note_coded(&tracker, stream.payload_bytes, Rate::KHZ_90.time_of(ticks) + last_picture);
}

/// Every essence whose format is known. Messages call the capture `name`.
pub fn collect(described: &[Described], name: &str, notes: &mut Notes) -> Description {
    let mut all = Vec::new();
    for one in described {
        let place = format!("{name}: {}", one.destination);
        if let Some(warning) = &one.warning {
            notes.warn(format!("{place}: {warning}"));
        }
        all.extend(one.media.clone().map(|media| Media { place, ..media }));
    }

    all.sort_by_key(|media| (media.kind(), media.legs[0].destination()));
    Description { media: all, ..Description::default() }
}

/// The TR-11 levels that all the essences fit together, the lowest first.
pub fn fitting_levels(described: &[Described]) -> Vec<&'static str> {
    let description = collect(described, "", &mut Notes::default());
    if description.media.is_empty() { Vec::new() } else { levels::fitting_levels(&description) }
}
