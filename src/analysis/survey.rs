//! Sorts datagrams into streams and gathers what it takes to tell what each one is.

use super::detect::Evidence;
use super::sequence::{Order, SequenceCounts};
use crate::datagram::{Datagram, FlowMap};
use crate::element::Gmid;
use crate::ptp;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::Nanos;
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

/// The packets of a stream whose timestamps lie close together: one picture, or a few milliseconds of sound.
#[derive(Clone, Copy)]
pub struct Mark {
    pub first: Header,
    pub first_arrival: Nanos,
    /// Of the first packet's payload; `None` if that is all zeros.
    pub checksum: Option<u32>,
    pub last_timestamp: u32,
    pub last_arrival: Nanos,
    pub packets: u32,
}

/// The RTP packets of one SSRC in one flow.
pub struct Stream {
    pub flow: usize,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub source_mac: Option<[u8; 6]>,
    /// `None` where it changes with every packet.
    pub ssrc: Option<u32>,
    pub payload_type: u8,
    pub first_number: u64,
    pub first_time: Nanos,
    pub last_time: Nanos,
    pub packets: u64,
    pub payload_bytes: u64,
    pub cut_packets: u64,
    pub markers: u64,
    pub with_extension: u64,
    pub with_padding: u64,
    pub sequence: SequenceCounts,
    pub marks: Vec<Mark>,
    pub evidence: Evidence,
    fingerprints: std::cell::OnceCell<Vec<Fingerprint>>,
}

/// A packet's timestamp and sequence number, and the checksum of its mark.
type Fingerprint = ((u32, u16), Option<u32>);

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
            if self.grandmaster.is_none() {
                (self.grandmaster, self.domain) = (message.grandmaster(), message.domain());
            }
            self.clock_offset = self.clock_offset.or(message.master_time().map(|time| time - datagram.time));
        }
    }
}

pub type StreamKey = (SocketAddr, SocketAddr, u32);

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
            flow.packets += 1;
            flow.ptp_version = flow.ptp_version.or(ptp::version(datagram));
            flow.transport_stream += super::detect::is_transport_stream(datagram.payload, datagram.missing) as u64;
            return None;
        };
        let (header, key) = (packet.header, (datagram.source, datagram.destination, packet.header.ssrc));
        let index = self.stream_index.get(&key).or_else(|| self.add_stream(datagram, header))?;
        let stream = &mut self.streams[index];
        let steps = header.sequence.wrapping_sub(stream.sequence.highest.header.sequence) as i16;
        let order = if stream.packets == 0 { Order::Next } else { stream.sequence.add(header, datagram.time) };
        stream.add(&packet, datagram.time, order, self.most_marks);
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
        if let Some(index) = flow.last_stream {
            let last = &mut self.streams[index];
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
        self.stream_index.insert((datagram.source, datagram.destination, header.ssrc), self.streams.len());
        self.streams.push(Stream {
            flow: flow_index,
            source: datagram.source,
            destination: datagram.destination,
            source_mac: datagram.source_mac,
            ssrc: Some(header.ssrc),
            payload_type: header.payload_type,
            first_number: datagram.number,
            first_time: datagram.time,
            last_time: datagram.time,
            packets: 0,
            payload_bytes: 0,
            cut_packets: 0,
            markers: 0,
            with_extension: 0,
            with_padding: 0,
            sequence: SequenceCounts::new(header, datagram.time),
            marks: Vec::new(),
            evidence: Evidence::default(),
            fingerprints: Default::default(),
        });
        flow.last_stream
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
                        self.stream_index.peek(&(stream.source, stream.destination, ssrc ^ 1)).is_some()
                    })))
    }
}

impl Stream {
    #[inline]
    fn add(&mut self, packet: &Packet, time: Nanos, order: Order, most_marks: usize) {
        let header = packet.header;
        self.packets += 1;
        self.last_time = time;
        self.payload_bytes += packet.length() as u64;
        self.cut_packets += (packet.missing > 0) as u64;
        self.markers += header.marker as u64;
        self.with_extension += packet.has_extension as u64;
        self.with_padding += packet.has_padding as u64;
        if order == Order::Duplicate {
            return;
        }
        self.evidence.add(packet, order);
        if self.marks.len() == most_marks || self.sequence.restarts > 0 {
            return;
        }
        // The first packets each get a mark, so that the shortest captures have some to compare.
        let shift = if self.packets <= 16 { 0 } else { 8 };
        match self
            .marks
            .iter_mut()
            .rev()
            .take(8)
            .find(|mark| mark.first.timestamp >> shift == header.timestamp >> shift)
        {
            Some(mark) => {
                (mark.last_timestamp, mark.last_arrival, mark.packets) = (header.timestamp, time, mark.packets + 1)
            }
            None => self.marks.push(Mark {
                first: header,
                first_arrival: time,
                checksum: packet.payload.iter().any(|&byte| byte != 0).then(|| crc32fast::hash(packet.payload)),
                last_timestamp: header.timestamp,
                last_arrival: time,
                packets: 1,
            }),
        }
    }

    pub fn sender_mac(&self) -> [u8; 6] {
        crate::datagram::sender_mac(self.source_mac, self.source)
    }

    /// Distinct timestamps of the first marks, as ticks from the first, in rising order.
    pub fn ticks(&self) -> Vec<i64> {
        let since_first = |mark: &Mark| ticks_between(self.marks[0].first.timestamp, mark.first.timestamp);
        let mut ticks: Vec<i64> = self.marks.iter().map(since_first).collect();
        ticks.sort_unstable();
        ticks.dedup();
        ticks
    }

    fn fingerprints(&self) -> &[Fingerprint] {
        self.fingerprints.get_or_init(|| {
            let mut all: Vec<_> =
                self.marks.iter().map(|mark| ((mark.first.timestamp, mark.first.sequence), mark.checksum)).collect();
            all.sort_unstable();
            all
        })
    }

    /// Whether the two start with timestamps close enough to be copies of one stream.
    pub fn runs_beside(&self, other: &Stream) -> bool {
        let ticks = ticks_between(self.sequence.first.header.timestamp, other.sequence.first.header.timestamp);
        ticks.abs() / 96_000 <= (self.first_time - other.first_time).abs() / crate::time::SECOND + 1
    }

    /// Whether the two are ST 2022-7 legs: the same packets on different paths.
    pub fn is_twin_of(&self, other: &Stream) -> bool {
        if self.flow == other.flow && self.ssrc.zip(other.ssrc).is_some_and(|(ours, theirs)| ours ^ theirs == 1) {
            // RIST sends a packet again under the next SSRC.
            let (original, again) = if self.ssrc < other.ssrc { (self, other) } else { (other, self) };
            return original.payload_type == again.payload_type
                && again.first_time <= original.last_time + crate::time::SECOND
                && again.runs_beside(original);
        }
        if self.ssrc != other.ssrc || self.flow == other.flow {
            return false;
        }
        let (ours, theirs) = (self.fingerprints(), other.fingerprints());
        if !self.runs_beside(other) {
            return false;
        }
        let same_packet = |(key, checksum): &Fingerprint| {
            Some((*checksum, theirs[theirs.binary_search_by_key(key, |(key, _)| *key).ok()?].1))
        };
        let pairs: Vec<_> = ours.iter().filter_map(same_packet).collect();
        // One device's silent streams can match in every bit, but legs leave by different interfaces.
        let telling = self.source.ip() != other.source.ip() || pairs.iter().any(|(ours, _)| ours.is_some());
        telling && pairs.iter().filter(|(ours, theirs)| ours == theirs).count() * 10 > pairs.len() * 9
    }
}
