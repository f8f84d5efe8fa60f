//! A report as one page that needs nothing else: no script, and pictures and charts inline.
//!
//! maud escapes all text, so nothing from a capture can become markup.

mod axis;
mod svg;

use crate::measure::Measured;
use crate::measure::Pictures;
use crate::measure::Verdict;
use crate::measure::finding::{Counted, Finding, Findings, Severity};
use crate::measure::series::Timeline;
use crate::text::one_line;
use crate::user_notes::count;
use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use svg::{Backdrop, Mark};

const STYLE: &str = include_str!("style.css");
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
/// Charts for more sections would make a page too large to send.
const MOST_CHARTED: usize = 64;

/// One stream's part of the page.
pub struct Section<'a> {
    /// What findings call it: its address.
    pub name: String,
    /// What it carries.
    pub summary: String,
    pub measured: &'a Measured,
}

pub struct Page<'a> {
    pub title: &'a str,
    /// What the input holds, as rows of cells.
    pub overview: Overview,
    pub findings: &'a Findings,
    pub counted: Counted,
    pub timeline: &'a Timeline,
    pub sections: Vec<Section<'a>>,
}

#[derive(Default)]
pub struct Overview {
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
    /// Sentences below the table.
    pub remarks: Vec<String>,
}

impl Page<'_> {
    pub fn render(&self) -> String {
        let charted = self.charted_sections();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    title { (one_line(self.title)) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { (one_line(self.title)) }
                    (self.verdicts())
                    (overview(&self.overview))
                    (self.findings())
                    @for (index, section) in self.sections.iter().enumerate() {
                        (self.section(section, charted.contains(&index)))
                    }
                    footer {
                        "Made by gccg-inspect " (env!("CARGO_PKG_VERSION")) ". Point at a chart for its values. "
                        "Dashed lines are limits, and triangles are findings."
                    }
                }
            }
        };
        page.into_string() + "\n"
    }

    /// The indices of the sections that get their charts: those with the worst findings first.
    fn charted_sections(&self) -> Vec<usize> {
        let worst = |index: &usize| {
            let severities = self.sections[*index].measured.findings.iter().map(|finding| finding.code.severity);
            severities.min().unwrap_or(Severity::Info)
        };

        let mut indices: Vec<usize> = (0..self.sections.len()).collect();
        indices.sort_by_key(worst);
        indices.truncate(MOST_CHARTED);
        indices
    }

    fn verdicts(&self) -> Markup {
        let tally = |severity: Severity| {
            let found = self.findings.iter().filter(|finding| finding.code.severity == severity).count();
            badge(if found == 0 { "good" } else { severity.name() }, &count(found as u64, severity.name()))
        };
        let tone = |verdict: Verdict| match verdict {
            Verdict::Narrow | Verdict::NarrowLinear | Verdict::Wide => "good",
            Verdict::NonCompliant => "error",
            Verdict::Unknown => "info",
        };

        html! {
            (tally(Severity::Error))
            (tally(Severity::Warning))
            @for section in &self.sections {
                @if let Some(verdict) = section.measured.verdict {
                    (badge(tone(verdict), &format!("{}: ST 2110-21 {}", section.name, verdict.name())))
                }
            }
        }
    }

    fn findings(&self) -> Markup {
        html! {
            @if !self.findings.is_empty() {
                section {
                    h2 { "Findings" }
                    table.findings {
                        @for group in self.findings.by_code() {
                            @let code = group[0].code;
                            tr {
                                td { (badge(code.severity.name(), code.severity.name())) }
                                td { code { (code.name) } }
                                td {
                                    @for finding in group { (self.finding(finding)) br; }
                                    small { (code.meaning) }
                                }
                            }
                        }
                    }
                }
            }
        }
    }

    fn finding(&self, finding: &Finding) -> Markup {
        html! {
            @if let Some(seconds) = self.timeline.seconds_at(finding.place) {
                (format!("{seconds:.3} s, "))
            }
            (finding.describe(self.counted))
        }
    }

    fn section(&self, section: &Section, is_charted: bool) -> Markup {
        let measured = section.measured;
        html! {
            section {
                h2 { (section.name) " " (one_line(&section.summary)) }
                (strip(&measured.pictures))
                table {
                    @for line in &measured.lines {
                        tr { th { (line.heading) } td { (one_line(&line.text)) } }
                    }
                }
                @if is_charted {
                    @let backdrop = self.backdrop(&measured.findings);
                    div.charts { @for chart in &measured.charts { (svg::figure(chart, &backdrop)) } }
                } @else if !measured.charts.is_empty() {
                    small { "Only " (MOST_CHARTED) " streams have charts; --select " (section.name) " draws these." }
                }
            }
        }
    }

    fn backdrop(&self, findings: &Findings) -> Backdrop {
        let mut marks = Vec::new();
        // What is only for information is about a whole stream, and has no moment.
        for finding in findings.iter().filter(|finding| finding.code.severity != Severity::Info) {
            for &place in [finding.place].iter().chain(&finding.later_places) {
                let Some(seconds) = self.timeline.seconds_at(place) else { continue };
                let text = format!("{} at {seconds:.3} s, {} {place}", finding.code.name, self.counted.noun());
                marks.push(Mark { seconds, severity: finding.code.severity, text });
            }
        }
        Backdrop { seconds: self.timeline.end(), marks }
    }
}

fn badge(tone: &str, text: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (text) } }
}

fn overview(overview: &Overview) -> Markup {
    html! {
        @if !overview.rows.is_empty() || !overview.remarks.is_empty() {
            section {
                table.streams {
                    @if !overview.rows.is_empty() && !overview.headings.is_empty() {
                        tr { @for heading in overview.headings { th { (heading) } } }
                    }
                    @for row in &overview.rows {
                        tr { @for cell in row { td { (one_line(cell)) } } }
                    }
                }
                @for remark in &overview.remarks { small { (one_line(remark)) } br; }
            }
        }
    }
}

fn strip(pictures: &Pictures) -> Markup {
    html! {
        @if let Some(failure) = &pictures.failure {
            p { small { "No pictures: " (one_line(failure)) } }
        }
        @if !pictures.thumbnails.is_empty() {
            div.strip {
                @for thumbnail in &pictures.thumbnails {
                    @let time = format!("{:.2} s", thumbnail.seconds);
                    figure {
                        img alt={ "The picture at " (time) }
                            src={ "data:image/png;base64," (BASE64_STANDARD.encode(&thumbnail.png)) };
                        figcaption { (time) }
                    }
                }
            }
        }
    }
}
