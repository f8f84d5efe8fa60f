//! An axis of a chart: its range, its round ticks, and where a value lies on it.

/// About so many steps between ticks.
const STEPS: f64 = 4.0;

pub struct Axis {
    least: f64,
    most: f64,
    step: f64,
    /// Where `least` and `most` are drawn.
    start: f64,
    end: f64,
}

impl Axis {
    /// An axis for just these values, drawn from `start` to `end`.
    pub fn exact(least: f64, most: f64, start: f64, end: f64) -> Axis {
        // A flat series gets some room. Series are 32-bit, so a range has to be a fair part of its values.
        let least_range = (most.abs() * 1e-5).max(1e-6);
        let most = if most - least >= least_range { most } else { least + least_range.max(1.0) };
        Axis { least, most, step: round_step((most - least) / STEPS), start, end }
    }

    /// The same, widened to start and end at a tick.
    pub fn rounded(least: f64, most: f64, start: f64, end: f64) -> Axis {
        let exact = Axis::exact(least, most, start, end);
        let step = exact.step;
        Axis { least: (exact.least / step).floor() * step, most: (exact.most / step).ceil() * step, ..exact }
    }

    /// For values that are counts.
    pub fn with_whole_ticks(self) -> Axis {
        Axis { step: self.step.max(1.0), ..self }
    }

    /// Where `value` is drawn, to a tenth of a pixel.
    pub fn place(&self, value: f64) -> f64 {
        let part = ((value - self.least) / (self.most - self.least)).clamp(0.0, 1.0);
        ((self.start + part * (self.end - self.start)) * 10.0).round() / 10.0
    }

    pub fn holds(&self, value: f64) -> bool {
        (self.least..=self.most).contains(&value)
    }

    pub fn ticks(&self) -> Vec<f64> {
        // An end that is a tick may be a hair off it.
        let first = (self.least / self.step - 1e-6).ceil() as i64;
        let last = (self.most / self.step + 1e-6).floor() as i64;
        (first..=last).map(|index| index as f64 * self.step).collect()
    }

    pub fn tick_label(&self, value: f64) -> String {
        format!("{value:.*}", self.decimals())
    }

    /// A value with two more digits than the ticks have, less the zeros at its end.
    pub fn reading(&self, value: f64) -> String {
        let text = format!("{:.*}", self.decimals() + 2, value + 0.0);
        text.trim_end_matches('0').trim_end_matches('.').into()
    }

    fn decimals(&self) -> usize {
        (-(self.step.log10() + 1e-6).floor()).max(0.0) as usize
    }
}

/// The nearest of 1, 2 and 5 times a power of ten.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    let factor = match rough / power {
        ..1.5 => 1.0,
        ..3.0 => 2.0,
        ..7.0 => 5.0,
        _ => 10.0,
    };
    factor * power
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(least: f64, most: f64) -> Vec<String> {
        let axis = Axis::rounded(least, most, 0.0, 100.0);
        axis.ticks().into_iter().map(|tick| axis.tick_label(tick)).collect()
    }

    #[test]
    fn ticks_are_round_and_take_in_the_values() {
        assert_eq!(labels(0.0, 16.0), ["0", "5", "10", "15", "20"]);
        assert_eq!(labels(-0.13, 0.13), ["-0.15", "-0.10", "-0.05", "0.00", "0.05", "0.10", "0.15"]);
        assert_eq!(labels(729.6, 777.3), ["720", "730", "740", "750", "760", "770", "780"]);
    }

    #[test]
    fn a_flat_or_huge_series_has_a_few_ticks_too() {
        for value in [0.0, -18.0, 1.7e12, -9e18] {
            assert!((2..=8).contains(&labels(value, value).len()), "{value}");
        }
    }
}
