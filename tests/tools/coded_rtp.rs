//! Compressed video in RTP, against GStreamer, FFmpeg and the corpus.

use crate::corpus::truth;
use crate::peers::{FFMPEG, gstreamer_sends};
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wire::*;
use serde_json::json;

const CODECS: [(&str, &str); 2] = [
    ("264", "-c:v libx264 -preset veryfast -bf 2 -g 12"),
    ("265", "-c:v libx265 -preset ultrafast -x265-params log-level=none"),
];

#[test]
#[ignore = "needs FFmpeg and GStreamer"]
fn gstreamer_and_gccg_read_each_others_packets() {
    let folder = Folder::new();
    for (codec, coding) in CODECS {
        folder.ok(&format!("{FFMPEG} {SOURCE} {coding} -an in.ts"));
        folder.ok("gccg-ingest in.ts | gccg-linearize -o out.pcap");
        let caps = format!("application/x-rtp,media=video,clock-rate=90000,encoding-name=H{codec}");
        folder.ok(&format!(
            "gst-launch-1.0 -q filesrc location=out.pcap ! pcapparse ! {caps} ! rtph{codec}depay ! video/x-h{codec},stream-format=byte-stream ! filesink location=es"
        ));
        folder.same(&frames("es"), &frames("in.ts"));
        folder.same("gccg-pack es | gccg-unpack", "cat es");
        folder.same(&format!("gccg-pack es | gccg-linearize -o packed.ts; {}", frames("packed.ts")), &frames("in.ts"));

        let sender =
            format!("filesrc location=in.ts ! tsdemux ! h{codec}parse ! rtph{codec}pay aggregate-mode=zero-latency");
        gstreamer_sends(&folder, &sender, 90_000);
        folder.same(&format!("gccg-ingest in.pcap | gccg-unpack > es; {}", frames("es")), &frames("in.ts"));
        let expected = json!({"kind": format!("h{codec}"), "width": 320, "height": 240, "rate": "25", "parameter_sets_flow_mode": "strict"});
        assert_contains(&folder.json("gccg-inspect --json in.pcap")["streams"][0], &expected, codec);

        folder.ok(
            "rm -rf sdp; gccg-ingest in.ts | gccg-linearize --parameter-sets out-of-band -o bare.pcap --sdp-out sdp",
        );
        folder
            .same(&format!("gccg-ingest bare.pcap --sdp sdp/* | gccg-unpack > es; {}", frames("es")), &frames("in.ts"));
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_in_single_and_interleaved_modes_and_when_late() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} -c:v libx264 -bf 0 -x264-params slice-max-size=1000 -an in.ts"));
    folder.ok("gccg-ingest in.ts -o a.gccg; gccg-linearize a.gccg --packetization single -o single.pcap");
    let (mut packets, decoded) = (read_pcap(&folder.read("single.pcap")), frames("es"));
    assert!(packets.iter().all(|packet| packet.payload[12] & 0x1F < 24));
    // Each NAL unit in a STAP-B with its decoding order number; neighbours within a picture change places.
    for (order, packet) in packets.iter_mut().enumerate() {
        let fields = [order as u16, packet.payload.len() as u16 - 12].map(u16::to_be_bytes);
        packet.payload.splice(12..12, [&[25], fields.as_flattened()].concat());
    }
    for pair in packets.as_chunks_mut().0.iter_mut().filter(|[one, other]| one.timestamp() == other.timestamp()) {
        let bodies = [1, 0].map(|other| pair[other].payload[12..].to_vec());
        pair.iter_mut().zip(bodies).for_each(|(packet, body)| drop(packet.payload.splice(12.., body)));
    }
    folder.write("interleaved.pcap", pcap(&packets));
    for name in ["single.pcap", "interleaved.pcap"] {
        folder.same(&format!("gccg-ingest {name} | gccg-unpack > es; {decoded}"), &frames("in.ts"));
    }
    let mut flow = elements(&folder.read("a.gccg"));
    flow[20].ready += 30 * MS;
    folder.write("late.gccg", stream_of(&flow));
    let sent = folder.elements("gccg-linearize late.gccg --late repeat --margin 0ms --to elements");
    assert!(sent[20].concealed && sent[20].essences[0].payload[..] != flow[19].essences[0].payload[..]);
}

#[test]
#[ignore = "needs FFmpeg and GStreamer"]
fn gstreamers_fec_repairs_a_transport_stream() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} {} -c:a mp2 in.ts", CODECS[0].1));
    let store = |name| format!("queue ! rtpstreampay ! filesink async=false location={name}");
    folder.ok(&format!(
        "gst-launch-1.0 -q filesrc location=in.ts blocksize=1316 ! 'video/mpegts,systemstream=true,packetsize=188' ! rtpmp2tpay ssrc=0 \
         ! rtpst2022-1-fecenc name=e columns=4 rows=4 ! {} e.fec_0 ! {} e.fec_1 ! {}",
        store("0"), store("2"), store("4")
    ));
    let (mut packets, mut first) = (Vec::new(), None);
    for port in [0, 2, 4] {
        let mut rest = &folder.read(&port.to_string())[..];
        while let Some((length, after)) = rest.split_first_chunk() {
            let payload;
            (payload, rest) = after.split_at(u16::from_be_bytes(*length).into());
            // FEC follows the last packet that it protects.
            let (at, lag) = if port == 0 { (2, 0) } else { (12, if port == 2 { 16 } else { 4 }) };
            let sequence = u16::from_be_bytes([payload[at], payload[at + 1]]);
            let index = sequence.wrapping_sub(*first.get_or_insert(sequence)) as i64 + lag;
            if port > 0 || ![20, 21, 22, 50].contains(&index) {
                packets.push(Udp {
                    time: START + index * 10 * MS + port,
                    source: 1,
                    group: 1,
                    port: 5000 + port as u16,
                    payload: payload.to_vec(),
                });
            }
        }
    }
    folder.write("fec.pcap", pcap(&packets));
    folder.same("gccg-ingest fec.pcap | gccg-unpack --video", "gccg-ingest in.ts | gccg-unpack --video");
    assert!(folder.ok("gccg-ingest fec.pcap").stderr.contains("4 packets rebuilt by FEC"));
}

#[test]
#[ignore = "needs FFmpeg and the corpus"]
fn real_h264_h265_and_rist_give_their_true_pictures() {
    let folder = Folder::new();
    for name in ["pcap/rist", "pcap/membrane", "pcap/str0m"] {
        let (path, truth) = truth(name).remove(0);
        let truth = if truth["merged"].is_null() { &truth["streams"][0] } else { &truth["merged"] };
        folder.ok(&format!("gccg-ingest {path} | gccg-unpack > es"));
        let probed = &folder.json("ffprobe -v quiet -count_frames -show_streams -of json es")["streams"][0];
        for key in ["codec_name", "profile", "nb_read_frames"] {
            assert_eq!(probed[key], truth["ffprobe_of_depacketised"][key], "{name} {key}");
        }
        let merged = &folder.json(&format!("gccg-inspect --json {path}"))["streams"][0]["merged"];
        assert_eq!(merged["recovered_by_retransmission"], truth["recovered_by_retransmission"]);
        assert!(merged.is_null() || merged["lost"] == truth["lost"], "{merged}");
    }
}
