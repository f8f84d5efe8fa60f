//! The controller with another vendor's registry and node.

use super::plant::{Patch, Plant, SDP};
use crate::support::*;
use serde_json::{Value, json};

fn labels(listing: &Value, key: &str) -> Vec<String> {
    listing[key].as_array().unwrap().iter().map(|port| port["label"].as_str().unwrap().into()).collect()
}

#[test]
fn every_page_is_read_and_a_registry_with_no_paging_gives_the_same() {
    let plant = Plant::start();
    let folder = Folder::new();
    let paged = folder.json(&plant.ctl("list --json"));
    assert_eq!(labels(&paged, "senders"), ["Camera 1", "Camera 2", "Camera 3", "Camera 4", "Camera 5"]);
    assert_eq!(labels(&paged, "receivers").len(), 4);
    assert_eq!(labels(&folder.json(&plant.ctl("list SMALL --json")), "receivers"), ["Small monitor"]);

    let table = folder.text(&plant.ctl("list"));
    assert!(table.contains("Camera 5"), "{table}");
    assert!(table.contains("Rack"), "{table}");
    assert!(!table.contains('\u{1b}'), "a label must not steer the terminal: {table:?}");

    plant.state().is_minimal = true;
    assert_eq!(folder.json(&plant.ctl("list --json")), paged);
}

#[test]
fn a_running_sender_is_left_alone_and_so_is_a_receiver_that_has_it() {
    let plant = Plant::start();
    let folder = Folder::new();
    assert_eq!(folder.text(&plant.ctl("connect 'camera 1' Monitor")), "'Monitor' now takes 'Camera 1'.\n");

    let expected = json!({
        "master_enable": true,
        "sender_id": "camera-1",
        "transport_file": {"data": SDP, "type": "application/sdp"},
        "activation": {"mode": "activate_immediate"},
    });
    assert_eq!(plant.state().patches, [Patch { id: "monitor".into(), body: expected }]);

    let again = folder.json(&plant.ctl("connect camera-1 monitor --json"));
    assert_contains(&again, &json!({"started_sender": false, "changed": false}), "again");

    folder.ok(&plant.ctl("disconnect Monitor"));
    assert_eq!(plant.switched(), ["monitor true", "monitor false"]);
    assert_eq!(plant.state().active["monitor"].get("sender_id"), Some(&Value::Null));
}

#[test]
fn an_idle_sender_is_started_and_stopped_again_if_the_connection_fails() {
    let plant = Plant::start();
    let folder = Folder::new();
    assert!(folder.text(&plant.ctl("connect 'Camera 2' Monitor")).starts_with("Started 'Camera 2'."));
    assert_eq!(plant.switched(), ["camera-2 true", "monitor true"]);

    folder.fails(&plant.ctl("connect 'Camera 3' 'Broken monitor'"), "status 500: the fan has stopped");
    folder.fails(&plant.ctl("connect 'Camera 1' 'Broken monitor'"), "the receiver 'Broken monitor'");
    assert_eq!(plant.switched()[2..], ["camera-3 true", "camera-3 false"]);
}

#[test]
fn capabilities_are_checked_against_the_flow_and_the_sdp_before_a_receiver_is_touched() {
    let plant = Plant::start();
    let folder = Folder::new();
    folder.fails(&plant.ctl("connect 'Camera 2' 'Small monitor'"), "frame_width: 1920 is above the maximum 1280");
    folder.fails(&plant.ctl("connect 'Camera 1' 'Narrow monitor'"), "2110TPW is not one of 2110TPN");

    plant.state().lists.get_mut("senders").unwrap()[4]["transport"] = json!("urn:x-nmos:transport:websocket");
    folder.fails(&plant.ctl("connect 'Camera 5' Monitor"), "transport: it takes urn:x-nmos:transport:rtp");
    assert!(plant.switched().is_empty());

    let forced = folder.ok(&plant.ctl("connect 'Camera 1' 'Small monitor' --force"));
    assert_eq!(forced.stderr.matches("warning").count(), 1, "{}", forced.stderr);
    assert_eq!(plant.switched(), ["small true"]);
}

#[test]
fn a_typo_gets_the_near_name_and_changes_nothing() {
    let plant = Plant::start();
    let folder = Folder::new();
    folder.fails(&plant.ctl("connect 'Camrea 4' Monitor"), "there is no sender 'Camrea 4'; did you mean 'Camera 4'?");
    folder.fails(&plant.ctl("connect Monitor 'Camera 1'"), "that is a receiver");
    folder.fails(&plant.ctl("disconnect Moniter"), "did you mean 'Monitor'?");
    assert!(plant.switched().is_empty());
}

#[test]
fn an_sdp_comes_as_it_is_from_is_05_or_from_the_manifest() {
    let plant = Plant::start();
    let folder = Folder::new();
    assert_eq!(folder.text(&plant.ctl("sdp 'Camera 1'")), SDP);
    folder.fails(&plant.ctl("sdp 'Camera 2'"), "no SDP while it is idle; --start starts it");
    assert_eq!(folder.text(&plant.ctl("sdp 'Camera 2' --start")), SDP);
    assert_eq!(plant.switched(), ["camera-2 true"]);

    plant.state().lists.get_mut("devices").unwrap()[0]["controls"] = json!([]);
    plant.state().lists.get_mut("senders").unwrap()[3]["manifest_href"] = json!(format!("{}/sdp", plant.url));
    assert_eq!(folder.text(&plant.ctl("sdp 'Camera 4'")), SDP);
    folder.fails(&plant.ctl("connect 'Camera 4' Monitor"), "no IS-05 Connection API");
}

#[test]
fn a_node_that_tells_no_health_passes_no_check() {
    let plant = Plant::start();
    let folder = Folder::new();
    let status = folder.json(&plant.ctl("status --json"));
    assert!(status["nodes"][0]["health"].is_null());
    assert_eq!(status["nodes"][0]["senders"][4]["label"], "Camera 5");

    folder.fails(&plant.ctl("status --check"), "no node tells its health");
    folder.fails(&format!("gccg-nmos-ctl --at {}/elsewhere list", plant.url), "neither a Query API nor a Node API");
}
