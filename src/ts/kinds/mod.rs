//! What a stream of a transport stream may hold. To add a kind, describe it in a file here and list it in [`ALL`].

pub mod aac;
pub mod ac3;
pub mod data;
pub mod dts;
pub mod jpegxs;
pub mod mpeg_audio;
pub mod opus;
pub mod scte35;
pub mod st2038;
pub mod st302;
pub mod video;

use super::psi::{self, REGISTRATION_TAG};
use super::units::{FrameReader, PictureSyntax, sound};
use crate::codec::Capacity;
use crate::time::{MILLISECOND, Nanos};

/// The first that fits wins, so the kinds that take anything come last.
pub static ALL: &[&StreamKind] = &[
    &video::H264,
    &video::H265,
    &video::MPEG_2,
    &jpegxs::JPEG_XS,
    &aac::ADTS,
    &aac::LATM,
    &mpeg_audio::MPEG_AUDIO,
    &ac3::AC_3,
    &ac3::E_AC_3,
    &dts::DTS,
    &opus::OPUS,
    &st2038::ST_2038,
    &st302::ST_302,
    &scte35::SCTE_35,
    &data::DVB_SUBTITLES,
    &data::TELETEXT,
    &data::KLV,
    &data::SECTIONS,
    &data::PRIVATE,
];

/// The stream type of PES packets whose descriptors say what they hold.
const PRIVATE_PES: u8 = 0x06;
const PRIVATE_STREAM_1: u8 = 0xBD;
const AUDIO_STREAM: u8 = 0xC0;
const VIDEO_STREAM: u8 = 0xE0;

/// How long before its decoding a PES packet may leave: for what comes evenly, and for what comes in bursts.
const SHORT_ADVANCE: Nanos = 80 * MILLISECOND;
pub const LONG_ADVANCE: Nanos = 500 * MILLISECOND;

pub struct StreamKind {
    /// For people.
    pub name: &'static str,
    /// Of its essence. ST 302 and ST 2038 have one only here: they become ordinary sound and ANC.
    pub media_type: &'static str,
    pub content: Content,
    /// Whether a PMT's entry means this kind.
    pub is_declared_by: fn(&Declaration) -> bool,
    /// Whether the payload of a PES packet proves this kind. Compressed sound is proved by its frames instead.
    pub is_shown_by: fn(&[u8]) -> bool,

    // What is written for an essence that brings none of its own.
    pub stream_type: u8,
    pub descriptors: &'static [u8],
    pub program_descriptors: &'static [u8],
    pub stream_id: u8,

    /// Its buffers in the system target decoder, where they don't depend on the stream.
    pub decoder: Option<Capacity>,
    /// How long before its decoding a PES packet may leave.
    pub advance: Nanos,
}

/// How a stream is cut into units, and what these become.
#[derive(Clone, Copy)]
pub enum Content {
    Pictures(&'static PictureSyntax),
    SoundFrames(FrameReader),
    Samples,
    Ancillary,
    /// Each PES packet is a unit.
    Packets,
    /// Each section is a unit. The function, if any, moves the times in one by so many ticks.
    Sections(Option<fn(&mut Vec<u8>, i64)>),
}

impl StreamKind {
    /// Private PES packets that nothing declares or proves: what the other kinds start from.
    const PLAIN: StreamKind = StreamKind {
        name: "private data",
        media_type: "application/x-mp2t-pes",
        content: Content::Packets,
        is_declared_by: |_| false,
        is_shown_by: |_| false,
        stream_type: PRIVATE_PES,
        descriptors: &[],
        program_descriptors: &[],
        stream_id: PRIVATE_STREAM_1,
        decoder: None,
        advance: SHORT_ADVANCE,
    };

    /// The same for compressed sound, which goes evenly into a small buffer (H.222.0 2.4.2.4).
    const SOUND: StreamKind = StreamKind {
        decoder: Some(Capacity { bytes: 3584, bit_rate: 2_000_000 }),
        advance: 2 * SHORT_ADVANCE,
        ..StreamKind::PLAIN
    };

    pub fn is_video(&self) -> bool {
        matches!(self.content, Content::Pictures(_))
    }

    /// Whether it is video or sound, which never pause.
    pub fn is_continuous(&self) -> bool {
        matches!(self.content, Content::Pictures(_) | Content::SoundFrames(_) | Content::Samples)
    }

    /// Whether it is carried with no look inside, and may pause for any time.
    pub fn is_data(&self) -> bool {
        matches!(self.content, Content::Packets | Content::Sections(_))
    }

    /// Whether its PID may hold sections.
    pub fn may_be_sections(&self) -> bool {
        matches!(self.content, Content::Sections(_)) || *self == data::PRIVATE
    }

    fn is_proved_by(&self, payload: &[u8]) -> bool {
        if let Content::SoundFrames(read_frame) = self.content
            && sound::holds_frames(read_frame, payload)
        {
            return true;
        }
        (self.is_shown_by)(payload)
    }

    /// The kind that a PES packet proves, in a stream that is declared as this one.
    pub fn seen_in(&'static self, payload: &[u8]) -> Option<&'static StreamKind> {
        [self].into_iter().chain(ALL.iter().copied()).find(|kind| kind.is_proved_by(payload))
    }
}

impl PartialEq for StreamKind {
    fn eq(&self, other: &StreamKind) -> bool {
        self.media_type == other.media_type
    }
}

impl std::fmt::Debug for StreamKind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

/// What a PMT says of a stream.
pub struct Declaration<'a> {
    pub stream_type: u8,
    pub descriptors: &'a [u8],
    pub program_descriptors: &'a [u8],
}

fn is_registered(descriptors: &[u8], identifier: &[u8]) -> bool {
    psi::descriptors(descriptors).any(|(tag, body)| tag == REGISTRATION_TAG && body.starts_with(identifier))
}

impl Declaration<'_> {
    /// Whether it is of private PES packets, and has a descriptor with this tag.
    fn is_private_with(&self, wanted: u8) -> bool {
        self.stream_type == PRIVATE_PES && psi::descriptors(self.descriptors).any(|(tag, _)| tag == wanted)
    }

    /// Whether it is of private PES packets, and registered under this name.
    fn is_private_as(&self, identifier: &[u8]) -> bool {
        self.stream_type == PRIVATE_PES && is_registered(self.descriptors, identifier)
    }

    /// Blu-ray gives the stream types from 0x80 up meanings of its own.
    fn is_blu_ray(&self) -> bool {
        is_registered(self.program_descriptors, b"HDMV")
    }
}

pub fn declared(declaration: &Declaration) -> &'static StreamKind {
    ALL.iter().copied().find(|kind| (kind.is_declared_by)(declaration)).unwrap_or(&data::PRIVATE)
}

pub fn of_media_type(media_type: &str) -> Option<&'static StreamKind> {
    ALL.iter().copied().find(|kind| kind.media_type == media_type)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_is_found_again_by_what_is_written_for_it() {
        for kind in ALL {
            let StreamKind { stream_type, descriptors, program_descriptors, .. } = **kind;
            assert_eq!(declared(&Declaration { stream_type, descriptors, program_descriptors }), *kind);
        }
    }

    #[test]
    fn stream_type_0x86_is_dts_on_blu_ray_and_scte_35_elsewhere() {
        let within = |program_descriptors| Declaration { stream_type: 0x86, descriptors: &[], program_descriptors };
        assert_eq!(declared(&within(b"\x05\x04HDMV")).name, "DTS");
        assert_eq!(declared(&within(b"\x05\x04CUEI")).name, "SCTE-35");
        assert_eq!(declared(&within(b"")).name, "SCTE-35");
    }
}
