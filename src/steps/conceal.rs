//! Stand-ins for essence that is late or missing, which keep the cadence (TR-11 7.6).
//!
//! A picture is repeated or black, sound is silence, and ANC is empty. Compressed essence is left out: a repeated
//! access unit would break decoding.

use super::grain_size;
use super::stripes::MAX_STRIPES;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Essence, Format, Payload, VideoFormat};
use crate::payload::Buffer;
use crate::time::{MILLISECOND, Nanos};
use std::collections::HashMap;

/// Silence follows on from sound that ended within this many samples of the grain's start.
const MOST_SAMPLES_ASTRAY: i64 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LatePolicy {
    /// Show the last picture again, with silence
    #[default]
    Repeat,
    /// Show black, with silence
    Black,
    /// Leave its slot empty
    Drop,
}

/// From one element to the next, on the Flow Timebase and on the local one.
#[derive(Clone, Copy)]
pub struct Step {
    pub cot: Nanos,
    pub lat: Nanos,
}

/// Where in a flow a picture belongs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Place {
    essence: usize,
    stripe: u16,
}

/// Fills the grain at `cot`, from where the last sound ended if that is about there.
fn silence(essence: &mut Essence, audio: AudioFormat, cot: Nanos, last_end: Nanos, period: Nanos) {
    let clock = audio.clock();
    let grain_start = clock.index_at(cot);
    let following_on = clock.nearest_index(last_end);
    let start = if (following_on - grain_start).abs() <= MOST_SAMPLES_ASTRAY { following_on } else { grain_start };

    // The period is rounded down, so the next grain may start a nanosecond later.
    let end = clock.index_at(cot + period + 1);
    essence.offset = clock.time_of(start) - cot;
    essence.payload = Buffer::zeroed((end - start).max(0) as usize * audio.frame_bytes()).freeze();
}

/// Sound is absent from every stripe but the first.
fn goes_on(last: &Element, sound: &Essence) -> bool {
    last.stripe.count > 1 || !sound.is_absent()
}

/// The formats of the silence that stands in for the element after `last`.
pub fn silenced_after(last: &Element) -> impl Iterator<Item = &Format> {
    let sounds = last.essences.iter().filter(|essence| matches!(essence.format, Format::Audio(_)));
    sounds.filter(|sound| goes_on(last, sound)).map(|sound| &sound.format)
}

/// The time from the element's COT to the end of what the essence holds; `None` for compressed essence.
fn end_of(essence: &Essence) -> Option<Nanos> {
    let length = match essence.format {
        Format::Video(video) => video.rate.period(),
        Format::Anc(anc) => anc.rate.period(),
        Format::Audio(audio) => audio.clock().time_of(essence.sample_count() as i64),
        Format::Coded(_) => return None,
    };
    Some(essence.offset + length)
}

/// The black picture that was last made.
struct Black {
    format: VideoFormat,
    picture: Payload,
}

/// Remembers the last picture of each essence and stripe.
#[derive(Default)]
pub struct Concealer {
    pictures: HashMap<Place, Essence>,
    black: Option<Black>,
    /// For each essence that has come, the time from the start of the next element to its next frame or sample.
    due: Vec<Option<Nanos>>,
}

impl Concealer {
    pub fn remember(&mut self, element: &Element) {
        self.pictures.retain(|place, _| place.essence < element.essences.len() && place.stripe < element.stripe.count);
        for (index, essence) in element.essences.iter().enumerate() {
            if matches!(essence.format, Format::Video(_)) && !essence.is_absent() {
                self.pictures.insert(Place { essence: index, stripe: element.stripe.index }, essence.clone());
            }
        }
    }

    /// Replaces what `element` holds with stand-ins of the same length.
    pub fn replace(&mut self, element: &mut Element, policy: LatePolicy) {
        element.concealed = true;
        for (index, essence) in element.essences.iter_mut().enumerate() {
            if essence.is_absent() {
                continue;
            }

            essence.concealed = true;
            essence.payload = match essence.format {
                Format::Video(video) => {
                    let place = Place { essence: index, stripe: element.stripe.index };
                    self.picture(place, essence, video, policy)
                }
                Format::Audio(_) => Buffer::zeroed(essence.payload.len()).freeze(),
                Format::Anc(_) => {
                    essence.units.iter_mut().for_each(|unit| unit.length = 0);
                    Payload::default()
                }
                Format::Coded(_) => {
                    essence.units.clear();
                    Payload::default()
                }
            };
        }
    }

