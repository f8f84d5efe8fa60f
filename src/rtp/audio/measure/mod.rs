//! ST 2110-30 and -31: the timestamps, TS-DF (EBU Tech 3337), the conformance level, and sound levels.

#[cfg(target_arch = "x86_64")]
mod avx2;
pub mod json;
mod meters;
mod samples;

use crate::essence::{AudioFormat, Format, SampleType};
use crate::measure::Measured;
use crate::measure::chart::Chart;
use crate::measure::finding::{Findings, codes};
use crate::measure::series::{Series, Spread};
use crate::rtp::faults::TIMESTAMP;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::sequence::Order;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::{MICROSECOND, MILLISECOND, Nanos, Rate, SECOND, format_duration};
use json::{AudioJson, ChannelLevelJson};
use meters::Meters;

codes! {
    TS_DF = Error "audio-ts-df" "Arrival varies by more than the 17 packet times, or 17 ms, that AES67 allows a sender.";
    NO_LEVEL = Warning "audio-level" "The rate, packet time and channel count fit no level of ST 2110-30, so a receiver need not take them.";
    SILENCE = Info "audio-silence" "Channels hold digital silence throughout.";
    CLIPPING = Warning "audio-clipping" "Three samples or more in a row are at full scale.";
}

/// A layout is guessed well once so many of the stream's marks have had sound.
const MARKS_TO_HEAR: usize = 8;

/// A receiver conformance level of ST 2110-30.
struct Level {
    name: &'static str,
    rate: u32,
    packet_time: Nanos,
    most_channels: u16,
}

const LEVELS: [Level; 6] = [
    Level { name: "A", rate: 48_000, packet_time: MILLISECOND, most_channels: 8 },
    Level { name: "B", rate: 48_000, packet_time: 125 * MICROSECOND, most_channels: 8 },
    Level { name: "C", rate: 48_000, packet_time: 125 * MICROSECOND, most_channels: 64 },
    Level { name: "AX", rate: 96_000, packet_time: MILLISECOND, most_channels: 4 },
    Level { name: "BX", rate: 96_000, packet_time: 125 * MICROSECOND, most_channels: 8 },
    Level { name: "CX", rate: 96_000, packet_time: 125 * MICROSECOND, most_channels: 32 },
];

fn level_of(format: &AudioFormat, packet_time: Nanos) -> Option<&'static str> {
    let fits = |level: &&Level| {
        level.rate == format.rate && level.packet_time == packet_time && format.channels <= level.most_channels
    };
    LEVELS.iter().find(fits).map(|level| level.name)
}

/// One second of TS-DF: transits, counted from that of its first packet.
struct Period {
    arrival: Nanos,
    timestamp: u32,
    transits: Spread,
}

/// The Time-Stamped Delay Factor: the widest spread of transits in any period.
#[derive(Default)]
struct DelayFactor {
    period: Option<Period>,
    widest: f64,
    widest_number: u64,
    series: Series,
}

impl DelayFactor {
    #[inline]
    fn add(&mut self, timestamp: u32, clock: Rate, at: Arrival) {
        let period = match &mut self.period {
            Some(period) if at.time - period.arrival < SECOND && at.order != Order::Restart => period,
            ended => ended.insert(Period { arrival: at.time, timestamp, transits: Spread::default() }),
        };
        let media_time = clock.time_of(ticks_between(period.timestamp, timestamp));
        period.transits.add((at.time - period.arrival - media_time) as f64);

        let width = period.transits.width();
        if width > self.widest {
            self.widest = width;
            self.widest_number = at.number;
        }
        if let Some(x) = at.chart_time {
            self.series.add(x, width / 1e3);
        }
    }

    fn report(&self, packet_time: Nanos, measured: &mut Measured) -> Nanos {
        let ts_df = self.widest as Nanos;
        let limit = 17 * packet_time.min(MILLISECOND);
        if ts_df > limit {
            let message = || format!("{}, over {}", format_duration(ts_df), format_duration(limit));
            measured.findings.add(TS_DF, self.widest_number, message);
        }

        let chart = Chart::over_time("TS-DF", "µs", self.series.clone());
        measured.chart(chart.limit("packet time", packet_time as f64 / 1e3).limit("AES67", limit as f64 / 1e3));
        ts_df
    }
}

#[derive(Clone, Copy)]
struct LastPacket {
    sequence: u16,
    timestamp: u32,
    samples: i64,
}

pub struct AudioProbe {
    format: AudioFormat,
    /// The guess had sound to go by, and no rival.
    is_clear: bool,
    /// More packets would not change the guess.
    is_settled: bool,
    findings: Findings,
    last: Option<LastPacket>,
    delay_factor: DelayFactor,
    meters: Meters,
}

