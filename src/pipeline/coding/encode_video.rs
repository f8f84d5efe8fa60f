//! H.264 and H.265 from FFmpeg.
//!
//! The pictures are numbered, and FFmpeg sees only the numbers as timestamps. The nth access unit that comes back goes
//! in the element of the nth picture, with the true time of the picture that it shows.

use super::coder::{Coder, FFMPEG_T99};
use super::grains::Slot;
use super::settings::{EncodeSettings, Signalled, VideoCodec};
use super::worker::{Made, Role, Worker};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, annexb};
use crate::element::Latency;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{
    CHROMA_SITING, CodedFormat, Essence, Format, Layout, Parameters, Payload, Sampling, Scan, Unit, VideoFormat,
};
use crate::ffmpeg::colour::Colour;
use crate::ffmpeg::{Arguments, names};
use crate::nut::{Stream, tags};
use crate::pixel;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::user_notes::Notes;
use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsString;

/// The default rates: 15.6 and 10.4 Mb/s at 1080p50.
const H264_BITS_A_PIXEL: f64 = 0.15;
const H265_BITS_A_PIXEL: f64 = 0.10;
const LEAST_DEFAULT_BIT_RATE: u64 = 1_000_000;

/// The decoder's buffer, which a transport stream adds to the latency. A smaller one starves the keyframes.
const BUFFER_TIME: Nanos = 100 * MILLISECOND;
const LEAST_BUFFER_FRAMES: i64 = 2;

/// The first picture's timestamp as it comes back. NUT has no negative times for decoding that starts before it.
const FIRST_TIMESTAMP: Nanos = 1001 * SECOND;

const FILTER_OPTIONS: [&str; 3] = ["-vf", "-filter:v", "-filter"];

/// The place of a picture that was submitted.
struct Submitted {
    slot: u64,
    time: Nanos,
}

pub struct VideoEncoder {
    settings: EncodeSettings,
    codec: NalCodec,
    source: VideoFormat,
    /// What FFmpeg is given, and what it is to encode.
    sent: VideoFormat,
    coded: VideoFormat,
    bit_rate: u64,
    signalled: Option<Signalled>,
    worker: Option<Worker>,
    /// The pictures whose elements have yet to get an access unit.
    submitted: VecDeque<Submitted>,
    /// By number, the times of the pictures that no access unit has shown yet.
    unshown: BTreeMap<i64, Nanos>,
    pictures: i64,
    tracker: Tracker,
    has_described: bool,
}

/// What ordinary decoders play: 8-bit 4:2:0, and in H.265 also 10-bit.
fn ordinary(source: &VideoFormat, codec: NalCodec) -> VideoFormat {
    let depth = if codec == NalCodec::H265 && source.depth > 8 { 10 } else { 8 };
    VideoFormat { sampling: Sampling::Yuv420, depth, alpha: false, layout: Layout::Planar, ..*source }
}

impl VideoEncoder {
    pub fn new(settings: &EncodeSettings, source: &VideoFormat) -> Result<VideoEncoder> {
        let (codec, usual_bits_a_pixel) = match settings.video {
            VideoCodec::H265 => (NalCodec::H265, H265_BITS_A_PIXEL),
            _ => (NalCodec::H264, H264_BITS_A_PIXEL),
        };
        let coded = settings.pixel_format.map_or(ordinary(source, codec), |pixels| pixels.planar(source));
        let coded = VideoFormat { alpha: false, ..coded };
        check_size(&coded)?;

        // FFmpeg converts faster, but can't be told gccg's matrix and range for RGB or a key.
        let ffmpeg_converts = names::is_ycbcr(source) && names::is_ycbcr(&coded) && !source.alpha;
        let sent = if ffmpeg_converts { source.with_layout(Layout::Planar) } else { coded };

        let pixels_a_second = f64::from(source.width) * f64::from(source.height) * source.rate.as_f64();
        let bit_rate = match (settings.bit_rate, settings.bits_a_pixel) {
            (Some(rate), _) => rate,
            (None, Some(bits)) => (bits * pixels_a_second) as u64,
            (None, None) => ((usual_bits_a_pixel * pixels_a_second) as u64).max(LEAST_DEFAULT_BIT_RATE),
        };

        Ok(VideoEncoder {
            settings: settings.clone(),
            codec,
            source: *source,
            sent,
            coded,
            bit_rate,
            signalled: None,
            worker: None,
            submitted: VecDeque::new(),
            unshown: BTreeMap::new(),
            pictures: 0,
            tracker: Tracker::new(codec.media_type()),
            has_described: false,
        })
    }

