//! Measures the PCRs of one PID: their spacing, their accuracy, and their drift against arrival.

use crate::time::{MICROSECOND, Nanos, SECOND};

const WRAP: i64 = 300 << 33;
/// Drift is measured between the least transits of the first stretch of this length and the latest.
const STRETCH: Nanos = 2 * SECOND;

#[derive(Default)]
pub struct PcrMeter {
    /// The last PCR, its packet's place in the stream, and its arrival.
    last: Option<(i64, u64, Option<Nanos>)>,
    /// The stream's time at the last PCR, with jumps left out.
    elapsed: Nanos,
    /// The ticks and packets of all sound intervals.
    ticks: i64,
    packets: u64,
    has_lost: bool,
    pub longest_step: Nanos,
    /// Intervals whose length the rate so far foretold, and those that it didn't.
    steady: [u64; 2],
    worst: (Nanos, u64),
    /// The time and value of the least transit: in the first stretch, the last whole one, and the open one.
    transits: [Option<(Nanos, Nanos)>; 3],
}

impl PcrMeter {
    /// Nanoseconds.
    pub fn packet_time(&self) -> Option<f64> {
        (self.ticks > 0 && self.packets > 0).then(|| self.ticks as f64 / 0.027 / self.packets as f64)
    }

    /// The stream's time at a packet after the last PCR.
    pub fn time_of(&self, packet: u64) -> Nanos {
        let since = self.last.map_or(0, |(_, last, _)| packet - last) as f64 * self.packet_time().unwrap_or(0.0);
        // At a variable rate a run of packets says little of time, so this stays short of the next PCR.
        self.elapsed + (since as Nanos).min(self.longest_step)
    }

    pub fn note_loss(&mut self) {
        self.has_lost = true;
    }

    /// Gives the step from the last PCR, and the time that passed, unless this is the first or is flagged.
    pub fn add(
        &mut self,
        pcr: i64,
        packet: u64,
        arrival: Option<Nanos>,
        is_flagged: bool,
        number: u64,
    ) -> Option<(Nanos, Nanos)> {
        let (last, last_packet, last_arrival) = self.last.replace((pcr, packet, arrival))?;
        let (ticks, packets) = ((pcr - last + WRAP / 2).rem_euclid(WRAP) - WRAP / 2, packet - last_packet);
        let (step, expected) = (ticks * 1000 / 27, self.packet_time().map(|time| (time * packets as f64) as Nanos));
        let arrived = arrival.zip(last_arrival).map(|(now, then)| now - then);
        let is_jump =
            is_flagged || !(0..SECOND).contains(&step) || arrived.is_some_and(|time| (time - step).abs() > SECOND / 10);
        let waited = arrived.or(expected.filter(|_| is_jump).map(|time| time.min(self.longest_step))).unwrap_or(step);
        self.elapsed += if is_jump { waited.clamp(0, 60 * SECOND) } else { step };
        if is_jump {
            self.transits = [None; 3];
        } else {
            self.longest_step = self.longest_step.max(step);
            arrival.into_iter().for_each(|arrival| self.follow(arrival));
        }
        if !std::mem::take(&mut self.has_lost) && !is_jump {
            // The rate is known well enough once it rests on as many packets as this interval has.
            if let Some(error) = expected.filter(|_| self.packets >= packets).map(|expected| (step - expected).abs()) {
                self.steady[(error > 50 * MICROSECOND) as usize] += 1;
                self.worst = if error > self.worst.0 { (error, number) } else { self.worst };
            }
            (self.ticks, self.packets) = (self.ticks + ticks, self.packets + packets);
        }
        (!is_flagged).then_some((step, waited))
    }

    fn follow(&mut self, arrival: Nanos) {
        let ([first, whole, open], now) = (&mut self.transits, (self.elapsed, arrival - self.elapsed));
        if let Some(ended) = open.take_if(|(time, _)| *time / STRETCH != now.0 / STRETCH) {
            *whole = Some(ended);
            first.get_or_insert(ended);
        }
        *open = open.filter(|least| least.1 <= now.1).or(Some(now));
    }

    /// The largest error and its packet number, if the rate is constant.
    pub fn accuracy(&self) -> Option<(Nanos, u64)> {
        (self.steady[0] > self.steady[1] * 3).then_some(self.worst)
    }

    /// How fast the PCR runs against arrival, once that is seen over two stretches.
    pub fn drift_ppm(&self) -> Option<f64> {
        let (first, last) =
            self.transits[0].zip(self.transits[1]).filter(|(first, last)| last.0 - first.0 >= 2 * STRETCH)?;
        Some(((first.1 - last.1) as f64 * 1e7 / (last.0 - first.0) as f64).round() / 10.0 + 0.0)
    }
}
