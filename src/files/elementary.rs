//! Elementary streams of compressed video, in and out, byte for byte.
//!
//! Such a file has no timestamps. Its pictures are read ahead, and their order counts give the order of showing.

use super::Unpacker;
use crate::codec::order::{self, MAX_DEPTH, PictureOrder};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, annexb, jpegxs};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::essence::{Essence, Format, Scan, Unit};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::rtp::MAX_UNIT_BYTES;
use crate::steps::pack::{Feed, Slot};
use crate::time::Rate;
use crate::user_notes::Notes;
use std::collections::VecDeque;

const BYTES_TO_RECOGNISE: usize = 4096;
const DEFAULT_RATE: Rate = Rate::hz(50);
const START_CODE_BYTES: usize = 3;
/// The first bit of a slice header is set in the first slice of a picture.
const FIRST_SLICE: u8 = 0x80;
/// Pictures are compared with this many before and after them.
const NEIGHBOURS: usize = 2 * MAX_DEPTH;

/// The media type of the elementary stream that `input` holds, if it holds one.
pub fn recognise(input: &mut Input) -> Option<&'static str> {
    let start = input.peek(BYTES_TO_RECOGNISE);
    match annexb::recognise(start) {
        Some(codec) => Some(codec.media_type()),
        None => jpegxs::Header::parse(start).map(|_| jpegxs::MEDIA_TYPE),
    }
}

/// The length of the first access unit, if the next one starts within `bytes` (7.4.1.2.3 of H.264, 7.4.2.4.4 of H.265).
fn access_unit_length(codec: NalCodec, bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    let mut has_slice = false;
    loop {
        at += annexb::next_start(&bytes[at..])?;
        let kind = codec.kind(&bytes[at..]);
        let starts_picture = if kind.is_slice() {
            bytes.get(at + codec.header_bytes())? & FIRST_SLICE != 0
        } else {
            kind != NalKind::Other
        };

        if has_slice && starts_picture {
            // A zero before the start code belongs to it.
            let end = at - START_CODE_BYTES;
            return Some(if bytes[end - 1] == 0 { end - 1 } else { end });
        }
        has_slice |= kind.is_slice();
    }
}

/// Sorts in presentation order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    epoch: u64,
    count: i64,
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
    /// Pictures that were read ahead.
    ahead: VecDeque<Vec<u8>>,
    /// Of those, and of the last ones before them.
    places: VecDeque<Place>,
    awaits_second_field: bool,
    /// The most pictures that a decoder has had to hold back.
    depth: usize,
    /// It waits until the pictures before it have gone out.
    failure: Option<Error>,
}

impl ElementaryFeed {
    /// Without `rate` it is the stream's own, else 50. Only JPEG XS needs `scan`.
    pub fn new(input: Input, media_type: &str, rate: Option<Rate>, scan: Scan) -> Result<ElementaryFeed> {
        let mut tracker = Tracker::new(media_type);
        tracker.arrangement.is_bottom_first = scan == Scan::BottomFirst;
        let mut feed = ElementaryFeed {
            input,
            scout: tracker.clone(),
            tracker,
            order: PictureOrder::default(),
            rate: DEFAULT_RATE,
            is_in_fields: media_type == jpegxs::MEDIA_TYPE && scan != Scan::Progressive,
            ahead: VecDeque::new(),
            places: VecDeque::new(),
            awaits_second_field: false,
            depth: 0,
            failure: None,
        };

        feed.read_ahead();
        feed.rate = rate.or(feed.scout.stated_rate).unwrap_or(DEFAULT_RATE);
        feed.tracker.picture = feed.scout.picture;

        if feed.ahead.is_empty()
            && let Some(failure) = feed.failure.take()
        {
            return Err(failure);
        }
        Ok(feed)
    }

