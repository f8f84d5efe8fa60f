//! Runs a flow through another program: a thread feeds it, and what goes round it waits in a spool.

use crate::element::Element;
use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::{Essence, Format, Layout, Payload};
use crate::files::pcm::{PcmFeed, PcmUnpacker};
use crate::files::pictures::{PictureFeed, PictureFile, PictureUnpacker, Pictures};
use crate::files::{Unpacker, wav, y4m};
use crate::inspect::flow_timing::Latencies;
use crate::io::input::{Content, Input};
use crate::io::lock;
use crate::io::output::Output;
use crate::io::spool::Spool;
use crate::pipeline::flow_input::FlowInput;
use crate::steps::pack::{Feed, Slot};
use crate::steps::ports::Sink;
use crate::steps::stripes::Joiner;
use crate::stream::Writer;
use crate::time::Nanos;
use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// A command that holds back more than this is not a step with a bounded latency.
const MOST_SPOOLED_BYTES: u64 = 16 << 30;
const MOST_REMEMBERED: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Via {
    /// The element stream
    Elements,
    /// One video essence, a picture out for each picture in
    Y4m,
    /// One audio essence as WAV, a sample out for each sample in
    Wav,
}

/// An element that went in, or the essence of one.
struct Sent {
    at: Instant,
    cot: Nanos,
    /// The essence, and its pictures or samples; `None` if the element had none.
    share: Option<(usize, usize)>,
}

#[derive(Clone)]
pub struct Child {
    name: String,
    via: Via,
    essence: Option<usize>,
    round: Arc<Mutex<Spool>>,
}

impl Child {
    /// Gives the latencies that the command really had.
    pub fn run(
        command: &[OsString],
        via: Via,
        essence: Option<usize>,
        input: FlowInput,
        sink: &mut Sink,
    ) -> Result<Latencies> {
        let child = Child { name: command[0].to_string_lossy().into(), via, essence, round: Arc::default() };
        let failed = |cause| Error::io(&child.name, cause);
        let mut process = Command::new(&command[0])
            .args(&command[1..])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(failed)?;
        let (Some(stdin), Some(stdout)) = (process.stdin.take(), process.stdout.take()) else {
            return Err(invalid!("{}: no pipes", child.name));
        };
        let ((sender, sent), feeder) = (channel(), child.clone());
        let pipe = Output::of_pipe(&child.name, OwnedFd::from(stdin).into());
        let feeding = std::thread::spawn(move || feeder.feed(input, pipe, sender));
        let (back, mut measured) = (
            Input::of_pipe(format!("the output of {}", child.name), OwnedFd::from(stdout).into()),
            Latencies::default(),
        );
        let outcome = if via == Via::Elements {
            child.take_elements(back, &sent, &mut measured, sink)
        } else {
            child.take_essence(back, &sent, &mut measured, sink)
        };
        // A closed pipe or a full disk is the cause of whatever the command does next.
        if matches!(outcome, Err(Error::Io { .. })) {
            // It may have gone by itself already.
            let _ = process.kill();
            return process.wait().map_err(failed).and(outcome).map(|()| measured);
        }
        let status = process.wait().map_err(failed)?;
        // Ctrl-C reaches the command too, which then cuts its output.
        if crate::io::stop::is_requested() && matches!(outcome, Ok(()) | Err(Error::Invalid(_))) {
            return Ok(measured);
        }
        // Death by a closed pipe is our doing, after we refused its output.
        if !status.success() && (outcome.is_ok() || std::os::unix::process::ExitStatusExt::signal(&status) != Some(13))
        {
            return Err(invalid!("{} failed ({status})", child.name));
        }
        if outcome.is_ok() || feeding.is_finished() {
            let fed = feeding.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            fed.map_err(|error| {
                if error.is_closed_pipe() {
                    invalid!("{} stopped reading before the flow ended", child.name)
                } else {
                    error
                }
            })?;
        }
        outcome.map(|()| measured)
    }

