//! The table of RTP payload formats, and the election that tells which of them a stream has.
//!
//! To add a format, write its folder with a [`PayloadFormat`], and give it a [`StreamKind`], a field of [`Evidence`]
//! and a line in [`FORMATS`], all here.

use super::depacketize::UnitDepacketizer;
use super::history::History;
use super::send::{EssenceSender, Opening};
use super::sequence::Order;
use super::video::RowNumbering;
use super::{Packet, anc, audio, jpegxs, metadata, mp2t, nal, parity, sdi, video};
use crate::descriptions::Stated;
use crate::error::Result;
use crate::essence::{Format, Parameters};
use crate::time::Rate;

/// In the order of trust: a packet that fits an earlier format may fit a later one by chance.
static FORMATS: [&dyn PayloadFormat; 10] = [
    &anc::Ancillary,
    &video::Uncompressed,
    &mp2t::TransportStream,
    &sdi::Sdi,
    &parity::Parity,
    &metadata::FastMetadata,
    &audio::Sound,
    &jpegxs::JpegXs,
    &nal::H265,
    &nal::H264,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamKind {
    Video,
    JpegXs,
    Audio,
    Aes3,
    Anc,
    TransportStream,
    H264,
    H265,
    Sdi,
    FastMetadata,
    Fec,
    Srt,
    Rist,
    Ptp,
    Other,
}

impl StreamKind {
    /// As reports spell it.
    pub fn name(self) -> &'static str {
        match self {
            StreamKind::Video => "st2110-20",
            StreamKind::JpegXs => "st2110-22",
            StreamKind::Audio => "st2110-30",
            StreamKind::Aes3 => "st2110-31",
            StreamKind::Anc => "st2110-40",
            StreamKind::TransportStream => "mp2t",
            StreamKind::H264 => "h264",
            StreamKind::H265 => "h265",
            StreamKind::Sdi => "st2022-6",
            StreamKind::FastMetadata => "st2110-41",
            StreamKind::Fec => "fec",
            StreamKind::Srt => "srt",
            StreamKind::Rist => "rist",
            StreamKind::Ptp => "ptp",
            StreamKind::Other => "other",
        }
    }

    /// The kind that an SDP's `rtpmap` names.
    pub fn of_encoding(encoding: &str) -> StreamKind {
        if encoding == "AM824" {
            return StreamKind::Aes3;
        }
        let named = FORMATS.iter().find(|format| format.encodings().contains(&encoding));
        named.map_or(StreamKind::Other, |format| format.kind())
    }

    /// ST 2110-30 and -31 are one payload format here: only their samples tell them apart.
    pub fn family(self) -> StreamKind {
        if self == StreamKind::Aes3 { StreamKind::Audio } else { self }
    }

    pub fn format(self) -> Option<&'static dyn PayloadFormat> {
        FORMATS.iter().copied().find(|format| format.kind() == self.family())
    }

    /// The RTP clock of every kind but sound, whose clock is its sample rate.
    pub fn clock(self) -> Rate {
        self.format().map_or(Rate::KHZ_90, |format| format.clock())
    }
}

/// What each format has gathered from a stream's packets.
#[derive(Default)]
pub struct Evidence {
    pub video: video::VideoEvidence,
    pub audio: audio::AudioEvidence,
    pub anc: anc::AncEvidence,
    pub jpegxs: jpegxs::JpegXsEvidence,
    pub h264: nal::NalEvidence,
    pub h265: nal::NalEvidence,
    pub sdi: sdi::SdiEvidence,
    pub metadata: metadata::MetadataEvidence,
    pub fec: parity::ParityEvidence,
    voters: u32,
    /// For each line of the table.
    tallies: [Tally; FORMATS.len()],
    /// The lines of the table that go on examining packets once the vote is over.
    leaders: Vec<usize>,
}

/// All that gccg knows of one RTP payload format.
pub trait PayloadFormat: Sync {
    fn kind(&self) -> StreamKind;

    /// Its names in an SDP's `rtpmap`.
    fn encodings(&self) -> &'static [&'static str];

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
    fn is_sure(&self, _stream: Observed, _known: &Known) -> bool {
        true
    }

    /// What the stream carries, or why it can't be carried.
    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried>;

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

/// What is known of a stream beside its packets.
pub struct Known {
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

/// The packets that vote on a stream's format.
const VOTERS: u32 = 512;
/// A format that hardly any of the first packets fit is shown only one in this many, to save time.
const FIRST_VOTERS: u32 = 16;

#[derive(Clone, Copy, Default)]
struct Tally {
    asked: u32,
    fits: u32,
}

impl Tally {
    fn is_hopeless(self) -> bool {
        self.asked >= FIRST_VOTERS && self.fits * 8 < self.asked
    }

    fn leads(self) -> bool {
        self.fits * 2 > self.asked
    }

    fn is_elected(self) -> bool {
        self.fits * 4 > self.asked * 3
    }
}

impl Evidence {
    #[inline]
    pub fn add(&mut self, packet: &Packet, order: Order) {
        if self.voters < VOTERS {
            self.vote(packet, order);
            return;
        }
        for at in 0..self.leaders.len() {
            FORMATS[self.leaders[at]].examine(self, packet, order);
        }
    }

    fn vote(&mut self, packet: &Packet, order: Order) {
        let is_sample = self.voters.is_multiple_of(FIRST_VOTERS);
        for (at, format) in FORMATS.iter().enumerate() {
            if is_sample || !self.tallies[at].is_hopeless() {
                let fits = format.examine(self, packet, order);
                self.tallies[at].asked += 1;
                self.tallies[at].fits += u32::from(fits);
            }
        }

        self.voters += 1;
        if self.voters == VOTERS {
            self.leaders = (0..FORMATS.len()).filter(|&at| self.tallies[at].leads()).collect();
        }
    }

    /// [`StreamKind::Audio`] stands for AM824 too, until the layout is known.
    pub fn kind(&self, history: &History) -> StreamKind {
        let stream = Observed { history, evidence: self };
        let mut standing = FORMATS.iter().zip(self.tallies);
        let proven = standing.find(|(format, tally)| format.is_proven(stream, tally.is_elected()));
        proven.map_or(StreamKind::Other, |(format, _)| format.kind())
    }
}
