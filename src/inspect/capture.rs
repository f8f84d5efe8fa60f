//! The one pass over a capture, and the findings that take more than one stream.

use super::capture_report::{CaptureReport, flow_kind};
use super::declared;
use super::finding::{Findings, codes};
use super::probe::{Arrival, Context, Measured, Probe, ptp::PtpProbe, ts::TsProbe};
use crate::datagram::{Datagram, FlowMap};
use crate::detect::StreamKind;
use crate::detect::identify::{Identified, identify};
use crate::detect::survey::{MAX_STREAMS, Survey};
use crate::time::{Nanos, format_duration};
use crate::ts::datagrams::is_bare_stretch;
use crate::user_notes::count;
use serde_json::json;
use std::collections::HashMap;
use std::net::SocketAddr;

codes! {
    FORMAT_UNKNOWN = Warning "format-unknown" "The packets fit no format, or not the stated one.";
    FORMAT_AMBIGUOUS = Info "format-ambiguous" "More than one format fits the packets; an SDP or a flag decides.";
    JPEG_XS_COUNTER = Warning "jpegxs-frame-counter" "The frame counter steps every field, against RFC 9134; a strict receiver can't pair the fields.";
    SSRC = Warning "rtp-ssrc-changed" "Another SSRC appears between the same two ports: the sender restarted, or there are two.";
    SHARED_GROUP = Warning "multicast-group-shared" "Different essences share a multicast group, so a receiver that joins one gets them all.";
    UNEXAMINED = Warning "capture-too-many-streams" "The capture has more flows or streams than gccg examines; filter it first.";
}

const MARKS: usize = 128;
/// For the first pictures of all streams together.
const THUMBNAIL_BYTES: usize = 256 << 20;

pub struct CaptureAnalysis<'a> {
    context: Context<'a>,
    survey: Survey,
    probes: Vec<Probe>,
    ptp: PtpProbe,
    /// Of transport streams straight in UDP.
    bare_index: FlowMap<(SocketAddr, SocketAddr), usize>,
    bare: Vec<((SocketAddr, SocketAddr), TsProbe)>,
    picture_budget: usize,
    last_number: u64,
}

