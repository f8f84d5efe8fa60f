//! A file or pipe, compressed or not, whose bytes parsers borrow, with a way to read a stretch twice.
//!
//! A parser calls [`Input::peek`] and [`Input::advance`], which can't fail: a failure looks like the end until
//! [`Input::check_end`] is asked. So everything that came before it is used first.

mod bus_errors;
mod compressed;
mod content;
mod mapped;
mod open;
mod origin;
mod stretch;

pub use content::Content;
pub use open::{Elements, input_name};
pub use stretch::Stretch;

use super::link::pipe::{PipeBorrower, PipeName};
use crate::checksum::{Checksum, fill_from_both_ends};
use crate::datagram::Backing;
use crate::error::{Error, Result, invalid};
use mapped::MappedFile;
use origin::Origin;
use std::io::{self, BufRead, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// Fits the second-level cache, so that payloads are copied out while still in it.
const BUFFER_BYTES: usize = 256 << 10;
/// A read of this much goes straight to its caller's buffer.
const UNBUFFERED_FROM: usize = 16 << 10;
/// A smaller file is read before it could be mapped.
const MAPPED_FROM: u64 = 8 << 20;
/// A second thread costs more than it saves on a smaller payload.
const BOTH_CORES_FROM: usize = 2 << 20;

/// A pipe whose writer could lend pictures.
enum Pipe {
    Named(PipeName),
    Borrowing(PipeBorrower),
}

pub struct Input {
    pub name: String,
    /// Of a plain file, when it was opened.
    pub size: Option<u64>,
    origin: Origin,
    pipe: Option<Pipe>,

    /// The unread bytes at hand are `start..end` of the mapping if there is one, and otherwise of the buffer.
    start: usize,
    end: usize,
    buffer: Vec<u8>,
    mapping: Option<MappedFile>,
    wants_mapping: bool,

    offset: u64,
    /// Kept until all that came before it has been read.
    failure: Option<io::Error>,
}

fn shrank() -> io::Error {
    io::Error::other("the file shrank while it was read")
}

impl Input {
    fn of(name: String, origin: Origin) -> Input {
        let size = match &origin {
            Origin::File(plain) => Some(plain.len - plain.first),
            Origin::Stream(_) | Origin::Link(_) => None,
        };

        Input {
            name,
            size,
            origin,
            pipe: None,
            start: 0,
            end: 0,
            buffer: vec![0; BUFFER_BYTES],
            mapping: None,
            wants_mapping: false,
            offset: 0,
            failure: None,
        }
    }

    pub fn content(&mut self) -> Result<Content> {
        if let Origin::Link(_) = self.origin {
            return Ok(Content::Elements);
        }

        match Content::by_magic(self.peek(content::MAGIC_BYTES)) {
            Some(Content::Empty) => self.check_end().map(|()| Content::Empty),
            Some(content) => Ok(content),
            None if crate::ts::find_sync(self.peek(crate::ts::SYNC_SPAN)).is_some() => Ok(Content::TransportStream),
            None => Ok(Content::Other),
        }
    }

    /// The place of the next unread byte.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// For a parser that only peeks: a large file is mapped and not copied, with a second thread working ahead.
    pub fn read_ahead(&mut self) {
        self.wants_mapping = self.size.is_some_and(|size| size > MAPPED_FROM);
    }

    /// All the bytes at hand: at least `count`, unless the input ends first.
    #[inline]
    pub fn peek(&mut self, count: usize) -> &[u8] {
        if self.end - self.start < count || !self.mapping.as_ref().is_none_or(MappedFile::is_whole) {
            self.refill(count);
        }
        self.at_hand()
    }

    /// Like [`Input::peek`], with what can be kept in place of a copy of those bytes.
    #[inline]
    pub fn peek_backed(&mut self, count: usize) -> (&[u8], Option<&Arc<dyn Backing>>) {
        self.peek(count);
        (self.at_hand(), self.mapping.as_ref().and_then(MappedFile::backing))
    }

    /// Passes bytes that were peeked at.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
        if let Some(mapping) = &self.mapping {
            mapping.prefetch(self.start, count);
        }
    }

    /// Once `peek` came up short: whether that was the true end.
    pub fn check_end(&mut self) -> Result<()> {
        self.take_failure().map_err(|cause| Error::io(format!("{}: byte {}", self.name, self.offset), cause))
    }

    /// Remembers this place for [`Input::rewind`].
    pub fn mark(&mut self) -> u64 {
        if let Origin::Stream(stream) = &mut self.origin
            && let Err(cause) = stream.start_recording(&self.buffer[self.start..self.end])
        {
            self.failure = Some(cause);
        }
        self.offset
    }

    pub fn rewind(&mut self, mark: u64) -> Result<()> {
        self.stop_mapping();
        self.start = self.end;
        self.offset = mark;

        let moved = match &mut self.origin {
            Origin::File(plain) => plain.seek(mark),
            Origin::Stream(stream) => stream.rewind(),
            Origin::Link(_) => Ok(()),
        };
        moved.map_err(|cause| Error::io(&self.name, cause))
    }

    /// The whole input, which must not be longer than `limit`.
    pub fn read_all(&mut self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if self.size.is_none_or(|size| size <= limit) {
            self.take(limit + 1).read_to_end(&mut bytes).map_err(|cause| Error::io(&self.name, cause))?;
        }
        if self.size.unwrap_or(bytes.len() as u64) > limit {
            return Err(invalid!("{}: it is over the limit of {} MiB for a file of this kind", self.name, limit >> 20));
        }
        Ok(bytes)
    }

    /// Fills `into` as far as the input goes.
    pub fn fill(&mut self, into: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < into.len() {
            match self.read(&mut into[filled..]).map_err(|cause| Error::io(&self.name, cause))? {
                0 => break,
                read => filled += read,
            }
        }
        Ok(filled)
    }

    /// Fills a large buffer from a file with both cores, and gives its checksum. `None` if it took nothing.
    fn fill_at_once(&mut self, into: &mut [u8]) -> Option<Checksum> {
        let Origin::File(plain) = &mut self.origin else { return None };
        if into.len() < BOTH_CORES_FROM || self.mapping.is_some() {
            return None;
        }

        let start = plain.first + self.offset;
        let read =
            |index, chunk: &mut [u8]| plain.file.read_exact_at(chunk, start + (index * BUFFER_BYTES) as u64).ok();
        let checksum = fill_from_both_ends(into, BUFFER_BYTES, read)?;

        plain.seek(self.offset + into.len() as u64).ok()?;
        self.offset += into.len() as u64;
        self.start = self.end;
        Some(checksum)
    }

    #[inline]
    fn at_hand(&self) -> &[u8] {
        match &self.mapping {
            Some(mapping) => &mapping.bytes()[self.start..self.end],
            None => &self.buffer[self.start..self.end],
        }
    }

    #[cold]
    fn refill(&mut self, count: usize) {
        if !self.show_mapped(count) {
            self.stop_mapping();
            self.refill_buffer(count);
        }
    }

    /// `false` where the bytes must be read instead: near the end of the file, and so wherever it has grown.
    fn show_mapped(&mut self, count: usize) -> bool {
        let Origin::File(plain) = &self.origin else { return false };
        if !self.wants_mapping || self.failure.is_some() {
            return false;
        }

        let position = plain.first + self.offset;
        if self.mapping.is_none() {
            self.mapping = MappedFile::open(&plain.file, plain.len, position, count);
        }
        let shown = self.mapping.as_mut().and_then(|mapping| mapping.show(&plain.file, plain.len, position, count));
        let Some(shown) = shown else { return false };

        self.start = shown.start;
        self.end = shown.end;
        true
    }

    /// Leaves the file where the parser is, so that plain reads go on from there.
    fn stop_mapping(&mut self) {
        let Some(mapping) = self.mapping.take() else { return };
        self.start = 0;
        self.end = 0;

        if mapping.has_faulted() {
            self.wants_mapping = false;
        }
        if mapping.has_misled() {
            self.failure = Some(io::Error::other("the file shrank while it was read, or its disk failed"));
        } else if let Origin::File(plain) = &mut self.origin {
            self.failure = plain.seek(self.offset).err();
        }
    }

    fn refill_buffer(&mut self, count: usize) {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;

        buffer.resize(buffer.len().max(count), 0);
        while self.end < count {
            match self.fetch(&mut buffer[self.end..]) {
                0 => break,
                read => self.end += read,
            }
        }
        self.buffer = buffer;
    }

    /// Reads from beyond the buffer. Gives 0 at the end, and at a failure.
    fn fetch(&mut self, into: &mut [u8]) -> usize {
        let read = loop {
            match self.read_origin(into) {
                Ok(read) => break read,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    self.failure = Some(cause);
                    return 0;
                }
            }
        };

        if let Origin::Stream(stream) = &mut self.origin
            && let Err(cause) = stream.record(&into[..read])
        {
            self.failure = Some(cause);
        }
        read
    }

    fn read_origin(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // What is replayed came before any failure.
        if let Origin::Stream(stream) = &mut self.origin
            && let replayed @ 1.. = stream.read_replay(into)?
        {
            return Ok(replayed);
        }
        if self.failure.is_some() {
            return Ok(0);
        }

        match &mut self.origin {
            Origin::File(plain) => plain.file.read(into),
            Origin::Stream(stream) => stream.read_new(into),
            Origin::Link(_) => Ok(0),
        }
    }

    fn take_failure(&mut self) -> io::Result<()> {
        if let Some(cause) = self.failure.take() {
            return Err(cause);
        }
        let reached = self.offset + (self.end - self.start) as u64;
        if self.size.is_some_and(|size| reached < size) {
            return Err(shrank());
        }
        Ok(())
    }
}

