//! What the node's tests share: a running node, a pair of gateways, a mock server, and the requests that many send.

mod gateways;
mod http;
mod node;
mod wan_face;

pub use gateways::*;
pub use http::*;
pub use node::*;
pub use wan_face::*;

use crate::support::*;
use gccg::element::Element;
use serde_json::{Value, json};
use std::time::Duration;

/// The keys of a sender whose pattern a busy host can keep up with.
pub const PATTERN: &str = "size = '160x90'\nmargin = '300ms'";

const PATIENCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Waits, for up to half a minute.
#[track_caller]
pub fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    for _ in 0..PATIENCE.as_millis() / POLL_INTERVAL.as_millis() {
        if is_so() {
            return;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    panic!("never: {what}");
}

/// `patch`, with an immediate activation.
pub fn now(mut patch: Value) -> Value {
    patch["activation"] = json!({"mode": "activate_immediate"});
    patch
}

/// The `activation` of a PATCH that takes effect after `delay`, which is `seconds:nanoseconds`.
pub fn activation_after(delay: &str) -> Value {
    json!({"mode": "activate_scheduled_relative", "requested_time": delay})
}

/// The transport parameters of a sender's leg to a port of loopback.
pub fn leg_to(port: u16) -> Value {
    json!({"destination_ip": "127.0.0.1", "destination_port": port})
}

/// The PATCH that enables a sender of one leg, to a port of loopback.
pub fn sending_to(port: u16) -> Value {
    json!({"master_enable": true, "transport_params": [leg_to(port)]})
}

/// The PATCH that enables a receiver of one leg, with no transport file.
pub fn receiving_at(port: u16) -> Value {
    json!({"master_enable": true, "transport_params": [{"destination_port": port}]})
}

/// The string under `key`.
#[track_caller]
pub fn text<'a>(json: &'a Value, key: &str) -> &'a str {
    json[key].as_str().unwrap_or_else(|| panic!("no {key}: {json}"))
}

/// The elements of a recording that are not concealed, and have their first essence.
pub fn whole_elements(folder: &Folder, recording: &str) -> Vec<Element> {
    let mut recorded = elements(&folder.read(recording));
    recorded.retain(|element| !element.concealed && !element.essences[0].payload.is_empty());
    recorded
}

/// `recording` has some whole elements, each with a picture of `original`, and not all with the same one.
#[track_caller]
pub fn assert_pictures_of(folder: &Folder, recording: &str, original: &str) {
    let sent = elements(&folder.read(original));
    let place_in_original = |received: &Element| {
        let picture = &received.essences[0].payload;
        sent.iter().position(|element| element.essences[0].payload == *picture)
    };
    let places: Vec<_> = whole_elements(folder, recording).iter().map(place_in_original).collect();

    assert!(places.len() >= 10, "{recording} is too short: {places:?}");
    assert!(places.iter().all(Option::is_some), "{recording} has a picture that was not sent: {places:?}");
    assert!(places.iter().any(|place| *place != places[0]), "{recording} is frozen: {places:?}");
}
