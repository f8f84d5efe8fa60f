//! Feeds that change their format, come in odd framing, or have one bad header.

use crate::ingest::capture;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::wire::*;

/// The first essence as big-endian 24-bit samples. An element has them at the top of little-endian words.
fn sound_of(elements: &[gccg::element::Element]) -> Vec<u8> {
    let words = elements.iter().flat_map(|element| element.essences[0].payload.chunks(4));
    words.flat_map(|word| [word[3], word[2], word[1]]).collect()
}

#[test]
fn more_channels_under_one_ssrc_are_a_new_format() {
    for (milliseconds, samples) in [(4000, 48), (1000, 12)] {
        let before = sines(48 * milliseconds, 2, 3);
        let after = sines(48_000, 8, 3);
        let change = START + milliseconds as i64 * MS;
        let mut sender = Sender::new(2);
        let mut packets = sender.audio(START, 48_000, 2 * 3, 48, &before);
        packets.extend(sender.audio(change, 48_000, 8 * 3, samples, &after));

        // The first 10 ms of the new format may be lost.
        let elements = capture(&packets).elements("gccg-ingest in.pcap");
        let sound = sound_of(&elements);
        assert!(sound.starts_with(&before), "{samples}");
        assert!(sound.ends_with(&after[480 * 8 * 3..]), "{samples}");

        assert!(elements.len() <= milliseconds / 20 + 52);
        let last = &elements.last().unwrap().essences[0].payload;
        assert!(last.len().is_multiple_of(8 * 4));
    }
}

#[test]
fn one_damaged_row_header_costs_one_picture_and_not_the_format() {
    const SECOND_FIELD: u8 = 0x80;
    const PLUS_1024: u8 = 0x04;
    const PLUS_256: u8 = 0x01;
    let frames = pictures(10);

    for (byte, bit) in [(ROW_NUMBER_AT, SECOND_FIELD), (ROW_NUMBER_AT, PLUS_1024), (ROW_OFFSET_AT, PLUS_256)] {
        let mut packets = Sender::new(1).video(START, &frames);
        packets[PACKETS_A_PICTURE + 5].payload[byte] ^= bit;

        let elements = capture(&packets).elements("gccg-ingest in.pcap");
        assert_eq!(indices(&elements, |element| element.concealed || element.discontinuity), [1]);
        assert!((2..10).all(|index| elements[index].essences[0].payload[..] == frames[index]));
    }
}

#[test]
fn video_at_an_unrelated_rate_keeps_every_picture() {
    let folder = Folder::new();
    let feed = |rate: &str, frames: u32, group: u8| {
        let pack = format!("gccg-pack --pattern bars --size 64x36 --channels 0 --rate {rate} --frames {frames}");
        read_pcap(&folder.bytes(&format!("{pack} | gccg-linearize --to st2110 --dest 239.0.0.{group}:5000")))
    };
    folder.write("in.pcap", pcap(&[feed("59.94", 120, 1), feed("25", 50, 2)].concat()));

    let elements = folder.elements("gccg-ingest in.pcap");
    assert_eq!(indices(&elements, |element| !element.essences[1].payload.is_empty()).len(), 50);
    assert!(elements.iter().all(|element| !element.concealed));
}

#[test]
fn a_bare_transport_stream_may_be_cut_at_any_byte_or_come_twice() {
    const DURATION: i64 = 2 * SECOND;
    let folder = Folder::new();
    let stream = folder.bytes("gccg-pack --pattern tone --frames 100 | gccg-linearize --to ts | tee in.ts");

    for (size, copies) in [(1472, 1), (7 * ts::PACKET, 2)] {
        let mut datagrams = Vec::new();
        for (index, payload) in stream.chunks(size).enumerate() {
            let time = START + (index * size) as i64 * DURATION / stream.len() as i64;
            datagrams.extend(vec![Udp::new(time, payload.to_vec()); copies]);
        }
        folder.write("in.pcap", pcap(&datagrams));
        folder.same("gccg-ingest in.pcap | gccg-unpack --audio", "gccg-ingest in.ts | gccg-unpack --audio");

        let found = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
        assert_eq!(found["kind"], "mp2t", "{found}");
        assert_eq!(found["ts"]["ts_packets"], stream.len() / ts::PACKET * copies, "{found}");
    }
}

