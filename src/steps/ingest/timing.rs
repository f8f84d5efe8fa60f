//! What a study measured of one essence: how late its packets come, how unevenly, and how many.
//!
//! Times are RTP time, unwrapped near the capture's clock. A transit is a packet's capture time less its RTP time.

use super::timeline::LONGEST_DELAY;
use crate::detect::survey::Stream;
use crate::essence::{Format, Scan};
use crate::rtp::formats::carrier_of;
use crate::rtp::history::Mark;
use crate::rtp::{Header, steps_between, ticks_between, ticks_near};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};

/// A stream that has run further ahead of real time than this was sent in a burst.
const LONGEST_LEAD: Nanos = 100 * MILLISECOND;
/// With more packets than this under each timestamp, a stream is video.
const PACKETS_OF_A_PICTURE: u64 = 64;
/// What a packet costs in memory beside its payload.
const PACKET_OVERHEAD: u64 = 96;

pub struct Timing {
    pub clock: Rate,
    /// The earliest packet on any leg.
    pub first: Header,
    pub first_arrival: Nanos,
    pub(super) first_ticks: i64,
    /// The time of a first field or sample.
    pub frame_start: Nanos,
    pub least_transit: Nanos,
    pub most_transit: Nanos,
    pub jitter: Nanos,
    /// Between the quickest leg and the slowest.
    pub skew: Nanos,
    /// The least time from the first packet of a timestamp to its last.
    pub span: Nanos,
    /// Zero if the study was too short to show it.
    pub packets_a_tick: f64,
    pub bytes_a_second: f64,
}

impl Timing {
    /// A transport stream has no `format`. `offset` is the RTP timestamp at the epoch.
    pub fn measure(legs: &[&Stream], format: Option<&Format>, offset: u32) -> Timing {
        Timing::measure_legs(legs, format, offset, false)
    }

    /// A study that `is_brief` may have seen just one whole picture.
    pub fn of_essence(legs: &[&Stream], format: &Format, offset: u32, is_brief: bool) -> Timing {
        Timing::measure_legs(legs, Some(format), offset, is_brief)
    }

    fn measure_legs(legs: &[&Stream], format: Option<&Format>, offset: u32, is_brief: bool) -> Timing {
        let clock = if let Some(Format::Audio(audio)) = format { audio.clock() } else { Rate::KHZ_90 };
        let earliest = earliest_of(legs);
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

        let first_frame = format.and_then(|format| carrier_of(format)?.first_frame(&earliest.evidence, format));
        timing.frame_start = timing.time_of(first_frame.unwrap_or(first.header.timestamp));

        let mut slowest = Nanos::MIN;
        for leg in legs {
            let marks = timing.steady_marks(leg, matches!(format, Some(Format::Coded(_))));
            let picture_rate = format.and_then(Format::picture).map(|picture| picture.rate);
            let whole = if is_brief { whole_in_brief(marks, leg, picture_rate.is_some()) } else { inner(marks) };
            slowest = slowest.max(timing.measure_transits(marks, whole));
            timing.measure_rate(marks, whole, leg, if is_brief { picture_rate } else { None });
        }
        timing.skew = (slowest - timing.least_transit).min(SECOND);
        timing
    }

    pub fn time_of(&self, timestamp: u32) -> Nanos {
        self.clock.time_of(self.first_ticks + ticks_between(self.first.timestamp, timestamp))
    }

    fn first_transit(&self, mark: &Mark) -> Nanos {
        mark.first_arrival - self.time_of(mark.first.timestamp)
    }

