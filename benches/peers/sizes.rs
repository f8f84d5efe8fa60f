//! How time and memory grow with the input, from a small file to 8K.

use crate::files::{medians, peak_megabytes};
use crate::shell;
use std::path::Path;

const FRAMES_A_SECOND: u32 = 60;

/// The size of the pictures, and how many.
const CAPTURES: [(&str, u32); 5] =
    [("160x90", 10), ("1920x1080", 120), ("1920x1080", 1200), ("3840x2160", 120), ("7680x4320", 30)];

/// The name and the script.
const JOBS: [(&str, &str); 3] = [
    ("ingest", "gccg-ingest in.pcap"),
    ("inspect", "gccg-inspect in.pcap"),
    ("ingest, pipe, linearize", "gccg-ingest in.pcap | gccg-linearize --to st2110"),
];

pub fn run(folder: &Path) {
    println!("| capture | job | time | times real time | times cat | peak memory |\n|---|---|---|---|---|---|");

    for (size, frames) in CAPTURES {
        let pack = format!("gccg-pack --pattern bars --size {size} --rate {FRAMES_A_SECOND} --frames {frames}");
        shell(folder, &format!("rm -f in.pcap; {pack} | gccg-linearize -o in.pcap"));
        let real_time = 1e3 * f64::from(frames) / f64::from(FRAMES_A_SECOND);

        for (name, job) in JOBS {
            let [time, cat] = medians(folder, [job, "cat in.pcap"]);
            let peak = peak_megabytes(folder, job);
            let speed = real_time / time;
            let slower = time / cat;
            println!("| {size}, {frames} frames | {name} | {time:.0} ms | {speed:.1} | {slower:.2} | {peak:.0} MB |");
        }
    }
}
