//! Words for the user, on standard error.

use crate::io::url::without_secrets;
use crate::text::one_line;
use crate::user_notes::{Note, Notes};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

#[derive(clap::Args, Clone, Copy, Default)]
#[command(next_help_heading = "Messages")]
pub struct Verbosity {
    /// Print errors only
    #[arg(short, long, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Print more detail
    #[arg(short, long)]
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

    fn say(&self, label: &str, colour: u8, text: &str) {
        let is_coloured =
            self.is_terminal && !label.is_empty() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let label = if is_coloured { format!("\x1b[1;{colour}m{label}\x1b[0m") } else { label.into() };
        // One write, so that the tools of a pipeline don't mix their lines. A closed stderr is no reason to stop.
        let write = || {
            drop(
                std::io::stderr()
                    .write_all(format!("{}: {label}{}\n", self.tool, one_line(&without_secrets(text))).as_bytes()),
            )
        };
        match self.progress.get() {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    pub fn info(&self, text: &str) {
        if !self.verbosity.quiet {
            self.say("", 0, text);
        }
    }

    pub fn detail(&self, text: impl FnOnce() -> String) {
        if self.verbosity.verbose {
            self.say("", 0, &text());
        }
    }

    pub fn warn(&self, text: &str) {
        if !self.verbosity.quiet {
            self.say("warning: ", 33, text);
        }
    }

    pub fn error(&self, text: &str) {
        self.say("error: ", 31, text);
    }

    pub fn report(&self, notes: &mut Notes) {
        for note in notes.take() {
            match note {
                Note::Info(text) => self.info(&text),
                Note::Warning(text) => self.warn(&text),
            }
        }
    }

    /// The total of a live job that a signal has ended.
    pub fn say_if_stopped(&self, elements: u64) {
        if crate::io::stop::is_requested() {
            self.info(&format!("stopped after {}", crate::user_notes::count(elements, "element")));
        }
    }

    /// Shows how far a job has come, on a terminal, once it has taken long enough to wonder.
    pub fn progress(&self, status: impl FnOnce() -> String) {
        if self.is_terminal && !self.verbosity.quiet && self.started.elapsed() > Duration::from_millis(700) {
            let bar = self.progress.get_or_init(|| {
                let style = ProgressStyle::with_template("{prefix}: {wide_msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_spinner());
                ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr_with_hz(4))
                    .with_style(style)
                    .with_prefix(self.tool.clone())
            });
            bar.set_message(status());
        }
    }

    /// A line for scripts, which no flag silences.
    pub fn json(&self, line: &serde_json::Value) {
        let write = || drop(std::io::stderr().write_all(format!("{line}\n").as_bytes()));
        self.progress.get().map_or_else(write, |bar| bar.suspend(write));
    }

    pub fn end_progress(&self) {
        self.progress.get().inspect(|bar| bar.finish_and_clear());
    }
}
