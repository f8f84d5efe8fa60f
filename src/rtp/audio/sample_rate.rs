//! The sample rate of sound that no SDP describes.
//!
//! RTP timestamps count samples, so the rate is how fast they run against the arrival times. Where they are locked to
//! PTP, their very value tells it too, from a single packet.

use crate::rtp::history::{History, Mark};
use crate::rtp::{LOCK_RANGE, ticks_between, ticks_near};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};

/// The commonest first.
const RATES: [u32; 12] =
    [48_000, 44_100, 96_000, 32_000, 88_200, 192_000, 176_400, 16_000, 22_050, 24_000, 64_000, 128_000];
/// The rates of ST 2110-30, which a hasty measurement may decide between.
const USUAL_RATES: &[u32] = RATES.split_at(3).0;
/// Neighbouring rates differ by 8%.
const TOLERANCE: f64 = 0.04;
/// How far a stray first or last packet can mislead the mean rate.
const MOST_ERROR_OF_ENDS: f64 = 0.3;
/// Arrivals over this long show the rate even if they come in bursts.
const LONG_ENOUGH: Nanos = 150 * MILLISECOND;
/// TAI less UTC, by which a capture's clock may lag PTP time.
const LEAP_SECONDS: Nanos = 37 * SECOND;

/// `None` where the packets don't show it.
pub fn measure(stream: &History) -> Option<u32> {
    let first = stream.marks.first()?;
    let locked: Vec<u32> = RATES.into_iter().filter(|&rate| is_locked(first, rate)).collect();

    match locked[..] {
        [] => by_arrival(stream),
        [only] => Some(only),
        // On a clock that was never set, a small timestamp is near the time at any rate.
        [commonest, ..] => by_arrival(stream).or(Some(commonest)),
    }
}

/// Whether more packets can show no other rate than this.
pub fn is_beyond_doubt(stream: &History, rate: u32) -> bool {
    stream.marks.first().is_some_and(|first| is_locked(first, rate)) || arrives_evenly(stream, rate)
}

/// So evenly, at this rate, that no other can fit.
fn arrives_evenly(stream: &History, rate: u32) -> bool {
    let transits = transits(stream, rate);
    let jitter = transits.iter().max().zip(transits.iter().min()).map_or(0, |(most, least)| most - least);
    (jitter as f64) < elapsed(stream) as f64 * TOLERANCE
}

/// Whether the stream is long enough that its arrivals should have shown a rate.
pub fn should_show(stream: &History) -> bool {
    elapsed(stream) > LONG_ENOUGH
}

fn is_locked(mark: &Mark, rate: u32) -> bool {
    let clock = Rate::hz(rate);
    let transit = mark.first_arrival - clock.time_of(ticks_near(mark.first.timestamp, clock, mark.first_arrival));
    [0, LEAP_SECONDS].iter().any(|lag| (-LOCK_RANGE / 10..LOCK_RANGE * 9 / 10).contains(&(transit + lag)))
}

fn elapsed(stream: &History) -> Nanos {
    let ends = stream.marks.first().zip(stream.marks.last());
    ends.map_or(0, |(first, last)| last.last_arrival - first.first_arrival)
}

fn by_arrival(stream: &History) -> Option<u32> {
    let ticks = ticks_between(stream.marks.first()?.first.timestamp, stream.marks.last()?.last_timestamp);
    let measured = ticks as f64 * SECOND as f64 / elapsed(stream).max(1) as f64;
    let error = |rate: u32| (measured / rate as f64 - 1.0).abs();

    if should_show(stream) {
        let near = RATES.into_iter().filter(|&rate| error(rate) < MOST_ERROR_OF_ENDS);
        let steadiest = near.min_by_key(|&rate| drift(stream, rate))?;
        let has_no_drift =
            drift(stream, steadiest).is_some_and(|drift| (drift as f64) < elapsed(stream) as f64 * TOLERANCE / 2.0);
        return (has_no_drift || error(steadiest) < TOLERANCE).then_some(steadiest);
    }

    RATES.into_iter().filter(|&rate| error(rate) < TOLERANCE).find(|&rate| {
        let is_usual = USUAL_RATES.contains(&rate) && drift(stream, rate) <= drift(stream, RATES[0]);
        is_usual || (stream.marks.len() > 2 && arrives_evenly(stream, rate))
    })
}

/// Arrival less RTP time, of each mark, if the clock has this rate.
fn transits(stream: &History, rate: u32) -> Vec<Nanos> {
    let ticks = |mark: &Mark| ticks_between(stream.marks[0].first.timestamp, mark.first.timestamp);
    stream.marks.iter().map(|mark| mark.first_arrival - Rate::hz(rate).time_of(ticks(mark))).collect()
}

/// From the first half of the stream to the second. A stray packet at an end misleads a mean, but not these medians.
fn drift(stream: &History, rate: u32) -> Option<u64> {
    let mut transits = transits(stream, rate);
    let (early, late) = transits.split_at_mut(stream.marks.len() / 2);
    let median = |half: &mut [Nanos]| {
        half.sort_unstable();
        half.get(half.len() / 2).copied()
    };
    Some(median(early)?.abs_diff(median(late)?))
}
