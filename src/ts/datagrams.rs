//! Transport packets in datagrams. Most senders put whole ones in each, but FFmpeg by default cuts at any byte.

use super::{PACKET, PROTECTED_PACKET, SYNC, SYNCS_TO_LOCK};

/// SRT and RIST's tunnel put a header of up to this length before whole packets.
const LONGEST_WRAPPER: usize = 64;

fn has_sync_every(size: usize, bytes: &[u8]) -> bool {
    bytes.iter().step_by(size).all(|&byte| byte == SYNC)
}

/// Whether a payload, with the bytes that a capture cut from it, is whole packets.
pub fn is_whole_packets(payload: &[u8], missing: usize) -> bool {
    let fits = |size: usize| (payload.len() + missing).is_multiple_of(size) && has_sync_every(size, payload);
    !payload.is_empty() && (fits(PACKET) || fits(PROTECTED_PACKET))
}

/// Whether a payload that has no RTP header is a stretch of a transport stream.
pub fn is_bare_stretch(payload: &[u8], missing: usize) -> bool {
    if is_whole_packets(payload, missing) {
        return true;
    }
    let may_be_wrapped = (1..=LONGEST_WRAPPER).contains(&(payload.len() % PACKET));
    let mut first_packets = if may_be_wrapped { 0..1 } else { 0..PACKET };
    payload.len() >= SYNCS_TO_LOCK * PACKET && first_packets.any(|at| has_sync_every(PACKET, &payload[at..]))
}

/// The packets of a payload that is whole packets.
pub fn packets(payload: &[u8]) -> impl Iterator<Item = &[u8; PACKET]> {
    let size = if payload.len().is_multiple_of(PACKET) { PACKET } else { PROTECTED_PACKET };
    payload.chunks(size).filter_map(|packet| packet.first_chunk())
}

/// Puts together the packets that run from one datagram into the next.
#[derive(Default)]
pub struct Rejoiner {
    rest: Vec<u8>,
    whole: Vec<u8>,
}

impl Rejoiner {
    /// The whole packets that `payload` completes.
    pub fn push<'a>(&'a mut self, payload: &'a [u8]) -> &'a [u8] {
        if self.rest.is_empty() && (payload.len().is_multiple_of(PACKET) || is_whole_packets(payload, 0)) {
            return payload;
        }
        self.rest.extend_from_slice(payload);
        self.whole.clear();

        let mut at = 0;
        while let Some(packet) = self.rest.get(at..at + PACKET) {
            // One that was joined across a loss is not followed by a sync byte.
            if packet[0] == SYNC && self.rest.get(at + PACKET).is_none_or(|&next| next == SYNC) {
                self.whole.extend_from_slice(packet);
                at += PACKET;
            } else {
                at += 1;
            }
        }
        self.rest.drain(..at);
        &self.whole
    }
}