    fn picture(&mut self, place: Place, essence: &Essence, video: VideoFormat, policy: LatePolicy) -> Payload {
        if policy == LatePolicy::Repeat
            && let Some(last) = self.pictures.get(&place)
            && last.format == essence.format
            && last.region == essence.region
        {
            return last.payload.clone();
        }
        self.black(video.covered(essence.region).unwrap_or(video))
    }

    fn black(&mut self, format: VideoFormat) -> Payload {
        if let Some(kept) = &self.black
            && kept.format == format
        {
            return kept.picture.clone();
        }

        let picture = crate::pixel::black(&format);
        self.black = Some(Black { format, picture: picture.clone() });
        picture
    }

    /// When in `element` the essence at `index` was due, if it is absent.
    fn overdue(&self, element: &Element, index: usize) -> Option<Nanos> {
        let due = self.due[index]?;
        let is_lacking = element.essences[index].is_absent() && due < element.rate.period() - MILLISECOND;
        is_lacking.then_some(due)
    }

    /// Stands in for each uncompressed essence that is due and absent, as when one sender of several has stopped.
    /// Tells whether there was one. Takes every element in turn.
    pub fn complete(&mut self, element: &mut Element, policy: LatePolicy) -> Result<bool> {
        self.due.resize(element.essences.len(), None);
        let lacking = (0..element.essences.len()).filter(|&index| self.overdue(element, index).is_some());
        grain_size::check(element.rate, lacking.map(|index| &element.essences[index].format))?;

        let period = element.rate.period();
        let mut has_filled = false;
        for index in 0..element.essences.len() {
            let overdue = self.overdue(element, index);
            let essence = &mut element.essences[index];
            if let Some(due) = overdue {
                essence.offset = due.max(0);
                match essence.format {
                    Format::Video(video) => {
                        essence.payload = self.picture(Place { essence: index, stripe: 0 }, essence, video, policy);
                    }
                    Format::Audio(audio) => silence(essence, audio, element.cot, element.cot + due, period),
                    Format::Anc(anc) => essence.units = anc.empty_units(),
                    Format::Coded(_) => continue,
                }
                essence.concealed = true;
                has_filled = true;
            }

            let end = if essence.is_absent() { self.due[index] } else { end_of(essence) };
            self.due[index] = end.map(|end| end - period);
        }

        element.concealed |= has_filled;
        Ok(has_filled)
    }

    /// An element with the shape of the one after `last`, to go through [`Concealer::replace`].
    pub fn successor(&self, last: &Element, step: Step) -> Result<Element> {
        if last.stripe.count > MAX_STRIPES {
            return Err(unsupported!("{} stripes a picture are over the limit of {MAX_STRIPES}", last.stripe.count));
        }
        grain_size::check(last.rate, silenced_after(last))?;

        let mut next = last.clone();
        next.cot += step.cot;
        next.lat += step.lat;
        next.ready += step.lat;
        next.discontinuity = false;
        next.production.iter_mut().for_each(|stamp| stamp.time += step.cot);
        next.stripe.index = (last.stripe.index + 1) % last.stripe.count;

        let starts_grain = next.stripe.index == 0;
        for (index, essence) in next.essences.iter_mut().enumerate() {
            match essence.format {
                Format::Video(_) if last.stripe.count > 1 => {
                    let same_stripe = self.pictures.get(&Place { essence: index, stripe: next.stripe.index });
                    *essence = same_stripe.cloned().unwrap_or_else(|| essence.emptied());
                }
                Format::Video(_) => {}
                Format::Audio(audio) if starts_grain && goes_on(last, essence) => {
                    let last_end = last.cot + end_of(essence).unwrap_or(0);
                    silence(essence, audio, next.cot, last_end, next.rate.period());
                }
                Format::Anc(anc) if starts_grain => essence.units = anc.empty_units(),
                _ => *essence = essence.emptied(),
            }
        }
        Ok(next)
    }
}
