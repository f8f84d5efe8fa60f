//! A file or pipe, compressed or not, with a buffer that parsers borrow from and a way to read a stretch twice.

mod compressed;

use super::link::{Address, LinkInput};
use super::read_ahead::{HEADROOM, ReadAhead, read_from_both_ends};
use super::stop::Stoppable;
use super::url::Url;
use crate::error::{Error, Result, invalid};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::path::Path;
use tempfile::SpooledTempFile;

/// Fits the second-level cache, so that payloads are copied out while still in it.
const BUFFER_BYTES: usize = 256 << 10;
/// A smaller file is read before a thread has started.
const READ_AHEAD_FROM: u64 = 8 << 20;
/// A thread costs more than it saves on a smaller payload.
const SHARED_FROM: usize = 2 << 20;
/// A longer look ahead in a pipe goes through a temporary file.
const SPOOL_MEMORY: usize = 16 << 20;

/// What an input holds, by its first bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    Empty,
    Capture,
    Elements,
    TransportStream,
    Y4m,
    Wav,
    Png,
    Other,
}

impl Content {
    /// For a message about an input of the wrong type.
    pub fn describe(self) -> &'static str {
        match self {
            Content::Empty => "it is empty",
            Content::Capture => "it is a capture, which gccg-ingest reads",
            Content::Elements => "it is an element stream, which gccg-unpack and gccg-linearize read",
            Content::TransportStream => "it is an MPEG transport stream, which gccg-ingest reads",
            Content::Y4m => "it is Y4M, which gccg-pack --video reads",
            Content::Wav => "it is WAV, which gccg-pack --audio reads",
            Content::Png => "it is a PNG picture, which gccg-pack --video reads",
            Content::Other => "its type is not one that gccg knows",
        }
    }
}

enum Origin {
    File(File),
    Stream(Box<dyn Read + Send>),
}

pub struct Input {
    pub name: String,
    /// Of a plain file, when it was opened.
    pub size: Option<u64>,
    /// Gives elements, in place of bytes.
    pub link: Option<LinkInput>,
    origin: Origin,
    wants_read_ahead: bool,
    read_ahead: Option<ReadAhead>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    recording: Option<SpooledTempFile>,
    replay: VecDeque<SpooledTempFile>,
    /// Kept until all that came before it has been read.
    failure: Option<io::Error>,
}

/// What messages call the input at `path`.
pub fn input_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

impl Input {
    /// Opens `path`; none, or `-`, is standard input.
    pub fn open(path: Option<&Path>) -> Result<Input> {
        let path = path.filter(|path| *path != Path::new("-"));
        let name = input_name(path.unwrap_or(Path::new("-")));
        if let Some(address) = Address::parse(path)? {
            return Ok(Input { link: Some(LinkInput::open(address)?), ..Input::from_reader(name, io::empty()) });
        }
        if Url::parse(path)?.is_some() {
            return Err(invalid!("{name}: only gccg-ingest listens for datagrams; pipe its output in"));
        }
        let opened = path.map_or_else(|| io::stdin().as_fd().try_clone_to_owned().map(File::from), File::open);
        let mut file = opened.map_err(|cause| Error::io(&name, cause))?;
        if io::IsTerminal::is_terminal(&file) {
            return Err(invalid!("{name} is a terminal: name a file, or pipe one in (see --help)"));
        }
        super::enlarge_pipe(&file);
        let plain = file.metadata().ok().filter(|metadata| metadata.is_file());
        let size = plain.and_then(|metadata| metadata.len().checked_sub(file.stream_position().ok()?));
        let origin = if size.is_some() { Origin::File(file) } else { Origin::Stream(Box::new(Stoppable(file))) };
        let mut input = Input::of(name.clone(), origin, size);
        if compressed::FrameKind::of(input.peek(compressed::MAGIC_BYTES)).is_some() {
            input = Input::from_reader(name, compressed::Decompressed::new(input));
        }
        Ok(input)
    }

