//! The sender types of ST 2110-21 section 7.1, and which of them a stream is.

use super::Shaping;
use super::json::{NetworkModelJson, ReceiverModelJson, ShapingJson, VideoJson};
use super::models::{HAIR, Network, Receiver};
use crate::measure::Measured;
use crate::measure::Verdict;
use crate::measure::chart::{Chart, Data, Trace};
use crate::measure::finding::{Findings, codes};
use crate::rtp::probe::Facts;
use crate::time::{Nanos, format_duration};

codes! {
    CINST = Error "st2110-21-cinst" "Packets come in bursts larger than even a wide sender may make, which overflows switches.";
    VRX = Error "st2110-21-vrx" "Packets come too early or too late for even a wide receiver's buffer.";
    OFFSET = Warning "st2110-21-offset" "Frames don't start at the default time. The verdict takes the best offset; the SDP must state it as TROFF.";
    UNJUDGED = Info "st2110-21-unjudged" "The sender type can't be judged from this capture. Capture on a PTP-locked card with nanosecond timestamps.";
}

/// What one sender type allows, in packets.
#[derive(Clone, Copy)]
struct Allowance {
    cmax: i64,
    vrx_full: i64,
}

struct Allowances {
    narrow: Allowance,
    narrow_linear: Allowance,
    wide: Allowance,
}

impl Allowances {
    /// The formulas of sections 7.1.2 to 7.1.4.
    fn of(shaping: &Shaping) -> Allowances {
        let limit = |least: i64, divisor: f64| least.max((shaping.packets_a_second() / divisor) as i64);
        let active_share = shaping.gapped.schedule.active as f64 / shaping.format.rate.period() as f64;

        // The least buffers are sizes in bytes, and so hold fewer packets of the Extended UDP Size Limit.
        let is_extended = shaping.format.payload_bytes() > 1460 * shaping.packets_a_frame.max(1);
        let least_buffer = |packets: i64| if is_extended { packets * 1500 / 8960 } else { packets };

        let narrow_buffer = limit(least_buffer(8), 27_000.0);
        Allowances {
            narrow: Allowance { cmax: limit(4, 43_200.0 * active_share), vrx_full: narrow_buffer },
            narrow_linear: Allowance { cmax: limit(4, 43_200.0), vrx_full: narrow_buffer },
            wide: Allowance { cmax: limit(16, 21_600.0), vrx_full: limit(least_buffer(720), 300.0) },
        }
    }
}

/// When a receiver may start to read a frame.
#[derive(Clone, Copy, PartialEq)]
enum ReadOffset {
    /// At the SDP's `TROFF`, or else at the default.
    Stated,
    /// Whenever suits the stream best.
    Best,
}

/// A sender type, and the receiver whose figures go with it.
struct Fit<'a> {
    verdict: Verdict,
    receiver: &'a Receiver,
    offset: ReadOffset,
}

struct Judge<'a> {
    shaping: &'a Shaping,
    network: &'a Network,
    allowed: Allowances,
    /// The sender pauses between frames, as SDI does.
    is_gapped: bool,
    /// A tick of the capture's clock, in packet times.
    blur: f64,
}

pub fn report(shaping: &Shaping, facts: &Facts, measured: &mut Measured) {
    let json = match Judge::new(shaping, facts) {
        Ok(judge) => judge.report(facts, measured),
        Err(reason) => {
            measured.findings.add(UNJUDGED, facts.stream.first_number, || reason.clone());
            measured.line("ST 2110-21", Verdict::Unknown.name());
            measured.verdict = Some(Verdict::Unknown);
            ShapingJson { verdict: Verdict::Unknown.name(), reason: Some(reason), network: None, receiver: None }
        }
    };
    measured.set_figures(&VideoJson { st2110_21: json });
}

