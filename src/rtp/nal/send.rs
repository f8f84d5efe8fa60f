//! Sends H.264 and H.265: each NAL unit alone or in fragments, and the parameter sets in band, in the SDP, or both.

use super::{FIRST_FRAGMENT, FU_A, H265_FRAGMENT, LAST_FRAGMENT};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, annexb};
use crate::error::{Result, unsupported};
use crate::essence::Essence;
use crate::rtp::MAX_PAYLOAD;
use crate::rtp::media::{Media, coded};
use crate::rtp::send::{EssenceSender, Outgoing, PacketQueue, Packetization, ParameterSets, Settings, Slot};
use crate::time::{Nanos, Rate};

pub struct NalSender {
    codec: NalCodec,
    queue: PacketQueue,
    tracker: Tracker,
    may_fragment: bool,
    parameter_sets: ParameterSets,
}

impl NalSender {
    pub fn new(codec: NalCodec, settings: Settings) -> NalSender {
        NalSender {
            codec,
            queue: PacketQueue::default(),
            tracker: Tracker::new(codec.media_type()),
            may_fragment: settings.packetization != Some(Packetization::Single),
            parameter_sets: settings.parameter_sets,
        }
    }

    /// Whether the parameter sets have never changed (BCP-006-02).
    fn has_constant_sets(&self) -> bool {
        self.tracker.flow_mode() == "strict"
    }

    fn payloads(&mut self, access_unit: &[u8]) -> Result<Vec<Vec<u8>>> {
        let sets_before = self.tracker.sets();
        // The rate is only for timecode, which is not used here.
        let seen = self.tracker.observe(access_unit, 0, Rate::hz(25));

        let is_out_of_band = self.parameter_sets == ParameterSets::OutOfBand;
        let with_sets = if is_out_of_band { None } else { self.tracker.completed(access_unit, &seen) };
        // A set that changes in mid-flow can't wait for the SDP.
        let sdp_has_sets = is_out_of_band
            && (sets_before.is_empty() || sets_before == self.tracker.sets())
            && self.has_constant_sets();

        let mut payloads = Vec::new();
        for unit in annexb::units(with_sets.as_deref().unwrap_or(access_unit)) {
            if sdp_has_sets && matches!(self.codec.kind(unit), NalKind::Vps | NalKind::Sps | NalKind::Pps) {
                continue;
            }
            if unit.len() <= MAX_PAYLOAD {
                payloads.push(unit.to_vec());
            } else if self.may_fragment {
                payloads.extend(fragments(self.codec, unit));
            } else {
                return Err(unsupported!(
                    "a NAL unit of {} bytes doesn't fit one packet; use --packetization non-interleaved",
                    unit.len()
                ));
            }
        }
        Ok(payloads)
    }
}

fn fragments(codec: NalCodec, unit: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let header = match codec {
        NalCodec::H264 => vec![unit[0] & 0xE0 | FU_A],
        NalCodec::H265 => vec![unit[0] & 0x81 | H265_FRAGMENT << 1, unit[1]],
    };
    let pieces = unit[header.len()..].chunks(MAX_PAYLOAD - header.len() - 1);
    let last = pieces.len() - 1;

    pieces.enumerate().map(move |(index, bytes)| {
        let mut flags = codec.nal_type(unit[0]);
        if index == 0 {
            flags |= FIRST_FRAGMENT;
        }
        if index == last {
            flags |= LAST_FRAGMENT;
        }
        [&header[..], &[flags], bytes].concat()
    })
}

impl EssenceSender for NalSender {
    fn push(&mut self, essence: Essence, slot: Slot) -> Result<()> {
        for (index, (unit, bytes)) in essence.unit_payloads().enumerate() {
            let payloads = self.payloads(bytes)?;
            self.queue.push(slot.of_unit(unit, index, essence.units.len()), payloads);
        }
        Ok(())
    }

    fn next_time(&self) -> Option<Nanos> {
        self.queue.next_time()
    }

    fn next_packet(&mut self, _: u32) -> Option<Outgoing<'_>> {
        self.queue.next_packet()
    }

    fn describe(&self, media: &mut Media) {
        media.parameters.retain(|name, _| !name.starts_with("sprop-"));
        if self.codec == NalCodec::H264 {
            media.parameters.set("packetization-mode", u8::from(self.may_fragment));
        }
        if self.parameter_sets != ParameterSets::InBand {
            let is_also_in_band = self.parameter_sets == ParameterSets::Both || !self.has_constant_sets();
            coded::set_parameter_sets(self.codec, &self.tracker.sets(), is_also_in_band, &mut media.parameters);
        }
    }
}
