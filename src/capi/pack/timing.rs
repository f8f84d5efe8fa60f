//! The timestamps and the rate of what an application sends (TR-11 section 6).

use crate::api::Connection;
use crate::descriptions::gccg;
use crate::descriptions::json::{get, parsed};
use crate::element::{Element, Gmid, Latency};
use crate::error::{Result, invalid};
use crate::time::{Nanos, Rate, SECOND};
use serde_json::Value;

/// A COT that would put its LAT further from now than this has jumped.
const LONGEST_DRIFT: Nanos = 10 * SECOND;

/// Frames a second, times 1000/1001, at which the samples of a frame are not a whole number.
const FRACTIONAL_RATES: [u64; 3] = [24, 30, 60];

/// Frames that have followed one another at one rate.
#[derive(Clone, Copy)]
struct Run {
    first_cot: Nanos,
    rate: Rate,
    frames: i64,
}

impl Run {
    fn next_cot(self) -> Nanos {
        self.first_cot + self.rate.time_of(self.frames)
    }
}

/// Stamps one frame after another.
pub struct FrameClock {
    /// The connection's, for a payload that states none.
    gmid: Gmid,
    accumulated: Latency,
    run: Option<Run>,
    /// LAT less COT.
    offset: Option<Nanos>,
}

/// A timestamp of the payload schema.
fn timestamp(timing: &Value, key: &str) -> Result<Option<Nanos>> {
    let Some(seconds) = parsed::<u32>(get(timing, key), "seconds")? else { return Ok(None) };
    let nanoseconds = parsed::<u32>(get(timing, key), "nano_seconds")?.unwrap_or(0);
    Ok(Some(Nanos::from(seconds) * SECOND + Nanos::from(nanoseconds)))
}

/// Whether frames at `rate` have this many samples, at least now and then.
fn has_samples(rate: Rate, sample_rate: u32, samples: usize) -> bool {
    let exact = u64::from(sample_rate) * u64::from(rate.denominator());
    let frames = u64::from(rate.numerator());
    (exact / frames..=exact.div_ceil(frames)).contains(&(samples as u64))
}

impl FrameClock {
    pub fn new(connection: &Connection) -> Result<FrameClock> {
        let gmid = parsed(get(&connection.json, "timing"), "GMID")?.unwrap_or(Gmid::LOCAL);
        Ok(FrameClock { gmid, accumulated: connection.accumulated, run: None, offset: None })
    }

    pub fn last_rate(&self) -> Option<Rate> {
        self.run.map(|run| run.rate)
    }

    /// The rate at which payloads of this many samples follow one another with no gap.
    pub fn rate_of_sound(&self, sample_rate: u32, samples: usize) -> Result<Rate> {
        let fits = |rate: &Rate| has_samples(*rate, sample_rate, samples);
        if let Some(last) = self.last_rate().filter(fits) {
            return Ok(last);
        }

        let fractional = FRACTIONAL_RATES.iter().filter_map(|rate| Rate::new(rate * 1000, 1001)).find(fits);
        let exact = Rate::new(sample_rate.into(), samples as u64).filter(|rate| rate.is_grain_rate());
        let is_whole = exact.is_some_and(|rate| rate.denominator() == 1);
        let rate = if is_whole { exact } else { fractional.or(exact) };
        rate.ok_or_else(|| invalid!("a payload of sound alone must last from 1 ms to a minute, not {samples} samples"))
    }

    /// The payload's own, else its buffer's, else the one that follows the last frame's.
    pub fn cot(&self, timing: &Value, origination: Option<Nanos>, now: Nanos) -> Result<Nanos> {
        let stated = timestamp(timing, "COT")?.or(origination);
        Ok(stated.or(self.run.map(Run::next_cot)).unwrap_or(now))
    }

    /// A frame with no essences yet. Nothing is counted if it is refused.
    pub fn stamp(&mut self, timing: &Value, cot: Nanos, rate: Rate, now: Nanos) -> Result<Element> {
        let gmid = parsed(timing, "GMID")?.unwrap_or(self.gmid);
        let mut accumulated = gccg::read_latency(timing, self.accumulated)?;
        accumulated.t99 = accumulated.t99.max(accumulated.tmin);

        // LAT keeps step with COT, until that jumps.
        let in_step = self.offset.map(|offset| cot + offset).filter(|lat| (lat - now).abs() < LONGEST_DRIFT);
        let lat = timestamp(timing, "LAT")?.or(in_step);
        let has_jumped = lat.is_none() && self.offset.is_some();
        let lat = lat.unwrap_or(now);

        self.offset = Some(lat - cot);
        self.run = Some(match self.run {
            Some(run) if run.rate == rate && run.next_cot() == cot => Run { frames: run.frames + 1, ..run },
            _ => Run { first_cot: cot, rate, frames: 1 },
        });

        let discontinuity = has_jumped || get(timing, "discontinuity") == true;
        Ok(Element { lat, gmid, accumulated, discontinuity, live: true, ..Element::new(rate, cot) })
    }
}
