//! The user's FFmpeg as a child process. gccg links no codec library, so it installs with Rust alone.
//!
//! This module starts and ends the program, and knows its names for things and the wording of its log. What goes in
//! and comes out is NUT.

pub mod codecs;
pub mod colour;
pub mod contents;
pub mod log;
pub mod names;
mod opus;
mod process;

pub use process::{Process, Setup};

/// FFmpeg's arguments. No shell sees them.
#[derive(Clone, Default)]
pub struct Arguments(Vec<std::ffi::OsString>);

impl Arguments {
    /// Adds fixed words, which spaces divide.
    pub fn words(&mut self, words: &'static str) -> &mut Arguments {
        self.0.extend(words.split(' ').map(Into::into));
        self
    }

    pub fn option(&mut self, name: &str, value: impl ToString) -> &mut Arguments {
        self.0.extend([name.into(), value.to_string().into()]);
        self
    }

    pub fn verbatim(&mut self, argument: impl Into<std::ffi::OsString>) -> &mut Arguments {
        self.0.push(argument.into());
        self
    }

    /// Reads NUT on standard input, and starts with the first frame.
    pub fn input_at_once(&mut self) -> &mut Arguments {
        self.words("-copyts -probesize 32 -analyzeduration 0 -fpsprobesize 0 -f nut -i pipe:0")
    }

    /// Writes NUT on standard output, each frame as soon as it is made. An index would grow without end.
    pub fn output_at_once(&mut self) -> &mut Arguments {
        self.words("-flush_packets 1 -write_index 0 -f nut pipe:1")
    }
}
