//! The whole codec, mostly against oxideav-jpegxs, which shares no code with it.

use super::cpu::IS_PORTABLE;
use super::header::{Header, SLICE_START};
use super::*;
use crate::error::Error;
use crate::essence::{Layout, Payload, Sampling, Scan, VideoFormat};
use crate::pixel::{self, planes::Planes};
use crate::time::Rate;
use oxideav_jpegxs as peer;

const EFFORTS: [Effort; 2] = [Effort::Fast, Effort::Best];
/// In a codestream whose capabilities are empty.
const PICTURE_HEADER: usize = 10;

fn format(width: u32, height: u32, sampling: Sampling, depth: u8) -> VideoFormat {
    VideoFormat::new(width, height, Rate::hz(50), sampling, depth)
}

/// Pgroups of ramps, hard edges and some noise, so that every band and every mode has work.
fn picture(format: &VideoFormat, seed: u64) -> Payload {
    let planar = format.with_layout(Layout::Planar);
    let mut state = seed;
    let mut planes = Vec::new();
    for section in planar.sections() {
        let width = section.row_bytes / section.unit.bytes;
        let sample = |at: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            let (x, y) = (at % width, at / width);
            let level = match (x * 3 / width, (x / 9 + y / 7) % 2) {
                (0, _) => 9000 + x * 90 + y * 130,
                (1, 0) => 0,
                (1, _) => 0xFFFF,
                _ => 30_000 + (state >> 53) as usize,
            };
            level as u16 >> (16 - format.depth)
        };
        planes.push((0..width * section.rows).map(sample).collect());
    }
    pixel::relayout(&planar, &Planes { format: planar, planes }.write(), Layout::Pgroup)
}

fn encoder(format: &VideoFormat, bits_per_pixel: f64, effort: Effort) -> Encoder {
    Encoder::new(format, Settings { budget: Budget::BitsPerPixel(bits_per_pixel), effort, threads: 1 }).unwrap()
}

fn encoded(format: &VideoFormat, seed: u64) -> Vec<u8> {
    encoder(format, 4.0, Effort::Fast).encode(&picture(format, seed)).unwrap().to_vec()
}

fn hints(format: &VideoFormat) -> Hints {
    Hints { rate: format.rate, scan: format.scan, is_rgb: format.sampling == Sampling::Rgb }
}

fn decoded(format: &VideoFormat, frame: &[u8]) -> Payload {
    let decoded = Decoder::new(1).decode(frame, hints(format)).unwrap();
    assert_eq!((decoded.format, decoded.concealed_slices), (*format, 0));
    decoded.picture
}

/// The bytes of each component, in the order of the codestream.
fn components(format: &VideoFormat, pgroups: &Payload) -> Vec<Vec<u8>> {
    let planar = pixel::relayout(format, pgroups, Layout::Planar);
    let sections = format.with_layout(Layout::Planar).sections();
    let mut planes: Vec<Vec<u8>> = sections.iter().map(|section| planar[section.range()].to_vec()).collect();
    if format.sampling == Sampling::Rgb {
        planes.rotate_right(1);
    }
    planes
}

fn decoded_by_peer(codestream: &[u8]) -> Vec<Vec<u8>> {
    peer::decode_components(codestream).unwrap().planes.into_iter().map(|plane| plane.data).collect()
}

fn psnr(format: &VideoFormat, original: &Payload, copy: &Payload) -> f64 {
    let [original, copy] = [original, copy].map(|pgroups| {
        let mut samples = Vec::new();
        pixel::unpack_samples(pgroups, format.depth, &mut samples);
        samples
    });
    let squares: f64 = original.iter().zip(&copy).map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2)).sum();
    10.0 * (4f64.powi(format.depth.into()) * original.len() as f64 / squares).log10()
}

fn slice_starts(codestream: &[u8]) -> Vec<usize> {
    memchr::memmem::find_iter(codestream, &SLICE_START).collect()
}

