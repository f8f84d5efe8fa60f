//! Faults of ST 2110-40, and what its packets say.

use super::{each_fault_gives_its_code, inspect};
use crate::corpus::truth;
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// The user words of an ST 12-2 packet, at 25 frames a second.
fn timecode(frame: i64) -> Vec<u8> {
    let digits = [frame % 25 % 10, frame % 25 / 10, frame / 25 % 10, frame / 250, 0, 0, 0, 0];
    digits.iter().flat_map(|digit| [(*digit as u8) << 4, 0]).collect()
}

#[test]
fn faults_and_meaning_of_anc() {
    let splice: &[u8] =
        &[8, 255, 255, 0, 30, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 0, 14, 1, 0, 0, 0, 7, 0, 0, 15, 160, 1, 44, 0, 0, 1];
    let stream = |skip: i64, did: u8| {
        let mut sender = Sender::new(1);
        let packet = |frame: i64| {
            let time = timecode(frame + skip * (frame > 50) as i64);
            sender.anc(
                START + frame * 40 * MS,
                0,
                &[(0x60, 0x60, &time), (did, 0x05, &[0x4C, 0, 0, 0, 0, 0, 0, 0]), (0x41, 0x07, splice)],
            )
        };
        (0..100).map(packet).collect::<Vec<Udp>>()
    };

    each_fault_gives_its_code(
        &stream(0, 0x41),
        &[
            ("anc-parity", &|all| all[70].payload[24] ^= 0x80),
            ("anc-checksum", &|all| all[70].payload[30] ^= 0x10),
            ("anc-field", &|all| all[70].payload[17] = 0x40),
            ("anc-malformed", &|all| all[70].payload[16] = 4),
            ("rtp-marker", &|all| all[70].payload[1] &= 0x7F),
            ("anc-unknown-type", &|all| *all = stream(0, 0x31)),
            ("timecode-jump", &|all| *all = stream(30, 0x41)),
        ],
    );

    let expected = json!({
        "timecode": {"first": "00:00:00:00", "last": "00:00:03:24"},
        "afd": ["1001 (4:3) in a 16:9 frame"],
        "scte104": ["splice start, event 7, pre-roll 4000ms, break 30s"],
    });
    assert_contains(&inspect(&stream(0, 0x41))["streams"][0], &expected, "anc");
}

#[test]
#[ignore = "needs the corpus"]
fn real_anc_is_judged_and_its_captions_read() {
    let folder = Folder::new();
    for (path, truth) in truth("pcap/").into_iter().filter(|(_, truth)| truth["streams"][0]["kind"] == "st2110-40") {
        let report = folder.json(&format!("gccg-inspect --json {path}"));
        let errors = report["findings"].as_array().unwrap().iter().filter(|one| one["severity"] == "error");
        let is_broken = ["wrong", "invalid"].iter().any(|word| path.contains(word)) || truth["streams"][0]["lost"] != 0;
        assert_eq!(errors.count() > 0, is_broken, "{path}: {}", report["findings"]);
    }

    let srt = |name: &str, flags: &str| folder.text(&format!("gccg-ingest {} | gccg-unpack {flags}", truth(name)[0].0));
    assert!(srt("pcap/ST2110-40-OP47", "--format srt").contains("\nThis is a one row subtitle\n"));
    let words = |service: &str| {
        let text = srt("pcap/ST2110-40-Closed", &format!("--captions {service}"));
        text.split_whitespace()
            .filter(|word| word.chars().all(char::is_alphabetic))
            .rev()
            .take(40)
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(words("cea608"), words("cea708"));
}
