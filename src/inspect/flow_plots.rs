//! The charts and thumbnails of an element stream's page.

use super::strip::{Decoder, Strip};
use crate::element::{Element, Latency};
use crate::essence::Kind;
use crate::measure::Measured;
use crate::measure::chart::Chart;
use crate::measure::series::{Series, Timeline};
use crate::time::Nanos;

fn milliseconds(time: Nanos) -> f64 {
    time as f64 / 1e6
}

#[derive(Default)]
pub struct FlowPlots {
    elements: u64,
    seconds: f64,
    timeline: Timeline,
    /// LAT less COT at the start of the unbroken stretch.
    first_offset: Option<Nanos>,
    advertised: Latency,
    latency: Series,
    since_origin: Series,
    drift: Series,
    late: Series,
    strip: Strip,
}

impl FlowPlots {
    pub fn add(&mut self, element: &Element) {
        let x = self.seconds as f32;
        self.timeline.add(self.elements, x);
        self.elements += 1;
        self.seconds += element.cadence().period() as f64 / 1e9;
        self.advertised = element.accumulated;

        let latency = element.ready - element.lat;
        self.latency.add(x, milliseconds(latency));
        self.late.add(x, milliseconds((latency - element.accumulated.t99).max(0)));
        self.since_origin.add(x, milliseconds(element.ready - element.cot));

        let offset = element.lat - element.cot;
        if element.discontinuity {
            self.first_offset = None;
        }
        let first_offset = *self.first_offset.get_or_insert(offset);
        self.drift.add(x, (offset - first_offset) as f64 / 1e3);

        if let Some(video) = element.essences.iter().find(|essence| essence.format.kind() == Kind::Video) {
            self.strip.add(x, video);
        }
    }

    /// Adds the charts and thumbnails to `measured`, and gives the time of each element.
    pub fn finish(self, decode: &Decoder, measured: &mut Measured) -> Timeline {
        let latency = Chart::over_time("Latency: ready less LAT", "ms", self.latency)
            .limit("T99", milliseconds(self.advertised.t99))
            .limit("Tmin", milliseconds(self.advertised.tmin));
        measured.chart(latency);
        measured.chart(Chart::over_time("Since the origin: ready less COT", "ms", self.since_origin));
        measured.chart(Chart::over_time("Drift: change in LAT less COT", "µs", self.drift));
        measured.chart(Chart::over_time("Late elements: time past T99", "ms", self.late));

        measured.pictures = self.strip.finish(decode);
        self.timeline
    }
}
