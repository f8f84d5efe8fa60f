//! What an ST 2110-40 stream holds, and its faults.

use super::rtp::{Markers, TIMESTAMP};
use super::{Arrival, Measured, anc_names};
use crate::captions::Captions;
use crate::essence::AncFormat;
use crate::essence::anc::AncPacket;
use crate::essence::timecode::{Timecode, counting_rate};
use crate::inspect::finding::{Findings, codes};
use crate::rtp::anc::AncPayload;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::Rate;
use serde_json::json;
use std::collections::BTreeMap;

codes! {
    PARITY = Error "anc-parity" "A DID, SDID or data count has wrong parity bits, so receivers drop the packet.";
    CHECKSUM = Error "anc-checksum" "An ANC packet's checksum is wrong, so receivers drop it.";
    FIELD = Error "anc-field" "The F bits are not valid, change under one timestamp, or mix fields with frames.";
    MALFORMED = Error "anc-malformed" "An RTP packet holds fewer ANC packets than it says.";
    UNKNOWN = Warning "anc-unknown-type" "The DID and SDID are not among the registered ones that gccg knows.";
    TIMECODE_JUMP = Warning "timecode-jump" "Timecode doesn't advance with the RTP timestamps.";
}

const MOST_TYPES: usize = 256;
const MOST_LINES: usize = 16;
const MOST_TEXTS: usize = 64;

#[derive(Default)]
pub struct AncProbe {
    findings: Findings,
    markers: Markers,
    last: Option<(Header, u8)>,
    /// Packets and lines by DID and SDID. From DID 0x80 the second word is a block number, and is left out.
    types: BTreeMap<(u8, Option<u8>), (u64, Vec<u16>)>,
    /// The first and last timecode of the first kind seen, that kind, and the last one's timestamp.
    timecodes: Option<(Timecode, Timecode, u8, u32)>,
    afd: Vec<String>,
    scte_104: Vec<String>,
    captions: Captions,
    subtitles: Vec<(&'static str, String)>,
}

fn keep<T: PartialEq>(all: &mut Vec<T>, most: usize, new: Option<T>) {
    let new = new.filter(|new| all.len() < most && !all.contains(new));
    all.extend(new);
}

fn identifier((did, sdid): (u8, Option<u8>)) -> String {
    sdid.map_or(format!("{did:02x}"), |sdid| format!("{did:02x}/{sdid:02x}"))
}

impl AncProbe {
    pub fn add(&mut self, packet: &Packet, at: Arrival) {
        let (Some(payload), header) = (AncPayload::parse(packet.payload), packet.header) else { return };
        self.markers.add(header, 0, at.number, &mut self.findings);
        let last = self.last.replace((header, payload.f_bits));
        let last = last.filter(|(last, _)| header.sequence == last.sequence.wrapping_add(1));
        let is_wrong = |(last, f_bits): (Header, u8)| {
            f_bits != payload.f_bits
                && ((last.timestamp == header.timestamp && !last.marker) || f_bits.min(payload.f_bits) == 0)
        };
        if payload.f_bits == 1 || last.is_some_and(is_wrong) {
            let after = last.map_or(String::new(), |(_, f_bits)| format!(" after {f_bits:02b}"));
            self.findings.add(FIELD, at.number, || format!("F bits {:02b}{after}", payload.f_bits));
        }
        if let Some(step) =
            last.map(|(last, _)| ticks_between(last.timestamp, header.timestamp)).filter(|&step| step < 0)
        {
            self.findings.add(TIMESTAMP, at.number, || format!("a step back of {} ticks", -step));
        }
        let whole = payload
            .packets()
            .filter_map(AncPacket::parse)
            .map(|anc| self.read(&anc, header.timestamp, at.number))
            .count();
        if whole < payload.count && packet.missing == 0 {
            self.findings.add(MALFORMED, at.number, || format!("{whole} of {}", payload.count));
        }
    }

