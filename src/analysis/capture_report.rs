//! What a capture holds, as a table and as JSON.

use super::detect::StreamKind;
use super::finding::{Findings, codes};
use super::identify::{Identified, identify};
use super::sequence::Order;
use super::survey::{Flow, Stream, Survey};
use crate::datagram::Datagram;
use crate::describe::json::merge;
use crate::describe::{Description, Leg, Media, Stated};
use crate::element::Gmid;
use crate::essence::{Format, Scan};
use crate::note::{Notes, count};
use crate::text::table;
use crate::time::format_duration;
use serde_json::{Value, json};

codes! {
    LOSS = Error "rtp-loss" "Sequence numbers are missing, so essence is lost unless another leg has them.";
    DUPLICATE = Warning "rtp-duplicate" "Packets came more than once: a loop, or a mirror port that copies both directions.";
    REORDERED = Warning "rtp-reordered" "Packets came after later ones; a receiver needs buffer to put them back.";
    CUT = Info "capture-cut-packets" "The snapshot length cut payloads short, so only headers can be judged.";
    FORMAT_UNKNOWN = Warning "format-unknown" "The packets fit no format, or not the stated one.";
    FORMAT_AMBIGUOUS = Info "format-ambiguous" "More than one format fits the packets; an SDP or a flag decides.";
}

const MARKS: usize = 128;

pub struct CaptureAnalysis {
    survey: Survey,
    findings: Vec<Findings>,
    first_gap: Vec<u64>,
}

pub struct CaptureReport {
    pub survey: Survey,
    pub identified: Vec<Identified>,
    pub findings: Findings,
}

impl CaptureAnalysis {
    pub fn new() -> CaptureAnalysis {
        CaptureAnalysis { survey: Survey::new(MARKS), findings: Vec::new(), first_gap: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, datagram: &Datagram) {
        let Some((index, packet, order)) = self.survey.add(datagram) else { return };
        if self.findings.len() <= index {
            self.findings.resize(index + 1, Findings::default());
            self.first_gap.resize(index + 1, 0);
        }
        let (findings, sequence) = (&mut self.findings[index], packet.header.sequence);
        match order {
            Order::Duplicate => {
                findings.add(DUPLICATE, datagram.number, || format!("sequence number {sequence} again"))
            }
            Order::Reordered => {
                findings.add(REORDERED, datagram.number, || format!("sequence number {sequence} is late"))
            }
            Order::Gap(_) if self.first_gap[index] == 0 => self.first_gap[index] = datagram.number,
            _ => {}
        }
    }

    pub fn finish(mut self, media: &[Media], stated: &Stated) -> CaptureReport {
        let (identified, mut all) = (identify(&self.survey, media, stated), Findings::default());
        for one in &identified {
            let (stream, mut findings) =
                (&self.survey.streams[one.stream], std::mem::take(&mut self.findings[one.stream]));
            if stream.sequence.lost() > 0 {
                findings.add(LOSS, self.first_gap[one.stream].max(stream.first_number), || {
                    format!("{} lost", count(stream.sequence.lost(), "packet"))
                });
            }
            if stream.cut_packets > 0 {
                findings.add(CUT, stream.first_number, || format!("{} cut", count(stream.cut_packets, "packet")));
            }
            match &one.carried {
                Ok(carried) => carried
                    .doubt
                    .iter()
                    .for_each(|doubt| findings.add(FORMAT_AMBIGUOUS, stream.first_number, || doubt.clone())),
                Err(cause) if matches!(one.kind, StreamKind::Video | StreamKind::Audio) => {
                    findings.add(FORMAT_UNKNOWN, stream.first_number, || cause.to_string())
                }
                Err(_) => {}
            }
            all.adopt(&stream.destination.to_string(), findings);
        }
        all.sort();
        CaptureReport { survey: self.survey, identified, findings: all }
    }
}

fn flow_kind(flow: &Flow) -> StreamKind {
    match flow.ptp_version {
        Some(_) => StreamKind::Ptp,
        None if flow.transport_stream * 2 > flow.packets => StreamKind::TransportStream,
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
                Some(gmid) => format!("ptp=IEEE1588-2008:{gmid}:{}", self.survey.ptp.domain),
                None => format!("localmac={}", stream.sender_mac().map(|byte| format!("{byte:02X}")).join("-")),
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
            media.declare_sender(stream.evidence.video.block_packed, "2110TPW");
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
        let rtp = self.identified.iter().map(|one| self.stream_json(one, &self.survey.streams[one.stream]));
        let others = self.other_flows().map(|flow| {
            json!({
                "src": flow.source.to_string(),
                "dst": flow.destination.to_string(),
                "ssrc": null,
                "payload_type": null,
                "kind": flow_kind(flow).name(),
                "packets": flow.packets,
                "lost": null,
                "duplicates": null,
                "reordered": null,
                "first_packet": flow.first_number,
            })
        });
        let mut streams: Vec<Value> = rtp.chain(others).collect();
        streams.sort_by_key(|stream| stream["first_packet"].as_u64());
        json!({"streams": streams, "findings": self.findings.to_json("packet")})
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
        let mut text = if rows.len() > 1 { table(&rows) } else { "No media or PTP streams.\n".into() };
        if !folded.is_empty() {
            let packets = count(folded.iter().map(|flow| flow.packets).sum(), "packet");
            text += &format!("and {} of {packets}; -v lists them\n", count(folded.len() as u64, "other UDP flow"));
        }
        format!("{text}\n{}", self.findings.to_text("packet", all))
    }
}
