//! Formats that are measured and not carried: ST 2022-6 with its FEC, and ST 2110-41.

use super::{codes, inspect};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

const SDI_HEADER: usize = 8;
const SDI_BYTES: usize = 1376;
/// Of 525i59.94 at 270 Mb/s.
const PACKETS_A_FRAME: usize = 819;
const COLUMNS: usize = 5;
const ROWS: usize = 4;

fn sdi(frames: usize) -> Vec<Udp> {
    let mut sender = Sender::new(1);
    let media = Random(3).bytes(SDI_BYTES);

    let mut packets = Vec::new();
    for index in 0..frames * PACKETS_A_FRAME {
        // The format is stated, and there is no video timestamp: 720x486 interlaced, 30/1.001, 4:2:2 10-bit.
        let frame_count = (index / PACKETS_A_FRAME) as u8;
        let header: [u8; SDI_HEADER] = [0x08, frame_count, 0, 0, 0x01, 0x01, 0x71, 0];
        let payload = [&header, &media[..]].concat();

        let since_start = index as i64 * 1001 * SECOND / (30_000 * PACKETS_A_FRAME as i64);
        let ticks_of_27_mhz = since_start * 27 / 1000;
        let is_last = (index + 1).is_multiple_of(PACKETS_A_FRAME);
        packets.push(sender.packet(START + since_start, ticks_of_27_mhz.into(), is_last, &payload));
    }
    packets
}

/// ST 2022-5 column FEC, each packet sent just after the last that it covers.
fn column_fec(media: &[Udp]) -> Vec<Udp> {
    let mut sender = Sender { ssrc: 0, ..Sender::new(1) };
    let mut packets = Vec::new();
    for matrix in media.chunks_exact(COLUMNS * ROWS) {
        for column in 0..COLUMNS {
            let mut parity = vec![0; SDI_HEADER + SDI_BYTES];
            for covered in matrix[column..].iter().step_by(COLUMNS) {
                for (parity, byte) in parity.iter_mut().zip(covered.rtp_payload()) {
                    *parity ^= byte;
                }
            }

            // The step between the packets covered and their count have ten bits each, at the top of a word.
            let first_sequence = matrix[column].sequence();
            let header = [0, first_sequence, 0, 0, 0, 0, (COLUMNS as u16) << 6, (ROWS as u16) << 6];
            let payload = [header.map(u16::to_be_bytes).as_flattened(), &parity].concat();

            let last = &matrix[column + COLUMNS * (ROWS - 1)];
            let packet = sender.packet(last.time + 1000, last.timestamp().into(), false, &payload);
            packets.push(Udp { port: 5002, ..packet });
        }
    }
    packets
}

#[test]
fn st_2022_6_is_measured_and_its_fec_weighed_against_its_loss() {
    let media = sdi(4);
    let fec = column_fec(&media);
    let without = |lost: std::ops::Range<usize>| inspect(&[&media[..lost.start], &media[lost.end..], &fec].concat());

    let clean = without(0..0);
    let stream = json!({
        "kind": "st2022-6", "width": 720, "interlace": true, "rate": "30000/1001",
        "st2022_6": {"frames": 4, "damaged_frames": 0, "packets_per_frame": PACKETS_A_FRAME},
        "fec": {"columns": COLUMNS, "rows": ROWS, "column_packets": fec.len(), "recoverable": 0},
    });
    assert_contains(&clean, &json!({"streams": [stream, {"fec_of": "239.0.0.1:5000"}], "findings": []}), "clean");

    let joined_late = inspect(&media[1..]);
    assert_contains(&joined_late["streams"][0]["st2022_6"], &json!({"frames": 3, "damaged_frames": 0}), "late");

    // A burst as long as a row is one packet of each column. One more puts two into a column.
    let mended = without(2000..2000 + COLUMNS);
    let figures = json!({"lost": 5, "st2022_6": {"damaged_frames": 1}, "fec": {"recoverable": 5, "unrecoverable": 0}});
    assert_contains(&mended["streams"][0], &figures, "a row");
    assert_eq!(codes(&mended), ["fec-recoverable"]);

    let broken = without(2000..2001 + COLUMNS);
    assert_contains(&broken["streams"][0]["fec"], &json!({"recoverable": 4, "unrecoverable": 2}), "a row and one");
    assert_eq!(codes(&broken), ["rtp-loss", "fec-recoverable"]);
}

/// Its header has a type of 22 bits, the K bit, and the length in 32-bit words.
fn data_item(item_type: u32, words: u32) -> Vec<u8> {
    let header = item_type << 10 | words;
    [header.to_be_bytes().to_vec(), vec![7; 4 * words as usize]].concat()
}

#[test]
fn st_2110_41_is_listed_by_data_item_type() {
    let payload = [data_item(0x100, 3), data_item(0x2000A1, 1)].concat();
    let mut sender = Sender::new(1);
    let mut packets = Vec::new();
    for frame in 0..100 {
        let time = START + frame * 20 * MS;
        packets.push(sender.packet(time + MS, video_ticks(time), false, &payload));
    }

    let report = inspect(&packets);
    let items = json!([{"type": 0x100, "items": 100, "bytes": 1200}, {"type": 0x2000A1, "items": 100, "bytes": 400}]);
    let stream = json!({"kind": "st2110-41", "data_items": items, "latency_ns": {"mean": MS}});
    assert_contains(&report, &json!({"streams": [stream], "findings": []}), "metadata");
}

#[test]
fn st_2110_41_with_the_size_and_pace_of_sound_is_told_from_a_steady_tone() {
    const SAMPLES_A_PACKET: i64 = 48;
    /// With their header, as long as a packet of stereo L24.
    const WORDS: u32 = 71;

    let kind_with = |last_byte_of: fn(i64) -> u8| {
        let mut sender = Sender::new(1);
        let mut payload = data_item(0x100, WORDS);
        let mut packets = Vec::new();
        for index in 0..200 {
            *payload.last_mut().unwrap() = last_byte_of(index);
            packets.push(sender.packet(START + index * MS, (index * SAMPLES_A_PACKET).into(), false, &payload));
        }
        inspect(&packets)["streams"][0]["kind"].clone()
    };

    assert_eq!(kind_with(|index| index as u8), "st2110-41");
    assert_ne!(kind_with(|_| 1), "st2110-41");
}
