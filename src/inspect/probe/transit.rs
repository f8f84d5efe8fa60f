//! A stream's arrivals against its timestamps: latency, jitter (RFC 3550 section 6.4.1), and what it asks of a step.
//!
//! A packet's transit is its arrival less its timestamp read as PTP time (ST 2110-10 section 7). That is a latency
//! only where sender and capture share a clock; its changes mean something everywhere.

use crate::detect::StreamKind;
use crate::detect::survey::PtpSighting;
use crate::essence::{Format, Scan};
use crate::inspect::json::NeedsJson;
use crate::measure::Measured;
use crate::measure::chart::Chart;
use crate::measure::series::{Series, Spread};
use crate::rtp::faults::EARLY;
use crate::rtp::probe::{Arrival, Facts};
use crate::rtp::sequence::Order;
use crate::rtp::{LOCK_RANGE, shift_to_tai, ticks_between, ticks_near};
use crate::time::{MICROSECOND, MILLISECOND, Nanos, Rate, format_duration, round_up};

/// Less drift than this over a capture does not disturb ST 2110-21's models.
const HARMLESS_DRIFT: f64 = 10.0 * MICROSECOND as f64;

/// A timestamp, with the laps that its 32 bits leave out.
#[derive(Clone, Copy)]
struct Stamp {
    timestamp: u32,
    /// Since the epoch.
    ticks: i64,
    time: Nanos,
}

pub struct Transit {
    clock: Rate,
    first_arrival: Nanos,
    first_number: u64,
    /// The transit of the first packet. The rest count from it, so that floats hold them exactly.
    base: Nanos,
    last_stamp: Option<Stamp>,
    /// Of the first packet of each timestamp.
    first_packets: Spread,
    all_packets: Spread,
    last_transit: f64,
    largest_step: f64,
    jitter: f64,
    most_jitter: f64,
    series: Series,
}

impl Default for Transit {
    fn default() -> Transit {
        Transit {
            clock: Rate::KHZ_90,
            first_arrival: 0,
            first_number: 0,
            base: 0,
            last_stamp: None,
            first_packets: Spread::default(),
            all_packets: Spread::default(),
            last_transit: 0.0,
            largest_step: 0.0,
            jitter: 0.0,
            most_jitter: 0.0,
            series: Series::default(),
        }
    }
}

impl Transit {
    #[inline]
    pub fn clock(&self) -> Rate {
        self.clock
    }

    /// A change of `clock` starts the measurement again.
    #[inline(always)]
    pub fn add(&mut self, timestamp: u32, clock: Rate, at: Arrival) {
        let stamp = match self.last_stamp {
            Some(last) if clock == self.clock && last.timestamp == timestamp && at.order != Order::Restart => {
                self.all_packets.add((at.time - last.time - self.base) as f64);
                return;
            }
            Some(last) if clock == self.clock => {
                let ticks = last.ticks + ticks_between(last.timestamp, timestamp);
                let stamp = Stamp { timestamp, ticks, time: clock.time_of(ticks) };
                let has_new_origin = at.order == Order::Restart && !self.is_on_ptp_time(at.time - stamp.time);
                if has_new_origin { self.start(timestamp, clock, at) } else { stamp }
            }
            _ => self.start(timestamp, clock, at),
        };
        self.last_stamp = Some(stamp);

        let transit = (at.time - stamp.time - self.base) as f64;
        self.all_packets.add(transit);
        if at.order != Order::Reordered {
            self.add_first_packet(transit, at);
        }
    }

    fn is_on_ptp_time(&self, transit: Nanos) -> bool {
        self.to_tai().is_some_and(|shift| (transit + shift).abs() < LOCK_RANGE)
    }

    #[cold]
    fn start(&mut self, timestamp: u32, clock: Rate, at: Arrival) -> Stamp {
        let ticks = ticks_near(timestamp, clock, at.time);
        let time = clock.time_of(ticks);
        *self = Transit {
            clock,
            first_arrival: at.time,
            first_number: at.number,
            base: at.time - time,
            ..Transit::default()
        };
        Stamp { timestamp, ticks, time }
    }

