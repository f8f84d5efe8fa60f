//! PTP, SDP files held against the packets, and the exit code of a check.

use super::{each_fault_gives_its_code, inspect, sound};
use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

#[test]
fn faults_of_ptp() {
    let clean: Vec<Udp> = (0..10).map(|second| announce(START + second * SECOND, 1)).collect();
    let sync = |error: i64| {
        let mut sync = announce(START + error, 0);
        sync.payload[0] = 0;
        sync.payload[36..40].copy_from_slice(&((START / SECOND) as u32).to_be_bytes());
        sync
    };
    each_fault_gives_its_code(
        &[&clean[..], &[sync(5000)]].concat(),
        &[
            ("ptp-grandmaster-changed", &|all| all[9].payload[60] = 2),
            ("ptp-domains", &|all| all[9].payload[4] = 0),
            ("ptp-announce-gap", &|all| drop(all.drain(3..7))),
            ("ptp-capture-clock", &|all| all[10] = sync(3 * MS)),
        ],
    );

    let expected = json!([{"domain": 127, "grandmasters": ["08-00-11-FF-FE-00-00-01"], "messages": {"announce": {"per_second": 1.0}}}]);
    assert_contains(&inspect(&clean)["ptp"], &expected, "ptp");
}

#[test]
fn an_sdp_is_held_against_the_packets_and_check_sets_the_exit_code() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap a.pcap; gccg-sdp2json a.pcap --to sdp > true.sdp; gccg-inspect a.pcap --sdp true.sdp --check");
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

    // A duplicate is a warning.
    let mut packets = sound(1);
    packets.push(packets[9].clone());
    folder.write("a.pcap", pcap(&packets));
    let flags = ["--check", "--fail-on warning", "--fail-on warning --allow rtp-duplicate", "--allow nonsense"];
    assert_eq!(flags.map(|flags| folder.run(&format!("gccg-inspect a.pcap {flags}")).code), [0, 1, 0, 2]);
}

#[test]
fn a_check_with_no_media_fails_and_says_what_the_packets_were() {
    let noise = Udp { time: START, source: 1, group: 1, port: 9000, payload: vec![0xFF; 100] };
    let mut tcp = noise.frame();
    tcp[23] = 6;
    let arp = noise.ethernet(&[&[8, 6][..], &[0; 28]].concat());

    let folder = Folder::new();
    folder.write("a.pcap", pcap_of(1, [tcp.clone(), tcp, arp, noise.frame()].map(|frame| (START, frame))));
    let run = folder.run("gccg-inspect a.pcap --check");
    let text = String::from_utf8(run.stdout).unwrap();
    assert_eq!(run.code, 1);
    assert!(text.contains("2 packets of TCP, 1 packet of ARP, 1 packet of UDP with no known"), "{text}");
    assert_eq!(folder.json("gccg-inspect a.pcap --json")["other_packets"], json!({"TCP": 2, "ARP": 1}));

    // A mirror port that has joined no group sees only PTP.
    folder.write("ptp.pcap", pcap(&[announce(START, 1)]));
    let flags = ["", "--check", "--check --allow no-media"];
    assert_eq!(flags.map(|flags| folder.run(&format!("gccg-inspect ptp.pcap {flags}")).code), [0, 1, 0]);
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
    assert!(arrival >= 2 * SECOND && longest > arrival);
    let expected = json!({"arrival_ns": {"min": arrival, "max": arrival}, "ready_ns": {"max": longest}});
    assert_contains(&report["since_origin"], &expected, "since_origin");
}
