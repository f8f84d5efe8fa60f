//! Sends pictures on the schedule of SMPTE ST 2110-21.
//!
//! Every frame has the same packets, so their headers and times are planned once, and a picture is never copied.

use super::{BLOCK_BYTES, EXTENDED_SEQUENCE_BYTES, ROW_HEADER_BYTES, TOP_BIT};
use crate::error::{Result, unsupported};
use crate::essence::video::Section;
use crate::essence::{Essence, Payload, Sampling, Scan, VideoFormat};
use crate::prefetch::prefetch_after;
use crate::rtp::pacing::{Pacing, Schedule};
use crate::rtp::send::{EssenceSender, Opening, Outgoing, Slot};
use crate::rtp::{MAX_PAYLOAD, video_timestamp};
use crate::time::Nanos;
use byteorder::{BE, ByteOrder};
use std::collections::VecDeque;
use std::ops::Range;

/// The blocks that fit a packet.
const BLOCK_PACKET_BYTES: usize = 7 * BLOCK_BYTES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Packing {
    /// Each row in equal packets (2110GPM).
    General,
    /// The same, in up to two more packets a row if that makes them all one size, which a kernel sends in batches.
    Even,
    /// 1260 bytes a packet, running on from row to row (2110BPM).
    Block,
}

/// A packet as it is in every frame.
struct PlannedPacket {
    headers: Range<usize>,
    data: Range<usize>,
    field: usize,
    is_last_of_field: bool,
    /// From the frame's alignment point.
    time: Nanos,
}

struct QueuedPicture {
    /// Its alignment point.
    start: Nanos,
    /// What its timestamp shows.
    media_time: Nanos,
    pgroups: Payload,
}

pub struct VideoSender {
    format: VideoFormat,
    packing: Packing,
    pacing: Pacing,
    /// Of samples, for each field.
    packet_bytes: Vec<usize>,
    plan: Vec<PlannedPacket>,
    /// Every packet's payload header, to be sent with its first two bytes filled in.
    headers: Vec<u8>,
    queue: VecDeque<QueuedPicture>,
    sending: Payload,
    /// Of its two fields.
    timestamps: [u32; 2],
    /// In the plan. Between pictures it is past the end.
    next: usize,
}

