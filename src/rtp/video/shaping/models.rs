//! The two leaky buckets of ST 2110-21 section 6.6: the network compatibility model and the virtual receiver buffer.

use super::Unit;
use crate::measure::series::{Histogram, Series, Spread};
use crate::rtp::pacing::Schedule;
use crate::time::Nanos;

/// Times are whole nanoseconds, which puts a packet that is just on a read this much of a packet time off it.
pub const HAIR: f64 = 0.001;
/// The network model drains this much faster than packets come.
const BETA: f64 = 1.1;

/// The highest that a bucket has been.
#[derive(Clone, Copy, Default)]
pub struct Peak {
    pub packets: i64,
    /// The first packet of the frame or field in which it was.
    pub number: u64,
}

impl Peak {
    fn raise(&mut self, packets: i64, number: u64) {
        if packets > self.packets {
            *self = Peak { packets, number };
        }
    }
}

/// Cinst: a switch's queue, drained at a steady rate.
pub struct Network {
    start: Nanos,
    drains_a_nanosecond: f64,
    cinst: i64,
    /// The drains since `start`. It begins at -1, so that an even stream reads 0, as in EBU LIST.
    drained: i64,
    pub peak: Peak,
    pub series: Series,
    pub histogram: Histogram,
}

impl Network {
    pub fn new(start: Nanos, packets_a_second: f64) -> Network {
        Network {
            start,
            drains_a_nanosecond: BETA * packets_a_second / 1e9,
            cinst: 0,
            drained: -1,
            peak: Peak::default(),
            series: Series::default(),
            histogram: Histogram::default(),
        }
    }

    pub fn add(&mut self, unit: &Unit) {
        let since_start = unit.first_arrival - self.start;
        let mut highest = 0;
        for &after in &unit.arrivals {
            let drained = ((since_start + Nanos::from(after)) as f64 * self.drains_a_nanosecond) as i64;
            self.cinst = (self.cinst + 1 - (drained - self.drained).max(0)).max(0);
            self.drained = drained;

            highest = highest.max(self.cinst);
            if unit.chart_time.is_some() {
                self.histogram.add(self.cinst);
            }
        }

        self.peak.raise(highest, unit.first_number);
        if let Some(x) = unit.chart_time {
            self.series.add(x, highest as f64);
        }
    }
}

/// VRX: the buffer of a receiver that reads on one schedule.
pub struct Receiver {
    pub schedule: Schedule,
    /// How long before its read each packet came, in packet times. Below 0 it came too late.
    pub lead: Spread,
    pub peak: Peak,
    /// The first packet of the frame or field that had the least lead.
    pub latest_number: u64,
    /// The most and the least that each frame or field left in the buffer.
    pub fullest: Series,
    pub emptiest: Series,
    pub histogram: Histogram,
    reads_a_nanosecond: f64,
    leads: Leads,
}

/// The leads for the charts, from which the buffer at another offset follows.
#[derive(Default)]
struct Leads {
    /// Of each frame or field.
    most: Series,
    least: Series,
    /// Of all packets, less `origin`, which keeps them within a histogram's range.
    histogram: Histogram,
    origin: Option<f64>,
}

impl Receiver {
    pub fn new(schedule: Schedule) -> Receiver {
        Receiver {
            schedule,
            lead: Spread::default(),
            peak: Peak::default(),
            latest_number: 0,
            fullest: Series::default(),
            emptiest: Series::default(),
            histogram: Histogram::default(),
            reads_a_nanosecond: 0.0,
            leads: Leads::default(),
        }
    }

    /// The figures of a receiver that starts to read as early as it can with no packet late.
    pub fn at_best_offset(&self) -> Receiver {
        let delay = -self.lead.least;
        let offset = self.schedule.offset + (delay / self.reads_a_nanosecond).ceil() as Nanos;
        let most = (self.lead.width() - HAIR).ceil().max(0.0);
        let held = |lead: f64| (lead + delay - HAIR).ceil().clamp(0.0, most);

        let mut histogram = Histogram::default();
        let origin = self.leads.origin.unwrap_or(0.0);
        for (&lead, &packets) in &self.leads.histogram.counts {
            *histogram.counts.entry(held(origin + lead as f64) as i64).or_default() += packets;
        }

        Receiver {
            peak: Peak { packets: most as i64, ..self.peak },
            fullest: self.leads.most.map(|lead| held(lead.into()) as f32),
            emptiest: self.leads.least.map(|lead| held(lead.into()) as f32),
            histogram,
            ..Receiver::new(Schedule { offset, ..self.schedule })
        }
    }

