//! Makes the PES packets or sections of one essence.

use super::lineup::Route;
use crate::codec::tracker::{Observed, Tracker};
use crate::codec::{Capacity, NalCodec, NalKind, annexb, jpegxs};
use crate::essence::{AudioFormat, Essence, Format, Kind, SampleType, VideoFormat, anc, audio};
use crate::time::{Nanos, Rate};
use crate::ts::kinds::{Content, data, st302, st2038};
use crate::ts::mux::{Multiplexer, Outgoing, PesHeader, Window};
use crate::ts::origin::{Mark, Origin};
use crate::ts::{Timestamps, nearest_tick, placement};

/// This many ANC packets fit in a PES packet, whatever their sizes.
const MOST_ANC_PACKETS: usize = 128;

/// An element on its way into the multiplex.
pub struct Departure {
    pub origin: Origin,
    /// On the system clock.
    pub time: Nanos,
    /// Of a live element: the system time at which it came, before which nothing of it can leave.
    pub in_hand: Option<Nanos>,
}

/// A PES packet or a section, and when it is presented, less its element's time.
struct Timed {
    offset: Nanos,
    outgoing: Outgoing,
}

/// Writes one essence's share of one element.
struct Writer<'a> {
    essence: &'a Essence,
    route: &'a Route,
    departure: &'a Departure,
}

impl Writer<'_> {
    fn window(&self, decode_offset: Nanos) -> Window {
        let Departure { time, in_hand, .. } = *self.departure;
        let kind = self.route.kind;
        // Data that is late already goes with its element.
        let due = time + if kind.is_data() { decode_offset.max(0) } else { decode_offset };
        let opens = due - kind.advance;
        Window { opens: in_hand.map_or(opens, |in_hand| in_hand.max(opens)), due }
    }

    fn pes(&self, offset: Nanos, decode_lead: Nanos, payload: &[&[u8]]) -> Timed {
        let kind = self.route.kind;
        let presented = self.departure.time + offset;
        let times = Timestamps { pts: nearest_tick(presented), dts: nearest_tick(presented - decode_lead) };
        let mut header = PesHeader { stream_id: kind.stream_id, times: Some(times), least_bytes: 0 };

        if kind.is_data() {
            let parameters = &self.essence.parameters;
            header.stream_id =
                parameters.get(placement::STREAM_ID).and_then(|id| id.parse().ok()).unwrap_or(kind.stream_id);
            if parameters.get(placement::UNTIMED).is_some() {
                header.times = None;
            }
            if *kind == data::TELETEXT {
                header.least_bytes = data::TELETEXT_HEADER_BYTES;
            }
        }

        let mut outgoing = Outgoing::pes(&header, payload, self.window(offset - decode_lead));
        outgoing.is_key = !kind.is_data();
        Timed { offset, outgoing }
    }

    /// Those of each PID.
    fn samples(&self, format: &AudioFormat) -> Vec<Vec<Timed>> {
        let Essence { offset, payload, .. } = self.essence;
        let first_sample = format.clock().nearest_index(self.departure.origin.cot + offset);
        let words = audio::convert(format, payload, SampleType::Am824, first_sample);

        let channels = format.channels as usize;
        let of_pid = |first: usize| {
            let runs = words.chunks(st302::MAX_SAMPLES * format.frame_bytes()).zip(0..);
            let pes = |(run, index): (&[u8], i64)| {
                let frame = st302::encode(format, run, first..channels.min(first + st302::MAX_CHANNELS));
                self.pes(offset + format.clock().time_of(index * st302::MAX_SAMPLES as i64), 0, &[&frame])
            };
            runs.map(pes).collect()
        };
        (0..channels).step_by(st302::MAX_CHANNELS).map(of_pid).collect()
    }

    fn ancillary(&self) -> Vec<Timed> {
        let mut all = Vec::new();
        for (unit, bytes) in self.essence.unit_payloads() {
            let packets: Vec<_> = anc::packets(bytes).collect();
            let lines = packets.chunk_by(|a, b| a.line == b.line).flat_map(|line| line.chunks(MOST_ANC_PACKETS));
            all.extend(lines.map(|line| self.pes(unit.offset, 0, &[&st2038::encode(line)])));
        }
        // Its mark tells a live receiver that there is nothing to wait for.
        if all.is_empty() && self.departure.in_hand.is_some() {
            all.push(self.pes(0, 0, &[st2038::STUFFING]));
        }
        all
    }

    /// Both fields of a frame go in one PES packet.
    fn codestreams(&self, picture: &VideoFormat, capacity: &mut Option<Capacity>) -> Vec<Timed> {
        let units: Vec<_> = self.essence.unit_payloads().collect();
        let mut all = Vec::new();
        for frame in units.chunk_by(|(first, _), (second, _)| first.field == 1 && second.field == 2) {
            let (first, codestream) = frame[0];
            if first.field == 2 {
                continue;
            }
            let summary = jpegxs::Summary::of(codestream, picture, &self.essence.parameters);
            let header = summary.pes_header();
            let payload: Vec<&[u8]> = [&header[..]].into_iter().chain(frame.iter().map(|(_, bytes)| *bytes)).collect();
            all.push(self.pes(first.offset, 0, &payload));
            *capacity = Some(summary.capacity());
        }
        all
    }

    fn pictures(&self, tracker: &Tracker, observed: &[Observed]) -> Vec<Timed> {
        let mut all = Vec::new();
        for ((unit, bytes), observed) in self.essence.unit_payloads().zip(observed) {
            // H.222.0 requires a delimiter before each access unit.
            let lacks_delimiter = |codec: &NalCodec| {
                annexb::leading_units(*codec, bytes).next().is_some_and(|(kind, _)| kind != NalKind::Delimiter)
            };
            let delimiter = tracker.codec().filter(lacks_delimiter).map_or(&[][..], NalCodec::delimiter);
            let with_sets = tracker.completed(bytes, observed);

            let mut timed =
                self.pes(unit.offset, unit.decode_lead, &[delimiter, with_sets.as_deref().unwrap_or(bytes)]);
            timed.outgoing.is_key = observed.is_key;
            all.push(timed);
        }
        all
    }

    fn packets(&self) -> Vec<Timed> {
        self.essence.unit_payloads().map(|(unit, bytes)| self.pes(unit.offset, 0, &[bytes])).collect()
    }

    fn sections(&self, move_times: Option<fn(&mut Vec<u8>, i64)>) -> Vec<Timed> {
        let mut all = Vec::new();
        for (unit, bytes) in self.essence.unit_payloads() {
            let mut section = bytes.to_vec();
            if let Some(move_times) = move_times {
                move_times(&mut section, nearest_tick(self.departure.time + unit.offset));
            }
            all.push(Timed { offset: unit.offset, outgoing: Outgoing::section(&section, self.window(unit.offset)) });
        }
        all
    }

    /// Every picture has a mark, and the first and last PES packet of other essence. Data has none, since its packets
    /// may have a layout to keep.
    fn mark(&self, all: &mut [Timed]) {
        let kind = self.route.kind;
        let count = all.len();
        for (index, timed) in all.iter_mut().enumerate() {
            let is_last = index + 1 == count;
            if kind.is_video() || (!kind.is_data() && (index == 0 || is_last)) {
                let origin = self.departure.origin.clone();
                timed.outgoing.set_mark(Mark { origin, offset: timed.offset, is_last, pes_bytes: 0 });
            }
        }
    }
}

