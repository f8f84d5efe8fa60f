//! The Local Timebase (TR-11 section 10).

use crate::time::{Nanos, tai_minus_utc};
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime};

static LATEST: AtomicI64 = AtomicI64::new(0);

/// TAI that never goes back. The kernel's own TAI offset is often left at zero, so it is UTC plus the leap seconds.
pub fn now() -> Nanos {
    let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as Nanos;
    let tai = unix + tai_minus_utc(unix);
    LATEST.fetch_max(tai, Ordering::Relaxed).max(tai)
}

pub fn until(time: Nanos) -> Duration {
    Duration::from_nanos(time.saturating_sub(now()).max(0) as u64)
}

pub fn sleep_until(time: Nanos) {
    while now() < time {
        std::thread::sleep(until(time));
    }
}
