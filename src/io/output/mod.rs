//! What a tool writes to: a file that is replaced only when the run succeeds, a pipe or device, or a link.

mod apart;
mod elements;
mod staged;

pub use apart::{check_apart, check_distinct_from};
pub use elements::ElementWriter;

use super::link::pipe::PipeWriter;
use super::link::{Address, LinkOutput};
use super::url::{Url, printable};
use crate::error::{Error, Result, unsupported};
use crate::stream::Writer;
use apart::{is_descriptor, is_standard};
use rustix::fs::OFlags;
use staged::Staged;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

enum Destination {
    /// Written where it is: a pipe, a device, or a file that the shell has opened.
    InPlace {
        file: File,
        is_seekable: bool,
    },
    Staged {
        file: File,
        staged: Staged,
    },
    /// It takes only an element stream.
    Link(LinkOutput),
}

impl Destination {
    fn of_file(path: Option<&Path>) -> io::Result<Destination> {
        let Some(path) = path else {
            return Ok(Destination::in_place(io::stdout().as_fd().try_clone_to_owned()?.into()));
        };
        if is_descriptor(path) || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Destination::in_place(File::options().append(true).open(path)?));
        }

        let (file, staged) = Staged::create(path)?;
        Ok(Destination::Staged { file, staged })
    }

    fn in_place(file: File) -> Destination {
        super::enlarge_pipe(&file);
        let appends = rustix::fs::fcntl_getfl(&file).is_ok_and(|flags| flags.contains(OFlags::APPEND));
        let is_empty_file = file.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() == 0);
        Destination::InPlace { file, is_seekable: is_empty_file && !appends }
    }
}

/// [`Output::close`] decides what becomes of the bytes that were written.
pub struct Output {
    pub name: String,
    destination: Destination,
    /// The tool's inputs, which no file whose name is made up later may replace.
    pub inputs: Vec<PathBuf>,
    /// For a job with more to give, such as a verdict or a second file, even if nobody reads this.
    pub outlives_reader: bool,
}

impl Output {
    fn of(name: String, destination: Destination) -> Output {
        Output { name, destination, inputs: Vec::new(), outlives_reader: false }
    }

    /// Opens `path`; none, or `-`, is standard output. `binary` data is kept off a terminal.
    pub fn create(path: Option<&Path>, binary: bool) -> Result<Output> {
        let path = path.filter(|path| !is_standard(path));
        let name = path.map_or("standard output".into(), printable);

        if let Some(address) = Address::parse(path)? {
            return Ok(Output::of(name, Destination::Link(LinkOutput::open(address)?)));
        }
        if Url::parse(path)?.is_some() {
            return Err(unsupported!("{name}: only gccg-linearize sends datagrams; pipe this output into it"));
        }

        let destination = Destination::of_file(path).map_err(|cause| Error::io(&name, cause))?;
        if binary && matches!(&destination, Destination::InPlace { file, .. } if file.is_terminal()) {
            return Err(unsupported!("{name} is a terminal, and this output is binary: pipe it on, or use -o FILE"));
        }
        Ok(Output::of(name, destination))
    }

    /// The input of a child process.
    pub fn of_pipe(name: &str, pipe: File) -> Output {
        Output::of(name.into(), Destination::in_place(pipe))
    }

    fn own_file(&self) -> Result<&File> {
        match &self.destination {
            Destination::InPlace { file, .. } | Destination::Staged { file, .. } => Ok(file),
            Destination::Link(_) => {
                Err(unsupported!("{}: only an element stream goes over tcp:// or shm://", self.name))
            }
        }
    }

    /// A handle to write bytes through.
    pub fn file(&self) -> Result<File> {
        self.own_file()?.try_clone().map_err(|cause| self.error(cause))
    }

    /// A handle to write an element stream through.
    pub fn elements(&self) -> Result<ElementWriter<'_>> {
        if let Destination::Link(link) = &self.destination {
            return Ok(ElementWriter::Link(link));
        }

        let file = self.file()?;
        Ok(match PipeWriter::name_for_lending(&file)? {
            Some(pipe_name) => ElementWriter::Pipe(PipeWriter::new(file, pipe_name, &self.name)),
            None => ElementWriter::Bytes(Writer::new(file, &self.name)),
        })
    }

    /// Whether a header at the start can be filled in afterwards.
    pub fn is_seekable(&self) -> bool {
        match self.destination {
            Destination::InPlace { is_seekable, .. } => is_seekable,
            Destination::Staged { .. } => true,
            Destination::Link(_) => false,
        }
    }

    pub fn error(&self, cause: io::Error) -> Error {
        Error::io(&self.name, cause)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self.own_file()?.write_all(bytes) {
            Err(cause) if self.outlives_reader && cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.map_err(|cause| self.error(cause)),
        }
    }

    /// Gives the file its name. After a failure an older file keeps that name, and what was written, if anything,
    /// goes beside it under the name that is returned.
    pub fn close(self, succeeded: bool) -> Result<Option<PathBuf>> {
        let Destination::Staged { staged, .. } = self.destination else { return Ok(None) };
        let closed = if succeeded { staged.publish().map(|()| None) } else { staged.salvage(&self.inputs) };
        closed.map_err(|cause| Error::io(&self.name, cause))
    }
}

/// Writes a small file in one step, unless it is one of `inputs`.
pub fn write_small_file(path: &Path, bytes: &[u8], inputs: &[impl AsRef<Path>]) -> Result<()> {
    check_distinct_from(Some(path), inputs)?;
    let mut output = Output::create(Some(path), false)?;
    output.write(bytes)?;
    output.close(true).map(drop)
}
