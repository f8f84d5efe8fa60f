//! The report on a transport stream file. Its packets are numbered from 1.

use super::html::{Overview, Page, Section};
use super::json::{self, TsFileJson, TsFileStreamJson};
use super::report::Report;
use crate::detect::StreamKind;
use crate::measure::Measured;
use crate::measure::Pictures;
use crate::measure::finding::{Counted, Findings};
use crate::measure::series::Timeline;
use crate::ts::measure::TsProbe;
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
        let ts = self.measured.json.format.as_ref().map_or(&Value::Null, |figures| &figures["ts"]);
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
