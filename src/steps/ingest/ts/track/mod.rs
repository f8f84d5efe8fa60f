//! One elementary stream on its way from access units to its share of each element.

mod fields;
mod part;

use super::lead::{LONGEST_LEAD, LeadWatch};
use super::pace::Pace;
use super::program_clock::{Mapping, ProgramClock};
use super::store::{SoundStore, UnitStore, UnitTimes};
use super::streams::Wanted;
use super::study::Cadence;
use super::timeline::{Arrival, StreamTimeline};
use crate::codec::jpegxs;
use crate::codec::tracker::Tracker;
use crate::essence::{AncFormat, Essence, Format, Kind, Parameters, Payload, VideoFormat};
use crate::steps::drift::DriftFollower;
use crate::steps::ingest::codestreams::Codestreams;
use crate::steps::ingest::queue::{Provenance, TimedUnit};
use crate::steps::ingest::timeline::{Grid, TICK_ERROR};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::ts::kinds::{self, Content, StreamKind};
use crate::ts::units::AccessUnit;
use crate::ts::{TICKS_A_SECOND, Timestamps, nearest_tick, placement, ticks_between, time_of_ticks};
use fields::{SecondField, push_ancillary, push_codestreams, second_field_line};
use std::collections::VecDeque;

/// Streams may be interleaved this far apart.
pub const PATIENCE: Nanos = 2 * SECOND;
/// How long a live stream of gccg's own may be behind its PCR, which it never is.
const OWN_LIVE_PATIENCE: Nanos = 5 * MILLISECOND;
/// A longer step from one unit to the next is believed only as far as the PCR bears it out.
const LONGEST_UNIT: Nanos = 200 * MILLISECOND;

enum Store {
    Sound(SoundStore),
    Units(UnitStore),
}

/// A picture rate that a track had.
struct EarlierRate {
    rate: Rate,
    until: Nanos,
}

/// What a track needs to know of the flow, to take a unit.
pub struct Surroundings<'a> {
    pub clock: &'a mut ProgramClock,
    pub grid: Grid,
    /// The first grain after all essence so far.
    pub free_from: Nanos,
    pub has_arrivals: bool,
    /// Whether a jump of this track is a discontinuity of the flow. Others only follow one of their clock.
    pub leads: bool,
}

pub struct PesTrack {
    pub pid: u16,
    pub pcr_pid: u16,
    pub kind: &'static StreamKind,
    pub cadence: Cadence,
    pub pace: Pace,
    /// The flow time after its last essence.
    pub end: Nanos,
    /// The flow time of its program's last PCR.
    pub clock_time: Option<Nanos>,
    pub is_live: bool,
    pub follower: DriftFollower,
    /// The flow time of the element that its last mark named; `None` if its units have no marks.
    pub marked_grain: Option<Nanos>,
    template: Essence,
    stated_channels: Option<u16>,
    tracker: Tracker,
    /// Only for JPEG XS.
    codestreams: Option<Codestreams>,
    /// The last picture lost packets, and whole pictures may have gone with them.
    follows_damage: bool,
    last_arrival: Nanos,
    /// The end of the last grain that has left.
    taken_until: Nanos,
    store: Store,
    timeline: StreamTimeline,
    lead: LeadWatch,
    has_started: bool,
    progress: Option<Nanos>,
    /// Of its own pictures or frames of ANC, where that is not the flow's.
    own_grid: Option<Grid>,
    /// Kept while those pictures still wait.
    earlier_rates: VecDeque<EarlierRate>,
    /// Of the flow's grains.
    period: Nanos,
    last_times: Option<Timestamps>,
    second_field_line: Option<u16>,
}

impl PesTrack {
    pub fn new(wanted: Wanted, pcr_pid: u16, format: Format, cadence: Cadence) -> PesTrack {
        let store = match format {
            Format::Audio(audio) => Store::Sound(SoundStore::new(audio)),
            _ => Store::Units(UnitStore::new()),
        };
        PesTrack {
            pid: wanted.pid,
            pcr_pid,
            kind: wanted.kind,
            cadence,
            pace: Pace::default(),
            end: 0,
            clock_time: None,
            is_live: false,
            follower: DriftFollower::new(0, 0),
            marked_grain: None,
            template: Essence { parameters: wanted.parameters, ..Essence::new(format, Payload::default()) },
            stated_channels: wanted.channels,
            tracker: Tracker::new(wanted.kind.media_type),
            codestreams: (wanted.kind.media_type == jpegxs::MEDIA_TYPE).then(Codestreams::default),
            follows_damage: false,
            last_arrival: Nanos::MAX,
            taken_until: Nanos::MIN,
            store,
            timeline: StreamTimeline::default(),
            lead: LeadWatch::default(),
            has_started: false,
            progress: None,
            own_grid: None,
            earlier_rates: VecDeque::new(),
            period: 0,
            last_times: None,
            second_field_line: None,
        }
    }

