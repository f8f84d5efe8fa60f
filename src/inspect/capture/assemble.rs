//! Puts the report of a capture together: an entry for each stream, and the findings of all.

use super::report::{CaptureReport, Entry};
use super::{CaptureAnalysis, Origin, declared, description, links, relations};
use super::{FORMAT_AMBIGUOUS, FORMAT_UNKNOWN, NO_MEDIA, OFFLOAD, UNEXAMINED};
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::survey::{Flow, Stream};
use crate::inspect::json::{ContentJson, CountsJson, FormatJson, Pairs, RtpCountsJson};
use crate::inspect::probe::fec::{self, FecProbe};
use crate::inspect::probe::legs::{self, LegLog};
use crate::io::capture::Carriage;
use crate::measure::Measured;
use crate::measure::finding::Findings;
use crate::rtp::jpegxs::FRAME_COUNTER;
use crate::rtp::probe::{Facts, Known};
use crate::user_notes::count;

pub fn facts<'a>(one: &'a Identified, known: Known<'a>, clock_doubt: Option<String>, origin: Origin) -> Facts<'a> {
    let stream = known.stream;
    Facts {
        stream,
        kind: one.kind,
        format: one.carried.as_ref().ok().map(|carried| &carried.format),
        section: one.media.map(|index| &known.context.media[index]),
        clock_doubt,
        is_offloaded: origin.totals.carriage(stream.source, stream.destination).merged > 0,
    }
}

pub fn report(analysis: &CaptureAnalysis, identified: &[Identified], origin: Origin) -> CaptureReport {
    let assembly = Assembly::new(analysis, identified, origin);
    let survey = &analysis.survey;

    // Up to here, the entries are in step with `identified`.
    let mut entries: Vec<Entry> = (0..identified.len()).map(|at| assembly.rtp_entry(at)).collect();
    relations::compare(survey, identified, &mut entries);
    let mut findings = declared::compare_all(analysis, identified, &mut entries);

    entries.extend(assembly.flows_with_no_rtp().map(|flow| assembly.flow_entry(flow)));
    for link in origin.links.iter().filter(|link| analysis.settings.takes(link.source, link.destination)) {
        links::add_entry(link, &mut entries);
    }
    for entry in &mut entries {
        note_carriage(origin.totals.carriage(entry.counts.src, entry.counts.dst), entry);
        findings.adopt(&entry.name, &entry.measured.findings);
    }

    let mut ptp = Measured::default();
    let ptp_domains = analysis.ptp.report(&mut ptp);
    findings.adopt("PTP", &ptp.findings);
    assembly.check_whole(&entries, !ptp_domains.is_empty(), &mut findings);
    findings.sort();

    let described = description::describe(survey, identified);
    CaptureReport {
        entries,
        ptp,
        ptp_domains,
        findings,
        levels: description::fitting_levels(&described),
        described,
        other_packets: Pairs(origin.totals.others()),
        others_in_words: origin.totals.describe_others(),
        timeline: analysis.timeline.clone(),
    }
}

struct Assembly<'a> {
    analysis: &'a CaptureAnalysis<'a>,
    identified: &'a [Identified],
    origin: Origin<'a>,
    /// For each of `identified`: the later legs and the retransmissions that belong to it.
    twins: Vec<Vec<&'a Identified>>,
    /// For each stream of the survey: its FEC.
    fec: Vec<Vec<&'a FecProbe>>,
}

