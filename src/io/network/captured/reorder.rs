//! Puts a captured link's packets in order, as its receiver would have, and counts what was lost.

use super::LinkFigures;
use crate::datagram::Datagram;
use crate::time::Nanos;
use std::collections::{BTreeMap, VecDeque};

/// A larger step in the sequence number is a new start.
const LARGEST_GAP: i64 = 1 << 20;
const MOST_HELD_BYTES: usize = 32 << 20;
const MOST_HELD: usize = 1 << 15;

/// A datagram that has its own copy of the payload.
#[derive(Clone)]
pub struct Kept {
    /// All but the payload.
    header: Datagram<'static>,
    pub payload: Vec<u8>,
}

impl Kept {
    /// What `outer` carried.
    pub fn inside(outer: &Datagram, payload: &[u8]) -> Kept {
        Kept { header: Datagram { payload: &[], backing: None, ..*outer }, payload: payload.to_vec() }
    }

    pub fn datagram(&self) -> Datagram<'_> {
        Datagram { payload: &self.payload, ..self.header }
    }
}

pub type Released = VecDeque<Kept>;

/// A packet of a link, as far as its order goes.
pub struct Numbered {
    pub sequence: u32,
    pub time: Nanos,
    pub is_retransmission: bool,
    /// `None` if it can't be read.
    pub content: Option<Kept>,
}

#[derive(Clone)]
struct Held {
    /// When it came, or for one that filled a gap, when it was missed.
    time: Nanos,
    content: Option<Kept>,
}

/// A packet's index is its sequence number, extended so that it never wraps.
#[derive(Clone)]
pub struct Reorder {
    sequence_bits: u32,
    /// The index that is to go out next. `None` at the start, where earlier packets may yet be sent again.
    next: Option<i64>,
    held: BTreeMap<i64, Held>,
    held_bytes: usize,
}

impl Reorder {
    pub fn new(sequence_bits: u32) -> Reorder {
        Reorder { sequence_bits, next: None, held: BTreeMap::new(), held_bytes: 0 }
    }

    /// For a flow whose first sequence number is known before its first packet.
    pub fn expect(&mut self, sequence: u32) {
        self.next.get_or_insert(sequence.into());
    }

    fn highest(&self) -> Option<i64> {
        self.held.last_key_value().map(|(index, _)| *index).or(self.next.map(|next| next - 1))
    }

    /// The signed distance, within the range of the sequence number.
    fn step_from(&self, index: i64, sequence: u32) -> i64 {
        let unused_bits = 64 - self.sequence_bits;
        (i64::from(sequence) - index) << unused_bits >> unused_bits
    }

    pub fn push(&mut self, packet: Numbered, figures: &mut LinkFigures, released: &mut Released) {
        figures.retransmitted += u64::from(packet.is_retransmission);
        let index = self.highest().map(|highest| (highest, self.step_from(highest, packet.sequence)));
        let index = match index {
            Some((highest, step)) if step.abs() < LARGEST_GAP => highest + step,
            _ => {
                self.release(Nanos::MAX, figures, released);
                self.next = None;
                packet.sequence.into()
            }
        };
        if Some(index) < self.next || self.held.contains_key(&index) {
            return;
        }

        // An original that fills a gap was only out of order.
        figures.lost += u64::from(packet.is_retransmission);
        let time = self.held.range(index..).next().map_or(packet.time, |(_, later)| later.time);
        self.held_bytes += packet.content.as_ref().map_or(0, |kept| kept.payload.len());
        self.held.insert(index, Held { time, content: packet.content });
    }

    /// Gives out what is in order, and gives up the packets that were missed before `too_old`.
    pub fn release(&mut self, too_old: Nanos, figures: &mut LinkFigures, released: &mut Released) {
        while let Some((&index, first)) = self.held.first_key_value() {
            let gap = (index - self.next.unwrap_or(index)) as u64;
            let is_full = self.held_bytes > MOST_HELD_BYTES || self.held.len() > MOST_HELD;
            let may_miss_some = gap > 0 || self.next.is_none();
            if may_miss_some && first.time >= too_old && !is_full {
                return;
            }
            figures.lost += gap;
            figures.unrecovered += gap;
            self.next = Some(index + 1);

            if let Some(Held { time, content: Some(mut kept) }) = self.held.remove(&index) {
                self.held_bytes -= kept.payload.len();
                kept.header.time = time;
                released.push_back(kept);
            }
        }
    }
}