impl<'a> Judge<'a> {
    /// Fails with the reason why the capture can't show how packets were paced.
    fn new(shaping: &'a Shaping, facts: &Facts) -> Result<Judge<'a>, String> {
        if facts.is_offloaded {
            return Err("offload merged datagrams before they were captured".into());
        }
        let network = shaping.network.as_ref().ok_or("the capture holds no whole frame or field")?;
        let blur = shaping.resolution as f64 * shaping.packets_a_second() / 1e9;
        if blur > 0.5 {
            return Err(format!("the capture's clock ticks only every {}", format_duration(shaping.resolution)));
        }

        // The blanking is at least 1% of a frame, which in a small picture is few packets.
        let least_gap = (shaping.packets_a_frame as f64 / 100.0 + 1.0).min(10.0);
        let is_gapped = shaping.pauses.count == 0 || shaping.pauses.least >= least_gap;
        Ok(Judge { shaping, network, allowed: Allowances::of(shaping), is_gapped, blur })
    }

    /// The receiver whose schedule is the sender's, and the other one.
    fn receivers(&self) -> [&'a Receiver; 2] {
        let Shaping { gapped, linear, .. } = self.shaping;
        if self.is_gapped { [gapped, linear] } else { [linear, gapped] }
    }

    fn fits(&self, allowed: Allowance, receiver: &Receiver, offset: ReadOffset) -> bool {
        let buffer_holds = match offset {
            ReadOffset::Stated => receiver.peak.packets <= allowed.vrx_full && receiver.lead.least >= -self.blur - HAIR,
            ReadOffset::Best => receiver.lead.width().ceil() as i64 <= allowed.vrx_full,
        };
        buffer_holds && self.network.peak.packets <= allowed.cmax
    }

    fn tightest_fit(&self, offset: ReadOffset) -> Option<Fit<'a>> {
        let [own, other] = self.receivers();
        let types = [
            (Verdict::Narrow, self.allowed.narrow, &self.shaping.gapped),
            (Verdict::NarrowLinear, self.allowed.narrow_linear, &self.shaping.linear),
            (Verdict::Wide, self.allowed.wide, own),
            (Verdict::Wide, self.allowed.wide, other),
        ];
        let (verdict, _, receiver) = types.into_iter().find(|&(_, allowed, one)| self.fits(allowed, one, offset))?;
        Some(Fit { verdict, receiver, offset })
    }

    fn fit(&self, facts: &Facts) -> Fit<'a> {
        // With no SDP, the sender may have declared an offset that we don't know of.
        let may_shift = facts.section.is_none() && self.shaping.declared_offset.is_none();
        let shifted = if may_shift { self.tightest_fit(ReadOffset::Best) } else { None };

