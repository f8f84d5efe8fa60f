//! JPEG XS through the tools: other encoders' codestreams, and the quality of ours. `src/jpegxs` tests the codec itself.

#![cfg(feature = "jpegxs")]

use crate::support::*;
use crate::wire::{pcap, read_pcap};
use gccg::element::Element;
use sha2::{Digest, Sha256};

const HD_LUMA_BYTES: usize = 1920 * 1080 * 2;

#[test]
#[ignore = "needs the corpus, and the cases beside it"]
fn every_tool_of_svts_encoder_is_decoded_bit_for_bit() {
    let cases = corpus().join("../cases/jpegxs");
    let truth: serde_json::Value = serde_json::from_slice(&std::fs::read(cases.join("decoded.json")).unwrap()).unwrap();
    let truth = truth.as_object().unwrap();
    assert!(!truth.is_empty());

    let folder = Folder::new();
    for (name, expected) in truth {
        let path = cases.join(name);
        let format = expected["pixel_format"].as_str().unwrap();
        let script = format!("gccg-pack --video '{}' | gccg-decode | gccg-unpack --format {format}", path.display());
        assert_eq!(format!("{:x}", Sha256::digest(folder.bytes(&script))), expected["sha256"], "{name}");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn the_fields_of_a_real_capture_are_decoded_as_an_independent_decoder_does() {
    const PROFILE: std::ops::Range<usize> = 14..16;
    let folder = Folder::new();
    folder.ok(&format!("gccg-ingest '{}' -o in", corpus().join("pcap/125mbps-JPEGXS.pcap").display()));
    let frame = folder.bytes("gccg-unpack in --video --frames 1");
    let ours = folder.bytes("gccg-decode in -o out; gccg-unpack out --format yuv422p10le --frames 1");

    let fields = [&frame[..frame.len() / 2], &frame[frame.len() / 2..]].map(|codestream| {
        // The sender claims a Main profile but uses a High one's two vertical levels, which the peer would refuse.
        let mut codestream = codestream.to_vec();
        codestream[PROFILE].fill(0);
        oxideav_jpegxs::decode_components(&codestream).unwrap().planes
    });

    let mut woven = Vec::new();
    for (top, bottom) in fields[0].iter().zip(&fields[1]) {
        for (top_row, bottom_row) in top.data.chunks(top.stride).zip(bottom.data.chunks(bottom.stride)) {
            woven.extend_from_slice(top_row);
            woven.extend_from_slice(bottom_row);
        }
    }
    assert_same(&ours, &woven, "the first frame");
}

#[test]
#[ignore = "needs FFmpeg"]
fn three_bits_a_pixel_reach_the_quality_of_svts_encoder() {
    let folder = Folder::new();
    folder.ok("ffmpeg -v error -f lavfi -i mandelbrot=s=1920x1080:start_scale=0.4,format=yuv444p16le,noise=alls=6:all_seed=1 \
        -frames:v 1 -pix_fmt yuv422p10le -f rawvideo source.yuv
        gccg-pack --video source.yuv --size 1920x1080 --pixel-format yuv422p10le -o source");
    let source = folder.read("source.yuv");

    // What SVT-JPEG-XS 0.10 reaches by default, and with all its tools.
    for (options, decibels) in [("", 40.8), ("--slow", 42.6)] {
        let script =
            format!("gccg-encode source --video jpegxs {options} | gccg-decode | gccg-unpack --format yuv422p10le");
        let found = luma_psnr(&source, &folder.bytes(&script));
        assert!(found >= decibels, "'{options}' gives {found:.2} dB");
    }
}

fn luma_psnr(source: &[u8], copy: &[u8]) -> f64 {
    let [source, copy] = [source, copy].map(|picture| picture[..HD_LUMA_BYTES].as_chunks::<2>().0);
    let error = |(a, b): (&[u8; 2], &[u8; 2])| f64::from(u16::from_le_bytes(*a).abs_diff(u16::from_le_bytes(*b)));
    let squares: f64 = source.iter().zip(copy).map(|pair| error(pair).powi(2)).sum();
    10.0 * (1023f64.powi(2) * source.len() as f64 / squares).log10()
}

#[test]
fn the_report_on_a_capture_has_thumbnails() {
    let page = Folder::new().text(
        "gccg-pack --pattern bars --size 1280x720 --frames 6 | gccg-encode --video jpegxs | gccg-linearize -o a.pcap
        gccg-inspect a.pcap --html - -o report",
    );
    assert!(page.contains("<img"));
}

#[test]
fn the_bottom_field_stays_first_through_rtp() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --channels 0 --size 320x96 --rate 25 --frames 6 --scan bottom-first |
            gccg-encode --video jpegxs -o coded.gccg
        gccg-linearize coded.gccg -o a.pcap");
    folder.same("gccg-ingest a.pcap | gccg-decode | gccg-unpack", "gccg-decode coded.gccg | gccg-unpack");
}

#[test]
fn a_lost_packet_costs_its_slices_and_not_the_picture() {
    const WIDTH: usize = 320;
    const HEIGHT: usize = 192;
    let folder = Folder::new();
    // Each picture is of one grey, and none is like another.
    let greys: Vec<u8> = (1..=6).flat_map(|picture| vec![30 * picture; WIDTH * HEIGHT * 2]).collect();
    folder.write("greys.yuv", greys);
    folder.ok("gccg-pack greys.yuv --size 320x192 --pixel-format yuv422p | gccg-encode --video jpegxs -o coded.gccg");
    let whole = folder.elements("gccg-decode coded.gccg");

    for mode in ["codestream", "slice"] {
        folder.ok(&format!("gccg-linearize coded.gccg --packetization {mode} -o a.pcap"));
        let mut packets = read_pcap(&folder.read("a.pcap"));
        packets.remove(packets.len() * 7 / 12);
        folder.write("b.pcap", pcap(&packets));

        let back = folder.elements("gccg-ingest b.pcap | gccg-decode");
        assert_eq!(indices(&back, |element| element.essences[0].concealed), [3], "{mode}");
        let [ours, exact] = [&back, &whole].map(|flow| flow[3].essences[0].payload.chunks(WIDTH * 2));
        let wrong_rows = ours.zip(exact).filter(|(ours, exact)| ours != exact).count();
        assert!((1..=64).contains(&wrong_rows), "{mode}: {wrong_rows} rows");
    }
}

#[test]
fn pixel_aspect_crosses_a_transport_stream() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --channels 0 --size 320x96 --frames 6");
    for element in &mut flow {
        element.essences[0].parameters.set("PAR", "64:45");
    }
    folder.write("a.gccg", stream_of(&flow));

    let back =
        folder.elements("gccg-encode a.gccg --video jpegxs | gccg-linearize --to ts | gccg-ingest | gccg-decode");
    assert_eq!(back[0].essences[0].parameters.get("PAR"), Some("64:45"));
}

#[test]
fn a_lost_transport_packet_costs_its_slices_and_not_the_picture() {
    const WIDTH: usize = 320;
    const HEIGHT: usize = 192;
    const VIDEO_PID: u16 = 256;
    let folder = Folder::new();
    let greys: Vec<u8> = (1..=6).flat_map(|picture| vec![30 * picture; WIDTH * HEIGHT * 2]).collect();
    folder.write("greys.yuv", greys);

    for scan in ["progressive", "interlaced"] {
        folder.ok(&format!(
            "gccg-pack greys.yuv --size 320x192 --pixel-format yuv422p --scan {scan} \
            | gccg-encode --video jpegxs | gccg-linearize -o a.ts"
        ));
        let whole = folder.elements("gccg-ingest a.ts | gccg-decode");
        let stream = folder.read("a.ts");
        let packets: Vec<&[u8]> = stream.chunks(188).collect();
        let is_video = |packet: &[u8]| u16::from_be_bytes([packet[1], packet[2]]) & 0x1FFF == VIDEO_PID;
        let has_payload = |packet: &[u8]| packet[3] & 0x10 != 0;
        let video: Vec<usize> =
            (0..packets.len()).filter(|&at| is_video(packets[at]) && has_payload(packets[at])).collect();
        let starts: Vec<usize> = (0..video.len()).filter(|&at| packets[video[at]][1] & 0x40 != 0).collect();

        // Early and late in the fourth picture, its very end, and all from its last slice up to the sixth picture.
        // The continuity counter misses a loss of 16 packets.
        let early = starts[3] + 20;
        let end = starts[4];
        for (lost, concealed) in [
            (early..early + 1, &[3][..]),
            (early..early + 16, &[3]),
            (end - 30..end - 23, &[3]),
            (end - 1..end, &[3]),
            (end - 2..starts[5], &[3, 4]),
            (end - 3..starts[5], &[3, 4]),
        ] {
            let is_kept = |at: &usize| !video[lost.clone()].contains(at);
            let kept: Vec<&[u8]> = (0..packets.len()).filter(is_kept).map(|at| packets[at]).collect();
            folder.write("b.ts", kept.concat());

            let coded = folder.elements("gccg-ingest b.ts");
            assert_eq!(indices(&coded, |element| element.concealed), concealed, "{scan} {lost:?}");
            let back = folder.elements("gccg-ingest b.ts | gccg-decode");
            let [ours, exact] = [&back, &whole].map(|flow| flow[3].essences[0].payload.chunks(WIDTH * 2));
            let wrong_rows = ours.zip(exact).filter(|(ours, exact)| ours != exact).count();
            assert!((1..=80).contains(&wrong_rows), "{scan} {lost:?}: {wrong_rows} rows");
        }
    }
}

#[test]
fn a_change_of_colour_is_followed_from_its_own_picture() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 320x64 --frames 9");
    for element in &mut flow[3..6] {
        for (name, value) in [("colorimetry", "BT2100"), ("TCS", "PQ"), ("RANGE", "FULL")] {
            element.essences[0].parameters.set(name, value);
        }
    }
    folder.write("a.gccg", stream_of(&flow));

    for carried in ["a.pcap", "a.ts"] {
        folder.ok(&format!("gccg-encode a.gccg --video jpegxs | gccg-linearize -o {carried}"));
        let back = folder.elements(&format!("gccg-ingest {carried} | gccg-decode"));
        for (name, value) in [("colorimetry", "BT2100"), ("TCS", "PQ"), ("RANGE", "FULL")] {
            let is_stated = |element: &Element| element.essences[0].parameters.get(name) == Some(value);
            assert_eq!(indices(&back, is_stated), [3, 4, 5], "{carried} {name}");
        }
    }
}

#[test]
fn a_picture_that_ends_an_outage_stays_in_its_element() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 320x192 --rate 25 --frames 105 | gccg-encode --video jpegxs \
        | gccg-linearize -o a.ts");
    let stream = folder.read("a.ts");
    let starts_picture = |at: &usize| stream[at + 1..at + 3] == [0x41, 0x00];
    let starts: Vec<usize> = (0..stream.len()).step_by(188).filter(starts_picture).collect();
    // It resumes in time for the sound of element 100, which is whole before that element's picture.
    folder.write("b.ts", [&stream[..starts[40]], &stream[starts[100] - 150 * 188..]].concat());

    let back = folder.elements("gccg-ingest b.ts");
    assert_eq!(indices(&back, |element| element.essences[0].units.len() == 1), Vec::from_iter((0..40).chain(100..105)));
}
