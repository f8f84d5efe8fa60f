//! The peak, the RMS and the clipping of each channel of a sound.

use super::json::ChannelLevelJson;
use super::samples::{Packing, Reading};
use crate::essence::AudioFormat;
use crate::measure::chart::{Chart, Data, Trace};
use crate::measure::series::Series;

/// Samples of every width are measured as 24-bit.
const FULL_SCALE: f64 = (1 << 23) as f64;
/// So many samples in a row at full scale are a clip.
const CLIP_SAMPLES: u32 = 3;

const CHANNELS_WITH_LEVELS: usize = 8;
const CHANNELS_WITH_WAVEFORMS: usize = 2;
const WAVEFORM_MILLISECONDS: f32 = 5.0;
/// Where silence is drawn.
const CHART_FLOOR_DBFS: f32 = -80.0;

#[derive(Clone, Default)]
struct ClipCounter {
    run_at_full_scale: u32,
    clips: u64,
}

/// What the charts show of the first channels.
#[derive(Default)]
struct Traces {
    /// The peak of each packet.
    levels: [Series; CHANNELS_WITH_LEVELS],
    /// The samples from the first sound on.
    waveforms: [Series; CHANNELS_WITH_WAVEFORMS],
    waveform_samples: u32,
}

pub struct Meters {
    packing: Packing,
    sample_rate: u32,
    /// Of each channel, as are the counters.
    readings: Vec<Reading>,
    clip_counters: Vec<ClipCounter>,
    /// The last packet reached full scale, so a clip may go on into the next.
    was_at_full_scale: bool,
    /// In each channel.
    samples: u64,
    traces: Option<Box<Traces>>,
}

impl Meters {
    pub fn new(format: &AudioFormat) -> Meters {
        let packing = match format.wire_bytes() {
            2 => Packing::L16,
            3 => Packing::L24,
            _ => Packing::Am824,
        };
        let channels = format.channels.into();
        Meters {
            packing,
            sample_rate: format.rate,
            readings: vec![Reading::default(); channels],
            clip_counters: vec![ClipCounter::default(); channels],
            was_at_full_scale: false,
            samples: 0,
            traces: None,
        }
    }

    /// Calls `on_clip` with the channel, from 1, of each clip.
    #[inline]
    pub fn add(&mut self, payload: &[u8], chart_time: Option<f32>, mut on_clip: impl FnMut(usize)) {
        self.samples += (payload.len() / (self.readings.len() * self.packing.width())) as u64;

        let is_at_full_scale = self.packing.read(payload, &mut self.readings) >= self.packing.top();
        if is_at_full_scale || self.was_at_full_scale {
            self.count_clips(payload, &mut on_clip);
        }
        self.was_at_full_scale = is_at_full_scale;

        if let Some(x) = chart_time {
            self.trace(payload, x);
        }
    }

    #[cold]
    fn count_clips(&mut self, payload: &[u8], on_clip: &mut dyn FnMut(usize)) {
        for (channel, counter) in self.clip_counters.iter_mut().enumerate() {
            for sample in self.packing.channel(payload, self.readings.len(), channel) {
                let is_full = sample.unsigned_abs() >= self.packing.top();
                counter.run_at_full_scale = if is_full { counter.run_at_full_scale.saturating_add(1) } else { 0 };
                if counter.run_at_full_scale == CLIP_SAMPLES {
                    counter.clips += 1;
                    on_clip(channel + 1);
                }
            }
        }
    }

    #[inline(never)]
    fn trace(&mut self, payload: &[u8], x: f32) {
        let channels = self.readings.len();
        let samples = |channel| self.packing.channel(payload, channels, channel);
        let traces = self.traces.get_or_insert_default();

        for (channel, levels) in traces.levels.iter_mut().enumerate().take(channels) {
            levels.add(x, samples(channel).map(i32::unsigned_abs).max().unwrap_or(0).into());
        }

        let milliseconds = |sample: u32| sample as f32 * 1e3 / self.sample_rate as f32;
        let has_sound = self.readings.iter().take(CHANNELS_WITH_WAVEFORMS).any(|reading| reading.peak > 0);
        if has_sound && milliseconds(traces.waveform_samples) < WAVEFORM_MILLISECONDS {
            for (channel, waveform) in traces.waveforms.iter_mut().enumerate().take(channels) {
                for (index, sample) in (traces.waveform_samples..).zip(samples(channel)) {
                    waveform.add(milliseconds(index), f64::from(sample) / FULL_SCALE);
                }
            }
            traces.waveform_samples += samples(0).count() as u32;
        }
    }

    /// Empty before the first sample.
    pub fn levels(&self) -> Vec<ChannelLevelJson> {
        // To a tenth. Adding zero turns -0 into 0.
        let decibels = |amplitude: f64| ((amplitude / FULL_SCALE).log10() * 200.0).round() / 10.0 + 0.0;
        let level = |(reading, counter): (&Reading, &ClipCounter)| ChannelLevelJson {
            peak_dbfs: decibels(reading.peak.into()),
            rms_dbfs: decibels((reading.squares as f64 / self.samples as f64).sqrt()),
            clips: counter.clips,
        };
        if self.samples == 0 { Vec::new() } else { self.readings.iter().zip(&self.clip_counters).map(level).collect() }
    }

    pub fn charts(&self) -> Vec<Chart> {
        let Some(traces) = &self.traces else { return Vec::new() };
        let named = |all: Vec<Series>| -> Vec<Trace> {
            let numbered = (1..=self.readings.len()).zip(all);
            numbered.map(|(channel, series)| Trace { name: channel.to_string(), series }).collect()
        };

        let in_decibels = |peak: f32| (20.0 * (peak / FULL_SCALE as f32).log10()).max(CHART_FLOOR_DBFS);
        let levels = traces.levels.iter().map(|peaks| peaks.envelope().map(in_decibels)).collect();
        vec![
            Chart::new("Peak level by channel", "dBFS", Data::OverTime(named(levels))).limit("full scale", 0.0),
            Chart::new("Waveform of the first sound", "of full scale", Data::Excerpt(named(traces.waveforms.to_vec()))),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clip_counts_once_and_across_packets() {
        let mut meters = Meters::new(&AudioFormat::pcm(48_000, 2, 16));
        let mut clips = Vec::new();
        for _ in 0..3 {
            meters.add(&[0, 0, 0x7F, 0xFF, 0, 0, 0x80, 0], None, |channel| clips.push(channel));
        }

        let levels = meters.levels();
        assert_eq!(clips, [2]);
        assert_eq!((levels[0].peak_dbfs, levels[1].peak_dbfs, levels[1].clips), (f64::NEG_INFINITY, 0.0, 1));
    }
}
