//! A demultiplexer whose reader needs nothing but what it gives, and so may be on another thread.

use super::{Demux, Event, Tables};
use crate::time::Nanos;
use crate::ts::PACKET;
use crate::ts::psi::Identity;

/// What one transport packet has brought.
pub struct News {
    pub events: Vec<Event>,
    /// As they are after that packet, if they may have changed.
    pub tables: Option<Box<Tables>>,
    /// Those that have had their first packet since the last news.
    pub new_pids: Vec<u16>,
}

impl News {
    pub fn scan_ahead(&mut self) {
        for event in &mut self.events {
            if let Event::Pes(pes) = event {
                pes.scan_ahead();
            }
        }
    }

    /// Of its PES packets.
    pub fn bytes(&self) -> usize {
        let bytes_of = |event: &Event| if let Event::Pes(pes) = event { pes.bytes.capacity() } else { 0 };
        self.events.iter().map(bytes_of).sum()
    }
}

pub struct NewsDemux {
    demux: Demux,
    events: Vec<Event>,
    /// What the reader has been told. A new identity alone is no [`Event::TablesChanged`].
    told_identity: Identity,
}

impl NewsDemux {
    /// `hunted` is as for [`Demux::new`].
    pub fn new(hunted: &[u16]) -> NewsDemux {
        NewsDemux { demux: Demux::new(hunted), events: Vec::new(), told_identity: Identity::default() }
    }

    /// Most packets bring none.
    #[inline(always)]
    pub fn push(&mut self, packet: &[u8; PACKET], arrival: Nanos) -> Option<News> {
        self.demux.push(packet, arrival, &mut self.events);
        if self.events.is_empty() { None } else { Some(self.take_news()) }
    }

    /// The PES packets that only the end of the stream ends. `is_cut` if that lies inside a transport packet.
    pub fn finish(mut self, is_cut: bool) -> News {
        if is_cut {
            self.demux.note_cut();
        }
        self.demux.finish(&mut self.events);
        self.take_news()
    }

    fn take_news(&mut self) -> News {
        let tables = &self.demux.tables;
        let has_changed = tables.identity != self.told_identity
            || self.events.iter().any(|event| matches!(event, Event::TablesChanged));
        self.told_identity = tables.identity;

        let tables = if has_changed { Some(Box::new(tables.clone())) } else { None };
        let new_pids = std::mem::take(&mut self.demux.new_pids);
        News { events: std::mem::take(&mut self.events), tables, new_pids }
    }
}
