//! The report on an input of any kind, and the forms in which it is shown.

use super::flow_plots::FlowPlots;
use super::flow_report::FlowReport;
use super::html::{Overview, Page, Section};
use super::json;
use super::strip::Decoder;
use crate::measure::Measured;
use crate::measure::finding::{Counted, Findings};
use crate::measure::series::Timeline;
use serde_json::Value;

pub trait Report {
    fn findings(&self) -> &Findings;

    /// Unless `all` is asked for, it is cut to about a screenful.
    fn to_text(&self, all: bool) -> String;

    fn to_json(&self) -> Value;

    /// One HTML page.
    fn to_page(&self, title: &str) -> String;
}

/// The report on an element stream that has ended.
pub struct EndedFlow {
    totals: FlowReport,
    measured: Measured,
    timeline: Timeline,
}

impl EndedFlow {
    pub fn new(totals: FlowReport, plots: Option<FlowPlots>, decode: &Decoder) -> EndedFlow {
        let mut measured = Measured { findings: totals.timing.findings(), ..Measured::default() };
        let timeline = plots.map(|plots| plots.finish(decode, &mut measured)).unwrap_or_default();
        EndedFlow { totals, measured, timeline }
    }
}

impl Report for EndedFlow {
    fn findings(&self) -> &Findings {
        &self.measured.findings
    }

    fn to_text(&self, all: bool) -> String {
        self.totals.to_text(all)
    }

    fn to_json(&self) -> Value {
        json::to_value(&self.totals.to_json())
    }

    fn to_page(&self, title: &str) -> String {
        let rows = self.totals.rows().into_iter().map(|row| vec![row.heading, row.text]).collect();
        let page = Page {
            title,
            overview: Overview { rows, ..Overview::default() },
            findings: self.findings(),
            counted: Counted::Elements,
            timeline: &self.timeline,
            sections: vec![Section { name: "Flow".into(), summary: String::new(), measured: &self.measured }],
        };
        page.render()
    }
}
