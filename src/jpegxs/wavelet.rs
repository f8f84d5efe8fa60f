//! The lifting steps of the LeGall 5/3 wavelet (ISO/IEC 21122-1 annex E), on whole rows.
//!
//! ```text
//! high[i] = odd[i]  - (even[i] + even[i + 1]) / 2
//! low[i]  = even[i] + (high[i - 1] + high[i] + 2) / 4
//! ```
//!
//! Divisions round down, and a neighbour beyond an edge is the mirror image of the one inside.

use super::cpu::vectorized;

/// The last few rows of a picture or band, each found by its number in the whole.
pub struct Ring {
    rows: Vec<Vec<i32>>,
}

impl Ring {
    /// `rows` is a power of two.
    pub fn new(rows: usize, width: usize) -> Ring {
        Ring { rows: vec![vec![0; width]; rows] }
    }

    #[inline]
    fn slot(&self, row: usize) -> usize {
        row & (self.rows.len() - 1)
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[i32] {
        &self.rows[self.slot(row)]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [i32] {
        let slot = self.slot(row);
        &mut self.rows[slot]
    }

    /// Writes one row from others.
    #[inline]
    pub fn fill(&mut self, row: usize, write: impl FnOnce(&Ring, &mut [i32])) {
        let slot = self.slot(row);
        let mut target = std::mem::take(&mut self.rows[slot]);
        write(self, &mut target);
        self.rows[slot] = target;
    }
}

#[inline(always)]
fn prediction(even: i32, next_even: i32) -> i32 {
    (even + next_even) >> 1
}

#[inline(always)]
fn update(previous_high: i32, high: i32) -> i32 {
    (previous_high + high + 2) >> 2
}

/// Sets each of `out` from the values at the same place in three rows.
#[inline(always)]
fn combine(out: &mut [i32], [a, b, c]: [&[i32]; 3], step: impl Fn(i32, i32, i32) -> i32) {
    for (((out, &a), &b), &c) in out.iter_mut().zip(a).zip(b).zip(c) {
        *out = step(a, b, c);
    }
}

vectorized! {
    pub fn high_row(odd: &[i32], even_above: &[i32], even_below: &[i32], high: &mut [i32]) {
        combine(high, [odd, even_above, even_below], |odd, above, below| odd - prediction(above, below));
    }
}

vectorized! {
    pub fn low_row(even: &[i32], high_above: &[i32], high_below: &[i32], low: &mut [i32]) {
        combine(low, [even, high_above, high_below], |even, above, below| even + update(above, below));
    }
}

vectorized! {
    pub fn even_row(low: &[i32], high_above: &[i32], high_below: &[i32], even: &mut [i32]) {
        combine(even, [low, high_above, high_below], |low, above, below| low - update(above, below));
    }
}

vectorized! {
    pub fn odd_row(high: &[i32], even_above: &[i32], even_below: &[i32], odd: &mut [i32]) {
        combine(odd, [high, even_above, even_below], |high, above, below| high + prediction(above, below));
    }
}

vectorized! {
    /// Divides a row of two samples or more into its low and high halves. `even` is scratch space.
    pub fn split(row: &[i32], low: &mut [i32], high: &mut [i32], even: &mut [i32]) {
        let (pairs, rest) = row.as_chunks::<2>();
        let last = pairs.len() - 1;
        let high = &mut high[..pairs.len()];

        for ((pair, even), odd) in pairs.iter().zip(&mut *even).zip(&mut *high) {
            *even = pair[0];
            *odd = pair[1];
        }
        even[last + 1] = rest.first().copied().unwrap_or(even[last]);

        for ((high, &even), &next) in high.iter_mut().zip(&*even).zip(&even[1..]) {
            *high -= prediction(even, next);
        }

        low[0] = even[0] + update(high[0], high[0]);
        combine(&mut low[1..], [&even[1..], high, &high[1..]], |even, left, right| even + update(left, right));
        if let [final_even] = rest {
            low[last + 1] = final_even + update(high[last], high[last]);
        }
    }
}

vectorized! {
    /// The inverse of [`split`].
    pub fn merge(low: &[i32], high: &[i32], row: &mut [i32], even: &mut [i32]) {
        let (pairs, rest) = row.as_chunks_mut::<2>();
        let last = pairs.len() - 1;
        let high = &high[..pairs.len()];

        even[0] = low[0] - update(high[0], high[0]);
        combine(&mut even[1..], [&low[1..], high, &high[1..]], |low, left, right| low - update(left, right));
        even[last + 1] = even[last];
        if let [final_even] = rest {
            *final_even = low[last + 1] - update(high[last], high[last]);
            even[last + 1] = *final_even;
        }

        for (((pair, &high), &even), &next) in pairs.iter_mut().zip(high).zip(&*even).zip(&even[1..]) {
            pair[0] = even;
            pair[1] = high + prediction(even, next);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_has_no_high_half_but_at_its_mirrored_end() {
        let mut low = [0; 3];
        let mut high = [0; 3];
        split(&[0, 10, 20, 30, 40, 50], &mut low, &mut high, &mut [0; 4]);
        assert_eq!((low, high), ([0, 20, 43], [0, 0, 10]));
    }

    #[test]
    fn merging_undoes_splitting_at_every_width() {
        for width in 2..80 {
            let row: Vec<i32> = (0..width).map(|at| at * at * 7919 % 2001 - 1000).collect();
            let [mut low, mut high, mut even, mut merged] = [(); 4].map(|()| vec![0; row.len()]);
            split(&row, &mut low, &mut high, &mut even);
            merge(&low, &high, &mut merged, &mut even);
            assert_eq!(merged, row);
        }
    }
}
