//! A transport stream in datagrams, with RTP (ST 2022-2) or without. `ts::measure` does the measuring.

use crate::measure::Measured;
use crate::rtp::Packet;
use crate::rtp::StreamKind;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::time::Nanos;
use crate::ts::measure::TsProbe;

pub enum TsInDatagrams {
    Running(Box<TsProbe>),
    Ended(Box<Measured>),
}

impl Default for TsInDatagrams {
    fn default() -> TsInDatagrams {
        TsInDatagrams::Running(Box::new(TsProbe::new(true)))
    }
}

impl TsInDatagrams {
    pub fn add_payload(&mut self, payload: &[u8], missing: usize, number: u64, time: Nanos) {
        if let TsInDatagrams::Running(probe) = self {
            probe.add_datagram(payload, missing, number, time);
        }
    }

    pub fn finish(&mut self) {
        let mut measured = Box::<Measured>::default();
        match std::mem::replace(self, TsInDatagrams::Ended(Box::default())) {
            TsInDatagrams::Running(probe) => probe.finish(&mut measured),
            TsInDatagrams::Ended(earlier) => measured = earlier,
        }
        *self = TsInDatagrams::Ended(measured);
    }

    /// Before the end there are only findings.
    pub fn add_to(&self, measured: &mut Measured) {
        match self {
            TsInDatagrams::Running(probe) => measured.findings.append(probe.findings().clone()),
            TsInDatagrams::Ended(own) => {
                measured.findings.append(own.findings.clone());
                measured.lines.extend_from_slice(&own.lines);
                measured.charts.extend_from_slice(&own.charts);
                measured.json.format = own.json.format.clone();
            }
        }
    }
}

impl FormatProbe for TsInDatagrams {
    fn add(&mut self, packet: &Packet, at: Arrival, _: Known) {
        self.add_payload(packet.payload, packet.missing, at.number, at.time);
    }

    fn end(&mut self, _: &Facts) {
        self.finish();
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        if facts.kind == StreamKind::TransportStream {
            self.add_to(measured);
        }
    }
}
