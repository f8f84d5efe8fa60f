//! Clock references and access units in the order of the stream, held while a decision needs a look ahead.

use crate::ts::demux::Pcr;
use crate::ts::units::AccessUnit;
use crate::ts::{TICKS_A_SECOND, ticks_between};
use std::collections::{BTreeMap, VecDeque};

/// No look ahead goes further than this.
const MOST_BYTES: usize = 12 << 20;
const MOST_TICKS: i64 = 12 * TICKS_A_SECOND;
/// What an item takes beside its payload.
const ITEM_BYTES: usize = 256;
/// A unit is put no further back than this, which bounds the work for each.
const FURTHEST_BACK: usize = 1024;

pub enum Item {
    Pcr(Pcr),
    Unit(AccessUnit),
}

impl Item {
    fn packet(&self) -> u64 {
        match self {
            Item::Pcr(pcr) => pcr.packet,
            Item::Unit(unit) => unit.packet,
        }
    }

    fn bytes(&self) -> usize {
        ITEM_BYTES + if let Item::Unit(unit) = self { unit.bytes.len() } else { 0 }
    }
}

#[derive(Default)]
pub struct Backlog {
    items: VecDeque<Item>,
    bytes: usize,
    /// Nothing more is going to come.
    pub has_ended: bool,
}

impl Backlog {
    /// A unit is whole only some time after it starts, and goes in at its start.
    pub fn push(&mut self, item: Item) {
        let later = self.items.iter().rev().take(FURTHEST_BACK).take_while(|other| other.packet() > item.packet());
        let at = self.items.len() - later.count();
        self.bytes += item.bytes();
        self.items.insert(at, item);
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn front(&self) -> Option<&Item> {
        self.items.front()
    }

    pub fn pop(&mut self) -> Option<Item> {
        self.items.pop_front().inspect(|item| self.bytes -= item.bytes())
    }

    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        self.items.iter_mut()
    }

    pub fn retain_units(&mut self, mut is_kept: impl FnMut(&AccessUnit) -> bool) {
        self.items.retain(|item| if let Item::Unit(unit) = item { is_kept(unit) } else { true });
        self.bytes = self.items.iter().map(Item::bytes).sum();
    }

    pub fn units(&self) -> impl Iterator<Item = &AccessUnit> {
        self.items.iter().filter_map(|item| if let Item::Unit(unit) = item { Some(unit) } else { None })
    }

    pub fn units_of(&self, pid: u16) -> impl Iterator<Item = &AccessUnit> {
        self.units().filter(move |unit| unit.pid == pid)
    }

    pub fn pcrs(&self) -> impl Iterator<Item = &Pcr> {
        self.items.iter().filter_map(|item| if let Item::Pcr(pcr) = item { Some(pcr) } else { None })
    }

    pub fn pcrs_of(&self, pid: u16) -> impl Iterator<Item = &Pcr> {
        self.pcrs().filter(move |pcr| pcr.pid == pid)
    }

    /// The most ticks that one stream has in it.
    pub fn span(&self) -> i64 {
        let mut first_ticks = BTreeMap::new();
        let since_first = |unit: &AccessUnit| {
            let dts = unit.times?.dts;
            Some(ticks_between(*first_ticks.entry(unit.pid).or_insert(dts), dts))
        };
        self.units().filter_map(since_first).max().unwrap_or(0)
    }

    pub fn is_too_large(&self) -> bool {
        self.bytes > MOST_BYTES
    }

    /// Whether a decision must be made with what is there.
    pub fn is_exhausted(&self) -> bool {
        self.has_ended || self.is_too_large() || self.span() > MOST_TICKS
    }
}
