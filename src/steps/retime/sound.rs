//! Moves sound from one clock to another: sample for sample while the clocks agree, else through a sinc filter.

use super::filter::{Filter, MOST_STRETCH, TAPS};
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Payload, SampleType, audio};
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::collections::VecDeque;
use std::ops::Range;

/// The clocks agree while the sound is less than this many samples from where it should be.
const AGREEMENT: f64 = 0.01;
/// A longer gap in the input is silence, and a shorter one jitter.
const SHORTEST_GAP: Nanos = 2 * MILLISECOND;
/// A measured sample rate further than this share from the nominal one spans a gap.
const MOST_DRIFT: f64 = 0.002;
/// Sound that is more than one in this many of a second from its place starts anew there.
const MOST_ASTRAY_OF_A_SECOND: f64 = 200.0;

/// The sync words Pa and Pb of an ST 337 burst, in 16, 20 and 24 bits.
const BURST_PREAMBLES: [[u32; 2]; 3] = [[0xF8_7200, 0x4E_1F00], [0x6F_8720, 0x54_E1F0], [0x96_F872, 0xA5_4E1F]];

/// Whether subframes hold data, which filtering would destroy: by an ST 337 preamble, or by the non-audio bit, which
/// is the second of a block of channel status.
pub fn is_data(format: &AudioFormat, payload: &[u8]) -> bool {
    let words: Vec<u32> = audio::words(payload).collect();
    let top_24_bits = |word: u32| format.sample_type.to_pcm(word) as u32 >> 8;
    if words.windows(2).any(|pair| BURST_PREAMBLES.contains(&[pair[0], pair[1]].map(top_24_bits))) {
        return true;
    }

    let next_of_channel = words.iter().skip(format.channels.into());
    let says_non_audio =
        |(word, next): (&u32, &u32)| word & audio::BLOCK_START != 0 && next & audio::CHANNEL_STATUS != 0;
    format.sample_type == SampleType::Am824 && words.iter().zip(next_of_channel).any(says_non_audio)
}

/// Input words with no gap among them.
#[derive(Default)]
struct Run {
    first_sample: i64,
    words: VecDeque<u32>,
}

/// The local time of an input sample.
#[derive(Clone, Copy)]
struct Anchor {
    time: Nanos,
    sample: i64,
}

/// Where in the input the next output sample lies.
#[derive(Clone, Copy)]
struct Position {
    sample: f64,
    /// What was added to make the first a whole sample.
    bias: f64,
}

pub struct Sound {
    pub format: AudioFormat,
    /// Silence lies between them. There is always one, even if empty, as it marks the end.
    runs: VecDeque<Run>,
    anchors: VecDeque<Anchor>,
    position: Option<Position>,
    filter: Option<Filter>,
}

impl Sound {
    pub fn new(format: AudioFormat) -> Sound {
        Sound { format, runs: [Run::default()].into(), anchors: VecDeque::new(), position: None, filter: None }
    }

    pub fn is_resampled(&self) -> bool {
        self.filter.is_some()
    }

    pub fn has_started(&self) -> bool {
        !self.anchors.is_empty()
    }

    #[cfg(test)]
    pub fn held(&self) -> usize {
        self.runs.iter().map(|run| run.words.len() + 1).sum::<usize>() + self.anchors.len()
    }

    fn channels(&self) -> usize {
        self.format.channels.into()
    }

    /// The number of the sample after the last.
    fn end(&self) -> i64 {
        self.runs.back().map_or(0, |run| run.first_sample + (run.words.len() / self.channels()) as i64)
    }

    /// Takes samples, the first of which belongs at local time `time`.
    pub fn push(&mut self, time: Nanos, payload: &[u8]) {
        let clock = self.format.clock();
        if let Some(last) = self.anchors.back() {
            let first_sample = last.sample + clock.nearest_index(time - last.time);
            if first_sample - self.end() > clock.index_at(SHORTEST_GAP) {
                self.runs.push_back(Run { first_sample, words: VecDeque::new() });
            }
        }

        self.anchors.push_back(Anchor { time, sample: self.end() });
        if let Some(run) = self.runs.back_mut() {
            run.words.extend(audio::words(payload));
        }
    }

