//! Memory that can be handed to another process: it has no name, so only those that are given it can reach it.

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{MemfdFlags, SealFlags};
use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Each takes a file descriptor, and the rest of the program needs some.
const MOST_MADE: usize = 256;
static OPEN: AtomicUsize = AtomicUsize::new(0);

pub struct Segment {
    pub file: OwnedFd,
    map: MmapRaw,
    /// A borrower went away without giving it back, so it is not written again.
    pub is_retired: AtomicBool,
}

impl Segment {
    pub fn new(len: usize) -> io::Result<Segment> {
        if OPEN.load(Relaxed) >= MOST_MADE {
            return Err(io::Error::other("too many shared buffers are in use"));
        }
        let file = rustix::fs::memfd_create("gccg", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        rustix::fs::ftruncate(&file, len as u64)?;
        rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW)?;
        Ok(Segment::of(MmapOptions::new().map_raw(&file)?, file))
    }

    /// Maps another process's segment, to read.
    pub fn open(file: OwnedFd) -> io::Result<Segment> {
        // Reading a mapping whose file has shrunk would kill the program.
        if !rustix::fs::fcntl_get_seals(&file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::other("the shared memory is not sealed"));
        }
        Ok(Segment::of(MmapOptions::new().map_raw_read_only(&file)?, file))
    }

    fn of(map: MmapRaw, file: OwnedFd) -> Segment {
        OPEN.fetch_add(1, Relaxed);
        Segment { file, map, is_retired: AtomicBool::new(false) }
    }

    pub fn len(&self) -> usize {
        self.map.len()
    }

    pub fn start(&self) -> *mut u8 {
        self.map.as_mut_ptr()
    }

    pub fn bytes(&self, range: Range<usize>) -> &[u8] {
        assert!(range.start <= range.end && range.end <= self.len());
        // SAFETY: the range is inside a mapping that can't shrink, and its owner doesn't write what it has lent.
        unsafe { std::slice::from_raw_parts(self.start().add(range.start), range.len()) }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        OPEN.fetch_sub(1, Relaxed);
    }
}
