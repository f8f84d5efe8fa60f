//! gccg-align, gccg-switch, gccg-retime, gccg-step and gccg-impair.

mod align;
mod chains;
mod impair;
mod retime;
mod step;
mod switch;

use crate::support::*;
use gccg::element::Element;

const BARS: &str = "gccg-pack --pattern bars --size 32x18 --start 1000";

/// a.gccg and b.gccg: 20 frames each at the same times, with different pictures and timecodes.
fn two_flows() -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 20 --timecode 10:00:00:00 -o a.gccg"));

    let later_pictures = "gccg-pack --pattern bars --size 32x18 --start 999 --frames 70 | gccg-unpack --skip 50";
    let pack = "gccg-pack --start 1000 --video - --pattern tone --timecode 11:00:00:00";
    folder.ok(&format!("{later_pictures} | {pack} -o b.gccg"));
    folder
}

fn pictures_of(elements: &[Element]) -> Vec<Vec<u8>> {
    elements.iter().map(|element| element.essences[0].payload.to_vec()).collect()
}

#[track_caller]
fn assert_none_concealed(elements: &[Element]) {
    let concealed = indices(elements, |element| element.concealed);
    assert!(concealed.is_empty(), "concealed: {concealed:?}");
}
