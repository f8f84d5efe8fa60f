//! Captures of SRT links.

use super::{codes, inspect};
use crate::corpus::truth;
use crate::support::*;
use crate::wire::*;
use serde_json::json;

const RETRANSMITTED: u32 = 1 << 26;
const EVEN_KEY: u32 = 1 << 27;

/// A data packet that is a whole message of null packets.
fn data(index: u32, flags: u32) -> Udp {
    let header = [1000 + index, 0xC000_0000 | flags | (index + 1), index * 1000, 0x1234].map(u32::to_be_bytes);
    let null_packet = [&[0x47, 0x1F, 0xFF, 0x10][..], &[0xFF; 184]].concat();
    let payload = [header.as_flattened(), &null_packet.repeat(7)].concat();
    Udp { time: START + i64::from(index) * MS, source: 1, group: 1, port: 9000, payload }
}

#[test]
fn srt_loss_counts_only_what_never_came() {
    let mut packets: Vec<Udp> =
        (0..300).filter(|index| !(100..103).contains(index)).map(|index| data(index, 0)).collect();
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
        let report = Folder::new().json(&format!("gccg-inspect --json {}", truth(name)[0].0));
        assert_contains(
            &report["streams"],
            &json!([{"kind": "srt", "lost": 0, "link": {"lost": lost, "retransmitted": lost}}]),
            name,
        );
    }
}
