//! What a capture holds, as a table and as JSON.

use super::finding::Findings;
use super::probe::Measured;
use crate::codec::NalCodec;
use crate::descriptions::json::merge;
use crate::descriptions::{Description, Leg, Media, levels, media_clock};
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::survey::{Flow, Stream, Survey};
use crate::element::Gmid;
use crate::essence::{Format, Scan};
use crate::text::table;
use crate::time::format_duration;
use crate::user_notes::{Notes, count};
use serde_json::{Value, json};
use std::collections::HashMap;
use std::net::SocketAddr;

const SCREENFUL: usize = 24;
const SECTIONS_SHOWN: usize = 4;

pub struct CaptureReport {
    pub survey: Survey,
    pub identified: Vec<Identified>,
    /// One for each of `identified`.
    pub measured: Vec<Measured>,
    /// Of transport streams straight in UDP, by source and destination.
    pub bare: HashMap<(SocketAddr, SocketAddr), Measured>,
    pub ptp: Measured,
    pub findings: Findings,
}

pub fn flow_kind(flow: &Flow) -> StreamKind {
    match flow.ptp_version {
        Some(_) => StreamKind::Ptp,
        None if flow.is_transport_stream() => StreamKind::TransportStream,
        None => StreamKind::Other,
    }
}

/// The keys that describe a format, in captures and in element streams alike.
pub fn format_json(format: &Format) -> Value {
    match (format, format.picture()) {
        (_, Some(video)) => json!({
            "width": video.width,
            "height": video.height,
            "interlace": video.scan != Scan::Progressive,
            "segmented": video.scan == Scan::Psf,
            "rate": video.rate.to_string(),
            "sampling": video.sampling.name(),
            "depth": video.depth,
        }),
        (Format::Audio(audio), _) => {
            json!({"depth": audio.depth, "channels": audio.channels, "rate": audio.rate, "encoding": audio.encoding()})
        }
        (Format::Anc(anc), _) => json!({"rate": anc.rate.to_string(), "interlace": anc.interlaced}),
        _ => json!({}),
    }
}

impl CaptureReport {
    /// Every stream whose format is known, as its sender would describe it.
    pub fn description(&self, name: &str, notes: &mut Notes) -> Description {
        let mut all = Vec::new();
        for (at, one) in self.identified.iter().enumerate().filter(|(_, one)| one.twin_of.is_none()) {
            let stream = &self.survey.streams[one.stream];
            let place = format!("{name}: {}", stream.destination);
            let carried = one.carried.as_ref().inspect_err(|cause| notes.warn(format!("{place}: {cause}; left out")));
            let Some((carried, mut media)) =
                carried.ok().and_then(|one| Some((one, Media::of_essence(&one.format, &one.parameters, Gmid::LOCAL)?)))
            else {
                continue;
            };
            carried.doubt.iter().for_each(|doubt| notes.warn(format!("{place}: {doubt}")));
            media.reference_clocks = vec![match self.survey.ptp.grandmaster {
                Some(gmid) => media_clock::Kind::Domain(self.survey.ptp.domain).clock(gmid),
                None => media_clock::Kind::LocalMac.clock(Gmid::from_mac(stream.sender_mac())),
            }];
            let legs =
                self.identified.iter().enumerate().filter(|(index, other)| *index == at || other.twin_of == Some(at));
            let leg = |stream: &Stream| Leg {
                sources: vec![stream.source.ip()],
                ..Leg::to(stream.destination, 0, stream.payload_type)
            };
            media.legs = legs.map(|(_, other)| leg(&self.survey.streams[other.stream])).collect();
            let fields = 1 + matches!(carried.format, Format::Anc(anc) if anc.interlaced) as usize;
            media.seen.anc_words = stream.evidence.anc.most_words[fields - 1];
            if let Some((rate, _)) = carried.cadence {
                let tracker =
                    media.codec().and_then(|codec| stream.evidence.coded.in_band(codec)).cloned().unwrap_or_default();
                let ticks = crate::rtp::ticks_between(
                    stream.sequence.first.header.timestamp,
                    stream.sequence.highest.header.timestamp,
                );
                let last = rate.period() / (1 + stream.evidence.coded.stamps_each_field as i64);
                media.note_coded(&tracker, stream.payload_bytes, crate::time::Rate::KHZ_90.time_of(ticks) + last);
            }
            media.declare_sender(stream.evidence.video.block_packed, crate::rtp::pacing::WIDE);
            all.push(Media { place, ..media });
        }
        all.sort_by_key(|media| (media.kind(), media.legs[0].destination()));
        Description { media: all, ..Description::default() }
    }

