//! Decode order against presentation order, where only one of them is given.

use super::{NalCodec, NalKind, Sequence};
use crate::bits::BitReader;
use crate::time::Nanos;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The most pictures by which one may be decoded ahead of its showing, in H.264 and H.265.
pub const MAX_DEPTH: usize = 16;

/// How many pictures must wait to put these, given in decode order, into presentation order.
pub fn depth(times: &[i64]) -> usize {
    let overtaken_by =
        |at: usize| times[at.saturating_sub(2 * MAX_DEPTH)..at].iter().filter(|&&earlier| earlier > times[at]).count();
    (0..times.len()).map(overtaken_by).max().unwrap_or(0).min(MAX_DEPTH)
}

/// Decode times for a transport that has none: each is the presentation time that is `depth` pictures behind.
pub struct DecodeTimes {
    pub depth: usize,
    waiting: BinaryHeap<Reverse<Nanos>>,
}

impl DecodeTimes {
    pub fn new(depth: usize) -> DecodeTimes {
        DecodeTimes { depth, waiting: BinaryHeap::new() }
    }

    /// Presentation time less decode time.
    pub fn lead(&mut self, time: Nanos, period: Nanos) -> Nanos {
        if self.waiting.is_empty() {
            self.waiting.extend((1..=self.depth as Nanos).map(|before| Reverse(time - before * period)));
        }
        self.waiting.push(Reverse(time));
        self.waiting.pop().map_or(0, |Reverse(decoded)| time - decoded)
    }
}

/// Picture order counts, from the first slice header of each picture (8.2.1.1 of H.264, 8.3.1 of H.265).
#[derive(Default)]
pub struct PictureOrder {
    /// Rises at each picture that resets the count.
    epoch: u64,
    reference: i64,
    /// Bits before the slice type and after it, by H.265's last picture parameter set.
    extra_bits: (usize, usize),
}

impl PictureOrder {
    pub fn note_pps(&mut self, codec: NalCodec, nal: &[u8]) -> Option<()> {
        let body = codec.body(nal, 16);
        let bits = &mut BitReader::new(&body);
        bits.skip_golombs(2)?;
        let flags = bits.read(5)? as usize;
        self.extra_bits = (flags & 7, flags >> 3 & 1);
        Some(())
    }

    /// A key that sorts pictures into presentation order, and whether this picture is one field.
    pub fn place(&mut self, codec: NalCodec, slice: &[u8], sequence: &Sequence) -> Option<((u64, i64), bool)> {
        let (body, syntax, nal_type) = (codec.body(slice, 32), &sequence.slices, codec.nal_type(*slice.first()?));
        let (bits, is_key, mut is_field) = (&mut BitReader::new(&body), codec.kind(slice) == NalKind::KeySlice, false);
        let (resets, is_reference) = match codec {
            NalCodec::H264 => {
                bits.skip_golombs(3)?;
                bits.skip(2 * syntax.separate_planes as usize + syntax.frame_number_bits)?;
                is_field = sequence.interlaced && bits.flag()?;
                bits.skip(is_field.into())?;
                bits.skip_golombs(is_key.into())?;
                (is_key, slice[0] >> 5 != 0)
            }
            NalCodec::H265 => {
                bits.skip(1 + is_key as usize)?;
                bits.golomb()?;
                bits.skip(self.extra_bits.0)?;
                bits.golomb()?;
                bits.skip(self.extra_bits.1 + 2 * syntax.separate_planes as usize)?;
                (matches!(nal_type, 16..=20), slice.get(1)? & 7 == 1 && matches!(nal_type, 1 | 3 | 5 | 16..))
            }
        };
        if resets || syntax.order_bits.is_none() {
            (self.epoch, self.reference) = (self.epoch + 1, 0);
        }
        let Some(width) = syntax.order_bits.filter(|_| codec == NalCodec::H264 || !matches!(nal_type, 19 | 20)) else {
            return Some(((self.epoch, 0), is_field));
        };
        let half = 1 << (width - 1);
        let count = self.reference + (bits.read(width)? as i64 - self.reference + half).rem_euclid(2 * half) - half;
        if is_reference {
            self.reference = count;
        }
        Some(((self.epoch, count), is_field))
    }
}
