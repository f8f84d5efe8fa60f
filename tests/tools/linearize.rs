//! gccg-linearize: T_drain, the late policies and the packet schedule.

use crate::support::*;
use crate::wire::*;
use gccg::element::{Element, Latency};
use gccg::essence::{Essence, Format};
use gccg::time::Rate;

/// Of stereo, for 20 ms.
const SILENCE: [u8; 960 * 8] = [0; 960 * 8];
const BLACK_PGROUP: [u8; 5] = [0x80, 0x04, 0x08, 0x00, 0x40];

/// Ten elements with a T99 of 30 ms, of which number 3 is 4 ms late. All but number 6 are written to in.gccg.
fn troubled_flow(folder: &Folder) -> Vec<Element> {
    let mut flow = folder.elements("gccg-pack --pattern bars --size 64x36 --frames 10");
    for (index, element) in flow.iter_mut().enumerate() {
        element.accumulated = Latency { tmin: 10 * MS, t99: 30 * MS };
        element.ready += if index == 3 { 34 * MS } else { (10 + index as i64) * MS };
    }
    folder.write("in.gccg", stream_of(&[&flow[..6], &flow[7..]].concat()));
    flow
}

#[test]
fn elements_drain_at_lat_plus_t99_plus_margin() {
    let folder = Folder::new();
    let flow = troubled_flow(&folder);

    let output = folder.elements("gccg-linearize in.gccg --margin 5ms");
    assert_eq!(output.len(), flow.len());
    for (drained, original) in output.iter().zip(&flow) {
        assert_eq!(drained.cot, original.cot);
        assert_eq!(drained.ready, original.lat + 35 * MS);
    }
    assert_eq!(indices(&output, |element| element.concealed), [6]);
}

#[test]
fn late_policies_keep_the_cadence_and_count() {
    let folder = Folder::new();
    let flow = troubled_flow(&folder);

    let run = folder.ok("gccg-linearize in.gccg");
    run.assert_says("1 element late by up to 4ms");
    run.assert_says("1 element missing");
    let repeated = elements(&run.stdout);
    assert_eq!(repeated.len(), 10);
    assert_eq!(indices(&repeated, |element| element.concealed), [3, 6]);

    let black = folder.elements("gccg-linearize in.gccg --late black");
    for slot in [3, 6] {
        assert_eq!(repeated[slot].essences[0].payload, flow[slot - 1].essences[0].payload);
        assert_eq!(repeated[slot].essences[1].payload[..], SILENCE);
        assert!(black[slot].essences[0].payload.chunks(5).all(|pgroup| pgroup == BLACK_PGROUP));
    }

    let kept = folder.elements("gccg-linearize in.gccg --late drop");
    let left_at: Vec<i64> = kept.iter().map(|element| element.ready).collect();
    assert_eq!(left_at, [0, 1, 2, 4, 5, 7, 8, 9].map(|slot| flow[slot].lat + 30 * MS));
}

#[test]
fn video_packets_follow_the_schedules_of_st_2110_21() {
    const PACKETS_A_FRAME: usize = 4320;
    const PERIOD: f64 = 20e6;
    // TRO is 43 of 1125 lines, and the gapped schedule fills 1080 of them.
    const READ_OFFSET: f64 = PERIOD * 43.0 / 1125.0;
    const ACTIVE: f64 = 1080.0 / 1125.0;

    let folder = Folder::new();
    folder.ok(&format!("gccg-pack --pattern bars --channels 0 --frames 2 --start {} -o a.gccg", START / SECOND));

    for (pacing, share_of_period, sender_type) in [("gapped", ACTIVE, "2110TPN"), ("linear", 1.0, "2110TPNL")] {
        let capture = folder.bytes(&format!("gccg-linearize a.gccg --to st2110 --pacing {pacing} --sdp-out {pacing}"));
        assert!(folder.text(&format!("cat {pacing}/*")).contains(&format!("TP={sender_type}\r\n")));
        let packets = read_pcap(&capture);
        assert_eq!(packets.len(), 2 * PACKETS_A_FRAME);

        let spacing = PERIOD * share_of_period / PACKETS_A_FRAME as f64;
        for (index, packet) in packets.iter().enumerate() {
            let frame_start = (index / PACKETS_A_FRAME) as f64 * PERIOD;
            let read = frame_start + READ_OFFSET + (index % PACKETS_A_FRAME) as f64 * spacing;
            let early = (read - (packet.time - START) as f64) / spacing;
            assert!((0.5..4.0).contains(&early), "{pacing}: packet {index} is {early} reads early");
        }
    }
}

