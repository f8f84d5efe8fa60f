//! Pictures, sound and timecode from any file that FFmpeg reads.
//!
//! Each stream has an FFmpeg of its own, so none has to be held in memory while another catches up. All count time
//! from the start of the file. Pictures that start between two grains move to the nearer one, and the sound with them.

use crate::error::{Result, invalid, unsupported};
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, AudioFormat, Essence, Format, Parameters, Payload, SampleType, Scan, VideoFormat};
use crate::ffmpeg::contents::{Contents, Sound};
use crate::ffmpeg::{Arguments, Process, Setup, names};
use crate::nut::{self, Content, Stream};
use crate::pixel;
use crate::steps::pack::{Feed, Slot};
use crate::steps::pattern::FileTimecode;
use crate::time::{Nanos, Rate, SECOND};
use crate::user_notes::Notes;
use std::ffi::OsString;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::time::Duration;

/// As for every source that has no rate of its own.
const RATE_OF_NUMBERED_FILES: Rate = Rate::hz(50);
/// The first picture's line is in the log before the picture is written.
const SIGHTING_WAIT: Duration = Duration::from_secs(5);
/// The log gives a later time no closer than to 10 ms.
const LATEST_START: Nanos = 1000 * SECOND;

pub struct MediaFile {
    pub name: String,
    pub is_numbered: bool,
    pub sounds: Vec<Sound>,
    pub timecode: Option<String>,
    /// FFmpeg's options that open it.
    input: Arguments,
    contents: Contents,
}

impl MediaFile {
    pub fn open(path: &Path) -> Result<MediaFile> {
        MediaFile::study(path, Arguments::default(), None)
    }

    /// Pictures in files with names such as `f%04d.png`, from the lowest number on.
    pub fn numbered(path: &Path, rate: Option<Rate>) -> Result<MediaFile> {
        let rate = rate.unwrap_or(RATE_OF_NUMBERED_FILES);
        let mut options = Arguments::default();
        options.words("-f image2 -start_number_range 100000").option("-framerate", rate);
        MediaFile::study(path, options, Some(rate))
    }

    fn study(path: &Path, mut input: Arguments, numbered_rate: Option<Rate>) -> Result<MediaFile> {
        // Whatever its name or a playlist in it says, FFmpeg opens nothing but files.
        let mut location = OsString::from("file:");
        location.push(path);
        input.words("-protocol_whitelist file -i").verbatim(location);

        let mut contents = Contents::of(&input)?;
        if let (Some(pictures), Some(rate)) = (&mut contents.pictures, numbered_rate) {
            pictures.rate = Some(rate);
        }
        Ok(MediaFile {
            name: path.display().to_string(),
            is_numbered: numbered_rate.is_some(),
            sounds: contents.sounds.clone(),
            timecode: contents.timecode.clone(),
            input,
            contents,
        })
    }

    pub fn has_pictures(&self) -> bool {
        self.contents.pictures.is_some()
    }

    /// ATC that counts on from the file's timecode.
    pub fn timecode_counter(&self, format: AncFormat, notes: &mut Notes) -> Option<FileTimecode> {
        let label = self.timecode.as_ref()?;
        let Some(start) = Timecode::of_every_frame(label) else {
            notes.warn(format!("{}: its timecode '{label}' can't be read, and is left out", self.name));
            return None;
        };
        Some(FileTimecode { format, start })
    }

    /// Starts an FFmpeg that decodes one stream with these options.
    fn decode(&self, stream: usize, options: impl FnOnce(&mut Arguments)) -> Result<Decoding> {
        let mut arguments = self.input.clone();
        arguments.option("-map", format!("0:{stream}"));
        options(&mut arguments);
        arguments.output_at_once();
        if self.contents.starts_with_chosen_streams {
            arguments.words("-map 0:v? -map 0:a? -c copy -f null /dev/null");
        }

        let mut process = Process::start(Setup { arguments, ..Setup::default() })?;
        let pipe = process.output.take().ok_or_else(|| invalid!("FFmpeg has no pipe"))?;
        match nut::Reader::open(BufReader::new(pipe)) {
            Ok(Some(reader)) => Ok(Decoding { name: self.name.clone(), process, reader: Some(reader) }),
            Ok(None) => Err(invalid!("stream {stream} gave nothing: {}", process.finish()?.last_words())),
            Err(cause) => Err(process.fail(cause)),
        }
    }
}

/// One stream on its way out of FFmpeg.
struct Decoding {
    name: String,
    process: Process,
    /// `None` after the end.
    reader: Option<nut::Reader<BufReader<File>>>,
}

impl Decoding {
    fn stream(&self) -> Result<Stream> {
        let stream = self.reader.as_ref().and_then(|reader| reader.streams().first());
        stream.cloned().ok_or_else(|| invalid!("FFmpeg gave no stream"))
    }

    /// FFmpeg goes on after damage, so that is reported at the end, when all that was whole has been given.
    fn next(&mut self) -> Result<Option<Payload>> {
        let Some(reader) = &mut self.reader else { return Ok(None) };
        let outcome = reader.next_frame();
        if let Ok(Some(frame)) = outcome {
            return Ok(Some(frame.bytes));
        }

        self.reader = None;
        let log = match outcome {
            Err(cause) => Err(self.process.fail(cause)),
            Ok(_) => self.process.finish(),
        };
        let log = log.map_err(|error| error.at(&self.name))?;
        if log.has_met_damage() {
            return Err(invalid!(
                "{}: it is cut or damaged, and FFmpeg concealed that: {}",
                self.name,
                log.last_words()
            ));
        }
        Ok(None)
    }
}

