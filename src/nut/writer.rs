//! Writes NUT in its plainest form: one frame code, and in a file a sync point before every frame.

use super::{
    AUDIO_CLASS, CHECKSUM_BYTES, Content, FILE_ID, Frame, MAIN_HEADER, SHORT_BYTES, STREAM_HEADER, SYNC_POINT, Stream,
    VERSION, VIDEO_CLASS, checksum, flag,
};

const FRAME_FLAGS: u64 = flag::CODED_PTS | flag::STREAM_ID | flag::SIZE_MSB | flag::CHECKSUM;
/// A coded timestamp below 2 to this power would be only the low bits of one, so whole ones have that added.
const PTS_SHIFT: u64 = 7;
const MOST_BYTES_BETWEEN_START_CODES: u64 = 32_767;
/// A sync point counts the way back in these.
const BACK_POINTER_BYTES: u64 = 16;
/// FFmpeg's own next version, whose main header has a minor version and ends with flags.
const VERSION_WITH_FLAGS: u64 = 4;
const MINOR_VERSION: u64 = 1;
const NEEDS_NO_SYNC_POINTS: u64 = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Any player can read it, and seek in it.
    File,
    /// A flow with no end, for FFmpeg. That keeps every sync point in memory, a gigabyte a day, so there is only one.
    Pipe,
}

#[derive(Default)]
struct Fields(Vec<u8>);

impl Fields {
    fn number(&mut self, value: impl Into<u64>) {
        let value = value.into();
        let groups = (u64::BITS - value.leading_zeros()).div_ceil(7);
        for group in (1..groups).rev() {
            self.0.push(0x80 | (value >> (7 * group)) as u8);
        }
        self.0.push(value as u8 & 0x7F);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.extend_from_slice(bytes);
    }

    fn end_with_checksum(&mut self) {
        self.0.extend(checksum(&self.0).to_be_bytes());
    }

    fn into_packet(mut self, start_code: u64) -> Vec<u8> {
        let length = self.0.len() as u64 + CHECKSUM_BYTES;
        let mut head = Fields(start_code.to_be_bytes().into());
        head.number(length);
        if length > SHORT_BYTES {
            head.end_with_checksum();
        }

        self.end_with_checksum();
        [head.0, self.0].concat()
    }
}

/// Stream `n` has time base `n`.
fn main_header(streams: &[Stream], purpose: Purpose) -> Vec<u8> {
    let mut fields = Fields::default();
    if purpose == Purpose::Pipe {
        fields.number(VERSION_WITH_FLAGS);
        fields.number(MINOR_VERSION);
    } else {
        fields.number(VERSION);
    }
    fields.number(streams.len() as u64);
    fields.number(MOST_BYTES_BETWEEN_START_CODES);

    fields.number(streams.len() as u64);
    for stream in streams {
        fields.number(stream.clock.denominator());
        fields.number(stream.clock.numerator());
    }

    // One run that covers every frame code. Only code 0 is used.
    fields.number(flag::CODED);
    fields.number(6u64); // fields that follow
    fields.number(0u64); // step of the timestamp
    fields.number(1u64); // multiplier of the size
    fields.number(0u64); // stream
    fields.number(0u64); // size
    fields.number(0u64); // reserved fields
    fields.number(255u64); // codes in the run

    fields.number(0u64); // elided headers
    if purpose == Purpose::Pipe {
        fields.number(NEEDS_NO_SYNC_POINTS);
    }
    fields.into_packet(MAIN_HEADER)
}

fn stream_header(index: u64, stream: &Stream) -> Vec<u8> {
    let mut fields = Fields::default();
    fields.number(index);
    fields.number(match stream.content {
        Content::Video { .. } => VIDEO_CLASS,
        Content::Audio { .. } => AUDIO_CLASS,
    });
    fields.bytes(&stream.tag);
    fields.number(index); // time base
    fields.number(PTS_SHIFT);
    fields.number(0u64); // the longest step of a timestamp that needs no checksum
    fields.number(stream.reorder_depth);
    fields.number(0u64); // flags
    fields.bytes(&stream.codec_setup);

    match stream.content {
        Content::Video { width, height, pixel_aspect } => {
            fields.number(width);
            fields.number(height);
            fields.number(pixel_aspect[0]);
            fields.number(pixel_aspect[1]);
            fields.number(0u64); // colour space: unknown
        }
        Content::Audio { sample_rate, channels } => {
            fields.number(sample_rate);
            fields.number(1u64); // the rate's denominator
            fields.number(channels);
        }
    }
    fields.into_packet(STREAM_HEADER)
}

/// Gives the bytes that go round the frames. The caller writes them, so that no picture is copied.
pub struct Writer {
    /// For each stream, the place of the sync point before its last key frame.
    key_places: Vec<Option<u64>>,
    written: u64,
    purpose: Purpose,
    has_sync_point: bool,
}

impl Writer {
    /// A writer, and the bytes that start the file.
    pub fn new(streams: &[Stream], purpose: Purpose) -> (Writer, Vec<u8>) {
        let mut start = [FILE_ID, &main_header(streams, purpose)].concat();
        for (index, stream) in (0..).zip(streams) {
            start.extend(stream_header(index, stream));
        }
        let key_places = vec![None; streams.len()];
        (Writer { key_places, written: start.len() as u64, purpose, has_sync_point: false }, start)
    }

    /// What goes before the frame's bytes.
    pub fn frame_head(&mut self, frame: &Frame) -> Vec<u8> {
        let pts = frame.pts.max(0) as u64;
        let mut head = Vec::new();
        if self.purpose == Purpose::File || !self.has_sync_point {
            head = self.sync_point(frame, pts);
            self.has_sync_point = true;
        }

        let mut fields = Fields(vec![0]);
        fields.number(if frame.is_key { FRAME_FLAGS | flag::KEY } else { FRAME_FLAGS });
        fields.number(frame.stream as u64);
        fields.number(pts + (1 << PTS_SHIFT));
        fields.number(frame.bytes.len() as u64);
        fields.end_with_checksum();
        head.extend(fields.0);

        self.written += (head.len() + frame.bytes.len()) as u64;
        head
    }

    /// It points back to a place from which every stream has a key frame, which is where a player seeks to.
    fn sync_point(&mut self, frame: &Frame, pts: u64) -> Vec<u8> {
        if frame.is_key {
            self.key_places[frame.stream] = Some(self.written);
        }
        let earliest = self.key_places.iter().flatten().min().unwrap_or(&self.written);

        let mut fields = Fields::default();
        fields.number(pts * self.key_places.len() as u64 + frame.stream as u64);
        fields.number((self.written - earliest) / BACK_POINTER_BYTES);
        fields.into_packet(SYNC_POINT)
    }
}
