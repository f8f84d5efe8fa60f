//! The plots and the picture of an element stream's page.

use super::probe::Measured;
use super::series::{Plot, Series};
use super::thumbnail;
use crate::element::{Element, Latency};
use crate::essence::Format;
use crate::time::Nanos;

#[derive(Default)]
pub struct FlowPlots {
    seconds: f64,
    /// LAT less COT at the start of the unbroken stretch.
    first_offset: Option<Nanos>,
    advertised: Option<Latency>,
    latency: Series,
    drift: Series,
    late: Series,
    thumbnail: Option<Vec<u8>>,
}

impl FlowPlots {
    pub fn add(&mut self, element: &Element) {
        let (latency, offset) = (element.ready - element.lat, element.lat - element.cot);
        let first = *self.first_offset.insert(self.first_offset.filter(|_| !element.discontinuity).unwrap_or(offset));
        let values = [
            latency as f64 / 1e6,
            (offset - first) as f64 / 1e3,
            (latency - element.accumulated.t99).max(0) as f64 / 1e6,
        ];
        for (series, value) in [&mut self.latency, &mut self.drift, &mut self.late].into_iter().zip(values) {
            series.add(self.seconds, value, value);
        }
        (self.seconds, self.advertised) =
            (self.seconds + element.cadence().period() as f64 / 1e9, Some(element.accumulated));
        for essence in element.essences.iter().filter(|essence| essence.region.is_none() && !essence.is_absent()) {
            if let (Format::Video(video), None) = (&essence.format, &self.thumbnail) {
                self.thumbnail = thumbnail::of_picture(video, &essence.payload, &essence.parameters);
            }
        }
    }

    /// `summary` is the report's text, without its findings.
    pub fn finish(self, summary: &str) -> Measured {
        let limits =
            self.advertised.map(|latency| [("Tmin", latency.tmin as f64 / 1e6), ("T99", latency.t99 as f64 / 1e6)]);
        let plots = vec![
            Plot::new("Latency: ready less LAT (ms)", &self.latency, limits.as_ref().map_or(&[], |limits| limits)),
            Plot::new("Drift: change in LAT less COT (µs)", &self.drift, &[]),
            Plot::new("Late elements: time past T99 (ms)", &self.late, &[]),
        ];
        let lines = summary
            .lines()
            .take_while(|line| !line.is_empty())
            .map(|line| ("", line.replacen("  ", ": ", 1)))
            .collect();
        Measured { plots, lines, thumbnail: self.thumbnail, ..Measured::default() }
    }
}