    /// Past a jump, or once a burst has run far ahead of real time, transits say nothing of the network.
    fn steady_marks<'a>(&self, leg: &'a Stream, may_reorder: bool) -> &'a [Mark] {
        let start = self.first_transit(&leg.marks[0]);
        let usual = start - if may_reorder { LONGEST_DELAY } else { LONGEST_LEAD }..start + LONGEST_DELAY;
        let count = leg.marks.iter().take_while(|mark| usual.contains(&self.first_transit(mark))).count();
        &leg.marks[..count]
    }

    /// Gives the leg's least transit.
    fn measure_transits(&mut self, marks: &[Mark], whole: &[Mark]) -> Nanos {
        let start = self.first_transit(&marks[0]);
        let least = marks.iter().map(|mark| self.first_transit(mark)).min().unwrap_or(start);
        let latest_start = whole.iter().map(|mark| self.first_transit(mark)).max().unwrap_or(start);
        let most =
            marks.iter().map(|mark| mark.last_arrival - self.time_of(mark.last_timestamp)).max().unwrap_or(start);

        self.least_transit = self.least_transit.min(least);
        self.most_transit = self.most_transit.max(most.min(start + LONGEST_DELAY));
        self.jitter = self.jitter.max(latest_start - least);
        self.span = whole.iter().map(|mark| mark.last_arrival - mark.first_arrival).min().unwrap_or(0).max(0);
        least
    }

    /// `picture_rate` stands in where there is just one picture.
    fn measure_rate(&mut self, marks: &[Mark], whole: &[Mark], leg: &Stream, picture_rate: Option<Rate>) {
        let Some((last, before_last)) = marks.split_last() else { return };
        let ticks = ticks_between(marks[0].first.timestamp, last.first.timestamp).max(1);
        let counted: u64 = before_last.iter().map(|mark| u64::from(mark.packets)).sum();
        // A first picture that the capture holds only part of would make that count too low.
        let of_pictures =
            whole.iter().map(|mark| u64::from(mark.packets)).max().unwrap_or(0) * before_last.len() as u64;
        let packets = if of_pictures > PACKETS_OF_A_PICTURE * marks.len() as u64 { of_pictures } else { counted };

        let packets_a_tick = match picture_rate {
            Some(rate) if before_last.is_empty() => f64::from(last.packets) * rate.as_f64() / self.clock.as_f64(),
            _ => packets as f64 / ticks as f64,
        };
        self.packets_a_tick = self.packets_a_tick.max(packets_a_tick);
        let packet_bytes = leg.payload_bytes / leg.packets + PACKET_OVERHEAD;
        self.bytes_a_second = self.packets_a_tick * self.clock.as_f64() * packet_bytes as f64;
    }

    /// The least time from the first packet of a grain to its last.
    pub fn least_wait(&self, format: &Format, grain: Nanos) -> Nanos {
        let wait = match format {
            Format::Video(video) if video.scan == Scan::Interlaced => self.span + video.rate.period() / 2,
            Format::Audio(_) => {
                let samples_a_packet = 1.0 / self.packets_a_tick.max(1e-4);
                grain - self.clock.time_of(samples_a_packet as i64)
            }
            _ => self.span,
        };
        wait.clamp(0, grain)
    }
}

/// The leg whose first packet is the earliest in the stream.
fn earliest_of<'a>(legs: &[&'a Stream]) -> &'a Stream {
    let anchor = legs[0].sequence.first.header;
    let place = |leg: &&Stream| {
        let first = leg.sequence.first.header;
        (ticks_between(anchor.timestamp, first.timestamp), steps_between(anchor.sequence, first.sequence))
    };
    legs.iter().copied().min_by_key(place).unwrap_or(legs[0])
}

/// A capture may start in the middle of the first picture, and a study end in the middle of the last.
fn inner(marks: &[Mark]) -> &[Mark] {
    if marks.len() > 2 { &marks[1..marks.len() - 1] } else { marks }
}

/// The same where no whole picture can be spared.
fn whole_in_brief<'a>(marks: &'a [Mark], leg: &Stream, has_pictures: bool) -> &'a [Mark] {
    let [first, .., last] = marks else { return marks };
    if !has_pictures {
        return marks;
    }
    let start = if leg.evidence.video.first_whole_frame == Some(first.first.timestamp) { 0 } else { 1 };
    let end = if last.is_ended { marks.len() } else { marks.len() - 1 };
    &marks[start..end.max(start + 1)]
}
