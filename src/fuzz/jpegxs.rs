//! The JPEG XS codec: any bytes as a frame to decode, and as a picture to encode.

use super::MOST_PIXELS;
use crate::essence::{Sampling, Scan, VideoFormat};
use crate::jpegxs::{Budget, Decoder, Effort, Encoder, Hints, Settings};
use crate::time::Rate;

pub fn jpegxs(bytes: &[u8]) {
    decode(bytes);
    encode(bytes);
}

fn decode(frame: &[u8]) {
    if claims_a_large_picture(frame) {
        return;
    }
    // The second time there is a previous picture to conceal from.
    let mut decoder = Decoder::new(1 + frame.len() % 2);
    for scan in [Scan::Progressive, Scan::Interlaced, Scan::Interlaced] {
        if let Ok(decoded) = decoder.decode(frame, Hints { rate: Rate::hz(50), scan, is_rgb: false }) {
            assert_eq!(decoded.picture.len(), decoded.format.payload_bytes());
        }
    }
}

fn claims_a_large_picture(frame: &[u8]) -> bool {
    frame.windows(16).any(|picture_header| match *picture_header {
        [0xFF, 0x12, .., width_high, width_low, height_high, height_low] => {
            let width = u32::from(u16::from_be_bytes([width_high, width_low]));
            width * u32::from(u16::from_be_bytes([height_high, height_low])) > MOST_PIXELS
        }
        _ => false,
    })
}

/// Some bytes from the middle choose the format and settings, and all of them, repeated, are the picture.
fn encode(bytes: &[u8]) {
    let Some(&[width, height, kind, bits]) = bytes[bytes.len() / 2..].first_chunk() else { return };
    let samplings = [Sampling::Yuv422, Sampling::Yuv444, Sampling::Yuv420, Sampling::Rgb, Sampling::Key];
    let kind = usize::from(kind);
    let depth = [8, 10, 12][kind % 3];
    let format = VideoFormat::new(width.into(), u32::from(height % 24), Rate::hz(50), samplings[kind % 5], depth);
    let effort = [Effort::Fast, Effort::Best][kind % 2];

    let settings = Settings { budget: Budget::BitsPerPixel(f64::from(bits) / 7.0), effort, threads: 1 };
    let Ok(mut encoder) = Encoder::new(&format, settings) else { return };
    let picture: Vec<u8> = bytes.iter().copied().cycle().take(format.payload_bytes()).collect();
    let codestream = encoder.encode(&picture).expect("the picture has its format's size");
    assert_eq!(codestream.len(), encoder.frame_bytes());

    let hints = Hints { rate: format.rate, scan: format.scan, is_rgb: false };
    let decoded = Decoder::new(1).decode(&codestream, hints).expect("our own header is sound");
    assert_eq!((decoded.format, decoded.concealed_slices), (format, 0));
}
