//! gccg-linearize: T_drain, the late policies and the packet schedule.

use crate::support::*;
use crate::wire::*;
use gccg::element::{Element, Latency};

/// Ten elements with a T99 of 30 ms, of which number 3 is 4 ms late and number 6 never comes.
fn troubled_flow() -> (Folder, Vec<Element>) {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 64x36 --frames 10");
    for (index, element) in flow.iter_mut().enumerate() {
        element.accumulated = Latency { tmin: 10 * MS, t99: 30 * MS };
        element.ready += if index == 3 { 34 * MS } else { (10 + index as i64) * MS };
    }
    folder.write("in.gccg", stream_of(&[&flow[..6], &flow[7..]].concat()));
    (folder, flow)
}

#[test]
fn elements_drain_at_lat_plus_t99_plus_margin() {
    let (folder, flow) = troubled_flow();
    let output = folder.elements("gccg-linearize in.gccg --margin 5ms");
    assert!(
        output
            .iter()
            .map(|element| (element.cot, element.ready))
            .eq(flow.iter().map(|element| (element.cot, element.lat + 35 * MS)))
    );
    assert_eq!(indices(&output, |element| element.concealed), [6]);
}

#[test]
fn late_policies_keep_the_cadence_and_count() {
    let (folder, flow) = troubled_flow();
    let run = folder.ok("gccg-linearize in.gccg");
    assert!(
        run.stderr.contains("1 element late by up to 4ms") && run.stderr.contains("1 element missing"),
        "{}",
        run.stderr
    );
    let (repeated, black) = (elements(&run.stdout), folder.elements("gccg-linearize in.gccg --late black"));
    for slot in [3, 6] {
        assert_eq!(repeated[slot].essences[0].payload, flow[slot - 1].essences[0].payload);
        assert_eq!(repeated[slot].essences[1].payload[..], [0; 960 * 8]);
        assert!(black[slot].essences[0].payload.chunks(5).all(|pgroup| pgroup == [0x80, 0x04, 0x08, 0x00, 0x40]));
    }
    assert_eq!((indices(&repeated, |element| element.concealed), repeated.len()), (vec![3, 6], 10));
    let kept = folder.elements("gccg-linearize in.gccg --late drop").into_iter().map(|element| element.ready);
    assert!(kept.eq([0, 1, 2, 4, 5, 7, 8, 9].map(|slot| flow[slot].lat + 30 * MS)));
}

#[test]
fn video_packets_follow_the_schedules_of_st_2110_21() {
    let folder = Folder::new();
    folder.ok(&format!("gccg-pack --pattern bars --channels 0 --frames 2 --start {} -o a.gccg", START / SECOND));
    // 4320 packets; TRO is 43 of 1125 lines, and the gapped schedule fills 1080 of them.
    for (pacing, spacing) in [("gapped", 20e6 * 0.96 / 4320.0), ("linear", 20e6 / 4320.0)] {
        let packets = read_pcap(
            &folder.bytes(&format!("gccg-linearize a.gccg --to st2110 --pacing {pacing} --sdp-out {pacing}")),
        );
        assert_eq!(packets.len(), 8640);
        for (index, packet) in packets.iter().enumerate() {
            let read = (index / 4320) as f64 * 20e6 + 20e6 * 43.0 / 1125.0 + (index % 4320) as f64 * spacing;
            let early = (read - (packet.time - START) as f64) / spacing;
            assert!((0.5..4.0).contains(&early), "{pacing}: packet {index} is {early} reads early");
        }
    }
    assert!(
        folder.text("cat gapped/*").contains("TP=2110TPN\r\n")
            && folder.text("cat linear/*").contains("TP=2110TPNL\r\n")
    );
}

