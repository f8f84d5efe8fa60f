//! Recognises ST 2110-40 and counts what it holds.

use super::{AncPayload, HEADER_BYTES};
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, anc};
use crate::frame_rate::timestamp_rate;
use crate::rtp::Packet;
use crate::rtp::formats::Hints;
use crate::rtp::history::History;
use crate::time::Rate;
use std::collections::BTreeMap;

/// ANC that comes less often than this says nothing of the frame rate.
const LEAST_FRAME_RATE: f64 = 10.0;

#[derive(Default)]
pub struct AncEvidence {
    /// By the low 8 bits of DID and SDID.
    pub counts: BTreeMap<(u8, u8), u64>,
    /// RTP packets by the value of their F bits.
    pub f_bits: [u64; 4],
    /// The most words under one timestamp, and under two in a row.
    pub most_words: [u64; 2],
    /// The timestamp of a first field.
    pub first_field: Option<u32>,
    /// The first timecode, and then the first that differs: above 30 frames a second only a change fixes the frame.
    /// Each has its packet's timestamp.
    pub timecodes: Vec<(u32, Timecode)>,
    timestamp: u32,
    /// Under that timestamp, and under the one before.
    words: u64,
    words_before: u64,
}

impl AncEvidence {
    /// Whether the packet has the layout of RFC 8331.
    pub fn add(&mut self, packet: &Packet) -> bool {
        let Some(payload) = AncPayload::parse(packet.payload).filter(|payload| is_sound(payload, packet)) else {
            return false;
        };
        let timestamp = packet.header.timestamp;

        self.f_bits[payload.f_bits as usize] += 1;
        if payload.field() == 1 {
            self.first_field.get_or_insert(timestamp);
        }
        self.count_words(timestamp, payload.packets().map(anc::words).sum());
        for bytes in payload.packets() {
            *self.counts.entry(anc::identifiers(bytes)).or_default() += 1;
            self.note_timecode(timestamp, bytes);
        }
        true
    }

    fn count_words(&mut self, timestamp: u32, words: u64) {
        if std::mem::replace(&mut self.timestamp, timestamp) != timestamp {
            self.words_before = std::mem::take(&mut self.words);
        }
        self.words += words;
        self.most_words[0] = self.most_words[0].max(self.words);
        self.most_words[1] = self.most_words[1].max(self.words + self.words_before);
    }

    fn note_timecode(&mut self, timestamp: u32, bytes: &[u8]) {
        if self.timecodes.len() < 2
            && let Some(timecode) = Timecode::find(bytes)
            && self.timecodes.iter().all(|(_, known)| *known != timecode)
        {
            self.timecodes.push((timestamp, timecode));
        }
    }

    pub fn format(&self, stream: &History, hints: &Hints) -> AncFormat {
        let [frames, _, first_fields, second_fields] = self.f_bits;
        let interlaced = first_fields + second_fields > frames;
        let stamps_both_fields = interlaced && first_fields.min(second_fields) * 8 > first_fields.max(second_fields);

        let measured = timestamp_rate(&stream.ticks())
            .map(|rate| if stamps_both_fields { rate.scaled(1, 2) } else { rate })
            .filter(|rate| rate.as_f64() >= LEAST_FRAME_RATE);
        AncFormat::new(hints.stated.rate.or(measured).or(hints.video_rate).unwrap_or(Rate::hz(50)), interlaced)
    }
}

/// Whether the header agrees with the packet.
fn is_sound(payload: &AncPayload, packet: &Packet) -> bool {
    if payload.reserved != 0 || (payload.count == 0) != (payload.length == 0) {
        return false;
    }
    let body = packet.length() - HEADER_BYTES;
    let is_cut = packet.missing > 0;
    if payload.length.next_multiple_of(4) == body || (is_cut && packet.has_padding && payload.length <= body) {
        return true;
    }

    // Some senders state a length that leaves the last alignment out, or that takes the header in.
    let has_its_packets = is_cut || payload.packets().count() == payload.count;
    payload.count > 0 && has_its_packets && payload.length <= body + HEADER_BYTES
}
