//! Describes an element stream from its elements.

use super::{Description, Media};
use crate::codec::tracker::Tracker;
use crate::element::{Element, Latency, Stripe};
use crate::essence::{Essence, Format, anc};
use crate::time::Nanos;
use crate::user_notes::Notes;

/// What has been seen of one essence.
struct Watched {
    first_format: Format,
    /// `None` if no description has a place for it.
    media: Option<Media>,
    tracker: Tracker,
    bytes: u64,
}

impl Watched {
    fn new(essence: &Essence, element: &Element) -> Watched {
        let mut media = Media::of_essence(&essence.format, &essence.parameters, element.gmid);
        // A stripe's region is only its share of the picture.
        if let Some(media) = &mut media
            && element.stripe == Stripe::WHOLE
        {
            media.set_region(essence.region);
        }

        let tracker = Tracker::new(essence.format.media_type());
        Watched { first_format: essence.format.clone(), media, tracker, bytes: 0 }
    }

    fn add(&mut self, essence: &Essence, element: &Element) {
        self.bytes += essence.payload.len() as u64;
        for (unit, bytes) in essence.unit_payloads() {
            self.tracker.observe(bytes, unit.field, element.rate);
        }

        if let (Format::Anc(_), Some(media)) = (&essence.format, &mut self.media) {
            let words = anc::split(&essence.payload).map(anc::words).sum::<u64>();
            media.seen.anc_words = media.seen.anc_words.max(words);
        }
    }
}

/// Takes elements one by one, and then gives their description.
#[derive(Default)]
pub struct FlowDescriber {
    essences: Vec<Watched>,
    duration: Nanos,
    latency: Option<Latency>,
}

impl FlowDescriber {
    pub fn add(&mut self, element: &Element) {
        self.latency = Some(element.accumulated);
        self.duration += element.cadence().period();

        for (index, essence) in element.essences.iter().enumerate() {
            if index == self.essences.len() {
                self.essences.push(Watched::new(essence, element));
            }
            self.essences[index].add(essence, element);
        }
    }

    /// `name` is the file's.
    pub fn finish(self, name: &str, notes: &mut Notes) -> Description {
        let mut description = Description { latency: self.latency, ..Description::default() };
        for (index, essence) in self.essences.into_iter().enumerate() {
            let place = format!("{name}: essence {index}");
            let Some(mut media) = essence.media else {
                notes.warn(format!("{place}: {} has no place in a description; left out", essence.first_format));
                continue;
            };

            if let Format::Coded(_) = essence.first_format {
                media.note_coded(&essence.tracker, essence.bytes, self.duration);
            }
            description.media.push(Media { place, ..media });
        }
        description
    }
}
