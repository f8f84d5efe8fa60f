//! Findings: what is wrong, under a code that scripts can rely on.
//!
//! A finding is defined with `codes!` in the file that raises it. Its documentation is made from that definition.

use super::json::FindingJson;
use crate::text::one_line;

/// Of a finding that repeats, so many places are kept, to be marked in plots.
const MOST_PLACES: usize = 32;
/// Of the findings of one code, so many are printed without `-v`.
const LISTED: usize = 3;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
    Info,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Info => "info",
        }
    }
}

/// A kind of finding.
#[derive(Debug, PartialEq)]
pub struct Code {
    pub name: &'static str,
    pub severity: Severity,
    pub meaning: &'static str,
}

/// The codes that the manual lists under one heading.
#[derive(Clone, Copy)]
pub struct Chapter {
    pub heading: &'static str,
    pub codes: &'static [&'static Code],
}

/// Defines codes, and `ALL`, the list from which their documentation is made.
macro_rules! codes {
    ($($constant:ident = $severity:ident $name:literal $meaning:literal;)*) => {
        $(pub const $constant: &$crate::measure::finding::Code = &$crate::measure::finding::Code {
            name: $name,
            severity: $crate::measure::finding::Severity::$severity,
            meaning: $meaning,
        };)*
        pub const ALL: &[&$crate::measure::finding::Code] = &[$($constant),*];
    };
}
pub(crate) use codes;

/// What the place of a finding counts.
#[derive(Clone, Copy, PartialEq)]
pub enum Counted {
    /// From 1, as Wireshark does.
    Packets,
    /// From 0.
    Elements,
}

impl Counted {
    pub fn noun(self) -> &'static str {
        match self {
            Counted::Packets => "packet",
            Counted::Elements => "element",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub code: &'static Code,
    /// Of the first time that it happened.
    pub message: String,
    pub place: u64,
    pub count: u64,
    /// Some of the other places where it happened.
    pub later_places: Vec<u64>,
}

impl Finding {
    pub fn new(code: &'static Code, place: u64, message: String) -> Finding {
        Finding { code, message, place, count: 1, later_places: Vec::new() }
    }

    /// The same finding, seen at these places too.
    pub fn also_at(mut self, places: impl IntoIterator<Item = u64>) -> Finding {
        self.later_places.extend(places.into_iter().take(MOST_PLACES));
        self
    }

    /// Such as "packet 7: sequence number 9 again (3 times)".
    pub fn describe(&self, counted: Counted) -> String {
        let repeats = if self.count > 1 { format!(" ({} times)", self.count) } else { String::new() };
        format!("{} {}: {}{repeats}", counted.noun(), self.place, one_line(&self.message))
    }

    fn to_json(&self, counted: Counted) -> FindingJson {
        FindingJson {
            severity: self.code.severity.name(),
            code: self.code.name,
            message: self.message.clone(),
            packet: (counted == Counted::Packets).then_some(self.place),
            element: (counted == Counted::Elements).then_some(self.place),
            count: self.count,
            meaning: self.code.meaning,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Findings(pub Vec<Finding>);

impl Findings {
    /// Adds a finding, or counts one more of a code that is there. Only the first makes its message.
    #[inline]
    pub fn add(&mut self, code: &'static Code, place: u64, message: impl FnOnce() -> String) {
        let Some(finding) = self.0.iter_mut().find(|finding| finding.code.name == code.name) else {
            self.0.push(Finding::new(code, place, message()));
            return;
        };

        finding.count += 1;
        if finding.later_places.len() < MOST_PLACES {
            finding.later_places.push(place);
        }
    }

    /// Adds a finding that stays apart from others of its code.
    pub fn push(&mut self, finding: Finding) {
        self.0.push(finding);
    }

    pub fn append(&mut self, mut others: Findings) {
        self.0.append(&mut others.0);
    }

    /// Takes in the findings of a stream, naming it in their messages.
    pub fn adopt(&mut self, stream: impl std::fmt::Display, others: &Findings) {
        for finding in others.iter() {
            self.push(Finding { message: format!("{stream}: {}", finding.message), ..finding.clone() });
        }
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Finding> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn sort(&mut self) {
        self.0.sort_by_key(|finding| (finding.code.severity, finding.place));
    }

    /// Whether any is as bad as `threshold`, apart from those whose codes are `allowed`.
    pub fn fail(&self, threshold: Severity, allowed: &[&str]) -> bool {
        self.iter().any(|finding| finding.code.severity <= threshold && !allowed.contains(&finding.code.name))
    }

    pub fn to_json(&self, counted: Counted) -> Vec<FindingJson> {
        self.iter().map(|finding| finding.to_json(counted)).collect()
    }

    /// The findings of each code together, in the order in which the codes first come.
    pub fn by_code(&self) -> Vec<Vec<&Finding>> {
        let mut groups: Vec<Vec<&Finding>> = Vec::new();
        for finding in self.iter() {
            match groups.iter_mut().find(|group| group[0].code.name == finding.code.name) {
                Some(group) => group.push(finding),
                None => groups.push(vec![finding]),
            }
        }
        groups
    }

    /// Findings of one code in many streams are cut short, unless `all` are asked for.
    pub fn to_text(&self, counted: Counted, all: bool) -> String {
        if self.is_empty() {
            return "No findings.\n".into();
        }

        let mut text = String::from("Findings:\n");
        for group in self.by_code() {
            let code = group[0].code;
            text += &format!("{} [{}] {}\n", code.severity.name(), code.name, code.meaning);

            let listed = if all { group.len() } else { group.len().min(LISTED) };
            for finding in &group[..listed] {
                text += &format!("    {}\n", finding.describe(counted));
            }
            if listed < group.len() {
                text += &format!("    and {} more; -v lists them\n", group.len() - listed);
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ODD: &Code = &Code { name: "odd", severity: Severity::Warning, meaning: "It is odd." };

    #[test]
    fn repeats_fold_into_the_first_and_keep_some_places() {
        let mut findings = Findings::default();
        (5..1005).for_each(|place| findings.add(ODD, place, || format!("at {place}")));

        let text = findings.to_text(Counted::Packets, false);
        assert_eq!(text, "Findings:\nwarning [odd] It is odd.\n    packet 5: at 5 (1000 times)\n");
        assert_eq!(findings.0[0].later_places.len(), MOST_PLACES);
    }

    #[test]
    fn a_check_fails_from_its_threshold_up_unless_the_code_is_allowed() {
        let findings = Findings(vec![Finding::new(ODD, 1, String::new())]);
        assert!(!findings.fail(Severity::Error, &[]));
        assert!(findings.fail(Severity::Info, &[]));
        assert!(!findings.fail(Severity::Warning, &["odd"]));
    }
}
