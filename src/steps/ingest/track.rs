//! One essence on its way from packets to its queue.

use super::mux::Part;
use super::queue::{Grain, Pictures, Provenance, Queue, Samples, TimedUnit, Units};
use super::timeline::{Grid, Stamp, TICK_ERROR, Timeline, Timing};
use crate::codec::order::DecodeTimes;
use crate::codec::tracker::Tracker;
use crate::codec::{NalKind, annexb};
use crate::descriptions::coded::{is_of_packets, tracker_of};
use crate::detect::identify::Carried;
use crate::essence::{AudioFormat, Essence, Format, Parameters, Payload, Unit};
use crate::rtp::anc::AncDepacketizer;
use crate::rtp::jpegxs::JpegXsDepacketizer;
use crate::rtp::nal::{Interleaving, NalDepacketizer};
use crate::rtp::sequencer::{MAX_SKEW, RETRANSMISSION_HOLD, Sequencer, Settings};
use crate::rtp::video::{RowNumbering, VideoDepacketizer};
use crate::rtp::{Packet, Received, TimedPayload, UnitDepacketizer};
use crate::steps::drift::DriftFollower;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration};
use crate::user_notes::{Notes, count};
use std::net::{IpAddr, SocketAddr};

/// Packets of one leg that may wait for a missing one: 60 ms of 1080p60.
const REORDER_BYTES: usize = 20 << 20;
/// Audio timestamps this close to the count of samples are rounding at the sender.
const AUDIO_TOLERANCE: Nanos = MILLISECOND;

/// A longer pause of a live stream is an outage, not the way that its sender works.
const LONGEST_BURST_GAP: Nanos = 250 * MILLISECOND;

#[allow(clippy::large_enum_variant, reason = "one for each stream, and video is read with no indirection")]
enum Reader {
    Video { depacketizer: VideoDepacketizer, pictures: Pictures, grid: Grid },
    Audio { format: AudioFormat, samples: Samples, next: Option<i64>, last_count: i64, has_jumped: bool, misfits: u64 },
    Units { depacketizer: Box<dyn UnitDepacketizer>, units: Units, grid: Grid, coded: Option<Box<Coded>> },
}

/// What compressed video needs beside its units.
struct Coded {
    tracker: Tracker,
    rate: Rate,
    decode_times: DecodeTimes,
    /// Parameter sets came only out of band, so key frames get them put in.
    lacks_sets: bool,
}

/// What follows the sequencer.
struct Assembly {
    reader: Reader,
    timeline: Timeline,
    follower: DriftFollower,
    /// Added to times by whole pictures, to follow a clock that drifts against the flow's.
    slip: Nanos,
    /// Of the last unit.
    last_time: Nanos,
    /// All essence before this time is queued.
    complete_until: Nanos,
}

pub struct Track {
    name: String,
    template: Essence,
    numbering: RowNumbering,
    legs: Vec<(IpAddr, SocketAddr, usize)>,
    sequencer: Sequencer,
    assembly: Assembly,
    last_heard: Nanos,
    /// A sender that works in bursts, as FFmpeg does, is silent this long between them.
    jitter: Nanos,
    /// From the decoding of compressed video to its showing.
    pub reordering: Nanos,
    /// Flow time less RTP time, at the start.
    pub shift: Nanos,
    /// For a stream on a clock of its own: its offset from the flow's at the start, and the drift followed so far.
    pub own_clock: Option<(Nanos, Nanos)>,
    /// It joins a live flow that has run on while it was studied.
    pub is_catching_up: bool,
    is_live: bool,
    misfits_surveyed: u64,
    cut_packets: u64,
}

