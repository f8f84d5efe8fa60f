//! What depacketizers take and give.

use super::Header;
use crate::time::Nanos;

/// The longest access unit or codestream.
pub const MAX_UNIT_BYTES: usize = 32 << 20;

/// A packet in sequence order.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub header: Header,
    pub payload: &'a [u8],
    pub arrival: Nanos,
    /// Packets just before this one never came.
    pub after_loss: bool,
    /// The sender started anew with this packet.
    pub restart: bool,
}

/// What packets of one timestamp held: a field's ANC packets, an access unit, or a codestream.
#[derive(Clone)]
pub struct TimedPayload {
    pub timestamp: u32,
    /// 0 for a frame, else 1 or 2.
    pub field: u8,
    pub first_arrival: Nanos,
    pub last_arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    /// Part of it is missing.
    pub concealed: bool,
    pub bytes: Vec<u8>,
    /// Where the unit starts in `bytes`. The boxes of JPEG XS stand before that.
    pub start: usize,
}

impl TimedPayload {
    pub fn starting_with(packet: &Received, field: u8) -> TimedPayload {
        TimedPayload {
            timestamp: packet.header.timestamp,
            field,
            first_arrival: packet.arrival,
            last_arrival: packet.arrival,
            after_loss: packet.after_loss,
            restart: packet.restart,
            concealed: false,
            bytes: Vec::new(),
            start: 0,
        }
    }

    /// Whether a packet of this field belongs to another unit.
    pub fn ends_before(&self, packet: &Received, field: u8) -> bool {
        packet.restart || self.timestamp != packet.header.timestamp || self.field != field
    }
}

pub trait UnitDepacketizer {
    fn push(&mut self, packet: Received);

    /// Ends the unit in progress.
    fn finish(&mut self);

    fn pop(&mut self) -> Option<TimedPayload>;

    /// Payloads that don't have the layout of their format.
    fn misfits(&self) -> u64;
}

#[cfg(test)]
impl<'a> Received<'a> {
    pub fn for_test(timestamp: u32, marker: bool, payload: &'a [u8]) -> Received<'a> {
        let header = Header { timestamp, marker, ..Header::default() };
        Received { header, payload, arrival: 0, after_loss: false, restart: false }
    }

    pub fn after_loss(self) -> Received<'a> {
        Received { after_loss: true, ..self }
    }
}
