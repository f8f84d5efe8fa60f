//! Measures each RTP stream of a capture in the one pass.
//!
//! Every stream gets the checks of `rtp`, `transit` and `legs`. Once its kind is known, it also gets the
//! [`FormatProbe`] of its payload format, which is in that format's folder under `rtp`.

pub mod fec;
pub mod legs;
pub mod ptp;
pub mod rtp;
pub mod transit;

use crate::datagram::Datagram;
use crate::detect::StreamKind;
use crate::measure::Measured;
use crate::rtp::media::Media;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::sequence::Order;
use crate::rtp::{Header, Packet};
use crate::time::{Nanos, Rate};

/// A stream's first packets wait, until they are this many or this large, for its kind to be known.
const HELD_PACKETS: usize = 64;
const HELD_BYTES: usize = 16 << 10;

/// A packet that waits for its stream's kind to be known.
struct HeldPacket {
    header: Header,
    length: usize,
    missing: usize,
    at: Arrival,
}

#[derive(Default)]
struct Held {
    packets: Vec<HeldPacket>,
    /// Their payloads, one after another.
    bytes: Vec<u8>,
}

enum Stage {
    Undecided(Held),
    Decided { kind: StreamKind, format: Option<Box<dyn FormatProbe>> },
}

impl Stage {
    fn decided(known: Known) -> Stage {
        let kind = known.kind();
        Stage::Decided { kind, format: kind.format().and_then(|format| format.probe(known)) }
    }
}

/// All the measurements of one stream.
pub struct Probe {
    pub rtp: rtp::RtpProbe,
    pub log: legs::LegLog,
    pub transit: transit::Transit,
    /// The SDP's `mediaclk:direct=`.
    timestamp_offset: u32,
    stage: Stage,
}

impl Default for Probe {
    fn default() -> Probe {
        Probe {
            rtp: rtp::RtpProbe::default(),
            log: legs::LegLog::default(),
            transit: transit::Transit::default(),
            timestamp_offset: 0,
            stage: Stage::Undecided(Held::default()),
        }
    }
}

impl Probe {
    /// `order` and `chart_time` are as in [`Arrival`].
    #[inline(always)]
    pub fn add(&mut self, datagram: &Datagram, packet: &Packet, order: Order, chart_time: Option<f32>, known: Known) {
        let at = Arrival { number: datagram.number, time: datagram.time, order, chart_time };
        self.rtp.check_datagram(datagram);
        self.log.add(packet, at, known.stream.sequence.last_index);
        self.rtp.add(packet, at, self.transit.clock());
        if at.order == Order::Duplicate {
            return;
        }

        let Stage::Undecided(held) = &mut self.stage else {
            if known.stream.packets.is_power_of_two() {
                self.review_kind(known);
            }
            return self.measure(*packet, at, known);
        };
        let length = packet.payload.len();
        if held.packets.is_empty() {
            held.bytes.reserve_exact((HELD_PACKETS * length).min(HELD_BYTES + length));
        }
        held.packets.push(HeldPacket { header: packet.header, length, missing: packet.missing, at });
        held.bytes.extend_from_slice(packet.payload);
        if held.packets.len() == HELD_PACKETS || held.bytes.len() >= HELD_BYTES {
            self.decide(known);
        }
    }

    /// The kind that the stream is measured as, once there is one.
    pub fn kind(&self) -> Option<StreamKind> {
        match self.stage {
            Stage::Undecided(_) => None,
            Stage::Decided { kind, .. } => Some(kind),
        }
    }

    /// Chooses the format's probe if that is still open, and gives it the packets that waited.
    pub fn decide(&mut self, known: Known) {
        let Stage::Undecided(held) = &mut self.stage else { return };
        let held = std::mem::take(held);

        self.stage = Stage::decided(known);
        self.timestamp_offset = known.section().map_or(0, Media::timestamp_offset);

        let mut bytes = &held.bytes[..];
        for HeldPacket { header, length, missing, at } in held.packets {
            let payload = bytes.split_off(..length).unwrap_or_default();
            self.measure(Packet { header, payload, missing, has_extension: false, has_padding: false }, at, known);
        }
    }

    /// A stream may prove its kind only after the packets that were held, as JPEG XS does with its second picture.
    #[cold]
    fn review_kind(&mut self, known: Known) {
        if self.kind() == Some(StreamKind::Other) {
            self.stage = Stage::decided(known);
        }
    }

    #[inline(always)]
    fn measure(&mut self, mut packet: Packet, at: Arrival, known: Known) {
        packet.header.timestamp = packet.header.timestamp.wrapping_sub(self.timestamp_offset);

        let mut clock = Rate::KHZ_90;
        if let Stage::Decided { format: Some(probe), .. } = &mut self.stage {
            probe.add(&packet, at, known);
            clock = probe.clock();
        }
        self.transit.add(packet.header.timestamp, clock, at);
    }

    /// The mean transit on the sender's own clock, by which `timestamp` is `time`.
    pub fn transit_by_sender_clock(&self, timestamp: u32, time: Nanos) -> Option<Nanos> {
        self.transit.mean_by_sender_clock(timestamp.wrapping_sub(self.timestamp_offset), time)
    }

    pub fn end(&mut self, facts: &Facts) {
        if let Stage::Decided { format: Some(probe), .. } = &mut self.stage {
            probe.end(facts);
        }
    }

    pub fn report(&self, facts: &Facts) -> Measured {
        let mut measured = Measured::default();
        self.rtp.report(facts, self.transit.jitter(), &mut measured);
        if let Stage::Decided { format: Some(probe), .. } = &self.stage {
            probe.report(facts, &mut measured);
        }
        self.transit.report(facts, &mut measured);
        measured
    }
}
