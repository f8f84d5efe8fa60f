//! PTP, SDP files held against the packets, and the exit code of a check.

use super::{Clean, inspect, lose, sound};
use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

/// A PTP Sync that says `START`, and is captured `error` later.
fn sync(error: i64) -> Udp {
    const SYNC: u8 = 0;
    const SECONDS_LOW_AT: usize = 36;
    let seconds = (START / SECOND) as u32;

    let mut sync = announce(START + error, 0);
    sync.payload[0] = SYNC;
    sync.payload[SECONDS_LOW_AT..][..4].copy_from_slice(&seconds.to_be_bytes());
    sync
}

#[test]
fn faults_of_ptp() {
    let announces: Vec<Udp> = (0..10).map(|second| announce(START + second * SECOND, 1)).collect();
    let expected = json!([{
        "domain": 127,
        "grandmasters": ["08-00-11-FF-FE-00-00-01"],
        "messages": {"announce": {"per_second": 1.0}},
    }]);
    assert_contains(&inspect(&announces)["ptp"], &expected, "ptp");

    let clean = Clean::new([announces, vec![sync(5000)]].concat());
    clean.assert_finds("ptp-grandmaster-changed", |all| all[9] = announce(all[9].time, 2));
    clean.assert_finds("ptp-domains", |all| all[9].payload[PTP_DOMAIN_AT] = 0);
    clean.assert_finds("ptp-announce-gap", |all| lose(all, 3..7));
    clean.assert_finds("ptp-capture-clock", |all| all[10] = sync(3 * MS));
}

#[test]
fn an_sdp_is_held_against_the_packets_and_check_sets_the_exit_code() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap a.pcap; gccg-sdp2json a.pcap --to sdp > true.sdp");
    folder.ok("gccg-inspect a.pcap --sdp true.sdp --check");

    for (edit, code, words) in [
        ("s/depth=10/depth=8/", "sdp-mismatch", "sampling"),
        ("s/height=[0-9]*/height=1080/", "sdp-mismatch", "size"),
        ("s/exactframerate=[0-9/]*/exactframerate=25/", "sdp-mismatch", "rate"),
        ("s,L24/48000/2,L24/48000/4,", "sdp-mismatch", "layout"),
        ("s/ptime:1/ptime:0.125/", "sdp-mismatch", "packet time"),
        ("s/192.0.2.1/192.0.2.9/", "sdp-mismatch", "source"),
        ("s/\\b96\\b/99/", "sdp-mismatch", "payload type"),
        (
            "$ a m=audio 6000 RTP/AVP 97\\nc=IN IP4 239.9.9.9/32\\na=rtpmap:97 L24/48000/2",
            "sdp-stream-absent",
            "239.9.9.9:6000",
        ),
    ] {
        let inspect = format!("sed '{edit}' true.sdp > a.sdp; gccg-inspect a.pcap --sdp a.sdp");
        let findings = folder.json(&format!("{inspect} --json"))["findings"].clone();
        let is_named = |one: &Value| one["code"] == code && one["message"].as_str().unwrap().contains(words);
        assert!(findings.as_array().unwrap().iter().any(is_named), "{edit}: {findings}");
        assert_eq!(folder.run(&format!("{inspect} --check")).code, 1);
    }
}

#[test]
fn a_warning_fails_a_check_only_when_that_is_asked_for() {
    // A duplicate is a warning.
    let mut packets = sound(1);
    packets.push(packets[9].clone());
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));

    for (flags, code) in [
        ("--check", 0),
        ("--fail-on warning", 1),
        ("--fail-on warning --allow rtp-duplicate", 0),
        ("--allow nonsense", 2),
    ] {
        assert_eq!(folder.run(&format!("gccg-inspect a.pcap {flags}")).code, code, "{flags}");
    }
}

#[test]
fn a_check_with_no_media_fails_and_says_what_the_packets_were() {
    const PROTOCOL_AT: usize = ETHERNET_HEADER + 9;
    let noise = Udp { port: 9000, ..Udp::new(START, vec![0xFF; 100]) };
    let mut tcp = noise.frame();
    tcp[PROTOCOL_AT] = PROTOCOL_TCP;
    let arp = noise.ethernet(&[&ETHERTYPE_ARP[..], &[0; 28]].concat());

    let folder = Folder::new();
    let frames = [tcp.clone(), tcp, arp, noise.frame()];
    folder.write("a.pcap", pcap_of(LINK_ETHERNET, frames.map(|frame| (START, frame))));

    let run = folder.run("gccg-inspect a.pcap --check");
    run.assert_code(1);
    let text = run.text();
    assert!(text.contains("2 packets of TCP, 1 packet of ARP, 1 packet of UDP with no known"), "{text}");
    assert_eq!(folder.json("gccg-inspect a.pcap --json")["other_packets"], json!({"TCP": 2, "ARP": 1}));

    // A mirror port that has joined no group sees only PTP.
    folder.write("ptp.pcap", pcap(&[announce(START, 1)]));
    for (flags, code) in [("", 0), ("--check", 1), ("--check --allow no-media", 0)] {
        assert_eq!(folder.run(&format!("gccg-inspect ptp.pcap {flags}")).code, code, "{flags}");
    }
}

#[test]
fn a_media_clock_offset_is_taken_off_the_timestamps() {
    let mut sender = Sender { timestamp_offset: 3_000_000_000, ..Sender::new(1) };
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&sender.audio(START, 48_000, 6, 48, &sines(48 * 200, 2, 3))));
    folder.write(
        "a.sdp",
        "v=0\no=- 1 1 IN IP4 10.0.0.1\ns=Tone\nt=0 0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/32\n\
         a=rtpmap:96 L24/48000/2\na=mediaclk:direct=3000000000\n",
    );

    let latency =
        |flags: &str| folder.json(&format!("gccg-inspect a.pcap --json {flags}"))["streams"][0]["latency_ns"].clone();
    assert_eq!(latency("--sdp a.sdp"), json!({"min": 1_100_000, "mean": 1_100_000, "max": 1_100_000}));
    assert_eq!(latency(""), Value::Null);
}

#[test]
fn a_flow_tells_its_latency_since_the_origin() {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&sound(1)));
    let elements = folder.elements("gccg-ingest a.pcap --cot-offset -2s");
    let report = folder.json("gccg-ingest a.pcap --cot-offset -2s | gccg-inspect --json");

    let longest = elements.iter().map(|element| element.ready - element.cot).max().unwrap();
    let arrival = elements[0].lat - elements[0].cot;
    assert!(arrival >= 2 * SECOND);
    assert!(longest > arrival);

    let expected = json!({"arrival_ns": {"min": arrival, "max": arrival}, "ready_ns": {"max": longest}});
    assert_contains(&report["since_origin"], &expected, "since_origin");
}
