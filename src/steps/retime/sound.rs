//! Moves sound from one clock to another: sample for sample while the clocks agree, else through a sinc filter.

use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Payload, SampleType, audio};
use crate::time::{MILLISECOND, Nanos};
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Adjustable, Async, FixedAsync, Resampler, Resizable, SincInterpolationParameters, SincInterpolationType,
    WindowFunction,
};
use std::collections::VecDeque;

const SINC_LENGTH: usize = 128;
/// Samples that the filter needs beyond the last one that it makes.
pub const LOOKAHEAD: i64 = SINC_LENGTH as i64 / 2 + 4;
const CHUNK: usize = 2048;
/// The clocks agree while the sound is less than this many samples from where it should be.
const AGREEMENT: f64 = 0.01;
const MOST_STRETCH: f64 = 1.01;

/// Whether subframes hold data, which filtering would destroy: the non-audio bit of the channel status, or the
/// preamble of an ST 337 burst in 16, 20 or 24 bits.
pub fn is_data(format: &AudioFormat, payload: &[u8]) -> bool {
    let words: Vec<u32> = audio::words(payload).collect();
    let is_preamble = |pair: &[u32]| {
        let [first, second] = [pair[0], pair[1]].map(|word| format.sample_type.to_pcm(word) as u32 >> 8);
        [(0xF8_7200, 0x4E_1F00), (0x6F_8720, 0x54_E1F0), (0x96_F872, 0xA5_4E1F)].contains(&(first, second))
    };
    // The bit after the one at the start of a block.
    let says_non_audio = |(before, word): (&u32, &u32)| before >> 29 & 1 == 1 && word >> 26 & 1 == 1;
    words.windows(2).any(is_preamble)
        || (format.sample_type == SampleType::Am824
            && words.iter().zip(words.iter().skip(format.channels.into())).any(says_non_audio))
}

pub struct Sound {
    pub format: AudioFormat,
    /// Input words in runs, each with the number of its first sample. Silence lies between them.
    runs: VecDeque<(i64, VecDeque<u32>)>,
    /// The local time of some input samples.
    anchors: VecDeque<(Nanos, i64)>,
    /// The place in the input of the next output sample, and what was added to make the first a whole sample.
    position: Option<(f64, f64)>,
    /// The filter, and the next input sample that it takes.
    filter: Option<(Async<f32>, i64)>,
}

impl Sound {
    pub fn new(format: AudioFormat) -> Sound {
        Sound { format, runs: [(0, VecDeque::new())].into(), anchors: VecDeque::new(), position: None, filter: None }
    }

    pub fn is_resampled(&self) -> bool {
        self.filter.is_some()
    }

    pub fn has_started(&self) -> bool {
        !self.anchors.is_empty()
    }

    #[cfg(test)]
    pub fn held(&self) -> usize {
        self.runs.iter().map(|(_, words)| words.len() + 1).sum::<usize>() + self.anchors.len()
    }

    fn channels(&self) -> usize {
        self.format.channels.into()
    }

    fn end(&self) -> i64 {
        self.runs.back().map_or(0, |(start, words)| start + (words.len() / self.channels()) as i64)
    }

    /// Takes samples, the first of which belongs at local time `time`.
    pub fn push(&mut self, time: Nanos, payload: &[u8]) {
        let clock = self.format.clock();
        let missing =
            self.anchors.back().map_or(0, |(last, index)| index + clock.nearest_index(time - last) - self.end());
        if missing > clock.index_at(2 * MILLISECOND) {
            self.runs.push_back((self.end() + missing, VecDeque::new()));
        }
        self.anchors.push_back((time, self.end()));
        if let Some((_, words)) = self.runs.back_mut() {
            words.extend(audio::words(payload));
        }
    }

    /// Keeps the last run, even if empty, as it marks the end.
    fn forget_before(&mut self, sample: i64) {
        while self.runs.get(1).is_some_and(|(next, _)| *next <= sample) {
            self.runs.pop_front();
        }
        let channels = self.channels();
        if let Some((start, words)) = self.runs.front_mut() {
            let used = (sample - *start).clamp(0, (words.len() / channels) as i64);
            words.drain(..used as usize * channels);
            *start += used;
        }
    }

    /// The place in the input that belongs at local time `time`.
    fn place_of(&mut self, time: Nanos) -> Option<f64> {
        while self.anchors.get(2).is_some() && self.anchors[1].0 <= time {
            self.anchors.pop_front();
        }
        let (&(start, index), nominal) = (self.anchors.front()?, self.format.rate as f64 / 1e9);
        let measured = self.anchors.get(1).map(|(later, next)| (next - index) as f64 / (later - start).max(1) as f64);
        Some(
            index as f64
                + (time - start) as f64
                    * measured.filter(|slope| (slope / nominal - 1.0).abs() < 0.002).unwrap_or(nominal),
        )
    }