impl Read for Input {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // The kernel's copy costs no more than ours, and is safe from a cut.
        self.wants_mapping = false;
        self.stop_mapping();

        if self.start < self.end || into.len() < UNBUFFERED_FROM {
            let read = self.fill_buf()?.read(into)?;
            self.advance(read);
            return Ok(read);
        }

        let read = self.fetch(into);
        self.offset += read as u64;
        if read == 0 {
            self.take_failure()?;
        }
        Ok(read)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.peek(1).is_empty() {
            self.take_failure()?;
        }
        Ok(self.at_hand())
    }

    fn consume(&mut self, count: usize) {
        self.advance(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;
    use tempfile::NamedTempFile;

    const PACKET: usize = 1300;
    const FILE_BYTES: usize = 10 << 20;

    /// No byte is zero, so any that the file never held shows.
    fn bytes_of(len: usize) -> Vec<u8> {
        let pattern: Vec<u8> = (1..=251).collect();
        let mut bytes = pattern.repeat(len.div_ceil(pattern.len()));
        bytes.truncate(len);
        bytes
    }

    fn mapped(bytes: &[u8]) -> (NamedTempFile, Input) {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(bytes).unwrap();
        let mut input = Input::open(Some(file.path())).unwrap();
        input.read_ahead();
        (file, input)
    }

    /// Reads packets into `read` until it has `limit` bytes or the input ends.
    fn parse(input: &mut Input, read: &mut Vec<u8>, limit: usize) {
        while read.len() < limit {
            let bytes = input.peek(PACKET);
            let count = bytes.len().min(PACKET);
            if count == 0 {
                return;
            }
            read.extend_from_slice(&bytes[..count]);
            input.advance(count);
        }
    }

    #[test]
    fn a_mapped_file_reads_whole_across_windows_and_again_from_a_mark() {
        let bytes = bytes_of(70 << 20);
        let (_file, mut input) = mapped(&bytes);
        let mut read = Vec::new();

        let mark = input.mark();
        parse(&mut input, &mut Vec::new(), 5 << 20);
        assert!(input.mapping.is_some());
        input.rewind(mark).unwrap();

        parse(&mut input, &mut read, usize::MAX);
        assert!(read == bytes && input.check_end().is_ok());
    }

    #[test]
    fn a_mapped_file_that_is_cut_gives_its_true_bytes_and_then_an_error() {
        let bytes = bytes_of(FILE_BYTES);
        let passed = 2500 * PACKET;

        // Behind the parser, in its page, in what it has been shown, beyond that, and in the last page.
        for cut in [0, passed + 7, passed + 100_001, 7_000_001, FILE_BYTES - 1] {
            let (file, mut input) = mapped(&bytes);
            let mut read = Vec::new();
            parse(&mut input, &mut read, passed);
            file.as_file().set_len(cut as u64).unwrap();
            parse(&mut input, &mut read, usize::MAX);

            assert!(read == bytes[..cut.max(passed)], "cut at {cut}");
            assert!(input.check_end().unwrap_err().to_string().contains("shrank"), "cut at {cut}");
        }
    }

    #[test]
    fn a_cut_under_the_parsers_hands_is_an_error_even_if_the_file_grows_again() {
        let (file, mut input) = mapped(&bytes_of(FILE_BYTES));
        parse(&mut input, &mut Vec::new(), 1 << 20);

        let held = input.peek(PACKET);
        file.as_file().set_len(0).unwrap();
        assert_eq!(std::hint::black_box(held)[0], 0);
        file.as_file().set_len(FILE_BYTES as u64).unwrap();

        assert!(input.peek(1).is_empty() && input.check_end().is_err());
    }

    #[test]
    fn a_mapped_file_that_grows_gives_its_new_bytes_too() {
        let bytes = bytes_of(FILE_BYTES + 999_999);
        let (mut file, mut input) = mapped(&bytes[..FILE_BYTES]);
        let mut read = Vec::new();

        parse(&mut input, &mut read, 1 << 20);
        file.write_all(&bytes[FILE_BYTES..]).unwrap();
        parse(&mut input, &mut read, usize::MAX);
        assert!(read == bytes && input.check_end().is_ok());
    }

    #[test]
    fn a_stream_is_read_again_from_a_mark() {
        let bytes = bytes_of(1 << 20);
        let mut input = Input::from_reader("stream".into(), io::Cursor::new(bytes.clone()));
        let mut read = Vec::new();
        parse(&mut input, &mut read, PACKET);

        let mark = input.mark();
        parse(&mut input, &mut Vec::new(), 600_000);
        input.rewind(mark).unwrap();

        parse(&mut input, &mut read, usize::MAX);
        assert!(read == bytes);
    }
}
