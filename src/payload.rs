//! Contiguous, 64-byte aligned buffers that are lent between steps and reused.

use crate::shared_memory::Segment;
use memmap2::{Advice, MmapMut};
use std::fmt;
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

pub(crate) const ALIGNMENT: usize = 64;

/// Fresh pages cost more than copying a picture, so picture-sized buffers are kept for reuse.
static SPARE: Mutex<Vec<Storage>> = Mutex::new(Vec::new());
/// A smaller payload is cheaper to copy than to keep or to lend.
pub(crate) const SMALLEST_KEPT: usize = 128 << 10;
const MOST_KEPT: usize = 6;
/// Four 8K pictures.
const MOST_KEPT_BYTES: usize = 352 << 20;
/// A UHD picture.
const TRUSTED: usize = 24 << 20;
const HUGE_PAGE: usize = 2 << 20;
static IS_SHARING: AtomicBool = AtomicBool::new(false);

/// From now on large buffers are made in shared memory, so that they can be lent to another process as they are.
pub(crate) fn share_new_buffers() {
    IS_SHARING.store(true, Relaxed);
}

/// Access units come in every size, so their buffers are the allocator's. glibc would give each back to the kernel,
/// and take a fault for each page of the next.
pub(crate) fn keep_freed_memory() {
    #[cfg(target_env = "gnu")]
    for (setting, bytes) in [(nix::libc::M_MMAP_THRESHOLD, 4 << 20), (nix::libc::M_TRIM_THRESHOLD, 16 << 20)] {
        // SAFETY: it takes two numbers, and only tunes the allocator.
        unsafe { nix::libc::mallopt(setting, bytes) };
    }
}

enum Storage {
    Heap(Vec<u8>),
    /// In huge pages where the system has them, which spares a picture a thousand faults and address look-ups.
    Pages(MmapMut),
    Shared(Arc<Segment>),
}

impl Default for Storage {
    fn default() -> Storage {
        Storage::Heap(Vec::new())
    }
}

impl Storage {
    fn len(&self) -> usize {
        match self {
            Storage::Heap(bytes) => bytes.len().saturating_sub(ALIGNMENT),
            Storage::Pages(pages) => pages.len(),
            Storage::Shared(segment) => segment.len(),
        }
    }

    fn fresh(size: usize) -> Storage {
        let pages = (size >= 2 * HUGE_PAGE).then(|| MmapMut::map_anon(size).ok()).flatten();
        // Small pages work too.
        let advised = pages.inspect(|pages| drop(pages.advise(Advice::HugePage)));
        advised.map_or_else(|| Storage::Heap(vec![0; size + ALIGNMENT]), Storage::Pages)
    }

    fn spare(size: usize, is_shared: bool) -> Option<Storage> {
        let mut spare = (size >= SMALLEST_KEPT).then(|| SPARE.lock().ok())??;
        let fit = spare.iter().rposition(|storage| {
            (size..size + size / 4).contains(&storage.len()) && matches!(storage, Storage::Shared(_)) == is_shared
        })?;
        Some(spare.remove(fit))
    }
}

/// A payload that is still being filled.
#[derive(Default)]
pub(crate) struct Buffer {
    storage: Storage,
    start: usize,
    len: usize,
}

impl Buffer {
    /// A buffer with whatever its last user left in it: every byte must be written.
    pub fn dirty(len: usize) -> Buffer {
        if len >= SMALLEST_KEPT
            && IS_SHARING.load(Relaxed)
            && let Ok(shared) = Buffer::shared(len)
        {
            return shared;
        }
        let size = if len >= 2 * HUGE_PAGE { len.next_multiple_of(HUGE_PAGE) } else { len };
        let storage = Storage::spare(size, false).unwrap_or_else(|| Storage::fresh(size));
        let start =
            if let Storage::Heap(bytes) = &storage { bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT } else { 0 };
        Buffer { start, storage, len }
    }

    /// Like [`Buffer::dirty`], in shared memory.
    pub fn shared(len: usize) -> std::io::Result<Buffer> {
        let fresh = || Segment::new(len).map(|segment| Storage::Shared(segment.into()));
        Ok(Buffer { storage: Storage::spare(len, true).map_or_else(fresh, Ok)?, start: 0, len })
    }

    pub fn segment(&self) -> Option<&Arc<Segment>> {
        if let Storage::Shared(segment) = &self.storage { Some(segment) } else { None }
    }

    /// The next buffer for bytes that are said to be `claimed` long, with those `so_far` in it. It may be shorter than
    /// the claim, so that a false one costs little. `proven` is the longest that has come whole from that source.
    pub fn towards(claimed: usize, proven: usize, so_far: &[u8]) -> Buffer {
        let mut buffer = Buffer::dirty(claimed.min(TRUSTED.max(2 * proven).max(4 * so_far.len())));
        buffer[..so_far.len()].copy_from_slice(so_far);
        buffer
    }

    pub fn zeroed(len: usize) -> Buffer {
        let mut buffer = Buffer::dirty(len);
        buffer.fill(0);
        buffer
    }

