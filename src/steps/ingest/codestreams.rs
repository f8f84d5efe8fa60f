//! The last work on JPEG XS as it leaves its queue, whether it came in RTP or in a transport stream.
//!
//! A codestream that lost packets gets the slices that it lacks from the picture before, and each picture gets the
//! colour that its boxes state. This is done here because an element's payload can be remembered without a copy.

use crate::codec::{colour, jpegxs};
use crate::essence::{Essence, Parameters, Payload, Unit};
use std::collections::VecDeque;
use std::ops::Range;

/// A whole codestream in the payload of an element that has left.
struct Earlier {
    payload: Payload,
    range: Range<usize>,
}

#[derive(Default)]
pub struct Codestreams {
    /// The last frame or first field, and the last second field.
    earlier: [Option<Earlier>; 2],
    /// What the boxes of each queued codestream say. Empty where there are none.
    queued_colours: VecDeque<Parameters>,
    colour: Parameters,
    /// From then on, what the SDP or the PMT said of colour is out of date.
    has_colour_changed: bool,
}

/// A unit's place in [`Codestreams::earlier`].
fn parity(unit: &Unit) -> usize {
    usize::from(unit.field == 2)
}

impl Codestreams {
    /// To be called for each codestream that is queued, with the boxes that came before it.
    pub fn expect(&mut self, boxes: &[u8]) {
        let mut colour = Parameters::default();
        jpegxs::read_colour(boxes, &mut colour);
        if self.colour.0.is_empty() {
            self.colour = colour.clone();
        }
        self.queued_colours.push_back(colour);
    }

    /// Takes an essence as it comes out of the queue. Tells whether anything in it is concealed or left out.
    pub fn finish(&mut self, essence: &mut Essence) -> bool {
        self.follow_colour(essence);

        let is_damaged = essence.unit_payloads().any(|(_, bytes)| !jpegxs::is_whole(bytes));
        if is_damaged {
            self.mend(essence);
        }
        self.remember(essence);
        is_damaged
    }

    fn follow_colour(&mut self, essence: &mut Essence) {
        for colour in self.queued_colours.drain(..essence.units.len()) {
            if !colour.0.is_empty() && colour != self.colour {
                self.colour = colour;
                self.has_colour_changed = true;
            }
        }

        if self.has_colour_changed {
            colour::forget(&mut essence.parameters);
        }
        for (name, value) in self.colour.iter() {
            essence.parameters.set(name, value);
        }
    }

    /// Leaves out the codestreams that can't be made whole.
    fn mend(&self, essence: &mut Essence) {
        let mut units = Vec::new();
        let mut payload = Vec::new();
        for (unit, bytes) in essence.unit_payloads() {
            let before = payload.len();
            if jpegxs::is_whole(bytes) {
                payload.extend_from_slice(bytes);
            } else if let Some(earlier) = &self.earlier[parity(unit)]
                && let Some(mended) = jpegxs::mend(bytes, &earlier.payload[earlier.range.clone()])
            {
                payload.extend(mended);
            } else {
                continue;
            }
            units.push(Unit { length: (payload.len() - before) as u32, ..*unit });
        }

        essence.units = units;
        essence.payload = Payload::adopted(payload, 0);
    }

    fn remember(&mut self, essence: &Essence) {
        let mut start = 0;
        for unit in &essence.units {
            let end = start + unit.length as usize;
            self.earlier[parity(unit)] = Some(Earlier { payload: essence.payload.clone(), range: start..end });
            start = end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::{CodedFormat, Format};

    /// SOC, a picture header with a length of 38 and a size of 2x2, a component table, and EOC.
    fn codestream() -> Vec<u8> {
        let picture_header = [0xFF, 0x12, 0, 26, 0, 0, 0, 38, 0, 0, 0, 0, 0, 2, 0, 2];
        [&[0xFF, 0x10][..], &picture_header, &[0; 12], &[0xFF, 0x13, 0, 4, 10, 0x11], &[0xFF, 0x11]].concat()
    }

    fn essence_of(bytes: &[u8]) -> Essence {
        let mut essence = Essence::new(Format::Coded(CodedFormat::new(jpegxs::MEDIA_TYPE, None)), bytes.into());
        essence.units.push(Unit { length: bytes.len() as u32, ..Unit::default() });
        essence
    }

    #[test]
    fn a_whole_codestream_is_passed_on_and_remembered_without_a_copy() {
        let mut essence = essence_of(&codestream());
        let address = essence.payload.as_ptr();
        let mut codestreams = Codestreams::default();
        codestreams.expect(&[]);

        assert!(!codestreams.finish(&mut essence));
        assert_eq!(essence.payload.as_ptr(), address);
        assert_eq!(codestreams.earlier[0].as_ref().unwrap().payload.as_ptr(), address);
    }

    #[test]
    fn damage_with_no_picture_before_is_left_out() {
        let mut essence = essence_of(&codestream()[..36]);
        let mut codestreams = Codestreams::default();
        codestreams.expect(&[]);

        assert!(codestreams.finish(&mut essence));
        assert!(essence.units.is_empty() && essence.payload.is_empty());
    }
}