    /// Input words, with silence where there are none.
    fn read(&self, start: i64, count: usize) -> impl Iterator<Item = u32> {
        let (channels, mut run) = (self.channels() as i64, 0);
        (start * channels..(start + count as i64) * channels).map(move |at| {
            while self.runs.get(run + 1).is_some_and(|(next, _)| next * channels <= at) {
                run += 1;
            }
            let (first, words) = &self.runs[run];
            usize::try_from(at - first * channels).ok().and_then(|at| words.get(at)).copied().unwrap_or(0)
        })
    }

    /// `count` samples that span the local times `start` to `end`; fewer where the input `has_ended` before.
    /// `index` is the number of the first, which places AES3 blocks.
    pub fn take(&mut self, (start, end): (Nanos, Nanos), count: usize, index: i64, has_ended: bool) -> Result<Payload> {
        let (Some(from), Some(to), 1..) = (self.place_of(start), self.place_of(end), count) else {
            return Ok(Payload::default());
        };
        let is_close = |(position, _): &(f64, f64)| (position - from).abs() < self.format.rate as f64 / 200.0;
        if !self.position.as_ref().is_some_and(is_close) {
            self.filter = None;
        }
        let (position, bias) = self.position.filter(is_close).unwrap_or((from.round(), from.round() - from));
        let stretch = ((to + bias - position) / count as f64).clamp(1.0 / MOST_STRETCH, MOST_STRETCH);
        let agrees = self.filter.is_none() && (stretch - 1.0).abs() * (count as f64) < AGREEMENT;
        let stretch = if agrees { 1.0 } else { stretch };
        let count = if has_ended {
            count.min(((self.end() as f64 - position) / stretch).round().max(0.0) as usize)
        } else {
            count
        };
        let payload = if agrees {
            audio::payload_of(count * self.channels(), self.read(position as i64, count))
        } else {
            self.resample(position, stretch, count, index)?
        };
        self.position = Some((position + stretch * count as f64, bias));
        self.forget_before(position as i64 - SINC_LENGTH as i64);
        Ok(payload)
    }

    fn resample(&mut self, position: f64, stretch: f64, count: usize, index: i64) -> Result<Payload> {
        let running = self.filter.take();
        let failed = |cause: &dyn std::fmt::Display| unsupported!("can't resample {}: {cause}", self.format);
        let (channels, sample_type) = (self.channels(), self.format.sample_type);
        let run = |(filter, next): &mut (Async<f32>, i64), stretch: f64, output: &mut [f32]| {
            let frames = output.len() / channels;
            filter
                .set_chunk_size(frames)
                .and_then(|()| filter.set_resample_ratio(1.0 / stretch, false))
                .map_err(|cause| failed(&cause))?;
            let wanted = filter.input_frames_next();
            let input: Vec<f32> = self.read(*next, wanted).map(|word| sample_type.to_float(word)).collect();
            *next += wanted as i64;
            let input = InterleavedSlice::new(&input, channels, wanted).map_err(|cause| failed(&cause))?;
            let mut output = InterleavedSlice::new_mut(output, channels, frames).map_err(|cause| failed(&cause))?;
            filter.process_into_buffer(&input, &mut output, None).map(drop).map_err(|cause| failed(&cause))
        };
        let start = || {
            let (interpolation, window) = (SincInterpolationType::Cubic, WindowFunction::BlackmanHarris2);
            let design = SincInterpolationParameters {
                sinc_len: SINC_LENGTH,
                f_cutoff: None,
                oversampling_factor: 128,
                interpolation,
                window,
            };
            let filter = Async::new_sinc(1.0, MOST_STRETCH * 1.01, &design, CHUNK, channels, FixedAsync::Output)
                .map_err(|cause| failed(&cause))?;
            // Filling the filter with what came before lets it take over at `position` with no step.
            let mut filter = (filter, position as i64 - SINC_LENGTH as i64 / 2 - 1);
            run(&mut filter, 1.0, &mut vec![0.0; SINC_LENGTH * channels]).map(|()| filter)
        };
        let mut filter = running.map_or_else(start, Ok)?;
        let mut output = vec![0.0; count * channels];
        output.chunks_mut(CHUNK * channels).try_for_each(|chunk| run(&mut filter, stretch, chunk))?;
        self.filter = Some(filter);
        if sample_type == SampleType::Float {
            return Ok(audio::payload_of(output.len(), output.iter().map(|sample| sample.to_bits())));
        }
        let (steps, spare_bits) = ((1u64 << (self.format.depth - 1)) as f64, 32 - self.format.depth);
        let rounded = output
            .iter()
            .map(|&sample| (((sample as f64 * steps).round().clamp(-steps, steps - 1.0) as i32) << spare_bits) as u32);
        let pcm = AudioFormat { sample_type: SampleType::Pcm, ..self.format };
        Ok(audio::convert(&pcm, &audio::payload_of(output.len(), rounded), sample_type, index))
    }
}
