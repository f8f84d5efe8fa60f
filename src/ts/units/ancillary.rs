//! Cuts ST 2038 into units of whole ANC packets.
//!
//! A sender keeps each packet within one PES packet, but a multiplexer that repacks them may not.

use super::AccessUnit;
use super::buffer::StreamBuffer;
use crate::ts::demux::Pes;
use crate::ts::kinds::st2038;

#[derive(Default)]
pub struct AncCutter {
    /// Between PES packets it holds at most the start of one ANC packet.
    pub(super) buffer: StreamBuffer,
}

impl AncCutter {
    pub fn push(&mut self, pes: Pes, units: &mut Vec<AccessUnit>) {
        let payload = pes.payload();
        if pes.after_loss {
            self.buffer.note_loss();
        } else if st2038::starts_with_sound_packet(payload) {
            // The packet that is open was cut short, and must not swallow this one.
            self.buffer.skip(self.buffer.bytes().len());
        }

        let is_open = !self.buffer.bytes().is_empty();
        if !is_open && st2038::whole_length(payload) == payload.len() {
            self.buffer.note_bypass();
            units.push(pes.into());
            return;
        }

        // A packet that began in an earlier PES packet has the time of that one, so it is a unit of its own.
        self.buffer.push(pes);
        if is_open {
            let Some(length) = st2038::packet_length(self.buffer.bytes()) else { return };
            units.push(self.buffer.take(length, 0));
        }

        let length = st2038::whole_length(self.buffer.bytes());
        if length > 0 {
            units.push(self.buffer.take(length, 0));
        }
        if !st2038::starts_like_packet(self.buffer.bytes()) {
            self.buffer.skip(self.buffer.bytes().len());
        }
    }
}
