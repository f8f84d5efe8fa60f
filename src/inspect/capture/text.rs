//! The report of a capture as text: the table of streams, what was measured in each, and the findings.

use super::report::{CaptureReport, Entry};
use crate::detect::StreamKind;
use crate::measure::finding::Counted;
use crate::text::table;
use crate::time::format_duration;
use crate::user_notes::count;

pub const HEADINGS: [&str; 7] = ["DESTINATION", "SOURCE", "KIND", "PACKETS", "LOST", "LENGTH", "FORMAT"];
/// Without `-v`, so many rows and sections fill a screen.
const ROWS_SHOWN: usize = 23;
const SECTIONS_SHOWN: usize = 4;

pub fn of_report(report: &CaptureReport, all: bool) -> String {
    let findings = report.findings.to_text(Counted::Packets, all);
    format!("{}{}\n{findings}", overview(report, all), sections(report, all))
}

/// Unless `all` are asked for, flows that are nothing known get no row.
pub fn listed_and_folded(report: &CaptureReport, all: bool) -> (Vec<&Entry>, Vec<&Entry>) {
    report.entries.iter().partition(|entry| all || entry.kind != StreamKind::Other || entry.counts.rtp.is_some())
}

pub fn row(entry: &Entry) -> Vec<String> {
    let counts = &entry.counts;
    vec![
        counts.dst.to_string(),
        counts.src.to_string(),
        entry.kind.name().into(),
        counts.packets.to_string(),
        entry.lost().map(|lost| lost.to_string()).unwrap_or_default(),
        entry.length.map(format_duration).unwrap_or_default(),
        entry.summary.clone(),
    ]
}

pub fn about_folded(folded: &[&Entry]) -> Option<String> {
    if folded.is_empty() {
        return None;
    }
    let packets = folded.iter().map(|entry| entry.counts.packets).sum();
    Some(format!("and {} of {}", count(folded.len() as u64, "other UDP flow"), count(packets, "packet")))
}

pub fn about_others(report: &CaptureReport) -> Option<String> {
    report.others_in_words.as_ref().map(|others| format!("and {others}"))
}

pub fn about_level(report: &CaptureReport) -> Option<String> {
    report.levels.first().map(|lowest| format!("Fits TR-11 {lowest}"))
}

fn overview(report: &CaptureReport, all: bool) -> String {
    let (listed, folded) = listed_and_folded(report, all);
    let shown = if all { listed.len() } else { listed.len().min(ROWS_SHOWN) };

    let mut rows = vec![HEADINGS.map(String::from).to_vec()];
    rows.extend(listed[..shown].iter().map(|entry| row(entry)));
    let mut text = if shown == 0 { "No media streams.\n".into() } else { table(&rows) };

    if shown < listed.len() {
        text += &format!("and {} more; -v lists them\n", listed.len() - shown);
    }
    if let Some(folded) = about_folded(&folded) {
        text += &format!("{folded}; -v lists them\n");
    }
    if all && let Some(others) = about_others(report) {
        text += &format!("{others}\n");
    }
    if let Some(level) = about_level(report) {
        text += &format!("{level}\n");
    }
    text
}

fn sections(report: &CaptureReport, all: bool) -> String {
    let sections = report.sections();
    let shown = if all { sections.len() } else { sections.len().min(SECTIONS_SHOWN) };

    let mut text = String::new();
    for section in &sections[..shown] {
        text += &format!("\n{}\n{}", section.name, section.measured.to_text(all));
    }
    if shown < sections.len() {
        text += &format!("and measurements of {} more; -v lists them\n", sections.len() - shown);
    }
    text
}
