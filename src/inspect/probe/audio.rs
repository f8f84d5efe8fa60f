//! TS-DF (EBU Tech 3337), the ST 2110-30 level, and sound levels.

use super::rtp::TIMESTAMP;
use super::{Arrival, Measured};
use crate::detect::sequence::Order;
use crate::detect::survey::Stream;
use crate::essence::{AudioFormat, SampleType};
use crate::inspect::finding::{Findings, codes};
use crate::inspect::series::{Plot, Series, Spread};
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use serde_json::json;

codes! {
    TS_DF = Error "audio-ts-df" "Arrival varies by more than the 17 packet times, or 17 ms, that AES67 allows a sender.";
    NO_LEVEL = Warning "audio-level" "The rate, packet time and channel count fit no level of ST 2110-30, so a receiver need not take them.";
    SILENCE = Info "audio-silence" "Channels hold digital silence throughout.";
    CLIPPING = Warning "audio-clipping" "Three samples or more in a row are at full scale.";
}

/// Name, sample rate, packet time in microseconds, and most channels.
const LEVELS: [(&str, u32, i64, u16); 6] = [
    ("A", 48_000, 1000, 8),
    ("B", 48_000, 125, 8),
    ("C", 48_000, 125, 64),
    ("AX", 96_000, 1000, 4),
    ("BX", 96_000, 125, 8),
    ("CX", 96_000, 125, 32),
];
const FULL_SCALE: f64 = (1u32 << 31) as f64;
const PLOTTED_CHANNELS: usize = 2;

#[derive(Clone, Default)]
struct Meter {
    peak: u32,
    squares: f64,
    run_at_full_scale: u32,
    clips: u64,
}

pub struct AudioProbe {
    pub format: AudioFormat,
    findings: Findings,
    /// With its samples.
    last: Option<(Header, i64)>,
    start: Option<Nanos>,
    /// The second being measured: its reference packet's arrival and timestamp, and the transits relative to that.
    period: Option<(Nanos, u32, Spread)>,
    ts_df: (f64, u64),
    ts_df_series: Series,
    meters: Vec<Meter>,
    samples: u64,
    waveforms: [Series; PLOTTED_CHANNELS],
}

impl AudioProbe {
    pub fn new(format: AudioFormat) -> AudioProbe {
        AudioProbe {
            format,
            findings: Findings::default(),
            last: None,
            start: None,
            period: None,
            ts_df: (0.0, 0),
            ts_df_series: Series::default(),
            meters: vec![Meter::default(); format.channels.into()],
            samples: 0,
            waveforms: Default::default(),
        }
    }

    pub fn add(&mut self, packet: &Packet, at: Arrival) {
        let (header, frame_bytes) = (packet.header, self.format.wire_frame_bytes());
        let seconds = (at.time - *self.start.get_or_insert(at.time)) as f64 / 1e9;
        if let Some((last, samples)) = self.last.replace((header, (packet.length() / frame_bytes) as i64))
            && let step = ticks_between(last.timestamp, header.timestamp)
            && header.sequence == last.sequence.wrapping_add(1)
            && step != samples
        {
            self.findings.add(TIMESTAMP, at.number, || format!("a step of {step} after {samples} samples"));
            self.period = None;
        }
        let fresh = (at.time, header.timestamp, Spread::default());
        let current = self.period.filter(|(start, ..)| at.time - start < SECOND && at.order != Order::Restart);
        let (arrival, timestamp, transits) = self.period.insert(current.unwrap_or(fresh));
        transits.add(
            (at.time - *arrival - self.format.clock().time_of(ticks_between(*timestamp, header.timestamp))) as f64,
        );
        if transits.width() > self.ts_df.0 {
            self.ts_df = (transits.width(), at.number);
        }
        self.ts_df_series.add(seconds, transits.width() / 1e3, transits.width() / 1e3);
        match (self.format.wire_bytes(), packet.missing) {
            (2, 0) => self.meter(packet.payload, seconds, at.number, |[a, b]| [a, b, 0, 0]),
            (3, 0) => self.meter(packet.payload, seconds, at.number, |[a, b, c]| [a, b, c, 0]),
            (4, 0) => self.meter(packet.payload, seconds, at.number, |[_, a, b, c]| [a, b, c, 0]),
            _ => {}
        }
    }

