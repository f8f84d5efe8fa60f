//! The one pass over a capture or a live feed.
//!
//! Datagrams enter through an [`Intake`]. `detect` sorts them into streams, and each stream gets a [`Probe`]. At the
//! end, or at any time for `--watch`, `assemble` turns all that into a [`CaptureReport`].

mod assemble;
mod batch;
pub mod clips;
pub mod declared;
mod description;
mod intake;
pub mod links;
mod payloads;
pub mod relations;
pub mod report;
mod runs;
mod text;

pub use intake::Intake;

use super::probe::fec::FecProbe;
use super::probe::ptp::PtpProbe;
use crate::datagram::{Datagram, FlowMap};
use crate::detect::identify::{Identified, identify};
use crate::detect::survey::{MAX_STREAMS, Survey};
use crate::detect::{Selector, StreamKind};
use crate::inspect::probe::Probe;
use crate::io::capture::Totals;
use crate::io::network::captured::LinkFigures;
use crate::measure::finding::codes;
use crate::measure::series::Timeline;
use crate::rtp::Packet;
use crate::rtp::fec::Direction;
use crate::rtp::mp2t::TsInDatagrams;
use crate::rtp::parity::Coverage;
use crate::rtp::probe::{Context, Known};
use crate::time::Nanos;
use crate::ts::datagrams::is_bare_stretch;
use clips::{Clip, Clips};
use report::CaptureReport;
use std::collections::HashMap;
use std::net::SocketAddr;

codes! {
    NO_MEDIA = Error "no-media" "No media stream was recognised, so nothing was checked. The message says what the packets were.";
    OFFLOAD = Info "capture-offload" "The host merged datagrams (GSO or GRO) before they were captured. They were split again, but packet timing can't be judged.";
    FORMAT_UNKNOWN = Warning "format-unknown" "The packets fit no format, or not the stated one.";
    FORMAT_AMBIGUOUS = Info "format-ambiguous" "More than one format fits the packets; an SDP or a flag decides.";
    UNEXAMINED = Warning "capture-too-many-streams" "The capture has more flows or streams than gccg examines; filter it first.";
}

/// The survey keeps so many of each stream's first timestamps.
const MARKS: usize = 128;
/// A stream may turn out to be another's FEC within its first packets.
const PACKETS_TO_FIND_MEDIA: u64 = 4;

/// What the user has asked for, beside formats.
#[derive(Clone, Copy, Default)]
pub struct Settings<'a> {
    /// Only these streams, if any are named. PTP is always taken.
    pub select: &'a [Selector],
    /// Gather the charts and clips of the HTML report.
    pub wants_page: bool,
    /// A verdict will be given, which PTP with no media must not pass.
    pub is_check: bool,
}

/// What is known of the datagrams from before they came here.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub totals: &'a Totals,
    pub links: &'a [LinkFigures],
}

/// The measurements of one stream of the survey.
#[derive(Default)]
struct Watched {
    probe: Probe,
    /// If it is sent to the FEC port of another.
    fec: Option<Box<FecProbe>>,
}

/// A transport stream straight in UDP.
struct BareStream {
    probe: TsInDatagrams,
    first_number: u64,
    bytes: u64,
}

pub struct CaptureAnalysis<'a> {
    context: Context<'a>,
    settings: Settings<'a>,
    survey: Survey,
    /// One for each stream of the survey.
    watched: Vec<Watched>,
    /// The first stream to each destination, and the first with each SSRC.
    by_destination: HashMap<SocketAddr, usize>,
    by_ssrc: HashMap<u32, usize>,
    bare: Vec<BareStream>,
    /// By source and destination.
    bare_index: FlowMap<(SocketAddr, SocketAddr), usize>,
    ptp: PtpProbe,
    first_time: Option<Nanos>,
    last_number: u64,
    timeline: Timeline,
    clips: Clips,
    /// A file was cut while its packets waited to be measured, so the figures can't be trusted.
    pub has_met_cut: bool,
}

impl<'a> CaptureAnalysis<'a> {
    pub fn new(context: Context<'a>, settings: Settings<'a>) -> Self {
        CaptureAnalysis {
            context,
            settings,
            survey: Survey::new(MARKS),
            watched: Vec::new(),
            by_destination: HashMap::new(),
            by_ssrc: HashMap::new(),
            bare: Vec::new(),
            bare_index: FlowMap::new(),
            ptp: PtpProbe::default(),
            first_time: None,
            last_number: 0,
            timeline: Timeline::default(),
            clips: Clips::default(),
            has_met_cut: false,
        }
    }

