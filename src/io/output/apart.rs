//! Checks that an output is not one of a tool's inputs, nor its other output, under any name.

use crate::error::{Result, unsupported};
use crate::io::input::input_name;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const STANDARD_INPUT: &str = "/dev/stdin";
const STANDARD_OUTPUT: &str = "/dev/stdout";

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether `path` names a file that is open already.
pub fn is_descriptor(path: &Path) -> bool {
    ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|start| path.to_string_lossy().starts_with(start))
}

/// A path for what the user has named, where none or `-` stands for `standard`.
fn or_standard<'a>(path: Option<&'a Path>, standard: &'static str) -> &'a Path {
    path.filter(|path| !is_standard(path)).unwrap_or(Path::new(standard))
}

#[derive(PartialEq)]
struct FileId {
    device: u64,
    inode: u64,
}

/// `None` for anything but a plain file.
fn file_id(path: &Path) -> Option<FileId> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some(FileId { device: metadata.dev(), inode: metadata.ino() })
}

/// Refuses an output that is also one of the inputs.
pub fn check_distinct_from(output: Option<&Path>, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let Some(output) = file_id(or_standard(output, STANDARD_OUTPUT)) else { return Ok(()) };

    for input in inputs.iter().map(AsRef::as_ref) {
        if file_id(or_standard(Some(input), STANDARD_INPUT)).as_ref() == Some(&output) {
            return Err(unsupported!("{}: the output is also the input; give it another name", input_name(input)));
        }
    }
    Ok(())
}

/// The plain file that writing to `path` would make or replace. `None` for a device or a pipe.
fn file_written_at(path: &Path) -> Option<PathBuf> {
    if fs::metadata(path).is_ok_and(|old| !old.is_file()) {
        return None;
    }
    if let Ok(existing) = fs::canonicalize(path) {
        return Some(existing);
    }

    let folder = fs::canonicalize(std::path::absolute(path).ok()?.parent()?).ok()?;
    Some(folder.join(path.file_name()?))
}

/// Refuses two outputs that would become one file. `flag` names the second.
pub fn check_apart(first: Option<&Path>, second: Option<&Path>, flag: &str) -> Result<()> {
    if second.is_none() {
        return Ok(());
    }
    let first = or_standard(first, STANDARD_OUTPUT);
    let second = or_standard(second, STANDARD_OUTPUT);

    // Neither replaces a file, so the one follows the other.
    if is_descriptor(first) && is_descriptor(second) {
        return Ok(());
    }

    match (file_written_at(first), file_written_at(second)) {
        (Some(file), Some(other)) if file == other && is_descriptor(first) => {
            Err(unsupported!("{}: {flag} names the output's own file", file.display()))
        }
        (Some(file), Some(other)) if file == other => {
            Err(unsupported!("{}: -o and {flag} name one file", file.display()))
        }
        _ => Ok(()),
    }
}
