//! The SDP files of a playout, one for each stream.

use super::Descriptions;
use crate::descriptions::sdp;
use crate::error::{Error, Result};
use crate::io::output::{check_apart, write_small_file};
use crate::steps::send::SdpFile;
use std::path::Path;

pub struct SdpFolder<'a> {
    pub folder: &'a Path,
    /// The playout's own input and output, which no SDP file may replace.
    pub input: &'a Path,
    pub output: Option<&'a Path>,
}

impl SdpFolder<'_> {
    /// After a failure a capture may have gone beside an older one, whose SDP files must stay too.
    pub fn write(&self, descriptions: &Descriptions, may_replace: bool) -> Result<()> {
        std::fs::create_dir_all(self.folder).map_err(|cause| Error::io(self.folder.display().to_string(), cause))?;
        for SdpFile { name, description } in descriptions {
            let path = self.folder.join(name);
            if may_replace || !path.exists() {
                check_apart(self.output, Some(&path), "--sdp-out")?;
                write_small_file(&path, sdp::write(description).as_bytes(), &[self.input])?;
            }
        }
        Ok(())
    }
}
