//! The fuzz targets, on seeded changes to their seeds.

use crate::support::*;
use gccg::fuzz::TARGETS;
use std::path::Path;

fn files_in(folder: &Path) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> =
        std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().flat_map(|path| std::fs::read(path).map_or_else(|_| files_in(path), |bytes| vec![bytes])).collect()
}

fn change(bytes: &mut Vec<u8>, random: &mut Random) {
    let [at, length] = [bytes.len(), 8].map(|limit| random.below(limit as u64) as usize);
    let span = at..(at + length + 1).min(bytes.len());
    match random.below(6) {
        0 => bytes[span].fill([0, 0x7F, 0xFF, b'9'][random.below(4) as usize]),
        1 if span.len() < bytes.len() => drop(bytes.drain(span)),
        2 => drop(bytes.splice(at..at, bytes[span].to_vec())),
        _ => bytes[at] ^= 1 << random.below(8),
    }
}

fn survive_changes(codecs: &str) {
    let (folder, mut random) = (Folder::new(), Random(10));
    folder.ok(&format!("GCCG_SEED_CODECS='{codecs}' $FIXTURES/../fuzz/seeds.sh ."));
    for &(name, target) in TARGETS {
        let seeds = files_in(&folder.path(name));
        assert!(!seeds.is_empty(), "{name}");
        for round in 0..600 {
            let mut bytes = seeds[round % seeds.len()].clone();
            (0..round % 7).for_each(|_| change(&mut bytes, &mut random));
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

#[test]
fn a_compressed_picture_may_claim_any_size() {
    use gccg::essence::{CodedFormat, Essence, Format, Sampling, Unit, VideoFormat};
    let (folder, rate) = (Folder::new(), gccg::time::Rate::hz(50));
    for (media_type, size) in [("video/H264", u32::MAX), ("video/jxsv", u32::MAX), ("video/jxsv", 0)] {
        let picture = VideoFormat::new(size, size, rate, Sampling::Yuv422, 10);
        let format = Format::Coded(CodedFormat::new(media_type, Some(picture)));
        let (mut essence, mut unit) = (Essence::new(format, [0, 0, 1, 9][..].into()), Unit::default());
        unit.length = 4;
        essence.units.push(unit);
        let mut element = gccg::element::Element::new(rate, START);
        element.essences.push(essence);
        let stream = stream_of(&[element]);
        TARGETS[0].1(&stream);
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
