//! Recognises ST 2110-40 and counts what it holds.

use super::timestamp_rate;
use crate::descriptions::Stated;
use crate::detect::history::History;
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, anc};
use crate::rtp::Packet;
use crate::rtp::anc::AncPayload;
use crate::time::Rate;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct AncEvidence {
    /// By the low 8 bits of DID and SDID.
    pub counts: BTreeMap<(u8, u8), u64>,
    /// RTP packets by the value of their F bits.
    pub f_bits: [u64; 4],
    /// The most words under one timestamp, and under two in a row.
    pub most_words: [u64; 2],
    words: (u32, [u64; 2]),
    /// The timestamp of a first field.
    pub first_field: Option<u32>,
    /// The first timecode, and then the first that differs: above 30 frames a second only a change fixes the frame.
    pub timecodes: Vec<(u32, Timecode)>,
}

impl AncEvidence {
    /// Whether the packet has the layout of RFC 8331.
    pub fn add(&mut self, packet: &Packet) -> bool {
        let Some(payload) = AncPayload::parse(packet.payload) else { return false };
        let body = packet.length() - 8;
        let padded_cut = packet.missing > 0 && packet.has_padding && payload.length <= body;
        let packets_fit = packet.missing > 0 || payload.packets().count() == payload.count;
        // Some senders state a length that leaves the last alignment out, or that takes the header in.
        let length_fits = payload.length.next_multiple_of(4) == body
            || (payload.count > 0 && packets_fit && payload.length <= body + 8);
        if !(length_fits || padded_cut) || payload.reserved != 0 || (payload.count == 0) != (payload.length == 0) {
            return false;
        }
        self.f_bits[payload.f_bits as usize] += 1;
        self.first_field = self.first_field.or((payload.field() == 1).then_some(packet.header.timestamp));
        if self.words.0 != packet.header.timestamp {
            self.words = (packet.header.timestamp, [0, self.words.1[0]]);
        }
        self.words.1[0] += payload.packets().map(anc::words).sum::<u64>();
        self.most_words = [self.most_words[0].max(self.words.1[0]), self.most_words[1].max(self.words.1.iter().sum())];
        for bytes in payload.packets() {
            *self.counts.entry(anc::identifiers(bytes)).or_default() += 1;
            let is_new = |timecode: &Timecode| self.timecodes.iter().all(|(_, known)| known != timecode);
            if self.timecodes.len() < 2
                && let Some(timecode) = Timecode::find(bytes).filter(is_new)
            {
                self.timecodes.push((packet.header.timestamp, timecode));
            }
        }
        true
    }
}

impl AncEvidence {
    /// `fallback` is the frame rate for a stream too short to show one.
    pub fn format(&self, stream: &History, stated: &Stated, fallback: Rate) -> AncFormat {
        let [frames, _, first, second] = self.f_bits;
        let interlaced = first + second > frames;
        let stamps_a_frame = 1 + (first.min(second) * 8 > first.max(second) && interlaced) as u32;
        let measured = timestamp_rate(&stream.ticks()).map(|rate| rate.scaled(1, stamps_a_frame));
        // ANC that comes only now and then says nothing of the frame rate.
        AncFormat::new(stated.rate.or(measured.filter(|rate| rate.as_f64() >= 10.0)).unwrap_or(fallback), interlaced)
    }
}
