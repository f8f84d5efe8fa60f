//! Gives times to the pictures that a stream leaves without. H.222.0 2.7.4 asks for a PTS only every 700 ms.
//!
//! Pictures are decoded evenly, at the rate that the last two timestamps show. They are shown in the order that their
//! headers give.

use super::{AccessUnit, VideoHeaders};
use crate::codec::order::{PictureOrder, Place};
use crate::codec::tracker::Tracker;
use crate::time::Rate;
use crate::ts::kinds::{StreamKind, jpegxs};
use crate::ts::{TICKS_A_SECOND, Timestamps, ticks_between};

/// The most pictures, and bytes of them, that wait for a timestamp.
const MOST_UNTIMED: usize = 128;
const MOST_UNTIMED_BYTES: usize = 32 << 20;
/// No picture is shown more than this many frames after it is decoded.
const LONGEST_LEAD: f64 = 32.0;
const USUAL_RATE: Rate = Rate::hz(25);

struct Picture {
    unit: AccessUnit,
    /// `None` until the stream's parameter sets have come.
    place: Option<Place>,
    /// 1 for a lone field, else 2.
    fields: i64,
}

/// The last picture that had timestamps.
#[derive(Clone, Copy)]
struct Anchor {
    times: Timestamps,
    /// Decoded since then, its own included.
    fields: i64,
}

/// A picture whose place and PTS are known, from which the others of its epoch are counted.
#[derive(Clone, Copy)]
struct Shown {
    place: Place,
    pts: i64,
}

pub struct PictureTimer {
    tracker: Tracker,
    order: PictureOrder,
    /// A field that waits to see whether the next has a time of its own.
    first_field: Option<Picture>,
    /// `None` at the start and after a loss.
    anchor: Option<Anchor>,
    /// Between the last two timestamps.
    measured_frame_ticks: Option<f64>,
    untimed: Vec<Picture>,
    shown: Option<Shown>,
    latest_pts: Option<i64>,
    /// How much the picture order count rises from one frame to the next.
    counts_a_frame: f64,
}

impl PictureTimer {
    pub fn new(kind: &StreamKind) -> PictureTimer {
        let tracker = Tracker::new(kind.media_type);
        PictureTimer {
            counts_a_frame: if tracker.codec() == Some(crate::codec::NalCodec::H264) { 2.0 } else { 1.0 },
            tracker,
            order: PictureOrder::default(),
            first_field: None,
            anchor: None,
            measured_frame_ticks: None,
            untimed: Vec::new(),
            shown: None,
            latest_pts: None,
        }
    }

    pub fn push(&mut self, unit: AccessUnit, units: &mut Vec<AccessUnit>) {
        let picture = self.read_headers(unit);
        if let Some(mut first) = self.first_field.take() {
            let is_its_pair = picture.fields == 1
                && !picture.unit.after_loss
                && picture.unit.times.is_none_or(|times| Some(times) == first.unit.times);
            if is_its_pair {
                first.unit.bytes.extend_from_slice(picture.unit.payload());
                first.unit.arrival = picture.unit.arrival;
                self.add(Picture { fields: 2, ..first }, units);
                return;
            }
            self.add(first, units);
        }

        if picture.fields == 1 && picture.unit.mark.is_none() {
            self.first_field = Some(picture);
        } else {
            self.add(picture, units);
        }
    }

    fn read_headers(&mut self, mut unit: AccessUnit) -> Picture {
        if self.tracker.media_type == jpegxs::JPEG_XS.media_type {
            jpegxs::observe(&mut self.tracker, unit.payload());
            unit.is_key = true;
        } else {
            unit.is_key = self.tracker.observe(unit.payload(), 0, USUAL_RATE).is_key;
        }
        unit.video = VideoHeaders { picture: self.tracker.picture, stated_rate: self.tracker.stated_rate };

        let place = self.order.place_picture(&self.tracker, unit.payload());
        let fields = if place.is_some_and(|place| place.is_field) { 1 } else { 2 };
        Picture { unit, place, fields }
    }

    fn add(&mut self, mut picture: Picture, units: &mut Vec<AccessUnit>) {
        if picture.unit.after_loss {
            self.release_untimed(units);
            self.anchor = None;
        }
        // Some multiplexers repeat a picture's timestamps in each of its PES packets.
        if picture.unit.mark.is_none() && picture.unit.times == self.anchor.map(|anchor| anchor.times) {
            picture.unit.times = None;
        }

        if let Some(times) = picture.unit.times {
            self.take_timestamps(times, picture.place, units);
            self.anchor = Some(Anchor { times, fields: picture.fields });
            units.push(picture.unit);
            return;
        }

        self.untimed.push(picture);
        let bytes: usize = self.untimed.iter().map(|picture| picture.unit.bytes.len()).sum();
        let can_be_timed = self.anchor.is_some() && self.measured_frame_ticks.is_some();
        if can_be_timed || self.untimed.len() > MOST_UNTIMED || bytes > MOST_UNTIMED_BYTES {
            self.release_untimed(units);
        }
    }

