//! What can go wrong with any RTP stream, and its arrival against its timestamps.

use super::{Arrival, Measured};
use crate::datagram::{Datagram, mac_of};
use crate::descriptions::Media;
use crate::detect::StreamKind;
use crate::detect::sequence::Order;
use crate::detect::survey::{PtpSighting, Stream};
use crate::essence::{Format, Scan};
use crate::inspect::finding::{Findings, codes};
use crate::inspect::series::{Plot, Series, Spread};
use crate::rtp::{Header, Packet, ticks_between, ticks_near};
use crate::text::hex;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, Rate, format_duration, round_up};
use crate::user_notes::count;
use serde_json::json;

codes! {
    DUPLICATE = Warning "rtp-duplicate" "Packets came more than once: a loop, or a mirror port that copies both directions.";
    REORDERED = Warning "rtp-reordered" "Packets came after later ones; a receiver needs buffer to put them back.";
    RESTART = Warning "rtp-restart" "Sequence numbers and timestamps start anew, as when a sender restarts.";
    PAYLOAD_TYPE = Warning "rtp-payload-type-changed" "The payload type changes; a receiver drops what its SDP doesn't list.";
    MARKER = Error "rtp-marker" "The marker bit isn't on just the last packet of a frame or field, so receivers end it wrongly.";
    TIMESTAMP = Error "rtp-timestamp" "Timestamps don't step as the media does, though no packet is missing.";
    OVERSIZE = Error "rtp-oversize" "Datagrams pass the 1460 bytes of ST 2110-10 (or the SDP's MAXUDP); receivers may drop them.";
    MULTICAST_MAC = Error "multicast-mac" "The Ethernet address isn't that of the multicast group, so receivers' filters drop the packets.";
    EARLY = Warning "rtp-timestamp-ahead" "Packets come before the time that they are stamped with: the sender's or the capture's clock is off.";
    CUT = Info "capture-cut-packets" "The snapshot length cut payloads short, so only headers can be judged.";
}

const STANDARD_UDP_SIZE: usize = 1460;

#[derive(Default)]
pub struct RtpProbe {
    findings: Findings,
    payload_type: Option<u8>,
    /// The size and number of the first datagram of the largest size.
    largest: (usize, u64),
    pub transit: Transit,
}

impl RtpProbe {
    #[inline]
    pub fn check_datagram(&mut self, datagram: &Datagram) {
        let (size, group) = (datagram.payload.len() + datagram.missing + 8, datagram.destination.ip());
        if size > self.largest.0 {
            self.largest = (size, datagram.number);
        }
        // Loopback captures have addresses of all zeros.
        if let Some(mac) = datagram.destination_mac.filter(|mac| group.is_multicast() && *mac != [0; 6])
            && mac != mac_of(group)
        {
            let message = || format!("sent to {}, not {}", hex(&mac), hex(&mac_of(group)));
            self.findings.add(MULTICAST_MAC, datagram.number, message);
        }
    }

    #[inline]
    pub fn check_order(&mut self, packet: &Packet, at: Arrival) {
        let Header { sequence, payload_type, .. } = packet.header;
        match at.order {
            Order::Duplicate => self.findings.add(DUPLICATE, at.number, || format!("sequence number {sequence} again")),
            Order::Reordered => {
                self.findings.add(REORDERED, at.number, || format!("sequence number {sequence} is late"))
            }
            Order::Restart => self.findings.add(RESTART, at.number, || format!("at sequence number {sequence}")),
            Order::Next | Order::Gap(_) => {}
        }
        if let Some(last) = self.payload_type.replace(payload_type).filter(|&last| last != payload_type) {
            self.findings.add(PAYLOAD_TYPE, at.number, || format!("from {last} to {payload_type}"));
        }
    }

    pub fn finish(&mut self, kind: StreamKind, stream: &Stream, section: Option<&Media>, measured: &mut Measured) {
        measured.findings = std::mem::take(&mut self.findings);
        let declared = section.and_then(|section| section.parameters.get("MAXUDP")?.parse().ok());
        let (limit, (size, number)) = (declared.unwrap_or(STANDARD_UDP_SIZE), self.largest);
        if size > limit && kind.name().starts_with("st2110") {
            measured.findings.add(OVERSIZE, number, || format!("{size} bytes of UDP, over {limit}"));
        }
        if stream.cut_packets > 0 {
            measured.findings.add(CUT, stream.first_number, || format!("{} cut", count(stream.cut_packets, "packet")));
        }
        measured.set(json!({"largest_udp": size, "jitter_ns": self.transit.most_jitter.round() as i64}));
    }
}

/// Checks that the marker ends each frame or field, wherever two packets follow each other.
#[derive(Default)]
pub struct Markers(Option<(Header, u8, u64)>);

impl Markers {
    #[inline]
    pub fn add(&mut self, header: Header, field: u8, number: u64, findings: &mut Findings) {
        let Some((last, last_field, last_number)) = self.0.replace((header, field, number)) else { return };
        let is_same_stamp = last.timestamp == header.timestamp;
        // The two segments of a PsF frame share a timestamp, and senders differ on a marker between them.
        if header.sequence == last.sequence.wrapping_add(1)
            && last.marker == is_same_stamp
            && (!is_same_stamp || field == last_field)
        {
            let fault = if last.marker { "has the marker, but is not the last" } else { "is the last, with no marker" };
            findings.add(MARKER, last_number, || format!("sequence number {} {fault}", last.sequence));
        }
    }
}

