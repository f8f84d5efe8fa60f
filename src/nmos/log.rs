//! The node's messages: on standard error, and for the System resource's syslog server.

use crate::flow::console::Console;
use std::sync::Arc;
use tokio::sync::broadcast;

#[derive(Clone)]
pub struct Log {
    pub console: Arc<Console>,
    /// A syslog severity, and a message.
    pub copies: broadcast::Sender<(u8, String)>,
}

impl Log {
    pub fn new(console: Console) -> Log {
        Log { console: console.into(), copies: broadcast::channel(256).0 }
    }

    pub fn info(&self, text: String) {
        self.console.info(&text);
        drop(self.copies.send((6, text)));
    }

    pub fn warn(&self, text: String) {
        self.console.warn(&text);
        drop(self.copies.send((4, text)));
    }

    /// For what is tried again and again: warns only if `text` is not what was `last` said.
    pub fn warn_once(&self, last: &mut Option<String>, text: String) {
        if last.replace(text.clone()).as_ref() != Some(&text) {
            self.warn(text);
        }
    }
}
