//! Origin time through a transport stream.

use super::units;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wire::{delayed, pcap, read_pcap};
use gccg::element::{Element, Gmid, ProductionTimestamp};

const GMID: &str = "39-A7-94-FF-FE-07-CB-D0";
/// Half a second before the PTS wraps, and on no tick.
const BEFORE_A_WRAP: &str = "1700043499:7";

/// All that an element says of where it came from.
#[derive(Debug, PartialEq)]
struct Origin<'a> {
    cot: i64,
    gmid: Gmid,
    discontinuity: bool,
    production: &'a [ProductionTimestamp],
}

fn origins(flow: &[Element]) -> Vec<Origin<'_>> {
    flow.iter()
        .map(|element| Origin {
            cot: element.cot,
            gmid: element.gmid,
            discontinuity: element.discontinuity,
            production: &element.production,
        })
        .collect()
}

/// Sound and ANC whose COT jumps at element 70, and whose Production Timestamps take several packets from 90 on.
fn eventful_flow(folder: &Folder) -> Vec<Element> {
    let tone = "gccg-pack --pattern tone --rate 59.94 --frames 120 --timecode 01:00:00:00";
    let mut flow = folder.elements(&format!("{tone} --start {BEFORE_A_WRAP} --gmid {GMID}"));

    for (index, element) in flow.iter_mut().enumerate() {
        element.discontinuity = index == 70;
        if index >= 70 {
            element.cot -= 3600 * SECOND + 123;
        }

        let takes = if index < 90 { 1 } else { 20 };
        let stamp = |n: i64| ProductionTimestamp { label: format!("take {n}"), time: element.cot - 5 * SECOND + n };
        element.production = (0..takes).map(stamp).collect();
    }

    folder.write("a.gccg", stream_of(&flow));
    flow
}

#[test]
fn origin_time_comes_back_to_the_nanosecond() {
    let folder = Folder::new();
    let flow = eventful_flow(&folder);
    folder.ok("gccg-linearize a.gccg -o a.ts; gccg-linearize a.gccg --to ts -o a.pcap");

    for name in ["a.ts", "a.pcap"] {
        let back = folder.elements(&format!("gccg-ingest {name}"));
        assert_eq!(origins(&back), origins(&flow), "{name}");
        folder.same(&format!("gccg-ingest {name} | gccg-unpack --audio"), "gccg-unpack a.gccg --audio");
    }
    assert_ne!(folder.elements("gccg-ingest a.pcap --cot estimate")[0].gmid, flow[0].gmid);
}

#[test]
fn origin_time_is_exact_in_mid_stream_and_after_loss() {
    let folder = Folder::new();
    let flow = eventful_flow(&folder);
    let mut datagrams = read_pcap(&folder.bytes("gccg-linearize a.gccg --to ts --dest 239.0.0.1:5000"));

    // A twentieth is lost in the middle, and the first tenth is never heard.
    let count = datagrams.len();
    datagrams.drain(count * 2 / 5..count * 9 / 20);
    datagrams.drain(..count / 10);
    folder.write("in.pcap", pcap(&datagrams));

    let back = folder.elements("gccg-ingest in.pcap");
    assert!((101..115).contains(&back.len()));
    assert!(indices(&back, |element| element.concealed).len() > 4);
    assert_eq!(origins(&back), origins(&flow[120 - back.len()..]));
}

#[test]
fn two_links_align_with_no_flag_and_inspect_shows_their_latency() {
    let folder = Folder::new();
    let near = latency_of_link(&folder, "near", 0);
    let far = latency_of_link(&folder, "far", 130 * MS);
    assert!((0..SECOND).contains(&near), "{near}");
    assert_eq!(far - near, 130 * MS);

    let aligned = folder.elements("gccg-align near.gccg far.gccg");
    assert_eq!(aligned.len(), 50);
    assert_eq!(aligned[0].cot, 1_700_000_000 * SECOND);
    assert!((0..SECOND).contains(&(aligned[0].lat - aligned[0].cot)));
    for element in &aligned {
        assert!(!element.concealed);
        assert!(element.essences[0].payload == element.essences[1].payload);
    }
}

