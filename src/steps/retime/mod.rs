//! The Retiming Operation (TR-11 7.5): a flow moves to another timebase.
//!
//! Each output slot shows the input frame that arrived nearest to it, so drift becomes a skip or a repeat, and its
//! sound is what arrived during the slot. LAT is the slot's. COT starts as the input's and then counts whole frames of
//! the new timebase, so that it stays continuous; the input's own COT goes along as a Production Timestamp.

#[cfg(test)]
mod simulation;
mod sound;

use super::grain_size;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink};
use super::stripes::{Joiner, joined_latency};
use crate::element::{Element, Gmid, Latency, ProductionTimestamp};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format};
use crate::time::{Nanos, Rate, SECOND, format_duration};
use crate::user_notes::{Notes, count};
use sound::Sound;
use std::collections::VecDeque;

const ORIGINAL_COT: &str = "original-cot";
/// A frame this near to a slot may yet be shown, as a reference's slots are not exactly even.
const NEAR_FRAMES: i64 = 3;

/// Stamps an element with the time at which it is sure to have arrived, so that the new timestamps are linear.
pub fn restamp(element: &mut Element) {
    let now = element.deadline();
    (element.cot, element.lat, element.ready) = (now, now, element.ready.max(now));
    (element.gmid, element.accumulated) = (Gmid::LOCAL, Latency::default());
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
    /// By essence; `None` for whatever follows the frames.
    sounds: Vec<Option<Sound>>,
    is_data: Vec<bool>,
    pub skipped: u64,
    pub repeated: u64,
}

impl Retimer {
    pub fn new(rate: Option<Rate>) -> Retimer {
        Retimer { rate, ..Retimer::default() }
    }

    fn accept(&mut self, mut element: Element) -> Result<()> {
        let period = element.rate.period();
        if let Some(expected) = self.input_end {
            let gap = element.lat + self.shift - expected;
            if gap.abs() > LONGEST_FILLED || (element.discontinuity && gap.abs() > period / 2) {
                self.shift -= gap;
            } else if gap < -period / 2 {
                return Ok(());
            }
        }
        (element.lat, element.ready) = (element.lat + self.shift, element.ready + self.shift);
        self.input_end = Some(element.lat + period);
        self.sounds.resize_with(element.essences.len(), || None);
        self.is_data.resize(element.essences.len(), false);
        for ((essence, sound), is_data) in element.essences.iter().zip(&mut self.sounds).zip(&mut self.is_data) {
            match &essence.format {
                Format::Coded(coded) if coded.media_type != "video/jxsv" => {
                    return Err(unsupported!(
                        "{} can't be skipped, repeated or resampled; decode it first, or use --restamp",
                        coded.media_type
                    ));
                }
                Format::Audio(format) if !*is_data && !sound::is_data(format, &essence.payload) => {
                    let kept = sound.take().filter(|sound| sound.format == *format);
                    let sound = sound.insert(kept.unwrap_or_else(|| Sound::new(*format)));
                    if !essence.is_absent() {
                        sound.push(element.lat + essence.offset, &essence.payload);
                    }
                }
                format => (*sound, *is_data) = (None, matches!(format, Format::Audio(_))),
            }
        }
        self.coming.push_back(element);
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
        let (near, next_slot) = (frame.lat - margin..newest.lat + margin, slot.lat + slot.rate.period());
        if near.end < next_slot && !near.contains(&slot.lat) {
            frame.essences.clone_from(&earlier.essences);
        }
    }

    /// Reads input until it reaches local time `until`, and gives the time at which all that was ready.
    fn read_until(
        &mut self,
        inputs: &mut dyn Inputs,
        slot: &Element,
        until: Nanos,
        deadline: Option<Nanos>,
    ) -> Result<Nanos> {
        let mut ready = Nanos::MIN;
        while self.input_end.is_none_or(|end| end < until) {
            let (mut whole, next) = (Vec::new(), inputs.next(0, deadline));
            let mut keep = |element| {
                whole.push(element);
                Ok(())
            };
            let is_last = next.is_none();
            match next {
                Some(element) => self.joiner.push(element, &mut keep)?,
                None => self.joiner.finish(&mut keep)?,
            }
            for element in whole {
                self.accept(element)?;
                self.release_skipped(slot);
                // One that comes after a gap was not waited for.
                ready = ready.max(
                    self.coming
                        .back()
                        .map_or(ready, |last| if last.lat <= until { last.ready } else { deadline.unwrap_or(ready) }),
                );
            }
            if is_last {
                break;
            }
        }
        Ok(ready)
    }

