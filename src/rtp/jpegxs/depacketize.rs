//! Puts codestreams together. One that lost packets is passed on as concealed, for ingest to mend. If it lost its
//! header it is dropped, and the next is marked as coming after loss.

use super::PayloadHeader;
use crate::codec::jpegxs;
use crate::rtp::depacketize::{MAX_UNIT_BYTES, Received, TimedPayload, UnitDepacketizer};
use std::collections::VecDeque;
use std::ops::Range;

/// A packet's bytes in the unit as it came, and where they belong.
struct Piece {
    place: u32,
    bytes: Range<usize>,
}

/// Fields are told apart by their I bits alone: real senders step the frame counter and the timestamp every field.
#[derive(Default)]
pub struct JpegXsDepacketizer {
    partial: Option<TimedPayload>,
    /// Only for a sender that sends slices out of order.
    pieces: Vec<Piece>,
    /// A codestream has been whole. Before that, a broken one is only where the input begins.
    has_begun: bool,
    has_lost: bool,
    /// The next unit gets this much room at once, so that it is not moved as it grows.
    last_length: usize,
    done: VecDeque<TimedPayload>,
    misfits: u64,
}

impl JpegXsDepacketizer {
    fn put_in_order(&mut self, bytes: &mut Vec<u8>) {
        if !self.pieces.is_empty() {
            self.pieces.sort_by_key(|piece| piece.place);
            *bytes = self.pieces.drain(..).flat_map(|piece| &bytes[piece.bytes]).copied().collect();
        }
    }

    /// Ends the unit in progress. `precedes_loss` says that packets were lost after its last one.
    fn close(&mut self, precedes_loss: bool) {
        let Some(mut unit) = self.partial.take() else { return };
        self.put_in_order(&mut unit.bytes);

        let codestream = jpegxs::skip_boxes(&unit.bytes).unwrap_or_default();
        unit.start = unit.bytes.len() - codestream.len();
        if !unit.concealed
            && let Some(length) = jpegxs::codestream_length(codestream)
        {
            // Padding may follow it.
            unit.bytes.truncate(unit.start + length);
        } else if self.has_begun && (unit.concealed || precedes_loss) && jpegxs::has_slice(codestream) {
            unit.concealed = true;
        } else {
            self.has_lost = self.has_begun;
            return;
        }

        self.last_length = unit.bytes.len();
        unit.after_loss |= std::mem::take(&mut self.has_lost);
        self.has_begun = true;
        self.done.push_back(unit);
    }
}

impl UnitDepacketizer for JpegXsDepacketizer {
    fn push(&mut self, packet: Received) {
        let Some((header, bytes)) = PayloadHeader::parse(packet.payload) else {
            self.misfits += 1;
            return;
        };
        // RFC 9134 4.1: empty packets may pad a frame out to a constant count.
        if bytes.is_empty() && self.partial.is_none() {
            self.has_lost |= packet.after_loss && self.has_begun;
            return;
        }
        if self.partial.as_ref().is_some_and(|partial| partial.ends_before(&packet, header.field())) {
            self.close(packet.after_loss);
        }

        let partial = self.partial.get_or_insert_with(|| TimedPayload {
            bytes: Vec::with_capacity(self.last_length),
            ..TimedPayload::starting_with(&packet, header.field())
        });
        partial.last_arrival = partial.last_arrival.max(packet.arrival);
        partial.concealed |= packet.after_loss && !partial.bytes.is_empty();
        if partial.bytes.len() <= MAX_UNIT_BYTES && !bytes.is_empty() {
            let start = partial.bytes.len();
            partial.bytes.extend_from_slice(bytes);
            if !header.is_in_order() {
                self.pieces.push(Piece { place: header.place(), bytes: start..partial.bytes.len() });
            }
        }

        // Out of order, more may follow the packet that has the marker.
        if packet.header.marker && self.pieces.is_empty() {
            self.finish();
        }
    }

    fn finish(&mut self) {
        self.close(false);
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

    /// 38 bytes: SOC, a picture header with that length and a size of 2x2, a component table, and EOC.
    fn codestream() -> Vec<u8> {
        let picture_header = [0xFF, 0x12, 0, 26, 0, 0, 0, 38, 0, 0, 0, 0, 0, 2, 0, 2];
        [&[0xFF, 0x10][..], &picture_header, &[0; 12], &[0xFF, 0x13, 0, 4, 10, 0x11], &[0xFF, 0x11]].concat()
    }

    fn push(depacketizer: &mut JpegXsDepacketizer, timestamp: u32, header: u32, bytes: &[u8]) {
        let payload = [&header.to_be_bytes(), bytes].concat();
        depacketizer.push(Received::for_test(timestamp, false, &payload));
    }

    #[test]
    fn packets_out_of_order_are_sorted_and_boxes_are_taken_off() {
        let unit = [&b"\0\0\0\x08jpvs"[..], &codestream()].concat();
        let mut depacketizer = JpegXsDepacketizer::default();
        push(&mut depacketizer, 0, 1, &unit[20..]);
        push(&mut depacketizer, 0, 0, &unit[..20]);
        depacketizer.finish();
        let unit = depacketizer.pop().unwrap();
        assert_eq!(unit.bytes[unit.start..], codestream());
    }

    #[test]
    fn a_broken_codestream_is_dropped_and_the_next_says_so() {
        let mut depacketizer = JpegXsDepacketizer::default();
        for (timestamp, length) in [(0, 38), (1800, 36), (3600, 38)] {
            push(&mut depacketizer, timestamp, super::super::IN_ORDER, &codestream()[..length]);
        }
        depacketizer.finish();

        let units = std::iter::from_fn(|| depacketizer.pop());
        assert!(units.map(|unit| (unit.timestamp, unit.after_loss)).eq([(0, false), (3600, true)]));
    }
}
