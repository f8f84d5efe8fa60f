//! SIGINT and SIGTERM on a live flow: the first asks for a clean end, and the second ends the program at once.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// How long a wait may go without looking at [`is_requested`].
pub const PATIENCE: Duration = Duration::from_millis(50);

static REQUESTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

pub fn catch_signals() {
    REQUESTED.get_or_init(|| {
        let requested = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            // If a handler can't be set, the signal ends the program as it would have.
            let _ = flag::register_conditional_default(signal, requested.clone());
            let _ = flag::register(signal, requested.clone());
        }
        requested
    });
}

pub fn is_requested() -> bool {
    REQUESTED.get().is_some_and(|requested| requested.load(Ordering::Relaxed))
}
