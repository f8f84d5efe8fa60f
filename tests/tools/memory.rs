//! Memory and allocations.

use crate::support::*;
use crate::wire::*;
use gccg::element::Element;
use gccg::essence::{AudioFormat, Essence, Format};
use gccg::stream::Writer;
use gccg::time::Rate;

const PEAK: &str = "/usr/bin/time -f %M -a -o peaks";
const LARGEST_PAYLOAD: usize = 512 << 20;

#[track_caller]
fn assert_peaks(folder: &Folder, count: usize, megabytes: u64) {
    let peaks: Vec<u64> = folder.text("cat peaks").lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(peaks.len(), count, "{peaks:?}");
    assert!(peaks.iter().all(|kilobytes| *kilobytes < megabytes * 1000), "{peaks:?}");
}

#[test]
#[ignore = "needs GNU time"]
fn under_100_mb_for_1080p_however_long_the_input() {
    let folder = Folder::new();
    let pack = "gccg-pack --pattern bars --rate 60 --timecode 00:00:00:00 --frames";
    folder.ok(&format!(
        "{pack} 300 | {PEAK} gccg-linearize --to st2110 | {PEAK} gccg-ingest | {PEAK} gccg-unpack >/dev/null"
    ));
    folder.ok(&format!("{pack} 1200 | gccg-linearize --to st2110 | {PEAK} gccg-inspect --fail-on info"));
    assert_peaks(&folder, 4, 100);
}

#[test]
#[ignore = "needs GNU time"]
fn inspect_takes_under_100_mb_for_a_thousand_streams() {
    let folder = Folder::new();
    let sound = sines(48 * 400, 2, 3);
    let mut packets = Vec::new();
    for index in 0..1000u16 {
        let mut sender = Sender { ssrc: index as u32 * 2, ..Sender::new(index as u8) };
        for packet in sender.audio(START, 48_000, 6, 48, &sound) {
            packets.push(Udp { port: 5000 + index * 2, ..packet });
        }
    }
    folder.write("a.pcap", pcap(&packets));

    let report = folder.json(&format!("{PEAK} gccg-inspect --json a.pcap"));
    assert_eq!(report["streams"].as_array().unwrap().len(), 1000);
    assert_peaks(&folder, 1, 100);
}

/// The count in libmemusage's line for `malloc`, `realloc` or `calloc`.
fn allocator_calls(line: &str) -> Option<u64> {
    let (_, figures) = line.split_once("alloc|")?;
    figures.split_whitespace().find_map(|word| word.parse().ok())
}

#[test]
#[ignore = "needs glibc's libmemusage"]
fn no_allocation_for_each_packet() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --channels 0 --frames 60 -o a.gccg; gccg-linearize a.gccg -o a.pcap");
    let packets = 60 * 4320;

    for tool in ["gccg-ingest a.pcap", "gccg-inspect a.pcap", "gccg-linearize a.gccg --to st2110"] {
        // After its report, libmemusage aborts if another thread still frees something.
        let report = folder.ok(&format!("LD_PRELOAD=libmemusage.so {tool} >/dev/null || [ $? = 134 ]")).stderr;
        let calls: u64 = report.lines().filter_map(allocator_calls).sum();
        assert!((1..packets / 20).contains(&calls), "{tool}\n{report}");
    }
}

/// The first bytes of a stream whose one element has the largest payload that the format allows, all zeros.
fn largest_header() -> Vec<u8> {
    let zeros = vec![0; LARGEST_PAYLOAD];
    let essence = Essence::new(Format::Audio(AudioFormat::pcm(48_000, 2, 24)), zeros[..].into());
    let mut element = Element::new(Rate::hz(50), START);
    element.essences.push(essence);

    // The payload doesn't fit, and is not wanted.
    let mut header = [0; 4096];
    Writer::new(&mut header[..], "header").write(&element).unwrap_err();
    header[..record::header_length(&header)].to_vec()
}

#[test]
fn the_largest_element_passes_in_1_gb_and_is_an_error_in_less() {
    let folder = Folder::new();
    folder.write("header", largest_header());
    folder.write("end", stream_of(&[]));
    folder.ok(&format!("cp header flow; truncate -s +{LARGEST_PAYLOAD} flow; cat end >>flow"));

    folder.ok("ulimit -v 1000000; gccg-step flow >/dev/null");
    folder.fails("ulimit -v 500000; gccg-step flow >/dev/null", "no memory for a payload of 512 MiB");

    // Converting it takes as much again.
    folder.fails("ulimit -v 1000000; gccg-unpack flow --format f32le -o out", "no memory for");
    assert_eq!(folder.text("ls -A"), "end\nflow\nheader\n");
}
