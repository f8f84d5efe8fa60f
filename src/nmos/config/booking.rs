//! A booking (TR-09-2 section 6), as the configuration and the bookings route give it.

use super::kinds::Format;
use super::require;
use super::values::{BitRate, Moment, Text};
use crate::error::Result;
use crate::time::Nanos;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::ops::Range;

const MOST_ELEMENTS: usize = 256;

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Booking {
    pub consumer: String,
    pub id: String,
    pub start: Text<Moment>,
    pub end: Text<Moment>,
    pub elements: Vec<BookedElement>,
}

/// One stream of a booking.
#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BookedElement {
    pub id: String,
    pub label: Option<String>,
    #[serde(default)]
    pub format: Format,
    /// Inside the facility.
    #[serde(default = "one_leg")]
    pub legs: usize,
    #[serde(default = "one_leg")]
    pub wan_legs: usize,
    /// Of one leg, for a stream whose SDP doesn't tell.
    pub bit_rate: Option<Text<BitRate>>,
}

fn one_leg() -> usize {
    1
}

fn is_id(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.bytes().all(|byte| matches!(byte, b'-' | b'_' | b'a'..=b'z' | b'0'..=b'9'))
}

fn is_label(text: &str) -> bool {
    (1..=128).contains(&text.chars().count()) && !text.contains(':')
}

impl BookedElement {
    /// Whether the same pair of ports can serve both.
    pub fn is_shaped_like(&self, other: &BookedElement) -> bool {
        self.format == other.format && self.legs == other.legs && self.wan_legs == other.wan_legs
    }
}

impl Booking {
    /// As in the current-booking tag.
    pub fn key(&self) -> String {
        format!("{}:{}", self.consumer, self.id)
    }

    /// As in the booking-list tag.
    pub fn entry(&self, element: &BookedElement) -> String {
        match &element.label {
            Some(label) => format!("{}:{}:{label}", self.key(), element.id),
            None => format!("{}:{}", self.key(), element.id),
        }
    }

    /// The name of an element's ports, which it keeps through all of its consumer's bookings.
    pub fn port_name(&self, element: &BookedElement) -> String {
        format!("{}:{}", self.consumer, element.id)
    }

    pub fn window(&self) -> Range<Nanos> {
        self.start.tai()..self.end.tai()
    }

    pub fn overlaps(&self, other: &Booking) -> bool {
        self.start.tai() < other.end.tai() && other.start.tai() < self.end.tai()
    }

    pub fn check(&self) -> Result<()> {
        let ids: HashSet<&String> = self.elements.iter().map(|element| &element.id).collect();
        let mut all_ids = ids.iter().copied().chain([&self.consumer, &self.id]);
        require(all_ids.all(|id| is_id(id)), "an id is 1 to 64 of a-z, 0-9, - and _")?;

        let mut labels = self.elements.iter().flat_map(|element| &element.label);
        require(labels.all(|label| is_label(label)), "a label is 1 to 128 characters with no colon")?;
        require(ids.len() == self.elements.len(), "two elements have one id")?;
        require((1..=MOST_ELEMENTS).contains(&ids.len()), "a booking has 1 to 256 elements")?;

        let mut legs = self.elements.iter().flat_map(|element| [element.legs, element.wan_legs]);
        require(legs.all(|legs| (1..=2).contains(&legs)), "legs and wan_legs are 1 or 2")?;
        require(!self.window().is_empty(), "the end must be after the start")
    }
}
