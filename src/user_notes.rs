//! What an operation has to tell the user. Operations do no I/O, so they leave notes for their driver.

#[derive(Clone, Debug, PartialEq)]
pub enum Note {
    /// A guess or a total.
    Info(String),
    /// Something was lost, left out or changed.
    Warning(String),
}

#[derive(Debug, Default)]
pub struct Notes(Vec<Note>);

impl Notes {
    pub fn info(&mut self, text: impl Into<String>) {
        self.0.push(Note::Info(text.into()));
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        self.0.push(Note::Warning(text.into()));
    }

    pub fn take(&mut self) -> Vec<Note> {
        std::mem::take(&mut self.0)
    }
}

/// "1 packet", "2 packets".
pub fn count(n: u64, noun: &str) -> String {
    match (n, noun.strip_suffix("ity")) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{n} {stem}ities"),
        (_, None) => format!("{n} {noun}s"),
    }
}
