//! Compressed sound through FFmpeg, cut to the grain again.
//!
//! Frames go in with their times, and each run of samples that comes back is placed by its own. Samples from before
//! the first element, such as an encoder's priming, have no slot and are cut off.

use super::coder::{Coder, FFMPEG_T99};
use super::grains::Slot;
use super::worker::{Role, Worker};
use crate::descriptions::channels;
use crate::element::Latency;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Essence, Format, Parameters, Payload, audio};
use crate::ffmpeg::codecs::Codec;
use crate::ffmpeg::log::Sighting;
use crate::ffmpeg::{Arguments, names};
use crate::nut::Content;
use crate::payload::Buffer;
use crate::steps::grain_size;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration};
use crate::user_notes::Notes;
use std::collections::VecDeque;
use std::ops::Range;

/// The first frame's timestamp. NUT has no negative times.
const FIRST_TIMESTAMP: Nanos = 3600 * SECOND;
/// Samples that are stamped this near to the end of the last ones follow on from them.
const MOST_ASTRAY: Nanos = MILLISECOND;
/// After this long with no frame the decoder is closed, which proves that the sound has ended.
const LONGEST_SILENCE: Nanos = SECOND;
/// How long after a slot a live flow waits for the frame that completes it.
const LIVE_WAIT: Nanos = 60 * MILLISECOND;

const DEPTH: u8 = 24;
/// What absent sound is said to be before any has been decoded.
const USUAL_RATE: u32 = 48_000;
const USUAL_CHANNELS: u16 = 2;

/// The bits of a frame's header that fix its rate and channels. FFmpeg would convert all to those of the first frame,
/// so a change needs a new decoder.
fn shape(media_type: &str, frame: &[u8]) -> Option<[u8; 2]> {
    match (media_type, frame) {
        // The frequency index and the channel configuration.
        ("audio/aac", [0xFF, _, third, fourth, ..]) => Some([third & 0x3D, fourth & 0xC0]),
        // The version with the frequency, and whether the mode is mono.
        ("audio/MPA", [0xFF, second, third, fourth, ..]) => {
            Some([second & 0x18 | third >> 2 & 3, u8::from(fourth >> 6 == 3)])
        }
        // fscod and acmod.
        ("audio/ac3", [0x0B, 0x77, _, _, fifth, _, seventh, ..]) => Some([fifth >> 6, seventh >> 5]),
        // fscod, acmod and lfeon of the first independent substream.
        ("audio/eac3", [0x0B, 0x77, third, _, fifth, ..]) if third >> 3 == 0 => Some([fifth >> 6, fifth & 0x0F]),
        _ => None,
    }
}

/// Decoded samples, numbered on the clock of the sound.
struct Run {
    samples: Range<i64>,
    words: Payload,
    is_damaged: bool,
}

pub struct SoundDecoder {
    codec: &'static Codec,
    worker: Option<Worker>,
    shape: Option<[u8; 2]>,
    /// The time that FFmpeg knows as zero.
    origin: Nanos,
    first_unit: Nanos,
    last_unit: Nanos,
    newest_slot: Nanos,
    given_up_until: Nanos,
    is_closed: bool,
    format: Option<AudioFormat>,
    first: Option<Sighting>,
    runs: VecDeque<Run>,
    /// The samples from the first that was decoded to the last.
    decoded: Option<Range<i64>>,
    /// The first sample that no slot has had.
    cursor: Option<i64>,
    has_described: bool,
    silence: Nanos,
    overlap: Nanos,
    converted_from: Option<String>,
}

impl SoundDecoder {
    pub fn new(codec: &'static Codec) -> SoundDecoder {
        SoundDecoder {
            codec,
            worker: None,
            shape: None,
            origin: 0,
            first_unit: Nanos::MAX,
            last_unit: Nanos::MIN,
            newest_slot: 0,
            given_up_until: Nanos::MIN,
            is_closed: false,
            format: None,
            first: None,
            runs: VecDeque::new(),
            decoded: None,
            cursor: None,
            has_described: false,
            silence: 0,
            overlap: 0,
            converted_from: None,
        }
    }

    fn start(&self, parameters: &Parameters) -> Result<Worker> {
        let mut arguments = Arguments::default();
        arguments.words("-max_error_rate 1 -filter_threads 1 -threads 1");
        arguments.option("-c:a", self.codec.decoder).input_at_once();
        arguments.words("-af ashowinfo -c:a pcm_s32le").output_at_once();

        Worker::start(Role::Decoder, self.codec.decoder, arguments, self.codec.sound_stream(parameters)?)
    }

