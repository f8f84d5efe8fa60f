//! News of a link, for the user. It comes from the link's own thread, often while nothing else is happening.

use crate::io::{clock, lock};
use crate::time::{Nanos, SECOND};
use crate::user_notes::Note;
use std::sync::{Arc, Mutex};

/// Strangers can cause warnings, so within this time none is repeated, and only a few are given at all.
const QUIET_TIME: Nanos = 30 * SECOND;
const MOST_RECENT: usize = 16;

#[derive(Default)]
struct Told {
    recent: Vec<(Nanos, String)>,
    obstacle: Option<String>,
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
        self.tell(text, Note::Info);
    }

    pub fn warn(&self, text: String) {
        self.tell(text, Note::Warning);
    }

    /// Warns of something that keeps media away. If none ever comes, the last of these is the job's error.
    pub fn obstacle(&self, text: String) {
        lock(&self.told).obstacle = Some(text.clone());
        self.warn(text);
    }

    pub(super) fn last_obstacle(&self) -> Option<String> {
        lock(&self.told).obstacle.clone()
    }

    fn tell(&self, text: String, as_note: fn(String) -> Note) {
        let Some(listener) = &self.listener else { return };
        let now = clock::now();
        let mut told = lock(&self.told);
        told.recent.retain(|(time, _)| now - time < QUIET_TIME);
        if told.recent.len() < MOST_RECENT && told.recent.iter().all(|(_, said)| *said != text) {
            told.recent.push((now, text.clone()));
            drop(told);
            listener(as_note(text));
        }
    }
}
