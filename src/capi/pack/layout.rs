//! Where each essence lies in an application's buffer.
//!
//! They stand back to back, unless their JSON has an `offset` or `bytes`. A raw picture's length comes from its
//! format, and ancillary data says its own. Sound has its `sampleCount`, or else what a frame lasts. Compressed video
//! has what the essences after it leave.

use super::describe::Listing;
use super::{DEFAULT_RATE, Submission};
use crate::descriptions::json::{get, parsed};
use crate::element::Stripe;
use crate::error::{Result, invalid};
use crate::essence::{AncFormat, AudioFormat, Essence, Format, Unit, anc};
use crate::steps::stripes;
use crate::time::{Nanos, Rate};
use serde_json::Value;

/// Before each field's ANC packets.
const ANC_HEADER_BYTES: usize = 4;
/// In a unit of ANC.
const FIRST_FIELD: u8 = 1;
const SECOND_FIELD: u8 = 2;

/// What the JSON says of an essence's place in the buffer.
struct Entry {
    index: usize,
    offset: Option<usize>,
    bytes: Option<usize>,
    samples: Option<usize>,
}

impl Entry {
    fn read(index: usize, json: &Value) -> Result<Entry> {
        let number =
            |group, key| parsed::<u32>(get(json, group), key).map(|number| number.map(|number| number as usize));
        Ok(Entry {
            index,
            offset: number("transportParameters", "offset")?,
            bytes: number("transportParameters", "bytes")?,
            samples: number("audioAttributes", "sampleCount")?,
        })
    }
}

pub struct Layout<'a> {
    pub submission: &'a Submission,
    pub stripe: Stripe,
    /// `None` if only the sound can say how long the payload lasts.
    pub rate: Option<Rate>,
    pub cot: Nanos,
}

