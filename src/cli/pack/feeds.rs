//! Opens the files and patterns that the arguments name.

use super::{Arguments, LayoutName, Pattern};
use crate::cli::options::{or_standard, read_text};
use crate::descriptions;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{AncFormat, AudioFormat, Kind, Layout, Parameters, SampleType, Sampling, Scan, VideoFormat};
use crate::files::anc_json::AncFeed;
use crate::files::cdi::{self, CdiAncFeed};
use crate::files::elementary::{self, ElementaryFeed};
use crate::files::pcm::PcmFeed;
use crate::files::pcm_format::PcmFormat;
use crate::files::pictures::{PictureFeed, PictureFile, Pictures};
use crate::files::{wav, y4m};
use crate::io::input::{Content, Input};
use crate::pipeline::flow_input::FlowInput;
use crate::pixel::png;
use crate::steps::pack::Feed;
use crate::steps::pattern::{Bars, TimecodeCounter, Tone};
use crate::time::Rate;
use std::path::{Path, PathBuf};

/// The opened inputs, by what they hold.
#[derive(Default)]
pub struct Sources {
    video: Vec<Input>,
    audio: Vec<Input>,
    pub elements: Option<FlowInput>,
}

impl Arguments {
    /// The positional input, which is standard input only when nothing else gives content.
    pub fn main_input(&self) -> Option<&Path> {
        let has_files = !(self.video.is_empty() && self.audio.is_empty() && self.anc.is_empty());
        let has_other = has_files || self.pattern.is_some() || self.timing_ref.is_some() || self.timecode.is_some();
        (self.input.is_some() || !has_other).then(|| or_standard(&self.input))
    }

    pub fn sources(&self) -> Result<Sources> {
        let open = |paths: &[PathBuf]| paths.iter().map(|path| Input::open(Some(path))).collect::<Result<Vec<_>>>();
        let mut sources = Sources { video: open(&self.video)?, audio: open(&self.audio)?, elements: None };
        let Some(mut input) = self.main_input().map(|path| Input::open(Some(path))).transpose()? else {
            return Ok(sources);
        };
        match input.content()? {
            Content::Y4m | Content::Png => sources.video.insert(0, input),
            Content::Wav => sources.audio.insert(0, input),
            Content::Elements => sources.elements = Some(FlowInput::of(input)?),
            Content::Other if self.size.is_some() || elementary::recognise(&mut input).is_some() => {
                sources.video.insert(0, input)
            }
            Content::Other if self.audio_format.is_some() => sources.audio.insert(0, input),
            other => {
                return Err(invalid!(
                    "{}: expected Y4M, WAV, PNG or an element stream, but {}",
                    input.name,
                    other.describe()
                ));
            }
        }
        Ok(sources)
    }

    pub fn layout(&self) -> Option<Layout> {
        self.layout.map(|layout| if matches!(layout, LayoutName::Planar) { Layout::Planar } else { Layout::Pgroup })
    }

    /// `base` with what the flags say of the pictures in the elements.
    fn wanted(&self, base: VideoFormat, rate: Option<Rate>) -> Result<VideoFormat> {
        let format = self
            .pixel_format
            .map_or(base, |pixels| pixels.planar(&base))
            .with_layout(self.layout().unwrap_or(Layout::Pgroup));
        let format = VideoFormat { rate: rate.unwrap_or(base.rate), scan: self.scan.unwrap_or(base.scan), ..format };
        format.check().map(|()| format)
    }

    fn picture_feed(&self, mut input: Input, rate: Option<Rate>) -> Result<PictureFeed> {
        let (name, default_rate) = (input.name.clone(), rate.unwrap_or(Rate::hz(50)));
        let (file, stored, parameters, still) = match (input.content()?, self.size.zip(self.pixel_format)) {
            (Content::Y4m, _) => {
                y4m::read_header(&mut input).map(|(format, parameters)| (PictureFile::Y4m, format, parameters, None))?
            }
            (Content::Png, _) => {
                let (format, picture) = png::decode(&input.read_all(png::MAX_FILE_BYTES)?, &name, default_rate)?;
                (PictureFile::Png, format, Parameters::default(), Some(picture))
            }
            (Content::Other | Content::TransportStream, Some(((width, height), pixels))) => {
                let planar =
                    pixels.planar(&VideoFormat::new(width, height, default_rate, pixels.sampling, pixels.depth));
                match self.from_pgroups {
                    true => (PictureFile::Pgroup, planar.with_layout(Layout::Pgroup), Parameters::default(), None),
                    false => (PictureFile::Raw(pixels), planar, Parameters::default(), None),
                }
            }
            (Content::Other, None) => {
                return Err(invalid!("{name}: not Y4M or PNG; for raw pictures give --size and --pixel-format"));
            }
            (other, _) => return Err(invalid!("{name}: expected pictures, but {}", other.describe())),
        };
        if self.size.is_some_and(|size| size != (stored.width, stored.height)) {
            return Err(unsupported!(
                "{name}: it is {}x{}, and gccg doesn't scale; leave --size out",
                stored.width,
                stored.height
            ));
        }
        let wanted = self.wanted(stored, rate).map_err(|error| error.at(&name))?;
        Ok(PictureFeed {
            pictures: still.map_or(Pictures::Unread(input.into()), |picture| Pictures::Still(picture, false)),
            name,
            file,
            stored: VideoFormat { scan: wanted.scan, ..stored },
            wanted,
            parameters,
            region: None,
        })
    }

