//! The network compatibility and virtual receiver buffer models of ST 2110-21 section 6.6, and its sender types.

use super::Measured;
use crate::essence::VideoFormat;
use crate::inspect::finding::codes;
use crate::inspect::series::{Plot, Series, Spread};
use crate::rtp::pacing::{Pacing, Schedule};
use crate::time::{Nanos, Rate, format_duration};
use serde_json::json;

codes! {
    CINST = Error "st2110-21-cinst" "Packets come in bursts larger than even a wide sender may make, which overflows switches.";
    VRX = Error "st2110-21-vrx" "Packets come too early or too late for even a wide receiver's buffer.";
    OFFSET = Warning "st2110-21-offset" "Frames don't start at the default time. The verdict takes the best offset; the SDP must state it as TROFF.";
    UNJUDGED = Info "st2110-21-unjudged" "The sender type can't be judged from this capture. Capture on a PTP-locked card with nanosecond timestamps.";
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Verdict {
    Narrow,
    NarrowLinear,
    Wide,
    NonCompliant,
    Unknown,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        ["narrow", "narrow linear", "wide", "non-compliant", "unknown"][self as usize]
    }
}

/// A receiver that reads on one schedule.
#[derive(Clone)]
struct Receiver {
    schedule: Schedule,
    /// How long before its read each packet came, in packet times.
    lead: Spread,
    peak: (i64, u64),
    latest_number: u64,
    series: Series,
}

pub struct Shaping {
    format: VideoFormat,
    declared_offset: Option<Nanos>,
    to_tai: Nanos,
    /// The first arrival and its number.
    start: Option<(Nanos, u64)>,
    packets_a_frame: usize,
    /// The largest power of ten that divides every arrival time.
    resolution: Nanos,
    cinst: i64,
    drained: i64,
    cinst_peak: (i64, u64),
    cinst_series: Series,
    /// Gapped, then linear.
    receivers: [Receiver; 2],
    first_packet_time: Spread,
    rtp_offset: Spread,
    /// From one frame's or field's last packet to the next one's first, in packet spacings.
    pauses: Spread,
    last_arrival: Option<Nanos>,
}

impl Shaping {
    pub fn new(format: VideoFormat, declared_offset: Option<Nanos>, to_tai: Nanos) -> Shaping {
        let receiver = |pacing| {
            let schedule = Schedule::of(&format, pacing);
            let schedule = Schedule { offset: declared_offset.unwrap_or(schedule.offset), ..schedule };
            Receiver { schedule, lead: Spread::default(), peak: (0, 0), latest_number: 0, series: Series::default() }
        };
        Shaping {
            format,
            declared_offset,
            to_tai,
            start: None,
            packets_a_frame: 0,
            resolution: 1_000_000,
            cinst: 0,
            drained: -1,
            cinst_peak: (0, 0),
            cinst_series: Series::default(),
            receivers: [Pacing::Gapped, Pacing::Linear].map(receiver),
            first_packet_time: Spread::default(),
            rtp_offset: Spread::default(),
            pauses: Spread::default(),
            last_arrival: None,
        }
    }

