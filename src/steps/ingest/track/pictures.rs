//! Uncompressed video: each picture goes on the nearest point of its grid.

use super::{Clock, warn_of};
use crate::essence::VideoFormat;
use crate::rtp::Received;
use crate::rtp::video::{RowNumbering, VideoDepacketizer};
use crate::steps::ingest::queue::{Pictures, Provenance};
use crate::steps::ingest::timeline::{Grid, Stamp};
use crate::time::{Nanos, Rate};
use crate::user_notes::Notes;

pub struct PictureReader {
    depacketizer: VideoDepacketizer,
    pub queue: Pictures,
    pub grid: Grid,
}

impl PictureReader {
    /// `start` is the flow time of any frame.
    pub fn new(format: VideoFormat, numbering: RowNumbering, start: Nanos, grain: Rate) -> PictureReader {
        PictureReader {
            depacketizer: VideoDepacketizer::new(format, numbering),
            queue: Pictures::new(format.rate.period(), grain.period()),
            grid: Grid::through(start, format.rate),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, packet: Received, clock: &mut Clock) {
        self.depacketizer.push(packet);
        if !self.depacketizer.done.is_empty() {
            self.collect(clock);
        }
    }

    pub fn end(&mut self, clock: &mut Clock) {
        self.depacketizer.finish();
        self.collect(clock);
    }

    #[cold]
    fn collect(&mut self, clock: &mut Clock) {
        let step = self.grid.rate.period();
        while let Some(picture) = self.depacketizer.done.pop_front() {
            let placed = clock.timeline.place(Stamp {
                timestamp: picture.timestamp,
                arrival: picture.first_arrival,
                after_loss: picture.after_loss,
                restart: picture.restart,
                step,
                tolerance: step / 2,
            });
            let time = self.grid.nearest(placed.time);
            clock.follower.observe(time, picture.first_arrival - time);

            let provenance = Provenance {
                arrival: picture.last_arrival,
                concealed: picture.concealed,
                jump: placed.jump,
                time_of_day: None,
            };
            self.queue.push(time + clock.slip, provenance, picture.payload);
            clock.complete_until = time + clock.slip + step + self.queue.lead;
        }
    }

    #[inline]
    pub fn misfits(&self) -> u64 {
        self.depacketizer.misfits
    }

    pub fn report(&self, name: &str, notes: &mut Notes) {
        warn_of(notes, name, self.depacketizer.dropped, "incomplete picture", "dropped at the ends of the capture");
        warn_of(notes, name, self.queue.repeated, "missing picture", "replaced by the one before");
        warn_of(
            notes,
            name,
            self.queue.skipped,
            "picture",
            "skipped for falling outside the flow's cadence; see --rate",
        );
    }
}
