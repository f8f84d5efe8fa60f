//! Sorts datagrams into flows and RTP streams. This is the one place that decides what is one stream.
//!
//! A stream is the packets of one SSRC from one host to one address and port. Its source port may change, as it does
//! where a sender spreads a stream over ports to pass a cloud's limit for one flow.

use super::{SenderReport, StreamKey, StreamKind};
use crate::codec::NalCodec;
use crate::codec::tracker::Tracker;
use crate::datagram::{Datagram, FlowMap, Mac};
use crate::element::Gmid;
use crate::ptp;
use crate::rtp::formats::Observed;
use crate::rtp::history::History;
use crate::rtp::sequence::Order;
use crate::rtp::{Evidence, Header, Packet, mp2t, steps_between, ticks_between};
use crate::time::Nanos;
use crate::ts::datagrams::is_bare_stretch;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

/// Datagrams of flows and streams beyond these are counted, not examined.
pub const MAX_FLOWS: usize = 65_536;
pub const MAX_STREAMS: usize = 4096;
/// Of all streams together, with each of their source ports.
const MAX_KEYS: usize = 1 << 18;

/// Sequence numbers this close belong to one run of packets.
const NEAR_STEPS: i64 = 2000;
/// Timestamps this close may be of one stream, at any clock rate of sound or pictures.
const NEAR_TICKS: i64 = 192_000;
/// A retransmission may be this far ahead of its stream, where the last packets were lost.
const MOST_TAIL_LOSS: i64 = 64;
/// Of the earlier streams under the same SSRC, this many are looked at as legs of a new one.
const LEGS_LOOKED_AT: usize = 64;
const FIRST_DYNAMIC_TYPE: u8 = 96;

/// Of RTP packets that belong to a stream.
#[derive(Clone, Copy, Default)]
pub struct RtpCounts {
    packets: u64,
    /// Those whose sequence number is near that of their stream's last.
    in_sequence: u64,
}

/// Everything from one UDP port to another.
pub struct Flow {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub packets: u64,
    pub first_number: u64,
    pub ptp_version: Option<u8>,
    /// Packets that start like MPEG-TS.
    pub transport_stream: u64,
    pub source_mac: Option<[u8; 6]>,
    rtp: RtpCounts,
    /// The last stream began with a payload type that media has.
    has_media_type: bool,
    last_stream: Option<usize>,
}

impl Flow {
    fn new(datagram: &Datagram) -> Flow {
        Flow {
            source: datagram.source,
            destination: datagram.destination,
            packets: 0,
            first_number: datagram.number,
            ptp_version: None,
            transport_stream: 0,
            source_mac: datagram.source_mac.map(Mac::octets),
            rtp: RtpCounts::default(),
            has_media_type: false,
            last_stream: None,
        }
    }

    #[inline]
    pub fn count(&mut self, more: RtpCounts) {
        self.packets += more.packets;
        self.rtp.packets += more.packets;
        self.rtp.in_sequence += more.in_sequence;
    }

    /// Straight in UDP.
    pub fn is_transport_stream(&self) -> bool {
        self.transport_stream * 2 > self.packets
    }

    /// Whether it is RTP, and not another protocol whose first bits happen to fit.
    pub fn has_stream(&self) -> bool {
        let is_mostly_rtp = self.rtp.packets * 2 > self.packets && self.rtp.in_sequence * 4 >= self.rtp.packets;
        is_mostly_rtp || (self.packets == 1 && self.has_media_type)
    }

    /// Known as a transport stream with no RTP, whose datagrams may start with any byte.
    fn is_bare(&self) -> bool {
        self.transport_stream > 1 && self.transport_stream * 3 > self.packets
    }

    /// Encrypted and control packets look like RTP with a new SSRC each.
    fn is_noise(&self) -> bool {
        self.packets > 16 + 8 * self.rtp.in_sequence
    }
}

pub struct Stream {
    history: History,
    pub evidence: Evidence,
    /// Of a stream with an odd SSRC: the one with the even SSRC before it, in the same flow.
    even_neighbour: Option<usize>,
    /// Packets whose numbers that neighbour had not reached.
    ahead_of_neighbour: u64,
    most_marks: usize,
}

