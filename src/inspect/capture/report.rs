//! What a capture or a live feed holds. `text` prints it.

use super::description::{self, Described};
use super::text;
use crate::descriptions::Description;
use crate::detect::{Selector, StreamKind};
use crate::inspect::html::{Overview, Page, Section};
use crate::inspect::json::{
    self, CaptureJson, ContentJson, CountsJson, LinkJson, Pairs, PtpDomainJson, RecentJson, StreamJson,
};
use crate::inspect::report::Report;
use crate::measure::Measured;
use crate::measure::Pictures;
use crate::measure::finding::{Counted, Findings};
use crate::measure::series::Timeline;
use crate::time::Nanos;
use crate::user_notes::Notes;
use serde_json::Value;
use std::collections::HashMap;
use std::net::SocketAddr;

/// An RTP stream, a link, or any other flow of datagrams.
pub struct Entry {
    /// What findings call it: its address.
    pub name: String,
    pub kind: StreamKind,
    pub is_media: bool,
    /// Its format, for the heading of its section.
    pub title: String,
    /// The same with more detail, for the table of streams.
    pub summary: String,
    /// From its first packet to its last.
    pub length: Option<Nanos>,
    pub payload_bytes: u64,
    /// The packet number by which its clips are known.
    pub clips_from: u64,
    pub counts: CountsJson,
    pub content: ContentJson,
    pub measured: Measured,
    pub link: Option<LinkJson>,
}

impl Entry {
    /// The entry of a flow that is not RTP.
    pub fn of_flow(src: SocketAddr, dst: SocketAddr, kind: StreamKind, packets: u64, first_packet: u64) -> Entry {
        let counts = CountsJson {
            src,
            dst,
            ssrc: None,
            payload_type: None,
            kind: kind.name(),
            packets,
            lost: None,
            duplicates: None,
            reordered: None,
            rtp: None,
            first_packet,
        };
        Entry {
            name: dst.to_string(),
            kind,
            is_media: !matches!(kind, StreamKind::Other | StreamKind::Ptp),
            title: kind.name().into(),
            summary: String::new(),
            length: None,
            payload_bytes: 0,
            clips_from: first_packet,
            counts,
            content: ContentJson::default(),
            measured: Measured::default(),
            link: None,
        }
    }

    /// For a table. The gaps between retransmissions are no loss.
    pub fn lost(&self) -> Option<u64> {
        if self.content.retransmissions_of.is_some() { None } else { self.counts.lost }
    }

    /// Sections show links first, then video, sound, and the rest.
    fn rank(&self) -> u8 {
        match self.kind {
            StreamKind::Srt | StreamKind::Rist => 0,
            StreamKind::Video | StreamKind::Sdi => 1,
            StreamKind::JpegXs => 2,
            StreamKind::Audio => 3,
            StreamKind::Aes3 => 4,
            StreamKind::Anc => 5,
            StreamKind::TransportStream => 6,
            _ => 7,
        }
    }
}

pub struct CaptureReport {
    /// RTP streams first, in the order in which they began.
    pub entries: Vec<Entry>,
    /// Of all entries, and of the capture as a whole.
    pub findings: Findings,
    pub(super) ptp: Measured,
    pub(super) ptp_domains: Vec<PtpDomainJson>,
    pub(super) levels: Vec<&'static str>,
    pub(super) described: Vec<Described>,
    /// Packets that were not UDP.
    pub(super) other_packets: Pairs<u64>,
    pub(super) others_in_words: Option<String>,
    pub(super) timeline: Timeline,
}

impl CaptureReport {
    /// Every stream whose format is known, as its sender would describe it. Messages call the capture `name`.
    pub fn description(&self, name: &str, notes: &mut Notes) -> Description {
        description::collect(&self.described, name, notes)
    }

    pub fn has(&self, selector: &Selector) -> bool {
        self.entries.iter().any(|entry| selector.takes(entry.counts.src, entry.counts.dst))
    }

    /// `pictures` are by the packet numbers that their clips had.
    pub fn add_pictures(&mut self, mut pictures: HashMap<u64, Pictures>) {
        for entry in &mut self.entries {
            entry.measured.pictures = pictures.remove(&entry.clips_from).unwrap_or_default();
        }
    }

    /// The streams that have something to show, and PTP.
    pub(super) fn sections(&self) -> Vec<Section<'_>> {
        let mut entries: Vec<&Entry> = self.entries.iter().collect();
        entries.sort_by_key(|entry| entry.rank());

        let streams = entries.into_iter().map(|entry| Section {
            name: entry.name.clone(),
            summary: entry.title.clone(),
            measured: &entry.measured,
        });
        let ptp = Section { name: "PTP".into(), summary: String::new(), measured: &self.ptp };
        streams.chain([ptp]).filter(|section| !section.measured.lines.is_empty()).collect()
    }

    /// `recent` is in step with the entries, or empty.
    pub fn json_with(&self, recent: &[RecentJson]) -> CaptureJson<'_> {
        let streams = self.entries.iter().enumerate().map(|(index, entry)| StreamJson {
            counts: &entry.counts,
            content: &entry.content,
            measurements: &entry.measured.json,
            link: entry.link.as_ref(),
            recent: recent.get(index).copied(),
        });
        let mut streams: Vec<StreamJson> = streams.collect();
        streams.sort_by_key(|stream| stream.counts.first_packet);

        CaptureJson {
            streams,
            ptp: &self.ptp_domains,
            levels: &self.levels,
            findings: self.findings.to_json(Counted::Packets),
            other_packets: &self.other_packets,
        }
    }
}

impl Report for CaptureReport {
    fn findings(&self) -> &Findings {
        &self.findings
    }

    fn to_text(&self, all: bool) -> String {
        text::of_report(self, all)
    }

    fn to_json(&self) -> Value {
        json::to_value(&self.json_with(&[]))
    }

    fn to_page(&self, title: &str) -> String {
        let (listed, folded) = text::listed_and_folded(self, false);
        let remarks = [text::about_folded(&folded), text::about_others(self), text::about_level(self)];
        let overview = Overview {
            headings: &text::HEADINGS,
            rows: listed.into_iter().map(text::row).collect(),
            remarks: remarks.into_iter().flatten().collect(),
        };

        let page = Page {
            title,
            overview,
            findings: &self.findings,
            counted: Counted::Packets,
            timeline: &self.timeline,
            sections: self.sections(),
        };
        page.render()
    }
}