    fn encoder_name(&self) -> &str {
        match (&self.settings.encoder, self.codec) {
            (Some(name), _) => name,
            (None, NalCodec::H265) => "libx265",
            (None, NalCodec::H264) if self.coded.sampling == Sampling::Rgb => "libx264rgb",
            (None, NalCodec::H264) => "libx264",
        }
    }

    /// Only the user's own options can bring B pictures.
    fn may_reorder(&self) -> bool {
        !self.settings.ffmpeg_options.is_empty()
    }

    fn start(&mut self, slot: &Slot, parameters: &Parameters, notes: &mut Notes) -> Result<Worker> {
        let colour = Colour::of(&self.coded, parameters, notes);
        if colour.is_high_dynamic_range() && self.coded.depth == 8 && self.source.depth > 8 {
            notes.warn("HDR in 8 bits shows banding; --video h265 or --pixel-format yuv420p10le keeps 10");
        }

        let mut arguments = Arguments::default();
        arguments.words("-filter_threads 1 -threads 1").option("-r", self.source.rate).input_at_once();
        arguments.option("-output_ts_offset", FIRST_TIMESTAMP / SECOND);
        arguments.words("-fps_mode passthrough").option("-c:v", self.encoder_name());
        names::add_colour_options(&mut arguments, "v", &colour);
        if let (Some(place), Sampling::Yuv420) = (parameters.get(CHROMA_SITING), self.source.sampling) {
            arguments.option("-chroma_sample_location", place);
        }
        self.add_rate_control(&mut arguments);
        self.add_tuning(&mut arguments, slot.is_live);

        let mut filters = vec![names::filter_to_label(self.coded.scan, &colour)];
        if self.sent != self.coded {
            filters.push(names::filter_to(&self.coded, &colour));
        }
        add_users_options(&mut arguments, filters, &self.settings.ffmpeg_options);
        arguments.output_at_once();

        let tag = tags::of_pixels(&self.sent).ok_or_else(|| unsupported!("FFmpeg doesn't take {}", self.sent))?;
        let stream = Stream::of_video(tag, &self.sent, parameters, self.source.rate);
        Worker::start(Role::Encoder, self.encoder_name(), arguments, stream)
    }

    fn add_rate_control(&self, arguments: &mut Arguments) {
        let rate = self.source.rate;
        let buffer_time = BUFFER_TIME.max(rate.time_of(LEAST_BUFFER_FRAMES));
        let buffer_bits = self.bit_rate * (buffer_time / MILLISECOND) as u64 / 1000;
        arguments.option("-b:v", self.bit_rate).option("-maxrate", self.bit_rate).option("-bufsize", buffer_bits);
        arguments.option("-g", rate.nearest_index(self.settings.keyframes).max(1)).words("-bf 0");
    }