impl Track {
    /// `to_tai` turns capture times into TAI, and `shift` RTP time into flow time.
    pub fn new(name: String, carried: &Carried, timing: &Timing, to_tai: Nanos, shift: Nanos, grain: Rate) -> Track {
        let start = timing.frame_start + shift;
        let (rate, depth) = carried.cadence.unwrap_or((grain, 0));
        let reordering = rate.time_of(depth as i64);
        let (reader, spread) = match carried.format {
            Format::Video(video) => {
                let depacketizer = VideoDepacketizer::new(video, carried.numbering);
                let pictures = Pictures::new(video.rate.period(), grain.period());
                (Reader::Video { depacketizer, pictures, grid: Grid::through(start, video.rate) }, video.rate.period())
            }
            Format::Audio(format) => {
                let samples = Samples::new(format.clock(), format.channels.into());
                (
                    Reader::Audio { format, samples, next: None, last_count: 0, has_jumped: false, misfits: 0 },
                    MILLISECOND,
                )
            }
            Format::Anc(anc) => {
                let (units, grid) =
                    (Units::new(anc.rate.period().min(grain.period()) / 4), Grid::through(start, anc.unit_rate()));
                (
                    Reader::Units { depacketizer: Box::<AncDepacketizer>::default(), units, grid, coded: None },
                    anc.rate.period(),
                )
            }
            Format::Coded(ref format) => {
                let tracker = tracker_of(&format.media_type, &carried.parameters);
                let lacks_sets = !tracker.sets().is_empty();
                let [distance, slices] = ["sprop-max-don-diff", "sprop-interleaving-depth"]
                    .map(|name| carried.parameters.get(name).and_then(|value| value.parse().ok()));
                let depacketizer: Box<dyn UnitDepacketizer> = match tracker.codec() {
                    Some(codec) => Box::new(NalDepacketizer::new(codec, Interleaving { distance, depth: slices })),
                    None => Box::<JpegXsDepacketizer>::default(),
                };
                let fields = format
                    .picture
                    .filter(|_| tracker.codec().is_none())
                    .map_or(1, |picture| picture.scan.fields() as u32);
                let (units, grid) = (
                    Units::new(reordering + rate.period().min(grain.period()) / 4),
                    Grid::through(start, rate.scaled(fields, 1)),
                );
                let coded = Coded { tracker, rate, decode_times: DecodeTimes::new(depth), lacks_sets };
                (Reader::Units { depacketizer, units, grid, coded: Some(Box::new(coded)) }, rate.period())
            }
        };
        let (clock, packets_a_tick) = (timing.clock, timing.packets_a_tick);
        let monotonic = crate::codec::NalCodec::of_encoding(carried.format.media_type()).is_none();
        let settings = Settings {
            clock,
            packets_a_tick,
            spread,
            monotonic,
            hold: if monotonic { MAX_SKEW } else { RETRANSMISSION_HOLD },
            patience: MAX_SKEW,
            hold_bytes: REORDER_BYTES,
        };
        let assembly = Assembly {
            reader,
            timeline: Timeline::new(timing, shift),
            follower: DriftFollower::new(start, timing.least_transit + to_tai - shift),
            slip: 0,
            last_time: Nanos::MIN,
            complete_until: timing.time_of(timing.first.timestamp) + shift - spread,
        };
        Track {
            reordering,
            name,
            template: Essence {
                // What is true only of these packets stays behind.
                parameters: Parameters(
                    carried.parameters.0.iter().filter(|(name, _)| !is_of_packets(name)).cloned().collect(),
                ),
                ..Essence::new(carried.format.clone(), Payload::default())
            },
            numbering: carried.numbering,
            legs: Vec::new(),
            sequencer: Sequencer::new(settings, timing.first, timing.first_arrival + to_tai),
            assembly,
            last_heard: timing.first_arrival + to_tai,
            shift,
            own_clock: None,
            jitter: 0,
            is_catching_up: false,
            is_live: false,
            misfits_surveyed: 0,
            cut_packets: 0,
        }
    }

    pub fn format(&self) -> &Format {
        &self.template.format
    }

    pub fn leg(&mut self, source: IpAddr, destination: SocketAddr, rank: usize) -> usize {
        let known = self.legs.iter().position(|leg| *leg == (source, destination, rank));
        known.unwrap_or_else(|| {
            self.legs.push((source, destination, rank));
            self.legs.len() - 1
        })
    }

    pub fn join_midway(&mut self) {
        self.sequencer.join_midway();
    }

    pub fn leg_count(&self) -> usize {
        self.legs.len()
    }

    pub fn receives_at(&self, destination: SocketAddr) -> bool {
        self.legs.iter().any(|leg| leg.1 == destination)
    }

