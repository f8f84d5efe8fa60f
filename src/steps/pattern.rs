//! Test signals: colour bars with a frame counter, a tone, and timecode.

use super::grain_size;
use super::pack::{Feed, Slot};
use crate::error::Result;
use crate::essence::timecode::{Timecode, counting_rate};
use crate::essence::{
    AncFormat, AudioFormat, Essence, Format, Layout, Parameters, Payload, Region, Sampling, Scan, VideoFormat, audio,
};
use crate::payload::Buffer;
use crate::pixel::{self, planes::Planes};
use std::f64::consts::TAU;

/// Red, green and blue, on the 16-bit scale.
type Colour = [u16; 3];

const ON: u16 = 0xC000;
const BARS: [Colour; 8] =
    [[ON, ON, ON], [ON, ON, 0], [0, ON, ON], [0, ON, 0], [ON, 0, ON], [ON, 0, 0], [0, 0, ON], [0; 3]];

/// Three columns of five rows, top left in the highest bit.
const DIGITS: [u16; 10] = [0x7B6F, 0x2C97, 0x73E7, 0x73CF, 0x5BC9, 0x79CF, 0x79EF, 0x7249, 0x7BEF, 0x7BCF];
const DIGIT_COLUMNS: usize = 3;
const DIGIT_ROWS: usize = 5;
const COUNTER_DIGITS: usize = 6;
/// In dots. Each digit has a blank column after it, and the black band a blank row above and below the digits.
const COUNTER_WIDTH: usize = COUNTER_DIGITS * (DIGIT_COLUMNS + 1);
const BAND_HEIGHT: usize = DIGIT_ROWS + 2;
/// From the top of the band to the bottom of the picture.
const BAND_RISE: usize = BAND_HEIGHT + 1;

const TONE_HERTZ: u64 = 1000;
/// -18 dBFS.
const TONE_AMPLITUDE: f64 = 0.125_892_541;

const TIMECODE_LINE: u16 = 10;

/// 75% bars, with a counter that moves across a black band.
pub struct Bars {
    format: VideoFormat,
    background: Payload,
    /// The rows at the bottom, in which the counter is drawn, and their place.
    bottom: Planes,
    bottom_region: Region,
    /// The level of each plane.
    black: Vec<u16>,
    white: Vec<u16>,
}

/// `height` equal rows of `format`, in which column x has `colour(x)`.
fn columns(format: &VideoFormat, height: u32, colour: impl Fn(u32) -> Colour) -> Planes {
    let one_row = VideoFormat { height: 1, scan: Scan::Progressive, ..*format };
    let in_rgb = VideoFormat { sampling: Sampling::Rgb, depth: 16, alpha: false, ..one_row };
    let green_blue_red = [1, 2, 0].map(|component| (0..format.width).map(|x| colour(x)[component]).collect());

    // The usual colorimetry goes by the size, which one row doesn't show.
    let mut parameters = Parameters::default();
    parameters.set("colorimetry", pixel::planes::colorimetry(format, &Parameters::default()));
    let row = Planes { format: in_rgb, planes: green_blue_red.to_vec() }.convert(&one_row, &parameters);

    let format = VideoFormat { height, ..format.with_layout(Layout::Planar) };
    let planes = row.planes.iter().zip(format.sections()).map(|(row, section)| row.repeat(section.rows)).collect();
    Planes { format, planes }
}

/// Dots are whole chroma cells of both fields, when the picture has the room.
fn dot_size(format: &VideoFormat) -> usize {
    (format.height / 28).min(format.width / 32).max(1) as usize
}

/// Whether the dot at this place in the band is lit when the counter shows `number`.
fn is_lit(number: u64, column: usize, band_row: usize) -> bool {
    let position = column / (DIGIT_COLUMNS + 1);
    let column = column % (DIGIT_COLUMNS + 1);
    if position >= COUNTER_DIGITS || column == DIGIT_COLUMNS || !(1..=DIGIT_ROWS).contains(&band_row) {
        return false;
    }

    let digit = number / 10u64.pow((COUNTER_DIGITS - 1 - position) as u32) % 10;
    let bit = DIGIT_COLUMNS * DIGIT_ROWS - 1 - ((band_row - 1) * DIGIT_COLUMNS + column);
    DIGITS[digit as usize] >> bit & 1 == 1
}

