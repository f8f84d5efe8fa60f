//! Faults of ST 2110-40, and what its packets say.

use super::{Clean, inspect};
use crate::corpus::truth;
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// The user words of an ST 12-2 packet, at 25 frames a second.
fn timecode(frame: i64) -> Vec<u8> {
    let digits = [frame % 25 % 10, frame % 25 / 10, frame / 25 % 10, frame / 250, 0, 0, 0, 0];
    digits.iter().flat_map(|digit| [(*digit as u8) << 4, 0]).collect()
}

const AFD_DID: u8 = 0x41;
const UNKNOWN_DID: u8 = 0x31;
const AFD: &[u8] = &[0x4C, 0, 0, 0, 0, 0, 0, 0];
const SCTE_104_SPLICE: &[u8] =
    &[8, 255, 255, 0, 30, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 0, 14, 1, 0, 0, 0, 7, 0, 0, 15, 160, 1, 44, 0, 0, 1];

// Places in the RTP packet (RFC 8331 2.1).
const ANC_COUNT_AT: usize = RTP_HEADER + 4;
const F_BITS_AT: usize = RTP_HEADER + 5;
const FIRST_DID_AT: usize = RTP_HEADER + 12;
const IN_FIRST_USER_WORDS: usize = FIRST_DID_AT + 6;

/// 100 frames, each with timecode, AFD and a splice. After frame 50 the timecode skips `skipped` frames.
fn stream(skipped: i64, afd_did: u8) -> Vec<Udp> {
    let mut sender = Sender::new(1);
    let mut packets = Vec::new();
    for frame in 0..100 {
        let time = timecode(if frame > 50 { frame + skipped } else { frame });
        let anc = [(0x60, 0x60, &time[..]), (afd_did, 0x05, AFD), (0x41, 0x07, SCTE_104_SPLICE)];
        packets.push(sender.anc(START + frame * 40 * MS, 0, &anc));
    }
    packets
}

#[test]
fn faults_and_meaning_of_anc() {
    const INVALID_F_BITS: u8 = 0b01 << 6;
    let clean = Clean::new(stream(0, AFD_DID));
    clean.assert_finds("anc-parity", |all| all[70].payload[FIRST_DID_AT] ^= 0x80);
    clean.assert_finds("anc-checksum", |all| all[70].payload[IN_FIRST_USER_WORDS] ^= 0x10);
    clean.assert_finds("anc-field", |all| all[70].payload[F_BITS_AT] = INVALID_F_BITS);
    clean.assert_finds("anc-malformed", |all| all[70].payload[ANC_COUNT_AT] = 4);
    clean.assert_finds("rtp-marker", |all| all[70].payload[1] &= !RTP_MARKER);
    clean.assert_finds("anc-unknown-type", |all| *all = stream(0, UNKNOWN_DID));
    clean.assert_finds("timecode-jump", |all| *all = stream(30, AFD_DID));

    let expected = json!({
        "timecode": {"first": "00:00:00:00", "last": "00:00:03:24"},
        "afd": ["1001 (4:3) in a 16:9 frame"],
        "scte104": ["splice start, event 7, pre-roll 4000ms, break 30s"],
    });
    assert_contains(&inspect(&stream(0, AFD_DID))["streams"][0], &expected, "anc");
}

#[test]
#[ignore = "needs the corpus"]
fn real_anc_is_judged_and_its_captions_read() {
    let folder = Folder::new();
    for (path, truth) in truth("pcap/") {
        let stream = &truth["streams"][0];
        if stream["kind"] != "st2110-40" {
            continue;
        }
        let is_broken = path.contains("wrong") || path.contains("invalid") || stream["lost"] != 0;

        let findings = &folder.json(&format!("gccg-inspect --json {path}"))["findings"];
        let has_error = findings.as_array().unwrap().iter().any(|finding| finding["severity"] == "error");
        assert_eq!(has_error, is_broken, "{path}: {findings}");
    }

    let subtitles = |name: &str, flags: &str| {
        let (path, _) = truth(name).remove(0);
        folder.text(&format!("gccg-ingest {path} | gccg-unpack {flags}"))
    };
    assert!(subtitles("pcap/ST2110-40-OP47", "--format srt").contains("\nThis is a one row subtitle\n"));

    let cea608 = subtitles("pcap/ST2110-40-Closed", "--captions cea608");
    let cea708 = subtitles("pcap/ST2110-40-Closed", "--captions cea708");
    assert_eq!(last_words(&cea608), last_words(&cea708));
}

/// The last 40 words of subtitles, without their numbers and times.
fn last_words(text: &str) -> Vec<&str> {
    let words = text.split_whitespace().filter(|word| word.chars().all(char::is_alphabetic));
    words.rev().take(40).collect()
}