    /// Lets packets wait for the slowest leg.
    pub fn allow_for(&mut self, timing: &Timing, is_live: bool) {
        self.jitter = self.jitter.max(timing.jitter);
        self.is_live = is_live;
        let settings = &mut self.sequencer.settings;
        settings.hold = settings.hold.max(timing.skew + 100 * MILLISECOND);
        settings.patience = if is_live { timing.skew + super::LIVE_PATIENCE } else { settings.hold };
        let in_skew = (timing.bytes_a_second * timing.skew as f64 / 0.9e9).min(4e9) as usize;
        settings.hold_bytes = settings.hold_bytes.max(REORDER_BYTES + in_skew);
    }

    fn misfits(&self) -> u64 {
        match &self.assembly.reader {
            Reader::Video { depacketizer, .. } => depacketizer.misfits,
            Reader::Audio { misfits, .. } => *misfits,
            Reader::Units { depacketizer, .. } => depacketizer.misfits(),
        }
    }

    /// Whether packets have stopped fitting the format. The bar doubles each time that the format proves unchanged.
    #[inline]
    pub fn seems_changed(&self) -> bool {
        self.misfits() > 2 * self.misfits_surveyed
    }

    pub fn surveyed(&mut self) {
        self.misfits_surveyed = self.misfits();
    }

    /// Whether packets of this kind fit. What only the content tells apart, such as RGB and 4:4:4, is no change.
    pub fn can_take(&self, carried: &Carried) -> bool {
        match (self.format(), &carried.format) {
            (Format::Video(ours), Format::Video(theirs)) => {
                let shape = |video: &crate::essence::VideoFormat| {
                    (video.width, video.height, video.scan, video.payload_bytes())
                };
                shape(ours) == shape(theirs)
                    && self.numbering == carried.numbering
                    && (ours.rate == theirs.rate || carried.doubt.is_some())
            }
            (Format::Audio(ours), Format::Audio(theirs)) => {
                let shape = |audio: &AudioFormat| (audio.rate, audio.wire_frame_bytes());
                shape(ours) == shape(theirs)
            }
            (ours, theirs) => ours.media_type() == theirs.media_type(),
        }
    }

    #[inline]
    pub fn push(&mut self, leg: usize, packet: &Packet, arrival: Nanos) {
        let pause = arrival - std::mem::replace(&mut self.last_heard, arrival);
        if self.is_live && pause < LONGEST_BURST_GAP {
            self.jitter = self.jitter.max(pause - self.sequencer.settings.spread);
        }
        if packet.missing > 0 {
            self.cut_packets += 1;
        } else if let Some(received) = self.sequencer.admit(leg, packet.header, packet.payload, arrival) {
            self.assembly.push(received);
        }
    }

    /// Passes on one held packet whose turn has come as of `now`.
    #[inline]
    pub fn release(&mut self, now: Nanos) -> bool {
        self.sequencer.release(now).map(|received| self.assembly.push(received)).is_some()
    }

    /// Keeps a stream on a clock of its own within 5 ms of the flow, whose offset is now `flow_offset`.
    fn follow_drift(&mut self, now: Nanos, flow_offset: Nanos) {
        let Some((initial, followed)) = &mut self.own_clock else { return };
        let drift = self.assembly.follower.offset_at(now) - flow_offset - *initial;
        let before = *followed;
        *followed = before.clamp(drift - 5 * MILLISECOND, drift + 5 * MILLISECOND);
        match &mut self.assembly.reader {
            Reader::Audio { format, samples, .. } => {
                samples.slip(format.clock().nearest_index(*followed) - format.clock().nearest_index(before));
                self.assembly.slip = *followed;
            }
            Reader::Video { grid, .. } | Reader::Units { grid, .. } => {
                self.assembly.slip = grid.rate.time_of(grid.rate.nearest_index(*followed))
            }
        }
    }
}

impl Part for Track {
    /// Stops waiting: passes on one held packet whatever is missing, or else an ANC field that has no successor yet.
    fn hurry(&mut self) -> bool {
        if self.release(Nanos::MAX) {
            return true;
        }
        if let Reader::Units { depacketizer, coded: None, .. } = &mut self.assembly.reader {
            depacketizer.finish();
            self.assembly.collect();
        }
        false
    }

