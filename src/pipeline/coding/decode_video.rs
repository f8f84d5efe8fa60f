//! H.264, H.265 and MPEG-2 video through FFmpeg.
//!
//! Access units go in with their presentation times, and each picture goes to the element in whose slot it is shown.
//! A slot is known to have no picture when a later one has come out.

use super::coder::{Coder, FFMPEG_T99};
use super::grains::Slot;
use super::picture_queue::{Picture, PictureQueue};
use super::settings::{DecodeSettings, Signalled};
use super::worker::{Made, Role, Worker};
use crate::codec::mpeg2::{self, Aspect};
use crate::element::Latency;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Layout, Parameters, Payload, Scan, VideoFormat};
use crate::ffmpeg::codecs::{Codec, MOST_REORDERED};
use crate::ffmpeg::colour::Colour;
use crate::ffmpeg::log::Sighting;
use crate::ffmpeg::{Arguments, names};
use crate::nut::Stream;
use crate::payload::Buffer;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::user_notes::{Notes, count};
use std::collections::BTreeMap;

/// The first unit's timestamp. NUT has no negative times for the pictures that are shown before it.
const FIRST_TIMESTAMP: Nanos = 3600 * SECOND;
/// FFmpeg's times are on the 90 kHz clock, and this near to the exact ones.
const ROUNDING: Nanos = MILLISECOND / 50;
/// After this long with no unit the decoder is closed, so that it gives up the pictures that it holds.
const LONGEST_SILENCE: Nanos = SECOND;
/// A recorded flow waits this long for its first keyframe, so that what stands in before it has the same format.
const LONGEST_WAIT_FOR_KEY: Nanos = 5 * SECOND;

/// An access unit that is inside FFmpeg.
#[derive(Clone, Copy, Default)]
struct Submitted {
    is_key: bool,
    is_flagged: bool,
    pixel_aspect: Option<Aspect>,
}

pub struct VideoDecoder {
    codec: &'static Codec,
    settings: DecodeSettings,
    /// What the stream's headers say.
    coded: Option<VideoFormat>,
    signalled: Signalled,
    /// What the last sequence header of MPEG-2 said. Newer versions of FFmpeg report only the first one's.
    pixel_aspect: Option<Aspect>,
    worker: Option<Worker>,
    /// The time that FFmpeg knows as zero.
    origin: Nanos,
    /// By presentation time.
    submitted: BTreeMap<Nanos, Submitted>,
    newest_slot: Nanos,
    /// How long after a picture's own slot its unit may come.
    reordering: Nanos,
    given_up_until: Nanos,
    is_closed: bool,
    /// What the first picture showed. Later ones are made like it.
    first: Option<Sighting>,
    has_checked_colour: bool,
    first_field: Option<Made>,
    /// The pictures for which the last complaint of the decoder may be meant.
    suspects: i64,
    queue: PictureQueue,
    before_key: u64,
    rescaled: u64,
}

impl VideoDecoder {
    pub fn new(codec: &'static Codec, settings: DecodeSettings) -> VideoDecoder {
        VideoDecoder {
            codec,
            settings,
            coded: None,
            signalled: Signalled::default(),
            pixel_aspect: None,
            worker: None,
            origin: 0,
            submitted: BTreeMap::new(),
            newest_slot: 0,
            reordering: 0,
            given_up_until: Nanos::MIN,
            is_closed: false,
            first: None,
            has_checked_colour: false,
            first_field: None,
            suspects: 0,
            queue: PictureQueue::default(),
            before_key: 0,
            rescaled: 0,
        }
    }

    fn reorder_depth(&self) -> i64 {
        self.coded.map_or(0, |coded| coded.rate.nearest_index(self.reordering).min(MOST_REORDERED))
    }

    fn start(&self, coded: &VideoFormat, parameters: &Parameters, notes: &mut Notes) -> Result<Worker> {
        let wanted = self.settings.wanted(coded);
        wanted.check()?;

        // With threads, H.264 and MPEG-2 either hold pictures back or conceal nothing.
        let mut arguments = Arguments::default();
        arguments.words("-max_error_rate 1 -filter_threads 1");
        arguments.words(if self.codec.decoder == "hevc" { "-threads 0 -thread_type slice" } else { "-threads 1" });
        arguments.words("-noautorotate").option("-c:v", self.codec.decoder).input_at_once();

        let changes_samples = (wanted.sampling, wanted.depth) != (coded.sampling, coded.depth);
        let conversion = match changes_samples && names::is_ycbcr(coded) && names::is_ycbcr(&wanted) {
            true => names::filter_to(&VideoFormat { alpha: false, ..wanted }, &Colour::of(coded, parameters, notes)),
            false => names::filter_to_any_planar(),
        };
        arguments.option("-vf", format!("showinfo=checksum=0,{conversion}"));
        arguments.words("-fps_mode passthrough -enc_time_base 1:90000 -c:v rawvideo -threads 1").output_at_once();

        let stream = Stream {
            reorder_depth: self.reorder_depth() as u32,
            ..Stream::of_video(self.codec.tag, coded, parameters, Rate::KHZ_90)
        };
        Worker::start(Role::Decoder, self.codec.decoder, arguments, stream.with_unknown_pixel_aspect())
    }

