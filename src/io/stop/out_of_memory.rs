//! Ends a tool with an error, and not with an abort, when the system refuses it memory.
//!
//! One legal element may be 512 MiB, and most steps need a second buffer of that size. Under a limit such as
//! `ulimit -v`, any of a thousand allocations can be the one that fails, so this is handled where they all pass.

use super::signals;
use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Cursor, Write};

/// The exit code of a job that could not be done.
const FAILED: i32 = 2;

/// The system's allocator, for a tool of this name. Only a program may choose its allocator, so each tool's `main`
/// does, and programs that use the library keep their own.
pub struct ToolAllocator(pub &'static str);

impl ToolAllocator {
    #[inline]
    fn checked(&self, memory: *mut u8, bytes: usize) -> *mut u8 {
        if memory.is_null() {
            self.give_up(bytes);
        }
        memory
    }

    /// Nothing here allocates.
    #[cold]
    fn give_up(&self, bytes: usize) -> ! {
        let mut line = Cursor::new([0; 256]);
        let megabytes = bytes.div_ceil(1 << 20);
        // There is no other way to report a failure of either.
        let _ = writeln!(line, "{}: error: there is no memory for {megabytes} MiB more (see ulimit -v)", self.0);
        let _ = rustix::io::write(std::io::stderr(), &line.get_ref()[..line.position() as usize]);

        signals::remove_unless_live();
        signal_hook::low_level::exit(FAILED)
    }
}

// SAFETY: every call goes to the system's allocator unchanged, and so does every result that is returned.
unsafe impl GlobalAlloc for ToolAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        self.checked(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        self.checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        self.checked(unsafe { System.realloc(memory, layout, new_size) }, new_size)
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}
