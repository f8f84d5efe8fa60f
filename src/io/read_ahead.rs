//! Reads a file with both cores: the kernel's copy takes longer than all the parsing.

use super::{lock, stop};
use crc32fast::Hasher;
use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::iter::from_fn;
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{IntoIter, sync_channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

/// Room before a chunk's data for the unread end of the chunk before it.
pub const HEADROOM: usize = 44 << 10;
const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS: usize = 12;
/// Waking a thread costs as much as reading a chunk, so the parser looks this often before it sleeps.
const LOOKS: usize = 200;

/// A buffer, and how many bytes stand in it after the headroom.
type Chunk = (Vec<u8>, usize);

struct Ring {
    /// The place in the file of the first chunk.
    position: u64,
    /// In the file's order; `None` while it is being read.
    chunks: VecDeque<Option<io::Result<Chunk>>>,
    spare: Vec<Vec<u8>>,
    has_sleeper: bool,
    is_closed: bool,
}

struct Shared {
    file: File,
    ring: Mutex<Ring>,
    changed: Condvar,
}

impl Shared {
    fn read_next<'a>(&'a self, mut ring: MutexGuard<'a, Ring>, mut buffer: Vec<u8>) -> MutexGuard<'a, Ring> {
        let at = ring.position + (ring.chunks.len() * CHUNK_BYTES) as u64;
        ring.chunks.push_back(None);
        drop(ring);
        buffer.resize(HEADROOM + CHUNK_BYTES, 0);
        let read = self.file.read_at(&mut buffer[HEADROOM..], at);
        let mut ring = lock(&self.ring);
        let index = (at - ring.position) as usize / CHUNK_BYTES;
        ring.chunks[index] = Some(read.map(|read| (buffer, read)));
        ring
    }

    fn sleep<'a>(&self, mut ring: MutexGuard<'a, Ring>) -> MutexGuard<'a, Ring> {
        self.wake(&mut ring);
        ring.has_sleeper = true;
        self.changed.wait(ring).unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self, ring: &mut Ring) {
        if std::mem::take(&mut ring.has_sleeper) {
            self.changed.notify_all();
        }
    }

    fn help(&self) {
        let mut ring = lock(&self.ring);
        while !ring.is_closed {
            ring = match ring.spare.pop() {
                Some(buffer) => self.read_next(ring, buffer),
                None => self.sleep(ring),
            };
            self.wake(&mut ring);
        }
    }
}

/// A second thread reads ahead, and the parser's own thread joins in whenever it would have to wait.
pub struct ReadAhead {
    shared: Arc<Shared>,
    /// The place in the file after the last chunk given.
    pub position: u64,
}

impl ReadAhead {
    pub fn start(file: &File, position: u64) -> io::Result<ReadAhead> {
        let spare = vec![Vec::new(); CHUNKS];
        let ring = Ring { position, chunks: VecDeque::new(), spare, has_sleeper: false, is_closed: false };
        let shared = Arc::new(Shared { file: file.try_clone()?, ring: ring.into(), changed: Condvar::new() });
        let helper = shared.clone();
        std::thread::Builder::new().spawn(move || helper.help())?;
        Ok(ReadAhead { shared, position })
    }

    /// `None` at the end, or at a failure, which a plain read then meets too.
    pub fn next(&mut self) -> Option<Chunk> {
        let (shared, mut looks) = (&*self.shared, 0);
        let mut ring = lock(&shared.ring);
        // The chunks after a short one start in the wrong place.
        (ring.position == self.position).then_some(())?;
        while !matches!(ring.chunks.front(), Some(Some(_))) {
            looks += 1;
            ring = match ring.spare.pop() {
                Some(buffer) => shared.read_next(ring, buffer),
                None if looks > LOOKS => shared.sleep(ring),
                None => {
                    drop(ring);
                    std::thread::yield_now();
                    lock(&shared.ring)
                }
            };
        }
        ring.position += CHUNK_BYTES as u64;
        let (buffer, read) = ring.chunks.pop_front()??.ok().filter(|(_, read)| *read > 0)?;
        self.position += read as u64;
        Some((buffer, read))
    }

    pub fn give_back(&self, buffer: Vec<u8>) {
        let mut ring = lock(&self.shared.ring);
        ring.spare.push(buffer);
        if ring.spare.len() >= CHUNKS / 2 {
            self.shared.wake(&mut ring);
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        lock(&self.shared.ring).is_closed = true;
        self.shared.changed.notify_all();
    }
}

/// Fills `into` from both ends at once, and gives its checksum. `None` if the file doesn't hold it all.
pub fn read_from_both_ends(file: &File, position: u64, into: &mut [u8]) -> Option<Hasher> {
    let chunks = Mutex::new(into.chunks_mut(CHUNK_BYTES).enumerate());
    let read = |(index, chunk): (usize, &mut [u8])| {
        file.read_exact_at(chunk, position + (index * CHUNK_BYTES) as u64).ok()?;
        let mut checksum = Hasher::new();
        checksum.update(chunk);
        Some(checksum)
    };
    let join = |mut earlier: Hasher, later: Hasher| {
        earlier.combine(&later);
        earlier
    };
    std::thread::scope(|threads| {
        let (mut fronts, mut backs) = (from_fn(|| lock(&chunks).next()), from_fn(|| lock(&chunks).next_back()));
        let back = move || backs.try_fold(Hasher::new(), |later, chunk| Some(join(read(chunk)?, later)));
        let helper = std::thread::Builder::new().spawn_scoped(threads, back).ok()?;
        let front = fronts.try_fold(Hasher::new(), |earlier, chunk| Some(join(earlier, read(chunk)?)))?;
        // Sleeping would let the core go idle, and a virtual one is slow to wake.
        while !helper.is_finished() {
            std::thread::yield_now();
        }
        Some(join(front, helper.join().ok()??))
    })
}

/// Makes the next item on a second thread while this one is worked on.
pub fn one_ahead<T: Send + 'static>(mut items: impl Iterator<Item = T> + Send + 'static) -> IntoIter<T> {
    let (sender, receiver) = sync_channel(1);
    stop::spawn(move || items.try_for_each(|item| sender.send(item).ok()));
    receiver.into_iter()
}
