//! Live inputs, `--duration` and `--watch`.

use super::{codes, sound};
use crate::network::{BARS, on_loopback};
use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

fn lines(text: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(text).into_iter().map(Result::unwrap).collect()
}

#[test]
fn a_live_feed_gets_the_usual_report_and_verdict() {
    let folder = Folder::new();
    for (index, packet) in sound(1)[..40].iter().enumerate() {
        folder.write(&index.to_string(), &packet.payload);
    }

    // Packets 20 and 21 are never sent.
    let script = r#"gccg-inspect rtp://127.0.0.1:$P --sample-rate 48000 --watch --check > lines &
        bound $P

        exec 3>/dev/udp/127.0.0.1/$P
        for n in $(seq 0 39); do [[ $n == 2[01] ]] || cat $n >&3; done

        await lines '"packets":38'
        kill -TERM $!; wait $! || echo $?"#;
    assert_eq!(on_loopback(&folder, script).stdout, b"1\n");

    let lines = lines(&folder.read("lines"));
    let last = lines.last().unwrap();
    assert_contains(&last["streams"], &json!([{"kind": "st2110-30", "channels": 2, "packets": 38, "lost": 2}]), "last");
    assert!(codes(last).contains(&"rtp-loss"));

    let recent = lines.iter().filter_map(|line| line["streams"][0]["recent"]["packets"].as_u64());
    assert_eq!(recent.sum::<u64>(), 38);
}

#[test]
fn a_dead_feed_ends_with_its_duration_and_fails_the_check() {
    let folder = Folder::new();
    let script = "gccg-inspect udp://127.0.0.1:$P --duration 200ms --check --json > datagrams || echo $?
        gccg-inspect tcp://@127.0.0.1:$P --duration 200ms --check --json > elements || echo $?";
    assert_eq!(on_loopback(&folder, script).stdout, b"1\n1\n");
    assert_eq!(codes(&folder.json("cat datagrams")), ["no-media"]);
    assert_eq!(codes(&folder.json("cat elements")), ["no-elements"]);
}

#[test]
fn a_live_flow_is_read_for_its_duration() {
    let report = Folder::new().json(&format!("{BARS} --realtime | gccg-inspect --duration 200ms --json"));
    assert_contains(&report, &json!({"live": true, "elements": 10}), "flow");
}

#[test]
fn a_recording_is_watched_by_its_own_times() {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 3500, 2, 3))));

    let updates = lines(&folder.bytes("cat a.pcap | gccg-inspect --watch --duration 2500ms"));
    let update = |packets: u64, recent: u64| {
        let stream = json!({"packets": packets, "recent": {"packets": recent, "bit_rate": 2_304_000}});
        json!({"streams": [stream], "findings": []})
    };
    assert_contains(&updates.into(), &json!([update(1000, 1000), update(2000, 1000), update(2500, 500)]), "capture");

    let updates = lines(&folder.bytes(&format!("{BARS} --frames 110 | gccg-inspect --watch")));
    assert_contains(&updates.into(), &json!([{"elements": 50}, {"elements": 100}, {"elements": 110}]), "flow");
}

#[test]
#[ignore = "needs util-linux's script"]
fn a_terminal_gets_a_fresh_table_and_then_the_report() {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 2500, 2, 3))));

    let text = folder.text("script -qec 'gccg-inspect a.pcap --watch' /dev/null");
    let clear_screen = "\x1b[H\x1b[J";
    let screens: Vec<&str> = text.split(clear_screen).skip(1).collect();
    assert_eq!(screens.len(), 3, "{text}");
    assert!(screens[1].contains("after 2 s"), "{text}");
    assert!(screens[1].contains("st2110-30  2.30  2000"), "{text}");
    assert!(screens[2].contains("TS-DF"), "{text}");
}
