//! An element stream on any kind of output.

use crate::element::Element;
use crate::error::Result;
use crate::io::link::LinkOutput;
use crate::io::link::pipe::PipeWriter;
use crate::stream::Writer;
use std::fs::File;

pub enum ElementWriter<'a> {
    Bytes(Writer<File>),
    Pipe(PipeWriter),
    Link(&'a LinkOutput),
}

impl ElementWriter<'_> {
    pub fn write(&mut self, element: &Element) -> Result<()> {
        match self {
            ElementWriter::Bytes(writer) => writer.write(element),
            ElementWriter::Pipe(writer) => writer.write(element),
            ElementWriter::Link(link) => link.write(element),
        }
    }

    /// Whether a picture in shared memory would now be written without a copy.
    pub fn is_lending(&self) -> bool {
        match self {
            ElementWriter::Bytes(_) => false,
            ElementWriter::Pipe(writer) => writer.is_lending(),
            ElementWriter::Link(link) => link.fanout().is_shared(),
        }
    }

    /// What the user should hear at the end.
    pub fn warning(&self) -> Option<String> {
        match self {
            ElementWriter::Bytes(_) | ElementWriter::Pipe(_) => None,
            ElementWriter::Link(link) => link.fanout().warning(),
        }
    }

    /// Writes the end record. A link does that as its output is closed.
    pub fn finish(self) -> Result<()> {
        match self {
            ElementWriter::Bytes(writer) => writer.finish().map(drop),
            ElementWriter::Pipe(writer) => writer.finish(),
            ElementWriter::Link(_) => Ok(()),
        }
    }
}