    fn read(&mut self, packet: &AncPacket, timestamp: u32, number: u64) {
        let key = (packet.did(), (packet.did() < 0x80).then_some(packet.sdid()));
        let place = || format!("{} on line {}", identifier(key), packet.line);
        if self.types.len() < MOST_TYPES || self.types.contains_key(&key) {
            let (count, lines) = self.types.entry(key).or_default();
            *count += 1;
            keep(lines, MOST_LINES, Some(packet.line));
        }
        let is_known = anc_names::name(packet.did(), packet.sdid()) != "unknown";
        let checks = [(packet.header_parity_ok(), PARITY), (packet.checksum_ok(), CHECKSUM), (is_known, UNKNOWN)];
        checks.iter().filter(|(is_ok, _)| !is_ok).for_each(|(_, code)| self.findings.add(code, number, place));
        match key {
            _ if !packet.checksum_ok() => {}
            (0x41, Some(0x05)) => keep(&mut self.afd, MOST_TEXTS, anc_names::afd(&packet.user_bytes())),
            (0x41, Some(0x07)) => keep(&mut self.scte_104, MOST_TEXTS, anc_names::scte_104(&packet.user_bytes())),
            (0x60, _) => self.follow_timecode(packet, timestamp, number),
            _ if self.subtitles.len() < MOST_TEXTS => self.captions.add(packet, &mut |service, text| {
                // Roll-up captions grow a letter at a time.
                self.subtitles.retain(|(own, start)| *own != service.name() || !text.starts_with(start.as_str()));
                keep(&mut self.subtitles, MOST_TEXTS, Some((service.name(), text.into())).filter(|_| !text.is_empty()))
            }),
            _ => {}
        }
    }

    fn follow_timecode(&mut self, packet: &AncPacket, timestamp: u32, number: u64) {
        let Some((timecode, kind)) = Timecode::from_atc(packet).filter(|(_, kind)| *kind <= 2) else { return };
        let (_, last, followed, last_timestamp) = self.timecodes.get_or_insert((timecode, timecode, kind, timestamp));
        if kind != *followed || timecode == *last {
            return;
        }
        let seconds = ticks_between(*last_timestamp, timestamp) as f64 / 90_000.0;
        // The first timecode may be seen in the second half of its frame.
        let fits = |rate: Rate| {
            let frames = timecode.count(rate) - last.count(rate);
            let since_midnight =
                (timecode.count(rate) == 0 && (last.hours, last.minutes, last.seconds) == (23, 59, 59)) as i64;
            (frames.max(since_midnight) as f64 - seconds * rate.as_f64()).abs() < 0.6 && frames.max(since_midnight) > 0
        };
        if ![24, 25, 30].map(Rate::hz).into_iter().any(fits) {
            self.findings.add(TIMECODE_JUMP, number, || format!("from {last} to {timecode}"));
        }
        (*last, *last_timestamp) = (timecode, timestamp);
    }

    pub fn finish(mut self, format: &AncFormat, measured: &mut Measured) {
        measured.findings.0.append(&mut self.findings.0);
        let mut table = Vec::new();
        for (&key, (count, lines)) in &mut self.types {
            lines.sort_unstable();
            let name = anc_names::name(key.0, key.1.unwrap_or(0));
            table.push(json!({"did": key.0, "sdid": key.1, "name": name, "packets": count, "lines": lines}));
            let lines: Vec<String> = lines.iter().map(u16::to_string).collect();
            measured.lines.push(("ANC", format!("{} {name}: {count} on line {}", identifier(key), lines.join(", "))));
        }
        let subtitles: Vec<_> =
            self.subtitles.iter().map(|(service, text)| json!({"service": service, "text": text})).collect();
        measured.set(json!({"anc_types": table, "afd": self.afd, "scte104": self.scte_104, "captions": subtitles}));
        if let Some((first, last, ..)) = self.timecodes {
            measured.set(json!({"timecode": {"first": first.to_string(), "last": last.to_string()}}));
            measured.lines.push(("Timecode", format!("{first} to {last}, counting at {}", counting_rate(format.rate))));
        }
        measured.lines.extend(self.afd.into_iter().map(|text| ("AFD", text)));
        measured.lines.extend(self.scte_104.into_iter().map(|text| ("SCTE 104", text)));
        self.subtitles.sort_by_key(|(service, _)| *service);
        measured.lines.extend(self.subtitles.into_iter().map(|(service, text)| (service, text.replace('\n', " / "))));
    }
}