    fn meter<const N: usize>(&mut self, payload: &[u8], seconds: f64, number: u64, widen: impl Fn([u8; N]) -> [u8; 4]) {
        let (words, channels) = (payload.as_chunks::<N>().0, self.meters.len());
        let top = (1u32 << 31) - (1 << if N == 2 { 16 } else { 8 });
        self.samples += (words.len() / channels) as u64;
        for (channel, meter) in self.meters.iter_mut().enumerate() {
            let samples = || words.chunks_exact(channels).map(|frame| i32::from_be_bytes(widen(frame[channel])));
            let (least, most, squares) = samples().fold((0, 0, 0), |(least, most, squares), sample| {
                (sample.min(least), sample.max(most), squares + (sample as i64 >> 8).pow(2))
            });
            let peak = least.unsigned_abs().max(most as u32);
            if peak < top {
                meter.run_at_full_scale = 0;
            } else {
                for sample in samples() {
                    meter.run_at_full_scale =
                        if sample.unsigned_abs() >= top { meter.run_at_full_scale.saturating_add(1) } else { 0 };
                    if meter.run_at_full_scale == 3 {
                        meter.clips += 1;
                        self.findings.add(CLIPPING, number, || format!("channel {}", channel + 1));
                    }
                }
            }
            meter.peak = meter.peak.max(peak);
            meter.squares += squares as f64 * 65_536.0;
            if let Some(waveform) = self.waveforms.get_mut(channel) {
                waveform.add(seconds, least as f64 / FULL_SCALE, most as f64 / FULL_SCALE);
            }
        }
    }

    pub fn finish(mut self, format: &AudioFormat, stream: &Stream, measured: &mut Measured) {
        let ptime = format
            .clock()
            .time_of(stream.evidence.audio.shape().map_or(self.last.map_or(0, |last| last.1), |shape| shape.1 as i64));
        let fits = |&&(_, rate, microseconds, channels): &&(&str, u32, i64, u16)| {
            (rate, microseconds * 1000) == (format.rate, ptime) && format.channels <= channels
        };
        let (level, is_pcm) = (LEVELS.iter().find(fits).map(|level| level.0), format.sample_type != SampleType::Am824);
        if level.is_none() && is_pcm {
            measured
                .findings
                .add(NO_LEVEL, stream.first_number, || format!("{format} in packets of {}", format_duration(ptime)));
        }
        measured.set(json!({"level": level}));
        let mut line = level.map_or("no ST 2110-30 level".into(), |level| format!("level {level}"));
        if self.format.rate == format.rate {
            let (ts_df, limit) = (self.ts_df.0 as Nanos, (17 * ptime).min(17 * MILLISECOND));
            if ts_df > limit {
                let message = || format!("{}, over {}", format_duration(ts_df), format_duration(limit));
                measured.findings.add(TS_DF, self.ts_df.1, message);
            }
            line += &format!(", TS-DF {}", format_duration(ts_df));
            measured.set(json!({"ts_df_ns": ts_df}));
            measured.plots.push(Plot::new("TS-DF (µs)", &self.ts_df_series, &[("packet time", ptime as f64 / 1e3)]));
        }
        measured.lines.push(("Audio", line));
        if self.format != *format {
            return;
        }
        measured.findings.0.append(&mut self.findings.0);
        if self.samples > 0 {
            self.report_levels(stream.first_number, measured);
        }
    }

    fn report_levels(&self, first_number: u64, measured: &mut Measured) {
        let decibels = |amplitude: f64| ((amplitude / FULL_SCALE).log10() * 200.0).round() / 10.0 + 0.0;
        let levels = |meter: &Meter| [meter.peak as f64, (meter.squares / self.samples as f64).sqrt()].map(decibels);
        let as_json =
            |meter: &Meter| json!({"peak_dbfs": levels(meter)[0], "rms_dbfs": levels(meter)[1], "clips": meter.clips});
        measured.set(json!({"channel_levels": self.meters.iter().map(as_json).collect::<Vec<_>>()}));
        let as_text = |meter: &Meter| match (meter.peak, levels(meter)) {
            (0, _) => "silent".to_string(),
            (_, [peak, rms]) => format!("{peak}/{rms}"),
        };
        measured.lines.push(("Peak/RMS dBFS", self.meters.iter().map(as_text).collect::<Vec<_>>().join(" ")));
        let silent = (1..).zip(&self.meters).filter(|(_, meter)| meter.peak == 0);
        let silent: Vec<String> = silent.map(|(channel, _)| channel.to_string()).collect();
        if !silent.is_empty() {
            measured.findings.add(SILENCE, first_number, || format!("channel {}", silent.join(", ")));
        }
        for (channel, waveform) in (1..=self.meters.len()).zip(&self.waveforms) {
            measured.plots.push(Plot::new(format!("Waveform, channel {channel} (full scale 1)"), waveform, &[]));
        }
    }
}
