//! The PTP domains of a capture: their grandmasters, message rates and time.

use super::Measured;
use crate::datagram::Datagram;
use crate::element::Gmid;
use crate::inspect::finding::{Findings, codes};
use crate::inspect::series::Spread;
use crate::ptp::Message;
use crate::time::{MILLISECOND, Nanos, format_duration, tai_minus_utc};
use serde_json::{Map, json};
use std::collections::BTreeMap;

codes! {
    GRANDMASTER = Warning "ptp-grandmaster-changed" "Announce messages of one domain name another grandmaster: a failover, or two masters at odds.";
    DOMAINS = Warning "ptp-domains" "More than one PTP domain is on this network; devices in different ones don't share a timebase.";
    ANNOUNCE_GAP = Warning "ptp-announce-gap" "Announce messages stop for more than three of their intervals, so followers look for another master.";
    CAPTURE_CLOCK = Info "ptp-capture-clock" "The capture's clock is more than 1 ms from PTP time, as TAI and as UTC, so latencies are off by that.";
}

const MOST_GRANDMASTERS: usize = 16;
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

#[derive(Default)]
struct Domain {
    first_number: u64,
    grandmasters: Vec<Gmid>,
    announced: Option<(Gmid, Nanos)>,
    /// By message type: how many, the first time and the last.
    messages: BTreeMap<u8, (u64, Nanos, Nanos)>,
    /// Capture time less master time: the first, and the others from that.
    offset: Option<(Nanos, Spread)>,
}

#[derive(Default)]
pub struct PtpProbe {
    domains: BTreeMap<u8, Domain>,
    findings: Findings,
}

impl PtpProbe {
    pub fn add(&mut self, datagram: &Datagram) {
        let (Some(message), Datagram { number, time, .. }) = (Message::parse(datagram), *datagram) else { return };
        if let Some(known) = self.domains.keys().next().filter(|_| !self.domains.contains_key(&message.domain())) {
            self.findings.add(DOMAINS, number, || format!("domain {} beside {known}", message.domain()));
        }
        let domain =
            self.domains.entry(message.domain()).or_insert(Domain { first_number: number, ..Domain::default() });
        let (count, _, last) = domain.messages.entry(message.message_type()).or_insert((0, time, time));
        (*count, *last) = (*count + 1, time);
        if let Some(offset) = message.master_time().map(|master| time - master) {
            let (first, spread) = domain.offset.get_or_insert((offset, Spread::default()));
            spread.add((offset - *first) as f64);
        }
        let Some(gmid) = message.grandmaster() else { return };
        if !domain.grandmasters.contains(&gmid) && domain.grandmasters.len() < MOST_GRANDMASTERS {
            domain.grandmasters.push(gmid);
        }
        match domain.announced.replace((gmid, time)) {
            Some((last, _)) if last != gmid => {
                self.findings.add(GRANDMASTER, number, || format!("from {last} to {gmid}"))
            }
            Some((_, last)) if (time - last) as f64 > 3.5e9 * message.interval_seconds() => {
                self.findings.add(ANNOUNCE_GAP, number, || format!("none for {}", format_duration(time - last)))
            }
            _ => {}
        }
    }

    /// The JSON is a list with an entry for each domain.
    pub fn finish(self) -> Measured {
        let (mut measured, mut all) = (Measured { findings: self.findings, ..Measured::default() }, Vec::new());
        for (number, domain) in self.domains {
            let (mut messages, mut rates) = (Map::new(), Vec::new());
            for (name, &(count, first, last)) in
                MESSAGES.iter().filter_map(|(kind, name)| Some((name, domain.messages.get(kind)?)))
            {
                let rate = (last > first).then(|| ((count - 1) as f64 * 1e11 / (last - first) as f64).round() / 100.0);
                messages.insert(name.to_string(), json!({"count": count, "per_second": rate}));
                rates.extend(rate.map(|rate| format!("{name} {rate}/s")));
            }
            let grandmasters: Vec<String> = domain.grandmasters.iter().map(Gmid::to_string).collect();
            let named = if grandmasters.is_empty() { "not announced".into() } else { grandmasters.join(", ") };
            measured.lines.push(("Domain", format!("{number}, grandmaster {named}")));
            measured.lines.extend((!rates.is_empty()).then(|| ("Messages", rates.join(", "))));
            let offset = domain.offset.map(|(first, spread)| first + spread.mean() as Nanos);
            if let Some((offset, (_, time, _))) = offset.zip(domain.messages.values().next()) {
                let as_utc = offset + tai_minus_utc(*time);
                let (error, scale) = if as_utc.abs() < offset.abs() { (as_utc, "UTC") } else { (offset, "TAI") };
                let side = if error < 0 { "behind" } else { "ahead of" };
                let text = format!("{} {side} PTP, read as {scale}", format_duration(error.abs()));
                if error.abs() > MILLISECOND {
                    measured.findings.add(CAPTURE_CLOCK, domain.first_number, || text.clone());
                }
                measured.lines.push(("Capture clock", text));
            }
            all.push(json!({"domain": number, "grandmasters": grandmasters, "messages": messages, "capture_clock_offset_ns": offset}));
        }
        Measured { json: all.into(), ..measured }
    }
}