#[test]
fn an_independent_decoder_gives_the_same_samples() {
    for (format, bits_per_pixel) in [
        (format(320, 38, Sampling::Yuv422, 10), 3.0),
        (format(198, 21, Sampling::Yuv422, 8), 1.5),
        (format(131, 35, Sampling::Yuv444, 12), 24.0),
        (format(97, 18, Sampling::Rgb, 10), 6.0),
        (format(150, 42, Sampling::Yuv420, 8), 3.0),
        (format(208, 8, Sampling::Yuv420, 10), 8.0),
        (format(75, 17, Sampling::Key, 12), 5.0),
        (format(16, 8, Sampling::Yuv422, 10), 30.0),
        (format(10_924, 8, Sampling::Yuv422, 10), 3.0),
    ] {
        for effort in EFFORTS {
            let mut codestream =
                encoder(&format, bits_per_pixel, effort).encode(&picture(&format, 1)).unwrap().to_vec();
            assert_eq!(codestream.len(), (bits_per_pixel * f64::from(format.width * format.height) / 8.0) as usize);

            // The peer checks the profile and level, but knows only the first edition's, which has no 4:2:0.
            if format.sampling == Sampling::Yuv420 {
                codestream[PICTURE_HEADER + 5..][..2].fill(0);
            }
            let ours = components(&format, &decoded(&format, &codestream));
            assert!(ours == decoded_by_peer(&codestream), "{format}, {effort:?}");
        }
    }
}

#[test]
fn an_independent_encoders_tools_are_decoded_as_it_decodes_them() {
    type Change = fn(&mut peer::EncodeOptions);
    let tools: [(&str, Sampling, Change); 8] = [
        ("no vertical level", Sampling::Yuv422, |options| options.levels_y = Some(0)),
        ("columns", Sampling::Yuv422, |options| {
            options.levels_y = Some(0);
            options.column_width = 1;
        }),
        ("columns of two rows", Sampling::Yuv444, |options| options.column_width = 1),
        ("4:2:0 with one level", Sampling::Yuv420, |_| {}),
        ("the colour transform", Sampling::Rgb, |options| options.rct = true),
        // The peer undoes the vertical step before the horizontal one, which rounds differently without a fraction.
        ("lossless", Sampling::Rgb, |options| {
            options.quantization = 0;
            options.high_precision = false;
            options.levels_y = Some(0);
        }),
        ("separate signs", Sampling::Yuv422, |options| options.sign_packet = true),
        ("short slices", Sampling::Key, |options| options.slice_height = Some(1)),
    ];

    for (name, sampling, change) in tools {
        let format = format(160, 20, sampling, 8);
        let mut options = peer::EncodeOptions::new().with_quantization(5);
        options.levels_x = Some(2);
        options.levels_y = Some(1);
        options.rct = false;
        options.high_precision = true;
        change(&mut options);

        let mut steps = Vec::new();
        let mut planes = Vec::new();
        for (index, plane) in components(&format, &picture(&format, 2)).into_iter().enumerate() {
            let (across, down) = if index == 0 { (1, 1) } else { sampling.chroma_step() };
            steps.push((across as u8, down as u8));
            planes.push(peer::Plane::new(format.width as usize / across, plane));
        }
        let depths = vec![format.depth; planes.len()];
        let source = peer::Components::new(format.width, format.height, options.rct.into(), depths, steps, planes);
        let codestream = peer::encode_components(&source.unwrap(), &options).unwrap();

        assert!(components(&format, &decoded(&format, &codestream)) == decoded_by_peer(&codestream), "{name}");
    }
}

#[test]
fn the_bytes_depend_on_neither_threads_nor_vector_unit_nor_earlier_pictures() {
    for format in [format(260, 146, Sampling::Yuv422, 10), format(128, 130, Sampling::Yuv420, 12)] {
        for effort in EFFORTS {
            let picture = picture(&format, 3);
            IS_PORTABLE.set(true);
            let codestream = encoder(&format, 5.0, effort).encode(&picture).unwrap();
            let copy = decoded(&format, &codestream);
            IS_PORTABLE.set(false);

            let mut encoder =
                Encoder::new(&format, Settings { budget: Budget::BitsPerPixel(5.0), effort, threads: 3 }).unwrap();
            let mut decoder = Decoder::new(3);
            decoder.decode(&encoder.encode(&pixel::black(&format)).unwrap(), hints(&format)).unwrap();
            assert_eq!(encoder.encode(&picture).unwrap(), codestream);
            assert_eq!(decoder.decode(&codestream, hints(&format)).unwrap().picture, copy);
        }
    }
}