    /// Moves what FFmpeg has made to the queue.
    fn collect(&mut self) -> Result<()> {
        while let Some(worker) = &mut self.worker
            && let (Some(stream), Some(coded)) = (&worker.stream, self.coded)
            && let Some(made) = worker.frames.pop_front()
        {
            let decoded =
                stream.pictures(coded.rate).ok_or_else(|| unsupported!("FFmpeg gave an unknown pixel format"))?;
            decoded.check()?;
            if made.bytes.len() != decoded.payload_bytes() {
                return Err(invalid!("FFmpeg gave {} bytes for a picture of {decoded}", made.bytes.len()));
            }

            let is_field = coded.scan != Scan::Progressive && decoded.height * 2 == coded.height;
            let frame = if is_field { self.pair_fields(made, &decoded) } else { Some(made) };
            if let Some(frame) = frame {
                let height = if is_field { coded.height } else { decoded.height };
                self.add_frame(frame, VideoFormat { height, ..decoded }, &coded);
            }
        }
        Ok(())
    }

    /// FFmpeg gives each field of H.265 as a picture of its own.
    fn pair_fields(&mut self, field: Made, format: &VideoFormat) -> Option<Made> {
        let is_partner = |first: &mut Made| field.time - first.time < format.rate.period() * 3 / 4;
        let Some(first) = self.first_field.take_if(is_partner) else {
            // The second field of a frame whose first is lost must not start a frame.
            let leading_parity = self.first.as_ref().and_then(|first| first.scan);
            let is_second = matches!(
                (leading_parity, field.sighting.scan),
                (Some(Scan::Interlaced), Some(Scan::BottomFirst)) | (Some(Scan::BottomFirst), Some(Scan::Interlaced))
            );
            self.first_field = if is_second { None } else { Some(field) };
            return None;
        };

        let bytes = match first.sighting.scan {
            Some(Scan::BottomFirst) => weave(format, &field.bytes, &first.bytes),
            _ => weave(format, &first.bytes, &field.bytes),
        };
        let follows_damage = first.sighting.follows_damage || field.sighting.follows_damage;
        Some(Made { bytes, sighting: Sighting { follows_damage, ..first.sighting }, ..first })
    }

    fn add_frame(&mut self, made: Made, decoded: VideoFormat, coded: &VideoFormat) {
        let rounded = self.origin + made.time;
        let own = self.submitted.range(rounded - ROUNDING..=rounded + ROUNDING).next();
        let (time, unit) = own.map_or((rounded, Submitted::default()), |(time, unit)| (*time, *unit));
        // That settles its second field, and every unit before it that gave no picture.
        self.submitted = self.submitted.split_off(&(time + coded.rate.period() * 3 / 4));

        // The decoder complains of a picture before those that it was holding back come out.
        if made.sighting.follows_damage {
            self.suspects = self.reorder_depth() + 1;
        }
        let is_damaged = self.suspects > 0;
        self.suspects = (self.suspects - 1).max(0);

        let first = self.first.get_or_insert_with(|| made.sighting.clone());
        if made.sighting.shape != first.shape && !made.sighting.shape.is_empty() {
            self.rescaled += 1;
        }
        let scan = match first.scan {
            Some(Scan::Progressive) | None => coded.scan,
            Some(fields) => fields,
        };
        let in_fields = VideoFormat { scan, ..decoded };
        let format = if in_fields.check().is_ok() { in_fields } else { decoded };

        let mut parameters = Parameters::default();
        first.colour.describe(&format, &mut parameters);
        match (unit.pixel_aspect.or(self.pixel_aspect), &made.sighting.pixel_aspect) {
            (Some(Aspect::SQUARE), _) | (None, None) => {}
            (Some(Aspect { width, height }), _) => parameters.set("PAR", format!("{width}:{height}")),
            (None, Some(ratio)) => parameters.set("PAR", ratio),
        }
        self.queue.push(Picture {
            time,
            format,
            bytes: made.bytes,
            parameters,
            is_key: unit.is_key,
            is_flagged: unit.is_flagged,
            is_damaged,
        });
    }
}

/// One planar frame from two planar fields of `format`.
fn weave(format: &VideoFormat, top: &[u8], bottom: &[u8]) -> Payload {
    let mut frame = Vec::with_capacity(top.len() + bottom.len());
    for plane in format.with_layout(Layout::Planar).sections() {
        for row in 0..plane.rows {
            frame.extend_from_slice(&top[plane.row(row)]);
            frame.extend_from_slice(&bottom[plane.row(row)]);
        }
    }
    Buffer::copy_of(&frame).freeze()
}