impl Bars {
    pub fn new(format: VideoFormat) -> Bars {
        // A bar starts on an even column, so that no chroma sample spans two.
        let bars = |height| columns(&format, height, |x| BARS[(x / 2 * 16 / format.width) as usize]);
        let background =
            pixel::relayout(&format.with_layout(Layout::Planar), &bars(format.height).write(), format.layout);

        // A multiple of four rows is a whole chroma cell of both fields.
        let above = format.height.saturating_sub((BAND_RISE * dot_size(&format)) as u32).saturating_sub(4) / 4 * 4;
        let y = above / format.scan.fields() as u32;
        let bottom_region = Region { x: 0, y, width: format.width, height: format.field_height(0) as u32 - y };

        let cell = VideoFormat { width: 2, height: 4, ..format };
        let levels =
            |grey: u16| columns(&cell, cell.height, |_| [grey; 3]).planes.iter().map(|plane| plane[0]).collect();
        Bars {
            format,
            background,
            bottom: bars(format.height - above),
            bottom_region,
            black: levels(0),
            white: levels(u16::MAX),
        }
    }

    fn draw_counter(&mut self, number: u64) {
        let dot = dot_size(&self.format);
        let width = self.bottom.format.width as usize;
        let top = (self.bottom.format.height as usize).saturating_sub(BAND_RISE * dot);
        let left = number as usize * dot.div_ceil(2) % width.saturating_sub(COUNTER_WIDTH * dot).max(1);

        let sections = self.bottom.format.sections();
        for (index, plane) in self.bottom.planes.iter_mut().enumerate() {
            // The pixels that one sample of this plane covers.
            let across = sections[index].unit.pixels;
            let down = sections[index].unit.rows;

            let mut drawn_for = None;
            let mut drawn = vec![0; width.div_ceil(across)];
            let rows = plane.chunks_exact_mut(drawn.len()).enumerate();
            for (y, row) in rows.skip(top.div_ceil(down)).take(BAND_HEIGHT * dot / down) {
                let band_row = (y * down - top) / dot;
                if drawn_for.replace(band_row) != Some(band_row) {
                    drawn.fill(self.black[index]);
                    for (x, sample) in
                        drawn.iter_mut().enumerate().skip(left / across).take(COUNTER_WIDTH * dot / across)
                    {
                        if x * across >= left && is_lit(number, (x * across - left) / dot, band_row) {
                            *sample = self.white[index];
                        }
                    }
                }
                row.copy_from_slice(&drawn);
            }
        }
    }
}

impl Feed for Bars {
    fn format(&self) -> Format {
        Format::Video(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        self.draw_counter(slot.index);
        let bottom = pixel::relayout(&self.bottom.format, &self.bottom.write(), self.format.layout);

        let mut picture = Buffer::copy_of(&self.background);
        pixel::paste(&self.format, &mut picture, self.bottom_region, &bottom);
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

impl Tone {
    pub fn new(format: AudioFormat) -> Tone {
        Tone { format, sent: 0 }
    }

    fn sample(&self, index: u64) -> u32 {
        let rate = u64::from(self.format.rate);
        let phase = (index * TONE_HERTZ % rate) as f64 / rate as f64 * TAU;

        let spare_bits = 32 - self.format.depth;
        let full_scale = (1u64 << (31 - spare_bits)) as f64;
        let level = (phase.sin() * TONE_AMPLITUDE * full_scale).round() as i32;
        (level << spare_bits) as u32
    }
}

impl Feed for Tone {
    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let channels = usize::from(self.format.channels);
        let count = slot.samples(self.format.clock());
        grain_size::check_bytes(count * self.format.frame_bytes())?;

        let indices = self.sent..self.sent + count as u64;
        let words = indices.flat_map(|index| std::iter::repeat_n(self.sample(index), channels));
        essence.payload = audio::payload_of(count * channels, words);
        self.sent += count as u64;
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}

/// ATC timecode that counts from a start, in drop-frame if the rate has that.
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
        let drop_frame = Timecode::from_count(0, counting).drop_frame;
        let first = Timecode { drop_frame, ..self.start }.count(counting);

        let elapsed = counting.index_at(self.format.rate.time_of(slot.index as i64));
        put_timecode(Timecode::from_count(first + elapsed, counting), &self.format, essence);
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}

/// ATC timecode that goes on from a media file's, which counts every frame and says whether it drops any.
pub struct FileTimecode {
    pub format: AncFormat,
    pub start: Timecode,
}

impl Feed for FileTimecode {
    fn format(&self) -> Format {
        Format::Anc(self.format)
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let rate = self.format.rate;
        let counting = counting_rate(rate);
        let drop_frame = self.start.drop_frame && Timecode::from_count(0, counting).drop_frame;

        let frame = Timecode { drop_frame, ..self.start }.count(rate) + slot.index as i64;
        let label = counting.index_at(rate.time_of(frame));
        put_timecode(Timecode::labelled(label, counting, drop_frame), &self.format, essence);
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        true
    }
}

fn put_timecode(timecode: Timecode, format: &AncFormat, essence: &mut Essence) {
    let mut packet = timecode.to_atc();
    packet.line = TIMECODE_LINE;
    let mut bytes = Vec::new();
    packet.write(&mut bytes);

    essence.units = format.empty_units();
    essence.units[0].length = bytes.len() as u32;
    essence.payload = bytes[..].into();
}
