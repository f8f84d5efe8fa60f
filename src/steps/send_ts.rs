//! Turns linearized elements into a constant-rate transport stream.

use crate::codec::tracker::Tracker;
use crate::codec::{Capacity, NalCodec, NalKind, annexb, jpegxs};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, Kind, SampleType, anc, audio};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::ts::mux::{Declared, Multiplexer, Outgoing};
use crate::ts::psi::{self, ST_302, ST_2038};
use crate::ts::{PACKET, decoder, st302, st2038};
use crate::user_notes::Notes;

/// How long before its decoding a PES packet may leave: long for video whose pictures differ in size.
const VIDEO_ADVANCE: Nanos = 500 * MILLISECOND;
const ADVANCE: Nanos = 80 * MILLISECOND;
/// With no rate given, this much of the flow is measured first.
const MEASURED: (Nanos, usize) = (20 * SECOND, 24 << 20);
/// One PMT section holds this many at least.
const MAX_STREAMS: usize = 48;

/// Takes a transport packet and its local time.
pub type TsWire<'a> = dyn FnMut(Nanos, &[u8; PACKET]) -> Result<()> + 'a;

#[derive(Default)]
struct Carried {
    /// Its first stream in the multiplex, and how many it has.
    streams: Option<(usize, usize)>,
    tracker: Tracker,
    format: Option<Format>,
    is_too_large: bool,
}

pub struct TsSender {
    mux: Multiplexer,
    asked_rate: Option<u64>,
    essences: Vec<Carried>,
    /// Added to COT to give system time, and to that to give local time.
    shift: Nanos,
    to_local: Option<Nanos>,
    first_time: Option<Nanos>,
    expected: Option<Nanos>,
    /// The most that a unit is decoded before its element's time.
    reordering: Nanos,
    has_warned: bool,
}

impl TsSender {
    pub fn new(asked_rate: Option<u64>) -> TsSender {
        TsSender {
            mux: Multiplexer::new(),
            asked_rate,
            essences: Vec::new(),
            shift: 0,
            to_local: None,
            first_time: None,
            expected: None,
            reordering: 0,
            has_warned: false,
        }
    }

    pub fn rate(&self) -> u64 {
        self.mux.rate
    }

    pub fn push(&mut self, element: &Element, wire: &mut TsWire, notes: &mut Notes) -> Result<()> {
        // The system clock runs on where COT jumps.
        if let Some(expected) = self.expected.filter(|expected| {
            !(-element.rate.period() / 2..10 * SECOND).contains(&(element.cot + self.shift - expected))
        }) {
            self.shift = expected - element.cot;
        }
        let time = element.cot + self.shift;
        self.expected = Some(time + element.rate.period());
        self.essences.resize_with(self.essences.len().max(element.essences.len()), Carried::default);
        for (index, essence) in element.essences.iter().enumerate() {
            self.declare(index, essence, notes);
            if !self.queue(index, essence, time, element)
                && !std::mem::replace(&mut self.essences[index].is_too_large, true)
            {
                notes.warn(format!(
                    "essence {index} has pictures that the decoder of its own headers can't take within 500 ms, so its buffers \
                     may overflow; encode it with a rate limit and a buffer of 500 ms or less"
                ));
            }
        }
        if self.mux.rate == 0 {
            let measured = time - *self.first_time.get_or_insert(time);
            let is_enough = measured > if element.live || self.asked_rate.is_some() { SECOND } else { MEASURED.0 };
            self.to_local = Some(element.ready - time);
            if !is_enough && self.mux.queued_bytes < MEASURED.1 {
                return Ok(());
            }
        }
        self.to_local = self
            .to_local
            .filter(|known| (element.ready - time - known).abs() > MILLISECOND)
            .or(Some(element.ready - time));
        self.write(Some(time - self.reordering - VIDEO_ADVANCE), wire, notes)
    }

    pub fn finish(&mut self, wire: &mut TsWire, notes: &mut Notes) -> Result<()> {
        self.write(None, wire, notes)
    }