    fn feed(&self, mut input: FlowInput, mut pipe: Output, sent: Sender<Sent>) -> Result<()> {
        // A receiver that has gone is reported by the thread that it was on.
        let note = |cot, share| drop(sent.send(Sent { at: Instant::now(), cot, share }));
        if self.via == Via::Elements {
            let mut writer = Writer::new(pipe.file()?, &self.name);
            for element in &mut input {
                note(element.cot, None);
                writer.write(&element)?;
            }
            return writer.finish().and(input.finish());
        }
        let mut unpacker: Box<dyn Unpacker> = if self.via == Via::Y4m {
            Box::new(PictureUnpacker::new(PictureFile::Y4m, None))
        } else {
            Box::new(PcmUnpacker::new(None))
        };
        let is_wanted = |(index, essence): &(usize, &Essence)| {
            self.essence.is_none_or(|wanted| wanted == *index)
                && matches!((&essence.format, self.via), (Format::Video(_), Via::Y4m) | (Format::Audio(_), Via::Wav))
        };
        let (mut joiner, mut grain, mut has_fed) = (Joiner::default(), 0, false);
        let mut feed = |mut element: Element| {
            let share = element.essences.iter().enumerate().find(is_wanted).filter(|(_, essence)| !essence.is_absent());
            let share = share.map(|(index, essence)| (index, essence.sample_count().max(1), essence.clone()));
            share.iter().for_each(|(index, ..)| element.essences[*index].payload = Payload::default());
            // Marked as a jump, so that the file gets no filling for a gap.
            let timing = Element { discontinuity: true, ..element.timing() };
            let mut round = lock(&self.round);
            round.push(element)?;
            if round.bytes() > MOST_SPOOLED_BYTES {
                return Err(unsupported!("{} has held back 16 GiB of the flow", self.name));
            }
            drop(round);
            note(timing.cot, share.as_ref().map(|(index, count, _)| (*index, *count)));
            (grain, has_fed) = (grain + 1, has_fed || share.is_some());
            share.map_or(Ok(()), |(.., essence)| {
                unpacker.write(grain - 1, &timing, &essence, &mut pipe, &mut Default::default())
            })
        };
        input
            .try_for_each(|element| joiner.push(element, &mut feed))
            .and_then(|()| joiner.finish(&mut feed))
            .and(input.finish())?;
        if has_fed { Ok(()) } else { Err(unsupported!("the flow has no uncompressed essence for that --via")) }
    }

    fn take_elements(
        &self,
        back: Input,
        sent: &Receiver<Sent>,
        measured: &mut Latencies,
        sink: &mut Sink,
    ) -> Result<()> {
        let (mut flow, mut waiting) = (FlowInput::of(back)?, std::collections::VecDeque::new());
        for element in &mut flow {
            waiting.extend(sent.try_iter());
            waiting.drain(..waiting.len().saturating_sub(MOST_REMEMBERED));
            // A command that changes COT is matched by order.
            let at = waiting.iter().take(256).position(|sent: &Sent| sent.cot == element.cot).unwrap_or(0);
            waiting.remove(at).inspect(|sent| measured.add(sent.at.elapsed().as_nanos() as Nanos));
            sink(element)?;
        }
        flow.finish()
    }

    /// A reader of the command's output, whose pictures are to be like those of `original`.
    fn open(&self, mut input: Input, original: &Essence) -> Result<Box<dyn Feed>> {
        match (input.content()?, &original.format) {
            (Content::Y4m, Format::Video(video)) => {
                let (stored, parameters) = y4m::read_header(&mut input)?;
                let mut wanted =
                    stored.with_layout(if video.layout == Layout::Planar { Layout::Planar } else { Layout::Pgroup });
                wanted.rate = video.rate;
                Ok(Box::new(PictureFeed {
                    name: input.name.clone(),
                    pictures: Pictures::Unread(input.into()),
                    file: PictureFile::Y4m,
                    stored,
                    wanted,
                    parameters,
                    region: None,
                }))
            }
            (Content::Wav, Format::Audio(audio)) => match wav::read_header(&mut input)? {
                (format, ..) if format.rate != audio.rate => {
                    Err(unsupported!("{}: {} Hz came back for {} Hz", input.name, format.rate, audio.rate))
                }
                (format, stored, remaining) => {
                    Ok(Box::new(PcmFeed { input, format, stored, remaining, parameters: Default::default() }))
                }
            },
            (other, _) => Err(invalid!("{}: expected what --via names, but {}", input.name, other.describe())),
        }
    }

    fn take_essence(
        &self,
        back: Input,
        sent: &Receiver<Sent>,
        measured: &mut Latencies,
        sink: &mut Sink,
    ) -> Result<()> {
        let (mut back, mut feed) = (Some(back), None::<(usize, Box<dyn Feed>)>);
        for (number, Sent { at, share, .. }) in (0..).zip(sent) {
            let Some(mut element) = lock(&self.round).pop()? else { break };
            if let Some(((index, _), input)) = share.zip(back.take_if(|_| share.is_some())) {
                feed = Some((index, self.open(input, &element.essences[index])?));
            }
            if let Some((essence, feed)) =
                feed.as_mut().and_then(|(index, feed)| Some((element.essences.get_mut(*index)?, feed)))
            {
                essence.format = feed.format();
                let samples = share.map_or(0, |(_, count)| count as i64);
                let span =
                    if let Format::Audio(audio) = essence.format { 0..audio.clock().time_of(samples) } else { 0..0 };
                if share.is_some() && !feed.fill(&Slot { index: number, span }, essence)? {
                    return Err(invalid!("{} gave back less than it got: nothing for element {number}", self.name));
                }
                share.inspect(|_| measured.add(at.elapsed().as_nanos() as Nanos));
            }
            sink(element)?;
        }
        let Some((_, mut feed)) = feed else { return Ok(()) };
        let (mut extra, mut has_extra) = (Essence::new(feed.format(), Payload::default()), false);
        while feed.fill(&Slot { index: 0, span: 0..crate::time::SECOND }, &mut extra)? {
            has_extra = true;
        }
        // The tail of an echo may be cut; pictures that have no element can't be placed.
        if has_extra && self.via == Via::Y4m {
            Err(invalid!("{} gave back more pictures than it got", self.name))
        } else {
            Ok(())
        }
    }
}
