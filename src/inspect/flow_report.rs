//! What an element stream holds, as a summary and as JSON.

use super::capture_report::format_json;
use super::flow_timing::FlowTiming;
use crate::descriptions::json::merge;
use crate::element::{Element, Stripe};
use crate::essence::{Essence, Format, Layout, SampleType, anc};
use crate::text::table;
use crate::time::{format_duration, format_time};
use crate::user_notes::count;
use serde_json::{Value, json};

fn essence_json(essence: &Essence) -> Value {
    let mut json = json!({"kind": essence.format.kind().name(), "media_type": essence.format.media_type()});
    merge(&mut json, format_json(&essence.format));
    match &essence.format {
        Format::Video(video) => merge(
            &mut json,
            json!({"layout": if video.layout == Layout::Planar { "planar" } else { "pgroup" }, "alpha": video.alpha}),
        ),
        Format::Audio(audio) => {
            json["sample_type"] = json!(match audio.sample_type {
                SampleType::Pcm => "pcm",
                SampleType::Am824 => "am824",
                SampleType::Float => "float",
            })
        }
        _ => {}
    }
    json["parameters"] =
        Value::Object(essence.parameters.0.iter().map(|(name, value)| (name.clone(), json!(value))).collect());
    json
}

/// One line of `gccg-inspect --elements`.
pub fn element_json(index: u64, element: &Element) -> Value {
    let share = |essence: &Essence| {
        let mut json = essence_json(essence);
        merge(
            &mut json,
            json!({"bytes": essence.payload.len(), "offset_ns": essence.offset, "concealed": essence.concealed}),
        );
        match essence.format {
            Format::Audio(_) => json["samples"] = json!(essence.sample_count()),
            Format::Anc(_) => json["packets"] = json!(anc::split(&essence.payload).count()),
            _ => {}
        }
        if let Some(region) = essence.region {
            json["region"] = json!({"x": region.x, "y": region.y, "width": region.width, "height": region.height});
        }
        json
    };
    let mut json = json!({
        "index": index,
        "cot": format_time(element.cot),
        "lat": format_time(element.lat),
        "ready": format_time(element.ready),
        "gmid": element.gmid.to_string(),
        "tmin_ns": element.accumulated.tmin,
        "t99_ns": element.accumulated.t99,
        "own_tmin_ns": element.own.tmin,
        "own_t99_ns": element.own.t99,
        "discontinuity": element.discontinuity,
        "concealed": element.concealed,
        "essences": element.essences.iter().map(share).collect::<Value>(),
    });
    if element.stripe != Stripe::WHOLE {
        json["stripe"] = json!({"index": element.stripe.index, "count": element.stripe.count});
    }
    if !element.production.is_empty() {
        json["production"] = element
            .production
            .iter()
            .map(|stamp| json!({"label": stamp.label, "time": format_time(stamp.time)}))
            .collect();
    }
    json
}

struct EssenceTotals {
    /// The last format, with no payload.
    essence: Essence,
    elements: u64,
    bytes: u64,
    samples: u64,
    concealed: u64,
}

#[derive(Default)]
pub struct FlowReport {
    /// The first and last elements, with no essences.
    ends: Option<(Element, Element)>,
    essences: Vec<EssenceTotals>,
    pub elements: u64,
    duration: i64,
    concealed: u64,
    discontinuities: u64,
    pub timing: FlowTiming,
    arrival: super::series::Spread,
    ready: super::series::Spread,
}

impl FlowReport {
    pub fn add(&mut self, mut element: Element) {
        self.timing.add(&element);
        self.arrival.add((element.lat - element.cot) as f64);
        self.ready.add((element.ready - element.cot) as f64);
        for (index, essence) in std::mem::take(&mut element.essences).into_iter().enumerate() {
            if index == self.essences.len() {
                self.essences.push(EssenceTotals {
                    essence: essence.emptied(),
                    elements: 0,
                    bytes: 0,
                    samples: 0,
                    concealed: 0,
                });
            }
            let totals = &mut self.essences[index];
            totals.elements += !essence.is_absent() as u64;
            totals.bytes += essence.payload.len() as u64;
            totals.samples += essence.sample_count() as u64;
            totals.concealed += essence.concealed as u64;
            if totals.essence.format != essence.format {
                totals.essence = essence.emptied();
            }
        }
        let (cadence, number) = (element.cadence(), self.elements as i64);
        self.duration += cadence.time_of(number + 1) - cadence.time_of(number);
        self.elements += 1;
        self.concealed += element.concealed as u64;
        self.discontinuities += element.discontinuity as u64;
        self.ends = Some((self.ends.take().map_or_else(|| element.clone(), |(first, _)| first), element));
    }

