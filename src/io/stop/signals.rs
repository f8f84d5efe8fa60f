//! What SIGINT, SIGTERM and SIGHUP do to a tool.
//!
//! A recorded job ends at once, by that signal, but removes its temporary files first. A live job is asked to stop,
//! and is ended only by a later signal. Signals belong to the whole process, so this state does too.

use super::{PATIENCE, SAME_REQUEST};
use crate::threads;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::low_level;
use std::ffi::{CString, c_int};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::sync::{Mutex, Once};

const NO_SIGNAL: c_int = 0;

/// Whether a signal would only ask.
static ASKS: AtomicBool = AtomicBool::new(false);
static HAS_ASKED: AtomicBool = AtomicBool::new(false);
/// The signal that is to end the process.
static FATAL: AtomicI32 = AtomicI32::new(NO_SIGNAL);

static TEMPORARY_FILES: Mutex<Vec<CString>> = Mutex::new(Vec::new());
static HANDLED: Mutex<Vec<c_int>> = Mutex::new(Vec::new());

fn on_signal(signal: c_int) {
    if ASKS.load(SeqCst) {
        HAS_ASKED.store(true, SeqCst);
    } else {
        FATAL.store(signal, SeqCst);
        end_if_signalled();
    }
}

/// A handler can't wait for the list of files. If some thread is changing it, that thread calls this afterwards.
fn end_if_signalled() {
    let signal = FATAL.load(SeqCst);
    if signal == NO_SIGNAL {
        return;
    }
    let Ok(files) = TEMPORARY_FILES.try_lock() else { return };

    remove(&files);
    // It fails only for a signal that it doesn't know.
    let _ = low_level::emulate_default_handler(signal);
}

fn remove(files: &[CString]) {
    for file in files {
        // Nothing more can be done about a failure.
        let _ = rustix::fs::unlink(file.as_c_str());
    }
}

/// For a process that must end at once though nobody asked it to. A live job's recording can't be made again.
pub fn remove_unless_live() {
    if !ASKS.load(SeqCst)
        && let Ok(files) = TEMPORARY_FILES.try_lock()
    {
        remove(&files);
    }
}

fn change_files<T>(change: impl FnOnce(&mut Vec<CString>) -> T) -> T {
    let outcome = change(&mut crate::io::lock(&TEMPORARY_FILES));
    end_if_signalled();
    outcome
}

fn handle(signal: c_int) {
    let mut handled = crate::io::lock(&HANDLED);
    if !handled.contains(&signal) {
        handled.push(signal);
        // SAFETY: the action uses only atomics, a lock that it doesn't wait for, and system calls.
        // If it can't be set, the signal ends the program as it would have.
        let _ = unsafe { low_level::register(signal, move || on_signal(signal)) };
    }
}

/// Not so under `nohup`, or in a program with a handler of its own.
fn would_end_the_process(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads the present one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_DFL
    }
}

/// From now on the first signal only sets [`has_asked`].
pub fn ask_first() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        ASKS.store(true, SeqCst);
        handle(SIGINT);
        handle(SIGTERM);

        // With no thread, later signals only ask too.
        let _ = threads::start(|| {
            while !has_asked() {
                std::thread::sleep(PATIENCE);
            }
            std::thread::sleep(SAME_REQUEST);
            ASKS.store(false, SeqCst);
        });
    });
}

pub fn has_asked() -> bool {
    HAS_ASKED.load(SeqCst)
}

/// While this lives, a signal that ends the process removes a file first.
pub struct RemovedOnSignal(CString);

impl RemovedOnSignal {
    /// No signal comes between `create` and the noting of the file that it makes, whose path must be absolute.
    pub fn create<T: AsRef<Path>>(create: impl FnOnce() -> io::Result<T>) -> io::Result<(T, RemovedOnSignal)> {
        if super::own().is_none() {
            [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| would_end_the_process(signal)).for_each(handle);
        }

        change_files(|files| {
            let file = create()?;
            let path = CString::new(file.as_ref().as_os_str().as_bytes())?;
            files.push(path.clone());
            Ok((file, RemovedOnSignal(path)))
        })
    }
}

impl Drop for RemovedOnSignal {
    fn drop(&mut self) {
        change_files(|files| files.retain(|file| *file != self.0));
    }
}
