//! What an element stream holds, as a summary and as JSON.

use super::flow_timing::FlowTiming;
use super::json::{EssenceJson, EssenceTotalsJson, FlowJson, FlowTimingJson};
use crate::element::Element;
use crate::essence::Essence;
use crate::measure::finding::Counted;
use crate::text::table;
use crate::time::{Nanos, format_duration, format_time};
use crate::user_notes::count;

struct EssenceTotals {
    /// The last format, with no payload.
    essence: Essence,
    elements: u64,
    bytes: u64,
    samples: u64,
    concealed: u64,
}

impl EssenceTotals {
    fn new(essence: &Essence) -> EssenceTotals {
        EssenceTotals { essence: essence.emptied(), elements: 0, bytes: 0, samples: 0, concealed: 0 }
    }

    fn add(&mut self, essence: &Essence) {
        self.elements += u64::from(!essence.is_absent());
        self.bytes += essence.payload.len() as u64;
        self.samples += essence.sample_count() as u64;
        self.concealed += u64::from(essence.concealed);
        if self.essence.format != essence.format {
            self.essence = essence.emptied();
        }
    }

    fn to_json(&self) -> EssenceTotalsJson {
        EssenceTotalsJson {
            essence: EssenceJson::of(&self.essence),
            elements: self.elements,
            bytes: self.bytes,
            concealed: self.concealed,
            samples: if self.samples > 0 { Some(self.samples) } else { None },
        }
    }

    fn describe(&self) -> String {
        let format = &self.essence.format;
        if self.samples > 0 {
            format!("{format}, {}", count(self.samples, "sample"))
        } else {
            format!("{format}, in {}", count(self.elements, "element"))
        }
    }
}

/// A row of the summary.
pub struct Row {
    pub heading: String,
    pub text: String,
}

#[derive(Default)]
pub struct FlowReport {
    pub elements: u64,
    pub duration: Nanos,
    pub timing: FlowTiming,
    first_cot: Nanos,
    /// With no essences.
    last: Option<Element>,
    essences: Vec<EssenceTotals>,
    concealed: u64,
    discontinuities: u64,
}

impl FlowReport {
    pub fn add(&mut self, mut element: Element) {
        self.timing.add(&element);
        for (index, essence) in element.essences.drain(..).enumerate() {
            if index == self.essences.len() {
                self.essences.push(EssenceTotals::new(&essence));
            }
            self.essences[index].add(&essence);
        }

        // Periods are not whole nanoseconds, so adding one up would drift.
        let cadence = element.cadence();
        self.duration += cadence.time_of(self.elements as i64 + 1) - cadence.time_of(self.elements as i64);

        if self.elements == 0 {
            self.first_cot = element.cot;
        }
        self.elements += 1;
        self.concealed += u64::from(element.concealed);
        self.discontinuities += u64::from(element.discontinuity);
        self.last = Some(element);
    }

    pub fn to_json(&self) -> FlowJson {
        FlowJson {
            elements: self.elements,
            duration_ns: self.duration,
            concealed: self.concealed,
            late: self.timing.late,
            discontinuities: self.discontinuities,
            timing: self.last.as_ref().map(|last| self.timing_json(last)),
            essences: self.essences.iter().map(EssenceTotals::to_json).collect(),
            findings: self.timing.findings().to_json(Counted::Elements),
        }
    }

    fn timing_json(&self, last: &Element) -> FlowTimingJson {
        FlowTimingJson {
            rate: last.rate.to_string(),
            live: last.live,
            gmid: last.gmid.to_string(),
            first_cot: format_time(self.first_cot),
            last_cot: format_time(last.cot),
            tmin_ns: last.accumulated.tmin,
            t99_ns: last.accumulated.t99,
            measured_tmin_ns: self.timing.latencies.least,
            measured_t99_ns: self.timing.latencies.t99(),
            local_original_offset_ns: last.lat - last.cot,
            drift_ppm: self.timing.drift_ppm(),
            av_offset_ns: self.timing.av_offset(),
            since_origin: self.timing.since_origin(),
        }
    }

    pub fn rows(&self) -> Vec<Row> {
        let Some(last) = &self.last else { return Vec::new() };
        let timing = &self.timing;
        let mut rows = Vec::new();
        let mut row = |heading: &str, text: String| rows.push(Row { heading: heading.into(), text });

        let elements = count(self.elements, "element");
        let clock = if last.live { "live" } else { "recorded" };
        row("Flow", format!("{elements}, {} at {} a second, {clock}", format_duration(self.duration), last.cadence()));
        row("GMID", last.gmid.to_string());
        row("COT", format!("{} to {}", format_time(self.first_cot), format_time(last.cot)));

        let [tmin, t99] = [last.accumulated.tmin, last.accumulated.t99].map(format_duration);
        row("Advertised", format!("Tmin {tmin}, T99 {t99}"));
        let [least, nearly_all] = [timing.latencies.least, timing.latencies.t99()].map(format_duration);
        row("Measured", format!("minimum {least}, 99.9% within {nearly_all}"));

        row("LAT - COT", format!("{}, drift {} ppm", format_duration(last.lat - last.cot), timing.drift_ppm()));
        if let Some(ready) = timing.since_origin().ready_ns {
            let [least, most] = [ready.min, ready.max].map(format_duration);
            row("Origin", format!("ready {least} to {most} after COT"));
        }

        let discontinuities = count(self.discontinuities, "discontinuity");
        row("Events", format!("{} late, {} concealed, {discontinuities}", timing.late, self.concealed));
        if let Some(offset) = timing.av_offset() {
            row("A/V offset", format_duration(offset));
        }

        for (index, totals) in self.essences.iter().enumerate() {
            row(&format!("Essence {index}"), totals.describe());
        }
        if self.essences.is_empty() {
            row("Essences", "none: a Timing Reference Flow".into());
        }
        rows
    }

    pub fn to_text(&self, all: bool) -> String {
        let rows: Vec<_> = self.rows().into_iter().map(|row| vec![row.heading, row.text]).collect();
        let summary = if rows.is_empty() { "No elements.\n".into() } else { table(&rows) };
        format!("{summary}\n{}", self.timing.findings().to_text(Counted::Elements, all))
    }
}