/// Arrival less RTP time, read as PTP time.
#[derive(Default)]
pub struct Transit {
    /// The first arrival and its number.
    start: (Nanos, u64),
    /// The transit of the first packet. The rest count from it, so that floats hold them exactly.
    base: Nanos,
    /// The last timestamp, its ticks since the epoch, and their time.
    stamp: Option<(u32, i64, Nanos)>,
    /// Of the first packet of each timestamp, and of all.
    first_packets: Spread,
    all: Spread,
    last: f64,
    largest_step: f64,
    jitter: f64,
    most_jitter: f64,
    series: Series,
}

impl Transit {
    #[inline]
    pub fn add(&mut self, timestamp: u32, clock: Rate, at: Arrival) {
        let ticks = match self.stamp.filter(|_| at.order != Order::Restart) {
            Some((last, _, time)) if last == timestamp => return self.all.add((at.time - time - self.base) as f64),
            Some((last, ticks, _)) => ticks + ticks_between(last, timestamp),
            None => {
                let ticks = ticks_near(timestamp, clock, at.time);
                *self =
                    Transit { start: (at.time, at.number), base: at.time - clock.time_of(ticks), ..Self::default() };
                ticks
            }
        };
        let time = clock.time_of(ticks);
        let transit = (at.time - time - self.base) as f64;
        self.stamp = Some((timestamp, ticks, time));
        self.all.add(transit);
        if at.order != Order::Reordered {
            let step = (transit - std::mem::replace(&mut self.last, transit)).abs();
            // RFC 3550 section 6.4.1.
            self.jitter += (step - self.jitter) / 16.0;
            (self.most_jitter, self.largest_step) = (self.most_jitter.max(self.jitter), self.largest_step.max(step));
            self.first_packets.add(transit);
            self.series.add((at.time - self.start.0) as f64 / 1e9, transit / 1e3, transit / 1e3);
        }
    }

    /// What turns the capture's time into TAI, if the timestamps follow its clock.
    pub fn to_tai(&self) -> Option<Nanos> {
        crate::rtp::shift_to_tai(self.base, self.start.0)
    }

    /// Why arrival times can't be held against the epoch, if they can't.
    pub fn doubt(&self, ptp: &PtpSighting) -> Option<String> {
        let Some(shift) = self.to_tai() else {
            return Some("the capture's clock and the sender's are not locked to each other".into());
        };
        if let Some(error) = ptp.clock_offset.map(|offset| offset - shift).filter(|error| error.abs() > MILLISECOND) {
            return Some(format!("the capture's clock is {} from PTP time", format_duration(error.abs())));
        }
        let is_steady_slope =
            self.last.abs() >= self.first_packets.width() * 0.9 && self.last.abs() > self.largest_step * 2.5;
        (is_steady_slope && self.last.abs() > 10e3).then(|| {
            format!("the capture's clock drifts {} from the sender's", format_duration(self.last.abs() as Nanos))
        })
    }

    pub fn finish(&self, format: &Format, stream: &Stream, measured: &mut Measured) {
        let mut series = self.series.clone();
        let mut title = "Latency, less the first packet's (µs)";
        if let Some(latency) = self.to_tai().map(|shift| (self.base + shift) as f64) {
            let Spread { least, most, .. } = self.first_packets;
            let [least, mean, most] =
                [least, self.first_packets.mean(), most].map(|value| (value + latency).round() as Nanos);
            measured.latency = Some(mean as f64);
            measured.set(json!({"latency_ns": {"min": least, "mean": mean, "max": most}}));
            measured.lines.push(("Latency", format!("{} to {}", format_duration(least), format_duration(most))));
            let shift = (latency / 1e3) as f32;
            series.points.iter_mut().for_each(|point| (point.1, point.2) = (point.1 + shift, point.2 + shift));
            title = "Latency (µs)";
            if least < -MILLISECOND {
                measured.findings.add(EARLY, self.start.1, || format!("by up to {}", format_duration(-least)));
            }
        }
        measured.plots.push(Plot::new(title, &series, &[]));
        // An element is whole with its last sample or its second field, which has a timestamp of its own.
        let rest = match (format, format.picture()) {
            (Format::Audio(audio), _) => {
                audio.clock().time_of(stream.evidence.audio.shape().map_or(0, |shape| shape.1) as i64)
            }
            (_, Some(picture)) if picture.scan == Scan::Interlaced => picture.rate.period() / 2,
            _ => 0,
        };
        let jitter = self.first_packets.width() as Nanos;
        let t99 = round_up(rest + self.all.width() as Nanos, MICROSECOND);
        let tmin = (t99 - jitter).max(0) / MICROSECOND * MICROSECOND;
        measured.set(json!({"needs": {"tmin_ns": tmin, "t99_ns": t99, "margin_ns": jitter}}));
        let [tmin, t99, margin] = [tmin, t99, jitter].map(format_duration);
        measured.lines.push(("Needs", format!("Tmin {tmin}, T99 {t99}, margin {margin}")));
    }
}
