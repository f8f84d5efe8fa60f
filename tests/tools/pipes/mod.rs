//! Bytes in and out: pipes between tools, files that change while they are read, and compressed input.

mod changing_files;
mod compressed;
mod lending;
