//! The node's messages: on standard error, and for the System resource's syslog server. Neither can hold the node up.

use crate::error::Result;
use crate::io::clock;
use crate::pipeline::console::Console;
use crate::threads;
use crate::time::format_time;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};
use tokio::sync::broadcast;

const MOST_WAITING: usize = 4096;

#[derive(Clone)]
pub struct Message {
    pub time: SystemTime,
    /// As syslog counts it.
    pub severity: u8,
    pub text: String,
}

impl Message {
    pub const WARNING: u8 = 4;
    const INFO: u8 = 6;

    pub fn new(severity: u8, text: String) -> Message {
        Message { time: SystemTime::now(), severity, text }
    }
}

fn timed(text: &str) -> String {
    format!("at {} TAI, {}", format_time(clock::now()), crate::text::one_line(text))
}

type Printing = Box<dyn FnOnce(&Console) + Send>;

#[derive(Clone)]
pub struct Log {
    /// To the thread that writes standard error.
    printer: mpsc::SyncSender<Printing>,
    unprinted: Arc<AtomicUsize>,
    is_verbose: bool,
    /// For syslog.
    pub copies: broadcast::Sender<Message>,
}

impl Log {
    pub fn new(console: Console) -> Result<Log> {
        let (printer, waiting) = mpsc::sync_channel::<Printing>(MOST_WAITING);
        let unprinted = Arc::<AtomicUsize>::default();
        let is_verbose = console.verbosity.verbose;

        let count = unprinted.clone();
        threads::start(move || {
            for print in waiting {
                print(&console);
                if let lost @ 1.. = count.swap(0, Relaxed) {
                    console.warn(&format!("{lost} messages were lost while standard error was blocked"));
                }
            }
        })?;
        Ok(Log { printer, unprinted, is_verbose, copies: broadcast::channel(MOST_WAITING).0 })
    }

    fn print(&self, print: impl FnOnce(&Console) + Send + 'static) {
        if self.printer.try_send(Box::new(print)).is_err() {
            self.unprinted.fetch_add(1, Relaxed);
        }
    }

    /// Waits until all is on standard error, but not for long.
    pub fn flush(&self) {
        let (done, wait) = mpsc::channel::<()>();
        self.print(move |_| drop(done));
        let _ = wait.recv_timeout(Duration::from_secs(1));
    }

    /// With -v, and not for syslog.
    pub fn detail(&self, text: String) {
        if self.is_verbose {
            self.print(move |console| console.detail(|| text));
        }
    }

    pub fn info(&self, text: String) {
        drop(self.copies.send(Message::new(Message::INFO, text.clone())));
        self.print(move |console| console.info(&text));
    }

    /// What the authorization server has granted, with its time, as IS-10 asks.
    pub fn record(&self, text: String) {
        self.info(timed(&text));
    }

    /// A line for each request that takes a token, as IS-10 asks: always for syslog, and with -v on standard error.
    pub fn audit(&self, text: String) {
        let text = timed(&text);
        drop(self.copies.send(Message::new(Message::INFO, text.clone())));
        self.detail(text);
    }

    pub fn warn(&self, text: String) {
        drop(self.copies.send(Message::new(Message::WARNING, text.clone())));
        self.print(move |console| console.warn(&text));
    }

    /// For what is tried again and again: warns only if `text` is not what was `last` said.
    pub fn warn_once(&self, last: &mut Option<String>, text: String) {
        if last.replace(text.clone()).as_ref() != Some(&text) {
            self.warn(text);
        }
    }
}