#[test]
fn two_legs_carry_the_same_packets_and_their_sdp_joins_them() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern tone --frames 5 | gccg-linearize -o a.pcap --dest 239.0.0.1:6000 --dest2 239.0.0.2:6000 --ptime 125us --sdp-out .");
    let packets = read_pcap(&folder.read("a.pcap"));
    assert_eq!(packets.len(), 1600);
    assert!(
        packets.chunks(2).all(|pair| pair[0].payload == pair[1].payload && [pair[0].group, pair[1].group] == [1, 2])
    );
    assert!(folder.text("cat 0-audio.sdp").contains("a=group:DUP primary secondary"));
    folder.same(
        "gccg-ingest a.pcap --sdp 0-audio.sdp | gccg-unpack",
        "gccg-pack --pattern tone --frames 5 | gccg-unpack",
    );
    folder.fails(
        "gccg-pack --pattern bars --size 64x36 -o a.gccg; gccg-linearize a.gccg --dest 239.0.0.1:6000",
        "once for each essence",
    );
}

#[test]
fn a_flow_whose_time_goes_back_still_leaves_in_order() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 64x36 --frames 4 -o a.gccg; cat a.gccg a.gccg >twice.gccg; gccg-linearize twice.gccg -o a.pcap");
    assert!(read_pcap(&folder.read("a.pcap")).is_sorted_by_key(|packet| packet.time));
    for essence in ["--video", "--audio"] {
        folder
            .same(&format!("gccg-ingest a.pcap | gccg-unpack {essence}"), &format!("gccg-unpack twice.gccg {essence}"));
    }
}

#[test]
fn alpha_leaves_as_a_key_stream_and_stripes_leave_joined() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --channels 0 --size 64x36 --frames 3 --pixel-format yuva422p10le --layout planar --stripes 4 -o a.gccg");
    folder.ok("gccg-linearize a.gccg --to st2110 | gccg-ingest -o b.gccg");
    folder.same("gccg-unpack b.gccg --essence 0", "gccg-unpack a.gccg");
    assert!(folder.bytes("gccg-unpack b.gccg --essence 1 --format gray10le") == [0xFF, 0x03].repeat(64 * 36 * 3));
}

#[test]
fn a_live_essence_that_stops_is_concealed_and_one_at_half_the_rate_is_not() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 64x36 --frames 20 --timecode 01:00:00:00");
    for (index, element) in flow.iter_mut().enumerate() {
        element.live = true;
        let gccg::essence::Format::Video(video) = &mut element.essences[0].format else { panic!() };
        video.rate = gccg::time::Rate::hz(25);
        let is_absent = [index % 2 == 1 || (6..10).contains(&index), (12..15).contains(&index), index == 17];
        for (essence, _) in element.essences.iter_mut().zip(is_absent).filter(|(_, is_absent)| *is_absent) {
            (essence.payload, essence.units) = Default::default();
        }
    }
    folder.write("in.gccg", stream_of(&flow));
    let out = folder.elements("gccg-linearize in.gccg");
    let concealed = [0, 1, 2].map(|at| indices(&out, |element| element.essences[at].concealed));
    assert_eq!(concealed, [vec![6, 8], vec![12, 13, 14], vec![17]]);
    assert!(out[8].essences[0].payload == flow[4].essences[0].payload && out[7].essences[0].payload.is_empty());
    assert_eq!(out[13].essences[1].payload[..], [0; 960 * 8]);
}

#[test]
fn no_output_belies_its_name() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern tone --frames 5 -o a.gccg; gccg-linearize a.gccg -o a.pcapng");
    assert!(folder.read("a.pcapng").starts_with(&[0x0A, 0x0D, 0x0D, 0x0A]));
    folder.same("gccg-ingest a.pcapng | gccg-unpack", "gccg-unpack a.gccg");

    for output in ["-o x.mkv", "-o x.wav", "--to ts -o x.mp4", "--to st2110 -o x.mov"] {
        folder.fails(&format!("gccg-linearize a.gccg {output}"), "gccg-unpack");
    }
    for output in ["--to st2110 -o x.ts", "--to elements -o x.pcap", "--to ts -o x.gccg"] {
        folder.fails(&format!("gccg-linearize a.gccg {output}"), "not a .");
    }
    assert_eq!(folder.text("ls"), "a.gccg\na.pcapng\n");
}
