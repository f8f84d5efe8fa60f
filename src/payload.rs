//! Contiguous, 64-byte aligned buffers that are lent between steps and reused.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, OnceLock};

pub(crate) const ALIGNMENT: usize = 64;

/// Fresh pages cost more than copying a picture, so picture-sized buffers are kept for reuse.
static SPARE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
const SMALLEST_KEPT: usize = 128 << 10;
const MOST_KEPT: usize = 6;

/// A payload that is still being filled.
#[derive(Default)]
pub(crate) struct Buffer {
    storage: Vec<u8>,
    start: usize,
    len: usize,
}

impl Buffer {
    /// A buffer with whatever its last user left in it: every byte must be written.
    pub fn dirty(len: usize) -> Buffer {
        let size = len + ALIGNMENT - 1;
        let spare = (size >= SMALLEST_KEPT).then(|| SPARE.lock().ok()).flatten().and_then(|mut spare| {
            let fit = spare.iter().rposition(|storage| (size..size + size / 4).contains(&storage.len()))?;
            Some(spare.remove(fit))
        });
        let storage = spare.unwrap_or_else(|| vec![0; size]);
        Buffer { start: storage.as_ptr().addr().wrapping_neg() % ALIGNMENT, storage, len }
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
        Payload(Arc::new((self, OnceLock::new())))
    }

    /// Freezes a buffer whose checksum was worked out while it was filled.
    pub fn freeze_with_checksum(self, checksum: u32) -> Payload {
        Payload(Arc::new((self, OnceLock::from(checksum))))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.storage.len() >= SMALLEST_KEPT
            && let Ok(mut spare) = SPARE.lock()
        {
            if spare.len() == MOST_KEPT {
                spare.remove(0);
            }
            spare.push(std::mem::take(&mut self.storage));
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..self.start + self.len]
    }
}

/// The bytes of one essence in one element. Cloning shares them.
#[derive(Clone, Default)]
pub struct Payload(Arc<(Buffer, OnceLock<u32>)>);

impl Payload {
    /// CRC-32, worked out once however many steps ask.
    pub(crate) fn checksum(&self) -> u32 {
        *self.0.1.get_or_init(|| crc32fast::hash(self))
    }
}

impl Deref for Payload {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        &self.0.0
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
