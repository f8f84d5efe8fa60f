//! Makes elements of synthetic content, stamped as TR-11 section 6 says, and changes the form of elements.

use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::essence::{Essence, Format, Layout, Parameters, Payload, Region, SampleType, audio};
use crate::pixel::{self, packed::PixelFormat};
use crate::time::{Nanos, Rate};
use std::ops::Range;

/// One grain's place in the flow.
pub struct Slot {
    pub index: u64,
    /// Counted from the time at which sound starts on a whole sample.
    pub span: Range<Nanos>,
}

impl Slot {
    /// Samples a channel: 800 or 801 at 59.94 Hz.
    pub fn samples(&self, clock: Rate) -> usize {
        (clock.index_at(self.span.end) - clock.index_at(self.span.start)) as usize
    }
}

/// A file or pattern that gives one essence, a grain at a time.
pub trait Feed {
    fn format(&self) -> Format;

    fn parameters(&self) -> Parameters {
        Parameters::default()
    }

    /// Fills an empty essence; `false` once there is no more.
    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool>;

    fn is_endless(&self) -> bool {
        false
    }
}

pub struct Packer {
    feeds: Vec<Box<dyn Feed>>,
    index: u64,
    /// The first grain's number since the epoch, if grains are aligned to it; else 0.
    first_grain: i64,
    /// An error that waits until the rest of its grain has gone out.
    failure: Option<Error>,
}

impl Packer {
    pub fn new(feeds: Vec<Box<dyn Feed>>) -> Packer {
        Packer { feeds, index: 0, first_grain: 0, failure: None }
    }

    /// The timing of the next grain, for content that starts at `start` on the Local Timebase.
    pub fn synthetic_timing(&self, rate: Rate, start: Nanos) -> Element {
        let index = self.index as i64;
        let time = match rate.index_exactly_at(start) {
            Some(first) => rate.time_of(first + index),
            None => start + rate.time_of(index),
        };
        Element::new(rate, time)
    }

    /// Adds the next grain of every feed to `element`. `None` once every feed that can end has ended, unless the
    /// element `has_content` of its own.
    pub fn fill(&mut self, mut element: Element, has_content: bool) -> Result<Option<Element>> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }

        let slot = self.next_slot(&element);
        let mut goes_on = has_content || self.feeds.iter().all(|feed| feed.is_endless());
        for feed in &mut self.feeds {
            let mut essence =
                Essence { parameters: feed.parameters(), ..Essence::new(feed.format(), Payload::default()) };
            match feed.fill(&slot, &mut essence) {
                Ok(has_filled) => goes_on |= has_filled && !feed.is_endless(),
                Err(failure) => self.failure = Some(failure),
            }
            goes_on |= self.failure.is_some() && !essence.is_absent();

            if let Format::Audio(format) = &essence.format
                && !essence.is_absent()
            {
                let first_sample = format.clock().index_at(slot.span.start);
                essence.offset = format.clock().time_of(first_sample) - slot.span.start;
            }
            element.essences.push(essence);
        }

        if goes_on {
            return Ok(Some(element));
        }
        self.failure.take().map_or(Ok(None), Err)
    }

    fn next_slot(&mut self, timing: &Element) -> Slot {
        let rate = timing.rate;
        if self.index == 0 {
            self.first_grain = rate.index_exactly_at(timing.cot).unwrap_or(0);
        }

        let grain = self.first_grain + self.index as i64;
        let slot = Slot { index: self.index, span: rate.time_of(grain)..rate.time_of(grain + 1) };
        self.index += 1;
        slot
    }
}

/// Converts whole pictures to the sampling, depth and alpha of `pixels`.
pub fn change_pixels(element: &mut Element, pixels: PixelFormat) -> Result<()> {
    for essence in &mut element.essences {
        let Format::Video(video) = &mut essence.format else { continue };
        if essence.region.is_some() {
            return Err(unsupported!("--pixel-format needs whole pictures; join the stripes first with --stripes 1"));
        }

        let wanted = pixels.planar(video).with_layout(video.layout);
        wanted.check()?;
        if !essence.payload.is_empty() {
            essence.payload = pixel::convert(video, &essence.payload, &wanted, &essence.parameters);
        }
        *video = wanted;
    }
    Ok(())
}

/// Keeps only `region` of whole pictures.
pub fn crop(element: &mut Element, region: Region) -> Result<()> {
    for essence in element.essences.iter_mut().filter(|essence| !essence.is_absent() && essence.region.is_none()) {
        if let Format::Video(video) = &essence.format {
            video.of_region(region)?;
            essence.payload = pixel::crop(video, &essence.payload, region);
            essence.region = Some(region);
        }
    }
    Ok(())
}

/// Changes the form of an element's essences, and not their content.
pub fn convert(element: &mut Element, layout: Option<Layout>, sample_type: Option<SampleType>) {
    for essence in &mut element.essences {
        if let (Format::Video(video), Some(layout)) = (&mut essence.format, layout) {
            if !essence.payload.is_empty() {
                let covered = video.covered(essence.region).unwrap_or(*video);
                essence.payload = pixel::relayout(&covered, &essence.payload, layout);
            }
            video.layout = layout;
        }

        if let (Format::Audio(format), Some(sample_type)) = (&mut essence.format, sample_type) {
            let position = format.clock().nearest_index(element.cot + essence.offset);
            essence.payload = audio::convert(format, &essence.payload, sample_type, position);
            format.sample_type = sample_type;
        }
    }
}
