//! Puts NAL units together from fragments, into decoding order, and into access units in the form of Annex B.

use super::{Part, split};
use crate::codec::{NalCodec, annexb};
use crate::essence::Parameters;
use crate::rtp::depacketize::{MAX_UNIT_BYTES, Received, TimedPayload, UnitDepacketizer};
use crate::rtp::steps_between;
use std::collections::{BTreeMap, VecDeque};

/// NAL units that may wait for one with a lower decoding order number.
const INTERLEAVING_DEPTH: usize = 256;

/// What a description says of how far NAL units are out of decoding order.
#[derive(Clone, Copy, Default)]
pub struct Interleaving {
    /// In decoding order numbers.
    distance: Option<u16>,
    /// In slices.
    depth: Option<u16>,
}

impl Interleaving {
    pub fn of(parameters: &Parameters) -> Interleaving {
        let number = |name| parameters.get(name)?.parse().ok();
        Interleaving { distance: number("sprop-max-don-diff"), depth: number("sprop-interleaving-depth") }
    }
}

/// A unit that is being put together from fragments.
struct Fragments {
    unit: Vec<u8>,
    don: Option<u16>,
}

/// Units may share a number, and then keep the order in which they came.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    /// Counted on through its wraps.
    don: i64,
    arrival: u64,
}

/// An access unit ends when the timestamp changes: real senders put the marker on an SPS.
pub struct NalDepacketizer {
    codec: NalCodec,
    interleaving: Interleaving,
    fragments: Option<Fragments>,
    spare: Vec<u8>,
    interleaved: BTreeMap<Turn, TimedPayload>,
    last_turn: Turn,
    partial: Option<TimedPayload>,
    has_slice: bool,
    /// The last packet had the marker.
    is_marked: bool,
    done: VecDeque<TimedPayload>,
    misfits: u64,
}

impl NalDepacketizer {
    pub fn new(codec: NalCodec, interleaving: Interleaving) -> NalDepacketizer {
        NalDepacketizer {
            codec,
            interleaving,
            fragments: None,
            spare: Vec::new(),
            interleaved: BTreeMap::new(),
            last_turn: Turn::default(),
            partial: None,
            has_slice: false,
            is_marked: true,
            done: VecDeque::new(),
            misfits: 0,
        }
    }

    /// `origin` says when and how the packet came.
    fn take_part(&mut self, part: Part, origin: &TimedPayload) {
        match part {
            Part::Whole { unit, don, ticks } => {
                let timestamp = origin.timestamp.wrapping_add(ticks);
                self.take_unit(unit, don, TimedPayload { timestamp, ..origin.clone() });
            }
            Part::Start { header, don, bytes } => {
                let mut unit = std::mem::take(&mut self.spare);
                unit.clear();
                unit.extend_from_slice(&header[..self.codec.header_bytes()]);
                unit.extend_from_slice(bytes);
                self.fragments = Some(Fragments { unit, don });
            }
            Part::More(bytes) => {
                if let Some(Fragments { unit, .. }) = &mut self.fragments
                    && unit.len() <= MAX_UNIT_BYTES
                {
                    unit.extend_from_slice(bytes);
                }
            }
            Part::End => {
                if let Some(Fragments { unit, don }) = self.fragments.take() {
                    self.take_unit(&unit, don, origin.clone());
                    self.spare = unit;
                }
            }
        }
    }

    fn take_unit(&mut self, nal: &[u8], don: Option<u16>, origin: TimedPayload) {
        let Some(don) = don else { return self.add_to_access_unit(nal, origin) };

        self.last_turn.don += steps_between(self.last_turn.don as u16, don);
        self.last_turn.arrival += 1;
        self.interleaved.insert(self.last_turn, TimedPayload { bytes: nal.to_vec(), ..origin });
        while self.is_first_due() {
            self.release_first();
        }
    }

    /// Whether no unit can still come before the first that waits (RFC 6184 7.2.2, RFC 7798 section 6).
    fn is_first_due(&self) -> bool {
        let ends = self.interleaved.first_key_value().zip(self.interleaved.last_key_value());
        let Some(((first, _), (last, _))) = ends else { return false };
        let slices = self.interleaved.values().filter(|unit| self.codec.kind(&unit.bytes).is_slice());

        self.interleaved.len() > INTERLEAVING_DEPTH
            || self.interleaving.distance.is_some_and(|distance| last.don - first.don > distance.into())
            || self.interleaving.depth.is_some_and(|depth| slices.count() > depth.into())
    }

