//! Elementary streams of compressed video, in and out, byte for byte.

use super::Unpacker;
use crate::codec::order::{self, MAX_DEPTH, PictureOrder};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, Sequence, annexb, jpegxs};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::{Essence, Format, Scan, Unit};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::rtp::MAX_UNIT_BYTES;
use crate::steps::pack::{Feed, Slot};
use crate::time::Rate;
use crate::user_notes::Notes;
use std::collections::VecDeque;

/// The media type of the elementary stream that `input` holds, if it holds one.
pub fn recognise(input: &mut Input) -> Option<&'static str> {
    let start = input.peek(4096);
    annexb::recognise(start)
        .map(NalCodec::media_type)
        .or_else(|| jpegxs::Header::parse(start).map(|_| jpegxs::MEDIA_TYPE))
}

/// The length of the first access unit, if the next one starts within `bytes` (7.4.1.2.3 of H.264, 7.4.2.4.4 of H.265).
fn access_unit_length(codec: NalCodec, bytes: &[u8]) -> Option<usize> {
    let (mut at, mut has_slice) = (0, false);
    loop {
        at += annexb::next_start(&bytes[at..])?;
        let kind = codec.kind(&bytes[at..]);
        let starts_picture =
            if kind.is_slice() { bytes.get(at + codec.header_bytes())? & 0x80 != 0 } else { kind != NalKind::Other };
        if has_slice && starts_picture {
            return Some(at - 3 - (bytes[at - 4] == 0) as usize);
        }
        has_slice |= kind.is_slice();
    }
}

pub struct ElementaryFeed {
    input: Input,
    /// One follows the frames as they go out, and one as they are read ahead.
    tracker: Tracker,
    scout: Tracker,
    order: PictureOrder,
    pub rate: Rate,
    /// Whether JPEG XS codestreams are fields.
    is_in_fields: bool,
    /// Frames that were read ahead, and the places in presentation order of those and of the last ones before them.
    ahead: VecDeque<Vec<u8>>,
    places: VecDeque<(u64, i64)>,
    awaits_second_field: bool,
    depth: usize,
    failure: Option<crate::Error>,
}

impl ElementaryFeed {
    /// Without `rate` it is the stream's own, else 50. Only JPEG XS needs `scan`.
    pub fn new(input: Input, media_type: &str, rate: Option<Rate>, scan: Scan) -> Result<ElementaryFeed> {
        let mut tracker = Tracker::new(media_type);
        tracker.is_bottom_first = scan == Scan::BottomFirst;
        let (scout, is_in_fields) = (tracker.clone(), media_type == jpegxs::MEDIA_TYPE && scan != Scan::Progressive);
        let (order, ahead, places) = (PictureOrder::default(), VecDeque::new(), VecDeque::new());
        let mut feed = ElementaryFeed {
            input,
            tracker,
            scout,
            order,
            rate: Rate::hz(50),
            is_in_fields,
            ahead,
            places,
            awaits_second_field: false,
            depth: 0,
            failure: None,
        };
        feed.read_ahead();
        feed.rate = rate.or(feed.scout.stated_rate).unwrap_or(feed.rate);
        feed.tracker.picture = feed.scout.picture;
        feed.failure.take_if(|_| feed.ahead.is_empty()).map_or(Ok(feed), Err)
    }

    fn read_picture(&mut self) -> Result<Option<Vec<u8>>> {
        let (mut wanted, offset, name) = (1, self.input.offset(), self.input.name.clone());
        let picture = loop {
            let bytes = self.input.peek(wanted);
            let length = self
                .scout
                .codec()
                .map_or_else(|| jpegxs::codestream_length(bytes), |codec| access_unit_length(codec, bytes));
            match length {
                Some(length) => break bytes[..length].to_vec(),
                None if bytes.len() >= wanted && wanted <= MAX_UNIT_BYTES => wanted = bytes.len() * 2,
                None if bytes.is_empty() => return self.input.check_end().map(|()| None),
                None if bytes.len() < wanted && self.scout.codec().is_some() => break bytes.to_vec(),
                None => {
                    return Err(invalid!(
                        "{name}: byte {offset}: this picture is cut, damaged or over {} MiB",
                        MAX_UNIT_BYTES >> 20
                    ));
                }
            }
        };
        self.input.advance(picture.len());
        Ok(Some(picture))
    }

