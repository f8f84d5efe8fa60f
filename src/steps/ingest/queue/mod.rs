//! Essence that waits to be cut into grains: one kind of queue each for pictures, samples and timed units.
//!
//! A queue conceals what is missing from a grain, and moves essence on that has come too late for its own.

mod pictures;
mod samples;
mod units;

pub use pictures::Pictures;
pub use samples::Samples;
pub use units::{TimedUnit, Units};

use crate::essence::Essence;
use crate::time::Nanos;
use std::ops::Range;

/// What is known of a piece of essence, or of all that went into a grain.
#[derive(Clone, Copy)]
pub struct Provenance {
    /// Of its last packet.
    pub arrival: Nanos,
    pub concealed: bool,
    /// At a discontinuity: how far the timestamps have moved against the flow in all.
    pub jump: Option<Nanos>,
    /// What timecode in compressed video makes the time of day at the grain's start.
    pub time_of_day: Option<Nanos>,
}

impl Provenance {
    pub const NONE: Provenance = Provenance { arrival: Nanos::MIN, concealed: false, jump: None, time_of_day: None };

    fn merge(&mut self, other: Provenance) {
        self.arrival = self.arrival.max(other.arrival);
        self.concealed |= other.concealed;
        self.jump = other.jump.or(self.jump);
    }
}

/// The span of flow time that an element takes.
pub struct Grain {
    pub span: Range<Nanos>,
    /// No more essence is going to come.
    pub is_draining: bool,
}

pub trait Queue {
    /// The time by which the first piece's grain is chosen.
    fn first_time(&self) -> Option<Nanos>;

    fn bytes(&self) -> usize;

    /// Throws away the pictures and samples of grains that have gone.
    fn discard_before(&mut self, _time: Nanos) {}

    /// Moves the grain's share into `essence`, which comes empty.
    fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance;
}
