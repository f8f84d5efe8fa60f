//! What an element carries: video, audio and ancillary data, each with its format.

pub(crate) mod anc;
pub(crate) mod audio;
pub(crate) mod timecode;
pub(crate) mod video;

pub use crate::payload::Payload;
pub use anc::AncFormat;
pub use audio::{AudioFormat, SampleType};
pub(crate) use video::Size;
pub use video::{Layout, Region, Sampling, Scan, VideoFormat};

use crate::error::{Result, invalid};
use crate::time::Nanos;
use std::fmt;

/// The most essences in one multiplex.
pub(crate) const MAX_ESSENCES: usize = 256;

/// The parameter that says where the chroma of 4:2:0 lies, if not at the left: `center` or `topleft`.
pub(crate) const CHROMA_SITING: &str = "gccg-chroma-siting";

/// The three kinds of essence in a multiplex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Pictures, compressed or not.
    Video,
    /// Sound, compressed or not.
    Audio,
    /// Ancillary and other data.
    Data,
}

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Kind::Video => "video",
            Kind::Audio => "audio",
            Kind::Data => "anc",
        }
    }
}

/// Media type parameters that say how to interpret an essence, in SDP's terms: `colorimetry`, `channel-order`.
/// Names ignore case; a parameter that stands alone has an empty value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(pub(crate) Vec<(String, String)>);

impl Parameters {
    /// The value of `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// Sets `name`, replacing any value it had.
    pub fn set(&mut self, name: &str, value: impl ToString) {
        match self.0.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case(name)) {
            Some((_, old)) => *old = value.to_string(),
            None => self.push(name, value.to_string()),
        }
    }

    /// Adds one at the end, even if the name is there already.
    pub(crate) fn push(&mut self, name: impl Into<String>, value: impl Into<String>) {
        self.0.push((name.into(), value.into()));
    }

    /// Each name and its value, in order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `is_kept` is given each name and its value.
    pub(crate) fn retain(&mut self, is_kept: impl Fn(&str, &str) -> bool) {
        self.0.retain(|(name, value)| is_kept(name, value));
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<String> {
        let value = self.get(name)?.to_string();
        self.retain(|key, _| !key.eq_ignore_ascii_case(name));
        Some(value)
    }
}

/// Essence that is carried untouched under its IANA media type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CodedFormat {
    /// Such as `video/H264`.
    pub media_type: String,
    /// The pictures that it decodes to, where known.
    pub picture: Option<VideoFormat>,
}

impl CodedFormat {
    /// Essence of this media type.
    pub fn new(media_type: &str, picture: Option<VideoFormat>) -> CodedFormat {
        CodedFormat { media_type: media_type.into(), picture }
    }
}

/// The structure of an essence's payload.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Format {
    /// Uncompressed video.
    Video(VideoFormat),
    /// Uncompressed audio.
    Audio(AudioFormat),
    /// ST 291 ancillary data in the packing of RFC 8331.
    Anc(AncFormat),
    /// Anything else.
    Coded(CodedFormat),
}

impl Format {
    /// Video, audio or data.
    pub fn kind(&self) -> Kind {
        match self {
            Format::Video(_) => Kind::Video,
            Format::Audio(_) => Kind::Audio,
            Format::Anc(_) => Kind::Data,
            Format::Coded(coded) if coded.media_type.starts_with("video/") => Kind::Video,
            Format::Coded(coded) if coded.media_type.starts_with("audio/") => Kind::Audio,
            Format::Coded(_) => Kind::Data,
        }
    }

    /// The media type, such as `video/raw`.
    pub fn media_type(&self) -> &str {
        match self {
            Format::Video(_) => "video/raw",
            Format::Audio(_) => "audio/pcm",
            Format::Anc(_) => "video/smpte291",
            Format::Coded(coded) => &coded.media_type,
        }
    }

    /// The pictures, whether compressed or not.
    pub(crate) fn picture(&self) -> Option<&VideoFormat> {
        match self {
            Format::Video(video) => Some(video),
            Format::Coded(coded) => coded.picture.as_ref(),
            _ => None,
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Format::Video(video) => video.fmt(f),
            Format::Audio(audio) => audio.fmt(f),
            Format::Anc(anc) => anc.fmt(f),
            Format::Coded(CodedFormat { media_type, picture: Some(picture) }) => write!(f, "{media_type} {picture}"),
            Format::Coded(coded) => f.write_str(&coded.media_type),
        }
    }
}

/// A part of a payload with a time of its own: a field's ANC packets, or a compressed access unit.
/// Units stand in decode order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unit {
    /// Bytes of the payload, following the previous unit's.
    pub length: u32,
    /// Presentation time less the element's COT.
    pub offset: Nanos,
    /// Presentation time less decode time.
    pub decode_lead: Nanos,
    /// 0 for a frame, else field 1 or 2.
    pub field: u8,
    /// Decoding can start here.
    pub key: bool,
}

/// One essence's share of an element.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Essence {
    /// The structure of the payload.
    pub format: Format,
    /// How to interpret it.
    pub parameters: Parameters,
    /// The time of the picture or first audio sample, less the element's COT.
    pub offset: Nanos,
    /// The payload stands in for data that was lost or late.
    pub concealed: bool,
    /// The part of the picture that the payload covers, when not all of it.
    pub region: Option<Region>,
    /// The timed parts of an ANC or compressed payload.
    pub units: Vec<Unit>,
    /// Empty when the essence has nothing in this element.
    pub payload: Payload,
}

impl Essence {
    /// A whole picture, a run of samples, or (with an empty payload) nothing.
    pub fn new(format: Format, payload: Payload) -> Essence {
        let parameters = Parameters::default();
        Essence { format, parameters, offset: 0, concealed: false, region: None, units: Vec::new(), payload }
    }

    /// The same essence with nothing in it.
    pub(crate) fn emptied(&self) -> Essence {
        Essence { parameters: self.parameters.clone(), ..Essence::new(self.format.clone(), Payload::default()) }
    }

    pub(crate) fn is_absent(&self) -> bool {
        self.payload.is_empty() && self.units.is_empty()
    }

    /// Samples a channel, or 0 when this is not uncompressed audio.
    pub(crate) fn sample_count(&self) -> usize {
        if let Format::Audio(audio) = &self.format { self.payload.len() / audio.frame_bytes() } else { 0 }
    }

    pub(crate) fn unit_payloads(&self) -> impl Iterator<Item = (&Unit, &[u8])> {
        self.units.iter().scan(&self.payload[..], |rest, unit| {
            let (bytes, after) = rest.split_at_checked(unit.length as usize)?;
            *rest = after;
            Some((unit, bytes))
        })
    }

    /// Checks that a payload of `length` bytes fits the format, which is what later code relies on.
    pub(crate) fn check(&self, length: usize) -> Result<()> {
        let fits = match &self.format {
            Format::Video(video) => {
                video.check()?;
                let covered = video.covered(self.region)?;
                length == 0 || length == covered.payload_bytes()
            }
            Format::Audio(audio) => {
                audio.check()?;
                length.is_multiple_of(audio.frame_bytes())
            }
            Format::Anc(_) | Format::Coded(_) => {
                self.units.iter().map(|unit| unit.length as usize).sum::<usize>() == length
            }
        };
        if fits { Ok(()) } else { Err(invalid!("a payload of {length} bytes doesn't fit {}", self.format)) }
    }
}
