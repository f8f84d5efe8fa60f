//! A queue of elements that moves to a temporary file when it outgrows its share of memory.

use crate::element::Element;
use crate::error::{Error, Result};
use crate::stream::{Reader, Writer};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};

const MEMORY_BYTES: usize = 48 << 20;
/// However large they are.
const FEWEST_IN_MEMORY: usize = 3;
/// What errors call the file.
const NAME: &str = "a temporary file (set TMPDIR)";

fn failed(cause: io::Error) -> Error {
    Error::io(NAME, cause)
}

/// The elements that didn't fit in memory, as an element stream.
struct Overflow {
    file: File,
    /// Of each element that is still to be read.
    starts: VecDeque<u64>,
    end: u64,
}

impl Overflow {
    fn create() -> Result<Overflow> {
        let file = tempfile::tempfile_in(super::spool_folder()).map_err(failed)?;
        Ok(Overflow { file, starts: VecDeque::new(), end: 0 })
    }

    fn push(&mut self, element: &Element) -> Result<()> {
        self.file.seek(SeekFrom::Start(self.end)).map_err(failed)?;
        Writer::new(&mut self.file, NAME).write(element)?;

        self.starts.push_back(self.end);
        self.end = self.file.stream_position().map_err(failed)?;
        Ok(())
    }

    fn pop(&mut self) -> Result<Option<Element>> {
        let Some(start) = self.starts.pop_front() else { return Ok(None) };
        self.file.seek(SeekFrom::Start(start)).map_err(failed)?;
        Reader::new(&mut self.file, NAME).next().transpose()
    }
}

#[derive(Default)]
pub struct Spool {
    memory: VecDeque<Element>,
    memory_bytes: usize,
    /// Its elements all come after those in memory.
    overflow: Option<Overflow>,
}

impl Spool {
    pub fn len(&self) -> usize {
        self.memory.len() + self.overflow.as_ref().map_or(0, |overflow| overflow.starts.len())
    }

    /// In memory and in the file, which shrinks only when it has all been read.
    pub fn bytes(&self) -> u64 {
        self.memory_bytes as u64 + self.overflow.as_ref().map_or(0, |overflow| overflow.end)
    }

    /// Whether the next element would stay in memory.
    pub fn is_in_memory(&self) -> bool {
        self.overflow.is_none() && (self.memory_bytes < MEMORY_BYTES || self.memory.len() < FEWEST_IN_MEMORY)
    }

    pub fn push(&mut self, element: Element) -> Result<()> {
        if self.is_in_memory() {
            self.memory_bytes += element.bytes();
            self.memory.push_back(element);
            return Ok(());
        }

        let overflow = match &mut self.overflow {
            Some(overflow) => overflow,
            none => none.insert(Overflow::create()?),
        };
        overflow.push(&element)
    }

    pub fn pop(&mut self) -> Result<Option<Element>> {
        if let Some(element) = self.memory.pop_front() {
            self.memory_bytes -= element.bytes();
            return Ok(Some(element));
        }

        let Some(overflow) = &mut self.overflow else { return Ok(None) };
        let element = overflow.pop();
        if overflow.starts.is_empty() {
            self.overflow = None;
        }
        element
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::{CodedFormat, Essence, Format, Payload, Unit};
    use crate::time::Rate;

    #[test]
    fn elements_keep_their_order_through_memory_and_the_file() {
        let payload = Payload::from(&vec![7; MEMORY_BYTES / 4][..]);
        let format = Format::Coded(CodedFormat { media_type: "video/H264".into(), picture: None });
        let units = vec![Unit { length: payload.len() as u32, ..Unit::default() }];
        let essence = Essence { units, ..Essence::new(format, payload) };
        let element = |time| Element { essences: vec![essence.clone()], ..Element::new(Rate::hz(50), time) };

        let mut spool = Spool::default();
        (0..5).for_each(|time| spool.push(element(time)).unwrap());
        assert!(spool.overflow.is_some() && spool.pop().unwrap() == Some(element(0)));

        spool.push(element(5)).unwrap();
        assert!((1..6).all(|time| spool.pop().unwrap() == Some(element(time))));
        assert!(spool.is_in_memory() && spool.bytes() == 0);
    }
}
