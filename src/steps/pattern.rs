//! Test signals: colour bars with a frame counter, a tone, and timecode.

use super::pack::{Feed, Slot};
use crate::error::Result;
use crate::essence::timecode::{Timecode, counting_rate};
use crate::essence::*;
use crate::payload::Buffer;
use crate::pixel::{self, planes::Planes};

/// Three columns of five rows, top left in the highest bit.
const DIGITS: [u16; 10] = [0x7B6F, 0x2C97, 0x73E7, 0x73CF, 0x5BC9, 0x79CF, 0x79EF, 0x7249, 0x7BEF, 0x7BCF];
const COUNTER_DIGITS: u32 = 6;

/// 75% bars, with a counter that moves across a black band.
pub struct Bars {
    format: VideoFormat,
    background: Payload,
    /// The rows at the bottom, in which the counter is drawn, and their place.
    band: (Planes, Region),
    /// The level of each plane for black and for white.
    levels: [Vec<u16>; 2],
}

/// Converts `colour(x)`, as red, green and blue on the 16-bit scale, to `height` rows of `format`.
fn columns(format: &VideoFormat, height: u32, colour: impl Fn(u32) -> [u16; 3]) -> Planes {
    let source =
        VideoFormat { sampling: Sampling::Rgb, depth: 16, alpha: false, height: 1, scan: Scan::Progressive, ..*format };
    let planes = [1, 2, 0].map(|component| (0..format.width).map(|x| colour(x)[component]).collect()).to_vec();
    let parameters =
        Parameters(vec![("colorimetry".into(), pixel::planes::colorimetry(format, &Parameters::default()).into())]);
    let row = Planes { format: source, planes }
        .convert(&VideoFormat { height: 1, scan: Scan::Progressive, ..*format }, &parameters);
    let format = VideoFormat { height, ..format.with_layout(Layout::Planar) };
    Planes {
        format,
        planes: row.planes.iter().zip(format.sections()).map(|(row, section)| row.repeat(section.rows)).collect(),
    }
}

/// Dots are whole chroma cells of both fields, when the picture has the room.
fn dot_size(format: &VideoFormat) -> usize {
    (format.height / 28).min(format.width / 32).max(1) as usize
}

impl Bars {
    pub fn new(format: VideoFormat) -> Bars {
        let bar = |x: u32| [7, 6, 3, 2, 5, 4, 1, 0][(x / 2 * 16 / format.width) as usize];
        let bars =
            |height| columns(&format, height, |x| [4, 2, 1].map(|bit| if bar(x) & bit != 0 { 0xC000 } else { 0 }));
        let background =
            pixel::relayout(&format.with_layout(Layout::Planar), &bars(format.height).write(), format.layout);
        // A multiple of four rows is a whole chroma cell of both fields.
        let above = format.height.saturating_sub(8 * dot_size(&format) as u32).saturating_sub(4) / 4 * 4;
        let y = above / format.scan.fields() as u32;
        let region = Region { x: 0, y, width: format.width, height: format.field_height(0) as u32 - y };
        let band = (bars(format.height - above), region);
        let dot = VideoFormat { width: 2, height: 4, ..format };
        let level = |grey: u16| columns(&dot, dot.height, |_| [grey; 3]).planes.iter().map(|plane| plane[0]).collect();
        Bars { format, background, band, levels: [level(0), level(u16::MAX)] }
    }
}

impl Feed for Bars {
    fn format(&self) -> Format {
        Format::Video(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let ((band, region), dot) = (&mut self.band, dot_size(&self.format));
        let (width, height) = (band.format.width as usize, band.format.height as usize);
        let (top, left) = (
            height.saturating_sub(8 * dot),
            slot.index as usize * dot.div_ceil(2) % width.saturating_sub(24 * dot).max(1),
        );
        let is_lit = |x: usize, y: usize| {
            let (column, row) = (x.checked_sub(left)? / dot, ((y - top) / dot).checked_sub(1).filter(|&row| row < 5)?);
            let place = (COUNTER_DIGITS - 1).checked_sub(column as u32 / 4).filter(|_| column % 4 < 3)?;
            Some(DIGITS[(slot.index / 10u64.pow(place) % 10) as usize] >> (14 - row * 3 - column % 4) & 1)
        };
        for (index, (plane, section)) in band.planes.iter_mut().zip(band.format.sections()).enumerate() {
            let (across, down) = (section.unit.pixels, section.unit.rows);
            let rows = plane.chunks_exact_mut(width.div_ceil(across)).enumerate();
            let mut drawn = (usize::MAX, Vec::new());
            for (y, row) in rows.skip(top.div_ceil(down)).take(7 * dot / down) {
                let dot_row = (y * down - top) / dot;
                if dot_row != drawn.0 {
                    drawn = (dot_row, vec![self.levels[0][index]; row.len()]);
                    for (x, sample) in drawn.1.iter_mut().enumerate().skip(left / across).take(24 * dot / across) {
                        *sample = self.levels[is_lit(x * across, y * down).unwrap_or(0) as usize][index];
                    }
                }
                row.copy_from_slice(&drawn.1);
            }
        }
        let mut picture = Buffer::copy_of(&self.background);
        pixel::paste(
            &self.format,
            &mut picture,
            *region,
            &pixel::relayout(&band.format, &band.write(), self.format.layout),
        );
        essence.payload = picture.freeze();
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}

/// 1 kHz at -18 dBFS on every channel.
pub struct Tone {
    pub format: AudioFormat,
    pub sent: u64,
}

impl Feed for Tone {
    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let (rate, channels) = (self.format.rate as u64, self.format.channels as usize);
        let (count, spare_bits) = (slot.samples(self.format.clock()), 32 - self.format.depth);
        super::grain_size::check_bytes(count * self.format.frame_bytes())?;
        let sample = |index: u64| {
            let phase = (index * 1000 % rate) as f64 / rate as f64 * std::f64::consts::TAU;
            (((phase.sin() * 0.125_892_541 * (1u64 << (31 - spare_bits)) as f64).round() as i32) << spare_bits) as u32
        };
        let samples =
            (self.sent..self.sent + count as u64).flat_map(|index| std::iter::repeat_n(sample(index), channels));
        essence.payload = audio::payload_of(count * channels, samples);
        self.sent += count as u64;
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}

/// ATC timecode that counts from a start.
pub struct TimecodeCounter {
    pub format: AncFormat,
    pub start: Timecode,
}

impl Feed for TimecodeCounter {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let counting = counting_rate(self.format.rate);
        let start = Timecode { drop_frame: Timecode::from_count(0, counting).drop_frame, ..self.start }.count(counting);
        let mut packet =
            Timecode::from_count(start + counting.index_at(self.format.rate.time_of(slot.index as i64)), counting)
                .to_atc();
        packet.line = 10;
        let mut bytes = Vec::new();
        packet.write(&mut bytes);
        (essence.units, essence.payload) = (self.format.empty_units(), bytes[..].into());
        essence.units[0].length = bytes.len() as u32;
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}
