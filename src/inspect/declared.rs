//! Every difference between what an SDP declares and what the packets show.

use super::finding::{Findings, codes};
use super::probe::shaping::Verdict;
use crate::descriptions::Media;
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::survey::{PtpSighting, Stream};
use crate::essence::{Format, Scan, video::Pgroup};
use crate::time::{MICROSECOND, format_duration};
use std::fmt::Display;

codes! {
    MISMATCH = Error "sdp-mismatch" "The stream is not as its SDP declares, so a receiver set up from the SDP gets it wrong or not at all.";
    ABSENT = Error "sdp-stream-absent" "The SDP declares a stream that is not in the capture.";
}

#[derive(Default)]
struct Differences(Vec<String>);

impl Differences {
    fn check<T: PartialEq + Display>(&mut self, name: &str, declared: Option<T>, sent: T) {
        self.0.extend(
            declared
                .filter(|declared| *declared != sent)
                .map(|declared| format!("{name} is {sent}, declared {declared}")),
        );
    }

    fn of_format(&mut self, section: &Media, stream: &Stream, format: &Format, is_sure: bool) {
        let stated = section.stated().unwrap_or_default();
        match (format, format.picture()) {
            (_, Some(video)) => {
                let size = |(width, height): (u32, u32)| format!("{width}x{height}");
                // A picture in doubt may be only partly in the capture.
                self.check("the size", stated.size.filter(|_| is_sure).map(size), size((video.width, video.height)));
                self.check("the rate", stated.rate.filter(|_| stream.ticks().len() > 2), video.rate);
                let scan = |scan: Scan| if scan == Scan::Progressive { "progressive" } else { "in two fields" };
                self.check("the scan", stated.scan.map(scan), scan(video.scan));
                let bits =
                    |sampling, depth| Pgroup::of(sampling, depth).row_bytes(96) / Pgroup::of(sampling, depth).rows;
                let (sampling, depth) =
                    (stated.sampling.unwrap_or(video.sampling), stated.depth.unwrap_or(video.depth));
                // Packets show only the bits of a pixel, which more than one format may have.
                if bits(sampling, depth) != bits(video.sampling, video.depth) {
                    let name = |sampling: crate::essence::Sampling, depth| format!("{} {depth}-bit", sampling.name());
                    self.check("the sampling", Some(name(sampling, depth)), name(video.sampling, video.depth));
                }
                if section.parameters.get("PM") == Some("2110BPM") && !stream.evidence.video.block_packed {
                    self.check("the packing mode", Some("2110BPM"), "2110GPM");
                }
            }
            (Format::Audio(audio), _) => {
                let Some(declared) = section.audio() else { return };
                self.check("the sample rate", Some(declared.rate).filter(|_| stream.packets > 16), audio.rate);
                let bytes = [declared, *audio].map(|audio| audio.wire_frame_bytes());
                if bytes[0] != bytes[1] || is_sure {
                    let layouts = [declared, *audio].map(|audio| format!("{} x {}", audio.channels, audio.encoding()));
                    self.check("the layout", Some(&layouts[0]), &layouts[1]);
                }
                if let Some((_, samples)) = stream.evidence.audio.shape() {
                    let sent = audio.clock().time_of(samples as i64);
                    // An SDP may round to 10 µs.
                    let declared = section.ptime.filter(|declared| (declared - sent).abs() > 10 * MICROSECOND);
                    self.check("the packet time", declared.map(format_duration), format_duration(sent));
                }
            }
            (Format::Anc(anc), _) => {
                self.check("the rate", stated.rate.filter(|_| stream.ticks().len() > 2), anc.rate);
                let listed = section.anc_identifiers();
                for (did, sdid) in
                    stream.evidence.anc.counts.keys().filter(|(did, _)| !listed.is_empty() && *did < 0x80)
                {
                    if !listed.contains(&(*did, *sdid)) {
                        self.0.push(format!("ANC {did:02x}/{sdid:02x} is sent, and is not in DID_SDID"));
                    }
                }
            }
            _ => {}
        }
    }
}

/// `found` is the stream as identified with no SDP.
pub fn compare(
    section: &Media,
    stream: &Stream,
    found: &Identified,
    verdict: Option<Verdict>,
    ptp: &PtpSighting,
) -> Findings {
    let mut differences = Differences::default();
    let leg = section.legs.iter().find(|leg| leg.destination() == Some(stream.destination)).or(section.legs.first());
    if let Some(leg) = leg {
        differences.check("the destination", leg.destination(), stream.destination);
        let source = leg.sources.first().filter(|_| !leg.sources.contains(&stream.source.ip()));
        differences.check("the source", source, &stream.source.ip());
        differences.check("the payload type", Some(leg.payload_type), stream.payload_type);
        if let Some(ssrc) = stream.ssrc.filter(|_| section.legs.len() == 1) {
            differences.check("the SSRC", leg.ssrc, ssrc);
        }
    }
    let is_audio = |kind| matches!(kind, StreamKind::Audio | StreamKind::Aes3);
    let declared = StreamKind::of_encoding(section.encoding);
    if declared != found.kind && !(is_audio(declared) && is_audio(found.kind)) {
        differences.check(
            "the essence",
            Some(declared.name()).filter(|_| found.kind != StreamKind::Other),
            found.kind.name(),
        );
    } else if let Ok(carried) = &found.carried {
        let has_sound = !is_audio(declared) || stream.marks.iter().any(|mark| mark.checksum.is_some());
        differences.of_format(section, stream, &carried.format, carried.doubt.is_none() && has_sound);
    }
    if let Some(gmid) = ptp.grandmaster.filter(|_| {
        section.reference_clocks.iter().any(|clock| clock.starts_with("ptp") && !clock.contains("traceable"))
    }) {
        differences.check("the grandmaster", section.gmid(), gmid);
    }
    let mut types =
        crate::rtp::pacing::SENDER_TYPES.into_iter().zip([Verdict::Narrow, Verdict::NarrowLinear, Verdict::Wide]);
    let declared = types.find(|(name, _)| section.parameters.get("TP") == Some(name)).map(|(_, declared)| declared);
    if let Some((declared, verdict)) =
        declared.zip(verdict).filter(|&(declared, verdict)| verdict > declared && verdict != Verdict::Unknown)
    {
        differences.check("the sender type", Some(declared.name()), verdict.name());
    }
    let one = |message: String| {
        let mut findings = Findings::default();
        findings.add(MISMATCH, stream.first_number, || message);
        findings.0
    };
    Findings(differences.0.into_iter().flat_map(one).collect())
}