    /// Ends the picture in progress too.
    fn end(&mut self) {
        match &mut self.assembly.reader {
            Reader::Video { depacketizer, .. } => depacketizer.finish(),
            Reader::Units { depacketizer, .. } => depacketizer.finish(),
            Reader::Audio { .. } => {}
        }
        self.assembly.collect();
    }

    #[inline]
    fn complete_until(&self) -> Nanos {
        self.assembly.complete_until
    }

    fn follower(&mut self) -> &mut DriftFollower {
        &mut self.assembly.follower
    }

    fn queue(&mut self) -> &mut dyn Queue {
        match &mut self.assembly.reader {
            Reader::Video { pictures, .. } => pictures,
            Reader::Audio { samples, .. } => samples,
            Reader::Units { units, .. } => units,
        }
    }

    fn is_silent(&self, now: Nanos) -> bool {
        now - self.last_heard > self.sequencer.settings.patience + 2 * self.sequencer.settings.spread + self.jitter
    }

    fn take(&mut self, grain: &Grain, flow_offset: Nanos) -> (Essence, Provenance) {
        self.follow_drift(grain.span.start, flow_offset);
        if self.is_catching_up {
            self.queue().discard_before(grain.span.start);
            self.is_catching_up = self.queue().first_time().is_none();
        }
        let mut essence = self.template.clone();
        let mut provenance = self.queue().take(grain, &mut essence);
        if let Reader::Units { coded: Some(coded), .. } = &mut self.assembly.reader {
            provenance.time_of_day = coded.tracker.apply(&mut essence, coded.rate);
        }
        (essence, provenance)
    }

    fn report(&self, notes: &mut Notes) {
        self.sequencer.counts.report(&self.name, notes);
        let mut warn = |number: u64, noun: &str, what: &str| {
            if number > 0 {
                notes.warn(format!("{}: {} {what}", self.name, count(number, noun)));
            }
        };
        warn(self.cut_packets, "packet", "cut short by the capture");
        warn(self.misfits(), "payload", "didn't fit the format; see --sdp");
        match &self.assembly.reader {
            Reader::Video { depacketizer, pictures, .. } => {
                warn(depacketizer.dropped, "incomplete picture", "dropped at the ends of the capture");
                warn(pictures.repeated, "missing picture", "replaced by the one before");
                warn(pictures.skipped, "picture", "skipped for falling outside the flow's cadence; see --rate");
            }
            Reader::Audio { format, samples, .. } if samples.silenced > 0 => {
                let length = format_duration(format.clock().time_of(samples.silenced as i64));
                notes.warn(format!("{}: {length} of missing sound replaced by silence", self.name));
            }
            _ => {}
        }
        if self.legs.len() == 1 && self.sequencer.counts.discarded > 0 {
            notes.info(format!(
                "{}: {} dropped",
                self.name,
                count(self.sequencer.counts.discarded, "duplicate or late packet")
            ));
        }
    }
}

impl Assembly {
    #[inline]
    fn push(&mut self, packet: Received) {
        match &mut self.reader {
            Reader::Video { depacketizer, .. } => depacketizer.push(packet),
            Reader::Units { depacketizer, .. } => depacketizer.push(packet),
            Reader::Audio { format, samples, next, last_count, has_jumped, misfits } => {
                let (clock, frame_bytes) = (format.clock(), format.wire_frame_bytes());
                let count = (packet.payload.len() / frame_bytes) as i64;
                let Received { arrival, after_loss, restart, header, .. } = packet;
                let step = clock.time_of(std::mem::replace(last_count, count));
                let stamp = Stamp {
                    timestamp: header.timestamp,
                    arrival,
                    after_loss,
                    restart,
                    step,
                    tolerance: AUDIO_TOLERANCE,
                };
                let placed = self.timeline.place(stamp);
                let stamped = clock.nearest_index(placed.time);
                let error = next.map_or(0, |next| stamped - next);
                let start = match *next {
                    Some(next) if error < 0 || (!after_loss && error <= clock.index_at(AUDIO_TOLERANCE)) => next,
                    _ => stamped,
                };
                // Packets of more channels look too long for their timestamps, which then seem to jump at each.
                let jumps_again = std::mem::replace(has_jumped, placed.jump.is_some()) && *has_jumped;
                *misfits += (!packet.payload.len().is_multiple_of(frame_bytes)
                    || jumps_again
                    || (!after_loss && !restart && error.abs() > 2 && error.abs() <= 8 * count))
                    as u64;
                self.follower.observe(placed.time, arrival - placed.time);
                crate::rtp::audio::widen(
                    &packet.payload[..count as usize * frame_bytes],
                    format.wire_bytes(),
                    &mut samples.words,
                );
                if count > 0 {
                    samples.push(start..start + count, Provenance { arrival, jump: placed.jump, ..Provenance::NONE });
                }
                *next = Some(start + count);
                self.complete_until = clock.time_of(start + count + 1) - 1 + self.slip;
            }
        }
        self.collect();
    }