    pub fn format(&self) -> &Format {
        &self.template.format
    }

    pub fn lacks_headers(&self) -> bool {
        self.kind.is_video() && self.cadence.headers.picture.is_none()
    }

    /// Joins, at flow time `start`, a flow whose grains are `grid` and whose first video is `picture`.
    pub fn join(&mut self, start: Nanos, grid: Grid, picture: Option<VideoFormat>) {
        self.end = start;
        self.period = grid.rate.period();
        if let Format::Anc(anc) = &mut self.template.format {
            self.second_field_line = picture.as_ref().and_then(second_field_line);
            *anc = AncFormat::new(grid.rate, self.second_field_line.is_some());
        }
    }

    /// Takes in what a new PMT or SDT says.
    pub fn redeclare(&mut self, wanted: &Wanted) {
        let mut parameters: Parameters = wanted.parameters.clone();
        for learnt in [placement::STREAM_ID, placement::UNTIMED] {
            if let Some(value) = self.template.parameters.get(learnt) {
                parameters.set(learnt, value);
            }
        }
        self.template.parameters = parameters;
        self.stated_channels = wanted.channels;
    }

    /// The next unit starts a new cadence, which describes the grains from flow time `from` on.
    pub fn set_cadence(&mut self, cadence: Cadence, from: Nanos) {
        self.earlier_rates.push_back(EarlierRate { rate: self.cadence.picture_rate(), until: from });
        self.cadence = cadence;
        self.own_grid = None;
    }

    /// Of the pictures in the grain that starts at `time`. Grains come in order.
    fn rate_at(&mut self, time: Nanos) -> Rate {
        self.earlier_rates.retain(|earlier| time + TICK_ERROR < earlier.until);
        self.earlier_rates.front().map_or(self.cadence.picture_rate(), |earlier| earlier.rate)
    }

    /// How long after a unit's decoding its essence starts: for a picture, its grain.
    pub fn decode_to_start(&self, unit: &AccessUnit) -> Nanos {
        match (&unit.mark, unit.times) {
            (Some(mark), Some(times)) if self.kind.is_video() => decode_lead(times) - mark.offset,
            _ => self.cadence.reordering,
        }
    }

    /// The flow time of the grain that a unit is the start of, if it leads a flow.
    pub fn grain_time(&self, unit: &AccessUnit, mapping: &Mapping) -> Option<Nanos> {
        let times = unit.times?;
        Some(match &unit.mark {
            Some(mark) => mapping.time_of(times.pts) - mark.offset,
            None => mapping.time_of(times.dts) + self.cadence.reordering,
        })
    }

    /// The flow time that the multiplex has reached, by this stream. That is its end, unless it is stamped far ahead
    /// of the PCR: the other streams are not late for that.
    pub fn progress(&self) -> Nanos {
        self.progress.unwrap_or(self.end)
    }

    /// After an outage, a marked grain's sound is whole before its picture, which is not late until the PCR says so.
    fn may_return_with_next_grain(&self, now: Nanos) -> bool {
        let is_newest_grain = now <= self.taken_until + self.period + self.period / 2;
        let is_early = self.clock_time.is_some_and(|clock| clock <= self.taken_until + OWN_LIVE_PATIENCE);
        self.kind.is_video() && self.marked_grain.is_some() && is_newest_grain && is_early
    }

    /// After a unit that has moved its end from `end_before`.
    pub fn note_progress(&mut self, end_before: Nanos, clock: &ProgramClock) {
        let by_clock = clock.mapping.reference_time() + LONGEST_LEAD;

        // The PCR may have stopped, or there may be none.
        let longest_step = if clock.last_pcr.is_some() { LONGEST_UNIT } else { Nanos::MAX };
        let step = (self.end - end_before).min(longest_step);
        let reached = self.progress.map_or(by_clock, |before| by_clock.max(before + step));
        self.progress = Some(reached.min(self.end));
    }

