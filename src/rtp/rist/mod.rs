//! RIST, the Reliable Internet Stream Transport, with no I/O: RTP whose lost packets are asked for and sent again.
//!
//! Simple Profile (VSF TR-06-1) is [`rtcp`], the receiver's [`Buffer`] and the sender's [`History`]. Main Profile
//! (TR-06-2) puts the same packets in a [`tunnel`], which may be encrypted, and adds [`null_packets`] deletion.

mod buffer;
pub mod counter_mode;
mod history;
pub mod null_packets;
pub mod rtcp;
pub mod tunnel;

pub use buffer::{Buffer, TimedPacket};
pub use history::History;

/// The last bit of the SSRC marks a retransmission (TR-06-1 5.3.3).
const RETRANSMISSION_BIT: u32 = 1;
/// The byte of an RTP header that holds that bit.
const LAST_BYTE_OF_SSRC: usize = 11;

/// The SSRC that a flow's originals have.
pub fn flow_of(ssrc: u32) -> u32 {
    ssrc & !RETRANSMISSION_BIT
}

pub fn is_retransmission(ssrc: u32) -> bool {
    ssrc & RETRANSMISSION_BIT != 0
}

/// The header of a packet that is RTP, and not RTCP (RFC 5761 section 4).
pub fn media_header(packet: &[u8]) -> Option<super::Header> {
    let head: &[u8; 12] = packet.first_chunk()?;
    if head[0] >> 6 != 2 || rtcp::is_rtcp(packet) {
        return None;
    }
    Some(super::Header::of(head))
}
