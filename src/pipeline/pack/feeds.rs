//! Makes a feed for each essence: video first, then sound, then ancillary data. The first video sets the rate.

use super::sources::{Source, Sources};
use super::{Pattern, Request};
use crate::descriptions::Media;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{AncFormat, AudioFormat, Kind, Layout, Parameters, Sampling, Scan, Size, VideoFormat};
use crate::files::anc_json::AncFeed;
use crate::files::any_media::{MediaFile, MediaPictures, MediaSound};
use crate::files::cdi::{self, CdiAncFeed};
use crate::files::elementary::{self, ElementaryFeed};
use crate::files::pcm::PcmFeed;
use crate::files::pictures::{PictureFeed, PictureFile, Pictures};
use crate::files::{wav, y4m};
use crate::io::input::{Content, Input};
use crate::pixel::packed::PixelFormat;
use crate::pixel::png;
use crate::steps::pack::Feed;
use crate::steps::pattern::{Bars, TimecodeCounter, Tone};
use crate::time::{Nanos, Rate};
use crate::user_notes::Notes;
use std::collections::BTreeMap;

const DEFAULT_RATE: Rate = Rate::hz(50);
const DEFAULT_SIZE: Size = Size::new(1920, 1080);
const DEFAULT_TONE_DEPTH: u8 = 24;

pub struct Feeds<'a> {
    pub all: Vec<Box<dyn Feed>>,
    request: &'a Request,
    rate: Option<Rate>,
    /// By the name of a file, how far its pictures were moved to lie on the grains. Its sound must follow.
    shifts: BTreeMap<String, Nanos>,
}

/// A file of pictures, as far as its start tells.
struct Stored {
    file: PictureFile,
    format: VideoFormat,
    parameters: Parameters,
    pictures: Pictures,
}

