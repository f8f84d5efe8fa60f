//! The PTP domains of a capture (IEEE 1588, ST 2059-2): their grandmasters, message rates and time.

use crate::datagram::Datagram;
use crate::element::Gmid;
use crate::inspect::json::{MessageRateJson, Pairs, PtpDomainJson};
use crate::measure::Measured;
use crate::measure::finding::{Findings, codes};
use crate::measure::series::Spread;
use crate::ptp::Message;
use crate::time::{MILLISECOND, Nanos, format_duration, tai_minus_utc};
use std::collections::BTreeMap;

codes! {
    GRANDMASTER = Warning "ptp-grandmaster-changed" "Announce messages of one domain name another grandmaster: a failover, or two masters at odds.";
    DOMAINS = Warning "ptp-domains" "More than one PTP domain is on this network; devices in different ones don't share a timebase.";
    ANNOUNCE_GAP = Warning "ptp-announce-gap" "Announce messages stop for more than three of their intervals, so followers look for another master.";
    CAPTURE_CLOCK = Info "ptp-capture-clock" "The capture's clock is more than 1 ms from PTP time, as TAI and as UTC, so latencies are off by that.";
}

const MOST_GRANDMASTERS: usize = 16;
/// Three intervals, and room for jitter.
const ANNOUNCE_TIMEOUT_INTERVALS: f64 = 3.5;
/// Message types and their names, in the order of the report.
const MESSAGES: [(u8, &str); 8] = [
    (0x0, "sync"),
    (0x8, "follow_up"),
    (0x1, "delay_req"),
    (0x9, "delay_resp"),
    (0x2, "pdelay_req"),
    (0x3, "pdelay_resp"),
    (0xB, "announce"),
    (0xD, "management"),
];

/// The messages of one type.
struct Tally {
    count: u64,
    first: Nanos,
    last: Nanos,
}

impl Tally {
    /// To two decimals.
    fn per_second(&self) -> Option<f64> {
        if self.last <= self.first {
            return None;
        }
        Some(((self.count - 1) as f64 * 1e11 / (self.last - self.first) as f64).round() / 100.0)
    }
}

#[derive(Clone, Copy)]
struct Announce {
    grandmaster: Gmid,
    time: Nanos,
}

#[derive(Default)]
struct Domain {
    first_number: u64,
    first_time: Nanos,
    grandmasters: Vec<Gmid>,
    last_announce: Option<Announce>,
    /// By message type.
    messages: BTreeMap<u8, Tally>,
    /// Capture time less master time, the first time that a message told it.
    first_offset: Option<Nanos>,
    /// The others, counted from that.
    offsets: Spread,
}

impl Domain {
    fn add(&mut self, message: &Message, time: Nanos) {
        let tally = self.messages.entry(message.message_type()).or_insert(Tally { count: 0, first: time, last: time });
        tally.count += 1;
        tally.last = time;

        if let Some(master_time) = message.master_time() {
            let offset = time - master_time;
            self.offsets.add((offset - *self.first_offset.get_or_insert(offset)) as f64);
        }
    }

    fn add_announce(&mut self, announce: Announce, interval_seconds: f64, number: u64, findings: &mut Findings) {
        let grandmaster = announce.grandmaster;
        if !self.grandmasters.contains(&grandmaster) && self.grandmasters.len() < MOST_GRANDMASTERS {
            self.grandmasters.push(grandmaster);
        }

        let Some(last) = self.last_announce.replace(announce) else { return };
        let pause = announce.time - last.time;
        if last.grandmaster != grandmaster {
            findings.add(GRANDMASTER, number, || format!("from {} to {grandmaster}", last.grandmaster));
        } else if pause as f64 / 1e9 > ANNOUNCE_TIMEOUT_INTERVALS * interval_seconds {
            findings.add(ANNOUNCE_GAP, number, || format!("none for {}", format_duration(pause)));
        }
    }

    fn report(&self, domain: u8, measured: &mut Measured) -> PtpDomainJson {
        let grandmasters: Vec<String> = self.grandmasters.iter().map(Gmid::to_string).collect();
        let named = if grandmasters.is_empty() { "not announced".into() } else { grandmasters.join(", ") };
        measured.line("Domain", format!("{domain}, grandmaster {named}"));

        let messages = self.report_messages(measured);
        let offset = self.first_offset.map(|first| first + self.offsets.mean() as Nanos);
        if let Some(offset) = offset {
            self.report_capture_clock(offset, measured);
        }
        PtpDomainJson { domain, grandmasters, messages, capture_clock_offset_ns: offset }
    }

    fn report_messages(&self, measured: &mut Measured) -> Pairs<MessageRateJson> {
        let mut messages = Vec::new();
        let mut rates = Vec::new();
        for (message_type, name) in MESSAGES {
            let Some(tally) = self.messages.get(&message_type) else { continue };
            messages.push((name.into(), MessageRateJson { count: tally.count, per_second: tally.per_second() }));
            rates.extend(tally.per_second().map(|rate| format!("{name} {rate}/s")));
        }

        if !rates.is_empty() {
            measured.line("Messages", rates.join(", "));
        }
        Pairs(messages)
    }

    /// A capture's clock may keep TAI or UTC, and is read as the one that it is nearer to.
    fn report_capture_clock(&self, offset: Nanos, measured: &mut Measured) {
        let as_utc = offset + tai_minus_utc(self.first_time);
        let (error, scale) = if as_utc.abs() < offset.abs() { (as_utc, "UTC") } else { (offset, "TAI") };

        let side = if error < 0 { "behind" } else { "ahead of" };
        let text = format!("{} {side} PTP, read as {scale}", format_duration(error.abs()));
        if error.abs() > MILLISECOND {
            measured.findings.add(CAPTURE_CLOCK, self.first_number, || text.clone());
        }
        measured.line("Capture clock", text);
    }
}

#[derive(Default)]
pub struct PtpProbe {
    domains: BTreeMap<u8, Domain>,
    findings: Findings,
}

impl PtpProbe {
    pub fn add(&mut self, datagram: &Datagram) {
        let Some(message) = Message::parse(datagram) else { return };
        let Datagram { number, time, .. } = *datagram;

        if !self.domains.contains_key(&message.domain())
            && let Some(known) = self.domains.keys().next()
        {
            self.findings.add(DOMAINS, number, || format!("domain {} beside {known}", message.domain()));
        }

        let fresh = || Domain { first_number: number, first_time: time, ..Domain::default() };
        let domain = self.domains.entry(message.domain()).or_insert_with(fresh);
        domain.add(&message, time);
        if let Some(grandmaster) = message.grandmaster() {
            domain.add_announce(Announce { grandmaster, time }, message.interval_seconds(), number, &mut self.findings);
        }
    }

    pub fn report(&self, measured: &mut Measured) -> Vec<PtpDomainJson> {
        measured.findings.append(self.findings.clone());
        self.domains.iter().map(|(number, domain)| domain.report(*number, measured)).collect()
    }
}
