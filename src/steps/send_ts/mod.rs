//! Turns linearized elements into a constant-rate transport stream.
//!
//! The system clock shows COT, and runs on evenly where COT jumps. A recorded flow is measured before it starts, to
//! find its rate. A live one starts at once, at the rate that its essences declare, and each element is presented one
//! fixed delay after it is in hand.

mod carried;
mod demand;
mod lineup;

use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration};
use crate::ts::kinds::LONG_ADVANCE;
use crate::ts::mux::{Multiplexer, Wire};
use crate::ts::origin::{self, Origin};
use crate::user_notes::{Notes, count};
use carried::{Carried, Departure};
use lineup::Lineup;

/// With no rate given, this much of a recorded flow is measured first.
const MEASURED_TIME: Nanos = 20 * SECOND;
const MEASURED_BYTES: usize = 24 << 20;
/// A longer step between elements is a jump, which the system clock doesn't follow.
const LONGEST_GAP: Nanos = 10 * SECOND;
/// A recorded multiplex starts this long before its first PES packet, with its tables.
const LEAD_IN: Nanos = 10 * MILLISECOND;
/// What a live flow's delay has to spare, for tables and PCRs.
const LIVE_MARGIN: Nanos = 10 * MILLISECOND;
/// How long a live flow waits for the headers of its video, which tell its rate and its delay.
const LONGEST_HEADER_WAIT: Nanos = 3 * SECOND;
const MAX_RATE: u64 = 10_000_000_000;

/// A quarter more than is `needed`.
fn roomy(needed: u64) -> u64 {
    let needed = needed.min(MAX_RATE);
    (needed + needed / 4).next_multiple_of(100_000)
}

/// Gives each element its system time: the first one's COT, and a whole number of grains.
struct GrainClock {
    start: Nanos,
    rate: Rate,
    grains: i64,
    /// The last element's COT, or its LAT if it was live.
    last: Nanos,
}

impl GrainClock {
    /// What shows how many grains lie between two elements. A live multiplex must keep pace with the local clock.
    fn pace_of(element: &Element) -> Nanos {
        if element.live { element.lat } else { element.cot }
    }

    fn starting_at(element: &Element) -> GrainClock {
        GrainClock { start: element.cot, rate: element.rate, grains: 0, last: Self::pace_of(element) }
    }

    fn now(&self) -> Nanos {
        self.start + self.rate.time_of(self.grains)
    }

    fn advance_to(&mut self, element: &Element) {
        let step = Self::pace_of(element) - self.last;
        self.last += step;
        self.grains += if (0..LONGEST_GAP).contains(&step) { self.rate.nearest_index(step).max(1) } else { 1 };
        if element.rate != self.rate {
            *self = GrainClock { start: self.now(), ..GrainClock::starting_at(element) };
        }
    }
}

#[derive(Default)]
pub struct TsSender {
    mux: Multiplexer,
    asked_rate: Option<u64>,
    lineup: Lineup,
    essences: Vec<Carried>,
    clock: Option<GrainClock>,
    first_time: Nanos,
    discontinuities: u8,
    /// The last element's `ready` less its system time.
    to_local: Option<Nanos>,
    /// How far the multiplex runs behind the elements.
    delay: Nanos,
    /// Live elements that came before the headers of their video.
    skipped: u64,
    has_raised_rate: bool,
    has_dropped_production: bool,
}

impl TsSender {
    pub fn new(asked_rate: Option<u64>) -> TsSender {
        TsSender { asked_rate, ..TsSender::default() }
    }

    /// Bits a second; 0 before the start.
    pub fn rate(&self) -> u64 {
        self.mux.rate()
    }

    /// From an element's `ready` to the local time at which the PCR reaches its PTS.
    pub fn presentation_delay(&self) -> Nanos {
        self.delay
    }

    /// `wire` takes each transport packet and its local time.
    pub fn push(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        self.essences.resize_with(self.essences.len().max(element.essences.len()), Carried::default);
        self.lineup.follow(&element.essences, &mut self.mux, notes);
        for (carried, essence) in self.essences.iter_mut().zip(&element.essences) {
            carried.read_headers(essence, element.rate);
        }

        if element.live { self.push_live(element, wire, notes) } else { self.push_recorded(element, wire, notes) }
    }

    fn push_recorded(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        let time = self.system_time(element);
        let lag = element.essences.iter().map(demand::lag).max().unwrap_or(0);
        self.delay = self.delay.max(lag + LONG_ADVANCE + 2 * LEAD_IN);
        self.queue(element, time, None, notes);

        // Small changes are drift, which the packets follow. A jump would leave a gap or an overlap in a capture.
        let to_local = element.ready - time;
        if self.rate() == 0 || self.to_local.is_none_or(|known| (to_local - known).abs() <= MILLISECOND) {
            self.to_local = Some(to_local);
        }

        let enough = if self.asked_rate.is_some() { SECOND } else { MEASURED_TIME };
        if self.rate() == 0 && time - self.first_time <= enough && self.mux.queued_bytes() < MEASURED_BYTES {
            return Ok(());
        }
        self.write(Some(time - self.delay + 2 * LEAD_IN), wire, notes)
    }

