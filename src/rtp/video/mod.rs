//! Uncompressed video: ST 2110-20 section 6.1, RFC 4175 section 4.
//!
//! ```text
//! | extended sequence number (16) | length (16) |F| row (15) |C| offset (15) | more headers while C | pgroups ...
//! ```

mod content;
mod detect;
mod raster;

pub use detect::VideoEvidence;

use crate::essence::video::Pgroup;
use crate::essence::{Format, Layout, Sampling};

use super::Packet;
use super::formats::{Carried, Evidence, Known, Observed, PayloadFormat, StreamKind};
use super::pacing::{Pacing, Schedule};
use super::sequence::Order;
use super::{MAX_PAYLOAD, Outgoing, Packetizer, Received, ticks_between};
use crate::error::{Result, unsupported};
use crate::essence::video::Section;
use crate::essence::{Payload, Scan, VideoFormat};
use crate::payload::Buffer;
use crate::time::{Nanos, Rate};
use byteorder::{BE, ByteOrder};
use std::collections::VecDeque;
use std::ops::Range;

/// One Sample Row Data segment.
pub struct Segment<'a> {
    pub length: usize,
    pub field: usize,
    pub row: u16,
    pub offset: usize,
    /// Shorter than `length` in a cut packet.
    pub data: &'a [u8],
}

/// The bytes that a payload's headers and segments claim, and the segments.
#[inline]
pub fn segments(payload: &[u8]) -> Option<(usize, impl Iterator<Item = Segment<'_>>)> {
    let headers = payload.get(2..)?.as_chunks::<6>().0;
    let headers = &headers[..=headers.iter().position(|header| header[4] & 0x80 == 0)?];
    let mut rest = &payload[2 + headers.len() * 6..];
    let claimed = 2 + headers.iter().map(|header| 6 + BE::read_u16(header) as usize).sum::<usize>();
    let segments = headers.iter().map(move |header| {
        let (length, row) = (BE::read_u16(header) as usize, BE::read_u16(&header[2..]));
        let data;
        (data, rest) = rest.split_at(length.min(rest.len()));
        let offset = (BE::read_u16(&header[4..]) & 0x7FFF) as usize;
        Segment { length, field: (row >> 15).into(), row: row & 0x7FFF, offset, data }
    });
    Some((claimed, segments))
}

/// How a sender numbers rows. ST 2110-20 counts each field from 0, GStreamer counts through the frame,
/// and RFC 4175 senders may use interface line numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RowNumbering {
    pub first: [u16; 2],
    pub through_frame: bool,
    pub dialect: Dialect,
}

pub struct Picture {
    pub timestamp: u32,
    pub first_arrival: Nanos,
    pub last_arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    pub concealed: bool,
    pub payload: Payload,
}

struct Partial {
    picture: Picture,
    buffer: Buffer,
    covered: Vec<Range<usize>>,
    covered_bytes: usize,
    lost_packets: bool,
    /// Of the first `summed` bytes, taken while they are still in the cache.
    checksum: crc32fast::Hasher,
    summed: usize,
}

pub struct VideoDepacketizer {
    format: VideoFormat,
    numbering: RowNumbering,
    fields: Vec<Section>,
    field_ticks: i64,
    partial: Option<Partial>,
    previous: Option<(u32, Payload)>,
    pub done: VecDeque<Picture>,
    /// Pictures at the two ends that the capture holds only part of.
    pub dropped: u64,
    /// Segments and pictures that don't fit the format.
    pub misfits: u64,
}

impl VideoDepacketizer {
    pub fn new(format: VideoFormat, numbering: RowNumbering) -> Self {
        let (fields, field_ticks) =
            (numbering.dialect.sections(&format), Rate::KHZ_90.index_at(format.rate.period()) / 2);
        let done = VecDeque::new();
        VideoDepacketizer {
            format,
            numbering,
            fields,
            field_ticks,
            partial: None,
            previous: None,
            done,
            dropped: 0,
            misfits: 0,
        }
    }

    /// Where a segment goes in the picture.
    #[inline]
    fn place(&self, segment: &Segment) -> Option<Range<usize>> {
        let field = self.fields.get(segment.field)?;
        let counted = segment.row.checked_sub(self.numbering.first[segment.field])? as usize;
        let row = counted >> (self.numbering.through_frame as usize + field.unit.rows - 1);
        let left = (segment.offset >> field.unit.pixels.trailing_zeros()) * field.unit.bytes;
        let fits = row < field.rows && left + segment.length <= field.row_bytes && segment.data.len() == segment.length;
        let start = field.row(row).start + left;
        fits.then_some(start..start + segment.length)
    }

