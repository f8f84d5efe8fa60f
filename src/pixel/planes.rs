//! Pictures as plain arrays of samples, for the conversions that change values: depth, chroma and colour.

use super::colour::NEUTRAL_CHROMA;
pub use super::colour::{Matrix, colorimetry, is_full_range, usual_colorimetry};
use crate::essence::{Layout, Parameters, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;

#[derive(Clone)]
pub struct Planes {
    pub format: VideoFormat,
    /// Y Cb Cr, or G B R, or one key; then alpha.
    pub planes: Vec<Vec<u16>>,
}

pub(super) fn maximum(depth: u8) -> u16 {
    u16::MAX >> (16 - depth)
}

impl Planes {
    /// Bits above the depth are ignored.
    pub fn read(format: &VideoFormat, planar: &[u8]) -> Planes {
        let format = format.with_layout(Layout::Planar);
        let mask = maximum(format.depth);
        let samples = |bytes: &[u8]| match format.depth {
            8 => bytes.iter().map(|&byte| byte.into()).collect(),
            _ => bytes.as_chunks().0.iter().map(|&word| u16::from_le_bytes(word) & mask).collect(),
        };
        Planes { format, planes: format.sections().iter().map(|section| samples(&planar[section.range()])).collect() }
    }

    pub fn write(&self) -> Payload {
        let mut buffer = Buffer::dirty(self.format.payload_bytes());
        for (section, plane) in self.format.sections().iter().zip(&self.planes) {
            let bytes = &mut buffer[section.range()];
            if self.format.depth == 8 {
                for (byte, &sample) in bytes.iter_mut().zip(plane) {
                    *byte = sample as u8;
                }
            } else {
                for (word, sample) in bytes.as_chunks_mut().0.iter_mut().zip(plane) {
                    *word = sample.to_le_bytes();
                }
            }
        }
        buffer.freeze()
    }

    /// Changes sampling, depth and alpha to those of `to`. An alpha plane that is added is opaque.
    pub fn convert(mut self, to: &VideoFormat, parameters: &Parameters) -> Planes {
        let from = self.format;
        let alpha = if from.alpha { self.planes.pop() } else { None };
        if from.sampling == Sampling::Key && to.sampling != Sampling::Key {
            self.make_grey(to.sampling);
        }

        if (self.format.sampling == Sampling::Rgb) != (to.sampling == Sampling::Rgb) {
            self.resample_chroma(Sampling::Yuv444);
            self.change_colour(&Matrix::of(&from, parameters), to.depth);
        } else {
            let change = if matches!(from.sampling, Sampling::Rgb | Sampling::Key) { scale_depth } else { shift_depth };
            for plane in &mut self.planes {
                change(plane, from.depth, to.depth);
            }
        }

        if to.sampling == Sampling::Key {
            self.planes.truncate(1);
        } else {
            self.resample_chroma(to.sampling);
        }

        if to.alpha {
            let mut alpha = alpha.unwrap_or_else(|| vec![maximum(from.depth); self.pixels()]);
            scale_depth(&mut alpha, from.depth, to.depth);
            self.planes.push(alpha);
        }
        Planes { format: to.with_layout(Layout::Planar), planes: self.planes }
    }

    fn pixels(&self) -> usize {
        self.format.width as usize * self.format.height as usize
    }

    /// Adds two whole planes to a key, of the same kind of colour as `wanted`.
    fn make_grey(&mut self, wanted: Sampling) {
        let added = if wanted == Sampling::Rgb {
            self.format.sampling = Sampling::Rgb;
            self.planes[0].clone()
        } else {
            self.format.sampling = Sampling::Yuv444;
            vec![NEUTRAL_CHROMA << (self.format.depth - 8); self.pixels()]
        };
        self.planes.extend([added.clone(), added]);
    }

    /// Repeats chroma samples going up and averages them going down, within each field.
    fn resample_chroma(&mut self, sampling: Sampling) {
        let (old_across, old_down) = self.format.sampling.chroma_step();
        let (across, down) = sampling.chroma_step();
        if (old_across, old_down) == (across, down) {
            return;
        }

        let width = self.format.width as usize;
        let height = self.format.height as usize;
        let fields = self.format.scan.fields();
        let old_width = width.div_ceil(old_across);
        let new_width = width.div_ceil(across);
        let last_old_row = height.div_ceil(old_down) - 1;

        for plane in &mut self.planes[1..] {
            let mut resampled = vec![0; new_width * height.div_ceil(down)];
            for (row, target) in resampled.chunks_exact_mut(new_width).enumerate() {
                let old_row_at = |pixel_row_in_field: usize| {
                    let old_row = (pixel_row_in_field / old_down * fields + row % fields).min(last_old_row);
                    &plane[old_row * old_width..][..old_width]
                };
                let top = row / fields * down;
                resample_row(old_row_at(top), old_row_at(top + down - 1), target);
            }
            *plane = resampled;
        }
        self.format.sampling = sampling;
    }

    /// From RGB to 4:4:4 or back, and to a new depth in the same step.
    fn change_colour(&mut self, matrix: &Matrix, depth: u8) {
        let [first, second, third] = &mut self.planes[..] else { return };
        let is_from_rgb = self.format.sampling == Sampling::Rgb;
        let old_depth = self.format.depth;
        let white = |depth: u8| f32::from(maximum(depth));
        let eight_bit_step = |depth: u8| f32::from(1u16 << (depth - 8));

        for ((first, second), third) in first.iter_mut().zip(second).zip(third) {
            let samples = [*first, *second, *third].map(f32::from);
            let levels = if is_from_rgb {
                let [green, blue, red] = samples.map(|sample| sample / white(old_depth));
                matrix.to_ycbcr([red, green, blue]).map(|level| level * eight_bit_step(depth))
            } else {
                let [red, green, blue] = matrix.to_rgb(samples.map(|sample| sample / eight_bit_step(old_depth)));
                [green, blue, red].map(|level| level * white(depth))
            };
            [*first, *second, *third] = levels.map(|level| (level + 0.5).clamp(0.0, white(depth)) as u16);
        }
        self.format.sampling = if is_from_rgb { Sampling::Yuv444 } else { Sampling::Rgb };
    }
}

/// Makes a row that is as wide as two others, or twice or half as wide, from their average.
fn resample_row(top: &[u16], bottom: &[u16], target: &mut [u16]) {
    let columns = top.iter().zip(bottom);
    let average = |(&top, &bottom): (&u16, &u16)| (u32::from(top) + u32::from(bottom)).div_ceil(2) as u16;

    if target.len() == top.len() {
        for (sample, column) in target.iter_mut().zip(columns) {
            *sample = average(column);
        }
    } else if target.len() > top.len() {
        for (pair, column) in target.chunks_mut(2).zip(columns) {
            pair.fill(average(column));
        }
    } else {
        // At an odd width the last column counts twice.
        let sum = |pair: &[u16]| u32::from(pair[0]) + u32::from(pair[pair.len() - 1]);
        for ((sample, top), bottom) in target.iter_mut().zip(top.chunks(2)).zip(bottom.chunks(2)) {
            *sample = ((sum(top) + sum(bottom) + 2) / 4) as u16;
        }
    }
}

/// For narrow-range levels, which are the same at every depth but for more or fewer low bits.
fn shift_depth(plane: &mut [u16], from: u8, to: u8) {
    if to > from {
        for level in plane {
            *level <<= to - from;
        }
    } else if to < from {
        let half = 1 << (from - to - 1);
        for level in plane {
            *level = level.saturating_add(half).min(maximum(from)) >> (from - to);
        }
    }
}

/// For full-range levels, so that white stays white.
fn scale_depth(plane: &mut [u16], from: u8, to: u8) {
    if from == to {
        return;
    }
    let [old_white, white] = [from, to].map(|depth| u32::from(maximum(depth)));
    for level in plane {
        *level = ((u32::from(*level) * white + old_white / 2) / old_white).min(white) as u16;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::Scan;
    use crate::time::Rate;

    #[test]
    fn narrow_levels_shift_and_full_levels_keep_white() {
        let mut narrow = [64, 940, 514, 1023];
        shift_depth(&mut narrow, 10, 8);
        assert_eq!(narrow, [16, 235, 129, 255]);

        let mut full = [0, 128, 255];
        scale_depth(&mut full, 8, 10);
        assert_eq!(full, [0, 514, 1023]);
    }

    #[test]
    fn chroma_is_averaged_within_each_field() {
        let format =
            VideoFormat { scan: Scan::Interlaced, ..VideoFormat::new(3, 4, Rate::hz(25), Sampling::Yuv444, 8) };
        let chroma = vec![10, 20, 50, 200, 200, 200, 30, 40, 70, 100, 100, 100];
        let mut planes = Planes { format, planes: vec![vec![0; 12], chroma.clone(), chroma] };
        planes.resample_chroma(Sampling::Yuv420);
        assert_eq!(planes.planes[1], [25, 60, 150, 150]);
    }
}
