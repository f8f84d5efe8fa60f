//! Frame rates, from timestamps.

use crate::time::Rate;

/// Timestamps a second, from 90 kHz ticks in rising order, some of which may be missing.
pub fn timestamp_rate(ticks: &[i64]) -> Option<Rate> {
    let mut steps: Vec<i64> = ticks.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    let usual = *steps.get(steps.len().checked_sub(1)? / 2)?;
    steps.retain(|step| (step - usual).abs() * 8 <= usual);
    let (sum, count) = (steps.iter().sum::<i64>(), steps.len() as i64);
    let mean = sum as f64 / count as f64;
    let slack = 1.0 + (steps[steps.len() - 1] - steps[0]) as f64;
    let standard =
        Rate::nearest_standard(90_000.0 / mean).filter(|rate| (90_000.0 / rate.as_f64() - mean).abs() <= slack);
    standard.or(Rate::new(90_000 * count as u64, sum as u64)).filter(|rate| rate.is_grain_rate())
}

/// The frame rate of compressed video, which may have `stamps_a_frame` timestamps to a frame. The rate that the stream
/// states of itself wins if the timestamps bear it out, as frames or as fields.
pub fn frame_rate(ticks: &[i64], stated: Option<Rate>, stamps_a_frame: u32) -> Option<Rate> {
    let Some(measured) =
        timestamp_rate(ticks).map(|rate| rate.scaled(1, stamps_a_frame)).filter(|rate| rate.is_grain_rate())
    else {
        return stated;
    };
    let is_near =
        |rate: &Rate| [1.0, 2.0].iter().any(|stamps| (measured.as_f64() / rate.as_f64() / stamps - 1.0).abs() < 0.02);
    // A camera's timestamps are too uneven to give an exact ratio.
    stated
        .filter(is_near)
        .or(if measured.denominator() > 2 { Rate::nearest_standard(measured.as_f64()) } else { None })
        .or(Some(measured))
}

/// The same for the decode times of a transport stream, in any order.
pub fn rate_of_decode_times(times: impl Iterator<Item = i64>, stated: Option<Rate>) -> Option<Rate> {
    let ticks: std::collections::BTreeSet<i64> = times.collect();
    frame_rate(&Vec::from_iter(ticks), stated, 1)
}

/// Whether these ticks tell the rate beyond doubt. It takes two frames at 60 Hz for 59.94 to differ by more than rounding.
pub fn shows_rate(ticks: &[i64]) -> bool {
    match ticks {
        [first, second] if [900, 1800].iter().any(|step| (second - first - step).abs() <= 1) => true,
        [first, .., last] => last - first >= 2990,
        _ => false,
    }
}
