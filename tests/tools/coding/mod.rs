//! `gccg-encode` and `gccg-decode`, and the media files that go through FFmpeg.

mod children;
mod media_files;
mod pictures;
mod round_trip;
mod sound;

use crate::support::*;
use gccg::element::Element;
use gccg::essence::{Essence, Format};

const FFMPEG: &str = "ffmpeg -v error -y";
/// Moving detail, which a picture in the wrong place doesn't match.
const TEST_CARD: &str = "-f lavfi -i testsrc2=s=160x96";

fn cots(elements: &[Element]) -> Vec<i64> {
    elements.iter().map(|element| element.cot).collect()
}

/// One channel of an essence of PCM, from -1 to 1.
fn samples(essence: &Essence, channel: usize) -> Vec<f64> {
    let Format::Audio(format) = essence.format else { panic!("{} is not sound", essence.format) };
    let words = essence.payload.as_chunks().0.iter().skip(channel).step_by(format.channels.into());
    words.map(|word| f64::from(i32::from_le_bytes(*word)) / f64::from(i32::MAX)).collect()
}

/// The times at which the sound of essence `index`, at 48 kHz, gets loud after a quiet spell.
fn onsets(elements: &[Element], index: usize) -> Vec<i64> {
    let mut onsets = Vec::new();
    let mut last_loud = None;
    for element in elements {
        let essence = &element.essences[index];
        for (number, sample) in (0..).zip(samples(essence, 0)) {
            let time = element.cot + essence.offset + number * SECOND / 48_000;
            if sample.abs() > 0.3 && last_loud.replace(time).is_none_or(|last| time - last > 100 * MS) {
                onsets.push(time);
            }
        }
    }
    onsets
}

/// FFmpeg's PSNR of the worst picture of one Y4M file against another.
fn worst_psnr(folder: &Folder, decoded: &str, original: &str) -> f64 {
    let report = folder.text(&format!("ffmpeg -nostats -i {decoded} -i {original} -lavfi psnr -f null - 2>&1"));
    let figure = report.split(" min:").nth(1).and_then(|rest| rest.split(' ').next());
    figure.unwrap_or_else(|| panic!("{report}")).parse().unwrap()
}

/// What ffprobe says of the first stream of a kind, `v` or `a`.
fn probe(folder: &Folder, file: &str, kind: &str) -> serde_json::Value {
    folder.json(&format!("ffprobe -v error -select_streams {kind} -show_streams -of json {file}"))["streams"][0].clone()
}
