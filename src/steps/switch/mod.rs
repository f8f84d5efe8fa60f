//! Routing (TR-11 7.4): one of several inputs at a time, through Simple Inputs or Planned Switching Inputs.
//!
//! It goes slot by slot: fetch the element of the input on air, obey the commands that are due, and put out what is
//! then on air.

mod command;

pub use command::Command;

use super::lane::Lane;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink, first_elements};
use crate::element::{Element, Latency};
use crate::error::Result;
use crate::essence::{Format, Kind};
use crate::time::{Nanos, format_duration};
use crate::user_notes::{Notes, count};
use command::When;
use std::collections::VecDeque;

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

impl Switcher {
    /// `control` gives the commands that have come in since it was last asked.
    pub fn run(
        &mut self,
        inputs: &mut dyn Inputs,
        control: &mut dyn FnMut() -> Option<Command>,
        sink: &mut Sink,
        report: &mut dyn FnMut(&mut Notes),
    ) -> Result<()> {
        let Some(firsts) = first_elements(inputs) else { return Ok(()) };
        let mut output = Output {
            on_air: 0,
            lane: Lane::new(0, &firsts[0]),
            plan: self.plan_for(&firsts[0]),
            cot: firsts[0].cot,
            frame: 0,
            deadline: 0,
            fetched: None,
            is_disrupted: false,
            last_ready: Nanos::MIN,
            notes: Notes::default(),
            switcher: self,
            inputs,
        };

        loop {
            let period = output.lane.last.cadence().period();
            output.start_slot();
            while let Some(command) = control() {
                output.switcher.add(command);
            }
            output.obey_commands();
            if output.has_ended() {
                break;
            }

            let element = output.finish_slot(period)?;
            report(&mut output.notes);
            sink(element)?;
        }

        let unused = output.switcher.schedule.len() as u64;
        if unused > 0 {
            let commands = count(unused, "command");
            output.notes.warn(format!("the flow ended at frame {}, before {commands} of the schedule", output.frame));
        }
        report(&mut output.notes);
        Ok(())
    }

    fn add(&mut self, command: Command) {
        if command.when == When::Now {
            self.schedule.push_front(command);
        } else {
            self.schedule.push_back(command);
        }
    }

    fn plan_for(&self, element: &Element) -> Plan {
        let Latency { tmin, t99 } = element.accumulated;
        Plan { latency: Latency { tmin, t99: t99 + self.budget.unwrap_or(0) }, lat_bias: 0 }
    }
}

/// A switcher at work.
struct Output<'a> {
    switcher: &'a mut Switcher,
    inputs: &'a mut dyn Inputs,
    on_air: usize,
    lane: Lane,
    plan: Plan,
    /// The present slot.
    cot: Nanos,
    frame: u64,
    deadline: Nanos,
    fetched: Option<Element>,
    is_disrupted: bool,
    last_ready: Nanos,
    notes: Notes,
}

