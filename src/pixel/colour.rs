//! What a picture's parameters say about its colour, and the matrices of BT.601, BT.709 and BT.2020.

use crate::essence::{Parameters, Sampling, Size, VideoFormat};

/// The level of Cb and Cr that has no colour, at 8 bits.
pub const NEUTRAL_CHROMA: u16 = 128;
/// Black in the narrow range, at 8 bits.
pub const NARROW_BLACK: u16 = 16;

/// The stated colorimetry, else the usual one for the picture.
pub fn colorimetry<'a>(format: &VideoFormat, parameters: &'a Parameters) -> &'a str {
    match parameters.get("colorimetry") {
        Some(stated) => stated,
        None if format.sampling == Sampling::Key => "ALPHA",
        None => usual_colorimetry(Some(format.size())),
    }
}

/// BT.601 at the sizes of standard definition, and BT.709 at any other or an unknown one.
pub fn usual_colorimetry(size: Option<Size>) -> &'static str {
    if matches!(size, Some(Size { width: 704 | 720, height: 480..=486 | 576 })) { "BT601" } else { "BT709" }
}

pub fn is_full_range(parameters: &Parameters) -> bool {
    parameters.get("RANGE").is_some_and(|range| range.starts_with("FULL"))
}

/// Between R'G'B' from 0 to 1 and Y'CbCr on the 8-bit scale.
pub struct Matrix {
    weights: LumaWeights,
    range: SignalRange,
}

/// The shares of red and blue in luma. Green has the rest.
struct LumaWeights {
    red: f32,
    blue: f32,
}

const BT601: LumaWeights = LumaWeights { red: 0.299, blue: 0.114 };
const BT709: LumaWeights = LumaWeights { red: 0.2126, blue: 0.0722 };
const BT2020: LumaWeights = LumaWeights { red: 0.2627, blue: 0.0593 };

struct SignalRange {
    black: f32,
    luma_span: f32,
    chroma_span: f32,
}

const NARROW: SignalRange = SignalRange { black: NARROW_BLACK as f32, luma_span: 219.0, chroma_span: 224.0 };
const FULL: SignalRange = SignalRange { black: 0.0, luma_span: 255.0, chroma_span: 255.0 };

impl Matrix {
    pub fn of(format: &VideoFormat, parameters: &Parameters) -> Matrix {
        let weights = match colorimetry(format, parameters) {
            name if name.starts_with("BT601") => BT601,
            // BT.2100 has the matrix of BT.2020.
            name if name.starts_with("BT2") => BT2020,
            _ => BT709,
        };
        Matrix { weights, range: if is_full_range(parameters) { FULL } else { NARROW } }
    }

    pub fn to_ycbcr(&self, [red, green, blue]: [f32; 3]) -> [f32; 3] {
        let Matrix { weights, range } = self;
        let luma = weights.red * red + (1.0 - weights.red - weights.blue) * green + weights.blue * blue;
        let chroma = |primary: f32, weight: f32| {
            f32::from(NEUTRAL_CHROMA) + range.chroma_span * (primary - luma) / (2.0 - 2.0 * weight)
        };
        [range.black + range.luma_span * luma, chroma(blue, weights.blue), chroma(red, weights.red)]
    }

    pub fn to_rgb(&self, [y, cb, cr]: [f32; 3]) -> [f32; 3] {
        let Matrix { weights, range } = self;
        let luma = (y - range.black) / range.luma_span;
        let primary = |chroma: f32, weight: f32| {
            luma + (chroma - f32::from(NEUTRAL_CHROMA)) / range.chroma_span * (2.0 - 2.0 * weight)
        };

        let red = primary(cr, weights.red);
        let blue = primary(cb, weights.blue);
        let green = (luma - weights.red * red - weights.blue * blue) / (1.0 - weights.red - weights.blue);
        [red, green, blue]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn red_has_the_levels_of_the_standard_that_the_size_implies() {
        for (width, height, levels) in [(720, 576, [81.0, 90.0, 240.0]), (1920, 1080, [63.0, 102.0, 240.0])] {
            let format = VideoFormat::new(width, height, Rate::hz(25), Sampling::Yuv422, 8);
            let matrix = Matrix::of(&format, &Parameters::default());
            assert_eq!(matrix.to_ycbcr([1.0, 0.0, 0.0]).map(f32::round), levels);
            assert_eq!(matrix.to_rgb(levels).map(|level| (level * 20.0).round()), [20.0, 0.0, 0.0]);
        }
    }
}
