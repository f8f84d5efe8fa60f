//! Real captures against their true figures. `GCCG_CORPUS` names the folder.

use crate::support::*;
use serde_json::Value;
use sha2::{Digest, Sha256};

/// The path of the corpus's capture of JPEG XS.
pub fn jpeg_xs_capture() -> String {
    let (path, _) = truth("pcap/125mbps").remove(0);
    path
}

/// The path and the true figures of each file whose name starts with `prefix`.
pub fn truth(prefix: &str) -> Vec<(String, Value)> {
    let text = std::fs::read(corpus().join("truth.json")).unwrap();
    let all: Value = serde_json::from_slice(&text).unwrap();

    let files = all.as_object().unwrap().iter().filter(|(name, _)| name.starts_with(prefix));
    files.map(|(name, truth)| (corpus().join(name).display().to_string(), truth.clone())).collect()
}

pub fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

const COUNT_KEYS: [&str; 14] = [
    "src",
    "dst",
    "ssrc",
    "payload_type",
    "kind",
    "packets",
    "lost",
    "duplicates",
    "reordered",
    "first_seq",
    "last_seq",
    "markers",
    "with_header_extension",
    "with_padding_bit",
];
const FORMAT_KEYS: [&str; 10] =
    ["width", "height", "interlace", "rate", "sampling", "depth", "channels", "ptime_us", "anc", "ts"];

/// What a report should say of the streams of a capture.
fn expected_streams(truth: &Value) -> Value {
    let is_reported = |key: &str| COUNT_KEYS.contains(&key) || FORMAT_KEYS.contains(&key);
    let is_srt = truth["notes"].as_str().is_some_and(|notes| notes.starts_with("SRT"));

    let mut streams = truth["streams"].clone();
    for stream in streams.as_array_mut().unwrap() {
        stream.as_object_mut().unwrap().retain(|key, _| is_reported(key));

        // The true figures call SRT `other`, and know nothing of its loss.
        if is_srt {
            stream["kind"] = "srt".into();
            stream["lost"] = 0.into();
        }
    }
    streams
}

#[test]
#[ignore = "needs the corpus"]
fn inspect_gives_the_true_figures() {
    for (path, truth) in truth("pcap/") {
        let report = Folder::new().json(&format!("gccg-inspect --json {path}"));
        assert_contains(&report["streams"], &expected_streams(&truth), &path);
    }
}

/// The true hash of two legs leaves out the packets that both lost, which are silence in `sound`.
fn without_missing_packets(sound: &[u8], merged: &Value) -> Vec<u8> {
    const PACKET_BYTES: usize = 18;
    let missing = merged["missing_seq"].as_array().unwrap();
    let first_sequence = merged["first_seq"].as_u64().unwrap();

    let mut received = Vec::new();
    for (sequence, packet) in (first_sequence..).zip(sound.chunks(PACKET_BYTES)) {
        if !missing.contains(&sequence.into()) {
            received.extend(packet);
        }
    }
    received
}

#[test]
#[ignore = "needs the corpus"]
fn audio_and_anc_survive_ingest_linearize_and_ingest() {
    let mut tried = 0;
    for (path, truth) in truth("pcap/") {
        if truth["snaplen_truncated"] == true {
            continue;
        }
        let stream = &truth["streams"][0];
        let format = match stream["kind"].as_str().unwrap() {
            "st2110-30" => format!("s{}be", stream["depth"]),
            "st2110-40" => "jsonl".into(),
            _ => continue,
        };

        let folder = Folder::new();
        folder.ok(&format!("gccg-ingest {path} -o a.gccg; gccg-linearize a.gccg -o out.pcap --sdp-out ."));
        let first = folder.bytes(&format!("gccg-unpack a.gccg --format {format}"));
        for flags in ["", "--sdp *.sdp"] {
            let again = folder.bytes(&format!("gccg-ingest out.pcap {flags} | gccg-unpack --format {format}"));
            assert!(again == first, "{path} {flags}");
        }

        let merged = &truth["merged"];
        if let Some(counts) = stream["anc"].as_object() {
            let lines = first.iter().filter(|&&byte| byte == b'\n').count();
            let anc_packets: u64 = counts.values().flat_map(Value::as_u64).sum();
            assert_eq!(lines as u64, anc_packets);
            assert_eq!(folder.json("gccg-inspect --json out.pcap")["streams"][0]["anc"], stream["anc"], "{path}");
        } else if merged.is_null() {
            assert_eq!(sha256(&first), stream["payload_sha256"], "{path}");
        } else {
            let received = without_missing_packets(&first, merged);
            assert_eq!(sha256(&received), merged["payload_sha256_first_arrival"], "{path}");
        }
        tried += 1;
    }
    assert!(tried >= 15, "only {tried} captures");
}

#[test]
#[ignore = "needs the corpus"]
fn captures_with_nothing_to_carry_say_why() {
    for (name, words) in [
        ("eemebe_t_1080i59.pcap", "no whole pictures"),
        ("anc_truncated.pcap.gz", "snapshot length"),
        ("srt_stream.pcap", "carries neither a transport stream nor RTP"),
    ] {
        let path = corpus().join("pcap").join(name);
        Folder::new().fails(&format!("gccg-ingest {}", path.display()), words);
    }
}
