//! AAC-LC from FFmpeg, in ADTS frames (ISO/IEC 14496-3, 1.A.2).
//!
//! FFmpeg gets one unbroken run of samples. Each frame goes in the element in which it starts, with the time of its
//! first decoded sample. The encoder's priming is thus a frame from before the first element, which a decoder cuts off.

use super::coder::{Coder, FFMPEG_T99};
use super::grains::Slot;
use super::worker::{Role, Worker};
use crate::element::Latency;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, CodedFormat, Essence, Format, Payload, SampleType, Unit, audio};
use crate::ffmpeg::Arguments;
use crate::nut::Stream;
use crate::payload::Buffer;
use crate::steps::grain_size;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::user_notes::{Notes, count};

const MEDIA_TYPE: &str = "audio/aac";
const FRAME_SAMPLES: i64 = 1024;
const BIT_RATE_A_CHANNEL: u64 = 96_000;
/// The encoder keeps to its rate only on average.
const PEAK_RATE_A_CHANNEL: u64 = 144_000;

/// The first sample's timestamp. NUT has no negative times for the priming.
const FIRST_TIMESTAMP: Nanos = SECOND;
/// Sound that is further than this from where the run has got to is put right with silence or a cut.
const MOST_ASTRAY: Nanos = MILLISECOND / 2;

const ADTS_HEADER_BYTES: usize = 7;

/// ```text
/// setup:  object type (5) | frequency index (4) | channel configuration (4) | ...
/// header: 0xFFF (12) | MPEG-4, layer 0, no CRC: 0001 | object type - 1 (2) | frequency index (4) | 0 |
///         channel configuration (3) | 0000 | length with header (13) | variable rate: 0x7FF (11) | one block: 00
/// ```
fn adts_header(setup: [u8; 2], frame_bytes: usize) -> [u8; ADTS_HEADER_BYTES] {
    let setup = u64::from(u16::from_be_bytes(setup));
    let profile = (setup >> 11).wrapping_sub(1) & 0b11;
    let frequency = setup >> 7 & 0b1111;
    let channels = setup >> 3 & 0b111;
    let length = (ADTS_HEADER_BYTES + frame_bytes) as u64;

    let header = 0xFFF1 << 40 | profile << 38 | frequency << 34 | channels << 30 | length << 13 | 0x7FF << 2;
    let [_, bytes @ ..] = header.to_be_bytes();
    bytes
}

pub struct SoundEncoder {
    format: AudioFormat,
    worker: Option<Worker>,
    /// The time of the first sample, and how many have been sent since.
    origin: Nanos,
    sent: i64,
    /// The slot that gets the frames which are left at the end.
    last_slot: u64,
    is_closed: bool,
    period: Nanos,
    mended: u64,
    has_described: bool,
}

impl SoundEncoder {
    pub fn new(format: AudioFormat) -> SoundEncoder {
        SoundEncoder {
            format,
            worker: None,
            origin: 0,
            sent: 0,
            last_slot: 0,
            is_closed: false,
            period: 0,
            mended: 0,
            has_described: false,
        }
    }

    fn start(&self) -> Result<Worker> {
        let mut arguments = Arguments::default();
        arguments.words("-filter_threads 1 -threads 1").input_at_once();
        arguments.words("-c:a aac -aac_coder fast -threads 1 -flags:a +bitexact");
        arguments.option("-b:a", BIT_RATE_A_CHANNEL * u64::from(self.format.channels)).output_at_once();

        let floats = AudioFormat { sample_type: SampleType::Float, ..self.format };
        Worker::start(Role::Encoder, "aac", arguments, Stream::of_sound(&floats))
    }

    fn send(&mut self, floats: Payload) {
        let clock = self.format.clock();
        let samples = (floats.len() / self.format.frame_bytes()) as i64;
        if let (Some(worker), 1..) = (&mut self.worker, samples) {
            worker.send(clock.index_at(FIRST_TIMESTAMP) + self.sent, true, floats);
            self.sent += samples;
        }
    }

    fn send_silence(&mut self, samples: i64) -> Result<()> {
        let bytes = samples.max(0) as usize * self.format.frame_bytes();
        grain_size::check_bytes(bytes)?;
        self.send(Buffer::zeroed(bytes).freeze());
        Ok(())
    }

    /// How many samples the run lacks up to `time`.
    fn lacking_until(&self, time: Nanos) -> i64 {
        self.format.clock().nearest_index(time - self.origin) - self.sent
    }

    fn time_of(&self, ffmpegs_time: Nanos) -> Nanos {
        self.origin + ffmpegs_time - FIRST_TIMESTAMP
    }