    /// Takes a whole frame or field: its first arrival and number, and each arrival counted from that.
    pub fn add(&mut self, (first, number): (Nanos, u64), arrivals: &[u32], field: u8, timestamp: u32) {
        let (rate, fields) = (self.format.rate, self.format.scan.fields());
        let start = self.start.get_or_insert((first, number)).0;
        let (seconds, span) = ((first - start) as f64 / 1e9, arrivals[arrivals.len() - 1] as Nanos);
        if self.packets_a_frame == 0 {
            self.packets_a_frame = arrivals.len() * fields;
        }
        while self.resolution > 1 && arrivals.iter().any(|&after| (first + after as Nanos) % self.resolution != 0) {
            self.resolution /= 10;
        }
        if let Some(last) = self.last_arrival.replace(first + span).filter(|_| span > 0) {
            self.pauses.add((first - last) as f64 * (arrivals.len() - 1) as f64 / span as f64);
        }
        let (drains_a_nanosecond, mut peak) = (1.1 * self.packets_a_frame as f64 * rate.as_f64() / 1e9, 0);
        for &after in arrivals {
            let drained = ((first - start + after as Nanos) as f64 * drains_a_nanosecond) as i64;
            self.cinst = (self.cinst + 1 - (drained - self.drained).max(0)).max(0);
            (self.drained, peak) = (drained, peak.max(self.cinst));
        }
        self.cinst_series.add(seconds, peak as f64, peak as f64);
        if peak > self.cinst_peak.0 {
            self.cinst_peak = (peak, number);
        }
        for (at, receiver) in self.receivers.iter_mut().enumerate() {
            let Schedule { offset, active, second_field } = receiver.schedule;
            let offset = offset + field as Nanos * second_field;
            let frame = rate.time_of(rate.nearest_index(first + self.to_tai - offset));
            if at == 0 && field == 0 {
                self.first_packet_time.add((first + self.to_tai - frame) as f64);
                let stamped = Rate::KHZ_90.time_of(crate::rtp::ticks_near(timestamp, Rate::KHZ_90, frame));
                self.rtp_offset.add((stamped - frame) as f64);
            }
            let reads_a_nanosecond = (arrivals.len() * fields) as f64 / active as f64;
            let first_lead = (frame + offset - first - self.to_tai) as f64 * reads_a_nanosecond;
            let (mut least, mut most, mut fullest) = (f64::MAX, f64::MIN, 0.0);
            for (index, &after) in arrivals.iter().enumerate() {
                let lead = first_lead + index as f64 - after as f64 * reads_a_nanosecond;
                let held = if lead < index as f64 + 1.0 { lead } else { index as f64 + 1.0 };
                least = if lead < least { lead } else { least };
                most = if lead > most { lead } else { most };
                fullest = if held > fullest { held } else { fullest };
            }
            // Times are whole nanoseconds, which puts a packet that is just on a read a hair off it.
            let fullest = (fullest - 0.001).ceil().max(0.0);
            receiver.series.add(seconds, least.floor().min(fullest), fullest);
            if fullest as i64 > receiver.peak.0 {
                receiver.peak = (fullest as i64, number);
            }
            if least < receiver.lead.least {
                receiver.latest_number = number;
            }
            [least, most].into_iter().for_each(|lead| receiver.lead.add(lead));
        }
    }