impl Layout<'_> {
    /// Gives each essence its bytes. One that would start at the end of the buffer has nothing in this element.
    pub fn fill(&self, listing: &Listing, essences: &mut [Essence]) -> Result<()> {
        let entries = listing.order.iter().map(|&index| Entry::read(index, &listing.descriptions[index]));
        let entries: Vec<Entry> = entries.collect::<Result<_>>()?;

        let mut end = 0;
        for (position, entry) in entries.iter().enumerate() {
            let start = entry.offset.unwrap_or(end);
            let is_picture = matches!(essences[entry.index].format, Format::Video(_));
            // The JSON of a frame's first segment may be given again with the others.
            if start >= self.submission.bytes.len() || (self.stripe.index > 0 && !is_picture) {
                continue;
            }

            let length = self.fill_one(entry, &entries[position + 1..], start, essences);
            end = start + length.map_err(|error| error.at(format!("essence {}", entry.index)))?;
        }
        Ok(())
    }

    /// Tells how many bytes it took.
    fn fill_one(&self, entry: &Entry, later: &[Entry], start: usize, essences: &mut [Essence]) -> Result<usize> {
        let bytes = &self.submission.bytes;
        let room = (bytes.len() - start).min(entry.bytes.unwrap_or(usize::MAX));

        let length = match essences[entry.index].format.clone() {
            Format::Video(video) => {
                let essence = &mut essences[entry.index];
                if essence.region.is_none() && self.stripe != Stripe::WHOLE {
                    essence.region = Some(stripes::region(&video, self.stripe)?);
                }
                video.covered(essence.region)?.payload_bytes()
            }
            Format::Audio(audio) => self.samples(&audio, entry, later, room, essences) * audio.frame_bytes(),
            Format::Anc(format) => {
                return self.fill_anc(&mut essences[entry.index], format, &bytes[start..start + room]);
            }
            Format::Coded(_) => {
                let length = if entry.bytes.is_some() { room } else { self.coded_length(later, start, essences)? };
                essences[entry.index].units = vec![Unit { length: length as u32, ..Unit::default() }];
                length
            }
        };

        if length > room {
            return Err(invalid!("it needs {length} bytes, and the buffer has {room} left"));
        }
        essences[entry.index].payload = bytes.part(start..start + length);
        Ok(length)
    }

    /// The samples that fall in this frame.
    fn samples_of_frame(&self, audio: &AudioFormat) -> usize {
        let rate = self.rate.unwrap_or(DEFAULT_RATE);
        let first_sample = |frame| audio.clock().index_at(rate.time_of(frame));
        let frame = rate.index_at(self.cot);
        (first_sample(frame + 1) - first_sample(frame)) as usize
    }

    fn samples(&self, audio: &AudioFormat, entry: &Entry, later: &[Entry], room: usize, essences: &[Essence]) -> usize {
        if let Some(stated) = entry.samples {
            return stated;
        }
        let fitting = room / audio.frame_bytes();
        if entry.bytes.is_some() {
            return fitting;
        }

        let of_frame = self.samples_of_frame(audio);
        if self.rate.is_none() {
            // With only sound to come, all of it lasts equally long.
            let frame_bytes = |entry: &Entry| match essences[entry.index].format {
                Format::Audio(audio) => Some(audio.frame_bytes()),
                _ => None,
            };
            let later_frame_bytes: Option<usize> = later.iter().map(frame_bytes).sum();
            return later_frame_bytes.map_or(of_frame, |later| room / (audio.frame_bytes() + later));
        }

        // A buffer whose length was left as it was given may be larger than its payload.
        let is_padded = self.submission.is_untrimmed && fitting > of_frame + 1;
        if later.is_empty() && !is_padded { fitting } else { of_frame }
    }

    fn coded_length(&self, later: &[Entry], start: usize, essences: &[Essence]) -> Result<usize> {
        let mut end = self.submission.bytes.len();
        let mut after = 0;
        for entry in later {
            if let Some(offset) = entry.offset {
                end = end.min(offset);
                break;
            }
            after += self.known_length(entry, &essences[entry.index]).ok_or_else(|| {
                let other = entry.index;
                invalid!("its end can't be told from essence {other}: give it \"bytes\" in its transportParameters")
            })?;
        }

        match end.checked_sub(start + after) {
            Some(length) => Ok(length),
            None => Err(invalid!("the buffer is too short for the {after} bytes that follow it")),
        }
    }

    /// The length of an essence, if that is sure without a look at its bytes.
    fn known_length(&self, entry: &Entry, essence: &Essence) -> Option<usize> {
        if entry.bytes.is_some() {
            return entry.bytes;
        }
        match &essence.format {
            Format::Video(video) => Some(video.covered(essence.region).ok()?.payload_bytes()),
            Format::Audio(audio) => {
                let is_same_in_every_frame = |rate: Rate| audio.rate.is_multiple_of(rate.numerator());
                let of_frame = self.rate.is_some_and(is_same_in_every_frame).then(|| self.samples_of_frame(audio));
                Some(entry.samples.or(of_frame)? * audio.frame_bytes())
            }
            Format::Anc(_) | Format::Coded(_) => None,
        }
    }

    /// Reads the block of a frame, or those of its two fields, and tells their length.
    ///
    /// ```text
    ///  0                   1                   2                   3
    ///  0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1
    /// |           ANC_Count           | F |         reserved          |
    /// |       that many packets, as RFC 8331 2.1 packs them ...       |
    /// ```
    fn fill_anc(&self, essence: &mut Essence, mut format: AncFormat, bytes: &[u8]) -> Result<usize> {
        format.rate = self.rate.unwrap_or(DEFAULT_RATE);
        let mut packets = Vec::new();
        let mut at = 0;

        while essence.units.last().is_none_or(|unit| unit.field == FIRST_FIELD)
            && let Some(anc::BlockHeader { count, field }) = anc::block_header(&bytes[at..])
        {
            let found: Vec<&[u8]> = anc::split(&bytes[at + ANC_HEADER_BYTES..]).take(count).collect();
            if found.len() < count || (!essence.units.is_empty() && field != SECOND_FIELD) {
                return Err(invalid!("its ANC packets are cut, or its fields are out of order"));
            }

            format.interlaced |= field >= FIRST_FIELD;
            let block = found.concat();
            let offset = if field == SECOND_FIELD { format.unit_rate().period() } else { 0 };
            essence.units.push(Unit { length: block.len() as u32, field, offset, ..Unit::default() });
            at += ANC_HEADER_BYTES + block.len();
            packets.extend(block);
        }

        essence.format = Format::Anc(format);
        essence.payload = packets[..].into();
        Ok(at)
    }
}
