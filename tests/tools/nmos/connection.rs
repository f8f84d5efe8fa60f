//! IS-05 with no media: staging, activation, and transport files.

use super::harness::*;
use crate::support::*;
use serde_json::{Value, json};

pub const PORTS: &str = r#"
    [[sender]]
    name = "s"
    pattern = "tone"
    legs = 2

    [[sender]]
    name = "mux"
    pattern = "bars"
    transport = "tcp"
    size = "160x90"
    rate = 59.94

    [[receiver]]
    name = "r"
    legs = 2
    constraint_sets = [{ "urn:x-nmos:cap:format:frame_width" = { maximum = 1920 } }]

    [[receiver]]
    name = "mux"
    transport = "tcp"
"#;

/// A transport file of video on one leg.
pub fn video_sdp(address: &str, width: u32) -> Value {
    let sdp = format!(
        "v=0\n\
        o=- 1 1 IN IP4 192.0.2.1\n\
        s=x\n\
        t=0 0\n\
        m=video 5020 RTP/AVP 96\n\
        c=IN IP4 {address}\n\
        a=rtpmap:96 raw/90000\n\
        a=fmtp:96 sampling=YCbCr-4:2:2; width={width}; height=1080; exactframerate=50; depth=10\n"
    );
    json!({"type": "application/sdp", "data": sdp})
}

/// A PATCH that moves the first of two legs to `port`. `mode` is `relative` or `absolute`.
fn scheduled_move(port: u16, mode: &str, time: &str) -> Value {
    json!({
        "transport_params": [{"destination_port": port}, {}],
        "activation": {"mode": format!("activate_scheduled_{mode}"), "requested_time": time},
    })
}

#[test]
fn staging_changes_nothing_until_an_activation_resolves_auto() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let active_before = node.show("senders/s", "active");
    let version_before = node.resource("senders/s")["version"].clone();

    let legs = json!([{"destination_ip": "224.0.2.0"}, {"destination_port": 6000}]);
    assert_eq!(node.patch("senders/s", json!({"transport_params": legs})).status, 200);
    assert_eq!(node.show("senders/s", "active"), active_before);
    assert_eq!(node.resource("senders/s")["version"], version_before);

    node.activate("senders/s", json!({}));
    assert!(!node.show("senders/s", "active").to_string().contains("auto"));
    assert!(node.show("senders/s", "staged")["activation"]["mode"].is_null());
    assert_ne!(node.resource("senders/s")["version"], version_before);

    let sdp = node.show("senders/s", "transportfile").to_string();
    for words in ["c=IN IP4 224.0.2.0/32", "m=audio 6000", "a=group:DUP"] {
        assert!(sdp.contains(words), "{words}: {sdp}");
    }
}

#[test]
fn a_scheduled_activation_locks_the_port_until_it_fires_or_is_cancelled() {
    let node = Node::start(&Folder::new(), PORTS, "");
    assert_eq!(node.patch("receivers/r", scheduled_move(6000, "relative", "3600:0")).status, 202);
    assert_eq!(node.patch("receivers/r", now(json!({}))).status, 423);

    let cancel = json!({"activation": {"mode": null}});
    assert_eq!(node.patch("receivers/r", cancel).status, 200);
    assert_ne!(node.active_destination_port("receivers/r"), 6000);

    let next_second = format!("{}:0", gccg::api::now() / SECOND + 1);
    for (port, mode, time) in [(6002, "relative", "0:50000000"), (6004, "absolute", &next_second)] {
        assert_eq!(node.patch("receivers/r", scheduled_move(port, mode, time)).status, 202);
        until(mode, || node.active_destination_port("receivers/r") == port);
        assert_eq!(node.show("receivers/r", "active")["activation"]["requested_time"], time);
    }
}