    /// Takes a frame or one of its `fields`, whose first packet came `first_lead` before its read.
    pub fn add(&mut self, unit: &Unit, fields: usize, first_lead: Nanos) {
        let reads_a_nanosecond = (unit.arrivals.len() * fields) as f64 / self.schedule.active as f64;
        let first_lead = first_lead as f64 * reads_a_nanosecond;
        let origin = *self.leads.origin.get_or_insert(first_lead);
        self.reads_a_nanosecond = reads_a_nanosecond;

        // Plain comparisons, since `f64::min` would take longer to mind a NaN.
        let mut least = f64::MAX;
        let mut most = f64::MIN;
        let mut fullest = 0.0;
        let mut before = 0.0;
        for &after in &unit.arrivals {
            let lead = first_lead + before - f64::from(after) * reads_a_nanosecond;
            least = if lead < least { lead } else { least };
            most = if lead > most { lead } else { most };

            // Until reading starts, the buffer holds only what has come.
            before += 1.0;
            let held = if lead < before { lead } else { before };
            fullest = if held > fullest { held } else { fullest };
            if unit.chart_time.is_some() {
                self.histogram.add((held - HAIR).ceil() as i64);
                self.leads.histogram.add((lead - origin).round() as i64);
            }
        }

        let fullest = (fullest - HAIR).ceil().max(0.0);
        self.peak.raise(fullest as i64, unit.first_number);
        if let Some(x) = unit.chart_time {
            self.fullest.add(x, fullest);
            self.emptiest.add(x, (least - HAIR).ceil().min(fullest));
            self.leads.most.add(x, most);
            self.leads.least.add(x, least);
        }

        if least < self.lead.least {
            self.latest_number = unit.first_number;
        }
        self.lead.add(least);
        self.lead.add(most);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 100 packets that should be 1 µs apart, in bursts of `burst`.
    fn unit(burst: u32) -> Unit {
        let arrivals = (0..100).map(|index| (index - index % burst) * 1000).collect();
        Unit { first_arrival: 0, first_number: 1, chart_time: Some(0.0), arrivals, field: 0, timestamp: 0 }
    }

    #[test]
    fn a_burst_of_five_queues_four() {
        let mut network = Network::new(0, 1e6);
        network.add(&unit(5));

        assert_eq!(network.peak.packets, 4);
        assert_eq!(Vec::from_iter(network.histogram.counts), [(0, 20), (1, 20), (2, 20), (3, 20), (4, 20)]);
    }

    #[test]
    fn a_sender_three_reads_early_keeps_three_in_the_buffer() {
        let mut receiver = Receiver::new(Schedule { offset: 0, active: 100_000, second_field: 0 });
        receiver.add(&unit(1), 1, 3000);

        assert_eq!(receiver.peak.packets, 3);
        assert_eq!(Vec::from_iter(receiver.histogram.counts), [(1, 1), (2, 1), (3, 98)]);
    }

    #[test]
    fn at_the_best_offset_a_late_or_an_early_sender_needs_room_for_its_bursts_alone() {
        for first_lead in [-20_000, 30_000] {
            let mut receiver = Receiver::new(Schedule { offset: 50_000, active: 100_000, second_field: 0 });
            receiver.add(&unit(5), 1, first_lead);
            let best = receiver.at_best_offset();

            assert!((best.schedule.offset - (50_000 - first_lead)).abs() <= 1);
            assert_eq!(best.peak.packets, 4);
            assert_eq!([best.emptiest.points[0].least, best.fullest.points[0].most], [0.0, 4.0]);
            assert_eq!(Vec::from_iter(best.histogram.counts), [(0, 20), (1, 20), (2, 20), (3, 20), (4, 20)]);
        }
    }
}
