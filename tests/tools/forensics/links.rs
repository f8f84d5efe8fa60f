//! Captures of SRT links.

use super::{codes, inspect};
use crate::corpus::truth;
use crate::support::*;
use crate::wire::*;
use serde_json::json;

// In the second word of a data packet, above its message number.
const WHOLE_MESSAGE: u32 = 0b11 << 30;
const RETRANSMITTED: u32 = 1 << 26;
const EVEN_KEY: u32 = 1 << 27;

/// A data packet that is a whole message of null packets.
fn data(index: u32, flags: u32) -> Udp {
    const SOCKET_ID: u32 = 0x1234;
    let sequence = 1000 + index;
    let message = WHOLE_MESSAGE | flags | (index + 1);
    let microseconds = index * 1000;
    let header = [sequence, message, microseconds, SOCKET_ID].map(u32::to_be_bytes);

    let [pid_high, pid_low] = ts::NULL_PID.to_be_bytes();
    let mut null_packet = vec![ts::SYNC_BYTE, pid_high, pid_low, ts::HAS_PAYLOAD];
    null_packet.resize(ts::PACKET, 0xFF);

    let payload = [header.as_flattened(), &null_packet.repeat(7)].concat();
    Udp { port: 9000, ..Udp::new(START + i64::from(index) * MS, payload) }
}

#[test]
fn srt_loss_counts_only_what_never_came() {
    let mut packets: Vec<Udp> = (0..300).map(|index| data(index, 0)).collect();
    packets.drain(100..103);
    packets.extend([100, 101].map(|index| Udp { time: START + 120 * MS, ..data(index, RETRANSMITTED) }));

    let report = inspect(&packets);
    let link = json!({"protocol": "srt", "lost": 3, "retransmitted": 2, "unrecovered": 1, "encrypted": false});
    let stream = json!({"kind": "srt", "packets": 299, "lost": 1, "link": link, "ts": {"ts_packets": 299 * 7}});
    assert_contains(&report["streams"], &json!([stream]), "srt");
    assert_eq!(codes(&report), ["link-loss", "link-recovered"]);
}

#[test]
fn an_encrypted_link_is_said_to_be_unread() {
    let report = inspect(&(0..300).map(|index| data(index, EVEN_KEY)).collect::<Vec<_>>());
    assert_contains(&report["streams"], &json!([{"kind": "srt", "link": {"encrypted": true}}]), "srt");
    assert_eq!(codes(&report), ["link-encrypted"]);
}

#[test]
#[ignore = "needs the corpus"]
fn real_srt_has_its_loss() {
    // The gaps that tshark shows in the sequence numbers. Each is filled by a retransmission.
    for (name, lost) in [("pcap/srt_stream.pcap", 0), ("pcap/srt_stream_loss_of_5.pcap", 12)] {
        let (path, _) = truth(name).remove(0);
        let report = Folder::new().json(&format!("gccg-inspect --json {path}"));

        let stream = json!({"kind": "srt", "lost": 0, "link": {"lost": lost, "retransmitted": lost}});
        assert_contains(&report["streams"], &json!([stream]), name);
    }
}
