//! Why a listener refused a caller.
//!
//! `rsrt` answers a caller whose passphrase doesn't fit by itself, and says so only in its log. Whoever runs the
//! listener needs to know too, so this reads that log. The tests of wrong passphrases fail if its wording changes.

use crate::io::network::Teller;
use std::fmt::Debug;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::{Dispatch, Event, Metadata, Subscriber};

/// Words in the log, and what they mean.
const CAUSES: [(&str, &str); 3] = [
    ("KMX failed; rejecting", "wrong passphrase"),
    ("caller sent no KMREQ", "it has no passphrase"),
    ("no local passphrase", "it is encrypted; give its passphrase with --passphrase-file"),
];

pub struct RefusalLog(Dispatch);

impl RefusalLog {
    pub fn new(teller: Teller) -> RefusalLog {
        RefusalLog(Dispatch::new(Reader(teller)))
    }

    /// Runs `job`, and tells of the callers that listeners on this thread refuse meanwhile.
    pub fn during<T>(&self, job: impl FnOnce() -> T) -> T {
        tracing::dispatcher::with_default(&self.0, job)
    }
}

#[derive(Default)]
struct Line {
    message: String,
    caller: String,
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        match field.name() {
            "message" => self.message = format!("{value:?}"),
            "from" => self.caller = format!("{value:?}"),
            _ => {}
        }
    }
}

struct Reader(Teller);

impl Subscriber for Reader {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && metadata.target().starts_with("rsrt::core::handshake")
    }

    fn event(&self, event: &Event) {
        let mut line = Line::default();
        event.record(&mut line);
        if let Some((_, cause)) = CAUSES.iter().find(|(words, _)| line.message.contains(words)) {
            let host = line.caller.split(':').next().unwrap_or_default();
            self.0.obstacle(format!("SRT from {host} is refused: {cause}"));
        }
    }

    // No span is enabled.
    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
