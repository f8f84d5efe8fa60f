//! The report of `gccg-sdp2json --check`: what the linter, a TR-11 level and a receiver have against a flow.

use super::levels::{self, Level};
use super::sdp::lint::{self, Problem, Severity};
use super::{Description, receiver};
use crate::error::Result;
use crate::text::one_line;
use crate::user_notes::count;
use serde::Serialize;
use serde_json::Value;

/// One entry of `findings` in the JSON.
#[derive(Serialize)]
pub struct Finding {
    /// The file, or the level or the essence that it is about.
    file: String,
    /// `None` for the flow as a whole.
    line: Option<usize>,
    severity: Severity,
    rule: &'static str,
    message: String,
    fix: String,
}

impl Finding {
    pub fn text(&self) -> String {
        let Finding { file, severity, rule, message, fix, .. } = self;
        let line = self.line.map_or(String::new(), |line| format!(" line {line}:"));
        one_line(&format!("{file}:{line} {} [{rule}] {message}; fix: {fix}", severity.name()))
    }
}

#[derive(Default, Serialize)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// Sentences on what fits.
    #[serde(skip)]
    verdicts: Vec<String>,
}

impl Report {
    /// Lints an SDP file, and tells whether it has an error.
    pub fn lint(&mut self, name: &str, bytes: &[u8]) -> bool {
        let errors_before = self.errors();
        for Problem { line, severity, rule, message, fix } in lint::lint(bytes) {
            self.findings.push(Finding { file: name.into(), line: Some(line), severity, rule, message, fix });
        }
        self.errors() > errors_before
    }

    pub fn check_level(&mut self, description: &Description, level: &Level) {
        let broken = level.broken_by(description);
        if broken.is_empty() {
            self.verdicts.push(format!("The flow fits {}.", level.name));
        }

        let fix = match levels::fitting_levels(description).first() {
            Some(lowest) => format!("{lowest} fits"),
            None => "no level fits".into(),
        };
        for limit in broken {
            self.object(level.name, "TR-11 section 9", limit, &fix);
        }
    }

    /// `caps` is what [`receiver::objections`] takes.
    pub fn check_receiver(&mut self, description: &Description, caps: &Value) -> Result<()> {
        for media in &description.media {
            let objections = receiver::objections(caps, media)?;
            let verb = if objections.is_empty() { "can" } else { "can't" };
            self.verdicts.push(format!("{}: the receiver {verb} take it.", one_line(&media.place)));

            for objection in objections {
                self.object(
                    &media.place,
                    "BCP-004-01",
                    objection,
                    "change the sender's format, or use another receiver",
                );
            }
        }
        Ok(())
    }

    fn object(&mut self, place: &str, rule: &'static str, message: String, fix: &str) {
        let severity = Severity::Error;
        self.findings.push(Finding { file: place.into(), line: None, severity, rule, message, fix: fix.into() });
    }

    pub fn errors(&self) -> usize {
        self.findings.iter().filter(|finding| finding.severity == Severity::Error).count()
    }

    /// The findings, the verdicts, and a last line that counts.
    pub fn text(&self) -> String {
        let errors = self.errors() as u64;
        let warnings = self.findings.len() as u64 - errors;

        let mut lines: Vec<String> = self.findings.iter().map(Finding::text).collect();
        lines.extend(self.verdicts.iter().cloned());
        lines.push(format!("{}, {}", count(errors, "error"), count(warnings, "warning")));
        lines.join("\n") + "\n"
    }
}
