//! What a receiving thread hands to its reader.

use crate::datagram::Datagram;
use crate::time::Nanos;
use crate::ts::datagrams::is_bare_stretch;
use std::net::SocketAddr;
use std::ops::Range;

struct Entry {
    time: Nanos,
    source: SocketAddr,
    destination: SocketAddr,
    /// The place in `bytes`.
    payload: Range<usize>,
}

/// Datagrams that came at about the same time.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

impl Batch {
    pub fn push(&mut self, time: Nanos, source: SocketAddr, destination: SocketAddr, payload: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(payload);
        self.entries.push(Entry { time, source, destination, payload: start..self.bytes.len() });
    }

    /// The time, the source and the payload of each.
    pub fn iter(&self) -> impl Iterator<Item = (Nanos, SocketAddr, &[u8])> {
        self.entries.iter().map(|entry| (entry.time, entry.source, &self.bytes[entry.payload.clone()]))
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Interleaves what several sockets gave.
    pub fn sort_by_time(&mut self) {
        self.entries.sort_by_key(|entry| entry.time);
    }

    pub(super) fn datagram(&self, index: usize, number: u64) -> Datagram<'_> {
        let entry = &self.entries[index];
        Datagram::whole(number, entry.time, entry.source, entry.destination, &self.bytes[entry.payload.clone()])
    }

    /// The memory that it holds.
    pub(super) fn size(&self) -> usize {
        self.bytes.capacity() + self.entries.capacity() * size_of::<Entry>()
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }
}

/// Tells RTP and transport streams from whatever else reaches a port.
#[derive(Default)]
pub struct MediaFilter {
    /// The last sender of a transport stream with no RTP, whose datagrams may start with any byte.
    bare_sender: Option<SocketAddr>,
}

impl MediaFilter {
    #[inline]
    pub fn passes(&mut self, source: SocketAddr, payload: &[u8]) -> bool {
        let is_rtp = payload.len() >= 12 && payload[0] >> 6 == 2;
        if !is_rtp && is_bare_stretch(payload, 0) {
            self.bare_sender = Some(source);
        }
        is_rtp || self.bare_sender == Some(source)
    }
}
