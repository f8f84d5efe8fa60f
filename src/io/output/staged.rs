//! A file that is written under a temporary name beside its target, so that a failed run replaces nothing.

use super::apart::check_distinct_from;
use crate::io::stop::RemovedOnSignal;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// Before the umask.
const NEW_FILE_MODE: u32 = 0o666;

/// Dropping it removes the file.
pub struct Staged {
    temporary: TempPath,
    target: PathBuf,
    _removal: RemovedOnSignal,
}

fn holds_data(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.len() > 0)
}

impl Staged {
    /// A symbolic link at `path` stays, and what it points to is replaced. That file's mode is kept.
    pub fn create(path: &Path) -> io::Result<(File, Staged)> {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(Path::new("/"));
        // This gives the system's own words for a missing folder.
        folder.metadata()?;

        let old_permissions = fs::metadata(&target).ok().map(|metadata| metadata.permissions());
        let mut builder = tempfile::Builder::new();
        builder.prefix(".gccg-").permissions(old_permissions.clone().unwrap_or(Permissions::from_mode(NEW_FILE_MODE)));

        // The whole error would name the temporary file, which means nothing to the user.
        let created = RemovedOnSignal::create(|| builder.tempfile_in(folder).map_err(|cause| cause.kind().into()));
        let (named, removal) = created?;
        let (file, temporary) = named.into_parts();

        if let Some(permissions) = old_permissions {
            // The umask has taken bits from them. Not every file system has modes.
            let _ = file.set_permissions(permissions);
        }
        Ok((file, Staged { temporary, target, _removal: removal }))
    }

    /// After a run that succeeded.
    pub fn publish(self) -> io::Result<()> {
        Ok(self.temporary.persist(&self.target)?)
    }

    /// After a run that failed, keeps what was written, if anything. If that would replace an older file it goes beside
    /// that, under the name that is returned.
    pub fn salvage(self, inputs: &[PathBuf]) -> io::Result<Option<PathBuf>> {
        if !holds_data(&self.temporary) {
            return Ok(None);
        }
        if !holds_data(&self.target) {
            return self.publish().map(|()| None);
        }

        let mut partial = self.target;
        partial.as_mut_os_string().push(".partial");
        // The input may be what an earlier failure left.
        while check_distinct_from(Some(&partial), inputs).is_err() {
            partial.as_mut_os_string().push(".partial");
        }
        self.temporary.persist(&partial)?;
        Ok(Some(partial))
    }
}
