//! Tells which payload format a stream has: its first packets vote, each for the formats whose layout it fits.

use super::formats::Observed;
use super::sequence::Order;
use super::{Evidence, FORMATS, KINDS, Packet, StreamKind};

/// The packets that vote on a stream's format.
const VOTERS: u32 = 512;
/// A format that hardly any of the first packets fit is shown only one in this many, to save time.
const FIRST_VOTERS: u32 = 16;

#[derive(Clone, Copy, Default)]
struct Tally {
    asked: u32,
    fits: u32,
}

impl Tally {
    fn is_hopeless(self) -> bool {
        self.asked >= FIRST_VOTERS && self.fits * 8 < self.asked
    }

    fn leads(self) -> bool {
        self.fits * 2 > self.asked
    }

    fn is_elected(self) -> bool {
        self.fits * 4 > self.asked * 3
    }
}

#[derive(Default)]
pub struct Election {
    voters: u32,
    /// For each line of the table.
    tallies: [Tally; KINDS.len()],
    /// The lines of the table that go on examining packets once the vote is over.
    leaders: Vec<usize>,
}

impl Evidence {
    #[inline]
    pub fn add(&mut self, packet: &Packet, order: Order) {
        if self.election.voters < VOTERS {
            self.vote(packet, order);
            return;
        }
        for at in 0..self.election.leaders.len() {
            FORMATS[self.election.leaders[at]].examine(self, packet, order);
        }
    }

    fn vote(&mut self, packet: &Packet, order: Order) {
        let is_sample = self.election.voters.is_multiple_of(FIRST_VOTERS);
        for (at, format) in FORMATS.iter().enumerate() {
            if is_sample || !self.election.tallies[at].is_hopeless() {
                let fits = format.examine(self, packet, order);
                self.election.tallies[at].asked += 1;
                self.election.tallies[at].fits += u32::from(fits);
            }
        }

        self.election.voters += 1;
        if self.election.voters == VOTERS {
            self.election.leaders = (0..FORMATS.len()).filter(|&at| self.election.tallies[at].leads()).collect();
        }
    }
}

impl Observed<'_> {
    /// [`StreamKind::Audio`] stands for AM824 too, until the layout is known.
    pub fn kind(self) -> StreamKind {
        let tallies = &self.evidence.election.tallies;
        let is_proven = |&at: &usize| FORMATS[at].is_proven(self, tallies[at].is_elected());
        (0..FORMATS.len()).find(is_proven).map_or(StreamKind::Other, |at| KINDS[at])
    }
}
