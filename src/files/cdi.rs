//! CDI baseline payloads, one after another with nothing between. Video is pgroups and audio big-endian L24, which
//! have their own readers; ANC is RFC 8331 packets behind a shorter header, a payload for each field.
//!
//! ```text
//! | ANC_Count (16) | F (2) | reserved (14) | ANC packets ...
//! ```

use super::Unpacker;
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::{AncFormat, Essence, Format, Unit, anc};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::steps::pack::{Feed, Slot};
use crate::user_notes::Notes;

/// 255 words with their header.
const LONGEST_PACKET: usize = 328;

pub struct CdiAncFeed {
    pub input: Input,
    pub format: AncFormat,
}

/// The field of the next payload: 0 for a frame, else 1 or 2.
pub fn next_field(input: &mut Input) -> Option<u8> {
    // A header that is cut is reported when it is read.
    Some(input.peek(4)).filter(|bytes| !bytes.is_empty()).map(|bytes| anc::block_header(bytes).unwrap_or_default().1)
}

impl Feed for CdiAncFeed {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        let mut bytes = Vec::new();
        let follows = |units: &[Unit], field: u8| units.last().is_none_or(|last| (last.field, field) == (1, 2));
        while let Some(field) = next_field(&mut self.input).filter(|&field| follows(&essence.units, field)) {
            let (name, offset, start) = (self.input.name.clone(), self.input.offset(), bytes.len());
            let cut = || invalid!("{name}: byte {offset}: this ANC payload is cut short");
            let (count, _) = anc::block_header(self.input.peek(4)).ok_or_else(cut)?;
            self.input.advance(4);
            for _ in 0..count {
                let before = bytes.len();
                bytes.extend_from_slice(anc::split(self.input.peek(LONGEST_PACKET)).next().ok_or_else(cut)?);
                self.input.advance(bytes.len() - before);
            }
            let offset = if field == 2 { self.format.rate.period() / 2 } else { 0 };
            essence.units.push(Unit { length: (bytes.len() - start) as u32, field, offset, ..Unit::default() });
        }
        essence.payload = bytes[..].into();
        if essence.is_absent() { self.input.check_end().map(|()| false) } else { Ok(true) }
    }
}

/// Writes ANC payloads, and pictures or partial frames as they are.
pub struct CdiUnpacker;

impl Unpacker for CdiUnpacker {
    fn write(&mut self, _: u64, _: &Element, essence: &Essence, output: &mut Output, _: &mut Notes) -> Result<()> {
        if let Format::Video(video) = &essence.format {
            let covered = video.covered(essence.region)?;
            return output.write(&crate::pixel::relayout(&covered, &essence.payload, crate::essence::Layout::Pgroup));
        }
        essence.unit_payloads().try_for_each(|(unit, bytes)| output.write(&anc::block(unit.field, bytes)))
    }
}
