//! The NMOS sources, flows and senders that a description becomes.

use super::{section, studio};
use crate::support::*;
use serde_json::{Value, json};

#[test]
fn nmos_resources_link_up_and_carry_the_modes_of_bcp_006() {
    resources_link_up();
    modes_of_h264();
    modes_of_h265();
    modes_of_jpeg_xs();
}

fn resources_link_up() {
    let all = studio().json("gccg-sdp2json v.sdp a.sdp d.sdp --to nmos");
    for at in 0..3 {
        assert_eq!(all["flows"][at]["source_id"], all["sources"][at]["id"]);
        assert_eq!(all["senders"][at]["flow_id"], all["flows"][at]["id"]);
    }

    let video = json!({
        "interlace_mode": "interlaced_tff",
        "components": [{"name": "Y", "width": 1920}, {"width": 960, "height": 1080, "bit_depth": 10}, {}],
    });
    assert_contains(&all["flows"][0], &video, "");
    assert_eq!(all["sources"][1]["channels"][3]["symbol"], "LFE");
    assert_eq!(all["flows"][2]["DID_SDID"][1]["DID"], "0x41");
}

/// Compressed video with these parameters gives this flow and sender, and keeps them through SDP.
#[track_caller]
fn assert_resources(encoding: &str, fmtp: &str, flow: Value, sender: Value) {
    let folder = Folder::new();
    folder.write("c.sdp", section("video", &format!("a=rtpmap:97 {encoding}/90000\na=fmtp:97 {fmtp}")));

    let expected = json!({"flows": [flow], "senders": [sender]});
    assert_contains(&folder.json("gccg-sdp2json c.sdp --to nmos"), &expected, fmtp);
    folder.same("gccg-sdp2json c.sdp | gccg-sdp2json --to sdp | gccg-sdp2json", "gccg-sdp2json c.sdp");
}

fn modes_of_h264() {
    // x264's parameter sets for 320x240 at 25 Hz.
    let sets = "sprop-parameter-sets=Z2QADazZQUH7ARAAAAMAEAAAAwMg8UKZYA==,aOvjyyLA";
    let flow = json!({"profile": "High", "level": "1.3", "frame_width": 320, "grain_rate": {"numerator": 25}});
    let sender = json!({
        "parameter_sets_transport_mode": "out_of_band",
        "parameter_sets_flow_mode": "strict",
        "packet_transmission_mode": "single_nal_unit",
    });
    assert_resources("H264", sets, flow, sender);

    // A comma after the sets says that more come in the stream.
    let sender = json!({
        "parameter_sets_transport_mode": "in_and_out_of_band",
        "parameter_sets_flow_mode": "dynamic",
        "packet_transmission_mode": "interleaved_nal_units",
    });
    assert_resources("H264", &format!("{sets},; packetization-mode=2"), json!({}), sender);

    let flow = json!({"profile": "Baseline", "level": "1"});
    let sender = json!({"parameter_sets_transport_mode": "in_band"});
    assert_resources("H264", "sprop-parameter-sets=", flow, sender);
}

fn modes_of_h265() {
    let flow = json!({"profile": "Main", "level": "Main-3.1"});
    let sender = json!({
        "parameter_sets_transport_mode": "in_and_out_of_band",
        "packet_transmission_mode": "non_interleaved_nal_units",
    });
    assert_resources("H265", "sprop-sps=,", flow, sender);
}

fn modes_of_jpeg_xs() {
    let fmtp = "packetmode=1; transmode=0; profile=High444.12; sublevel=Sublev3bpp; TP=2110TPN";
    let flow = json!({"sublevel": "Sublev3bpp"});
    let sender = json!({"packet_transmission_mode": "slice_out_of_order", "st2110_21_sender_type": "2110TPN"});
    assert_resources("jxsv", fmtp, flow, sender);
}

/// The flow that agrees with ffprobe's account of 340x252 pictures from `encoder`.
fn expected_flow(probe: &Value, encoder: &str, profile: &str) -> Value {
    let level_idc = probe["level"].as_f64().unwrap();
    let level =
        if encoder.contains("264") { (level_idc / 10.0).to_string() } else { format!("Main-{}", level_idc / 30.0) };
    let interlace_mode = if encoder.contains("ildct") { "interlaced_tff" } else { "progressive" };

    // A name such as yuv420p or yuv422p10le.
    let pixels = probe["pix_fmt"].as_str().unwrap();
    let depth: u32 = pixels.get(7..9).map_or(8, |digits| digits.parse().unwrap());
    let chroma_width = if pixels.contains("444") { 340 } else { 170 };
    let chroma_height = if pixels.contains("420") { 126 } else { 252 };

    json!({
        "profile": profile,
        "level": level,
        "frame_width": probe["width"],
        "frame_height": probe["height"],
        "grain_rate": {"numerator": 30_000, "denominator": 1001},
        "interlace_mode": interlace_mode,
        "components": [{"bit_depth": depth}, {"width": chroma_width, "height": chroma_height}, {}],
    })
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_and_h265_values_agree_with_ffprobe() {
    let folder = Folder::new();
    let source = "-f lavfi -i testsrc2=size=340x252:rate=30000/1001 -frames:v 3";
    let h264_hrd = "libx264 -pix_fmt yuv420p -x264-params cqm=jvt:nal-hrd=cbr -b:v 512k -maxrate 512k -bufsize 512k";
    let h265_hrd = "libx265 -pix_fmt yuv420p10le -x265-params hrd=1:vbv-maxrate=512:vbv-bufsize=512:temporal-layers=1";

    for (encoder, profile, ffprobes_profile) in [
        ("libx264 -pix_fmt yuv420p -profile:v baseline", "BaselineConstrained", "Constrained Baseline"),
        ("libx264 -pix_fmt yuv420p -profile:v main -flags +ildct", "Main", "Main"),
        (h264_hrd, "High", "High"),
        ("libx264 -pix_fmt yuv420p10le", "High10", "High 10"),
        ("libx264 -pix_fmt yuv422p10le -g 1", "HighIntra-422", "High 4:2:2 Intra"),
        ("libx264 -pix_fmt yuv444p -level 5.1", "HighPredictive-444", "High 4:4:4 Predictive"),
        ("libx265 -pix_fmt yuv420p", "Main", "Main"),
        (h265_hrd, "Main10", "Main 10"),
        ("libx265 -pix_fmt yuv422p10le", "Main10-422", "Rext"),
        ("libx265 -pix_fmt yuv444p12le -x265-params keyint=1", "Main12Intra-444", "Rext"),
    ] {
        folder.ok(&format!("ffmpeg -v error -y {source} -c:v {encoder} a.mp4"));
        folder.ok("ffmpeg -v error -y -i a.mp4 -c copy -f rtp -sdp_file a.sdp file:/dev/null");
        let probe = &folder.json("ffprobe -v error -of json -show_streams a.mp4")["streams"][0];
        assert_eq!(probe["profile"], ffprobes_profile);

        let flow = &folder.json("gccg-sdp2json a.sdp --to nmos")["flows"][0];
        assert_contains(flow, &expected_flow(probe, encoder, profile), encoder);
        if encoder.contains("hrd") {
            assert_eq!(flow["bit_rate"], 512, "{flow}");
        }
    }
}
