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

#[cfg(test)]
mod tests {
    use super::*;
    use std::net::SocketAddr;

    #[derive(Debug)]
    struct Pages {
        bytes: Vec<u8>,
        is_whole: bool,
    }

    impl Backing for Pages {
        fn bytes(&self) -> &[u8] {
            &self.bytes
        }

        fn is_whole(&self) -> bool {
            self.is_whole
        }
    }

    fn pages(byte: u8, is_whole: bool) -> Arc<dyn Backing> {
        Arc::new(Pages { bytes: vec![byte; 100], is_whole })
    }

    fn keep(payloads: &mut Payloads, payload: &[u8], backing: &Arc<dyn Backing>) -> Place {
        let address = SocketAddr::from(([239, 0, 0, 1], 5004));
        payloads.keep(&Datagram { backing: Some(backing), ..Datagram::whole(1, 0, address, address, payload) })
    }

    #[test]
    fn only_a_few_backings_are_held_and_the_rest_is_copied() {
        let mut payloads = Payloads::default();
        for number in 0..2 * MOST_BACKINGS {
            let backing = pages(number as u8, true);
            let payload = &backing.bytes()[10..30];
            let place = keep(&mut payloads, payload, &backing);

            assert_eq!(payloads.get(place), payload);
            assert_eq!(std::ptr::eq(payloads.get(place), payload), number < MOST_BACKINGS);
        }
    }

    #[test]
    fn a_cut_counts_only_for_a_payload_that_lies_in_the_file() {
        let mut payloads = Payloads::default();
        let cut = pages(0, false);

        let decrypted = keep(&mut payloads, b"from elsewhere", &cut);
        assert_eq!(payloads.get(decrypted), b"from elsewhere");
        assert!(payloads.are_whole());

        keep(&mut payloads, &cut.bytes()[..20], &cut);
        assert!(!payloads.are_whole());
    }
}
