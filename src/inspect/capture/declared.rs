//! Every difference between what an SDP declares and what the packets show.

use super::CaptureAnalysis;
use super::report::Entry;
use crate::descriptions::{Media, Stated};
use crate::detect::StreamKind;
use crate::detect::identify::{Carried, Identified, identify};
use crate::detect::survey::{PtpSighting, Stream};
use crate::essence::video::Pgroup;
use crate::essence::{AncFormat, AudioFormat, Format, Sampling, Scan, VideoFormat};
use crate::measure::Verdict;
use crate::measure::finding::{Finding, Findings, codes};
use crate::time::{MICROSECOND, Nanos, Rate, format_duration};
use std::fmt::Display;

codes! {
    MISMATCH = Error "sdp-mismatch" "The stream is not as its SDP declares, so a receiver set up from the SDP gets it wrong or not at all.";
    ABSENT = Error "sdp-stream-absent" "The SDP declares a stream that is not in the capture.";
}

/// Fewer packets than this don't show a sample rate.
const PACKETS_FOR_SAMPLE_RATE: u64 = 17;
/// An SDP may round its packet time by this much.
const PTIME_ROUNDING: Nanos = 10 * MICROSECOND;

/// Adds each difference to its stream's entry, and gives the findings of streams that are absent.
pub fn compare_all(analysis: &CaptureAnalysis, identified: &[Identified], entries: &mut [Entry]) -> Findings {
    let media = analysis.context.media;
    if media.is_empty() {
        return Findings::default();
    }

    let survey = &analysis.survey;
    let without_sdp = identify(survey, &[], analysis.context.flags);
    for ((one, found), entry) in identified.iter().zip(&without_sdp).zip(entries) {
        let Some(index) = one.media else { continue };
        let stream = &survey.streams[one.stream];

        let mut comparison = Comparison { section: &media[index], stream, differences: Vec::new() };
        comparison.addresses();
        comparison.essence(found);
        comparison.grandmaster(&survey.ptp);
        comparison.sender_type(entry.measured.verdict);

        for difference in comparison.differences {
            entry.measured.findings.push(Finding::new(MISMATCH, stream.first_number, difference));
        }
    }
    find_absent(analysis, identified)
}

fn find_absent(analysis: &CaptureAnalysis, identified: &[Identified]) -> Findings {
    let is_seen = |destination| analysis.survey.flows.iter().any(|flow| flow.destination == destination);
    let select = analysis.settings.select;
    let is_wanted = |destination| select.is_empty() || select.iter().any(|one| one.destination == destination);

    let mut findings = Findings::default();
    for (index, section) in analysis.context.media.iter().enumerate() {
        // A leg that was matched at another address is a mismatch, and not absent.
        let matched = identified.iter().filter(|one| one.media == Some(index)).count();
        let destinations = section.legs.iter().filter(|leg| !leg.is_inactive).filter_map(|leg| leg.destination());
        let unseen = destinations.filter(|&destination| is_wanted(destination) && !is_seen(destination));

        for destination in unseen.take(section.legs.len().saturating_sub(matched)) {
            findings.push(Finding::new(ABSENT, 1, format!("{destination}: {} at {}", section.encoding, section.place)));
        }
    }
    findings
}

/// One stream beside its part of the SDP.
struct Comparison<'a> {
    section: &'a Media,
    stream: &'a Stream,
    differences: Vec<String>,
}

