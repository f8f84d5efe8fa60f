//! Opening what the user has named: a file, standard input or a link, as bytes or as elements.

use super::compressed::{self, Decompressed, FrameKind};
use super::origin::{Origin, PlainFile};
use super::{Content, Input, Pipe};
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::enlarge_pipe;
use crate::io::link::pipe::{PipeBorrower, PipeName};
use crate::io::link::{Address, LinkInput};
use crate::io::stop::Stoppable;
use crate::io::url::{Url, printable};
use crate::stream::Reader;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;

const STANDARD_INPUT: &str = "-";

/// The elements of an input, and the damage between them.
pub type Elements = Box<dyn Iterator<Item = Result<Element>> + Send>;

/// What messages call the input at `path`.
pub fn input_name(path: &Path) -> String {
    if path == Path::new(STANDARD_INPUT) { "standard input".into() } else { printable(path) }
}

fn open_file(path: &Path) -> io::Result<File> {
    if path == Path::new(STANDARD_INPUT) {
        Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
    } else {
        File::open(path)
    }
}

impl Input {
    /// Opens `path`; none, or `-`, is standard input.
    pub fn open(path: Option<&Path>) -> Result<Input> {
        Ok(Input::open_unread(path.unwrap_or(Path::new(STANDARD_INPUT)))?.decompressed())
    }

    /// Like [`Input::open`], for an input that can only be elements. The writer of a pipe is invited to lend pictures
    /// before its first byte is waited for, and so can lend even the first.
    pub fn open_for_elements(path: &Path) -> Result<Input> {
        let mut input = Input::open_unread(path)?;
        input.invite_loans()?;
        Ok(input.decompressed())
    }

    /// The output of a child process. It is read to its end even when the job is asked to stop.
    pub fn of_pipe(name: String, pipe: File) -> Input {
        enlarge_pipe(&pipe);
        Input { pipe: PipeName::of(&pipe).map(Pipe::Named), ..Input::from_reader(name, pipe) }
    }

    pub fn from_reader(name: String, reader: impl Read + Send + 'static) -> Input {
        Input::of(name, Origin::stream(reader))
    }

    fn open_unread(path: &Path) -> Result<Input> {
        let name = input_name(path);
        if let Some(address) = Address::parse(Some(path))? {
            return Ok(Input::of(name, Origin::Link(Box::new(LinkInput::open(address)?))));
        }
        if Url::parse(Some(path))?.is_some() {
            return Err(invalid!("{name}: only gccg-ingest listens for datagrams; pipe its output in"));
        }

        let file = open_file(path).map_err(|cause| Error::io(&name, cause))?;
        if file.is_terminal() {
            return Err(invalid!("{name} is a terminal: name a file, or pipe one in (see --help)"));
        }

        Ok(match PlainFile::of(file) {
            Ok(plain) => Input::of(name, Origin::File(plain)),
            Err(file) => {
                enlarge_pipe(&file);
                Input { pipe: PipeName::of(&file).map(Pipe::Named), ..Input::from_reader(name, Stoppable(file)) }
            }
        })
    }

    fn decompressed(mut self) -> Input {
        if FrameKind::of(self.peek(compressed::MAGIC_BYTES)).is_none() {
            return self;
        }
        // Nobody would collect a loan.
        self.pipe = None;
        Input::from_reader(self.name.clone(), Decompressed::new(self))
    }

    fn invite_loans(&mut self) -> Result<()> {
        if let Some(Pipe::Named(name)) = &self.pipe {
            self.pipe = PipeBorrower::listen(name)?.map(Pipe::Borrowing);
        }
        Ok(())
    }

    /// Reads the input as an element stream, unless it is plainly something else.
    pub fn into_elements(mut self) -> Result<Elements> {
        if let Origin::Link(link) = self.origin {
            return Ok(link);
        }
        self.invite_loans()?;

        // What is not known may be a stream that was joined in the middle.
        let content = self.content()?;
        if !matches!(content, Content::Elements | Content::Other) {
            return Err(invalid!("{}: expected an element stream, but {}", self.name, content.describe()));
        }

        let name = self.name.clone();
        let pipe = self.pipe.take();
        let mut reader = Reader::with_fill(self, name, Input::fill_at_once);
        let Some(Pipe::Borrowing(mut borrower)) = pipe else { return Ok(Box::new(reader)) };
        Ok(Box::new(std::iter::from_fn(move || reader.next_borrowing(&mut |loans| borrower.collect(&loans)))))
    }
}
