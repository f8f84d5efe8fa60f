//! CDI baseline payloads, one after another with nothing between. Video is pgroups and audio big-endian L24, which
//! have their own readers; ANC is RFC 8331 packets behind a shorter header, a payload for each field.
//!
//! ```text
//! | ANC_Count (16) | F (2) | reserved (14) | ANC packets ...
//! ```

use super::Unpacker;
use super::pcm_format::PcmFormat;
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::{AncFormat, Essence, Format, Layout, SampleType, Unit, anc};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::pixel;
use crate::steps::pack::{Feed, Slot};
use crate::user_notes::Notes;

pub const SAMPLES: PcmFormat = PcmFormat { sample_type: SampleType::Pcm, width: 3, big_endian: true };

const HEADER_BYTES: usize = 4;
/// 255 words with their header.
const LONGEST_PACKET: usize = 328;

pub struct CdiAncFeed {
    pub input: Input,
    pub format: AncFormat,
}

/// The field of the next payload: 0 for a frame, else 1 or 2. `None` at the end.
pub fn next_field(input: &mut Input) -> Option<u8> {
    let header = input.peek(HEADER_BYTES);
    if header.is_empty() {
        return None;
    }
    // A header that is cut is reported when it is read.
    Some(anc::block_header(header).map_or(0, |header| header.field))
}

impl CdiAncFeed {
    /// Adds the packets of the next payload to `packets`. `None` if it is cut.
    fn read_payload(&mut self, packets: &mut Vec<u8>) -> Option<()> {
        let count = anc::block_header(self.input.peek(HEADER_BYTES))?.count;
        self.input.advance(HEADER_BYTES);

        for _ in 0..count {
            let packet = anc::split(self.input.peek(LONGEST_PACKET)).next()?;
            let length = packet.len();
            packets.extend_from_slice(packet);
            self.input.advance(length);
        }
        Some(())
    }
}

impl Feed for CdiAncFeed {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        let mut packets = Vec::new();
        while let Some(field) = next_field(&mut self.input) {
            let is_same_frame = essence.units.last().is_none_or(|last| last.field == 1 && field == 2);
            if !is_same_frame {
                break;
            }

            let place = self.input.offset();
            let start = packets.len();
            if self.read_payload(&mut packets).is_none() {
                return Err(invalid!("{}: byte {place}: this ANC payload is cut short", self.input.name));
            }
            let offset = if field == 2 { self.format.rate.period() / 2 } else { 0 };
            essence.units.push(Unit { length: (packets.len() - start) as u32, field, offset, ..Unit::default() });
        }

        essence.payload = packets[..].into();
        if essence.is_absent() {
            self.input.check_end()?;
        }
        Ok(!essence.is_absent())
    }
}

/// Writes ANC payloads, and pictures or partial frames as they are.
pub struct CdiUnpacker;

impl Unpacker for CdiUnpacker {
    fn write(&mut self, _: u64, _: &Element, essence: &Essence, output: &mut Output, _: &mut Notes) -> Result<()> {
        if let Format::Video(video) = &essence.format {
            let covered = video.covered(essence.region)?;
            return output.write(&pixel::relayout(&covered, &essence.payload, Layout::Pgroup));
        }
        essence.unit_payloads().try_for_each(|(unit, packets)| output.write(&anc::block(unit.field, packets)))
    }
}