    #[inline]
    pub fn push(&mut self, packet: Received) {
        if packet.restart {
            self.close();
        }
        let Some((_, segments)) = segments(packet.payload) else { return self.misfits += 1 };
        let (mut after_loss, timestamp) = (packet.after_loss, packet.header.timestamp);
        for segment in segments.filter(|segment| segment.length > 0) {
            let Some(range) = self.place(&segment) else {
                self.misfits += 1;
                continue;
            };
            let same_frame = |start: u32| {
                (0..=segment.field as i64 * self.field_ticks * 3 / 2).contains(&ticks_between(start, timestamp))
            };
            let continues = self.partial.as_ref().map(|partial| same_frame(partial.picture.timestamp));
            let is_extra = || range.start > 0 && self.previous.as_ref().is_some_and(|(start, _)| same_frame(*start));
            if continues.is_none() && !packet.restart && is_extra() {
                continue;
            }
            if let Some(partial) = &mut self.partial {
                partial.lost_packets |= after_loss;
            }
            if continues != Some(true) {
                self.close();
                self.open(&packet, segment.field, std::mem::take(&mut after_loss));
            }
            let Some(partial) = &mut self.partial else { continue };
            partial.buffer[range.clone()].copy_from_slice(segment.data);
            crate::pixel::prefetch_after(&partial.buffer, &range);
            partial.picture.last_arrival = partial.picture.last_arrival.max(packet.arrival);
            partial.covered_bytes += range.len();
            match partial.covered.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => partial.covered.push(range),
            }
            if let [Range { start: 0, end }] = partial.covered[..]
                && (end - partial.summed >= 32 << 10 || end == partial.buffer.len())
            {
                partial.checksum.update(&partial.buffer[std::mem::replace(&mut partial.summed, end)..end]);
            }
            if partial.covered_bytes >= partial.buffer.len() {
                self.close();
            }
        }
    }

    fn open(&mut self, packet: &Received, field: usize, after_loss: bool) {
        let since_first_field = if self.format.scan == Scan::Psf { 0 } else { field as i64 * self.field_ticks };
        let picture = Picture {
            timestamp: packet.header.timestamp.wrapping_sub(since_first_field as u32),
            first_arrival: packet.arrival,
            last_arrival: packet.arrival,
            after_loss,
            restart: packet.restart,
            concealed: false,
            payload: Payload::default(),
        };
        let buffer = Buffer::dirty(self.fields.last().map_or(0, |field| field.range().end));
        self.partial = Some(Partial {
            picture,
            buffer,
            covered: Vec::new(),
            covered_bytes: 0,
            lost_packets: after_loss,
            checksum: crc32fast::Hasher::new(),
            summed: 0,
        });
    }

    /// Ends the picture in progress, filling its holes from the one before.
    fn close(&mut self) {
        let Some(Partial { mut picture, mut buffer, mut covered, lost_packets, checksum, summed, .. }) =
            self.partial.take()
        else {
            return;
        };
        covered.sort_unstable_by_key(|range| range.start);
        if self.previous.is_none() && covered.first().is_none_or(|range| range.start > 0) {
            return self.dropped += 1;
        }
        let (mut reach, mut backdrop) = (0, self.previous.take().map(|(_, payload)| payload));
        for range in covered.into_iter().chain(std::iter::once(buffer.len()..buffer.len())) {
            if range.start > reach {
                let backdrop = backdrop.get_or_insert_with(|| match self.numbering.dialect {
                    Dialect::Pgroups => crate::pixel::black(&self.format),
                    _ => Payload::adopted(vec![0; buffer.len()], 0),
                });
                buffer[reach..range.start].copy_from_slice(&backdrop[reach..range.start]);
                picture.concealed = true;
            }
            reach = reach.max(range.end);
        }
        self.misfits += (picture.concealed && !lost_packets) as u64;
        picture.payload =
            if summed == buffer.len() { buffer.freeze_with_checksum(checksum.finalize()) } else { buffer.freeze() };
        self.previous = Some((picture.timestamp, picture.payload.clone()));
        picture.payload = self.numbering.dialect.translate(&self.format, picture.payload);
        self.done.push_back(picture);
    }

    /// The capture ends: a last picture whose end is missing is dropped.
    pub fn finish(&mut self) {
        match &self.partial {
            Some(partial) if partial.covered.iter().any(|range| range.end == partial.buffer.len()) => self.close(),
            Some(_) => (self.partial, self.dropped) = (None, self.dropped + 1),
            None => {}
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Packing {
    /// Each row in equal packets (2110GPM)
    General,
    /// 1260 bytes a packet, running on from row to row (2110BPM)
    Block,
}

/// A packet as it is in every frame.
struct PlannedPacket {
    headers: Range<usize>,
    data: Range<usize>,
    field: usize,
    last_of_field: bool,
    time: Nanos,
}

pub struct VideoPacketizer {
    format: VideoFormat,
    packing: Packing,
    pacing: Pacing,
    /// For each field.
    packet_bytes: Vec<usize>,
    plan: Vec<PlannedPacket>,
    /// Every packet's payload header, to be sent with its first two bytes filled in.
    headers: Vec<u8>,
    /// Pictures with their alignment point and the time that their timestamp shows.
    queue: VecDeque<(Nanos, Nanos, Payload)>,
    sending: Payload,
    timestamps: [u32; 2],
    next: usize,
}

impl VideoPacketizer {
    pub fn new(format: VideoFormat, packing: Packing, pacing: Pacing) -> Result<Self> {
        Ok(VideoPacketizer {
            format,
            packing,
            pacing,
            packet_bytes: format
                .sections()
                .iter()
                .map(|field| packet_data_bytes(field, packing))
                .collect::<Result<_>>()?,
            plan: Vec::new(),
            headers: Vec::new(),
            queue: VecDeque::new(),
            sending: Payload::default(),
            timestamps: [0; 2],
            next: 0,
        })
    }

    /// Waits for the first picture, since a plan takes megabytes and an absent essence costs its sender nothing.
    fn make_plan(&mut self) {
        let VideoPacketizer { format, packing, pacing, ref mut plan, ref mut headers, .. } = *self;
        for (field, (section, size)) in format.sections().iter().zip(&self.packet_bytes).enumerate() {
            let mut at = section.start;
            while at < section.range().end {
                let row_end = section.row((at - section.start) / section.row_bytes).end;
                let data = at..(at + size).min(if packing == Packing::Block { section.range().end } else { row_end });
                let start = headers.len();
                headers.extend([0, 0]);
                while at < data.end {
                    let (row, left) =
                        ((at - section.start) / section.row_bytes, (at - section.start) % section.row_bytes);
                    let length = (section.row_bytes - left).min(data.end - at);
                    at += length;
                    let offset = (left / section.unit.bytes * section.unit.pixels) | ((at < data.end) as usize) << 15;
                    let words = [length, (row * section.unit.rows) | field << 15, offset];
                    headers.extend(words.map(|word| (word as u16).to_be_bytes()).as_flattened());
                }
                let last_of_field = at == section.range().end;
                plan.push(PlannedPacket { headers: start..headers.len(), data, field, last_of_field, time: 0 });
            }
        }
        let (schedule, count) = (Schedule::of(&format, pacing), plan.len() as i64);
        let in_first_field = plan.iter().filter(|packet| packet.field == 0).count() as i64;
        // A packet must be in the receiver before it is read, so each goes out two reads early.
        let lead = (2 * schedule.active / count).min(schedule.offset / 2);
        for (index, packet) in plan.iter_mut().enumerate() {
            let (field, in_field) = (packet.field as i64, index as i64 - packet.field as i64 * in_first_field);
            packet.time = schedule.offset - lead + field * schedule.second_field + in_field * schedule.active / count;
        }
        self.next = plan.len();
    }

    /// The bytes of pictures that wait behind the one being sent and the next.
    pub fn backlog(&self) -> usize {
        self.queue.len().saturating_sub(2) * self.format.payload_bytes()
    }

    /// Queues a picture of pgroups to go out in the frame that starts at `start`, stamped with `media_time`.
    pub fn push(&mut self, start: Nanos, media_time: Nanos, picture: Payload) {
        if self.plan.is_empty() {
            self.make_plan();
        }
        self.queue.push_back((start, media_time, picture));
    }
}

fn packet_data_bytes(section: &Section, packing: Packing) -> Result<usize> {
    const BLOCK: usize = 7 * 180;
    let (unit, row) = (section.unit.bytes, section.row_bytes);
    if packing == Packing::General {
        // At least two packets a row, so that a receiver with no SDP can see the bytes a pixel from the offsets.
        let packets = (row / unit).div_ceil((MAX_PAYLOAD - 8) / unit).max(2);
        Ok((row / unit).div_ceil(packets) * unit)
    } else if BLOCK.is_multiple_of(unit) && row * 2 >= BLOCK {
        Ok(BLOCK)
    } else {
        Err(unsupported!(
            "block packing needs rows of 630 bytes or more, and pgroups that divide 1260; use --packing general"
        ))
    }
}

impl Packetizer for VideoPacketizer {
    #[inline]
    fn next_time(&self) -> Option<Nanos> {
        Some(self.queue.front()?.0 + self.plan.get(self.next).unwrap_or(&self.plan[0]).time)
    }

    #[inline]
    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>> {
        if self.next == self.plan.len() {
            let (_, media_time, picture) = self.queue.front()?;
            let field_time = if self.format.scan == Scan::Psf { 0 } else { self.format.rate.period() / 2 };
            self.timestamps = [0, field_time].map(|after| super::video_timestamp(media_time + after));
            (self.sending, self.next) = (picture.clone(), 0);
        }
        let packet = &self.plan[self.next];
        self.next += 1;
        if self.next == self.plan.len() {
            self.queue.pop_front();
        }
        BE::write_u16(&mut self.headers[packet.headers.start..], (sequence >> 16) as u16);
        crate::pixel::prefetch_after(&self.sending, &packet.data);
        let parts = [&self.headers[packet.headers.clone()], &self.sending[packet.data.clone()]];
        Some(Outgoing { marker: packet.last_of_field, timestamp: self.timestamps[packet.field], parts })
    }
}

/// How a sender lays samples out, where it leaves ST 2110-20.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Pgroups,
    /// RFC 4175's 8-bit RGBA, as GStreamer sends it.
    Rgba,
    /// FFmpeg's 8-bit 4:2:0: the three planes one after the other, cut into rows of one and a half times the width.
    FfmpegPlanar,
}

impl Dialect {
    /// The format of ST 2110-20 that has the same row headers.
    fn look_alike(self) -> Option<(Sampling, u8)> {
        match self {
            Dialect::Pgroups => None,
            Dialect::Rgba => Some((Sampling::Yuv422, 16)),
            Dialect::FfmpegPlanar => Some((Sampling::Key, 12)),
        }
    }

    /// What its row headers count in, unless that is the pgroup of the picture's format.
    fn unit(self) -> Option<Pgroup> {
        let unit = self.look_alike().map(|(sampling, depth)| Pgroup::of(sampling, depth))?;
        Some(if self == Dialect::Rgba { Pgroup { bytes: 4, pixels: 1, ..unit } } else { unit })
    }

    /// Where each field's rows lie in a picture of `format` as it comes.
    fn sections(self, format: &VideoFormat) -> Vec<Section> {
        let Some((sampling, depth)) = self.look_alike() else { return format.sections() };
        let mut sections = VideoFormat { sampling, depth, alpha: false, ..*format }.sections();
        for section in &mut sections {
            section.unit = self.unit().unwrap_or(section.unit);
        }
        sections
    }

    /// Turns a picture as it came into the pgroups of `format`.
    fn translate(self, format: &VideoFormat, picture: Payload) -> Payload {
        match self {
            Dialect::Pgroups => picture,
            Dialect::FfmpegPlanar => {
                crate::pixel::relayout(&format.with_layout(Layout::Planar), &picture, Layout::Pgroup)
            }
            Dialect::Rgba => {
                let row_bytes = self.sections(format)[0].row_bytes;
                let rows = picture.chunks(row_bytes).map(|row| &row.as_chunks::<4>().0[..format.width as usize]);
                let colour = rows.clone().flatten().flat_map(|&[red, green, blue, _]| [red, green, blue]);
                let alpha = rows.flatten().map(|&[.., alpha]| alpha);
                Payload::adopted(colour.chain(alpha).collect(), 0)
            }
        }
    }
}

pub struct Uncompressed;

impl PayloadFormat for Uncompressed {
    fn kind(&self) -> StreamKind {
        StreamKind::Video
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["raw"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        evidence.video.add(packet)
    }

    fn is_sure(&self, stream: Observed, known: &Known) -> bool {
        stream.evidence.video.is_sure(stream.history, &known.stated)
    }

    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried> {
        let guess = stream.evidence.video.guess(stream.history, &known.stated)?;
        Ok(Carried {
            numbering: guess.numbering,
            doubt: guess.doubt.map(String::from),
            ..Carried::new(Format::Video(guess.format), known.parameters.clone())
        })
    }

    fn first_frame(&self, evidence: &Evidence, _: &Format) -> Option<u32> {
        evidence.video.first_field
    }
}
