//! Recognises JPEG XS by its packet counters, and finds its format in the first codestream's header.

use super::PayloadHeader;
use crate::codec::jpegxs::{self, Arrangement};
use crate::essence::{Parameters, Sampling, Scan};
use crate::frame_rate::{frame_rate, shows_rate};
use crate::rtp::formats::{Carried, CodedCadence, Hints};
use crate::rtp::history::History;
use crate::rtp::media::coded::tracker_of;
use crate::rtp::{Packet, ticks_between};
use crate::time::Rate;

/// Two fields further apart than this are not of one frame.
const MOST_TICKS_A_FIELD: i64 = 2000;

/// The first packet of a frame or field.
#[derive(Clone, Copy)]
struct Start {
    timestamp: u32,
    header: PayloadHeader,
}

struct FirstCodestream {
    header: jpegxs::Header,
    payload_header: PayloadHeader,
    /// What the boxes before it say.
    colour: Parameters,
    arrangement: Arrangement,
}

#[derive(Default)]
pub struct JpegXsEvidence {
    previous: Option<PayloadHeader>,
    codestream: Option<FirstCodestream>,
    last_first_field: Option<Start>,
    /// The timestamp of a frame or first field.
    pub first_field: Option<u32>,
    /// Against RFC 9134, the second field has a timestamp of its own, or a frame counter.
    pub stamps_each_field: bool,
    pub counts_each_field: bool,
}

impl JpegXsEvidence {
    /// Whether the packet starts a unit or follows the one before.
    pub fn add(&mut self, packet: &Packet) -> bool {
        let Some((header, bytes)) = PayloadHeader::parse(packet.payload) else { return false };
        let follows = self.previous.replace(header).is_some_and(|previous| header.follows(previous));
        // The markers SOC and SLH, or a box.
        let has_signature = matches!(bytes, [0xFF, 0x10 | 0x20, ..] | [0, 0, _, _, b'j', b'p', ..]);
        let starts_unit = header.packet_counter() == 0 && has_signature;

        if header.place() == 0 {
            self.note_codestream(header, bytes);
            self.note_start(Start { timestamp: packet.header.timestamp, header });
        }
        (starts_unit || follows) && header.is_sound(packet.header.marker)
    }

    fn note_codestream(&mut self, payload_header: PayloadHeader, bytes: &[u8]) {
        if self.codestream.is_none()
            && let Some(header) = jpegxs::skip_boxes(bytes).and_then(jpegxs::Header::parse)
        {
            let mut colour = Parameters::default();
            jpegxs::read_colour(bytes, &mut colour);
            self.codestream =
                Some(FirstCodestream { header, payload_header, colour, arrangement: Arrangement::read(bytes) });
        }
    }

    fn note_start(&mut self, start: Start) {
        let field = start.header.field();
        if field < 2 {
            self.first_field.get_or_insert(start.timestamp);
        }

        match (field, self.last_first_field.take()) {
            (1, _) => self.last_first_field = Some(start),
            (2, Some(first)) if ticks_between(first.timestamp, start.timestamp) < MOST_TICKS_A_FIELD => {
                self.stamps_each_field |= first.timestamp != start.timestamp;
                self.counts_each_field |= first.header.frame_counter() != start.header.frame_counter();
            }
            _ => {}
        }
    }

    /// Whether a whole frame has been seen, and the rate is known.
    pub fn is_sure(&self, stream: &History, hints: &Hints) -> bool {
        let Some(codestream) = &self.codestream else { return false };
        let fields = if codestream.payload_header.field() > 0 { 2 } else { 1 };
        stream.markers >= fields && (hints.stated.rate.is_some() || shows_rate(&stream.ticks()))
    }

    pub fn identify(&self, stream: &History, hints: &Hints) -> Carried {
        let mut parameters = hints.parameters.clone();
        let mut tracker = tracker_of(jpegxs::MEDIA_TYPE, &parameters);
        let stamps_a_frame = if self.stamps_each_field { 2 } else { 1 };
        let measured = || frame_rate(&stream.ticks(), None, stamps_a_frame);
        let rate = hints.stated.rate.or_else(measured).unwrap_or(Rate::hz(25));

        if let Some(FirstCodestream { header, payload_header, colour, arrangement }) = &self.codestream {
            let scan = if payload_header.field() > 0 { Scan::Interlaced } else { Scan::Progressive };
            // Some senders don't fill in their boxes, so the SDP or the user may say it too.
            let arrangement = Arrangement {
                is_bottom_first: arrangement.is_bottom_first || hints.stated.scan == Some(Scan::BottomFirst),
                is_rgb: arrangement.is_rgb || hints.stated.sampling == Some(Sampling::Rgb),
            };
            tracker.picture = Some(arrangement.apply(header.picture(rate, scan)));
            header.name_profile(&mut parameters);
            parameters.set("packetmode", u8::from(payload_header.is_slice_mode()));
            // Where the two differ, the boxes win: a decoder goes by them.
            for (name, value) in colour.iter() {
                parameters.set(name, value);
            }
        }

        let doubt = if tracker.picture.is_none() {
            Some("no parameter set or header came at its start; an SDP may hold one (--sdp)")
        } else if self.counts_each_field {
            Some("its frame counter steps every field, against RFC 9134; fields are paired by their I bits")
        } else {
            None
        };
        Carried {
            cadence: Some(CodedCadence { rate, reorder_depth: 0, reorders_fields: false }),
            doubt: doubt.map(String::from),
            ..Carried::new(tracker.format(rate), parameters)
        }
    }
}
