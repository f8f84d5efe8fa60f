//! Pictures in stripes: each stripe is an element of its own, with the time of its first row.

use super::grain_size;
use super::ports::Sink;
use crate::element::{Element, Latency, Stripe};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, Payload, Region, Sampling, VideoFormat};
use crate::payload::Buffer;
use crate::pixel;
use crate::time::Nanos;

/// One for each row of 8K.
pub const MAX_STRIPES: u16 = 4320;

pub fn region(format: &VideoFormat, stripe: Stripe) -> Result<Region> {
    let rows = format.field_height(0) as u32;
    let rows_a_pgroup = if format.sampling == Sampling::Yuv420 { 2 } else { 1 };
    let pgroup_rows = rows.div_ceil(rows_a_pgroup);
    let edge = |index: u16| (pgroup_rows * u32::from(index) / u32::from(stripe.count) * rows_a_pgroup).min(rows);

    let y = edge(stripe.index);
    let region = Region { x: 0, y, width: format.width, height: edge(stripe.index + 1) - y };
    if format.of_region(region).and_then(|part| part.check()).is_err() {
        return Err(unsupported!("{rows} rows can't be cut into {} stripes", stripe.count));
    }
    Ok(region)
}

/// Sound and ANC go with the first stripe.
pub fn split(whole: &Element, count: u16) -> Result<Vec<Element>> {
    (0..count).map(|index| stripe_of(whole, Stripe { index, count })).collect()
}

fn stripe_of(whole: &Element, stripe: Stripe) -> Result<Element> {
    let mut element = Element { stripe, ..whole.clone() };
    element.discontinuity &= stripe.index == 0;

    let delay = delay_of(&element);
    element.cot += delay;
    element.lat += delay;
    element.ready += delay;

    for essence in &mut element.essences {
        match essence.format {
            Format::Video(video) if !essence.is_absent() && essence.region.is_none() => {
                let region = region(&video, stripe)?;
                essence.payload = pixel::crop(&video, &essence.payload, region);
                essence.region = Some(region);
            }
            _ if stripe.index > 0 => *essence = essence.emptied(),
            _ => {}
        }
    }
    Ok(element)
}

/// From the start of the grain to the stripe.
fn delay_of(stripe: &Element) -> Nanos {
    stripe.cadence().time_of(stripe.stripe.index.into())
}

/// The latency of the whole grain that a stripe belongs to, which waits for its last stripe.
pub fn joined_latency(stripe: &Element) -> Latency {
    let wait = stripe.cadence().time_of(i64::from(stripe.stripe.count) - 1);
    Latency { tmin: stripe.accumulated.tmin + wait, t99: stripe.accumulated.t99 + wait }
}

/// A grain of which some stripes have come.
struct Partial {
    element: Element,
    stripes: u16,
}

impl Partial {
    fn is_continued_by(&self, stripe: &Element) -> bool {
        let grain_cot = stripe.cot - delay_of(stripe);
        (self.element.cot - grain_cot).abs() < stripe.cadence().period() / 2
            && self.element.essences.len() == stripe.essences.len()
    }

    fn add(&mut self, stripe: Element) {
        let delay = delay_of(&stripe);
        self.stripes = self.stripes.saturating_add(1);
        self.element.ready = self.element.ready.max(stripe.ready);
        self.element.concealed |= stripe.concealed;

        for (kept, mut later) in self.element.essences.iter_mut().zip(stripe.essences) {
            if kept.is_absent() {
                // A part of a picture has the picture's offset already.
                if later.region.is_none() {
                    later.offset += delay;
                }
                *kept = later;
            }
        }
    }
}

/// The whole picture into which the parts of one essence are pasted.
struct Canvas {
    format: VideoFormat,
    picture: Buffer,
}

/// Makes whole grains, with whole pictures, of stripes and partial frames. Rows that never come keep what the last
/// picture had there.
#[derive(Default)]
pub struct Joiner {
    partial: Option<Partial>,
    /// By essence.
    canvases: Vec<Option<Canvas>>,
}

/// The picture's format and the part of it that the essence holds, if it holds only a part.
fn part_of_picture(essence: &Essence) -> Option<(VideoFormat, Region)> {
    match (&essence.format, essence.region) {
        (Format::Video(video), Some(region)) if !essence.is_absent() => Some((*video, region)),
        _ => None,
    }
}

impl Joiner {
    pub fn push(&mut self, mut element: Element, sink: &mut Sink) -> Result<()> {
        if !self.partial.as_ref().is_some_and(|partial| partial.is_continued_by(&element)) {
            self.finish(sink)?;
        }
        let Stripe { index, count } = element.stripe;
        if count == 1 && element.essences.iter().all(|essence| essence.region.is_none()) {
            return sink(element);
        }

        self.paste(&element)?;
        if let Some(partial) = &mut self.partial {
            partial.add(element);
        } else {
            let delay = delay_of(&element);
            element.cot -= delay;
            element.lat -= delay;
            self.partial = Some(Partial { element, stripes: 1 });
        }

        if index + 1 == count { self.finish(sink) } else { Ok(()) }
    }

    fn paste(&mut self, element: &Element) -> Result<()> {
        self.canvases.resize_with(element.essences.len(), || None);
        let to_hold = element.essences.iter().zip(&self.canvases).filter_map(|(essence, canvas)| {
            let coming = part_of_picture(essence).map(|(format, _)| format);
            coming.or(canvas.as_ref().map(|canvas| canvas.format))
        });
        grain_size::check(element.rate, to_hold.map(Format::Video))?;

        for (essence, place) in element.essences.iter().zip(&mut self.canvases) {
            let Some((format, region)) = part_of_picture(essence) else { continue };
            place.take_if(|canvas| canvas.format != format);
            let canvas =
                place.get_or_insert_with(|| Canvas { format, picture: Buffer::copy_of(&pixel::black(&format)) });
            pixel::paste(&format, &mut canvas.picture, region, &essence.payload);
        }
        Ok(())
    }

    /// Puts out the grain that is under way, flagged if it lacks a stripe.
    pub fn finish(&mut self, sink: &mut Sink) -> Result<()> {
        let Some(Partial { element: mut whole, stripes }) = self.partial.take() else { return Ok(()) };
        whole.concealed |= stripes < whole.stripe.count;
        whole.accumulated = joined_latency(&whole);
        whole.stripe = Stripe::WHOLE;
        whole.ready = whole.ready.max(whole.lat + whole.accumulated.tmin);

        for (essence, canvas) in whole.essences.iter_mut().zip(&self.canvases) {
            if essence.region.take().is_none() {
                continue;
            }
            essence.payload = match canvas {
                Some(canvas) if essence.format == Format::Video(canvas.format) && !essence.is_absent() => {
                    canvas.picture[..].into()
                }
                _ => Payload::default(),
            };
        }
        sink(whole)
    }
}
