//! The timing model of ST 2110-21: when a receiver reads packets (section 6), and how a wide sender keeps to that (7.1.4).

use crate::essence::{Scan, VideoFormat};
use crate::time::{MICROSECOND, Nanos, SECOND};

pub use crate::measure::verdict::{NARROW, NARROW_LINEAR, WIDE};

/// The values of `TP` in an SDP file.
pub const SENDER_TYPES: [&str; 3] = [NARROW, NARROW_LINEAR, WIDE];

/// The packet read schedule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pacing {
    /// Packets pause in the vertical blanking, as SDI does.
    Gapped,
    /// Packets are spread over the whole frame.
    Linear,
}

impl Pacing {
    /// The type of a sender that is exactly on the schedule.
    pub fn sender_type(self) -> &'static str {
        match self {
            Pacing::Gapped => NARROW,
            Pacing::Linear => NARROW_LINEAR,
        }
    }
}

/// The SDI raster that a format's timing is taken from, in lines.
struct Raster {
    total: Nanos,
    active: Nanos,
    before_first_read: Nanos,
}

impl Raster {
    fn of(format: &VideoFormat) -> Raster {
        match (format.scan, format.height) {
            (Scan::Progressive, 1080..) => Raster { total: 1125, active: 1080, before_first_read: 43 },
            (Scan::Progressive, _) => Raster { total: 750, active: 720, before_first_read: 28 },
            (_, ..576) => Raster { total: 525, active: 487, before_first_read: 20 },
            (_, 576..1080) => Raster { total: 625, active: 576, before_first_read: 26 },
            _ => Raster { total: 1125, active: 1080, before_first_read: 22 },
        }
    }
}

/// When a receiver reads the packets of a frame, counted from the frame's alignment point.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    /// TRO_DEFAULT: the time of the first read.
    pub offset: Nanos,
    /// R_ACTIVE times T_FRAME: the packets' share of the frame.
    pub active: Nanos,
    /// From the first read of one field to that of the second.
    pub second_field: Nanos,
}

impl Schedule {
    pub fn of(format: &VideoFormat, pacing: Pacing) -> Schedule {
        let raster = Raster::of(format);
        let period = format.rate.period();
        let offset = period * raster.before_first_read / raster.total;
        match pacing {
            Pacing::Gapped => {
                let half_a_line = period / raster.total / 2;
                Schedule {
                    offset,
                    active: period * raster.active / raster.total,
                    second_field: period / 2 + half_a_line,
                }
            }
            Pacing::Linear => Schedule { offset, active: period, second_field: period / 2 },
        }
    }
}

/// How long before their reads a wide sender sends its packets, which is the longest stall that does no harm.
///
/// A wide receiver holds 720 packets, or 1/300 s of them if that is more. Some room is left for bursts, and the lead
/// stays short enough to leave no doubt which frame a packet is of.
pub fn wide_lead(packet_spacing: Nanos, frame_period: Nanos) -> Nanos {
    let held = (720 * packet_spacing).max(SECOND / 300);
    (held * 9 / 10).min(frame_period / 3)
}

/// Keeps one video stream inside the network compatibility model (6.6.1): a bucket that each packet adds one to, which
/// drains a tenth faster than packets are due, and which may hold 16. After a stall, it lets the stream catch up no
/// faster than that.
#[derive(Default)]
pub struct WideShaper {
    last_due: Option<Nanos>,
    /// The last two steps between due times. The smaller is the packet spacing, even across a pause.
    steps: [Option<Nanos>; 2],
    /// When the bucket will be empty.
    empty_at: Nanos,
    worst_lateness: Nanos,
}

impl WideShaper {
    /// The most that the bucket holds before a packet is added, and what it drains to before a burst.
    const FULL: Nanos = 13;
    const LOW: Nanos = 7;
    /// A packet may leave this many spacings early.
    const BURST: Nanos = 6;
    /// Until the stream has shown its own.
    const FIRST_SPACING: Nanos = 2 * MICROSECOND;

    fn spacing(&self) -> Nanos {
        self.steps.into_iter().flatten().min().unwrap_or(Self::FIRST_SPACING)
    }

    /// A little slower than the model's, for the rounding of times.
    fn drain_time(&self) -> Nanos {
        self.spacing() * 100 / 109
    }

    /// Takes the time at which the next packet is due. If it can't leave now, gives the time to wait for.
    pub fn hold_until(&mut self, due: Nanos, now: Nanos) -> Option<Nanos> {
        if let Some(last) = self.last_due.replace(due).filter(|last| due > *last) {
            self.steps = [self.steps[1], Some(due - last)];
        }
        let is_early = due - now > Self::BURST * self.spacing();
        let is_full = self.empty_at - now > Self::FULL * self.drain_time();
        if !is_early && !is_full {
            return None;
        }
        Some(due.max(self.empty_at - Self::LOW * self.drain_time()))
    }

    /// `now` is read after the packet has left, so that a stall just before can't make two bursts into one.
    pub fn has_left(&mut self, now: Nanos) {
        self.empty_at = self.empty_at.max(now) + self.drain_time();
        self.worst_lateness = self.worst_lateness.max(now - self.last_due.unwrap_or(now));
    }

    /// The most that a packet has left after it was due, since this was last asked.
    pub fn take_lateness(&mut self) -> Nanos {
        std::mem::take(&mut self.worst_lateness)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    #[test]
    fn after_a_stall_a_wide_sender_catches_up_without_overfilling_the_bucket() {
        const SPACING: Nanos = 10 * MICROSECOND;
        let mut shaper = WideShaper::default();
        let mut now = 0;
        let mut bucket = 0.0f64;
        for index in 0..10_000 {
            let before = now;
            now += if index == 1000 { 4 * MILLISECOND } else { MICROSECOND };
            now = shaper.hold_until(index * SPACING, now).unwrap_or(now).max(now);
            shaper.has_left(now);

            bucket = (bucket - (now - before) as f64 * 1.1 / SPACING as f64).max(0.0) + 1.0;
            assert!(bucket <= 16.0, "{bucket} at packet {index}");
        }
        assert!((3 * MILLISECOND..=4 * MILLISECOND).contains(&shaper.take_lateness()));
        assert!((now - 9999 * SPACING).abs() <= 16 * SPACING, "it is on time again");
    }
}
