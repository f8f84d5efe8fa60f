//! Decoded pictures on their way to the slots in which they are shown, and what stands in where there is none.

use super::grains::Slot;
use super::settings::DecodeSettings;
use crate::error::Result;
use crate::essence::{Essence, Format, Parameters, Payload, VideoFormat};
use crate::pixel;
use crate::time::Nanos;
use crate::user_notes::{Notes, count};
use std::collections::VecDeque;
use std::ops::RangeInclusive;

pub struct Picture {
    pub time: Nanos,
    pub format: VideoFormat,
    pub bytes: Payload,
    /// What the decoder found, for an essence that doesn't state it.
    pub parameters: Parameters,
    pub is_key: bool,
    /// Its access unit was flagged as concealed before it came here.
    pub is_flagged: bool,
    /// The decoder complained of it.
    pub is_damaged: bool,
}

#[derive(Default)]
pub struct PictureQueue {
    pictures: VecDeque<Picture>,
    /// The presentation times of the access units so far, decodable or not.
    units: Option<RangeInclusive<Nanos>>,
    format: Option<VideoFormat>,
    /// The parameters of the last picture taken, or before that of the first to come.
    found: Parameters,
    next_due: Option<Nanos>,
    /// A picture was lost or damaged since the last keyframe, so those predicted from it are wrong too.
    is_tainted: bool,
    has_described: bool,
    missing: u64,
    damaged: u64,
    surplus: u64,
}

impl PictureQueue {
    /// Notes that the input has an access unit for this time.
    pub fn expect(&mut self, time: Nanos) {
        let known = self.units.take().unwrap_or(time..=time);
        self.units = Some(time.min(*known.start())..=time.max(*known.end()));
    }

    pub fn last_unit(&self) -> Option<Nanos> {
        self.units.as_ref().map(|units| *units.end())
    }

    pub fn push(&mut self, picture: Picture) {
        if self.format.is_none() {
            self.format = Some(picture.format);
            self.found = picture.parameters.clone();
        }
        self.pictures.push_back(picture);
    }

    /// Whether a picture for this slot or a later one has come.
    pub fn has_reached(&self, slot: &Slot) -> bool {
        self.pictures.back().is_some_and(|newest| newest.time >= slot.picture_times().start)
    }

    /// Fills `essence` with the slot's picture or a stand-in, or leaves it absent where no picture is due.
    /// `coded` is what the stream's headers say.
    pub fn take(
        &mut self,
        slot: &Slot,
        essence: &mut Essence,
        before: Option<&Essence>,
        coded: Option<VideoFormat>,
        settings: &DecodeSettings,
        notes: &mut Notes,
    ) -> Result<()> {
        let picture = self.pop(slot);
        if let Some(picture) = &picture {
            self.found.clone_from(&picture.parameters);
        }
        for (name, value) in &self.found.0 {
            if essence.parameters.get(name).is_none() {
                essence.parameters.set(name, value);
            }
        }

        let Some(picture) = picture else {
            let expected = self.format.or(coded).map(|format| settings.wanted(&format));
            return self.take_none(slot, essence, before, expected);
        };
        self.is_tainted = picture.is_damaged || (self.is_tainted && !picture.is_key);
        if self.is_tainted {
            self.damaged += 1;
        }
        self.next_due = Some(picture.time + picture.format.rate.period());

        let format = settings.wanted(&picture.format);
        format.check()?;
        if !self.has_described {
            notes.info(format!("{} is decoded to {format}", essence.format.media_type()));
            self.has_described = true;
        }
        essence.format = Format::Video(format);
        essence.payload = pixel::convert(&picture.format, &picture.bytes, &format, &essence.parameters);
        essence.offset = picture.time - slot.start;
        essence.concealed = picture.is_flagged || self.is_tainted;
        Ok(())
    }

    /// The slot's first picture, or failing that the last one that an earlier slot had no room for.
    fn pop(&mut self, slot: &Slot) -> Option<Picture> {
        let times = slot.picture_times();
        let mut chosen: Option<Picture> = None;
        while chosen.as_ref().is_none_or(|picture| picture.time < times.start)
            && let Some(next) = self.pictures.pop_front_if(|next| next.time < times.end)
        {
            if let Some(passed_over) = chosen.replace(next) {
                self.is_tainted = passed_over.is_damaged || (self.is_tainted && !passed_over.is_key);
                self.surplus += 1;
            }
        }
        chosen
    }

    fn take_none(
        &mut self,
        slot: &Slot,
        essence: &mut Essence,
        before: Option<&Essence>,
        expected: Option<VideoFormat>,
    ) -> Result<()> {
        let last_shown = before.and_then(|before| match before.format {
            Format::Video(format) => Some((format, &before.payload)),
            _ => None,
        });
        let Some(format) = last_shown.map(|(format, _)| format).or(expected) else { return Ok(()) };
        format.check()?;
        essence.format = Format::Video(format);

        let times = slot.picture_times();
        let is_among_units =
            self.units.as_ref().is_some_and(|units| *units.start() < times.end && *units.end() >= times.start);
        let has_stopped_by_accident = before.is_some() && (slot.is_live || slot.is_flagged);
        let is_due = self.next_due.is_none_or(|due| due < times.end);
        essence.concealed = is_due && (is_among_units || has_stopped_by_accident);
        if !essence.concealed {
            return Ok(());
        }

        let time = self.next_due.filter(|due| times.contains(due)).unwrap_or(slot.start);
        essence.offset = time - slot.start;
        essence.payload = last_shown.map_or_else(|| pixel::black(&format), |(_, picture)| picture.clone());
        self.next_due = Some(time + format.rate.period());
        self.is_tainted = true;
        self.missing += 1;
        Ok(())
    }

    pub fn report(&self, notes: &mut Notes) {
        if self.missing > 0 {
            let missing = count(self.missing, "picture");
            notes.warn(format!("{missing} missing, and replaced by the picture before or at the start by black"));
        }
        if self.damaged > 0 {
            notes.warn(format!("{} damaged or built on a damaged one, and flagged", count(self.damaged, "picture")));
        }
        let surplus = self.surplus + self.pictures.len() as u64;
        if surplus > 0 {
            notes.warn(format!("{} left out, for want of a grain to go in", count(surplus, "picture")));
        }
    }
}
