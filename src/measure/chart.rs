//! What a chart of the HTML report shows. `html` decides how it looks.

use super::series::{Histogram, Series};

/// A value that a measurement should stay within, drawn as a line.
#[derive(Clone, Copy)]
pub struct Limit {
    pub name: &'static str,
    pub value: f64,
}

/// One line of a chart.
#[derive(Clone)]
pub struct Trace {
    /// For the legend, where a chart has several.
    pub name: String,
    pub series: Series,
}

#[derive(Clone)]
pub enum Data {
    /// Against the seconds of the whole input, on which findings are marked.
    OverTime(Vec<Trace>),
    /// Against the milliseconds of a short excerpt.
    Excerpt(Vec<Trace>),
    /// The share of packets at each value.
    Histogram(Histogram),
}

#[derive(Clone)]
pub struct Chart {
    pub title: String,
    /// Of the values, and of the limits.
    pub unit: &'static str,
    pub data: Data,
    pub limits: Vec<Limit>,
}

impl Chart {
    pub fn new(title: impl Into<String>, unit: &'static str, data: Data) -> Chart {
        Chart { title: title.into(), unit, data, limits: Vec::new() }
    }

    /// A chart of one series over time.
    pub fn over_time(title: impl Into<String>, unit: &'static str, series: Series) -> Chart {
        Chart::new(title, unit, Data::OverTime(vec![Trace { name: String::new(), series }]))
    }

    pub fn limit(mut self, name: &'static str, value: f64) -> Chart {
        self.limits.push(Limit { name, value });
        self
    }

    pub fn is_empty(&self) -> bool {
        match &self.data {
            Data::OverTime(traces) | Data::Excerpt(traces) => traces.iter().all(|one| one.series.points.is_empty()),
            Data::Histogram(histogram) => histogram.counts.is_empty(),
        }
    }
}
