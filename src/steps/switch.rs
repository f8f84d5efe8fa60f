//! Routing (TR-11 7.4): one of several inputs at a time, through Simple Inputs or Planned Switching Inputs.

use super::align::first_elements;
use super::lane::Lane;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink};
use crate::element::{Element, Latency};
use crate::error::Result;
use crate::essence::timecode::Timecode;
use crate::essence::{Format, Kind};
use crate::time::{Nanos, format_duration, parse_time};
use crate::user_notes::Notes;
use std::collections::VecDeque;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
enum When {
    Now,
    /// Of the output, from 0.
    Frame(u64),
    Cot(Nanos),
    /// In the ANC of the input that is on air.
    Timecode(Timecode),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    when: When,
    pub input: usize,
}

impl FromStr for Command {
    type Err = String;

    /// Reads `INPUT`, or `WHEN=INPUT` with a frame number, `seconds:nanoseconds` or `HH:MM:SS:FF`.
    fn from_str(text: &str) -> Result<Command, String> {
        let (when, input) = text.trim().rsplit_once(['=', ' ', '\t']).unwrap_or(("now", text));
        let when = match (when.trim_matches([' ', '\t', '=']), when.matches([':', ';']).count()) {
            ("now", _) => When::Now,
            (frame, 0) => When::Frame(
                frame.parse().map_err(|_| format!("'{frame}' is not a frame number, a TAI time or a timecode"))?,
            ),
            (time, 1) => When::Cot(parse_time(time)?),
            (timecode, _) => When::Timecode(timecode.parse()?),
        };
        Ok(Command {
            when,
            input: input
                .trim()
                .parse()
                .map_err(|_| format!("'{}' is not the number of an input, from 0", input.trim()))?,
        })
    }
}

pub struct Switcher {
    pub own: Latency,
    /// How far an input's Tmin and T99 may be from the first input's. With none, the inputs are Simple Inputs.
    pub budget: Option<Nanos>,
    /// Make a switch that the budget doesn't cover, flagged, in place of refusing it.
    pub force: bool,
    /// Taken in order.
    pub schedule: VecDeque<Command>,
    pub refused: u64,
}

/// The output's timing model, which a planned switch keeps.
struct Plan {
    latency: Latency,
    /// Added to the LAT of the input on air, so that LAT runs on across a switch.
    lat_bias: Nanos,
}

fn structure(element: &Element) -> Vec<&Format> {
    element.essences.iter().map(|essence| &essence.format).collect()
}

impl Switcher {
    fn plan_for(&self, element: &Element) -> Plan {
        let Latency { tmin, t99 } = element.accumulated;
        Plan { latency: Latency { tmin, t99: t99 + self.budget.unwrap_or(0) }, lat_bias: 0 }
    }

    /// Why going from one input to another would disrupt the output, if it would.
    fn disruption(&self, plan: &Plan, from: &Lane, to: &Element) -> Option<String> {
        let (budget, later) = (self.budget.unwrap_or(0), to.lat - to.cot - from.offset() - plan.lat_bias);
        let (tmin, t99) = (to.accumulated.tmin + later, to.accumulated.t99 + later);
        let is_simple_change = self.budget.is_none() && (later != 0 || to.accumulated != plan.latency);
        if to.gmid != from.last.gmid {
            Some(format!("it is on the timebase {}, not {} (see gccg-retime)", to.gmid, from.last.gmid))
        } else if to.cadence() != from.last.cadence() || structure(to) != structure(&from.last) {
            Some("its rate or its essences differ".into())
        } else if is_simple_change || t99 > plan.latency.t99 || (tmin - plan.latency.tmin).abs() > budget {
            let [tmin, t99, own_tmin, most, budget] =
                [tmin, t99, plan.latency.tmin, plan.latency.t99, budget].map(format_duration);
            Some(format!(
                "its Tmin {tmin} and T99 {t99} are outside the output's {own_tmin} and {most}, with a --budget of {budget}"
            ))
        } else {
            None
        }
    }

