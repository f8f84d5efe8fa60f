//! The Aligning Operation (TR-11 7.5, 7.6): contemporaneous elements of several flows become one.
//!
//! It goes slot by slot. Each input gives its element of the slot's COT, or a stand-in if that is late or missing.

use super::conceal::silenced_after;
use super::grain_size;
use super::lane::Lane;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink, first_elements};
use crate::element::{Element, Latency};
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, MAX_ESSENCES};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};

/// An input whose COT jumps while its LAT runs on waits this long for the others to jump too, and is then passed over.
const JUMPS_APART: Nanos = 200 * MILLISECOND;
const MOST_STARTS_APART: Nanos = 600 * SECOND;

/// An essence of an input. Both count from 0.
#[derive(Clone, Copy)]
pub struct EssenceOfInput {
    pub input: usize,
    pub essence: usize,
}

pub struct Aligner {
    pub own: Latency,
    /// The essences to put out; all, if empty.
    pub selection: Vec<EssenceOfInput>,
}

#[derive(Clone, Copy)]
struct Slot {
    cot: Nanos,
    /// It doesn't follow from the one before.
    is_jump: bool,
}

/// The output's timing, which is the worst of the inputs'.
struct Window {
    /// LAT less COT.
    offset: Nanos,
    latency: Latency,
}

impl Window {
    fn of(lanes: &[Lane]) -> Window {
        Window {
            offset: lanes.iter().map(Lane::offset).max().unwrap_or_default(),
            latency: lanes.iter().map(Lane::latency).fold(Latency::default(), Latency::worst),
        }
    }

    fn deadline(&self, cot: Nanos) -> Nanos {
        cot + self.offset + self.latency.t99
    }
}

fn check_timebase(inputs: &dyn Inputs, input: usize, element: &Element, leader: &Element) -> Result<()> {
    let name = inputs.name(input);
    let first = inputs.name(0);
    let advice = format!("put it through gccg-retime --timing-ref {first}");

    if element.gmid != leader.gmid {
        return Err(unsupported!(
            "{name} is on the timebase {}, and {first} on {}; {advice}",
            element.gmid,
            leader.gmid
        ));
    }

    if element.stripe.count != leader.stripe.count {
        let stripes = count(element.stripe.count.into(), "stripe");
        return Err(unsupported!(
            "{name} has {stripes} a picture, and {first} has {}; see gccg-pack --stripes",
            leader.stripe.count
        ));
    }

    if element.cadence() != leader.cadence() {
        return Err(unsupported!(
            "{name} has {} elements a second, and {first} has {}; {advice}",
            element.cadence(),
            leader.cadence()
        ));
    }
    Ok(())
}

fn check_starts(inputs: &dyn Inputs, firsts: &[Element]) -> Result<()> {
    let earliest = firsts.iter().map(|first| first.cot).min().unwrap_or_default();
    for (input, first) in firsts.iter().enumerate() {
        check_timebase(inputs, input, first, &firsts[0])?;
        if first.cot - earliest > MOST_STARTS_APART {
            return Err(unsupported!(
                "{} starts {} after another input; gccg-retime --timing-ref moves one onto the other",
                inputs.name(input),
                format_duration(first.cot - earliest)
            ));
        }
    }
    Ok(())
}

impl Aligner {
    pub fn run(&self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let Some(firsts) = first_elements(inputs) else { return Ok(()) };
        check_starts(inputs, &firsts)?;

        let mut lanes: Vec<Lane> = firsts.iter().enumerate().map(|(input, first)| Lane::new(input, first)).collect();
        let outcome = self.run_slots(inputs, &mut lanes, sink, notes);

        for (input, lane) in lanes.iter().enumerate() {
            if lane.late + lane.missing > 0 {
                let late = count(lane.late, "element");
                notes.warn(format!("{}: {late} late and {} missing, all concealed", inputs.name(input), lane.missing));
            }
        }
        outcome
    }

