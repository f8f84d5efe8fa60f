//! Gives each grain its COT, LAT, `ready` and latency (TR-11 sections 5 and 7.3).

mod origins;

use crate::element::{Element, Gmid, Latency};
use crate::essence::timecode::counting_rate;
use crate::time::{MILLISECOND, Nanos, SECOND, round_up};
use origins::Origins;

const DAY: Nanos = 86_400 * SECOND;
/// Packets later than this mean that the capture's clock has stepped, or the capture has paused.
const LONGEST_WAIT: Nanos = 2 * SECOND;

pub struct Stamper {
    gmid: Gmid,
    cot_offset: Nanos,
    from_rtp: bool,
    /// COT less flow time, before `cot_offset`.
    cot_bias: Nanos,
    /// The last that timecode gave, while COT follows it.
    time_of_day: Option<Nanos>,
    /// What a transport stream says its elements had before. That wins over flow time and `gmid`.
    pub origins: Origins,
    /// Added to LAT, for the steps of the capture's clock so far.
    lat_step: Nanos,
    last_ready: Nanos,
    pub latency: Latency,
    /// How often T99 had to rise after the start.
    pub raises: u64,
}

/// The part of `difference` that is not whole days.
fn within_a_day(difference: Nanos) -> Nanos {
    (difference + DAY / 2).rem_euclid(DAY) - DAY / 2
}

impl Stamper {
    pub fn new(gmid: Gmid, cot_offset: Nanos, from_rtp: bool) -> Stamper {
        Stamper {
            gmid,
            cot_offset,
            from_rtp,
            cot_bias: 0,
            time_of_day: None,
            origins: Origins::default(),
            lat_step: 0,
            last_ready: Nanos::MIN,
            latency: Latency::default(),
            raises: 0,
        }
    }

    /// Makes COT the time of day that timecode shows, on the nearest day. It shows `time_of_day` at flow time `time`.
    pub fn follow_timecode(&mut self, time_of_day: Nanos, time: Nanos) {
        // A file's time starts at zero, and there is no day before.
        self.cot_bias = if time < DAY { time_of_day - time } else { within_a_day(time_of_day - time) };
        self.time_of_day = Some(time_of_day);
    }

    /// The leading stream's timestamps have moved against flow time. COT goes with them while they stay locked.
    pub fn timestamps_moved(&mut self, moved: Nanos) {
        if self.from_rtp && moved.abs() < SECOND {
            self.cot_bias = moved;
        }
    }

    /// Stamps an element whose `cot` is its flow time, whose `lat` is on the drift line and whose `ready` is the
    /// arrival of its last packet. `time_of_day` is from timecode in its compressed video.
    pub fn stamp(&mut self, element: &mut Element, time_of_day: Option<Nanos>) {
        self.check_timecode(element, time_of_day);
        element.gmid = self.gmid;
        self.origins.restore(element);
        element.cot += self.cot_bias + self.cot_offset;

        self.check_wait(element);
        element.lat += self.lat_step;
        element.advertise(self.latency);

        // A live receiver would have waited for what is missing until its time was up.
        let earliest = element.lat + if element.concealed { self.latency.t99 } else { self.latency.tmin };
        self.last_ready = self.last_ready.max(earliest).max(element.ready);
        element.ready = self.last_ready;
    }

    /// Keeping a promise of T99 that the element breaks would mean concealing packets that are there.
    fn check_wait(&mut self, element: &mut Element) {
        let wait = element.ready.saturating_sub(element.lat + self.lat_step);
        if wait > self.latency.t99 + LONGEST_WAIT {
            self.lat_step += wait - self.latency.tmin;
            element.discontinuity = true;
        } else if wait > self.latency.t99 {
            self.latency.t99 = round_up(wait + wait / 4, MILLISECOND);
            self.raises += 1;
        }
    }

    /// COT jumps where timecode does.
    fn check_timecode(&mut self, element: &mut Element, from_video: Option<Nanos>) {
        let Some(last) = self.time_of_day else { return };
        let shown = from_video.or_else(|| element.timecode().map(|timecode| timecode.time_of_day(element.rate)));
        let Some(time_of_day) = shown.filter(|shown| *shown != last) else { return };
        self.time_of_day = Some(time_of_day);

        let error = within_a_day(time_of_day - element.cot - self.cot_bias);
        if error.abs() > counting_rate(element.rate).period() * 3 / 4 {
            self.cot_bias += error;
            element.discontinuity = true;
        }
    }
}
