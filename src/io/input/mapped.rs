//! Reads a large file where it lies in the page cache, with no copy.
//!
//! ```text
//!   window:  | released | passed | shown to the parser |P| mapped ahead | not touched yet |
//! ```
//!
//! Setting up the page tables costs more than parsing the packets, so a second thread does it ahead of the parser,
//! and takes them down behind it, which also keeps resident memory flat. A parser may keep a [`Stride`] for longer.
//!
//! The file may be cut at any time. `P`, the first page after what is shown, is read before each use: if that works,
//! the file still reaches beyond everything shown. If not, the input goes back to plain reads, which tell the truth.

use super::bus_errors::{Guard, page_bytes};
use crate::datagram::Backing;
use crate::prefetch::prefetch_header;
use crate::threads;
use memmap2::{Advice, Mmap, MmapOptions, UncheckedAdvice};
use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::sync::atomic::{Ordering, compiler_fence};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};

/// Of address space at a time. More would crowd a process that runs under `ulimit -v`.
const WINDOW_BYTES: usize = 64 << 20;
/// What is shown grows by this much at a time. The helper is woken once for each.
const STRIDE_BYTES: usize = 2 << 20;
const MAPPED_AHEAD_BYTES: usize = 2 * STRIDE_BYTES;
/// The parser waits for a helper that is this many strides behind.
const MOST_CHORES: usize = 2;

/// A part of a file in memory.
pub struct Window {
    /// Before `map`, so that it is dropped first.
    guard: Guard,
    map: Mmap,
    /// The place in the file of its first byte.
    position: u64,
}

impl Window {
    pub fn open(file: &File, position: u64, len: usize) -> Option<Window> {
        // SAFETY: the mapping is only read, and the guard turns a cut into zeros. If another program writes to the
        // file, parsers see mixed bytes as they would from `read`, and they check every length that they use.
        let map = unsafe { MmapOptions::new().offset(position).len(len).map(file) }.ok()?;
        // It makes the kernel read well ahead from a disk.
        let _ = map.advise(Advice::Sequential);
        Some(Window { guard: Guard::new(&map)?, map, position })
    }

    /// Sets up the page tables, which would otherwise take a fault for every few pages.
    pub fn map_pages(&self, range: Range<usize>) {
        if !range.is_empty() {
            // If it fails, the faults do it.
            let _ = self.map.advise_range(Advice::PopulateRead, range.start, range.len());
        }
    }

    /// Whether the file still has the page of the byte at `index`, and no read so far has met its end.
    #[inline]
    pub fn reaches(&self, index: usize) -> bool {
        // SAFETY: it reads through a reference. Being volatile, the read is made though its value is not used.
        unsafe { std::ptr::read_volatile(&self.map[index]) };
        // The signal handler runs on this thread, during that read.
        compiler_fence(Ordering::SeqCst);
        self.guard.fault().is_none()
    }
}

impl AsRef<[u8]> for Window {
    fn as_ref(&self) -> &[u8] {
        &self.map
    }
}

/// What is shown to the parser at one time. Its pages are released when it is dropped.
struct Stride {
    window: Arc<Window>,
    /// Its end is the start of the page that is probed.
    shown: Range<usize>,
    /// The start of the page in which the next one starts, once there is one in this window.
    passed: OnceLock<usize>,
}

impl Backing for Stride {
    fn bytes(&self) -> &[u8] {
        &self.window.map[self.shown.clone()]
    }

    fn is_whole(&self) -> bool {
        self.window.reaches(self.shown.end)
    }
}

impl fmt::Debug for Stride {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Stride({:?})", self.shown)
    }
}

impl Drop for Stride {
    fn drop(&mut self) {
        let start = page_start(self.shown.start as u64) as usize;
        let len = self.passed.get().unwrap_or(&self.shown.end) - start;
        if len > 0 {
            // SAFETY: the pages of a shared mapping stay in the file, and would be mapped again if they were read.
            let _ = unsafe { self.window.map.unchecked_advise_range(UncheckedAdvice::DontNeed, start, len) };
        }
    }
}

/// Work for the second thread. Neither part is needed for the right result, so their failures are ignored.
struct Chore {
    window: Arc<Window>,
    ahead: Range<usize>,
    behind: Option<Arc<Stride>>,
}

impl Chore {
    fn run(self) {
        self.window.map_pages(self.ahead);
        drop(self.behind);
    }
}

