//! Frame rates, from 90 kHz timestamps.

use crate::time::Rate;
use std::collections::BTreeSet;

const TICKS_A_SECOND: f64 = 90_000.0;

/// Timestamps a second, from ticks in rising order, some of which may be missing.
pub fn timestamp_rate(ticks: &[i64]) -> Option<Rate> {
    let mut steps: Vec<i64> = ticks.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    let median = *steps.get(steps.len().checked_sub(1)? / 2)?;
    steps.retain(|step| (step - median).abs() * 8 <= median);

    let sum: i64 = steps.iter().sum();
    let mean = sum as f64 / steps.len() as f64;
    let slack = 1.0 + (steps[steps.len() - 1] - steps[0]) as f64;
    let fits = |rate: &Rate| (TICKS_A_SECOND / rate.as_f64() - mean).abs() <= slack;

    let standard = Rate::nearest_standard(TICKS_A_SECOND / mean).filter(fits);
    let exact = Rate::new(90_000 * steps.len() as u64, sum as u64);
    standard.or(exact).filter(|rate| rate.is_grain_rate())
}

/// Whether these ticks tell the rate beyond doubt.
pub fn shows_rate(ticks: &[i64]) -> bool {
    /// Over two frames at 60 Hz, 59.94 differs by more than rounding.
    const NTSC_SPAN: i64 = 2990;
    /// At 100 and 50 Hz, which have no such neighbours.
    const PLAIN_STEPS: [i64; 2] = [900, 1800];

    match ticks {
        [first, second, ..] if PLAIN_STEPS.iter().any(|step| (second - first - step).abs() <= 1) => true,
        [first, .., last] => last - first >= NTSC_SPAN,
        _ => false,
    }
}

/// The frame rate of compressed video, which may have `stamps_a_frame` timestamps to a frame. The rate that the stream
/// states of itself wins if the timestamps bear it out, as frames or as fields.
pub fn frame_rate(ticks: &[i64], stated: Option<Rate>, stamps_a_frame: u32) -> Option<Rate> {
    let measured = timestamp_rate(ticks).map(|rate| rate.scaled(1, stamps_a_frame));
    let Some(measured) = measured.filter(|rate| rate.is_grain_rate()) else { return stated };

    if let Some(stated) = stated {
        let ratio = measured.as_f64() / stated.as_f64();
        if [1.0, 2.0].iter().any(|stamps| (ratio / stamps - 1.0).abs() < 0.02) {
            return Some(stated);
        }
    }
    // A camera's timestamps are too uneven to give an exact ratio.
    if measured.denominator() > 2 {
        Rate::nearest_standard(measured.as_f64()).or(Some(measured))
    } else {
        Some(measured)
    }
}

/// The same for the decode times of a transport stream, in any order.
pub fn rate_of_decode_times(times: impl Iterator<Item = i64>, stated: Option<Rate>) -> Option<Rate> {
    let ticks: BTreeSet<i64> = times.collect();
    let ticks = Vec::from_iter(ticks);
    pulldown_rate(&ticks).or_else(|| frame_rate(&ticks, stated, 1))
}

/// In 3:2 pulldown, pictures last for two fields and for three by turns. The frame rate is that of two fields.
fn pulldown_rate(ticks: &[i64]) -> Option<Rate> {
    const ROUNDING_TICKS: i64 = 2;

    let steps: Vec<i64> = ticks.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let two_fields = *steps.iter().min()?;
    let is_common = |length: i64| {
        let count = steps.iter().filter(|&&step| (step - length).abs() <= ROUNDING_TICKS).count();
        count * 3 >= steps.len()
    };
    if is_common(two_fields) && is_common(two_fields * 3 / 2) { timestamp_rate(&[0, two_fields]) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_and_missing_frames_leave_the_rate_exact() {
        assert_eq!(timestamp_rate(&[0, 1501, 3003, 6006, 7507]), Rate::new(60_000, 1001));
        assert_eq!(timestamp_rate(&[0, 1499, 3000]), Some(Rate::hz(60)));
    }

    #[test]
    fn pulldown_has_the_rate_of_its_video_wherever_it_starts() {
        let ticks = [0, 4504, 7507, 12_012, 15_015, 19_519, 22_522];
        for part in [&ticks[..], &ticks[1..], &ticks[..6]] {
            assert_eq!(rate_of_decode_times(part.iter().copied(), None), Rate::new(30_000, 1001));
        }
    }

    #[test]
    fn one_step_tells_50_hz_but_not_60() {
        assert!(shows_rate(&[0, 1800]) && shows_rate(&[0, 1501, 3003]));
        assert!(!shows_rate(&[0]) && !shows_rate(&[0, 1501]));
    }
}
