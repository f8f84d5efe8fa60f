//! The forward wavelet transform (ISO/IEC 21122-1 annex E), a row at a time, into the lines of each band.

use super::line::BandLine;
use super::{Plan, SLICE_PRECINCTS};
use crate::jpegxs::layout::{Component, Level, Line};
use crate::jpegxs::picture::Samples;
use crate::jpegxs::wavelet::{self, Ring};

/// A vertical step needs three rows.
const INPUT_ROWS: usize = 4;
/// A precinct's coefficients depend on rows of this many precincts above and below it.
const REACH: usize = 2;

/// The lines of one slice, and those of the next that finishing it brought along.
pub struct Bands {
    lines: Vec<Vec<BandLine>>,
}

impl Bands {
    #[inline]
    pub fn line(&self, line: Line) -> &BandLine {
        let lines = &self.lines[line.band];
        &lines[line.row & (lines.len() - 1)]
    }

    fn store(&mut self, band: usize, row: usize, coefficients: &[i32]) {
        let lines = &mut self.lines[band];
        let slot = row & (lines.len() - 1);
        lines[slot].set(coefficients);
    }
}

pub struct Analysis {
    samples: Samples,
    components: Vec<ComponentRows>,
    horizontal: Horizontal,
    /// A scratch row for the low half of a vertical step.
    low: Vec<i32>,
    /// Of pgroups.
    next_row: usize,
}

struct ComponentRows {
    /// What each vertical level divides, the finest first. Last is what the levels that are only horizontal divide.
    inputs: Vec<Ring>,
    /// The last two high rows of each vertical level.
    highs: Vec<Ring>,
}

/// Divides rows across, and keeps the results.
struct Horizontal {
    bands: Bands,
    /// Scratch rows.
    low: Vec<i32>,
    high: Vec<i32>,
    narrower: Vec<i32>,
    even: Vec<i32>,
}

impl Analysis {
    pub fn new(plan: &Plan) -> Analysis {
        let layout = &plan.layout;
        let components = layout.components.iter().map(|component| {
            let width = |level: usize| component.levels[0].width.div_ceil(1 << level);
            ComponentRows {
                inputs: (0..=component.vertical_levels).map(|level| Ring::new(INPUT_ROWS, width(level))).collect(),
                highs: (0..component.vertical_levels).map(|level| Ring::new(2, width(level))).collect(),
            }
        });
        let kept_precincts = (SLICE_PRECINCTS + REACH).next_power_of_two();
        let lines = layout.bands.iter().map(|band| vec![BandLine::new(band.width); kept_precincts * band.lines]);

        let scratch = || vec![0; layout.shape.width];
        let bands = Bands { lines: lines.collect() };
        Analysis {
            samples: Samples::new(&plan.header, layout.shape.sampling),
            components: components.collect(),
            horizontal: Horizontal { bands, low: scratch(), high: scratch(), narrower: scratch(), even: scratch() },
            low: scratch(),
            next_row: 0,
        }
    }

    pub fn bands(&self) -> &Bands {
        &self.horizontal.bands
    }

    /// Starts far enough above the precinct that what is left in the buffers does not reach it.
    pub fn start_at(&mut self, plan: &Plan, precinct: usize) {
        self.next_row = precinct.saturating_sub(REACH) * plan.layout.precinct_height() / self.samples.picture_rows;
    }

    /// Reads on in a field until the precincts before `end` are complete.
    pub fn advance_to(&mut self, plan: &Plan, field: &[u8], end: usize) {
        let end_row = (end + 1) * plan.layout.precinct_height() / self.samples.picture_rows;
        for pgroups in field.chunks_exact(self.samples.row_bytes).take(end_row).skip(self.next_row) {
            self.samples.unpack(pgroups);
            for which in self.samples.rows_of(self.next_row) {
                self.samples.get(which, self.components[which.component].inputs[0].row_mut(which.row));
                self.take_row(which.component, &plan.layout.components[which.component], 0, which.row);
            }
            self.next_row += 1;
        }
    }

    /// Does all that a new row of the input at this `depth` allows.
    fn take_row(&mut self, index: usize, component: &Component, depth: usize, row: usize) {
        if depth == component.vertical_levels {
            return self.horizontal.split_remaining_levels(
                component,
                row,
                self.components[index].inputs[depth].row(row),
            );
        }

        let level = &component.levels[depth];
        let is_last = row + 1 == level.height;
        let first_step = if row.is_multiple_of(2) { (row / 2).saturating_sub(1) } else { row / 2 };
        for step in first_step..row / 2 + usize::from(is_last) {
            self.split_vertical_level(index, depth, level, step);
            self.take_row(index, component, depth + 1, step);
        }
    }

    /// Makes one `row` of the level's four bands.
    fn split_vertical_level(&mut self, index: usize, depth: usize, level: &Level, row: usize) {
        let ComponentRows { inputs, highs } = &mut self.components[index];
        let (input, coarser) = inputs[depth..].split_first_mut().expect("every level has an input");
        let highs = &mut highs[depth];
        let even = 2 * row;
        let last_high = level.height / 2 - 1;

        if let Some([low_high, high_high]) = level.vertical_bands
            && row <= last_high
        {
            let next_even = if even + 2 < level.height { even + 2 } else { even };
            wavelet::high_row(input.row(even + 1), input.row(even), input.row(next_even), highs.row_mut(row));
            self.horizontal.split_into_bands(highs.row(row), [low_high, high_high], row);
        }

        let low = &mut self.low[..level.width];
        wavelet::low_row(input.row(even), highs.row(row.saturating_sub(1)), highs.row(row.min(last_high)), low);
        let Horizontal { bands, high, even, .. } = &mut self.horizontal;
        wavelet::split(low, coarser[0].row_mut(row), high, even);
        bands.store(level.high_low, row, high);
    }
}

impl Horizontal {
    fn split_into_bands(&mut self, samples: &[i32], [low_band, high_band]: [usize; 2], row: usize) {
        wavelet::split(samples, &mut self.low, &mut self.high, &mut self.even);
        self.bands.store(low_band, row, &self.low);
        self.bands.store(high_band, row, &self.high);
    }

    fn split_remaining_levels(&mut self, component: &Component, row: usize, samples: &[i32]) {
        let mut low = samples;
        for level in &component.levels[component.vertical_levels..] {
            wavelet::split(&low[..level.width], &mut self.narrower, &mut self.high, &mut self.even);
            self.bands.store(level.high_low, row, &self.high);
            std::mem::swap(&mut self.low, &mut self.narrower);
            low = &self.low;
        }
        self.bands.store(component.lowest_band, row, low);
    }
}
