//! What a sender sends: a pattern, a file, a command's output, or what receivers take.

use super::process::Process;
use super::{Bus, go_on};
use crate::element::{Element, Gmid, Latency};
use crate::error::{Result, invalid};
use crate::essence::{Format, timecode::Timecode};
use crate::io::clock;
use crate::io::input::{Content, Input};
use crate::nmos::config::{Pattern, PortConfig, Transport};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::from_file;
use crate::pipeline::live_clock::Playout;
use crate::steps::align::{Aligner, first_elements};
use crate::steps::pack::{self, Packer};
use crate::steps::pattern::{Bars, TimecodeCounter, Tone};
use crate::steps::ports::Sink;
use crate::time::SECOND;
use crate::user_notes::Notes;
use std::ops::ControlFlow;
use std::sync::Arc;

#[derive(Clone)]
pub struct Feed {
    pub config: Arc<PortConfig>,
    /// The node's own timebase.
    pub gmid: Gmid,
    /// The active ones of the receivers that feed it, by name.
    pub buses: Vec<(String, Arc<Bus>)>,
}

/// The essences of a port's pattern, or those that stand in for a feed that is not known yet.
pub fn declared_formats(config: &PortConfig) -> Vec<Format> {
    let (video, audio, anc) = config.declared();
    let is_in_pattern =
        |index| config.pattern.is_none_or(|pattern| pattern == Pattern::Bars || pattern as usize == index);
    let all = [Format::Video(video), Format::Audio(audio), Format::Anc(anc)].into_iter().enumerate();
    all.filter(|(index, format)| is_in_pattern(*index) && config.format().admits(format.kind()))
        .map(|(_, format)| format)
        .collect()
}

/// Gives the elements of an element stream, a capture or a transport stream.
pub fn read_stored(mut input: Input, sink: &mut Sink) -> Result<()> {
    if input.content()? == Content::Elements {
        let mut flow = FlowInput::of(input)?;
        return flow.try_for_each(sink).and(flow.finish());
    }
    let mut taken = Ok(());
    let mut take = |element| {
        taken = sink(element);
        if taken.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let outcome = from_file::ingest(input, Default::default(), &mut take, &mut |notes| drop(notes.take()));
    taken.and(outcome)
}

impl Feed {
    fn pattern(&self, sink: &mut Sink) -> Result<()> {
        let rate = self.config.declared().0.rate;
        let feed = |format| -> Option<Box<dyn pack::Feed>> {
            Some(match format {
                Format::Video(video) => Box::new(Bars::new(video)),
                Format::Audio(format) => Box::new(Tone { format, sent: 0 }),
                Format::Anc(format) => {
                    Box::new(TimecodeCounter { format, start: "00:00:00:00".parse::<Timecode>().ok()? })
                }
                Format::Coded(_) => return None,
            })
        };
        let mut packer = Packer::new(declared_formats(&self.config).into_iter().filter_map(feed).collect());
        let start = crate::pipeline::live_clock::first_frame(rate);
        while let Some(element) = packer.fill(packer.synthetic_timing(rate, start), false)? {
            // A host that can't keep up starts afresh, and doesn't fall ever further behind.
            if clock::now() - element.lat > 2 * SECOND {
                return Err(invalid!("this host is too slow for the pattern"));
            }
            sink(Element { live: true, gmid: self.gmid, ..element })?;
        }
        Ok(())
    }

    fn file(&self, path: &std::path::Path, sink: &mut Sink) -> Result<()> {
        let (mut playout, mut has_played) = (Playout::default(), false);
        loop {
            let mut is_first = true;
            read_stored(Input::open(Some(path))?, &mut |mut element| {
                element.discontinuity |= std::mem::take(&mut is_first) && has_played;
                element.live = false;
                playout.make_live(&mut element);
                sink(element)
            })?;
            go_on()?;
            if is_first {
                return Err(invalid!("{}: it has no elements", path.display()));
            }
            has_played = true;
        }
    }

    fn receivers(&self, sink: &mut Sink) -> Result<()> {
        if let [(_, only)] = &self.buses[..] {
            return only.subscribe().try_for_each(sink);
        }
        let source = |(name, bus): &(String, Arc<Bus>)| {
            let flow = FlowInput::new(name.clone(), bus.subscribe().map(Ok));
            (name.clone(), || Ok(flow))
        };
        let mut inputs = FlowInputs::of(self.buses.iter().map(source).collect(), 0);
        // Receivers are connected one after another, so the multiplex starts when the last has begun.
        let start = first_elements(&mut inputs).into_iter().flatten().map(|first| first.cot).max();
        let mut is_whole = false;
        let from_start = &mut |element: Element| {
            is_whole |= Some(element.cot + element.rate.period() / 2) >= start;
            if is_whole { sink(element) } else { Ok(()) }
        };
        Aligner { own: Latency::default(), selection: Vec::new() }.run(&mut inputs, from_start, &mut Notes::default())
    }

    /// Keeps only the essence that an RTP sender sends.
    pub fn choose(config: &PortConfig, element: &mut Element) -> Result<()> {
        if config.transport == Transport::Rtp {
            let mut all = std::mem::take(&mut element.essences).into_iter().enumerate();
            let chosen = all.find(|(index, essence)| config.takes(*index, essence.format.kind()));
            element
                .essences
                .push(chosen.ok_or_else(|| invalid!("its feed has no such {} essence", config.format().name()))?.1);
        }
        Ok(())
    }

    /// Gives live elements, as early as they can be had.
    pub fn play(&self, sink: &mut Sink) -> Result<()> {
        let sink = &mut |mut element| {
            go_on().and_then(|()| Feed::choose(&self.config, &mut element)).and_then(|()| sink(element))
        };
        match &*self.config {
            PortConfig { pattern: Some(_), .. } => self.pattern(sink),
            PortConfig { file: Some(path), .. } => self.file(path, sink),
            PortConfig { command: Some(words), folder, .. } => {
                let ((process, pipe), mut playout) = (Process::start(words, folder, false)?, Playout::default());
                let played = read_stored(Input::of_pipe("its command's output".into(), pipe), &mut |mut element| {
                    playout.make_live(&mut element);
                    sink(element)
                });
                process.finish().and(played)
            }
            _ => self.receivers(sink),
        }
    }
}
