//! From a stream's RTP timestamps to times on the flow's timebase.

use crate::detect::survey::Stream;
use crate::essence::{Format, Scan};
use crate::rtp::{Header, steps_between, ticks_between, ticks_near};
use crate::time::{MICROSECOND, MILLISECOND, Nanos, Rate, SECOND};

/// Two ticks of 90 kHz: what rounding at the sender and here can add up to.
pub const TICK_ERROR: Nanos = 23 * MICROSECOND;
/// A change of transit time beyond this is a jump of the timestamps, not delay in the network.
const LONGEST_DELAY: Nanos = 600 * MILLISECOND;

/// Evenly spaced times.
#[derive(Clone, Copy)]
pub struct Grid {
    pub rate: Rate,
    phase: Nanos,
}

impl Grid {
    /// The grid that holds `time`. One that is aligned to the epoch but for rounding is made exactly so.
    pub fn through(time: Nanos, rate: Rate) -> Grid {
        let phase = time - rate.time_of(rate.nearest_index(time));
        Grid { rate, phase: if phase.abs() <= TICK_ERROR { 0 } else { phase } }
    }

    pub fn time_of(&self, index: i64) -> Nanos {
        self.phase + self.rate.time_of(index)
    }

    pub fn index_at(&self, time: Nanos) -> i64 {
        self.rate.index_at(time - self.phase)
    }

    pub fn nearest(&self, time: Nanos) -> Nanos {
        self.time_of(self.rate.nearest_index(time - self.phase))
    }
}

/// What a survey measured of one essence. Times are RTP time, unwrapped near the capture's clock; a transit is a
/// packet's capture time less its RTP time.
pub struct Timing {
    pub clock: Rate,
    /// The earliest packet on any leg.
    pub first: Header,
    pub first_arrival: Nanos,
    first_ticks: i64,
    /// The time of a first field or sample.
    pub frame_start: Nanos,
    pub least_transit: Nanos,
    pub most_transit: Nanos,
    pub jitter: Nanos,
    /// Between the quickest leg and the slowest.
    pub skew: Nanos,
    /// The least time from the first packet of a timestamp to its last.
    pub span: Nanos,
    pub packets_a_tick: f64,
    pub bytes_a_second: f64,
}

impl Timing {
    /// A transport stream has no `format`. `offset` is the RTP timestamp at the epoch.
    pub fn measure(legs: &[&Stream], format: Option<&Format>, offset: u32) -> Timing {
        Timing::measure_over(legs, format, offset, false)
    }

    /// A study that `is_brief` may have seen just one whole picture.
    pub fn measure_over(legs: &[&Stream], format: Option<&Format>, offset: u32, is_brief: bool) -> Timing {
        let clock = if let Some(Format::Audio(audio)) = format { audio.clock() } else { Rate::KHZ_90 };
        let anchor = legs[0].sequence.first;
        let order = |leg: &&&Stream| {
            let first = leg.sequence.first.header;
            (
                ticks_between(anchor.header.timestamp, first.timestamp),
                steps_between(anchor.header.sequence, first.sequence),
            )
        };
        let earliest = legs.iter().min_by_key(order).unwrap_or(&legs[0]);
        let first = earliest.sequence.first;
        let mut timing = Timing {
            clock,
            first: first.header,
            first_arrival: first.arrival,
            first_ticks: ticks_near(first.header.timestamp.wrapping_sub(offset), clock, first.arrival),
            frame_start: 0,
            least_transit: Nanos::MAX,
            most_transit: Nanos::MIN,
            jitter: 0,
            skew: 0,
            span: 0,
            packets_a_tick: 0.0,
            bytes_a_second: 0.0,
        };
        let payload_format = earliest.kind().format().zip(format);
        let first_field = payload_format.and_then(|(payload, format)| payload.first_frame(&earliest.evidence, format));
        timing.frame_start = timing.time_of(first_field.unwrap_or(first.header.timestamp));
        let mut slowest = Nanos::MIN;
        for leg in legs {
            let least = timing.measure_leg(leg, format, is_brief);
            slowest = slowest.max(least);
        }
        timing.skew = (slowest - timing.least_transit).min(SECOND);
        timing
    }

