//! What the multiplexer asks of a track: how far it is whole, whether to wait for it, and its share of a grain.

use super::{OWN_LIVE_PATIENCE, PATIENCE, PesTrack, Store};
use crate::essence::{Essence, Format, Scan};
use crate::steps::drift::DriftFollower;
use crate::steps::ingest::mux::Part;
use crate::steps::ingest::queue::{Grain, Provenance, Queue};
use crate::steps::ingest::timeline::TICK_ERROR;
use crate::time::{MILLISECOND, Nanos, format_duration};
use crate::ts::kinds::Content;
use crate::ts::time_of_ticks;
use crate::user_notes::{Notes, count};

/// How long a live stream may be behind its PCR before the others go on without it.
const LIVE_PATIENCE: Nanos = 200 * MILLISECOND;
/// Live data is waited for until this long before its time.
const DATA_LEAD: Nanos = 100 * MILLISECOND;

impl Part for PesTrack {
    fn queue(&mut self) -> &mut dyn Queue {
        match &mut self.store {
            Store::Sound(sound) => sound.queue(),
            Store::Units(store) => &mut store.units,
        }
    }

    fn complete_until(&self) -> Nanos {
        let by_clock = |lead: Nanos| self.clock_time.map_or(self.end, |now| self.end.max(now + lead));
        match (&self.store, self.kind.content) {
            // A grain ends up to a sample after its last one.
            (Store::Sound(sound), _) => self.end + sound.format().clock().period(),
            _ if self.marked_grain.is_some() => self.end + TICK_ERROR,
            // A picture may be one field, with the other still to come.
            (_, Content::Pictures(_))
                if self.cadence.headers.picture.is_some_and(|one| one.scan != Scan::Progressive) =>
            {
                self.end - self.period * 3 / 4
            }
            (_, Content::Pictures(_)) => self.end + TICK_ERROR,
            (_, Content::SoundFrames(_)) => self.end,
            // What is due has come, by the time that the PCR shows.
            (_, Content::Ancillary) if self.is_live => by_clock(self.period),
            _ if self.is_live => by_clock(self.period + DATA_LEAD),
            _ => by_clock(0),
        }
    }

    fn is_silent(&self, now: Nanos) -> bool {
        if self.may_return_with_next_grain(now) {
            return false;
        }

        let comes_with_every_grain = self.kind.is_continuous() || self.marked_grain.is_some();
        let live_patience = if self.marked_grain.is_some() { OWN_LIVE_PATIENCE } else { LIVE_PATIENCE };
        let is_overdue = self.clock_time.is_some_and(|clock| clock - self.end > live_patience);
        now - self.end.max(self.complete_until()) > PATIENCE || (self.is_live && comes_with_every_grain && is_overdue)
    }

    fn follower(&mut self) -> &mut DriftFollower {
        &mut self.follower
    }

    fn take(&mut self, grain: &Grain, _: Nanos) -> (Essence, Provenance) {
        let mut essence = self.template.clone();
        let mut provenance = match &mut self.store {
            Store::Sound(sound) => sound.take(grain, &mut essence),
            Store::Units(store) => store.take(grain, &mut essence),
        };
        self.taken_until = grain.span.end;

        if let Some(codestreams) = &mut self.codestreams {
            provenance.concealed |= codestreams.finish(&mut essence);
        }
        if let Format::Coded(_) = essence.format {
            let rate = self.rate_at(grain.span.start);
            provenance.time_of_day = self.tracker.apply(&mut essence, rate);
        }
        (essence, provenance)
    }

    fn report(&self, notes: &mut Notes) {
        let pid = self.pid;
        match &self.store {
            Store::Sound(sound) if sound.format_changes > 0 => {
                let times = count(sound.format_changes, "time");
                notes.warn(format!("PID {pid}: the format changes {times}, last to {}", sound.format()));
            }
            Store::Units(store) if store.units.delay > 0 => notes.warn(format!(
                "PID {pid}: packets came too far behind the other streams, so they are stamped up to {} later",
                format_duration(store.units.delay)
            )),
            _ => {}
        }

        if let Some(ticks) = self.timeline.off_clock {
            let side = if ticks > 0 { "ahead of" } else { "behind" };
            let distance = format_duration(time_of_ticks(ticks.abs()));
            notes.warn(format!(
                "PID {pid}: its timestamps are {distance} {side} its program's PCR, so it is placed by where its \
                 packets lie and may be out of sync"
            ));
        }
        if let Some(warning) = self.lead.warning() {
            notes.warn(format!("PID {pid}: {warning}"));
        }
        if self.kind.is_video() && self.tracker.picture.is_none() && self.lacks_headers() {
            notes.warn(format!("PID {pid}: no sequence header came, so its pictures can't be described or decoded"));
        }
    }
}
