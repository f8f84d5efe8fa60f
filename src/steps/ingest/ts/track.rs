//! One elementary stream on its way from PES packets to its queue.

use super::program_clock::{Mapping, ProgramClock};
use crate::codec::tracker::{MPEG_2_VIDEO, Tracker};
use crate::codec::{NalCodec, annexb, jpegxs};
use crate::detect::rate_of_decode_times;
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, Essence, Format, Kind, Payload, SampleType, Scan, Unit, VideoFormat};
use crate::steps::drift::DriftFollower;
use crate::steps::ingest::Options;
use crate::steps::ingest::mux::Part;
use crate::steps::ingest::queue::{Grain, Provenance, Queue, Samples, TimedUnit, Units};
use crate::steps::ingest::timeline::{Grid, TICK_ERROR};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::ts::demux::{PAUSE, Pes};
use crate::ts::jpegxs::{codestreams, observe};
use crate::ts::psi::{ST_302, ST_2038};
use crate::ts::{st302, st2038, ticks_between};
use crate::user_notes::{Notes, count};
use std::collections::VecDeque;

/// Streams may be interleaved this far apart.
const PATIENCE: Nanos = 2 * SECOND;
/// Each format takes an element of its own, so a stream that changes faster than that loses sound.
const MOST_WAITING_FORMATS: usize = 8;

/// What a PES packet is, where no PMT says.
pub fn sniff(pes: &Pes) -> Option<&'static str> {
    let payload = pes.payload();
    match (pes.stream_id, payload) {
        (0xE0..=0xEF, [0, 0, 1, 0xB3 | 0, ..]) => Some(MPEG_2_VIDEO),
        (0xE0..=0xEF, _) => annexb::recognise(payload).map(NalCodec::media_type),
        (_, [_, _, _, _, b'j', b'x', b'e', b's', ..]) => Some(jpegxs::MEDIA_TYPE),
        (0xC0..=0xDF, [0xFF, second, ..]) => Some(if second & 0xF6 == 0xF0 { "audio/aac" } else { "audio/MPA" }),
        (0xC0..=0xDF, [0x56, 0xE0..=0xFF, ..]) => Some("audio/MP4A-LATM"),
        (_, [0x0B, 0x77, _, _, _, id, ..]) => Some(if id >> 3 > 10 { "audio/eac3" } else { "audio/ac3" }),
        (0xBD, _)
            if st2038::decode(payload)
                .next()
                .is_some_and(|packet| packet.header_parity_ok() && packet.checksum_ok()) =>
        {
            Some(ST_2038)
        }
        (0xBD, _) => st302::format(payload).map(|_| ST_302),
        _ => None,
    }
}

enum Store {
    Samples(Samples, Option<i64>),
    Units(Units),
}

pub struct PesTrack {
    pub pid: u16,
    pub pcr_pid: u16,
    pub media_type: &'static str,
    pub rate: Option<Rate>,
    pub first_dts: i64,
    /// From the first picture's decoding to the first showing.
    pub reordering: Nanos,
    /// The flow time after its last essence.
    pub end: Nanos,
    template: Essence,
    tracker: Tracker,
    store: Store,
    /// Sound that still waits in the formats that the stream had before.
    earlier: VecDeque<(Samples, Format)>,
    format_changes: u64,
    mapping: Mapping,
    /// The packet number and DTS of the last PES packet, and its PTS less that.
    last: Option<(u64, i64, i64)>,
    grid: Option<Grid>,
    second_field_line: Option<u16>,
    follower: DriftFollower,
}

