//! Cuts compressed sound and ST 302 into frames, and times each by the samples before it.

use super::AccessUnit;
use super::buffer::StreamBuffer;
use crate::time::{Nanos, Rate};
use crate::ts::demux::Pes;
use crate::ts::{Timestamps, nearest_tick};

/// Reads the header of the frame that the bytes start with.
pub type FrameReader = fn(&[u8]) -> Option<Frame>;

pub struct Frame {
    /// With its header.
    pub length: usize,
    pub span: Span,
}

/// How long a frame lasts.
#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    Samples {
        samples: u32,
        rate: u32,
    },
    /// As long as the frame before.
    AsBefore,
    /// It adds channels or depth to the frame before.
    Extension,
}

/// Enough to read any header but that of a very large Opus packet.
const HEADER_BYTES: usize = 32;
/// A PES packet that starts inside a frame has the next one within this many bytes.
const LONGEST_FRAME: usize = 8192;
/// This many headers in a row are no accident.
const FRAMES_TO_PROVE: usize = 3;
/// Of frames that wait for a timestamp to count back from.
const MOST_UNTIMED: usize = 256;

/// Where each frame ends, of those that follow each other from the start of `bytes`.
fn frame_ends(read_frame: FrameReader, bytes: &[u8]) -> impl Iterator<Item = usize> {
    let mut end = 0;
    std::iter::from_fn(move || {
        end += read_frame(bytes.get(end..)?)?.length;
        Some(end)
    })
}

/// Whether a PES packet's payload is exactly some frames, or has several in a row.
pub fn holds_frames(read_frame: FrameReader, payload: &[u8]) -> bool {
    let has_run_at = |start: usize| frame_ends(read_frame, &payload[start..]).nth(FRAMES_TO_PROVE - 1).is_some();
    frame_ends(read_frame, payload).take(FRAMES_TO_PROVE).any(|end| end == payload.len())
        || (0..payload.len().min(LONGEST_FRAME)).any(has_run_at)
}

/// The last timestamp, and the sound since.
struct Anchor {
    ticks: i64,
    elapsed: Nanos,
}

pub struct SoundCutter {
    read_frame: FrameReader,
    pub(super) buffer: StreamBuffer,
    /// The last frame ended where the buffer starts.
    is_locked: bool,
    frame_duration: Nanos,
    /// `None` at the start and after a loss.
    anchor: Option<Anchor>,
    untimed: Vec<AccessUnit>,
}

impl SoundCutter {
    pub fn new(read_frame: FrameReader) -> SoundCutter {
        let buffer = StreamBuffer::default();
        SoundCutter { read_frame, buffer, is_locked: false, frame_duration: 0, anchor: None, untimed: Vec::new() }
    }

    /// Takes a PES packet that is known to be exactly `frame`, whatever came before it.
    pub fn push_frame(&mut self, pes: Pes, frame: &Frame, units: &mut Vec<AccessUnit>) {
        if pes.after_loss {
            self.note_loss();
        }
        self.buffer.skip(self.buffer.bytes().len());
        self.is_locked = true;

        let unit = AccessUnit { duration: self.duration_of(frame), ..AccessUnit::from(pes) };
        self.add(unit, units);
    }

    fn note_loss(&mut self) {
        self.buffer.note_loss();
        self.is_locked = false;
        self.anchor = None;
        self.untimed.clear();
    }

    fn duration_of(&mut self, frame: &Frame) -> Nanos {
        if let Span::Samples { samples, rate } = frame.span {
            self.frame_duration = Rate::hz(rate).time_of(samples.into());
        }
        if frame.span == Span::Extension { 0 } else { self.frame_duration }
    }

    pub fn push(&mut self, mut pes: Pes, units: &mut Vec<AccessUnit>) {
        if pes.after_loss {
            self.note_loss();
        }
        let mut mark = pes.mark.take();
        self.buffer.push(pes);

        while let Some(frame) = self.next_frame() {
            let duration = self.duration_of(&frame);
            let unit = AccessUnit { duration, mark: mark.take(), ..self.buffer.take(frame.length, 0) };
            self.add(unit, units);
        }
    }

    /// Skips to the next frame, and gives it with its extensions once all of it is there.
    fn next_frame(&mut self) -> Option<Frame> {
        loop {
            let bytes = self.buffer.bytes();
            match (self.read_frame)(bytes) {
                Some(frame) if frame.length > bytes.len() => return None,
                Some(frame) => {
                    // Other bytes may look like a header, but seldom lead to another.
                    let rest = &bytes[frame.length..];
                    if self.is_locked || rest.is_empty() || (self.read_frame)(rest).is_some() {
                        self.is_locked = true;
                        return Some(self.with_extensions(frame));
                    }
                    if rest.len() < HEADER_BYTES {
                        return None;
                    }
                }
                None if bytes.len() < HEADER_BYTES => return None,
                None => {}
            }
            self.is_locked = false;
            self.buffer.skip(1);
        }
    }

    fn with_extensions(&self, mut frame: Frame) -> Frame {
        let bytes = self.buffer.bytes();
        while let Some(next) = (self.read_frame)(&bytes[frame.length..])
            && next.span == Span::Extension
            && frame.length + next.length <= bytes.len()
        {
            frame.length += next.length;
        }
        frame
    }

    fn add(&mut self, mut unit: AccessUnit, units: &mut Vec<AccessUnit>) {
        if let Some(times) = unit.times {
            self.count_back_from(times.pts, units);
            self.anchor = Some(Anchor { ticks: times.pts, elapsed: 0 });
        }

        if let Some(anchor) = &mut self.anchor {
            unit.times = Some(Timestamps::at(anchor.ticks + nearest_tick(anchor.elapsed)));
            anchor.elapsed += unit.duration;
            units.push(unit);
        } else {
            if self.untimed.len() == MOST_UNTIMED {
                self.buffer.stray_bytes += self.untimed.remove(0).payload().len() as u64;
            }
            self.untimed.push(unit);
        }
    }

    fn count_back_from(&mut self, ticks: i64, units: &mut Vec<AccessUnit>) {
        let mut ahead: Nanos = self.untimed.iter().map(|unit| unit.duration).sum();
        for mut unit in self.untimed.drain(..) {
            unit.times = Some(Timestamps::at(ticks - nearest_tick(ahead)));
            ahead -= unit.duration;
            units.push(unit);
        }
    }
}