#[test]
fn more_bits_and_more_effort_give_less_error_and_enough_bits_give_none() {
    let format = format(320, 32, Sampling::Yuv422, 8);
    let original = picture(&format, 4);
    let copy = |bits, effort| decoded(&format, &encoder(&format, bits, effort).encode(&original).unwrap());
    let quality = |bits, effort| psnr(&format, &original, &copy(bits, effort));

    assert!(quality(3.0, Effort::Fast) > quality(2.0, Effort::Fast) + 3.0);
    assert!(quality(3.0, Effort::Best) > quality(3.0, Effort::Fast) + 0.5);
    assert_eq!(copy(30.0, Effort::Fast), original);
}

#[test]
fn ten_generations_lose_less_than_a_decibel() {
    let format = format(320, 32, Sampling::Yuv422, 10);
    // A plant's pictures keep clear of the ends of the range, where clipping would change what is coded next.
    let mut planes = Planes::read(&format, &pixel::relayout(&format, &picture(&format, 5), Layout::Planar));
    for sample in planes.planes.iter_mut().flatten() {
        *sample = (*sample).clamp(64, 940);
    }
    let original = pixel::pgroups_of_planar(&format, &planes.write());

    for effort in EFFORTS {
        let mut encoder = encoder(&format, 3.0, effort);
        let mut copy = original.clone();
        let mut qualities = Vec::new();
        for _ in 0..10 {
            copy = decoded(&format, &encoder.encode(&copy).unwrap());
            qualities.push(psnr(&format, &original, &copy));
        }
        assert!(qualities[9] > qualities[0] - 1.0, "{effort:?}: {qualities:?}");
    }
}

#[test]
fn the_earlier_field_is_the_first_codestream() {
    for (scan, earlier) in [(Scan::Interlaced, 0), (Scan::BottomFirst, 1)] {
        let field_format = format(192, 20, Sampling::Yuv422, 10);
        let format = VideoFormat { scan, height: 40, ..field_format };
        let picture = picture(&format, 6);
        let field = &picture[format.sections()[earlier].range()];

        let frame = encoder(&format, 3.0, Effort::Fast).encode(&picture).unwrap();
        let alone = encoder(&field_format, 3.0, Effort::Fast).encode(field).unwrap();
        assert_eq!(frame[..frame.len() / 2], *alone);

        let empty_box = b"\0\0\0\x08free";
        let boxed = [empty_box, &frame[..alone.len()], empty_box, &frame[alone.len()..]].concat();
        let copy = decoded(&format, &boxed);
        assert_eq!(copy[format.sections()[earlier].range()], *decoded(&field_format, &alone));
    }
}

#[test]
fn a_damaged_slice_is_taken_from_the_previous_picture_and_the_rest_is_kept() {
    let format = format(256, 96, Sampling::Yuv422, 10);
    let [earlier, whole] = [7, 8].map(|seed| encoded(&format, seed));
    let starts = slice_starts(&whole);
    assert_eq!(starts.len(), 6);

    let without = |gap: std::ops::Range<usize>| [&whole[..gap.start], &whole[gap.end..]].concat();
    let zeroed = |gap: std::ops::Range<usize>| [&whole[..gap.start], &vec![0; gap.len()], &whole[gap.end..]].concat();
    for (name, damaged, slices, rows) in [
        ("lost bytes", without(starts[2] + 100..starts[2] + 300), 1, 28..52),
        ("a missing slice", without(starts[2]..starts[3]), 1, 28..52),
        ("a loss across two slices", without(starts[3] - 50..starts[3] + 50), 2, 28..68),
        ("a zeroed slice header", zeroed(starts[2]..starts[2] + 6), 1, 28..52),
        ("zeroed packets", zeroed(starts[2] + 20..starts[2] + 200), 1, 28..52),
        ("the first slice", zeroed(starts[0]..starts[0] + 40), 1, 0..20),
        ("a cut end", without(starts[5] + 10..whole.len()), 1, 76..96),
    ] {
        let row_bytes = format.sections()[0].row_bytes;
        let bytes = rows.start * row_bytes..rows.end * row_bytes;
        let mut expected = decoded(&format, &whole).to_vec();
        expected[bytes.clone()].copy_from_slice(&decoded(&format, &earlier)[bytes]);

        let mut decoder = Decoder::new(2);
        decoder.decode(&earlier, hints(&format)).unwrap();
        let found = decoder.decode(&damaged, hints(&format)).unwrap();
        assert_eq!(found.concealed_slices, slices, "{name}");
        assert!(*found.picture == expected, "{name}");
    }
}

