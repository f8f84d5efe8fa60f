//! Gathers the ANC packets of each field.

use super::AncPayload;
use crate::rtp::depacketize::{Received, TimedPayload, UnitDepacketizer};
use std::collections::VecDeque;

/// Far above the 1748 words a frame of TR-11.
const MAX_FIELD_BYTES: usize = 1 << 20;

/// A field ends when the next begins: real senders get markers wrong.
#[derive(Default)]
pub struct AncDepacketizer {
    partial: Option<TimedPayload>,
    /// The last packet had the marker.
    is_marked: bool,
    done: VecDeque<TimedPayload>,
    misfits: u64,
}

impl UnitDepacketizer for AncDepacketizer {
    fn push(&mut self, packet: Received) {
        let Some(payload) = AncPayload::parse(packet.payload) else {
            self.misfits += 1;
            return;
        };

        if let Some(partial) = &mut self.partial {
            let was_open = !self.is_marked || partial.timestamp == packet.header.timestamp;
            partial.concealed |= packet.after_loss && was_open;
            if partial.ends_before(&packet, payload.field()) {
                self.finish();
            }
        }

        let partial = self.partial.get_or_insert_with(|| TimedPayload::starting_with(&packet, payload.field()));
        let mut taken = 0;
        for bytes in payload.packets() {
            if partial.bytes.len() < MAX_FIELD_BYTES {
                partial.bytes.extend_from_slice(bytes);
                taken += 1;
            }
        }
        if taken < payload.count {
            self.misfits += 1;
            partial.concealed = true;
        }
        partial.last_arrival = partial.last_arrival.max(packet.arrival);
        self.is_marked = packet.header.marker;
    }

    fn finish(&mut self) {
        self.done.extend(self.partial.take());
    }

    fn pop(&mut self) -> Option<TimedPayload> {
        self.done.pop_front()
    }

    fn misfits(&self) -> u64 {
        self.misfits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The header, and one ANC packet with no user data.
    const PAYLOAD: [u8; 20] = [0, 0, 0, 12, 1, 0, 0, 0, 0x00, 0x90, 0, 0, 0x90, 0x60, 0x58, 0x02, 0x46, 0, 0, 0];

    #[test]
    fn a_marker_ends_no_field_but_says_whose_a_loss_is() {
        let mut depacketizer = AncDepacketizer::default();
        depacketizer.push(Received::for_test(0, true, &PAYLOAD));
        depacketizer.push(Received::for_test(0, true, &PAYLOAD));
        depacketizer.push(Received::for_test(1800, false, &PAYLOAD).after_loss());
        depacketizer.push(Received::for_test(3600, true, &PAYLOAD).after_loss());

        let [first, second] = [(); 2].map(|()| depacketizer.pop().unwrap());
        assert_eq!((first.bytes.len(), first.concealed), (24, false));
        assert_eq!((second.bytes.len(), second.concealed), (12, true));
    }
}