    /// Gives the leg's least transit.
    fn measure_leg(&mut self, leg: &Stream, format: Option<&Format>, is_brief: bool) -> Nanos {
        let may_reorder = matches!(format, Some(Format::Coded(_)));
        let picture = format.and_then(Format::picture);
        let transit = |timestamp: u32, arrival: Nanos| arrival - self.time_of(timestamp);
        let start = transit(leg.marks[0].first.timestamp, leg.marks[0].first_arrival);
        // Past a jump, or once a burst has run far ahead of real time, transits say nothing of the network.
        let usual = start - if may_reorder { LONGEST_DELAY } else { 100 * MILLISECOND }..start + LONGEST_DELAY;
        let marks: Vec<_> = leg
            .marks
            .iter()
            .take_while(|mark| usual.contains(&transit(mark.first.timestamp, mark.first_arrival)))
            .collect();
        // The capture may start in the middle of the first picture, and the survey end in the middle of the last.
        let starts_whole = leg.evidence.video.first_whole_frame == Some(marks[0].first.timestamp);
        let whole = match marks.len() {
            count if is_brief && picture.is_some() && count > 1 => {
                let from = usize::from(!starts_whole);
                &marks[from..(count - usize::from(!marks[count - 1].is_ended)).max(from + 1)]
            }
            count if is_brief => &marks[..count],
            count @ 3.. => &marks[1..count - 1],
            _ => &marks[..],
        };
        let least = marks.iter().map(|mark| transit(mark.first.timestamp, mark.first_arrival)).min().unwrap_or(start);
        let latest_start =
            whole.iter().map(|mark| transit(mark.first.timestamp, mark.first_arrival)).max().unwrap_or(start);
        let most = marks.iter().map(|mark| transit(mark.last_timestamp, mark.last_arrival)).max().unwrap_or(start);
        let ticks = ticks_between(marks[0].first.timestamp, marks[marks.len() - 1].first.timestamp).max(1);
        let packets: u64 = marks[..marks.len() - 1].iter().map(|mark| mark.packets as u64).sum();
        self.least_transit = self.least_transit.min(least);
        self.most_transit = self.most_transit.max(most.min(usual.end));
        self.jitter = self.jitter.max(latest_start - least);
        self.span = whole.iter().map(|mark| mark.last_arrival - mark.first_arrival).min().unwrap_or(0).max(0);
        // A first picture that the capture holds only part of would make the count too low.
        let steady = whole.iter().map(|mark| mark.packets as u64).max().unwrap_or(0) * (marks.len() as u64 - 1);
        self.packets_a_tick = self
            .packets_a_tick
            .max(if steady > 64 * marks.len() as u64 { steady } else { packets } as f64 / ticks as f64);
        if is_brief && let (Some(picture), [only]) = (picture, &marks[..]) {
            self.packets_a_tick =
                self.packets_a_tick.max(only.packets as f64 * picture.rate.as_f64() / self.clock.as_f64());
        }
        self.bytes_a_second = self.packets_a_tick * self.clock.as_f64() * (leg.payload_bytes / leg.packets + 96) as f64;
        least
    }

    pub fn time_of(&self, timestamp: u32) -> Nanos {
        self.clock.time_of(self.first_ticks + ticks_between(self.first.timestamp, timestamp))
    }

    /// The least time from the first packet of a grain to its last.
    pub fn least_wait(&self, format: &Format, grain: Nanos) -> Nanos {
        match format {
            Format::Video(video) if video.scan == Scan::Interlaced => self.span + video.rate.period() / 2,
            Format::Audio(_) => grain - self.clock.time_of((1.0 / self.packets_a_tick.max(1e-4)) as i64),
            _ => self.span,
        }
        .clamp(0, grain)
    }
}

/// A timestamp's place on the flow's timebase.
#[derive(Clone, Copy)]
pub struct Placed {
    pub time: Nanos,
    /// At a discontinuity: how far the timestamps have moved against the flow in all.
    pub jump: Option<Nanos>,
}

/// Unwraps timestamps, and keeps time running on where they jump.
pub struct Timeline {
    clock: Rate,
    timestamp: u32,
    ticks: i64,
    shift: Nanos,
    moved: Nanos,
    /// The time and transit of the last timestamp.
    last: Option<(Nanos, Nanos)>,
}

/// How a timestamp arrived.
pub struct Stamp {
    pub timestamp: u32,
    pub arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    /// From the last timestamp to this one, if nothing is missing.
    pub step: Nanos,
    /// How far off that may be.
    pub tolerance: Nanos,
}

impl Timeline {
    /// Flow time is RTP time plus `shift`.
    pub fn new(timing: &Timing, shift: Nanos) -> Timeline {
        Timeline {
            clock: timing.clock,
            timestamp: timing.first.timestamp,
            ticks: timing.first_ticks,
            shift,
            moved: 0,
            last: None,
        }
    }

    #[inline]
    pub fn place(&mut self, stamp: Stamp) -> Placed {
        self.ticks += ticks_between(std::mem::replace(&mut self.timestamp, stamp.timestamp), stamp.timestamp);
        let mut time = self.clock.time_of(self.ticks) + self.shift;
        let mut jumped = stamp.restart;
        if let Some((last_time, last_transit)) = self.last {
            let early_by = last_time + stamp.step - time;
            let by_arrival = stamp.arrival - last_transit;
            // After loss the timestamps are the better witness: arrivals may come in bursts.
            let allowed = if stamp.after_loss && !stamp.restart {
                LONGEST_DELAY.max(-early_by * 2).min(10 * SECOND)
            } else {
                30 * MILLISECOND
            };
            if early_by > stamp.tolerance || (early_by < -stamp.tolerance && (time - by_arrival).abs() > allowed) {
                // Whole steps keep pictures on their grid; a pause no longer than jitter is no pause.
                let pause = by_arrival - last_time - stamp.step;
                let steps = if pause < 10 * MILLISECOND { 0 } else { (pause + stamp.step / 2) / stamp.step.max(1) };
                let change = last_time + stamp.step * (1 + steps) - time;
                // Back to small numbers, so that no run of jumps can overflow.
                (time, self.moved, jumped) = (time + change, (self.moved - change).clamp(-1 << 50, 1 << 50), true);
                (self.ticks, self.shift) = (0, time);
            }
        }
        self.last = Some((time, stamp.arrival - time));
        Placed { time, jump: jumped.then_some(self.moved) }
    }
}