impl<'a> Assembly<'a> {
    fn new(analysis: &'a CaptureAnalysis<'a>, identified: &'a [Identified], origin: Origin<'a>) -> Assembly<'a> {
        let mut twins = vec![Vec::new(); identified.len()];
        let mut fec = vec![Vec::new(); analysis.watched.len()];
        for one in identified {
            if let Some(first) = one.twin_of {
                twins[first].push(one);
            }
            if let (StreamKind::Fec, Some(probe)) = (one.kind, &analysis.watched[one.stream].fec) {
                fec[probe.media].push(&**probe);
            }
        }
        Assembly { analysis, identified, origin, twins, fec }
    }

    fn stream(&self, one: &Identified) -> &'a Stream {
        &self.analysis.survey.streams[one.stream]
    }

    fn log(&self, one: &Identified) -> &'a LegLog {
        &self.analysis.watched[one.stream].probe.log
    }

    fn rtp_entry(&self, at: usize) -> Entry {
        let one = &self.identified[at];
        let stream = self.stream(one);
        let content = self.content(one);

        let format = match &one.carried {
            Ok(carried) => Some(carried.format.to_string()),
            Err(_) => one.summary.clone(),
        };
        let mut summary = format.clone().unwrap_or_else(|| format!("RTP type {}", stream.payload_type));
        if let Some(ptime) = one.carried.as_ref().ok().and_then(|carried| carried.parameters.get("ptime")) {
            summary += &format!(" {ptime} ms");
        }
        if let Some(first) = content.retransmissions_of {
            // The format that a few stray packets suggest is not the stream's.
            summary = format!("RIST retransmissions of {first}");
        } else if let Some(first) = content.leg_of {
            summary += &format!(", a leg of {first}");
        }

        Entry {
            name: stream.destination.to_string(),
            kind: one.kind,
            is_media: one.kind != StreamKind::Other || stream.packets > 1,
            title: format.unwrap_or_else(|| one.kind.name().into()),
            summary,
            length: Some(stream.last_time - stream.first_time),
            payload_bytes: stream.payload_bytes,
            clips_from: stream.first_number,
            counts: rtp_counts(stream, one.kind),
            content,
            // Retransmissions are out of order and full of gaps by their nature.
            measured: if one.is_retransmission { Measured::default() } else { self.measure(at) },
            link: None,
        }
    }

    fn content(&self, one: &Identified) -> ContentJson {
        let stream = self.stream(one);
        let mut content = ContentJson::default();

        let carried = one.carried.as_ref().ok();
        content.format = carried.and_then(|carried| FormatJson::of(&carried.format));
        content.of_format = one.kind.format().and_then(|format| format.content_json(&stream.evidence, carried));
        if one.kind == StreamKind::Fec {
            let probe = self.analysis.watched[one.stream].fec.as_ref();
            content.fec_of = probe.map(|probe| self.analysis.survey.streams[probe.media].destination);
        }

        content.leg_of = one.twin_of.map(|first| self.stream(&self.identified[first]).destination);
        if one.is_retransmission {
            content.retransmissions_of = content.leg_of;
        }
        if stream.source_ports.len() > 1 {
            content.source_ports = stream.source_ports.clone();
        }
        content
    }

    fn measure(&self, at: usize) -> Measured {
        let one = &self.identified[at];
        let stream = self.stream(one);
        let survey = &self.analysis.survey;
        let probe = &self.analysis.watched[one.stream].probe;

        let known = Known { stream: stream.observed(), context: &self.analysis.context };
        let mut measured = probe.report(&facts(one, known, probe.transit.doubt(&survey.ptp), self.origin));
        if let Some(report) = survey.sender_report(stream)
            && one.carried.is_ok()
        {
            measured.transit_by_reports = probe.transit_by_sender_clock(report.timestamp, report.ntp_time);
        }
        if stream.source_ports.len() > 1 {
            measured.line("Source", format!("one stream, spread over {} ports", stream.source_ports.len()));
        }

        self.judge_loss(at, &mut measured);
        judge_format(one, stream, &mut measured.findings);
        measured
    }

    /// Loss is an error only where nothing makes up for it: no other leg, retransmission or FEC.
    fn judge_loss(&self, at: usize, measured: &mut Measured) {
        let one = &self.identified[at];
        let stream = self.stream(one);
        let log = self.log(one);
        let twins: Vec<&LegLog> = self.twins[at].iter().map(|twin| self.log(twin)).collect();

        legs::report_bursts(log, measured);
        let fec = &self.fec[one.stream];
        let recoverable = if fec.is_empty() { 0 } else { fec::report(log, fec, measured) };

        let lost = stream.sequence.lost();
        if self.twins[at].iter().any(|twin| twin.is_retransmission) {
            legs::report_retransmitted(log, &twins, measured);
        } else if !twins.is_empty() {
            legs::report_loss(log, legs::LEG_LOSS, lost, stream.first_number, measured);
            legs::report_merged(log, &twins, measured);
        } else if one.twin_of.is_some() {
            legs::report_loss(log, legs::LEG_LOSS, lost, stream.first_number, measured);
        } else if recoverable > 0 {
            legs::report_loss_after_fec(log, lost.saturating_sub(recoverable), measured);
        } else {
            legs::report_loss(log, legs::LOSS, lost, stream.first_number, measured);
        }
    }

    /// PTP straight over Ethernet has no addresses, and is not listed.
    fn flows_with_no_rtp(&self) -> impl Iterator<Item = &'a Flow> {
        self.analysis.survey.flows.iter().filter(|flow| !flow.has_stream() && flow.destination.port() != 0)
    }

    fn flow_entry(&self, flow: &Flow) -> Entry {
        let kind = match flow.ptp_version {
            Some(_) => StreamKind::Ptp,
            None if flow.is_transport_stream() => StreamKind::TransportStream,
            None => StreamKind::Other,
        };
        let mut entry = Entry::of_flow(flow.source, flow.destination, kind, flow.packets, flow.first_number);

        if kind == StreamKind::TransportStream
            && let Some(index) = self.analysis.bare_index.get(&(flow.source, flow.destination))
        {
            let bare = &self.analysis.bare[index];
            bare.probe.add_to(&mut entry.measured);
            entry.payload_bytes = bare.bytes;
            entry.clips_from = bare.first_number;
        }
        entry
    }

    /// The findings that are about the capture as a whole.
    fn check_whole(&self, entries: &[Entry], has_ptp_domains: bool, findings: &mut Findings) {
        let unexamined = self.analysis.survey.unexamined;
        if unexamined > 0 {
            findings.add(UNEXAMINED, self.analysis.last_number, || format!("{} left out", count(unexamined, "packet")));
        }

        // A capture of PTP alone is of use, but a check must not take it for a working plant.
        let has_ptp = has_ptp_domains || entries.iter().any(|entry| entry.kind == StreamKind::Ptp);
        let is_of_use = entries.iter().any(|entry| entry.is_media) || (has_ptp && !self.analysis.settings.is_check);
        if !is_of_use {
            findings.add(NO_MEDIA, 1, || self.describe_packets());
        }
    }

    fn describe_packets(&self) -> String {
        let flows = &self.analysis.survey.flows;
        let (ptp, udp): (Vec<&Flow>, Vec<&Flow>) = flows.iter().partition(|flow| flow.ptp_version.is_some());
        let packets = |flows: &[&Flow]| count(flows.iter().map(|flow| flow.packets).sum(), "packet");

        let mut parts = Vec::from_iter(self.origin.totals.describe_others());
        if !ptp.is_empty() {
            parts.push(format!("{} of PTP", packets(&ptp)));
        }
        if let Some(busiest) = udp.iter().max_by_key(|flow| flow.packets) {
            let to = busiest.destination;
            parts.push(format!("{} of UDP with no known media (most to {to})", packets(&udp)));
        }
        if parts.is_empty() { "nothing came".into() } else { format!("the input holds {}", parts.join(", ")) }
    }
}

