//! Uncompressed video formats and the shape of their payloads.

use crate::error::{Result, unsupported};
use crate::time::Rate;
use std::fmt;
use std::str::FromStr;

pub(crate) const MAX_DIMENSION: u32 = 16_384;
/// 8192 x 4320 fits.
pub(crate) const MAX_PIXELS: u64 = 36 << 20;

/// Colour components and their subsampling, as in ST 2110-20.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampling {
    /// YCbCr-4:2:2.
    Yuv422,
    /// YCbCr-4:4:4.
    Yuv444,
    /// YCbCr-4:2:0.
    Yuv420,
    /// RGB.
    Rgb,
    /// One component: a key signal, or grey.
    Key,
}

impl Sampling {
    /// The name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Sampling::Yuv422 => "YCbCr-4:2:2",
            Sampling::Yuv444 => "YCbCr-4:4:4",
            Sampling::Yuv420 => "YCbCr-4:2:0",
            Sampling::Rgb => "RGB",
            Sampling::Key => "KEY",
        }
    }

    /// Pixels across and down that share a chroma sample.
    pub(crate) fn chroma_step(self) -> (usize, usize) {
        match self {
            Sampling::Yuv422 => (2, 1),
            Sampling::Yuv420 => (2, 2),
            _ => (1, 1),
        }
    }
}

impl FromStr for Sampling {
    type Err = String;

    /// Reads ST 2110-20's names, CDI's (`YCbCr422`) and the short forms `4:2:2` and `422`.
    fn from_str(text: &str) -> Result<Sampling, String> {
        let name = text.to_ascii_lowercase().replace(['-', ':', ' '], "");
        let ratio = ["clycbcr", "ycbcr", "ictcp", "yuv"].iter().find_map(|family| name.strip_prefix(family));
        match ratio.unwrap_or(&name) {
            "422" => Ok(Sampling::Yuv422),
            "444" => Ok(Sampling::Yuv444),
            "420" => Ok(Sampling::Yuv420),
            "rgb" | "xyz" => Ok(Sampling::Rgb),
            "key" => Ok(Sampling::Key),
            _ => Err(format!("sampling '{text}' is not YCbCr-4:2:2, YCbCr-4:4:4, YCbCr-4:2:0, RGB or KEY")),
        }
    }
}

/// How the rows of a frame were scanned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scan {
    /// All rows at once.
    Progressive,
    /// Two fields, the top one first in time.
    Interlaced,
    /// Progressive segmented frame: one instant, carried as two fields.
    Psf,
    /// Two fields, the bottom one first in time. The payload still starts with the top one.
    BottomFirst,
}

impl Scan {
    pub(crate) fn fields(self) -> usize {
        if self == Scan::Progressive { 1 } else { 2 }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Scan::Progressive => "progressive",
            Scan::Interlaced => "interlaced",
            Scan::Psf => "psf",
            Scan::BottomFirst => "bottom-first",
        }
    }
}

impl FromStr for Scan {
    type Err = String;

    fn from_str(text: &str) -> Result<Scan, String> {
        [Scan::Progressive, Scan::Interlaced, Scan::Psf, Scan::BottomFirst]
            .into_iter()
            .find(|scan| scan.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| format!("'{text}' is not progressive, interlaced, psf or bottom-first"))
    }
}

/// How samples lie in a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Rows of ST 2110-20 pgroups, one field after the other, then alpha the same way.
    Pgroup,
    /// A plane a component as in FFmpeg, fields woven, in bytes or little-endian 16-bit words.
    Planar,
}

/// A rectangle of a picture. With two fields it counts the rows of one, and covers the same rows of both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// Left edge.
    pub x: u32,
    /// Top edge.
    pub y: u32,
    /// Width in pixels.
    pub width: u32,
    /// Height in rows.
    pub height: u32,
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}x{}+{}+{}", self.width, self.height, self.x, self.y)
    }
}

impl FromStr for Region {
    type Err = String;

    /// Reads `WxH+X+Y`.
    fn from_str(text: &str) -> Result<Region, String> {
        match text.split(['x', '+']).map(|number| number.parse().ok()).collect::<Option<Vec<u32>>>().as_deref() {
            Some(&[width, height, x, y]) => Ok(Region { x, y, width, height }),
            _ => Err(format!("'{text}' is not a region such as 1920x76+0+1004")),
        }
    }
}

