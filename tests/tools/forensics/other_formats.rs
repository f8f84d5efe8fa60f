//! Formats that are measured and not carried: ST 2022-6 with its FEC, and ST 2110-41.

use super::{codes, inspect};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

/// 525i59.94 at 270 Mb/s takes so many packets of 1376 bytes a frame.
const PACKETS_A_FRAME: usize = 819;
const COLUMNS: usize = 5;
const ROWS: usize = 4;

fn sdi(frames: usize) -> Vec<Udp> {
    let mut sender = Sender::new(1);
    let media = Random(3).bytes(1376);
    let packet = |index: usize| {
        let since_start = index as i64 * 1001 * SECOND / (30_000 * PACKETS_A_FRAME as i64);
        // The format is stated, and there is no video timestamp: 720x486 interlaced, 30/1.001, 4:2:2 10-bit.
        let header = [0x08, (index / PACKETS_A_FRAME) as u8, 0, 0, 0x01, 0x01, 0x71, 0];
        let is_last = (index + 1).is_multiple_of(PACKETS_A_FRAME);
        sender.packet(START + since_start, (since_start * 27 / 1000).into(), is_last, &[&header, &media[..]].concat())
    };
    (0..frames * PACKETS_A_FRAME).map(packet).collect()
}

/// ST 2022-5 column FEC, each packet sent just after the last that it covers.
fn column_fec(media: &[Udp]) -> Vec<Udp> {
    let mut sender = Sender { ssrc: 0, ..Sender::new(1) };
    let mut packets = Vec::new();
    for matrix in media.chunks_exact(COLUMNS * ROWS) {
        for column in 0..COLUMNS {
            let mut sum = vec![0; 1384];
            for covered in matrix[column..].iter().step_by(COLUMNS) {
                sum.iter_mut().zip(&covered.payload[12..]).for_each(|(sum, byte)| *sum ^= byte);
            }

            let words = [0, matrix[column].sequence(), 0, 0, 0, 0, (COLUMNS as u16) << 6, (ROWS as u16) << 6];
            let last = &matrix[column + COLUMNS * (ROWS - 1)];
            let payload = [words.map(u16::to_be_bytes).as_flattened(), &sum].concat();
            packets
                .push(Udp { port: 5002, ..sender.packet(last.time + 1000, last.timestamp().into(), false, &payload) });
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
        "st2022_6": {"frames": 3, "damaged_frames": 0, "packets_per_frame": PACKETS_A_FRAME},
        "fec": {"columns": COLUMNS, "rows": ROWS, "column_packets": fec.len(), "recoverable": 0},
    });
    assert_contains(&clean, &json!({"streams": [stream, {"fec_of": "239.0.0.1:5000"}], "findings": []}), "clean");

    // A burst as long as a row is one packet of each column. One more puts two into a column.
    let mended = without(2000..2000 + COLUMNS);
    let figures = json!({"lost": 5, "st2022_6": {"damaged_frames": 1}, "fec": {"recoverable": 5, "unrecoverable": 0}});
    assert_contains(&mended["streams"][0], &figures, "a row");
    assert_eq!(codes(&mended), ["fec-recoverable"]);

    let broken = without(2000..2001 + COLUMNS);
    assert_contains(&broken["streams"][0]["fec"], &json!({"recoverable": 4, "unrecoverable": 2}), "a row and one");
    assert_eq!(codes(&broken), ["rtp-loss", "fec-recoverable"]);
}

#[test]
fn st_2110_41_is_listed_by_data_item_type() {
    // A type of 22 bits, the K bit, and the length in 32-bit words.
    let item = |item_type: u32, words: u32| {
        [&(item_type << 10 | words).to_be_bytes()[..], &vec![7; 4 * words as usize]].concat()
    };
    let mut sender = Sender::new(1);
    let packet = |frame: i64| {
        let time = START + frame * 20 * MS;
        sender.packet(time + MS, i128::from(time) * 9 / 100_000, false, &[item(0x100, 3), item(0x2000A1, 1)].concat())
    };

    let report = inspect(&(0..100).map(packet).collect::<Vec<_>>());
    let items = json!([{"type": 0x100, "items": 100, "bytes": 1200}, {"type": 0x2000A1, "items": 100, "bytes": 400}]);
    let stream = json!({"kind": "st2110-41", "data_items": items, "latency_ns": {"mean": MS}});
    assert_contains(&report, &json!({"streams": [stream], "findings": []}), "metadata");
}
