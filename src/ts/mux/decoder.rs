//! The buffers of one stream in the system target decoder (H.222.0 2.4.2), which a multiplex must not overflow.
//!
//! ```text
//! packets -> transport buffer (512 bytes) -- at the decoder's bit rate --> main buffer -- at each DTS --> decoder
//! ```

use super::Window;
use super::slots::time_of_packets;
use crate::codec::Capacity;
use crate::time::Nanos;
use crate::ts::{PACKET, PAYLOAD};
use std::collections::VecDeque;

const TRANSPORT_BUFFER_BYTES: i64 = 512;
/// What the packets that hold only a PCR take of a stream's rate.
const PCR_BIT_RATE: u64 = 51_000;
/// What an adaptation field with a PCR takes of a payload.
const PCR_FIELD_BYTES: usize = 8;
/// A decoder that takes no more than this is one of compressed sound.
const SOUND_DECODER: Capacity = Capacity { bytes: 8192, bit_rate: 2_000_000 };
/// Of the PES packets that wait in a decoder, this many count, which bounds the work for each.
pub const MOST_HELD: usize = 256;

/// The most transport packets that `bytes` of a PES packet take.
pub fn packets_for(bytes: usize) -> u64 {
    (bytes + PCR_FIELD_BYTES).div_ceil(PAYLOAD) as u64
}

pub fn time_to_send(bytes: usize, bit_rate: u64) -> Nanos {
    time_of_packets(packets_for(bytes), bit_rate)
}

/// Until `time`, only so many bytes of a PES packet have room in the main buffer.
struct Room {
    time: Nanos,
    bytes: usize,
}

/// How fast a decoder takes one PES packet.
pub struct Intake {
    bit_rate: u64,
    /// The time in which one packet drains from the transport buffer.
    pub gap: Nanos,
    /// How long before the transport buffer is empty a packet may enter it.
    slack: Nanos,
    rooms: Vec<Room>,
}

impl Intake {
    fn new(capacity: Capacity) -> Intake {
        // Compressed sound is far below its decoder's rate, so it can go evenly. The rest leave room only for a
        // packet with a PCR, which can't wait.
        let is_sound = capacity.bit_rate == SOUND_DECODER.bit_rate && capacity.bytes <= SOUND_DECODER.bytes;
        let spare_bytes = if is_sound { 0 } else { TRANSPORT_BUFFER_BYTES - 2 * PACKET as i64 };
        let gap = time_to_send(1, capacity.bit_rate);
        Intake { bit_rate: capacity.bit_rate, gap, slack: gap * spare_bytes / PACKET as i64, rooms: Vec::new() }
    }

    /// Whether a packet that ends at byte `end` has room, behind those that have `drained` by that time.
    pub fn takes(&self, end: usize, drained: Nanos, now: Nanos) -> bool {
        drained - now <= self.slack && self.rooms.iter().all(|room| room.time <= now || end <= room.bytes)
    }

    /// The soonest that all `length` bytes are in, if they leave from `start` at no more than `bit_rate`.
    pub fn end(&self, start: Nanos, length: usize, bit_rate: u64) -> Nanos {
        let bit_rate = bit_rate.min(self.bit_rate - PCR_BIT_RATE.min(self.bit_rate / 2));
        let ends = self.rooms.iter().map(|room| room.time + time_to_send(length - room.bytes, bit_rate));
        ends.fold(start + time_to_send(length, bit_rate), Nanos::max)
    }
}

/// A PES packet in the main buffer.
struct Held {
    until: Nanos,
    bytes: usize,
}

#[derive(Default)]
pub struct Decoder {
    held: VecDeque<Held>,
    /// The soonest that the last PES packet is in.
    free: Option<Nanos>,
}

impl Decoder {
    /// Plans the next PES packet. `None` if no multiplex could bring it in time.
    pub fn plan(&mut self, capacity: Capacity, window: Window, length: usize) -> Option<Intake> {
        self.held.retain(|held| held.until > window.opens);
        let mut intake = Intake::new(capacity);
        let mut bytes = capacity.bytes;
        for held in self.held.iter().rev() {
            bytes = bytes.saturating_sub(held.bytes);
            if bytes < length {
                intake.rooms.push(Room { time: held.until, bytes });
            }
            if bytes == 0 {
                break;
            }
        }

        self.held.drain(..self.held.len().saturating_sub(MOST_HELD));
        self.held.push_back(Held { until: window.due, bytes: length });

        let start = self.free.map_or(window.opens, |free| free.max(window.opens));
        let end = intake.end(start, length, u64::MAX);
        self.free = Some(end.min(window.due));
        (length <= capacity.bytes && end <= window.due).then_some(intake)
    }
}