    pub fn of_pipe(name: String, pipe: File) -> Input {
        super::enlarge_pipe(&pipe);
        Input::from_reader(name, pipe)
    }

    pub fn from_reader(name: String, reader: impl Read + Send + 'static) -> Input {
        Input::of(name, Origin::Stream(Box::new(reader)), None)
    }

    fn of(name: String, origin: Origin, size: Option<u64>) -> Input {
        let (buffer, replay) = (vec![0; BUFFER_BYTES], VecDeque::new());
        Input {
            name,
            size,
            link: None,
            origin,
            wants_read_ahead: false,
            read_ahead: None,
            buffer,
            start: 0,
            end: 0,
            offset: 0,
            recording: None,
            replay,
            failure: None,
        }
    }

    pub fn content(&mut self) -> Result<Content> {
        if self.link.is_some() {
            return Ok(Content::Elements);
        }
        let content = match self.peek(12) {
            [] => Content::Empty,
            [0xA1, 0xB2, 0xC3, 0xD4, ..] | [0xD4, 0xC3, 0xB2, 0xA1, ..] | [0x0A, 0x0D, 0x0D, 0x0A, ..] => {
                Content::Capture
            }
            [0xA1, 0xB2, 0x3C, 0x4D, ..] | [0x4D, 0x3C, 0xB2, 0xA1, ..] => Content::Capture,
            [b'R' | b'B', b'I' | b'F' | b'W', b'F' | b'6', b'F' | b'4', _, _, _, _, b'W', b'A', b'V', b'E', ..] => {
                Content::Wav
            }
            start if start.starts_with(crate::stream::MAGIC) => Content::Elements,
            start if start.starts_with(b"YUV4MPEG2") => Content::Y4m,
            start if start.starts_with(b"\x89PNG") => Content::Png,
            _ => match crate::ts::find_sync(self.peek(crate::ts::SYNC_SPAN)) {
                Some(_) => Content::TransportStream,
                None => Content::Other,
            },
        };
        if content == Content::Empty { self.check_end().map(|()| content) } else { Ok(content) }
    }

    /// The place of the next unread byte.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// All buffered bytes: at least `count`, unless the input ends first.
    #[inline]
    pub fn peek(&mut self, count: usize) -> &[u8] {
        if self.end - self.start < count {
            self.refill(count);
        }
        &self.buffer[self.start..self.end]
    }

    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    /// For a parser that only peeks: has a large file read on a second thread.
    pub fn read_ahead(&mut self) {
        self.wants_read_ahead = self.size.is_some_and(|size| size > READ_AHEAD_FROM);
    }

    /// Swaps in the next chunk, with the unread bytes put before it. `None` when it can't.
    fn take_chunk(&mut self) -> Option<()> {
        let unread = self.end - self.start;
        let (Origin::File(file), true, ..=HEADROOM) = (&mut self.origin, self.wants_read_ahead, unread) else {
            return None;
        };
        if self.read_ahead.is_none() {
            self.read_ahead = file.stream_position().and_then(|position| ReadAhead::start(file, position)).ok();
        }
        let read_ahead = self.read_ahead.as_mut()?;
        let (mut chunk, read) = read_ahead.next()?;
        chunk[HEADROOM - unread..HEADROOM].copy_from_slice(&self.buffer[self.start..self.end]);
        read_ahead.give_back(std::mem::replace(&mut self.buffer, chunk));
        (self.start, self.end) = (HEADROOM - unread, HEADROOM + read);
        Some(())
    }

    /// Leaves the file where reading has come to, so that plain reads go on from there.
    fn stop_reading_ahead(&mut self) {
        if let (Some(read_ahead), Origin::File(file)) = (self.read_ahead.take(), &mut self.origin) {
            self.failure = file.seek(SeekFrom::Start(read_ahead.position)).err();
        }
    }

