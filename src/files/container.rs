//! Pictures and sound together in one file. gccg writes NUT itself, and FFmpeg turns that into the other containers.
//! Nothing is lost on the way: compressed essence is copied, and the rest gets a lossless codec.

use super::LONGEST_PADDING;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Essence, Format, Kind, Layout, SampleType, Sampling, Scan, VideoFormat, audio};
use crate::ffmpeg::colour::Colour;
use crate::ffmpeg::{Arguments, Process, Setup, codecs, names};
use crate::io::output::Output;
use crate::nut::{self, Frame, Stream, tags};
use crate::payload::Buffer;
use crate::pixel;
use crate::time::{MILLISECOND, Nanos, Rate};
use crate::user_notes::Notes;
use std::io::Write;

/// Sound that starts later than this after the last has a gap before it.
const SHORTEST_GAP: Nanos = 2 * MILLISECOND;
const MOST_SILENT_SAMPLES_AT_ONCE: i64 = 4096;
/// The codes that FFmpeg 5.1 and 9 can write in a QuickTime file, and `und`, which needs no number.
const QUICKTIME_LANGUAGES: &str = "\
    alb amh ara arm asm aym aze baq bel ben bul bur cat ces chi dan dut dzo eng epo est fin fra geo ger gre grn \
    guj heb hin hun ice ind iri ita jav jpn kan kas kaz khm kin kir kor kur lao lat lav lit mac mal mar may mlg \
    mlt mol mon nep nor nya ori orm per pol por pus que ron run rus san sin slk slv smi snd som spa sve swa tam \
    tat tel tgk tgl tha tib tir tuk tur uig ukr und urd uzb vie wel yid";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Container {
    Nut,
    Matroska,
    QuickTime,
    Mp4,
}

impl Container {
    pub fn named(name: &str) -> Option<Container> {
        match name {
            "nut" => Some(Container::Nut),
            "mkv" | "matroska" => Some(Container::Matroska),
            "mov" => Some(Container::QuickTime),
            "mp4" => Some(Container::Mp4),
            _ => None,
        }
    }

    pub fn ending(self) -> &'static str {
        match self {
            Container::Nut => "nut",
            Container::Matroska => "mkv",
            Container::QuickTime => "mov",
            Container::Mp4 => "mp4",
        }
    }
}

/// One essence as a stream of the file.
struct Track {
    essence: usize,
    format: Format,
    stream: Stream,
    /// The timestamp after the last frame of uncompressed essence.
    next_pts: i64,
    /// Compressed video starts at a keyframe.
    has_started: bool,
}

/// Where the NUT goes.
struct Outlet {
    writer: nut::Writer,
    /// It writes the output, unless that is NUT.
    ffmpeg: Option<Process>,
}

pub struct ContainerWriter {
    tracks: Vec<Track>,
    outlet: Outlet,
    /// The last element's COT, and its time in the file, where COT's jumps are taken out.
    last_cot: Option<Nanos>,
    position: Nanos,
}

