//! The bytes of essences: contiguous, 64-byte aligned, shared between clones, and lent between steps.
//!
//! A [`Buffer`] is filled and then frozen into a [`Payload`], which never changes. Its memory is used again when the
//! last clone has gone, in this process and in every other that has borrowed it.

mod buffer;
mod filling;
mod storage;

pub(crate) use buffer::{Buffer, out_of_memory, share_new_buffers};
pub(crate) use filling::Filling;

use crate::checksum::Checksum;
use crate::shared_memory::Segment;
use std::fmt;
use std::ops::{Deref, Range};
use std::sync::{Arc, OnceLock};

/// A cache line, and the widest vector.
pub(crate) const ALIGNMENT: usize = 64;

/// A smaller payload is cheaper to copy than to keep or to lend.
pub(crate) const SMALLEST_KEPT: usize = 128 << 10;

/// Access units come in every size, so their buffers are the allocator's. glibc would give each back to the kernel,
/// and take a fault for each page of the next.
pub(crate) fn keep_freed_memory() {
    #[cfg(target_env = "gnu")]
    for (setting, bytes) in [(libc::M_MMAP_THRESHOLD, 4 << 20), (libc::M_TRIM_THRESHOLD, 16 << 20)] {
        // SAFETY: it takes two numbers, and only tunes the allocator.
        unsafe { libc::mallopt(setting, bytes) };
    }
}

enum Bytes {
    Own(Buffer),
    Adopted {
        bytes: Vec<u8>,
        start: usize,
    },
    Part {
        whole: Payload,
        range: Range<usize>,
    },
    Foreign {
        owner: Arc<dyn AsRef<[u8]> + Send + Sync>,
        len: usize,
    },
    /// The owner leaves the memory alone until the keeper is dropped.
    Lent {
        segment: Arc<Segment>,
        range: Range<usize>,
        _keeper: Arc<dyn Send + Sync>,
    },
}

struct Inner {
    bytes: Bytes,
    checksum: OnceLock<u32>,
}

/// Where a payload lies in shared memory.
pub(crate) struct Place<'a> {
    pub segment: &'a Segment,
    pub start: usize,
}

/// The bytes of one essence in one element. Cloning shares them.
#[derive(Clone)]
pub struct Payload(Arc<Inner>);

impl Default for Payload {
    fn default() -> Payload {
        Buffer::default().freeze()
    }
}

impl Payload {
    fn of(bytes: Bytes, checksum: Option<u32>) -> Payload {
        let checksum = checksum.map_or_else(OnceLock::new, OnceLock::from);
        Payload(Arc::new(Inner { bytes, checksum }))
    }

    pub(crate) fn joined<'a>(parts: impl Iterator<Item = &'a [u8]> + Clone) -> Payload {
        let mut buffer = Buffer::dirty(parts.clone().map(<[u8]>::len).sum());
        let mut at = 0;
        for part in parts {
            buffer[at..at + part.len()].copy_from_slice(part);
            at += part.len();
        }
        buffer.freeze()
    }

    /// The bytes from `start` on. It spares a copy, but is not aligned: only for elements that leave by a writer,
    /// which aligns them.
    pub(crate) fn adopted(bytes: Vec<u8>, start: usize) -> Payload {
        Payload::of(Bytes::Adopted { bytes, start }, None)
    }

    /// Spares working out the checksum, if `known` covers all the bytes and not only the first.
    pub(crate) fn with_checksum(self, known: Option<Checksum>) -> Payload {
        if let Some(value) = known.and_then(|known| known.value_for(self.len())) {
            self.0.checksum.get_or_init(|| value);
        }
        self
    }

    /// The first `len` bytes of something else, such as a mapped file. They are not aligned, and are for no element.
    pub(crate) fn foreign(owner: Arc<dyn AsRef<[u8]> + Send + Sync>, len: usize) -> Payload {
        Payload::of(Bytes::Foreign { owner, len }, None)
    }

    /// Bytes in shared memory, which its owner leaves alone until `keeper` is dropped.
    pub(crate) fn lent(
        segment: Arc<Segment>,
        range: Range<usize>,
        keeper: Arc<dyn Send + Sync>,
        checksum: Option<u32>,
    ) -> Payload {
        Payload::of(Bytes::Lent { segment, range, _keeper: keeper }, checksum)
    }

    /// The same bytes in a new buffer.
    pub(crate) fn copied(&self) -> Payload {
        Payload::of(Bytes::Own(Buffer::copy_of(self)), self.known_checksum())
    }

    /// Shares a large, aligned part, and copies any other.
    pub(crate) fn part(&self, range: Range<usize>) -> Payload {
        let bytes = &self[range.clone()];
        if bytes.len() >= SMALLEST_KEPT && bytes.as_ptr().addr().is_multiple_of(ALIGNMENT) {
            Payload::of(Bytes::Part { whole: self.clone(), range }, None)
        } else {
            bytes.into()
        }
    }

    /// `None` unless it lies in shared memory.
    pub(crate) fn place(&self) -> Option<Place<'_>> {
        match &self.0.bytes {
            Bytes::Own(buffer) => Some(Place { segment: buffer.segment()?, start: 0 }),
            Bytes::Adopted { .. } | Bytes::Foreign { .. } => None,
            Bytes::Part { whole, range } => {
                whole.place().map(|place| Place { start: place.start + range.start, ..place })
            }
            Bytes::Lent { segment, range, .. } => Some(Place { segment, start: range.start }),
        }
    }

    /// CRC-32, worked out once however many steps ask.
    pub(crate) fn checksum(&self) -> u32 {
        *self.0.checksum.get_or_init(|| Checksum::of(self).value())
    }

    /// The checksum, if it costs nothing.
    pub(crate) fn known_checksum(&self) -> Option<u32> {
        self.0.checksum.get().copied()
    }
}

impl Deref for Payload {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0.bytes {
            Bytes::Own(buffer) => buffer,
            Bytes::Adopted { bytes, start } => &bytes[*start..],
            Bytes::Foreign { owner, len } => &(**owner).as_ref()[..*len],
            Bytes::Part { whole, range } => &whole[range.clone()],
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