impl<'a> Feeds<'a> {
    /// `leading` is the rate of a flow that the feeds must follow.
    pub fn open(request: &'a Request, sources: Sources, leading: Option<Rate>, notes: &mut Notes) -> Result<Feeds<'a>> {
        let mut feeds = Feeds { all: Vec::new(), request, rate: leading.or(request.rate), shifts: BTreeMap::new() };
        if request.cdi.is_empty() {
            feeds.add_ordinary(sources, notes)?;
        } else {
            feeds.add_cdi(sources)?;
        }
        Ok(feeds)
    }

    pub fn rate(&self) -> Rate {
        self.rate.unwrap_or(DEFAULT_RATE)
    }

    fn add(&mut self, feed: impl Feed + 'static) {
        self.all.push(Box::new(feed));
    }

    fn add_ordinary(&mut self, sources: Sources, notes: &mut Notes) -> Result<()> {
        let request = self.request;
        let timed_file = sources.video.iter().chain(&sources.audio).find_map(|source| match source {
            Source::ThroughFfmpeg(file) if file.timecode.is_some() => Some(file.clone()),
            _ => None,
        });

        for source in sources.video {
            match source {
                Source::Own(input) => self.add_own_video(*input)?,
                Source::ThroughFfmpeg(file) => self.add_ffmpegs_video(&file, notes)?,
            }
        }
        if request.pattern == Some(Pattern::Bars) {
            let Size { width, height } = request.video.size.unwrap_or(DEFAULT_SIZE);
            let format = self.wanted(VideoFormat::new(width, height, self.rate(), Sampling::Yuv422, 10))?;
            self.add(Bars::new(format));
        }
        let scan = self.all.first().and_then(|feed| Some(feed.format().picture()?.scan)).or(request.video.scan);

        if matches!(request.pattern, Some(Pattern::Bars | Pattern::Tone)) && sources.audio.is_empty() {
            self.add_tone()?;
        }
        for source in sources.audio {
            match source {
                Source::Own(input) => self.add_own_sound(*input)?,
                Source::ThroughFfmpeg(file) => self.add_ffmpegs_sound(&file, notes)?,
            }
        }

        let interlaced = scan.map(|scan| scan != Scan::Progressive);
        for path in &request.files.anc {
            self.add(AncFeed::new(Input::open(Some(path))?, self.rate(), interlaced)?);
        }
        let format = AncFormat::new(self.rate(), interlaced == Some(true));
        if let Some(start) = request.timecode {
            self.add(TimecodeCounter { format, start });
        } else if let Some(counter) = timed_file.and_then(|file| file.timecode_counter(format, notes)) {
            self.add(counter);
        }
        Ok(())
    }

    /// `base` with what the flags say of the pictures in the elements.
    fn wanted(&self, base: VideoFormat) -> Result<VideoFormat> {
        let wishes = &self.request.video;
        let format = VideoFormat {
            rate: self.rate.unwrap_or(base.rate),
            scan: wishes.scan.unwrap_or(base.scan),
            layout: wishes.layout.unwrap_or(Layout::Pgroup),
            ..wishes.pixel_format.map_or(base, |pixels| pixels.planar(&base))
        };
        format.check()?;
        Ok(format)
    }

    /// Pictures are played at another rate than their file's only if the user has asked for that.
    fn check_rate(&self, name: &str, own: Rate, flow: Rate) -> Result<()> {
        if flow != own && self.request.rate != Some(flow) {
            return Err(unsupported!(
                "{name}: it has {own} frames a second and the flow {flow}; --rate {flow} plays it at the flow's"
            ));
        }
        Ok(())
    }

    fn add_own_video(&mut self, mut input: Input) -> Result<()> {
        let wishes = &self.request.video;
        if wishes.pixel_format.is_none()
            && let Some(media_type) = elementary::recognise(&mut input)
        {
            let feed = ElementaryFeed::new(input, media_type, self.rate, wishes.scan.unwrap_or(Scan::Progressive))?;
            self.rate = Some(feed.rate);
            self.add(feed);
            return Ok(());
        }

        let name = input.name.clone();
        let Stored { file, format, parameters, pictures } = self.read_start(input)?;
        if wishes.size.is_some_and(|size| size != format.size()) {
            return Err(unsupported!("{name}: it is {}, and gccg doesn't scale; leave --size out", format.size()));
        }
        let wanted = self.wanted(format).map_err(|error| error.at(&name))?;
        if file == PictureFile::Y4m {
            self.check_rate(&name, format.rate, wanted.rate)?;
        }

        self.rate = Some(wanted.rate);
        let stored = VideoFormat { scan: wanted.scan, ..format };
        self.add(PictureFeed { pictures, file, stored, wanted, parameters, region: None });
        Ok(())
    }

    fn read_start(&self, mut input: Input) -> Result<Stored> {
        let name = input.name.clone();
        let wishes = &self.request.video;
        match (input.content()?, wishes.size.zip(wishes.pixel_format)) {
            (Content::Y4m, _) => {
                let y4m::Header { format, parameters } = y4m::read_header(&mut input)?;
                Ok(Stored { file: PictureFile::Y4m, format, parameters, pictures: Pictures::Unread(input.into()) })
            }
            (Content::Png, _) => {
                let (format, picture) = png::decode(&input.read_all(png::MAX_FILE_BYTES)?, &name, self.rate())?;
                let pictures = Pictures::UnconvertedStill(picture);
                Ok(Stored { file: PictureFile::Png, format, parameters: Parameters::default(), pictures })
            }
            // Raw samples may look like a transport stream by chance.
            (Content::Other | Content::TransportStream, Some((size, pixels))) => {
                Ok(self.raw_pictures(input, size, pixels))
            }
            (Content::Other, None) => {
                Err(invalid!("{name}: not Y4M or PNG; for raw pictures give --size and --pixel-format"))
            }
            (other, _) => Err(invalid!("{name}: expected pictures, but {}", other.describe())),
        }
    }

    fn raw_pictures(&self, input: Input, size: Size, pixels: PixelFormat) -> Stored {
        let Size { width, height } = size;
        let planar = pixels.planar(&VideoFormat::new(width, height, self.rate(), pixels.sampling, pixels.depth));
        let (file, format) = if self.request.video.is_raw_in_pgroups {
            (PictureFile::Pgroup, planar.with_layout(Layout::Pgroup))
        } else {
            (PictureFile::Raw(pixels), planar)
        };
        Stored { file, format, parameters: Parameters::default(), pictures: Pictures::Unread(input.into()) }
    }

    fn add_ffmpegs_video(&mut self, file: &MediaFile, notes: &mut Notes) -> Result<()> {
        let mut feed = MediaPictures::open(file, notes).map_err(|error| error.at(&file.name))?;
        feed.wanted = self.wanted(feed.stored).map_err(|error| error.at(&file.name))?;
        if !file.is_numbered {
            self.check_rate(&file.name, feed.stored.rate, feed.wanted.rate)?;
        }

        self.rate = Some(feed.wanted.rate);
        self.shifts.insert(file.name.clone(), feed.shift);
        self.add(feed);
        Ok(())
    }

    fn add_tone(&mut self) -> Result<()> {
        let wishes = &self.request.sound;
        if wishes.channels == 0 {
            return Ok(());
        }

        let depth = wishes.raw_format.map_or(DEFAULT_TONE_DEPTH, |stored| stored.depth());
        let format = AudioFormat::pcm(wishes.sample_rate, wishes.channels, depth);
        format.check()?;
        self.add(Tone::new(format));
        Ok(())
    }

    fn add_own_sound(&mut self, mut input: Input) -> Result<()> {
        let wishes = &self.request.sound;
        let feed = match (input.content()?, wishes.raw_format) {
            (Content::Wav, _) => PcmFeed::of_wav(wav::read_header(&mut input)?, input),
            (Content::Other | Content::TransportStream, Some(stored)) => {
                PcmFeed::of_raw(input, stored.audio(wishes.sample_rate, wishes.channels), stored)
            }
            (Content::Other, None) => {
                return Err(invalid!("{}: not WAV; for raw samples give --audio-format and --channels", input.name));
            }
            (other, _) => return Err(invalid!("{}: expected sound, but {}", input.name, other.describe())),
        };
        feed.format.check()?;
        self.add(feed);
        Ok(())
    }

    fn add_ffmpegs_sound(&mut self, file: &MediaFile, notes: &mut Notes) -> Result<()> {
        if file.sounds.is_empty() {
            return Err(unsupported!("{}: it has no sound", file.name));
        }

        let shift = self.shifts.get(&file.name).copied().unwrap_or(0);
        for sound in &file.sounds {
            self.add(MediaSound::open(file, sound, shift, notes).map_err(|error| error.at(&file.name))?);
        }
        Ok(())
    }

    fn add_cdi(&mut self, sources: Sources) -> Result<()> {
        let request = self.request;
        let picture = request.cdi.iter().find_map(Media::picture);
        self.rate = Some(self.rate.or(picture.map(|picture| picture.rate)).unwrap_or(DEFAULT_RATE));

        let mut anc = Vec::new();
        for path in &request.files.anc {
            anc.push(Source::Own(Input::open(Some(path))?.into()));
        }

        for (kind, sources) in [(Kind::Video, sources.video), (Kind::Audio, sources.audio), (Kind::Data, anc)] {
            let mut configurations = request.cdi.iter().filter(|media| media.kind() == kind);
            for source in sources {
                let Source::Own(input) = source else {
                    return Err(unsupported!("numbered files can't hold CDI payloads"));
                };
                let Some(configuration) = configurations.next() else {
                    return Err(unsupported!("{}: --cdi has no {} configuration for it", input.name, kind.name()));
                };
                self.add_cdi_payloads(*input, configuration)?;
            }
        }
        Ok(())
    }

    fn add_cdi_payloads(&mut self, mut input: Input, configuration: &Media) -> Result<()> {
        let parameters = configuration.essence_parameters();
        match (configuration.kind(), configuration.picture(), configuration.audio()) {
            (Kind::Video, Some(stored), _) => self.add(PictureFeed {
                pictures: Pictures::Unread(input.into()),
                file: PictureFile::Pgroup,
                stored,
                wanted: self.wanted(stored)?,
                parameters,
                region: configuration.partial_frame()?,
            }),
            (_, _, Some(format)) => self.add(PcmFeed { parameters, ..PcmFeed::of_raw(input, format, cdi::SAMPLES) }),
            (Kind::Data, ..) => {
                let is_interlaced = cdi::next_field(&mut input).is_some_and(|field| field > 0);
                self.add(CdiAncFeed { format: AncFormat::new(self.rate(), is_interlaced), input });
            }
            _ => return Err(unsupported!("{}: it doesn't state the whole picture format", configuration.place)),
        }
        Ok(())
    }
}
