//! What the sender of each payload format takes and gives.

use super::pacing::Pacing;
use super::video::Packing;
use super::video_timestamp;
use crate::error::Result;
use crate::essence::{Essence, Unit};
use crate::rtp::media::Media;
use crate::time::Nanos;
use crate::user_notes::Notes;
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Packetization {
    /// H.264: one NAL unit a packet, so none may be longer.
    Single,
    /// H.264 and H.265: long NAL units in fragments.
    NonInterleaved,
    /// JPEG XS: each picture as one unit.
    Codestream,
    /// JPEG XS: a unit for each slice.
    Slice,
}

/// Where the parameter sets of H.264 and H.265 go.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ParameterSets {
    /// In the stream only.
    InBand,
    /// In the SDP only.
    OutOfBand,
    Both,
}

/// The user's choices. Each format reads those that concern it.
#[derive(Clone, Copy)]
pub struct Settings {
    pub pacing: Pacing,
    pub packing: Packing,
    pub ptime: Option<Nanos>,
    pub packetization: Option<Packetization>,
    pub parameter_sets: ParameterSets,
}

/// What a sender is made from.
pub struct Opening<'a> {
    /// Of the essence in its multiplex, for messages.
    pub index: usize,
    pub essence: &'a Essence,
    pub settings: Settings,
    pub notes: &'a mut Notes,
}

/// When an element goes out.
#[derive(Clone, Copy)]
pub struct Slot {
    pub start: Nanos,
    pub length: Nanos,
    /// What timestamps show for the element's COT.
    pub media_time: Nanos,
}

impl Slot {
    /// The part in which the unit at `index` of `units` goes out: its half if it is a field, else an equal share.
    pub fn of_unit(self, unit: &Unit, index: usize, units: usize) -> Slot {
        let (place, parts) = if unit.field > 0 { (usize::from(unit.field - 1), 2) } else { (index, units.max(1)) };
        let length = self.length / parts as Nanos;
        Slot { start: self.start + length * place as Nanos, length, media_time: self.media_time + unit.offset }
    }
}

/// A packet to send, less the parts of the header that belong to the session.
pub struct Outgoing<'a> {
    pub marker: bool,
    pub timestamp: u32,
    /// The payload is these joined.
    pub parts: [&'a [u8]; 2],
}

/// Turns one essence into packets, each at its time.
pub trait EssenceSender: Send {
    /// Queues an element's share of the essence, which is not absent.
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()>;

    /// Makes packets of what is too little to fill one.
    fn flush(&mut self) {}

    fn next_time(&self) -> Option<Nanos>;

    /// The packet that [`EssenceSender::next_time`] announced. `sequence` is its 32-bit extended sequence number.
    fn next_packet(&mut self, sequence: u32) -> Option<Outgoing<'_>>;

    /// Bytes that wait because they come faster than their slots.
    fn backlog(&self) -> usize {
        0
    }

    /// Adds to the SDP what only the sender knows.
    fn describe(&self, _media: &mut Media) {}
}

struct Queued {
    time: Nanos,
    timestamp: u32,
    marker: bool,
    payload: Vec<u8>,
}

/// Payloads that were made ahead of their time.
#[derive(Default)]
pub struct PacketQueue {
    queue: VecDeque<Queued>,
    sending: Vec<u8>,
}

impl PacketQueue {
    /// Spreads the payloads of one timestamp over a slot, with the marker on the last.
    pub fn push(&mut self, slot: Slot, payloads: Vec<Vec<u8>>) {
        let count = payloads.len() as Nanos;
        let timestamp = video_timestamp(slot.media_time);
        for (index, payload) in (0..).zip(payloads) {
            let time = slot.start + slot.length * index / count;
            self.queue.push_back(Queued { time, timestamp, marker: index + 1 == count, payload });
        }
    }

    pub fn next_time(&self) -> Option<Nanos> {
        self.queue.front().map(|packet| packet.time)
    }

    /// The payload of the next packet, for a field that is known only as it leaves.
    pub fn next_payload(&mut self) -> Option<&mut [u8]> {
        self.queue.front_mut().map(|packet| &mut packet.payload[..])
    }

    pub fn next_packet(&mut self) -> Option<Outgoing<'_>> {
        let Queued { timestamp, marker, payload, .. } = self.queue.pop_front()?;
        self.sending = payload;
        Some(Outgoing { marker, timestamp, parts: [&[], &self.sending] })
    }
}