    fn run_slots(&self, inputs: &mut dyn Inputs, lanes: &mut [Lane], sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let mut previous: Option<Element> = None;
        while let Some(slot) = next_slot(inputs, lanes, previous.as_ref()) {
            let mut element = self.gather(inputs, lanes, slot.cot)?;
            element.discontinuity |= slot.is_jump;
            element.ready = element.ready.max(element.lat + element.accumulated.tmin);

            if let Some(before) = &previous {
                let offset_change = (element.lat - element.cot) - (before.lat - before.cot);
                element.discontinuity |= offset_change.abs() > element.rate.period();
                if !slot.is_jump {
                    // Elements leave in order.
                    element.ready = element.ready.max(before.ready - self.own.tmin);
                }
            }
            element.pass_step(self.own);

            if let Some(before) = &previous
                && before.accumulated.t99 != element.accumulated.t99
            {
                let [from, to] = [before, &element].map(|one| format_duration(one.accumulated.t99));
                notes.warn(format!("T99 changes from {from} to {to}"));
            }
            previous = Some(element.timing());
            sink(element)?;
        }
        Ok(())
    }

    /// One element of every input's part for the slot at `cot`.
    fn gather(&self, inputs: &mut dyn Inputs, lanes: &mut [Lane], cot: Nanos) -> Result<Element> {
        let deadline = Window::of(lanes).deadline(cot);
        let fetched: Vec<Option<Element>> = lanes.iter_mut().map(|lane| lane.fetch(inputs, cot, deadline)).collect();
        for (input, lane) in lanes.iter().enumerate() {
            check_timebase(inputs, input, &lane.last, &lanes[0].last)?;
        }

        let missing = lanes.iter().zip(&fetched).filter(|(_, fetched)| fetched.is_none());
        grain_size::check(lanes[0].last.rate, missing.flat_map(|(lane, _)| silenced_after(&lane.last)))?;

        // The first input has the exact COT, and what has just come may have changed the window.
        let cot = fetched[0].as_ref().map_or(cot, |first| first.cot);
        let window = Window::of(lanes);
        let mut parts = Vec::new();
        for (lane, fetched) in lanes.iter_mut().zip(fetched) {
            parts.push(lane.settle(fetched, cot, window.deadline(cot))?);
        }

        let mut element = Element {
            cot,
            lat: cot + window.offset,
            accumulated: window.latency,
            production: Vec::new(),
            ..parts[0].timing()
        };
        parts.iter_mut().for_each(|part| take_in(&mut element, part));
        element.essences = self.select(parts)?;
        Ok(element)
    }

    fn select(&self, parts: Vec<Element>) -> Result<Vec<Essence>> {
        let mut essences = Vec::new();
        for &EssenceOfInput { input, essence } in &self.selection {
            let Some(chosen) = parts.get(input).and_then(|part| part.essences.get(essence)) else {
                return Err(unsupported!(
                    "--essence {input}:{essence}: there is no such input and essence; both count from 0"
                ));
            };
            essences.push(chosen.clone());
        }
        if self.selection.is_empty() {
            essences = parts.into_iter().flat_map(|part| part.essences).collect();
        }

        if essences.len() > MAX_ESSENCES {
            return Err(unsupported!("a multiplex holds {MAX_ESSENCES} essences; choose with --essence"));
        }
        Ok(essences)
    }
}

/// Gives `whole` the flags and timestamps of a part, and makes the part's times count from the whole's COT.
fn take_in(whole: &mut Element, part: &mut Element) {
    let later_by = part.cot - whole.cot;
    for essence in part.essences.iter_mut().filter(|essence| !essence.is_absent()) {
        match essence.format {
            Format::Video(_) | Format::Audio(_) => essence.offset += later_by,
            _ => essence.units.iter_mut().for_each(|unit| unit.offset += later_by),
        }
    }

    for mut stamp in std::mem::take(&mut part.production) {
        stamp.time -= later_by;
        if !whole.production.contains(&stamp) {
            whole.production.push(stamp);
        }
    }

    whole.ready = whole.ready.max(part.ready);
    whole.discontinuity |= part.discontinuity;
    whole.concealed |= part.concealed;
    whole.live |= part.live;
}

/// The slot that follows from the last one, before it is known whether any input has it.
struct Expected {
    cot: Nanos,
    period: Nanos,
    deadline: Nanos,
}

/// What an input's next element says of the expected slot.
enum Outlook {
    /// The input has that slot, or may yet have it, or goes on a little after it.
    Continues,
    JumpsTo(Nanos),
    Ended,
}