impl std::ops::Deref for Stream {
    type Target = History;

    fn deref(&self) -> &History {
        &self.history
    }
}

impl Stream {
    /// Gives the packet's order in the stream. What it adds to `counts` is due to the stream's flow.
    #[inline(always)]
    pub fn add(&mut self, packet: &Packet, time: Nanos, counts: &mut RtpCounts) -> Order {
        let steps = steps_between(self.sequence.highest.header.sequence, packet.header.sequence);
        counts.packets += 1;
        counts.in_sequence += u64::from(steps != 0 && steps.abs() <= NEAR_STEPS);

        let order = self.history.add(packet, time, self.most_marks);
        if order != Order::Duplicate {
            self.evidence.add(packet, order);
        }
        order
    }

    /// Whether it has one key, and its packets are compared with no other stream's as they come.
    pub fn stands_alone(&self) -> bool {
        self.source_ports.len() == 1 && self.even_neighbour.is_none()
    }

    pub fn observed(&self) -> Observed<'_> {
        Observed { history: &self.history, evidence: &self.evidence }
    }

    pub fn kind(&self) -> StreamKind {
        self.observed().kind()
    }

    /// With its first source port.
    pub fn key(&self) -> StreamKey {
        StreamKey::new(&self.source, &self.destination, self.ssrc.unwrap_or_default())
    }

    /// One for each source port.
    pub fn keys(&self) -> impl Iterator<Item = StreamKey> {
        self.source_ports.iter().map(|&port| self.key().with_port(port))
    }

    /// The parameter sets that came in band.
    pub fn parameter_sets(&self, codec: NalCodec) -> Option<&Tracker> {
        match codec {
            NalCodec::H264 => self.evidence.h264.in_band(),
            NalCodec::H265 => self.evidence.h265.in_band(),
        }
    }

    /// Of JPEG XS: whether second fields have timestamps of their own.
    pub fn stamps_each_field(&self) -> bool {
        self.evidence.jpegxs.stamps_each_field
    }

    /// Whether the two bring the same packets: as ST 2022-7 legs, or one as the other's retransmissions.
    pub fn is_twin_of(&self, other: &Stream) -> bool {
        self.retransmits(other) || other.retransmits(self) || self.has_same_packets(other)
    }

    /// RIST sends a packet again under the next SSRC (VSF TR-06-1 section 5.3.3). A stream that only happens to have
    /// that SSRC has numbers of its own, and runs as steadily as its neighbour.
    pub fn retransmits(&self, original: &Stream) -> bool {
        let has_next_ssrc = self.ssrc.is_some_and(|ssrc| ssrc % 2 == 1 && original.ssrc == Some(ssrc - 1));
        if !has_next_ssrc || self.flow != original.flow || self.payload_type != original.payload_type {
            return false;
        }

        let has_own_numbers = self.ahead_of_neighbour * 2 > self.packets;
        let runs_steadily = self.packets > 16
            && self.sequence.lost() * 4 < self.packets
            && self.sequence.reordered * 4 < self.packets
            && self.duration() * 2 > original.duration();
        let is_in_time = self.first_time <= original.last_time + crate::time::SECOND && self.runs_beside(original);
        is_in_time && !has_own_numbers && !runs_steadily
    }

    /// Whether a packet from another source port goes on where this stream is.
    fn is_continued_by(&self, header: Header) -> bool {
        continues(self.sequence.highest.header, header) && !self.sequence.has_seen(header.sequence)
    }
}

/// Whether two packets can be of one stream, by their numbers and timestamps.
pub fn continues(last: Header, next: Header) -> bool {
    steps_between(last.sequence, next.sequence).abs() <= NEAR_STEPS
        && ticks_between(last.timestamp, next.timestamp).abs() <= NEAR_TICKS
        && last.payload_type == next.payload_type
}

/// What PTP messages say of the timebase and of the capture's clock.
#[derive(Clone, Copy, Default)]
pub struct PtpSighting {
    pub grandmaster: Option<Gmid>,
    pub domain: u8,
    /// Master time less capture time.
    pub clock_offset: Option<Nanos>,
}

