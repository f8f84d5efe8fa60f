//! Describes an element stream from its elements.

use super::{Description, Media, Seen};
use crate::codec::tracker::Tracker;
use crate::element::{Element, Stripe};
use crate::essence::{Format, anc};
use crate::time::Nanos;
use crate::user_notes::Notes;

#[derive(Default)]
pub struct FlowDescriber {
    /// By essence: its first format, and its description if it has one.
    media: Vec<(Format, Option<Media>)>,
    trackers: Vec<Tracker>,
    duration: Nanos,
    bytes: Vec<u64>,
    description: Description,
}

impl FlowDescriber {
    pub fn add(&mut self, element: &Element) {
        self.description.latency = Some(element.accumulated);
        self.duration += element.cadence().period();
        for (index, essence) in element.essences.iter().enumerate() {
            if index == self.media.len() {
                let mut media = Media::of_essence(&essence.format, &essence.parameters, element.gmid);
                media
                    .iter_mut()
                    .for_each(|media| media.set_region(essence.region.filter(|_| element.stripe == Stripe::WHOLE)));
                self.media.push((essence.format.clone(), media));
                self.trackers.push(Tracker::new(essence.format.media_type()));
                self.bytes.push(0);
            }
            self.bytes[index] += essence.payload.len() as u64;
            for (unit, bytes) in essence.unit_payloads() {
                self.trackers[index].observe(bytes, unit.field, element.rate);
            }
            if let (Format::Anc(_), Some(Media { seen: Seen { anc_words: most, .. }, .. })) =
                (&essence.format, &mut self.media[index].1)
            {
                *most = anc::split(&essence.payload).map(anc::words).sum::<u64>().max(*most);
            }
        }
    }

    pub fn finish(mut self, name: &str, notes: &mut Notes) -> Description {
        for (index, (format, media)) in self.media.into_iter().enumerate() {
            let place = format!("{name}: essence {index}");
            match media {
                Some(mut media) => {
                    if let Format::Coded(_) = format {
                        media.note_coded(&self.trackers[index], self.bytes[index], self.duration);
                    }
                    self.description.media.push(Media { place, ..media })
                }
                None => notes.warn(format!("{place}: {format} has no place in a description; left out")),
            }
        }
        self.description
    }
}
