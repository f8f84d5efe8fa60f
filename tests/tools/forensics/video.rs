//! Faults of ST 2110-20, and the sender types of ST 2110-21.

use super::{Clean, add_to, codes, delay, inspect};
use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

const PACKETS_A_FRAME: usize = 2160;

/// Three frames of 720p50, as `gccg-linearize` sends them.
fn video(flags: &str) -> Vec<Udp> {
    let start = START / SECOND;
    let pack = format!("gccg-pack --pattern bars --size 1280x720 --rate 50 --channels 0 --frames 3 --start {start}");
    read_pcap(&Folder::new().bytes(&format!("{pack} | gccg-linearize --to st2110 {flags}")))
}

/// Sends the packets in bursts of `size`, a nanosecond apart.
fn bunch(packets: &mut [Udp], size: usize) {
    for burst in packets.chunks_mut(size) {
        let start = burst[0].time;
        for (time, packet) in (start..).zip(burst) {
            packet.time = time;
        }
    }
}

/// Gives the packet a header extension of 100 words.
fn inflate(packet: &mut Udp) {
    let extension = [vec![0, 0, 0, 100], vec![0; 400]].concat();
    packet.payload[0] |= RTP_EXTENSION;
    packet.payload.splice(RTP_HEADER..RTP_HEADER, extension);
}

#[test]
fn faults_of_video() {
    let packets = video("");
    assert_eq!(packets.len(), 3 * PACKETS_A_FRAME);

    each_fault_gives_its_code(&Clean::new(packets.clone()));
    senders_get_their_type(&packets);
    a_late_sender_may_not_choose_its_offset_against_an_sdp(&packets);
}

fn each_fault_gives_its_code(clean: &Clean) {
    clean.assert_finds("rtp-marker", |all| all[PACKETS_A_FRAME - 1].payload[1] &= !RTP_MARKER);
    clean.assert_finds("rtp-marker", |all| all[3000].payload[1] |= RTP_MARKER);
    clean.assert_finds("rtp-timestamp", |all| add_to(&mut all[2 * PACKETS_A_FRAME..], RTP_TIMESTAMP_AT, 20));
    clean.assert_finds("rtp-oversize", |all| inflate(&mut all[100]));

    clean.assert_finds("st2110-21-cinst", |all| bunch(all, 40));
    clean.assert_finds("st2110-21-offset", |all| delay(all, 300_000));

    // The capture's clock is far off, or too coarse.
    clean.assert_finds("st2110-21-unjudged", |all| delay(all, 1000 * SECOND));
    clean.assert_finds("st2110-21-unjudged", |all| {
        for packet in all {
            packet.time -= packet.time % 100_000;
        }
    });
}

fn shaping(packets: &[Udp]) -> Value {
    inspect(packets)["streams"][0]["st2110_21"].clone()
}

fn senders_get_their_type(packets: &[Udp]) {
    // Packets are read every 8.889 µs and sent two reads early.
    let gapped = shaping(packets);
    let limits = json!({"cmax_narrow": 4, "cmax_wide": 16, "vrx_full_narrow": 8, "vrx_full_wide": 720});
    assert_contains(&gapped, &limits, "limits");
    assert_contains(&gapped, &json!({"verdict": "narrow", "schedule": "gapped", "cinst": 0, "vrx": 2}), "gapped");

    let linear = shaping(&video("--pacing linear"));
    assert_contains(&linear, &json!({"verdict": "narrow linear", "schedule": "linear"}), "linear");

    // A burst of ten puts nine more in each bucket.
    let mut bursts = packets.to_vec();
    bunch(&mut bursts, 10);
    assert_contains(&shaping(&bursts), &json!({"verdict": "wide", "cinst": 9, "vrx": 11}), "bursts");

    // With no SDP, the figures are those of the offset that fits.
    let late = shaping(&delayed(bursts, MS));
    assert_contains(&late, &json!({"verdict": "wide", "vrx": 9}), "late");
    assert!(late["tro_ns"].as_i64() >= late["first_packet_time_ns"]["max"].as_i64(), "{late}");

    let captured_in_utc = delayed(packets.to_vec(), -37 * SECOND);
    assert_eq!(shaping(&captured_in_utc), gapped);
}

fn a_late_sender_may_not_choose_its_offset_against_an_sdp(packets: &[Udp]) {
    let folder = Folder::new();
    folder.write("clean.pcap", pcap(packets));
    folder.write("late.pcap", pcap(&delayed(packets.to_vec(), MS)));

    folder.ok("gccg-sdp2json clean.pcap --to sdp | sed s/2110TPW/2110TPN/ > a.sdp");
    folder.ok("gccg-inspect clean.pcap --sdp a.sdp --fail-on info");
    assert_eq!(codes(&folder.json("gccg-inspect --json late.pcap --sdp a.sdp")), ["st2110-21-vrx", "sdp-mismatch"]);

    folder.ok("sed -i 's/TP=/TROFF=1750; TP=/' a.sdp");
    folder.ok("gccg-inspect late.pcap --sdp a.sdp --fail-on info");
}
