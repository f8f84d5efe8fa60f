//! An output that replaces a file only when the run succeeds.

use super::input::input_name;
use super::link::{Address, LinkOutput};
use super::lock;
use super::url::Url;
use crate::error::{Error, Result, unsupported};
use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use tempfile::TempPath;

/// Where an output is to go. Bytes go to its [`File`]; [`Output::close`] decides what becomes of them.
pub struct Output {
    pub name: String,
    file: File,
    is_seekable: bool,
    /// The file being written, and the name that it is to get.
    staged: Option<(TempPath, PathBuf)>,
    /// Takes an element stream, in place of the file.
    pub link: Option<LinkOutput>,
    /// For a job with more to give, such as a verdict or a second file, even if nobody reads this.
    pub outlives_reader: bool,
}

/// Those of the running tool, for outputs whose names it makes up later.
static INPUTS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// A name for a file that is open already.
fn is_descriptor(path: &Path) -> bool {
    ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|start| path.to_string_lossy().starts_with(start))
}

/// Refuses an output that is also one of the inputs, under any name.
pub fn check_distinct<'a>(output: Option<&Path>, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let inputs: Vec<&Path> = inputs.into_iter().collect();
    lock(&INPUTS).extend(inputs.iter().map(|path| path.to_path_buf()));
    refuse_input(output, inputs)
}

fn refuse_input<'a>(output: Option<&Path>, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let identity = |path: &Path, standard: &str| {
        let metadata = fs::metadata(if is_standard(path) { Path::new(standard) } else { path }).ok()?;
        metadata.is_file().then(|| (metadata.dev(), metadata.ino()))
    };
    let output = identity(output.unwrap_or(Path::new("-")), "/dev/stdout");
    match inputs.into_iter().find(|input| output.is_some() && identity(input, "/dev/stdin") == output) {
        Some(input) => Err(unsupported!("{}: the output is also the input; give it another name", input_name(input))),
        None => Ok(()),
    }
}

fn refuse_any_input(output: &Path) -> Result<()> {
    refuse_input(Some(output), lock(&INPUTS).iter().map(PathBuf::as_path))
}

/// Refuses two outputs that would become one file. `flag` names the second.
pub fn check_apart(first: Option<&Path>, second: Option<&Path>, flag: &str) -> Result<()> {
    let Some(second) = second else { return Ok(()) };
    let [first, second] =
        [first, Some(second)].map(|path| path.filter(|path| !is_standard(path)).unwrap_or(Path::new("/dev/stdout")));
    // Neither replaces a file, so the one follows the other.
    if is_descriptor(first) && is_descriptor(second) {
        return Ok(());
    }
    let place = |path: &Path| {
        fs::metadata(path).map_or(true, |old| old.is_file()).then_some(())?;
        let absolute = std::path::absolute(path).ok()?;
        fs::canonicalize(path).ok().or_else(|| Some(fs::canonicalize(absolute.parent()?).ok()?.join(path.file_name()?)))
    };
    match place(first).filter(|first| Some(first) == place(second).as_ref()) {
        Some(path) if is_descriptor(first) => {
            Err(unsupported!("{}: {flag} names the output's own file", path.display()))
        }
        Some(path) => Err(unsupported!("{}: -o and {flag} name one file", path.display())),
        None => Ok(()),
    }
}

impl Output {
    /// Opens `path`; none, or `-`, is standard output. `binary` data is kept off a terminal.
    pub fn create(path: Option<&Path>, binary: bool) -> Result<Output> {
        let path = path.filter(|path| !is_standard(path));
        let name = path.map_or("standard output".into(), |path| path.display().to_string());
        let link = Address::parse(path)?.map(LinkOutput::open).transpose()?;
        if link.is_none() && Url::parse(path)?.is_some() {
            return Err(unsupported!("{name}: only gccg-linearize sends datagrams; pipe this output into it"));
        }
        let (file, staged) = Output::open(if link.is_some() { Some(Path::new("/dev/null")) } else { path })
            .map_err(|cause| Error::io(&name, cause))?;
        if binary && file.is_terminal() {
            return Err(unsupported!("{name} is a terminal, and this output is binary: pipe it on, or use -o FILE"));
        }
        super::enlarge_pipe(&file);
        let appends = rustix::fs::fcntl_getfl(&file).is_ok_and(|flags| flags.contains(rustix::fs::OFlags::APPEND));
        let is_seekable = !appends && file.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() == 0);
        Ok(Output { name, file, is_seekable, staged, link, outlives_reader: false })
    }

    pub fn of_pipe(name: &str, file: File) -> Output {
        super::enlarge_pipe(&file);
        Output { name: name.into(), file, is_seekable: false, staged: None, link: None, outlives_reader: false }
    }

    fn open(path: Option<&Path>) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
        let Some(path) = path else { return Ok((io::stdout().as_fd().try_clone_to_owned()?.into(), None)) };
        let existing = fs::metadata(path).ok();
        if is_descriptor(path) || existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Ok((File::options().append(true).open(path)?, None));
        }
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(Path::new("/"));
        folder.metadata()?;
        let permissions = existing.as_ref().map_or(Permissions::from_mode(0o666), |metadata| metadata.permissions());
        let staged = tempfile::Builder::new().prefix(".gccg-").permissions(permissions).tempfile_in(folder);
        let (file, temporary) = staged.map_err(|cause| io::Error::from(cause.kind()))?.into_parts();
        // The umask has taken bits from them. Not every file system has modes.
        existing.map(|metadata| file.set_permissions(metadata.permissions()));
        Ok((file, Some((temporary, target))))
    }

    /// A handle to write through.
    pub fn file(&self) -> Result<File> {
        self.check_is_file()?;
        self.file.try_clone().map_err(|cause| self.error(cause))
    }

    fn check_is_file(&self) -> Result<()> {
        self.link
            .as_ref()
            .map_or(Ok(()), |_| Err(unsupported!("{}: only an element stream goes over tcp:// or shm://", self.name)))
    }

    /// Whether a header at the start can be filled in afterwards.
    pub fn is_seekable(&self) -> bool {
        self.is_seekable
    }

    pub fn error(&self, cause: io::Error) -> Error {
        Error::io(&self.name, cause)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.check_is_file()?;
        match self.file.write_all(bytes).map_err(|cause| self.error(cause)) {
            Err(error) if self.outlives_reader && error.is_closed_pipe() => Ok(()),
            outcome => outcome,
        }
    }

    /// Gives the file its name. After a failure an older file keeps that name, and what was written, if anything,
    /// goes beside it under the name that is returned.
    pub fn close(self, succeeded: bool) -> Result<Option<PathBuf>> {
        let Some((temporary, mut target)) = self.staged else { return Ok(None) };
        let holds_data = |path: &Path| fs::metadata(path).is_ok_and(|metadata| metadata.len() > 0);
        if !succeeded && !holds_data(&temporary) {
            return Ok(None);
        }
        let diverted = !succeeded && holds_data(&target);
        if diverted {
            target.as_mut_os_string().push(".partial");
            // The input may be what an earlier failure left.
            while refuse_any_input(&target).is_err() {
                target.as_mut_os_string().push(".partial");
            }
        }
        temporary.persist(&target).map_err(|failure| Error::io(&self.name, failure.error))?;
        Ok(diverted.then_some(target))
    }
}

/// Writes a small file in one step.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    refuse_any_input(path)?;
    let mut output = Output::create(Some(path), false)?;
    output.write(bytes)?;
    output.close(true).map(drop)
}
