//! Shares the slices of a frame among threads.

use std::ops::Range;

/// Each stripe repeats a few rows of its neighbour's work, so a short one would mostly be overhead.
const FEWEST_SLICES: usize = 2;
/// With several stripes each, a thread that the system holds up leaves its share to the others.
const STRIPES_PER_THREAD: usize = 4;

/// Cuts the slices of one codestream into stripes of nearly equal length.
pub fn cut(slices: usize, threads: usize) -> impl Iterator<Item = Range<usize>> {
    let wanted = if threads == 1 { 1 } else { threads.saturating_mul(STRIPES_PER_THREAD) };
    let stripes = wanted.min(slices / FEWEST_SLICES).max(1);
    (0..stripes).map(move |stripe| slices * stripe / stripes..slices * (stripe + 1) / stripes)
}
