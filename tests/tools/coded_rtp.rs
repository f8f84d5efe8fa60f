//! Compressed video in RTP, against GStreamer, FFmpeg and the corpus.

use crate::corpus::truth;
use crate::peers::{FFMPEG, gstreamer_sends};
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wire::*;
use serde_json::json;

const H264: &str = "-c:v libx264 -preset veryfast -bf 2 -g 12";
const H265: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=none";

// RFC 6184 5.2. The types below STAP-A are single NAL units.
const NAL_TYPE_MASK: u8 = 0x1F;
const STAP_A: u8 = 24;
const STAP_B: u8 = 25;

/// Ingests with these arguments, and finds the pictures of in.ts.
#[track_caller]
fn assert_gives_the_pictures(folder: &Folder, arguments: &str) {
    folder.ok(&format!("gccg-ingest {arguments} | gccg-unpack > es"));
    folder.same(&frames("es"), &frames("in.ts"));
}

#[test]
#[ignore = "needs FFmpeg and GStreamer"]
fn gstreamer_and_gccg_read_each_others_packets() {
    let folder = Folder::new();
    for (codec, coding) in [("264", H264), ("265", H265)] {
        folder.ok(&format!("{FFMPEG} {SOURCE} {coding} -an in.ts"));
        gstreamer_reads_ours(&folder, codec);
        its_byte_stream_can_be_packed(&folder);
        we_read_gstreamers(&folder, codec);
        parameter_sets_may_go_in_the_sdp(&folder);
    }
}

/// Leaves GStreamer's byte stream in `es`.
fn gstreamer_reads_ours(folder: &Folder, codec: &str) {
    folder.ok("gccg-ingest in.ts | gccg-linearize -o out.pcap");
    let caps = format!("application/x-rtp,media=video,clock-rate=90000,encoding-name=H{codec}");
    folder.ok(&format!(
        "gst-launch-1.0 -q filesrc location=out.pcap ! pcapparse ! {caps} ! rtph{codec}depay \
         ! video/x-h{codec},stream-format=byte-stream ! filesink location=es"
    ));
    folder.same(&frames("es"), &frames("in.ts"));
}

fn its_byte_stream_can_be_packed(folder: &Folder) {
    folder.same("gccg-pack es | gccg-unpack", "cat es");
    folder.ok("gccg-pack es | gccg-linearize -o packed.ts");
    folder.same(&frames("packed.ts"), &frames("in.ts"));
}

fn we_read_gstreamers(folder: &Folder, codec: &str) {
    let sender =
        format!("filesrc location=in.ts ! tsdemux ! h{codec}parse ! rtph{codec}pay aggregate-mode=zero-latency");
    gstreamer_sends(folder, &sender, 90_000);
    assert_gives_the_pictures(folder, "in.pcap");

    let expected = json!({
        "kind": format!("h{codec}"),
        "width": 320,
        "height": 240,
        "rate": "25",
        "parameter_sets_flow_mode": "strict",
    });
    assert_contains(&folder.json("gccg-inspect --json in.pcap")["streams"][0], &expected, codec);
}

fn parameter_sets_may_go_in_the_sdp(folder: &Folder) {
    folder.ok("rm -rf sdp; gccg-ingest in.ts | gccg-linearize --parameter-sets out-of-band -o bare.pcap --sdp-out sdp");
    assert_gives_the_pictures(folder, "bare.pcap --sdp sdp/*");
}

