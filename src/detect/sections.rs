//! Matches the media sections of SDP files to streams, and applies their source filters (RFC 4570).

use super::StreamKind;
use super::survey::Stream;
use crate::descriptions::{Leg, Media};

/// How closely a stream must fit a leg of a section. Each is tried where the one before found nothing.
#[derive(Clone, Copy, PartialEq)]
enum Fit {
    AddressAndSource,
    /// For unicast, an SDP's source is often a stand-in.
    Address,
    /// These two hold only for the one essence of the section's kind that passes.
    Port,
    Kind,
}

impl Fit {
    fn holds(self, leg: &Leg, stream: &Stream) -> bool {
        let source = stream.source.ip();
        let has_address = leg.destination() == Some(stream.destination);
        match self {
            _ if leg.excluded.contains(&source) => false,
            Fit::AddressAndSource => has_address && leg.admits(source),
            Fit::Address => has_address,
            Fit::Port => leg.port == stream.destination.port(),
            Fit::Kind => true,
        }
    }
}

/// The index of the section for each stream. `kinds` are what the packets show.
pub fn match_sections(streams: &[&Stream], kinds: &[StreamKind], media: &[Media]) -> Vec<Option<usize>> {
    let mut matched = vec![None; streams.len()];
    for fit in [Fit::AddressAndSource, Fit::Address, Fit::Port, Fit::Kind] {
        for (index, section) in media.iter().enumerate() {
            if matched.contains(&Some(index)) {
                continue;
            }
            let is_loose = matches!(fit, Fit::Port | Fit::Kind);
            let kind = StreamKind::of_encoding(section.encoding).family();
            let found: Vec<usize> = (0..streams.len())
                .filter(|&at| matched[at].is_none() && (!is_loose || kinds[at] == kind))
                .filter(|&at| section.legs.iter().any(|leg| fit.holds(leg, streams[at])))
                .collect();

            if !is_loose || found.iter().skip(1).all(|&other| streams[found[0]].is_twin_of(streams[other])) {
                for at in found {
                    matched[at] = Some(index);
                }
            }
        }
    }
    matched
}

/// Whether a stream that no section describes goes to the address of one whose filter leaves its sender out.
pub fn is_filtered_out(stream: &Stream, media: &[Media]) -> bool {
    let mut legs = media.iter().flat_map(|section| &section.legs);
    legs.any(|leg| leg.destination() == Some(stream.destination) && !leg.admits(stream.source.ip()))
}