    fn push_live(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        let lacks_headers = self.essences.iter().any(Carried::lacks_headers);
        if self.clock.is_none() && lacks_headers && element.rate.time_of(self.skipped as i64) < LONGEST_HEADER_WAIT {
            self.skipped += 1;
            return Ok(());
        }
        if self.clock.is_none() && self.skipped > 0 {
            notes.info(format!("skipped {} before the first keyframe", count(self.skipped, "element")));
        }

        let time = self.system_time(element);
        self.to_local = Some(element.ready - time);
        let declared_rate = self.follow_demand(element, notes);
        self.queue(element, time, Some(time - self.delay), notes);

        if self.rate() == 0 && !self.lineup.is_empty() {
            self.mux.set_rate(roomy(declared_rate), time - self.delay);
            let rate = self.asked_rate.unwrap_or_else(|| roomy(declared_rate.max(self.mux.rate_for_backlog())));
            self.start(rate, time - self.delay, notes);
        } else if self.asked_rate.is_none() && self.mux.rate_for_backlog() > self.rate() {
            self.raise_rate(self.mux.rate_for_backlog(), notes);
        }
        // All that comes after this belongs to the next element.
        self.write(Some(time + element.rate.period() - self.delay), wire, notes)
    }

    /// Makes the delay long enough for a live element, and gives the rate that its essences declare.
    fn follow_demand(&mut self, element: &Element, notes: &mut Notes) -> u64 {
        let mut rate = self.mux.overhead();
        let mut delay = 0;
        for (index, (carried, essence)) in self.essences.iter().zip(&element.essences).enumerate() {
            if let Some(route) = self.lineup.route(index) {
                let demand = demand::of(essence, route.kind, &carried.tracker, element.rate);
                rate += demand.bit_rate;
                delay = delay.max(demand.delay);
            }
        }

        // Half of the margin may go before the delay has to rise.
        if delay + LIVE_MARGIN / 2 > self.delay {
            if self.rate() != 0 {
                notes.warn(format!(
                    "an essence now needs more time to reach its decoder, so the output pauses for {}",
                    format_duration(delay + LIVE_MARGIN - self.delay)
                ));
            }
            self.delay = delay + LIVE_MARGIN;
        }
        rate
    }

    fn system_time(&mut self, element: &Element) -> Nanos {
        match &mut self.clock {
            Some(clock) => clock.advance_to(element),
            None => self.first_time = element.cot,
        }
        self.clock.get_or_insert_with(|| GrainClock::starting_at(element)).now()
    }

    fn origin_of(&mut self, element: &Element, notes: &mut Notes) -> Origin {
        self.discontinuities = self.discontinuities.wrapping_add(element.discontinuity.into());
        if !origin::has_room_for(&element.production) && !std::mem::replace(&mut self.has_dropped_production, true) {
            notes.warn(
                "left out Production Timestamps: a transport stream carries 4 kB of them, with labels of 255 bytes",
            );
        }
        Origin {
            cot: element.cot,
            gmid: element.gmid,
            rate: element.rate,
            discontinuity: element.discontinuity,
            discontinuities: self.discontinuities,
            concealed: element.concealed,
            production: Some(element.production.clone()),
        }
    }

    fn queue(&mut self, element: &Element, time: Nanos, in_hand: Option<Nanos>, notes: &mut Notes) {
        let departure = Departure { origin: self.origin_of(element, notes), time, in_hand };
        for (index, (carried, essence)) in self.essences.iter_mut().zip(&element.essences).enumerate() {
            let Some(route) = self.lineup.route(index) else { continue };
            let fits = carried.queue(essence, route, &departure, &mut self.mux);
            if !fits && !std::mem::replace(&mut carried.is_too_large, true) {
                notes.warn(format!(
                    "essence {index} has pictures that the decoder of its own headers can't take within {}, so its \
                     buffers may overflow; encode it with a rate limit and a buffer of 500 ms or less",
                    format_duration(self.delay.min(LONG_ADVANCE))
                ));
            }
        }
    }

    pub fn finish(&mut self, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        if self.lineup.is_empty() && !self.essences.is_empty() {
            return Err(unsupported!(
                "the flow has no essence that a transport stream can carry; gccg-encode compresses video"
            ));
        }
        if self.clock.is_none() && self.skipped > 0 {
            return Err(unsupported!("the flow ended before its first keyframe, so nothing was sent"));
        }
        self.write(None, wire, notes)
    }

    fn start(&mut self, rate: u64, time: Nanos, notes: &mut Notes) {
        self.mux.set_rate(rate, time);
        notes.info(format!("the multiplex runs at {} bits a second (--ts-rate)", self.rate()));
    }

    fn raise_rate(&mut self, needed: u64, notes: &mut Notes) {
        self.mux.set_rate(roomy(needed), self.mux.now());
        if !std::mem::replace(&mut self.has_raised_rate, true) {
            notes.warn("the flow outgrew the rate that its start needed, so the rate rises; --ts-rate fixes it");
        }
    }

    /// Writes the packets before system time `limit`; with none, all that is left.
    fn write(&mut self, limit: Option<Nanos>, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        if self.lineup.is_empty() {
            return Ok(());
        }
        if self.rate() == 0 {
            let Some(opening) = self.mux.first_opening().or(limit) else { return Ok(()) };
            let rate = self.asked_rate.unwrap_or_else(|| roomy(self.mux.rate_needed()));
            self.start(rate, opening - LEAD_IN, notes);
        }

        let to_local = self.to_local.unwrap_or(0) + self.delay;
        self.mux.write(limit, &mut |time, packet| wire(time + to_local, packet))?;

        let lateness = std::mem::take(&mut self.mux.lateness);
        if lateness > 0 {
            if let Some(rate) = self.asked_rate {
                let lateness = format_duration(lateness);
                return Err(unsupported!("--ts-rate {rate} is too low: essence would reach a decoder {lateness} late"));
            }
            if limit.is_some() {
                self.raise_rate(self.rate(), notes);
            }
        }
        Ok(())
    }
}
