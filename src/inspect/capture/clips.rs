//! Short excerpts of each video stream, from which the thumbnails of the HTML report are made.
//!
//! A clip is a small file that ingest can read, so every format that gccg carries gets pictures with no code here.
//! Clips follow each other at first, and lie ever further apart as the input goes on.

use crate::datagram::Datagram;
use crate::detect::StreamKind;
use crate::io::capture::CaptureWriter;
use crate::rtp::formats::Content;
use std::collections::HashMap;
use std::net::SocketAddr;

/// The next clip starts no sooner than this many times as far in as the last one did.
const SPACING_GROWTH: f32 = 1.2;
/// Wherever a clip starts, this many timestamps hold a whole picture with both its fields.
const TIMESTAMPS: u32 = 4;
/// Nearly every encoder sends a keyframe in this time.
const GROUP_SECONDS: f32 = 4.0;
const TS_CLIP_BYTES: usize = 16 << 20;
/// For the clips of all streams that are being recorded.
const BUDGET_BYTES: usize = 256 << 20;
/// What a capture adds to each datagram.
const RECORD_BYTES: usize = 64;

pub struct Clip {
    /// The first packet number of the stream that it is from.
    pub stream: u64,
    /// `None` for a transport stream file.
    pub destination: Option<SocketAddr>,
    /// Where in the input it starts, if that is known.
    pub seconds: Option<f32>,
    /// A capture, or a transport stream.
    pub bytes: Vec<u8>,
}

/// How long a clip must be to hold a picture.
#[derive(Clone, Copy, PartialEq)]
enum Length {
    /// The stream's kind is not known yet.
    Open,
    /// Every picture stands alone.
    FewPictures,
    /// Decoding starts only at a keyframe.
    GroupOfPictures,
    NoVideo,
}

struct Recording {
    writer: CaptureWriter<Vec<u8>>,
    destination: SocketAddr,
    start: f32,
    bytes: usize,
    last_timestamp: Option<u32>,
    timestamps: u32,
}

#[derive(Default)]
struct Recorder {
    recording: Option<Recording>,
    next_start: f32,
}

/// The clips of a capture.
#[derive(Default)]
pub struct Clips {
    /// By each stream's first packet number.
    recorders: HashMap<u64, Recorder>,
    bytes_recording: usize,
    ready: Vec<Clip>,
}

impl Clips {
    pub fn add_rtp(
        &mut self,
        datagram: &Datagram,
        seconds: f32,
        stream: u64,
        kind: Option<StreamKind>,
        timestamp: u32,
    ) {
        let length = match kind.map(StreamKind::content) {
            None => Length::Open,
            Some(Content::Pictures) => Length::FewPictures,
            Some(Content::GroupsOfPictures) => Length::GroupOfPictures,
            Some(Content::Sound | Content::Data) => Length::NoVideo,
        };
        self.add(datagram, seconds, stream, length, Some(timestamp));
    }

    /// A transport stream with no RTP.
    pub fn add_bare(&mut self, datagram: &Datagram, seconds: f32, stream: u64) {
        self.add(datagram, seconds, stream, Length::GroupOfPictures, None);
    }

    fn add(&mut self, datagram: &Datagram, seconds: f32, stream: u64, length: Length, timestamp: Option<u32>) {
        let recorder = self.recorders.entry(stream).or_default();
        let is_over = |recording: &mut Recording| {
            self.bytes_recording > BUDGET_BYTES || recording.is_over(length, seconds, timestamp)
        };
        if let Some(ended) = recorder.recording.take_if(is_over) {
            recorder.next_start = ended.start * SPACING_GROWTH;
            self.bytes_recording -= ended.bytes;
            if length != Length::NoVideo {
                self.ready.extend(ended.into_clip(stream));
            }
        }

        let is_due = recorder.recording.is_some() || seconds >= recorder.next_start;
        if is_due && length != Length::NoVideo && datagram.missing == 0 {
            let recording = recorder.recording.get_or_insert_with(|| Recording::new(datagram.destination, seconds));
            self.bytes_recording += recording.add(datagram, timestamp);
        }
    }

    #[inline]
    pub fn take(&mut self) -> Option<Clip> {
        self.ready.pop()
    }

    pub fn finish(mut self) -> Vec<Clip> {
        for (stream, recorder) in self.recorders {
            self.ready.extend(recorder.recording.and_then(|recording| recording.into_clip(stream)));
        }
        self.ready
    }
}

impl Recording {
    fn new(destination: SocketAddr, start: f32) -> Recording {
        Recording {
            writer: CaptureWriter::new(Vec::new(), "clip"),
            destination,
            start,
            bytes: 0,
            last_timestamp: None,
            timestamps: 0,
        }
    }

    /// Whether it ends before a packet with this time and timestamp.
    fn is_over(&self, length: Length, seconds: f32, timestamp: Option<u32>) -> bool {
        match length {
            Length::Open => false,
            Length::FewPictures => self.timestamps >= TIMESTAMPS && timestamp != self.last_timestamp,
            Length::GroupOfPictures => seconds - self.start >= GROUP_SECONDS || self.bytes >= TS_CLIP_BYTES,
            Length::NoVideo => true,
        }
    }

    /// Gives the bytes that this adds.
    fn add(&mut self, datagram: &Datagram, timestamp: Option<u32>) -> usize {
        if std::mem::replace(&mut self.last_timestamp, timestamp) != timestamp {
            self.timestamps += 1;
        }

        // What no capture can hold is only missing from a thumbnail.
        let _ = self.writer.write(datagram.time, datagram.source, datagram.destination, &[datagram.payload]);
        let bytes = datagram.payload.len() + RECORD_BYTES;
        self.bytes += bytes;
        bytes
    }

    fn into_clip(self, stream: u64) -> Option<Clip> {
        let bytes = self.writer.finish().ok()?;
        Some(Clip { stream, destination: Some(self.destination), seconds: Some(self.start), bytes })
    }
}

/// The clips of a transport stream file, which are spaced by their places in it.
#[derive(Default)]
pub struct TsFileClips {
    position: u64,
    next_start: u64,
    bytes: Vec<u8>,
}

impl TsFileClips {
    /// Gives the clip that this packet completes.
    pub fn add(&mut self, packet: &[u8]) -> Option<Clip> {
        self.position += packet.len() as u64;
        if self.position > self.next_start {
            self.bytes.extend_from_slice(packet);
        }
        if self.bytes.len() < TS_CLIP_BYTES {
            return None;
        }

        self.next_start = (self.position as f32 * SPACING_GROWTH) as u64;
        Some(self.take())
    }

    pub fn take(&mut self) -> Clip {
        Clip { stream: 0, destination: None, seconds: None, bytes: std::mem::take(&mut self.bytes) }
    }
}