    pub fn copy_of(bytes: &[u8]) -> Buffer {
        let mut buffer = Buffer::dirty(bytes.len());
        buffer.copy_from_slice(bytes);
        buffer
    }

    pub fn freeze(self) -> Payload {
        Payload::of(Bytes::Own(self))
    }

    /// Freezes a buffer whose checksum was worked out while it was filled.
    pub fn freeze_with_checksum(self, checksum: u32) -> Payload {
        Payload(Arc::new((Bytes::Own(self), OnceLock::from(checksum))))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.storage.len() >= SMALLEST_KEPT
            && self.segment().is_none_or(|segment| !segment.is_retired.load(Relaxed))
            && let Ok(mut spare) = SPARE.lock()
        {
            spare.push(std::mem::take(&mut self.storage));
            while spare.len() > MOST_KEPT || spare.iter().map(Storage::len).sum::<usize>() > MOST_KEPT_BYTES {
                spare.remove(0);
            }
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];
    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.storage {
            Storage::Heap(bytes) => &bytes[self.start..self.start + self.len],
            Storage::Pages(pages) => &pages[..self.len],
            Storage::Shared(segment) => segment.bytes(0..self.len),
        }
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.storage {
            Storage::Heap(bytes) => &mut bytes[self.start..self.start + self.len],
            Storage::Pages(pages) => &mut pages[..self.len],
            // SAFETY: the segment is writable and at least this long, and every loan of it keeps this buffer borrowed.
            Storage::Shared(segment) => unsafe { std::slice::from_raw_parts_mut(segment.start(), self.len) },
        }
    }
}

enum Bytes {
    Own(Buffer),
    /// From this index on.
    Adopted(Vec<u8>, usize),
    Part(Payload, Range<usize>),
    /// The owner leaves the memory alone until the keeper is dropped.
    Lent {
        segment: Arc<Segment>,
        range: Range<usize>,
        _keeper: Arc<dyn Send + Sync>,
    },
}

/// The bytes of one essence in one element. Cloning shares them.
#[derive(Clone)]
pub struct Payload(Arc<(Bytes, OnceLock<u32>)>);

impl Default for Payload {
    fn default() -> Payload {
        Buffer::default().freeze()
    }
}

impl Payload {
    fn of(bytes: Bytes) -> Payload {
        Payload(Arc::new((bytes, OnceLock::new())))
    }

    pub(crate) fn joined<'a>(parts: impl Iterator<Item = &'a [u8]> + Clone) -> Payload {
        let mut buffer = Buffer::dirty(parts.clone().map(<[u8]>::len).sum());
        parts.fold(0, |at, part| {
            buffer[at..at + part.len()].copy_from_slice(part);
            at + part.len()
        });
        buffer.freeze()
    }

    /// Spares a copy, but is not aligned: only for elements that leave by a writer, which aligns them.
    pub(crate) fn adopted(bytes: Vec<u8>, start: usize) -> Payload {
        Payload::of(Bytes::Adopted(bytes, start))
    }

    pub(crate) fn lent(segment: Arc<Segment>, range: Range<usize>, keeper: Arc<dyn Send + Sync>) -> Payload {
        Payload::of(Bytes::Lent { segment, range, _keeper: keeper })
    }

    /// Shares a large, aligned part, and copies any other.
    pub(crate) fn part(&self, range: Range<usize>) -> Payload {
        let bytes = &self[range.clone()];
        match bytes.len() >= SMALLEST_KEPT && bytes.as_ptr().addr().is_multiple_of(ALIGNMENT) {
            true => Payload::of(Bytes::Part(self.clone(), range)),
            false => bytes.into(),
        }
    }

    /// The shared memory that it lies in, and where it starts there.
    pub(crate) fn segment(&self) -> Option<(&Arc<Segment>, usize)> {
        match &self.0.0 {
            Bytes::Own(buffer) => Some((buffer.segment()?, 0)),
            Bytes::Adopted(..) => None,
            Bytes::Part(whole, range) => whole.segment().map(|(segment, start)| (segment, start + range.start)),
            Bytes::Lent { segment, range, .. } => Some((segment, range.start)),
        }
    }

    /// CRC-32, worked out once however many steps ask.
    pub(crate) fn checksum(&self) -> u32 {
        *self.0.1.get_or_init(|| crc32fast::hash(self))
    }
}

impl Deref for Payload {
    type Target = [u8];
    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0.0 {
            Bytes::Own(buffer) => buffer,
            Bytes::Adopted(bytes, start) => &bytes[*start..],
            Bytes::Part(whole, range) => &whole[range.clone()],
            Bytes::Lent { segment, range, .. } => segment.bytes(range.clone()),
        }
    }
}

impl From<&[u8]> for Payload {
    fn from(bytes: &[u8]) -> Payload {
        Buffer::copy_of(bytes).freeze()
    }
}

impl PartialEq for Payload {
    fn eq(&self, other: &Payload) -> bool {
        **self == **other
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Payload({} bytes, crc {:08x})", self.len(), self.checksum())
    }
}
