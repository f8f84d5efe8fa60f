//! What shows only between streams: rival senders, restarts, shared groups, and sound against picture.
//!
//! `detect` decides which streams are rivals and which follow each other.

use super::report::Entry;
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::survey::{Stream, Survey};
use crate::inspect::probe::rtp::SILENCE;
use crate::measure::finding::codes;
use crate::rtp::faults::SENDER_RESTART;
use crate::time::{Nanos, format_duration};
use std::collections::HashMap;

codes! {
    DUPLICATE_SENDER = Error "duplicate-sender" "Two hosts send different streams to one address and port at once; a receiver with no source filter gets both.";
    SSRC = Warning "rtp-ssrc-changed" "Another SSRC appears between the same two ports: the sender restarted, or there are two.";
    SHARED_GROUP = Warning "multicast-group-shared" "Different essences share a multicast group, so a receiver that joins one gets them all.";
}

/// `entries` are in step with `identified`.
pub fn compare(survey: &Survey, identified: &[Identified], entries: &mut [Entry]) {
    let streams: Vec<&Stream> = identified.iter().map(|one| &survey.streams[one.stream]).collect();
    for (at, one) in identified.iter().enumerate() {
        if let Some(rival) = one.rival_of {
            note_rivals(&streams, rival, at, entries);
        }
        if let Some(earlier) = one.follows {
            note_successor(streams[earlier], streams[at], &mut entries[at]);
        }
    }

    // A later leg would only repeat what its first leg has.
    let firsts: Vec<usize> = (0..identified.len()).filter(|&at| identified[at].twin_of.is_none()).collect();
    find_ssrc_changes(&streams, &firsts, entries);
    find_shared_groups(&streams, &firsts, entries);

    let is_video = |one: &Identified| one.carried.as_ref().is_ok_and(|carried| carried.format.picture().is_some());
    if let Some(video) = identified.iter().position(is_video) {
        for at in firsts.into_iter().filter(|&at| at != video) {
            if let Some(offset) = offset_from(&entries[video], &entries[at]) {
                note_offset(offset, &mut entries[at]);
            }
        }
    }
}

fn note_rivals(streams: &[&Stream], first: usize, second: usize, entries: &mut [Entry]) {
    // Their address no longer tells them apart.
    for at in [first, second] {
        entries[at].name = format!("{}@{}", streams[at].source.ip(), streams[at].destination);
    }

    let message = format!("{} sends there too; --select {} takes one", streams[first].source.ip(), entries[first].name);
    entries[second].measured.findings.add(DUPLICATE_SENDER, streams[second].first_number, || message);
}

fn note_successor(earlier: &Stream, later: &Stream, entry: &mut Entry) {
    // A sender that only changes its SSRC, with no pause, has not restarted.
    let pause = (later.first_time - earlier.last_time).max(0);
    if pause >= SILENCE || later.source != earlier.source {
        let message = || format!("a new stream from {}, after {} of silence", later.source, format_duration(pause));
        entry.measured.findings.add(SENDER_RESTART, later.first_number, message);
    }
}

fn find_ssrc_changes(streams: &[&Stream], firsts: &[usize], entries: &mut [Entry]) {
    let mut last_ssrc = HashMap::new();
    for &at in firsts {
        let stream = streams[at];
        let old = last_ssrc.insert((stream.source, stream.destination), stream.ssrc).flatten();
        if let (Some(old), Some(new)) = (old, stream.ssrc) {
            entries[at].measured.findings.add(SSRC, stream.first_number, || format!("from 0x{old:08X} to 0x{new:08X}"));
        }
    }
}

fn find_shared_groups(streams: &[&Stream], firsts: &[usize], entries: &mut [Entry]) {
    let mut first_in_group = HashMap::new();
    for &at in firsts {
        let destination = streams[at].destination;
        let kind = entries[at].kind;
        if !destination.ip().is_multicast() || matches!(kind, StreamKind::Other | StreamKind::Fec) {
            continue;
        }

        let (first, first_kind) = *first_in_group.entry(destination.ip()).or_insert((destination, kind));
        if first != destination || first_kind != kind {
            let message = || format!("with the {} on {first}", first_kind.name());
            entries[at].measured.findings.add(SHARED_GROUP, streams[at].first_number, message);
        }
    }
}

/// How much longer than the video's an essence's packets take: by PTP, or else by one sender's RTCP reports.
fn offset_from(video: &Entry, other: &Entry) -> Option<Nanos> {
    if let (Some(of_video), Some(own)) = (video.measured.json.latency_ns, other.measured.json.latency_ns) {
        return Some(own.mean - of_video.mean);
    }
    if video.counts.src.ip() != other.counts.src.ip() {
        return None;
    }
    other.measured.transit_by_reports?.checked_sub(video.measured.transit_by_reports?)
}

fn note_offset(offset: Nanos, entry: &mut Entry) {
    let side = if offset < 0 { "before" } else { "after" };
    entry.measured.line("Offset", format!("comes {} {side} the video", format_duration(offset.saturating_abs())));
    entry.measured.json.offset_from_video_ns = Some(offset);
}