    /// Flows that hold no RTP stream. PTP straight over Ethernet has no addresses, and is not listed.
    fn other_flows(&self) -> impl Iterator<Item = &Flow> {
        let mut has_rtp = vec![false; self.survey.flows.len()];
        self.identified.iter().for_each(|one| has_rtp[self.survey.streams[one.stream].flow] = true);
        self.survey
            .flows
            .iter()
            .zip(has_rtp)
            .filter(|(flow, has_rtp)| !has_rtp && flow.destination.port() != 0)
            .map(|(flow, _)| flow)
    }

    fn stream_json(&self, one: &Identified, stream: &Stream) -> Value {
        let mut json = json!({
            "src": stream.source.to_string(),
            "dst": stream.destination.to_string(),
            "ssrc": stream.ssrc,
            "payload_type": stream.payload_type,
            "kind": one.kind.name(),
            "packets": stream.packets,
            "lost": stream.sequence.lost(),
            "duplicates": stream.sequence.duplicates,
            "reordered": stream.sequence.reordered,
            "first_seq": stream.sequence.first.header.sequence,
            "last_seq": stream.sequence.highest.header.sequence,
            "markers": stream.markers,
            "with_header_extension": stream.with_extension,
            "with_padding_bit": stream.with_padding,
            "payload_bytes": stream.payload_bytes,
            "first_packet": stream.first_number,
        });
        if let Ok(carried) = &one.carried {
            merge(&mut json, format_json(&carried.format));
            if let (Format::Audio(audio), Some((_, samples))) = (&carried.format, stream.evidence.audio.shape()) {
                let ptime_us = (audio.clock().time_of(samples as i64) + 500) / 1000;
                merge(&mut json, json!({"ptime_us": ptime_us, "samples_per_packet": samples}));
            }
        }
        let codec = [(StreamKind::H264, NalCodec::H264), (StreamKind::H265, NalCodec::H265)]
            .into_iter()
            .find(|(kind, _)| *kind == one.kind);
        if let Some(tracker) = codec.and_then(|(_, codec)| stream.evidence.coded.in_band(codec)) {
            json["parameter_sets_flow_mode"] = json!(tracker.flow_mode());
        }
        if one.kind == StreamKind::Anc {
            let counts = stream.evidence.anc.counts.iter();
            json["anc"] = Value::Object(
                counts.map(|((did, sdid), count)| (format!("{did:02x}/{sdid:02x}"), json!(count))).collect(),
            );
        }
        if let Some(first) = one.twin_of {
            json["leg_of"] = json!(self.survey.streams[self.identified[first].stream].destination.to_string());
        }
        json
    }

    pub fn to_json(&self) -> Value {
        let with = |mut json: Value, measured: Option<&Measured>| {
            measured
                .into_iter()
                .filter(|measured| measured.json.is_object())
                .for_each(|measured| merge(&mut json, measured.json.clone()));
            json
        };
        let rtp = self
            .identified
            .iter()
            .zip(&self.measured)
            .map(|(one, measured)| with(self.stream_json(one, &self.survey.streams[one.stream]), Some(measured)));
        let others = self.other_flows().map(|flow| {
            let json = json!({
                "src": flow.source.to_string(),
                "dst": flow.destination.to_string(),
                "ssrc": null,
                "payload_type": null,
                "kind": flow_kind(flow).name(),
                "packets": flow.packets,
                "lost": null,
                "duplicates": null,
                "reordered": null,
                "first_packet": flow.first_number, });
            with(json, self.bare.get(&(flow.source, flow.destination)))
        });
        let mut streams: Vec<Value> = rtp.chain(others).collect();
        streams.sort_by_key(|stream| stream["first_packet"].as_u64());
        json!({"streams": streams, "ptp": self.ptp.json, "levels": self.levels(), "findings": self.findings.to_json("packet")})
    }

