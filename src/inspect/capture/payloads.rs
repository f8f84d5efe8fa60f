//! Keeps the payloads of datagrams for later: where they lie if their file is mapped, and otherwise as copies.

use crate::datagram::{Backing, Datagram};
use std::sync::Arc;

/// Each keeps a few megabytes in memory, however few of its datagrams are wanted.
const MOST_BACKINGS: usize = 6;

#[derive(Clone, Copy)]
pub struct Place {
    /// The index of its backing, or [`Place::COPIED`].
    backing: u32,
    start: u32,
    len: u32,
}

impl Place {
    const COPIED: u32 = u32::MAX;
}

#[derive(Default)]
pub struct Payloads {
    backings: Vec<Arc<dyn Backing>>,
    copies: Vec<u8>,
    /// Of all the payloads.
    pub bytes: usize,
}

impl Payloads {
    pub fn are_whole(&self) -> bool {
        self.backings.iter().all(|backing| backing.is_whole())
    }

    pub fn clear(&mut self) {
        self.backings.clear();
        self.bytes = 0;
        self.copies.clear();
    }

    #[inline(always)]
    pub fn keep(&mut self, datagram: &Datagram) -> Place {
        let payload = datagram.payload;
        let len = payload.len() as u32;
        self.bytes += payload.len();

        // One that was put together or decrypted lies elsewhere.
        if let Some(backing) = datagram.backing
            && let around = backing.bytes().as_ptr_range()
            && around.contains(&payload.as_ptr())
            && let Some(index) = self.hold(backing)
        {
            let start = payload.as_ptr().addr() - around.start.addr();
            return Place { backing: index as u32, start: start as u32, len };
        }

        let start = self.copies.len() as u32;
        self.copies.extend_from_slice(payload);
        Place { backing: Place::COPIED, start, len }
    }

    /// Gives its index, unless too many others are held.
    #[inline(always)]
    fn hold(&mut self, backing: &Arc<dyn Backing>) -> Option<usize> {
        let known = self.backings.iter().rposition(|held| Arc::ptr_eq(held, backing));
        if known.is_some() || self.backings.len() == MOST_BACKINGS {
            return known;
        }
        self.backings.push(backing.clone());
        Some(self.backings.len() - 1)
    }

    #[inline(always)]
    pub fn get(&self, place: Place) -> &[u8] {
        let bytes = match place.backing {
            Place::COPIED => &self.copies,
            index => self.backings[index as usize].bytes(),
        };
        &bytes[place.start as usize..][..place.len as usize]
    }
}
