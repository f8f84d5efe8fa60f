//! Faults of ST 2110-20, and the sender types of ST 2110-21.

use super::{add_to, codes, each_fault_gives_its_code, inspect};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// 720p50 in 2160 packets a frame, as `gccg-linearize` sends it.
fn video(flags: &str) -> Vec<Udp> {
    let pack = format!(
        "gccg-pack --pattern bars --size 1280x720 --rate 50 --channels 0 --frames 3 --start {}",
        START / SECOND
    );
    read_pcap(&Folder::new().bytes(&format!("{pack} | gccg-linearize --to st2110 {flags}")))
}

#[test]
fn faults_of_video() {
    let clean = video("");
    assert_eq!(clean.len(), 3 * 2160);
    let bunch = |all: &mut Vec<Udp>, size: usize| {
        all.chunks_mut(size)
            .for_each(|burst| (1..burst.len()).for_each(|at| burst[at].time = burst[0].time + at as i64))
    };
    each_fault_gives_its_code(
        &clean,
        &[
            ("rtp-marker", &|all| all[2159].payload[1] &= 0x7F),
            ("rtp-marker", &|all| all[3000].payload[1] |= 0x80),
            ("rtp-timestamp", &|all| all[4320..].iter_mut().for_each(|one| add_to(one, 4, 20))),
            ("rtp-oversize", &|all| {
                all[100].payload[0] |= 0x10;
                all[100].payload.splice(12..12, [0, 0, 0, 100].into_iter().chain([0; 400]));
            }),
            ("st2110-21-cinst", &|all| bunch(all, 40)),
            ("st2110-21-offset", &|all| all.iter_mut().for_each(|one| one.time += 300_000)),
            ("st2110-21-unjudged", &|all| all.iter_mut().for_each(|one| one.time += 1000 * SECOND)),
            ("st2110-21-unjudged", &|all| all.iter_mut().for_each(|one| one.time -= one.time % 100_000)),
        ],
    );

    // Packets are read every 8.889 µs and sent two reads early; a burst of ten puts nine more in each bucket.
    let shaping = |packets: &[Udp]| inspect(packets)["streams"][0]["st2110_21"].clone();
    let limits = json!({"cmax_narrow": 4, "cmax_wide": 16, "vrx_full_narrow": 8, "vrx_full_wide": 720});
    assert_contains(&shaping(&clean), &limits, "limits");
    assert_contains(
        &shaping(&clean),
        &json!({"verdict": "narrow", "schedule": "gapped", "cinst": 0, "vrx": 2}),
        "gapped",
    );
    assert_contains(
        &shaping(&video("--pacing linear")),
        &json!({"verdict": "narrow linear", "schedule": "linear"}),
        "linear",
    );
    let mut bursts = clean.clone();
    bunch(&mut bursts, 10);
    assert_contains(&shaping(&bursts), &json!({"verdict": "wide", "cinst": 9, "vrx": 11}), "bursts");
    let mut as_utc = clean.clone();
    as_utc.iter_mut().for_each(|one| one.time -= 37 * SECOND);
    assert_eq!(shaping(&as_utc), shaping(&clean));

    // With an SDP, a late sender may not choose its own offset.
    let folder = Folder::new();
    folder.write("clean.pcap", pcap(&clean));
    folder.write(
        "late.pcap",
        pcap(&clean.iter().map(|one| Udp { time: one.time + MS, ..one.clone() }).collect::<Vec<_>>()),
    );
    folder.ok("gccg-sdp2json clean.pcap --to sdp | sed s/2110TPW/2110TPN/ > a.sdp; gccg-inspect clean.pcap --sdp a.sdp --fail-on info");
    assert_eq!(codes(&folder.json("gccg-inspect --json late.pcap --sdp a.sdp")), ["st2110-21-vrx", "sdp-mismatch"]);
    folder.ok("sed -i 's/TP=/TROFF=1750; TP=/' a.sdp; gccg-inspect late.pcap --sdp a.sdp --fail-on info");
}