    #[cold]
    fn refill(&mut self, count: usize) {
        while self.take_chunk().is_some() {
            if self.end - self.start >= count {
                return;
            }
        }
        self.stop_reading_ahead();
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        buffer.resize(buffer.len().max(count), 0);
        while self.end < count {
            match self.fetch(&mut buffer[self.end..]) {
                0 => break,
                read => self.end += read,
            }
        }
        self.buffer = buffer;
    }

    /// Reads from beyond the buffer. A failure looks like the end until [`Input::check_end`] is asked.
    fn fetch(&mut self, into: &mut [u8]) -> usize {
        loop {
            let replaying = !self.replay.is_empty();
            let result = match (self.replay.front_mut(), &mut self.origin) {
                (Some(replay), _) => replay.read(into),
                _ if self.failure.is_some() => return 0,
                (None, Origin::File(file)) => file.read(into),
                (None, Origin::Stream(stream)) => stream.read(into),
            };
            match result {
                Ok(0) if replaying => drop(self.replay.pop_front()),
                Ok(read) => return self.record(&into[..read]),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    self.failure = Some(cause);
                    return 0;
                }
            }
        }
    }

    fn record(&mut self, bytes: &[u8]) -> usize {
        if let Some(Err(cause)) = self.recording.as_mut().map(|recording| recording.write_all(bytes)) {
            self.failure =
                Some(io::Error::other(format!("can't keep its start in a temporary file (set TMPDIR): {cause}")));
        }
        bytes.len()
    }

    fn take_failure(&mut self) -> io::Result<()> {
        let shrank = self.size.is_some_and(|size| self.offset + ((self.end - self.start) as u64) < size);
        match self.failure.take() {
            Some(cause) => Err(cause),
            None if shrank => Err(io::Error::other("the file shrank while it was read")),
            None => Ok(()),
        }
    }

    /// Once `peek` came up short: whether that was the true end.
    pub fn check_end(&mut self) -> Result<()> {
        self.take_failure().map_err(|cause| Error::io(format!("{}: byte {}", self.name, self.offset), cause))
    }

    /// Remembers this place for [`Input::rewind`].
    pub fn mark(&mut self) -> u64 {
        if let Origin::Stream(_) = self.origin {
            self.recording = Some(SpooledTempFile::new_in(SPOOL_MEMORY, super::spool_folder()));
            let buffered = self.buffer[self.start..self.end].to_vec();
            self.record(&buffered);
        }
        self.offset
    }

    pub fn rewind(&mut self, mark: u64) -> Result<()> {
        self.stop_reading_ahead();
        let back = (self.offset - mark) as i64 + (self.end - self.start) as i64;
        (self.start, self.end, self.offset) = (0, 0, mark);
        let moved = match (self.recording.take(), &mut self.origin) {
            (Some(mut recording), _) => recording.rewind().map(|()| self.replay.push_front(recording)),
            (None, Origin::File(file)) => file.seek(SeekFrom::Current(-back)).map(drop),
            (None, Origin::Stream(_)) => Ok(()),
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

    /// Fills a large buffer from a file with both cores, and gives its checksum. `None` if it took nothing.
    pub fn fill_at_once(&mut self, into: &mut [u8]) -> Option<crc32fast::Hasher> {
        let (Origin::File(file), None, SHARED_FROM..) = (&mut self.origin, &self.read_ahead, into.len()) else {
            return None;
        };
        let position = file.stream_position().ok()?.checked_sub((self.end - self.start) as u64)?;
        let checksum = read_from_both_ends(file, position, into)?;
        file.seek(SeekFrom::Start(position + into.len() as u64)).ok()?;
        (self.start, self.offset) = (self.end, self.offset + into.len() as u64);
        Some(checksum)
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
}

impl Read for Input {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && into.len() >= 16 << 10 {
            let read = self.fetch(into);
            self.offset += read as u64;
            return if read == 0 { self.take_failure().map(|()| 0) } else { Ok(read) };
        }
        let read = self.fill_buf()?.read(into)?;
        self.advance(read);
        Ok(read)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.peek(1).is_empty() {
            self.take_failure()?;
        }
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, count: usize) {
        self.advance(count);
    }
}
