//! Each finding on a capture with that one fault, beside its clean twin.

mod anc;
mod checks;
mod links;
mod live;
mod many_streams;
mod other_formats;
mod rtp;
mod senders;
mod video;

use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

/// The codes of a report's findings, the worst first.
pub fn codes(report: &Value) -> Vec<&str> {
    let findings = report["findings"].as_array().unwrap();
    let mut codes: Vec<&str> = findings.iter().map(|finding| finding["code"].as_str().unwrap()).collect();
    codes.dedup();
    codes
}

fn inspect(packets: &[Udp]) -> Value {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(packets));
    folder.json("gccg-inspect --json a.pcap")
}

/// Packets in which nothing is found.
struct Clean(Vec<Udp>);

impl Clean {
    #[track_caller]
    fn new(packets: Vec<Udp>) -> Clean {
        assert_eq!(inspect(&packets)["findings"], json!([]));
        Clean(packets)
    }

    /// A copy with this fault gets the finding `code`, and no other.
    #[track_caller]
    fn assert_finds(&self, code: &str, plant: impl FnOnce(&mut Vec<Udp>)) {
        let mut packets = self.0.clone();
        plant(&mut packets);

        let report = inspect(&packets);
        assert_eq!(codes(&report), [code], "{}", report["findings"]);
    }
}

fn lose(packets: &mut Vec<Udp>, burst: std::ops::Range<usize>) {
    packets.drain(burst);
}

fn delay(packets: &mut [Udp], by: i64) {
    for packet in packets {
        packet.time += by;
    }
}

/// 700 ms of stereo L24 in packets of 1 ms, with a latency of 1.1 ms.
fn sound(group: u8) -> Vec<Udp> {
    Sender::new(group).audio(START, 48_000, 6, 48, &sines(48 * 700, 2, 3))
}

/// Adds to the 32-bit word at byte `at` of each RTP packet.
fn add_to(packets: &mut [Udp], at: usize, step: u32) {
    for packet in packets {
        let word = packet.payload[at..].first_chunk_mut().unwrap();
        *word = u32::from_be_bytes(*word).wrapping_add(step).to_be_bytes();
    }
}

fn shift_sequence(packets: &mut [Udp], step: u16) {
    for packet in packets {
        let sequence = packet.sequence().wrapping_add(step);
        packet.payload[RTP_SEQUENCE_AT..][..2].copy_from_slice(&sequence.to_be_bytes());
    }
}
