//! RTP (RFC 3550) and its payload formats, one a file, reader beside writer.
//!
//! ```text
//! |V=2|P|X| CC |M| PT (7) | sequence number (16) | timestamp (32) | SSRC (32) | CSRCs | extension | payload | padding
//! ```

pub mod anc;
pub mod audio;
pub mod fec;
pub mod formats;
pub mod frame_rate;
pub mod history;
pub mod jpegxs;
pub mod metadata;
pub mod mp2t;
pub mod nal;
pub mod pacing;
pub mod packet_rate;
pub mod parity;
pub mod rist;
pub mod sdi;
pub mod sequence;
pub mod sequencer;
pub mod video;

use crate::datagram::Datagram;
use crate::time::{Nanos, Rate, SECOND, tai_minus_utc};
use byteorder::{BE, ByteOrder};

/// ST 2110-10's Standard UDP Size Limit of 1460, less the UDP and RTP headers.
pub const MAX_PAYLOAD: usize = 1440;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Header {
    pub marker: bool,
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    #[inline]
    pub fn of(head: &[u8; 12]) -> Header {
        Header {
            marker: head[1] & 0x80 != 0,
            payload_type: head[1] & 0x7F,
            sequence: BE::read_u16(&head[2..]),
            timestamp: BE::read_u32(&head[4..]),
            ssrc: BE::read_u32(&head[8..]),
        }
    }

    pub fn to_bytes(self) -> [u8; 12] {
        let mut bytes = [0x80, (self.marker as u8) << 7 | self.payload_type, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        BE::write_u16(&mut bytes[2..], self.sequence);
        BE::write_u32(&mut bytes[4..], self.timestamp);
        BE::write_u32(&mut bytes[8..], self.ssrc);
        bytes
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub header: Header,
    pub payload: &'a [u8],
    /// Bytes of the payload that the capture cut off.
    pub missing: usize,
    pub has_extension: bool,
    pub has_padding: bool,
}

impl<'a> Packet<'a> {
    /// `None` for what can't be RTP: another version, RTCP, or a service that only looks like it (DNS, NetBIOS).
    #[inline]
    pub fn parse(datagram: &Datagram<'a>) -> Option<Packet<'a>> {
        let bytes = datagram.payload;
        let head: &[u8; 12] = bytes.first_chunk()?;
        let other_service =
            |port: u16| matches!(port, 53 | 67..=69 | 123 | 137 | 138 | 161 | 319 | 320 | 443 | 5353 | 5355);
        if head[0] >> 6 != 2
            || (192..=223).contains(&head[1])
            || other_service(datagram.source.port())
            || other_service(datagram.destination.port())
        {
            return None;
        }
        let (has_padding, has_extension) = (head[0] & 0x20 != 0, head[0] & 0x10 != 0);
        let mut start = 12 + 4 * (head[0] & 0xF) as usize;
        if has_extension {
            start += 4 + 4 * bytes.get(start + 2..start + 4).map_or(0, BE::read_u16) as usize;
        }
        let padding = if has_padding && datagram.missing == 0 { bytes[bytes.len() - 1] as usize } else { 0 };
        let length = (bytes.len() + datagram.missing).checked_sub(start + padding)?;
        let payload = bytes.get(start..bytes.len() - padding).unwrap_or_default();
        let header = Header::of(head);
        Some(Packet { header, payload, missing: length - payload.len(), has_extension, has_padding })
    }

    /// The payload's length on the wire.
    pub fn length(&self) -> usize {
        self.payload.len() + self.missing
    }
}

/// A packet in sequence order, as a depacketizer gets it.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub header: Header,
    pub payload: &'a [u8],
    pub arrival: Nanos,
    /// Packets just before this one never came.
    pub after_loss: bool,
    /// The sender started anew with this packet.
    pub restart: bool,
}

/// The longest access unit or codestream.
pub const MAX_UNIT_BYTES: usize = 32 << 20;

/// What packets of one timestamp held: a field's ANC packets, an access unit, or a codestream.
#[derive(Clone)]
pub struct TimedPayload {
    pub timestamp: u32,
    pub field: u8,
    pub first_arrival: Nanos,
    pub last_arrival: Nanos,
    pub after_loss: bool,
    pub restart: bool,
    pub concealed: bool,
    pub bytes: Vec<u8>,
}

impl TimedPayload {
    pub fn starting_with(packet: &Received, field: u8) -> TimedPayload {
        let Received { arrival, after_loss, restart, header: Header { timestamp, .. }, .. } = *packet;
        TimedPayload {
            timestamp,
            field,
            first_arrival: arrival,
            last_arrival: arrival,
            after_loss,
            restart,
            concealed: false,
            bytes: Vec::new(),
        }
    }
}

pub trait UnitDepacketizer {
    fn push(&mut self, packet: Received);

    /// Ends the unit in progress.
    fn finish(&mut self);

    fn pop(&mut self) -> Option<TimedPayload>;

    /// Payloads that don't have the layout of their format.
    fn misfits(&self) -> u64;
}

/// RTP time this close to the capture's clock is no accident: a timestamp wraps only after half a day.
pub const LOCK_RANGE: Nanos = SECOND;

/// What turns a capture's time into TAI, if a packet of about that `time` took `transit` by its PTP-locked timestamp.
pub fn shift_to_tai(transit: Nanos, time: Nanos) -> Option<Nanos> {
    [0, tai_minus_utc(time)].into_iter().find(|shift| (transit + shift).abs() < LOCK_RANGE)
}

/// The sequence number wraps after this many packets.
pub const SEQUENCE_LAP: i64 = 1 << 16;

/// Steps from sequence number `from` to `to`, across a wrap.
#[inline]
pub fn steps_between(from: u16, to: u16) -> i64 {
    to.wrapping_sub(from) as i16 as i64
}

/// Ticks from timestamp `from` to `to`, across a wrap.
#[inline]
pub fn ticks_between(from: u32, to: u32) -> i64 {
    to.wrapping_sub(from) as i32 as i64
}

/// The ticks since the epoch that end in `timestamp` and lie nearest to `time`.
pub fn ticks_near(timestamp: u32, clock: Rate, time: Nanos) -> i64 {
    let now = clock.index_at(time);
    now + ticks_between(now as u32, timestamp)
}

/// A packet to send, less the parts of the header that belong to the session.
pub struct Outgoing<'a> {
    pub marker: bool,
    pub timestamp: u32,
    /// The payload is these joined.
    pub parts: [&'a [u8]; 2],
}

/// Turns queued essence into packets, each at its time.
pub trait Packetizer: Send {
    fn next_time(&self) -> Option<Nanos>;

    /// The packet that [`Packetizer::next_time`] announced. `sequence` is its 32-bit extended sequence number.
    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>>;
}

/// The 90 kHz timestamp of a time. Times are rounded down to nanoseconds, which must not cost a whole tick.
pub fn video_timestamp(time: Nanos) -> u32 {
    Rate::KHZ_90.index_at(time + 4) as u32
}

/// Payloads that were made ahead of their time.
#[derive(Default)]
pub struct PacketQueue {
    /// Each payload starts with the high half of the extended sequence number.
    has_extended_sequence: bool,
    /// Sending time, timestamp, marker and payload.
    queue: std::collections::VecDeque<(Nanos, u32, bool, Vec<u8>)>,
    sending: Vec<u8>,
}

impl PacketQueue {
    pub fn with_extended_sequence() -> PacketQueue {
        PacketQueue { has_extended_sequence: true, ..PacketQueue::default() }
    }

    /// Spreads the payloads of one timestamp over `span` from `start`, with the marker on the last.
    pub fn push(&mut self, start: Nanos, span: Nanos, media_time: Nanos, payloads: Vec<Vec<u8>>) {
        let count = payloads.len() as Nanos;
        let timed =
            |(index, payload)| (start + span * index / count, video_timestamp(media_time), index + 1 == count, payload);
        self.queue.extend((0..).zip(payloads).map(timed));
    }
}

impl Packetizer for PacketQueue {
    fn next_time(&self) -> Option<Nanos> {
        self.queue.front().map(|packet| packet.0)
    }

    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>> {
        let (timestamp, marker);
        (_, timestamp, marker, self.sending) = self.queue.pop_front()?;
        if self.has_extended_sequence {
            BE::write_u16(&mut self.sending, (sequence >> 16) as u16);
        }
        Some(Outgoing { marker, timestamp, parts: [&[], &self.sending] })
    }
}