pub struct MappedFile {
    window: Arc<Window>,
    /// The end of what is shown, and so the start of the page that is probed.
    shown: usize,
    /// How far the helper has been asked to map.
    mapped: usize,
    /// What is shown, twice: as itself, and as parsers see it.
    stride: Option<Arc<Stride>>,
    backing: Option<Arc<dyn Backing>>,
    helper: SyncSender<Chore>,
}

/// The largest multiple of the page size that is not above `position`.
fn page_start(position: u64) -> u64 {
    position - position % page_bytes() as u64
}

/// A window from `position`'s page on that holds `count` bytes and a page to probe. `None` near `file_len`.
fn window_for(file: &File, file_len: u64, position: u64, count: usize) -> Option<Arc<Window>> {
    let start = page_start(position);
    let wanted = WINDOW_BYTES.max(count.checked_mul(4)?) as u64;
    let len = page_start(file_len.checked_sub(start)?.min(wanted));

    if start + len < position + (count + page_bytes()) as u64 {
        return None;
    }
    Window::open(file, start, len as usize).map(Arc::new)
}

impl MappedFile {
    /// `None` if the file can't be mapped there.
    pub fn open(file: &File, file_len: u64, position: u64, count: usize) -> Option<MappedFile> {
        let window = window_for(file, file_len, position, count)?;
        let (helper, chores) = sync_channel(MOST_CHORES);
        threads::start(move || chores.into_iter().for_each(Chore::run)).ok()?;
        Some(MappedFile { window, shown: 0, mapped: 0, stride: None, backing: None, helper })
    }

    /// Shows at least `count` bytes from `position` on, and tells where they are in [`MappedFile::bytes`]. `None` near
    /// the end of the file, or if it has been cut. Positions must not go back.
    pub fn show(&mut self, file: &File, file_len: u64, position: u64, count: usize) -> Option<Range<usize>> {
        if self.has_faulted() {
            return None;
        }

        let last_probe = |window: &Window| window.map.len() - page_bytes();
        if (position - self.window.position) as usize + count > last_probe(&self.window) {
            self.move_to(window_for(file, file_len, position, count)?);
        }

        let start = (position - self.window.position) as usize;
        self.shown = (start + count.max(STRIDE_BYTES)).next_multiple_of(page_bytes()).min(last_probe(&self.window));
        self.start_stride(start, count);
        if self.is_whole() { Some(start..self.shown) } else { None }
    }

    fn move_to(&mut self, window: Arc<Window>) {
        // The old one is unmapped with its last stride.
        self.window = window;
        self.mapped = 0;
    }

    fn start_stride(&mut self, start: usize, count: usize) {
        let stride =
            Arc::new(Stride { window: self.window.clone(), shown: start..self.shown, passed: OnceLock::new() });
        self.backing = Some(stride.clone());

        let behind = self.stride.replace(stride);
        if let Some(last) = &behind
            && Arc::ptr_eq(&last.window, &self.window)
        {
            last.passed.get_or_init(|| page_start(start as u64) as usize);
        }

        let ahead_end = (self.shown + MAPPED_AHEAD_BYTES.max(count)).min(self.window.map.len());
        let chore = Chore { window: self.window.clone(), ahead: self.mapped..ahead_end, behind };
        self.mapped = self.mapped.max(ahead_end);
        let _ = self.helper.send(chore);
    }

    #[inline]
    pub fn backing(&self) -> Option<&Arc<dyn Backing>> {
        self.backing.as_ref()
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.window.map
    }

    /// Whether the file still holds all that is shown.
    #[inline]
    pub fn is_whole(&self) -> bool {
        self.window.reaches(self.shown)
    }

    #[inline]
    pub fn has_faulted(&self) -> bool {
        self.window.guard.fault().is_some()
    }

    /// Whether the parser itself met the cut, and so was given zeros that were never in the file.
    pub fn has_misled(&self) -> bool {
        self.window.guard.fault().is_some_and(|offset| offset < self.shown)
    }

    /// Call when the parser has passed a packet of `packet_bytes` and is now at `index`. The processor's own prefetcher
    /// stops at the end of every page, which is every third packet of video.
    #[inline]
    pub fn prefetch(&self, index: usize, packet_bytes: usize) {
        prefetch_header(self.window.map.as_ptr().wrapping_add(index), packet_bytes);
    }
}
