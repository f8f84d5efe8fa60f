//! Finds the format of compressed video in RTP, from parameter sets and codestream headers.

use super::{StreamKind, frame_rate};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, jpegxs, order};
use crate::descriptions::{Stated, coded};
use crate::detect::history::History;
use crate::essence::{Format, Parameters, Scan};
use crate::rtp::jpegxs::PayloadHeader;
use crate::rtp::nal::{self, Part};
use crate::rtp::{Packet, ticks_between};
use crate::time::Rate;

#[derive(Default)]
pub struct CodedEvidence {
    /// For H.264 and for H.265, each with the first picture format that it saw.
    trackers: [Option<Box<(Tracker, Tracker)>>; 2],
    pub packetization_mode: u8,
    /// The first JPEG XS header, and the payload header of its packet.
    codestream: Option<(jpegxs::Header, PayloadHeader)>,
    last_first_field: Option<(u32, PayloadHeader)>,
    pub first_field: Option<u32>,
    pub stamps_each_field: bool,
    pub counts_each_field: bool,
}

impl CodedEvidence {
    pub fn add_nal(&mut self, codec: NalCodec, packet: &Packet) {
        let nal_type = packet.payload.first().map_or(0, |&first| codec.nal_type(first));
        if codec == NalCodec::H264 {
            self.packetization_mode =
                self.packetization_mode.max([0, 1, 2, 2, 2, 1, 2][nal_type.saturating_sub(23).min(6) as usize]);
        }
        nal::split(codec, false, packet.payload, |part| {
            if let Part::Whole(unit, ..) = part
                && matches!(codec.kind(unit), NalKind::Vps | NalKind::Sps | NalKind::Pps)
            {
                let new = || Box::new((Tracker::new(codec.media_type()), Tracker::new(codec.media_type())));
                let (all, first) = &mut **self.trackers[codec as usize].get_or_insert_with(new);
                all.has_sets_in_band |= all.add_set(unit).is_some();
                if all.sequences.len() <= 1 {
                    first.add_set(unit);
                }
            }
        });
    }

    pub fn add_jpeg_xs(&mut self, packet: &Packet) {
        let Some((header, bytes)) = PayloadHeader::parse(packet.payload).filter(|(header, _)| header.place() == 0)
        else {
            return;
        };
        self.codestream =
            self.codestream.take().or_else(|| Some((jpegxs::Header::parse(jpegxs::skip_boxes(bytes)?)?, header)));
        self.first_field = self.first_field.or((header.field() < 2).then_some(packet.header.timestamp));
        match (header.field(), self.last_first_field.take()) {
            (1, _) => self.last_first_field = Some((packet.header.timestamp, header)),
            (2, Some((timestamp, first))) if ticks_between(timestamp, packet.header.timestamp) < 2000 => {
                self.stamps_each_field |= timestamp != packet.header.timestamp;
                self.counts_each_field |= first.frame_counter() != header.frame_counter();
            }
            _ => {}
        }
    }

    /// All the parameter sets that came in band.
    pub fn in_band(&self, codec: NalCodec) -> Option<&Tracker> {
        self.trackers[codec as usize].as_ref().map(|trackers| &trackers.0)
    }
}

pub struct CodedGuess {
    pub format: Format,
    pub rate: Rate,
    /// How many pictures must wait to be shown in order.
    pub reorder_depth: usize,
    pub doubt: Option<&'static str>,
}

impl CodedEvidence {
    pub fn is_sure(&self, stream: &History, kind: StreamKind, stated: &Stated) -> bool {
        let ticks = stream.ticks();
        let knows_rate = stated.rate.is_some() || super::rate::shows_rate(&ticks);
        let codec = match kind {
            StreamKind::H264 => NalCodec::H264,
            StreamKind::H265 => NalCodec::H265,
            _ => {
                let fields = self.codestream.as_ref().map(|(_, header)| if header.field() > 0 { 2 } else { 1 });
                return knows_rate && fields.is_some_and(|fields| stream.markers >= fields);
            }
        };
        let sequence = self.in_band(codec).and_then(|tracker| tracker.sequences.last());
        let is_in_order = sequence.is_some_and(|sequence| sequence.slices.order_bits.is_none());
        (sequence.is_some() || stated.size.is_some()) && knows_rate && (is_in_order || ticks.len() >= 6)
    }

    /// `parameters` are the SDP's, and get what the packets add.
    pub fn guess(
        &self,
        stream: &History,
        kind: StreamKind,
        stated: &Stated,
        parameters: &mut Parameters,
    ) -> CodedGuess {
        let codec = (kind != StreamKind::JpegXs).then_some(if kind == StreamKind::H264 {
            NalCodec::H264
        } else {
            NalCodec::H265
        });
        let mut tracker = coded::tracker_of(codec.map_or(jpegxs::MEDIA_TYPE, NalCodec::media_type), parameters);
        let in_band = codec.and_then(|codec| self.trackers[codec as usize].as_ref()).map(|trackers| trackers.1.sets());
        for set in in_band.unwrap_or_default() {
            tracker.add_set(&set);
        }
        let rate = stated.rate.filter(|_| codec.is_none() || tracker.stated_rate != stated.rate);
        let rate = rate
            .or_else(|| frame_rate(&stream.ticks(), tracker.stated_rate, 1 + self.stamps_each_field as u32))
            .unwrap_or(Rate::hz(25));
        if let Some((header, payload_header)) = self.codestream.as_ref().filter(|_| codec.is_none()) {
            tracker.picture = Some(
                header.picture(rate, if payload_header.field() > 0 { Scan::Interlaced } else { Scan::Progressive }),
            );
            header.name_profile(parameters);
            parameters.set("packetmode", payload_header.is_slice_mode() as u8);
        }
        tracker.parameters.0.iter().for_each(|(name, value)| parameters.set(name, value));
        if codec == Some(NalCodec::H264) && parameters.get("packetization-mode").is_none() {
            parameters.set("packetization-mode", self.packetization_mode);
        }
        let mut marks: Vec<_> = stream.marks.iter().map(|mark| mark.first).collect();
        marks.sort_by_key(|first| first.sequence.wrapping_sub(stream.sequence.first.header.sequence));
        let ticks: Vec<i64> = marks.iter().map(|first| ticks_between(marks[0].timestamp, first.timestamp)).collect();
        let doubt = match tracker.picture {
            None => Some("no parameter set or header came at its start; an SDP may hold one (--sdp)"),
            Some(_) => (codec.is_none() && self.counts_each_field)
                .then_some("its frame counter steps every field, against RFC 9134; fields are paired by their I bits"),
        };
        CodedGuess { format: tracker.format(rate), rate, reorder_depth: order::depth(&ticks), doubt }
    }
}