pub struct MediaPictures {
    decoding: Decoding,
    pub stored: VideoFormat,
    pub wanted: VideoFormat,
    /// How much later the pictures are in the flow than in the file: up to half a frame either way.
    pub shift: Nanos,
    parameters: Parameters,
}

impl MediaPictures {
    pub fn open(file: &MediaFile, notes: &mut Notes) -> Result<MediaPictures> {
        let pictures = file.contents.pictures.as_ref().ok_or_else(|| unsupported!("it has no pictures"))?;
        let rate = pictures.rate.ok_or_else(|| unsupported!("FFmpeg finds no frame rate in it"))?;
        if pictures.has_uneven_rate {
            notes.warn(format!(
                "{}: its frame rate varies, so pictures are repeated or skipped to make {rate}",
                file.name
            ));
        }
        if file.contents.unused_streams > 0 {
            let streams = crate::user_notes::count(file.contents.unused_streams, "stream");
            notes.warn(format!("{}: left out {streams} of subtitles or further video", file.name));
        }

        // A picture for every grain, from the start of the file.
        let filters = format!("showinfo=checksum=0,fps={rate}:start_time=0,{}", names::filter_to_any_planar());
        let mut decoding = file.decode(pictures.stream, |arguments| {
            arguments.option("-vf", filters).words("-fps_mode passthrough -c:v rawvideo");
        })?;

        let stream = decoding.stream()?;
        let sighting = decoding.process.sightings.take().and_then(|all| all.recv_timeout(SIGHTING_WAIT).ok());
        let sighting = sighting.unwrap_or_default();
        let planar = stream.pictures(rate).ok_or_else(|| unsupported!("FFmpeg gave an unknown pixel format"))?;
        let stored = VideoFormat { scan: sighting.scan.unwrap_or(Scan::Progressive), ..planar };

        let mut parameters = Parameters::default();
        sighting.colour.describe(&stored, &mut parameters);
        sighting.colour.warn_if_mislabelled(&stored, &parameters, notes);
        if let Some(ratio) = stream.pixel_aspect_ratio() {
            parameters.set("PAR", ratio);
        }

        let start = sighting.time.filter(|time| (0..LATEST_START).contains(time)).unwrap_or(0);
        let shift = rate.time_of(rate.nearest_index(start)) - start;
        Ok(MediaPictures { decoding, stored, wanted: stored, shift, parameters })
    }
}

impl Feed for MediaPictures {
    fn format(&self) -> Format {
        Format::Video(self.wanted)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        let Some(picture) = self.decoding.next()? else { return Ok(false) };
        let stored = VideoFormat { scan: self.wanted.scan, ..self.stored };
        if picture.len() != stored.payload_bytes() {
            return Err(invalid!(
                "{}: FFmpeg gave {} bytes for a picture of {stored}",
                self.decoding.name,
                picture.len()
            ));
        }
        essence.payload = pixel::convert(&stored, &picture, &self.wanted, &self.parameters);
        Ok(true)
    }
}

pub struct MediaSound {
    decoding: Decoding,
    format: AudioFormat,
    parameters: Parameters,
    /// Words that have come and are for later grains.
    ahead: Vec<u8>,
    /// It waits until the words before it have gone out.
    failure: Option<crate::Error>,
}

impl MediaSound {
    /// `shift` is that of the file's pictures.
    pub fn open(file: &MediaFile, sound: &Sound, shift: Nanos, notes: &mut Notes) -> Result<MediaSound> {
        // Silence from the start of the file, and in any gap.
        let mut filters = String::from("aresample=async=1:min_hard_comp=0.002:first_pts=0");
        if shift != 0 {
            filters = format!("asetpts=PTS+{:.6}/TB,{filters}", shift as f64 / SECOND as f64);
        }
        if sound.layout == names::LAYOUT_7_1 {
            filters = format!("{filters},{}", names::SWAP_7_1);
        }
        let decoding = file.decode(sound.stream, |arguments| {
            arguments.option("-af", filters).option("-c:a", if sound.is_float { "pcm_f32le" } else { "pcm_s32le" });
        })?;

        let Content::Audio { sample_rate, channels } = decoding.stream()?.content else {
            return Err(invalid!("FFmpeg gave pictures for sound"));
        };
        let sample_type = if sound.is_float { SampleType::Float } else { SampleType::Pcm };
        let format = AudioFormat { sample_type, ..AudioFormat::pcm(sample_rate, channels, sound.depth) };
        format.check()?;

        let mut parameters = Parameters::default();
        match names::channel_order(&sound.layout) {
            Some(order) => parameters.set("channel-order", order),
            None if sound.layout.ends_with("channels") => {}
            None => {
                notes.info(format!("{}: ST 2110-30 has no name for the channel layout {}", file.name, sound.layout))
            }
        }
        if let Some(language) = &sound.language {
            parameters.set("language", language);
        }
        Ok(MediaSound { decoding, format, parameters, ahead: Vec::new(), failure: None })
    }
}

impl Feed for MediaSound {
    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let wanted = slot.samples(self.format.clock()) * self.format.frame_bytes();
        crate::steps::grain_size::check_bytes(wanted)?;
        while self.ahead.len() < wanted {
            match self.decoding.next() {
                Ok(Some(words)) => self.ahead.extend_from_slice(&words),
                Ok(None) => break,
                Err(failure) => self.failure = Some(failure),
            }
        }
        if self.ahead.is_empty() {
            return self.failure.take().map_or(Ok(false), Err);
        }

        let mut words: Vec<u8> = self.ahead.drain(..wanted.min(self.ahead.len())).collect();
        if self.format.sample_type == SampleType::Pcm {
            crate::essence::audio::keep_top_bits(&mut words, self.format.depth);
        }
        essence.payload = words[..].into();
        Ok(true)
    }
}
