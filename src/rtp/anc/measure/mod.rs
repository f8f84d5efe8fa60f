//! What an ST 2110-40 stream (RFC 8331) holds, and its faults.

pub mod json;
mod names;
mod timecode;

use crate::captions::Captions;
use crate::essence::Format;
use crate::essence::anc::AncPacket;
use crate::essence::timecode::counting_rate;
use crate::measure::Measured;
use crate::measure::finding::{Findings, codes};
use crate::rtp::anc::AncPayload;
use crate::rtp::faults::{Markers, TIMESTAMP};
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::{Header, Packet, ticks_between};
use json::{AncJson, AncTypeJson, CaptionJson};
use names::Identifier;
use std::collections::BTreeMap;
use timecode::TimecodeFollower;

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

/// Values of the F bits. The other two are the first field and the second.
const PROGRESSIVE: u8 = 0b00;
const NOT_VALID: u8 = 0b01;

#[derive(Clone, Copy)]
struct LastPacket {
    header: Header,
    f_bits: u8,
}

#[derive(Default)]
struct TypeTotals {
    packets: u64,
    lines: Vec<u16>,
}

#[derive(Default)]
pub struct AncProbe {
    findings: Findings,
    markers: Markers,
    last: Option<LastPacket>,
    types: BTreeMap<Identifier, TypeTotals>,
    timecode: TimecodeFollower,
    afd: Vec<String>,
    scte_104: Vec<String>,
    caption_decoder: Captions,
    captions: Vec<CaptionJson>,
}

/// Adds a value that is new, while there is room.
fn keep<T: PartialEq>(all: &mut Vec<T>, most: usize, new: Option<T>) {
    if let Some(new) = new
        && all.len() < most
        && !all.contains(&new)
    {
        all.push(new);
    }
}

impl FormatProbe for AncProbe {
    fn add(&mut self, packet: &Packet, at: Arrival, _: Known) {
        let Some(payload) = AncPayload::parse(packet.payload) else { return };
        let header = packet.header;
        self.markers.add(&header, 0, at, &mut self.findings);
        self.check_succession(LastPacket { header, f_bits: payload.f_bits }, at);

        let mut whole = 0;
        for anc in payload.packets().filter_map(AncPacket::parse) {
            self.check(&anc, at.number);
            if anc.checksum_ok() {
                self.read(&anc, header.timestamp, at.number);
            }
            whole += 1;
        }
        if whole < payload.count && packet.missing == 0 {
            self.findings.add(MALFORMED, at.number, || format!("{whole} of {}", payload.count));
        }
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        let Some(Format::Anc(format)) = facts.format else { return };
        measured.findings.append(self.findings.clone());

        let anc_types = self.report_types(measured);
        let timecode = self.timecode.to_json();
        if let Some(span) = &timecode {
            let rate = counting_rate(format.rate);
            measured.line("Timecode", format!("{} to {}, counting at {rate}", span.first, span.last));
        }
        self.afd.iter().for_each(|text| measured.line("AFD", text));
        self.scte_104.iter().for_each(|text| measured.line("SCTE 104", text));

        let mut by_service: Vec<_> = self.captions.iter().collect();
        by_service.sort_by_key(|caption| caption.service);
        by_service.iter().for_each(|caption| measured.line(caption.service, caption.text.replace('\n', " / ")));

        measured.set_figures(&AncJson {
            anc_types,
            afd: self.afd.clone(),
            scte104: self.scte_104.clone(),
            captions: self.captions.clone(),
            timecode,
        });
    }
}

impl AncProbe {
    /// Checks the F bits and the timestamp of an RTP packet against the one before, if none is missing between.
    fn check_succession(&mut self, this: LastPacket, at: Arrival) {
        let before = self.last.replace(this).filter(|last| at.follows(last.header.sequence, this.header.sequence));

        let changes_wrongly = before.is_some_and(|before| {
            let is_same_field = before.header.timestamp == this.header.timestamp && !before.header.marker;
            let mixes_scans = before.f_bits == PROGRESSIVE || this.f_bits == PROGRESSIVE;
            before.f_bits != this.f_bits && (is_same_field || mixes_scans)
        });
        if this.f_bits == NOT_VALID || changes_wrongly {
            let after = before.map_or(String::new(), |before| format!(" after {:02b}", before.f_bits));
            self.findings.add(FIELD, at.number, || format!("F bits {:02b}{after}", this.f_bits));
        }

        let step = before.map_or(0, |before| ticks_between(before.header.timestamp, this.header.timestamp));
        if step < 0 {
            self.findings.add(TIMESTAMP, at.number, || format!("a step back of {} ticks", -step));
        }
    }

    /// Counts an ANC packet, and checks its words.
    fn check(&mut self, packet: &AncPacket, number: u64) {
        let identifier = Identifier::of(packet.did(), packet.sdid());
        if self.types.len() < MOST_TYPES || self.types.contains_key(&identifier) {
            let totals = self.types.entry(identifier).or_default();
            totals.packets += 1;
            keep(&mut totals.lines, MOST_LINES, Some(packet.line));
        }

        let place = || format!("{identifier} on line {}", packet.line);
        if !packet.header_parity_ok() {
            self.findings.add(PARITY, number, place);
        }
        if !packet.checksum_ok() {
            self.findings.add(CHECKSUM, number, place);
        }
        if identifier.name().is_none() {
            self.findings.add(UNKNOWN, number, place);
        }
    }

    /// Notes what an ANC packet says.
    fn read(&mut self, packet: &AncPacket, timestamp: u32, number: u64) {
        match Identifier::of(packet.did(), packet.sdid()) {
            Identifier::AFD => keep(&mut self.afd, MOST_TEXTS, names::afd(&packet.user_bytes())),
            Identifier::SCTE_104 => keep(&mut self.scte_104, MOST_TEXTS, names::scte_104(&packet.user_bytes())),
            Identifier { did: names::TIMECODE_DID, .. } => {
                if let Some(jump) = self.timecode.add(packet, timestamp) {
                    self.findings.add(TIMECODE_JUMP, number, || format!("from {} to {}", jump.from, jump.to));
                }
            }
            _ if self.captions.len() < MOST_TEXTS => self.read_captions(packet),
            _ => {}
        }
    }

    fn read_captions(&mut self, packet: &AncPacket) {
        self.caption_decoder.add(packet, &mut |service, text| {
            // Roll-up captions grow a letter at a time.
            let service = service.name();
            self.captions.retain(|start| start.service != service || !text.starts_with(&start.text));
            if !text.is_empty() {
                keep(&mut self.captions, MOST_TEXTS, Some(CaptionJson { service, text: text.into() }));
            }
        });
    }

    fn report_types(&self, measured: &mut Measured) -> Vec<AncTypeJson> {
        let mut table = Vec::new();
        for (identifier, totals) in &self.types {
            let name = identifier.name().unwrap_or("unknown");
            let mut lines = totals.lines.clone();
            lines.sort_unstable();

            let listed = lines.iter().map(u16::to_string).collect::<Vec<_>>().join(", ");
            measured.line("ANC", format!("{identifier} {name}: {} on line {listed}", totals.packets));
            table.push(AncTypeJson {
                did: identifier.did,
                sdid: identifier.sdid,
                name,
                packets: totals.packets,
                lines,
            });
        }
        table
    }
}