    /// Queues what the depacketizer has finished.
    #[inline]
    fn collect(&mut self) {
        match &mut self.reader {
            Reader::Video { depacketizer, pictures, grid } => {
                while let Some(picture) = depacketizer.done.pop_front() {
                    let (step, arrival) = (grid.rate.period(), picture.first_arrival);
                    let (timestamp, after_loss, restart) = (picture.timestamp, picture.after_loss, picture.restart);
                    let placed = self.timeline.place(Stamp {
                        timestamp,
                        arrival,
                        after_loss,
                        restart,
                        step,
                        tolerance: step / 2,
                    });
                    let time = grid.nearest(placed.time);
                    self.follower.observe(time, arrival - time);
                    let provenance = Provenance {
                        arrival: picture.last_arrival,
                        concealed: picture.concealed,
                        jump: placed.jump,
                        time_of_day: None,
                    };
                    pictures.push(time + self.slip, provenance, picture.payload);
                    self.complete_until = time + self.slip + step + pictures.lead;
                }
            }
            Reader::Units { depacketizer, units, grid, coded } => {
                while let Some(TimedPayload {
                    timestamp,
                    field,
                    first_arrival: arrival,
                    last_arrival,
                    after_loss,
                    restart,
                    concealed,
                    mut bytes,
                }) = depacketizer.pop()
                {
                    // A field may have no packets at all, both fields may share a timestamp, and B-frames go back.
                    let step = grid.rate.period();
                    let tolerance = step + if coded.is_some() { 2 * SECOND } else { TICK_ERROR };
                    let placed =
                        self.timeline.place(Stamp { timestamp, arrival, after_loss: true, restart, step, tolerance });
                    let on_grid =
                        Some(grid.nearest(placed.time)).filter(|time| (time - placed.time).abs() <= TICK_ERROR);
                    let time = on_grid.unwrap_or(placed.time);
                    self.follower.observe(time, arrival - time);
                    let mut unit = Unit { offset: time + self.slip, field, ..Unit::default() };
                    self.complete_until = unit.offset + step + step / 4;
                    if let Some(Coded { tracker, rate, decode_times, lacks_sets }) = coded.as_deref_mut() {
                        unit.decode_lead = decode_times.lead(time, rate.period());
                        let shares_timestamp = field == 2 && time == self.last_time;
                        unit.offset += shares_timestamp as Nanos * step;
                        self.complete_until =
                            unit.offset - unit.decode_lead + rate.time_of(decode_times.depth as i64) + step / 4;
                        let kinds = || {
                            tracker
                                .codec()
                                .into_iter()
                                .flat_map(|codec| annexb::leading_units(codec, &bytes))
                                .map(|(kind, _)| kind)
                        };
                        if *lacks_sets
                            && (self.last_time == Nanos::MIN || kinds().any(|kind| kind == NalKind::KeySlice))
                            && !kinds().any(|kind| kind == NalKind::Sps)
                        {
                            bytes = tracker.with_sets(&bytes);
                        }
                    }
                    self.last_time = time;
                    let provenance = Provenance {
                        arrival: last_arrival,
                        concealed: concealed || after_loss,
                        jump: placed.jump,
                        time_of_day: None,
                    };
                    units.push(TimedUnit { unit, bytes, start: 0, provenance, after_loss });
                }
            }
            Reader::Audio { .. } => {}
        }
    }
}
