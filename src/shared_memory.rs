//! Memory that can be handed to another process: it has no name, so only those that are given it can reach it.
//!
//! A segment is a `memfd` that is sealed against shrinking, so no process can make another's mapping of it fault.

use memmap2::{MmapMut, MmapOptions};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, fcntl_get_seals};
use rustix::process::{Resource, getrlimit};
use std::ffi::c_int;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub const HUGE_PAGE: usize = 2 << 20;

/// Each segment takes a file descriptor, and the rest of the program needs some.
const MOST_OPEN: usize = 256;
static OPEN: AtomicUsize = AtomicUsize::new(0);

/// Since Linux 6.1. Not every C library's headers have it.
const MADV_COLLAPSE: c_int = 25;

/// The file descriptors that sharing may take: a quarter of the process's.
pub fn descriptor_budget() -> usize {
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    usize::try_from(limit / 4).unwrap_or(usize::MAX)
}

/// Whether this process has as many segments open as it should.
pub fn is_scarce() -> bool {
    OPEN.load(Relaxed) >= MOST_OPEN.min(descriptor_budget())
}

/// A shared mapping that starts on a huge page, as it must if the kernel is to map huge pages into it.
struct Mapping {
    /// Holds the address range, and unmaps it in the end. The file is mapped over it.
    reserved: memmap2::MmapRaw,
    offset: usize,
    len: usize,
}

impl Mapping {
    fn new(file: BorrowedFd, len: usize, protection: c_int) -> io::Result<Mapping> {
        let slack = if len >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let reserved: memmap2::MmapRaw = MmapOptions::new().len(len + slack).no_reserve_swap().map_anon()?.into();
        let offset = if slack > 0 { reserved.as_ptr().addr().wrapping_neg() % HUGE_PAGE } else { 0 };
        let mapping = Mapping { reserved, offset, len };

        let flags = libc::MAP_SHARED | libc::MAP_FIXED;
        // SAFETY: the range lies inside the reservation, which nothing else uses.
        let mapped = unsafe { libc::mmap(mapping.start().cast(), len, protection, flags, file.as_raw_fd(), 0) };
        if mapped == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(mapping)
    }

    fn start(&self) -> *mut u8 {
        self.reserved.as_mut_ptr().wrapping_add(self.offset)
    }
}

pub struct Segment {
    file: OwnedFd,
    mapping: Mapping,
}

impl Segment {
    /// A new segment of zeros, which this process may write.
    pub fn new(len: usize) -> io::Result<Segment> {
        if is_scarce() {
            return Err(io::Error::other("too many shared buffers are in use"));
        }
        // To the kernel it is a file, and passing `ulimit -f` would end the program with a signal.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| len as u64 > limit) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }

        let file = rustix::fs::memfd_create("gccg", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        rustix::fs::ftruncate(&file, len as u64)?;
        fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW)?;
        Segment::map(file, len, libc::PROT_READ | libc::PROT_WRITE)
    }

    /// Maps another process's segment, to read.
    pub fn open(file: OwnedFd) -> io::Result<Segment> {
        // Reading a mapping whose file has shrunk would kill the program.
        if !fcntl_get_seals(&file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::other("the shared memory is not sealed"));
        }
        let len = rustix::fs::fstat(&file)?.st_size as usize;
        Segment::map(file, len, libc::PROT_READ)
    }

    fn map(file: OwnedFd, len: usize, protection: c_int) -> io::Result<Segment> {
        let mapping = Mapping::new(file.as_fd(), len, protection)?;
        OPEN.fetch_add(1, Relaxed);
        Ok(Segment { file, mapping })
    }

    /// Like [`Segment::new`], for one that will be written whole. It gets huge pages where the kernel has them, which
    /// cost a quarter as much to make as small ones, and almost nothing for a borrower to map.
    pub fn in_huge_pages(len: usize) -> io::Result<Segment> {
        let segment = Segment::new(len)?;
        let whole_pages = len - len % HUGE_PAGE;

        // Most systems give shared memory no huge pages by themselves, but merge any range that isn't empty.
        for at in (0..whole_pages).step_by(HUGE_PAGE) {
            // SAFETY: the byte is inside a writable mapping that nobody else has yet.
            unsafe { segment.start().add(at).write_volatile(0) };
        }
        // SAFETY: the range is inside the mapping, and keeps its contents. If it fails, small pages work too.
        unsafe { libc::madvise(segment.start().cast(), whole_pages, MADV_COLLAPSE) };
        Ok(segment)
    }

    pub fn file(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    pub fn len(&self) -> usize {
        self.mapping.len
    }

    pub fn start(&self) -> *mut u8 {
        self.mapping.start()
    }

    pub fn bytes(&self, range: Range<usize>) -> &[u8] {
        assert!(range.start <= range.end && range.end <= self.len());
        // SAFETY: the range is inside a mapping that can't shrink, and its owner doesn't write what it has lent.
        unsafe { std::slice::from_raw_parts(self.start().add(range.start), range.len()) }
    }

    /// A view that can be written without changing the segment. Only the pages that are written get copied.
    pub fn private_view(&self, range: Range<usize>) -> io::Result<MmapMut> {
        // SAFETY: the file can't shrink, and its owner doesn't write what it has lent.
        unsafe { MmapOptions::new().offset(range.start as u64).len(range.len()).map_copy(&self.file) }
    }

    /// Tells the owner never to write this segment again, because some process may read it and will never say when
    /// it has done. The mark is a seal on the memory itself, so it reaches an owner any number of steps away.
    pub fn retire(&self) {
        // This fails only if it is retired already.
        let _ = fcntl_add_seals(&self.file, SealFlags::SEAL);
    }

    pub fn is_retired(&self) -> bool {
        fcntl_get_seals(&self.file).map_or(true, |seals| seals.contains(SealFlags::SEAL))
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        OPEN.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn borrow(segment: &Segment) -> Segment {
        Segment::open(segment.file.try_clone().unwrap()).unwrap()
    }

    #[test]
    fn the_owner_sees_that_a_borrower_has_retired_its_segment() {
        let owner = Segment::in_huge_pages(HUGE_PAGE + 100).unwrap();
        assert!(!owner.is_retired());

        borrow(&borrow(&owner)).retire();
        assert!(owner.is_retired());
    }

    #[test]
    fn writing_to_a_private_view_leaves_the_segment_alone() {
        let owner = Segment::new(10_000).unwrap();
        let mut view = borrow(&owner).private_view(64..5000).unwrap();
        view.fill(7);
        assert!(owner.bytes(0..10_000).iter().all(|&byte| byte == 0));
    }

    #[test]
    fn memory_that_could_shrink_is_refused() {
        let file = rustix::fs::memfd_create("test", MemfdFlags::CLOEXEC).unwrap();
        rustix::fs::ftruncate(&file, 4096).unwrap();
        assert!(Segment::open(file).is_err());
    }
}
