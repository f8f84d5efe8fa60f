//! What can go wrong with any RTP stream (RFC 3550, and ST 2110-10 section 6).

use crate::datagram::{Datagram, Mac, mac_of};
use crate::inspect::json::RtpFigures;
use crate::measure::Measured;
use crate::measure::finding::Findings;
use crate::rtp::faults::{CUT, DUPLICATE, MULTICAST_MAC, OVERSIZE, PAYLOAD_TYPE, REORDERED, RESTART, SENDER_RESTART};
use crate::rtp::probe::{Arrival, Facts};
use crate::rtp::sequence::Order;
use crate::rtp::{Header, Packet, ticks_between};
use crate::text::hex;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration};
use crate::user_notes::count;

/// A pause that is longer than a frame at any rate.
pub const SILENCE: Nanos = 50 * MILLISECOND;
/// ST 2110-10's Standard UDP Size Limit, which counts the UDP header.
const STANDARD_UDP_SIZE: usize = 1460;
const UDP_HEADER: usize = 8;
/// No audio clock is faster.
const FASTEST_AUDIO_CLOCK: f64 = 192_000.0;

#[derive(Clone, Copy)]
struct Previous {
    payload_type: u8,
    timestamp: u32,
    arrival: Nanos,
}

#[derive(Default)]
pub struct RtpProbe {
    findings: Findings,
    previous: Option<Previous>,
    largest_size: usize,
    /// The first datagram of that size.
    largest_number: u64,
    /// The last Ethernet address that was found to be right.
    checked_mac: Option<Mac>,
}

impl RtpProbe {
    #[inline(always)]
    pub fn check_datagram(&mut self, datagram: &Datagram) {
        let size = UDP_HEADER + datagram.payload.len() + datagram.missing;
        if size > self.largest_size {
            self.largest_size = size;
            self.largest_number = datagram.number;
        }

        if let Some(mac) = datagram.destination_mac
            && Some(mac) != self.checked_mac
        {
            self.check_mac(mac.octets(), datagram);
        }
    }

    fn check_mac(&mut self, mac: [u8; 6], datagram: &Datagram) {
        let group = datagram.destination.ip();
        let is_loopback = mac == [0; 6];

        if group.is_multicast() && !is_loopback && mac != mac_of(group) {
            let message = || format!("sent to {}, not {}", hex(&mac), hex(&mac_of(group)));
            self.findings.add(MULTICAST_MAC, datagram.number, message);
        } else {
            self.checked_mac = datagram.destination_mac;
        }
    }

    /// `clock` is the rate of the timestamps, as far as it is known.
    #[inline(always)]
    pub fn add(&mut self, packet: &Packet, at: Arrival, clock: Rate) {
        let Header { sequence, payload_type, timestamp, .. } = packet.header;
        let Some(previous) = self.previous.replace(Previous { payload_type, timestamp, arrival: at.time }) else {
            return;
        };

        match at.order {
            Order::Next | Order::Gap(_) => {}
            Order::Duplicate => self.findings.add(DUPLICATE, at.number, || format!("sequence number {sequence} again")),
            Order::Reordered => {
                self.findings.add(REORDERED, at.number, || format!("sequence number {sequence} is late"));
            }
            Order::Restart => self.note_restart(packet.header, at, previous, clock),
        }
        if previous.payload_type != payload_type {
            self.findings.add(PAYLOAD_TYPE, at.number, || format!("from {} to {payload_type}", previous.payload_type));
        }
    }

    /// A sender that is locked to PTP keeps its timestamps when it restarts; another may start those anew too.
    #[cold]
    fn note_restart(&mut self, header: Header, at: Arrival, previous: Previous, clock: Rate) {
        let pause = at.time - previous.arrival;
        let ticks_a_second = clock.as_f64().max(FASTEST_AUDIO_CLOCK);
        let seconds = ticks_between(previous.timestamp, header.timestamp) as f64 / ticks_a_second;
        let timestamps_go_on = (-0.5..(pause + SECOND) as f64 / 1e9).contains(&seconds);

        let sequence = header.sequence;
        if !timestamps_go_on {
            self.findings.add(RESTART, at.number, || format!("at sequence number {sequence}"));
        }
        if timestamps_go_on || pause >= SILENCE {
            let message = || format!("at sequence number {sequence}, after {} of silence", format_duration(pause));
            self.findings.add(SENDER_RESTART, at.number, message);
        }
    }

    pub fn report(&self, facts: &Facts, jitter: Nanos, measured: &mut Measured) {
        measured.findings.append(self.findings.clone());
        measured.json.rtp = Some(RtpFigures { largest_udp: self.largest_size, jitter_ns: jitter });

        let declared = facts.section.and_then(|section| section.parameters.get("MAXUDP")?.parse().ok());
        let limit = declared.unwrap_or(STANDARD_UDP_SIZE);
        let is_st2110 = facts.kind.name().starts_with("st2110");
        if is_st2110 && self.largest_size > limit {
            let message = || format!("{} bytes of UDP, over {limit}", self.largest_size);
            measured.findings.add(OVERSIZE, self.largest_number, message);
        }

        let stream = facts.stream;
        if stream.cut_packets > 0 {
            measured.findings.add(CUT, stream.first_number, || format!("{} cut", count(stream.cut_packets, "packet")));
        }
    }
}
