//! One essence on its way from packets to its queue.
//!
//! ```text
//! packets of all legs -> Sequencer -> Reader (depacketizer) -> Clock (timeline, drift) -> queue
//! ```

mod pictures;
mod sound;
mod units;

use super::LIVE_PATIENCE;
use super::mux::Part;
use super::queue::{Grain, Provenance, Queue};
use super::reports::Sender;
use super::timeline::{Timeline, Timing};
use crate::codec::NalCodec;
use crate::detect::identify::Carried;
use crate::detect::survey::continues;
use crate::essence::{Essence, Format, Parameters, Payload};
use crate::rtp::media::coded::is_of_packets;
use crate::rtp::sequencer::{MAX_SKEW, RETRANSMISSION_HOLD, Sequencer, Settings};
use crate::rtp::video::RowNumbering;
use crate::rtp::{Header, Packet, Received};
use crate::steps::drift::DriftFollower;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, format_duration};
use crate::user_notes::{Notes, count};
use pictures::PictureReader;
use sound::SoundReader;
use std::net::{IpAddr, SocketAddr};
use units::UnitReader;

/// Packets of one leg that may wait for a missing one: 60 ms of 1080p60.
const REORDER_BYTES: usize = 20 << 20;
/// The most that the skew of legs adds to that.
const MOST_SKEW_BYTES: f64 = 4e9;
/// How much later than measured a leg's packets may be.
const SKEW_MARGIN: Nanos = 100 * MILLISECOND;
/// A longer pause of a live stream is an outage, not the way that its sender works.
const LONGEST_BURST_GAP: Nanos = 250 * MILLISECOND;
/// How far a stream on a clock of its own may drift from the flow before it is moved.
const DRIFT_ALLOWED: Nanos = 5 * MILLISECOND;

/// Where a track's essence lies in flow time.
struct Clock {
    timeline: Timeline,
    follower: DriftFollower,
    /// Added to times, to follow a clock that drifts against the flow's.
    slip: Nanos,
    /// All essence before this time is queued.
    complete_until: Nanos,
}

#[allow(clippy::large_enum_variant, reason = "one for each stream, and video is read with no indirection")]
enum Reader {
    Pictures(PictureReader),
    Sound(SoundReader),
    Units(UnitReader),
}

impl Reader {
    #[inline(always)]
    fn push(&mut self, packet: Received, clock: &mut Clock) {
        match self {
            Reader::Pictures(reader) => reader.push(packet, clock),
            Reader::Sound(reader) => reader.push(packet, clock),
            Reader::Units(reader) => reader.push(packet, clock),
        }
    }

    #[inline]
    fn misfits(&self) -> u64 {
        match self {
            Reader::Pictures(reader) => reader.misfits(),
            Reader::Sound(reader) => reader.misfits,
            Reader::Units(reader) => reader.misfits(),
        }
    }
}

/// Two legs may share a sender and a destination, as RIST's retransmissions do. `rank` tells them apart.
#[derive(PartialEq)]
struct Path {
    source: IpAddr,
    destination: SocketAddr,
    rank: usize,
}

/// Of a stream that is not on the flow's clock.
struct OwnClock {
    /// Its offset from the flow's, at the start.
    initial: Nanos,
    /// The drift that has been followed since.
    followed: Nanos,
}

pub struct Track {
    name: String,
    /// The essence with nothing in it.
    template: Essence,
    numbering: RowNumbering,
    legs: Vec<Path>,
    sequencer: Sequencer,
    reader: Reader,
    clock: Clock,
    own_clock: Option<OwnClock>,
    /// Flow time less RTP time, at the start.
    pub shift: Nanos,
    /// Whose sender reports speak of this stream.
    pub sender: Option<Sender>,
    /// The stream that sender reports have put this one in sync with.
    pub synced_with: Option<Sender>,
    /// How far they have moved it since its start.
    moved_by_reports: Nanos,
    last_heard: Nanos,
    /// A sender that works in bursts, as FFmpeg does, is silent this long between them.
    jitter: Nanos,
    is_live: bool,
    is_catching_up: bool,
    misfits_studied: u64,
    cut_packets: u64,
}

