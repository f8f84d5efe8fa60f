//! The packets of the links that cross a WAN.

use crate::rtp;
use crate::time::MILLISECOND;

pub fn rist(bytes: &[u8]) {
    rtp::rist::requested(bytes);
    let mut buffer = rtp::rist::Buffer::new(20 * MILLISECOND);
    for (now, packet) in (0..).step_by(MILLISECOND as usize).zip(bytes.chunks(13)) {
        buffer.push(packet, now);
        rtp::rist::receiver_report(buffer.ssrc, &buffer.requests(now));
        buffer.pop(now);
    }
}
