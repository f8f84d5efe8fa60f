//! The packets of one capture file, in the order that they were written.

use super::container::{Container, Frame, Step};
use crate::error::{Error, Result, invalid};
use crate::io::input::Input;
use crate::time::Nanos;
use std::ops::ControlFlow;

/// Why reading a file stopped.
pub enum Stop {
    /// The visitor left a packet unread.
    Visitor,
    /// The next packet has this time, which is past the one asked for.
    Later(Nanos),
    End,
    /// The data ends inside a record.
    Cut,
    Damage(Error),
}

pub struct CaptureFile {
    input: Input,
    container: Container,
    packets: u64,
}

/// A place in a file to come back to.
pub struct Mark {
    offset: u64,
    container: Container,
    packets: u64,
}

impl CaptureFile {
    pub fn new(mut input: Input) -> Result<CaptureFile> {
        let container = Container::open(&mut input).map_err(|error| error.at(&input.name))?;
        Ok(CaptureFile { input, container, packets: 0 })
    }

    /// Visits packets for as long as their times are no later than `until`.
    #[inline]
    pub fn read(&mut self, until: Nanos, mut visit: impl FnMut(&Frame) -> ControlFlow<()>) -> Stop {
        let mut wanted = 1;
        loop {
            let (bytes, backing) = self.input.peek_backed(wanted);
            if bytes.len() < wanted {
                return if bytes.is_empty() { Stop::End } else { Stop::Cut };
            }

            let (length, frame) = match self.container.step(bytes) {
                Ok(Step::Record { length, frame }) => (length, frame),
                Ok(Step::Needs(length)) => {
                    wanted = length;
                    continue;
                }
                Err(error) => return Stop::Damage(self.at_packet(error)),
            };

            if let Some(frame) = frame {
                if frame.time > until {
                    return Stop::Later(frame.time);
                }
                if visit(&Frame { backing, ..frame }).is_break() {
                    return Stop::Visitor;
                }
                self.packets += 1;
            }
            self.input.advance(length);
            wanted = 1;
        }
    }

    /// Whether the file ended as it should.
    pub fn check_end(&mut self, stop: Stop) -> Result<()> {
        match stop {
            Stop::Visitor | Stop::Later(_) => Ok(()),
            Stop::End => self.input.check_end(),
            Stop::Cut => {
                // A failed read looks like a cut, and is the better explanation.
                self.input.check_end()?;
                Err(self.at_packet(invalid!("the capture is cut inside this packet")))
            }
            Stop::Damage(error) => Err(error),
        }
    }

    fn at_packet(&self, error: Error) -> Error {
        error.at(format!("{}: packet {} (byte {})", self.input.name, self.packets + 1, self.input.offset()))
    }

    pub fn mark(&mut self) -> Mark {
        Mark { offset: self.input.mark(), container: self.container.clone(), packets: self.packets }
    }

    pub fn rewind(&mut self, mark: Mark) -> Result<()> {
        self.container = mark.container;
        self.packets = mark.packets;
        self.input.rewind(mark.offset)
    }
}
