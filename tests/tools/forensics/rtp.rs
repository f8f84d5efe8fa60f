//! Faults of any RTP stream, of audio, and of ST 2022-7 legs.

use super::{Clean, add_to, codes, delay, inspect, lose, shift_sequence, sound};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// The samples of a packet of stereo L24, each a left and a right one.
fn sample_pairs(packet: &mut Udp) -> impl Iterator<Item = &mut [u8]> {
    packet.payload[RTP_HEADER..].chunks_mut(6)
}

#[test]
fn faults_of_rtp_and_audio() {
    let clean = Clean::new(sound(1));
    faults_of_rtp(&clean);
    faults_of_audio(&clean);
}

fn faults_of_rtp(clean: &Clean) {
    clean.assert_finds("rtp-loss", |all| lose(all, 100..103));
    clean.assert_finds("rtp-duplicate", |all| all.push(all[100].clone()));
    clean.assert_finds("rtp-reordered", |all| all[100].time += 2 * MS);
    clean.assert_finds("rtp-restart", |all| {
        shift_sequence(&mut all[300..], 20_000);
        add_to(&mut all[300..], RTP_TIMESTAMP_AT, 1 << 30);
    });

    clean.assert_finds("rtp-payload-type-changed", |all| all[100].payload[1] = PAYLOAD_TYPE + 1);
    clean.assert_finds("rtp-timestamp", |all| add_to(&mut all[300..], RTP_TIMESTAMP_AT, 5));
    clean.assert_finds("rtp-timestamp-ahead", |all| delay(all, -9 * MS));
    clean.assert_finds("rtp-ssrc-changed", |all| add_to(&mut all[300..], RTP_SSRC_AT, 77));

    let on_the_same_group = sound(2).into_iter().map(|packet| Udp { group: 1, port: 5002, ..packet });
    clean.assert_finds("multicast-group-shared", |all| all.extend(on_the_same_group));
}

fn faults_of_audio(clean: &Clean) {
    clean.assert_finds("audio-ts-df", |all| delay(&mut all[300..], 18 * MS));

    let in_packets_of_4_ms = Sender::new(1).audio(START, 48_000, 6, 192, &sines(192 * 99, 2, 3));
    clean.assert_finds("audio-level", |all| *all = in_packets_of_4_ms);

    clean.assert_finds("audio-silence", |all| {
        for pair in all.iter_mut().flat_map(sample_pairs) {
            pair[3..].fill(0);
        }
    });

    const FULL_SCALE: [u8; 3] = [0x7F, 0xFF, 0xFF];
    clean.assert_finds("audio-clipping", |all| {
        for pair in sample_pairs(&mut all[300]).take(3) {
            pair[..3].copy_from_slice(&FULL_SCALE);
        }
    });
}

#[test]
fn a_wrong_multicast_mac() {
    let mut frames = Vec::new();
    for packet in sound(1) {
        let mut frame = packet.frame();
        frame[..6].copy_from_slice(&[0x01, 0x00, 0x5E, 9, 9, 9]);
        frames.push((packet.time, frame));
    }
    let folder = Folder::new();
    folder.write("a.pcap", pcap_of(LINK_ETHERNET, frames));

    assert_eq!(codes(&folder.json("gccg-inspect --json a.pcap")), ["multicast-mac"]);
}

/// 200 ms of a square wave, at half of full scale on the left and a quarter on the right.
fn square_wave() -> Vec<u8> {
    let high = [0x40, 0, 0, 0x20, 0, 0].repeat(48);
    let low = [0xC0, 0, 0, 0xE0, 0, 0].repeat(48);
    [high, low].concat().repeat(100)
}

#[test]
fn ts_df_levels_and_bursts_by_hand() {
    let mut packets = Sender::new(1).audio(START, 48_000, 6, 48, &square_wave());
    // One packet 300 µs late and one 50 µs early lie 350 µs apart.
    packets[50].time += 300_000;
    packets[90].time -= 50_000;
    lose(&mut packets, 150..153);
    lose(&mut packets, 120..121);

    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));
    let report = folder.json("gccg-inspect --json a.pcap --channels 2 --audio-encoding L24");

    let expected = json!({
        "ts_df_ns": 350_000,
        "level": "A",
        "loss_bursts": 2,
        "longest_burst": 3,
        "channel_levels": [{"peak_dbfs": -6.0, "rms_dbfs": -6.0}, {"peak_dbfs": -12.0, "rms_dbfs": -12.0}],
        "latency_ns": {"min": 1_050_000, "max": 1_400_000},
        "needs": {"tmin_ns": MS, "t99_ns": 1_350_000, "margin_ns": 350_000},
    });
    assert_contains(&report["streams"][0], &expected, "audio");
    assert_eq!(report["findings"][0]["packet"], 121);
}

#[test]
fn faults_of_two_legs() {
    const SECOND_LEG: usize = 700;
    let mut packets = sound(1);
    packets.extend(delayed(other_leg(&packets), 2 * MS));

    let clean = Clean::new(packets.clone());
    clean.assert_finds("leg-loss", |all| {
        lose(all, SECOND_LEG + 200..SECOND_LEG + 210);
        lose(all, 100..120);
    });
    clean.assert_finds("legs-differ", |all| all[SECOND_LEG + 501].payload[RTP_HEADER + 8] ^= 1);
    clean.assert_finds("leg-skew", |all| delay(&mut all[SECOND_LEG..], 460 * MS));

    // Each leg loses a burst, and five packets are in both.
    lose(&mut packets, SECOND_LEG + 110..SECOND_LEG + 130);
    lose(&mut packets, 100..115);
    let report = inspect(&packets);
    let merged = json!({"lost": 5, "recovered": 10, "class": "A", "skew_ns": {"min": 2 * MS, "max": 2 * MS}});
    assert_contains(&report["streams"], &json!([{"lost": 15, "merged": merged}, {"lost": 20}]), "legs");
    assert_eq!(codes(&report), ["rtp-loss", "leg-loss"]);
}

#[test]
fn rist_retransmissions_are_no_leg_and_have_lost_nothing() {
    let mut packets = sound(1);
    for packet in &mut packets {
        packet.payload[RTP_HEADER - 1] &= !1;
    }
    // RIST marks a retransmission with an odd SSRC.
    for index in (1..30).rev().map(|step| step * 20) {
        packets[index].payload[RTP_HEADER - 1] |= 1;
        packets[index].time += 10 * MS;
    }

    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));
    let report = folder.json("gccg-inspect --json a.pcap");
    assert_eq!(codes(&report), ["rist-recovered"]);
    assert_eq!(report["streams"][1]["retransmissions_of"], report["streams"][0]["dst"]);

    let row = folder.text("gccg-inspect a.pcap | grep 'RIST retransmissions of'");
    let packets_and_length: Vec<&str> = row.split_whitespace().skip(3).take(2).collect();
    assert_eq!(packets_and_length, ["29", "560ms"], "{row}");
}
