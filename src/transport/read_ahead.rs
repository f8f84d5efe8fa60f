//! Reads a file on a second thread: the kernel's copy takes as long as all the parsing.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{Receiver, Sender, channel};

/// Room before a chunk's data for the unread end of the chunk before it.
pub const HEADROOM: usize = 44 << 10;
const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS: usize = 6;

pub struct ReadAhead {
    full: Receiver<io::Result<(Vec<u8>, usize)>>,
    empty: Sender<Vec<u8>>,
    /// The place in the file of the next chunk.
    pub position: u64,
}

impl ReadAhead {
    /// The thread ends when this is dropped.
    pub fn start(file: &File, position: u64) -> io::Result<ReadAhead> {
        let (file, mut at) = (file.try_clone()?, position);
        let ((empty, empties), (fulls, full)) = (channel::<Vec<u8>>(), channel());
        std::thread::Builder::new().spawn(move || {
            for mut chunk in std::iter::repeat_n(Vec::new(), CHUNKS).chain(empties) {
                chunk.resize(HEADROOM + CHUNK_BYTES, 0);
                let read = file.read_at(&mut chunk[HEADROOM..], at);
                at += *read.as_ref().unwrap_or(&0) as u64;
                if fulls.send(read.map(|read| (chunk, read))).is_err() {
                    break;
                }
            }
        })?;
        Ok(ReadAhead { full, empty, position })
    }

    /// A buffer, and how many bytes stand in it after the headroom.
    pub fn next(&mut self) -> io::Result<(Vec<u8>, usize)> {
        let (chunk, read) = self.full.recv().map_err(io::Error::other)??;
        self.position += read as u64;
        Ok((chunk, read))
    }

    pub fn give_back(&self, buffer: Vec<u8>) {
        // The thread outlives this, so sending can't fail.
        let _ = self.empty.send(buffer);
    }
}
