//! The packets of the links that cross a WAN.

use crate::rtp::rist::rtcp::{self, Compound};
use crate::rtp::rist::tunnel::{Envelope, Opener};
use crate::rtp::rist::{Buffer, null_packets};
use crate::time::MILLISECOND;

pub fn rist(bytes: &[u8]) {
    Compound::parse(bytes);
    null_packets::restore(bytes, &mut Vec::new());
    if let Some(envelope) = Envelope::parse(bytes) {
        let _ = Opener::new(None).open(envelope, false, 0);
    }

    let mut buffer = Buffer::new(20 * MILLISECOND);
    for (now, packet) in (0..).step_by(MILLISECOND as usize).zip(bytes.chunks(13)) {
        buffer.push(packet, now);
        rtcp::add_request(&mut Vec::new(), 1, buffer.ssrc, &buffer.requests(now));
        buffer.pop(now);
    }
}