    /// Places what FFmpeg has made.
    fn collect(&mut self) -> Result<()> {
        while let Some(worker) = &mut self.worker
            && let Some(stream) = &worker.stream
            && let Some(made) = worker.frames.pop_front()
        {
            let Content::Audio { sample_rate, channels } = stream.content else {
                return Err(unsupported!("FFmpeg gave pictures for sound"));
            };
            let format = *self.format.insert(AudioFormat::pcm(sample_rate, channels, DEPTH));
            format.check()?;

            let first = self.first.get_or_insert_with(|| made.sighting.clone());
            if made.sighting.shape != first.shape && !made.sighting.shape.is_empty() {
                self.converted_from = Some(made.sighting.shape);
            }

            let clock = format.clock();
            let stamped = clock.nearest_index(self.origin + made.time);
            let known = self.decoded.clone().unwrap_or(stamped..stamped);
            let start = if clock.time_of((stamped - known.end).abs()) <= MOST_ASTRAY { known.end } else { stamped };
            let end = start + (made.bytes.len() / format.frame_bytes()) as i64;
            self.overlap += clock.time_of((known.end.min(end) - start).max(0));

            self.decoded = Some(known.start..end.max(known.end));
            self.runs.push_back(Run {
                samples: start..end,
                words: made.bytes,
                is_damaged: made.sighting.follows_damage,
            });
        }
        Ok(())
    }

    /// The samples that belong in a slot. They follow on from the last slot's.
    fn samples_of(&self, slot: &Slot, clock: Rate) -> Range<i64> {
        let start = clock.index_at(slot.start);
        let following_on = self.cursor.filter(|cursor| (cursor - start).abs() <= 2);
        // The period is rounded down, so the next slot may start a nanosecond later.
        following_on.unwrap_or(start)..clock.index_at(slot.end() + 1)
    }

    /// Copies `samples` out of the runs, and tells how many of them there were and whether any is damaged.
    fn copy_out(&mut self, samples: &Range<i64>, format: &AudioFormat, into: &mut [u8]) -> (i64, bool) {
        let bytes_of = |count: i64| count as usize * format.frame_bytes();
        let mut filled_until = samples.start;
        let mut found = 0;
        let mut is_damaged = false;
        for run in &self.runs {
            let start = run.samples.start.max(filled_until);
            let end = run.samples.end.min(samples.end);
            if start < end {
                let from = &run.words[bytes_of(start - run.samples.start)..bytes_of(end - run.samples.start)];
                into[bytes_of(start - samples.start)..bytes_of(end - samples.start)].copy_from_slice(from);
                filled_until = end;
                found += end - start;
                is_damaged |= run.is_damaged;
            }
        }
        self.runs.retain(|run| run.samples.end > samples.end);
        (found, is_damaged)
    }

    fn layout(&self) -> &str {
        self.first.as_ref().map_or("", |first| &first.layout)
    }

    /// Keeps a `channel-order` that fits, or else gives the one that the codec knows.
    fn name_channels(&self, essence: &mut Essence, format: &AudioFormat) {
        let stated = essence.parameters.get("channel-order").and_then(channels::groups);
        if stated.is_some_and(|groups| groups.iter().map(|group| group.channels).sum::<u16>() == format.channels) {
            return;
        }
        essence.parameters.take("channel-order");
        if let (Some(order), 3..) = (names::channel_order(self.layout()), format.channels) {
            essence.parameters.set("channel-order", order);
        }
    }
}

impl Coder for SoundDecoder {
    fn accepts(&self, slot: &Slot, essence: &Essence) -> bool {
        let shape = essence.unit_payloads().find_map(|(_, frame)| shape(self.codec.media_type, frame));
        let has_changed = self.shape.is_some() && shape.is_some() && shape != self.shape;
        let has_gone_silent =
            self.worker.is_some() && essence.is_absent() && slot.start - self.last_unit > LONGEST_SILENCE;
        !has_changed && !has_gone_silent
    }

    fn submit(&mut self, slot: &Slot, essence: Essence, _: &mut Notes) -> Result<()> {
        self.newest_slot = slot.start;
        for (unit, frame) in essence.unit_payloads().filter(|(_, frame)| !frame.is_empty()) {
            let time = slot.start + unit.offset;
            if self.worker.is_none() {
                self.worker = Some(self.start(&essence.parameters)?);
                self.origin = time - FIRST_TIMESTAMP;
                self.first_unit = time;
            }
            self.shape = self.shape.or(shape(self.codec.media_type, frame));
            self.last_unit = self.last_unit.max(time);

            if let Some(worker) = &mut self.worker {
                let timestamp = Rate::KHZ_90.nearest_index(time - self.origin);
                worker.send(timestamp, true, self.codec.without_framing(frame).into());
            }
        }
        Ok(())
    }

