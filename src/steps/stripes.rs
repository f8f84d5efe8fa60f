//! Pictures in stripes: each stripe is an element of its own, with the time of its first row.

use super::grain_size;
use crate::element::{Element, Latency, Stripe};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, Payload, Region, Sampling, VideoFormat};
use crate::payload::Buffer;
use crate::pixel;

/// One for each row of 8K.
pub const MAX_STRIPES: u16 = 4320;

pub fn region(format: &VideoFormat, stripe: Stripe) -> Result<Region> {
    let (rows, step) = (format.field_height(0) as u32, 1 + (format.sampling == Sampling::Yuv420) as u32);
    let edge = |index: u16| (rows.div_ceil(step) * index as u32 / stripe.count as u32 * step).min(rows);
    let region = Region {
        x: 0,
        y: edge(stripe.index),
        width: format.width,
        height: edge(stripe.index + 1) - edge(stripe.index),
    };
    let fits = format.of_region(region).and_then(|part| part.check());
    fits.map(|()| region).map_err(|_| unsupported!("{rows} rows can't be cut into {} stripes", stripe.count))
}

/// Sound and ANC go with the first stripe.
pub fn split(whole: &Element, count: u16) -> Result<Vec<Element>> {
    let one = |index: u16| {
        let (stripe, mut element) = (Stripe { index, count }, whole.clone());
        element.stripe = stripe;
        element.discontinuity &= index == 0;
        let delay = element.cadence().time_of(index.into());
        (element.cot, element.lat, element.ready) = (whole.cot + delay, whole.lat + delay, whole.ready + delay);
        for essence in &mut element.essences {
            match essence.format {
                Format::Video(video) if !essence.is_absent() && essence.region.is_none() => {
                    let region = region(&video, stripe)?;
                    (essence.payload, essence.region) = (pixel::crop(&video, &essence.payload, region), Some(region));
                }
                _ if index > 0 => *essence = essence.emptied(),
                _ => {}
            }
        }
        Ok(element)
    };
    (0..count).map(one).collect()
}

/// The latency of the whole grain that a stripe belongs to, which waits for its last stripe.
pub fn joined_latency(stripe: &Element) -> Latency {
    let wait = stripe.cadence().time_of(stripe.stripe.count as i64 - 1);
    Latency { tmin: stripe.accumulated.tmin + wait, t99: stripe.accumulated.t99 + wait }
}

/// Makes whole grains, with whole pictures, of stripes and partial frames. Rows that never come keep what the last
/// picture had there.
#[derive(Default)]
pub struct Joiner {
    partial: Option<(Element, u16)>,
    canvases: Vec<Option<(VideoFormat, Buffer)>>,
}

impl Joiner {
    pub fn push(&mut self, mut element: Element, sink: &mut dyn FnMut(Element) -> Result<()>) -> Result<()> {
        let Stripe { index, count } = element.stripe;
        let delay = element.cadence().time_of(index.into());
        let continues = |(whole, _): &(Element, u16)| {
            (whole.cot - (element.cot - delay)).abs() < element.cadence().period() / 2
                && whole.essences.len() == element.essences.len()
        };
        if !self.partial.as_ref().is_some_and(continues) {
            self.finish(sink)?;
        }
        if count == 1 && element.essences.iter().all(|essence| essence.region.is_none()) {
            return sink(element);
        }
        self.canvases.resize_with(element.essences.len(), || None);
        let held = element.essences.iter().zip(&self.canvases).filter_map(|(essence, canvas)| match essence.format {
            Format::Video(video) if essence.region.is_some() && !essence.is_absent() => Some(video),
            _ => canvas.as_ref().map(|(format, _)| *format),
        });
        grain_size::check(element.rate, held.map(Format::Video))?;
        for (essence, canvas) in element.essences.iter().zip(&mut self.canvases) {
            let (Format::Video(video), Some(region), false) = (&essence.format, essence.region, essence.is_absent())
            else {
                continue;
            };
            let kept = canvas.take().filter(|(format, _)| format == video);
            let (_, picture) = canvas.insert(kept.unwrap_or_else(|| (*video, Buffer::copy_of(&pixel::black(video)))));
            pixel::paste(video, picture, region, &essence.payload);
        }
        match &mut self.partial {
            Some((whole, seen)) => {
                *seen = seen.saturating_add(1);
                whole.ready = whole.ready.max(element.ready);
                whole.concealed |= element.concealed;
                let filled = whole.essences.iter_mut().zip(element.essences).filter(|(kept, _)| kept.is_absent());
                filled.for_each(|(kept, later)| {
                    *kept = Essence { offset: later.offset + if later.region.is_some() { 0 } else { delay }, ..later }
                });
            }
            None => {
                (element.cot, element.lat) = (element.cot - delay, element.lat - delay);
                self.partial = Some((element, 1));
            }
        }
        if index + 1 == count { self.finish(sink) } else { Ok(()) }
    }

    pub fn finish(&mut self, sink: &mut dyn FnMut(Element) -> Result<()>) -> Result<()> {
        let Some((mut whole, seen)) = self.partial.take() else { return Ok(()) };
        whole.concealed |= seen < whole.stripe.count;
        whole.accumulated = joined_latency(&whole);
        (whole.stripe, whole.ready) = (Stripe::WHOLE, whole.ready.max(whole.lat + whole.accumulated.tmin));
        for (essence, canvas) in whole.essences.iter_mut().zip(&self.canvases) {
            if essence.region.take().is_some() {
                let canvas = canvas
                    .as_ref()
                    .filter(|(format, _)| essence.format == Format::Video(*format) && !essence.is_absent());
                essence.payload = canvas.map_or(Payload::default(), |(_, picture)| Payload::from(&picture[..]));
            }
        }
        sink(whole)
    }
}