    pub fn to_json(&self) -> Value {
        let mut json = json!({
            "elements": self.elements,
            "duration_ns": self.duration,
            "concealed": self.concealed,
            "late": self.timing.late,
            "discontinuities": self.discontinuities,
        });
        if let Some((first, last)) = &self.ends {
            let timing = json!({
                "rate": last.rate.to_string(),
                "live": last.live,
                "gmid": last.gmid.to_string(),
                "first_cot": format_time(first.cot),
                "last_cot": format_time(last.cot),
                "tmin_ns": last.accumulated.tmin,
                "t99_ns": last.accumulated.t99,
                "measured_tmin_ns": self.timing.latencies.least,
                "measured_t99_ns": self.timing.latencies.t99(),
                "local_original_offset_ns": last.lat - last.cot,
                "drift_ppm": self.timing.drift_ppm(),
                "av_offset_ns": self.timing.av_offset(),
                "since_origin": {"arrival_ns": self.arrival.to_json(), "ready_ns": self.ready.to_json()},
            });
            merge(&mut json, timing);
        }
        let totals = |totals: &EssenceTotals| {
            let mut json = essence_json(&totals.essence);
            merge(
                &mut json,
                json!({"elements": totals.elements, "bytes": totals.bytes, "concealed": totals.concealed}),
            );
            if totals.samples > 0 {
                json["samples"] = json!(totals.samples);
            }
            json
        };
        merge(
            &mut json,
            json!({"essences": self.essences.iter().map(totals).collect::<Value>(), "findings": self.timing.findings().to_json("element")}),
        );
        json
    }

    pub fn to_text(&self, all: bool) -> String {
        let Some((first, last)) = &self.ends else { return "No elements.\n".into() };
        let clock = if last.live { "live" } else { "recorded" };
        let mut rows = vec![
            [
                "Flow".into(),
                format!(
                    "{}, {} at {} a second, {clock}",
                    count(self.elements, "element"),
                    format_duration(self.duration),
                    last.cadence()
                ),
            ],
            ["GMID".into(), last.gmid.to_string()],
            ["COT".into(), format!("{} to {}", format_time(first.cot), format_time(last.cot))],
            [
                "Advertised".into(),
                format!(
                    "Tmin {}, T99 {}",
                    format_duration(last.accumulated.tmin),
                    format_duration(last.accumulated.t99)
                ),
            ],
            [
                "Events".into(),
                format!(
                    "{} late, {} concealed, {}",
                    self.timing.late,
                    self.concealed,
                    count(self.discontinuities, "discontinuity")
                ),
            ],
        ];
        let (latencies, offset) = (&self.timing.latencies, format_duration(last.lat - last.cot));
        rows.insert(
            4,
            [
                "Measured".into(),
                format!(
                    "minimum {}, 99.9% within {}",
                    format_duration(latencies.least),
                    format_duration(latencies.t99())
                ),
            ],
        );
        rows.insert(5, ["LAT - COT".into(), format!("{offset}, drift {} ppm", self.timing.drift_ppm())]);
        let [least, most] = [self.ready.least, self.ready.most].map(|time| format_duration(time as i64));
        rows.insert(6, ["Since origin".into(), format!("ready {least} to {most} after COT")]);
        rows.extend(self.timing.av_offset().map(|offset| ["A/V offset".into(), format_duration(offset)]));
        for (index, totals) in self.essences.iter().enumerate() {
            let amount = if totals.samples > 0 {
                count(totals.samples, "sample")
            } else {
                format!("in {}", count(totals.elements, "element"))
            };
            rows.push([format!("Essence {index}"), format!("{}, {amount}", totals.essence.format)]);
        }
        if self.essences.is_empty() {
            rows.push(["Essences".into(), "none: a Timing Reference Flow".into()]);
        }
        format!(
            "{}\n{}",
            table(&rows.into_iter().map(Vec::from).collect::<Vec<_>>()),
            self.timing.findings().to_text("element", all)
        )
    }
}
