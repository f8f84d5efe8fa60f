//! The fuzz targets, on seeded changes to their seeds.

use crate::support::*;
use gccg::element::Element;
use gccg::essence::{CodedFormat, Essence, Format, Sampling, Unit, VideoFormat};
use gccg::fuzz::TARGETS;
use gccg::time::Rate;
use std::path::Path;

/// The contents of every file below `folder`, in the order of their names.
fn files_in(folder: &Path) -> Vec<Vec<u8>> {
    let Ok(entries) = std::fs::read_dir(folder) else { return Vec::new() };
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();

    let mut files = Vec::new();
    for path in paths {
        match std::fs::read(&path) {
            Ok(bytes) => files.push(bytes),
            Err(_) => files.extend(files_in(&path)),
        }
    }
    files
}

/// Overwrites, removes or repeats up to eight bytes, or flips one bit.
fn change(bytes: &mut Vec<u8>, random: &mut Random) {
    const EXTREMES: [u8; 4] = [0, 0x7F, 0xFF, b'9'];
    let at = random.below(bytes.len() as u64) as usize;
    let length = 1 + random.below(8) as usize;
    let span = at..(at + length).min(bytes.len());

    match random.below(6) {
        0 => bytes[span].fill(EXTREMES[random.below(4) as usize]),
        1 if span.len() < bytes.len() => {
            bytes.drain(span);
        }
        2 => {
            let repeated = bytes[span].to_vec();
            bytes.splice(at..at, repeated);
        }
        _ => bytes[at] ^= 1 << random.below(8),
    }
}

fn survive_changes(codecs: &str) {
    let folder = Folder::new();
    folder.ok(&format!("GCCG_SEED_CODECS='{codecs}' $FIXTURES/../fuzz/seeds.sh ."));

    let mut random = Random(10);
    for &(name, target) in TARGETS {
        let seeds = files_in(&folder.path(name));
        assert!(!seeds.is_empty(), "{name}");

        for round in 0..600 {
            let mut bytes = seeds[round % seeds.len()].clone();
            for _ in 0..round % 7 {
                change(&mut bytes, &mut random);
            }
            assert!(std::panic::catch_unwind(|| target(&bytes)).is_ok(), "{name}, round {round}");
        }
    }
}

#[test]
fn no_change_to_an_input_causes_a_panic() {
    survive_changes("");
}

#[test]
#[ignore = "needs FFmpeg"]
fn no_change_to_compressed_video_causes_a_panic() {
    survive_changes("libx264 libx265");
}

/// An element of four bytes that claims to be a picture of `size` by `size`.
fn claiming(media_type: &str, size: u32) -> Element {
    let rate = Rate::hz(50);
    let picture = VideoFormat::new(size, size, rate, Sampling::Yuv422, 10);
    let format = Format::Coded(CodedFormat::new(media_type, Some(picture)));

    let mut essence = Essence::new(format, [0, 0, 1, 9][..].into());
    let mut unit = Unit::default();
    unit.length = 4;
    essence.units.push(unit);

    let mut element = Element::new(rate, START);
    element.essences.push(essence);
    element
}

#[test]
fn a_compressed_picture_may_claim_any_size() {
    let folder = Folder::new();
    let (_, read_elements) = TARGETS[0];
    for (media_type, size) in [("video/H264", u32::MAX), ("video/jxsv", u32::MAX), ("video/jxsv", 0)] {
        let stream = stream_of(&[claiming(media_type, size)]);
        read_elements(&stream);

        folder.write("in", stream);
        for tool in [
            "inspect --html page",
            "sdp2json --to nmos",
            "sdp2json --level UHD",
            "linearize --to ts",
            "linearize --to st2110",
            "retime",
            "pack --stripes 2",
        ] {
            assert!(folder.run(&format!("gccg-{tool} in")).code <= 2, "{tool}");
        }
    }
}
