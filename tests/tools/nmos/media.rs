//! Media between nodes that are connected by IS-05 calls alone.

use super::harness::*;
use crate::network::{BARS, ports};
use crate::peers::FFMPEG;
use crate::support::*;
use serde_json::json;
use std::net::UdpSocket;

#[test]
fn a_picture_crosses_between_two_nodes_bit_exact_on_every_transport() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));

    for (transport, keys) in [("rtp", "legs = 2"), ("tcp", "transport = 'tcp'"), ("shm", "transport = 'shm'")] {
        let recording = format!("{transport}.gccg");
        let sender = format!("[[sender]]\nname = 's'\nfile = 'clip.gccg'\nmargin = '300ms'\n{keys}");
        let receiver = format!("[[receiver]]\nname = 'r'\nfile = '{recording}'\n{keys}");
        let player = Node::start(&folder, &sender, "");
        let mut recorder = Node::start(&folder, &receiver, "");

        player.connect("senders/s", &recorder, "receivers/r");
        recorder.await_more("receivers/r", "elements", 40);
        assert!(recorder.status("receivers/r")["latency_ns"].is_i64());
        assert_eq!(recorder.resource("receivers/r")["subscription"]["sender_id"], player.status("senders/s")["id"]);

        // A second activation joins anew, and adds to the recording.
        recorder.activate("receivers/r", json!({}));
        recorder.await_more("receivers/r", "elements", 5);

        drop(player);
        recorder.terminate();
        assert_pictures_of(&folder, &recording, "clip.gccg");
    }
}

const PLANT: &str = "
    [[sender]]
    name = 'v'
    command = 'while cat clip.gccg; do :; done'
    size = '160x90'
    rate = 59.94
    margin = '300ms'

    [[sender]]
    name = 'a'
    pattern = 'tone'
    margin = '300ms'

    [[receiver]]
    name = 'v'
    command = ['sh', '-c', 'cat > back.gccg']

    [[receiver]]
    name = 'a'
    format = 'audio'
";

const UPWARD_EDGE: &str = "
    [[receiver]]
    name = 'v'

    [[receiver]]
    name = 'a'
    format = 'audio'

    [[sender]]
    name = 'mux'
    transport = 'tcp'
    from = ['v', 'a']
";

const DOWNWARD_EDGE: &str = "
    [[receiver]]
    name = 'mux'
    transport = 'tcp'

    [[sender]]
    name = 'v'
    from = ['mux']
    margin = '400ms'

    [[sender]]
    name = 'a'
    format = 'audio'
    from = ['mux']
    margin = '400ms'
";

#[test]
fn ground_to_cloud_to_ground_through_two_edges() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 160x90 --rate 59.94 --frames 30 -o clip.gccg");
    let mut plant = Node::start(&folder, PLANT, "");
    let up = Node::start(&folder, UPWARD_EDGE, "");
    let down = Node::start(&folder, DOWNWARD_EDGE, "");

    plant.connect("senders/a", &up, "receivers/a");
    plant.connect("senders/v", &up, "receivers/v");
    up.connect("senders/mux", &down, "receivers/mux");
    down.connect("senders/a", &plant, "receivers/a");
    down.connect("senders/v", &plant, "receivers/v");
    assert_contains(&down.flow("senders/v"), &json!({"frame_width": 160, "grain_rate": {"numerator": 60000}}), "flow");

    plant.await_more("receivers/v", "elements", 90);
    plant.await_more("receivers/a", "elements", 10);
    let file = up.show("senders/mux", "transportfile");
    assert!(file["timing"]["t99Accumulated"].as_u64() > Some(20), "{file}");
    assert_eq!(file["mediaFlow"]["mediaElement"][1]["type"], "audio", "{file}");

    plant.terminate();
    assert_pictures_of(&folder, "back.gccg", "clip.gccg");
}

#[test]
fn a_port_that_cannot_be_had_is_reported_and_tried_again() {
    let folder = Folder::new();
    let port = ports();
    let taken = UdpSocket::bind(("127.0.0.1", port)).unwrap();
    let config = format!("[[receiver]]\nname = 'r'\n[[sender]]\nname = 's'\npattern = 'bars'\n{PATTERN}");
    let node = Node::start(&folder, &config, "");

    node.activate("receivers/r", receiving_at(port));
    until("an error", || node.status("receivers/r")["error"].to_string().contains("in use"));

    drop(taken);
    node.activate("senders/s", sending_to(port));
    node.await_more("receivers/r", "elements", 5);
    assert!(node.status("receivers/r")["error"].is_null());
}

