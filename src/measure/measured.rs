//! What was measured in one stream, in the three forms of the report: JSON, lines of text, and charts.

use super::chart::Chart;
use super::finding::Findings;
use super::json::{self, Measurements};
use super::verdict::Verdict;
use crate::text::{one_line, table};
use crate::time::Nanos;

/// Of a run of lines under one heading, so many are printed without `-v`.
const LINES_SHOWN: usize = 3;
/// The same for the runs that list what a stream holds: ANC types, and a program's PIDs, which have no heading.
const CONTENTS_SHOWN: usize = 12;
const HEADINGS_OF_CONTENTS: [&str; 2] = ["ANC", ""];

#[derive(Clone)]
pub struct Line {
    pub heading: &'static str,
    pub text: String,
}

#[derive(Clone)]
pub struct Thumbnail {
    pub seconds: f32,
    pub png: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Pictures {
    pub thumbnails: Vec<Thumbnail>,
    /// Why there are none, where the decoder failed.
    pub failure: Option<String>,
}

#[derive(Clone, Default)]
pub struct Measured {
    pub json: Measurements,
    pub lines: Vec<Line>,
    pub charts: Vec<Chart>,
    pub pictures: Pictures,
    pub findings: Findings,
    /// The ST 2110-21 sender type.
    pub verdict: Option<Verdict>,
    /// Mean arrival less the sender's own time, from its RTCP reports. It compares that sender's streams.
    pub transit_by_reports: Option<Nanos>,
}

impl Measured {
    /// Adds a line for a person to read.
    pub fn line(&mut self, heading: &'static str, text: impl Into<String>) {
        self.lines.push(Line { heading, text: text.into() });
    }

    /// Adds a chart, unless it has no values.
    pub fn chart(&mut self, chart: Chart) {
        if !chart.is_empty() {
            self.charts.push(chart);
        }
    }

    /// Sets the keys of the stream's JSON that belong to its format.
    pub fn set_figures(&mut self, figures: &impl serde::Serialize) {
        self.json.format = Some(json::to_value(figures));
    }

    /// Unless `all` are asked for, a long run under one heading is cut short.
    pub fn to_text(&self, all: bool) -> String {
        let mut rows = Vec::new();
        for run in self.lines.chunk_by(|one, other| one.heading == other.heading) {
            let most = match run[0].heading {
                _ if all => run.len(),
                heading if HEADINGS_OF_CONTENTS.contains(&heading) => CONTENTS_SHOWN,
                _ => LINES_SHOWN,
            };

            rows.extend(run.iter().take(most).map(|line| vec![format!("  {}", line.heading), one_line(&line.text)]));
            if run.len() > most {
                rows.push(vec![String::new(), format!("and {} more; -v lists them", run.len() - most)]);
            }
        }
        table(&rows)
    }
}
