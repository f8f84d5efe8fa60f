//! Uncompressed sound: L16 (RFC 3551) and L24 (RFC 3190) as in SMPTE ST 2110-30, and AM824 as in ST 2110-31.
//!
//! There is no payload header. Samples are big-endian and interleaved, and the RTP clock is the sample rate.
//!
//! ```text
//! L16:   | sample (16) |        L24: | sample (24) |        AM824: | 0 (2) |B|F|P|C|U|V| sample (24) |
//! ```

mod detect;
mod excerpt;
mod measure;
mod sample_rate;
mod send;

pub use detect::AudioEvidence;

use super::formats::{Carried, Content, Hints, Observed, PayloadFormat};
use super::probe::{self, FormatProbe};
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::Result;
use crate::essence::{Format, audio};
use crate::measure::finding::Chapter;
use crate::measure::json::to_value;
use crate::rtp::media::format_milliseconds;
use crate::time::MICROSECOND;
use serde_json::Value;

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

pub struct Sound;

impl PayloadFormat for Sound {
    fn name(&self) -> &'static str {
        "st2110-30"
    }

    fn content(&self) -> Content {
        Content::Sound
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

    fn is_sure(&self, stream: Observed, hints: &Hints) -> bool {
        stream.evidence.audio.is_sure(stream.history, &hints.stated)
    }

    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried> {
        let guess = stream.evidence.audio.guess(stream.history, &hints.stated)?;
        let mut carried = Carried::new(Format::Audio(guess.format), hints.parameters.clone());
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
        carried.doubt = if doubts.is_empty() { None } else { Some(doubts.join("; ")) };
        Ok(carried)
    }

    fn carries(&self, format: &Format) -> bool {
        matches!(format, Format::Audio(_))
    }

    fn sender(&self, opening: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        let Format::Audio(format) = opening.essence.format else { return Ok(None) };
        Ok(Some(Box::new(send::AudioSender::open(format, opening))))
    }

    fn probe(&self, known: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::new(measure::AudioProbe::new(known)?))
    }

    fn codes(&self) -> Option<Chapter> {
        Some(Chapter { heading: "Audio", codes: measure::ALL })
    }

    fn content_json(&self, evidence: &Evidence, carried: Option<&Carried>) -> Option<Value> {
        let Format::Audio(audio) = &carried?.format else { return None };
        let samples_per_packet = evidence.audio.samples_a_packet()?;
        let ptime_us = (audio.clock().time_of(samples_per_packet as i64) + MICROSECOND / 2) / MICROSECOND;
        Some(to_value(&measure::json::PacketTimeJson { ptime_us, samples_per_packet }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIRE: [u8; 12] = [0x81, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12];

    #[test]
    fn samples_of_every_width_are_justified_to_the_top() {
        for (width, first) in [(2, 0x8102_0000), (3, 0x8102_0300), (4, 0x8102_0304)] {
            let mut words: Vec<u32> = Vec::new();
            widen(&WIRE, width, &mut words);
            assert_eq!(words.len(), WIRE.len() / width);
            assert_eq!(words[0], first);

            let mut again = Vec::new();
            narrow(&audio::payload_of(words.len(), words.iter().copied()), width, &mut again);
            assert_eq!(again, WIRE);
        }
    }

    #[test]
    fn a_sample_that_is_cut_short_is_left_out() {
        let mut words: Vec<u32> = Vec::new();
        widen(&WIRE[..5], 3, &mut words);
        assert_eq!(words, [0x8102_0300]);
    }
}