    /// The TR-11 levels that all the essences fit together.
    fn levels(&self) -> Vec<&'static str> {
        let description = self.description("", &mut Notes::default());
        if description.media.is_empty() { Vec::new() } else { levels::fitting_levels(&description) }
    }

    /// What was measured, each under a title that starts with its address.
    pub fn sections(&self) -> Vec<(String, &Measured)> {
        let title = |one: &Identified| {
            let format = one.carried.as_ref().map_or(one.kind.name().into(), |carried| carried.format.to_string());
            format!("{} {format}", self.survey.streams[one.stream].destination)
        };
        let bare = |flow: &Flow| {
            Some((format!("{} mp2t", flow.destination), self.bare.get(&(flow.source, flow.destination))?))
        };
        let mut rtp: Vec<_> = self.identified.iter().zip(&self.measured).collect();
        rtp.sort_by_key(|(one, _)| one.kind as u8);
        let all = rtp
            .into_iter()
            .map(|(one, measured)| (title(one), measured))
            .chain(self.survey.flows.iter().filter_map(bare));
        all.chain([("PTP".into(), &self.ptp)]).filter(|(_, measured)| !measured.lines.is_empty()).collect()
    }

    /// Unless `all` are asked for, flows that are not media fold into one line.
    pub fn to_text(&self, all: bool) -> String {
        let mut rows =
            vec![["DESTINATION", "SOURCE", "KIND", "PACKETS", "LOST", "LENGTH", "FORMAT"].map(String::from).to_vec()];
        for one in &self.identified {
            let stream = &self.survey.streams[one.stream];
            let mut format = one
                .carried
                .as_ref()
                .map_or(format!("RTP type {}", stream.payload_type), |carried| carried.format.to_string());
            if let Some(ptime) = one.carried.as_ref().ok().and_then(|carried| carried.parameters.get("ptime")) {
                format += &format!(" {ptime} ms");
            }
            if let Some(first) = one.twin_of {
                format += &format!(", a leg of {}", self.survey.streams[self.identified[first].stream].destination);
            }
            let (packets, lost, length) = (
                stream.packets.to_string(),
                stream.sequence.lost().to_string(),
                format_duration(stream.last_time - stream.first_time),
            );
            rows.push(vec![
                stream.destination.to_string(),
                stream.source.to_string(),
                one.kind.name().into(),
                packets,
                lost,
                length,
                format,
            ]);
        }
        let (listed, folded): (Vec<&Flow>, Vec<&Flow>) =
            self.other_flows().partition(|flow| all || flow_kind(flow) != StreamKind::Other);
        for flow in listed {
            rows.push(vec![
                flow.destination.to_string(),
                flow.source.to_string(),
                flow_kind(flow).name().into(),
                flow.packets.to_string(),
            ]);
        }
        let more = if all { 0 } else { rows.len().saturating_sub(SCREENFUL) };
        rows.truncate(rows.len() - more);
        let mut text = if rows.len() > 1 { table(&rows) } else { "No media streams.\n".into() };
        if more > 0 {
            text += &format!("and {more} more; -v lists them\n");
        }
        if !folded.is_empty() {
            let packets = count(folded.iter().map(|flow| flow.packets).sum(), "packet");
            text += &format!("and {} of {packets}; -v lists them\n", count(folded.len() as u64, "other UDP flow"));
        }
        let levels = self.levels();
        text.extend(levels.first().map(|lowest| format!("Fits TR-11 {lowest}\n")));
        let sections = self.sections();
        let shown = if all { sections.len() } else { sections.len().min(SECTIONS_SHOWN) };
        for (title, measured) in &sections[..shown] {
            text += &format!("\n{}\n{}", title.split(' ').next().unwrap_or_default(), measured.to_text(all));
        }
        if shown < sections.len() {
            text += &format!("and measurements of {} more; -v lists them\n", sections.len() - shown);
        }
        format!("{text}\n{}", self.findings.to_text("packet", all))
    }
}