    pub fn push(&mut self, unit: AccessUnit, flow: Surroundings) {
        self.period = flow.grid.rate.period();
        let arrival = if flow.has_arrivals { unit.arrival } else { Nanos::MIN };
        let mut provenance = Provenance { arrival, concealed: unit.after_loss, ..Provenance::NONE };
        if self.kind.is_data() {
            self.push_data(unit, &flow, provenance);
            return;
        }

        let Some(times) = unit.times.or(self.last_times) else { return };
        self.last_times = Some(times);
        let to_start = self.decode_to_start(&unit);
        let arrival = Arrival {
            dts: times.dts,
            packet: unit.packet,
            fallback: if self.has_started { flow.free_from } else { self.end } - to_start,
            earliest: if self.has_started { self.end - to_start } else { Nanos::MIN },
        };
        self.has_started = true;

        let (mapping, has_jumped) = self.timeline.place(&arrival, flow.clock);
        let follows_its_clock = mapping.time_of(times.dts) == flow.clock.mapping.time_of(times.dts);
        if follows_its_clock && unit.times.is_some() {
            self.lead.observe(times.dts, unit.packet, self.tracker.codec(), flow.clock);
        }
        if has_jumped {
            self.own_grid = None;
            // The continuity counter breaks where two streams are joined, with nothing lost.
            provenance.concealed = false;
            if flow.leads || !follows_its_clock {
                provenance.jump = Some(0);
            }
        }
        if has_jumped || self.kind.is_video() {
            self.marked_grain = None;
        }

        let placed = self.unit_times(&unit, times, &mapping, flow.grid);
        if self.may_follow_loss(&unit, &flow) && !has_jumped {
            provenance.concealed |= placed.in_grain - self.end > self.period;
        }
        // Only the next picture ends a damaged one. After an outage, that is too late for its grain.
        if unit.is_damaged && placed.in_grain < self.taken_until {
            return;
        }

        if self.kind.is_video() || flow.clock.latest_grain.is_none_or(|latest| placed.in_grain > latest + SECOND) {
            flow.clock.latest_grain = Some(flow.grid.time_of(flow.grid.index_at(placed.in_grain)));
        }
        self.store_unit(unit, placed, flow.grid, provenance);
    }

    /// Whether a gap before the unit is a loss, whatever the continuity counter says: it misses a loss of 16 packets.
    fn may_follow_loss(&mut self, unit: &AccessUnit, flow: &Surroundings) -> bool {
        let follows_damage = std::mem::replace(&mut self.follows_damage, unit.is_damaged);
        let last_arrival = std::mem::replace(&mut self.last_arrival, unit.arrival);
        follows_damage || (flow.has_arrivals && flow.clock.was_cut_off(last_arrival, unit.arrival))
    }

    fn unit_times(&mut self, unit: &AccessUnit, times: Timestamps, mapping: &Mapping, grid: Grid) -> UnitTimes {
        let decoded = mapping.time_of(times.dts);
        let mut presented = decoded + decode_lead(times);
        let mut start = decoded + self.cadence.reordering;

        // Timestamps are rounded to ticks, so a picture that is nearly on its grid is on it.
        if !matches!(self.format().kind(), Kind::Audio) {
            let rate = self.cadence.rate;
            let is_on_flows_grid = (grid.nearest(start) - start).abs() <= TICK_ERROR;
            let own_grid = *self.own_grid.get_or_insert_with(|| match rate {
                Some(rate) if rate != grid.rate || !is_on_flows_grid => Grid::through(start, rate),
                _ => grid,
            });
            presented = snapped(presented, own_grid);
            start = snapped(start, own_grid);
        }
        let decode_lead = if times.pts == times.dts { 0 } else { (presented - start + self.cadence.reordering).max(0) };

        if let Some(mark) = &unit.mark {
            let grain = grid.nearest(presented - mark.offset);
            self.marked_grain = Some(grain);
            presented = grain + mark.offset;
        }
        let early = if self.format().kind() == Kind::Audio { 0 } else { self.period / 4 };
        let in_grain = self.marked_grain.map_or(start + early, |grain| grain + self.period / 2);
        UnitTimes { presented, decode_lead, in_grain }
    }