impl<'a> CaptureAnalysis<'a> {
    pub fn new(context: Context<'a>, wants_thumbnails: bool) -> Self {
        CaptureAnalysis {
            context,
            survey: Survey::new(MARKS),
            probes: Vec::new(),
            ptp: PtpProbe::default(),
            bare_index: FlowMap::new(),
            bare: Vec::new(),
            picture_budget: if wants_thumbnails { THUMBNAIL_BYTES } else { 0 },
            last_number: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, datagram: &Datagram) {
        self.last_number = datagram.number;
        let Some((index, packet, order)) = self.survey.add(datagram) else { return self.add_other(datagram) };
        if self.probes.len() <= index {
            self.probes.resize_with(index + 1, Probe::new);
        }
        let (probe, at) = (&mut self.probes[index], Arrival { number: datagram.number, time: datagram.time, order });
        probe.rtp.check_datagram(datagram);
        probe.add(&packet, at, &self.survey.streams[index], self.context, &mut self.picture_budget);
    }

    fn add_other(&mut self, datagram: &Datagram) {
        self.ptp.add(datagram);
        let key = (datagram.source, datagram.destination);
        if self.bare_index.get(&key).is_none()
            && self.bare.len() < MAX_STREAMS
            && is_bare_stretch(datagram.payload, datagram.missing)
        {
            self.bare_index.insert(key, self.bare.len());
            self.bare.push((key, TsProbe::new(true)));
        }
        if let Some(index) = self.bare_index.get(&key) {
            self.bare[index].1.add_datagram(datagram.payload, datagram.missing, datagram.number, datagram.time);
        }
    }

    fn measure(&mut self, identified: &[Identified], at: usize) -> Measured {
        let (one, streams) = (&identified[at], &self.survey.streams);
        let stream = &streams[one.stream];
        let twins: Vec<usize> =
            identified.iter().filter(|other| other.twin_of == Some(at)).map(|other| other.stream).collect();
        let shares_flow = |other: usize| streams[other].flow == stream.flow;
        // Retransmissions are out of order and full of gaps by their nature.
        if one.twin_of.is_some_and(|first| shares_flow(identified[first].stream)) {
            return Measured::default();
        }
        let mut measured = self.probes[one.stream].finish(one, stream, self.context, &self.survey.ptp);
        let (log, is_rist) = (&self.probes[one.stream].log, twins.iter().any(|&twin| shares_flow(twin)));
        let lost = if is_rist { 0 } else { stream.sequence.lost() };
        log.report(lost, stream.first_number, twins.is_empty() && one.twin_of.is_none(), &mut measured);
        if !twins.is_empty() {
            log.report_merged(
                &twins.iter().map(|&twin| &self.probes[twin].log).collect::<Vec<_>>(),
                is_rist,
                &mut measured,
            );
        }
        let (findings, place) = (&mut measured.findings, stream.first_number);
        let miscounts = one.kind == StreamKind::JpegXs && stream.evidence.coded.counts_each_field;
        match &one.carried {
            Ok(_) if miscounts => findings.add(JPEG_XS_COUNTER, place, || "fields are paired by their I bits".into()),
            Ok(carried) => {
                carried.doubt.iter().for_each(|doubt| findings.add(FORMAT_AMBIGUOUS, place, || doubt.clone()))
            }
            Err(cause) if matches!(one.kind, StreamKind::Video | StreamKind::Audio) => {
                findings.add(FORMAT_UNKNOWN, place, || cause.to_string())
            }
            Err(_) => {}
        }
        measured
    }

    /// SSRC changes, shared groups, and each essence's latency against the first video's.
    fn compare_streams(&self, identified: &[Identified], measured: &mut [Measured]) {
        let (mut by_flow, mut by_group) = (HashMap::new(), HashMap::new());
        let is_video = |one: &Identified| one.carried.as_ref().is_ok_and(|carried| carried.format.picture().is_some());
        let video = identified.iter().position(is_video).and_then(|at| Some((at, measured[at].latency?)));
        for (at, (one, measured)) in
            identified.iter().zip(measured).enumerate().filter(|(_, (one, _))| one.twin_of.is_none())
        {
            let stream = &self.survey.streams[one.stream];
            if let Some((old, new)) = by_flow.insert(stream.flow, stream.ssrc).flatten().zip(stream.ssrc) {
                measured.findings.add(SSRC, stream.first_number, || format!("from 0x{old:08X} to 0x{new:08X}"));
            }
            if stream.destination.ip().is_multicast() && one.kind != StreamKind::Other {
                let (first, kind) = *by_group.entry(stream.destination.ip()).or_insert((stream.destination, one.kind));
                if (first, kind) != (stream.destination, one.kind) {
                    measured
                        .findings
                        .add(SHARED_GROUP, stream.first_number, || format!("with the {} on {first}", kind.name()));
                }
            }
            if let Some(((_, video), latency)) = video.filter(|(index, _)| *index != at).zip(measured.latency) {
                let offset = (latency - video) as Nanos;
                let side = if offset < 0 { "before" } else { "after" };
                measured.set(json!({"offset_from_video_ns": offset}));
                measured.lines.push(("Offset", format!("comes {} {side} the video", format_duration(offset.abs()))));
            }
        }
    }

    fn compare_with_sdp(&self, identified: &[Identified], measured: &mut [Measured], all: &mut Findings) {
        let Context { media, flags } = self.context;
        let found = if media.is_empty() { Vec::new() } else { identify(&self.survey, &[], flags) };
        for ((one, found), measured) in identified.iter().zip(&found).zip(measured) {
            if let Some(section) = one.media {
                let stream = &self.survey.streams[one.stream];
                measured
                    .findings
                    .0
                    .extend(declared::compare(&media[section], stream, found, measured.verdict, &self.survey.ptp).0);
            }
        }
        for (index, section) in media.iter().enumerate() {
            let is_seen = |destination| self.survey.flows.iter().any(|flow| flow.destination == destination);
            let matched = identified.iter().filter(|one| one.media == Some(index)).count();
            let unseen =
                section.legs.iter().filter_map(|leg| leg.destination()).filter(|&destination| !is_seen(destination));
            for destination in unseen.take(section.legs.len().saturating_sub(matched)) {
                let mut findings = Findings::default();
                findings.add(declared::ABSENT, 1, || format!("{} at {}", section.encoding, section.place));
                all.adopt(&destination.to_string(), findings);
            }
        }
    }

    pub fn finish(mut self) -> CaptureReport {
        let (identified, mut all) =
            (identify(&self.survey, self.context.media, self.context.flags), Findings::default());
        let mut measured: Vec<Measured> = (0..identified.len()).map(|at| self.measure(&identified, at)).collect();
        self.compare_streams(&identified, &mut measured);
        self.compare_with_sdp(&identified, &mut measured, &mut all);
        for (one, measured) in identified.iter().zip(&mut measured) {
            all.adopt(&self.survey.streams[one.stream].destination.to_string(), std::mem::take(&mut measured.findings));
        }
        let is_bare = |key| {
            self.survey
                .flows
                .iter()
                .any(|flow| (flow.source, flow.destination) == key && flow_kind(flow) == StreamKind::TransportStream)
        };
        let mut bare = HashMap::new();
        for (key, probe) in self.bare.into_iter().filter(|(key, _)| is_bare(*key)) {
            let measured: &mut Measured = bare.entry(key).or_default();
            probe.finish(measured);
            all.adopt(&key.1.to_string(), std::mem::take(&mut measured.findings));
        }
        let mut ptp = self.ptp.finish();
        all.adopt("PTP", std::mem::take(&mut ptp.findings));
        if self.survey.unexamined > 0 {
            all.add(UNEXAMINED, self.last_number, || format!("{} left out", count(self.survey.unexamined, "packet")));
        }
        all.sort();
        CaptureReport { survey: self.survey, identified, measured, bare, ptp, findings: all }
    }
}
