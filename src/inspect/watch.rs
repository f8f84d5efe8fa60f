//! The updates of `--watch`: a screen for a terminal, or a line of JSON for anything else.

use super::capture::report::{CaptureReport, Entry};
use super::flow_report::FlowReport;
use super::json::{self, RecentJson, WatchJson};
use crate::measure::finding::{Counted, Findings};
use crate::text::{one_line, table};
use crate::time::{Nanos, SECOND, format_duration};
use std::collections::HashMap;

/// Moves a terminal's cursor to the top left corner, and clears all below it.
pub const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";
const STREAMS_SHOWN: usize = 32;
const FINDINGS_SHOWN: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Screen,
    JsonLines,
}

/// A stream's counts at the last update.
#[derive(Clone, Copy, Default)]
struct Totals {
    packets: u64,
    lost: u64,
    bytes: u64,
}

pub struct Watch {
    pub style: Style,
    title: String,
    last_elapsed: Nanos,
    /// By each stream's first packet number.
    last_totals: HashMap<u64, Totals>,
}

impl Watch {
    pub fn new(style: Style, title: &str) -> Watch {
        Watch { style, title: one_line(title), last_elapsed: 0, last_totals: HashMap::new() }
    }

    /// The update for a capture or a live feed, `elapsed` after its start.
    pub fn of_capture(&mut self, report: &CaptureReport, elapsed: Nanos) -> String {
        let interval = elapsed - std::mem::replace(&mut self.last_elapsed, elapsed);
        let recent: Vec<RecentJson> = report.entries.iter().map(|entry| self.recent(entry, interval)).collect();

        match self.style {
            Style::JsonLines => json_line(elapsed, report.json_with(&recent)),
            Style::Screen if report.entries.is_empty() => self.screen(elapsed, "Nothing has come.\n", &report.findings),
            Style::Screen => self.screen(elapsed, &stream_table(&report.entries, &recent), &report.findings),
        }
    }

    /// The update for an element stream.
    pub fn of_flow(&self, report: &FlowReport, elapsed: Nanos) -> String {
        match self.style {
            Style::JsonLines => json_line(elapsed, report.to_json()),
            Style::Screen => format!("{}{}", self.heading(elapsed), report.to_text(false)),
        }
    }

    fn recent(&mut self, entry: &Entry, interval: Nanos) -> RecentJson {
        let counts = &entry.counts;
        let now = Totals { packets: counts.packets, lost: entry.lost().unwrap_or(0), bytes: entry.payload_bytes };
        let before = self.last_totals.insert(counts.first_packet, now).unwrap_or_default();

        // A late packet takes one off the count of those lost.
        RecentJson {
            packets: now.packets.saturating_sub(before.packets),
            lost: now.lost.saturating_sub(before.lost),
            bit_rate: (now.bytes.saturating_sub(before.bytes) as f64 * 8e9 / interval.max(1) as f64).round() as u64,
        }
    }

    fn heading(&self, elapsed: Nanos) -> String {
        format!("{CLEAR_SCREEN}{}, after {} s (Ctrl-C ends with the full report)\n\n", self.title, elapsed / SECOND)
    }

    fn screen(&self, elapsed: Nanos, streams: &str, findings: &Findings) -> String {
        let mut screen = format!("{}{streams}\n", self.heading(elapsed));
        for finding in findings.iter().take(FINDINGS_SHOWN) {
            let code = finding.code;
            screen += &format!("{} [{}] {}\n", code.severity.name(), code.name, finding.describe(Counted::Packets));
        }

        match findings.iter().len() {
            0 => screen += "No findings.\n",
            all if all > FINDINGS_SHOWN => screen += &format!("and {} more\n", all - FINDINGS_SHOWN),
            _ => {}
        }
        screen
    }
}

fn json_line(elapsed_ns: Nanos, report: impl serde::Serialize) -> String {
    format!("{}\n", json::to_value(&WatchJson { elapsed_ns, report }))
}

fn stream_table(entries: &[Entry], recent: &[RecentJson]) -> String {
    let headings = ["DESTINATION", "KIND", "Mb/s", "PACKETS", "LOST", "JITTER", "LATENCY", "FORMAT"];
    let mut rows = vec![headings.map(String::from).to_vec()];
    rows.extend(entries.iter().zip(recent).take(STREAMS_SHOWN).map(|(entry, recent)| stream_row(entry, recent)));

    let mut text = table(&rows);
    if entries.len() > STREAMS_SHOWN {
        text += &format!("and {} more; --select takes some\n", entries.len() - STREAMS_SHOWN);
    }
    text
}

fn stream_row(entry: &Entry, recent: &RecentJson) -> Vec<String> {
    let measurements = &entry.measured.json;
    let rate = if recent.packets == 0 { "silent".into() } else { format!("{:.2}", recent.bit_rate as f64 / 1e6) };
    let lost = match entry.lost() {
        Some(lost) if recent.lost > 0 => format!("{lost} (+{})", recent.lost),
        Some(lost) => lost.to_string(),
        None => String::new(),
    };

    vec![
        entry.counts.dst.to_string(),
        entry.counts.kind.into(),
        rate,
        entry.counts.packets.to_string(),
        lost,
        measurements.rtp.as_ref().map(|rtp| format_duration(rtp.jitter_ns)).unwrap_or_default(),
        measurements.latency_ns.map(|latency| format_duration(latency.mean)).unwrap_or_default(),
        entry.summary.clone(),
    ]
}