/// The width and height of a picture, in pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

impl Size {
    pub const fn new(width: u32, height: u32) -> Size {
        Size { width, height }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

impl FromStr for Size {
    type Err = String;

    /// Reads `WxH`.
    fn from_str(text: &str) -> Result<Size, String> {
        let read = || {
            let (width, height) = text.split_once(['x', 'X'])?;
            Some(Size { width: width.parse().ok()?, height: height.parse().ok()? })
        };
        read().ok_or_else(|| format!("'{text}' is not a size such as 1920x1080"))
    }
}

/// The structure of uncompressed pictures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VideoFormat {
    /// Pixels a row.
    pub width: u32,
    /// Rows a frame.
    pub height: u32,
    /// Frames a second.
    pub rate: Rate,
    /// Progressive or in fields.
    pub scan: Scan,
    /// Components and subsampling.
    pub sampling: Sampling,
    /// Bits a sample: 8, 10, 12 or 16.
    pub depth: u8,
    /// Pgroups or planes.
    pub layout: Layout,
    /// An alpha plane of the same depth follows the picture.
    pub alpha: bool,
}

/// The smallest run of whole bytes that holds whole pixels (ST 2110-20 section 6.2).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pgroup {
    pub bytes: usize,
    /// Pixels across.
    pub pixels: usize,
    /// Rows down: two for 4:2:0.
    pub rows: usize,
}

impl Pgroup {
    pub fn of(sampling: Sampling, depth: u8) -> Pgroup {
        // The pixels that share a chroma sample have their luma samples and two more.
        let (pixels, rows) = sampling.chroma_step();
        let samples = if sampling == Sampling::Key { 1 } else { pixels * rows + 2 };
        let bits = samples * usize::from(depth);

        let repeats = 8 / crate::time::gcd(bits as u64, 8) as usize;
        Pgroup { bytes: bits * repeats / 8, pixels: pixels * repeats, rows }
    }

    pub fn row_bytes(self, width: u32) -> usize {
        (width as usize).div_ceil(self.pixels) * self.bytes
    }
}

/// A run of equal rows in a payload: a field of pgroups, or a plane.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Section {
    pub start: usize,
    pub rows: usize,
    pub row_bytes: usize,
    pub unit: Pgroup,
}

impl Section {
    pub fn range(&self) -> std::ops::Range<usize> {
        self.start..self.start + self.rows * self.row_bytes
    }

    pub fn row(&self, index: usize) -> std::ops::Range<usize> {
        self.start + index * self.row_bytes..self.start + (index + 1) * self.row_bytes
    }
}

impl VideoFormat {
    /// The format of what an essence holds, which is all of the picture if it has no region.
    pub(crate) fn covered(&self, region: Option<Region>) -> Result<VideoFormat> {
        region.map_or(Ok(*self), |region| self.of_region(region))
    }

    /// Progressive pgroups with no alpha.
    pub fn new(width: u32, height: u32, rate: Rate, sampling: Sampling, depth: u8) -> VideoFormat {
        VideoFormat {
            width,
            height,
            rate,
            scan: Scan::Progressive,
            sampling,
            depth,
            layout: Layout::Pgroup,
            alpha: false,
        }
    }

    /// The size of one whole picture.
    pub fn payload_bytes(&self) -> usize {
        self.sections().last().map_or(0, |section| section.range().end)
    }

    pub(crate) fn with_layout(self, layout: Layout) -> VideoFormat {
        VideoFormat { layout, ..self }
    }

    /// Rows in field 0 or 1. The first has the odd one.
    pub(crate) fn field_height(&self, field: usize) -> usize {
        (self.height as usize + self.scan.fields() - 1 - field) / self.scan.fields()
    }

