//! Nodes that are connected by IS-05 calls alone.

use super::harness::*;
use crate::network::{BARS, ports};
use crate::peers::FFMPEG;
use crate::support::*;
use serde_json::json;

#[test]
fn a_picture_crosses_between_two_nodes_bit_exact_on_every_transport() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));
    for (name, keys) in [("rtp", "legs = 2"), ("tcp", "transport = 'tcp'"), ("shm", "transport = 'shm'")] {
        let one =
            Node::start(&folder, &format!("[[sender]]\nname = 's'\nfile = 'clip.gccg'\nmargin = '300ms'\n{keys}"), "");
        let two = Node::start(&folder, &format!("[[receiver]]\nname = 'r'\nfile = '{name}.gccg'\n{keys}"), "");
        one.connect("senders/s", &two, "receivers/r");
        two.await_more("receivers/r", "elements", 40);
        assert!(
            two.status("receivers/r")["latency_ns"].is_i64()
                && two.resource("receivers/r")["subscription"]["sender_id"] == one.status("senders/s")["id"]
        );
        // A second activation joins anew, and adds to the recording.
        two.activate("receivers/r", json!({}));
        two.await_more("receivers/r", "elements", 5);
        drop(one);
        { two }.terminate();
        assert_pictures_of(&folder, &format!("{name}.gccg"), "clip.gccg");
    }
}

#[test]
fn ground_to_cloud_to_ground_through_two_edges() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 160x90 --rate 59.94 --frames 30 -o clip.gccg");
    let plant = "[[sender]]\nname = 'v'\ncommand = 'while cat clip.gccg; do :; done'\nsize = '160x90'\nrate = 59.94\nmargin = '300ms'\n\
        [[sender]]\nname = 'a'\npattern = 'tone'\nmargin = '300ms'\n\
        [[receiver]]\nname = 'v'\ncommand = ['sh', '-c', 'cat > back.gccg']\n[[receiver]]\nname = 'a'\nformat = 'audio'";
    let up = "[[receiver]]\nname = 'v'\n[[receiver]]\nname = 'a'\nformat = 'audio'\n[[sender]]\nname = 'mux'\ntransport = 'tcp'\nfrom = ['v', 'a']";
    let down = "[[receiver]]\nname = 'mux'\ntransport = 'tcp'\n\
        [[sender]]\nname = 'v'\nfrom = ['mux']\nmargin = '400ms'\n[[sender]]\nname = 'a'\nformat = 'audio'\nfrom = ['mux']\nmargin = '400ms'";
    let [mut plant, up, down] = [plant, up, down].map(|config| Node::start(&folder, config, ""));
    ["a", "v"].iter().for_each(|name| plant.connect(&format!("senders/{name}"), &up, &format!("receivers/{name}")));
    up.connect("senders/mux", &down, "receivers/mux");
    ["a", "v"].iter().for_each(|name| down.connect(&format!("senders/{name}"), &plant, &format!("receivers/{name}")));
    assert_contains(&down.flow("senders/v"), &json!({"frame_width": 160, "grain_rate": {"numerator": 60000}}), "flow");
    plant.await_more("receivers/v", "elements", 90);
    plant.await_more("receivers/a", "elements", 10);
    let file = up.show("senders/mux", "transportfile");
    assert!(
        file["timing"]["t99Accumulated"].as_u64() > Some(20) && file["mediaFlow"]["mediaElement"][1]["type"] == "audio",
        "{file}"
    );
    plant.terminate();
    assert_pictures_of(&folder, "back.gccg", "clip.gccg");
}

