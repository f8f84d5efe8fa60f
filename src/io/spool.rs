//! A queue of elements that moves to a temporary file when it outgrows its share of memory.

use crate::element::Element;
use crate::error::{Error, Result};
use crate::stream::{Reader, Writer};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{Seek, SeekFrom};

const MEMORY_BYTES: usize = 48 << 20;
const NAME: &str = "a temporary file (set TMPDIR)";

#[derive(Default)]
pub struct Spool {
    memory: VecDeque<Element>,
    memory_bytes: usize,
    file: Option<File>,
    /// Where each element in the file starts. They all come after those in memory.
    starts: VecDeque<u64>,
    end: u64,
}

impl Spool {
    pub fn len(&self) -> usize {
        self.memory.len() + self.starts.len()
    }

    /// In memory and in the file, which shrinks only when it has all been read.
    pub fn bytes(&self) -> u64 {
        self.memory_bytes as u64 + self.end
    }

    pub fn is_in_memory(&self) -> bool {
        self.starts.is_empty() && (self.memory_bytes < MEMORY_BYTES || self.memory.len() < 3)
    }

    pub fn push(&mut self, element: Element) -> Result<()> {
        if self.is_in_memory() {
            self.memory_bytes += element.bytes();
            self.memory.push_back(element);
            return Ok(());
        }
        let failed = |cause| Error::io(NAME, cause);
        let file = self.file.take().map_or_else(|| tempfile::tempfile_in(super::spool_folder()), Ok).map_err(failed)?;
        let file = self.file.insert(file);
        file.seek(SeekFrom::Start(self.end)).map_err(failed)?;
        Writer::new(&mut *file, NAME).write(&element)?;
        self.starts.push_back(std::mem::replace(&mut self.end, file.stream_position().map_err(failed)?));
        Ok(())
    }

    pub fn pop(&mut self) -> Result<Option<Element>> {
        if let Some(element) = self.memory.pop_front() {
            self.memory_bytes -= element.bytes();
            return Ok(Some(element));
        }
        let Some((start, file)) = self.starts.pop_front().zip(self.file.as_mut()) else { return Ok(None) };
        file.seek(SeekFrom::Start(start)).map_err(|cause| Error::io(NAME, cause))?;
        let element = Reader::new(file, NAME).next().transpose();
        if self.starts.is_empty() {
            (self.file, self.end) = (None, 0);
        }
        element
    }
}