impl AudioProbe {
    /// `None` if the packets fit no format.
    pub fn new(known: Known) -> Option<AudioProbe> {
        let guess = known.stream.evidence.audio.guess(known.stream.history, &known.stated()).ok()?;
        let marks_with_sound = known.stream.marks.iter().filter(|mark| mark.checksum.is_some()).count();

        Some(AudioProbe {
            format: guess.format,
            is_clear: guess.rival.is_none() && !guess.is_rate_assumed && marks_with_sound >= MARKS_TO_HEAR,
            is_settled: false,
            findings: Findings::default(),
            last: None,
            delay_factor: DelayFactor::default(),
            meters: Meters::new(&guess.format),
        })
    }

    /// Silence hides the layout and jitter the rate, so the guess is taken again until neither can have misled it.
    #[cold]
    fn review_guess(&mut self, known: Known) {
        let is_steady = self.delay_factor.widest * 100.0 < known.stream.duration() as f64;
        self.is_settled = self.is_clear && is_steady;
        if self.is_settled {
            return;
        }

        let Some(fresh) = AudioProbe::new(known) else { return };
        if fresh.format == self.format {
            self.is_clear = fresh.is_clear;
        } else {
            *self = fresh;
        }
    }

    #[inline]
    fn check_timestamp(&mut self, packet: &Packet, at: Arrival) {
        let Header { sequence, timestamp, .. } = packet.header;
        let samples = (packet.length() / self.format.wire_frame_bytes()) as i64;
        let Some(last) = self.last.replace(LastPacket { sequence, timestamp, samples }) else { return };

        let step = ticks_between(last.timestamp, timestamp);
        if at.follows(last.sequence, sequence) && step != last.samples {
            self.findings.add(TIMESTAMP, at.number, || format!("a step of {step} after {} samples", last.samples));
            // The jump is no fault of the arrivals.
            self.delay_factor.period = None;
        }
    }

    fn packet_time(&self, format: &AudioFormat, facts: &Facts) -> Nanos {
        let usual = facts.stream.evidence.audio.samples_a_packet().map(|samples| samples as i64);
        format.clock().time_of(usual.or(self.last.map(|last| last.samples)).unwrap_or(0))
    }

    fn report_levels(&self, first_number: u64, measured: &mut Measured) -> Vec<ChannelLevelJson> {
        let levels = self.meters.levels();
        if levels.is_empty() {
            return levels;
        }
        let is_silent = |level: &ChannelLevelJson| level.peak_dbfs == f64::NEG_INFINITY;

        let describe =
            |level| if is_silent(level) { "silent".into() } else { format!("{}/{}", level.peak_dbfs, level.rms_dbfs) };
        measured.line("Peak/RMS dBFS", levels.iter().map(describe).collect::<Vec<_>>().join(" "));

        let silent = (1..).zip(&levels).filter(|(_, level)| is_silent(level));
        let silent: Vec<String> = silent.map(|(channel, _)| channel.to_string()).collect();
        if !silent.is_empty() {
            measured.findings.add(SILENCE, first_number, || format!("channel {}", silent.join(", ")));
        }

        self.meters.charts().into_iter().for_each(|chart| measured.chart(chart));
        levels
    }
}

impl FormatProbe for AudioProbe {
    fn add(&mut self, packet: &Packet, at: Arrival, known: Known) {
        // Packets that were held all come at one count, and have had their guess.
        if !self.is_settled && known.stream.packets.is_power_of_two() && at.time == known.stream.last_time {
            self.review_guess(known);
        }

        self.check_timestamp(packet, at);
        self.delay_factor.add(packet.header.timestamp, self.format.clock(), at);
        if packet.missing == 0 {
            let on_clip = |channel| self.findings.add(CLIPPING, at.number, || format!("channel {channel}"));
            self.meters.add(packet.payload, at.chart_time, on_clip);
        }
    }

    fn clock(&self) -> Rate {
        self.format.clock()
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        let Some(Format::Audio(format)) = facts.format else { return };
        let first_number = facts.stream.first_number;
        let packet_time = self.packet_time(format, facts);

        let level = level_of(format, packet_time);
        if level.is_none() && format.sample_type != SampleType::Am824 {
            let message = || format!("{format} in packets of {}", format_duration(packet_time));
            measured.findings.add(NO_LEVEL, first_number, message);
        }
        let mut json = AudioJson { level, ts_df_ns: None, channel_levels: Vec::new() };
        let mut line = level.map_or("no ST 2110-30 level".into(), |level| format!("level {level}"));

        // What was measured under a guess that has changed since is left out.
        if self.format.rate == format.rate && !facts.is_offloaded {
            let ts_df = self.delay_factor.report(packet_time, measured);
            line += &format!(", TS-DF {}", format_duration(ts_df));
            json.ts_df_ns = Some(ts_df);
        }
        measured.line("Audio", line);
        if self.format == *format {
            measured.findings.append(self.findings.clone());
            json.channel_levels = self.report_levels(first_number, measured);
        }

        measured.set_figures(&json);
    }
}
