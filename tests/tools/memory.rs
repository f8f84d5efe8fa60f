//! Memory and allocations.

use crate::support::*;
use crate::wire::*;

const PEAK: &str = "/usr/bin/time -f %M -a -o peaks";

#[track_caller]
fn assert_peaks(folder: &Folder, count: usize, megabytes: u64) {
    let peaks: Vec<u64> = folder.text("cat peaks").lines().map(|line| line.parse().unwrap()).collect();
    assert!(peaks.len() == count && peaks.iter().all(|kilobytes| *kilobytes < megabytes * 1000), "{peaks:?}");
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
    let (folder, sound) = (Folder::new(), sines(48 * 400, 2, 3));
    let stream = |index: u16| {
        let mut sender = Sender { ssrc: index as u32 * 2, ..Sender::new(index as u8) };
        sender
            .audio(START, 48_000, 6, 48, &sound)
            .into_iter()
            .map(move |packet| Udp { port: 5000 + index * 2, ..packet })
    };
    folder.write("a.pcap", pcap(&(0..1000).flat_map(stream).collect::<Vec<_>>()));
    assert_eq!(folder.json(&format!("{PEAK} gccg-inspect --json a.pcap"))["streams"].as_array().unwrap().len(), 1000);
    assert_peaks(&folder, 1, 100);
}

#[test]
#[ignore = "needs glibc's libmemusage"]
fn no_allocation_for_each_packet() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --channels 0 --frames 60 -o a.gccg; gccg-linearize a.gccg -o a.pcap");
    for tool in ["gccg-ingest a.pcap", "gccg-inspect a.pcap", "gccg-linearize a.gccg --to st2110"] {
        // After its report, libmemusage aborts if another thread still frees something.
        let report = folder.ok(&format!("LD_PRELOAD=libmemusage.so {tool} >/dev/null || [ $? = 134 ]")).stderr;
        let calls =
            |line: &str| line.split_once("alloc|")?.1.split_whitespace().find_map(|word| word.parse::<u64>().ok());
        let calls: u64 = report.lines().filter_map(calls).sum();
        assert!((1..60 * 4320 / 20).contains(&calls), "{tool}\n{report}");
    }
}
