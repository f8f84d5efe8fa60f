//! What the headers and arrivals of an RTP stream show, whatever it carries.

use super::sequence::{Order, SequenceCounts};
use super::{Header, Packet, ticks_between};
use crate::datagram::{Datagram, Mac, mac_of, sender_mac};
use crate::time::{Nanos, SECOND};
use std::net::SocketAddr;

/// Timestamps that differ only in this many low bits share a mark.
const MARK_BITS: u32 = 8;
/// The first packets each get a mark, so that the shortest captures have some to compare.
const PACKETS_MARKED_ALONE: u64 = 16;
/// How far back a packet that is out of order looks for its mark.
const MARKS_SEARCHED: usize = 8;
/// Fingerprints that are taken when a stream shows up that may be another leg, and the most that are kept.
const FINGERPRINTS_A_LEG: usize = 256;
const MOST_FINGERPRINTS: usize = 4096;
/// Two streams whose first shared packets all differ are compared no further.
const FINGERPRINTS_TO_REFUTE: usize = 4;
/// RFC 3551 assigns no payload type from here on.
const FIRST_UNASSIGNED_TYPE: u8 = 35;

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PacketKey {
    timestamp: u32,
    sequence: u16,
}

/// What it takes to know a packet again on another leg.
#[derive(Clone, Copy)]
struct Fingerprint {
    key: PacketKey,
    checksum: Option<u32>,
}

pub struct History {
    /// The index of its flow in the survey.
    pub flow: usize,
    /// Of the first packet.
    pub source: SocketAddr,
    /// Every port that it came from.
    pub source_ports: Vec<u16>,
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
    /// The first ones, up to a restart.
    pub marks: Vec<Mark>,
    last_timestamp: u32,
    /// In the order of their keys: one for each mark, and those that were wanted later.
    fingerprints: Vec<Fingerprint>,
    fingerprints_wanted: usize,
    has_content: bool,
}

impl History {
    pub fn new(flow: usize, datagram: &Datagram, header: Header) -> History {
        History {
            flow,
            source: datagram.source,
            source_ports: vec![datagram.source.port()],
            destination: datagram.destination,
            source_mac: datagram.source_mac.map(Mac::octets),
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
            last_timestamp: header.timestamp,
            fingerprints: Vec::new(),
            fingerprints_wanted: 0,
            has_content: false,
        }
    }

    /// Counts a packet, and gives its order in the stream.
    #[inline(always)]
    pub fn add(&mut self, packet: &Packet, time: Nanos, most_marks: usize) -> Order {
        let order = if self.packets == 0 { Order::Next } else { self.sequence.add(packet.header, time) };
        self.packets += 1;
        self.last_time = time;
        self.payload_bytes += packet.length() as u64;
        self.cut_packets += u64::from(packet.missing > 0);
        self.markers += u64::from(packet.header.marker);
        self.with_extension += u64::from(packet.has_extension);
        self.with_padding += u64::from(packet.has_padding);
        if order == Order::Duplicate {
            return order;
        }

        let last_timestamp = std::mem::replace(&mut self.last_timestamp, packet.header.timestamp);
        if self.marks.len() < most_marks && self.sequence.restarts == 0 {
            self.mark(packet, time);
        } else if self.fingerprints_wanted > 0 && (last_timestamp ^ packet.header.timestamp) >> MARK_BITS != 0 {
            self.fingerprints_wanted -= 1;
            self.take_fingerprint(packet);
        }
        order
    }

    fn mark(&mut self, packet: &Packet, time: Nanos) {
        let header = packet.header;
        let bits = if self.packets <= PACKETS_MARKED_ALONE { 0 } else { MARK_BITS };
        let mut recent = self.marks.iter_mut().rev().take(MARKS_SEARCHED);
        if let Some(mark) = recent.find(|mark| (mark.first.timestamp ^ header.timestamp) >> bits == 0) {
            mark.last_timestamp = header.timestamp;
            mark.last_arrival = time;
            mark.packets += 1;
            mark.is_ended = header.marker;
            return;
        }

        let checksum = self.take_fingerprint(packet);
        self.marks.push(Mark {
            first: header,
            first_arrival: time,
            checksum,
            last_timestamp: header.timestamp,
            last_arrival: time,
            packets: 1,
            is_ended: header.marker,
        });
    }