/// Writes `two.gccg`: H.264 that grows from 320x240 to 640x360 after two seconds.
fn write_clip_of_two_sizes(folder: &Folder) {
    let encode = |size: &str| {
        format!(
            "{FFMPEG} -f lavfi -i testsrc2=size={size}:rate=25:duration=2 \
            -c:v libx264 -preset veryfast -g 10 -bf 0 -pix_fmt yuv420p -f h264 -"
        )
    };
    folder.ok(&format!("({}; {}) > two.264; gccg-pack two.264 -o two.gccg", encode("320x240"), encode("640x360")));
}

/// A receiver with these keys, and a sender of `two.gccg` for it. Both have the name.
fn receiver_and_sender(name: &str, keys: &str) -> String {
    format!(
        "[[receiver]]
        name = '{name}'
        {keys}

        [[sender]]
        name = '{name}'
        file = 'two.gccg'
        margin = '300ms'\n"
    )
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_flow_tracks_the_parameter_set_and_receivers_enforce_their_modes() {
    let folder = Folder::new();
    write_clip_of_two_sizes(&folder);
    let config = [
        receiver_and_sender("dynamic", ""),
        receiver_and_sender("static", "flow_mode = 'static'"),
        receiver_and_sender("small", "constraint_sets = [{ 'urn:x-nmos:cap:format:frame_width' = { maximum = 320 } }]"),
        receiver_and_sender("outside", "parameter_sets = 'out-of-band'"),
        "[[sender]]\nname = 'strict'\nfile = 'two.gccg'\nflow_mode = 'strict'".into(),
    ];
    let node = Node::start(&folder, &config.concat(), "");

    let flow = json!({"media_type": "video/H264", "frame_width": 320, "profile": "High"});
    assert_contains(&node.flow("senders/dynamic"), &flow, "flow");
    let modes = json!({"parameter_sets_flow_mode": "dynamic", "parameter_sets_transport_mode": "in_and_out_of_band"});
    assert_contains(&node.resource("senders/dynamic"), &modes, "sender");

    let port = ports();
    the_out_of_band_receiver_takes_only_an_sdp_that_says_so(&node, port);
    for name in ["dynamic", "static", "small"] {
        node.connect(&format!("senders/{name}"), &node, &format!("receivers/{name}"));
    }
    only_the_dynamic_receiver_outlasts_the_change(&node);

    node.activate("senders/strict", sending_to(port));
    until("the sender's stop", || node.status("senders/strict")["error"].to_string().contains("flow mode is strict"));
    assert_eq!(node.flow("senders/strict")["frame_width"], 320);
}

fn the_out_of_band_receiver_takes_only_an_sdp_that_says_so(node: &Node, port: u16) {
    let mut file = node.transport_file("senders/outside");
    let refusal = node.patch("receivers/outside", json!({"transport_file": file})).body;
    assert!(refusal.to_string().contains("parameter_sets_transport_mode"));

    // With no comma after them, the sets are said to be out of band only, which the stream then belies.
    file["data"] = json!(text(&file, "data").replace(",;", ";").replace(",\r", "\r"));
    let patch = json!({
        "master_enable": true,
        "transport_file": file,
        "transport_params": [{"multicast_ip": null, "destination_port": port}],
    });
    node.activate("receivers/outside", patch);
    node.activate("senders/outside", sending_to(port));
}

fn only_the_dynamic_receiver_outlasts_the_change(node: &Node) {
    until("a new Flow", || node.flow("senders/dynamic")["frame_width"] == 640);
    for (receiver, words) in [
        ("receivers/static", "flow mode is static"),
        ("receivers/small", "640 is above the maximum"),
        ("receivers/outside", "only out of band"),
    ] {
        until(receiver, || node.show(receiver, "active")["master_enable"] == false);
        assert!(node.status(receiver)["error"].to_string().contains(words));
    }
    node.await_more("receivers/dynamic", "elements", 25);
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_from_a_capture_crosses_with_its_attributes() {
    let folder = Folder::new();
    folder.ok(&format!("gccg-ingest '{}/pcap/125mbps-JPEGXS.pcap' -o xs.gccg", corpus().display()));
    let config = "
        [[sender]]
        name = 's'
        file = 'xs.gccg'
        margin = '300ms'

        [[receiver]]
        name = 'r'
        file = 'back.gccg'
        media_types = ['video/jxsv']
    ";
    let mut node = Node::start(&folder, config, "");

    let flow = node.flow("senders/s");
    let sender = node.resource("senders/s");
    assert_eq!(flow["media_type"], "video/jxsv");
    assert!(flow["components"].is_array(), "{flow}");
    assert!(sender["bit_rate"].as_u64() > flow["bit_rate"].as_u64(), "{flow} {sender}");

    node.connect("senders/s", &node, "receivers/r");
    node.await_more("receivers/r", "elements", 30);
    node.terminate();
    assert_pictures_of(&folder, "back.gccg", "xs.gccg");
}
