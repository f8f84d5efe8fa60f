//! What a sender sends: a pattern, a file, a command's output, a link's feed, or what receivers take.

use super::coding::{Producer, coded};
use super::job::{Reporter, go_on, ingest_into};
use super::process::Process;
use super::{Bus, link};
use crate::element::{Element, Gmid, Latency};
use crate::error::{Result, invalid};
use crate::essence::{Format, timecode::Timecode};
use crate::io::clock;
use crate::io::input::{Content, Input};
use crate::nmos::config::{FeedKind, PortConfig, Words};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::from_file;
use crate::pipeline::live_clock::{Playout, first_frame};
use crate::steps::align::Aligner;
use crate::steps::pack::{self, Packer};
use crate::steps::pattern::{Bars, TimecodeCounter, Tone};
use crate::steps::ports::{Sink, first_elements};
use crate::time::{Nanos, SECOND};
use crate::user_notes::Notes;
use std::path::Path;
use std::sync::Arc;

/// A pattern that is this far behind the clock starts afresh, and doesn't fall ever further behind.
const MOST_BEHIND: Nanos = 2 * SECOND;

/// An active receiver that feeds a sender.
#[derive(Clone)]
pub struct Feeder {
    pub name: String,
    pub bus: Arc<Bus>,
}

#[derive(Clone)]
pub struct Feed {
    pub config: Arc<PortConfig>,
    /// The node's own timebase.
    pub gmid: Gmid,
    pub feeders: Vec<Feeder>,
}

/// Gives the elements of an element stream, a capture or a transport stream.
pub(super) fn read_stored(mut input: Input, sink: &mut Sink) -> Result<()> {
    if input.content()? == Content::Elements {
        let mut flow = FlowInput::of(input)?;
        return flow.try_for_each(sink).and(flow.finish());
    }
    ingest_into(sink, |take| from_file::ingest(input, Default::default(), take, &mut |notes| drop(notes.take())))
}

/// Gives the port's pattern from `start` on, as fast as the sink takes it.
pub(super) fn make_pattern(config: &PortConfig, start: Nanos, sink: &mut Sink) -> Result<()> {
    let generator = |format| -> Option<Box<dyn pack::Feed>> {
        Some(match format {
            Format::Video(video) => Box::new(Bars::new(video)),
            Format::Audio(format) => Box::new(Tone { format, sent: 0 }),
            Format::Anc(format) => Box::new(TimecodeCounter { format, start: "00:00:00:00".parse::<Timecode>().ok()? }),
            Format::Coded(_) => return None,
        })
    };
    let mut packer = Packer::new(config.declared_formats().into_iter().filter_map(generator).collect());

    let rate = config.declared_video().rate;
    while let Some(element) = packer.fill(packer.synthetic_timing(rate, start), false)? {
        sink(element)?;
    }
    Ok(())
}

/// Keeps only the essence that an RTP sender sends. A multiplex keeps them all.
pub(super) fn choose(config: &PortConfig, mut element: Element) -> Result<Element> {
    let takes_all = !config.is_rtp() || (config.is_transport_stream() && config.essence.is_none());
    if takes_all {
        return Ok(element);
    }
    let mut all = std::mem::take(&mut element.essences).into_iter().enumerate();
    let (_, chosen) = all
        .find(|(index, essence)| config.takes(*index, essence.format.kind()))
        .ok_or_else(|| invalid!("its feed has no such {} essence", config.format().name()))?;
    element.essences.push(chosen);
    Ok(element)
}

impl Feed {
    /// Gives live elements in the form that is sent, as early as they can be had.
    pub(super) fn producer(&self, reporter: &Arc<Reporter>) -> Producer {
        let feed = self.clone();
        let feed_reporter = reporter.clone();
        let source: Producer = Box::new(move |sink| {
            let mut playout = Playout::default();
            feed.play(&feed_reporter, &mut |mut element| {
                go_on()?;
                playout.make_live(&mut element);
                sink(choose(&feed.config, element)?)
            })
        });

        let reporter = reporter.clone();
        coded(self.config.coding(), source, move |notes| reporter.tell(notes))
    }

    fn play(&self, reporter: &Arc<Reporter>, sink: &mut Sink) -> Result<()> {
        match self.config.feed() {
            FeedKind::Pattern => self.play_pattern(sink),
            FeedKind::File(path) => play_in_a_loop(path, sink),
            FeedKind::Command(words) => self.play_command(words, sink),
            FeedKind::Url => link::take(&self.config, reporter, sink),
            FeedKind::Receivers => self.play_receivers(sink),
        }
    }

    fn play_pattern(&self, sink: &mut Sink) -> Result<()> {
        let start = first_frame(self.config.declared_video().rate);
        make_pattern(&self.config, start, &mut |element| {
            if clock::now() - element.lat > MOST_BEHIND {
                return Err(invalid!("this host is too slow for the pattern"));
            }
            sink(Element { live: true, gmid: self.gmid, ..element })
        })
    }

    fn play_command(&self, words: &Words, sink: &mut Sink) -> Result<()> {
        let (process, pipe) = Process::writing(words, &self.config.folder)?;
        let played = read_stored(Input::of_pipe("its command's output".into(), pipe), sink);
        process.finish().and(played)
    }

    fn play_receivers(&self, sink: &mut Sink) -> Result<()> {
        if let [only] = &self.feeders[..] {
            return only.bus.subscribe().try_for_each(sink);
        }
        let source = |Feeder { name, bus }: &Feeder| {
            let flow = FlowInput::new(name.clone(), bus.subscribe().map(Ok));
            (name.clone(), || Ok(flow))
        };
        let mut inputs = FlowInputs::of(self.feeders.iter().map(source).collect(), 0);

        // Receivers are connected one after another, so the multiplex starts when the last has begun.
        let start = first_elements(&mut inputs).into_iter().flatten().map(|first| first.cot).max();
        let mut is_whole = false;
        let from_start = &mut |element: Element| {
            is_whole |= Some(element.cot + element.rate.period() / 2) >= start;
            if is_whole { sink(element) } else { Ok(()) }
        };
        Aligner { own: Latency::default(), selection: Vec::new() }.run(&mut inputs, from_start, &mut Notes::default())
    }
}

fn play_in_a_loop(path: &Path, sink: &mut Sink) -> Result<()> {
    let mut is_repeat = false;
    loop {
        let mut elements = 0;
        read_stored(Input::open(Some(path))?, &mut |mut element| {
            element.discontinuity |= is_repeat && elements == 0;
            // A recording of a live flow is played from now, like any other.
            element.live = false;
            elements += 1;
            sink(element)
        })?;

        go_on()?;
        if elements == 0 {
            return Err(invalid!("{}: it has no elements", path.display()));
        }
        is_repeat = true;
    }
}