impl PesTrack {
    /// `None` if no PES packet has a timestamp.
    pub fn study(
        pid: u16,
        media_type: &'static str,
        language: Option<String>,
        pcr_pid: u16,
        all: &[&Pes],
        options: &Options,
    ) -> Option<PesTrack> {
        let first_dts = all.iter().find_map(|pes| pes.times)?.1;
        let times = all
            .iter()
            .filter_map(|pes| pes.times)
            .map(|(pts, dts)| (ticks_between(first_dts, pts), ticks_between(first_dts, dts)));
        let times: Vec<_> = times.take_while(|(_, dts)| (0..90_000 * 30).contains(dts)).collect();
        let mut tracker = Tracker::new(media_type);
        for pes in all.iter().take_while(|_| media_type.starts_with("video/")) {
            if tracker.picture.is_none() {
                observe(&mut tracker, pes.payload());
            }
        }
        let rate = options
            .stated
            .rate
            .or_else(|| rate_of_decode_times(times.iter().map(|(_, dts)| *dts), tracker.stated_rate))
            .filter(|_| media_type.starts_with("video/"));
        let format = match media_type {
            ST_302 => {
                let sample_type =
                    if options.stated.audio_encoding == Some("AM824") { SampleType::Am824 } else { SampleType::Pcm };
                Format::Audio(crate::essence::AudioFormat {
                    sample_type,
                    ..all.iter().find_map(|pes| st302::format(pes.payload()))?
                })
            }
            ST_2038 => Format::Anc(AncFormat::new(rate.unwrap_or(Rate::hz(50)), false)),
            _ => tracker.format(rate.unwrap_or(Rate::hz(25))),
        };
        let mut template = Essence::new(format, Payload::default());
        language.into_iter().for_each(|language| template.parameters.set("language", language));
        let reordering = times.iter().take(32).map(|(pts, _)| *pts).min().unwrap_or(0).clamp(0, 90_000 * 5);
        let reordering = rate.map_or(0, |rate| rate.time_of(rate.nearest_index(Rate::KHZ_90.time_of(reordering))));
        Some(PesTrack {
            pid,
            pcr_pid,
            media_type,
            rate: rate.filter(|rate| media_type != ST_2038 || rate.as_f64() >= 10.0),
            first_dts,
            reordering,
            end: 0,
            template,
            tracker,
            store: Store::Units(Units::new(0)),
            earlier: VecDeque::new(),
            format_changes: 0,
            mapping: Mapping::through(0, 0, 0),
            last: None,
            grid: None,
            second_field_line: None,
            follower: DriftFollower::new(0, 0),
        })
    }

    pub fn format(&self) -> &Format {
        &self.template.format
    }

    pub fn kind(&self) -> Kind {
        self.format().kind()
    }

    pub fn knows_format(&self) -> bool {
        self.kind() != Kind::Video || self.tracker.picture.is_some()
    }

    /// The first timecode as a time of day, and its PTS.
    pub fn first_time_of_day(&self, all: &[&Pes], rate: Rate) -> Option<(Nanos, i64)> {
        let mut tracker = self.tracker.clone();
        let mut all = all.iter().filter_map(|pes| {
            let time_of_day = match self.media_type {
                ST_2038 => Timecode::among(st2038::decode(pes.payload())).map(|timecode| timecode.time_of_day(rate)),
                _ => tracker.observe(pes.payload(), 0, rate).time_of_day,
            };
            Some((time_of_day?, pes.times?.0))
        });
        let first = all.next()?;
        // Above 30 frames a second an ATC label covers two frames, and the stream may start on the second.
        let next_label = (self.media_type == ST_2038).then(|| all.find(|(time_of_day, _)| *time_of_day != first.0));
        next_label.flatten().or(Some(first))
    }

    /// Joins a multiplex whose grains are `grid` and whose first video is `picture`.
    pub fn start(&mut self, clock: &ProgramClock, grid: Grid, picture: Option<VideoFormat>) {
        let start = clock.time_of(self.first_dts) + self.reordering;
        (self.mapping, self.end, self.follower) = (clock.mapping, start, DriftFollower::new(start, 0));
        self.grid = Some(self.rate.map_or(grid, |rate| Grid::through(start, rate)));
        let lead = if self.kind() == Kind::Audio { 0 } else { self.reordering + grid.rate.period() / 4 };
        self.store = Store::Units(Units::new(lead));
        match &mut self.template.format {
            Format::Audio(audio) => {
                self.store = Store::Samples(Samples::new(audio.clock(), audio.channels.into()), None)
            }
            Format::Anc(anc) => {
                let interlaced = picture.filter(|picture| picture.scan != Scan::Progressive);
                self.second_field_line = interlaced.map(|picture| {
                    [(486, 266), (576, 313)]
                        .iter()
                        .find(|(rows, _)| picture.height <= *rows)
                        .map_or(564, |(_, line)| *line)
                });
                *anc = AncFormat::new(grid.rate, interlaced.is_some());
            }
            _ => {}
        }
    }