/// Ingests a tone that came over a link with this delay into NAME.gccg, and gives the latency that inspect finds.
fn latency_of_link(folder: &Folder, name: &str, delay: i64) -> i64 {
    let tone = format!("gccg-pack --pattern tone --frames 50 --start 1700000000:0 --gmid {GMID}");
    let sent = read_pcap(&folder.bytes(&format!("{tone} | gccg-linearize --to ts --dest 239.0.0.1:5000")));
    folder.write("in.pcap", pcap(&delayed(sent, delay)));
    folder.ok(&format!("gccg-ingest in.pcap -o {name}.gccg"));

    let report = folder.json("gccg-inspect --json in.pcap");
    let origin = &report["streams"][0]["ts"]["origin"];
    assert_eq!(origin["gmid"], GMID);
    origin["latency"]["mean_ns"].as_i64().unwrap()
}

#[test]
fn sound_keeps_its_channels_their_order_and_its_language() {
    let folder = Folder::new();
    for (channels, order) in [(3, "SMPTE2110.(ST,M)"), (6, "SMPTE2110.(51)"), (17, "SMPTE2110.(71,51,ST,M)")] {
        folder.write("a.raw", Random(5).bytes(3 * channels * 4800));
        let mut flow = folder.elements(&format!("gccg-pack --audio a.raw --audio-format s24be --channels {channels}"));
        for element in &mut flow {
            element.essences[0].parameters.set("channel-order", order);
            element.essences[0].parameters.set("language", "de-CH");
        }
        folder.write("a.gccg", stream_of(&flow));

        let back =
            folder.elements("gccg-linearize a.gccg --to ts | gccg-ingest | gccg-linearize --to ts | gccg-ingest");
        let [sound] = &back[0].essences[..] else { panic!("{:?}", back[0]) };
        assert_eq!(sound.parameters.get("channel-order"), Some(order));
        assert_eq!(sound.parameters.get("language"), Some("de-CH"));

        let sounds = |flow: &[Element]| Vec::from_iter(flow.iter().map(|element| element.essences[0].payload.clone()));
        assert_eq!(sounds(&back), sounds(&flow));
    }
}

#[test]
#[ignore = "needs FFmpeg and GStreamer"]
fn pictures_keep_their_own_cot_and_other_receivers_do_not_complain() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {SOURCE} -r 60000/1001 -c:v libx264 -preset veryfast -bf 2 -c:a aac in.ts
        gccg-ingest in.ts --cot-offset 27799998000123ns -o a.gccg; gccg-linearize a.gccg -o out.ts"
    ));

    let flow = elements(&folder.read("a.gccg"));
    let back = folder.elements("gccg-ingest out.ts");
    assert_eq!(origins(&back), origins(&flow));
    let shown = |flow: &[Element]| Vec::from_iter(units(flow, 0).iter().map(|picture| picture.shown));
    assert_eq!(shown(&back), shown(&flow));
    assert!(units(&back, 1) == units(&flow, 1));

    folder.same(&frames("out.ts"), &frames("in.ts"));
    assert_eq!(folder.ok(&format!("{FFMPEG} -i out.ts -f null -")).stderr, "");

    let played = folder.ok("GST_DEBUG=tsdemux:2,mpegts*:2 gst-launch-1.0 -q filesrc location=out.ts ! tsdemux name=d \
        d. ! video/x-h264 ! queue ! filesink location=es d. ! audio/mpeg ! queue ! fakesink");
    assert_eq!(played.stderr, "");
    folder.same(&frames("es"), &frames("in.ts"));
}

#[test]
fn sound_that_starts_between_two_samples_comes_back_in_the_same_elements() {
    let folder = Folder::new();
    let sound_bytes = |flow: &[Element]| -> Vec<usize> {
        flow.iter().map(|element| element.essences.last().unwrap().payload.len()).collect()
    };
    for start in ["1700000000:123456789", "1700000000:7000", "1700000000:14000"] {
        folder.ok(&format!("gccg-pack --pattern tone --rate 59.94 --frames 10 --start {start} -o a.gccg"));
        let back = folder.elements("gccg-linearize a.gccg --to ts | gccg-ingest");
        assert_eq!(sound_bytes(&back), sound_bytes(&folder.elements("cat a.gccg")), "{start}");
    }
}
