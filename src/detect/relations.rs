//! How streams relate: as legs of one essence (SMPTE ST 2022-7), or as senders to one address, in turn or at once.

use super::StreamKind;
use super::identify::Identified;
use super::survey::{Stream, Survey};
use crate::descriptions::Media;
use crate::time::{MILLISECOND, Nanos};
use std::collections::HashMap;
use std::net::SocketAddr;

/// Old and new packets may mingle for this long when one sender takes over from another.
pub const HANDOVER: Nanos = 50 * MILLISECOND;
/// Of the earlier senders to an address, this many are compared with a new one.
const SENDERS_COMPARED: usize = 16;

/// Whether `new` begins as `old` ends, at the same address.
pub fn takes_over(new: &Stream, old: &Stream) -> bool {
    let overlap = old.last_time - new.first_time;
    old.destination == new.destination
        && old.packets > 2
        && overlap <= HANDOVER
        && overlap * 2 < new.first_time - old.first_time
        && !old.is_twin_of(new)
}

/// Fills in `twin_of`.
pub fn pair_legs(all: &mut [Identified], survey: &Survey, media: &[Media]) {
    // Only streams that share an SSRC, but for its last bit, or a section can be legs.
    let mut firsts_by_ssrc: HashMap<Option<u32>, Vec<usize>> = HashMap::new();
    let mut firsts_by_section: HashMap<usize, Vec<usize>> = HashMap::new();

    for at in 0..all.len() {
        let ssrc = survey.streams[all[at].stream].ssrc.map(|ssrc| ssrc | 1);
        let by_ssrc = firsts_by_ssrc.entry(ssrc).or_default();
        let by_section = all[at].media.map(|section| firsts_by_section.entry(section).or_default());

        let is_twin = |&&first: &&usize| are_legs(&all[first], &all[at], survey, media);
        let declared = by_section.as_ref().and_then(|firsts| firsts.iter().find(is_twin));
        all[at].twin_of = declared.into_iter().chain(by_ssrc.iter().find(is_twin)).min().copied();

        if all[at].twin_of.is_none() {
            by_ssrc.push(at);
            by_section.into_iter().for_each(|firsts| firsts.push(at));
        }
    }
}

fn are_legs(first: &Identified, second: &Identified, survey: &Survey, media: &[Media]) -> bool {
    let earlier = &survey.streams[first.stream];
    let later = &survey.streams[second.stream];
    if first.kind.family() != second.kind.family() || first.is_filtered_out != second.is_filtered_out {
        return false;
    }

    match (first.media, second.media) {
        (Some(ours), Some(theirs)) if ours != theirs => false,
        (Some(section), Some(_)) if media[section].legs.len() > 1 => {
            let is_side_by_side = later.destination != earlier.destination || later.first_time < earlier.last_time;
            (is_side_by_side && later.runs_beside(earlier)) || later.is_twin_of(earlier)
        }
        _ => later.is_twin_of(earlier),
    }
}

/// Fills in `follows` and `rival_of`, once legs are paired.
pub fn compare_senders(all: &mut [Identified], survey: &Survey) {
    let mut by_destination: HashMap<SocketAddr, Vec<usize>> = HashMap::new();
    let essence_of = |all: &[Identified], at: usize| all[at].twin_of.unwrap_or(at);

    for at in 0..all.len() {
        let stream = &survey.streams[all[at].stream];
        if all[at].is_retransmission {
            continue;
        }

        let earlier = by_destination.entry(stream.destination).or_default();
        for &other in earlier.iter().rev().take(SENDERS_COMPARED) {
            let old = &survey.streams[all[other].stream];
            if essence_of(all, other) == essence_of(all, at) {
                continue;
            }
            if takes_over(stream, old) {
                all[at].follows.get_or_insert(other);
            } else if is_rival(stream, old) && ![all[at].kind, all[other].kind].contains(&StreamKind::Other) {
                all[at].rival_of = Some(other);
            }
        }
        earlier.push(at);
    }
}

fn is_rival(new: &Stream, old: &Stream) -> bool {
    new.source.ip() != old.source.ip() && new.first_time < old.last_time && new.packets.min(old.packets) > 2
}