#[test]
fn a_missing_field_is_grey_when_there_is_no_previous_picture() {
    let format = VideoFormat { scan: Scan::Interlaced, ..format(192, 40, Sampling::Yuv422, 8) };
    let frame = encoded(&format, 9);
    let whole = decoded(&format, &frame);
    let [top, bottom] = [0, 1].map(|field| format.sections()[field].range());

    for (remains, kept, lost) in [(&frame[..frame.len() / 2], &top, &bottom), (&frame[20..], &bottom, &top)] {
        let found = Decoder::new(1).decode(remains, hints(&format)).unwrap();
        assert_eq!(found.concealed_slices, 2);
        assert_eq!(found.picture[kept.clone()], whole[kept.clone()]);
        assert!(found.picture[lost.clone()].iter().all(|&sample| sample == 128));
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let format = format(192, 16, Sampling::Yuv422, 10);
    let sound = encoded(&format, 10);
    let (_, header_bytes) = Header::parse(&sound).unwrap();
    let with_byte =
        |at: usize, byte: u8| [&sound[..PICTURE_HEADER + at], &[byte], &sound[PICTURE_HEADER + at + 1..]].concat();
    let with_segment = |segment: &[u8]| [&sound[..header_bytes], segment, &sound[header_bytes..]].concat();

    for (codestream, words) in [
        (with_byte(21, 0x03), "Star-Tetrix"),
        (with_byte(22, 0x53), "3 vertical wavelet levels"),
        (with_byte(23, 0x20), "reserved quantizer 2"),
        (with_byte(28, 8), "different depths"),
        (with_segment(b"\xFF\x16\0\x05\x01\0\0"), "non-linear"),
        (with_segment(b"\xFF\x17\0\x03\x01"), "without a wavelet transform"),
    ] {
        let error = Decoder::new(1).decode(&codestream, hints(&format)).unwrap_err();
        assert!(matches!(&error, Error::Unsupported(text) if text.contains(words)), "{error}");
    }
}

#[test]
fn the_header_claims_the_lowest_level_and_sublevel_that_fit() {
    let described = |format: VideoFormat, budget| {
        let encoder = Encoder::new(&format, Settings { budget, threads: 1, ..Settings::default() }).unwrap();
        (encoder.header().profile, encoder.header().level, encoder.tr08_objections().len())
    };
    let hd = format(1920, 1080, Sampling::Yuv422, 10);
    let bits = Budget::BitsPerPixel;

    assert_eq!(described(hd, bits(3.0)), (0x4A40, 0x1004, 0));
    assert_eq!(described(hd, bits(1.5)), (0x4A40, 0x1004, 0));
    assert_eq!(described(hd, bits(1.4)), (0x4A40, 0x1004, 1));
    assert_eq!(described(hd, Budget::BitsPerSecond(400_000_000)), (0x4A40, 0x1006, 0));
    assert_eq!(described(VideoFormat { depth: 8, ..hd }, bits(13.0)), (0x4A40, 0x1080, 2));
    assert_eq!(described(VideoFormat { rate: Rate::hz(100), ..hd }, bits(3.0)), (0x4A40, 0x2004, 0));
    assert_eq!(described(format(3840, 2160, Sampling::Rgb, 10), bits(4.0)), (0x4A40, 0x2406, 0));
}

#[test]
fn the_least_rate_that_an_error_names_holds_any_picture() {
    let format = format(200, 22, Sampling::Yuv444, 12);
    let settings = Settings { budget: Budget::BitsPerPixel(0.1), ..Settings::default() };
    let error = Encoder::new(&format, settings).err().unwrap().to_string();
    let least: f64 = error.split(' ').skip_while(|word| *word != "from").nth(1).unwrap().parse().unwrap();

    for effort in EFFORTS {
        let codestream = encoder(&format, least, effort).encode(&picture(&format, 11)).unwrap();
        assert!(components(&format, &decoded(&format, &codestream)) == decoded_by_peer(&codestream));
    }
}