    fn describe(&self, stream: &Stream, notes: &mut Notes) {
        let kilobits = BIT_RATE_A_CHANNEL * u64::from(self.format.channels) / 1000;
        notes.info(format!("AAC at {kilobits} kb/s: {}", self.format));
        if stream.clock != self.format.clock() {
            notes
                .warn(format!("AAC has no rate of {} Hz, so it is converted to {} Hz", self.format.rate, stream.clock));
        }
        if self.format.sample_type == SampleType::Am824 {
            notes.warn("AES3's status bits are left out, and data such as Dolby E would not survive AAC");
        }
    }
}

impl Coder for SoundEncoder {
    fn accepts(&self, _: &Slot, essence: &Essence) -> bool {
        essence.format == Format::Audio(self.format)
    }

    fn submit(&mut self, slot: &Slot, essence: Essence, _: &mut Notes) -> Result<()> {
        self.last_slot = slot.number;
        self.period = slot.period;
        if essence.is_absent() {
            // The frames before this slot come out only when samples follow them.
            return if self.worker.is_some() { self.send_silence(self.lacking_until(slot.end())) } else { Ok(()) };
        }

        let start = slot.start + essence.offset;
        if self.worker.is_none() {
            self.worker = Some(self.start()?);
            self.origin = start;
        }

        let floats = audio::convert(&self.format, &essence.payload, SampleType::Float, 0);
        let lacking = self.lacking_until(start);
        if self.format.clock().time_of(lacking.abs()) <= MOST_ASTRAY {
            self.send(floats);
            return Ok(());
        }

        self.mended += 1;
        self.send_silence(lacking)?;
        let overlap = (-lacking).max(0) as usize * self.format.frame_bytes();
        self.send(floats.get(overlap..).unwrap_or_default().into());
        Ok(())
    }

    fn worker(&mut self) -> Option<&mut Worker> {
        self.worker.as_mut()
    }

    fn close(&mut self) {
        self.is_closed = true;
    }

    fn has_finished(&mut self, slot: &Slot) -> Result<bool> {
        let Some(worker) = &self.worker else { return Ok(true) };
        if worker.has_ended() || slot.end() <= self.origin {
            return Ok(true);
        }

        let (Some(stream), Some(newest)) = (&worker.stream, worker.frames.back()) else { return Ok(false) };
        let next_frame = self.time_of(newest.time) + stream.clock.time_of(FRAME_SAMPLES);
        Ok(next_frame + 1 >= slot.end() && slot.number < self.last_slot)
    }

    fn take(&mut self, slot: &Slot, essence: &mut Essence, _: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        essence.format = Format::Coded(CodedFormat::new(MEDIA_TYPE, None));
        essence.parameters.set("bitrate", PEAK_RATE_A_CHANNEL * u64::from(self.format.channels));

        if slot.end() <= self.origin {
            return Ok(());
        }
        let Some(stream) = self.worker.as_ref().and_then(|worker| worker.stream.clone()) else { return Ok(()) };
        if !self.has_described {
            self.describe(&stream, notes);
            self.has_described = true;
        }
        let setup =
            *stream.codec_setup.first_chunk().ok_or_else(|| unsupported!("FFmpeg's AAC has no configuration"))?;

        // Times are rounded down, so a frame that starts with the next slot may seem a nanosecond early.
        let is_last = self.is_closed && slot.number == self.last_slot;
        let limit = if is_last { Nanos::MAX } else { slot.end() - 1 - self.time_of(0) };
        let mut bytes = Vec::new();
        while let Some(frame) =
            self.worker.as_mut().and_then(|worker| worker.frames.pop_front_if(|next| next.time < limit))
        {
            bytes.extend(adts_header(setup, frame.bytes.len()));
            bytes.extend_from_slice(&frame.bytes);
            essence.units.push(Unit {
                length: (ADTS_HEADER_BYTES + frame.bytes.len()) as u32,
                offset: self.time_of(frame.time) - slot.start,
                key: true,
                ..Unit::default()
            });
        }
        essence.payload = bytes[..].into();
        Ok(())
    }

    /// A frame comes out when the encoder has two more after it.
    fn latency(&self) -> Latency {
        let look_ahead = self.format.clock().time_of(2 * FRAME_SAMPLES);
        let frame = self.format.clock().time_of(FRAME_SAMPLES);
        Latency { tmin: look_ahead / MILLISECOND * MILLISECOND, t99: FFMPEG_T99 + look_ahead + frame + self.period }
    }

    fn report(&self, notes: &mut Notes) {
        if self.mended > 0 {
            let places = count(self.mended, "place");
            notes.warn(format!("the sound has a gap or an overlap in {places}, filled or cut to keep it in sync"));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_header_is_that_of_stereo_at_48_khz() {
        assert_eq!(super::adts_header([0x11, 0x90], 364), [0xFF, 0xF1, 0x4C, 0x80, 0x2E, 0x7F, 0xFC]);
    }
}