impl PtpSighting {
    #[inline]
    pub fn add(&mut self, datagram: &Datagram) {
        if let Some(message) = ptp::Message::parse(datagram) {
            let clock_offset = message.master_time().map(|time| time - datagram.time);
            self.merge(PtpSighting { grandmaster: message.grandmaster(), domain: message.domain(), clock_offset });
        }
    }

    /// What was seen first stands.
    pub fn merge(&mut self, later: PtpSighting) {
        if self.grandmaster.is_none() {
            self.grandmaster = later.grandmaster;
            self.domain = later.domain;
        }
        self.clock_offset = self.clock_offset.or(later.clock_offset);
    }
}

pub struct Survey {
    pub flows: Vec<Flow>,
    pub streams: Vec<Stream>,
    pub ptp: PtpSighting,
    pub unexamined: u64,
    most_marks: usize,
    flow_index: FlowMap<(SocketAddr, SocketAddr), usize>,
    stream_index: FlowMap<StreamKey, usize>,
    by_ssrc: HashMap<u32, Vec<usize>>,
    /// The first from each host for each SSRC.
    sender_reports: HashMap<(IpAddr, u32), SenderReport>,
}

impl Survey {
    /// Keeps the first `most_marks` marks of each stream.
    pub fn new(most_marks: usize) -> Survey {
        Survey {
            flows: Vec::new(),
            streams: Vec::new(),
            ptp: PtpSighting::default(),
            unexamined: 0,
            most_marks,
            flow_index: FlowMap::new(),
            stream_index: FlowMap::new(),
            by_ssrc: HashMap::new(),
            sender_reports: HashMap::new(),
        }
    }

