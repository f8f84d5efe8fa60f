//! Finds the packets of a transport stream in a file or pipe, and finds them again after damage (TR 101 290 1.1, 1.2).

use super::input::Input;
use crate::error::{Result, invalid};
use crate::prefetch::prefetch_ahead;
use crate::ts::framing::Framing;
use crate::ts::{PACKET, PROTECTED_PACKET, SYNC, SYNC_SPAN, find_sync};
use crate::user_notes::count;
use std::ops::ControlFlow;

/// Why a run of packets ended.
enum End {
    OfInput,
    OfSync,
    Stopped,
}

impl Framing {
    /// Gives each packet to `visit`, until that breaks.
    pub fn read(input: &mut Input, visit: &mut impl FnMut(&[u8; PACKET]) -> ControlFlow<()>) -> Framing {
        let mut framing = Framing::default();
        while framing.find_sync(input) {
            match framing.read_in_sync(input, visit) {
                End::OfSync => framing.sync_losses.note(input.offset(), framing.packets),
                End::OfInput | End::Stopped => break,
            }
        }
        framing
    }

    /// Skips to the next packet. `false` if there is none.
    fn find_sync(&mut self, input: &mut Input) -> bool {
        loop {
            let bytes = input.peek(SYNC_SPAN);
            let searched = bytes.len().min(PROTECTED_PACKET);
            match find_sync(bytes) {
                Some((at, size)) => {
                    self.packet_size = size;
                    input.advance(at);
                    return true;
                }
                None if searched == 0 => return false,
                None => input.advance(searched),
            }
        }
    }

    #[inline]
    fn read_in_sync(&mut self, input: &mut Input, visit: &mut impl FnMut(&[u8; PACKET]) -> ControlFlow<()>) -> End {
        let size = self.packet_size;
        loop {
            let offset = input.offset();
            let bytes = input.peek(SYNC_SPAN);
            let is_last = bytes.len() < SYNC_SPAN;

            let mut at = 0;
            while let Some(packet) = bytes[at..].first_chunk::<PACKET>()
                && (is_last || at + 2 * size < bytes.len())
            {
                self.packets += 1;
                prefetch_ahead(&bytes[at..], PACKET);

                // A packet counts only if the next starts where it should: bytes may be missing from its middle.
                // Sync is lost only at the second bad sync byte in a row.
                if bytes.get(at + size).is_some_and(|&next| next != SYNC) && bytes.get(at + 2 * size) != Some(&SYNC) {
                    input.advance(at + 1);
                    return End::OfSync;
                }
                if packet[0] != SYNC {
                    self.bad_syncs.note(offset + at as u64, self.packets);
                }
                if visit(packet).is_break() {
                    return End::Stopped;
                }
                at = bytes.len().min(at + size);
            }

            if is_last {
                self.trailing_bytes = bytes.len() - at;
                input.advance(at + self.trailing_bytes);
                return End::OfInput;
            }
            input.advance(at);
        }
    }

    /// Whether the file was whole.
    pub fn check(&self, input: &Input) -> Result<()> {
        let (byte, what) = if self.sync_losses.count > 0 {
            let times = count(self.sync_losses.count, "time");
            (self.sync_losses.first_byte, format!("damaged: sync is lost {times}"))
        } else if self.bad_syncs.count > 0 {
            let packets = count(self.bad_syncs.count, "packet");
            (self.bad_syncs.first_byte, format!("damaged: the sync byte is wrong in {packets}"))
        } else if self.trailing_bytes > 0 {
            (input.offset() - self.trailing_bytes as u64, "cut inside a packet".into())
        } else {
            return Ok(());
        };
        Err(invalid!("{}: byte {byte}: the stream is {what}", input.name))
    }
}
