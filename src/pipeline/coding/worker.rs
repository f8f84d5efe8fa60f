//! One FFmpeg that codes one stream. A thread writes to it and another reads from it, so the step never blocks on
//! a pipe. Both wake the step when they have done something.

use crate::error::{Result, invalid};
use crate::essence::Payload;
use crate::ffmpeg::log::Sighting;
use crate::ffmpeg::{Arguments, Process, Setup};
use crate::nut::{self, Frame, Stream};
use crate::threads;
use crate::time::Nanos;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, SyncSender, TryRecvError, channel, sync_channel};
use std::thread::{self, Thread};
use std::time::Duration;

/// With one frame being written and one waiting, FFmpeg never lacks work.
const MOST_UNWRITTEN: usize = 2;
/// A damaged unit may claim to hold any number of pictures.
const MOST_COLLECTED_BYTES: usize = 1 << 30;
/// A frame's line is in the log before the frame is written, so this wait ends at once unless there is no line.
const SIGHTING_WAIT: Duration = Duration::from_secs(5);

/// What FFmpeg says as it fails, when its input ended before it could decode anything.
const NOTHING_DECODED: [&str; 4] =
    ["Cannot determine format", "Error marking filters as finished", "Nothing was written", "No filtered frames"];

/// A frame that came back.
pub struct Made {
    /// On the clock of the frames that went in.
    pub time: Nanos,
    pub is_key: bool,
    pub bytes: Payload,
    /// Only a decoder has these.
    pub sighting: Sighting,
}

enum Output {
    Header(Stream),
    Frame(Made),
    Failure(io::Error),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Encoder,
    Decoder,
}

pub struct Worker {
    process: Process,
    role: Role,
    input: Option<Sender<Frame>>,
    unwritten: Arc<AtomicUsize>,
    outputs: Receiver<Output>,
    has_ended: bool,
    /// What comes back. It is there before the first frame.
    pub stream: Option<Stream>,
    pub frames: VecDeque<Made>,
}

impl Worker {
    /// `codec` is FFmpeg's name for the encoder or decoder that `arguments` use.
    pub fn start(role: Role, codec: &str, arguments: Arguments, stream: Stream) -> Result<Worker> {
        let needs = format!("{} {codec}", if role == Role::Encoder { "encoder" } else { "decoder" });
        let mut process = Process::start(Setup { arguments, needs: Some(needs), output: None })?;
        let (Some(input_pipe), Some(output_pipe)) = (process.input.take(), process.output.take()) else {
            return Err(invalid!("{} has no pipes", process.name()));
        };

        let (input, frames) = channel();
        let unwritten = Arc::new(AtomicUsize::new(0));
        let writer = FrameWriter { frames, unwritten: unwritten.clone(), step: thread::current() };
        // A write fails only when FFmpeg has gone, which the reader reports.
        threads::start(move || drop(writer.write_all(input_pipe, stream)))?;

        let (made, outputs) = sync_channel(MOST_UNWRITTEN);
        let sightings = process.sightings.take();
        let sightings = if role == Role::Decoder { sightings } else { None };
        let reader = FrameReader { made, sightings, step: thread::current() };
        threads::start(move || reader.run(output_pipe))?;

        let input = Some(input);
        Ok(Worker { process, role, input, unwritten, outputs, has_ended: false, stream: None, frames: VecDeque::new() })
    }

    pub fn send(&mut self, pts: i64, is_key: bool, bytes: Payload) {
        if let Some(input) = &self.input {
            self.unwritten.fetch_add(1, Relaxed);
            // If the writer has gone so has FFmpeg, which the next poll reports.
            let _ = input.send(Frame { stream: 0, pts, is_key, bytes });
        }
    }

    /// FFmpeg then gives back all that it holds, and ends.
    pub fn close(&mut self) {
        self.input = None;
    }

    pub fn is_busy(&self) -> bool {
        !self.has_ended && self.unwritten.load(Relaxed) >= MOST_UNWRITTEN
    }

    /// Whether every frame that will come is in `frames`.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Collects what has come back. An FFmpeg that has died is an error.
    pub fn poll(&mut self) -> Result<()> {
        while !self.has_ended {
            match self.outputs.try_recv() {
                Ok(output) => self.collect(output)?,
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => self.end()?,
            }
        }
        Ok(())
    }

    /// Collects the rest, after [`Worker::close`].
    pub fn wait_for_end(&mut self) -> Result<()> {
        while !self.has_ended {
            match self.outputs.recv() {
                Ok(output) => self.collect(output)?,
                Err(_) => self.end()?,
            }
        }
        Ok(())
    }

    fn collect(&mut self, output: Output) -> Result<()> {
        match output {
            Output::Header(stream) => self.stream = Some(stream),
            Output::Failure(cause) => return Err(self.process.fail(cause)),
            Output::Frame(frame) if self.frames.len() * frame.bytes.len() > MOST_COLLECTED_BYTES => {
                return Err(invalid!("{} gives back far more than it was given", self.process.name()));
            }
            Output::Frame(frame) => self.frames.push_back(frame),
        }
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        let was_closed = self.input.take().is_none();
        self.has_ended = true;
        match self.process.finish() {
            Ok(_) if was_closed => Ok(()),
            Ok(log) => Err(invalid!("{} ended before the flow did: {}", self.process.name(), log.last_words())),
            Err(error) => {
                let words = error.to_string();
                let had_nothing_to_decode = self.role == Role::Decoder
                    && was_closed
                    && NOTHING_DECODED.iter().any(|phrase| words.contains(phrase));
                if had_nothing_to_decode { Ok(()) } else { Err(error) }
            }
        }
    }
}

struct FrameWriter {
    frames: Receiver<Frame>,
    unwritten: Arc<AtomicUsize>,
    step: Thread,
}

impl FrameWriter {
    fn write_all(self, mut pipe: File, stream: Stream) -> io::Result<()> {
        let (mut writer, start) = nut::Writer::new(&[stream], nut::Purpose::Pipe);
        pipe.write_all(&start)?;
        for frame in self.frames {
            pipe.write_all(&writer.frame_head(&frame))?;
            pipe.write_all(&frame.bytes)?;
            self.unwritten.fetch_sub(1, Relaxed);
            self.step.unpark();
        }
        Ok(())
    }
}

struct FrameReader {
    made: SyncSender<Output>,
    sightings: Option<Receiver<Sighting>>,
    step: Thread,
}

impl FrameReader {
    fn run(mut self, pipe: File) {
        if let Err(cause) = self.read_all(pipe) {
            self.give(Output::Failure(cause));
        }
        drop(self.made);
        self.step.unpark();
    }

    fn read_all(&mut self, pipe: File) -> io::Result<()> {
        let Some(mut reader) = nut::Reader::open(BufReader::new(pipe))? else { return Ok(()) };
        let stream = reader.streams()[0].clone();
        let clock = stream.clock;
        self.give(Output::Header(stream));

        while let Some(Frame { pts, is_key, bytes, .. }) = reader.next_frame()? {
            let sighting = self.next_sighting();
            self.give(Output::Frame(Made { time: clock.time_of(pts), is_key, bytes, sighting }));
        }
        Ok(())
    }

    fn next_sighting(&mut self) -> Sighting {
        let sighting = self.sightings.as_ref().and_then(|sightings| sightings.recv_timeout(SIGHTING_WAIT).ok());
        if sighting.is_none() {
            self.sightings = None;
        }
        sighting.unwrap_or_default()
    }

    fn give(&self, output: Output) {
        // If the step has gone it has killed FFmpeg, and the pipe is about to end.
        let _ = self.made.send(output);
        self.step.unpark();
    }
}
