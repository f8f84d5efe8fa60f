//! Reads what the program of `gccg-step` gives back, and measures how long it took.

use super::{Round, Sent, Share, Via};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format, Payload, VideoFormat};
use crate::files::pcm::PcmFeed;
use crate::files::pictures::{PictureFeed, PictureFile, Pictures};
use crate::files::{wav, y4m};
use crate::inspect::flow_timing::Latencies;
use crate::io::input::{Content, Input};
use crate::io::lock;
use crate::pipeline::flow_input::FlowInput;
use crate::steps::pack::{Feed, Slot};
use crate::steps::ports::Sink;
use crate::time::{Nanos, SECOND};
use std::collections::VecDeque;
use std::sync::mpsc::Receiver;

/// A program may leave elements out, and their records must not pile up.
const MOST_REMEMBERED: usize = 1 << 16;
const MOST_SEARCHED: usize = 256;

pub struct Taker<'a> {
    pub name: &'a str,
    pub via: Via,
    pub(super) round: Round,
    pub(super) sent: Receiver<Sent>,
    pub measured: Latencies,
}

/// The program's output, once its header is read, and the essence that it replaces.
struct Returning {
    essence: usize,
    feed: Box<dyn Feed>,
}

impl Taker<'_> {
    pub fn take(&mut self, back: Input, sink: &mut Sink) -> Result<()> {
        if self.via == Via::Elements { self.take_elements(back, sink) } else { self.take_essence(back, sink) }
    }

    fn measure(&mut self, sent: &Sent) {
        self.measured.add(sent.at.elapsed().as_nanos() as Nanos);
    }

    fn take_elements(&mut self, back: Input, sink: &mut Sink) -> Result<()> {
        let mut flow = FlowInput::of(back)?;
        let mut inside: VecDeque<Sent> = VecDeque::new();
        for element in &mut flow {
            inside.extend(self.sent.try_iter());
            inside.drain(..inside.len().saturating_sub(MOST_REMEMBERED));

            // A program that changes COT is matched by order.
            let place = inside.iter().take(MOST_SEARCHED).position(|sent| sent.cot == element.cot).unwrap_or(0);
            if let Some(sent) = inside.remove(place) {
                self.measure(&sent);
            }
            sink(element)?;
        }
        flow.finish()
    }

    fn take_essence(&mut self, back: Input, sink: &mut Sink) -> Result<()> {
        let mut unread = Some(back);
        let mut returning = None;
        for number in 0.. {
            let Ok(sent) = self.sent.recv() else { break };
            let Some(mut element) = lock(&self.round).pop()? else { break };

            // The program writes its header only after it has been given something.
            if let Some(share) = sent.share
                && let Some(back) = unread.take()
            {
                returning =
                    Some(Returning { essence: share.essence, feed: open(back, &element.essences[share.essence])? });
            }

            if let Some(Returning { essence, feed }) = &mut returning
                && let Some(essence) = element.essences.get_mut(*essence)
            {
                essence.format = feed.format();
                if let Some(share) = sent.share {
                    self.refill(essence, feed.as_mut(), share, number)?;
                    self.measure(&sent);
                }
            }
            sink(element)?;
        }

        returning.map_or(Ok(()), |mut returning| self.check_end(returning.feed.as_mut()))
    }

    fn refill(&self, essence: &mut Essence, feed: &mut dyn Feed, share: Share, number: u64) -> Result<()> {
        let span = match essence.format {
            Format::Audio(audio) => 0..audio.clock().time_of(share.samples as i64),
            _ => 0..0,
        };
        if !feed.fill(&Slot { index: number, span }, essence)? {
            return Err(invalid!("{} gave back less than it got: nothing for element {number}", self.name));
        }
        Ok(())
    }

    /// The tail of an echo may be cut, but pictures that have no element can't be placed.
    fn check_end(&self, feed: &mut dyn Feed) -> Result<()> {
        let mut extra = Essence::new(feed.format(), Payload::default());
        let mut has_extra = false;
        while feed.fill(&Slot { index: 0, span: 0..SECOND }, &mut extra)? {
            has_extra = true;
        }

        if has_extra && self.via == Via::Y4m {
            return Err(invalid!("{} gave back more pictures than it got", self.name));
        }
        Ok(())
    }
}

/// A reader of the program's output, which is to be like `original`.
fn open(mut back: Input, original: &Essence) -> Result<Box<dyn Feed>> {
    match (back.content()?, &original.format) {
        (Content::Y4m, Format::Video(video)) => {
            let y4m::Header { format: stored, parameters } = y4m::read_header(&mut back)?;
            Ok(Box::new(PictureFeed {
                pictures: Pictures::Unread(back.into()),
                file: PictureFile::Y4m,
                stored,
                wanted: VideoFormat { layout: video.layout, rate: video.rate, ..stored },
                parameters,
                region: None,
            }))
        }
        (Content::Wav, Format::Audio(audio)) => {
            let header = wav::read_header(&mut back)?;
            if header.format.rate != audio.rate {
                return Err(unsupported!("{}: {} Hz came back for {} Hz", back.name, header.format.rate, audio.rate));
            }
            Ok(Box::new(PcmFeed::of_wav(header, back)))
        }
        (other, _) => Err(invalid!("{}: expected what --via names, but {}", back.name, other.describe())),
    }
}