    /// Looks at twice as much each time, until the picture's end is in sight.
    fn read_picture(&mut self) -> Result<Option<Vec<u8>>> {
        let codec = self.scout.codec();
        let mut wanted = 1;
        let picture = loop {
            let bytes = self.input.peek(wanted);
            let is_at_end = bytes.len() < wanted;
            let length = match codec {
                Some(codec) => access_unit_length(codec, bytes),
                None => jpegxs::codestream_length(bytes),
            };

            match length {
                Some(length) => break bytes[..length].to_vec(),
                None if !is_at_end && wanted <= MAX_UNIT_BYTES => wanted = bytes.len() * 2,
                None if bytes.is_empty() => return self.input.check_end().map(|()| None),
                // The last access unit has no next one to end it.
                None if is_at_end && codec.is_some() => break bytes.to_vec(),
                None => {
                    let place = format!("{}: byte {}", self.input.name, self.input.offset());
                    return Err(invalid!("{place}: this picture is cut, damaged or over {} MiB", MAX_UNIT_BYTES >> 20));
                }
            }
        };

        self.input.advance(picture.len());
        Ok(Some(picture))
    }

    fn read_ahead(&mut self) {
        // JPEG XS is never reordered, so one frame's fields are enough.
        let wanted = if self.scout.codec().is_some() { NEIGHBOURS } else { 2 };
        while self.failure.is_none() && self.ahead.len() < wanted {
            match self.read_picture() {
                Ok(Some(picture)) => self.add_ahead(picture),
                Ok(None) => break,
                Err(failure) => self.failure = Some(failure),
            }
        }
    }

    /// The two fields of an H.264 frame become one unit.
    fn add_ahead(&mut self, picture: Vec<u8>) {
        self.scout.observe(&picture, self.is_in_fields.into(), self.rate);
        let found = self.order.place_picture(&self.scout, &picture);
        let is_field = found.is_some_and(|found| found.is_field);
        let is_second_field = is_field && self.awaits_second_field;
        self.awaits_second_field = is_field && !is_second_field;

        if is_second_field && let Some(first_field) = self.ahead.back_mut() {
            first_field.extend(picture);
            return;
        }

        // A picture that doesn't tell is shown after the one before it.
        let place = found.map(|found| Place { epoch: found.epoch, count: found.count });
        self.places.push_back(place.or(self.places.back().copied()).unwrap_or_default());
        self.ahead.push_back(picture);
    }

    /// Each field of H.265 is an access unit, and the two of a frame need not follow each other.
    fn pictures_a_frame(&self) -> i64 {
        let is_h265_in_fields = self.scout.codec() == Some(NalCodec::H265)
            && self
                .scout
                .sequences
                .last()
                .is_some_and(|sequence| sequence.interlaced && sequence.rate.is_none_or(|own| own == self.rate));
        if self.is_in_fields || is_h265_in_fields { 2 } else { 1 }
    }

    /// How many pictures later the next picture is shown than its place in the file would have it.
    fn next_is_shown_later_by(&self) -> i64 {
        let at = self.places.len() - self.ahead.len();
        let own = self.places[at];
        let overtaking = self.places.range(at..).filter(|later| **later < own).count();
        let overtaken = self.places.range(..at).filter(|earlier| **earlier > own).count();
        overtaking as i64 - overtaken as i64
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
        let rank = |place: &Place| self.places.iter().filter(|other| *other < place).count() as i64;
        let ranks: Vec<i64> = self.places.iter().map(rank).collect();
        self.depth = self.depth.max(order::depth(&ranks));

        let pictures = self.pictures_a_frame();
        let mut bytes = Vec::new();
        for index in 0..pictures.min(self.ahead.len() as i64) {
            let later_by = self.next_is_shown_later_by();
            let picture = self.ahead.pop_front().unwrap_or_default();
            essence.units.push(Unit {
                length: picture.len() as u32,
                offset: self.rate.time_of(index + later_by) / pictures,
                decode_lead: self.rate.time_of((later_by + self.depth as i64).max(0)) / pictures,
                field: if self.is_in_fields { index as u8 + 1 } else { 0 },
                key: false,
            });
            bytes.extend(picture);
        }
        essence.payload = bytes[..].into();
        self.tracker.apply(essence, self.rate);

        let gone = self.places.len() - self.ahead.len();
        self.places.drain(..gone.saturating_sub(NEIGHBOURS));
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
