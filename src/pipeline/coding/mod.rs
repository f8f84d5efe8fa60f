//! The Workflow Steps that compress and decompress: `gccg-encode` and `gccg-decode`.
//!
//! ```text
//!                         +--> coder of essence 0 --+
//! elements --> grains ----+--> coder of essence 1 --+----> elements, in the order in which they came
//!                         +--> all the rest waits --+
//! ```
//!
//! No timestamp is left to a codec. Each element waits here, with whatever is not coded, until every coder has given
//! back its share. What comes out depends only on what went in: the clock is read only to size the window, to give
//! up on a codec that has stopped answering, and to find the T99 of a live flow.

mod channel_groups;
mod coder;
mod decode_sound;
mod decode_video;
mod encode_sound;
mod encode_video;
mod grains;
#[cfg(feature = "jpegxs")]
mod jpegxs;
mod lanes;
mod picture_queue;
mod settings;
mod worker;

pub use settings::{AudioCodec, DecodeSettings, EncodeSettings, Job, VideoCodec, Wishes, parse_bit_rate};

use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format};
use crate::io::stop;
use crate::steps::ports::Sink;
use crate::time::Rate;
use crate::user_notes::Notes;
use grains::GrainMaker;
use lanes::Lanes;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// The grains that may be inside at once: more than any decoder holds back to put pictures in order.
const FIRST_WINDOW: usize = 20;
/// An encoder that looks far ahead is silent until it has more, so the window doubles after such a silence.
const WINDOW_GROWS_AFTER: Duration = Duration::from_millis(200);
const WIDEST_WINDOW: usize = 1280;
const MOST_WAITING_BYTES: usize = 512 << 20;

/// A decoder that has given nothing for this long has made nothing of its input.
const LIVE_PATIENCE: Duration = Duration::from_secs(2);
const RECORDED_PATIENCE: Duration = Duration::from_secs(20);
/// A codec that neither takes nor gives anything for this long has hung.
const HUNG_AFTER: Duration = Duration::from_secs(300);

/// Codes all of `input`, and gives it back for the caller to finish. It is read on a thread of its own.
pub fn run<I>(job: &Job, wishes: Wishes, input: I, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<I>
where
    I: Iterator<Item = Element> + Send + 'static,
{
    let (elements, reader) = read_on_a_thread(input)?;
    let mut step = Step {
        elements,
        has_input_ended: false,
        grains: GrainMaker::default(),
        lanes: Lanes::new(job, wishes),
        window: FIRST_WINDOW,
        last_moved: Instant::now(),
        last_left: Instant::now(),
        notes: Notes::default(),
    };

    let outcome = step.run(sink, tell);
    tell(&mut step.notes);
    outcome?;
    Ok(reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

/// The first picture that can be decoded from one stream's essences, which start at a keyframe.
pub fn first_picture(essences: &[Essence]) -> Result<Essence> {
    let rate = essences.iter().find_map(|essence| essence.format.picture()).map_or(Rate::hz(25), |video| video.rate);
    let in_element = |(index, essence): (i64, &Essence)| {
        let mut element = Element::new(rate, rate.time_of(index));
        element.essences.push(essence.clone());
        element
    };
    let elements: Vec<Element> = (0..).zip(essences).map(in_element).collect();

    let mut found = None;
    let mut keep_first = |element: Element| {
        let is_picture = |essence: &Essence| matches!(essence.format, Format::Video(_)) && !essence.is_absent();
        let picture = element.essences.into_iter().find(|essence| is_picture(essence) && !essence.concealed);
        found = found.take().or(picture);
        Ok(())
    };
    let job = Job::Decode(DecodeSettings::default());
    run(&job, Wishes::default(), elements.into_iter(), &mut keep_first, &mut |_| {})?;
    found.ok_or_else(|| unsupported!("no whole picture could be decoded"))
}

/// Wakes the calling thread for each element, and at the end.
fn read_on_a_thread<I>(mut input: I) -> Result<(Receiver<Element>, JoinHandle<I>)>
where
    I: Iterator<Item = Element> + Send + 'static,
{
    let (sender, elements) = sync_channel(1);
    let step = thread::current();
    let reader = stop::spawn(move || {
        for element in input.by_ref() {
            if sender.send(element).is_err() {
                break;
            }
            step.unpark();
        }
        drop(sender);
        step.unpark();
        input
    })?;
    Ok((elements, reader))
}

struct Step<'a> {
    elements: Receiver<Element>,
    has_input_ended: bool,
    grains: GrainMaker,
    lanes: Lanes<'a>,
    window: usize,
    /// When a grain last went in or came out.
    last_moved: Instant,
    /// When the grain that is now first began to wait.
    last_left: Instant,
    notes: Notes,
}

impl Step<'_> {
    fn run(&mut self, sink: &mut Sink, tell: &mut dyn FnMut(&mut Notes)) -> Result<()> {
        while !(self.lanes.is_closed() && self.lanes.waiting() == 0) {
            self.lanes.poll()?;
            let has_admitted = self.admit()?;
            let finished = self.lanes.take_finished(&mut self.notes)?;
            tell(&mut self.notes);

            if let Some(element) = finished {
                sink(element)?;
                self.last_moved = Instant::now();
                self.last_left = self.last_moved;
            } else if has_admitted {
                self.last_moved = Instant::now();
            } else {
                self.wait()?;
            }
        }

        self.grains.report(&mut self.notes);
        self.lanes.finish(&mut self.notes)
    }

    fn has_room(&self) -> bool {
        !self.lanes.is_closed() && !self.lanes.is_busy() && self.lanes.waiting() < self.window
    }

    /// Moves the input on by one step, if there is room and it has something.
    fn admit(&mut self) -> Result<bool> {
        if !self.has_room() {
            return Ok(false);
        }
        if self.lanes.waiting() == 0 {
            self.last_left = Instant::now();
        }

        if let Some(grain) = self.grains.pop() {
            self.lanes.submit(grain, &mut self.notes)?;
        } else if self.has_input_ended {
            // A stream that is cut among B pictures shows some after its last element.
            if !self.grains.extend_to(self.lanes.last_presentation())? {
                self.lanes.close();
            }
        } else {
            match self.elements.try_recv() {
                Ok(element) => self.grains.push(element)?,
                Err(TryRecvError::Empty) => return Ok(false),
                Err(TryRecvError::Disconnected) => {
                    self.has_input_ended = true;
                    self.grains.finish()?;
                }
            }
        }
        Ok(true)
    }

    /// Sleeps until the input or a codec has something, and deals with one that stays silent.
    fn wait(&mut self) -> Result<()> {
        thread::park_timeout(stop::PATIENCE);
        if self.lanes.is_live() && self.last_left.elapsed() > LIVE_PATIENCE {
            self.lanes.give_up();
        }
        if self.has_room() {
            // The silence is the input's.
            self.last_moved = Instant::now();
            return Ok(());
        }

        let silence = self.last_moved.elapsed();
        let wants_more = !self.lanes.is_closed() && !self.lanes.is_busy();
        let can_grow = self.window < WIDEST_WINDOW && self.lanes.waiting_bytes() < MOST_WAITING_BYTES;
        if wants_more && can_grow && silence > WINDOW_GROWS_AFTER {
            self.window *= 2;
        } else if silence > HUNG_AFTER {
            return Err(invalid!("FFmpeg has given nothing back for {} s", HUNG_AFTER.as_secs()));
        } else if silence > RECORDED_PATIENCE {
            self.lanes.give_up();
        }
        Ok(())
    }
}
