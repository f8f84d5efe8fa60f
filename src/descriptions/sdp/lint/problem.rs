//! What the linter finds.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// A "shall" is broken.
    Error,
    /// A "should" is broken, or some receivers will fail.
    Warning,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
        }
    }
}

#[derive(Debug)]
pub struct Problem {
    pub line: usize,
    pub severity: Severity,
    /// The standard and clause.
    pub rule: &'static str,
    pub message: String,
    pub fix: String,
}

#[derive(Default)]
pub struct Problems(Vec<Problem>);

impl Problems {
    /// Starts a report on a line, by the rule that it breaks.
    pub fn at(&mut self, line: usize, rule: &'static str) -> Reporter<'_> {
        Reporter { problems: self, line, rule }
    }

    pub fn into_sorted(mut self) -> Vec<Problem> {
        self.0.sort_by_key(|problem| problem.line);
        self.0
    }
}

/// Reports problems of one line with one rule.
pub struct Reporter<'a> {
    problems: &'a mut Problems,
    line: usize,
    rule: &'static str,
}

impl Reporter<'_> {
    pub fn add(&mut self, severity: Severity, message: impl Into<String>, fix: impl Into<String>) {
        let problem = Problem { line: self.line, severity, rule: self.rule, message: message.into(), fix: fix.into() };
        self.problems.0.push(problem);
    }

    pub fn error(&mut self, message: impl Into<String>, fix: impl Into<String>) {
        self.add(Severity::Error, message, fix);
    }

    pub fn warn(&mut self, message: impl Into<String>, fix: impl Into<String>) {
        self.add(Severity::Warning, message, fix);
    }
}