    pub fn run(&mut self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let Some(firsts) = super::align::first_elements(inputs) else { return Ok(()) };
        let (first, reference) = (&firsts[0], firsts.get(1));
        let rate = reference.map(|reference| reference.rate).or(self.rate).unwrap_or(first.rate);
        let mut cot_shift = 0;
        if let Some(reference) = reference {
            if (first.lat - reference.lat).abs() > LONGEST_FILLED {
                self.shift = reference.lat - first.lat;
                notes.info(format!(
                    "the flows were recorded {} apart, so the input is moved to start with the reference",
                    format_duration(self.shift.abs())
                ));
            }
            // A timebase that is nowhere near the reference's says nothing of which frames are contemporaneous.
            let older_by = (first.lat + self.shift - first.cot) - (reference.lat - reference.cot);
            cot_shift = if older_by.abs() < SECOND { -rate.time_of(rate.nearest_index(older_by)) } else { 0 };
        }
        let is_aligned = rate.time_of(rate.index_at(first.cot)) == first.cot;
        let origin = if is_aligned { rate.index_at(first.cot) } else { 0 };
        let local_slot = |index: i64| {
            let elapsed = rate.time_of(origin + index) - rate.time_of(origin);
            Element { lat: first.lat + elapsed, live: first.live, ..Element::new(rate, first.cot + elapsed) }
        };
        let mut last_ready = Nanos::MIN;
        for index in 0.. {
            let slot = match reference {
                None => local_slot(index),
                Some(_) => match inputs.next(1, None) {
                    Some(slot)
                        if slot.stripe.index > 0
                            || slot.lat < first.lat + self.shift - rate.period() / 2 && self.shown.is_none() =>
                    {
                        continue;
                    }
                    Some(slot) => Element {
                        cot: slot.cot + cot_shift,
                        gmid: slot.gmid,
                        discontinuity: slot.discontinuity,
                        live: slot.live,
                        ..Element::new(rate, slot.lat)
                    },
                    None => {
                        if inputs.peek(0, None).is_some() {
                            notes.warn("the reference ended before the input did");
                        }
                        break;
                    }
                },
            };
            let Some(mut element) = self.fill(inputs, slot, first)? else { break };
            last_ready = element.ready.max(last_ready);
            element.ready = last_ready;
            sink(element)?;
        }
        let resampled = self.sounds.iter().flatten().filter(|sound| sound.is_resampled()).count() as u64;
        notes.info(format!(
            "{} skipped, {} repeated; {} resampled",
            count(self.skipped, "frame"),
            self.repeated,
            count(resampled, "audio essence")
        ));
        if self.is_data.contains(&true) {
            notes.info("audio that holds data (ST 337) follows the frames, and is not resampled");
        }
        Ok(())
    }

    /// Fills a slot of the new timebase; `None` once the input has ended before it.
    fn fill(&mut self, inputs: &mut dyn Inputs, mut slot: Element, first: &Element) -> Result<Option<Element>> {
        let latest = self.coming.back().or(self.shown.as_ref()).unwrap_or(first);
        let (input_period, period, latency) = (latest.rate.period(), slot.rate.period(), joined_latency(latest));
        // Frames half a period from the slot must not flip between this slot and the next.
        let (reach, stickiness) = (input_period / 2, input_period / 32);
        let audio = latest
            .essences
            .iter()
            .filter_map(|essence| if let Format::Audio(audio) = essence.format { Some(audio) } else { None });
        let wait =
            audio.map(|audio| period + audio.clock().time_of(sound::LOOKAHEAD)).fold(reach + stickiness, Nanos::max);
        let ready = self.read_until(inputs, &slot, slot.lat + wait, Some(slot.lat + wait + latency.t99))?;
        let has_ended = inputs.has_ended(0);
        if has_ended && self.input_end.is_none_or(|end| slot.lat + reach.min(period / 2) > end) {
            return Ok(None);
        }
        let mut taken = 0;
        while let Some(next) = self
            .coming
            .pop_front_if(|next| next.lat - slot.lat < reach + if taken == 0 { stickiness } else { -stickiness })
        {
            slot.concealed |= next.concealed;
            (self.shown, taken) = (Some(next), taken + 1);
        }
        (self.skipped, self.repeated) =
            (self.skipped + (taken as u64).saturating_sub(1), self.repeated + (taken == 0) as u64);
        let Some(shown) = self.shown.as_ref().or(self.coming.front()) else { return Ok(None) };
        slot.concealed |= slot.lat - shown.lat > input_period * 9 / 10 + period.min(input_period) / 20 && taken == 0;
        slot.production = shown.production.clone();
        if slot.production.iter().all(|stamp| stamp.label != ORIGINAL_COT) {
            slot.production.push(ProductionTimestamp { label: ORIGINAL_COT.into(), time: shown.cot });
        }
        let sounding = self.sounds.iter().flatten().filter(|sound| sound.has_started());
        grain_size::check(slot.rate, sounding.map(|sound| Format::Audio(sound.format)))?;
        for (index, essence) in shown.essences.iter().enumerate() {
            let mut essence = Essence { offset: 0, ..essence.clone() };
            match (&mut essence.format, self.sounds.get_mut(index).and_then(Option::as_mut)) {
                (Format::Audio(audio), Some(sound)) if *audio == sound.format => {
                    let clock = audio.clock();
                    let [from, to] = [slot.cot, slot.cot + period + 1].map(|time| clock.index_at(time));
                    let local = |sample: i64| slot.lat + clock.time_of(sample) - slot.cot;
                    essence.payload = sound.take((local(from), local(to)), (to - from) as usize, from, has_ended)?;
                    essence.offset = if essence.payload.is_empty() { 0 } else { local(from) - slot.lat };
                }
                (Format::Video(video), _) => video.rate = slot.rate,
                (Format::Anc(anc), _) => {
                    essence.units.iter_mut().for_each(|unit| {
                        unit.offset = (unit.offset as i128 * period as i128 / input_period as i128) as Nanos
                    });
                    anc.rate = slot.rate;
                }
                _ => {}
            }
            slot.essences.push(essence);
        }
        (slot.own, slot.accumulated) = (Latency { tmin: 0, t99: wait }, Latency { t99: latency.t99 + wait, ..latency });
        slot.ready = ready.max(shown.ready).max(slot.lat + latency.tmin);
        Ok(Some(slot))
    }
}
