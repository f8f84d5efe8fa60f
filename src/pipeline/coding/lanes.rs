//! Chooses a coder for each essence, and keeps each element until its coders have finished with it.

use super::channel_groups;
use super::coder::Coder;
use super::decode_sound::SoundDecoder;
use super::decode_video::VideoDecoder;
use super::encode_sound::SoundEncoder;
use super::encode_video::VideoEncoder;
use super::grains::{Grain, Slot};
#[cfg(feature = "jpegxs")]
use super::jpegxs;
use super::settings::{AudioCodec, DecodeSettings, EncodeSettings, Job, VideoCodec, Wishes, lasting_parameters};
use crate::codec::jpegxs::MEDIA_TYPE as JPEG_XS;
use crate::element::{Element, Latency};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format, Kind};
use crate::ffmpeg::codecs;
use crate::pipeline::live_clock::t99_to_start;
use crate::time::{MILLISECOND, Nanos, round_up};
use crate::user_notes::{Note, Notes};
use std::collections::{HashMap, HashSet, VecDeque};

/// Each may be a process. Lanes that are closed and still finishing count too.
const MOST_LANES: usize = 64;
/// A stream that changes format with every picture must not start processes faster than they end.
const MOST_CLOSED_LANES: usize = 8;

/// One coder, and the slots of one essence that are its own.
struct Lane {
    essence: usize,
    media_type: String,
    first: u64,
    /// `None` while it is open.
    last: Option<u64>,
    coder: Box<dyn Coder>,
}

impl Lane {
    fn accepts(&self, slot: &Slot, essence: &Essence) -> bool {
        essence.format.media_type() == self.media_type && self.coder.accepts(slot, essence)
    }

    fn close(&mut self, last: u64) {
        self.last = Some(last);
        self.coder.close();
        if let Some(worker) = self.coder.worker() {
            worker.close();
        }
    }

    /// Runs one of the coder's methods, and says which essence its notes and errors are about.
    fn with_coder<T>(
        &mut self,
        notes: &mut Notes,
        job: impl FnOnce(&mut dyn Coder, &mut Notes) -> Result<T>,
    ) -> Result<T> {
        let mut own = Notes::default();
        let outcome = job(self.coder.as_mut(), &mut own);
        for note in own.take() {
            match note {
                Note::Info(text) => notes.info(format!("essence {}: {text}", self.essence)),
                Note::Warning(text) => notes.warn(format!("essence {}: {text}", self.essence)),
            }
        }
        outcome.map_err(|error| error.at(format!("essence {}", self.essence)))
    }
}

struct Waiting {
    grain: Grain,
    own: Latency,
}

pub struct Lanes<'a> {
    job: &'a Job,
    wishes: Wishes,
    lanes: Vec<Lane>,
    waiting: VecDeque<Waiting>,
    /// The most that any coder has needed.
    needed: Latency,
    /// The T99 that the first live element called for, as it waited for the codecs to start.
    needed_to_start: Option<Nanos>,
    /// For each essence, the last result that was not absent.
    results: HashMap<usize, Essence>,
    /// The essences that have had something to code, and those of which something whole has come out.
    fed: HashSet<usize>,
    fruitful: HashSet<usize>,
    /// What the user has been told of once: essences that go round, and sound that is divided.
    explained: HashSet<(usize, String)>,
    has_had_lane: bool,
    is_busy: bool,
    is_closed: bool,
}

