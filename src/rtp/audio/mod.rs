//! L16 (RFC 3551), L24 (RFC 3190) and AM824 (ST 2110-31): big-endian samples with no payload header.

mod detect;
mod sample_rate;

pub use detect::AudioEvidence;

use crate::descriptions::format_milliseconds;
use crate::error::Result;
use crate::essence::Format;

use super::Packet;
use super::formats::{Carried, Evidence, Known, Observed, PayloadFormat, StreamKind};
use super::sequence::Order;
use super::{MAX_PAYLOAD, Outgoing, Packetizer};
use crate::essence::{AudioFormat, audio};
use crate::time::{MICROSECOND, Nanos};
use std::collections::VecDeque;

/// Appends big-endian samples of `width` bytes as words justified to the top.
pub fn widen(bytes: &[u8], width: usize, words: &mut impl Extend<u32>) {
    match width {
        2 => words.extend(bytes.as_chunks().0.iter().map(|&[a, b]| u32::from_be_bytes([a, b, 0, 0]))),
        3 => words.extend(bytes.as_chunks().0.iter().map(|&[a, b, c]| u32::from_be_bytes([a, b, c, 0]))),
        _ => words.extend(bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word))),
    }
}

/// The inverse of [`widen`], from an element's payload.
pub fn narrow(payload: &[u8], width: usize, bytes: &mut Vec<u8>) {
    audio::words(payload).for_each(|word| bytes.extend_from_slice(&word.to_be_bytes()[..width]));
}

/// Samples a packet: the packet time asked for, else 1 ms where a level of ST 2110-30 has it, else 125 us, else the most that fits.
/// As in AES67, 44.1 kHz uses the sample counts of 48 kHz.
pub fn samples_a_packet(format: &AudioFormat, asked: Option<Nanos>) -> usize {
    let most = MAX_PAYLOAD / format.wire_frame_bytes();
    let family = if format.rate.is_multiple_of(44_100) { format.rate / 147 * 160 } else { format.rate } as usize;
    let asked = asked.map(|ptime| format.clock().nearest_index(ptime.clamp(0, 1_000_000 * MICROSECOND)) as usize);
    let millisecond = (format.channels as usize * family <= 8 * 48_000).then_some(family / 1000);
    let choices = asked.into_iter().chain(millisecond).chain([family / 8000, family / 12_000]);
    choices.into_iter().find(|samples| (1..=most).contains(samples)).unwrap_or(most.max(1))
}

pub struct AudioPacketizer {
    format: AudioFormat,
    samples_a_packet: usize,
    /// Samples in wire form, of which `sent` bytes are gone.
    bytes: Vec<u8>,
    sent: usize,
    /// Samples at the end of `bytes` that are in no packet yet.
    loose: usize,
    /// The timestamp and the sending time of the sample after the last.
    next_tick: i64,
    end_time: Nanos,
    /// Sending time, timestamp and samples.
    packets: VecDeque<(Nanos, u32, usize)>,
}

impl AudioPacketizer {
    pub fn new(format: AudioFormat, samples_a_packet: usize) -> Self {
        let (bytes, packets) = (Vec::new(), VecDeque::new());
        AudioPacketizer {
            format,
            samples_a_packet,
            bytes,
            sent: 0,
            loose: 0,
            next_tick: i64::MIN / 2,
            end_time: 0,
            packets,
        }
    }

    /// Queues samples, the first of which plays at `start` and is stamped with `media_time`.
    /// A packet leaves when its last sample has played.
    pub fn push(&mut self, start: Nanos, media_time: Nanos, payload: &[u8]) {
        let clock = self.format.clock();
        let tick = clock.nearest_index(media_time);
        // Timestamps count samples, unless the flow has moved by more than a slow clock could explain.
        if (tick - self.next_tick).abs() > self.format.rate as i64 / 500 {
            self.flush();
            self.next_tick = tick;
        }
        self.bytes.drain(..std::mem::take(&mut self.sent));
        narrow(payload, self.format.wire_bytes(), &mut self.bytes);
        let samples = payload.len() / self.format.frame_bytes();
        (self.loose, self.next_tick) = (self.loose + samples, self.next_tick + samples as i64);
        self.end_time = start + clock.time_of(samples as i64);
        while self.loose >= self.samples_a_packet {
            self.plan(self.samples_a_packet);
        }
    }

    /// Sends what is left in a short packet, so that no sample is lost or made up.
    pub fn flush(&mut self) {
        if self.loose > 0 {
            self.plan(self.loose);
        }
    }

    fn plan(&mut self, samples: usize) {
        let time = self.end_time + self.format.clock().time_of(self.samples_a_packet as i64 - self.loose as i64);
        self.packets.push_back((time, (self.next_tick - self.loose as i64) as u32, samples));
        self.loose -= samples;
    }
}

impl Packetizer for AudioPacketizer {
    fn next_time(&self) -> Option<Nanos> {
        self.packets.front().map(|packet| packet.0)
    }

    fn next_packet(&mut self, _: u32) -> Option<Outgoing<'_>> {
        let (_, timestamp, samples) = self.packets.pop_front()?;
        let start = self.sent;
        self.sent += samples * self.format.wire_frame_bytes();
        Some(Outgoing { marker: false, timestamp, parts: [&[], &self.bytes[start..self.sent]] })
    }
}

pub struct Sound;

impl PayloadFormat for Sound {
    fn kind(&self) -> StreamKind {
        StreamKind::Audio
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["L16", "L24", "AM824"]
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, order: Order) -> bool {
        evidence.audio.add(packet, order)
    }

    /// No one packet shows it: it takes pairs, whose timestamps differ by their length.
    fn is_proven(&self, stream: Observed, _: bool) -> bool {
        let is_static = detect::STATIC_PAYLOAD_TYPES.contains(&stream.history.payload_type);
        (is_static || stream.history.has_dynamic_payload_type()) && stream.evidence.audio.is_plausible()
    }

    fn is_sure(&self, stream: Observed, known: &Known) -> bool {
        stream.evidence.audio.is_sure(stream.history, &known.stated)
    }

    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried> {
        let guess = stream.evidence.audio.guess(stream.history, &known.stated)?;
        let mut carried = Carried::new(Format::Audio(guess.format), known.parameters.clone());
        if let Some(samples) = guess.samples_a_packet {
            carried.parameters.set("ptime", format_milliseconds(guess.format.clock().time_of(samples as i64)));
        }

        let mut doubts = Vec::new();
        if let Some(rival) = guess.rival {
            doubts.push(format!("{rival} fits its packets as well; set it with --channels"));
        }
        if guess.is_rate_assumed {
            let rate = guess.format.rate;
            doubts.push(format!(
                "its arrival times fit no sample rate, so {rate} Hz is assumed; set it with --sample-rate"
            ));
        }
        carried.doubt = Some(doubts.join("; ")).filter(|text| !text.is_empty());
        Ok(carried)
    }
}
