//! What is one stream: source ports, rival senders, restarts, long outages and late legs.

use super::{add_to, codes, delay, inspect, shift_sequence, sound};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// The same, from another host, with other numbers and other sound.
fn rival() -> Vec<Udp> {
    let mut sender = Sender { ssrc: 0xBEEF, sequence: 7000, ..Sender::new(1) };
    let packets = sender.audio(START, 48_000, 6, 48, &sines(48 * 800, 2, 3)[48 * 600..]);
    packets.into_iter().map(|one| Udp { source: 2, time: one.time + 1000, ..one }).collect()
}

#[test]
fn two_hosts_on_one_group_are_an_error_and_select_takes_one() {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&[sound(1), rival()].concat()));
    assert_eq!(codes(&folder.json("gccg-inspect --json a.pcap")), ["duplicate-sender"]);
    assert_eq!(folder.run("gccg-inspect a.pcap --check").code, 1);

    let one = folder.json("gccg-inspect --json a.pcap --check --select 10.0.0.2@239.0.0.1:5000");
    assert_contains(&one, &json!({"streams": [{"src": "10.0.0.2:5000", "packets": 700}], "findings": []}), "one");
    folder.fails("gccg-inspect a.pcap --select 10.0.0.3@239.0.0.1:5000", "no stream goes there");
}

#[test]
fn a_restart_loses_nothing_whatever_the_sender_changes() {
    type Change = fn(&mut [Udp]);
    let restarts: [(&[&str], Change); 4] = [
        (&["sender-restart"], |_| {}),
        (&["rtp-restart", "sender-restart"], |after| add_to(after, RTP_TIMESTAMP_AT, 1 << 30)),
        (&["sender-restart", "rtp-ssrc-changed"], |after| add_to(after, RTP_SSRC_AT, 77)),
        (&["sender-restart"], |after| after.iter_mut().for_each(|packet| packet.source = 2)),
    ];

    for (expected, change) in restarts {
        let mut packets = sound(1);
        packets.drain(200..500);
        shift_sequence(&mut packets[200..], 20_000);
        change(&mut packets[200..]);

        let report = inspect(&packets);
        assert_eq!(codes(&report), expected, "{}", report["findings"]);
        assert!(report["streams"].as_array().unwrap().iter().all(|stream| stream["lost"] == 0), "{report}");
    }
}

#[test]
fn an_outage_of_a_whole_lap_is_counted() {
    let mut packets = sound(1);
    delay(&mut packets[300..], 65_536 * MS);
    add_to(&mut packets[300..], RTP_TIMESTAMP_AT, 65_536 * 48);

    let report = inspect(&packets);
    assert_contains(&report["streams"], &json!([{"lost": 65_536, "longest_burst": 65_536}]), "outage");
    assert_eq!(codes(&report), ["rtp-loss"]);
}

#[test]
fn a_leg_that_joins_late_still_protects_and_is_still_compared() {
    let mut first = Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 3000, 2, 3));
    let mut second = delayed(other_leg(&first[2000..]), MS / 2);
    first.drain(2500..2510);

    let report = inspect(&[&first[..], &second].concat());
    assert_contains(&report["streams"][0]["merged"], &json!({"lost": 0, "recovered": 10, "class": "A"}), "merged");
    assert_eq!(codes(&report), ["leg-loss"]);

    second[800].payload[RTP_HEADER + 8] ^= 1;
    assert_eq!(codes(&inspect(&[first, second].concat())), ["legs-differ", "leg-loss"]);
}

#[test]
fn one_stream_may_come_from_many_ports() {
    let mut frames = Vec::new();
    for (index, packet) in sound(1).iter().enumerate() {
        let source_port = 6000 + index as u16 % 4;
        let mut frame = packet.frame();
        frame[UDP_AT..][..2].copy_from_slice(&source_port.to_be_bytes());
        frames.push((packet.time, frame));
    }
    let folder = Folder::new();
    folder.write("a.pcap", pcap_of(LINK_ETHERNET, frames));

    let stream = json!({"packets": 700, "lost": 0, "source_ports": [6000, 6001, 6002, 6003]});
    assert_contains(&folder.json("gccg-inspect --json a.pcap"), &json!({"streams": [stream], "findings": []}), "ports");
}

#[test]
fn legs_are_still_merged_after_a_restart() {
    let mut first = sound(1);
    first.drain(200..400);
    shift_sequence(&mut first[200..], 20_000);

    let mut second = other_leg(&first);
    first.drain(300..310);
    second.drain(307..320);

    let report = inspect(&[first, second].concat());
    assert_contains(&report["streams"][0]["merged"], &json!({"lost": 3, "recovered": 7}), "merged");
    assert_eq!(codes(&report)[0], "rtp-loss");
}

#[test]
fn a_stream_among_hundreds_is_measured_as_it_is_alone() {
    let stream = |group: u8| {
        let mut packets = Sender::new(group).audio(START + i64::from(group), 48_000, 6, 48, &sines(48 * 70, 2, 3));
        packets.remove(usize::from(group) % 60 + 5);
        packets
    };
    let all = inspect(&(1..=200).flat_map(stream).collect::<Vec<_>>());
    assert_eq!(all["findings"].as_array().unwrap().len(), 200);

    for group in [1, 129, 200] {
        let mut alone = inspect(&stream(group))["streams"][0].clone();
        alone["first_packet"] = group.into();
        assert_eq!(all["streams"][usize::from(group) - 1], alone);
    }
}
