//! The state folder: small JSON files, each replaced in one step.

use crate::error::{Error, Result, invalid};
use crate::io::lock;
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

const FORMAT: u64 = 1;

/// With no folder, nothing is kept.
pub struct Store(Option<(PathBuf, Mutex<File>)>);

/// Writes a file that only its owner can read, all the way to the disk.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    file.write_all(bytes).and_then(|()| file.sync_all())
}

impl Store {
    pub fn open(folder: Option<&Path>) -> Result<Store> {
        let Some(path) = folder else { return Ok(Store(None)) };
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(path).and_then(|()| File::open(path));
        let folder = made.map_err(|cause| Error::io(path.display().to_string(), cause))?;
        folder.try_lock().map_err(|_| invalid!("{}: another node is using this state folder", path.display()))?;
        Ok(Store(Some((path.into(), Mutex::new(folder)))))
    }

    /// Null if there is none.
    pub fn read(&self, name: &str) -> Result<Value> {
        let Some((folder, _)) = &self.0 else { return Ok(Value::Null) };
        let path = folder.join(format!("{name}.json"));
        let (bytes, name) = (fs::read(&path), path.display());
        match bytes.map(|bytes| serde_json::from_slice::<Value>(&bytes)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Value::Null),
            Err(cause) => Err(Error::io(name.to_string(), cause)),
            Ok(Ok(json)) if json["format"] == FORMAT => Ok(json),
            Ok(Ok(json)) if json["format"].as_u64() > Some(FORMAT) => Err(invalid!("{name}: a later gccg wrote it")),
            Ok(_) => Err(invalid!("{name}: it is damaged; remove it to start without it")),
        }
    }

    /// Stores what `current` gives, or with `None` removes the file. It is asked while no other write can happen, so
    /// the file never goes back to an older value.
    pub fn write(&self, name: &str, current: impl FnOnce() -> Option<Value>) -> Result<()> {
        let Some((folder, handle)) = &self.0 else { return Ok(()) };
        let (path, staged) = (folder.join(format!("{name}.json")), folder.join("unfinished"));
        let written = tokio::task::block_in_place(|| {
            let handle = lock(handle);
            match current() {
                Some(mut json) => {
                    json["format"] = json!(FORMAT);
                    write_private(&staged, format!("{json:#}\n").as_bytes())
                        .and_then(|()| fs::rename(&staged, &path))?
                }
                None if path.exists() => fs::remove_file(&path)?,
                None => return Ok(()),
            }
            handle.sync_all()
        });
        written.map_err(|cause| Error::io(path.display().to_string(), cause))
    }
}