    /// With more than one thread, a bounded rate gives other bytes in each run. A live flow needs the speed more.
    fn add_tuning(&self, arguments: &mut Arguments, is_live: bool) {
        let is_in_fields = matches!(self.coded.scan, Scan::Interlaced | Scan::BottomFirst);
        if is_in_fields && self.codec == NalCodec::H264 {
            arguments.words("-flags:v +ildct+ilme");
        }

        let preset = if self.settings.is_slow { "medium" } else { "superfast" };
        match self.encoder_name() {
            "libx264" | "libx264rgb" => {
                arguments.option("-preset", preset).words("-tune zerolatency -nal-hrd vbr");
                arguments.words(if is_live { "-threads 0 -thread_type slice" } else { "-threads 1" });
            }
            "libx265" => {
                let threads = if is_live { "" } else { ":pools=none" };
                arguments.option("-preset", preset).words("-tune zerolatency");
                arguments.option("-x265-params", format!("hrd=1:open-gop=0:info=0:log-level=error{threads}"));
            }
            _ => {}
        }
    }

    /// NUT has the parameter sets once, in its header. A receiver that joins needs them at every keyframe.
    fn with_parameter_sets(&self, made: Made) -> Payload {
        let setup = self.worker.as_ref().and_then(|worker| worker.stream.as_ref()).map(|stream| &stream.codec_setup);
        let has_sets = || annexb::leading_units(self.codec, &made.bytes).any(|(kind, _)| kind == NalKind::Sps);
        match setup {
            Some(setup) if made.is_key && !has_sets() => {
                let is_delimiter = |unit: &&[u8]| self.codec.kind(unit) == NalKind::Delimiter;
                let mut bytes = setup.clone();
                for unit in annexb::units(&made.bytes).filter(|unit| !is_delimiter(unit)) {
                    annexb::append(&mut bytes, unit);
                }
                Payload::from(&bytes[..])
            }
            _ => made.bytes,
        }
    }

    /// Says what the bitstream really holds, and what was converted on the way.
    fn describe(&self, picture: &VideoFormat, notes: &mut Notes) {
        let source = &self.source;
        let codec = if self.codec == NalCodec::H264 { "H.264" } else { "H.265" };
        let megabits = (self.bit_rate / 1000) as f64 / 1000.0;
        notes.info(format!("{codec} by {} at up to {megabits} Mb/s: {picture}", self.encoder_name()));

        if (picture.sampling, picture.depth) != (source.sampling, source.depth) {
            let change = format!(
                "{} {}-bit is converted to {} {}-bit",
                source.sampling.name(),
                source.depth,
                picture.sampling.name(),
                picture.depth
            );
            let own = names::pixel_format(&VideoFormat { alpha: false, ..*source });
            match self.settings.pixel_format {
                None => notes.info(format!("{change}, which ordinary decoders play; --pixel-format {own} keeps it")),
                Some(asked) if (asked.sampling, asked.depth) == (picture.sampling, picture.depth) => notes.info(change),
                Some(_) => notes.warn(format!("{change}, as this encoder doesn't take that --pixel-format")),
            }
        }
        if source.alpha {
            notes.warn("alpha is left out");
        }
        if source.scan != Scan::Progressive && picture.scan == Scan::Progressive {
            let advice = if source.scan == Scan::Psf { "" } else { "; libx264 and JPEG XS keep fields" };
            notes
                .warn(format!("{} video is converted to whole frames, marked progressive{advice}", source.scan.name()));
        }
    }
}

fn check_size(coded: &VideoFormat) -> Result<()> {
    let (across, down) = coded.sampling.chroma_step();
    let down = down * coded.scan.fields();
    if !(coded.width as usize).is_multiple_of(across) || !(coded.height as usize).is_multiple_of(down) {
        let VideoFormat { width, height, sampling, .. } = coded;
        let fitting = if width.is_multiple_of(2) { "yuv422p" } else { "yuv444p" };
        return Err(unsupported!(
            "{width}x{height} doesn't divide into {}; try --pixel-format {fitting}",
            sampling.name()
        ));
    }
    Ok(())
}

/// FFmpeg keeps only the last list of filters, so the user's are joined to gccg's.
fn add_users_options(arguments: &mut Arguments, mut filters: Vec<String>, options: &[OsString]) {
    let mut options = options.iter();
    while let Some(option) = options.next() {
        if FILTER_OPTIONS.iter().any(|name| option == name) {
            filters.extend(options.next().map(|list| list.to_string_lossy().into_owned()));
        } else {
            arguments.verbatim(option);
        }
    }
    arguments.option("-vf", filters.join(","));
}