impl Output<'_> {
    fn slot_deadline(&self) -> Nanos {
        self.cot + self.lane.offset() + self.plan.lat_bias + self.plan.latency.t99
    }

    /// Fetches the element of the input on air, and follows that input if it jumps.
    fn start_slot(&mut self) {
        self.deadline = self.slot_deadline();
        self.is_disrupted = false;

        let next = self.inputs.peek(self.on_air, Some(self.deadline));
        let jump = next.filter(|next| next.discontinuity || (next.cot - self.cot).abs() > LONGEST_FILLED);
        if let Some(to) = jump.map(|next| next.cot) {
            self.drop_past_of_others(true);
            self.cot = to;
            self.is_disrupted = self.frame > 0;
        }

        self.fetched = self.lane.fetch(self.inputs, self.cot, self.deadline);
        self.drop_past_of_others(false);
    }

    /// Drops what the other inputs hold from before the slot, so that none of them blocks its sender. Where the
    /// input on air `is_jumping`, the others may jump with it, so what follows their own jumps is kept.
    fn drop_past_of_others(&mut self, is_jumping: bool) {
        let start = self.cot - self.lane.last.cadence().period() / 2;
        let is_past = |next: &Element| {
            let shares_timebase = next.gmid == self.lane.last.gmid;
            if shares_timebase { next.cot < start } else { next.lat < start + self.lane.offset() }
        };

        for input in (0..self.inputs.count()).filter(|&input| input != self.on_air) {
            while let Some(next) = self.inputs.peek(input, Some(Nanos::MIN))
                && is_past(next)
                && !(is_jumping && next.discontinuity)
            {
                self.inputs.take(input);
            }
        }
    }

    fn obey_commands(&mut self) {
        let starts_grain = self.fetched.as_ref().is_none_or(|element| element.stripe.index == 0);
        while starts_grain && let Some(Command { input, .. }) = self.take_due_command() {
            // A timecode is that of the input on air, so the next one can't be judged before this switch.
            let next = self.switcher.schedule.front();
            if next.is_some_and(|next| next.when.is_due(self.frame, self.cot, None)) {
                self.warn(format!("no switch to input {input}, as the next command is due too"));
            } else if input != self.on_air {
                self.switch_to(input);
            }
        }
    }

    /// A switch to compressed video waits for its keyframe.
    fn take_due_command(&mut self) -> Option<Command> {
        let command = *self.switcher.schedule.front()?;
        if !command.when.is_due(self.frame, self.cot, self.fetched.as_ref()) {
            return None;
        }
        if command.input != self.on_air && self.peek(command.input).is_some_and(|next| !can_start_decoding(next)) {
            return None;
        }
        self.switcher.schedule.pop_front()
    }

    fn peek(&mut self, input: usize) -> Option<&Element> {
        if input < self.inputs.count() { self.inputs.peek(input, Some(self.deadline)) } else { None }
    }

    fn switch_to(&mut self, input: usize) {
        let Some(next) = self.peek(input).cloned() else {
            self.refuse(input, "it has no element");
            return;
        };

        match self.disruption_by(&next) {
            Some(cause) if self.switcher.budget.is_some() && !self.switcher.force => {
                self.refuse(input, &format!("{cause}; --force makes it"));
                return;
            }
            Some(cause) => {
                self.warn(format!("disruptive switch to input {input}: {cause}"));
                self.plan = self.switcher.plan_for(&next);
                self.cot = next.cot;
                self.is_disrupted = true;
            }
            None => {
                self.notes.info(format!("frame {}: switched to input {input}", self.frame));
                self.plan.lat_bias += self.lane.offset() - (next.lat - next.cot);
            }
        }

        self.on_air = input;
        self.lane = Lane::new(input, &next);
        self.deadline = self.slot_deadline();
        self.fetched = self.lane.fetch(self.inputs, self.cot, self.deadline);
    }

    /// Why going to the input of this element would disrupt the output, if it would.
    fn disruption_by(&self, to: &Element) -> Option<String> {
        let from = &self.lane.last;
        if to.gmid != from.gmid {
            return Some(format!("it is on the timebase {}, not {} (see gccg-retime)", to.gmid, from.gmid));
        }
        if to.cadence() != from.cadence() || formats(to).ne(formats(from)) {
            return Some("its rate or its essences differ".into());
        }

        // An input that arrives later for its COT has that much more latency.
        let later_by = to.lat - to.cot - self.lane.offset() - self.plan.lat_bias;
        let tmin = to.accumulated.tmin + later_by;
        let t99 = to.accumulated.t99 + later_by;
        let planned = self.plan.latency;
        let budget = self.switcher.budget.unwrap_or(0);

        let is_simple_change = self.switcher.budget.is_none() && (later_by != 0 || to.accumulated != planned);
        if is_simple_change || t99 > planned.t99 || (tmin - planned.tmin).abs() > budget {
            let [tmin, t99, own_tmin, own_t99, budget] =
                [tmin, t99, planned.tmin, planned.t99, budget].map(format_duration);
            return Some(format!(
                "its Tmin {tmin} and T99 {t99} are outside the output's {own_tmin} and {own_t99}, with a --budget of {budget}"
            ));
        }
        if (to.cot - self.cot).abs() > LONGEST_FILLED {
            return Some("its COT is far from the output's".into());
        }
        None
    }

    fn warn(&mut self, text: String) {
        self.notes.warn(format!("frame {}: {text}", self.frame));
    }

    fn refuse(&mut self, input: usize, cause: &str) {
        self.warn(format!("switch to input {input} refused: {cause}"));
        self.switcher.refused += 1;
    }

    /// An input that has ended is concealed for as long as a switch away from it can still come.
    fn has_ended(&self) -> bool {
        let awaits_switch = self.switcher.schedule.front().is_some_and(|next| {
            let can_come_due = !matches!(next.when, When::Timecode(_));
            can_come_due && next.input < self.inputs.count() && !self.inputs.has_ended(next.input)
        });
        self.fetched.is_none() && self.inputs.has_ended(self.on_air) && !awaits_switch
    }

    fn follow_latency_of_input(&mut self) {
        let own = self.lane.latency();
        let outgrows_plan = own.t99 - self.plan.lat_bias > self.plan.latency.t99;
        let is_simple_change = self.switcher.budget.is_none() && own != self.plan.latency;
        if outgrows_plan || is_simple_change {
            let t99 = format_duration(own.t99);
            self.warn(format!("the T99 of input {} changes to {t99}, and the output's with it", self.on_air));
            self.plan = Plan { lat_bias: self.plan.lat_bias.max(0), ..self.switcher.plan_for(&self.lane.last) };
        }
    }

    /// Gives the slot's element, and moves on by `period`.
    fn finish_slot(&mut self, period: Nanos) -> Result<Element> {
        self.follow_latency_of_input();
        let fetched = self.fetched.take();
        self.cot = fetched.as_ref().map_or(self.cot, |element| element.cot);

        let mut element = self.lane.settle(fetched, self.cot, self.slot_deadline())?;
        element.lat += self.plan.lat_bias;
        element.accumulated = self.plan.latency;
        element.discontinuity |= self.is_disrupted;

        element.ready = element.ready.max(element.lat + self.plan.latency.tmin);
        if !element.discontinuity {
            element.ready = element.ready.max(self.last_ready);
        }
        self.last_ready = element.ready;
        element.pass_step(self.switcher.own);

        self.cot = element.cot + period;
        if element.stripe.index + 1 == element.stripe.count {
            self.frame += 1;
        }
        Ok(element)
    }
}

fn formats(element: &Element) -> impl Iterator<Item = &Format> {
    element.essences.iter().map(|essence| &essence.format)
}

fn can_start_decoding(element: &Element) -> bool {
    let is_coded_video = |format: &Format| matches!(format, Format::Coded(_)) && format.kind() == Kind::Video;
    let mut coded = element.essences.iter().filter(|essence| is_coded_video(&essence.format));
    coded.all(|essence| essence.units.first().is_some_and(|unit| unit.key))
}
