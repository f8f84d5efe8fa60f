//! What the linter finds.

#[derive(Debug)]
pub struct Problem {
    pub line: usize,
    /// A "shall" is broken, not a "should".
    pub is_error: bool,
    /// The standard and clause.
    pub rule: &'static str,
    pub message: String,
    pub fix: String,
}

#[derive(Default)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub fn error(&mut self, line: usize, rule: &'static str, message: impl Into<String>, fix: impl Into<String>) {
        self.0.push(Problem { line, is_error: true, rule, message: message.into(), fix: fix.into() });
    }

    pub fn warn(&mut self, line: usize, rule: &'static str, message: impl Into<String>, fix: impl Into<String>) {
        self.0.push(Problem { line, is_error: false, rule, message: message.into(), fix: fix.into() });
    }
}
