//! What a payload format has to provide, and how the table of them in `rtp/mod.rs` is looked up.

use super::depacketize::UnitDepacketizer;
use super::history::History;
use super::media::sender::Sending;
use super::media::{Media, Stated};
use super::probe::{self, FormatProbe};
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::video::RowNumbering;
use super::{Evidence, FORMATS, Packet, StreamKind};
use crate::error::Result;
use crate::essence::{Format, Parameters};
use crate::measure::finding::Chapter;
use crate::time::Rate;
use serde_json::Value;

/// Makes three things of the table's lines: [`FORMATS`], a [`StreamKind`] for each, and a field of [`Evidence`] for
/// each that gathers some.
macro_rules! payload_formats {
    ($($kind:ident => $format:expr $(, $field:ident: $evidence:ty)?;)*) => {
        pub static FORMATS: &[&dyn PayloadFormat] = &[$(&$format),*];
        /// In step with [`FORMATS`].
        const KINDS: &[StreamKind] = &[$(StreamKind::$kind),*];

        /// What a stream is. The payload formats come first, so that each one's number is its line in the table.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum StreamKind {
            $($kind,)*
            Aes3,
            Srt,
            Rist,
            Ptp,
            Other,
        }

        /// What each format has gathered from a stream's packets.
        #[derive(Default)]
        pub struct Evidence {
            $($(pub $field: $evidence,)?)*
            election: election::Election,
        }
    };
}
pub(super) use payload_formats;

impl StreamKind {
    /// As reports spell it.
    pub fn name(self) -> &'static str {
        match self {
            StreamKind::Aes3 => "st2110-31",
            StreamKind::Srt => "srt",
            StreamKind::Rist => "rist",
            StreamKind::Ptp => "ptp",
            _ => self.format().map_or("other", PayloadFormat::name),
        }
    }

    /// The kind that an SDP's `rtpmap` names.
    pub fn of_encoding(encoding: &str) -> StreamKind {
        if encoding == "AM824" {
            return StreamKind::Aes3;
        }
        let line = FORMATS.iter().position(|format| format.encodings().contains(&encoding));
        line.map_or(StreamKind::Other, |line| super::KINDS[line])
    }

    /// ST 2110-30 and -31 are one payload format here: only their samples tell them apart.
    pub fn family(self) -> StreamKind {
        if self == StreamKind::Aes3 { StreamKind::Audio } else { self }
    }

    pub fn format(self) -> Option<&'static dyn PayloadFormat> {
        FORMATS.get(self.family() as usize).copied()
    }

    pub fn content(self) -> Content {
        self.format().map_or(Content::Data, PayloadFormat::content)
    }

    /// The RTP clock of every kind but sound, whose clock is its sample rate.
    pub fn clock(self) -> Rate {
        self.format().map_or(Rate::KHZ_90, PayloadFormat::clock)
    }
}

/// What gccg can take out of a format's packets.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    /// Each stands alone.
    Pictures,
    /// Most pictures depend on others.
    GroupsOfPictures,
    Sound,
    Data,
}

/// All that gccg knows of one RTP payload format.
pub trait PayloadFormat: Sync {
    /// As reports spell it.
    fn name(&self) -> &'static str;

    fn content(&self) -> Content {
        Content::Data
    }

    /// Its names in an SDP's `rtpmap`. A format that is not carried has none, so that its sections are passed over.
    fn encodings(&self) -> &'static [&'static str] {
        &[]
    }

    fn clock(&self) -> Rate {
        Rate::KHZ_90
    }

    /// Notes what the packet shows, and says whether it has this format's layout.
    fn examine(&self, evidence: &mut Evidence, packet: &Packet, order: Order) -> bool;

    /// Whether a stream has this format, where most of its packets have the layout (`is_elected`) or not.
    fn is_proven(&self, _stream: Observed, is_elected: bool) -> bool {
        is_elected
    }

    /// Whether more packets would change nothing that [`PayloadFormat::identify`] says.
    fn is_sure(&self, _stream: Observed, _hints: &Hints) -> bool {
        true
    }

    /// What the stream carries, or why it can't be carried.
    fn identify(&self, stream: Observed, hints: &Hints) -> Result<Carried>;

    /// What a stream holds that is named but not carried.
    fn summary(&self, _evidence: &Evidence) -> Option<String> {
        None
    }

    /// The timestamp of a frame's start, where the stream's first may be that of a second field.
    fn first_frame(&self, _evidence: &Evidence, _format: &Format) -> Option<u32> {
        None
    }

    /// Whether it is the RTP form of such an essence.
    fn carries(&self, _format: &Format) -> bool {
        false
    }

    /// For essence that comes in timed units: all but uncompressed pictures and sound, which ingest cuts by itself.
    fn unit_depacketizer(&self, _carried: &Carried) -> Option<Box<dyn UnitDepacketizer>> {
        None
    }

    /// For an essence that it [`PayloadFormat::carries`].
    fn sender(&self, _opening: Opening) -> Result<Option<Box<dyn EssenceSender>>> {
        Ok(None)
    }

    /// Adds the format parameters that its standard requires of a sender, where they are not said yet.
    fn declare(&self, _media: &mut Media, _sending: Sending) {}

    /// The NMOS Sender attribute `packet_transmission_mode`, for these format parameters.
    fn transmission_mode(&self, _parameters: &Parameters) -> Option<&'static str> {
        None
    }

    /// What measures a stream for `gccg-inspect`, beyond the checks that all streams get.
    fn probe(&self, _known: probe::Known) -> Option<Box<dyn FormatProbe>> {
        None
    }

    /// The findings of its probe.
    fn codes(&self) -> Option<Chapter> {
        None
    }

    /// The keys that say, in a report's JSON, what detection found beside the format of the essence.
    fn content_json(&self, _evidence: &Evidence, _carried: Option<&Carried>) -> Option<Value> {
        None
    }
}

/// The RTP form of an essence, if it has one.
pub fn carrier_of(format: &Format) -> Option<&'static dyn PayloadFormat> {
    FORMATS.iter().copied().find(|payload_format| payload_format.carries(format))
}

/// What a stream's packets have shown.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub history: &'a History,
    pub evidence: &'a Evidence,
}

impl std::ops::Deref for Observed<'_> {
    type Target = History;

    fn deref(&self) -> &History {
        self.history
    }
}

/// What is known of a stream beside its packets.
pub struct Hints {
    /// By flags, and by its SDP.
    pub stated: Stated,
    /// Of its SDP.
    pub parameters: Parameters,
    /// Of uncompressed video in the same input.
    pub video_rate: Option<Rate>,
}

/// What a stream carries.
#[derive(Clone, Debug, PartialEq)]
pub struct Carried {
    pub format: Format,
    pub parameters: Parameters,
    pub numbering: RowNumbering,
    pub cadence: Option<CodedCadence>,
    /// What the packets left open, and the flag that settles it.
    pub doubt: Option<String>,
}

/// How the pictures of compressed video follow each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CodedCadence {
    /// Frames a second.
    pub rate: Rate,
    /// How many pictures wait to be shown in order.
    pub reorder_depth: usize,
    /// Those pictures are fields, each with a timestamp of its own.
    pub reorders_fields: bool,
}

impl Carried {
    pub fn new(format: Format, parameters: Parameters) -> Carried {
        Carried { format, parameters, numbering: RowNumbering::default(), cadence: None, doubt: None }
    }
}
