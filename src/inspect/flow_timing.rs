//! Measures a flow against the timing that it advertises (TR-11 7.3).

use super::finding::{Findings, codes};
use crate::element::Element;
use crate::essence::Kind;
use crate::time::{MICROSECOND, Nanos, SECOND, format_duration};
use hdrhistogram::Histogram;

codes! {
    T99_BROKEN = Error "t99-broken" "More than 0.1% of elements were ready after LAT + T99, so a linearizer has to conceal them.";
    BEFORE_LAT = Error "before-lat" "An element left a step before its own LAT: a player ran ahead.";
    BEFORE_TMIN = Warning "before-tmin" "An element was ready before LAT + Tmin, so the advertised Tmin is too large.";
    UNEVEN_LAT = Error "lat-uneven" "LAT steps differ by more than drift explains, so a linear output would jitter.";
    DRIFT = Error "drift" "The Flow Timebase is more than 50 ppm from the Local Timebase.";
    UNFLAGGED = Error "discontinuity-unflagged" "COT or the GMID jumps, or elements are missing or out of order, with no discontinuity flag.";
    T99_CHANGED = Warning "t99-changed" "T99 changes in mid-flow, which disrupts every linearizer downstream.";
    CONCEALED = Warning "concealed" "Elements hold stand-ins for essence that was lost or late.";
    DISCONTINUITY = Info "discontinuity" "The flow has a flagged discontinuity.";
}

/// Latencies, with their least and their 99.9th percentile.
pub struct Latencies {
    histogram: Option<Histogram<u64>>,
    pub least: Nanos,
    pub most: Nanos,
}

impl Default for Latencies {
    fn default() -> Latencies {
        Latencies { histogram: Histogram::new(3).ok(), least: Nanos::MAX, most: Nanos::MIN }
    }
}

impl Latencies {
    pub fn add(&mut self, latency: Nanos) {
        (self.least, self.most) = (self.least.min(latency), self.most.max(latency));
        // The histogram grows by itself, so recording can't fail.
        let _ = self.histogram.as_mut().map(|histogram| histogram.record(latency.max(0) as u64));
    }

    /// To three significant digits.
    pub fn t99(&self) -> Nanos {
        self.histogram
            .as_ref()
            .map_or(Nanos::MAX, |histogram| histogram.value_at_quantile(0.999).min(1 << 62) as Nanos)
            .min(self.most)
    }
}

#[derive(Default)]
pub struct FlowTiming {
    pub latencies: Latencies,
    pub late: u64,
    first_late: u64,
    elements: u64,
    previous: Option<Element>,
    /// LAT's last step less COT's.
    last_slip: Option<Nanos>,
    /// Over unbroken stretches: the time that COT counted, and how much more LAT did.
    elapsed: Nanos,
    slipped: Nanos,
    /// The sum and count of first audio sample less picture time.
    av_offsets: (i128, i128),
    findings: Findings,
}

impl FlowTiming {
    pub fn add(&mut self, element: &Element) {
        let (index, latency) = (self.elements, element.ready - element.lat);
        self.elements += 1;
        self.latencies.add(latency);
        if latency > element.accumulated.t99 {
            self.first_late = if self.late == 0 { index } else { self.first_late };
            self.late += 1;
        } else if latency < 0 {
            self.findings.add(BEFORE_LAT, index, || format!("ready {} before LAT", format_duration(-latency)));
        } else if latency < element.accumulated.tmin {
            self.findings.add(BEFORE_TMIN, index, || {
                format!(
                    "ready {} after LAT, with a Tmin of {}",
                    format_duration(latency),
                    format_duration(element.accumulated.tmin)
                )
            });
        }
        if element.concealed {
            self.findings.add(CONCEALED, index, || "concealed".into());
        }
        let offset = |kind: Kind| {
            element
                .essences
                .iter()
                .find(|essence| essence.format.kind() == kind && essence.units.is_empty() && !essence.is_absent())
                .map(|essence| essence.offset)
        };
        if let Some((video, audio)) = offset(Kind::Video).zip(offset(Kind::Audio)) {
            self.av_offsets = (self.av_offsets.0 + (audio - video) as i128, self.av_offsets.1 + 1);
        }
        match self.previous.replace(element.timing()) {
            _ if element.discontinuity => {
                self.last_slip = None;
                self.findings.add(DISCONTINUITY, index, || "flagged".into());
            }
            Some(previous) => self.compare(index, &previous, element),
            None => {}
        }
    }

    fn compare(&mut self, index: u64, previous: &Element, element: &Element) {
        let (period, step) = (previous.cadence().period(), element.cot - previous.cot);
        let slip = element.lat - previous.lat - step;
        if element.accumulated.t99 != previous.accumulated.t99 {
            self.findings.add(T99_CHANGED, index, || {
                format!(
                    "from {} to {}",
                    format_duration(previous.accumulated.t99),
                    format_duration(element.accumulated.t99)
                )
            });
        }
        if element.gmid != previous.gmid {
            return self.findings.add(UNFLAGGED, index, || format!("the GMID changes to {}", element.gmid));
        }
        if (step - period).abs() > 25 * MICROSECOND {
            return self.findings.add(UNFLAGGED, index, || {
                format!("COT steps by {}, not {}", format_duration(step), format_duration(period))
            });
        }
        // A clock may be 1000 ppm off, and a follower change its slope by a part of that at a time.
        let change = slip - self.last_slip.replace(slip).unwrap_or(slip);
        if slip.abs() > period / 900 || change.abs() > MICROSECOND.max(period / 10_000) {
            return self
                .findings
                .add(UNEVEN_LAT, index, || format!("LAT steps by {} more than COT", format_duration(slip)));
        }
        (self.elapsed, self.slipped) = (self.elapsed + step, self.slipped + slip);
    }

    /// How fast the Flow Timebase runs against the Local Timebase.
    pub fn drift_ppm(&self) -> f64 {
        (-self.slipped as f64 * 1e9 / (self.elapsed + self.slipped).max(1) as f64).round() / 1e3 + 0.0
    }

    /// Positive when sound is later than the picture that it travels with.
    pub fn av_offset(&self) -> Option<Nanos> {
        self.av_offsets.0.checked_div(self.av_offsets.1).map(|mean| mean as Nanos)
    }

    pub fn findings(&self) -> Findings {
        let mut findings = self.findings.clone();
        if self.late * 1000 > self.elements {
            findings.add(T99_BROKEN, self.first_late, || {
                format!(
                    "{} of {} elements were late; 99.9% took {}",
                    self.late,
                    self.elements,
                    format_duration(self.latencies.t99())
                )
            });
        }
        // A follower that is still catching up may be a little over.
        if self.drift_ppm().abs() > 50.5 && self.elapsed > SECOND / 20 {
            findings.add(DRIFT, 0, || format!("{} ppm", self.drift_ppm()));
        }
        findings.sort();
        findings
    }
}
