//! Where an input's bytes come from, and how each kind goes back to read a stretch twice.

use crate::io::link::LinkInput;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use tempfile::SpooledTempFile;

/// A longer look ahead in a pipe goes through a temporary file.
const RECORDED_IN_MEMORY: usize = 16 << 20;

pub enum Origin {
    File(PlainFile),
    Stream(Stream),
    /// It gives elements, and no bytes.
    Link(Box<LinkInput>),
}

impl Origin {
    pub fn stream(reader: impl Read + Send + 'static) -> Origin {
        Origin::Stream(Stream { reader: Box::new(reader), recording: None, replay: VecDeque::new() })
    }
}

pub struct PlainFile {
    pub file: File,
    /// The place in the file of the input's first byte. Standard input may have been read in part already.
    pub first: u64,
    /// When it was opened.
    pub len: u64,
}

impl PlainFile {
    /// Gives the file back if it is anything else, such as a pipe or a device.
    pub fn of(mut file: File) -> Result<PlainFile, File> {
        match (file.metadata(), file.stream_position()) {
            (Ok(metadata), Ok(first)) if metadata.is_file() && first <= metadata.len() => {
                Ok(PlainFile { file, first, len: metadata.len() })
            }
            _ => Err(file),
        }
    }

    /// The next read starts at this offset of the input.
    pub fn seek(&mut self, offset: u64) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.first + offset)).map(drop)
    }
}

/// Bytes that come only once, unless they are recorded.
pub struct Stream {
    reader: Box<dyn Read + Send>,
    recording: Option<SpooledTempFile>,
    /// To be read before anything new.
    replay: VecDeque<SpooledTempFile>,
}

impl Stream {
    /// Starts to keep what is read, after the bytes that have been read `already`.
    pub fn start_recording(&mut self, already: &[u8]) -> io::Result<()> {
        self.recording = Some(SpooledTempFile::new_in(RECORDED_IN_MEMORY, crate::io::spool_folder()));
        self.record(already)
    }

    pub fn record(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(recording) = &mut self.recording else { return Ok(()) };
        recording.write_all(bytes).map_err(|cause| {
            io::Error::other(format!("can't keep its start in a temporary file (set TMPDIR): {cause}"))
        })
    }

    /// What was recorded comes again.
    pub fn rewind(&mut self) -> io::Result<()> {
        if let Some(mut recording) = self.recording.take() {
            recording.rewind()?;
            self.replay.push_front(recording);
        }
        Ok(())
    }

    /// Gives 0 when all that was recorded has come again.
    pub fn read_replay(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(replay) = self.replay.front_mut() {
            let read = replay.read(into)?;
            if read > 0 {
                return Ok(read);
            }
            self.replay.pop_front();
        }
        Ok(0)
    }

    pub fn read_new(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.reader.read(into)
    }
}
