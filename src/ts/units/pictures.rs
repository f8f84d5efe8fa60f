//! Cuts compressed video into access units.

use super::AccessUnit;
use super::buffer::StreamBuffer;
use super::picture_times::PictureTimer;
use crate::codec::annexb;
use crate::ts::demux::{MAX_PES_BYTES, Pes};
use crate::ts::kinds::StreamKind;

const START_CODE_BYTES: usize = 3;
/// What it takes, after a start code, to tell its [`Part`].
const PART_BYTES: usize = 3;
/// While a start is looked for, this much is kept, since one may run over into the next PES packet.
const LONGEST_START: usize = 8;

/// What a start code leads to.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// A header that comes before the picture of its access unit.
    Prefix,
    /// The start of the picture.
    Picture,
    Other,
}

#[derive(Clone, Copy)]
pub struct StartCodes {
    /// Takes the bytes after a start code.
    pub part_of: fn(&[u8]) -> Part,
    /// A zero before a start code belongs to it. In MPEG-2 it may be the last byte of a slice.
    pub has_zero_byte: bool,
}

/// How the access units of a codec are found.
pub enum PictureSyntax {
    StartCodes(StartCodes),
    /// `length` is `None` until all of a unit is there.
    Lengths {
        find_start: fn(&[u8]) -> Option<usize>,
        length: fn(&[u8]) -> Option<usize>,
        /// Takes a unit that lacks its end, and tells whether the bytes that come next start another.
        is_cut_by: fn(&[u8], &[u8]) -> bool,
    },
}

/// A start code, and what it leads to.
struct Found {
    /// With the zero that may stand before it.
    start: usize,
    end: usize,
    part: Part,
}

/// The first start code from `from` on that has enough bytes after it to tell its part.
fn next_part(codes: StartCodes, bytes: &[u8], from: usize) -> Option<Found> {
    part_at(codes, bytes, from + annexb::next_start(&bytes[from..])?)
}

/// That of the start code that ends at `end`, if enough bytes come after it.
fn part_at(codes: StartCodes, bytes: &[u8], end: usize) -> Option<Found> {
    let part = (codes.part_of)(bytes.get(end..end + PART_BYTES)?);
    let start = end - START_CODE_BYTES;
    let has_zero_byte = codes.has_zero_byte && bytes[..start].ends_with(&[0]);
    Some(Found { start: if has_zero_byte { start - 1 } else { start }, end, part })
}

impl PictureSyntax {
    fn find_start(&self, bytes: &[u8]) -> Option<usize> {
        match *self {
            PictureSyntax::Lengths { find_start, .. } => find_start(bytes),
            PictureSyntax::StartCodes(codes) => {
                let mut found = next_part(codes, bytes, 0)?;
                while found.part == Part::Other {
                    found = next_part(codes, bytes, found.end)?;
                }
                Some(found.start)
            }
        }
    }
}

/// How far the search for the end of the open unit has come.
#[derive(Default)]
struct Search {
    from: usize,
    /// Where the start code of its picture ends, once that is found.
    picture_at: Option<usize>,
}

pub struct PictureCutter {
    syntax: &'static PictureSyntax,
    pub(super) buffer: StreamBuffer,
    /// `None` while the buffer doesn't start with a unit.
    search: Option<Search>,
    timer: PictureTimer,
}

impl PictureCutter {
    pub fn new(kind: &'static StreamKind, syntax: &'static PictureSyntax) -> PictureCutter {
        PictureCutter { syntax, buffer: StreamBuffer::default(), search: None, timer: PictureTimer::new(kind) }
    }

    pub fn push(&mut self, pes: Pes, units: &mut Vec<AccessUnit>) {
        if pes.after_loss || self.buffer.bytes().len() > MAX_PES_BYTES {
            self.buffer.note_loss();
            self.search = None;
        }
        // A mark says that the PES packet is one unit. So does H.222.0 annex W, where damage has spoilt the lengths.
        if (pes.mark.is_some() || pes.is_damaged) && pes.times.is_some() {
            self.end_unit(units);
            self.timer.push(pes.into(), units);
            return;
        }
        if pes.is_damaged {
            self.buffer.note_loss();
            self.search = None;
            return;
        }

        let following = pes.following;
        self.buffer.push(pes);
        while let Some(length) = self.find_end() {
            self.take(length, units);
        }
        // This spares a wait for all of the next PES packet.
        if following.is_some_and(|bytes| self.is_ended_by(&bytes)) {
            self.end_unit(units);
        }
    }

    /// Whether `next`, which comes after the buffer, starts another unit.
    fn is_ended_by(&self, next: &[u8]) -> bool {
        match *self.syntax {
            PictureSyntax::Lengths { is_cut_by, .. } => is_cut_by(self.buffer.bytes(), next),
            PictureSyntax::StartCodes(_) => self.syntax.find_start(next) == Some(0),
        }
    }

    /// Skips to the start of a unit, and gives its length if its end is in the buffer.
    fn find_end(&mut self) -> Option<usize> {
        if self.search.is_none() {
            let start = self.syntax.find_start(self.buffer.bytes());
            self.buffer.skip(start.unwrap_or(self.buffer.bytes().len().saturating_sub(LONGEST_START)));
            start?;
        }
        let search = self.search.get_or_insert_default();
        let bytes = self.buffer.bytes();

        match *self.syntax {
            PictureSyntax::Lengths { length, .. } => {
                search.picture_at = Some(0);
                length(bytes)
            }
            PictureSyntax::StartCodes(codes) => {
                while let Some(end) = self.buffer.next_start(search.from)
                    && let Some(found) = part_at(codes, bytes, end)
                {
                    match (found.part, search.picture_at) {
                        (Part::Prefix | Part::Picture, Some(_)) => return Some(found.start),
                        (Part::Picture, None) => search.picture_at = Some(found.end),
                        _ => {}
                    }
                    search.from = found.end;
                }
                search.from = search.from.max(bytes.len().saturating_sub(START_CODE_BYTES + PART_BYTES));
                None
            }
        }
    }

    fn take(&mut self, length: usize, units: &mut Vec<AccessUnit>) {
        let picture_at = self.search.take().and_then(|search| search.picture_at).unwrap_or(0);
        // H.222.0 2.4.3.7: a PTS goes by a unit's first start code, but in MPEG-2 by that of its picture.
        let head = match self.syntax {
            PictureSyntax::StartCodes(codes) if codes.has_zero_byte => 1,
            _ => picture_at.saturating_sub(START_CODE_BYTES),
        };
        self.timer.push(self.buffer.take(length, head), units);
    }

    /// Takes all of the buffer as a unit, if it has a picture.
    fn end_unit(&mut self, units: &mut Vec<AccessUnit>) {
        if self.search.as_ref().is_some_and(|search| search.picture_at.is_some()) {
            self.take(self.buffer.bytes().len(), units);
        }
    }

    pub fn finish(&mut self, units: &mut Vec<AccessUnit>) {
        self.end_unit(units);
        self.timer.finish(units);
    }
}
