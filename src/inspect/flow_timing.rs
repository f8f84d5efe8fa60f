//! Measures a flow against the timing that it advertises (TR-11 7.3).

use super::json::SinceOriginJson;
use crate::element::Element;
use crate::essence::{Essence, Kind};
use crate::measure::finding::{Findings, codes};
use crate::measure::series::Spread;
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
    NO_ELEMENTS = Error "no-elements" "No element came in the time given, so nothing was checked.";
}

/// COT may be rounded to a tick of a media clock.
const COT_TOLERANCE: Nanos = 25 * MICROSECOND;
/// 50 ppm, and a little for a follower that is still catching up.
const MOST_DRIFT_PPM: f64 = 50.5;
const SHORTEST_FOR_DRIFT: Nanos = SECOND / 20;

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
        self.least = self.least.min(latency);
        self.most = self.most.max(latency);
        if let Some(histogram) = &mut self.histogram {
            // The histogram grows by itself, so recording can't fail.
            let _ = histogram.record(latency.max(0) as u64);
        }
    }

    /// To three significant digits.
    pub fn t99(&self) -> Nanos {
        let Some(histogram) = &self.histogram else { return self.most };
        Nanos::try_from(histogram.value_at_quantile(0.999)).unwrap_or(Nanos::MAX).min(self.most)
    }
}

/// LAT and `ready`, each less COT.
#[derive(Default)]
struct SinceOrigin {
    /// The first element's LAT less COT. The rest count from it, since an origin may lie decades back.
    base: Option<Nanos>,
    arrival: Spread,
    ready: Spread,
}

impl SinceOrigin {
    fn add(&mut self, element: &Element) {
        let base = *self.base.get_or_insert(element.lat - element.cot);
        self.arrival.add((element.lat - element.cot).saturating_sub(base) as f64);
        self.ready.add((element.ready - element.cot).saturating_sub(base) as f64);
    }
}

#[derive(Default)]
pub struct FlowTiming {
    /// Of `ready` less LAT.
    pub latencies: Latencies,
    pub late: u64,
    first_late: Option<u64>,
    elements: u64,
    since_origin: SinceOrigin,
    previous: Option<Element>,
    /// LAT's last step less COT's.
    last_slip: Option<Nanos>,
    /// The time that COT counted, over unbroken stretches.
    elapsed: Nanos,
    /// How much more LAT counted.
    slipped: Nanos,
    /// Of the first audio sample's time less the picture's.
    av_offset_sum: i128,
    av_offset_count: i128,
    findings: Findings,
}

impl FlowTiming {
    pub fn add(&mut self, element: &Element) {
        let index = self.elements;
        self.elements += 1;

        self.check_latency(index, element);
        self.since_origin.add(element);
        self.add_av_offset(element);
        if element.concealed {
            self.findings.add(CONCEALED, index, || "concealed".into());
        }

        let previous = self.previous.replace(element.timing());
        if element.discontinuity {
            self.last_slip = None;
            self.findings.add(DISCONTINUITY, index, || "flagged".into());
        } else if let Some(previous) = previous {
            self.check_step(index, &previous, element);
        }
    }

    fn check_latency(&mut self, index: u64, element: &Element) {
        let latency = element.ready - element.lat;
        self.latencies.add(latency);

        if latency > element.accumulated.t99 {
            self.first_late.get_or_insert(index);
            self.late += 1;
        } else if latency < 0 {
            self.findings.add(BEFORE_LAT, index, || format!("ready {} before LAT", format_duration(-latency)));
        } else if latency < element.accumulated.tmin {
            self.findings.add(BEFORE_TMIN, index, || {
                let tmin = format_duration(element.accumulated.tmin);
                format!("ready {} after LAT, with a Tmin of {tmin}", format_duration(latency))
            });
        }
    }

    fn add_av_offset(&mut self, element: &Element) {
        let is_uncompressed = |essence: &&Essence| essence.units.is_empty() && !essence.is_absent();
        let first = |kind: Kind| element.essences.iter().filter(is_uncompressed).find(|one| one.format.kind() == kind);

        if let (Some(video), Some(audio)) = (first(Kind::Video), first(Kind::Audio)) {
            self.av_offset_sum += (audio.offset - video.offset) as i128;
            self.av_offset_count += 1;
        }
    }

    /// Checks that an element follows from the one before.
    fn check_step(&mut self, index: u64, previous: &Element, element: &Element) {
        if element.accumulated.t99 != previous.accumulated.t99 {
            self.findings.add(T99_CHANGED, index, || {
                let from = format_duration(previous.accumulated.t99);
                format!("from {from} to {}", format_duration(element.accumulated.t99))
            });
        }
        if element.gmid != previous.gmid {
            self.findings.add(UNFLAGGED, index, || format!("the GMID changes to {}", element.gmid));
            return;
        }

        let period = previous.cadence().period();
        let step = element.cot - previous.cot;
        if (step - period).abs() > COT_TOLERANCE {
            let message = || format!("COT steps by {}, not {}", format_duration(step), format_duration(period));
            self.findings.add(UNFLAGGED, index, message);
            return;
        }

        // A clock may be 1000 ppm off, and a follower change its slope by a part of that at a time.
        let slip = element.lat - previous.lat - step;
        let change = slip - self.last_slip.replace(slip).unwrap_or(slip);
        if slip.abs() > period / 900 || change.abs() > MICROSECOND.max(period / 10_000) {
            self.findings.add(UNEVEN_LAT, index, || format!("LAT steps by {} more than COT", format_duration(slip)));
            return;
        }

        self.elapsed += step;
        self.slipped += slip;
    }

    /// How fast the Flow Timebase runs against the Local Timebase.
    pub fn drift_ppm(&self) -> f64 {
        let parts_a_billion = -self.slipped as f64 * 1e9 / (self.elapsed + self.slipped).max(1) as f64;
        // Adding zero turns -0 into 0.
        parts_a_billion.round() / 1e3 + 0.0
    }

    /// Positive when sound is later than the picture that it travels with.
    pub fn av_offset(&self) -> Option<Nanos> {
        self.av_offset_sum.checked_div(self.av_offset_count).map(|mean| mean as Nanos)
    }

    pub fn since_origin(&self) -> SinceOriginJson {
        let SinceOrigin { base, arrival, ready } = self.since_origin;
        let base = base.unwrap_or(0);
        SinceOriginJson { arrival_ns: arrival.to_json_from(base), ready_ns: ready.to_json_from(base) }
    }

    pub fn findings(&self) -> Findings {
        let mut findings = self.findings.clone();
        if self.elements == 0 {
            findings.add(NO_ELEMENTS, 0, || "nothing came".into());
        }
        if let Some(first_late) = self.first_late
            && self.late * 1000 > self.elements
        {
            findings.add(T99_BROKEN, first_late, || {
                let t99 = format_duration(self.latencies.t99());
                format!("{} of {} elements were late; 99.9% took {t99}", self.late, self.elements)
            });
        }
        if self.drift_ppm().abs() > MOST_DRIFT_PPM && self.elapsed > SHORTEST_FOR_DRIFT {
            findings.add(DRIFT, 0, || format!("{} ppm", self.drift_ppm()));
        }

        findings.sort();
        findings
    }
}
