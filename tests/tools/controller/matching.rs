//! `list --for-sender` and `list --for-receiver`.

use super::plant::Plant;
use crate::support::*;
use serde_json::json;

/// The ids of the senders, and then those of the receivers.
fn listed(plant: &Plant, flags: &str) -> Vec<String> {
    let listing = Folder::new().json(&plant.ctl(&format!("list --json {flags}")));
    let ports = ["senders", "receivers"].into_iter().flat_map(|key| listing[key].as_array().unwrap());
    ports.map(|port| port["id"].as_str().unwrap().into()).collect()
}

#[test]
fn a_sender_is_listed_with_the_receivers_that_its_flow_and_its_sdp_fit() {
    let plant = Plant::start();
    // The Flow rules out the small monitor. Only the SDP, which only IS-05 gives, rules out the narrow one.
    assert_eq!(listed(&plant, "--for-sender 'Camera 1'"), ["camera-1", "broken", "monitor"]);

    // An idle sender has no SDP, and is not started for one.
    assert_eq!(listed(&plant, "--for-sender 'Camera 2'"), ["camera-2", "broken", "monitor", "narrow"]);
    let run = Folder::new().ok(&plant.ctl("list --for-sender 'Camera 2'"));
    assert!(run.stderr.contains("only its Flow is checked"), "{}", run.stderr);
    assert!(plant.switched().is_empty());

    Folder::new().fails(&plant.ctl("list --for-sender 'Camrea 4'"), "did you mean 'Camera 4'?");
}

#[test]
fn a_receiver_is_listed_with_the_senders_that_it_can_take() {
    let plant = Plant::start();
    plant.state().lists.get_mut("senders").unwrap()[4]["transport"] = json!("urn:x-nmos:transport:websocket");

    assert_eq!(listed(&plant, "--for-receiver Monitor"), ["camera-1", "camera-2", "camera-3", "camera-4", "monitor"]);
    assert_eq!(listed(&plant, "--for-receiver 'Narrow monitor'"), ["camera-2", "camera-3", "camera-4", "narrow"]);
    assert_eq!(listed(&plant, "--for-receiver 'Small monitor'"), ["small"]);
    assert!(plant.switched().is_empty());

    Folder::new().fails(&plant.ctl("list --for-receiver Monitor --for-sender 'Camera 1'"), "cannot be used with");
}
