//! Real captures against their true figures. `GCCG_CORPUS` names the folder.

use crate::support::*;
use serde_json::Value;
use sha2::{Digest, Sha256};

pub fn truth(folder: &str) -> Vec<(String, Value)> {
    let all: Value = serde_json::from_slice(&std::fs::read(corpus().join("truth.json")).unwrap()).unwrap();
    let files = all.as_object().unwrap().iter().filter(|(name, _)| name.starts_with(folder));
    files.map(|(name, truth)| (corpus().join(name).display().to_string(), truth.clone())).collect()
}

pub fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

#[test]
#[ignore = "needs the corpus"]
fn inspect_gives_the_true_figures() {
    let counts = [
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
    let formats = ["width", "height", "interlace", "rate", "sampling", "depth", "channels", "ptime_us", "anc", "ts"];
    for (path, truth) in truth("pcap/") {
        let mut streams = truth["streams"].clone();
        for stream in streams.as_array_mut().unwrap() {
            stream
                .as_object_mut()
                .unwrap()
                .retain(|key, _| counts.contains(&key.as_str()) || formats.contains(&key.as_str()));

            // The true figures call SRT `other`, and know nothing of its loss.
            if truth["notes"].as_str().is_some_and(|notes| notes.starts_with("SRT")) {
                stream["kind"] = "srt".into();
                stream["lost"] = 0.into();
            }
        }
        assert_contains(&Folder::new().json(&format!("gccg-inspect --json {path}"))["streams"], &streams, &path);
    }
}

#[test]
#[ignore = "needs the corpus"]
fn audio_and_anc_survive_ingest_linearize_and_ingest() {
    let mut tried = 0;
    for (path, truth) in truth("pcap/") {
        let (folder, stream) = (Folder::new(), &truth["streams"][0]);
        let format = match stream["kind"].as_str().unwrap() {
            _ if truth["snaplen_truncated"] == true => continue,
            "st2110-30" => format!("s{}be", stream["depth"]),
            "st2110-40" => "jsonl".into(),
            _ => continue,
        };
        folder.ok(&format!("gccg-ingest {path} -o a.gccg; gccg-linearize a.gccg -o out.pcap --sdp-out ."));
        let first = folder.bytes(&format!("gccg-unpack a.gccg --format {format}"));
        for flags in ["", "--sdp *.sdp"] {
            assert!(
                folder.bytes(&format!("gccg-ingest out.pcap {flags} | gccg-unpack --format {format}")) == first,
                "{path} {flags}"
            );
        }
        match (&stream["anc"], &truth["merged"]) {
            (Value::Object(counts), _) => {
                assert_eq!(
                    first.iter().filter(|&&byte| byte == b'\n').count() as u64,
                    counts.values().flat_map(Value::as_u64).sum::<u64>()
                );
                assert_eq!(folder.json("gccg-inspect --json out.pcap")["streams"][0]["anc"], stream["anc"], "{path}");
            }
            (_, Value::Null) => assert_eq!(sha256(&first), stream["payload_sha256"], "{path}"),
            (_, merged) => {
                // The true hash leaves out packets that both legs lost, which are silence here.
                let is_missing = |index: usize| {
                    merged["missing_seq"]
                        .as_array()
                        .unwrap()
                        .contains(&(merged["first_seq"].as_u64().unwrap() + index as u64).into())
                };
                let received = first
                    .chunks(18)
                    .enumerate()
                    .filter(|(index, _)| !is_missing(*index))
                    .flat_map(|(_, packet)| packet.to_vec());
                assert_eq!(sha256(&received.collect::<Vec<u8>>()), merged["payload_sha256_first_arrival"], "{path}");
            }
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
        Folder::new().fails(&format!("gccg-ingest {}", corpus().join("pcap").join(name).display()), words);
    }
}