    fn measure(&mut self, datagram: &Datagram) {
        let chart_time = if self.settings.wants_page { Some(self.place_in_time(datagram)) } else { None };

        let Some((index, packet, order)) = self.survey.add(datagram) else {
            return self.add_other(datagram, chart_time);
        };
        if index >= self.watched.len() {
            self.start_stream(index, packet.header.ssrc);
        }

        let known = Known { stream: self.survey.streams[index].observed(), context: &self.context };
        let Watched { probe, fec } = &mut self.watched[index];
        probe.add(datagram, &packet, order, chart_time, known);

        if let Some(seconds) = chart_time {
            self.clips.add_rtp(datagram, seconds, known.stream.first_number, probe.kind(), packet.header.timestamp);
        }
        if fec.is_some() || known.stream.packets <= PACKETS_TO_FIND_MEDIA {
            self.add_fec(index, &packet);
        }
    }

    fn place_in_time(&mut self, datagram: &Datagram) -> f32 {
        let seconds = (datagram.time - *self.first_time.get_or_insert(datagram.time)) as f32 / 1e9;
        self.timeline.add(datagram.number, seconds);
        seconds
    }

    #[cold]
    fn start_stream(&mut self, index: usize, ssrc: u32) {
        self.watched.resize_with(index + 1, Watched::default);
        self.by_destination.entry(self.survey.streams[index].destination).or_insert(index);

        // Legs share their SSRC, unless an SDP pairs them.
        let namesake = *self.by_ssrc.entry(ssrc).or_insert(index);
        if namesake != index || self.context.media.iter().any(|media| media.legs.len() > 1) {
            self.watched[namesake].probe.log.may_have_twin = true;
            self.watched[index].probe.log.may_have_twin = true;
        }
    }

    fn add_fec(&mut self, index: usize, packet: &Packet) {
        let Some(coverage) = Coverage::of(packet.payload) else { return };
        let Some(mut fec) = self.watched[index].fec.take().or_else(|| self.find_media(index)) else { return };
        fec.add(coverage, &self.watched[fec.media].probe.log);
        self.watched[index].fec = Some(fec);
    }

    /// Starts a FEC probe, if there is a stream whose FEC would come to this one's port.
    fn find_media(&self, index: usize) -> Option<Box<FecProbe>> {
        let destination = self.survey.streams[index].destination;
        // The stream two ports below row FEC is the column FEC.
        [Direction::Column, Direction::Row].into_iter().find_map(|direction| {
            let port = destination.port().checked_sub(direction.port_offset())?;
            let media = *self.by_destination.get(&SocketAddr::new(destination.ip(), port))?;
            let is_media = self.watched[media].fec.is_none() && self.survey.streams[media].kind() != StreamKind::Fec;
            if is_media { Some(Box::new(FecProbe::new(media, direction))) } else { None }
        })
    }

    /// A datagram that is not RTP.
    fn add_other(&mut self, datagram: &Datagram, chart_time: Option<f32>) {
        self.ptp.add(datagram);

        let key = (datagram.source, datagram.destination);
        let index = match self.bare_index.get(&key) {
            Some(index) => index,
            None if self.bare.len() < MAX_STREAMS && is_bare_stretch(datagram.payload, datagram.missing) => {
                self.bare_index.insert(key, self.bare.len());
                self.bare.push(BareStream { probe: TsInDatagrams::default(), first_number: datagram.number, bytes: 0 });
                self.bare.len() - 1
            }
            None => return,
        };

        let bare = &mut self.bare[index];
        bare.bytes += (datagram.payload.len() + datagram.missing) as u64;
        bare.probe.add_payload(datagram.payload, datagram.missing, datagram.number, datagram.time);
        if let Some(seconds) = chart_time {
            self.clips.add_bare(datagram, seconds, bare.first_number);
        }
    }

    /// The report so far.
    pub fn report(&self, origin: Origin) -> CaptureReport {
        assemble::report(self, &self.identify(), origin)
    }

    /// The last report, and the clips that were still being recorded.
    pub fn finish(mut self, origin: Origin) -> (CaptureReport, Vec<Clip>) {
        let identified = self.identify();
        for one in &identified {
            let known = Known { stream: self.survey.streams[one.stream].observed(), context: &self.context };
            let probe = &mut self.watched[one.stream].probe;
            probe.decide(known);
            probe.end(&assemble::facts(one, known, None, origin));
        }
        self.bare.iter_mut().for_each(|bare| bare.probe.finish());

        (assemble::report(&self, &identified, origin), self.clips.finish())
    }

    fn identify(&self) -> Vec<Identified> {
        identify(&self.survey, self.context.media, self.context.flags)
    }
}

impl Settings<'_> {
    #[inline]
    fn selects(&self, datagram: &Datagram) -> bool {
        self.takes(datagram.source, datagram.destination) || crate::ptp::version(datagram).is_some()
    }

    #[inline]
    fn takes(&self, source: SocketAddr, destination: SocketAddr) -> bool {
        self.select.is_empty() || self.select.iter().any(|selector| selector.takes(source, destination))
    }
}
