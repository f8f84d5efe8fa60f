//! Cuts sound into packets of one length, whatever the length of its elements.

use super::narrow;
use crate::error::Result;
use crate::essence::{AudioFormat, Essence, SampleType};
use crate::rtp::media::sender::samples_a_packet;
use crate::rtp::media::{Media, format_milliseconds};
use crate::rtp::send::{EssenceSender, Opening, Outgoing, Slot};
use crate::time::{MILLISECOND, Nanos, parse_decimal};
use std::collections::VecDeque;

/// The sample rates of ST 2110-30 and -31.
const STANDARD_RATES: [u32; 3] = [44_100, 48_000, 96_000];
/// Samples a packet that ST 2110-31 has at 44.1 and 48 kHz: 1 ms, 125 us and 83 us. At 96 kHz they are twice these.
const AM824_PACKET_SAMPLES: [usize; 3] = [48, 6, 4];
/// Timestamps count samples, unless the flow has moved by more than a slow clock could explain.
const MOST_DRIFT: Nanos = 2 * MILLISECOND;

struct Planned {
    time: Nanos,
    timestamp: u32,
    samples: usize,
}

pub struct AudioSender {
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
    packets: VecDeque<Planned>,
}

impl AudioSender {
    pub fn open(format: AudioFormat, Opening { index, essence, settings, notes }: Opening) -> AudioSender {
        let inherited = essence.parameters.get("ptime").and_then(|ptime| parse_decimal(ptime, MILLISECOND));
        let samples = samples_a_packet(&format, settings.ptime.or(inherited));

        if settings.ptime.is_some_and(|asked| format.clock().nearest_index(asked) != samples as i64) {
            let ptime = format_milliseconds(format.clock().time_of(samples as i64));
            notes.warn(format!("essence {index}: that --ptime doesn't fit a packet; using {ptime} ms"));
        }
        for departure in departures(&format, samples) {
            notes.warn(format!("essence {index}: {departure}, so other receivers may refuse it"));
        }

        AudioSender {
            format,
            samples_a_packet: samples,
            bytes: Vec::new(),
            sent: 0,
            loose: 0,
            next_tick: i64::MIN / 2,
            end_time: 0,
            packets: VecDeque::new(),
        }
    }

    /// A packet leaves when its last sample has played.
    fn plan(&mut self, samples: usize) {
        let time = self.end_time + self.format.clock().time_of(self.samples_a_packet as i64 - self.loose as i64);
        let timestamp = (self.next_tick - self.loose as i64) as u32;
        self.packets.push_back(Planned { time, timestamp, samples });
        self.loose -= samples;
    }
}

/// Where such a stream leaves its standard.
fn departures(format: &AudioFormat, samples_a_packet: usize) -> Vec<String> {
    let is_am824 = format.sample_type == SampleType::Am824;
    let standard = if is_am824 { "ST 2110-31" } else { "ST 2110-30" };
    let mut found = Vec::new();

    if is_am824 && format.channels % 2 == 1 {
        found.push(format!("{standard} carries channels in AES3 pairs, and this has {}", format.channels));
    }

    let samples_at_48_khz = |samples: usize| if format.rate == 96_000 { 2 * samples } else { samples };
    if !STANDARD_RATES.contains(&format.rate) {
        found.push(format!("{standard} has 44.1, 48 and 96 kHz, and this is {} Hz", format.rate));
    } else if is_am824 && !AM824_PACKET_SAMPLES.map(samples_at_48_khz).contains(&samples_a_packet) {
        let ptime = format_milliseconds(format.clock().time_of(samples_a_packet as i64));
        found.push(format!("{standard} has packets of 1 ms, 125 us and 83 us (--ptime), and these are {ptime} ms"));
    }
    found
}

impl EssenceSender for AudioSender {
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()> {
        let clock = self.format.clock();
        let tick = clock.nearest_index(slot.media_time + essence.offset);
        if (tick - self.next_tick).abs() > clock.index_at(MOST_DRIFT) {
            self.flush();
            self.next_tick = tick;
        }

        self.bytes.drain(..std::mem::take(&mut self.sent));
        narrow(&essence.payload, self.format.wire_bytes(), &mut self.bytes);
        let samples = essence.payload.len() / self.format.frame_bytes();
        self.loose += samples;
        self.next_tick += samples as i64;
        self.end_time = slot.start + essence.offset + clock.time_of(samples as i64);

        while self.loose >= self.samples_a_packet {
            self.plan(self.samples_a_packet);
        }
        Ok(())
    }

    /// Sends what is left in a short packet, so that no sample is lost or made up.
    fn flush(&mut self) {
        if self.loose > 0 {
            self.plan(self.loose);
        }
    }

    fn next_time(&self) -> Option<Nanos> {
        self.packets.front().map(|packet| packet.time)
    }

    fn next_packet(&mut self, _: u32) -> Option<Outgoing<'_>> {
        let Planned { timestamp, samples, .. } = self.packets.pop_front()?;
        let start = self.sent;
        self.sent += samples * self.format.wire_frame_bytes();
        Some(Outgoing { marker: false, timestamp, parts: [&[], &self.bytes[start..self.sent]] })
    }

    fn describe(&self, media: &mut Media) {
        media.set_samples_a_packet(self.samples_a_packet);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_st_2110_31_lacks_is_named() {
        let of =
            |rate, channels, samples| departures(&AudioFormat::of_encoding("AM824", rate, channels).unwrap(), samples);
        assert!(of(48_000, 2, 48).is_empty() && of(96_000, 4, 12).is_empty() && of(44_100, 2, 4).is_empty());
        assert!(of(48_000, 3, 48)[0].contains("pairs"));
        assert!(of(32_000, 2, 32)[0].contains("32000 Hz"));
        assert!(of(48_000, 2, 12)[0].contains("0.25 ms"));
    }
}
