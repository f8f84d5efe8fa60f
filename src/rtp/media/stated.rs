//! The format that a description states, as numbers: ST 2110-20 section 7.2, and ST 2110-30 section 6.

use super::Media;
use crate::error::{Result, invalid};
use crate::essence::{Kind, Region, Sampling, Scan, Size, VideoFormat};
use crate::text::excerpt;
use crate::time::Rate;
use std::ops::RangeInclusive;

/// The widths and heights that ST 2110-20 allows.
pub const DIMENSIONS: RangeInclusive<u32> = 1..=32_767;
const DEPTHS: RangeInclusive<u8> = 8..=16;

/// What a description or a flag states of a stream. Whatever it leaves open is worked out from the packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub size: Option<Size>,
    pub rate: Option<Rate>,
    pub scan: Option<Scan>,
    pub sampling: Option<Sampling>,
    pub depth: Option<u8>,
    pub audio_encoding: Option<&'static str>,
    pub channels: Option<u16>,
    pub sample_rate: Option<u32>,
}

impl Stated {
    /// Takes from `other` what this leaves open.
    pub fn or(self, other: Stated) -> Stated {
        Stated {
            size: self.size.or(other.size),
            rate: self.rate.or(other.rate),
            scan: self.scan.or(other.scan),
            sampling: self.sampling.or(other.sampling),
            depth: self.depth.or(other.depth),
            audio_encoding: self.audio_encoding.or(other.audio_encoding),
            channels: self.channels.or(other.channels),
            sample_rate: self.sample_rate.or(other.sample_rate),
        }
    }
}

impl Media {
    /// Format parameters win over a sequence parameter set.
    pub fn stated(&self) -> Result<Stated> {
        let Some(audio) = self.audio() else {
            return Ok(self.stated_by_parameters()?.or(self.stated_by_sequence()));
        };

        audio.check()?;
        Ok(Stated {
            audio_encoding: Some(self.encoding),
            channels: Some(audio.channels),
            sample_rate: Some(audio.rate),
            ..Stated::default()
        })
    }

    fn stated_by_parameters(&self) -> Result<Stated> {
        let dimension = |value: &str| value.parse().ok().filter(|pixels| DIMENSIONS.contains(pixels));
        let depth = |value: &str| value.trim_end_matches('f').parse().ok().filter(|bits| DEPTHS.contains(bits));
        let width = self.parameter("width", dimension)?;
        let height = self.parameter("height", dimension)?;

        Ok(Stated {
            size: width.zip(height).map(|(width, height)| Size { width, height }),
            rate: self.parameter("exactframerate", |value| value.parse().ok())?,
            scan: self.stated_scan(),
            sampling: self.stated_sampling()?,
            depth: self.parameter("depth", depth)?,
            ..Stated::default()
        })
    }

    fn stated_scan(&self) -> Option<Scan> {
        let has = |name| self.parameters.get(name).is_some();
        if has("segmented") {
            Some(Scan::Psf)
        } else if has("interlace") && self.seen.is_bottom_first == Some(true) {
            Some(Scan::BottomFirst)
        } else if has("interlace") {
            Some(Scan::Interlaced)
        } else if matches!(self.encoding, "raw" | "jxsv") {
            // Only these payload formats mean progressive by saying nothing.
            Some(Scan::Progressive)
        } else {
            None
        }
    }

    fn stated_sampling(&self) -> Result<Option<Sampling>> {
        // RFC 9134 allows it.
        if self.encoding == "jxsv" && self.parameters.get("sampling") == Some("UNSPECIFIED") {
            return Ok(None);
        }
        self.parameter("sampling", |value| value.parse().ok())
    }

    fn stated_by_sequence(&self) -> Stated {
        let sequences = self.sequences();
        let Some(sequence) = sequences.first() else { return Stated::default() };
        Stated {
            size: Some(sequence.size),
            rate: sequence.rate,
            scan: Some(sequence.scan()),
            sampling: Some(sequence.sampling()),
            depth: Some(sequence.depth),
            ..Stated::default()
        }
    }

    /// A format parameter, if it is there. A value that `parse` refuses is an error.
    fn parameter<T>(&self, name: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let Some(value) = self.parameters.get(name) else { return Ok(None) };
        match parse(value) {
            Some(parsed) => Ok(Some(parsed)),
            None => Err(invalid!("{name}={} is not a value that gccg can carry", excerpt(value))),
        }
    }

    /// The pictures, if all about them is stated.
    pub fn picture(&self) -> Option<VideoFormat> {
        let stated = self.stated().ok()?;
        let Size { width, height } = stated.size?;
        Some(VideoFormat {
            scan: stated.scan?,
            alpha: self.parameters.get("alpha_included").is_some(),
            ..VideoFormat::new(width, height, stated.rate?, stated.sampling?, stated.depth?)
        })
    }

    /// The part of the picture that a CDI or GCCG payload covers, when not all of it.
    pub fn partial_frame(&self) -> Result<Option<Region>> {
        self.parameter("partial_frame", |value| value.parse().ok())
    }

    pub fn set_region(&mut self, region: Option<Region>) {
        if let Some(region) = region {
            self.parameters.set("partial_frame", region);
        }
    }

    /// Gives video the size and the frame rate that it doesn't state itself.
    pub fn complete_picture(&mut self, size: Option<Size>, rate: Option<Rate>) -> Result<()> {
        if self.kind() != Kind::Video || self.is_transport_stream() {
            return Ok(());
        }

        let stated = self.stated()?;
        if stated.size.is_none()
            && let Some(Size { width, height }) = size
        {
            self.parameters.set("width", width);
            self.parameters.set("height", height);
        }
        if stated.rate.is_none()
            && let Some(rate) = rate
        {
            self.parameters.set("exactframerate", rate);
        }
        self.check()
    }

    /// Refuses values that are malformed or can't be true together.
    pub fn check(&self) -> Result<()> {
        self.stated()?;
        if let (Some(picture), Some(region)) = (self.picture(), self.partial_frame()?) {
            picture.of_region(region).map_err(|error| invalid!("partial_frame: {error}"))?;
        }
        Ok(())
    }
}
