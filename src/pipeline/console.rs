//! Words for the user, on standard error. Every line passes here, so this is where it is made one line with no
//! passphrase in it.

use crate::io::stop;
use crate::io::url::without_secrets;
use crate::text::one_line;
use crate::user_notes::{Note, Notes, count};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// A job that takes longer than this makes its user wonder.
const PROGRESS_AFTER: Duration = Duration::from_millis(700);
const PROGRESS_UPDATES_A_SECOND: u8 = 4;

const BOLD_YELLOW: &str = "\x1b[1;33m";
const BOLD_RED: &str = "\x1b[1;31m";
const PLAIN: &str = "\x1b[0m";

#[derive(Clone, Copy, Default)]
pub struct Verbosity {
    /// Errors only.
    pub quiet: bool,
    pub verbose: bool,
}

#[derive(Clone)]
pub struct Console {
    tool: String,
    pub verbosity: Verbosity,
    is_terminal: bool,
    started: Instant,
    progress: Arc<OnceLock<ProgressBar>>,
}

impl Console {
    pub fn new(tool: &str, verbosity: Verbosity) -> Console {
        let is_terminal = std::io::stderr().is_terminal();
        Console { tool: tool.into(), verbosity, is_terminal, started: Instant::now(), progress: Arc::default() }
    }

    /// One write, so that the tools of a pipeline don't mix their lines. A closed stderr is no reason to stop.
    fn write_line(&self, line: &str) {
        let write = || drop(std::io::stderr().write_all(format!("{line}\n").as_bytes()));
        match self.progress.get() {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    fn say(&self, label: &str, text: &str) {
        self.write_line(&format!("{}: {label}{}", self.tool, one_line(&without_secrets(text))));
    }

    fn coloured(&self, label: &str, colour: &str) -> String {
        let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        if self.is_terminal && !is_refused { format!("{colour}{label}{PLAIN}") } else { label.into() }
    }

    pub fn info(&self, text: &str) {
        if !self.verbosity.quiet {
            self.say("", text);
        }
    }

    pub fn detail(&self, text: impl FnOnce() -> String) {
        if self.verbosity.verbose {
            self.say("", &text());
        }
    }

    pub fn warn(&self, text: &str) {
        if !self.verbosity.quiet {
            self.say(&self.coloured("warning: ", BOLD_YELLOW), text);
        }
    }

    pub fn error(&self, text: &str) {
        self.say(&self.coloured("error: ", BOLD_RED), text);
    }

    pub fn report(&self, notes: &mut Notes) {
        for note in notes.take() {
            match note {
                Note::Info(text) => self.info(&text),
                Note::Warning(text) => self.warn(&text),
            }
        }
    }

    /// A line for scripts, which no flag silences.
    pub fn json(&self, line: &serde_json::Value) {
        self.write_line(&line.to_string());
    }

    /// The total of a live job that a signal has ended.
    pub fn say_if_stopped(&self, elements: u64) {
        if stop::is_requested() {
            self.info(&format!("stopped after {}", count(elements, "element")));
        }
    }

    /// Shows on a terminal how far a long job has come.
    pub fn progress(&self, status: impl FnOnce() -> String) {
        if !self.is_terminal || self.verbosity.quiet || self.started.elapsed() <= PROGRESS_AFTER {
            return;
        }

        let bar = self.progress.get_or_init(|| {
            let style = ProgressStyle::with_template("{prefix}: {wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner());
            let target = ProgressDrawTarget::stderr_with_hz(PROGRESS_UPDATES_A_SECOND);
            ProgressBar::with_draw_target(None, target).with_style(style).with_prefix(self.tool.clone())
        });
        bar.set_message(status());
    }

    pub fn end_progress(&self) {
        if let Some(bar) = self.progress.get() {
            bar.finish_and_clear();
        }
    }
}