    /// For an RTP packet, gives its stream's index and its order in that stream.
    #[inline]
    pub fn add<'a>(&mut self, datagram: &Datagram<'a>) -> Option<(usize, Packet<'a>, Order)> {
        let Some(packet) = Packet::parse(datagram) else {
            self.add_other(datagram);
            return None;
        };
        let header = packet.header;
        let index = match self.stream_index.get(&StreamKey::of(datagram, header.ssrc)) {
            Some(index) => index,
            None => self.find_stream(datagram, header)?,
        };
        self.compare_with_neighbour(index, header);

        let stream = &mut self.streams[index];
        let mut counts = RtpCounts::default();
        let order = stream.add(&packet, datagram.time, &mut counts);
        self.flows[stream.flow].count(counts);
        Some((index, packet, order))
    }

    /// The index of the stream that has had packets with this key.
    pub fn stream_of(&self, key: &StreamKey) -> Option<usize> {
        self.stream_index.get(key)
    }

    fn add_other(&mut self, datagram: &Datagram) {
        self.ptp.add(datagram);
        if let Some(report) = SenderReport::parse(datagram.payload)
            && self.sender_reports.len() < MAX_STREAMS
        {
            self.sender_reports.entry((datagram.source.ip(), report.ssrc)).or_insert(report);
        }

        let Some(index) = self.flow_of(datagram) else { return };
        let flow = &mut self.flows[index];
        if flow.is_bare() || is_bare_stretch(datagram.payload, datagram.missing) {
            flow.transport_stream += 1;
        }
        flow.packets += 1;
        flow.ptp_version = flow.ptp_version.or(ptp::version(datagram));
    }

    #[inline(always)]
    fn compare_with_neighbour(&mut self, index: usize, header: Header) {
        if let Some(neighbour) = self.streams[index].even_neighbour {
            let steps = steps_between(self.streams[neighbour].sequence.highest.header.sequence, header.sequence);
            self.streams[index].ahead_of_neighbour += u64::from(steps > MOST_TAIL_LOSS);
        }
    }

    fn flow_of(&mut self, datagram: &Datagram) -> Option<usize> {
        let key = (datagram.source, datagram.destination);
        if let Some(known) = self.flow_index.get(&key) {
            return Some(known);
        }
        if self.flows.len() == MAX_FLOWS {
            self.unexamined += 1;
            return None;
        }

        self.flow_index.insert(key, self.flows.len());
        self.flows.push(Flow::new(datagram));
        Some(self.flows.len() - 1)
    }

    /// The stream of a packet whose key is new, if it is to have one.
    #[cold]
    fn find_stream(&mut self, datagram: &Datagram, header: Header) -> Option<usize> {
        if let Some(index) = self.add_source_port(datagram, header) {
            return Some(index);
        }

        let flow_index = self.flow_of(datagram)?;
        let flow = &mut self.flows[flow_index];
        if flow.is_bare() {
            flow.packets += 1;
            flow.transport_stream += 1;
            return None;
        }

        // Some senders put a new SSRC in every packet.
        if let Some(index) = flow.last_stream {
            let last = &mut self.streams[index].history;
            let is_next = header.sequence == last.sequence.highest.header.sequence.wrapping_add(1);
            if is_next && (last.packets == 1 || last.ssrc.is_none()) {
                last.ssrc = None;
                return Some(index);
            }
        }

        if flow.is_noise() || self.streams.len() == MAX_STREAMS {
            self.unexamined += u64::from(!flow.is_noise());
            flow.packets += 1;
            return None;
        }
        Some(self.add_stream(flow_index, datagram, header))
    }

    /// Takes the packet for one of a known stream that only its source port differs from.
    fn add_source_port(&mut self, datagram: &Datagram, header: Header) -> Option<usize> {
        let key = StreamKey::of(datagram, header.ssrc);
        let index = self.stream_index.get(&key.for_any_port())?;
        if !self.streams[index].is_continued_by(header) {
            return None;
        }

        if self.stream_index.len() < MAX_KEYS {
            self.stream_index.insert(key, index);
            self.streams[index].history.source_ports.push(datagram.source.port());
        }
        Some(index)
    }

    fn add_stream(&mut self, flow_index: usize, datagram: &Datagram, header: Header) -> usize {
        let index = self.streams.len();
        let key = StreamKey::of(datagram, header.ssrc);
        self.stream_index.insert(key, index);
        self.stream_index.insert(key.for_any_port(), index);

        let flow = &mut self.flows[flow_index];
        flow.last_stream = Some(index);
        flow.has_media_type = header.payload_type >= FIRST_DYNAMIC_TYPE || header.payload_type == mp2t::PAYLOAD_TYPE;

        let namesakes = self.by_ssrc.entry(header.ssrc).or_default();
        for &earlier in namesakes.iter().rev().take(LEGS_LOOKED_AT) {
            self.streams[earlier].history.expect_leg();
        }
        namesakes.push(index);

        let neighbour = self.stream_index.get(&key.with_ssrc(header.ssrc ^ 1));
        self.streams.push(Stream {
            history: History::new(flow_index, datagram, header),
            evidence: Evidence::default(),
            even_neighbour: None,
            ahead_of_neighbour: 0,
            most_marks: self.most_marks,
        });
        match neighbour {
            Some(even) if header.ssrc % 2 == 1 => self.streams[index].even_neighbour = Some(even),
            Some(odd) => self.streams[odd].even_neighbour = Some(index),
            None => {}
        }
        index
    }

    pub fn has_transport_stream(&self) -> bool {
        self.flows.iter().any(Flow::is_transport_stream)
            || self.streams.iter().any(|stream| stream.kind() == StreamKind::TransportStream)
    }

    /// Whether a stream is RTP. One packet among others is that only as a retransmission.
    pub fn is_rtp(&self, stream: &Stream) -> bool {
        let flow = &self.flows[stream.flow];
        let has_neighbour = |ssrc: u32| self.stream_index.get(&stream.key().with_ssrc(ssrc ^ 1)).is_some();
        flow.has_stream() && (flow.packets == 1 || stream.packets > 1 || stream.ssrc.is_some_and(has_neighbour))
    }

    /// The first that the stream's sender gave of it.
    pub fn sender_report(&self, stream: &Stream) -> Option<SenderReport> {
        self.sender_reports.get(&(stream.source.ip(), stream.ssrc?)).copied()
    }
}