impl VideoSender {
    pub fn open(format: VideoFormat, Opening { index, settings, notes, .. }: Opening) -> Result<VideoSender> {
        if format.scan == Scan::BottomFirst {
            notes.warn(format!("essence {index} is bottom field first, but ST 2110-20 sends the top field first"));
        }
        if format.sampling == Sampling::Yuv420 && (format.scan != Scan::Progressive || format.depth > 12) {
            notes.warn(format!(
                "essence {index}: ST 2110-20 has 4:2:0 only for progressive video of up to 12 bits, so other \
                 receivers may misread it; gccg-pack --pixel-format yuv422p10le converts it"
            ));
        }

        let fields = format.sections();
        Ok(VideoSender {
            format,
            packing: settings.packing,
            pacing: settings.pacing,
            packet_bytes: fields.iter().map(|field| packet_bytes(field, settings.packing)).collect::<Result<_>>()?,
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
        for (field, section) in self.format.sections().iter().enumerate() {
            self.plan_field(field, section);
        }
        self.plan_times();
        self.next = self.plan.len();
    }

    fn plan_field(&mut self, field: usize, section: &Section) {
        let field_end = section.range().end;
        let mut start = section.start;
        while start < field_end {
            let limit = match self.packing {
                Packing::Block => field_end,
                Packing::General | Packing::Even => section.row((start - section.start) / section.row_bytes).end,
            };
            let data = start..limit.min(start + self.packet_bytes[field]);
            start = data.end;

            let headers = self.plan_headers(field, section, data.clone());
            self.plan.push(PlannedPacket { headers, is_last_of_field: data.end == field_end, data, field, time: 0 });
        }
    }

    /// Writes a header for each row that `data` touches, and says where they are.
    fn plan_headers(&mut self, field: usize, section: &Section, data: Range<usize>) -> Range<usize> {
        let first_byte = self.headers.len();
        self.headers.extend([0; EXTENDED_SEQUENCE_BYTES]);

        let mut at = data.start;
        while at < data.end {
            let row = (at - section.start) / section.row_bytes;
            let left = (at - section.start) % section.row_bytes;
            let length = (section.row_bytes - left).min(data.end - at);
            at += length;

            let field_bit = if field == 1 { TOP_BIT } else { 0 };
            let continuation_bit = if at < data.end { TOP_BIT } else { 0 };
            let row_word = (row * section.unit.rows) as u16 | field_bit;
            let offset_word = (left / section.unit.bytes * section.unit.pixels) as u16 | continuation_bit;
            self.headers.extend([length as u16, row_word, offset_word].map(u16::to_be_bytes).as_flattened());
        }
        first_byte..self.headers.len()
    }

    fn plan_times(&mut self) {
        let schedule = Schedule::of(&self.format, self.pacing);
        let count = self.plan.len() as i64;
        let in_first_field = self.plan.iter().filter(|packet| packet.field == 0).count() as i64;
        // A packet must be in the receiver before it is read, so each goes out two reads early.
        let lead = (2 * schedule.active / count).min(schedule.offset / 2);

        for (index, packet) in (0..).zip(&mut self.plan) {
            let field = packet.field as i64;
            let in_field = index - field * in_first_field;
            packet.time = schedule.offset - lead + field * schedule.second_field + in_field * schedule.active / count;
        }
    }

    fn begin_picture(&mut self) -> Option<()> {
        let picture = self.queue.front()?;
        let second_field = if self.format.scan == Scan::Psf { 0 } else { self.format.rate.period() / 2 };
        self.timestamps = [0, second_field].map(|after| video_timestamp(picture.media_time + after));
        self.sending = picture.pgroups.clone();
        self.next = 0;
        Some(())
    }
}

fn packet_bytes(section: &Section, packing: Packing) -> Result<usize> {
    let pgroup = section.unit.bytes;
    match packing {
        Packing::General | Packing::Even => {
            let pgroups_a_row = section.row_bytes / pgroup;
            let most_a_packet = (MAX_PAYLOAD - EXTENDED_SEQUENCE_BYTES - ROW_HEADER_BYTES) / pgroup;
            // At least two packets a row, so that a receiver with no SDP can see the bytes a pixel from the offsets.
            let mut packets = pgroups_a_row.div_ceil(most_a_packet).max(2);
            if packing == Packing::Even {
                packets = (packets..=packets + 2).find(|&count| pgroups_a_row.is_multiple_of(count)).unwrap_or(packets);
            }
            Ok(pgroups_a_row.div_ceil(packets) * pgroup)
        }
        Packing::Block if BLOCK_PACKET_BYTES.is_multiple_of(pgroup) && section.row_bytes * 2 >= BLOCK_PACKET_BYTES => {
            Ok(BLOCK_PACKET_BYTES)
        }
        Packing::Block => Err(unsupported!(
            "block packing needs rows of 630 bytes or more, and pgroups that divide 1260; use --packing general"
        )),
    }
}

impl EssenceSender for VideoSender {
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()> {
        if self.plan.is_empty() {
            self.make_plan();
        }
        self.queue.push_back(QueuedPicture {
            start: slot.start + essence.offset.max(0),
            media_time: slot.media_time + essence.offset,
            pgroups: essence.payload,
        });
        Ok(())
    }

    #[inline]
    fn next_time(&self) -> Option<Nanos> {
        let start = self.queue.front()?.start;
        Some(start + self.plan.get(self.next).unwrap_or(&self.plan[0]).time)
    }

    #[inline]
    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>> {
        if self.next == self.plan.len() {
            self.begin_picture()?;
        }
        let packet = &self.plan[self.next];
        self.next += 1;
        if self.next == self.plan.len() {
            self.queue.pop_front();
        }

        BE::write_u16(&mut self.headers[packet.headers.start..], (sequence >> 16) as u16);
        prefetch_after(&self.sending[packet.data.clone()]);
        let parts = [&self.headers[packet.headers.clone()], &self.sending[packet.data.clone()]];
        Some(Outgoing { marker: packet.is_last_of_field, timestamp: self.timestamps[packet.field], parts })
    }

    /// The pictures behind the one being sent and the next.
    fn backlog(&self) -> usize {
        self.queue.len().saturating_sub(2) * self.format.payload_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn even_packing_gives_every_packet_of_a_uhd_row_one_size() {
        let field = &VideoFormat::new(3840, 2160, Rate::hz(50), Sampling::Yuv422, 10).sections()[0];
        assert_eq!(packet_bytes(field, Packing::General).unwrap(), 1375);
        assert_eq!(packet_bytes(field, Packing::Even).unwrap(), 1200);
    }
}
