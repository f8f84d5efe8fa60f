//! Measurements over time, in constant memory.

use serde_json::{Value, json};

const MOST_POINTS: usize = 256;

/// The least, mean and most of some values.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub least: f64,
    pub most: f64,
    sum: f64,
    pub count: u64,
}

impl Default for Spread {
    fn default() -> Spread {
        Spread { least: f64::INFINITY, most: f64::NEG_INFINITY, sum: 0.0, count: 0 }
    }
}

impl Spread {
    #[inline]
    pub fn add(&mut self, value: f64) {
        self.join(Spread { least: value, most: value, sum: value, count: 1 });
    }

    #[inline]
    pub fn join(&mut self, other: Spread) {
        (self.least, self.most) = (self.least.min(other.least), self.most.max(other.most));
        (self.sum, self.count) = (self.sum + other.sum, self.count + other.count);
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    pub fn width(&self) -> f64 {
        (self.most - self.least).max(0.0)
    }

    /// Nanoseconds, or null with no values.
    pub fn to_json(self) -> Value {
        let whole = |value: f64| value.round() as i64;
        match self.count {
            0 => Value::Null,
            _ => json!({"min": whole(self.least), "mean": whole(self.mean()), "max": whole(self.most)}),
        }
    }
}

/// Points that each stand for more values as the series grows, keeping their extremes.
#[derive(Clone, Default)]
pub struct Series {
    /// The place on the x axis, and the least and most value there.
    pub points: Vec<(f32, f32, f32)>,
    halvings: u32,
    added: u64,
}

impl Series {
    #[inline]
    pub fn add(&mut self, x: f64, least: f64, most: f64) {
        let starts_point = self.added & ((1 << self.halvings) - 1) == 0;
        self.added += 1;
        match self.points.last_mut() {
            Some(last) if !starts_point => (last.1, last.2) = (last.1.min(least as f32), last.2.max(most as f32)),
            _ => {
                if self.points.len() == MOST_POINTS {
                    let pairs = self.points.as_chunks().0.iter();
                    self.points = pairs.map(|[a, b]| (a.0, a.1.min(b.1), a.2.max(b.2))).collect();
                    self.halvings += 1;
                }
                self.points.push((x as f32, least as f32, most as f32));
            }
        }
    }
}

/// A series against seconds, with the limits that it should keep.
#[derive(Clone)]
pub struct Plot {
    pub title: String,
    pub series: Series,
    pub limits: Vec<(&'static str, f64)>,
}

impl Plot {
    pub fn new(title: impl Into<String>, series: &Series, limits: &[(&'static str, f64)]) -> Plot {
        Plot { title: title.into(), series: series.clone(), limits: limits.to_vec() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_stays_short_and_keeps_its_one_spike() {
        let mut series = Series::default();
        (0..100_000).for_each(|x| series.add(x as f64, 0.0, if x == 77_777 { 9.0 } else { 1.0 }));
        let spikes: Vec<_> = series.points.iter().filter(|point| point.2 == 9.0).collect();
        assert!(series.points.len() <= MOST_POINTS && spikes.len() == 1 && (77_777.0 - spikes[0].0) < 512.0);
    }
}
