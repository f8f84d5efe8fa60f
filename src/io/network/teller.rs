//! News of a link, for the user. It comes from the link's own thread, often while nothing else is happening.

use crate::io::{clock, lock};
use crate::time::{Nanos, SECOND};
use crate::user_notes::Note;
use std::sync::{Arc, Mutex};

/// Keeps a peer or a stranger from filling the log: within a time, no text is repeated, and only so many are given.
struct Ration {
    time: Nanos,
    most: usize,
    recent: Vec<Said>,
}

struct Said {
    time: Nanos,
    text: String,
}

impl Ration {
    fn allows(&mut self, text: &str, now: Nanos) -> bool {
        self.recent.retain(|said| now - said.time < self.time);
        if self.recent.len() == self.most || self.recent.iter().any(|said| said.text == text) {
            return false;
        }
        self.recent.push(Said { time: now, text: text.into() });
        true
    }
}

struct Told {
    news: Ration,
    warnings: Ration,
    obstacle: Option<String>,
}

impl Default for Told {
    fn default() -> Told {
        Told {
            news: Ration { time: 5 * SECOND, most: 64, recent: Vec::new() },
            warnings: Ration { time: 30 * SECOND, most: 16, recent: Vec::new() },
            obstacle: None,
        }
    }
}

/// The default tells nobody.
#[derive(Clone, Default)]
pub struct Teller {
    listener: Option<Arc<dyn Fn(Note) + Send + Sync>>,
    told: Arc<Mutex<Told>>,
}

impl Teller {
    pub fn new(listener: impl Fn(Note) + Send + Sync + 'static) -> Teller {
        Teller { listener: Some(Arc::new(listener)), told: Arc::default() }
    }

    pub fn info(&self, text: String) {
        let is_allowed = lock(&self.told).news.allows(&text, clock::now());
        if is_allowed && let Some(listener) = &self.listener {
            listener(Note::Info(text));
        }
    }

    pub fn warn(&self, text: String) {
        let is_allowed = lock(&self.told).warnings.allows(&text, clock::now());
        if is_allowed && let Some(listener) = &self.listener {
            listener(Note::Warning(text));
        }
    }

    /// Warns of something that keeps media away. If none ever comes, the last of these is the job's error.
    pub fn obstacle(&self, text: String) {
        lock(&self.told).obstacle = Some(text.clone());
        self.warn(text);
    }

    pub(super) fn last_obstacle(&self) -> Option<String> {
        lock(&self.told).obstacle.clone()
    }
}
