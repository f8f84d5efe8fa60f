//! The Retiming Operation (TR-11 7.5): a flow moves to another timebase.
//!
//! Each output slot shows the input frame that arrived nearest to it, so drift becomes a skip or a repeat, and its
//! sound is what arrived during the slot. LAT is the slot's. COT starts as the input's and then counts whole frames of
//! the new timebase, so that it stays continuous; the input's own COT goes along as a Production Timestamp.

mod filter;
pub mod plan;
#[cfg(test)]
mod simulation;
mod slots;
mod sound;

use super::grain_size;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink, first_elements};
use super::stripes::{Joiner, joined_latency};
use crate::codec::jpegxs;
use crate::element::{Element, Latency, ProductionTimestamp};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format};
use crate::time::{Nanos, Rate};
use crate::user_notes::{Notes, count};
use slots::Slots;
use sound::Sound;
use std::collections::VecDeque;

const ORIGINAL_COT: &str = "original-cot";
/// A frame this near to a slot may yet be shown, as a reference's slots are not exactly even.
const NEAR_FRAMES: i64 = 3;

/// What becomes of one essence.
#[derive(Default)]
enum Treatment {
    #[default]
    FollowsFrames,
    /// Audio that has once held data follows the frames from then on.
    HoldsData,
    Resampled(Box<Sound>),
}

/// Which input frames a slot may show.
#[derive(Clone, Copy)]
struct Reach {
    input_period: Nanos,
}

impl Reach {
    fn half_period(self) -> Nanos {
        self.input_period / 2
    }

    /// Frames half a period from the slot must not flip between this slot and the next.
    fn stickiness(self) -> Nanos {
        self.input_period / 32
    }

    /// How far after the slot its first new frame may lie.
    fn of_first(self) -> Nanos {
        self.half_period() + self.stickiness()
    }

    /// The same for a frame that would make the first a skipped one.
    fn of_further(self) -> Nanos {
        self.half_period() - self.stickiness()
    }
}

#[derive(Default)]
pub struct Retimer {
    /// Of the Local Timebase's frames; the input's if there is none. Input 1, if there is one, is followed instead.
    pub rate: Option<Rate>,
    joiner: Joiner,
    /// Input frames that are not shown yet, and the one that is.
    coming: VecDeque<Element>,
    shown: Option<Element>,
    /// The LAT that the next input frame should have.
    input_end: Option<Nanos>,
    /// Added to the input's LAT, where its time is not the output's.
    shift: Nanos,
    /// By essence.
    treatments: Vec<Treatment>,
    pub skipped: u64,
    pub repeated: u64,
}

impl Retimer {
    pub fn new(rate: Option<Rate>) -> Retimer {
        Retimer { rate, ..Retimer::default() }
    }

    pub fn run(&mut self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let Some(firsts) = first_elements(inputs) else { return Ok(()) };
        let first = &firsts[0];
        let mut slots = match firsts.get(1) {
            Some(reference) => Slots::of_reference(first, reference, notes),
            None => Slots::local(first, self.rate.unwrap_or(first.rate)),
        };
        self.shift = slots.input_shift();

        let mut last_ready = Nanos::MIN;
        loop {
            // The output starts with the input.
            let earliest = if self.shown.is_none() { Some(first.lat + self.shift) } else { None };
            let Some(slot) = slots.next(inputs, earliest, notes) else { break };
            let Some(mut element) = self.fill(inputs, slot, first)? else { break };

            element.ready = element.ready.max(last_ready);
            last_ready = element.ready;
            sink(element)?;
        }

        self.report(notes);
        Ok(())
    }

    fn sounds(&self) -> impl Iterator<Item = &Sound> {
        self.treatments.iter().filter_map(|treatment| match treatment {
            Treatment::Resampled(sound) => Some(sound.as_ref()),
            _ => None,
        })
    }

    fn report(&self, notes: &mut Notes) {
        let skipped = count(self.skipped, "frame");
        let resampled = count(self.sounds().filter(|sound| sound.is_resampled()).count() as u64, "audio essence");
        notes.info(format!("{skipped} skipped, {} repeated; {resampled} resampled", self.repeated));

        if self.treatments.iter().any(|treatment| matches!(treatment, Treatment::HoldsData)) {
            notes.info("audio that holds data (ST 337) follows the frames, and is not resampled");
        }
    }