    fn store_unit(&mut self, unit: AccessUnit, times: UnitTimes, grid: Grid, provenance: Provenance) {
        let ends_grain = unit.mark.as_ref().is_some_and(|mark| mark.is_last);
        let own_period = self.cadence.rate.map_or(self.period, |rate| rate.period());
        let end = match (&mut self.store, self.kind.content) {
            (Store::Sound(sound), _) => sound.push(unit.payload(), self.stated_channels, times.presented, provenance),
            (Store::Units(store), Content::Ancillary) => {
                // Some senders give both fields the time of their frame.
                let starts_frame = (grid.nearest(times.presented) - times.presented).abs() < self.period / 4;
                let delay = if starts_frame { self.period / 2 } else { 0 };
                let second_field = self.second_field_line.map(|first_line| SecondField { first_line, delay });
                push_ancillary(store, unit.payload(), times, second_field, provenance);
                Some(times.presented + 1)
            }
            (Store::Units(store), Content::Pictures(_)) => {
                if let Some(codestreams) = &mut self.codestreams {
                    kinds::jpegxs::observe(&mut self.tracker, unit.payload());
                    push_codestreams(store, codestreams, unit, times, own_period, provenance);
                } else {
                    let AccessUnit { bytes, start, checksum, .. } = unit;
                    let picture = TimedUnit { start, checksum, ..UnitStore::timed(times, 0, bytes, provenance) };
                    store.push_picture(picture, times.decode_lead);
                }
                Some(times.in_grain - self.period / 4 + own_period)
            }
            (Store::Units(store), _) => {
                store.units.push(TimedUnit { start: unit.start, ..UnitStore::timed(times, 0, unit.bytes, provenance) });
                Some(times.presented + unit.duration.max(1))
            }
        };

        let end = match self.marked_grain {
            Some(grain) if matches!(self.store, Store::Units(_)) => {
                Some(grain + if ends_grain { self.period } else { 0 })
            }
            _ => end,
        };
        self.end = self.end.max(end.unwrap_or(self.end));
    }

    /// Data with no PTS, or one that is not of its program's clock, goes with the picture that it came beside.
    fn push_data(&mut self, mut unit: AccessUnit, flow: &Surroundings, provenance: Provenance) {
        let clock = &*flow.clock;
        let parameters = &mut self.template.parameters;
        if !self.has_started
            && let Some(stream_id) = unit.stream_id
        {
            parameters.set(placement::STREAM_ID, stream_id);
            if unit.times.is_none() {
                parameters.set(placement::UNTIMED, "");
            }
        }
        self.has_started = true;

        let beside = clock.latest_grain.or(clock.now()).unwrap_or(self.end);
        let is_plausible = |&time: &Nanos| (-PATIENCE..10 * SECOND).contains(&(time - beside));
        let own = unit.times.map(|times| snapped(clock.mapping.time_of(times.pts), flow.grid));
        let is_alone = clock.latest_grain.is_none() && clock.last_pcr.is_none();
        let presented = own.filter(|time| is_alone || is_plausible(time)).unwrap_or(beside);
        if let Some(own) = own.filter(|&own| own != presented) {
            self.timeline.off_clock = Some(nearest_tick(own - beside));
        }

        if let Content::Sections(Some(move_times)) = self.kind.content {
            move_times(&mut unit.bytes, -clock.mapping.ticks_at(presented));
        }
        let Store::Units(store) = &mut self.store else { return };
        let times = UnitTimes { presented, decode_lead: 0, in_grain: presented + TICK_ERROR };
        // A loss of data leaves no gap to conceal, and the report tells of it.
        let provenance = Provenance { concealed: false, ..provenance };
        store.units.push(TimedUnit { start: unit.start, ..UnitStore::timed(times, 0, unit.bytes, provenance) });
        self.end = self.end.max(presented + 1);
    }
}

fn decode_lead(times: Timestamps) -> Nanos {
    time_of_ticks(ticks_between(times.dts, times.pts).clamp(0, 10 * TICKS_A_SECOND))
}

fn snapped(time: Nanos, grid: Grid) -> Nanos {
    let nearest = grid.nearest(time);
    if (nearest - time).abs() <= TICK_ERROR { nearest } else { time }
}
