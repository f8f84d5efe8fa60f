//! Measures the PCRs of one PID: their spacing, their accuracy, and their drift against arrival (TR 101 290 5.3.2).

use super::demux::Pcr;
use super::{CLOCK_WRAP, PCR_TICKS_A_TICK};
use crate::time::{MICROSECOND, Nanos, SECOND};

const WRAP: i64 = CLOCK_WRAP * PCR_TICKS_A_TICK;
const TICKS_A_MICROSECOND: i64 = 27;
/// A step that differs by more than this from the time between the arrivals is a jump.
const LONGEST_JITTER: Nanos = SECOND / 10;
/// A PCR further than this from its packet's place is one of a variable rate.
const STEADY_ERROR: Nanos = 50 * MICROSECOND;
/// Drift is measured between the least transits of the first stretch of this length and the latest.
const STRETCH: Nanos = 2 * SECOND;

/// From one PCR to the next.
pub struct PcrStep {
    pub by_value: Nanos,
    /// The time that passed.
    pub waited: Nanos,
}

/// How far a PCR is from its packet's place, and that packet's number.
#[derive(Clone, Copy, Default)]
pub struct PcrError {
    pub error: Nanos,
    pub number: u64,
}

/// A PCR's arrival less its time.
#[derive(Clone, Copy)]
struct Transit {
    time: Nanos,
    transit: Nanos,
}

/// The least transit of the first stretch, of the last whole one, and of the open one.
#[derive(Default)]
struct LeastTransits {
    first: Option<Transit>,
    last_whole: Option<Transit>,
    open: Option<Transit>,
}

impl LeastTransits {
    fn add(&mut self, next: Transit) {
        if let Some(ended) = self.open.take_if(|open| open.time / STRETCH != next.time / STRETCH) {
            self.first.get_or_insert(ended);
            self.last_whole = Some(ended);
        }
        if self.open.is_none_or(|least| next.transit < least.transit) {
            self.open = Some(next);
        }
    }
}

#[derive(Default)]
pub struct PcrMeter {
    last: Option<Pcr>,
    /// The stream's time at the last PCR, with jumps left out.
    elapsed: Nanos,
    /// The ticks and packets of all sound intervals.
    ticks: i64,
    packets: u64,
    has_lost: bool,
    pub longest_step: Nanos,
    /// Intervals whose length the rate so far foretold, and those that it didn't.
    steady: u64,
    unsteady: u64,
    worst: PcrError,
    transits: LeastTransits,
}

impl PcrMeter {
    /// Nanoseconds.
    pub fn packet_time(&self) -> Option<f64> {
        let nanoseconds = self.ticks as f64 * MICROSECOND as f64 / TICKS_A_MICROSECOND as f64;
        (self.ticks > 0 && self.packets > 0).then(|| nanoseconds / self.packets as f64)
    }

    fn time_for(&self, packets: u64) -> Option<Nanos> {
        self.packet_time().map(|time| (time * packets as f64) as Nanos)
    }

    /// The stream's time at a packet after the last PCR.
    pub fn time_of(&self, packet: u64) -> Nanos {
        let since = self.last.and_then(|last| self.time_for(packet - last.packet)).unwrap_or(0);
        // At a variable rate a run of packets says little of time, so this stays short of the next PCR.
        self.elapsed + since.min(self.longest_step)
    }

    pub fn note_loss(&mut self) {
        self.has_lost = true;
    }

    /// `None` for the first, and for one that is flagged. `number` is its packet's in the capture.
    pub fn add(&mut self, pcr: &Pcr, has_arrival: bool, number: u64) -> Option<PcrStep> {
        let last = self.last.replace(*pcr)?;
        let ticks = (pcr.ticks_27mhz - last.ticks_27mhz + WRAP / 2).rem_euclid(WRAP) - WRAP / 2;
        let by_value = ticks * MICROSECOND / TICKS_A_MICROSECOND;
        let packets = pcr.packet - last.packet;
        let by_arrival = has_arrival.then(|| pcr.arrival - last.arrival);
        let has_lost = std::mem::take(&mut self.has_lost);

        let is_jump = pcr.is_discontinuity
            || !(0..SECOND).contains(&by_value)
            || by_arrival.is_some_and(|time| (time - by_value).abs() > LONGEST_JITTER);
        if is_jump {
            let by_packets = self.time_for(packets).map(|time| time.min(self.longest_step));
            let waited = by_arrival.or(by_packets).unwrap_or(by_value);
            self.elapsed += waited.clamp(0, 60 * SECOND);
            self.transits = LeastTransits::default();
            return (!pcr.is_discontinuity).then_some(PcrStep { by_value, waited });
        }

        self.elapsed += by_value;
        self.longest_step = self.longest_step.max(by_value);
        if has_arrival {
            self.transits.add(Transit { time: self.elapsed, transit: pcr.arrival - self.elapsed });
        }
        if !has_lost {
            self.check_place(by_value, packets, number);
            self.ticks += ticks;
            self.packets += packets;
        }
        Some(PcrStep { by_value, waited: by_arrival.unwrap_or(by_value) })
    }

    fn check_place(&mut self, step: Nanos, packets: u64, number: u64) {
        // The rate is known well enough once it rests on as many packets as this interval has.
        if self.packets < packets {
            return;
        }

        let Some(expected) = self.time_for(packets) else { return };
        let error = (step - expected).abs();
        if error > STEADY_ERROR {
            self.unsteady += 1;
        } else {
            self.steady += 1;
        }
        if error > self.worst.error {
            self.worst = PcrError { error, number };
        }
    }

    /// `None` unless the rate is constant.
    pub fn worst_error(&self) -> Option<PcrError> {
        (self.steady > 3 * self.unsteady).then_some(self.worst)
    }

    /// How fast the PCR runs against arrival, to a tenth, once that is seen over two stretches.
    pub fn drift_ppm(&self) -> Option<f64> {
        let (first, last) = self.transits.first.zip(self.transits.last_whole)?;
        let span = last.time - first.time;
        let tenths = ((first.transit - last.transit) as f64 * 1e7 / span as f64).round();
        // Adding zero makes a negative zero positive.
        (span >= 2 * STRETCH).then_some(tenths / 10.0 + 0.0)
    }
}