    fn worker(&mut self) -> Option<&mut Worker> {
        self.worker.as_mut()
    }

    fn close(&mut self) {
        self.is_closed = true;
    }

    fn has_finished(&mut self, slot: &Slot) -> Result<bool> {
        self.collect()?;
        if slot.start <= self.given_up_until {
            return Ok(true);
        }
        // A recorded flow waits for its first sound, so that the elements before it have the same format.
        let Some(worker) = &self.worker else {
            return Ok(self.is_closed || slot.is_live || self.newest_slot - slot.start > LONGEST_SILENCE);
        };
        let (Some(format), Some(decoded)) = (self.format, &self.decoded) else { return Ok(worker.has_ended()) };

        let clock = format.clock();
        let is_covered = decoded.end >= self.samples_of(slot, clock).end;
        let holds_nothing = clock.time_of(decoded.end) > self.last_unit + MOST_ASTRAY;
        let is_surely_missing = slot.is_live && holds_nothing && self.newest_slot >= slot.start + LIVE_WAIT;
        Ok(is_covered || worker.has_ended() || is_surely_missing)
    }

    fn give_up(&mut self) {
        self.given_up_until = self.newest_slot;
    }

    fn take(&mut self, slot: &Slot, essence: &mut Essence, before: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        let has_begun = self.first_unit < slot.end();
        let format = match (self.format, before.map(|before| &before.format)) {
            (Some(own), None) => own,
            (Some(own), _) if has_begun => own,
            (_, Some(Format::Audio(earlier))) => *earlier,
            _ => AudioFormat::pcm(USUAL_RATE, USUAL_CHANNELS, DEPTH),
        };
        if has_begun && self.format.is_some() && !self.has_described {
            notes.info(format!("{} is decoded to {format} ({})", self.codec.media_type, self.layout()));
            self.has_described = true;
        }
        essence.format = Format::Audio(format);
        self.name_channels(essence, &format);

        // Silence stands in only for what is lost, and not before the sound begins or after it ends.
        let clock = format.clock();
        let mut samples = self.samples_of(slot, clock);
        self.cursor = Some(samples.end);
        let decoded = match &self.decoded {
            Some(decoded) if has_begun => decoded.clone(),
            _ => samples.end..samples.end,
        };
        let is_accident = before.is_some() && (slot.is_live || slot.is_flagged);
        if before.is_none() || (self.runs.is_empty() && !is_accident) || (!has_begun && !is_accident) {
            samples.start = samples.start.max(decoded.start);
        }
        if !is_accident {
            samples.end = samples.end.min(decoded.end);
        }
        if samples.is_empty() {
            return Ok(());
        }

        let length = samples.end - samples.start;
        grain_size::check_bytes(length as usize * format.frame_bytes())?;
        let mut words = Buffer::zeroed(length as usize * format.frame_bytes());
        let (found, is_damaged) = if has_begun { self.copy_out(&samples, &format, &mut words) } else { (0, false) };
        audio::keep_top_bits(&mut words, DEPTH);
        if self.layout() == names::LAYOUT_7_1 {
            swap_last_pairs(&mut words, &format);
        }

        self.silence += clock.time_of(length - found);
        essence.offset = clock.time_of(samples.start) - slot.start;
        essence.payload = words.freeze();
        essence.concealed |= found < length || is_damaged;
        Ok(())
    }

    fn latency(&self) -> Latency {
        Latency { tmin: 0, t99: FFMPEG_T99 }
    }

    fn report(&self, notes: &mut Notes) {
        if self.worker.is_some() && self.decoded.is_none() {
            notes.warn("none of its sound could be decoded");
        }
        if self.silence > 0 {
            notes.warn(format!("{} of sound is missing, and replaced by silence", format_duration(self.silence)));
        }
        if self.overlap > 0 {
            notes
                .warn(format!("{} of sound overlaps what came before, and is left out", format_duration(self.overlap)));
        }
        if let (Some(other), Some(format)) = (&self.converted_from, self.format) {
            notes.warn(format!("the sound changes to {other}, which is converted to {format}"));
        }
    }
}

/// From FFmpeg's 7.1 to ST 2110-30's, which has the side pair before the rear.
fn swap_last_pairs(words: &mut [u8], format: &AudioFormat) {
    for frame in words.chunks_exact_mut(format.frame_bytes()) {
        let (_, surrounds) = frame.split_at_mut(format.frame_bytes() / 2);
        surrounds.rotate_left(surrounds.len() / 2);
    }
}