#[test]
fn two_legs_carry_the_same_packets_and_their_sdp_joins_them() {
    let folder = Folder::new();
    let tone = "gccg-pack --pattern tone --frames 5";
    let legs = "--dest 239.0.0.1:6000 --dest2 239.0.0.2:6000";
    folder.ok(&format!("{tone} | gccg-linearize -o a.pcap {legs} --ptime 125us --sdp-out ."));

    let packets = read_pcap(&folder.read("a.pcap"));
    assert_eq!(packets.len(), 1600);
    for [first, second] in packets.as_chunks().0 {
        assert_eq!(first.group, 1);
        assert_eq!(second.group, 2);
        assert_eq!(first.payload, second.payload);
    }

    assert!(folder.text("cat 0-audio.sdp").contains("a=group:DUP primary secondary"));
    folder.same("gccg-ingest a.pcap --sdp 0-audio.sdp | gccg-unpack", &format!("{tone} | gccg-unpack"));

    folder.ok("gccg-pack --pattern bars --size 64x36 -o a.gccg");
    folder.fails("gccg-linearize a.gccg --dest 239.0.0.1:6000", "once for each essence");
}

#[test]
fn a_flow_whose_time_goes_back_still_leaves_in_order() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 64x36 --frames 4 -o a.gccg; cat a.gccg a.gccg >twice.gccg");
    folder.ok("gccg-linearize twice.gccg -o a.pcap");

    assert!(read_pcap(&folder.read("a.pcap")).is_sorted_by_key(|packet| packet.time));
    for essence in ["--video", "--audio"] {
        folder
            .same(&format!("gccg-ingest a.pcap | gccg-unpack {essence}"), &format!("gccg-unpack twice.gccg {essence}"));
    }
}

#[test]
fn alpha_leaves_as_a_key_stream_and_stripes_leave_joined() {
    let folder = Folder::new();
    let bars = "gccg-pack --pattern bars --channels 0 --size 64x36 --frames 3";
    folder.ok(&format!("{bars} --pixel-format yuva422p10le --layout planar --stripes 4 -o a.gccg"));
    folder.ok("gccg-linearize a.gccg --to st2110 | gccg-ingest -o b.gccg");

    folder.same("gccg-unpack b.gccg --essence 0", "gccg-unpack a.gccg");
    let opaque = 1023u16.to_le_bytes().repeat(64 * 36 * 3);
    assert!(folder.bytes("gccg-unpack b.gccg --essence 1 --format gray10le") == opaque);
}

fn leave_out(essence: &mut Essence) {
    essence.payload = Default::default();
    essence.units.clear();
}

#[test]
fn a_live_essence_that_stops_is_concealed_and_one_at_half_the_rate_is_not() {
    const VIDEO: usize = 0;
    const SOUND: usize = 1;
    const ANC: usize = 2;
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 64x36 --frames 20 --timecode 01:00:00:00");

    for (index, element) in flow.iter_mut().enumerate() {
        element.live = true;
        let Format::Video(video) = &mut element.essences[VIDEO].format else { panic!("no picture") };
        video.rate = Rate::hz(25);
        if index % 2 == 1 {
            leave_out(&mut element.essences[VIDEO]);
        }
    }
    for (essence, stopped) in [(VIDEO, 6..10), (SOUND, 12..15), (ANC, 17..18)] {
        for element in &mut flow[stopped] {
            leave_out(&mut element.essences[essence]);
        }
    }
    folder.write("in.gccg", stream_of(&flow));

    let out = folder.elements("gccg-linearize in.gccg");
    let concealed = |essence: usize| indices(&out, |element| element.essences[essence].concealed);
    assert_eq!(concealed(VIDEO), [6, 8]);
    assert_eq!(concealed(SOUND), [12, 13, 14]);
    assert_eq!(concealed(ANC), [17]);

    assert!(out[7].essences[VIDEO].payload.is_empty());
    assert!(out[8].essences[VIDEO].payload == flow[4].essences[VIDEO].payload);
    assert_eq!(out[13].essences[SOUND].payload[..], SILENCE);
}

#[test]
fn no_output_belies_its_name() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern tone --frames 5 -o a.gccg; gccg-linearize a.gccg -o a.pcapng");
    assert!(folder.read("a.pcapng").starts_with(&PCAPNG_SECTION.to_le_bytes()));
    folder.same("gccg-ingest a.pcapng | gccg-unpack", "gccg-unpack a.gccg");

    for output in ["-o x.mkv", "-o x.wav", "--to ts -o x.mp4", "--to st2110 -o x.mov"] {
        folder.fails(&format!("gccg-linearize a.gccg {output}"), "gccg-unpack");
    }
    for output in ["--to st2110 -o x.ts", "--to elements -o x.pcap", "--to ts -o x.gccg"] {
        folder.fails(&format!("gccg-linearize a.gccg {output}"), "not a .");
    }
    assert_eq!(folder.text("ls"), "a.gccg\na.pcapng\n");
}
