//! Reads a large payload from a file with both cores: one from its start and one from its end, until they meet.

use crate::io::lock;
use crc32fast::Hasher;
use std::fs::File;
use std::iter::Enumerate;
use std::os::unix::fs::FileExt;
use std::slice::ChunksMut;
use std::sync::Mutex;

/// Fits the second-level cache, so that a chunk is summed while still in it.
const CHUNK_BYTES: usize = 256 << 10;

struct Job<'a> {
    file: &'a File,
    position: u64,
    /// Those that neither thread has begun.
    chunks: Mutex<Enumerate<ChunksMut<'a, u8>>>,
}

impl Job<'_> {
    fn read(&self, index: usize, chunk: &mut [u8]) -> Option<Hasher> {
        self.file.read_exact_at(chunk, self.position + (index * CHUNK_BYTES) as u64).ok()?;
        let mut checksum = Hasher::new();
        checksum.update(chunk);
        Some(checksum)
    }

    fn read_from_start(&self) -> Option<Hasher> {
        let mut earlier = Hasher::new();
        loop {
            let Some((index, chunk)) = lock(&self.chunks).next() else { return Some(earlier) };
            earlier.combine(&self.read(index, chunk)?);
        }
    }

    fn read_from_end(&self) -> Option<Hasher> {
        let mut later = Hasher::new();
        loop {
            let Some((index, chunk)) = lock(&self.chunks).next_back() else { return Some(later) };
            let mut checksum = self.read(index, chunk)?;
            checksum.combine(&later);
            later = checksum;
        }
    }
}

/// Fills `into` from `position` on, and gives its checksum. `None` if the file doesn't hold it all.
pub fn read_from_both_ends(file: &File, position: u64, into: &mut [u8]) -> Option<Hasher> {
    let job = Job { file, position, chunks: Mutex::new(into.chunks_mut(CHUNK_BYTES).enumerate()) };

    std::thread::scope(|threads| {
        let helper = std::thread::Builder::new().spawn_scoped(threads, || job.read_from_end()).ok()?;
        let mut checksum = job.read_from_start()?;

        // Sleeping would let the core go idle, and a virtual one is slow to wake.
        while !helper.is_finished() {
            std::thread::yield_now();
        }
        checksum.combine(&helper.join().ok()??);
        Some(checksum)
    })
}