    /// Learns from a picture's timestamps, and releases the pictures that waited for them.
    fn take_timestamps(&mut self, times: Timestamps, place: Option<Place>, units: &mut Vec<AccessUnit>) {
        let untimed_fields: i64 = self.untimed.iter().map(|picture| picture.fields).sum();
        if let Some(anchor) = self.anchor {
            let frame_ticks =
                2.0 * ticks_between(anchor.times.dts, times.dts) as f64 / (anchor.fields + untimed_fields) as f64;
            if (1.0..=TICKS_A_SECOND as f64).contains(&frame_ticks) {
                self.measured_frame_ticks = Some(frame_ticks);
            }
        } else {
            // Those before the first timestamp are counted back from it.
            self.anchor = Some(Anchor { times, fields: -untimed_fields });
            self.shown = place.map(|place| Shown { place, pts: times.pts });
            self.latest_pts = None;
        }

        if let Some((shown, place)) = self.shown.zip(place).filter(|(shown, place)| shown.place.epoch == place.epoch) {
            let frames = ticks_between(shown.pts, times.pts) as f64 / self.frame_ticks();
            let counts = ((place.count - shown.place.count) as f64 / frames).round();
            if (1.0..=4.0).contains(&counts) {
                self.counts_a_frame = counts;
            }
        }

        self.release_untimed(units);
        self.shown = place.map(|place| Shown { place, pts: times.pts });
        self.note_pts(times.pts);
    }

    /// A measure that is one tick off would add up, so a stated or a standard rate near it wins.
    fn frame_ticks(&self) -> f64 {
        let ticks_of = |rate: Rate| TICKS_A_SECOND as f64 / rate.as_f64();
        let stated = self.tracker.stated_rate.map(ticks_of);
        let Some(measured) = self.measured_frame_ticks else { return stated.unwrap_or(ticks_of(USUAL_RATE)) };

        let standard = Rate::nearest_standard(TICKS_A_SECOND as f64 / measured).map(ticks_of);
        [stated, standard].into_iter().flatten().find(|ticks| (ticks - measured).abs() <= 1.0).unwrap_or(measured)
    }

    /// Times the pictures that wait. With no timestamp to count from they are dropped.
    fn release_untimed(&mut self, units: &mut Vec<AccessUnit>) {
        if self.untimed.is_empty() {
            return;
        }
        let frame_ticks = self.frame_ticks();
        for mut picture in std::mem::take(&mut self.untimed) {
            let Some(anchor) = &mut self.anchor else { return };
            let dts = anchor.times.dts + (anchor.fields as f64 * frame_ticks / 2.0).round() as i64;
            let usual_lead = ticks_between(anchor.times.dts, anchor.times.pts);
            anchor.fields += picture.fields;

            let by_order = picture.place.and_then(|place| self.presentation(place, frame_ticks));
            let is_possible = |lead: &i64| (-1..(LONGEST_LEAD * frame_ticks) as i64).contains(lead);
            let lead = by_order.map(|pts| ticks_between(dts, pts)).filter(is_possible).unwrap_or(usual_lead);

            let pts = dts + lead.max(0);
            self.note_pts(pts);
            picture.unit.times = Some(Timestamps { pts, dts });
            units.push(picture.unit);
        }
    }

    fn presentation(&mut self, place: Place, frame_ticks: f64) -> Option<i64> {
        if self.shown.is_none_or(|shown| shown.place.epoch != place.epoch) {
            // A new epoch is shown after all of the last.
            let pts = self.latest_pts? + frame_ticks.round() as i64;
            // An H.264 frame whose bottom field is first starts its epoch at 1.
            let is_shown_first = (place.count as f64) < self.counts_a_frame;
            self.shown = Some(Shown { place: if is_shown_first { place } else { Place { count: 0, ..place } }, pts });
        }
        let shown = self.shown?;
        let frames = (place.count - shown.place.count) as f64 / self.counts_a_frame;
        Some(shown.pts + (frames * frame_ticks).round() as i64)
    }

    fn note_pts(&mut self, pts: i64) {
        // A PTS far before the latest is a jump of the clock.
        let is_reordered = |latest: i64| (0..2 * TICKS_A_SECOND).contains(&ticks_between(pts, latest));
        if !self.latest_pts.is_some_and(is_reordered) {
            self.latest_pts = Some(pts);
        }
    }

    pub fn finish(&mut self, units: &mut Vec<AccessUnit>) {
        if let Some(field) = self.first_field.take() {
            self.add(field, units);
        }
        self.release_untimed(units);
    }
}