impl Track {
    /// `to_tai` turns capture times into TAI, and `shift` RTP time into flow time.
    pub fn new(name: String, carried: &Carried, timing: &Timing, to_tai: Nanos, shift: Nanos, grain: Rate) -> Track {
        let start = timing.frame_start + shift;
        let (reader, spread) = match carried.format {
            Format::Video(video) => {
                (Reader::Pictures(PictureReader::new(video, carried.numbering, start, grain)), video.rate.period())
            }
            Format::Audio(format) => (Reader::Sound(SoundReader::new(format)), MILLISECOND),
            _ => {
                let reader = UnitReader::new(carried, start, grain);
                let spread = reader.frame_rate.period();
                (Reader::Units(reader), spread)
            }
        };

        let monotonic = NalCodec::of_encoding(carried.format.media_type()).is_none();
        let settings = Settings {
            clock: timing.clock,
            packets_a_tick: timing.packets_a_tick,
            spread,
            monotonic,
            hold: if monotonic { MAX_SKEW } else { RETRANSMISSION_HOLD },
            patience: MAX_SKEW,
            hold_bytes: REORDER_BYTES,
        };
        let clock = Clock {
            timeline: Timeline::new(timing, shift),
            follower: DriftFollower::new(start, timing.least_transit + to_tai - shift),
            slip: 0,
            complete_until: timing.time_of(timing.first.timestamp) + shift - spread,
        };

        Track {
            name,
            template: template_of(carried),
            numbering: carried.numbering,
            legs: Vec::new(),
            sequencer: Sequencer::new(settings, timing.first, timing.first_arrival + to_tai),
            reader,
            clock,
            own_clock: None,
            shift,
            sender: None,
            synced_with: None,
            moved_by_reports: 0,
            last_heard: timing.first_arrival + to_tai,
            jitter: 0,
            is_live: false,
            is_catching_up: false,
            misfits_studied: 0,
            cut_packets: 0,
        }
    }

    pub fn format(&self) -> &Format {
        &self.template.format
    }

    /// From the decoding of compressed video to its showing.
    pub fn reordering(&self) -> Nanos {
        if let Reader::Units(reader) = &self.reader { reader.reordering } else { 0 }
    }

    /// The index of a leg, which is added if it is new.
    pub fn leg(&mut self, source: IpAddr, destination: SocketAddr, rank: usize) -> usize {
        let path = Path { source, destination, rank };
        if let Some(known) = self.legs.iter().position(|leg| *leg == path) {
            return known;
        }
        self.legs.push(path);
        self.legs.len() - 1
    }

    pub fn leg_count(&self) -> usize {
        self.legs.len()
    }

    pub fn receives_at(&self, destination: SocketAddr) -> bool {
        self.legs.iter().any(|leg| leg.destination == destination)
    }

    /// Whether a packet goes on where this leg is.
    pub fn is_continued_by(&self, leg: usize, header: Header) -> bool {
        self.sequencer.last_on(leg).is_some_and(|last| continues(last, header))
    }

    /// Its sender's clock is not the flow's, and starts `offset` from it.
    pub fn follow_own_clock(&mut self, offset: Nanos) {
        self.own_clock = Some(OwnClock { initial: offset, followed: 0 });
    }

    /// A new sender has timestamps of its own, so it is not in sync yet.
    pub fn set_sender(&mut self, sender: Option<Sender>) {
        if std::mem::replace(&mut self.sender, sender) != sender {
            self.synced_with = None;
        }
    }

    /// The flow time of a recent timestamp.
    pub fn time_of(&self, timestamp: u32) -> Nanos {
        self.clock.timeline.time_of(timestamp) + self.clock.slip
    }

