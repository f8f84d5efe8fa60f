//! Opens the inputs of `gccg-pack`, and sorts them by what they hold.

use super::Request;
use crate::error::{Result, invalid};
use crate::files::any_media::MediaFile;
use crate::files::elementary;
use crate::files::pictures::numbered_name;
use crate::io::input::{Content, Input};
use crate::pipeline::flow_input::FlowInput;
use std::path::Path;
use std::rc::Rc;

pub enum Source {
    /// A format that gccg reads itself.
    Own(Box<Input>),
    ThroughFfmpeg(Rc<MediaFile>),
}

#[derive(Default)]
pub struct Sources {
    pub video: Vec<Source>,
    pub audio: Vec<Source>,
    pub elements: Option<FlowInput>,
}

/// Whether `path` stands for many files, as `f%04d.png` does.
fn is_numbered(path: &Path) -> bool {
    !path.exists() && path.to_str().is_some_and(|name| numbered_name(name, 0).is_some())
}

impl Source {
    /// `is_raw` says that the user has described the file's bytes.
    fn open(path: &Path, is_raw: bool, request: &Request) -> Result<Source> {
        if is_numbered(path) {
            let file = MediaFile::numbered(path, request.rate).map_err(|error| error.at(path.display()))?;
            return Ok(Source::ThroughFfmpeg(file.into()));
        }

        let mut input = Input::open(Some(path))?;
        let content = input.content()?;
        let is_foreign = matches!(content, Content::Other | Content::TransportStream)
            && !is_raw
            && request.cdi.is_empty()
            && elementary::recognise(&mut input).is_none();
        // FFmpeg opens it once for each stream, which a pipe doesn't allow.
        if !is_foreign || !path.is_file() {
            return Ok(Source::Own(input.into()));
        }

        match MediaFile::open(path) {
            Ok(file) => Ok(Source::ThroughFfmpeg(file.into())),
            Err(error) => Err(invalid!(
                "{}: not Y4M, WAV, PNG or an element stream, and {error}; for raw pictures give --size and \
                 --pixel-format, and for raw samples --audio-format and --channels",
                input.name
            )),
        }
    }
}

impl Sources {
    pub fn open(request: &Request) -> Result<Sources> {
        let has_raw_pictures = request.video.size.is_some();
        let has_raw_samples = request.sound.raw_format.is_some();

        let mut sources = Sources::default();
        for path in &request.files.video {
            sources.video.push(Source::open(path, has_raw_pictures, request)?);
        }
        for path in &request.files.audio {
            sources.audio.push(Source::open(path, has_raw_samples, request)?);
        }

        if let Some(path) = &request.files.main {
            match Source::open(path, has_raw_pictures || has_raw_samples, request)? {
                Source::Own(input) => sources.add_main(input, has_raw_pictures, has_raw_samples)?,
                Source::ThroughFfmpeg(file) => {
                    if file.has_pictures() {
                        sources.video.insert(0, Source::ThroughFfmpeg(file.clone()));
                    }
                    if !file.sounds.is_empty() {
                        sources.audio.insert(0, Source::ThroughFfmpeg(file));
                    }
                }
            }
        }
        Ok(sources)
    }

    fn add_main(&mut self, mut input: Box<Input>, has_raw_pictures: bool, has_raw_samples: bool) -> Result<()> {
        match input.content()? {
            Content::Y4m | Content::Png => self.video.insert(0, Source::Own(input)),
            Content::Wav => self.audio.insert(0, Source::Own(input)),
            Content::Elements => self.elements = Some(FlowInput::of(*input)?),
            Content::Other if has_raw_pictures || elementary::recognise(&mut input).is_some() => {
                self.video.insert(0, Source::Own(input));
            }
            Content::Other if has_raw_samples => self.audio.insert(0, Source::Own(input)),
            other => {
                let advice =
                    if other == Content::Other { "; FFmpeg reads other types from a file, not a pipe" } else { "" };
                let found = other.describe();
                return Err(invalid!(
                    "{}: expected Y4M, WAV, PNG or an element stream, but {found}{advice}",
                    input.name
                ));
            }
        }
        Ok(())
    }
}