    /// Each field of H.265 is an access unit, and the two of a frame need not follow each other.
    fn pictures_a_frame(&self) -> i64 {
        let is_in_fields =
            |sequence: &Sequence| sequence.interlaced && sequence.rate.is_none_or(|own| own == self.rate);
        let is_h265 = self.scout.codec() == Some(NalCodec::H265);
        1 + (self.is_in_fields || (is_h265 && self.scout.sequences.last().is_some_and(is_in_fields))) as i64
    }

    fn read_ahead(&mut self) {
        let wanted = if self.scout.codec().is_some() { 2 * MAX_DEPTH } else { 2 };
        while self.failure.is_none() && self.ahead.len() < wanted {
            let Ok(Some(picture)) = self.read_picture().map_err(|failure| self.failure = Some(failure)) else { break };
            self.scout.observe(&picture, self.is_in_fields.into(), self.rate);
            let mut place = None;
            for (codec, (kind, unit)) in self
                .scout
                .codec()
                .into_iter()
                .flat_map(|codec| annexb::leading_units(codec, &picture).map(move |unit| (codec, unit)))
            {
                match (kind, self.scout.sequences.last()) {
                    (NalKind::Pps, _) => drop(self.order.note_pps(codec, unit)),
                    (_, Some(sequence)) if kind.is_slice() => place = self.order.place(codec, unit, sequence),
                    _ => {}
                }
            }
            let (place, is_field) = place.unwrap_or((self.places.back().copied().unwrap_or_default(), false));
            match self.ahead.back_mut().filter(|_| is_field && self.awaits_second_field) {
                Some(first_field) => first_field.extend(picture),
                None => {
                    self.ahead.push_back(picture);
                    self.places.push_back(place);
                }
            }
            self.awaits_second_field = is_field && !self.awaits_second_field;
        }
    }
}

impl Feed for ElementaryFeed {
    fn format(&self) -> Format {
        self.tracker.format(self.rate)
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        if self.ahead.is_empty() {
            return self.failure.take().map_or(Ok(false), Err);
        }
        let rank = |place: &(u64, i64)| self.places.iter().filter(|other| *other < place).count() as i64;
        self.depth = self.depth.max(order::depth(&self.places.iter().map(rank).collect::<Vec<_>>()));
        let (pictures, mut bytes) = (self.pictures_a_frame(), Vec::new());
        for index in 0..pictures {
            let at = self.places.len() - self.ahead.len();
            let Some(picture) = self.ahead.pop_front() else { break };
            let (earlier, later, place) = (self.places.range(..at), self.places.range(at..), self.places[at]);
            let shown_later_by = later.filter(|other| **other < place).count() as i64
                - earlier.filter(|other| **other > place).count() as i64;
            let [offset, decode_lead] = [index + shown_later_by, (shown_later_by + self.depth as i64).max(0)]
                .map(|count| self.rate.time_of(count) / pictures);
            let field = if self.is_in_fields { index as u8 + 1 } else { 0 };
            essence.units.push(Unit { length: picture.len() as u32, offset, decode_lead, field, key: false });
            bytes.extend(picture);
        }
        self.places.drain(..(self.places.len() - self.ahead.len()).saturating_sub(2 * MAX_DEPTH));
        essence.payload = bytes[..].into();
        self.tracker.apply(essence, self.rate);
        self.read_ahead();
        Ok(true)
    }
}

pub struct ElementaryUnpacker;

impl Unpacker for ElementaryUnpacker {
    fn write(&mut self, _: u64, _: &Element, essence: &Essence, output: &mut Output, _: &mut Notes) -> Result<()> {
        output.write(&essence.payload)
    }
}
