//! Elements on the live clock.

use crate::element::{Element, Latency};
use crate::io::clock;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};

/// What a step on a live flow advertises for handing an element on, beside its own T99.
pub const HANDOVER: Latency = Latency { tmin: 0, t99: 10 * MILLISECOND };

/// Plays a recorded flow out live, from now.
#[derive(Default)]
pub struct Playout {
    /// Added to local times, and the LAT that the next element should have.
    shift: Option<(Nanos, Nanos)>,
}

impl Playout {
    pub fn make_live(&mut self, element: &mut Element) {
        if std::mem::replace(&mut element.live, true) {
            return;
        }
        // Where recorded time goes back, as between two files, live time runs on.
        let shift = self.shift.map_or(clock::now() + 2 * HANDOVER.t99 - element.lat, |(shift, next)| {
            if element.discontinuity { next - element.lat } else { shift }
        });
        (element.lat, element.ready) = (element.lat + shift, element.ready + shift);
        self.shift = Some((shift, element.lat + element.cadence().period()));
    }
}

pub fn hand_over(element: &mut Element) {
    element.ready = clock::now();
    element.raise_t99(HANDOVER.t99);
}

/// When a live element may leave. One that was stored, or is from another clock, must not hold a step for ever.
pub fn departure(element: &Element) -> Nanos {
    element.ready.min(clock::now() + 60 * SECOND)
}

/// The time of a live source's first frame, which leaves time to make it.
pub fn first_frame(rate: Rate) -> Nanos {
    rate.time_of(rate.index_at(clock::now() + 50 * MILLISECOND) + 1)
}