    fn write(&mut self, limit: Option<Nanos>, wire: &mut TsWire, notes: &mut Notes) -> Result<()> {
        if self.mux.streams() == 0 {
            return if limit.is_some() || self.essences.is_empty() {
                Ok(())
            } else {
                Err(unsupported!("the flow has no essence that a transport stream can carry"))
            };
        }
        let roomy = |needed: u64| (needed + needed / 4).next_multiple_of(100_000);
        if self.mux.rate == 0 {
            self.mux.set_rate(self.asked_rate.unwrap_or_else(|| roomy(self.mux.rate_needed())));
            notes.info(format!("the multiplex runs at {} bits a second (--ts-rate)", self.mux.rate));
        }
        let to_local = self.to_local.unwrap_or(0) + self.reordering + VIDEO_ADVANCE + 20 * MILLISECOND;
        self.mux.write(limit, &mut |time, packet| wire(time + to_local, packet))?;
        let lateness = std::mem::take(&mut self.mux.lateness);
        match self.asked_rate {
            Some(rate) if lateness > 0 => Err(unsupported!(
                "--ts-rate {rate} is too low: essence would reach a decoder {} late",
                format_duration(lateness)
            )),
            None if lateness > 0 && limit.is_some() => {
                self.mux.set_rate(roomy(self.mux.rate.min(10_000_000_000)));
                if !std::mem::replace(&mut self.has_warned, true) {
                    notes
                        .warn("the flow outgrew the rate that its start needed, so the rate rises; --ts-rate fixes it");
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn declare(&mut self, index: usize, essence: &Essence, notes: &mut Notes) {
        let (carried, format) = (&mut self.essences[index], &essence.format);
        let needs_codestream = format.media_type() == jpegxs::MEDIA_TYPE && essence.is_absent();
        if carried.format.as_ref() == Some(format) || needs_codestream {
            return;
        }
        let (media_type, count) = match format {
            Format::Audio(audio) if audio.rate == 48_000 => (ST_302, audio.channels.div_ceil(8).into()),
            Format::Anc(_) => (ST_2038, 1),
            other => (other.media_type(), 1),
        };
        let (first, _) = carried.streams.filter(|(_, own)| *own == count).unwrap_or((self.mux.streams(), count));
        carried.format = Some(format.clone());
        let Some((stream_type, _, descriptors)) = psi::carriage(media_type).filter(|_| first + count <= MAX_STREAMS)
        else {
            carried.streams = None;
            return notes.warn(format!("left out essence {index}: this transport stream can't carry {format}"));
        };
        let mut descriptors = descriptors.to_vec();
        if let Some(picture) = format.picture().filter(|_| media_type == jpegxs::MEDIA_TYPE) {
            descriptors = essence
                .unit_payloads()
                .next()
                .map(|(_, bytes)| jpegxs::Summary::of(bytes, picture, &essence.parameters).descriptor(picture))
                .unwrap_or_default();
        }
        descriptors.extend(
            essence
                .parameters
                .get("language")
                .filter(|code| code.len() == 3)
                .iter()
                .flat_map(|code| [&[0x0A, 4], code.as_bytes(), &[0]].concat()),
        );
        if matches!(format, Format::Audio(audio) if audio.channels % 2 == 1) {
            notes.warn(format!("essence {index}: ST 302 carries pairs, so a silent channel is added"));
        }
        if carried.tracker.media_type != media_type {
            carried.tracker = Tracker::new(media_type);
        }
        carried.streams = Some((first, count));
        (first..first + count)
            .for_each(|stream| self.mux.declare(stream, Declared { stream_type, descriptors: descriptors.clone() }));
    }

    /// Tells whether its pictures can be kept to their decoder's buffers.
    fn queue(&mut self, index: usize, essence: &Essence, time: Nanos, element: &Element) -> bool {
        let Carried { streams: Some((stream, _)), tracker, .. } = &mut self.essences[index] else { return true };
        let mut fits = true;
        let stream_id = psi::carriage(&tracker.media_type).map_or(0xBD, |(_, stream_id, _)| stream_id);
        let plain = |offset: Nanos, parts: &[&[u8]]| {
            Outgoing::pes(stream_id, (time + offset, time + offset), ADVANCE, true, parts)
        };
        self.reordering = essence
            .units
            .iter()
            .map(|unit| unit.decode_lead - unit.offset)
            .fold(self.reordering.max(-essence.offset), Nanos::max);
        match (&essence.format, essence.format.picture()) {
            (Format::Audio(format), _) => {
                let subframes = audio::convert(
                    format,
                    &essence.payload,
                    SampleType::Am824,
                    format.clock().nearest_index(element.cot + essence.offset),
                );
                for (part, samples) in subframes.chunks(2002 * format.frame_bytes()).enumerate() {
                    for (group, first) in (0..format.channels as usize).step_by(8).enumerate() {
                        let payload = st302::encode(format, samples, first..(first + 8).min(format.channels.into()));
                        self.mux.queue(
                            *stream + group,
                            plain(essence.offset + format.clock().time_of(part as i64 * 2002), &[&payload]),
                            Some(decoder::ST_302),
                        );
                    }
                }
            }
            (Format::Anc(_), _) => {
                for (unit, bytes) in essence.unit_payloads() {
                    let packets: Vec<_> = anc::packets(bytes).collect();
                    let lines = packets.chunk_by(|a, b| a.line == b.line).flat_map(|line| line.chunks(128));
                    for line in lines {
                        self.mux.queue(*stream, plain(unit.offset, &[&st2038::encode(line)]), Some(decoder::ST_2038));
                    }
                }
            }
            (_, Some(picture)) if tracker.media_type == jpegxs::MEDIA_TYPE => {
                // Both fields of a frame go in one PES packet.
                let units: Vec<_> = essence.unit_payloads().collect();
                for frame in units
                    .chunk_by(|(first, _), (second, _)| (first.field, second.field) == (1, 2))
                    .filter(|frame| frame[0].0.field < 2)
                {
                    let summary = jpegxs::Summary::of(frame[0].1, picture, &essence.parameters);
                    let header = summary.pes_header();
                    let parts: Vec<&[u8]> =
                        [&header[..]].into_iter().chain(frame.iter().map(|(_, bytes)| *bytes)).collect();
                    self.mux.queue(*stream, plain(frame[0].0.offset, &parts), Some(summary.capacity()));
                }
            }
            (format, _) => {
                for (unit, bytes) in essence.unit_payloads() {
                    let seen = tracker.observe(bytes, 0, element.rate);
                    let whole = tracker.completed(bytes, &seen);
                    // H.222.0 requires a delimiter before each access unit.
                    let lacks_delimiter = |codec: &NalCodec| {
                        annexb::leading_units(*codec, bytes).next().is_some_and(|(kind, _)| kind != NalKind::Delimiter)
                    };
                    let delimiter = tracker.codec().filter(lacks_delimiter).map_or(&[][..], NalCodec::delimiter);
                    let (pts, advance) =
                        (time + unit.offset, if format.kind() == Kind::Video { VIDEO_ADVANCE } else { 2 * ADVANCE });
                    let parts = [delimiter, whole.as_deref().unwrap_or(bytes)];
                    let pes = Outgoing::pes(stream_id, (pts, pts - unit.decode_lead), advance, seen.is_key, &parts);
                    let is_sound = format.kind() == Kind::Audio;
                    let capacity =
                        if is_sound { Some(sound_capacity(&tracker.media_type, &pes)) } else { tracker.capacity };
                    fits &= self.mux.queue(*stream, pes, capacity) || is_sound;
                }
            }
        }
        fits
    }
}

/// A PES packet counts as decoded at its PTS, so one of many frames needs the buffer to itself.
fn sound_capacity(media_type: &str, pes: &Outgoing) -> Capacity {
    let usual = if matches!(media_type, "audio/ac3" | "audio/eac3") { decoder::AC_3 } else { decoder::MPEG_AUDIO };
    Capacity { bytes: usual.bytes.max(pes.bytes.len()), ..usual }
}
