//! Measures each RTP stream of a capture in the one pass.
//!
//! Every stream gets the checks of `rtp`, `transit` and `legs`. Once its kind is known, it also gets the
//! [`FormatProbe`] that [`probe_for`] names. To measure another payload format, add its file and its line there.

pub mod anc;
pub mod audio;
pub mod fec;
pub mod legs;
mod metadata;
pub mod ptp;
pub mod rtp;
pub mod sdi;
pub mod shaping;
pub mod transit;
pub mod transport_stream;
pub mod ts;
mod video;

pub use super::measured::Measured;

use crate::descriptions::{Leg, Media, Stated};
use crate::detect::StreamKind;
use crate::detect::survey::Stream;
use crate::essence::Format;
use crate::rtp::sequence::Order;
use crate::rtp::{Header, Packet};
use crate::time::{Nanos, Rate};

/// A stream's first packets wait, until they are this many or this large, for its kind to be known.
const HELD_PACKETS: usize = 64;
const HELD_BYTES: usize = 16 << 10;

/// The measurements of one payload format.
pub trait FormatProbe {
    /// Takes each packet but duplicates, with the SDP's media clock offset taken off its timestamp.
    fn add(&mut self, packet: &Packet, at: Arrival, known: Known);

    /// The rate of the timestamps.
    fn clock(&self) -> Rate {
        Rate::KHZ_90
    }

    /// No more packets will come.
    fn end(&mut self, _facts: &Facts) {}

    /// Gives what was measured so far. `--watch` asks before the end, too.
    fn report(&self, facts: &Facts, measured: &mut Measured);
}

/// The table of formats that have measurements of their own.
fn probe_for(kind: StreamKind, known: Known) -> Option<Box<dyn FormatProbe>> {
    Some(match kind {
        StreamKind::Video => Box::new(video::VideoProbe::default()),
        StreamKind::Audio | StreamKind::Aes3 => Box::new(audio::AudioProbe::new(known)?),
        StreamKind::Anc => Box::new(anc::AncProbe::default()),
        StreamKind::TransportStream => Box::new(transport_stream::TsInDatagrams::default()),
        StreamKind::Sdi => Box::new(sdi::SdiProbe::default()),
        StreamKind::FastMetadata => Box::new(metadata::MetadataProbe::default()),
        _ => return None,
    })
}

/// When a packet came, and what it is to its stream.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub number: u64,
    pub time: Nanos,
    pub order: Order,
    /// Seconds into the capture, if charts are being made.
    pub chart_time: Option<f32>,
}

impl Arrival {
    /// Whether this packet, with its `sequence` number, is the very next after `last`. An outage may take whole laps.
    #[inline]
    pub fn follows(&self, last: u16, sequence: u16) -> bool {
        sequence == last.wrapping_add(1) && !matches!(self.order, Order::Gap(_) | Order::Restart)
    }
}

/// What the user has said of the streams.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub media: &'a [Media],
    pub flags: &'a Stated,
}

/// What is known of a stream while its packets come.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub stream: &'a Stream,
    pub context: &'a Context<'a>,
}

impl<'a> Known<'a> {
    /// The part of an SDP that names the stream's address, and if possible its sender.
    pub fn section(self) -> Option<&'a Media> {
        let is_addressed = |leg: &Leg| leg.destination() == Some(self.stream.destination);
        let is_from_sender = |leg: &Leg| is_addressed(leg) && leg.admits(self.stream.source.ip());

        let with_leg = |test: &dyn Fn(&Leg) -> bool| self.context.media.iter().find(|one| one.legs.iter().any(test));
        with_leg(&is_from_sender).or_else(|| with_leg(&is_addressed))
    }

    pub fn stated(self) -> Stated {
        let described = self.section().and_then(|section| section.stated().ok());
        self.context.flags.or(described.unwrap_or_default())
    }

    pub fn kind(self) -> StreamKind {
        self.section().map_or_else(|| self.stream.kind(), |section| StreamKind::of_encoding(section.encoding))
    }
}

/// What is known of a stream when it is reported.
pub struct Facts<'a> {
    pub stream: &'a Stream,
    pub kind: StreamKind,
    pub format: Option<&'a Format>,
    pub section: Option<&'a Media>,
    /// Why arrival times can't be held against PTP time, if they can't.
    pub clock_doubt: Option<String>,
    /// Datagrams were merged before they were captured, so their times are not those of the wire.
    pub is_offloaded: bool,
}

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
    #[inline]
    pub fn add(&mut self, packet: &Packet, at: Arrival, known: Known) {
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

        let kind = known.kind();
        self.stage = Stage::Decided { kind, format: probe_for(kind, known) };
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
            let kind = known.kind();
            self.stage = Stage::Decided { kind, format: probe_for(kind, known) };
        }
    }

    #[inline]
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
