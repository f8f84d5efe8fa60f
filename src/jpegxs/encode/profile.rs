//! The profile, level and sublevel that a codestream claims (ISO/IEC 21122-2 annex A), and what VSF TR-08 asks.

use crate::essence::{Sampling, VideoFormat};
use crate::jpegxs::header::{Header, Shape};

const HIGH_420_12: u16 = 0x4240;
const HIGH_444_12: u16 = 0x4A40;
const UNRESTRICTED: u8 = 0;

/// The sublevel Full of High 444.12: three components of 12 bits.
pub const MOST_BITS_PER_PIXEL: usize = 36;
const FULL_SUBLEVEL: u8 = 0x80;

struct Level {
    code: u8,
    width: u32,
    height: u32,
    pixels: u64,
    pixels_per_second: u64,
}

/// From 2k-1 up. The level 1k-1 came with a later edition, and older decoders take its code for a reserved one.
const LEVELS: [Level; 8] = [
    Level { code: 0x10, width: 2048, height: 8192, pixels: 4_194_304, pixels_per_second: 133_693_440 },
    Level { code: 0x20, width: 4096, height: 16_384, pixels: 8_912_896, pixels_per_second: 267_386_880 },
    Level { code: 0x24, width: 4096, height: 16_384, pixels: 16_777_216, pixels_per_second: 534_773_760 },
    Level { code: 0x28, width: 4096, height: 16_384, pixels: 16_777_216, pixels_per_second: 1_069_547_520 },
    Level { code: 0x30, width: 8192, height: 32_768, pixels: 35_651_584, pixels_per_second: 1_069_547_520 },
    Level { code: 0x34, width: 8192, height: 32_768, pixels: 67_108_864, pixels_per_second: 2_139_095_040 },
    Level { code: 0x38, width: 8192, height: 32_768, pixels: 67_108_864, pixels_per_second: 4_278_190_080 },
    Level { code: 0x40, width: 10_240, height: 40_960, pixels: 104_857_600, pixels_per_second: 3_342_336_000 },
];

struct Sublevel {
    code: u8,
    bits_per_pixel: u64,
}

/// From Sublev3bpp up, which is the lowest that TR-08 allows.
const SUBLEVELS: [Sublevel; 5] = [
    Sublevel { code: 0x04, bits_per_pixel: 3 },
    Sublevel { code: 0x06, bits_per_pixel: 4 },
    Sublevel { code: 0x08, bits_per_pixel: 6 },
    Sublevel { code: 0x0C, bits_per_pixel: 9 },
    Sublevel { code: 0x10, bits_per_pixel: 12 },
];

const TR08_LEAST_BITS_PER_PIXEL: f64 = 1.5;
const TR08_MOST_BITS_PER_PIXEL: f64 = 4.0;

pub fn profile_code(format: &VideoFormat) -> u16 {
    if format.sampling == Sampling::Yuv420 { HIGH_420_12 } else { HIGH_444_12 }
}

/// The lowest level and sublevel that hold codestreams of this length.
pub fn level_code(format: &VideoFormat, codestream_bytes: usize) -> u16 {
    let height = format.field_height(0) as u32;
    let pixels = u64::from(format.width) * u64::from(height);
    let pixels_per_second = f64::from(format.width) * f64::from(format.height) * format.rate.as_f64();

    let level = LEVELS.iter().find(|level| {
        format.width <= level.width
            && height <= level.height
            && pixels <= level.pixels
            && pixels_per_second <= level.pixels_per_second as f64
    });
    let Some(level) = level else { return u16::from_be_bytes([UNRESTRICTED, UNRESTRICTED]) };

    let sublevel = SUBLEVELS.iter().find(|sublevel| codestream_bytes as u64 <= sublevel.bits_per_pixel * pixels / 8);
    u16::from_be_bytes([level.code, sublevel.map_or(FULL_SUBLEVEL, |sublevel| sublevel.code)])
}

pub fn bits_per_pixel(shape: &Shape, codestream_bytes: usize) -> f64 {
    codestream_bytes as f64 * 8.0 / (shape.width * shape.height) as f64
}

/// TR-08's rules for the codestream. Its list of picture sizes and rates is not checked.
pub fn tr08_objections(header: &Header) -> Vec<String> {
    let shape = &header.shape;
    let mut objections = Vec::new();

    // A length is rounded down to whole bytes, which must not count against a rate of exactly the least.
    let bits = bits_per_pixel(shape, header.length);
    if bits_per_pixel(shape, header.length + 1) <= TR08_LEAST_BITS_PER_PIXEL || bits > TR08_MOST_BITS_PER_PIXEL {
        objections.push(format!(
            "{bits:.2} bits a pixel is outside {TR08_LEAST_BITS_PER_PIXEL} to {TR08_MOST_BITS_PER_PIXEL}"
        ));
    }

    match shape.sampling {
        Sampling::Key => objections.push("no capability set has a single component".into()),
        Sampling::Yuv420 => objections.push("4:2:0 takes the profile High420.12, not High444.12".into()),
        Sampling::Yuv422 if shape.depth != 10 => {
            objections.push(format!("capability sets A and B have 4:2:2 at 10 bits, not {}", shape.depth));
        }
        _ => {}
    }
    if header.level.to_be_bytes()[0] == UNRESTRICTED {
        objections.push("the picture is beyond every level of JPEG XS".into());
    }
    objections
}