#[test]
fn a_port_that_cannot_be_had_is_reported_and_tried_again() {
    let (folder, port) = (Folder::new(), ports());
    let taken = std::net::UdpSocket::bind(("127.0.0.1", port)).unwrap();
    let node = Node::start(
        &folder,
        &format!("[[receiver]]\nname = 'r'\n[[sender]]\nname = 's'\npattern = 'bars'\n{PATTERN}"),
        "",
    );
    node.activate("receivers/r", json!({"master_enable": true, "transport_params": [{"destination_port": port}]}));
    until("an error", || node.status("receivers/r")["error"].to_string().contains("in use"));
    drop(taken);
    node.activate(
        "senders/s",
        json!({"master_enable": true, "transport_params": [{"destination_ip": "127.0.0.1", "destination_port": port}]}),
    );
    node.await_more("receivers/r", "elements", 5);
    assert!(node.status("receivers/r")["error"].is_null());
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_flow_tracks_the_parameter_set_and_receivers_enforce_their_modes() {
    let folder = Folder::new();
    let clip = |size: &str| {
        format!(
            "{FFMPEG} -f lavfi -i testsrc2=size={size}:rate=25:duration=2 -c:v libx264 -preset veryfast -g 10 -bf 0 -pix_fmt yuv420p -f h264 -"
        )
    };
    folder.ok(&format!("({}; {}) > two.264; gccg-pack two.264 -o two.gccg", clip("320x240"), clip("640x360")));
    let receivers = [
        ("dynamic", ""),
        ("static", "flow_mode = 'static'"),
        ("small", "constraint_sets = [{ 'urn:x-nmos:cap:format:frame_width' = { maximum = 320 } }]"),
        ("outside", "parameter_sets = 'out-of-band'"),
    ];
    let config: String = receivers.iter().map(|(name, keys)| format!("[[receiver]]\nname = '{name}'\n{keys}\n[[sender]]\nname = '{name}'\nfile = 'two.gccg'\nmargin = '300ms'\n")).collect();
    let node =
        Node::start(&folder, &(config + "[[sender]]\nname = 'strict'\nfile = 'two.gccg'\nflow_mode = 'strict'"), "");
    assert_contains(
        &node.flow("senders/dynamic"),
        &json!({"media_type": "video/H264", "frame_width": 320, "profile": "High"}),
        "flow",
    );
    assert_contains(
        &node.resource("senders/dynamic"),
        &json!({"parameter_sets_flow_mode": "dynamic", "parameter_sets_transport_mode": "in_and_out_of_band"}),
        "sender",
    );
    let mut file = node.transport_file("senders/outside");
    assert!(
        node.patch("receivers/outside", json!({"transport_file": file}))
            .1
            .to_string()
            .contains("parameter_sets_transport_mode")
    );
    // Said to be out of band only, which the stream then belies.
    let place = json!([{"destination_ip": "127.0.0.1", "destination_port": ports()}]);
    file["data"] = json!(file["data"].as_str().unwrap().replace(",;", ";").replace(",\r", "\r"));
    node.activate("receivers/outside", json!({"master_enable": true, "transport_file": file, "transport_params": [{"multicast_ip": null, "destination_port": place[0]["destination_port"]}]}));
    node.activate("senders/outside", json!({"master_enable": true, "transport_params": place}));
    ["dynamic", "static", "small"]
        .iter()
        .for_each(|name| node.connect(&format!("senders/{name}"), &node, &format!("receivers/{name}")));
    until("a new Flow", || node.flow("senders/dynamic")["frame_width"] == 640);
    for (name, words) in
        [("static", "flow mode is static"), ("small", "640 is above the maximum"), ("outside", "only out of band")]
    {
        until(name, || node.show(&format!("receivers/{name}"), "active")["master_enable"] == false);
        assert!(node.status(&format!("receivers/{name}"))["error"].to_string().contains(words));
    }
    node.await_more("receivers/dynamic", "elements", 25);
    node.activate("senders/strict", json!({"master_enable": true, "transport_params": place}));
    until("the sender's stop", || node.status("senders/strict")["error"].to_string().contains("flow mode is strict"));
    assert_eq!(node.flow("senders/strict")["frame_width"], 320);
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_from_a_capture_crosses_with_its_attributes() {
    let folder = Folder::new();
    folder.ok(&format!("gccg-ingest '{}/pcap/125mbps-JPEGXS.pcap' -o xs.gccg", corpus().display()));
    let mut node = Node::start(
        &folder,
        "[[sender]]\nname = 's'\nfile = 'xs.gccg'\nmargin = '300ms'\n[[receiver]]\nname = 'r'\nfile = 'back.gccg'\nmedia_types = ['video/jxsv']",
        "",
    );
    let (flow, sender) = (node.flow("senders/s"), node.resource("senders/s"));
    assert!(
        flow["media_type"] == "video/jxsv"
            && flow["components"].is_array()
            && sender["bit_rate"].as_u64() > flow["bit_rate"].as_u64(),
        "{flow} {sender}"
    );
    node.connect("senders/s", &node, "receivers/r");
    node.await_more("receivers/r", "elements", 30);
    node.terminate();
    assert_pictures_of(&folder, "back.gccg", "xs.gccg");
}
