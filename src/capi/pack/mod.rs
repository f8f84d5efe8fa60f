//! Makes elements of what a C application sends: a buffer with the essences back to back, and JSON (TR-11 8.2).

mod describe;
mod layout;
mod samples;
mod timing;

pub use describe::stated_packaging;

use super::types::SEGMENTS;
use crate::api::Connection;
use crate::codec::tracker::Tracker;
use crate::descriptions::gccg;
use crate::descriptions::json::{get, list, parsed};
use crate::element::{Element, Stripe};
use crate::error::Result;
use crate::essence::{Essence, Format, Payload, SampleType, VideoFormat};
use crate::steps::stripes;
use crate::time::{Nanos, Rate};
use describe::Listing;
use layout::Layout;
use serde_json::Value;
use timing::FrameClock;

/// Of a flow with neither pictures nor sound, unless its payloads state another.
const DEFAULT_RATE: Rate = Rate::hz(50);

/// The arguments of one `GccgTxPayload`.
pub struct Submission {
    pub bytes: Payload,
    /// Null if there is none.
    pub json: Value,
    pub origination: Option<Nanos>,
    pub segment: Option<u16>,
    /// The application has not lowered the buffer's length.
    pub is_untrimmed: bool,
}

/// What has been learnt of an essence from its bytes.
#[derive(Default)]
struct Learnt {
    coded: Tracker,
    sample_type: Option<SampleType>,
}

pub struct Packer {
    /// The connection's `mediaElement`s.
    declared: Vec<Value>,
    clock: FrameClock,
    learnt: Vec<Learnt>,
}

fn stripe_of(segment: u16) -> Stripe {
    Stripe { index: segment, count: SEGMENTS as u16 }
}

fn raw_videos(essences: &[Essence]) -> Vec<VideoFormat> {
    let raw_video = |essence: &Essence| match essence.format {
        Format::Video(video) => Some(video),
        _ => None,
    };
    essences.iter().filter_map(raw_video).collect()
}

/// The bytes of each segment's stripes. `None` if a picture has too few rows.
fn stripe_sizes(videos: &[VideoFormat]) -> Option<[usize; SEGMENTS]> {
    let mut sizes = [0; SEGMENTS];
    for video in videos {
        for (segment, size) in (0..).zip(&mut sizes) {
            let region = stripes::region(video, stripe_of(segment)).ok()?;
            *size += video.of_region(region).ok()?.payload_bytes();
        }
    }
    Some(sizes)
}

/// Eight parts that add up to `size`.
fn eighths(size: usize) -> [usize; SEGMENTS] {
    std::array::from_fn(|index| size * (index + 1) / SEGMENTS - size * index / SEGMENTS)
}

impl Packer {
    pub fn new(connection: &Connection) -> Result<Packer> {
        gccg::read(&connection.json, "the connection")?;
        let declared = list(get(&connection.json, "mediaFlow"), "mediaElement").to_vec();
        Ok(Packer { declared, clock: FrameClock::new(connection)?, learnt: Vec::new() })
    }

    /// The room for each segment of a buffer of `size` bytes. Together they are the buffer.
    pub fn segment_sizes(&self, size: usize) -> [usize; SEGMENTS] {
        // The connection may leave the formats to its payloads.
        let essences = Listing::of(&self.declared, &Value::Null).and_then(|listing| listing.essences());
        let videos = raw_videos(&essences.unwrap_or_default());
        if videos.is_empty() {
            return eighths(size);
        }

        let Some(mut sizes) = stripe_sizes(&videos) else { return eighths(size) };
        let Some(spare) = size.checked_sub(sizes.iter().sum()) else { return eighths(size) };

        if videos.len() < self.declared.len() {
            // Sound and ancillary data go with the first.
            sizes[0] += spare;
        } else {
            sizes.iter_mut().zip(eighths(spare)).for_each(|(size, share)| *size += share);
        }
        sizes
    }

    /// Whether the flow has a picture that can be cut into stripes, by this payload JSON.
    pub fn has_raw_video(&self, json: &Value) -> Result<bool> {
        Ok(!raw_videos(&Listing::of(&self.declared, json)?.essences()?).is_empty())
    }

    /// `frame` is the timing that the segments of one buffer share. The first to be sent sets it.
    pub fn pack(&mut self, submission: &Submission, frame: &mut Option<Element>, now: Nanos) -> Result<Element> {
        let timing = get(&submission.json, "timing");
        let listing = Listing::of(&self.declared, &submission.json)?;
        let mut essences = listing.essences()?;
        let stripe = submission.segment.map_or(Stripe::WHOLE, stripe_of);

        let frame = match frame {
            Some(frame) => {
                Layout { submission, stripe, rate: Some(frame.rate), cot: frame.cot }.fill(&listing, &mut essences)?;
                frame
            }
            None => {
                let cot = self.clock.cot(timing, submission.origination, now)?;
                let picture_rate = essences.iter().find_map(|essence| Some(essence.format.picture()?.rate));
                let rate = parsed(timing, "grainRate")?.or(picture_rate).or(listing.frame_rate());
                Layout { submission, stripe, rate, cot }.fill(&listing, &mut essences)?;

                let rate = rate.map_or_else(|| self.rate_without_pictures(&essences), Ok)?;
                frame.insert(self.clock.stamp(timing, cot, rate, now)?)
            }
        };

        self.learnt.resize_with(essences.len(), Learnt::default);
        for ((essence, json), learnt) in essences.iter_mut().zip(&listing.descriptions).zip(&mut self.learnt) {
            learnt.complete(essence, json, frame.rate);
        }

        let mut element = Element { stripe, essences, concealed: get(timing, "concealed") == true, ..frame.clone() };
        let delay = element.cadence().time_of(stripe.index.into());
        element.cot += delay;
        element.lat += delay;
        // Only the first to be sent follows the gap.
        frame.discontinuity = false;
        Ok(element)
    }

    /// A payload lasts as long as its sound.
    fn rate_without_pictures(&self, essences: &[Essence]) -> Result<Rate> {
        for essence in essences {
            if let Format::Audio(audio) = &essence.format
                && !essence.is_absent()
            {
                return self.clock.rate_of_sound(audio.rate, essence.sample_count());
            }
        }
        Ok(self.clock.last_rate().unwrap_or(DEFAULT_RATE))
    }
}

impl Learnt {
    /// Adds to an essence's format what its JSON has left open.
    fn complete(&mut self, essence: &mut Essence, json: &Value, rate: Rate) {
        match &mut essence.format {
            Format::Video(_) => {}
            Format::Anc(anc) => anc.rate = rate,
            Format::Audio(audio) if matches!(stated_packaging(json), Ok(None)) => {
                // The first sound that leaves no doubt decides for the life of the connection.
                self.sample_type = self.sample_type.or_else(|| samples::recognize(&essence.payload));
                audio.sample_type = self.sample_type.unwrap_or(audio.sample_type);
            }
            Format::Audio(_) => {}
            Format::Coded(coded) => {
                self.coded.media_type.clone_from(&coded.media_type);
                self.coded.apply(essence, rate);
            }
        }
    }
}

#[cfg(test)]
mod tests;