#[test]
fn a_receiver_reads_a_file_within_its_capabilities_and_the_disconnect_convention() {
    let node = Node::start(&Folder::new(), PORTS, "");

    // A parameter wins over the file.
    let patch = json!({
        "transport_file": video_sdp("239.255.255.255/32", 1920),
        "transport_params": [{"destination_port": 7000}, {}],
    });
    let Answer { status, body: staged } = node.patch("receivers/r", patch);
    assert_eq!(status, 200);
    let legs = json!([
        {"multicast_ip": "239.255.255.255", "destination_port": 7000, "rtp_enabled": true},
        {"rtp_enabled": false},
    ]);
    assert_contains(&staged["transport_params"], &legs, "legs");

    let too_wide = node.patch("receivers/r", json!({"transport_file": video_sdp("239.1.1.1/32", 3840)}));
    let error = text(&too_wide.body, "error");
    assert_eq!(too_wide.status, 400, "{error}");
    assert!(error.contains("frame_width: 3840 is above the maximum 1920"), "{error}");

    let audio_file = node.transport_file("senders/s");
    assert_eq!(node.patch("receivers/r", json!({"transport_file": audio_file})).status, 400);
    assert_eq!(node.show("receivers/r", "staged"), staged);

    // Controllers disconnect with any of these.
    let no_address = video_sdp("0.0.0.0", 1920);
    let empty = json!({"data": "", "type": "application/sdp"});
    let null = json!({"data": null, "type": null});
    for file in [no_address, empty, null] {
        let legs = json!([{"multicast_ip": "0.0.0.0"}, {"multicast_ip": "0.0.0.0"}]);
        node.activate("receivers/r", json!({"master_enable": false, "transport_file": file, "transport_params": legs}));
        assert_eq!(node.show("receivers/r", "active")["master_enable"], false);
    }
}

#[test]
fn an_inactive_leg_of_an_sdp_is_not_enabled() {
    let config = format!("{PORTS}\n[[receiver]]\nname = 'a'\nformat = 'audio'\nlegs = 2");
    let node = Node::start(&Folder::new(), &config, "");
    let mut file = node.transport_file("senders/s");
    file["data"] = json!(format!("{}a=inactive\r\n", text(&file, "data")));

    let staged = node.patch("receivers/a", json!({"transport_file": file})).body;
    assert_contains(&staged["transport_params"], &json!([{"rtp_enabled": true}, {"rtp_enabled": false}]), "legs");
}

#[test]
fn gccg_ports_are_multiplexes_with_a_connection_api_of_their_own() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let flow = json!({"format": "urn:x-nmos:format:mux", "grain_rate": {"numerator": 60000, "denominator": 1001}});
    assert_contains(&node.flow("senders/mux"), &flow, "flow");
    assert_eq!(node.show("senders/mux", "transporttype"), "urn:x-gccg:transport:tcp");

    assert!(node.path("senders/mux", "").starts_with("/gccg/"));
    let standard_senders = node.get("/x-nmos/connection/v1.0/single/senders");
    assert_eq!(standard_senders.as_array().unwrap().len(), 1);

    a_gccg_receiver_takes_a_gccg_file_and_no_sdp(&node);
    the_gccg_bulk_knows_only_gccg_receivers(&node);
}

fn a_gccg_receiver_takes_a_gccg_file_and_no_sdp(node: &Node) {
    let file = node.show("senders/mux", "transportfile");
    let port = node.show("senders/mux", "active")["transport_params"][0]["source_port"].clone();
    let wanted = json!({
        "timing": {"GMID": "00-00-00-FF-FE-00-00-00", "t99Accumulated": 10},
        "transportParameters": {"source_port": port},
    });
    assert_contains(&file, &wanted, "file");
    assert_eq!(file["mediaFlow"]["mediaElement"].as_array().unwrap().len(), 3);

    let staged = node.patch("receivers/mux", json!({"transport_file": node.transport_file("senders/mux")})).body;
    assert_eq!(staged["transport_params"][0]["source_port"], port);
    assert_eq!(node.patch("receivers/mux", json!({"transport_file": video_sdp("239.1.1.1", 1920)})).status, 400);
}

