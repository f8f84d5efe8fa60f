//! A TR-09-2 booking, as the configuration and the bookings route give it.

use super::first_broken;
use super::port::Format;
use super::values::{BitRate, Moment, Text};
use crate::error::Result;
use crate::time::Nanos;
use serde::{Deserialize, Serialize};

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

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BookedElement {
    pub id: String,
    pub label: Option<String>,
    #[serde(default)]
    pub format: Format,
    /// Inside the facility.
    #[serde(default = "one")]
    pub legs: usize,
    #[serde(default = "one")]
    pub wan_legs: usize,
    /// Of one leg, for a stream whose SDP doesn't tell.
    pub bit_rate: Option<Text<BitRate>>,
}

fn one() -> usize {
    1
}

fn is_id(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.bytes().all(|byte| matches!(byte, b'-' | b'_' | b'a'..=b'z' | b'0'..=b'9'))
}

impl Booking {
    /// As in the current-booking tag.
    pub fn key(&self) -> String {
        format!("{}:{}", self.consumer, self.id)
    }

    /// As in the booking-list tag.
    pub fn entry(&self, element: &BookedElement) -> String {
        [self.key(), element.id.clone()].into_iter().chain(element.label.clone()).collect::<Vec<_>>().join(":")
    }

    pub fn window(&self) -> std::ops::Range<Nanos> {
        self.start.0.0..self.end.0.0
    }

    pub fn check(&self) -> Result<()> {
        let ids: std::collections::HashSet<_> = self.elements.iter().map(|element| &element.id).collect();
        let is_label = |label: &String| (1..=128).contains(&label.chars().count()) && !label.contains(':');
        let rules = [
            (
                !ids.iter().chain([&&self.consumer, &&self.id]).all(|id| is_id(id)),
                "an id is 1 to 64 of a-z, 0-9, - and _",
            ),
            (
                !self.elements.iter().flat_map(|element| &element.label).all(is_label),
                "a label is 1 to 128 characters with no colon",
            ),
            (ids.len() != self.elements.len(), "two elements have one id"),
            (!(1..=MOST_ELEMENTS).contains(&ids.len()), "a booking has 1 to 256 elements"),
            (
                self.elements
                    .iter()
                    .flat_map(|element| [element.legs, element.wan_legs])
                    .any(|legs| !(1..=2).contains(&legs)),
                "legs and wan_legs are 1 or 2",
            ),
            (self.window().is_empty(), "the end must be after the start"),
        ];
        first_broken(rules)
    }
}
