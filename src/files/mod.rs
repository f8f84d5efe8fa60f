//! Ordinary media files, one format a file, reader beside writer.

pub mod anc_json;
pub mod any_media;
pub mod cdi;
pub mod container;
pub mod elementary;
pub mod naming;
pub mod pcm;
pub mod pcm_format;
pub mod pictures;
pub mod subrip;
pub mod wav;
pub mod y4m;

use crate::element::Element;
use crate::error::Result;
use crate::essence::Essence;
use crate::io::output::Output;
use crate::user_notes::Notes;

/// Writes one essence of whole grains to a file.
pub trait Unpacker {
    /// `essence` is not absent. `grain` counts from the flow's first element.
    fn write(
        &mut self,
        grain: u64,
        element: &Element,
        essence: &Essence,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<()>;

    fn finish(&mut self, _output: &mut Output) -> Result<()> {
        Ok(())
    }
}

/// A longer absence is not filled in.
const LONGEST_PADDING: crate::time::Nanos = 60 * crate::time::SECOND;
