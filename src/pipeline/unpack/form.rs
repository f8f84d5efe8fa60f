//! The forms that `gccg-unpack` writes, by the name of `--format` or the ending of the output.

use crate::captions::Service;
use crate::codec::jpegxs;
use crate::error::{Result, unsupported};
use crate::essence::{Format, Kind};
use crate::ffmpeg::codecs;
use crate::files::Unpacker;
use crate::files::anc_json::AncUnpacker;
use crate::files::cdi::CdiUnpacker;
use crate::files::container::Container;
use crate::files::elementary::ElementaryUnpacker;
use crate::files::naming::refuse_misleading_name;
use crate::files::pcm::PcmUnpacker;
use crate::files::pcm_format::PcmFormat;
use crate::files::pictures::{PictureFile, PictureUnpacker};
use crate::files::subrip::SubRipUnpacker;
use std::path::Path;

/// The endings that choose a format by themselves.
const TELLING_ENDINGS: [&str; 13] =
    ["y4m", "yuv", "png", "v210", "pgroup", "uyvy", "wav", "jsonl", "srt", "nut", "mkv", "mov", "mp4"];
/// People give any of these to raw pictures of any form.
const RAW_ENDINGS: [&str; 4] = ["yuv", "pgroup", "uyvy", "v210"];
const JPEG_XS_ENDING: &str = "jxs";

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Pictures(PictureFile),
    /// `None` for WAV.
    Sound(Option<PcmFormat>),
    AncAsJson,
    Captions,
    Cdi,
    /// Compressed essence as it is.
    Elementary,
    Together(Container),
}

/// The kind of essence that an elementary stream with this ending holds.
pub fn kind_of_elementary(ending: &str) -> Option<Kind> {
    match codecs::with_ending(ending) {
        Some(codec) if codec.media_type.starts_with("audio/") => Some(Kind::Audio),
        Some(_) => Some(Kind::Video),
        None => (ending == JPEG_XS_ENDING).then_some(Kind::Video),
    }
}

impl Form {
    pub fn named(name: &str) -> Result<Form> {
        let name = name.to_ascii_lowercase();
        let form = match name.as_str() {
            "y4m" => Form::Pictures(PictureFile::Y4m),
            "png" => Form::Pictures(PictureFile::Png),
            "yuv" => Form::Pictures(PictureFile::Planar),
            "pgroup" => Form::Pictures(PictureFile::Pgroup),
            "wav" => Form::Sound(None),
            "srt" => Form::Captions,
            "jsonl" | "json" => Form::AncAsJson,
            "cdi" => Form::Cdi,
            _ => match (Container::named(&name), name.parse(), name.parse()) {
                (Some(container), ..) => Form::Together(container),
                (_, Ok(samples), _) => Form::Sound(Some(samples)),
                (_, _, Ok(pixels)) => Form::Pictures(PictureFile::Raw(pixels)),
                (_, _, Err(cause)) => return Err(unsupported!("--format: {cause}; --help lists the others")),
            },
        };
        Ok(form)
    }

    pub fn of_ending(ending: &str) -> Option<Form> {
        if TELLING_ENDINGS.contains(&ending) { Form::named(ending).ok() } else { None }
    }

    /// What an essence becomes when nothing is asked.
    pub fn usual_for(format: &Format) -> Form {
        match format {
            Format::Video(_) => Form::Pictures(PictureFile::Y4m),
            Format::Audio(_) => Form::Sound(None),
            Format::Anc(_) => Form::AncAsJson,
            Format::Coded(_) => Form::Elementary,
        }
    }

    /// The one kind of essence that it holds, if it holds only one.
    pub fn kind(self) -> Option<Kind> {
        match self {
            Form::Pictures(_) => Some(Kind::Video),
            Form::Sound(_) => Some(Kind::Audio),
            Form::AncAsJson | Form::Captions => Some(Kind::Data),
            Form::Cdi | Form::Elementary | Form::Together(_) => None,
        }
    }

    pub fn check_holds(self, format: &Format) -> Result<()> {
        let is_coded = matches!(format, Format::Coded(_));
        if self.kind().is_some_and(|kind| kind != format.kind()) {
            return Err(unsupported!("the essence is {format}, which that format can't hold; see --format"));
        }
        if is_coded && self != Form::Elementary {
            return Err(unsupported!(
                "the essence is {}, which is compressed; put gccg-decode before this step, or leave the format out to \
                 get the elementary stream",
                format.media_type()
            ));
        }
        Ok(())
    }

    /// Refuses an output whose name promises another format. `media_type` is that of the essence.
    pub fn check_name(self, output: &Path, media_type: &str) -> Result<()> {
        let (content, fitting): (&str, &[&str]) = match self {
            Form::Pictures(PictureFile::Y4m) => ("Y4M", &["y4m"]),
            Form::Pictures(PictureFile::Png) => ("PNG", &["png"]),
            Form::Pictures(_) => ("raw pictures", &RAW_ENDINGS),
            Form::Sound(None) => ("WAV", &["wav"]),
            Form::Sound(Some(_)) => ("raw samples", &[]),
            Form::AncAsJson => ("JSON Lines", &["jsonl"]),
            Form::Captions => ("SubRip", &["srt"]),
            Form::Cdi => ("CDI payloads", &RAW_ENDINGS),
            Form::Together(container) => (container.ending(), &[container.ending()]),
            Form::Elementary if media_type == jpegxs::MEDIA_TYPE => (media_type, &[JPEG_XS_ENDING]),
            Form::Elementary => (media_type, codecs::find(media_type).map_or(&[], |codec| codec.endings)),
        };
        refuse_misleading_name(output, content, fitting)
    }

    /// The writer of one essence. `numbered` is a name such as `f%04d.png`.
    pub fn unpacker(self, format: &Format, numbered: Option<String>, captions: Option<Service>) -> Box<dyn Unpacker> {
        match (self, format) {
            (Form::Pictures(file), _) => Box::new(PictureUnpacker::new(file, numbered)),
            (Form::Sound(raw), _) => Box::new(PcmUnpacker::new(raw)),
            (Form::AncAsJson, _) => Box::new(AncUnpacker),
            (Form::Captions, _) => Box::new(SubRipUnpacker::new(captions)),
            (Form::Cdi, Format::Audio(_)) => Box::new(PcmUnpacker::new(Some(crate::files::cdi::SAMPLES))),
            (Form::Cdi, _) => Box::new(CdiUnpacker),
            (Form::Elementary | Form::Together(_), _) => Box::new(ElementaryUnpacker),
        }
    }
}