/// `None` once every input has ended.
fn next_slot(inputs: &mut dyn Inputs, lanes: &mut [Lane], previous: Option<&Element>) -> Option<Slot> {
    let cadence = lanes[0].last.cadence();
    let grid = lanes[0].last.cot;
    let on_grid = |cot: Nanos| grid + cadence.time_of(cadence.nearest_index(cot - grid));
    let Some(previous) = previous else {
        let earliest = lanes.iter().map(|lane| lane.last.cot).min()?;
        return Some(Slot { cot: on_grid(earliest), is_jump: false });
    };

    let period = cadence.period();
    let expected = Expected { cot: on_grid(previous.cot + period), period, deadline: previous.deadline() + period };
    let mut any_continues = false;
    let mut earliest_jump: Option<Nanos> = None;
    for lane in lanes.iter_mut() {
        match expected.outlook(inputs, lane) {
            Outlook::Continues => any_continues = true,
            Outlook::JumpsTo(cot) => earliest_jump = Some(earliest_jump.map_or(cot, |other| other.min(cot))),
            Outlook::Ended => {}
        }
    }

    // The output jumps only when every input has.
    if !any_continues {
        return earliest_jump.map(|cot| Slot { cot, is_jump: true });
    }
    if earliest_jump.is_some() {
        for lane in lanes {
            expected.pass_over_lone_jump(inputs, lane);
        }
    }
    Some(Slot { cot: expected.cot, is_jump: false })
}

impl Expected {
    /// Drops the elements whose slots have gone.
    fn outlook(&self, inputs: &mut dyn Inputs, lane: &mut Lane) -> Outlook {
        while let Some(next) = lane.peek(inputs, self.deadline) {
            let ahead = next.cot - self.cot;
            let is_stale = !next.discontinuity && (-LONGEST_FILLED..-self.period / 2).contains(&ahead);
            let is_after_gap = !next.discontinuity && (0..LONGEST_FILLED).contains(&ahead);

            if is_stale {
                lane.drop_stale(inputs);
            } else if ahead.abs() <= self.period / 2 || is_after_gap {
                return Outlook::Continues;
            } else {
                return Outlook::JumpsTo(next.cot);
            }
        }
        if lane.has_ended(inputs) { Outlook::Ended } else { Outlook::Continues }
    }

    /// Drops the elements of an input that has jumped alone, as their time of arrival goes by.
    fn pass_over_lone_jump(&self, inputs: &mut dyn Inputs, lane: &mut Lane) {
        while let Some(next) = lane.peek(inputs, self.deadline) {
            let apart = (next.cot - self.cot).abs();
            let has_jumped = apart > self.period && (next.discontinuity || apart > LONGEST_FILLED);

            let grace = if lane.is_astray { -self.period / 2 } else { JUMPS_APART };
            let has_waited = (lane.last.lat + 1..self.cot + lane.offset() - grace).contains(&next.lat);
            if !has_jumped || !has_waited {
                return;
            }
            lane.drop_astray(inputs);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::steps::simulated::{Arrivals, PERIOD};

    #[test]
    fn an_input_that_slows_down_and_says_so_is_followed() {
        let steady = Arrivals::flow(50, |_| PERIOD);
        let slowing = Arrivals::flow(50, |index| if index < 10 { PERIOD } else { 5 * PERIOD });
        let mut arrivals = Arrivals(vec![steady, slowing]);

        let mut output = Vec::new();
        let mut keep = |element: Element| {
            output.push(element);
            Ok(())
        };
        let aligner = Aligner { own: Latency::default(), selection: Vec::new() };
        aligner.run(&mut arrivals, &mut keep, &mut Notes::default()).unwrap();

        // Element 10 comes when slot 14 is due. It is of no use by then, but for its T99.
        let concealed: Vec<usize> = (0..output.len()).filter(|&slot| output[slot].concealed).collect();
        assert_eq!(output.len(), 50);
        assert_eq!(concealed, [10, 11, 12, 13]);
        assert_eq!(output[13].accumulated.t99, PERIOD);
        assert_eq!(output[14].accumulated.t99, 5 * PERIOD);
    }
}