    /// Fills a slot of the new timebase; `None` once the input has ended before it.
    fn fill(&mut self, inputs: &mut dyn Inputs, mut slot: Element, first: &Element) -> Result<Option<Element>> {
        let latest = self.coming.back().or(self.shown.as_ref()).unwrap_or(first);
        let reach = Reach { input_period: latest.rate.period() };
        let latency = joined_latency(latest);
        let period = slot.rate.period();

        let wait = wait_for_sound(latest, period).max(reach.of_first());
        let ready = self.read_until(inputs, &slot, slot.lat + wait, slot.lat + wait + latency.t99)?;
        let has_ended = inputs.has_ended(0);
        let middle = slot.lat + reach.half_period().min(period / 2);
        if has_ended && self.input_end.is_none_or(|end| middle > end) {
            return Ok(None);
        }

        let is_repeat = self.advance_to(&mut slot, reach);
        let Some(shown) = self.shown.as_ref().or(self.coming.front()).cloned() else { return Ok(None) };
        // A repeat for drift or a faster rate is no fault, but one of a frame whose time is over stands in for a loss.
        let oldest_unflagged = reach.input_period * 9 / 10 + period.min(reach.input_period) / 20;
        slot.concealed |= is_repeat && slot.lat - shown.lat > oldest_unflagged;

        slot.production = shown.production;
        if slot.production.iter().all(|stamp| stamp.label != ORIGINAL_COT) {
            slot.production.push(ProductionTimestamp { label: ORIGINAL_COT.into(), time: shown.cot });
        }

        let sounding = self.sounds().filter(|sound| sound.has_started());
        grain_size::check(slot.rate, sounding.map(|sound| Format::Audio(sound.format)))?;
        for (index, essence) in shown.essences.into_iter().enumerate() {
            let essence = self.retimed(index, essence, &slot, reach.input_period, has_ended)?;
            slot.essences.push(essence);
        }

        slot.own = Latency { tmin: 0, t99: wait };
        slot.accumulated = Latency { tmin: latency.tmin, t99: latency.t99 + wait };
        slot.ready = ready.max(shown.ready).max(slot.lat + latency.tmin);
        Ok(Some(slot))
    }

    /// Makes the frame nearest to the slot the shown one, and tells whether that was shown before.
    fn advance_to(&mut self, slot: &mut Element, reach: Reach) -> bool {
        let mut taken = 0;
        let mut limit = reach.of_first();
        while let Some(next) = self.coming.pop_front_if(|next| next.lat - slot.lat < limit) {
            slot.concealed |= next.concealed;
            self.shown = Some(next);
            taken += 1;
            limit = reach.of_further();
        }

        match taken {
            0 => self.repeated += 1,
            _ => self.skipped += taken - 1,
        }
        taken == 0
    }

    fn retimed(
        &mut self,
        index: usize,
        mut essence: Essence,
        slot: &Element,
        input_period: Nanos,
        has_ended: bool,
    ) -> Result<Essence> {
        let period = slot.rate.period();
        essence.offset = 0;
        match (&mut essence.format, self.treatments.get_mut(index)) {
            (Format::Audio(audio), Some(Treatment::Resampled(sound))) if *audio == sound.format => {
                let clock = audio.clock();
                let samples = clock.index_at(slot.cot)..clock.index_at(slot.cot + period + 1);
                let [start, end] =
                    [samples.start, samples.end].map(|sample| slot.lat + clock.time_of(sample) - slot.cot);

                essence.payload = sound.take(start..end, samples, has_ended)?;
                if !essence.payload.is_empty() {
                    essence.offset = start - slot.lat;
                }
            }
            (Format::Video(video), _) => video.rate = slot.rate,
            (Format::Anc(anc), _) => {
                for unit in &mut essence.units {
                    unit.offset = (i128::from(unit.offset) * i128::from(period) / i128::from(input_period)) as Nanos;
                }
                anc.rate = slot.rate;
            }
            _ => {}
        }
        Ok(essence)
    }

