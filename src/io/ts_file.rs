//! Finds the packets of a transport stream in a file or pipe, and finds them again after damage.

use super::input::Input;
use crate::error::{Result, invalid};
use crate::ts::{PACKET, SYNC, SYNC_SPAN, find_sync};
use crate::user_notes::count;
use std::ops::ControlFlow;

#[derive(Default)]
pub struct Framing {
    pub packet_size: usize,
    pub sync_losses: u64,
    /// The byte and the packet number at which sync was first lost.
    pub first_loss: (u64, u64),
    /// Packets that are in their place, but for their first byte; and the byte at which the first of them starts.
    bad_syncs: (u64, u64),
    pub trailing_bytes: usize,
}

impl Framing {
    pub fn read(input: &mut Input, visit: &mut impl FnMut(&[u8; PACKET]) -> ControlFlow<()>) -> Framing {
        let (mut framing, mut is_locked, mut packets) = (Framing::default(), false, 0);
        loop {
            let (offset, bytes) = (input.offset(), input.peek(SYNC_SPAN));
            let is_last = bytes.len() < SYNC_SPAN;
            if !is_locked {
                let found = find_sync(bytes);
                let skipped = found.map_or(bytes.len().min(204), |(at, _)| at);
                if bytes.is_empty() {
                    return framing;
                }
                (is_locked, framing.packet_size) = found.map_or((false, framing.packet_size), |(_, size)| (true, size));
                input.advance(skipped);
                continue;
            }
            let (size, mut at) = (framing.packet_size, 0);
            // A packet counts only if the next starts where it should: bytes may be missing from its middle.
            while let Some(packet) = bytes[at..].first_chunk().filter(|_| is_last || at + 2 * size < bytes.len()) {
                // TR 101 290 1.1: sync is lost only at the second bad sync byte in a row.
                is_locked =
                    bytes.get(at + size).is_none_or(|&next| next == SYNC) || bytes.get(at + 2 * size) == Some(&SYNC);
                if is_locked && packet[0] != SYNC {
                    let (count, first) = framing.bad_syncs;
                    framing.bad_syncs = (count + 1, if count == 0 { offset + at as u64 } else { first });
                }
                if is_locked && visit(packet).is_break() {
                    return framing;
                }
                (at, packets) = ((at + if is_locked { size } else { 1 }).min(bytes.len()), packets + 1);
                if !is_locked {
                    break;
                }
            }
            let left = bytes.len() - at;
            input.advance(at);
            if !is_locked {
                framing.first_loss =
                    if framing.sync_losses == 0 { (input.offset(), packets) } else { framing.first_loss };
                framing.sync_losses += 1;
            } else if is_last {
                input.advance(left);
                return Framing { trailing_bytes: left, ..framing };
            }
        }
    }

    /// Whether the file was whole.
    pub fn check(&self, input: &Input) -> Result<()> {
        match (self.sync_losses, self.trailing_bytes) {
            (0, _) if self.bad_syncs.0 > 0 => Err(invalid!(
                "{}: byte {}: the stream is damaged: the sync byte is wrong in {}",
                input.name,
                self.bad_syncs.1,
                count(self.bad_syncs.0, "packet")
            )),
            (0, 0) => Ok(()),
            (0, bytes) => Err(invalid!(
                "{}: byte {}: the stream is cut inside a packet",
                input.name,
                input.offset() - bytes as u64
            )),
            (losses, _) => Err(invalid!(
                "{}: byte {}: the stream is damaged: sync is lost {}",
                input.name,
                self.first_loss.0,
                count(losses, "time")
            )),
        }
    }
}