    /// The output's `samples`, which span the local `times`; fewer where the input `has_ended` before.
    pub fn take(&mut self, times: Range<Nanos>, samples: Range<i64>, has_ended: bool) -> Result<Payload> {
        let mut count = (samples.end - samples.start) as usize;
        let from = self.place_of(times.start);
        let to = self.place_of(times.end);
        let (Some(from), Some(to)) = (from, to) else { return Ok(Payload::default()) };
        if count == 0 {
            return Ok(Payload::default());
        }

        let position = self.position_near(from);

        let stretch = ((to + position.bias - position.sample) / count as f64).clamp(1.0 / MOST_STRETCH, MOST_STRETCH);
        let clocks_agree = self.filter.is_none() && (stretch - 1.0).abs() * (count as f64) < AGREEMENT;
        let stretch = if clocks_agree { 1.0 } else { stretch };
        if has_ended {
            let left = (self.end() as f64 - position.sample) / stretch;
            count = count.min(left.round().max(0.0) as usize);
        }

        let payload = if clocks_agree {
            audio::payload_of(count * self.channels(), self.read(position.sample as i64, count))
        } else {
            let floats = self.resample(position.sample as i64, stretch, count)?;
            self.to_own_type(&floats, samples.start)
        };

        self.position = Some(Position { sample: position.sample + stretch * count as f64, ..position });
        self.forget_before(position.sample as i64 - TAPS as i64);
        Ok(payload)
    }

    /// Where the last output ended if that is near `place`, and otherwise a new start there.
    fn position_near(&mut self, place: f64) -> Position {
        let most_astray = f64::from(self.format.rate) / MOST_ASTRAY_OF_A_SECOND;
        match self.position {
            Some(position) if (position.sample - place).abs() < most_astray => position,
            _ => {
                self.filter = None;
                Position { sample: place.round(), bias: place.round() - place }
            }
        }
    }

    /// The place in the input that belongs at local time `time`.
    fn place_of(&mut self, time: Nanos) -> Option<f64> {
        while self.anchors.len() > 2 && self.anchors[1].time <= time {
            self.anchors.pop_front();
        }
        let anchor = *self.anchors.front()?;

        // In samples a nanosecond.
        let nominal = f64::from(self.format.rate) / SECOND as f64;
        let measured = self
            .anchors
            .get(1)
            .map(|next| (next.sample - anchor.sample) as f64 / (next.time - anchor.time).max(1) as f64);
        let rate = measured.filter(|rate| (rate / nominal - 1.0).abs() < MOST_DRIFT).unwrap_or(nominal);
        Some(anchor.sample as f64 + (time - anchor.time) as f64 * rate)
    }

    fn forget_before(&mut self, sample: i64) {
        while self.runs.get(1).is_some_and(|next| next.first_sample <= sample) {
            self.runs.pop_front();
        }

        let channels = self.channels();
        if let Some(run) = self.runs.front_mut() {
            let used = (sample - run.first_sample).clamp(0, (run.words.len() / channels) as i64);
            run.words.drain(..used as usize * channels);
            run.first_sample += used;
        }
    }

    /// Input words, with silence where there are none.
    fn read(&self, start: i64, count: usize) -> impl Iterator<Item = u32> {
        let channels = self.channels() as i64;
        let mut index = 0;
        (start * channels..(start + count as i64) * channels).map(move |word| {
            while self.runs.get(index + 1).is_some_and(|next| next.first_sample * channels <= word) {
                index += 1;
            }
            let run = &self.runs[index];
            let in_run = usize::try_from(word - run.first_sample * channels).ok();
            in_run.and_then(|place| run.words.get(place)).copied().unwrap_or(0)
        })
    }

    fn resample(&mut self, position: i64, stretch: f64, count: usize) -> Result<Vec<f32>> {
        let running = self.filter.take();
        let source =
            |start, count| self.read(start, count).map(|word| self.format.sample_type.to_float(word)).collect();
        let failed = |cause| unsupported!("can't resample {}: {cause}", self.format);

        let mut filter = match running {
            Some(filter) => filter,
            None => Filter::starting_at(position, self.channels(), &source).map_err(failed)?,
        };
        let output = filter.run(count, stretch, &source).map_err(failed)?;
        self.filter = Some(filter);
        Ok(output)
    }

    /// `first_sample` places AES3 blocks.
    fn to_own_type(&self, floats: &[f32], first_sample: i64) -> Payload {
        if self.format.sample_type == SampleType::Float {
            return audio::payload_of(floats.len(), floats.iter().map(|sample| sample.to_bits()));
        }

        let full_scale = (1u64 << (self.format.depth - 1)) as f64;
        let spare_bits = 32 - self.format.depth;
        let word = |&sample: &f32| {
            let level = (f64::from(sample) * full_scale).round().clamp(-full_scale, full_scale - 1.0);
            ((level as i32) << spare_bits) as u32
        };
        let words = audio::payload_of(floats.len(), floats.iter().map(word));

        let pcm = AudioFormat { sample_type: SampleType::Pcm, ..self.format };
        audio::convert(&pcm, &words, self.format.sample_type, first_sample)
    }
}