impl Coder for VideoDecoder {
    fn accepts(&self, slot: &Slot, essence: &Essence) -> bool {
        let (Some(_), Some(coded), Some(last_unit)) = (&self.worker, self.coded, self.queue.last_unit()) else {
            return true;
        };
        let has_changed = essence.format.picture().is_some_and(|picture| *picture != coded)
            || Signalled::of(&essence.parameters) != self.signalled;
        let starts_anew = has_changed && essence.units.iter().any(|unit| unit.key);
        let has_gone_silent = slot.start - last_unit > LONGEST_SILENCE + 2 * coded.rate.period();
        !starts_anew && !has_gone_silent
    }

    fn submit(&mut self, slot: &Slot, essence: Essence, notes: &mut Notes) -> Result<()> {
        self.newest_slot = slot.start;
        if self.worker.is_none() {
            self.coded = essence.format.picture().copied().or(self.coded);
        }

        for (unit, bytes) in essence.unit_payloads().filter(|(_, bytes)| !bytes.is_empty()) {
            let time = slot.start + unit.offset;
            self.queue.expect(time);
            self.reordering = self.reordering.max((unit.decode_lead - unit.offset).min(LONGEST_SILENCE));

            if let (None, Some(coded), true) = (&self.worker, &self.coded, unit.key) {
                self.worker = Some(self.start(coded, &essence.parameters, notes)?);
                self.origin = time - FIRST_TIMESTAMP;
                self.signalled = Signalled::of(&essence.parameters);
            }
            let Some(worker) = &mut self.worker else {
                self.before_key += 1;
                continue;
            };

            if self.codec.decoder == "mpeg2video"
                && let Some(sequence) = mpeg2::parse_sequence(bytes)
            {
                self.pixel_aspect = sequence.pixel_aspect;
            }

            worker.send(Rate::KHZ_90.nearest_index(time - self.origin), unit.key, bytes.into());
            let submitted =
                Submitted { is_key: unit.key, is_flagged: essence.concealed, pixel_aspect: self.pixel_aspect };
            self.submitted.entry(time).or_insert(submitted);
        }
        Ok(())
    }

    fn worker(&mut self) -> Option<&mut Worker> {
        self.worker.as_mut()
    }

    fn close(&mut self) {
        self.is_closed = true;
    }

    fn has_finished(&mut self, slot: &Slot) -> Result<bool> {
        self.collect()?;
        let is_settled = match &self.worker {
            Some(worker) => worker.has_ended() || self.queue.has_reached(slot),
            None => self.is_closed || self.newest_slot - slot.start > LONGEST_WAIT_FOR_KEY,
        };

        // A live flow can't wait for a later picture to prove that this one is missing.
        let is_awaited = self.submitted.range(..slot.picture_times().end).next().is_some();
        let may_still_come = self.newest_slot < slot.start + self.reordering - slot.period / 2;
        let is_surely_missing = slot.is_live && !is_awaited && !may_still_come;
        Ok(is_settled || is_surely_missing || slot.start <= self.given_up_until)
    }

    fn give_up(&mut self) {
        self.given_up_until = self.newest_slot;
        self.submitted = self.submitted.split_off(&self.newest_slot);
    }

    fn take(&mut self, slot: &Slot, essence: &mut Essence, before: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        self.queue.take(slot, essence, before, self.coded, &self.settings, notes)?;

        if !self.has_checked_colour
            && let (Some(first), Some(coded)) = (&self.first, &self.coded)
        {
            first.colour.warn_if_mislabelled(coded, &essence.parameters, notes);
            self.has_checked_colour = true;
        }
        Ok(())
    }

    fn latency(&self) -> Latency {
        // A decoder gives up a picture that it has held back only when the next unit comes.
        let holds_back = self.reordering > 0 || self.codec.decoder == "mpeg2video";
        let period = self.coded.map_or(0, |coded| coded.rate.period());
        Latency { tmin: 0, t99: FFMPEG_T99 + if holds_back { self.reordering + period } else { 0 } }
    }

    fn last_presentation(&self) -> Option<Nanos> {
        self.worker.as_ref().and(self.queue.last_unit())
    }

    fn report(&self, notes: &mut Notes) {
        if self.before_key > 0 {
            notes.warn(format!("{} came before a keyframe, and can't be decoded", count(self.before_key, "picture")));
        }
        if self.rescaled > 0 {
            notes.warn(format!(
                "{} had another size than the headers gave, and got that",
                count(self.rescaled, "picture")
            ));
        }
        self.queue.report(notes);
    }
}
