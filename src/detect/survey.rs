//! Sorts datagrams into streams and gathers what it takes to tell what each one is.

use super::history::History;
use super::sequence::Order;
use super::{Evidence, StreamKind};
use crate::datagram::{Datagram, FlowMap};
use crate::element::Gmid;
use crate::ptp;
use crate::rtp::{Header, Packet, steps_between};
use crate::time::Nanos;
use crate::ts::datagrams::is_bare_stretch;
use std::net::SocketAddr;

/// Datagrams of flows and streams beyond these are counted, not examined.
pub const MAX_FLOWS: usize = 65_536;
pub const MAX_STREAMS: usize = 4096;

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
    rtp_packets: u64,
    /// RTP packets whose sequence number is near that of their stream's last.
    rtp_in_sequence: u64,
    last_stream: Option<usize>,
}

impl Flow {
    pub fn is_transport_stream(&self) -> bool {
        self.transport_stream * 2 > self.packets
    }

    /// Known as a transport stream with no RTP, whose datagrams may start with any byte.
    fn is_bare(&self) -> bool {
        self.transport_stream > 1 && self.transport_stream * 3 > self.packets
    }
}

/// The RTP packets of one SSRC in one flow.
pub struct Stream {
    history: History,
    pub evidence: Evidence,
}

impl std::ops::Deref for Stream {
    type Target = History;

    fn deref(&self) -> &History {
        &self.history
    }
}

impl Stream {
    pub fn key(&self) -> StreamKey {
        StreamKey { source: self.source, destination: self.destination, ssrc: self.ssrc.unwrap_or_default() }
    }

    pub fn kind(&self) -> StreamKind {
        self.evidence.kind(self)
    }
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
            (self.grandmaster, self.domain) = (later.grandmaster, later.domain);
        }
        self.clock_offset = self.clock_offset.or(later.clock_offset);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct StreamKey {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ssrc: u32,
}

impl StreamKey {
    pub fn of(datagram: &Datagram, ssrc: u32) -> StreamKey {
        StreamKey { source: datagram.source, destination: datagram.destination, ssrc }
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
}

impl Survey {
    /// Keeps the first `most_marks` marks of each stream.
    pub fn new(most_marks: usize) -> Survey {
        let (flows, streams, ptp) = (Vec::new(), Vec::new(), PtpSighting::default());
        Survey {
            flows,
            streams,
            ptp,
            unexamined: 0,
            most_marks,
            flow_index: FlowMap::new(),
            stream_index: FlowMap::new(),
        }
    }

    /// For an RTP packet, gives its stream's index and its order in that stream.
    #[inline]
    pub fn add<'a>(&mut self, datagram: &Datagram<'a>) -> Option<(usize, Packet<'a>, Order)> {
        let Some(packet) = Packet::parse(datagram) else {
            self.ptp.add(datagram);
            let flow = self.flow_of(datagram)?;
            let flow = &mut self.flows[flow];
            flow.transport_stream += (flow.is_bare() || is_bare_stretch(datagram.payload, datagram.missing)) as u64;
            flow.packets += 1;
            flow.ptp_version = flow.ptp_version.or(ptp::version(datagram));
            return None;
        };
        let (header, key) = (packet.header, StreamKey::of(datagram, packet.header.ssrc));
        let index = self.stream_index.get(&key).or_else(|| self.add_stream(datagram, header))?;
        let Stream { history: stream, evidence } = &mut self.streams[index];
        let steps = steps_between(stream.sequence.highest.header.sequence, header.sequence);
        let order = if stream.packets == 0 { Order::Next } else { stream.sequence.add(header, datagram.time) };
        stream.add(&packet, datagram.time, order, self.most_marks);
        if order != Order::Duplicate {
            evidence.add(&packet, order);
        }
        let flow = &mut self.flows[stream.flow];
        (flow.packets, flow.rtp_packets) = (flow.packets + 1, flow.rtp_packets + 1);
        flow.rtp_in_sequence += matches!(steps, -2000..=-1 | 1..=2000) as u64;
        Some((index, packet, order))
    }

    fn flow_of(&mut self, datagram: &Datagram) -> Option<usize> {
        let Datagram { source, destination, number: first_number, .. } = *datagram;
        let known = self.flow_index.get(&(source, destination));
        if known.is_some() || self.flows.len() == MAX_FLOWS {
            self.unexamined += known.is_none() as u64;
            return known;
        }
        self.flow_index.insert((source, destination), self.flows.len());
        let (ptp_version, last_stream) = (None, None);
        self.flows.push(Flow {
            source,
            destination,
            packets: 0,
            first_number,
            ptp_version,
            transport_stream: 0,
            source_mac: datagram.source_mac,
            rtp_packets: 0,
            rtp_in_sequence: 0,
            last_stream,
        });
        Some(self.flows.len() - 1)
    }

    fn add_stream(&mut self, datagram: &Datagram, header: Header) -> Option<usize> {
        let flow_index = self.flow_of(datagram)?;
        let flow = &mut self.flows[flow_index];
        if flow.is_bare() {
            (flow.packets, flow.transport_stream) = (flow.packets + 1, flow.transport_stream + 1);
            return None;
        }
        if let Some(index) = flow.last_stream {
            let last = &mut self.streams[index].history;
            let continues = header.sequence == last.sequence.highest.header.sequence.wrapping_add(1);
            if continues && (last.packets == 1 || last.ssrc.is_none()) {
                last.ssrc = None;
                return Some(index);
            }
        }
        // Encrypted and control packets look like RTP with a new SSRC each.
        let is_noise = flow.packets > 16 + 8 * flow.rtp_in_sequence;
        if is_noise || self.streams.len() == MAX_STREAMS {
            flow.packets += 1;
            self.unexamined += !is_noise as u64;
            return None;
        }
        flow.last_stream = Some(self.streams.len());
        self.stream_index.insert(StreamKey::of(datagram, header.ssrc), self.streams.len());
        self.streams
            .push(Stream { history: History::new(flow_index, datagram, header), evidence: Evidence::default() });
        flow.last_stream
    }

    pub fn has_transport_stream(&self) -> bool {
        self.flows.iter().any(Flow::is_transport_stream)
            || self.streams.iter().any(|stream| stream.kind() == StreamKind::TransportStream)
    }

    /// Whether a stream is RTP, and not another protocol whose first bits happen to fit.
    pub fn is_rtp(&self, stream: &Stream) -> bool {
        let flow = &self.flows[stream.flow];
        let lone_packet = flow.packets == 1 && (stream.payload_type >= 96 || stream.payload_type == 33);
        let mostly_rtp = flow.rtp_packets * 2 > flow.packets && flow.rtp_in_sequence * 4 >= flow.rtp_packets;
        lone_packet
            || (mostly_rtp
                && (stream.packets > 1
                    || stream.ssrc.is_some_and(|ssrc| {
                        self.stream_index.peek(&StreamKey { ssrc: ssrc ^ 1, ..stream.key() }).is_some()
                    })))
    }
}
