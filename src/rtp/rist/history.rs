//! What a RIST sender keeps, to send it again (TR-06-1 5.3.3).

use super::rtcp::{SenderReport, ntp_time};
use super::{LAST_BYTE_OF_SSRC, RETRANSMISSION_BIT, media_header};
use crate::rtp::Header;
use crate::time::{MILLISECOND, Nanos, Rate};
use std::collections::VecDeque;

/// Half the range of the sequence number.
const MOST_REMEMBERED: usize = 1 << 15;
/// However often a packet is asked for, it is sent again no more often than this.
const RESEND_INTERVAL: Nanos = 3 * MILLISECOND;
const RTP_HEADER_BYTES: usize = 12;

struct Sent {
    header: Header,
    time: Nanos,
    next_resend: Nanos,
    /// Marked as a retransmission.
    bytes: Vec<u8>,
}

/// The latest packets of one flow, whose sequence numbers have no gaps.
pub struct History {
    keep: Nanos,
    packets: VecDeque<Sent>,
    packets_sent: u32,
    bytes_sent: u32,
}

impl History {
    pub fn new(keep: Nanos) -> History {
        History { keep, packets: VecDeque::new(), packets_sent: 0, bytes_sent: 0 }
    }

    /// The SSRC of the flow that is remembered.
    pub fn ssrc(&self) -> Option<u32> {
        self.packets.back().map(|newest| newest.header.ssrc)
    }

    /// Takes an RTP packet as it is first sent. One with another SSRC starts a new flow.
    pub fn remember(&mut self, packet: &[u8], now: Nanos) {
        let Some(header) = media_header(packet) else { return };
        if self.ssrc() != Some(header.ssrc) {
            *self = History::new(self.keep);
        }
        self.packets_sent = self.packets_sent.wrapping_add(1);
        self.bytes_sent = self.bytes_sent.wrapping_add((packet.len() - RTP_HEADER_BYTES) as u32);

        let mut bytes = self.forget_old(now).unwrap_or_default();
        packet.clone_into(&mut bytes);
        bytes[LAST_BYTE_OF_SSRC] |= RETRANSMISSION_BIT as u8;
        self.packets.push_back(Sent { header, time: now, next_resend: now, bytes });
    }

    /// Gives the memory of a forgotten packet, to be used again.
    fn forget_old(&mut self, now: Nanos) -> Option<Vec<u8>> {
        let mut memory = None;
        while let Some(oldest) = self.packets.front()
            && (now - oldest.time > self.keep || self.packets.len() >= MOST_REMEMBERED)
        {
            memory = self.packets.pop_front().map(|oldest| oldest.bytes);
        }
        memory
    }

    /// The retransmission of a packet, unless it is forgotten or has just been sent again.
    pub fn again(&mut self, sequence: u16, now: Nanos) -> Option<&[u8]> {
        let oldest = self.packets.front()?.header.sequence;
        let wanted = self.packets.get_mut(sequence.wrapping_sub(oldest).into())?;
        if wanted.header.sequence != sequence || now < wanted.next_resend {
            return None;
        }
        wanted.next_resend = now + RESEND_INTERVAL;
        Some(&wanted.bytes)
    }

    /// The retransmission of the last packet.
    pub fn newest(&self) -> Option<&[u8]> {
        self.packets.back().map(|newest| &newest.bytes[..])
    }

    /// `None` before the first packet.
    pub fn report(&self, now: Nanos) -> Option<SenderReport> {
        let newest = self.packets.back()?;
        // Sound has a slower clock, but then only the millisecond since its last packet is misjudged.
        let ticks_since = Rate::KHZ_90.nearest_index(now - newest.time);
        Some(SenderReport {
            ssrc: newest.header.ssrc,
            ntp_time: ntp_time(now),
            rtp_time: newest.header.timestamp.wrapping_add(ticks_since as u32),
            packets: self.packets_sent,
            bytes: self.bytes_sent,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(sequence: u16, ssrc: u32) -> [u8; 12] {
        Header { payload_type: 33, sequence, ssrc, ..Header::default() }.to_bytes()
    }

    #[test]
    fn a_packet_comes_again_with_an_odd_ssrc_until_it_is_too_old() {
        let mut history = History::new(100 * MILLISECOND);
        history.remember(&packet(65_535, 8), 0);
        history.remember(&packet(0, 8), 50 * MILLISECOND);
        assert_eq!(history.again(65_535, 60 * MILLISECOND), Some(&packet(65_535, 9)[..]));
        assert_eq!(history.again(65_535, 61 * MILLISECOND), None, "it has just been sent");

        history.remember(&packet(1, 8), 120 * MILLISECOND);
        assert_eq!(history.again(65_535, 120 * MILLISECOND), None);
        assert_eq!(history.again(0, 120 * MILLISECOND), Some(&packet(0, 9)[..]));
    }

    #[test]
    fn a_new_ssrc_starts_a_new_history() {
        let mut history = History::new(100 * MILLISECOND);
        history.remember(&packet(500, 8), 0);
        history.remember(&packet(0, 10), 1);
        assert_eq!(history.again(0, 2), Some(&packet(0, 11)[..]));
        assert_eq!(history.report(2).unwrap().packets, 1);
    }
}