impl<'a> Lanes<'a> {
    pub fn new(job: &'a Job, wishes: Wishes) -> Lanes<'a> {
        Lanes {
            job,
            wishes,
            lanes: Vec::new(),
            waiting: VecDeque::new(),
            needed: Latency::default(),
            needed_to_start: None,
            results: HashMap::new(),
            fed: HashSet::new(),
            fruitful: HashSet::new(),
            explained: HashSet::new(),
            has_had_lane: false,
            is_busy: false,
            is_closed: false,
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn waiting_bytes(&self) -> usize {
        self.waiting.iter().map(|waiting| waiting.grain.element.bytes()).sum()
    }

    /// Whether a codec has yet to read what it was given, as of the last poll.
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn is_live(&self) -> bool {
        self.waiting.front().is_some_and(|waiting| waiting.grain.slot.is_live)
    }

    pub fn last_presentation(&self) -> Option<Nanos> {
        self.lanes.iter().filter(|lane| lane.last.is_none()).filter_map(|lane| lane.coder.last_presentation()).max()
    }

    /// Collects what every FFmpeg has made, so that none waits for another.
    pub fn poll(&mut self) -> Result<()> {
        let mut still_ending = 0;
        self.is_busy = false;
        for lane in &mut self.lanes {
            let Some(worker) = lane.coder.worker() else { continue };
            worker.poll().map_err(|error| error.at(format!("essence {}", lane.essence)))?;
            self.is_busy |= worker.is_busy();
            if lane.last.is_some() && !worker.has_ended() {
                still_ending += 1;
            }
        }
        self.is_busy |= still_ending >= MOST_CLOSED_LANES;
        Ok(())
    }

    pub fn submit(&mut self, Grain { slot, mut element }: Grain, notes: &mut Notes) -> Result<()> {
        let chosen = self.choose_essences(&slot, &mut element, notes)?;

        for lane in self.lanes.iter_mut().filter(|lane| lane.last.is_none()) {
            let goes_on = chosen.contains(&lane.essence) && lane.accepts(&slot, &element.essences[lane.essence]);
            if !goes_on {
                lane.close(slot.number - 1);
            }
        }
        for index in chosen {
            self.submit_essence(&slot, index, &mut element.essences[index], notes)?;
        }

        let tmin = self.wishes.tmin.unwrap_or(self.needed.tmin.min(self.wishes.t99.unwrap_or(Nanos::MAX)));
        let t99 = self.wishes.t99.unwrap_or(round_up(self.needed.t99, MILLISECOND).max(tmin));
        self.waiting.push_back(Waiting { grain: Grain { slot, element }, own: Latency { tmin, t99 } });
        Ok(())
    }

    /// The numbers of the essences to code. Sound that one AAC stream can't hold becomes several essences.
    fn choose_essences(&mut self, slot: &Slot, element: &mut Element, notes: &mut Notes) -> Result<Vec<usize>> {
        let count = element.essences.len();
        let asked = match self.wishes.essence {
            Some(index) if index >= count && slot.number == 0 => {
                return Err(unsupported!("--essence {index}: the flow has only {count}, counted from 0"));
            }
            Some(index) => index..count.min(index + 1),
            None => 0..count,
        };

        let mut chosen = Vec::new();
        for index in asked {
            let format = &element.essences[index].format;
            if !self.is_for_job(format) {
                self.explain_going_round(index, format, notes)?;
                continue;
            }

            chosen.push(index);
            if let Format::Audio(_) = format {
                let first_added = element.essences.len();
                let explanation = channel_groups::divide(element, index)?;
                chosen.extend(first_added..element.essences.len());
                if let Some(text) = explanation
                    && self.explained.insert((index, text.clone()))
                {
                    notes.warn(format!("essence {index}: {text}"));
                }
            }
        }
        Ok(chosen)
    }

    fn is_for_job(&self, format: &Format) -> bool {
        match (self.job, format) {
            (Job::Encode(settings), Format::Video(_)) => settings.video != VideoCodec::Copy,
            (Job::Encode(settings), Format::Audio(_)) => settings.audio != AudioCodec::Copy,
            (Job::Decode(_), Format::Coded(coded)) => {
                coded.media_type == JPEG_XS || codecs::find(&coded.media_type).is_some()
            }
            _ => false,
        }
    }

    /// Says why an essence that the user may have expected to be coded is not. If it was named, that is an error.
    fn explain_going_round(&mut self, index: usize, format: &Format, notes: &mut Notes) -> Result<()> {
        let is_named = self.wishes.essence.is_some();
        let reason = match (self.job, format, format.kind()) {
            (Job::Encode(settings), Format::Coded(_), Kind::Video)
                if settings.video != VideoCodec::Copy || is_named =>
            {
                "it is compressed already; put gccg-decode before this step to encode it anew"
            }
            (Job::Encode(settings), Format::Coded(_), Kind::Audio)
                if settings.audio != AudioCodec::Copy || is_named =>
            {
                "it is compressed already; put gccg-decode before this step to encode it anew"
            }
            (Job::Decode(_), Format::Coded(_), Kind::Video | Kind::Audio) => "gccg has no decoder for it",
            _ if !is_named => return Ok(()),
            (Job::Encode(_), Format::Audio(_), _) => "sound is encoded only with --audio aac",
            (Job::Encode(_), Format::Video(_), _) => "--video copy leaves it alone",
            (Job::Decode(_), Format::Video(_) | Format::Audio(_), _) => {
                "it is not compressed; gccg-encode compresses it"
            }
            _ => "it is neither pictures nor sound",
        };

        if is_named {
            return Err(unsupported!("essence {index} is {format}: {reason}"));
        }
        if self.explained.insert((index, format.media_type().into())) {
            notes.warn(format!("essence {index} ({format}) passes unchanged: {reason}"));
        }
        Ok(())
    }

    fn submit_essence(&mut self, slot: &Slot, index: usize, essence: &mut Essence, notes: &mut Notes) -> Result<()> {
        let open = self.lanes.iter().position(|lane| lane.essence == index && lane.last.is_none());
        let place = match open {
            Some(place) => place,
            None => self.open_lane(slot, index, essence)?,
        };
        if !essence.is_absent() {
            self.fed.insert(index);
        }

        let emptied = Essence {
            parameters: lasting_parameters(&essence.parameters),
            concealed: essence.concealed,
            ..essence.emptied()
        };
        let whole = std::mem::replace(essence, emptied);

        let lane = &mut self.lanes[place];
        lane.with_coder(notes, |coder, notes| coder.submit(slot, whole, notes))?;
        self.needed = self.needed.worst(lane.coder.latency());
        Ok(())
    }

    fn open_lane(&mut self, slot: &Slot, index: usize, essence: &Essence) -> Result<usize> {
        if self.lanes.iter().filter(|lane| lane.last.is_none()).count() >= MOST_LANES {
            return Err(unsupported!("over {MOST_LANES} essences would be coded at once; choose one with --essence"));
        }

        let coder = match self.job {
            Job::Encode(settings) => encoder(settings, &essence.format),
            Job::Decode(settings) => decoder(settings, &essence.format),
        };
        self.has_had_lane = true;
        self.lanes.push(Lane {
            essence: index,
            media_type: essence.format.media_type().into(),
            first: slot.number,
            last: None,
            coder: coder.map_err(|error| error.at(format!("essence {index}")))?,
        });
        Ok(self.lanes.len() - 1)
    }

    /// The input has ended.
    pub fn close(&mut self) {
        self.is_closed = true;
        let newest = self.waiting.back().map_or(0, |waiting| waiting.grain.slot.number);
        self.lanes.iter_mut().filter(|lane| lane.last.is_none()).for_each(|lane| lane.close(newest));
    }

    pub fn give_up(&mut self) {
        let Some(Waiting { grain, .. }) = self.waiting.front() else { return };
        for lane in self.lanes.iter_mut().filter(|lane| lane.first <= grain.slot.number) {
            if !lane.coder.has_finished(&grain.slot).unwrap_or(true) {
                lane.coder.give_up();
            }
        }
    }

    /// The oldest element, if all of it has come back.
    pub fn take_finished(&mut self, notes: &mut Notes) -> Result<Option<Element>> {
        let Some(slot) = self.waiting.front().map(|waiting| waiting.grain.slot) else { return Ok(None) };
        self.retire_lanes_before(slot.number, notes)?;

        for lane in self.lanes.iter_mut().filter(|lane| lane.first <= slot.number) {
            if !lane.with_coder(notes, |coder, _| coder.has_finished(&slot))? {
                return Ok(None);
            }
        }

        let Some(Waiting { grain: Grain { mut element, .. }, mut own }) = self.waiting.pop_front() else {
            return Ok(None);
        };
        for lane in self.lanes.iter_mut().filter(|lane| lane.first <= slot.number) {
            let essence = &mut element.essences[lane.essence];
            let before = self.results.get(&lane.essence);
            lane.with_coder(notes, |coder, notes| coder.take(&slot, essence, before, notes))?;

            element.concealed |= essence.concealed;
            if !essence.is_absent() {
                self.results.insert(lane.essence, essence.clone());
                if !essence.concealed || slot.is_flagged {
                    self.fruitful.insert(lane.essence);
                }
            }
        }
        if slot.is_live && self.wishes.t99.is_none() {
            own.t99 = own.t99.max(*self.needed_to_start.get_or_insert_with(|| t99_to_start(&element, own, notes)));
        }
        element.pass_step(own);
        Ok(Some(element))
    }

    fn retire_lanes_before(&mut self, number: u64, notes: &mut Notes) -> Result<()> {
        for mut lane in self.lanes.extract_if(.., |lane| lane.last.is_some_and(|last| last < number)) {
            lane.with_coder(notes, |coder, notes| {
                coder.worker().map_or(Ok(()), |worker| worker.wait_for_end())?;
                coder.report(notes);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Call when every element has been taken.
    pub fn finish(&mut self, notes: &mut Notes) -> Result<()> {
        self.retire_lanes_before(u64::MAX, notes)?;

        if !self.has_had_lane && self.explained.is_empty() {
            notes.warn(match self.job {
                Job::Encode(_) => {
                    "nothing was encoded: the flow has no uncompressed video, and sound needs --audio aac"
                }
                Job::Decode(_) => "nothing was decoded: the flow has no compressed essence; gccg-encode compresses one",
            });
        }

        let barren = self.fed.difference(&self.fruitful).min();
        match (barren, self.job) {
            (Some(index), Job::Decode(_)) if self.fruitful.is_empty() => {
                Err(invalid!("essence {index}: nothing could be decoded whole; it may be damaged or have no keyframe"))
            }
            _ => Ok(()),
        }
    }
}

fn encoder(settings: &EncodeSettings, format: &Format) -> Result<Box<dyn Coder>> {
    match format {
        Format::Audio(audio) => Ok(Box::new(SoundEncoder::new(*audio))),
        Format::Video(video) if settings.video == VideoCodec::JpegXs => jpegxs::encoder(settings, video),
        Format::Video(video) => Ok(Box::new(VideoEncoder::new(settings, video)?)),
        other => Err(unsupported!("{other} can't be encoded")),
    }
}

fn decoder(settings: &DecodeSettings, format: &Format) -> Result<Box<dyn Coder>> {
    match (codecs::find(format.media_type()), format.kind()) {
        (Some(codec), Kind::Video) => Ok(Box::new(VideoDecoder::new(codec, *settings))),
        (Some(codec), _) => Ok(Box::new(SoundDecoder::new(codec))),
        (None, _) => jpegxs::decoder(settings),
    }
}

#[cfg(not(feature = "jpegxs"))]
mod jpegxs {
    use super::*;

    const LEFT_OUT: &str = "this gccg is built without the JPEG XS codec; build it with the cargo feature jpegxs";

    pub fn encoder(_: &EncodeSettings, _: &crate::essence::VideoFormat) -> Result<Box<dyn Coder>> {
        Err(unsupported!("{LEFT_OUT}"))
    }

    pub fn decoder(_: &DecodeSettings) -> Result<Box<dyn Coder>> {
        Err(unsupported!("{LEFT_OUT}"))
    }
}