fn rtp_counts(stream: &Stream, kind: StreamKind) -> CountsJson {
    let sequence = &stream.sequence;
    CountsJson {
        src: stream.source,
        dst: stream.destination,
        ssrc: stream.ssrc,
        payload_type: Some(stream.payload_type),
        // Scripts have always been given FEC as `other`. `fec_of` tells it apart.
        kind: if kind == StreamKind::Fec { StreamKind::Other.name() } else { kind.name() },
        packets: stream.packets,
        lost: Some(sequence.lost()),
        duplicates: Some(sequence.duplicates),
        reordered: Some(sequence.reordered),
        rtp: Some(RtpCountsJson {
            first_seq: sequence.first.header.sequence,
            last_seq: sequence.highest.header.sequence,
            markers: stream.markers,
            with_header_extension: stream.with_extension,
            with_padding_bit: stream.with_padding,
            payload_bytes: stream.payload_bytes,
        }),
        first_packet: stream.first_number,
    }
}

fn judge_format(one: &Identified, stream: &Stream, findings: &mut Findings) {
    let place = stream.first_number;
    match &one.carried {
        // That finding says what the doubt would.
        Ok(_) if findings.iter().any(|finding| finding.code == FRAME_COUNTER) => {}
        Ok(carried) => {
            if let Some(doubt) = &carried.doubt {
                findings.add(FORMAT_AMBIGUOUS, place, || doubt.clone());
            }
        }
        Err(cause) if matches!(one.kind, StreamKind::Video | StreamKind::Audio) => {
            findings.add(FORMAT_UNKNOWN, place, || cause.to_string());
        }
        Err(_) => {}
    }
}

fn note_carriage(carriage: Carriage, entry: &mut Entry) {
    if !carriage.tunnels.is_empty() {
        entry.content.tunnels = carriage.tunnels.names();
        if entry.is_media {
            entry.measured.line("Tunnel", carriage.tunnels.to_string());
        }
    }

    if carriage.merged > 0 {
        entry.content.offloaded_packets = Some(carriage.merged);
        let message = || format!("{} held several datagrams", count(carriage.merged, "captured packet"));
        entry.measured.findings.add(OFFLOAD, carriage.first_merged, message);
    }
}
