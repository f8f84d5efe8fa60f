//! Recognises H.264 and H.265, and finds their format in the parameter sets.
//!
//! Almost any first byte is a legal NAL unit header, so a header alone proves nothing. It takes a sequence parameter
//! set that parses, or pictures that begin and end as the codec's do.

use super::{Part, split};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, order};
use crate::frame_rate::{frame_rate, shows_rate};
use crate::rtp::formats::{Carried, CodedCadence, Hints};
use crate::rtp::history::History;
use crate::rtp::media::coded::tracker_of;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::Rate;

/// Pictures that must begin properly in a stream with no parameter set, and with no fragments either.
const PICTURES_TO_PROVE: u32 = 8;
/// Enough to show a pattern of B-frames.
const PICTURES_TO_SHOW_ORDER: usize = 6;

/// The parameter sets that came in band.
struct Sets {
    all: Tracker,
    /// Those of the first picture format.
    first: Tracker,
}

#[derive(Default)]
pub struct NalEvidence {
    sets: Option<Box<Sets>>,
    /// The least `packetization-mode` of RFC 6184 that allows these packets.
    packetization_mode: u8,
    previous: Option<Header>,
    /// Set from a new timestamp until its first slice.
    awaits_first_slice: bool,
    /// Pictures whose first slice says that it is the first, and the others.
    proper_starts: u32,
    improper_starts: u32,
    is_in_fragments: bool,
    /// Units whose first and last fragments came.
    joined_units: u32,
}

impl NalEvidence {
    /// Whether the packet has a header that the codec uses.
    pub fn add(&mut self, codec: NalCodec, packet: &Packet) -> bool {
        let fits = match codec {
            NalCodec::H264 => has_h264_header(packet.payload),
            NalCodec::H265 => has_h265_header(packet.payload),
        };
        let previous = self.previous.replace(packet.header);
        if !fits {
            return false;
        }

        if let Some(previous) = previous {
            let follows = previous.sequence.wrapping_add(1) == packet.header.sequence;
            self.awaits_first_slice =
                follows && (self.awaits_first_slice || previous.timestamp != packet.header.timestamp);
        }
        if codec == NalCodec::H264 {
            self.packetization_mode = self.packetization_mode.max(least_mode(codec.nal_type(packet.payload[0])));
        }
        split(codec, false, packet.payload, |part| self.add_part(codec, part));
        true
    }

    fn add_part(&mut self, codec: NalCodec, part: Part) {
        match part {
            Part::Whole { unit, .. } => match codec.kind(unit) {
                NalKind::Vps | NalKind::Sps | NalKind::Pps => self.add_set(codec, unit),
                kind if kind.is_slice() => self.add_slice(unit.get(codec.header_bytes()..).unwrap_or_default()),
                _ => {}
            },
            Part::Start { header, bytes, .. } => {
                self.is_in_fragments = true;
                if codec.kind(&header).is_slice() {
                    self.add_slice(bytes);
                }
            }
            Part::More(_) => {}
            Part::End => self.joined_units += u32::from(std::mem::take(&mut self.is_in_fragments)),
        }
    }

    fn add_set(&mut self, codec: NalCodec, unit: &[u8]) {
        let new_tracker = || Tracker::new(codec.media_type());
        let sets = self.sets.get_or_insert_with(|| Box::new(Sets { all: new_tracker(), first: new_tracker() }));
        sets.all.has_sets_in_band |= sets.all.add_set(unit).is_some();
        if sets.all.sequences.len() <= 1 {
            sets.first.add_set(unit);
        }
    }

    /// In both codecs, the first bit of a picture's first slice header is 1.
    fn add_slice(&mut self, slice_header: &[u8]) {
        if !std::mem::take(&mut self.awaits_first_slice) {
            return;
        }
        if slice_header.first().is_some_and(|byte| byte & 0x80 != 0) {
            self.proper_starts = self.proper_starts.saturating_add(1);
        } else {
            self.improper_starts = self.improper_starts.saturating_add(1);
        }
    }

    /// All the parameter sets that came in band.
    pub fn in_band(&self) -> Option<&Tracker> {
        self.sets.as_ref().map(|sets| &sets.all)
    }

    pub fn is_proven(&self, stream: &History) -> bool {
        let has_sequence = self.in_band().is_some_and(|tracker| !tracker.sequences.is_empty());
        let pictures_needed = if self.joined_units > 0 { 1 } else { PICTURES_TO_PROVE };
        let has_pictures = self.proper_starts >= pictures_needed
            && self.improper_starts <= self.proper_starts / 10
            && stream.markers * 2 >= self.proper_starts.into();
        stream.has_dynamic_payload_type() && (has_sequence || has_pictures) && stream.ticks().len() > 1
    }

