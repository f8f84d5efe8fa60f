//! The weights table: how much more finely than others each band is quantized.
//!
//! The squared error of the picture is least when each band's step is in inverse proportion to how much the inverse
//! transforms magnify that band. Magnifications here are binary logarithms, in hundredths. The whole part is a band's
//! gain, and the bands with the largest remainders are the first to be refined by one more plane.

use crate::essence::Sampling;
use crate::jpegxs::header::Weight;
use crate::jpegxs::layout::{Band, Filter, Layout};
use std::cmp::Reverse;

const ONE_PLANE: i32 = 100;
/// The norms of the 5/3 synthesis filters in one direction, after one to five levels.
const LOW_PASS: [i32; 5] = [29, 73, 121, 171, 221];
const HIGH_PASS: [i32; 5] = [-24, -6, 33, 80, 130];
/// An error in luma reaches red, green and blue in full. One in a difference reaches them by 3/4, 1/4 and 1/4.
const COLOUR_TRANSFORM: [i32; 3] = [79, -27, -27];

pub fn for_least_error(layout: &Layout) -> Vec<Weight> {
    let magnifications: Vec<i32> = layout.bands.iter().map(|band| magnification(layout, band)).collect();
    let least = magnifications.iter().copied().min().unwrap_or(0);

    let mut order: Vec<usize> = (0..magnifications.len()).collect();
    order.sort_by_key(|&band| Reverse((magnifications[band] - least) % ONE_PLANE));

    let mut weights = vec![Weight { gain: 0, priority: 0 }; order.len()];
    for (priority, band) in order.into_iter().enumerate() {
        weights[band] = Weight { gain: ((magnifications[band] - least) / ONE_PLANE) as u8, priority: priority as u8 };
    }
    weights
}

fn magnification(layout: &Layout, band: &Band) -> i32 {
    let (across, down) = match band.filter {
        Filter::LowLow => (LOW_PASS, LOW_PASS),
        Filter::HighLow => (HIGH_PASS, LOW_PASS),
        Filter::LowHigh => (LOW_PASS, HIGH_PASS),
        Filter::HighHigh => (HIGH_PASS, HIGH_PASS),
    };
    let level_down = band.level.min(layout.components[band.component].vertical_levels);
    let colour = if layout.shape.sampling == Sampling::Rgb { COLOUR_TRANSFORM[band.component] } else { 0 };
    across[band.level - 1] + down[level_down - 1] + colour
}
