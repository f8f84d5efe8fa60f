//! Measures each stream of a capture in the one pass, and judges it at the end.

pub mod anc;
mod anc_names;
pub mod audio;
pub mod legs;
pub mod ptp;
pub mod rtp;
pub mod shaping;
pub mod ts;
pub mod video;

use super::finding::Findings;
use super::series::Plot;
use crate::descriptions::json::merge;
use crate::descriptions::{Media, Stated};
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::sequence::Order;
use crate::detect::survey::{PtpSighting, Stream};
use crate::essence::Format;
use crate::rtp::{Header, Packet};
use crate::text::{one_line, table};
use crate::time::Nanos;
use serde_json::{Value, json};

/// A stream's first packets wait, until they are this many or this large, for its kind to be known.
const HELD_PACKETS: usize = 64;
const HELD_BYTES: usize = 16 << 10;

/// When a packet came, and what it is to its stream.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub number: u64,
    pub time: Nanos,
    pub order: Order,
}

/// What the probes found in one stream.
#[derive(Default)]
pub struct Measured {
    pub json: Value,
    /// For a person: a heading and its text.
    pub lines: Vec<(&'static str, String)>,
    pub plots: Vec<Plot>,
    pub findings: Findings,
    pub verdict: Option<shaping::Verdict>,
    /// Mean arrival less RTP time, where the two are on one clock.
    pub latency: Option<f64>,
    /// A PNG.
    pub thumbnail: Option<Vec<u8>>,
}

impl Measured {
    /// Unless `all` are asked for, a long run under one heading is cut short.
    pub fn to_text(&self, all: bool) -> String {
        let mut rows = Vec::new();
        for run in self.lines.chunk_by(|one, other| one.0 == other.0) {
            let most = if all {
                run.len()
            } else if ["", "ANC"].contains(&run[0].0) {
                12
            } else {
                3
            };
            rows.extend(run.iter().take(most).map(|(heading, text)| vec![format!("  {heading}"), one_line(text)]));
            rows.extend(
                (run.len() > most)
                    .then(|| vec![String::new(), format!("and {} more; -v lists them", run.len() - most)]),
            );
        }
        table(&rows)
    }

    /// Adds a line for a person to read.
    pub fn line(&mut self, heading: &'static str, text: impl Into<String>) {
        self.lines.push((heading, text.into()));
    }

    /// Sets the `ts` key of the stream's JSON.
    pub fn set_ts(&mut self, report: &impl serde::Serialize) {
        self.set(json!({"ts": report}));
    }

    pub fn set(&mut self, keys: Value) {
        if self.json.is_null() {
            self.json = json!({});
        }
        merge(&mut self.json, keys);
    }
}

/// What is known of streams beside their packets.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub media: &'a [Media],
    pub flags: &'a Stated,
}

impl<'a> Context<'a> {
    fn section(&self, stream: &Stream) -> Option<&'a Media> {
        self.media.iter().find(|media| media.legs.iter().any(|leg| leg.destination() == Some(stream.destination)))
    }

    fn stated(&self, stream: &Stream) -> Stated {
        self.flags.or(self.section(stream).and_then(|section| section.stated().ok()).unwrap_or_default())
    }
}

enum Essence {
    Unknown(Vec<(Header, Vec<u8>, usize, Arrival)>, usize),
    Video(Box<video::VideoProbe>),
    Audio(Box<audio::AudioProbe>),
    Anc(Box<anc::AncProbe>),
    TransportStream(Box<ts::TsProbe>),
    Other,
}

pub struct Probe {
    pub rtp: rtp::RtpProbe,
    pub log: legs::LegLog,
    essence: Essence,
}

impl Probe {
    pub fn new() -> Probe {
        Probe { rtp: Default::default(), log: Default::default(), essence: Essence::Unknown(Vec::new(), 0) }
    }

