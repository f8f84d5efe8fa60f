//! Each finding on a capture with that one fault, beside its clean twin.

mod anc;
mod checks;
mod links;
mod live;
mod other_formats;
mod rtp;
mod senders;
mod video;

use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

/// The codes of a report's findings, the worst first.
pub fn codes(report: &Value) -> Vec<&str> {
    let mut codes: Vec<&str> =
        report["findings"].as_array().unwrap().iter().map(|one| one["code"].as_str().unwrap()).collect();
    codes.dedup();
    codes
}

fn inspect(packets: &[Udp]) -> Value {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(packets));
    folder.json("gccg-inspect --json a.pcap")
}

/// A code, and how to plant its fault.
type Fault<'a> = (&'a str, &'a dyn Fn(&mut Vec<Udp>));

#[track_caller]
fn each_fault_gives_its_code(clean: &[Udp], faults: &[Fault]) {
    assert_eq!(inspect(clean)["findings"], json!([]));
    for (code, plant) in faults {
        let mut packets = clean.to_vec();
        plant(&mut packets);
        let report = inspect(&packets);
        assert_eq!(codes(&report), [*code], "{}", report["findings"]);
    }
}

/// 700 ms of stereo L24 in packets of 1 ms, with a latency of 1.1 ms.
fn sound(group: u8) -> Vec<Udp> {
    Sender::new(group).audio(START, 48_000, 6, 48, &sines(48 * 700, 2, 3))
}

/// Adds to the 32-bit word at byte `at` of the RTP packet.
fn add_to(packet: &mut Udp, at: usize, step: u32) {
    let word = u32::from_be_bytes(packet.payload[at..at + 4].try_into().unwrap());
    packet.payload[at..at + 4].copy_from_slice(&word.wrapping_add(step).to_be_bytes());
}
