//! Summaries of endless measurements, each in bounded memory.

use super::json::SpreadJson;
use std::collections::BTreeMap;

const MOST_POINTS: usize = 256;
/// A histogram counts values beyond this as this.
const HISTOGRAM_RANGE: i64 = 4096;
const MOST_MILESTONES: usize = 4096;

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
        // `f64::min` would take longer, to mind a NaN that no measurement gives.
        self.least = if value < self.least { value } else { self.least };
        self.most = if value > self.most { value } else { self.most };
        self.sum += value;
        self.count += 1;
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    #[inline]
    pub fn width(&self) -> f64 {
        (self.most - self.least).max(0.0)
    }

    /// In whole numbers, counted from `origin`. `None` with no values.
    pub fn to_json_from(self, origin: i64) -> Option<SpreadJson> {
        if self.count == 0 {
            return None;
        }
        // The sum may be too large for a float, so only the fraction is rounded as one.
        let whole = |value: f64| {
            let sum = origin.saturating_add(value.floor() as i64);
            let fraction = value - value.floor();
            let rounds_up = fraction > 0.5 || (fraction == 0.5 && sum >= 0);
            sum.saturating_add(rounds_up.into())
        };
        Some(SpreadJson { min: whole(self.least), mean: whole(self.mean()), max: whole(self.most) })
    }

    pub fn to_json(self) -> Option<SpreadJson> {
        self.to_json_from(0)
    }
}

/// The values from one place on the x axis up to the next point's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f32,
    pub least: f32,
    pub most: f32,
}

impl Point {
    pub fn joined(self, later: Point) -> Point {
        Point { x: self.x, least: self.least.min(later.least), most: self.most.max(later.most) }
    }
}

/// Points that each stand for more values as the series grows, keeping their extremes.
#[derive(Clone, Default)]
pub struct Series {
    pub points: Vec<Point>,
    halvings: u32,
    added: u64,
}

impl Series {
    pub fn add(&mut self, x: f32, value: f64) {
        let point = Point { x, least: value as f32, most: value as f32 };
        let starts_point = self.added.is_multiple_of(1 << self.halvings);
        self.added += 1;

        match self.points.last_mut() {
            Some(last) if !starts_point => *last = last.joined(point),
            _ => {
                if self.points.len() == MOST_POINTS {
                    self.halve();
                }
                self.points.push(point);
            }
        }
    }

    fn halve(&mut self) {
        let pairs = self.points.as_chunks().0.iter();
        self.points = pairs.map(|&[first, second]| first.joined(second)).collect();
        self.halvings += 1;
    }

    /// Only the most values.
    pub fn envelope(&self) -> Series {
        Series { points: self.points.iter().map(|point| Point { least: point.most, ..*point }).collect(), ..*self }
    }

    /// The same series in another unit.
    pub fn map(&self, convert: impl Fn(f32) -> f32) -> Series {
        let converted = |point: &Point| Point { x: point.x, least: convert(point.least), most: convert(point.most) };
        Series { points: self.points.iter().map(converted).collect(), ..*self }
    }
}

/// How often each whole value came.
#[derive(Clone, Default)]
pub struct Histogram {
    pub counts: BTreeMap<i64, u64>,
}

impl Histogram {
    pub fn add(&mut self, value: i64) {
        *self.counts.entry(value.clamp(-HISTOGRAM_RANGE, HISTOGRAM_RANGE)).or_default() += 1;
    }
}

#[derive(Clone, Copy)]
struct Milestone {
    place: u64,
    seconds: f32,
}

/// When each packet or element came, finely enough to mark a finding in a plot.
#[derive(Clone, Default)]
pub struct Timeline {
    milestones: Vec<Milestone>,
    /// The least time between two milestones.
    spacing: f32,
}

impl Timeline {
    pub fn add(&mut self, place: u64, seconds: f32) {
        if self.milestones.last().is_some_and(|last| seconds <= last.seconds + self.spacing) {
            return;
        }
        self.milestones.push(Milestone { place, seconds });

        if self.milestones.len() == MOST_MILESTONES {
            let spacing = (seconds - self.milestones[0].seconds) / (MOST_MILESTONES / 2) as f32;
            self.milestones.dedup_by(|later, earlier| later.seconds <= earlier.seconds + spacing);
            self.spacing = spacing;
        }
    }

    pub fn seconds_at(&self, place: u64) -> Option<f32> {
        let passed = self.milestones.partition_point(|milestone| milestone.place <= place);
        Some(self.milestones.get(passed.saturating_sub(1))?.seconds)
    }

    /// The time of the last milestone.
    pub fn end(&self) -> f32 {
        self.milestones.last().map_or(0.0, |last| last.seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_stays_short_and_keeps_its_one_spike() {
        let mut series = Series::default();
        (0..100_000).for_each(|x| series.add(x as f32, if x == 77_777 { 9.0 } else { 1.0 }));

        let spikes: Vec<_> = series.points.iter().filter(|point| point.most == 9.0).collect();
        assert!(series.points.len() <= MOST_POINTS && spikes.len() == 1 && (77_777.0 - spikes[0].x) < 512.0);
    }

    #[test]
    fn a_timeline_stays_short_and_places_the_packet_after_an_outage() {
        let mut timeline = Timeline::default();
        for place in 0..100_000 {
            let outage = if place >= 50_000 { 100.0 } else { 0.0 };
            timeline.add(place, place as f32 / 1000.0 + outage);
        }

        assert!(timeline.milestones.len() < MOST_MILESTONES);
        assert_eq!(timeline.seconds_at(50_000), Some(150.0));
        assert!((timeline.seconds_at(20_000).unwrap() - 20.0).abs() < 0.2);
    }
}