    /// The presentation and decode times of a PES packet, and whether its timestamps have jumped. After a jump the
    /// first track to see it goes on at `free_from`, and the others follow that one.
    fn place(&mut self, pes: &Pes, clock: &mut ProgramClock, free_from: Nanos) -> Option<(Nanos, Nanos, bool)> {
        let (pts, dts) = pes.times.or(self.last.map(|(_, dts, lead)| (dts + lead, dts)))?;
        let lead = ticks_between(dts, pts).clamp(0, 90_000 * 10);
        let (last_packet, last_dts, _) = self.last.replace((pes.packet, dts, lead)).unwrap_or((pes.packet, dts, 0));
        let follows_pcr = clock.last_pcr.is_some_and(|pcr| ticks_between(pcr, dts).abs() < 90_000 * 10);
        let step = ticks_between(last_dts, dts);
        let has_jumped = (last_packet + 1..=pes.packet).contains(&clock.jumped_at)
            || step < -9000
            || (step > 90_000 * 5 && !follows_pcr);
        if has_jumped {
            let is_placed =
                clock.mapping.since > self.mapping.since && (clock.time_of(dts) - free_from).abs() < 5 * SECOND;
            if !is_placed {
                clock.mapping = Mapping::through(dts, free_from - self.reordering, pes.packet.max(clock.jumped_at));
            }
            self.mapping = clock.mapping;
        }
        self.mapping.advance(dts);
        let on_grid = |time: Nanos| {
            self.grid
                .map(|grid| grid.nearest(time))
                .filter(|near| (near - time).abs() <= TICK_ERROR && self.kind() != Kind::Audio)
                .unwrap_or(time)
        };
        Some((
            on_grid(self.mapping.time_of(dts + lead)),
            on_grid(self.mapping.time_of(dts) + self.reordering) - self.reordering,
            has_jumped,
        ))
    }

    /// Whether ST 302 sound goes on in a new depth or channel count from this packet.
    fn follow_format(&mut self, pes: &Pes) -> bool {
        let (Store::Samples(samples, _), Format::Audio(audio)) = (&mut self.store, &mut self.template.format) else {
            return false;
        };
        let Some(own) = st302::format(pes.payload()).filter(|own| {
            (own.channels, own.depth) != (audio.channels, audio.depth) && self.earlier.len() < MOST_WAITING_FORMATS
        }) else {
            return false;
        };
        let before = std::mem::replace(samples, Samples::new(own.clock(), own.channels.into()));
        self.earlier.push_back((before, Format::Audio(*audio)));
        (audio.channels, audio.depth) = (own.channels, own.depth);
        self.format_changes += 1;
        true
    }