fn the_gccg_bulk_knows_only_gccg_receivers(node: &Node) {
    let entry = |receiver: &str, port: u32| {
        let params = json!({"transport_params": [{"source_port": port}]});
        json!({"id": node.status(receiver)["id"], "params": params})
    };
    let entries = json!([entry("receivers/mux", 9), entry("receivers/mux", 70000), entry("receivers/r", 9)]);

    let results = node.call("POST", "/gccg/x-nmos/connection/v1.1/bulk/receivers", &entries).body;
    assert_contains(&results, &json!([{"code": 200}, {"code": 400}, {"code": 404}]), "bulk");
}

#[test]
fn a_disconnect_is_taken_whatever_its_file_describes_and_parameters_alone_connect_again() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let audio_file = json!({"type": "application/sdp", "data": "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 0.0.0.0\n"});
    node.activate("receivers/r", json!({"master_enable": false, "transport_file": audio_file}));
    let active = node.show("receivers/r", "active");
    assert_contains(&active["transport_params"][0], &json!({"multicast_ip": "0.0.0.0", "rtp_enabled": true}), "leg");

    let staged = node.patch("receivers/r", json!({"transport_file": {"data": null, "type": "application/sdp"}})).body;
    assert_eq!(staged["transport_file"], json!({"data": null, "type": null}));

    node.activate("receivers/r", json!({"master_enable": true, "sender_id": "00000000-0000-0000-0000-000000000000"}));
    assert_eq!(node.resource("receivers/r")["subscription"], json!({"sender_id": null, "active": true}));
}

#[test]
fn the_old_target_discards_what_is_scheduled_and_a_bulk_has_one_time() {
    let folder = Folder::new();
    let node = Node::start(&folder, &format!("{PORTS}\n[[receiver]]\nname = 'other'\nlegs = 2"), "--state-dir state");
    let first = node.status("receivers/r");
    let second = node.status("receivers/other");

    let params = scheduled_move(6000, "relative", "3600:0");
    let bulk = json!([{"id": first["id"], "params": params}, {"id": second["id"], "params": params}]);
    let results = node.call("POST", "/x-nmos/connection/v1.1/bulk/receivers", &bulk).body;
    assert_eq!(results[1]["code"], 202);

    let time_of = |receiver: &str| node.show(receiver, "staged")["activation"]["activation_time"].clone();
    let time = time_of("receivers/r");
    assert!(time.is_string());
    assert_eq!(time_of("receivers/other"), time);

    let target = format!("/x-nmos/node/v1.2/receivers/{}/target", text(&first, "id"));
    assert_eq!(node.call("PUT", &target, &json!({})).status, 202);
    assert_ne!(node.active_destination_port("receivers/r"), 6000);
    assert!(node.show("receivers/r", "staged")["activation"]["mode"].is_null());
}

/// The numbers of an SDP's `o=` line.
#[derive(Debug, PartialEq, PartialOrd)]
struct Origin {
    session: u64,
    version: u64,
}

#[test]
fn a_senders_sdp_keeps_its_session_and_its_version_rises_with_each_change() {
    let node = Node::start(&Folder::new(), "[[sender]]\nname = 's'\npattern = 'tone'", "");
    let origin_after_a_move_to = |port: u16| {
        node.activate("senders/s", json!({"transport_params": [{"destination_port": port}]}));
        let sdp = node.show("senders/s", "transportfile");
        let words: Vec<&str> = sdp.as_str().unwrap().split(' ').collect();
        Origin { session: words[1].parse().unwrap(), version: words[2].parse().unwrap() }
    };

    let first = origin_after_a_move_to(5006);
    let moved = origin_after_a_move_to(5004);
    let unmoved = origin_after_a_move_to(5004);
    let moved_back = origin_after_a_move_to(5006);

    assert!(first < moved, "{first:?} {moved:?}");
    assert_eq!(moved, unmoved);
    assert!(unmoved < moved_back, "{unmoved:?} {moved_back:?}");
    assert_eq!(first.session, moved_back.session);
}
