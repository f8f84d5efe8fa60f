//! Makes an element stream from files and patterns, or changes the form of one: the job of `gccg-pack`.

mod feeds;
mod sources;

pub use sources::Sources;

use super::flow_input::FlowInput;
use super::live_clock::{Playout, first_frame};
use crate::descriptions::Media;
use crate::element::{Element, Gmid, Latency};
use crate::error::{Result, invalid, unsupported};
use crate::essence::timecode::Timecode;
use crate::essence::{Layout, Region, SampleType, Scan, Size};
use crate::files::pcm_format::PcmFormat;
use crate::io::stop;
use crate::pixel::packed::PixelFormat;
use crate::steps::pack::{self, Packer};
use crate::steps::ports::Sink;
use crate::steps::stripes::{self, Joiner};
use crate::time::{Nanos, Rate, SECOND};
use crate::user_notes::Notes;
use feeds::Feeds;
use std::path::PathBuf;

/// Fixed, so that two runs give the same bytes.
const DEFAULT_START: Nanos = 1_700_000_000 * SECOND;
const DEFAULT_PATTERN_FRAMES: u64 = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Pattern {
    Bars,
    Tone,
    /// Timestamps with no essence.
    Reference,
}

pub struct Files {
    /// It may hold anything, an element stream too.
    pub main: Option<PathBuf>,
    pub video: Vec<PathBuf>,
    pub audio: Vec<PathBuf>,
    pub anc: Vec<PathBuf>,
    pub timing_reference: Option<PathBuf>,
}

pub struct VideoWishes {
    pub size: Option<Size>,
    pub scan: Option<Scan>,
    /// What a raw file holds, or what other pictures become.
    pub pixel_format: Option<PixelFormat>,
    pub is_raw_in_pgroups: bool,
    pub layout: Option<Layout>,
    pub partial_frame: Option<Region>,
    pub stripes: Option<u16>,
}

pub struct SoundWishes {
    pub raw_format: Option<PcmFormat>,
    /// Of a raw file or the tone.
    pub channels: u16,
    pub sample_rate: u32,
    pub sample_type: Option<SampleType>,
}

pub struct Request {
    pub files: Files,
    /// If there are any, the files hold CDI payloads.
    pub cdi: Vec<Media>,
    pub pattern: Option<Pattern>,
    pub timecode: Option<Timecode>,
    pub frames: Option<u64>,
    pub rate: Option<Rate>,
    pub start: Option<Nanos>,
    pub gmid: Option<Gmid>,
    pub is_realtime: bool,
    pub video: VideoWishes,
    pub sound: SoundWishes,
}

pub fn run(request: &Request, mut sources: Sources, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
    // An element stream leads: it gives the timing, and if it is the main input its essences too.
    let keeps_essences = sources.elements.is_some();
    let mut leader = match (sources.elements.take(), &request.files.timing_reference) {
        (Some(flow), Some(_)) => {
            return Err(unsupported!("{}: an element stream has its own timing; gccg-retime changes it", flow.name));
        }
        (None, Some(path)) => Some(FlowInput::open(path)?),
        (flow, None) => flow,
    };
    let first = leader.as_mut().and_then(Iterator::next);

    let mut notes = Notes::default();
    let feeds = Feeds::open(request, sources, first.as_ref().map(|first| first.rate), &mut notes)?;
    tell(&mut notes);

    let rate = feeds.rate();
    let mut job = Job {
        request,
        keeps_essences,
        only_converts: keeps_essences && feeds.all.is_empty(),
        frames_left: request.frames.unwrap_or(default_frames(request, &feeds, leader.is_some())),
        packer: Packer::new(feeds.all),
        playout: Playout::default(),
        has_written: false,
    };
    match leader {
        Some(leader) => job.follow(first, leader, sink)?,
        None => job.count_from_start(rate, sink)?,
    }

    if !job.has_written {
        return Err(invalid!("the input holds no picture, sound or data"));
    }
    Ok(())
}

fn default_frames(request: &Request, feeds: &Feeds, has_leader: bool) -> u64 {
    let ends_by_itself = has_leader || !feeds.all.iter().all(|feed| feed.is_endless());
    let is_still = request.pattern.is_none() && (request.files.main.is_some() || !request.files.video.is_empty());
    if ends_by_itself || request.is_realtime {
        u64::MAX
    } else if is_still {
        1
    } else {
        DEFAULT_PATTERN_FRAMES
    }
}

struct Job<'a> {
    request: &'a Request,
    keeps_essences: bool,
    /// An element stream is the only source.
    only_converts: bool,
    frames_left: u64,
    packer: Packer,
    playout: Playout,
    has_written: bool,
}

impl Job<'_> {
    /// Takes the timing of each grain from an element stream.
    fn follow(&mut self, first: Option<Element>, mut leader: FlowInput, sink: &mut Sink) -> Result<()> {
        let video = &self.request.video;
        let keeps_stripes = self.only_converts && video.stripes.is_none() && video.partial_frame.is_none();

        let mut joiner = Joiner::default();
        let mut elements = first.into_iter().chain(&mut leader);
        while self.frames_left > 0
            && let Some(mut element) = elements.next()
        {
            if self.only_converts
                && let Some(pixels) = video.pixel_format
            {
                pack::change_pixels(&mut element, pixels)?;
            }
            if keeps_stripes {
                self.emit(element, sink)?;
            } else {
                joiner.push(element, &mut |whole| self.emit(whole, sink))?;
            }
        }

        joiner.finish(&mut |whole| self.emit(whole, sink))?;
        leader.finish()
    }

    /// Counts grains on the Local Timebase.
    fn count_from_start(&mut self, rate: Rate, sink: &mut Sink) -> Result<()> {
        let is_on_the_clock = self.request.is_realtime && self.request.start.is_none();
        let start = match self.request.start {
            Some(start) => start,
            None if is_on_the_clock => first_frame(rate),
            None => rate.time_of(rate.index_at(DEFAULT_START - 1) + 1),
        };

        while self.frames_left > 0 {
            let timing = Element { live: is_on_the_clock, ..self.packer.synthetic_timing(rate, start) };
            self.emit(timing, sink)?;
        }
        Ok(())
    }

    /// Adds the next grain of every feed to `timing`, and writes it.
    fn emit(&mut self, mut timing: Element, sink: &mut Sink) -> Result<()> {
        if self.frames_left == 0 {
            return Ok(());
        }
        if timing.stripe.index + 1 == timing.stripe.count {
            self.frames_left -= 1;
        }

        if !self.keeps_essences {
            timing.essences.clear();
            timing.concealed = false;
        }
        timing.gmid = self.request.gmid.unwrap_or(timing.gmid);
        timing.pass_step(Latency::default());
        if self.request.is_realtime {
            self.playout.make_live(&mut timing);
        }

        match self.packer.fill(timing, self.keeps_essences)? {
            Some(element) if !stop::is_requested() => {
                self.has_written = true;
                self.shape(element, sink)
            }
            _ => {
                self.frames_left = 0;
                Ok(())
            }
        }
    }

    /// Gives an element its final form.
    fn shape(&self, mut element: Element, sink: &mut Sink) -> Result<()> {
        let video = &self.request.video;
        pack::convert(&mut element, video.layout, self.request.sound.sample_type);
        if let Some(region) = video.partial_frame {
            pack::crop(&mut element, region)?;
        }

        match video.stripes {
            Some(count @ 2..) => stripes::split(&element, count)?.into_iter().try_for_each(sink),
            _ => sink(element),
        }
    }
}
