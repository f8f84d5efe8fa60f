//! How NUT names the formats of essence, and the streams that hold them.

use super::{Content, Stream, Tag};
use crate::essence::{AudioFormat, Layout, Parameters, SampleType, Sampling, VideoFormat};
use crate::time::Rate;

/// 32-bit little-endian words, as elements have them.
pub const PCM: Tag = *b"PSD\x20";
pub const FLOAT: Tag = *b"PFD\x20";

const SAMPLINGS: [Sampling; 5] = [Sampling::Yuv420, Sampling::Yuv422, Sampling::Yuv444, Sampling::Rgb, Sampling::Key];
const DEPTHS: [u8; 4] = [8, 10, 12, 16];

/// The tag of planar pictures; `None` where FFmpeg has no such pixel format.
pub fn of_pixels(format: &VideoFormat) -> Option<Tag> {
    let planes = if format.alpha { b'4' } else { b'3' };
    let tag = match (format.sampling, format.depth, format.alpha) {
        (Sampling::Key, _, true) | (Sampling::Yuv420, 12, true) => return None,
        (Sampling::Key, 8, _) => *b"Y800",
        (Sampling::Yuv420, 8, false) => *b"I420",
        (Sampling::Yuv422, 8, false) => *b"Y42B",
        (Sampling::Yuv444, 8, false) => *b"444P",
        // The third byte holds the subsampling across and down as two decimal digits.
        (Sampling::Key, depth, _) => [b'Y', b'1', 0, depth],
        (Sampling::Yuv420, depth, _) => [b'Y', planes, 11, depth],
        (Sampling::Yuv422, depth, _) => [b'Y', planes, 10, depth],
        (Sampling::Yuv444, depth, _) => [b'Y', planes, 0, depth],
        (Sampling::Rgb, depth, _) => [b'G', planes, 0, depth],
    };
    Some(tag)
}

/// Every planar format that has a tag, at the size and rate of `like`.
pub fn pixel_formats(like: VideoFormat) -> Vec<VideoFormat> {
    let mut formats = Vec::new();
    for sampling in SAMPLINGS {
        for depth in DEPTHS {
            for alpha in [false, true] {
                formats.push(VideoFormat { sampling, depth, alpha, layout: Layout::Planar, ..like });
            }
        }
    }
    formats.retain(|format| of_pixels(format).is_some());
    formats
}

/// The `PAR` of an essence, or square pixels.
fn pixel_aspect(parameters: &Parameters) -> [u32; 2] {
    let stated = parameters.get("PAR").and_then(|ratio| ratio.split_once(':'));
    match stated.map(|(width, height)| (width.parse(), height.parse())) {
        Some((Ok(width @ 1..), Ok(height @ 1..))) => [width, height],
        _ => [1, 1],
    }
}

impl Stream {
    pub fn of_video(tag: Tag, format: &VideoFormat, parameters: &Parameters, clock: Rate) -> Stream {
        let pixel_aspect = pixel_aspect(parameters);
        Stream::new(tag, Content::Video { width: format.width, height: format.height, pixel_aspect }, clock)
    }

    /// For a codec that states it, which FFmpeg believes only where the container doesn't.
    pub fn with_unknown_pixel_aspect(mut self) -> Stream {
        if let Content::Video { pixel_aspect, .. } = &mut self.content {
            *pixel_aspect = [0, 0];
        }
        self
    }

    /// Uncompressed sound, timed in samples. AM824 must become PCM first.
    pub fn of_sound(format: &AudioFormat) -> Stream {
        let tag = if format.sample_type == SampleType::Float { FLOAT } else { PCM };
        Stream::new(tag, Content::Audio { sample_rate: format.rate, channels: format.channels }, format.clock())
    }

    /// The planar, progressive pictures that the stream holds, if it holds uncompressed ones.
    pub fn pictures(&self, rate: Rate) -> Option<VideoFormat> {
        let Content::Video { width, height, .. } = self.content else { return None };
        let formats = pixel_formats(VideoFormat::new(width, height, rate, Sampling::Yuv422, 8));
        formats.into_iter().find(|format| of_pixels(format) == Some(self.tag))
    }

    /// The `PAR` of pixels that are not square.
    pub fn pixel_aspect_ratio(&self) -> Option<String> {
        match self.content {
            Content::Video { pixel_aspect: [width, height], .. } if width != height => {
                Some(format!("{width}:{height}"))
            }
            _ => None,
        }
    }
}
