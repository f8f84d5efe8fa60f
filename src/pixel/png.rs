//! PNG stills, read and written by the png crate.

use crate::error::{Result, invalid, unsupported};
use crate::essence::{Parameters, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use crate::pixel::{self, packed::PixelFormat};
use crate::time::Rate;
use png::{BitDepth, ColorType, Transformations};
use std::io::Cursor;

pub const MAX_FILE_BYTES: u64 = 320 << 20;

/// A planar picture.
pub fn decode(bytes: &[u8], name: &str, rate: Rate) -> Result<(VideoFormat, Payload)> {
    let damaged = |cause| invalid!("{name}: the PNG is cut or damaged: {cause}");
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(Transformations::EXPAND);
    // They count against the decoder's memory limit.
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);

    let mut reader = decoder.read_info().map_err(damaged)?;
    let info = reader.info();
    // The png crate panics on such a palette.
    if info.palette.as_ref().is_some_and(|palette| palette.len() % 3 != 0) {
        return Err(invalid!("{name}: the PNG is damaged: its palette ends inside a colour"));
    }
    let size = VideoFormat::new(info.width, info.height, rate, Sampling::Rgb, 8);
    size.check().map_err(|error| error.at(name))?;

    let mut samples = Buffer::dirty(reader.output_buffer_size().unwrap_or_default());
    let frame = reader.next_frame(&mut samples).map_err(damaged)?;
    if frame.color_type == ColorType::GrayscaleAlpha {
        samples = grey_alpha_to_rgba(&samples, frame.bit_depth);
    }

    let packing = packing(frame.color_type, frame.bit_depth)?;
    Ok((packing.planar(&size), packing.unpack(&size, samples.freeze())))
}

/// Eight bits a sample for 8-bit video, else sixteen.
pub fn encode(format: &VideoFormat, picture: &Payload, parameters: &Parameters) -> Result<Vec<u8>> {
    let depth = if format.depth == 8 { BitDepth::Eight } else { BitDepth::Sixteen };
    let colour = match (format.alpha, format.sampling) {
        (true, _) => ColorType::Rgba,
        (false, Sampling::Key) => ColorType::Grayscale,
        (false, _) => ColorType::Rgb,
    };
    let packing = packing(colour, depth)?;
    let samples = packing.pack(format, pixel::convert(format, picture, &packing.planar(format), parameters));

    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, format.width, format.height);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    encoder.set_compression(png::Compression::Fast);

    let failed = |cause| unsupported!("can't make a PNG of {format}: {cause}");
    let mut writer = encoder.write_header().map_err(failed)?;
    writer.write_image_data(&samples).map_err(failed)?;
    writer.finish().map_err(failed)?;
    Ok(bytes)
}

/// How a PNG's samples lie, once grey with alpha has become RGBA.
fn packing(colour: ColorType, depth: BitDepth) -> Result<PixelFormat> {
    let name = match (colour, depth) {
        (ColorType::Grayscale, BitDepth::Sixteen) => "gray16be",
        (ColorType::Grayscale, _) => "gray",
        (ColorType::Rgb, BitDepth::Sixteen) => "rgb48be",
        (ColorType::Rgb, _) => "rgb24",
        (_, BitDepth::Sixteen) => "rgba64be",
        _ => "rgba",
    };
    name.parse().map_err(|cause| unsupported!("{cause}"))
}

fn grey_alpha_to_rgba(samples: &[u8], depth: BitDepth) -> Buffer {
    let sample_bytes = if depth == BitDepth::Sixteen { 2 } else { 1 };
    let mut rgba = Buffer::dirty(2 * samples.len());
    for (target, pixel) in rgba.chunks_exact_mut(4 * sample_bytes).zip(samples.chunks_exact(2 * sample_bytes)) {
        let (grey, alpha) = pixel.split_at(sample_bytes);
        for (sample, source) in target.chunks_exact_mut(sample_bytes).zip([grey, grey, grey, alpha]) {
            sample.copy_from_slice(source);
        }
    }
    rgba
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metadata_beyond_the_decoders_memory_limit_is_passed_over() {
        let mut bytes = Vec::new();
        let mut writer = png::Encoder::new(&mut bytes, 2, 1).write_header().unwrap();
        let text = [&b"XMP\0"[..], &vec![b'x'; png::Limits::default().bytes + 1]].concat();
        writer.write_chunk(png::chunk::tEXt, &text).unwrap();
        writer.write_image_data(&[1, 2]).unwrap();
        writer.finish().unwrap();

        assert_eq!(decode(&bytes, "large.png", Rate::hz(50)).unwrap().0.width, 2);
    }
}