    /// Moves running sound later, which leaves silence, or earlier, which drops some.
    pub fn move_sound(&mut self, distance: Nanos) {
        let Reader::Sound(reader) = &mut self.reader else { return };
        reader.is_moved = true;
        self.clock.timeline.move_by(distance);
        self.shift += distance;
        self.moved_by_reports += distance;
    }

    /// The live flow has run on while this stream was studied, so its first pictures and samples are too late.
    pub fn catch_up(&mut self) {
        self.is_catching_up = true;
    }

    /// The packets that it was measured by have gone to an earlier track.
    pub fn join_midway(&mut self) {
        self.sequencer.join_midway();
    }

    /// Lets packets wait for the slowest leg.
    pub fn allow_for(&mut self, timing: &Timing, is_live: bool) {
        self.jitter = self.jitter.max(timing.jitter);
        self.is_live = is_live;

        let settings = &mut self.sequencer.settings;
        settings.hold = settings.hold.max(timing.skew + SKEW_MARGIN);
        settings.patience = if is_live { timing.skew + LIVE_PATIENCE } else { settings.hold };
        // A tenth more, for the blanking in which gapped video sends nothing.
        let skew_bytes = timing.bytes_a_second * timing.skew as f64 / (0.9 * SECOND as f64);
        settings.hold_bytes = settings.hold_bytes.max(REORDER_BYTES + skew_bytes.min(MOST_SKEW_BYTES) as usize);
    }

    /// Whether packets have stopped fitting the format. The bar doubles each time that the format proves unchanged.
    #[inline]
    pub fn seems_changed(&self) -> bool {
        self.reader.misfits() > 2 * self.misfits_studied
    }

    pub fn note_studied(&mut self) {
        self.misfits_studied = self.reader.misfits();
    }

    /// Whether packets of this kind fit. What only the content tells apart, such as RGB and 4:4:4, is no change.
    pub fn can_take(&self, carried: &Carried) -> bool {
        match (self.format(), &carried.format) {
            (Format::Video(ours), Format::Video(theirs)) => {
                (ours.width, ours.height, ours.scan) == (theirs.width, theirs.height, theirs.scan)
                    && ours.payload_bytes() == theirs.payload_bytes()
                    && self.numbering == carried.numbering
                    && (ours.rate == theirs.rate || carried.doubt.is_some())
            }
            (Format::Audio(ours), Format::Audio(theirs)) => {
                ours.rate == theirs.rate && ours.wire_frame_bytes() == theirs.wire_frame_bytes()
            }
            (ours, theirs) => ours.media_type() == theirs.media_type(),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, leg: usize, packet: &Packet, arrival: Nanos) {
        let pause = arrival - std::mem::replace(&mut self.last_heard, arrival);
        if self.is_live && pause < LONGEST_BURST_GAP {
            self.jitter = self.jitter.max(pause - self.sequencer.settings.spread);
        }

        if packet.missing > 0 {
            self.cut_packets += 1;
        } else if let Some(received) = self.sequencer.admit(leg, packet.header, packet.payload, arrival) {
            self.reader.push(received, &mut self.clock);
        }
    }

    /// Passes on one held packet whose turn has come as of `now`.
    #[inline]
    pub fn release(&mut self, now: Nanos) -> bool {
        self.sequencer.is_holding() && self.release_held(now)
    }

    #[inline(never)]
    fn release_held(&mut self, now: Nanos) -> bool {
        let Some(received) = self.sequencer.release(now) else { return false };
        self.reader.push(received, &mut self.clock);
        true
    }

    /// Keeps a stream on a clock of its own near the flow, whose offset is now `flow_offset`.
    fn follow_drift(&mut self, now: Nanos, flow_offset: Nanos) {
        let Some(own) = &mut self.own_clock else { return };
        let drift = self.clock.follower.offset_at(now) - flow_offset - own.initial;
        let before = own.followed;
        own.followed = before.clamp(drift - DRIFT_ALLOWED, drift + DRIFT_ALLOWED);

        let in_whole_steps = |rate: Rate| rate.time_of(rate.nearest_index(own.followed));
        self.clock.slip = match &mut self.reader {
            Reader::Pictures(reader) => in_whole_steps(reader.grid.rate),
            Reader::Units(reader) => in_whole_steps(reader.grid.rate),
            Reader::Sound(reader) => {
                reader.slip(before, own.followed);
                own.followed
            }
        };
    }
}

/// What is true only of these packets stays behind.
fn template_of(carried: &Carried) -> Essence {
    let parameters = carried.parameters.0.iter().filter(|(name, _)| !is_of_packets(name)).cloned().collect();
    Essence { parameters: Parameters(parameters), ..Essence::new(carried.format.clone(), Payload::default()) }
}

impl Part for Track {
    /// Stops waiting: passes on one held packet whatever is missing, or else an ANC field that has no successor yet.
    fn hurry(&mut self) -> bool {
        if self.release(Nanos::MAX) {
            return true;
        }
        if let Reader::Units(reader) = &mut self.reader
            && matches!(self.template.format, Format::Anc(_))
        {
            reader.end(&mut self.clock);
        }
        false
    }

