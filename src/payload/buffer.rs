//! A payload that is still being filled.

use super::storage::Storage;
use super::{Bytes, Payload, SMALLEST_KEPT};
use crate::shared_memory::Segment;
use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A claim of up to a UHD picture is believed at once.
const TRUSTED_BYTES: usize = 24 << 20;
/// A larger one is believed up to this many times the bytes that have come.
const TRUSTED_GROWTH: usize = 8;

static IS_SHARING: AtomicBool = AtomicBool::new(false);

/// From now on large buffers are made in shared memory, so that they can be lent to another process as they are.
pub fn share_new_buffers() {
    IS_SHARING.store(true, Relaxed);
}

/// Contiguous bytes that start on a multiple of [`super::ALIGNMENT`].
#[derive(Default)]
pub struct Buffer {
    storage: Storage,
    start: usize,
    len: usize,
}

impl Buffer {
    fn of(storage: Storage, len: usize) -> Buffer {
        Buffer { start: storage.aligned_start(), storage, len }
    }

    /// A buffer with whatever its last user left in it: every byte must be written.
    pub fn dirty(len: usize) -> Buffer {
        Buffer::try_dirty(len).unwrap_or_else(|_| Buffer::of(Storage::on_heap(len), len))
    }

    /// Like [`Buffer::dirty`], for a length that an input chooses.
    pub fn try_dirty(len: usize) -> io::Result<Buffer> {
        if len >= SMALLEST_KEPT
            && IS_SHARING.load(Relaxed)
            && let Ok(storage) = Storage::shared(len, Segment::in_huge_pages)
        {
            return Ok(Buffer::of(storage, len));
        }

        match Storage::private(len) {
            Ok(storage) => Ok(Buffer::of(storage, len)),
            Err(_) => Err(out_of_memory(len)),
        }
    }

    /// Like [`Buffer::dirty`], in shared memory. Pages that are never written cost nothing.
    pub fn shared(len: usize) -> io::Result<Buffer> {
        Ok(Buffer::of(Storage::shared(len, Segment::new)?, len))
    }

    /// The next buffer for bytes that are said to be `claimed` long, with those `so_far` in it. It may be shorter than
    /// the claim, so that a false one costs little. `proven` is the longest that has come whole from that source.
    pub fn towards(claimed: usize, proven: usize, so_far: &[u8]) -> io::Result<Buffer> {
        let believed = TRUSTED_BYTES.max(2 * proven).max(TRUSTED_GROWTH * so_far.len());
        let mut buffer = Buffer::try_dirty(claimed.min(believed)).map_err(|_| out_of_memory(claimed))?;
        buffer[..so_far.len()].copy_from_slice(so_far);
        Ok(buffer)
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

    pub fn segment(&self) -> Option<&Arc<Segment>> {
        self.storage.segment()
    }

    pub fn freeze(self) -> Payload {
        Payload::of(Bytes::Own(self), None)
    }

    /// Freezes a buffer whose checksum was worked out while it was filled.
    pub fn freeze_with_checksum(self, checksum: u32) -> Payload {
        Payload::of(Bytes::Own(self), Some(checksum))
    }
}

pub fn out_of_memory(len: usize) -> io::Error {
    let text = format!("there is no memory for a payload of {} MiB (see ulimit -v)", len.div_ceil(1 << 20));
    io::Error::new(io::ErrorKind::OutOfMemory, text)
}

impl Drop for Buffer {
    fn drop(&mut self) {
        std::mem::take(&mut self.storage).recycle();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_claim_is_believed_only_as_its_bytes_come() {
        let claimed = 512 << 20;
        assert_eq!(Buffer::towards(claimed, 0, b"abc").unwrap().len(), TRUSTED_BYTES);
        assert_eq!(Buffer::towards(claimed, 40 << 20, b"").unwrap().len(), 80 << 20);
        assert_eq!(&Buffer::towards(5, 0, b"abc").unwrap()[..3], b"abc");
    }

    #[test]
    fn a_retired_segment_is_not_used_again() {
        // No other test uses this size, so none can take the spare.
        let len = 900_001;
        let first = Buffer::shared(len).unwrap();
        let segment = first.segment().unwrap().clone();
        segment.retire();
        drop(first);

        assert!(!Arc::ptr_eq(Buffer::shared(len).unwrap().segment().unwrap(), &segment));
    }
}
