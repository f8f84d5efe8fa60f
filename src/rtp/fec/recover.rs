//! The receiver's half of ST 2022-1: a packet that is the only one missing from a row or a column is rebuilt.

use super::Parity;
use crate::rtp::{Header, steps_between};
use std::collections::VecDeque;

/// A column's FEC packet may come a whole matrix late, and a matrix holds at most 1500 packets in ST 2022-5.
const KEPT_MEDIA: usize = 4096;
const KEPT_FEC: usize = 128;
/// A packet further behind the newest than this is not late: the sender has started anew.
const LATEST: i64 = 1000;

/// What a row or a column is good for.
enum Use {
    Rebuilds(u16),
    Later,
    None,
}

/// A packet of the stream that is protected.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MediaPacket {
    pub header: Header,
    pub payload: Vec<u8>,
}

pub struct Recovery {
    /// By sequence number, modulo the length.
    media: Vec<Option<MediaPacket>>,
    newest: Option<Header>,
    /// Newest first.
    waiting: VecDeque<Parity>,
    /// The most packets that a row or a column has spanned.
    pub widest: u16,
}

impl Recovery {
    pub fn new() -> Recovery {
        Recovery { media: vec![None; KEPT_MEDIA], newest: None, waiting: VecDeque::new(), widest: 0 }
    }

    fn get(&self, sequence: u16) -> Option<&MediaPacket> {
        self.media[usize::from(sequence) % KEPT_MEDIA].as_ref().filter(|kept| kept.header.sequence == sequence)
    }

    pub fn add_media(&mut self, header: Header, payload: &[u8]) {
        let kept = self.media[usize::from(header.sequence) % KEPT_MEDIA].get_or_insert_default();
        kept.header = header;
        payload.clone_into(&mut kept.payload);

        let is_late = |newest: Header| (-LATEST..=0).contains(&steps_between(newest.sequence, header.sequence));
        if !self.newest.is_some_and(is_late) {
            self.newest = Some(header);
        }
    }

    pub fn add_fec(&mut self, payload: &[u8]) {
        let Some(parity) = Parity::parse(payload) else { return };
        self.widest = self.widest.max(u16::from(parity.step) * u16::from(parity.packets));
        self.waiting.truncate(KEPT_FEC);
        self.waiting.push_front(parity);
    }

    /// A packet that can be rebuilt now. Rebuilding one may complete another row or column, so ask again.
    pub fn recover(&mut self) -> Option<MediaPacket> {
        let newest = self.newest?;
        let mut index = 0;
        while let Some(parity) = self.waiting.get(index) {
            match self.use_of(parity, newest.sequence) {
                Use::Later => index += 1,
                Use::None => drop(self.waiting.remove(index)),
                Use::Rebuilds(sequence) => {
                    let parity = self.waiting.remove(index)?;
                    return Some(self.rebuild(parity, Header { sequence, ..newest }));
                }
            }
        }
        None
    }

    fn use_of(&self, parity: &Parity, newest: u16) -> Use {
        if steps_between(parity.first_sequence, newest) > KEPT_MEDIA as i64 / 2 {
            return Use::None;
        }
        let mut missing = parity.covered().filter(|&sequence| self.get(sequence).is_none());
        match (missing.next(), missing.next()) {
            (None, _) => Use::None,
            // One that is not overdue yet may just be behind its FEC packet.
            (Some(only), None) if steps_between(only, newest) > 0 => Use::Rebuilds(only),
            _ => Use::Later,
        }
    }

    fn rebuild(&mut self, mut parity: Parity, like: Header) -> MediaPacket {
        for MediaPacket { header, payload } in parity.covered().filter_map(|sequence| self.get(sequence)) {
            parity.toggle(*header, payload);
        }
        parity.bytes.truncate(parity.length.into());

        let header = Header { timestamp: parity.timestamp, ..like };
        self.add_media(header, &parity.bytes);
        MediaPacket { header, payload: parity.bytes }
    }
}
