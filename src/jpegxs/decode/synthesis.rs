//! The inverse wavelet transform (ISO/IEC 21122-1 annex E), a precinct at a time.
//!
//! A row that lies between two low rows needs both, so the output trails the input by a few rows.

use crate::jpegxs::layout::{Component, Layout, Level};
use crate::jpegxs::picture::ComponentRow;
use crate::jpegxs::wavelet::{self, Ring};
use std::ops::Range;

/// The last precinct gives seven rows, and one of 4:2:0 may still wait for its partner.
const OUTPUT_ROWS: usize = 8;
/// A vertical level gives up to three rows at once, and needs the one before them.
const INNER_ROWS: usize = 4;

pub struct Synthesis {
    components: Vec<ComponentRows>,
    /// Scratch rows.
    low: Vec<i32>,
    wider: Vec<i32>,
    even: Vec<i32>,
}

struct ComponentRows {
    /// What each vertical level gives, the finest first. Last is what the levels that are only horizontal give.
    outputs: Vec<Ring>,
    /// The last two high rows of each vertical level.
    highs: Vec<Ring>,
    /// The rows of the component before this one are done.
    ready: usize,
}

impl Synthesis {
    pub fn new(layout: &Layout) -> Synthesis {
        let components = layout.components.iter().map(|component| {
            let width = |level: usize| component.levels[0].width.div_ceil(1 << level);
            let output = |level| Ring::new(if level == 0 { OUTPUT_ROWS } else { INNER_ROWS }, width(level));
            ComponentRows {
                outputs: (0..=component.vertical_levels).map(output).collect(),
                highs: (0..component.vertical_levels).map(|level| Ring::new(2, width(level))).collect(),
                ready: 0,
            }
        });
        let scratch = || vec![0; layout.shape.width];
        Synthesis { components: components.collect(), low: scratch(), wider: scratch(), even: scratch() }
    }

    /// Works out every row that this precinct completes. If the one above was not added, its own rows are wrong.
    pub fn add_precinct(&mut self, layout: &Layout, precinct: usize, bands: &[Ring]) {
        for (index, component) in layout.components.iter().enumerate() {
            self.merge_horizontal_levels(index, component, precinct, bands);

            let mut rows = precinct..precinct + 1;
            for (depth, level) in component.levels[..component.vertical_levels].iter().enumerate().rev() {
                for row in rows.clone() {
                    self.merge_vertical_level(index, depth, level, row, bands);
                }
                rows = completed_rows(rows, level.height);
            }
            self.components[index].ready = rows.end;
        }
    }

    pub fn is_ready(&self, which: ComponentRow) -> bool {
        which.row < self.components[which.component].ready
    }

    pub fn row(&self, which: ComponentRow) -> &[i32] {
        self.components[which.component].outputs[0].row(which.row)
    }

    fn merge_horizontal_levels(&mut self, index: usize, component: &Component, row: usize, bands: &[Ring]) {
        let output = self.components[index].outputs[component.vertical_levels].row_mut(row);
        let lowest = bands[component.lowest_band].row(row);
        let Some((finest, coarser)) = component.levels[component.vertical_levels..].split_first() else {
            return output.copy_from_slice(&lowest[..output.len()]);
        };

        let mut low = lowest;
        for level in coarser.iter().rev() {
            wavelet::merge(low, bands[level.high_low].row(row), &mut self.wider[..level.width], &mut self.even);
            std::mem::swap(&mut self.low, &mut self.wider);
            low = &self.low;
        }
        wavelet::merge(low, bands[finest.high_low].row(row), output, &mut self.even);
    }

    /// Takes in one `row` of the level's four bands.
    fn merge_vertical_level(&mut self, index: usize, depth: usize, level: &Level, row: usize, bands: &[Ring]) {
        let ComponentRows { outputs, highs, .. } = &mut self.components[index];
        let highs = &mut highs[depth];
        let low = &mut self.low[..level.width];
        let last_high = level.height / 2 - 1;

        wavelet::merge(outputs[depth + 1].row(row), bands[level.high_low].row(row), low, &mut self.even);
        if let Some([low_high, high_high]) = level.vertical_bands
            && row <= last_high
        {
            wavelet::merge(bands[low_high].row(row), bands[high_high].row(row), highs.row_mut(row), &mut self.even);
        }

        let high_above = highs.row(row.saturating_sub(1));
        let high_below = highs.row(row.min(last_high));
        let output = &mut outputs[depth];
        let even = 2 * row;
        wavelet::even_row(low, high_above, high_below, output.row_mut(even));
        if row > 0 {
            output.fill(even - 1, |rows, odd| wavelet::odd_row(high_above, rows.row(even - 2), rows.row(even), odd));
        }
        if even + 2 == level.height {
            output.fill(even + 1, |rows, odd| wavelet::odd_row(high_below, rows.row(even), rows.row(even), odd));
        }
    }
}

/// The rows of a level's output that these rows of its bands complete.
fn completed_rows(rows: Range<usize>, height: usize) -> Range<usize> {
    let end = if 2 * rows.end >= height { height } else { 2 * rows.end - 1 };
    (2 * rows.start).saturating_sub(1)..end
}
