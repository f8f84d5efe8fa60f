//! How evenly an ST 2110-20 sender paces its packets, by ST 2110-21.
//!
//! `models` fills the standard's two buckets, and `verdict` holds them against the sender types.

mod json;
mod models;
mod verdict;

pub use verdict::ALL;

use crate::essence::VideoFormat;
use crate::measure::Measured;
use crate::measure::series::{Series, Spread};
use crate::rtp::pacing::{Pacing, Schedule};
use crate::rtp::probe::Facts;
use crate::rtp::ticks_near;
use crate::time::{MILLISECOND, Nanos, Rate};
use models::{Network, Receiver};

/// The arrivals of a frame, or of a field.
pub struct Unit {
    pub first_arrival: Nanos,
    pub first_number: u64,
    pub chart_time: Option<f32>,
    /// Each counted from the first.
    pub arrivals: Vec<u32>,
    pub field: u8,
    pub timestamp: u32,
}

pub struct Shaping {
    pub format: VideoFormat,
    /// The SDP's `TROFF`.
    declared_offset: Option<Nanos>,
    to_tai: Nanos,
    packets_a_frame: usize,
    /// The largest power of ten that divides every arrival time.
    resolution: Nanos,
    /// From the first whole unit, which tells how fast it drains.
    network: Option<Network>,
    gapped: Receiver,
    linear: Receiver,
    /// From the frame's alignment point to its first packet.
    first_packet_time: Spread,
    first_packet_series: Series,
    /// From the alignment point to the timestamp.
    rtp_offset: Spread,
    /// From one unit's last packet to the next one's first, in packet spacings.
    pauses: Spread,
    last_arrival: Option<Nanos>,
}

impl Shaping {
    /// `to_tai` turns the capture's times into TAI.
    pub fn new(format: VideoFormat, declared_offset: Option<Nanos>, to_tai: Nanos) -> Shaping {
        let receiver = |pacing| {
            let schedule = Schedule::of(&format, pacing);
            Receiver::new(Schedule { offset: declared_offset.unwrap_or(schedule.offset), ..schedule })
        };

        Shaping {
            format,
            declared_offset,
            to_tai,
            packets_a_frame: 0,
            resolution: MILLISECOND,
            network: None,
            gapped: receiver(Pacing::Gapped),
            linear: receiver(Pacing::Linear),
            first_packet_time: Spread::default(),
            first_packet_series: Series::default(),
            rtp_offset: Spread::default(),
            pauses: Spread::default(),
            last_arrival: None,
        }
    }

    /// Takes a whole frame or field.
    pub fn add(&mut self, unit: &Unit) {
        let fields = self.format.scan.fields();
        if self.network.is_none() {
            self.packets_a_frame = unit.arrivals.len() * fields;
        }
        let packets_a_second = self.packets_a_second();
        self.network.get_or_insert_with(|| Network::new(unit.first_arrival, packets_a_second)).add(unit);

        self.note_resolution(unit);
        self.note_pause(unit);

        let arrival = unit.first_arrival + self.to_tai;
        if unit.field == 0 {
            self.note_frame_start(arrival, unit);
        }
        for receiver in [&mut self.gapped, &mut self.linear] {
            let offset = receiver.schedule.offset + Nanos::from(unit.field) * receiver.schedule.second_field;
            let first_read = alignment_point(self.format.rate, arrival - offset) + offset;
            receiver.add(unit, fields, first_read - arrival);
        }
    }

    fn packets_a_second(&self) -> f64 {
        self.packets_a_frame as f64 * self.format.rate.as_f64()
    }

    fn note_resolution(&mut self, unit: &Unit) {
        let is_finer = |resolution: Nanos| {
            unit.arrivals.iter().any(|&after| (unit.first_arrival + Nanos::from(after)) % resolution != 0)
        };
        while self.resolution > 1 && is_finer(self.resolution) {
            self.resolution /= 10;
        }
    }

    fn note_pause(&mut self, unit: &Unit) {
        let span = unit.arrivals.last().map_or(0, |&last| Nanos::from(last));
        if let Some(last) = self.last_arrival.replace(unit.first_arrival + span)
            && span > 0
        {
            self.pauses.add((unit.first_arrival - last) as f64 * (unit.arrivals.len() - 1) as f64 / span as f64);
        }
    }

    fn note_frame_start(&mut self, arrival: Nanos, unit: &Unit) {
        let frame = alignment_point(self.format.rate, arrival - self.gapped.schedule.offset);
        self.first_packet_time.add((arrival - frame) as f64);
        if let Some(x) = unit.chart_time {
            self.first_packet_series.add(x, (arrival - frame) as f64 / 1e3);
        }

        let stamped = Rate::KHZ_90.time_of(ticks_near(unit.timestamp, Rate::KHZ_90, frame));
        self.rtp_offset.add((stamped - frame) as f64);
    }

    pub fn report(&self, facts: &Facts, measured: &mut Measured) {
        verdict::report(self, facts, measured);
    }
}

/// The start of the frame that is nearest to `time`, with frames counted from the epoch (ST 2059-1).
fn alignment_point(rate: Rate, time: Nanos) -> Nanos {
    rate.time_of(rate.nearest_index(time))
}
