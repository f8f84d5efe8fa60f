//! How time and memory grow with the input, from a small file to 8K.

use crate::files::{medians, peak_megabytes};
use crate::shell;
use std::path::Path;

const PIPELINE: &str = "gccg-ingest in.pcap | gccg-linearize --to st2110";

pub fn run(folder: &Path) {
    println!("| capture | job | time | times real time | times the limit | peak memory |\n|---|---|---|---|---|---|");
    for (size, frames) in
        [("160x90", 10), ("1920x1080", 120), ("1920x1080", 1200), ("3840x2160", 120), ("7680x4320", 30)]
    {
        let pack = format!("gccg-pack --pattern bars --size {size} --rate 60 --frames {frames}");
        shell(folder, &format!("rm -f in.pcap; {pack} | gccg-linearize -o in.pcap"));
        for (name, job) in [
            ("ingest", "gccg-ingest in.pcap"),
            ("inspect", "gccg-inspect in.pcap"),
            ("ingest, pipe, linearize", PIPELINE),
        ] {
            let ([time, limit], peak) = (medians(folder, [job, "cat in.pcap"]), peak_megabytes(folder, job));
            let (speed, slower) = (frames as f64 / 0.06 / time, time / limit);
            println!("| {size}, {frames} frames | {name} | {time:.0} ms | {speed:.1} | {slower:.2} | {peak:.0} MB |");
        }
    }
}
