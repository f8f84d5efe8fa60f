//! The findings that any RTP stream can have, and the check of the marker that several formats share.

use super::Header;
use super::probe::Arrival;
use crate::measure::finding::{Findings, codes};

codes! {
    DUPLICATE = Warning "rtp-duplicate" "Packets came more than once: a loop, or a mirror port that copies both directions.";
    REORDERED = Warning "rtp-reordered" "Packets came after later ones; a receiver needs buffer to put them back.";
    RESTART = Warning "rtp-restart" "Sequence numbers and timestamps start anew, as when a sender restarts.";
    SENDER_RESTART = Warning "sender-restart" "The sender stopped and started again with new sequence numbers. No packet is counted as lost, but receivers have to resynchronize.";
    PAYLOAD_TYPE = Warning "rtp-payload-type-changed" "The payload type changes; a receiver drops what its SDP doesn't list.";
    MARKER = Error "rtp-marker" "The marker bit isn't on just the last packet of a frame or field, so receivers end it wrongly.";
    TIMESTAMP = Error "rtp-timestamp" "Timestamps don't step as the media does, though no packet is missing.";
    OVERSIZE = Error "rtp-oversize" "Datagrams pass the 1460 bytes of ST 2110-10 (or the SDP's MAXUDP); receivers may drop them.";
    MULTICAST_MAC = Error "multicast-mac" "The Ethernet address isn't that of the multicast group, so receivers' filters drop the packets.";
    EARLY = Warning "rtp-timestamp-ahead" "Packets come before the time that they are stamped with: the sender's or the capture's clock is off.";
    CUT = Info "capture-cut-packets" "The snapshot length cut payloads short, so only headers can be judged.";
}

/// Checks that the marker ends each frame or field, wherever two packets follow each other.
#[derive(Default)]
pub struct Markers {
    /// Of the packet before, as is the rest. It is 0 until there is one.
    number: u64,
    sequence: u16,
    timestamp: u32,
    marker: bool,
    field: u8,
}

impl Markers {
    #[inline(always)]
    pub fn add(&mut self, header: &Header, field: u8, at: Arrival, findings: &mut Findings) {
        let ends_timestamp = self.timestamp != header.timestamp;
        if self.marker != ends_timestamp && self.number > 0 && at.follows(self.sequence, header.sequence) {
            self.note_fault(field, findings);
        }

        let &Header { sequence, timestamp, marker, .. } = header;
        *self = Markers { number: at.number, sequence, timestamp, marker, field };
    }

    #[cold]
    fn note_fault(&self, next_field: u8, findings: &mut Findings) {
        let fault = match self.marker {
            false => "is the last, with no marker",
            true if next_field == self.field => "has the marker, but is not the last",
            // The two segments of a PsF frame share a timestamp, and senders differ on a marker between them.
            true => return,
        };
        findings.add(MARKER, self.number, || format!("sequence number {} {fault}", self.sequence));
    }
}
