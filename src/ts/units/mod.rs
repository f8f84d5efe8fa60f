//! From PES packets to access units, each with its own time.
//!
//! A PES packet may hold several pictures or sound frames, or a part of one, and its timestamps are those of the first
//! that starts in it (H.222.0 2.4.3.7). So units are found in the elementary stream itself, and the times that the
//! stream leaves out are worked out.

mod ancillary;
mod buffer;
mod picture_times;
mod pictures;
pub mod sound;
#[cfg(test)]
mod tests;

pub use pictures::{Part, PictureSyntax, StartCodes};
pub use sound::{Frame, FrameReader, Span};

use super::Timestamps;
use super::demux::Pes;
use super::kinds::{Content, StreamKind, data, st302};
use super::origin::Mark;
use crate::checksum::Checksum;
use crate::essence::VideoFormat;
use crate::time::{Nanos, Rate};
use ancillary::AncCutter;
use pictures::PictureCutter;
use sound::SoundCutter;

/// A stream is taken as its PMT declares it if this many bytes, in this many PES packets, prove nothing.
const PROVING_BYTES: usize = 16 << 10;
const LEAST_UNPROVED: usize = 8;
const MOST_UNPROVED: usize = 512;

/// What the headers of a video stream have said so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct VideoHeaders {
    pub picture: Option<VideoFormat>,
    pub stated_rate: Option<Rate>,
}

/// A picture, a sound frame, or the payload of a PES packet or a section.
#[derive(Debug, Default)]
pub struct AccessUnit {
    pub pid: u16,
    /// The number of the transport packet that starts the PES packet in which it starts.
    pub packet: u64,
    pub arrival: Nanos,
    /// Pictures and sound frames always have them.
    pub times: Option<Timestamps>,
    /// Of a sound frame; else 0.
    pub duration: Nanos,
    pub stream_id: Option<u8>,
    /// Of a picture: decoding can start here.
    pub is_key: bool,
    pub video: VideoHeaders,
    pub after_loss: bool,
    /// See [`Pes::is_damaged`].
    pub is_damaged: bool,
    pub mark: Option<Box<Mark>>,
    pub bytes: Vec<u8>,
    /// Where the unit starts in `bytes`.
    pub start: usize,
    /// Of its payload, or of the first part of that, where it is known.
    pub checksum: Option<Checksum>,
}

impl AccessUnit {
    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl From<Pes> for AccessUnit {
    fn from(pes: Pes) -> AccessUnit {
        let Pes { pid, packet, arrival, stream_id, times, after_loss, is_damaged, mark, bytes, start, .. } = pes;
        AccessUnit {
            checksum: pes.scan.map(|scan| scan.checksum),
            pid,
            packet,
            arrival,
            times,
            stream_id,
            after_loss,
            is_damaged,
            mark,
            bytes,
            start,
            ..AccessUnit::default()
        }
    }
}

enum Cutter {
    /// The PES packets that wait for one to prove what the stream is.
    Undecided(Vec<Pes>),
    Pictures(Box<PictureCutter>),
    Sound(SoundCutter),
    /// ST 302, which should have one frame in each PES packet.
    Samples(SoundCutter),
    Ancillary(AncCutter),
    /// Each PES packet is a unit.
    Whole,
}

/// Decides what one PID holds, and cuts it into units.
pub struct UnitReader {
    pub declared: &'static StreamKind,
    /// As declared, until the payload proves another.
    pub kind: &'static StreamKind,
    cutter: Cutter,
}

impl UnitReader {
    pub fn new(declared: &'static StreamKind) -> UnitReader {
        UnitReader { declared, kind: declared, cutter: Cutter::Undecided(Vec::new()) }
    }

    pub fn is_decided(&self) -> bool {
        !matches!(self.cutter, Cutter::Undecided(_))
    }

    /// Whether the PMT names one kind and the payload is another.
    pub fn is_misdeclared(&self) -> bool {
        self.kind != self.declared && self.declared != &data::PRIVATE && self.kind != &data::PRIVATE
    }