    /// `control` gives the commands that have come in since it was last asked.
    pub fn run(
        &mut self,
        inputs: &mut dyn Inputs,
        control: &mut dyn FnMut() -> Option<Command>,
        sink: &mut Sink,
        report: &mut dyn FnMut(&mut Notes),
    ) -> Result<()> {
        let Some(firsts) = first_elements(inputs) else { return Ok(()) };
        let (mut on_air, mut lane, mut plan) = (0, Lane::new(0, &firsts[0]), self.plan_for(&firsts[0]));
        let (mut cot, mut frame, mut last_ready, mut notes) = (firsts[0].cot, 0, Nanos::MIN, Notes::default());
        loop {
            let period = lane.last.cadence().period();
            let mut deadline = cot + lane.offset() + plan.lat_bias + plan.latency.t99;
            let mut is_disruptive = false;
            let next = inputs.peek(on_air, Some(deadline));
            let jump = next.filter(|next| next.discontinuity || (next.cot - cot).abs() > LONGEST_FILLED);
            if let Some(to) = jump.map(|next| next.cot) {
                self.keep_up(inputs, on_air, &lane, cot, true);
                (cot, is_disruptive) = (to, frame > 0);
            }
            let mut fetched = lane.fetch(inputs, cot, deadline);
            self.keep_up(inputs, on_air, &lane, cot, false);
            while let Some(command) = control() {
                self.schedule.insert(if command.when == When::Now { 0 } else { self.schedule.len() }, command);
            }
            let starts_grain = fetched.as_ref().is_none_or(|element| element.stripe.index == 0);
            while let Some(Command { input, .. }) = self.schedule.pop_front_if(|next| {
                let mut waits_for_key = || {
                    let is_other = next.input != on_air && next.input < inputs.count();
                    is_other && inputs.peek(next.input, Some(deadline)).is_some_and(|next| !can_start_decoding(next))
                };
                starts_grain && is_due(next.when, frame, cot, fetched.as_ref()) && !waits_for_key()
            }) {
                // A timecode is that of the input on air, so it can't be judged before the switch.
                if self.schedule.front().is_some_and(|next| is_due(next.when, frame, cot, None)) {
                    notes.warn(format!("frame {frame}: no switch to input {input}, as the next command is due too"));
                    continue;
                }
                let Some(next) = (input != on_air && input < inputs.count())
                    .then(|| inputs.peek(input, Some(deadline)))
                    .flatten()
                    .cloned()
                else {
                    if input != on_air {
                        notes.warn(format!("frame {frame}: switch to input {input} refused: it has no element"));
                        self.refused += 1;
                    }
                    continue;
                };
                let is_far = (next.cot - cot).abs() > LONGEST_FILLED;
                match self.disruption(&plan, &lane, &next).or(is_far.then(|| "its COT is far from the output's".into()))
                {
                    Some(cause) if self.budget.is_some() && !self.force => {
                        notes
                            .warn(format!("frame {frame}: switch to input {input} refused: {cause}; --force makes it"));
                        self.refused += 1;
                        continue;
                    }
                    Some(cause) => {
                        notes.warn(format!("frame {frame}: disruptive switch to input {input}: {cause}"));
                        (plan, cot, is_disruptive) = (self.plan_for(&next), next.cot, true);
                    }
                    None => {
                        notes.info(format!("frame {frame}: switched to input {input}"));
                        plan.lat_bias += lane.offset() - (next.lat - next.cot);
                    }
                }
                (on_air, lane) = (input, Lane::new(input, &next));
                deadline = cot + lane.offset() + plan.lat_bias + plan.latency.t99;
                fetched = lane.fetch(inputs, cot, deadline);
            }
            let awaits_switch = self.schedule.front().is_some_and(|next| {
                !matches!(next.when, When::Timecode(_)) && next.input < inputs.count() && !inputs.has_ended(next.input)
            });
            if fetched.is_none() && inputs.has_ended(on_air) && !awaits_switch {
                break;
            }
            let own = lane.latency();
            if own.t99 - plan.lat_bias > plan.latency.t99 || (self.budget.is_none() && own != plan.latency) {
                notes.warn(format!(
                    "frame {frame}: the T99 of input {on_air} changes to {}, and the output's with it",
                    format_duration(own.t99)
                ));
                plan = Plan { lat_bias: plan.lat_bias.max(0), ..self.plan_for(&lane.last) };
            }
            cot = fetched.as_ref().map_or(cot, |element| element.cot);
            let mut element = lane.settle(fetched, cot, cot + lane.offset() + plan.lat_bias + plan.latency.t99)?;
            (element.lat, element.accumulated) = (element.lat + plan.lat_bias, plan.latency);
            element.discontinuity |= is_disruptive;
            last_ready = element.ready.max(element.lat + plan.latency.tmin).max(if element.discontinuity {
                Nanos::MIN
            } else {
                last_ready
            });
            element.ready = last_ready;
            element.pass_step(self.own);
            (cot, frame) = (element.cot + period, frame + (element.stripe.index + 1 == element.stripe.count) as u64);
            report(&mut notes);
            sink(element)?;
        }
        if !self.schedule.is_empty() {
            notes.warn(format!(
                "the flow ended at frame {frame}, before {} of the schedule",
                crate::user_notes::count(self.schedule.len() as u64, "command")
            ));
        }
        report(&mut notes);
        Ok(())
    }

    /// Drops what the other inputs hold from before the slot, so that none of them blocks its sender. Where the
    /// input on air `is_jumping`, the others may jump with it, so what follows their own jumps is kept.
    fn keep_up(&self, inputs: &mut dyn Inputs, on_air: usize, lane: &Lane, cot: Nanos, is_jumping: bool) {
        let half = lane.last.cadence().period() / 2;
        let is_past = |next: &Element| {
            if next.gmid == lane.last.gmid { next.cot < cot - half } else { next.lat < cot + lane.offset() - half }
        };
        for input in (0..inputs.count()).filter(|&input| input != on_air) {
            while inputs
                .peek(input, Some(Nanos::MIN))
                .is_some_and(|next| is_past(next) && !(is_jumping && next.discontinuity))
            {
                inputs.take(input);
            }
        }
    }
}

fn can_start_decoding(element: &Element) -> bool {
    let mut coded = element.essences.iter().filter(|essence| matches!(essence.format, Format::Coded(_)));
    coded.all(|essence| essence.format.kind() != Kind::Video || essence.units.first().is_some_and(|unit| unit.key))
}

fn is_due(when: When, frame: u64, cot: Nanos, element: Option<&Element>) -> bool {
    match when {
        When::Now => true,
        When::Frame(due) => frame >= due,
        When::Cot(due) => cot + 1 >= due,
        When::Timecode(due) => {
            let label = |timecode: Timecode| (timecode.hours, timecode.minutes, timecode.seconds, timecode.frames);
            element.and_then(Element::timecode).is_some_and(|now| label(now) >= label(due))
        }
    }
}