#[test]
fn st_302_sound_may_change_its_channels() {
    let folder = Folder::new();
    let before = "gccg-pack --pattern tone --channels 2 --start 1000 --frames 100";
    let after = "gccg-pack --pattern tone --channels 8 --start 1002 --frames 100";
    folder.ok(&format!("({before} | gccg-linearize --to ts; {after} | gccg-linearize --to ts) > in.ts"));

    let ingested = folder.elements("gccg-ingest in.ts");
    let original = folder.elements(&format!("{before}; {after}"));
    assert_same(&sound_of(&ingested), &sound_of(&original), "sound");
    assert_eq!(indices(&ingested, |element| element.discontinuity).len(), 1);
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_last_picture_of_a_cut_transport_stream_is_flagged() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} -f lavfi -i testsrc2=duration=1 -c:v libx264 -bf 0 in.ts"));
    let elements = folder.elements("head -c -300 in.ts | gccg-ingest || [ $? = 2 ]");
    assert_eq!(indices(&elements, |element| element.concealed), [elements.len() - 1]);
}

#[test]
fn the_ptp_domain_comes_back_out_until_the_flow_is_retimed() {
    let mut packets = Sender::new(1).video(START, &pictures(5));
    let mut in_domain_5 = announce(START, 1);
    in_domain_5.payload[PTP_DOMAIN_AT] = 5;
    packets.push(in_domain_5);
    let folder = capture(&packets);

    let clock = |steps: &str| {
        folder.text(&format!("gccg-ingest in.pcap {steps} | gccg-sdp2json - --to sdp | tee out.sdp | grep refclk"))
    };
    assert!(!clock("| gccg-retime").contains(":5"));
    assert!(clock("").contains("08-00-11-FF-FE-00-00-01:5\r"));

    // An SDP is believed over the Announce.
    folder.ok("sed s/01:5/02:0/ out.sdp > device.sdp");
    assert!(clock("--sdp device.sdp").contains("08-00-11-FF-FE-00-00-02:0\r"));
}

#[test]
fn a_transport_stream_that_stops_and_starts_anew_keeps_its_latency() {
    let folder = Folder::new();
    let send = "gccg-pack --pattern tone --frames 150 | gccg-linearize --to ts --dest 239.0.0.1:5000";
    let mut bare = read_pcap(&folder.bytes(send));
    for packet in &mut bare {
        packet.payload.drain(..RTP_HEADER);
    }

    let mut packets = [bare.clone(), delayed(bare, 4 * SECOND)].concat();
    for at in [200, 400] {
        let noise = Udp { source: 2, payload: vec![ts::SYNC_BYTE; 300], ..packets[at] };
        packets.push(noise);
    }
    folder.write("in.pcap", pcap(&packets));

    let flow = folder.elements("gccg-ingest in.pcap");
    let whole = indices(&flow, |element| !element.concealed && !element.essences[0].payload.is_empty());
    assert_eq!(whole.len(), 300);
    for element in &flow {
        assert!(element.accumulated.t99 < 100 * MS, "{:?}", element.accumulated);
    }
}

#[test]
fn an_early_first_or_a_late_last_packet_does_not_make_48_khz_into_44_1() {
    let sound = sines(48 * 500, 2, 3);
    for (moved, by) in [(0, -44 * MS), (499, 44 * MS)] {
        let mut sender = Sender { timestamp_offset: 1 << 30, ..Sender::new(1) };
        let mut packets = sender.audio(START, 48_000, 6, 48, &sound);
        packets[moved].time += by;

        let report = capture(&packets).json("gccg-inspect --json in.pcap");
        assert_eq!(report["streams"][0]["rate"], 48_000);
    }
}

/// ST 2022-1 FEC for a row of five. Its first byte, the top of a sequence number, is also the header of an H.264 slice.
fn row_fec(row: u8) -> Vec<u8> {
    let header = [0x41, row, 0, 0, 0x80, 0, 0, 0, 0, 0, 0, 0, 0x40, 1, 5, 0];
    [&header[..], &[7; 7 * ts::PACKET]].concat()
}

#[test]
fn fec_is_not_taken_for_the_video_that_its_sequence_number_looks_like() {
    let mut sender = Sender::new(1);
    let mut packets = Vec::new();
    for row in 0..50 {
        packets.push(sender.packet(START + row as i64 * 9 * MS, row as i128 * 811, false, &row_fec(row)));
    }

    let report = capture(&packets).json("gccg-inspect --json in.pcap");
    assert_eq!(report["streams"][0]["kind"], "other");
}
