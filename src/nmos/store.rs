//! The state folder: small JSON files, each replaced in one step, so that a kill leaves the old one or the new.

use crate::error::{Error, Result, invalid};
use crate::io::lock;
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

const FORMAT: u64 = 1;

struct Folder {
    path: PathBuf,
    /// Locked against other nodes. Whoever holds the mutex may write.
    handle: Mutex<File>,
}

/// With no folder, nothing is kept.
pub struct Store {
    folder: Option<Folder>,
}

/// Writes a file that only its owner can read, all the way to the disk.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

impl Folder {
    fn file(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.json"))
    }

    fn write(&self, path: &Path, current: impl FnOnce() -> Option<Value>) -> io::Result<()> {
        let handle = lock(&self.handle);
        match current() {
            Some(mut json) => {
                json["format"] = json!(FORMAT);
                let staged = self.path.join("unfinished");
                write_private(&staged, format!("{json:#}\n").as_bytes())?;
                fs::rename(&staged, path)?;
            }
            None if path.exists() => fs::remove_file(path)?,
            None => return Ok(()),
        }
        handle.sync_all()
    }
}

impl Store {
    pub fn open(path: Option<&Path>) -> Result<Store> {
        let Some(path) = path else { return Ok(Store { folder: None }) };
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(path).and_then(|()| File::open(path));
        let handle = made.map_err(|cause| Error::io(path.display().to_string(), cause))?;

        handle.try_lock().map_err(|_| invalid!("{}: another node is using this state folder", path.display()))?;
        Ok(Store { folder: Some(Folder { path: path.into(), handle: Mutex::new(handle) }) })
    }

    /// Null if there is none.
    pub fn read(&self, name: &str) -> Result<Value> {
        let Some(folder) = &self.folder else { return Ok(Value::Null) };
        let path = folder.file(name);
        let bytes = match fs::read(&path) {
            Ok(bytes) => bytes,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Value::Null),
            Err(cause) => return Err(Error::io(path.display().to_string(), cause)),
        };

        let json: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        match json["format"].as_u64() {
            Some(FORMAT) => Ok(json),
            Some(later) if later > FORMAT => Err(invalid!("{}: a later gccg wrote it", path.display())),
            _ => Err(invalid!("{}: it is damaged; remove it to start without it", path.display())),
        }
    }

    /// Stores what `current` gives, or with `None` removes the file. It is asked while no other write can happen, so
    /// the file never goes back to an older value.
    pub fn write(&self, name: &str, current: impl FnOnce() -> Option<Value>) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let path = folder.file(name);
        let written = tokio::task::block_in_place(|| folder.write(&path, current));
        written.map_err(|cause| Error::io(path.display().to_string(), cause))
    }
}
