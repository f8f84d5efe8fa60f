//! Datagrams that a host has merged before they were captured.

use super::{gives_the_pictures, packets};
use crate::forensics::codes;
use crate::network::in_namespace;
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// Runs of these lengths in turn, each under one UDP header.
fn merged(packets: &[Udp], lengths: &[usize]) -> Vec<Udp> {
    let mut rest = packets;
    let mut runs = Vec::new();
    for &length in lengths.iter().cycle() {
        if rest.is_empty() {
            break;
        }
        let run = rest.split_off(..length.min(rest.len())).unwrap();
        let payload = run.iter().flat_map(|one| one.payload.clone()).collect();
        runs.push(Udp { payload, ..run[0] });
    }
    runs
}

#[test]
fn merged_video_gives_its_pictures() {
    let folder = Folder::new();
    folder.write("in", pcap(&merged(&packets(), &[1, 1, 5, 9])));
    assert_same(&folder.bytes("gccg-ingest in | gccg-unpack --format pgroup"), &pictures(4).concat(), "merged");

    let report = folder.json("gccg-inspect --json in");
    let stream = json!({"packets": 64, "lost": 0, "st2110_21": {"verdict": "unknown"}});
    assert_contains(&report["streams"], &json!([stream]), "in");

    let last_two_of_each_picture = [vec![1; PACKETS_A_PICTURE - 2], vec![2]].concat();
    gives_the_pictures(pcap(&merged(&packets(), &last_two_of_each_picture)), "pairs");
}

#[test]
fn merged_sound_is_not_blamed_for_its_timing() {
    let sound = Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 400, 2, 3));
    let folder = Folder::new();
    folder.write("in", pcap(&merged(&sound, &[40])));

    let report = folder.json("gccg-inspect --json --check in");
    let stream = json!({"packets": 400, "lost": 0, "offloaded_packets": 10, "ts_df_ns": null});
    assert_contains(&report["streams"], &json!([stream]), "in");
    assert_eq!(codes(&report), ["capture-offload"]);
}

#[test]
#[ignore = "needs root and dumpcap"]
fn our_own_sender_captured_on_its_own_host_loses_nothing() {
    let folder = Folder::new();
    let script = "dumpcap -q -i lo -B 32 -w - > own.pcapng 2> log &
        await log Capturing; retry test -s own.pcapng

        gccg-pack --pattern bars --size 640x360 --rate 50 --channels 0 --frames 5 | gccg-linearize -o rtp://127.0.0.1:$P

        has_all() { gccg-inspect --json own.pcapng 2> /dev/null | grep -q '\"markers\": 5'; }
        retry has_all
        kill -INT $!; kill -TERM $!; wait $! || true";
    in_namespace(&folder, script);

    let stream = &folder.json("gccg-inspect --json own.pcapng")["streams"][0];
    assert_contains(stream, &json!({"kind": "st2110-20", "width": 640, "lost": 0, "markers": 5}), "own");
}