    /// `picture_budget` is how many more bytes may be kept for thumbnails.
    #[inline]
    pub fn add(&mut self, packet: &Packet, at: Arrival, stream: &Stream, context: Context, picture_budget: &mut usize) {
        self.log.add(packet, at, stream.sequence.last_index);
        self.rtp.check_order(packet, at);
        if at.order == Order::Duplicate {
            return;
        }
        let Essence::Unknown(held, bytes) = &mut self.essence else {
            return self.measure(packet, at, stream, context, picture_budget);
        };
        held.push((packet.header, packet.payload.to_vec(), packet.missing, at));
        *bytes += packet.payload.len();
        if held.len() == HELD_PACKETS || *bytes >= HELD_BYTES {
            self.decide(stream, context, picture_budget);
        }
    }

    fn decide(&mut self, stream: &Stream, context: Context, picture_budget: &mut usize) {
        let Essence::Unknown(held, _) = &mut self.essence else { return };
        let held = std::mem::take(held);
        let kind = context.section(stream).map_or(stream.kind(), |section| StreamKind::of_encoding(section.encoding));
        self.essence = match kind {
            StreamKind::Video => Essence::Video(Box::default()),
            StreamKind::Anc => Essence::Anc(Box::default()),
            StreamKind::TransportStream => Essence::TransportStream(Box::new(ts::TsProbe::new(true))),
            StreamKind::Audio | StreamKind::Aes3 => {
                match stream.evidence.audio.guess(stream, &context.stated(stream)) {
                    Ok(guess) => Essence::Audio(Box::new(audio::AudioProbe::new(guess.format))),
                    Err(_) => Essence::Other,
                }
            }
            _ => Essence::Other,
        };
        for (header, payload, missing, at) in held {
            let packet = Packet { header, payload: &payload, missing, has_extension: false, has_padding: false };
            self.measure(&packet, at, stream, context, picture_budget);
        }
    }

    #[inline]
    fn measure(&mut self, packet: &Packet, at: Arrival, stream: &Stream, context: Context, budget: &mut usize) {
        match &mut self.essence {
            Essence::Video(probe) => probe.add(packet, at, stream, context, budget),
            Essence::Audio(probe) => {
                // Silence hides the layout, so the guess is taken again as the evidence grows.
                if stream.packets.is_power_of_two()
                    && let Ok(guess) = stream.evidence.audio.guess(stream, &context.stated(stream))
                    && guess.format != probe.format
                {
                    if guess.format.rate != probe.format.rate {
                        self.rtp.transit = Default::default();
                    }
                    **probe = audio::AudioProbe::new(guess.format);
                }
                probe.add(packet, at);
                return self.rtp.transit.add(packet.header.timestamp, probe.format.clock(), at);
            }
            Essence::Anc(probe) => probe.add(packet, at),
            Essence::TransportStream(probe) => probe.add_datagram(packet.payload, packet.missing, at.number, at.time),
            _ => {}
        }
        self.rtp.transit.add(packet.header.timestamp, crate::time::Rate::KHZ_90, at);
    }

    pub fn finish(&mut self, one: &Identified, stream: &Stream, context: Context, ptp: &PtpSighting) -> Measured {
        let section = one.media.map(|index| &context.media[index]);
        self.decide(stream, context, &mut 0);
        let (mut measured, carried) = (Measured::default(), one.carried.as_ref().ok());
        let format = carried.map(|carried| &carried.format);
        self.rtp.finish(one.kind, stream, section, &mut measured);
        match (std::mem::replace(&mut self.essence, Essence::Other), format) {
            (Essence::Video(probe), Some(Format::Video(video))) => {
                let numbering = carried.map(|carried| carried.numbering).unwrap_or_default();
                probe.finish(video, numbering, section, self.rtp.transit.doubt(ptp), &mut measured)
            }
            (Essence::Audio(probe), Some(Format::Audio(audio))) => probe.finish(audio, stream, &mut measured),
            (Essence::Anc(probe), Some(Format::Anc(anc))) => probe.finish(anc, &mut measured),
            (Essence::TransportStream(probe), _) if one.kind == StreamKind::TransportStream => {
                probe.finish(&mut measured)
            }
            _ => {}
        }
        if let Some(format) = format {
            self.rtp.transit.finish(format, stream, &mut measured);
        }
        measured
    }
}
