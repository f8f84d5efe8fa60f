//! Decode order against presentation order, where only one of them is given.
//!
//! Presentation order is read from the start of slice headers (H.264 7.3.3, H.265 7.3.6.1), or from the
//! `temporal_reference` of MPEG-2 (H.262 6.3.9).
//!
//! ```text
//! H.264: | first macroblock | type | PPS id | colour plane | frame number | field, bottom | IDR id | order count's low bits |
//! H.265: | first segment | no output | PPS id | extra bits | type | output flag | colour plane | order count's low bits |
//! ```

use super::tracker::{MPEG_2_VIDEO, Tracker};
use super::{NalCodec, NalKind, Sequence, annexb, mpeg2};
use crate::bits::BitReader;
use crate::time::Nanos;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

/// The most pictures by which one may be decoded ahead of its showing, in H.264 and H.265.
pub const MAX_DEPTH: usize = 16;

// H.265's NAL unit types.
const BLA_AND_IDR: RangeInclusive<u8> = 16..=20;
const IDR: RangeInclusive<u8> = 19..=20;
const MPEG_2_REFERENCE_BITS: usize = 10;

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

/// Where a picture stands in presentation order: by its epoch, and then by its count.
#[derive(Clone, Copy)]
pub struct Place {
    /// Rises at each picture that resets the count.
    pub epoch: u64,
    pub count: i64,
    /// The picture is one field of a frame.
    pub is_field: bool,
}

/// What a slice header says before its picture order count.
struct SliceStart {
    resets_count: bool,
    has_count: bool,
    /// Later counts are unwrapped against this one.
    is_reference: bool,
    is_field: bool,
}

/// Picture order counts, from the first slice header of each picture (8.2.1.1 of H.264, 8.3.1 of H.265).
#[derive(Default)]
pub struct PictureOrder {
    epoch: u64,
    reference: i64,
    /// The bits before and after H.265's slice type, by its last picture parameter set.
    bits_before_type: usize,
    bits_after_type: usize,
}

impl PictureOrder {
    /// The place of an access unit that `tracker` has just observed. `None` if its headers don't tell.
    pub fn place_picture(&mut self, tracker: &Tracker, bytes: &[u8]) -> Option<Place> {
        if tracker.media_type == MPEG_2_VIDEO {
            return self.place_mpeg_2(bytes);
        }
        let codec = tracker.codec()?;
        for (kind, nal) in annexb::leading_units(codec, bytes) {
            if kind == NalKind::Pps {
                self.note_pps(codec, nal);
            } else if kind.is_slice() {
                return self.place_slice(codec, nal, tracker.sequences.last()?);
            }
        }
        None
    }

    fn note_pps(&mut self, codec: NalCodec, nal: &[u8]) -> Option<()> {
        let body = codec.body(nal, 16);
        let bits = &mut BitReader::new(&body);
        bits.skip_golombs(2)?; // the ids
        bits.skip(1)?; // dependent_slice_segments_enabled_flag
        let output_flag_bits = bits.read(1)? as usize;
        self.bits_before_type = bits.read(3)? as usize;
        self.bits_after_type = output_flag_bits;
        Some(())
    }

    fn start_epoch(&mut self) {
        self.epoch += 1;
        self.reference = 0;
    }

    /// The count nearest to the reference that has these low bits.
    fn unwrapped(&self, low_bits: i64, width: usize) -> i64 {
        let half = 1 << (width - 1);
        self.reference + (low_bits - self.reference + half).rem_euclid(2 * half) - half
    }

    fn place_mpeg_2(&mut self, bytes: &[u8]) -> Option<Place> {
        let picture = mpeg2::parse_picture(bytes)?;
        if picture.starts_group {
            self.start_epoch();
        }
        self.reference = self.unwrapped(picture.temporal_reference, MPEG_2_REFERENCE_BITS);
        Some(Place { epoch: self.epoch, count: self.reference, is_field: picture.is_field })
    }

    fn place_slice(&mut self, codec: NalCodec, slice: &[u8], sequence: &Sequence) -> Option<Place> {
        let body = codec.body(slice, 32);
        let bits = &mut BitReader::new(&body);
        let start = match codec {
            NalCodec::H264 => read_h264_start(bits, slice, sequence)?,
            NalCodec::H265 => self.read_h265_start(bits, slice, sequence)?,
        };

        // Pictures with no count are shown as they are decoded.
        if start.resets_count || sequence.slices.order_bits.is_none() {
            self.start_epoch();
        }
        let count = match sequence.slices.order_bits {
            Some(width) if start.has_count => self.unwrapped(bits.read(width)?.into(), width),
            _ => 0,
        };
        if start.is_reference {
            self.reference = count;
        }
        Some(Place { epoch: self.epoch, count, is_field: start.is_field })
    }

    /// 7.3.6.1.
    fn read_h265_start(&self, bits: &mut BitReader, slice: &[u8], sequence: &Sequence) -> Option<SliceStart> {
        let nal_type = NalCodec::H265.nal_type(*slice.first()?);
        bits.skip(1)?; // first_slice_segment_in_pic_flag
        if NalCodec::H265.kind(slice) == NalKind::KeySlice {
            bits.skip(1)?; // no_output_of_prior_pics_flag
        }
        bits.golomb()?; // slice_pic_parameter_set_id
        bits.skip(self.bits_before_type)?;
        bits.golomb()?; // slice_type
        bits.skip(self.bits_after_type + colour_plane_bits(sequence))?;

        let is_in_lowest_sub_layer = slice.get(1)? & 7 == 1;
        Some(SliceStart {
            resets_count: BLA_AND_IDR.contains(&nal_type),
            has_count: !IDR.contains(&nal_type),
            // Neither a leading picture, nor one that its sub-layer doesn't refer to.
            is_reference: is_in_lowest_sub_layer && matches!(nal_type, 1 | 3 | 5 | 16..),
            is_field: false,
        })
    }
}

fn colour_plane_bits(sequence: &Sequence) -> usize {
    if sequence.slices.separate_planes { 2 } else { 0 }
}

/// 7.3.3.
fn read_h264_start(bits: &mut BitReader, slice: &[u8], sequence: &Sequence) -> Option<SliceStart> {
    let is_idr = NalCodec::H264.kind(slice) == NalKind::KeySlice;
    bits.skip_golombs(3)?; // first_mb_in_slice, slice_type, pic_parameter_set_id
    bits.skip(colour_plane_bits(sequence) + sequence.slices.frame_number_bits)?;

    let is_field = sequence.interlaced && bits.flag()?;
    if is_field {
        bits.skip(1)?; // bottom_field_flag
    }
    if is_idr {
        bits.golomb()?; // idr_pic_id
    }
    Some(SliceStart { resets_count: is_idr, has_count: true, is_reference: slice.first()? >> 5 != 0, is_field })
}