impl Comparison<'_> {
    fn check<T: PartialEq + Display>(&mut self, name: &str, declared: Option<T>, sent: T) {
        if let Some(declared) = declared
            && declared != sent
        {
            self.differences.push(format!("{name} is {sent}, declared {declared}"));
        }
    }

    fn addresses(&mut self) {
        let Comparison { section, stream, .. } = *self;
        let source = stream.source.ip();

        let addressed = || section.legs.iter().filter(|leg| leg.destination() == Some(stream.destination));
        let leg = addressed().find(|leg| leg.admits(source)).or(addressed().next()).or(section.legs.first());
        let Some(leg) = leg else { return };

        self.check("the destination", leg.destination(), stream.destination);
        if leg.excluded.contains(&source) {
            self.differences.push(format!("the source is {source}, which the SDP excludes"));
        } else if !leg.admits(source) {
            self.check("the source", leg.sources.first(), &source);
        }
        self.check("the payload type", Some(leg.payload_type), stream.payload_type);
        if let (Some(ssrc), 1) = (stream.ssrc, section.legs.len()) {
            self.check("the SSRC", leg.ssrc, ssrc);
        }
    }

    /// `found` is the stream as identified with no SDP.
    fn essence(&mut self, found: &Identified) {
        let is_audio = |kind| matches!(kind, StreamKind::Audio | StreamKind::Aes3);
        let declared = StreamKind::of_encoding(self.section.encoding);

        if declared == found.kind || (is_audio(declared) && is_audio(found.kind)) {
            if let Ok(carried) = &found.carried {
                self.format(carried);
            }
        } else if found.kind != StreamKind::Other {
            self.check("the essence", Some(declared.name()), found.kind.name());
        }
    }

    fn format(&mut self, carried: &Carried) {
        let stated = self.section.stated().unwrap_or_default();
        let is_sure = carried.doubt.is_none();

        match (&carried.format, carried.format.picture()) {
            (_, Some(picture)) => self.picture(picture, &stated, is_sure),
            (Format::Audio(audio), _) => self.audio(audio, is_sure),
            (Format::Anc(anc), _) => self.anc(anc, &stated),
            _ => {}
        }
    }

    fn rate(&mut self, stated: &Stated, sent: Rate) {
        // It takes two steps of the timestamp to tell 59.94 from 60.
        if self.stream.ticks().len() > 2 {
            self.check("the rate", stated.rate, sent);
        }
    }

    fn picture(&mut self, sent: &VideoFormat, stated: &Stated, is_sure: bool) {
        // A picture in doubt may be only partly in the capture.
        if is_sure {
            self.check("the size", stated.size.map(|size| size.to_string()), sent.size().to_string());
        }
        self.rate(stated, sent.rate);

        let scan = |scan: Scan| if scan == Scan::Progressive { "progressive" } else { "in two fields" };
        self.check("the scan", stated.scan.map(scan), scan(sent.scan));

        let sampling = stated.sampling.unwrap_or(sent.sampling);
        let depth = stated.depth.unwrap_or(sent.depth);
        if packing_density(sampling, depth) != packing_density(sent.sampling, sent.depth) {
            let name = |sampling: Sampling, depth| format!("{} {depth}-bit", sampling.name());
            self.check("the sampling", Some(name(sampling, depth)), name(sent.sampling, sent.depth));
        }

        if self.section.parameters.get("PM") == Some("2110BPM") && !self.stream.evidence.video.block_packed {
            self.check("the packing mode", Some("2110BPM"), "2110GPM");
        }
    }

    fn audio(&mut self, sent: &AudioFormat, is_sure: bool) {
        let Some(declared) = self.section.audio() else { return };
        if self.stream.packets >= PACKETS_FOR_SAMPLE_RATE {
            self.check("the sample rate", Some(declared.rate), sent.rate);
        }

        // Silence shows only the bytes that all channels take together.
        let has_sound = self.stream.marks.iter().any(|mark| mark.checksum.is_some());
        if (is_sure && has_sound) || declared.wire_frame_bytes() != sent.wire_frame_bytes() {
            let layout = |audio: &AudioFormat| format!("{} x {}", audio.channels, audio.encoding());
            self.check("the layout", Some(layout(&declared)), layout(sent));
        }

        if let (Some(ptime), Some(samples)) = (self.section.ptime, self.stream.evidence.audio.samples_a_packet()) {
            let sent_ptime = sent.clock().time_of(samples as i64);
            if (ptime - sent_ptime).abs() > PTIME_ROUNDING {
                self.check("the packet time", Some(format_duration(ptime)), format_duration(sent_ptime));
            }
        }
    }

    fn anc(&mut self, sent: &AncFormat, stated: &Stated) {
        self.rate(stated, sent.rate);

        let listed = self.section.anc_identifiers();
        if listed.is_empty() {
            return;
        }
        for &(did, sdid) in self.stream.evidence.anc.counts.keys() {
            // From DID 0x80 up, the second word is a block number.
            if did < 0x80 && !listed.contains(&(did, sdid)) {
                self.differences.push(format!("ANC {did:02x}/{sdid:02x} is sent, and is not in DID_SDID"));
            }
        }
    }

    fn grandmaster(&mut self, ptp: &PtpSighting) {
        let names_one = |clock: &String| clock.starts_with("ptp") && !clock.contains("traceable");
        if let Some(announced) = ptp.grandmaster
            && self.section.reference_clocks.iter().any(names_one)
        {
            self.check("the grandmaster", self.section.gmid(), announced);
        }
    }

    /// A sender may be tighter than it declares.
    fn sender_type(&mut self, measured: Option<Verdict>) {
        let declared = self.section.parameters.get("TP").and_then(Verdict::declared_by);
        if let (Some(declared), Some(measured)) = (declared, measured)
            && measured > declared
            && measured != Verdict::Unknown
        {
            self.check("the sender type", Some(declared.name()), measured.name());
        }
    }
}

/// The bytes of some pixels. Packets show only this of a sampling, and more than one may have the same.
fn packing_density(sampling: Sampling, depth: u8) -> usize {
    const WHOLE_PGROUPS_IN_ANY_SAMPLING: u32 = 96;
    let pgroup = Pgroup::of(sampling, depth);
    pgroup.row_bytes(WHOLE_PGROUPS_IN_ANY_SAMPLING) / pgroup.rows
}