    pub fn push(&mut self, pes: Pes, clock: &mut ProgramClock, free_from: Nanos, has_arrivals: bool) {
        // A sender that was away comes back after a gap, and not late by that long.
        let by_arrival = pes.times.filter(|_| has_arrivals).and_then(|(_, dts)| clock.by_arrival(dts));
        let resumed = by_arrival.zip(self.grid).map(|(time, grid)| grid.nearest(time + self.reordering));
        let free_from = resumed.filter(|time| time - free_from > PAUSE).unwrap_or(free_from);
        let Some((time, decode_time, has_jumped)) = self.place(&pes, clock, free_from) else { return };
        let (period, after_loss) = (self.grid.map_or(0, |grid| grid.rate.period()), pes.after_loss);
        let has_changed = self.follow_format(&pes);
        let provenance = Provenance {
            arrival: if has_arrivals { pes.arrival } else { Nanos::MIN },
            concealed: after_loss,
            jump: (has_jumped || has_changed).then_some(0),
            ..Provenance::NONE
        };
        self.end = self.end.max(decode_time + self.reordering + if self.kind() == Kind::Video { period } else { 1 });
        let timed = |field: u8, offset: Nanos, bytes: Vec<u8>| {
            let unit =
                Unit { offset: time + offset, decode_lead: (time - decode_time).max(0), field, ..Unit::default() };
            TimedUnit { unit, bytes, start: 0, provenance, after_loss }
        };
        match (&mut self.store, &self.template.format) {
            (Store::Samples(samples, next), Format::Audio(audio)) => {
                let Some(own) = st302::format(pes.payload()).filter(|own| own.channels == audio.channels) else {
                    return;
                };
                // The depths differ only where too many formats wait already.
                let count = st302::decode(
                    &crate::essence::AudioFormat { depth: own.depth, ..*audio },
                    pes.payload(),
                    &mut samples.words,
                ) as i64;
                let stamped = audio.clock().nearest_index(time);
                let start =
                    next.filter(|next| stamped - next <= audio.clock().index_at(MILLISECOND)).unwrap_or(stamped);
                (*next, self.end) = (Some(start + count), audio.clock().time_of(start + count));
                samples.push(start..start + count, Provenance { concealed: false, ..provenance });
            }
            (Store::Units(units), Format::Anc(_)) => {
                for packet in st2038::decode(pes.payload()) {
                    let field = self.second_field_line.map_or(0, |line| 1 + (line..0x7FD).contains(&packet.line) as u8);
                    let starts_frame = self.grid.is_some_and(|grid| (grid.nearest(time) - time).abs() < period / 4);
                    let mut bytes = Vec::new();
                    packet.write(&mut bytes);
                    units.push_or_extend(timed(field, if field == 2 && starts_frame { period / 2 } else { 0 }, bytes));
                }
            }
            (Store::Units(units), _) if self.media_type == jpegxs::MEDIA_TYPE => {
                codestreams(pes.payload()).for_each(|(field, bytes)| {
                    units.push(timed(field, (field == 2) as Nanos * period / 2, bytes.to_vec()))
                })
            }
            (Store::Units(units), _) => {
                let (bytes, start) = pes.into_bytes();
                units.push(TimedUnit { start, ..timed(0, 0, bytes) })
            }
            _ => {}
        }
    }
}

impl Part for PesTrack {
    fn queue(&mut self) -> &mut dyn Queue {
        self.earlier.retain(|(samples, _)| samples.first_time().is_some());
        match (self.earlier.front_mut(), &mut self.store) {
            (Some((samples, _)), _) | (None, Store::Samples(samples, _)) => samples,
            (None, Store::Units(units)) => units,
        }
    }

    fn complete_until(&self) -> Nanos {
        // A picture may be one field, with the other still to come.
        self.end - if self.kind() == Kind::Video { self.grid.map_or(0, |grid| grid.rate.period() * 3 / 4) } else { 0 }
    }

    fn is_silent(&self, now: Nanos) -> bool {
        now - self.end > PATIENCE
    }

    fn follower(&mut self) -> &mut DriftFollower {
        &mut self.follower
    }

    fn take(&mut self, grain: &Grain, _: Nanos) -> (Essence, Provenance) {
        let mut essence = self.template.clone();
        let mut provenance = self.queue().take(grain, &mut essence);
        if let Some((_, format)) = self.earlier.front() {
            essence.format = format.clone();
        }
        if let Format::Coded(_) = essence.format {
            provenance.time_of_day = self.tracker.apply(&mut essence, self.rate.unwrap_or(Rate::hz(25)));
        }
        (essence, provenance)
    }

    fn report(&self, notes: &mut Notes) {
        if self.format_changes > 0 {
            let times = count(self.format_changes, "time");
            notes.warn(format!("PID {}: the format changes {times}, last to {}", self.pid, self.format()));
        }
        if let Store::Units(Units { delay: delay @ 1.., .. }) = self.store {
            notes.warn(format!(
                "PID {}: packets came too far behind the other streams, so they are stamped up to {} later",
                self.pid,
                crate::time::format_duration(delay)
            ));
        }
        if !self.knows_format() {
            notes.warn(format!(
                "PID {}: no sequence header came, so its pictures can't be described or decoded",
                self.pid
            ));
        }
    }
}
