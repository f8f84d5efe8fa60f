//! Keeps a mapped file that is cut, or whose disk fails, from ending the program with SIGBUS.
//!
//! The handler puts zeros where the file was and notes the place, so that the reader goes on and then finds out. A
//! bus error at any other address is left to whoever had the signal before.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};

/// Files beyond this many are read and not mapped.
const MOST_GUARDED: usize = 64;
const NO_FAULT: usize = usize::MAX;

/// The addresses of one mapping. A signal handler may take no lock, so these are atomics in a fixed table.
struct Slot {
    /// Zero while the slot is free.
    start: AtomicUsize,
    /// Zero until `start` is set, and before it is cleared.
    len: AtomicUsize,
    /// The lowest offset at which a read has failed.
    fault: AtomicUsize,
}

static SLOTS: [Slot; MOST_GUARDED] =
    [const { Slot { start: AtomicUsize::new(0), len: AtomicUsize::new(0), fault: AtomicUsize::new(NO_FAULT) } };
        MOST_GUARDED];

struct Installed {
    earlier_action: libc::sigaction,
    page_bytes: usize,
}

static INSTALLED: OnceLock<Option<Installed>> = OnceLock::new();

pub fn page_bytes() -> usize {
    // SAFETY: it takes a number and gives one.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

fn install() -> Option<Installed> {
    // SAFETY: zeros are a valid `sigaction`, and the handler uses only atomics and system calls.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_bus_error as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;

        let mut earlier_action = std::mem::zeroed();
        if libc::sigaction(libc::SIGBUS, &action, &mut earlier_action) != 0 {
            return None;
        }
        Some(Installed { earlier_action, page_bytes: page_bytes() })
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, _context: *mut c_void) {
    // The faulting instruction runs again when this returns.
    let Some(Some(installed)) = INSTALLED.get() else { return };
    // SAFETY: the kernel gives a valid `siginfo_t`.
    let address = unsafe { (*info).si_addr() }.addr();

    if !SLOTS.iter().any(|slot| slot.absorb(address, installed.page_bytes)) {
        // SAFETY: the action is one that the kernel gave.
        unsafe { libc::sigaction(signal, &installed.earlier_action, std::ptr::null_mut()) };
    }
}

impl Slot {
    /// Replaces the mapping with zeros from `address` on, if the address is in it.
    fn absorb(&self, address: usize, page_bytes: usize) -> bool {
        let start = self.start.load(SeqCst);
        let len = self.len.load(SeqCst);
        if start == 0 || !(start..start + len).contains(&address) {
            return false;
        }
        self.fault.fetch_min(address - start, SeqCst);

        let page = address - address % page_bytes;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        // SAFETY: the range is the rest of a mapping that its guard keeps alive, and stays readable.
        let zeros = unsafe { libc::mmap(page as *mut c_void, start + len - page, libc::PROT_READ, flags, -1, 0) };
        zeros != libc::MAP_FAILED
    }
}

/// Covers one mapping. It must be dropped before the mapping is.
pub struct Guard(&'static Slot);

impl Guard {
    /// `None` if the mapping can't be made safe.
    pub fn new(mapping: &[u8]) -> Option<Guard> {
        INSTALLED.get_or_init(install).as_ref()?;

        let start = mapping.as_ptr().addr();
        let slot = SLOTS.iter().find(|slot| slot.start.compare_exchange(0, start, SeqCst, SeqCst).is_ok())?;
        slot.fault.store(NO_FAULT, SeqCst);
        slot.len.store(mapping.len(), SeqCst);
        Some(Guard(slot))
    }

    /// The lowest offset at which a read gave zeros in place of the file's bytes.
    #[inline]
    pub fn fault(&self) -> Option<usize> {
        Some(self.0.fault.load(Relaxed)).filter(|&offset| offset != NO_FAULT)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.len.store(0, SeqCst);
        self.0.start.store(0, SeqCst);
    }
}
