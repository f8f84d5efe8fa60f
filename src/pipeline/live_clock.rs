//! Elements on the live clock: when they leave a step, and whether the step keeps its T99 (TR-11 7.3).

use crate::element::{Element, Latency};
use crate::io::clock;
use crate::steps::linearize::LONGEST_FILLED;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration, round_up};
use crate::user_notes::{Notes, count};

/// What a step on a live flow advertises for handing an element on, beside its own T99.
pub const HANDOVER: Latency = Latency { tmin: 0, t99: 10 * MILLISECOND };

/// An element that was stored, or is from another clock, must not hold a step for ever.
const LONGEST_HOLD: Nanos = 60 * SECOND;
/// The time that a live source gets to make its first frame.
const FIRST_FRAME_LEAD: Nanos = 50 * MILLISECOND;

/// T99 allows one element in this many to miss it.
const ELEMENTS_A_MISS: u64 = 1000;
/// A rise of T99 pauses the far end's output, so one stall of the machine is not reason enough.
const FEWEST_MISSES: u64 = 3;
/// How long a step is not judged after its reader has held it up.
const RECOVERY: Nanos = SECOND;

/// Plays a recorded flow out live, from now.
#[derive(Default)]
pub struct Playout {
    /// Added to the recorded local times.
    shift: Option<Nanos>,
    next_lat: Nanos,
}

impl Playout {
    pub fn make_live(&mut self, element: &mut Element) {
        if element.live {
            return;
        }

        let shift = match self.shift {
            None => clock::now() + 2 * HANDOVER.t99 - element.lat,
            // Where recorded time goes back, as between two files, live time runs on.
            Some(_) if element.discontinuity => self.next_lat - element.lat,
            Some(shift) => shift,
        };
        element.live = true;
        element.lat += shift;
        element.ready += shift;

        self.shift = Some(shift);
        self.next_lat = element.lat + element.cadence().period();
    }
}

/// Stamps an element as leaving now.
pub fn hand_over(element: &mut Element) {
    element.ready = clock::now();
    element.raise_t99(HANDOVER.t99);
}

/// When a live element may leave.
pub fn departure(element: &Element) -> Nanos {
    element.ready.min(clock::now() + LONGEST_HOLD)
}

/// The time of a live source's first frame.
pub fn first_frame(rate: Rate) -> Nanos {
    rate.time_of(rate.index_at(clock::now() + FIRST_FRAME_LEAD) + 1)
}

/// A quarter more than a latency that was seen, so that T99 isn't raised again and again.
pub fn t99_for(latency: Nanos) -> Nanos {
    round_up(latency + latency / 4, MILLISECOND)
}

/// The T99 that the first live element calls for. How long a codec takes to start depends on its build and on the
/// host's load, so no default could hold everywhere. [`T99Keeper`] would raise it too, but with a warning.
pub fn t99_to_start(first: &Element, usual: Latency, notes: &mut Notes) -> Nanos {
    let taken = clock::now() - first.ready.max(first.lat);
    let needed = t99_for(taken);
    let is_recording = taken > LONGEST_FILLED;
    if is_recording || needed <= usual.t99 {
        return 0;
    }

    let taken = format_duration(taken);
    notes.info(format!("the first element took {taken}, so this step's T99 is {} (--t99)", format_duration(needed)));
    needed
}

/// Stamps the live elements that leave a step, and raises the step's T99 when it proves untrue.
#[derive(Default)]
pub struct T99Keeper {
    /// Added to the declared T99.
    raise: Nanos,
    judged: u64,
    /// Since the last raise.
    misses: u64,
    worst_overrun: Nanos,
    all_misses: u64,
    /// When the element that is being written was stamped, and how long its writing may take.
    stamped_at: Nanos,
    write_allowance: Nanos,
    excused_until: Nanos,
}

