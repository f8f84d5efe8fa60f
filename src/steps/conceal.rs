//! Stand-ins for essence that is late or missing, which keep the cadence.

use super::grain_size;
use super::stripes::MAX_STRIPES;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{AncFormat, AudioFormat, Essence, Format, Payload, VideoFormat};
use crate::payload::Buffer;
use crate::time::{MILLISECOND, Nanos};

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum LatePolicy {
    /// Show the last picture again, with silence
    #[default]
    Repeat,
    /// Show black, with silence
    Black,
    /// Leave its slot empty
    Drop,
}

/// Fills the grain at `cot`, from where the last sound ended if that is about there.
fn silence(essence: &mut Essence, audio: AudioFormat, cot: Nanos, last_end: Nanos, period: Nanos) {
    let clock = audio.clock();
    let follows_on = Some(clock.nearest_index(last_end)).filter(|start| (start - clock.index_at(cot)).abs() <= 2);
    let start = follows_on.unwrap_or(clock.index_at(cot));
    essence.offset = clock.time_of(start) - cot;
    let samples = (clock.index_at(cot + period + 1) - start).max(0) as usize;
    essence.payload = Buffer::zeroed(samples * audio.frame_bytes()).freeze();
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

/// Remembers the last picture of each essence and stripe.
#[derive(Default)]
pub struct Concealer {
    pictures: std::collections::HashMap<(usize, u16), Essence>,
    black: Option<(VideoFormat, Payload)>,
    /// For each essence that has come, the time from the start of the next element to its next frame or sample.
    due: Vec<Option<Nanos>>,
}

impl Concealer {
    pub fn remember(&mut self, element: &Element) {
        self.pictures.retain(|(index, stripe), _| *index < element.essences.len() && *stripe < element.stripe.count);
        for (index, essence) in element.essences.iter().enumerate() {
            if matches!(essence.format, Format::Video(_)) && !essence.is_absent() {
                self.pictures.insert((index, element.stripe.index), essence.clone());
            }
        }
    }

    /// Replaces what `element` holds with stand-ins of the same length. Compressed essence is left out: a repeated
    /// access unit would break decoding.
    pub fn replace(&mut self, element: &mut Element, policy: LatePolicy) {
        element.concealed = true;
        for (index, essence) in element.essences.iter_mut().enumerate().filter(|(_, essence)| !essence.is_absent()) {
            essence.concealed = true;
            essence.payload = match essence.format {
                Format::Video(video) => self.picture((index, element.stripe.index), essence, video, policy),
                Format::Audio(_) => Buffer::zeroed(essence.payload.len()).freeze(),
                Format::Anc(_) => {
                    essence.units.iter_mut().for_each(|unit| unit.length = 0);
                    Payload::default()
                }
                _ => {
                    essence.units.clear();
                    Payload::default()
                }
            };
        }
    }

    fn picture(&mut self, place: (usize, u16), essence: &Essence, video: VideoFormat, policy: LatePolicy) -> Payload {
        let same_shape = |last: &&Essence| (&last.format, last.region) == (&essence.format, essence.region);
        match self.pictures.get(&place).filter(same_shape) {
            Some(last) if policy == LatePolicy::Repeat => last.payload.clone(),
            _ => self.black(video.covered(essence.region).unwrap_or(video)),
        }
    }

    /// Stands in for each uncompressed essence that is due and absent, as when one sender of several has stopped.
    /// Tells whether there was one. Takes every element in turn.
    pub fn complete(&mut self, element: &mut Element, policy: LatePolicy) -> Result<bool> {
        let (period, mut has_filled) = (element.rate.period(), false);
        self.due.resize(element.essences.len(), None);
        let lacking = |essence: &Essence, due: Option<Nanos>| {
            due.filter(|due| essence.is_absent() && *due < period - MILLISECOND)
        };
        let to_fill = element.essences.iter().zip(&self.due).filter(|(essence, due)| lacking(essence, **due).is_some());
        grain_size::check(element.rate, to_fill.map(|(essence, _)| &essence.format))?;
        for (index, essence) in element.essences.iter_mut().enumerate() {
            if let Some(due) = lacking(essence, self.due[index]) {
                essence.offset = due.max(0);
                match essence.format {
                    Format::Video(video) => essence.payload = self.picture((index, 0), essence, video, policy),
                    Format::Audio(audio) => silence(essence, audio, element.cot, element.cot + due, period),
                    Format::Anc(anc) => essence.units = anc.empty_units(),
                    Format::Coded(_) => continue,
                }
                (essence.concealed, element.concealed, has_filled) = (true, true, true);
            }
            let end = match essence.format {
                _ if essence.is_absent() => self.due[index],
                Format::Video(VideoFormat { rate, .. }) | Format::Anc(AncFormat { rate, .. }) => {
                    Some(essence.offset + rate.period())
                }
                Format::Audio(audio) => Some(essence.offset + audio.clock().time_of(essence.sample_count() as i64)),
                Format::Coded(_) => None,
            };
            self.due[index] = end.map(|end| end - period);
        }
        Ok(has_filled)
    }

    fn black(&mut self, format: VideoFormat) -> Payload {
        let kept = self.black.take().filter(|(kept, _)| *kept == format);
        self.black.insert(kept.unwrap_or_else(|| (format, crate::pixel::black(&format)))).1.clone()
    }

    /// An element with the shape of the one after `last`, to go through [`Concealer::replace`]. It comes `step` later.
    pub fn successor(&self, last: &Element, step: (i64, i64)) -> Result<Element> {
        if last.stripe.count > MAX_STRIPES {
            return Err(unsupported!("{} stripes a picture are over the limit of {MAX_STRIPES}", last.stripe.count));
        }
        grain_size::check(last.rate, silenced_after(last))?;
        let mut next = last.clone();
        let (cot_step, lat_step) = step;
        (next.cot, next.lat, next.ready, next.discontinuity) =
            (last.cot + cot_step, last.lat + lat_step, last.ready + lat_step, false);
        next.production.iter_mut().for_each(|stamp| stamp.time += cot_step);
        next.stripe.index = (last.stripe.index + 1) % last.stripe.count;
        let is_first = next.stripe.index == 0;
        for (index, essence) in next.essences.iter_mut().enumerate() {
            match essence.format {
                Format::Video(_) if last.stripe.count > 1 => {
                    *essence =
                        self.pictures.get(&(index, next.stripe.index)).cloned().unwrap_or_else(|| essence.emptied())
                }
                Format::Video(_) => {}
                Format::Audio(audio) if is_first && goes_on(last, essence) => {
                    let end = last.cot + essence.offset + audio.clock().time_of(essence.sample_count() as i64);
                    silence(essence, audio, next.cot, end, next.rate.period())
                }
                Format::Anc(anc) if is_first => essence.units = anc.empty_units(),
                _ => *essence = essence.emptied(),
            }
        }
        Ok(next)
    }
}
