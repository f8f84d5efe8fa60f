//! Reassembly of fragmented IP packets, in any order and in bounded memory.

use crate::time::{Nanos, SECOND};
use std::net::IpAddr;
use std::ops::{ControlFlow, Range};

const MAX_PENDING: usize = 64;
const MAX_PIECES: usize = 256;
/// Identifications come round again quickly at video rates, so a leftover must not wait long.
const LIFETIME: Nanos = SECOND / 5;

#[derive(Clone, Copy)]
pub struct Fragment {
    pub id: u32,
    pub offset: usize,
    pub more: bool,
}

/// The UDP part of an IP packet.
pub struct IpPacket<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub fragment: Option<Fragment>,
    pub bytes: &'a [u8],
    /// What `bytes` would hold had the capture not cut it.
    pub length: usize,
}

#[derive(Clone, Default)]
struct Pending {
    key: Option<(IpAddr, IpAddr, u32)>,
    since: Nanos,
    bytes: Vec<u8>,
    pieces: Vec<Range<usize>>,
    length: Option<usize>,
    /// Where the capture first cut a fragment short.
    captured: usize,
}

#[derive(Clone, Default)]
pub struct Fragments {
    slots: Vec<Pending>,
}

impl Fragments {
    /// Calls `whole` when `packet` is the last missing piece.
    pub fn add(
        &mut self,
        packet: &IpPacket,
        time: Nanos,
        whole: impl FnOnce(&[u8]) -> Option<ControlFlow<()>>,
    ) -> Option<ControlFlow<()>> {
        let Fragment { id, offset, more } = packet.fragment?;
        let pending = self.slot((packet.source, packet.destination, id), time)?;
        let (end, captured_end) = (offset + packet.length, offset + packet.bytes.len());
        if pending.pieces.len() == MAX_PIECES {
            return None;
        }
        pending.bytes.resize(pending.bytes.len().max(end), 0);
        pending.bytes[offset..captured_end].copy_from_slice(packet.bytes);
        if captured_end < end {
            pending.captured = pending.captured.min(captured_end);
        }
        pending.pieces.push(offset..end);
        pending.length = pending.length.or((!more).then_some(end));
        let length = pending.length?;
        pending.pieces.sort_unstable_by_key(|piece| piece.start);
        pending.pieces.iter().try_fold(0, |reach, piece| (piece.start <= reach).then_some(piece.end.max(reach)))?;
        let flow = whole(&pending.bytes[..length.min(pending.captured)]);
        // After a break this fragment is read again, and must complete the packet again.
        if flow != Some(ControlFlow::Break(())) {
            pending.key = None;
        }
        flow
    }

    fn slot(&mut self, key: (IpAddr, IpAddr, u32), time: Nanos) -> Option<&mut Pending> {
        let current = |slot: &Pending| slot.key == Some(key) && (time - slot.since).abs() < LIFETIME;
        if let Some(index) = self.slots.iter().position(current) {
            return self.slots.get_mut(index);
        }
        if self.slots.len() < MAX_PENDING && self.slots.iter().all(|slot| slot.key.is_some()) {
            self.slots.push(Pending::default());
        }
        let slot = self.slots.iter_mut().min_by_key(|slot| (slot.key.is_some(), slot.since))?;
        slot.pieces.clear();
        (slot.key, slot.since, slot.length, slot.captured) = (Some(key), time, None, usize::MAX);
        Some(slot)
    }
}