impl T99Keeper {
    /// Call as an element leaves. Its `ready` is the earliest time at which it could have left.
    pub fn stamp(&mut self, element: &mut Element, notes: &mut Notes) {
        self.stamp_at(clock::now(), element, notes);
    }

    /// Call when the element is written. Time that a slow reader takes is not the step's latency: counting it would
    /// raise T99, make a linearizing reader wait longer still, and so on without end.
    pub fn note_written(&mut self) {
        self.note_written_at(clock::now());
    }

    pub fn finish(&self, notes: &mut Notes) {
        if self.raise > 0 {
            let missed = count(self.all_misses, "element");
            notes.info(format!("{missed} missed this step's T99, which ended {} higher", format_duration(self.raise)));
        }
    }

    fn stamp_at(&mut self, now: Nanos, element: &mut Element, notes: &mut Notes) {
        element.raise_t99(HANDOVER.t99);
        let latency = element.own.tmin + now - element.ready;

        let is_recording = latency > LONGEST_FILLED;
        if !is_recording && now >= self.excused_until {
            self.judge(latency, element.own.t99, notes);
        }

        element.raise_t99(self.raise);
        element.ready = now;
        self.stamped_at = now;
        self.write_allowance = element.cadence().period() / 2;
    }

    fn note_written_at(&mut self, now: Nanos) {
        if now - self.stamped_at > self.write_allowance {
            self.excused_until = now + RECOVERY;
        }
    }

    fn judge(&mut self, latency: Nanos, declared: Nanos, notes: &mut Notes) {
        self.judged += 1;
        let advertised = declared + self.raise;
        if latency <= advertised {
            return;
        }
        self.misses += 1;
        self.all_misses += 1;
        self.worst_overrun = self.worst_overrun.max(latency - advertised);

        // Nothing has a cadence yet that a rise with the first element could break.
        let is_first = self.judged == 1;
        let is_broken = self.misses >= FEWEST_MISSES && self.misses * ELEMENTS_A_MISS > self.judged;
        if !is_first && !is_broken {
            return;
        }

        let worst = advertised + self.worst_overrun;
        let raised = t99_for(worst);
        notes.warn(format!(
            "this step took {} and broke its T99 of {}, which is raised to {}",
            format_duration(worst),
            format_duration(advertised),
            format_duration(raised)
        ));
        self.raise = raised - declared;
        self.misses = 0;
        self.worst_overrun = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The T99 in milliseconds of each element of a step that declares 20 ms and takes `latencies`.
    fn advertised(latencies: &[Nanos], writing: Nanos) -> (Vec<Nanos>, Notes) {
        let mut keeper = T99Keeper::default();
        let mut notes = Notes::default();
        let mut all = Vec::new();
        for (index, latency) in (0..).zip(latencies) {
            let mut element = Element::new(Rate::hz(50), index * 20 * MILLISECOND);
            element.pass_step(Latency { tmin: 0, t99: 20 * MILLISECOND });
            let now = element.lat + latency * MILLISECOND;
            keeper.stamp_at(now, &mut element, &mut notes);
            keeper.note_written_at(now + writing * MILLISECOND);
            all.push(element.accumulated.t99 / MILLISECOND);
        }
        (all, notes)
    }

    #[test]
    fn a_step_that_keeps_missing_its_t99_raises_it_and_says_so() {
        let (all, mut notes) = advertised(&[5, 5, 60, 80, 60, 60, 5], 1);
        assert_eq!(all, [30, 30, 30, 30, 100, 100, 100]);
        assert_eq!(notes.take().len(), 1);
    }

    #[test]
    fn a_slow_first_element_raises_it_at_once() {
        assert_eq!(advertised(&[80, 5], 1).0, [100, 100]);
    }

    #[test]
    fn one_stall_and_a_slow_reader_raise_nothing() {
        assert_eq!(advertised(&[5, 200, 5, 5], 1).0, [30; 4]);
        assert_eq!(advertised(&[5, 200, 200, 200, 200], 19).0, [30; 5]);
    }
}