    /// Ends the picture in progress too.
    fn end(&mut self) {
        match &mut self.reader {
            Reader::Pictures(reader) => reader.end(&mut self.clock),
            Reader::Units(reader) => reader.end(&mut self.clock),
            Reader::Sound(_) => {}
        }
    }

    #[inline]
    fn complete_until(&self) -> Nanos {
        self.clock.complete_until
    }

    fn follower(&mut self) -> &mut DriftFollower {
        &mut self.clock.follower
    }

    fn queue(&mut self) -> &mut dyn Queue {
        match &mut self.reader {
            Reader::Pictures(reader) => &mut reader.queue,
            Reader::Sound(reader) => &mut reader.queue,
            Reader::Units(reader) => &mut reader.queue,
        }
    }

    fn is_silent(&self, now: Nanos) -> bool {
        let Settings { patience, spread, .. } = self.sequencer.settings;
        now - self.last_heard > patience + 2 * spread + self.jitter
    }

    fn take(&mut self, grain: &Grain, flow_offset: Nanos) -> (Essence, Provenance) {
        self.follow_drift(grain.span.start, flow_offset);
        if self.is_catching_up {
            self.queue().discard_before(grain.span.start);
            self.is_catching_up = self.queue().first_time().is_none();
        }

        let mut essence = self.template.clone();
        let mut provenance = self.queue().take(grain, &mut essence);
        if let Reader::Units(reader) = &mut self.reader {
            reader.describe(&mut essence, &mut provenance);
        }
        (essence, provenance)
    }

    fn report(&self, notes: &mut Notes) {
        let counts = self.sequencer.counts;
        counts.report(&self.name, notes);
        warn_of(notes, &self.name, self.cut_packets, "packet", "cut short by the capture");
        warn_of(notes, &self.name, self.reader.misfits(), "payload", "didn't fit the format; see --sdp");
        match &self.reader {
            Reader::Pictures(reader) => reader.report(&self.name, notes),
            Reader::Sound(reader) => reader.report(&self.name, notes),
            Reader::Units(_) => {}
        }
        if self.moved_by_reports != 0 {
            let side = if self.moved_by_reports > 0 { "later" } else { "earlier" };
            let distance = format_duration(self.moved_by_reports.abs());
            notes.warn(format!("{}: moved {distance} {side} for lip sync, when RTCP sender reports came", self.name));
        }
        if self.legs.len() == 1 && counts.discarded > 0 {
            notes.info(format!("{}: {} dropped", self.name, count(counts.discarded, "duplicate or late packet")));
        }
    }
}

fn warn_of(notes: &mut Notes, name: &str, number: u64, noun: &str, fate: &str) {
    if number > 0 {
        notes.warn(format!("{name}: {} {fate}", count(number, noun)));
    }
}
