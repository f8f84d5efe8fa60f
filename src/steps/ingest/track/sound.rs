//! Uncompressed sound: samples are counted on from packet to packet, and timestamps only say where there is a gap.

use super::Clock;
use crate::essence::AudioFormat;
use crate::rtp::Received;
use crate::rtp::audio::widen;
use crate::steps::ingest::queue::{Provenance, Samples};
use crate::steps::ingest::timeline::Stamp;
use crate::time::{MILLISECOND, Nanos, format_duration};
use crate::user_notes::Notes;

/// Timestamps this close to the count of samples are rounding at the sender.
const TOLERANCE: Nanos = MILLISECOND;
/// A timestamp that is off by more samples than this, and by no more packets, suggests another layout.
const ROUNDING_SAMPLES: i64 = 2;
const MISFIT_PACKETS: i64 = 8;

pub struct SoundReader {
    format: AudioFormat,
    pub queue: Samples,
    /// The index of the sample after the last.
    next: Option<i64>,
    /// Of the last packet.
    last_samples: i64,
    last_jumped: bool,
    /// Its timeline has been moved, and no packet has been queued since.
    pub is_moved: bool,
    pub misfits: u64,
}

impl SoundReader {
    pub fn new(format: AudioFormat) -> SoundReader {
        let queue = Samples::new(format.clock(), format.channels.into());
        SoundReader { format, queue, next: None, last_samples: 0, last_jumped: false, is_moved: false, misfits: 0 }
    }

    pub fn push(&mut self, packet: Received, clock: &mut Clock) {
        let rate = self.format.clock();
        let frame_bytes = self.format.wire_frame_bytes();
        let samples = (packet.payload.len() / frame_bytes) as i64;
        let placed = clock.timeline.place(Stamp {
            timestamp: packet.header.timestamp,
            arrival: packet.arrival,
            after_loss: packet.after_loss,
            restart: packet.restart,
            step: rate.time_of(std::mem::replace(&mut self.last_samples, samples)),
            tolerance: TOLERANCE,
        });
        clock.follower.observe(placed.time, packet.arrival - placed.time);

        let stamped = rate.nearest_index(placed.time);
        let gap = self.next.map_or(0, |next| stamped - next);
        // Sound that was moved earlier overlaps what is queued, or has left.
        let overlap = if self.is_moved { (-gap).max(0) } else { 0 };
        if overlap > 0 && overlap >= samples {
            return;
        }
        let gap = gap + overlap;
        let stamped = stamped + overlap;
        let runs_on = gap < 0 || (!packet.after_loss && gap <= rate.index_at(TOLERANCE));
        let start = if runs_on { stamped - gap } else { stamped };

        let mut jump = placed.jump;
        if std::mem::take(&mut self.is_moved) {
            jump = jump.or(Some(0));
        } else {
            self.count_misfit(&packet, gap, jump.is_some());
        }

        let whole_frames = &packet.payload[overlap as usize * frame_bytes..samples as usize * frame_bytes];
        let samples = samples - overlap;
        widen(whole_frames, self.format.wire_bytes(), &mut self.queue.words);
        let provenance = Provenance { arrival: packet.arrival, jump, ..Provenance::NONE };
        self.queue.push(start..start + samples, provenance);
        self.next = Some(start + samples);
        clock.complete_until = rate.time_of(start + samples + 1) - 1 + clock.slip;
    }

    fn count_misfit(&mut self, packet: &Received, gap: i64, has_jumped: bool) {
        let has_odd_length = !packet.payload.len().is_multiple_of(self.format.wire_frame_bytes());
        // Packets of more channels look too long for their timestamps, which then seem to jump at each.
        let jumps_again = std::mem::replace(&mut self.last_jumped, has_jumped) && has_jumped;
        let is_unbroken = !packet.after_loss && !packet.restart;
        let is_misplaced =
            is_unbroken && (ROUNDING_SAMPLES + 1..=MISFIT_PACKETS * self.last_samples).contains(&gap.abs());
        self.misfits += u64::from(has_odd_length || jumps_again || is_misplaced);
    }

    /// Moves the cuts, as the drift that is followed goes from `before` to `after`.
    pub fn slip(&mut self, before: Nanos, after: Nanos) {
        let rate = self.format.clock();
        self.queue.slip(rate.nearest_index(after) - rate.nearest_index(before));
    }

    pub fn report(&self, name: &str, notes: &mut Notes) {
        if self.queue.silenced > 0 {
            let length = format_duration(self.format.clock().time_of(self.queue.silenced as i64));
            notes.warn(format!("{name}: {length} of missing sound replaced by silence"));
        }
    }
}