    fn sound_feed(&self, mut input: Input) -> Result<PcmFeed> {
        let (format, stored, remaining) = match (input.content()?, self.audio_format) {
            (Content::Wav, _) => wav::read_header(&mut input)?,
            (Content::Other | Content::TransportStream, Some(stored)) => {
                (stored.audio(self.sample_rate, self.channels), stored, None)
            }
            (Content::Other, None) => {
                return Err(invalid!("{}: not WAV; for raw samples give --audio-format and --channels", input.name));
            }
            (other, _) => return Err(invalid!("{}: expected sound, but {}", input.name, other.describe())),
        };
        format.check()?;
        Ok(PcmFeed { input, format, stored, remaining, parameters: Parameters::default() })
    }

    fn cdi_feeds(&self, sources: Sources, rate: Option<Rate>) -> Result<(Vec<Box<dyn Feed>>, Rate)> {
        let mut media = Vec::new();
        for config in &self.cdi {
            let (name, text) = if descriptions::cdi::is_config(config) {
                ("--cdi".into(), config.clone())
            } else {
                read_text(Path::new(config))?
            };
            media.extend(descriptions::read(&text, &name, &mut Default::default())?.media);
        }
        let picture = media.iter().find_map(|media| media.picture());
        let rate = rate.or(picture.map(|picture| picture.rate)).unwrap_or(Rate::hz(50));
        let anc = self.anc.iter().map(|path| Input::open(Some(path))).collect::<Result<Vec<_>>>()?;
        let mut feeds = Vec::<Box<dyn Feed>>::new();
        for (kind, inputs) in [(Kind::Video, sources.video), (Kind::Audio, sources.audio), (Kind::Data, anc)] {
            let mut configs = media.iter().filter(|media| media.kind() == kind);
            for mut input in inputs {
                let config = configs
                    .next()
                    .ok_or_else(|| unsupported!("{}: --cdi has no {} configuration for it", input.name, kind.name()))?;
                let parameters = config.essence_parameters();
                feeds.push(match (kind, config.picture(), config.audio()) {
                    (Kind::Video, Some(stored), _) => {
                        let (wanted, region) = (self.wanted(stored, Some(rate))?, config.partial_frame()?);
                        Box::new(PictureFeed {
                            name: input.name.clone(),
                            pictures: Pictures::Unread(input.into()),
                            file: PictureFile::Pgroup,
                            stored,
                            wanted,
                            parameters,
                            region,
                        })
                    }
                    (_, _, Some(format)) => {
                        let stored = PcmFormat { sample_type: SampleType::Pcm, width: 3, big_endian: true };
                        Box::new(PcmFeed { input, format, stored, remaining: None, parameters })
                    }
                    (Kind::Data, ..) => Box::new(CdiAncFeed {
                        format: AncFormat::new(rate, cdi::next_field(&mut input) > Some(0)),
                        input,
                    }),
                    _ => return Err(unsupported!("{}: it doesn't state the whole picture format", config.place)),
                });
            }
        }
        Ok((feeds, rate))
    }

    /// The feeds and their grain rate. `leading` is the rate of a flow that they must follow.
    pub fn feeds(&self, sources: Sources, leading: Option<Rate>) -> Result<(Vec<Box<dyn Feed>>, Rate)> {
        let (mut feeds, mut rate) = (Vec::<Box<dyn Feed>>::new(), leading.or(self.rate));
        if !self.cdi.is_empty() {
            return self.cdi_feeds(sources, rate);
        }
        for mut input in sources.video {
            if let Some(media_type) = elementary::recognise(&mut input).filter(|_| self.pixel_format.is_none()) {
                let feed = ElementaryFeed::new(input, media_type, rate, self.scan.unwrap_or(Scan::Progressive))?;
                rate = Some(feed.rate);
                feeds.push(Box::new(feed));
                continue;
            }
            let feed = self.picture_feed(input, rate)?;
            if feed.file == PictureFile::Y4m
                && feed.wanted.rate != feed.stored.rate
                && self.rate != Some(feed.wanted.rate)
            {
                let (name, own, flow) = (&feed.name, feed.stored.rate, feed.wanted.rate);
                return Err(unsupported!(
                    "{name}: it has {own} frames a second and the flow {flow}; --rate {flow} plays it at the flow's"
                ));
            }
            rate = Some(feed.wanted.rate);
            feeds.push(Box::new(feed));
        }
        let rate = rate.unwrap_or(Rate::hz(50));
        if self.pattern == Some(Pattern::Bars) {
            let (width, height) = self.size.unwrap_or((1920, 1080));
            feeds.push(Box::new(Bars::new(
                self.wanted(VideoFormat::new(width, height, rate, Sampling::Yuv422, 10), None)?,
            )));
        }
        let scan = feeds.first().and_then(|feed| Some(feed.format().picture()?.scan)).or(self.scan);
        if matches!(self.pattern, Some(Pattern::Bars | Pattern::Tone)) && sources.audio.is_empty() && self.channels > 0
        {
            let format = self.audio_format.map_or(AudioFormat::pcm(self.sample_rate, self.channels, 24), |stored| {
                AudioFormat::pcm(self.sample_rate, self.channels, stored.audio(0, 0).depth)
            });
            feeds.push(Box::new(Tone { format: format.check().map(|()| format)?, sent: 0 }));
        }
        for input in sources.audio {
            feeds.push(Box::new(self.sound_feed(input)?));
        }
        let interlaced = scan.map(|scan| scan != Scan::Progressive);
        for path in &self.anc {
            feeds.push(Box::new(AncFeed::new(Input::open(Some(path))?, rate, interlaced)?));
        }
        if let Some(start) = self.timecode {
            feeds.push(Box::new(TimecodeCounter { format: AncFormat::new(rate, interlaced == Some(true)), start }));
        }
        Ok((feeds, rate))
    }
}