    /// Reads input until it reaches local time `until`, and gives the time at which all that was ready.
    fn read_until(&mut self, inputs: &mut dyn Inputs, slot: &Element, until: Nanos, deadline: Nanos) -> Result<Nanos> {
        let mut ready = Nanos::MIN;
        let mut has_more = true;
        while has_more && self.input_end.is_none_or(|end| end < until) {
            let next = inputs.next(0, Some(deadline));
            has_more = next.is_some();

            for frame in self.join(next)? {
                self.accept(frame)?;
                self.release_skipped(slot);
                if let Some(last) = self.coming.back() {
                    // One that comes after a gap was not waited for.
                    ready = ready.max(if last.lat <= until { last.ready } else { deadline });
                }
            }
        }
        Ok(ready)
    }

    /// The whole frames that this element completes, or with none, the one that is under way.
    fn join(&mut self, element: Option<Element>) -> Result<Vec<Element>> {
        let mut frames = Vec::new();
        let mut keep = |frame| {
            frames.push(frame);
            Ok(())
        };
        match element {
            Some(element) => self.joiner.push(element, &mut keep)?,
            None => self.joiner.finish(&mut keep)?,
        }
        Ok(frames)
    }

    fn accept(&mut self, mut frame: Element) -> Result<()> {
        let period = frame.rate.period();
        if let Some(expected) = self.input_end {
            let gap = frame.lat + self.shift - expected;
            let is_jump = gap.abs() > LONGEST_FILLED || (frame.discontinuity && gap.abs() > period / 2);
            if is_jump {
                self.shift -= gap;
            } else if gap < -period / 2 {
                return Ok(());
            }
        }
        frame.lat += self.shift;
        frame.ready += self.shift;
        self.input_end = Some(frame.lat + period);

        self.treatments.resize_with(frame.essences.len(), Treatment::default);
        for (essence, treatment) in frame.essences.iter().zip(&mut self.treatments) {
            treatment.take_in(essence, frame.lat)?;
        }
        self.coming.push_back(frame);
        Ok(())
    }

    /// Lets go of the content of the frame before the newest if it is far from both `slot` and the next. Otherwise
    /// a slow output would hold every frame that it skips.
    fn release_skipped(&mut self, slot: &Element) {
        let Some(first) = self.coming.len().checked_sub(3) else { return };
        let mut last_three = self.coming.range_mut(first..);
        let (Some(earlier), Some(frame), Some(newest)) = (last_three.next(), last_three.next(), last_three.next())
        else {
            return;
        };

        let margin = NEAR_FRAMES * frame.rate.period();
        let near = frame.lat - margin..newest.lat + margin;
        let next_slot = slot.lat + slot.rate.period();
        if near.end < next_slot && !near.contains(&slot.lat) {
            frame.essences.clone_from(&earlier.essences);
        }
    }
}

/// How long after its start a slot has all the sound that it needs; 0 if the flow has none.
fn wait_for_sound(frame: &Element, slot_period: Nanos) -> Nanos {
    let waits = frame.essences.iter().map(|essence| match essence.format {
        Format::Audio(audio) => slot_period + audio.clock().time_of(filter::LOOKAHEAD),
        _ => 0,
    });
    waits.max().unwrap_or(0)
}

impl Treatment {
    /// Follows one essence of a frame that arrived at `lat`.
    fn take_in(&mut self, essence: &Essence, lat: Nanos) -> Result<()> {
        *self = match (&essence.format, std::mem::take(self)) {
            (Format::Coded(coded), _) if coded.media_type != jpegxs::MEDIA_TYPE => {
                return Err(unsupported!(
                    "{} can't be skipped, repeated or resampled; decode it first with gccg-decode, or use --restamp",
                    coded.media_type
                ));
            }
            (Format::Audio(_), Treatment::HoldsData) => Treatment::HoldsData,
            (Format::Audio(format), _) if sound::is_data(format, &essence.payload) => Treatment::HoldsData,
            (Format::Audio(format), Treatment::Resampled(sound)) if sound.format == *format => {
                Treatment::Resampled(sound)
            }
            (Format::Audio(format), _) => Treatment::Resampled(Sound::new(*format).into()),
            _ => Treatment::FollowsFrames,
        };

        if let Treatment::Resampled(sound) = self
            && !essence.is_absent()
        {
            sound.push(lat + essence.offset, &essence.payload);
        }
        Ok(())
    }
}
