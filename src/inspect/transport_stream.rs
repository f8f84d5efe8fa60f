//! The report on a transport stream file. Its packets are numbered from 1.

use super::finding::{Counted, Findings};
use super::html::{Overview, Page, Section};
use super::json::{self, FormatFigures, TsFileJson, TsFileStreamJson};
use super::measured::Measured;
use super::probe::ts::TsProbe;
use super::report::Report;
use super::series::Timeline;
use super::strip::Pictures;
use crate::detect::StreamKind;
use serde_json::Value;

pub struct TsFileReport {
    measured: Measured,
}

impl TsFileReport {
    pub fn new(probe: TsProbe, pictures: Pictures) -> TsFileReport {
        let mut measured = Measured { pictures, ..Measured::default() };
        probe.finish(&mut measured);
        measured.findings.sort();
        TsFileReport { measured }
    }
}

impl Report for TsFileReport {
    fn findings(&self) -> &Findings {
        &self.measured.findings
    }

    fn to_text(&self, all: bool) -> String {
        format!("{}\n{}", self.measured.to_text(true), self.findings().to_text(Counted::Packets, all))
    }

    fn to_json(&self) -> Value {
        let ts = match &self.measured.json.format {
            Some(FormatFigures::TransportStream { ts }) => ts,
            _ => &Value::Null,
        };
        let stream = TsFileStreamJson { kind: StreamKind::TransportStream.name(), ts };
        json::to_value(&TsFileJson { ts, streams: [stream], findings: self.findings().to_json(Counted::Packets) })
    }

    fn to_page(&self, title: &str) -> String {
        let section = Section { name: "Transport stream".into(), summary: String::new(), measured: &self.measured };
        let page = Page {
            title,
            overview: Overview::default(),
            findings: self.findings(),
            counted: Counted::Packets,
            timeline: &Timeline::default(),
            sections: vec![section],
        };
        page.render()
    }
}
