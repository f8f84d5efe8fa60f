//! Faults of any RTP stream, of audio, and of ST 2022-7 legs.

use super::{add_to, codes, each_fault_gives_its_code, inspect, sound};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

#[test]
fn faults_of_rtp_and_audio() {
    each_fault_gives_its_code(
        &sound(1),
        &[
            ("rtp-loss", &|all| drop(all.drain(100..103))),
            ("rtp-duplicate", &|all| all.push(all[100].clone())),
            ("rtp-reordered", &|all| all[100].time += 2 * MS),
            ("rtp-restart", &|all| {
                all[300..].iter_mut().for_each(|one| {
                    [(0, 20_000), (4, 1 << 30)].into_iter().for_each(|(at, step)| {
                        add_to(one, at, step);
                        one.payload[1] = 96;
                    })
                })
            }),
            ("rtp-payload-type-changed", &|all| all[100].payload[1] = 97),
            ("rtp-timestamp", &|all| all[300..].iter_mut().for_each(|one| add_to(one, 4, 5))),
            ("rtp-timestamp-ahead", &|all| all.iter_mut().for_each(|one| one.time -= 9 * MS)),
            ("rtp-ssrc-changed", &|all| all[300..].iter_mut().for_each(|one| add_to(one, 8, 77))),
            ("multicast-group-shared", &|all| {
                all.extend(sound(2).into_iter().map(|one| Udp { group: 1, port: 5002, ..one }))
            }),
            ("audio-ts-df", &|all| all[300..].iter_mut().for_each(|one| one.time += 18 * MS)),
            ("audio-level", &|all| *all = Sender::new(1).audio(START, 48_000, 6, 192, &sines(192 * 99, 2, 3))),
            ("audio-silence", &|all| {
                all.iter_mut().for_each(|one| one.payload[12..].chunks_mut(6).for_each(|frame| frame[3..].fill(0)))
            }),
            ("audio-clipping", &|all| {
                all[300].payload[12..30].chunks_mut(6).for_each(|frame| frame[..3].copy_from_slice(&[127, 255, 255]))
            }),
        ],
    );
}

#[test]
fn a_wrong_multicast_mac() {
    let folder = Folder::new();
    let frames = sound(1).into_iter().map(|one| (one.time, [&[1, 0, 0x5E, 9, 9, 9], &one.frame()[6..]].concat()));
    folder.write("a.pcap", pcap_of(1, frames));
    assert_eq!(codes(&folder.json("gccg-inspect --json a.pcap")), ["multicast-mac"]);
}

#[test]
fn ts_df_levels_and_bursts_by_hand() {
    let square = |sample: usize| if sample % 96 < 48 { [0x40, 0, 0, 0x20, 0, 0] } else { [0xC0, 0, 0, 0xE0, 0, 0] };
    let mut packets = Sender::new(1).audio(START, 48_000, 6, 48, &(0..48 * 200).flat_map(square).collect::<Vec<u8>>());
    // One packet 300 µs late and one 50 µs early lie 350 µs apart.
    packets[50].time += 300_000;
    packets[90].time -= 50_000;
    [150..153, 120..121].into_iter().for_each(|burst| drop(packets.drain(burst)));

    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));
    let report = folder.json("gccg-inspect --json a.pcap --channels 2 --audio-encoding L24");

    let levels = json!([{"peak_dbfs": -6.0, "rms_dbfs": -6.0}, {"peak_dbfs": -12.0, "rms_dbfs": -12.0}]);
    let expected = json!({"ts_df_ns": 350_000, "level": "A", "loss_bursts": 2, "longest_burst": 3, "channel_levels": levels,
        "latency_ns": {"min": 1_050_000, "max": 1_400_000}, "needs": {"tmin_ns": MS, "t99_ns": 1_350_000, "margin_ns": 350_000}});
    assert_contains(&report["streams"][0], &expected, "audio");
    assert_eq!(report["findings"][0]["packet"], 121);
}

#[test]
fn faults_of_two_legs() {
    let second = sound(1).into_iter().map(|one| Udp { time: one.time + 2 * MS, source: 2, group: 2, ..one });
    let clean: Vec<Udp> = sound(1).into_iter().chain(second).collect();
    each_fault_gives_its_code(
        &clean,
        &[
            ("leg-loss", &|all| [900..910, 100..120].into_iter().for_each(|burst| drop(all.drain(burst)))),
            ("legs-differ", &|all| all[1201].payload[20] ^= 1),
            ("leg-skew", &|all| all[700..].iter_mut().for_each(|one| one.time += 460 * MS)),
        ],
    );

    // Each leg loses a burst, and five packets are in both.
    let mut packets = clean;
    [810..830, 100..115].into_iter().for_each(|burst| drop(packets.drain(burst)));
    let report = inspect(&packets);
    let merged = json!({"lost": 5, "recovered": 10, "class": "A", "skew_ns": {"min": 2 * MS, "max": 2 * MS}});
    assert_contains(&report["streams"], &json!([{"lost": 15, "merged": merged}, {"lost": 20}]), "legs");
    assert_eq!(codes(&report), ["rtp-loss", "leg-loss"]);
}
