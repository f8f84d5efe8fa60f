//! The Aligning Operation (TR-11 7.5, 7.6): contemporaneous elements of several flows become one.

use super::conceal::silenced_after;
use super::grain_size;
use super::lane::Lane;
use super::linearize::LONGEST_FILLED;
use super::ports::{Inputs, Sink};
use crate::element::{Element, Latency};
use crate::error::{Result, unsupported};
use crate::essence::{Format, MAX_ESSENCES};
use crate::time::{MILLISECOND, Nanos, format_duration};
use crate::user_notes::{Notes, count};

/// An input whose COT jumps while its LAT runs on waits this long for the others to jump too, and is then passed over.
const JUMPS_APART: Nanos = 200 * MILLISECOND;

pub struct Aligner {
    pub own: Latency,
    /// The input and essence of each essence to put out; all, if empty.
    pub selection: Vec<(usize, usize)>,
}

/// The first element of every input. `None` if an input has none, which its reader reports.
pub fn first_elements(inputs: &mut dyn Inputs) -> Option<Vec<Element>> {
    (0..inputs.count()).map(|input| inputs.peek(input, None).cloned()).collect()
}

fn check_timebase(inputs: &dyn Inputs, input: usize, element: &Element, leader: &Element) -> Result<()> {
    let (name, first) = (inputs.name(input), inputs.name(0));
    let advice = format!("put it through gccg-retime --timing-ref {first}");
    if element.gmid != leader.gmid {
        return Err(unsupported!(
            "{name} is on the timebase {}, and {first} on {}; {advice}",
            element.gmid,
            leader.gmid
        ));
    }
    if element.stripe.count != leader.stripe.count {
        let (ours, theirs) = (count(element.stripe.count.into(), "stripe"), leader.stripe.count);
        return Err(unsupported!("{name} has {ours} a picture, and {first} has {theirs}; see gccg-pack --stripes"));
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

impl Aligner {
    pub fn run(&self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let Some(firsts) = first_elements(inputs) else { return Ok(()) };
        let earliest = firsts.iter().map(|first| first.cot).min().unwrap_or_default();
        for (input, first) in firsts.iter().enumerate() {
            check_timebase(inputs, input, first, &firsts[0])?;
            if first.cot - earliest > 60 * LONGEST_FILLED {
                let (name, gap) = (inputs.name(input), format_duration(first.cot - earliest));
                return Err(unsupported!(
                    "{name} starts {gap} after another input; gccg-retime --timing-ref moves one onto the other"
                ));
            }
        }
        let mut lanes: Vec<Lane> = firsts.iter().enumerate().map(|(input, first)| Lane::new(input, first)).collect();
        let outcome = self.run_slots(inputs, &mut lanes, sink, notes);
        for (input, lane) in lanes.iter().enumerate().filter(|(_, lane)| lane.late + lane.missing > 0) {
            notes.warn(format!(
                "{}: {} late and {} missing, all concealed",
                inputs.name(input),
                count(lane.late, "element"),
                lane.missing
            ));
        }
        outcome
    }

    fn run_slots(&self, inputs: &mut dyn Inputs, lanes: &mut [Lane], sink: &mut Sink, notes: &mut Notes) -> Result<()> {
        let mut previous: Option<Element> = None;
        while let Some((mut cot, jumps)) = next_slot(inputs, lanes, previous.as_ref()) {
            let window = |lanes: &[Lane]| {
                (
                    lanes.iter().map(Lane::offset).max().unwrap_or_default(),
                    lanes.iter().map(Lane::latency).fold(Latency::default(), Latency::worst),
                )
            };
            let (offset, latency) = window(lanes);
            let fetched: Vec<_> =
                lanes.iter_mut().map(|lane| lane.fetch(inputs, cot, cot + offset + latency.t99)).collect();
            (0..lanes.len()).try_for_each(|input| check_timebase(inputs, input, &lanes[input].last, &lanes[0].last))?;
            cot = fetched[0].as_ref().map_or(cot, |first| first.cot);
            let (offset, latency) = window(lanes);
            let missing = lanes.iter().zip(&fetched).filter(|(_, fetched)| fetched.is_none());
            grain_size::check(lanes[0].last.rate, missing.flat_map(|(lane, _)| silenced_after(&lane.last)))?;
            let parts = lanes
                .iter_mut()
                .zip(fetched)
                .map(|(lane, fetched)| lane.settle(fetched, cot, cot + offset + latency.t99));
            let mut element = self.merge(parts.collect::<Result<_>>()?, cot)?;
            (element.lat, element.accumulated) = (cot + offset, latency);
            let lat_jumps = |before: &Element| {
                (element.lat - element.cot - (before.lat - before.cot)).abs() > element.rate.period()
            };
            element.discontinuity |= jumps || previous.as_ref().is_some_and(lat_jumps);
            let not_before =
                previous.as_ref().filter(|_| !jumps).map_or(Nanos::MIN, |previous| previous.ready - self.own.tmin);
            element.ready = element.ready.max(element.lat + latency.tmin).max(not_before);
            element.pass_step(self.own);
            if let Some(before) = previous.filter(|before| before.accumulated.t99 != element.accumulated.t99) {
                notes.warn(format!(
                    "T99 changes from {} to {}",
                    format_duration(before.accumulated.t99),
                    format_duration(element.accumulated.t99)
                ));
            }
            previous = Some(element.timing());
            sink(element)?;
        }
        Ok(())
    }

    fn merge(&self, mut parts: Vec<Element>, cot: Nanos) -> Result<Element> {
        let mut element = Element { cot, production: Vec::new(), ..parts[0].timing() };
        for part in &mut parts {
            for essence in part.essences.iter_mut().filter(|essence| !essence.is_absent()) {
                match essence.format {
                    Format::Video(_) | Format::Audio(_) => essence.offset += part.cot - cot,
                    _ => essence.units.iter_mut().for_each(|unit| unit.offset += part.cot - cot),
                }
            }
            for mut stamp in std::mem::take(&mut part.production) {
                stamp.time += cot - part.cot;
                if !element.production.contains(&stamp) {
                    element.production.push(stamp);
                }
            }
            element.ready = element.ready.max(part.ready);
            element.discontinuity |= part.discontinuity;
            element.concealed |= part.concealed;
            element.live |= part.live;
        }
        let chosen = |&(input, index): &(usize, usize)| {
            let essence = parts.get(input).and_then(|part| part.essences.get(index));
            essence.cloned().ok_or_else(|| {
                unsupported!("--essence {input}:{index}: there is no such input and essence; both count from 0")
            })
        };
        element.essences = match self.selection.is_empty() {
            true => parts.into_iter().flat_map(|part| part.essences).collect(),
            false => self.selection.iter().map(chosen).collect::<Result<_>>()?,
        };
        if element.essences.len() > MAX_ESSENCES {
            Err(unsupported!("a multiplex holds {MAX_ESSENCES} essences; choose with --essence"))
        } else {
            Ok(element)
        }
    }
}

/// The COT of the next slot, and whether it jumps there; `None` once every input has ended.
fn next_slot(inputs: &mut dyn Inputs, lanes: &mut [Lane], previous: Option<&Element>) -> Option<(Nanos, bool)> {
    let (cadence, grid) = (lanes[0].last.cadence(), lanes[0].last.cot);
    let on_grid = |cot: Nanos| grid + cadence.time_of(cadence.nearest_index(cot - grid));
    let Some(previous) = previous else {
        return lanes.iter().map(|lane| lane.last.cot).min().map(|cot| (on_grid(cot), false));
    };
    let expected = on_grid(previous.cot + cadence.period());
    let deadline = previous.deadline() + cadence.period();
    let (mut elsewhere, mut is_awaited) = (None::<Nanos>, false);
    for input in 0..lanes.len() {
        loop {
            match inputs.peek(input, Some(deadline)).map(|next| (next.cot, next.discontinuity)) {
                Some((cot, false)) if (-LONGEST_FILLED..-cadence.period() / 2).contains(&(cot - expected)) => {
                    inputs.take(input);
                    continue;
                }
                Some((cot, flagged))
                    if (cot - expected).abs() <= cadence.period() / 2
                        || (!flagged && (0..LONGEST_FILLED).contains(&(cot - expected))) =>
                {
                    is_awaited = true
                }
                Some((cot, _)) => elsewhere = Some(elsewhere.map_or(cot, |other| other.min(cot))),
                None => is_awaited |= !inputs.has_ended(input),
            }
            break;
        }
    }
    if !is_awaited {
        return elsewhere.map(|cot| (cot, true));
    }
    for (input, lane) in lanes.iter_mut().enumerate().filter(|_| elsewhere.is_some()) {
        let has_jumped_alone = |next: &Element, lane: &Lane| {
            let until = expected + if lane.is_astray { cadence.period() / 2 } else { -JUMPS_APART };
            (next.cot - expected).abs() > cadence.period()
                && (next.discontinuity || (next.cot - expected).abs() > LONGEST_FILLED)
                && (lane.last.lat + 1..until + lane.offset()).contains(&next.lat)
        };
        while inputs.peek(input, Some(deadline)).is_some_and(|next| has_jumped_alone(next, lane)) {
            lane.is_astray = inputs.take(input).is_some();
        }
    }
    Some((expected, false))
}