        let none = Fit { verdict: Verdict::NonCompliant, receiver: self.receivers()[0], offset: ReadOffset::Stated };
        self.tightest_fit(ReadOffset::Stated).or(shifted).unwrap_or(none)
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) -> ShapingJson {
        let mut fit = self.fit(facts);
        let cinst = self.network.peak;
        let mut reason = None;

        // Cinst needs no lock between the clocks, and can condemn a sender by itself.
        if cinst.packets > self.allowed.wide.cmax {
            let message = || format!("Cinst reaches {}, over {}", cinst.packets, self.allowed.wide.cmax);
            measured.findings.add(CINST, cinst.number, message);
        } else if let Some(doubt) = &facts.clock_doubt {
            fit.verdict = Verdict::Unknown;
            reason = Some(doubt.clone());
            measured.findings.add(UNJUDGED, facts.stream.first_number, || doubt.clone());
        } else {
            self.explain_receiver(&fit, facts.stream.first_number, &mut measured.findings);
        }

        let mut line = fit.verdict.name().to_string();
        let network = Some(self.report_network(&mut line, measured));
        let receiver = match (&facts.clock_doubt, fit.offset) {
            (Some(_), _) => None,
            (None, ReadOffset::Stated) => Some(self.report_receiver(fit.receiver, &mut line, measured)),
            (None, ReadOffset::Best) => Some(self.report_receiver(&fit.receiver.at_best_offset(), &mut line, measured)),
        };

        // Each histogram then lies under its plot.
        measured.charts.sort_by_key(|chart| matches!(chart.data, Data::Histogram(_)));
        measured.line("ST 2110-21", line);
        measured.verdict = Some(fit.verdict);
        ShapingJson { verdict: fit.verdict.name(), reason, network, receiver }
    }

    fn explain_receiver(&self, fit: &Fit, first_number: u64, findings: &mut Findings) {
        let receiver = fit.receiver;
        let vrx_full = self.allowed.wide.vrx_full;

        if fit.verdict == Verdict::NonCompliant && receiver.peak.packets > vrx_full {
            findings
                .add(VRX, receiver.peak.number, || format!("VRX reaches {}, over {vrx_full}", receiver.peak.packets));
        } else if fit.verdict == Verdict::NonCompliant {
            let late = format_duration((-receiver.lead.least / self.shaping.packets_a_second() * 1e9) as Nanos);
            findings.add(VRX, receiver.latest_number, || format!("packets come {late} after their read"));
        } else if fit.offset == ReadOffset::Best {
            let comes = format_duration(self.shaping.first_packet_time.mean() as Nanos);
            let default = format_duration(receiver.schedule.offset);
            let best = format_duration(receiver.at_best_offset().schedule.offset);
            let message =
                || format!("the first packet comes at {comes}, so reading starts at {best}, not at {default}");
            findings.add(OFFSET, first_number, message);
        }
    }

    fn report_network(&self, line: &mut String, measured: &mut Measured) -> NetworkModelJson {
        let Allowances { narrow, narrow_linear, wide } = self.allowed;
        let schedule = if self.is_gapped { "gapped" } else { "linear" };
        let cinst = self.network.peak.packets;
        *line += &format!("; {schedule}, Cinst {cinst} (narrow {}, wide {})", narrow.cmax, wide.cmax);

        let own_narrow = if self.is_gapped { narrow } else { narrow_linear };
        for chart in [
            Chart::over_time("Cinst", "packets", self.network.series.clone()),
            Chart::new("Cinst histogram", "packets", Data::Histogram(self.network.histogram.clone())),
        ] {
            measured.chart(chart.limit("narrow", own_narrow.cmax as f64).limit("wide", wide.cmax as f64));
        }

        NetworkModelJson {
            schedule,
            packets_per_frame: self.shaping.packets_a_frame,
            cinst,
            cmax_narrow: narrow.cmax,
            cmax_narrow_linear: narrow_linear.cmax,
            cmax_wide: wide.cmax,
            vrx_full_narrow: narrow.vrx_full,
            vrx_full_wide: wide.vrx_full,
        }
    }

    fn report_receiver(&self, receiver: &Receiver, line: &mut String, measured: &mut Measured) -> ReceiverModelJson {
        let narrow = self.allowed.narrow.vrx_full;
        let wide = self.allowed.wide.vrx_full;
        *line += &format!(", VRX {} (narrow {narrow}, wide {wide})", receiver.peak.packets);

        let traces = [("fullest", &receiver.fullest), ("emptiest", &receiver.emptiest)];
        let traces = traces.map(|(name, series)| Trace { name: name.into(), series: series.clone() });
        for chart in [
            Chart::new("VRX", "packets", Data::OverTime(traces.into())),
            Chart::new("VRX histogram", "packets", Data::Histogram(receiver.histogram.clone())),
        ] {
            measured.chart(chart.limit("narrow", narrow as f64).limit("wide", wide as f64));
        }

        let first_packets = Chart::over_time("First packet time", "µs", self.shaping.first_packet_series.clone());
        measured.chart(first_packets.limit("first read", receiver.schedule.offset as f64 / 1e3));

        ReceiverModelJson {
            vrx: receiver.peak.packets,
            tro_ns: receiver.schedule.offset,
            first_packet_time_ns: self.shaping.first_packet_time.to_json(),
            rtp_offset_ns: self.shaping.rtp_offset.to_json(),
        }
    }
}
