//! Compressed video as RTP payloads, and what its SDP must say.

use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, annexb, jpegxs};
use crate::descriptions::{Media, coded};
use crate::error::Result;
use crate::essence::Essence;
use crate::rtp::{self, PacketQueue};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Packetization {
    /// H.264: one NAL unit a packet, so none may be longer
    Single,
    /// H.264 and H.265: long NAL units in fragments
    NonInterleaved,
    /// JPEG XS: each picture as one unit
    Codestream,
    /// JPEG XS: a unit for each slice
    Slice,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ParameterSets {
    /// In the stream only
    InBand,
    /// In the SDP only
    OutOfBand,
    /// In the stream and in the SDP
    Both,
}

pub struct CodedSender {
    pub queue: PacketQueue,
    tracker: Tracker,
    packetization: Option<Packetization>,
    parameter_sets: ParameterSets,
    frames: u64,
    /// The bytes of IP packets in the largest frame.
    most_bytes: usize,
}

impl CodedSender {
    /// `None` for a media type that has no RTP form here.
    pub fn new(
        media_type: &str,
        packetization: Option<Packetization>,
        parameter_sets: ParameterSets,
    ) -> Option<CodedSender> {
        let tracker = Tracker::new(media_type);
        (tracker.codec().is_some() || media_type == jpegxs::MEDIA_TYPE).then(|| CodedSender {
            queue: PacketQueue::default(),
            tracker,
            packetization,
            parameter_sets,
            frames: 0,
            most_bytes: 0,
        })
    }

    /// Spreads an element's units over `span` from `start`. `media_time` is that of the element's COT.
    pub fn push(&mut self, essence: &Essence, (start, span): (Nanos, Nanos), media_time: Nanos) -> Result<()> {
        let (share, mut bytes_sent) = (span / essence.units.len().max(1) as Nanos, 0);
        for (index, (unit, bytes)) in essence.unit_payloads().enumerate() {
            let payloads = match (self.tracker.codec(), essence.format.picture()) {
                (Some(codec), _) => self.nal_payloads(codec, bytes)?,
                (None, Some(picture)) => {
                    self.frames += (unit.field < 2) as u64;
                    let boxes = jpegxs::Summary::of(bytes, picture, &essence.parameters).boxes();
                    rtp::jpegxs::payloads(
                        &boxes,
                        bytes,
                        unit.field,
                        self.frames,
                        self.packetization == Some(Packetization::Slice),
                    )?
                }
                (None, None) => Vec::new(),
            };
            bytes_sent += payloads.iter().map(|payload| payload.len() + 40).sum::<usize>();
            let (start, share) = if unit.field > 0 {
                (start + span / 2 * (unit.field as Nanos - 1), span / 2)
            } else {
                (start + share * index as Nanos, share)
            };
            self.queue.push(start, share, media_time + unit.offset, payloads);
        }
        self.most_bytes = self.most_bytes.max(bytes_sent);
        Ok(())
    }

    fn nal_payloads(&mut self, codec: NalCodec, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
        let known = self.tracker.sets();
        let seen = self.tracker.observe(bytes, 0, crate::time::Rate::hz(25));
        let whole = self.tracker.completed(bytes, &seen).filter(|_| self.parameter_sets != ParameterSets::OutOfBand);
        // A set that changes in mid-flow can't wait for the SDP.
        let is_in_sdp = self.parameter_sets == ParameterSets::OutOfBand
            && (known.is_empty() || known == self.tracker.sets())
            && self.tracker.flow_mode() == "strict";
        let units = annexb::units(whole.as_deref().unwrap_or(bytes))
            .filter(|unit| !(is_in_sdp && matches!(codec.kind(unit), NalKind::Vps | NalKind::Sps | NalKind::Pps)));
        rtp::nal::payloads(codec, units, self.packetization != Some(Packetization::Single))
    }

    pub fn describe(&self, media: &mut Media) {
        let Some(codec) = self.tracker.codec() else {
            media.parameters.set("packetmode", (self.packetization == Some(Packetization::Slice)) as u8);
            media.parameters.take("transmode");
            media.parameters.set("TP", rtp::pacing::Pacing::Linear.sender_type());
            media.bandwidth = media
                .picture()
                .map(|picture| (self.most_bytes as f64 * 8.0 * picture.rate.as_f64() / 1000.0).ceil() as u64);
            return;
        };
        media.parameters.0.retain(|(name, _)| !name.starts_with("sprop-"));
        if codec == NalCodec::H264 {
            media.parameters.set("packetization-mode", (self.packetization != Some(Packetization::Single)) as u8);
        }
        if self.parameter_sets != ParameterSets::InBand {
            let is_also_in_band = self.parameter_sets == ParameterSets::Both || self.tracker.flow_mode() != "strict";
            coded::set_parameter_sets(codec, &self.tracker.sets(), is_also_in_band, &mut media.parameters);
        }
    }
}
