//! Findings: what is wrong, under a stable code.

use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Severity {
    Error,
    Warning,
    Info,
}

impl Severity {
    pub fn name(self) -> &'static str {
        ["error", "warning", "info"][self as usize]
    }
}

/// A kind of finding.
#[derive(Debug, PartialEq)]
pub struct Code {
    pub name: &'static str,
    pub severity: Severity,
    pub meaning: &'static str,
}

/// Defines codes, and `ALL`, the list from which their documentation is made.
macro_rules! codes {
    ($($constant:ident = $severity:ident $name:literal $meaning:literal;)*) => {
        $(pub const $constant: &$crate::inspect::finding::Code = &$crate::inspect::finding::Code {
            name: $name,
            severity: $crate::inspect::finding::Severity::$severity,
            meaning: $meaning,
        };)*
        pub const ALL: &[&$crate::inspect::finding::Code] = &[$($constant),*];
    };
}
pub(crate) use codes;

#[derive(Clone, Debug)]
pub struct Finding {
    pub code: &'static Code,
    /// Of the first time that it happened.
    pub message: String,
    /// Wireshark's packet number, or an element's index.
    pub place: u64,
    pub count: u64,
}

/// The findings of one stream, with repeats folded.
#[derive(Clone, Debug, Default)]
pub struct Findings(pub Vec<Finding>);

impl Findings {
    #[inline]
    pub fn add(&mut self, code: &'static Code, place: u64, message: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|finding| finding.code.name == code.name) {
            Some(finding) => finding.count += 1,
            None => self.0.push(Finding { code, message: message(), place, count: 1 }),
        }
    }

    pub fn append(&mut self, mut others: Findings) {
        self.0.append(&mut others.0);
    }

    /// Takes in the findings of a stream, naming it in their messages.
    pub fn adopt(&mut self, stream: &str, others: Findings) {
        self.0.extend(
            others
                .0
                .into_iter()
                .map(|finding| Finding { message: format!("{stream}: {}", finding.message), ..finding }),
        );
    }

    pub fn sort(&mut self) {
        self.0.sort_by_key(|finding| (finding.code.severity, finding.place));
    }

    /// `place` is the key for the place, beside `packet`, which every finding has.
    pub fn to_json(&self, place: &str) -> Value {
        let one = |finding: &Finding| {
            let Code { name, severity, meaning } = finding.code;
            let mut json =
                json!({"severity": severity.name(), "code": name, "message": finding.message, "packet": null});
            (json[place], json["count"], json["meaning"]) =
                (json!(finding.place), json!(finding.count), json!(meaning));
            json
        };
        self.0.iter().map(one).collect()
    }

    /// Findings of one code in many streams fold into one entry, unless `all` are asked for.
    pub fn to_text(&self, place: &str, all: bool) -> String {
        let mut text = String::from(if self.0.is_empty() { "No findings.\n" } else { "Findings:\n" });
        let mut shown: Vec<&str> = Vec::new();
        for Finding { code, .. } in &self.0 {
            if shown.contains(&code.name) {
                continue;
            }
            shown.push(code.name);
            text += &format!("{} [{}] {}\n", code.severity.name(), code.name, code.meaning);
            let same: Vec<&Finding> = self.0.iter().filter(|other| other.code.name == code.name).collect();
            let listed = if all { same.len() } else { same.len().min(3) };
            for Finding { message, place: at, count, .. } in &same[..listed] {
                let repeats = if *count > 1 { format!(" ({count} times)") } else { String::new() };
                text += &format!("    {place} {at}: {}{repeats}\n", crate::text::one_line(message));
            }
            if listed < same.len() {
                text += &format!("    and {} more; -v lists them\n", same.len() - listed);
            }
        }
        text
    }
}