    #[inline]
    fn add_first_packet(&mut self, transit: f64, at: Arrival) {
        let step = (transit - self.last_transit).abs();
        self.last_transit = transit;
        self.largest_step = self.largest_step.max(step);

        self.jitter += (step - self.jitter) / 16.0;
        self.most_jitter = self.most_jitter.max(self.jitter);

        self.first_packets.add(transit);
        if let Some(x) = at.chart_time {
            self.series.add(x, transit / 1e3);
        }
    }

    /// The largest value of RFC 3550's estimate.
    pub fn jitter(&self) -> Nanos {
        self.most_jitter.round() as Nanos
    }

    /// What turns the capture's time into TAI, if the timestamps follow its clock.
    fn to_tai(&self) -> Option<Nanos> {
        self.last_stamp?;
        shift_to_tai(self.base, self.first_arrival)
    }

    /// The mean transit, with timestamps read on a sender's own clock, on which `timestamp` is `time`.
    pub fn mean_by_sender_clock(&self, timestamp: u32, time: Nanos) -> Option<Nanos> {
        let last = self.last_stamp?;
        let as_ptp_time = self.clock.time_of(last.ticks + ticks_between(last.timestamp, timestamp));
        Some(self.first_packets.to_json_from(self.base + as_ptp_time - time)?.mean)
    }

    /// Why arrival times can't be held against the epoch, if they can't.
    pub fn doubt(&self, ptp: &PtpSighting) -> Option<String> {
        let Some(shift) = self.to_tai() else {
            return Some("the capture's clock and the sender's are not locked to each other".into());
        };

        let clock_error = ptp.clock_offset.map_or(0, |offset| (offset - shift).abs());
        if clock_error > MILLISECOND {
            return Some(format!("the capture's clock is {} from PTP time", format_duration(clock_error)));
        }

        // Drift ends at one extreme of the transits, and gets there in small steps. Jitter does neither.
        let drift = self.last_transit.abs();
        let is_steady = drift >= self.first_packets.width() * 0.9 && drift > self.largest_step * 2.5;
        if is_steady && drift > HARMLESS_DRIFT {
            return Some(format!("the capture's clock drifts {} from the sender's", format_duration(drift as Nanos)));
        }
        None
    }

    pub fn report(&self, facts: &Facts, measured: &mut Measured) {
        if self.last_stamp.is_none() || facts.is_offloaded {
            return;
        }

        let has_media_time = facts.format.is_some() || facts.kind == StreamKind::FastMetadata;
        match self.to_tai() {
            Some(shift) if has_media_time => self.report_latency(self.base + shift, measured),
            _ => measured.chart(Chart::over_time("Latency, less the first packet's", "µs", self.series.clone())),
        }
        if let Some(format) = facts.format {
            self.report_needs(format, facts, measured);
        }
    }

    fn report_latency(&self, first_latency: Nanos, measured: &mut Measured) {
        let Some(latency) = self.first_packets.to_json_from(first_latency) else { return };
        measured.json.latency_ns = Some(latency);
        measured.line("Latency", format!("{} to {}", format_duration(latency.min), format_duration(latency.max)));

        let first_microseconds = first_latency as f32 / 1e3;
        measured.chart(Chart::over_time("Latency", "µs", self.series.map(|value| value + first_microseconds)));

        if latency.min < -MILLISECOND {
            measured.findings.add(EARLY, self.first_number, || format!("by up to {}", format_duration(-latency.min)));
        }
    }

    fn report_needs(&self, format: &Format, facts: &Facts, measured: &mut Measured) {
        // An element is whole with its last sample or its second field, which has a timestamp of its own.
        let rest = match (format, format.picture()) {
            (Format::Audio(audio), _) => {
                let samples = facts.stream.evidence.audio.samples_a_packet().unwrap_or(0);
                audio.clock().time_of(samples as i64)
            }
            (_, Some(picture)) if picture.scan == Scan::Interlaced => picture.rate.period() / 2,
            _ => 0,
        };

        let margin = self.first_packets.width() as Nanos;
        let t99 = round_up(rest + self.all_packets.width() as Nanos, MICROSECOND);
        let tmin = (t99 - margin).max(0) / MICROSECOND * MICROSECOND;
        measured.json.needs = Some(NeedsJson { tmin_ns: tmin, t99_ns: t99, margin_ns: margin });

        let [tmin, t99, margin] = [tmin, t99, margin].map(format_duration);
        measured.line("Needs", format!("Tmin {tmin}, T99 {t99}, margin {margin}"));
    }
}