impl ContainerWriter {
    /// Starts a file with these essences of `first`.
    pub fn new(
        container: Container,
        first: &Element,
        essences: &[usize],
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<ContainerWriter> {
        let mut tracks = Vec::new();
        for &index in essences {
            let essence = &first.essences[index];
            let stream = stream_for(essence, container).map_err(|error| error.at(format!("essence {index}")))?;
            tracks.push(Track {
                essence: index,
                format: essence.format.clone(),
                stream,
                next_pts: 0,
                has_started: false,
            });
        }

        let ffmpeg = match container {
            Container::Nut => {
                say_what_nut_lacks(first, essences, notes);
                None
            }
            _ => Some(start_ffmpeg(container, first, essences, output, notes)?),
        };
        let streams: Vec<Stream> = tracks.iter().map(|track| track.stream.clone()).collect();
        let (writer, start) = nut::Writer::new(&streams, nut::Purpose::File);
        let mut outlet = Outlet { writer, ffmpeg };
        outlet.write(&start, output)?;

        // An encoder's priming lies before the first element, and NUT has no negative times.
        let units = essences.iter().flat_map(|&index| &first.essences[index].units);
        let mut lead = units.map(|unit| -unit.offset).max().unwrap_or(0).max(0);
        // Uncompressed pictures are timed in whole frames, so only a lead of whole frames keeps them in sync.
        if let Some(pictures) = tracks.iter().find(|track| matches!(track.format, Format::Video(_))) {
            let clock = pictures.stream.clock;
            lead = clock.time_of(clock.index_at(lead - 1) + 1);
        }
        Ok(ContainerWriter { tracks, outlet, last_cot: None, position: lead })
    }

    pub fn write(&mut self, grain: u64, element: &Element, output: &mut Output) -> Result<()> {
        if let Some(last_cot) = self.last_cot.replace(element.cot) {
            let step = element.cot - last_cot;
            let follows_on = !element.discontinuity && (1..LONGEST_PADDING).contains(&step);
            self.position += if follows_on { step } else { element.rate.period() };
        }

        for (number, track) in self.tracks.iter_mut().enumerate() {
            let Some(essence) = element.essences.get(track.essence).filter(|essence| !essence.is_absent()) else {
                continue;
            };
            if !track.takes(&essence.format) {
                return Err(unsupported!(
                    "element {grain}: essence {} changes to {}, and the file can hold only one format; --skip {grain} \
                     gives the rest",
                    track.essence,
                    essence.format
                ));
            }
            track.frames(essence, self.position, &mut |frame| {
                self.outlet.write_frame(&Frame { stream: number, ..frame }, output)
            })?;
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        match &mut self.outlet.ffmpeg {
            Some(ffmpeg) => ffmpeg.finish().map(drop),
            None => Ok(()),
        }
    }
}

impl Outlet {
    fn write_frame(&mut self, frame: &Frame, output: &mut Output) -> Result<()> {
        let head = self.writer.frame_head(frame);
        self.write(&head, output)?;
        self.write(&frame.bytes, output)
    }

    fn write(&mut self, bytes: &[u8], output: &mut Output) -> Result<()> {
        let Some(ffmpeg) = &mut self.ffmpeg else { return output.write(bytes) };
        let written = ffmpeg.input.as_mut().map_or(Ok(()), |pipe| pipe.write_all(bytes));
        written.map_err(|cause| ffmpeg.fail(cause))
    }
}

impl Track {
    /// A decoder follows the changes of a compressed stream by itself.
    fn takes(&self, format: &Format) -> bool {
        match (&self.format, format) {
            (Format::Video(own), Format::Video(other)) => own.with_layout(other.layout) == *other,
            (Format::Coded(own), Format::Coded(other)) => own.media_type == other.media_type,
            (own, other) => own == other,
        }
    }

    /// Gives the frames of an essence whose element lies at `position` in the file.
    fn frames(&mut self, essence: &Essence, position: Nanos, sink: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        let clock = self.stream.clock;
        let pts = clock.nearest_index(position + essence.offset);
        match &essence.format {
            Format::Video(video) => {
                let pts = pts.max(self.next_pts);
                self.next_pts = pts + 1;
                let bytes = pixel::relayout(video, &essence.payload, Layout::Planar);
                sink(Frame { stream: 0, pts, is_key: true, bytes })
            }
            Format::Audio(format) => self.samples(essence, format, pts, sink),
            _ => self.units(essence, position, sink),
        }
    }

    /// Of compressed essence, from its first key unit on. Every unit of sound is one.
    fn units(&mut self, essence: &Essence, position: Nanos, sink: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        for (unit, bytes) in essence.unit_payloads() {
            let is_key = unit.key || essence.format.kind() == Kind::Audio;
            self.has_started |= is_key;
            if !self.has_started || bytes.is_empty() {
                continue;
            }

            let pts = self.stream.clock.nearest_index(position + unit.offset);
            let codec = codecs::find(essence.format.media_type());
            let bytes = codec.map_or(bytes, |codec| codec.without_framing(bytes));
            sink(Frame { stream: 0, pts, is_key, bytes: bytes.into() })?;
        }
        Ok(())
    }

    /// Sound that the flow lacks becomes silence, since most players go by the count of samples.
    fn samples(
        &mut self,
        essence: &Essence,
        format: &AudioFormat,
        pts: i64,
        sink: &mut dyn FnMut(Frame) -> Result<()>,
    ) -> Result<()> {
        let gap = format.clock().time_of(pts - self.next_pts);
        if gap >= LONGEST_PADDING {
            self.next_pts = pts;
        }
        while gap >= SHORTEST_GAP && self.next_pts < pts {
            let samples = (pts - self.next_pts).min(MOST_SILENT_SAMPLES_AT_ONCE);
            let bytes = Buffer::zeroed(samples as usize * format.frame_bytes()).freeze();
            sink(Frame { stream: 0, pts: self.next_pts, is_key: true, bytes })?;
            self.next_pts += samples;
        }

        let sample_type = if format.sample_type == SampleType::Float { SampleType::Float } else { SampleType::Pcm };
        let bytes = audio::convert(format, &essence.payload, sample_type, 0);
        sink(Frame { stream: 0, pts: self.next_pts, is_key: true, bytes })?;
        self.next_pts += essence.sample_count() as i64;
        Ok(())
    }
}

fn stream_for(essence: &Essence, container: Container) -> Result<Stream> {
    let format = &essence.format;
    match format {
        Format::Video(_) | Format::Audio(_) if container == Container::Mp4 => Err(unsupported!(
            "MP4 doesn't hold {format}; compress it with gccg-encode --audio aac, or write .mkv or .mov"
        )),
        Format::Video(video) => {
            let tag = tags::of_pixels(video).ok_or_else(|| unsupported!("FFmpeg has no pixel format for {video}"))?;
            Ok(Stream::of_video(tag, video, &essence.parameters, video.rate))
        }
        Format::Audio(audio) => Ok(Stream::of_sound(audio)),
        _ => match (codecs::find(format.media_type()), format.kind(), format.picture()) {
            (Some(codec), Kind::Video, Some(picture)) => {
                let reordering = essence.units.iter().map(|unit| unit.decode_lead - unit.offset).max().unwrap_or(0);
                let reorder_depth = picture.rate.nearest_index(reordering).clamp(0, codecs::MOST_REORDERED) as u32;
                let stream = Stream::of_video(codec.tag, picture, &essence.parameters, Rate::KHZ_90);
                Ok(Stream { reorder_depth, ..stream.with_unknown_pixel_aspect() })
            }
            (Some(codec), Kind::Audio, _) => codec.sound_stream(&essence.parameters),
            _ => Err(unsupported!("this file can't hold {format}; put gccg-decode before this step")),
        },
    }
}

fn say_what_nut_lacks(first: &Element, essences: &[usize], notes: &mut Notes) {
    let is_described = |essence: &Essence| match essence.format {
        Format::Video(video) => {
            video.scan != Scan::Progressive
                || ["TCS", "RANGE"].iter().any(|name| essence.parameters.get(name).is_some())
        }
        Format::Audio(audio) => audio.channels > 2 && essence.parameters.get("channel-order").is_some(),
        _ => false,
    };
    if essences.iter().any(|&index| is_described(&first.essences[index])) {
        notes.info("NUT doesn't state field order, colour or channel order; .mkv and .mov do");
    }
}

fn start_ffmpeg(
    container: Container,
    first: &Element,
    essences: &[usize],
    output: &Output,
    notes: &mut Notes,
) -> Result<Process> {
    if container != Container::Matroska && !output.is_seekable() {
        return Err(unsupported!("{} can't go into a pipe; give -o FILE, or --format nut", container.ending()));
    }

    let mut arguments = Arguments::default();
    arguments.words("-f nut -i pipe:0 -map 0 -fps_mode passthrough -fflags +bitexact -flags +bitexact");
    for (stream, &index) in essences.iter().enumerate() {
        let essence = &first.essences[index];
        match &essence.format {
            Format::Video(video) => add_picture_options(&mut arguments, stream, container, essence, video, notes),
            Format::Audio(audio) => add_sound_options(&mut arguments, stream, essence, audio),
            _ => _ = arguments.option(&format!("-c:{stream}"), "copy"),
        }
        if let Some(language) = essence.parameters.get("language") {
            let code = if container == Container::QuickTime { quicktime_language(language) } else { Some(language) };
            match code {
                Some(code) => _ = arguments.option(&format!("-metadata:s:{stream}"), format!("language={code}")),
                None => notes.warn(format!(
                    "essence {index}: its language '{language}' is left out, because FFmpeg has no QuickTime number \
                     for it; .mkv and .mp4 keep it"
                )),
            }
        }
    }
    if let Some(timecode) = first.timecode() {
        arguments.option("-timecode", timecode.for_every_frame(first.rate));
    }

    // FFmpeg goes back in a file to finish its header, which it can do only if it opens the file itself.
    arguments.option("-f", if container == Container::Matroska { "matroska" } else { container.ending() });
    arguments.words(if output.is_seekable() { "-y file:/proc/self/fd/1" } else { "pipe:1" });
    Process::start(Setup { arguments, needs: None, output: Some(output.file()?) })
}

/// ISO 639-2 has two codes for some languages. FFmpeg finds QuickTime's number by only one, and drops the other.
/// `None` if it finds none.
fn quicktime_language(code: &str) -> Option<&str> {
    let known_as = match code {
        "bod" => "tib",
        "cym" => "wel",
        "cze" => "ces",
        "deu" => "ger",
        "ell" => "gre",
        "eus" => "baq",
        "fas" => "per",
        "fre" => "fra",
        "hye" => "arm",
        "isl" => "ice",
        "kat" => "geo",
        "mkd" => "mac",
        "msa" => "may",
        "mya" => "bur",
        "nld" => "dut",
        "rum" => "ron",
        "slo" => "slk",
        "sqi" => "alb",
        // These spellings are FFmpeg's own.
        "gle" => "iri",
        "swe" => "sve",
        "zho" => "chi",
        other => other,
    };
    QUICKTIME_LANGUAGES.split(' ').find(|known| *known == known_as)
}

fn add_picture_options(
    arguments: &mut Arguments,
    stream: usize,
    container: Container,
    essence: &Essence,
    video: &VideoFormat,
    notes: &mut Notes,
) {
    // Editing programs read the first two from QuickTime, and FFV1 holds everything.
    let codec = format!("-c:{stream}");
    match (container, video.sampling, video.depth, video.alpha) {
        (Container::QuickTime, Sampling::Yuv422, 10, false) => arguments.option(&codec, "v210"),
        (Container::QuickTime, Sampling::Yuv422, 8, false) => {
            arguments.option(&codec, "rawvideo").option(&format!("-pix_fmt:{stream}"), "uyvy422")
        }
        _ => arguments.option(&codec, "ffv1").option(&format!("-level:{stream}"), 3).option(&format!("-g:{stream}"), 1),
    };

    let colour = Colour::of(video, &essence.parameters, notes);
    if container == Container::QuickTime && names::is_ycbcr(video) && colour.range == "pc" {
        notes.warn("QuickTime can't state full range, so players will show too much contrast; .mkv states it");
    }
    arguments.option(&format!("-filter:{stream}"), names::filter_to_label(video.scan, &colour));
    names::add_colour_options(arguments, &stream.to_string(), &colour);
    match video.scan {
        Scan::Interlaced => _ = arguments.option(&format!("-field_order:{stream}"), "tt"),
        Scan::BottomFirst => _ = arguments.option(&format!("-field_order:{stream}"), "bb"),
        Scan::Progressive | Scan::Psf => {}
    }
}

fn add_sound_options(arguments: &mut Arguments, stream: usize, essence: &Essence, audio: &AudioFormat) {
    let codec = match (audio.sample_type, audio.depth) {
        (SampleType::Float, _) => "pcm_f32le",
        (_, ..=16) => "pcm_s16le",
        (_, ..=24) => "pcm_s24le",
        _ => "pcm_s32le",
    };
    arguments.option(&format!("-c:{stream}"), codec);

    let order = essence.parameters.get("channel-order").unwrap_or_default();
    if let Some(filter) = names::filter_to_name_channels(order, audio.channels) {
        arguments.option(&format!("-filter:{stream}"), filter);
    }
}