    /// `doubt` says why the capture's clock can't be held against the epoch.
    pub fn finish(self, has_sdp: bool, doubt: Option<String>, first_number: u64, measured: &mut Measured) {
        let packets = self.packets_a_frame as f64 * self.format.rate.as_f64();
        let period = self.format.rate.period() as f64;
        let active = self.receivers[0].schedule.active as f64 / period;
        let limit = |least: i64, divisor: f64| least.max((packets / divisor) as i64);
        let cmax = [limit(4, 43_200.0 * active), limit(4, 43_200.0), limit(16, 21_600.0)];
        let is_extended = self.format.payload_bytes() > 1460 * self.packets_a_frame.max(1);
        let [narrow, wide] = [8, 720].map(|packets| if is_extended { packets * 1500 / 8960 } else { packets });
        let vrx_full = [limit(narrow, 27_000.0), limit(narrow, 27_000.0), limit(wide, 300.0)];
        let is_gapped =
            self.pauses.count == 0 || self.pauses.least >= 10f64.min(self.packets_a_frame as f64 / 100.0 + 1.0);
        let blur = self.resolution as f64 * packets / 1e9;
        let blind = match self.start {
            None => Some("the capture holds no whole frame or field".into()),
            Some(_) => (blur > 0.5)
                .then(|| format!("the capture's clock ticks only every {}", format_duration(self.resolution))),
        };
        let best = |any_offset: bool| {
            let fits = |receiver: usize, kind: usize| {
                let Receiver { lead, peak, .. } = &self.receivers[receiver];
                let needs = if any_offset { lead.width().ceil() as i64 } else { peak.0 };
                self.cinst_peak.0 <= cmax[kind]
                    && needs <= vrx_full[kind]
                    && (any_offset || lead.least >= -blur - 0.001)
            };
            let types = [
                (Verdict::Narrow, 0),
                (Verdict::NarrowLinear, 1),
                (Verdict::Wide, !is_gapped as usize),
                (Verdict::Wide, is_gapped as usize),
            ];
            types.into_iter().find(|&(verdict, receiver)| fits(receiver, verdict as usize))
        };
        let shifted = best(true).filter(|_| !has_sdp && self.declared_offset.is_none());
        let (mut verdict, receiver) = best(false).or(shifted).unwrap_or((Verdict::NonCompliant, !is_gapped as usize));
        let (receiver, findings) = (&self.receivers[receiver], &mut measured.findings);
        let is_bursty = blind.is_none() && self.cinst_peak.0 > cmax[2];
        let doubt = blind.clone().or(doubt);
        if is_bursty {
            findings.add(CINST, self.cinst_peak.1, || format!("Cinst reaches {}, over {}", self.cinst_peak.0, cmax[2]));
        } else if let Some(doubt) = &doubt {
            verdict = Verdict::Unknown;
            findings.add(UNJUDGED, first_number, || doubt.clone());
        } else if verdict == Verdict::NonCompliant && receiver.peak.0 > vrx_full[2] {
            findings.add(VRX, receiver.peak.1, || format!("VRX reaches {}, over {}", receiver.peak.0, vrx_full[2]));
        } else if verdict == Verdict::NonCompliant {
            let late = (-receiver.lead.least / packets * 1e9) as Nanos;
            findings.add(VRX, receiver.latest_number, || {
                format!("packets come {} after their read", format_duration(late))
            });
        } else if best(false).is_none() {
            let [first, read] = [self.first_packet_time.mean() as Nanos, receiver.schedule.offset].map(format_duration);
            findings.add(OFFSET, first_number, || format!("the first packet comes at {first}, and is read at {read}"));
        }
        let schedule = if is_gapped { "gapped" } else { "linear" };
        let mut line = verdict.name().to_string();
        let mut json = json!({"verdict": verdict.name(), "reason": doubt.as_ref().filter(|_| !is_bursty)});
        if blind.is_none() {
            line += &format!("; {schedule}, Cinst {} (narrow {}, wide {})", self.cinst_peak.0, cmax[0], cmax[2]);
            let limits = [("narrow", cmax[!is_gapped as usize] as f64), ("wide", cmax[2] as f64)];
            measured.plots.push(Plot::new("Cinst (packets)", &self.cinst_series, &limits));
            let figures = json!({
                "schedule": schedule, "packets_per_frame": self.packets_a_frame, "cinst": self.cinst_peak.0,
                "cmax_narrow": cmax[0], "cmax_narrow_linear": cmax[1], "cmax_wide": cmax[2],
                "vrx_full_narrow": vrx_full[0], "vrx_full_wide": vrx_full[2],
            });
            crate::descriptions::json::merge(&mut json, figures);
        }
        if doubt.is_none() {
            line += &format!(", VRX {} (narrow {}, wide {})", receiver.peak.0, vrx_full[0], vrx_full[2]);
            let limits = [("narrow", vrx_full[0] as f64), ("wide", vrx_full[2] as f64)];
            measured.plots.push(Plot::new(
                "VRX (packets)",
                &receiver.series,
                &limits[..1 + (receiver.peak.0 > vrx_full[0]) as usize],
            ));
            (json["vrx"], json["tro_ns"]) = (json!(receiver.peak.0), json!(receiver.schedule.offset));
            (json["first_packet_time_ns"], json["rtp_offset_ns"]) =
                (self.first_packet_time.to_json(), self.rtp_offset.to_json());
        }
        measured.lines.push(("ST 2110-21", line));
        measured.verdict = Some(verdict);
        measured.set(json!({"st2110_21": json}));
    }
}