impl Coder for VideoEncoder {
    fn accepts(&self, slot: &Slot, essence: &Essence) -> bool {
        let is_signalled_alike = self.signalled.as_ref().is_none_or(|own| *own == Signalled::of(&essence.parameters));
        // No picture may be shown on the other side of a jump from its element.
        let would_straddle_jump = slot.follows_jump && self.may_reorder();
        essence.format == Format::Video(self.source) && is_signalled_alike && !would_straddle_jump
    }

    fn submit(&mut self, slot: &Slot, essence: Essence, notes: &mut Notes) -> Result<()> {
        if essence.is_absent() {
            return Ok(());
        }
        if self.worker.is_none() {
            self.worker = Some(self.start(slot, &essence.parameters, notes)?);
            self.signalled = Some(Signalled::of(&essence.parameters));
        }

        let picture = pixel::convert(&self.source, &essence.payload, &self.sent, &essence.parameters);
        if let Some(worker) = &mut self.worker {
            worker.send(self.pictures, true, picture);
        }
        let time = slot.start + essence.offset;
        self.submitted.push_back(Submitted { slot: slot.number, time });
        self.unshown.insert(self.pictures, time);
        self.pictures += 1;
        Ok(())
    }

    fn worker(&mut self) -> Option<&mut Worker> {
        self.worker.as_mut()
    }

    fn has_finished(&mut self, slot: &Slot) -> Result<bool> {
        let has_picture = self.submitted.front().is_some_and(|first| first.slot == slot.number);
        match &self.worker {
            Some(worker) if has_picture && worker.frames.is_empty() && worker.has_ended() => {
                Err(invalid!("FFmpeg gave back fewer pictures than it got; no option may change the frame rate"))
            }
            Some(worker) if has_picture => Ok(!worker.frames.is_empty()),
            _ => Ok(true),
        }
    }

    fn take(&mut self, slot: &Slot, essence: &mut Essence, _: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        let expected = self.coded.with_layout(Layout::Pgroup);
        essence.format = Format::Coded(CodedFormat::new(self.codec.media_type(), Some(expected)));
        essence.parameters.set("bitrate", self.bit_rate);

        if let Some(own) = self.submitted.pop_front_if(|first| first.slot == slot.number)
            && let Some(worker) = &mut self.worker
            && let Some(made) = worker.frames.pop_front()
        {
            let rate = self.source.rate;
            let reordering = rate.time_of(worker.stream.as_ref().map_or(0, |stream| stream.reorder_depth.into()));
            let shown = self.unshown.remove(&rate.nearest_index(made.time - FIRST_TIMESTAMP));
            let shown = shown
                .ok_or_else(|| invalid!("FFmpeg moved or added a picture; no option may change the frame rate"))?;

            essence.payload = self.with_parameter_sets(made);
            essence.units.push(Unit {
                length: essence.payload.len() as u32,
                offset: shown - slot.start,
                decode_lead: (shown - (own.time - reordering)).max(0),
                ..Unit::default()
            });
        }
        self.tracker.apply(essence, self.source.rate);
        if essence.is_absent() {
            return Ok(());
        }

        let (Format::Coded(CodedFormat { picture: Some(picture), .. }), Some(_)) =
            (&mut essence.format, self.tracker.picture)
        else {
            return Err(unsupported!("{} doesn't make {}; see --video", self.encoder_name(), self.codec.media_type()));
        };
        // A parameter set says that there are fields, and not which is first.
        if picture.scan != Scan::Progressive {
            picture.scan = self.source.scan;
        }
        if !self.has_described {
            self.describe(picture, notes);
            self.has_described = true;
        }
        Ok(())
    }

    fn latency(&self) -> Latency {
        Latency { tmin: 0, t99: FFMPEG_T99 }
    }
}
