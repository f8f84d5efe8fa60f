//! Puts pictures together. Each segment is copied once, straight to its place, and holes are filled from the picture
//! before.

use super::{Dialect, RowNumbering, Segment, segments};
use crate::essence::video::Section;
use crate::essence::{Payload, Scan, VideoFormat};
use crate::payload::Filling;
use crate::pixel;
use crate::rtp::{Received, ticks_between};
use crate::time::{Nanos, Rate};
use std::collections::VecDeque;
use std::ops::Range;

pub struct Picture {
    /// Of its first field.
    pub timestamp: u32,
    pub first_arrival: Nanos,
    pub last_arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    pub concealed: bool,
    pub payload: Payload,
}

/// The picture in progress.
struct Partial {
    picture: Picture,
    buffer: Filling,
    /// The bytes that have come. In a stream with no loss, this is one range.
    covered: Vec<Range<usize>>,
    covered_bytes: usize,
    has_lost_packets: bool,
}

impl Partial {
    #[inline(always)]
    fn fill(&mut self, range: Range<usize>, data: &[u8], arrival: Nanos) {
        self.buffer.write(range.start, data);
        self.picture.last_arrival = self.picture.last_arrival.max(arrival);

        self.covered_bytes += range.len();
        match self.covered.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.covered.push(range),
        }
    }

    fn holes(&mut self) -> Vec<Range<usize>> {
        self.covered.sort_unstable_by_key(|range| range.start);
        let mut holes = Vec::new();
        let mut reach = 0;
        for range in &self.covered {
            holes.push(reach..range.start);
            reach = reach.max(range.end);
        }
        holes.push(reach..self.buffer.len());
        holes.retain(|hole| !hole.is_empty());
        holes
    }
}

/// The last picture, as it came.
struct Previous {
    timestamp: u32,
    payload: Payload,
}

pub struct VideoDepacketizer {
    format: VideoFormat,
    numbering: RowNumbering,
    fields: Vec<Section>,
    field_ticks: i64,
    partial: Option<Partial>,
    previous: Option<Previous>,
    pub done: VecDeque<Picture>,
    /// Pictures at the two ends that the capture holds only part of.
    pub dropped: u64,
    /// Segments and pictures that don't fit the format.
    pub misfits: u64,
}

impl VideoDepacketizer {
    pub fn new(format: VideoFormat, numbering: RowNumbering) -> Self {
        VideoDepacketizer {
            format,
            numbering,
            fields: numbering.dialect.sections(&format),
            field_ticks: Rate::KHZ_90.index_at(format.rate.period()) / 2,
            partial: None,
            previous: None,
            done: VecDeque::new(),
            dropped: 0,
            misfits: 0,
        }
    }

    #[inline(always)]
    pub fn push(&mut self, mut packet: Received) {
        if packet.restart {
            self.close();
        }
        let Some((_, segments)) = segments(packet.payload) else {
            self.misfits += 1;
            return;
        };

        for segment in segments.filter(|segment| segment.length > 0) {
            let Some(range) = self.place(&segment) else {
                self.misfits += 1;
                continue;
            };
            let Some(partial) = self.picture_for(&mut packet, segment.field, range.start) else { continue };
            partial.fill(range, segment.data, packet.arrival);
            if partial.covered_bytes >= partial.buffer.len() {
                self.close();
            }
        }
    }

    /// Where a segment goes in the picture.
    #[inline(always)]
    fn place(&self, segment: &Segment) -> Option<Range<usize>> {
        let field = self.fields.get(segment.field)?;
        let counted = usize::from(segment.row.checked_sub(self.numbering.first[segment.field])?);
        // Shifts, since a pgroup's rows and pixels are powers of two and a division would be paid for every packet.
        let row = counted >> (usize::from(self.numbering.through_frame) + field.unit.rows - 1);
        let left = (segment.offset >> field.unit.pixels.trailing_zeros()) * field.unit.bytes;

        let fits = row < field.rows && left + segment.length <= field.row_bytes && segment.data.len() == segment.length;
        let start = field.row(row).start + left;
        fits.then_some(start..start + segment.length)
    }

    /// The picture that a segment belongs to, which may be a new one. `None` if that has been closed as whole.
    #[inline(always)]
    fn picture_for(&mut self, packet: &mut Received, field: usize, start: usize) -> Option<&mut Partial> {
        let latest = field as i64 * self.field_ticks * 3 / 2;
        let is_of_frame = |first: u32| (0..=latest).contains(&ticks_between(first, packet.header.timestamp));

        let continues = match &mut self.partial {
            Some(partial) => {
                partial.has_lost_packets |= packet.after_loss;
                is_of_frame(partial.picture.timestamp)
            }
            None => {
                let is_of_previous = self.previous.as_ref().is_some_and(|previous| is_of_frame(previous.timestamp));
                if is_of_previous && start > 0 && !packet.restart {
                    return None;
                }
                false
            }
        };

        if !continues {
            self.close();
            self.open(packet, field);
            packet.after_loss = false;
        }
        self.partial.as_mut()
    }

