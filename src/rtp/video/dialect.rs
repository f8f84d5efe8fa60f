//! Pictures that real senders put in RFC 4175 packets, and that ST 2110-20 doesn't have.

use crate::essence::video::{Pgroup, Section};
use crate::essence::{Layout, Payload, Sampling, VideoFormat};

/// How a sender lays samples out, where it leaves ST 2110-20.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Pgroups,
    /// RFC 4175's 8-bit RGBA, as GStreamer sends it.
    Rgba,
    /// FFmpeg's 8-bit 4:2:0: the three planes one after the other, cut into rows of one and a half times the width.
    FfmpegPlanar,
}

impl Dialect {
    /// The format of ST 2110-20 that has the same row headers.
    fn look_alike(self) -> Option<(Sampling, u8)> {
        match self {
            Dialect::Pgroups => None,
            Dialect::Rgba => Some((Sampling::Yuv422, 16)),
            Dialect::FfmpegPlanar => Some((Sampling::Key, 12)),
        }
    }

    /// What its row headers count in, unless that is the pgroup of the picture's format.
    pub(super) fn unit(self) -> Option<Pgroup> {
        let unit = self.look_alike().map(|(sampling, depth)| Pgroup::of(sampling, depth))?;
        Some(if self == Dialect::Rgba { Pgroup { bytes: 4, pixels: 1, ..unit } } else { unit })
    }

    /// Where each field's rows lie in a picture of `format` as it comes.
    pub(super) fn sections(self, format: &VideoFormat) -> Vec<Section> {
        let Some((sampling, depth)) = self.look_alike() else { return format.sections() };
        let mut sections = VideoFormat { sampling, depth, alpha: false, ..*format }.sections();
        for section in &mut sections {
            section.unit = self.unit().unwrap_or(section.unit);
        }
        sections
    }

    /// Turns a picture as it came into the pgroups of `format`.
    pub(super) fn translate(self, format: &VideoFormat, picture: Payload) -> Payload {
        match self {
            Dialect::Pgroups => picture,
            Dialect::FfmpegPlanar => {
                crate::pixel::relayout(&format.with_layout(Layout::Planar), &picture, Layout::Pgroup)
            }
            Dialect::Rgba => {
                let row_bytes = self.sections(format)[0].row_bytes;
                let rows = picture.chunks(row_bytes).map(|row| &row.as_chunks::<4>().0[..format.width as usize]);
                let colour = rows.clone().flatten().flat_map(|&[red, green, blue, _]| [red, green, blue]);
                let alpha = rows.flatten().map(|&[.., alpha]| alpha);
                Payload::adopted(colour.chain(alpha).collect(), 0)
            }
        }
    }
}