    /// Whether the picture format, the rate and the order of the pictures are known.
    pub fn is_sure(&self, codec: NalCodec, stream: &History, hints: &Hints) -> bool {
        let tracker = self.tracker(codec, hints);
        let Some(sequence) = tracker.sequences.last() else { return false };
        let ticks = stream.ticks();
        let knows_rate = hints.stated.rate.is_some() || shows_rate(&ticks);
        let is_never_reordered = sequence.slices.order_bits.is_none();
        knows_rate && (is_never_reordered || ticks.len() >= PICTURES_TO_SHOW_ORDER)
    }

    /// With the SDP's parameter sets, and then the stream's first.
    fn tracker(&self, codec: NalCodec, hints: &Hints) -> Tracker {
        let mut tracker = tracker_of(codec.media_type(), &hints.parameters);
        for set in self.sets.iter().flat_map(|sets| sets.first.sets()) {
            tracker.add_set(&set);
        }
        tracker
    }

    pub fn identify(&self, codec: NalCodec, stream: &History, hints: &Hints) -> Carried {
        let tracker = self.tracker(codec, hints);
        // A rate that the SDP has only from a parameter set must be borne out by the timestamps.
        let stated_rate = hints.stated.rate.filter(|&rate| tracker.stated_rate != Some(rate));
        let measured = || frame_rate(&stream.ticks(), tracker.stated_rate, 1);
        let rate = stated_rate.or_else(measured).unwrap_or(Rate::hz(25));

        let mut parameters = hints.parameters.clone();
        for (name, value) in tracker.parameters.iter() {
            parameters.set(name, value);
        }
        if codec == NalCodec::H264 && parameters.get("packetization-mode").is_none() {
            parameters.set("packetization-mode", self.packetization_mode);
        }

        let mut carried = Carried::new(tracker.format(rate), parameters);
        // H.264 may mix fields and frames, but H.265 has only the one or the other.
        let reorders_fields = codec == NalCodec::H265
            && frame_rate(&stream.ticks(), None, 2).is_some_and(|halved| halved.as_f64() > rate.as_f64() * 0.75)
            && tracker.picture.is_some_and(|picture| picture.scan.fields() == 2);
        carried.cadence = Some(CodedCadence { rate, reorder_depth: reorder_depth(stream), reorders_fields });
        if tracker.picture.is_none() {
            carried.doubt = Some("no parameter set or header came at its start; an SDP may hold one (--sdp)".into());
        }
        carried
    }
}

/// How many pictures must wait to be shown in order.
fn reorder_depth(stream: &History) -> usize {
    let mut pictures: Vec<Header> = stream.marks.iter().map(|mark| mark.first).collect();
    pictures.sort_by_key(|first| first.sequence.wrapping_sub(stream.sequence.first.header.sequence));
    let ticks: Vec<i64> = pictures.iter().map(|first| ticks_between(pictures[0].timestamp, first.timestamp)).collect();
    order::depth(&ticks)
}

/// RFC 6184 table 3.
fn least_mode(nal_type: u8) -> u8 {
    match nal_type {
        ..super::STAP_A => 0,
        super::STAP_A | super::FU_A => 1,
        _ => 2,
    }
}

/// A fragment can't be both the first and the last.
fn is_lone_fragment(fragment_header: u8) -> bool {
    fragment_header >> 6 == 3
}

/// RFC 6184 section 5.2: the forbidden bit clear, and a type that is in use.
fn has_h264_header(payload: &[u8]) -> bool {
    let is_in_use = |nal_type: u8| matches!(nal_type, 1 | 5..=12);
    let [first, second, ..] = *payload else { return false };
    match first & 0x9F {
        super::FU_A | super::FU_B => is_in_use(second & 0x1F) && !is_lone_fragment(second),
        super::STAP_A..=super::MTAP_24 => true,
        nal_type => is_in_use(nal_type),
    }
}

/// RFC 7798 section 4.4: the forbidden bit clear, layer 0, a temporal id, and a type that is in use.
fn has_h265_header(payload: &[u8]) -> bool {
    let is_in_use = |nal_type: u8| matches!(nal_type, 0..=9 | 16..=21 | 32..=40);
    let [first, 1..=7, ref rest @ ..] = *payload else { return false };
    match (first & 0x81, first >> 1, rest) {
        (0, super::H265_FRAGMENT, [header, ..]) => is_in_use(header & 0x3F) && !is_lone_fragment(*header),
        (0, nal_type, _) => is_in_use(nal_type) || nal_type == super::H265_AGGREGATE,
        _ => false,
    }
}
