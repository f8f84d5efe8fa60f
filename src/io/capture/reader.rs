//! One capture, from one file or from several.
//!
//! Several files are merged by time, as `mergecap` would. That reads a ring buffer in the right order whatever its
//! names, and puts two ST 2022-7 legs that were captured on two cards side by side.

use super::container::Frame;
use super::dissect::{Dissector, Progress};
use super::file::{CaptureFile, Stop};
use super::totals::Totals;
use crate::datagram::{Datagram, Source, Visitor};
use crate::error::{Error, Result, invalid};
use crate::io::input::{Content, Input};
use crate::time::Nanos;
use crate::user_notes::{Notes, count};
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

/// One file of the capture.
struct Part {
    path: PathBuf,
    /// A file on disk is open only while it is read, because a ring buffer may have thousands.
    file: Option<CaptureFile>,
    /// The time of its next packet, or `None` once it has ended.
    next_time: Option<Nanos>,
}

impl Part {
    /// Looks at the first packet. `None` for an empty file, which a ring buffer has just after it turns.
    fn examine(path: &Path) -> Result<Option<Part>> {
        let mut input = Input::open(Some(path))?;
        match input.content()? {
            Content::Capture => {}
            Content::Empty => return Ok(None),
            other => {
                let name = &input.name;
                return Err(invalid!("{name}: only captures are read as one, but {}", other.describe()));
            }
        }

        let mut file = CaptureFile::new(input)?;
        // A file with no whole packet goes first, and what is wrong with it is found again then.
        let first_time = match file.read(Nanos::MIN, |_| ControlFlow::Break(())) {
            Stop::Later(time) => time,
            _ => 0,
        };

        let can_reopen = path != Path::new("-") && path.is_file();
        let file = if can_reopen { None } else { Some(file) };
        Ok(Some(Part { path: path.into(), file, next_time: Some(first_time) }))
    }

    fn open(&mut self) -> Result<&mut CaptureFile> {
        match &mut self.file {
            Some(file) => Ok(file),
            closed => {
                let mut input = Input::open(Some(&self.path))?;
                input.read_ahead();
                Ok(closed.insert(CaptureFile::new(input)?))
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Read,
    /// What is visited will be read again, so files stay open and damage waits to be reported.
    LookAhead,
}

/// The datagrams of a capture, out of their tunnels, reassembled and split as they were on the wire.
pub struct CaptureReader {
    name: String,
    parts: Vec<Part>,
    /// The part whose next packet a visitor left unread.
    interrupted: Option<usize>,
    dissector: Dissector,
    /// The first fault in any part. It is reported once the others have been read.
    damage: Option<Error>,
}

impl CaptureReader {
    pub fn new(input: Input) -> Result<CaptureReader> {
        let name = input.name.clone();
        let only = Part { path: PathBuf::new(), file: Some(CaptureFile::new(input)?), next_time: Some(0) };
        Ok(CaptureReader::of_parts(name, vec![only]))
    }

    /// Several capture files as one.
    pub fn open(paths: &[PathBuf]) -> Result<CaptureReader> {
        let mut parts = Vec::new();
        for path in paths {
            parts.extend(Part::examine(path)?);
        }

        let mut name = paths.first().map(|path| crate::io::input::input_name(path)).unwrap_or_default();
        if paths.len() > 1 {
            name += &format!(" and {}", count(paths.len() as u64 - 1, "more file"));
        }
        Ok(CaptureReader::of_parts(name, parts))
    }

    fn of_parts(name: String, parts: Vec<Part>) -> CaptureReader {
        CaptureReader { name, parts, interrupted: None, dissector: Dissector::default(), damage: None }
    }

    /// What messages call the capture.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn totals(&self) -> &Totals {
        &self.dissector.totals
    }

    /// Names the tunnels that were opened and the datagrams that were split.
    pub fn tell(&self, notes: &mut Notes) {
        self.totals().tell(notes);
    }

    /// Visits every frame with its packet number, and the destination of the datagram that it holds or completes.
    pub fn read_frames(&mut self, visit: &mut impl FnMut(u64, &Frame, Option<SocketAddr>) -> Result<()>) -> Result<()> {
        let mut visited = Ok(());
        let read = self.merge(Pass::Read, |dissector, frame| {
            let mut destination = None;
            dissector.frame(frame, &mut |datagram: &Datagram| {
                destination = Some(datagram.destination);
                ControlFlow::Continue(())
            })?;

            visited = visit(dissector.totals.packets, frame, destination);
            if visited.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        visited.and(read.map(drop))
    }

    /// Visits frames in the order of their times, until the visitor breaks (`true`) or all have ended (`false`).
    #[inline]
    fn merge(&mut self, pass: Pass, mut visit: impl FnMut(&mut Dissector, &Frame) -> ControlFlow<()>) -> Result<bool> {
        while let Some(index) = self.interrupted.take().or_else(|| self.earliest_part()) {
            let until = self.next_time_of_others(index);
            let part = &mut self.parts[index];

            let ending = match part.open() {
                Ok(file) => match file.read(until, |frame| visit(&mut self.dissector, frame)) {
                    Stop::Visitor => {
                        self.interrupted = Some(index);
                        return Ok(true);
                    }
                    Stop::Later(time) => {
                        part.next_time = Some(time);
                        continue;
                    }
                    _ if pass == Pass::LookAhead => Ok(()),
                    stop => file.check_end(stop),
                },
                Err(error) => Err(error),
            };

            part.next_time = None;
            if pass == Pass::Read {
                part.file = None;
                self.damage = self.damage.take().or(ending.err());
            }
        }

        match self.damage.take_if(|_| pass == Pass::Read) {
            Some(error) => Err(error),
            None => Ok(false),
        }
    }

    fn earliest_part(&self) -> Option<usize> {
        let unfinished = (0..self.parts.len()).filter(|&index| self.parts[index].next_time.is_some());
        unfinished.min_by_key(|&index| self.parts[index].next_time)
    }

    fn next_time_of_others(&self, current: usize) -> Nanos {
        let others = self.parts.iter().enumerate().filter(|(index, _)| *index != current);
        others.filter_map(|(_, part)| part.next_time).min().unwrap_or(Nanos::MAX)
    }
}

impl Source for CaptureReader {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        self.merge(Pass::Read, |dissector, frame| dissector.frame(frame, visit))
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let interrupted = self.interrupted;
        let progress: Progress = self.dissector.progress();
        let next_times: Vec<_> = self.parts.iter().map(|part| part.next_time).collect();
        let marks: Vec<_> = self.parts.iter_mut().map(|part| part.file.as_mut().map(CaptureFile::mark)).collect();

        self.merge(Pass::LookAhead, |dissector, frame| dissector.frame(frame, visit))?;

        self.interrupted = interrupted;
        self.dissector.rewind(progress);
        for ((part, next_time), mark) in self.parts.iter_mut().zip(next_times).zip(marks) {
            part.next_time = next_time;
            match (&mut part.file, mark) {
                (Some(file), Some(mark)) => file.rewind(mark)?,
                _ => part.file = None,
            }
        }
        Ok(())
    }
}