/// What is remembered of an essence from one element to the next.
#[derive(Default)]
pub struct Carried {
    pub tracker: Tracker,
    /// Of each picture in the present element.
    observed: Vec<Observed>,
    pub is_too_large: bool,
}

impl Carried {
    /// Comes before [`Carried::queue`], for each element.
    pub fn read_headers(&mut self, essence: &Essence, rate: Rate) {
        let media_type = essence.format.media_type();
        if self.tracker.media_type != media_type {
            self.tracker = Tracker::new(media_type);
        }
        self.observed.clear();
        if essence.format.kind() == Kind::Video {
            self.observed.extend(essence.unit_payloads().map(|(_, bytes)| self.tracker.observe(bytes, 0, rate)));
        }
    }

    /// Whether it is compressed video that no decoder could start on yet.
    pub fn lacks_headers(&self) -> bool {
        let kind = crate::ts::kinds::of_media_type(&self.tracker.media_type);
        kind.is_some_and(|kind| kind.is_video()) && self.tracker.picture.is_none()
    }

    /// Tells whether its pictures can be kept to the buffers that their headers call for.
    pub fn queue(&mut self, essence: &Essence, route: &Route, departure: &Departure, mux: &mut Multiplexer) -> bool {
        let writer = Writer { essence, route, departure };
        let is_jpeg_xs = route.kind.media_type == jpegxs::MEDIA_TYPE;
        let mut capacity = route.kind.decoder.or(self.tracker.capacity);
        let by_pid = match (&essence.format, route.kind.content) {
            (Format::Audio(format), _) => writer.samples(format),
            (Format::Anc(_), _) => vec![writer.ancillary()],
            (format, _) if is_jpeg_xs => {
                format.picture().map(|picture| writer.codestreams(picture, &mut capacity)).into_iter().collect()
            }
            (_, Content::Pictures(_)) => vec![writer.pictures(&self.tracker, &self.observed)],
            (_, Content::Sections(move_times)) => vec![writer.sections(move_times)],
            _ => vec![writer.packets()],
        };

        let mut fits = true;
        for (&pid, mut all) in route.pids.iter().zip(by_pid) {
            writer.mark(&mut all);
            for Timed { outgoing, .. } in all {
                // A PES packet counts as decoded at its PTS, so one of many sound frames needs the buffer to itself.
                let room = if matches!(route.kind.content, Content::SoundFrames(_)) { outgoing.length() } else { 0 };
                let capacity = capacity.map(|capacity| Capacity { bytes: capacity.bytes.max(room), ..capacity });
                fits &= mux.queue(pid, outgoing, capacity);
            }
        }
        fits || is_jpeg_xs || !route.kind.is_video()
    }
}