    #[cold]
    fn open(&mut self, packet: &Received, field: usize) {
        let since_first_field = if self.format.scan == Scan::Psf { 0 } else { field as i64 * self.field_ticks };
        let picture = Picture {
            timestamp: packet.header.timestamp.wrapping_sub(since_first_field as u32),
            first_arrival: packet.arrival,
            last_arrival: packet.arrival,
            after_loss: packet.after_loss,
            restart: packet.restart,
            concealed: false,
            payload: Payload::default(),
        };
        self.partial = Some(Partial {
            picture,
            buffer: Filling::new(self.picture_bytes()),
            covered: Vec::new(),
            covered_bytes: 0,
            has_lost_packets: packet.after_loss,
        });
    }

    fn picture_bytes(&self) -> usize {
        self.fields.last().map_or(0, |field| field.range().end)
    }

    /// Ends the picture in progress. A first one whose start is missing is dropped.
    #[cold]
    fn close(&mut self) {
        let Some(mut partial) = self.partial.take() else { return };
        let holes = partial.holes();
        if self.previous.is_none() && holes.first().is_some_and(|hole| hole.start == 0) {
            self.dropped += 1;
            return;
        }

        let Partial { mut picture, buffer, has_lost_packets, .. } = partial;
        let mut buffer = buffer.finish();
        if !holes.is_empty() {
            let backdrop = self.backdrop();
            for hole in holes {
                buffer[hole.clone()].copy_from_slice(&backdrop[hole]);
            }
            picture.concealed = true;
            // Holes with no packet missing mean that the pictures have become smaller.
            self.misfits += u64::from(!has_lost_packets);
        }

        let payload = buffer.freeze();
        self.previous = Some(Previous { timestamp: picture.timestamp, payload: payload.clone() });
        picture.payload = self.numbering.dialect.translate(&self.format, payload);
        self.done.push_back(picture);
    }

    /// What holes are filled from.
    fn backdrop(&self) -> Payload {
        match (&self.previous, self.numbering.dialect) {
            (Some(previous), _) => previous.payload.clone(),
            (None, Dialect::Pgroups) => pixel::black(&self.format),
            (None, _) => Payload::adopted(vec![0; self.picture_bytes()], 0),
        }
    }

    /// The capture ends: a last picture whose end is missing is dropped.
    pub fn finish(&mut self) {
        let Some(partial) = &self.partial else { return };
        if partial.covered.iter().any(|range| range.end == partial.buffer.len()) {
            self.close();
        } else {
            self.partial = None;
            self.dropped += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::Sampling;

    /// Of two rows of two pixels.
    fn depacketizer(scan: Scan) -> VideoDepacketizer {
        let format = VideoFormat { scan, ..VideoFormat::new(2, 2, Rate::hz(25), Sampling::Yuv422, 8) };
        VideoDepacketizer::new(format, RowNumbering::default())
    }

    /// A payload with one row, all of whose bytes are `level`.
    fn row(field: u8, row: u8, level: u8) -> [u8; 12] {
        [0, 0, 0, 4, field << 7, row, 0, 0, level, level, level, level]
    }

    #[test]
    fn a_hole_is_filled_from_the_picture_before() {
        let mut depacketizer = depacketizer(Scan::Progressive);
        depacketizer.push(Received::for_test(0, false, &row(0, 0, 1)));
        depacketizer.push(Received::for_test(0, true, &row(0, 1, 2)));
        depacketizer.push(Received::for_test(3600, true, &row(0, 1, 4)).after_loss());
        depacketizer.finish();

        let picture = depacketizer.done.pop_back().unwrap();
        assert_eq!(picture.payload[..], [1, 1, 1, 1, 4, 4, 4, 4]);
        assert!(picture.concealed && picture.after_loss && depacketizer.misfits == 0);
    }

    #[test]
    fn two_fields_are_one_picture_and_a_half_at_either_end_is_dropped() {
        let mut depacketizer = depacketizer(Scan::Interlaced);
        for (timestamp, field) in [(1800, 1), (3600, 0), (5400, 1), (7200, 0)] {
            depacketizer.push(Received::for_test(timestamp, true, &row(field, 0, field)));
        }
        depacketizer.finish();

        assert!(depacketizer.done.iter().map(|picture| (picture.timestamp, picture.concealed)).eq([(3600, false)]));
        assert_eq!(depacketizer.dropped, 2);
    }

    #[test]
    fn a_row_outside_the_picture_is_counted_and_not_written() {
        let mut depacketizer = depacketizer(Scan::Progressive);
        depacketizer.push(Received::for_test(0, true, &row(0, 2, 9)));
        depacketizer.finish();
        assert!(depacketizer.misfits == 1 && depacketizer.done.is_empty());
    }
}
