//! The memory behind a buffer, and the spares that are kept because fresh pages cost more than copying a picture.

use super::{ALIGNMENT, SMALLEST_KEPT};
use crate::shared_memory::{HUGE_PAGE, Segment};
use memmap2::{Advice, MmapMut};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const MOST_SPARES: usize = 8;
/// Four 8K pictures.
const MOST_SPARE_BYTES: usize = 352 << 20;
/// Rounding anything smaller up to whole huge pages would waste too much.
const SMALLEST_IN_PAGES: usize = 2 * HUGE_PAGE;

/// The oldest first.
static SPARES: Mutex<Vec<Storage>> = Mutex::new(Vec::new());

fn spares() -> MutexGuard<'static, Vec<Storage>> {
    SPARES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The newest spare that is large enough and not much larger, since it is the likeliest to be in a cache.
fn take_spare(size: usize, is_shared: bool) -> Option<Storage> {
    if size < SMALLEST_KEPT {
        return None;
    }
    let fits =
        |spare: &Storage| (size..size + size / 4).contains(&spare.len()) && spare.segment().is_some() == is_shared;

    let mut spares = spares();
    let index = spares.iter().rposition(fits)?;
    Some(spares.remove(index))
}

pub enum Storage {
    /// With room to find an aligned start.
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
    /// At least `len` bytes that only this process can reach.
    pub fn private(len: usize) -> io::Result<Storage> {
        let size = if len >= SMALLEST_IN_PAGES { len.next_multiple_of(HUGE_PAGE) } else { len };
        if let Some(spare) = take_spare(size, false) {
            return Ok(spare);
        }
        if size < SMALLEST_IN_PAGES {
            return Ok(Storage::on_heap(size));
        }

        let pages = MmapMut::map_anon(size).or_else(|_| {
            spares().clear();
            MmapMut::map_anon(size)
        })?;
        // Small pages work too.
        let _ = pages.advise(Advice::HugePage);
        Ok(Storage::Pages(pages))
    }

    pub fn on_heap(len: usize) -> Storage {
        Storage::Heap(vec![0; len + ALIGNMENT])
    }

    /// At least `len` bytes that can be lent. `make` gives a segment if there is no spare.
    pub fn shared(len: usize, make: fn(usize) -> io::Result<Segment>) -> io::Result<Storage> {
        // Sizes come in steps, so that a spare also fits the next of a row of coded pictures.
        let step = if len >= SMALLEST_IN_PAGES { HUGE_PAGE } else { len.next_power_of_two().div_ceil(8) };
        let size = len.next_multiple_of(step);
        match take_spare(size, true) {
            Some(spare) => Ok(spare),
            None => Ok(Storage::Shared(make(size)?.into())),
        }
    }

    fn len(&self) -> usize {
        match self {
            Storage::Heap(bytes) => bytes.len().saturating_sub(ALIGNMENT),
            Storage::Pages(pages) => pages.len(),
            Storage::Shared(segment) => segment.len(),
        }
    }

    /// The index of the first aligned byte.
    pub fn aligned_start(&self) -> usize {
        match self {
            Storage::Heap(bytes) => bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT,
            Storage::Pages(_) | Storage::Shared(_) => 0,
        }
    }

    pub fn segment(&self) -> Option<&Arc<Segment>> {
        match self {
            Storage::Shared(segment) => Some(segment),
            Storage::Heap(_) | Storage::Pages(_) => None,
        }
    }

    /// Keeps it as a spare, if it is worth keeping and nobody may still read it.
    pub fn recycle(self) {
        if self.len() < SMALLEST_KEPT || self.segment().is_some_and(|segment| segment.is_retired()) {
            return;
        }

        let mut spares = spares();
        spares.push(self);
        while spares.len() > MOST_SPARES || spares.iter().map(Storage::len).sum::<usize>() > MOST_SPARE_BYTES {
            spares.remove(0);
        }
    }
}