    /// Fields of pgroups and then of alpha, or planes (Y Cb Cr, or G B R) and then alpha.
    pub(crate) fn sections(&self) -> Vec<Section> {
        let mut sections: Vec<Section> = Vec::with_capacity(4);
        let mut add = |unit: Pgroup, height: usize| {
            let start = sections.last().map_or(0, |section| section.range().end);
            sections.push(Section {
                start,
                rows: height.div_ceil(unit.rows),
                row_bytes: unit.row_bytes(self.width),
                unit,
            });
        };

        if self.layout == Layout::Pgroup {
            let alpha = self.alpha.then_some(Sampling::Key);
            for sampling in [self.sampling].into_iter().chain(alpha) {
                for field in 0..self.scan.fields() {
                    add(Pgroup::of(sampling, self.depth), self.field_height(field));
                }
            }
            return sections;
        }

        let height = self.height as usize;
        let sample = Pgroup { bytes: self.depth.div_ceil(8).into(), pixels: 1, rows: 1 };
        add(sample, height);
        if self.sampling != Sampling::Key {
            let (pixels, rows) = self.sampling.chroma_step();
            add(Pgroup { pixels, rows, ..sample }, height);
            add(Pgroup { pixels, rows, ..sample }, height);
        }
        if self.alpha {
            add(sample, height);
        }
        sections
    }

    pub(crate) fn size(&self) -> Size {
        Size::new(self.width, self.height)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let VideoFormat { width, height, depth, .. } = *self;
        if ![8, 10, 12, 16].contains(&depth) {
            return Err(unsupported!("depth {depth} is not 8, 10, 12 or 16 bits"));
        }

        let pixels = u64::from(width) * u64::from(height);
        if pixels == 0 || width.max(height) > MAX_DIMENSION || pixels > MAX_PIXELS {
            return Err(unsupported!(
                "size {width}x{height} is outside the limits (1 to {MAX_DIMENSION} a side, {MAX_PIXELS} pixels)"
            ));
        }

        let is_uneven_420 = self.sampling == Sampling::Yuv420 && !height.is_multiple_of(4);
        if self.scan != Scan::Progressive && (height < 2 || is_uneven_420) {
            return Err(unsupported!("{height} rows of {} can't be split into two fields", self.sampling.name()));
        }
        Ok(())
    }

    /// The format of a payload that covers only `region`, which must lie inside the picture, on whole pgroups.
    pub(crate) fn of_region(&self, region: Region) -> Result<VideoFormat> {
        let sections = self.sections();
        let across = sections.iter().map(|section| section.unit.pixels).max().unwrap_or(1);
        let down = sections.iter().map(|section| section.unit.rows).max().unwrap_or(1);

        let Region { x, y, width, height } = region;
        let field_height = self.field_height(0);
        if !span_fits(x, width, self.width as usize, across) || !span_fits(y, height, field_height, down) {
            let whole = if self.scan == Scan::Progressive { "picture" } else { "first field" };
            return Err(unsupported!(
                "region {region} must lie inside the {}x{field_height} {whole}, on multiples of {across}x{down}",
                self.width
            ));
        }

        // With an odd height, the second field lacks the region's last row.
        let fields = self.scan.fields() as u32;
        let rows = (height * fields).min(self.height - y * fields);
        Ok(VideoFormat { width, height: rows, ..*self })
    }
}

/// Whether a span is not empty, ends by `limit`, and has each end on a multiple of `step` or on the limit.
fn span_fits(start: u32, length: u32, limit: usize, step: usize) -> bool {
    let start = start as usize;
    let end = start + length as usize;
    length > 0 && end <= limit && start.is_multiple_of(step) && (end == limit || end.is_multiple_of(step))
}

impl fmt::Display for VideoFormat {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let VideoFormat { width, height, rate, depth, .. } = self;
        write!(f, "{width}x{height} {} {rate} fps {} {depth}-bit", self.scan.name(), self.sampling.name())?;
        f.write_str(if self.alpha { " with alpha" } else { "" })?;
        f.write_str(if self.layout == Layout::Planar { " planar" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::Sampling::*;
    use super::*;

    #[test]
    fn pgroups_match_the_tables_of_st_2110_20() {
        let table = [
            (Yuv422, [(4, 2), (5, 2), (6, 2), (8, 2)]),
            (Rgb, [(3, 1), (15, 4), (9, 2), (6, 1)]),
            (Yuv420, [(6, 4), (15, 8), (9, 4), (12, 4)]),
            (Key, [(1, 1), (5, 4), (3, 2), (2, 1)]),
        ];
        for (sampling, sizes) in table {
            let found = [8, 10, 12, 16].map(|depth| Pgroup::of(sampling, depth)).map(|g| (g.bytes, g.pixels * g.rows));
            assert_eq!(found, sizes, "{sampling:?}");
        }
    }
}
