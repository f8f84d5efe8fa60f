//! What the headers and arrivals of an RTP stream show.

use super::sequence::{Order, SequenceCounts};
use crate::datagram::Datagram;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::Nanos;
use std::net::SocketAddr;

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
    /// Its last packet has the marker.
    pub is_ended: bool,
}

/// The counts and times of one stream, whatever it carries.
pub struct History {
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
}

/// A packet's timestamp and sequence number, and the checksum of its mark.
type Fingerprint = ((u32, u16), Option<u32>);

impl History {
    pub fn new(flow: usize, datagram: &Datagram, header: Header) -> History {
        History {
            flow,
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
        }
    }

    #[inline]
    pub fn add(&mut self, packet: &Packet, time: Nanos, order: Order, most_marks: usize) {
        let header = packet.header;
        self.packets += 1;
        self.last_time = time;
        self.payload_bytes += packet.length() as u64;
        self.cut_packets += (packet.missing > 0) as u64;
        self.markers += header.marker as u64;
        self.with_extension += packet.has_extension as u64;
        self.with_padding += packet.has_padding as u64;
        if order == Order::Duplicate || self.marks.len() == most_marks || self.sequence.restarts > 0 {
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
                (mark.last_timestamp, mark.last_arrival, mark.packets) = (header.timestamp, time, mark.packets + 1);
                mark.is_ended = header.marker;
            }
            None => self.marks.push(Mark {
                first: header,
                first_arrival: time,
                checksum: packet.payload.iter().any(|&byte| byte != 0).then(|| crc32fast::hash(packet.payload)),
                last_timestamp: header.timestamp,
                last_arrival: time,
                packets: 1,
                is_ended: header.marker,
            }),
        }
    }

    pub fn sender_mac(&self) -> [u8; 6] {
        crate::datagram::sender_mac(self.source_mac, self.source)
    }

    /// gccg's capture writer makes an Ethernet address of the sender's IP address, and stamps packets in TAI.
    pub fn is_written_by_gccg(&self) -> bool {
        self.source_mac == Some(crate::datagram::mac_of(self.source.ip()))
    }

    /// Distinct timestamps of the first marks, as ticks from the first, in rising order.
    pub fn ticks(&self) -> Vec<i64> {
        let since_first = |mark: &Mark| ticks_between(self.marks[0].first.timestamp, mark.first.timestamp);
        let mut ticks: Vec<i64> = self.marks.iter().map(since_first).collect();
        ticks.sort_unstable();
        ticks.dedup();
        ticks
    }

    fn fingerprints(&self) -> Vec<Fingerprint> {
        let mut all: Vec<_> =
            self.marks.iter().map(|mark| ((mark.first.timestamp, mark.first.sequence), mark.checksum)).collect();
        all.sort_unstable();
        all
    }

    /// Whether the two start with timestamps close enough to be copies of one stream.
    pub fn runs_beside(&self, other: &History) -> bool {
        let ticks = ticks_between(self.sequence.first.header.timestamp, other.sequence.first.header.timestamp);
        ticks.abs() / 96_000 <= (self.first_time - other.first_time).abs() / crate::time::SECOND + 1
    }

    /// Whether the two are ST 2022-7 legs: the same packets on different paths.
    pub fn is_twin_of(&self, other: &History) -> bool {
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
        if !self.runs_beside(other) {
            return false;
        }
        let (ours, theirs) = (self.fingerprints(), other.fingerprints());
        let same_packet = |(key, checksum): &Fingerprint| {
            Some((*checksum, theirs[theirs.binary_search_by_key(key, |(key, _)| *key).ok()?].1))
        };
        let pairs: Vec<_> = ours.iter().filter_map(same_packet).collect();
        // One device's silent streams can match in every bit, but legs leave by different interfaces.
        let telling = self.source.ip() != other.source.ip() || pairs.iter().any(|(ours, _)| ours.is_some());
        telling && pairs.iter().filter(|(ours, theirs)| ours == theirs).count() * 10 > pairs.len() * 9
    }
}
