//! Lets the picture choose between formats that have the same bits a pixel. Read the right way, it is the smoothest.

use crate::essence::{Parameters, Sampling, VideoFormat};
use crate::pixel::planes::Matrix;
use crate::pixel::unpack_samples;

const KEPT_SEGMENTS: usize = 48;
/// One segment in this many replaces a kept one. A prime, so that they come from all over the picture.
const SAMPLING_STEP: usize = 61;
/// Chroma with no colour, on the 8-bit scale.
const NEUTRAL: f32 = 128.0;
/// A less likely format must be this much smoother to win.
const CLEARLY_SMOOTHER: f32 = 0.6;

/// How samples lie in a pgroup.
#[derive(Clone, Copy, PartialEq)]
pub struct Candidate {
    pub sampling: Sampling,
    pub depth: u8,
}

/// Some segments of the first pictures.
#[derive(Default)]
pub struct Content(Vec<Vec<u8>>);

impl Content {
    /// `number` counts the stream's segments.
    pub fn offer(&mut self, number: usize, data: &[u8]) {
        if self.0.len() < KEPT_SEGMENTS {
            self.0.push(data.to_vec());
        } else if number.is_multiple_of(SAMPLING_STEP) {
            data.clone_into(&mut self.0[number / SAMPLING_STEP % KEPT_SEGMENTS]);
        }
    }

    /// Whether `other` explains the picture better than `likelier`. `shows_density` says that offsets speak for both.
    pub fn prefers(&self, other: Candidate, likelier: Candidate, shows_density: bool) -> bool {
        let theirs = self.roughness(other);
        let ours = self.roughness(likelier);
        match (likelier.sampling, other.sampling) {
            // Grey pictures of any format are smooth as a key, so only offsets can speak for one.
            (_, Sampling::Key) if !shows_density => false,
            (Sampling::Yuv422, _) if self.has_impossible_colour(likelier.depth) => theirs <= ours * 1.2,
            (Sampling::Yuv422, Sampling::Key) => false,
            _ => theirs < ours * CLEARLY_SMOOTHER,
        }
    }

    /// Whether the segments are runs of 8-bit samples of one plane, and not pgroups of `candidate`.
    pub fn is_planar_rather_than(&self, candidate: Candidate) -> bool {
        self.roughness(Candidate { sampling: Sampling::Key, depth: 8 }) < self.roughness(candidate) * CLEARLY_SMOOTHER
    }

    /// Whether every fourth byte is mostly the alpha of an opaque pixel.
    pub fn is_opaque_rgba(&self) -> bool {
        let pixels = self.0.iter().flat_map(|bytes| bytes.as_chunks::<4>().0);
        mean(pixels.map(|&[.., alpha]| f32::from(alpha == u8::MAX))) > 0.5
    }

    /// Three full components are Cb Y Cr if that makes legal colours with chroma near neutral.
    pub fn is_ycbcr(&self, format: &VideoFormat) -> bool {
        let pixels: Vec<[f32; 3]> = self.groups(format.depth);
        let matrices =
            ["BT709", "BT601"].map(|name| Matrix::of(format, &Parameters(vec![("colorimetry".into(), name.into())])));
        let is_legal = |&[cb, y, cr]: &[f32; 3]| {
            matrices.iter().any(|matrix| matrix.to_rgb([y, cb, cr]).iter().all(|level| (-0.1..1.1).contains(level)))
        };

        let legal_share = mean(pixels.iter().map(|pixel| f32::from(is_legal(pixel))));
        let from_neutral = mean(pixels.iter().map(|[cb, _, cr]| (cb - NEUTRAL).abs() + (cr - NEUTRAL).abs()));
        let from_grey = mean(pixels.iter().map(|[r, g, b]| (r - g).abs() + (b - g).abs()));
        legal_share > 0.85 && from_neutral < from_grey * 1.5
    }

    /// A key or grey RGB, read as 4:2:2, has equal Cb and Cr far from neutral.
    fn has_impossible_colour(&self, depth: u8) -> bool {
        let groups: Vec<[f32; 4]> = self.groups(depth);
        let cb_from_cr = mean(groups.iter().map(|[cb, _, cr, _]| (cb - cr).abs()));
        let cb_from_neutral = mean(groups.iter().map(|[cb, ..]| (cb - NEUTRAL).abs()));
        cb_from_cr * 4.0 < cb_from_neutral - 16.0
    }

    /// The mean step from a sample to the same one of the next pixels.
    fn roughness(&self, Candidate { sampling, depth }: Candidate) -> f32 {
        let (across, down) = sampling.chroma_step();
        let stride = if sampling == Sampling::Key { 1 } else { across * down + 2 };

        let mut steps = Vec::new();
        for levels in self.levels(depth) {
            steps.extend(levels.windows(stride + 1).map(|run| run[0] - run[stride]));
            if sampling == Sampling::Yuv422 {
                steps.extend(levels.as_chunks().0.iter().map(|[_, left, _, right]| left - right));
            }
        }
        mean(steps.into_iter().map(f32::abs))
    }

    fn groups<const SAMPLES: usize>(&self, depth: u8) -> Vec<[f32; SAMPLES]> {
        self.levels(depth).flat_map(|levels| levels.as_chunks().0.to_vec()).collect()
    }

    /// Each segment as levels on the 8-bit scale.
    fn levels(&self, depth: u8) -> impl Iterator<Item = Vec<f32>> {
        self.0.iter().map(move |bytes| {
            let mut samples = Vec::new();
            unpack_samples(bytes, depth, &mut samples);
            samples.iter().map(|&sample| sample as f32 / (1 << (depth - 8)) as f32).collect()
        })
    }
}

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0));
    (sum / f64::max(count, 1.0)) as f32
}