    /// Bytes that were dropped, with no loss before them, because they belong to no unit.
    pub fn stray_bytes(&self) -> u64 {
        match &self.cutter {
            Cutter::Pictures(cutter) => cutter.buffer.stray_bytes,
            Cutter::Sound(cutter) | Cutter::Samples(cutter) => cutter.buffer.stray_bytes,
            Cutter::Ancillary(cutter) => cutter.buffer.stray_bytes,
            Cutter::Undecided(_) | Cutter::Whole => 0,
        }
    }

    /// Adds to `units` those that `pes` completes.
    pub fn push(&mut self, pes: Pes, units: &mut Vec<AccessUnit>) {
        match &mut self.cutter {
            Cutter::Pictures(cutter) => cutter.push(pes, units),
            Cutter::Sound(cutter) => cutter.push(pes, units),
            Cutter::Samples(cutter) => match st302::whole_frame(pes.payload()) {
                Some(frame) => cutter.push_frame(pes, &frame, units),
                None => cutter.push(pes, units),
            },
            Cutter::Ancillary(cutter) => cutter.push(pes, units),
            Cutter::Whole => units.push(pes.into()),
            Cutter::Undecided(waiting) => {
                let proved = proved_kind(self.declared, &pes);
                waiting.push(pes);
                // Small PES packets may prove together what none does alone. Each such look reads them all.
                let is_look_due = waiting.len() > 1 && waiting.len().is_power_of_two();
                if !is_look_due && proved.is_none() {
                    return;
                }
                let start = joined_start(waiting);
                let proved = proved.or_else(|| self.declared.seen_in(&start));
                let has_had_its_chance = waiting.len() >= LEAST_UNPROVED && start.len() == PROVING_BYTES;
                if proved.is_some() || has_had_its_chance || waiting.len() == MOST_UNPROVED {
                    self.decide(proved, units);
                }
            }
        }
    }

    fn decide(&mut self, proved: Option<&'static StreamKind>, units: &mut Vec<AccessUnit>) {
        self.kind = proved.unwrap_or(self.declared);
        let cutter = match self.kind.content {
            Content::Pictures(syntax) => Cutter::Pictures(Box::new(PictureCutter::new(self.kind, syntax))),
            // Sound whose frames can't be found, such as MPEG audio at a free bit rate, is carried all the same.
            Content::SoundFrames(read_frame) if proved.is_some() => Cutter::Sound(SoundCutter::new(read_frame)),
            Content::Samples => Cutter::Samples(SoundCutter::new(st302::read_frame)),
            Content::Ancillary => Cutter::Ancillary(AncCutter::default()),
            _ => Cutter::Whole,
        };
        if let Cutter::Undecided(waiting) = std::mem::replace(&mut self.cutter, cutter) {
            waiting.into_iter().for_each(|pes| self.push(pes, units));
        }
    }

    /// The stream has ended: adds to `units` all that was held back.
    pub fn finish(&mut self, units: &mut Vec<AccessUnit>) {
        if let Cutter::Undecided(waiting) = &self.cutter
            && !waiting.is_empty()
        {
            self.decide(self.declared.seen_in(&joined_start(waiting)), units);
        }
        if let Cutter::Pictures(cutter) = &mut self.cutter {
            cutter.finish(units);
        }
    }
}

fn joined_start(all: &[Pes]) -> Vec<u8> {
    all.iter().flat_map(Pes::payload).take(PROVING_BYTES).copied().collect()
}

/// The kind that `pes` settles, in a stream that is `declared` as one.
fn proved_kind(declared: &'static StreamKind, pes: &Pes) -> Option<&'static StreamKind> {
    let is_declared_as_sections = matches!(declared.content, Content::Sections(_));
    let Some(stream_id) = pes.stream_id else {
        return Some(if is_declared_as_sections { declared } else { &data::SECTIONS });
    };

    let is_unknown = declared == &data::PRIVATE || is_declared_as_sections;
    let is_audio_or_video = (0xC0..=0xEF).contains(&stream_id);
    if is_unknown {
        let seen = declared.seen_in(pes.payload());
        // Data may come seldom, so it can't wait for a second look.
        if is_audio_or_video { seen } else { seen.or(Some(&data::PRIVATE)) }
    } else if declared.is_continuous() {
        declared.seen_in(pes.payload())
    } else {
        Some(declared)
    }
}
