//! The Local Timebase (TR-11 section 10).

use crate::time::{Nanos, tai_minus_utc};
use nix::libc;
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

/// Asks for the scheduler's shortest time slice, with which a thread that wakes takes the core from one that computes.
/// Otherwise it may wait 3 ms. Linux before 6.12 ignores it, and a real-time thread stays as it is.
pub fn wake_promptly() {
    thread_local!(static HAS_ASKED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    if !HAS_ASKED.replace(true)
        && let Ok(sched_nice) = rustix::process::getpriority_process(None)
    {
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: 0,
            sched_flags: libc::SCHED_FLAG_KEEP_POLICY as u64,
            sched_nice,
            sched_priority: 0,
            sched_runtime: 100_000,
            sched_deadline: 0,
            sched_period: 0,
        };
        // SAFETY: the call only reads the structure, which states its own size. No crate wraps it.
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
    }
}

pub fn sleep_until(time: Nanos) {
    wake_promptly();
    while now() < time {
        std::thread::sleep(until(time));
    }
}