/// Puts each NAL unit in a STAP-B with its decoding order number. Neighbours within a picture change places.
fn interleave(packets: &mut [Udp]) {
    for (order, packet) in packets.iter_mut().enumerate() {
        let nal_unit = packet.payload.split_off(RTP_HEADER);
        packet.payload.push(STAP_B);
        packet.payload.extend((order as u16).to_be_bytes());
        packet.payload.extend((nal_unit.len() as u16).to_be_bytes());
        packet.payload.extend(nal_unit);
    }

    for [one, other] in packets.as_chunks_mut().0 {
        if one.timestamp() == other.timestamp() {
            let first = one.payload.split_off(RTP_HEADER);
            let second = other.payload.split_off(RTP_HEADER);
            one.payload.extend(second);
            other.payload.extend(first);
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_in_single_and_interleaved_modes_and_when_late() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} -c:v libx264 -bf 0 -x264-params slice-max-size=1000 -an in.ts"));
    folder.ok("gccg-ingest in.ts -o a.gccg; gccg-linearize a.gccg --packetization single -o single.pcap");

    let mut packets = read_pcap(&folder.read("single.pcap"));
    assert!(packets.iter().all(|packet| packet.rtp_payload()[0] & NAL_TYPE_MASK < STAP_A));
    assert_gives_the_pictures(&folder, "single.pcap");

    interleave(&mut packets);
    folder.write("interleaved.pcap", pcap(&packets));
    assert_gives_the_pictures(&folder, "interleaved.pcap");

    // A compressed picture can't stand in for the next.
    let mut flow = elements(&folder.read("a.gccg"));
    flow[20].ready += 30 * MS;
    folder.write("late.gccg", stream_of(&flow));
    let sent = folder.elements("gccg-linearize late.gccg --late repeat --margin 0ms --to elements");
    assert!(sent[20].concealed);
    assert!(sent[20].essences[0].payload[..] != flow[19].essences[0].payload[..]);
}

/// The media and the FEC of 4 x 4 that GStreamer stored under their port offsets, less the media packets `lost`.
fn protected_packets(folder: &Folder, lost: &[i64]) -> Vec<Udp> {
    const MEDIA: u16 = 0;
    const COLUMNS: u16 = 2;
    const ROWS: u16 = 4;
    const SEQUENCE_BASE_AT: usize = RTP_HEADER;
    let first_sequence = be16(unframe(&folder.read("0"))[0], RTP_SEQUENCE_AT);

    let mut packets = Vec::new();
    // FEC follows the last packet that it protects.
    for (offset, sequence_at, lag) in
        [(MEDIA, RTP_SEQUENCE_AT, 0), (COLUMNS, SEQUENCE_BASE_AT, 16), (ROWS, SEQUENCE_BASE_AT, 4)]
    {
        let stored = folder.read(&offset.to_string());
        for payload in unframe(&stored) {
            let index = be16(payload, sequence_at).wrapping_sub(first_sequence) as i64 + lag;
            if offset == MEDIA && lost.contains(&index) {
                continue;
            }
            let time = START + index * 10 * MS + i64::from(offset);
            packets.push(Udp { port: 5000 + offset, ..Udp::new(time, payload.to_vec()) });
        }
    }
    packets
}

#[test]
#[ignore = "needs FFmpeg and GStreamer"]
fn gstreamers_fec_repairs_a_transport_stream() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} {H264} -c:a mp2 in.ts"));
    let store = "queue ! rtpstreampay ! filesink async=false";
    folder.ok(&format!(
        "gst-launch-1.0 -q filesrc location=in.ts blocksize=1316 ! 'video/mpegts,systemstream=true,packetsize=188' \
         ! rtpmp2tpay ssrc=0 ! rtpst2022-1-fecenc name=e columns=4 rows=4 ! {store} location=0 \
         e.fec_0 ! {store} location=2 \
         e.fec_1 ! {store} location=4"
    ));
    folder.write("fec.pcap", pcap(&protected_packets(&folder, &[20, 21, 22, 50])));

    folder.same("gccg-ingest fec.pcap | gccg-unpack --video", "gccg-ingest in.ts | gccg-unpack --video");
    folder.ok("gccg-ingest fec.pcap").assert_says("4 packets rebuilt by FEC");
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
        if !merged.is_null() {
            assert_eq!(merged["lost"], truth["lost"], "{merged}");
        }
    }
}