    fn release_first(&mut self) {
        if let Some((_, mut unit)) = self.interleaved.pop_first() {
            self.add_to_access_unit(&std::mem::take(&mut unit.bytes), unit);
        }
    }

    fn add_to_access_unit(&mut self, nal: &[u8], origin: TimedPayload) {
        let begins_another = |partial: &TimedPayload| partial.timestamp != origin.timestamp || origin.restart;
        if self.has_slice && self.partial.as_ref().is_some_and(begins_another) {
            self.end_access_unit();
        }

        let partial = self.partial.get_or_insert_with(|| origin.clone());
        // Parameter sets that came under a timestamp of their own go with the next picture.
        partial.timestamp = origin.timestamp;
        partial.last_arrival = partial.last_arrival.max(origin.last_arrival);
        let is_too_long = partial.bytes.len() > MAX_UNIT_BYTES;
        partial.concealed |= origin.after_loss || is_too_long;
        if !is_too_long && !nal.is_empty() {
            annexb::append(&mut partial.bytes, nal);
        }

        // Some senders leave start codes, and so whole units, inside one.
        self.has_slice = self.has_slice
            || self.codec.kind(nal).is_slice()
            || annexb::leading_units(self.codec, nal).any(|(kind, _)| kind.is_slice());
    }

    fn end_access_unit(&mut self) {
        self.done.extend(self.partial.take());
        self.has_slice = false;
    }

    /// Drops a unit with a fragment missing, which is of no use to a decoder, and marks the access units on both sides.
    fn note_break(&mut self, origin: &TimedPayload) {
        let was_open = self.fragments.take().is_some() || !self.is_marked;
        if let Some(partial) = &mut self.partial {
            partial.concealed |= was_open && origin.after_loss;
        }
        self.add_to_access_unit(&[], origin.clone());
    }
}

impl UnitDepacketizer for NalDepacketizer {
    fn push(&mut self, packet: Received) {
        let mut origin = TimedPayload::starting_with(&packet, 0);
        if packet.after_loss || packet.restart {
            self.note_break(&origin);
            origin.restart = false;
        }

        let is_numbered = self.interleaving.distance.is_some_and(|distance| distance > 0);
        if split(self.codec, is_numbered, packet.payload, |part| self.take_part(part, &origin)).is_none() {
            self.misfits += 1;
        }
        self.is_marked = packet.header.marker;
    }

    fn finish(&mut self) {
        while !self.interleaved.is_empty() {
            self.release_first();
        }
        if self.has_slice {
            self.end_access_unit();
        }
    }

    fn pop(&mut self) -> Option<TimedPayload> {
        self.done.pop_front()
    }

    fn misfits(&self) -> u64 {
        self.misfits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_that_share_a_number_are_all_kept_and_wait_only_as_long_as_the_description_says() {
        let by_depth = Interleaving { depth: Some(1), distance: None };
        let by_distance = Interleaving { depth: None, distance: Some(0) };
        for interleaving in [by_depth, by_distance] {
            let mut depacketizer = NalDepacketizer::new(NalCodec::H264, interleaving);
            for picture in 0..3 {
                // An MTAP16 with two slices, each with its size, DOND and timestamp offset.
                let payload = [26, 0, picture, 0, 2, 0, 0, 0, 0x41, 0xA0, 0, 2, 0, 0, 0, 0x41, 0xB0];
                depacketizer.push(Received::for_test(3600 * u32::from(picture), false, &payload));
            }
            assert_eq!(depacketizer.pop().unwrap().bytes, [0, 0, 0, 1, 0x41, 0xA0, 0, 0, 0, 1, 0x41, 0xB0]);
        }
    }

    #[test]
    fn a_unit_that_lost_a_fragment_is_dropped_and_its_picture_flagged() {
        let mut depacketizer = NalDepacketizer::new(NalCodec::H264, Interleaving::default());
        depacketizer.push(Received::for_test(0, false, &[0x5C, 0x81, 1]));
        depacketizer.push(Received::for_test(0, false, &[0x5C, 0x41, 2]));
        depacketizer.push(Received::for_test(0, false, &[0x5C, 0x81, 3]));
        depacketizer.push(Received::for_test(0, true, &[0x5C, 0x41, 5]).after_loss());
        depacketizer.finish();

        let picture = depacketizer.pop().unwrap();
        assert_eq!(picture.bytes, [0, 0, 0, 1, 0x41, 1, 2]);
        assert!(picture.concealed);
    }
}