    fn take_fingerprint(&mut self, packet: &Packet) -> Option<u32> {
        let is_blank = packet.payload.iter().all(|&byte| byte == 0);
        let checksum = if is_blank { None } else { Some(crc32fast::hash(packet.payload)) };
        self.has_content |= !is_blank;

        let key = PacketKey { timestamp: packet.header.timestamp, sequence: packet.header.sequence };
        let is_in_order = self.fingerprints.last().is_none_or(|last| last.key < key);
        let place = if is_in_order {
            self.fingerprints.len()
        } else {
            self.fingerprints.partition_point(|other| other.key < key)
        };
        self.fingerprints.insert(place, Fingerprint { key, checksum });
        checksum
    }

    /// A stream has shown up that may be a late leg of this one, so the packets from now on are to be compared too.
    pub fn expect_leg(&mut self) {
        self.fingerprints_wanted = FINGERPRINTS_A_LEG.min(MOST_FINGERPRINTS.saturating_sub(self.fingerprints.len()));
    }

    pub fn sender_mac(&self) -> [u8; 6] {
        sender_mac(self.source_mac, self.source)
    }

    /// gccg's capture writer makes an Ethernet address of the sender's IP address, and stamps packets in TAI.
    pub fn is_written_by_gccg(&self) -> bool {
        self.source_mac == Some(mac_of(self.source.ip()))
    }

    pub fn has_dynamic_payload_type(&self) -> bool {
        self.payload_type >= FIRST_UNASSIGNED_TYPE
    }

    pub fn duration(&self) -> Nanos {
        self.last_time - self.first_time
    }

    /// Distinct timestamps of the first marks, as ticks from the first, in rising order.
    pub fn ticks(&self) -> Vec<i64> {
        let since_first = |mark: &Mark| ticks_between(self.marks[0].first.timestamp, mark.first.timestamp);
        let mut ticks: Vec<i64> = self.marks.iter().map(since_first).collect();
        ticks.sort_unstable();
        ticks.dedup();
        ticks
    }

    /// Whether the two start with timestamps close enough to be copies of one stream.
    pub fn runs_beside(&self, other: &History) -> bool {
        const FASTEST_CLOCK: i64 = 192_000;
        let ticks = ticks_between(self.sequence.first.header.timestamp, other.sequence.first.header.timestamp);
        ticks.abs() / FASTEST_CLOCK <= (self.first_time - other.first_time).abs() / SECOND + 1
    }

    /// Whether the two are ST 2022-7 legs: the same packets on different paths.
    pub fn has_same_packets(&self, other: &History) -> bool {
        // One device's silent streams can match in every bit, but legs leave by different interfaces.
        let is_one_interface = self.source.ip() == other.source.ip();
        if self.ssrc != other.ssrc || self.flow == other.flow || (is_one_interface && !self.has_content) {
            return false;
        }
        let (Some(lowest), Some(highest)) = (other.fingerprints.first(), other.fingerprints.last()) else {
            return false;
        };

        let mut shared = 0;
        let mut alike = 0;
        let mut is_telling = !is_one_interface;
        for ours in self.fingerprints.iter().filter(|ours| (lowest.key..=highest.key).contains(&ours.key)) {
            let Ok(at) = other.fingerprints.binary_search_by_key(&ours.key, |theirs| theirs.key) else { continue };
            shared += 1;
            alike += usize::from(ours.checksum == other.fingerprints[at].checksum);
            is_telling |= ours.checksum.is_some();
            if shared == FINGERPRINTS_TO_REFUTE && alike == 0 {
                return false;
            }
        }
        is_telling && alike * 10 > shared * 9
    }
}
