//! Stored settings, and the rules of TR-1001-1 11.2.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use serde_json::{Value, json};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

const TONE: &str = "[[sender]]\nname = 's'\npattern = 'tone'";
const WITH_STATE: &str = "--state-dir state";

/// The body of a PATCH that moves a port of one leg at once.
fn move_to(port: u16) -> String {
    now(json!({"transport_params": [{"destination_port": port}]})).to_string()
}

/// Moves the sender up from `first`, a port at a time, until the node is gone. Gives the last that was answered.
fn keep_moving(node: &Node, first: u16) -> JoinHandle<Option<u16>> {
    let http_port = node.port;
    let staged = node.path("senders/s", "staged");
    let is_answered = move |port: &u16| {
        let answer = try_http(http_port, "PATCH", &staged, &move_to(*port));
        answer.is_ok_and(|answer| answer.status == 200)
    };
    thread::spawn(move || (first..).take_while(is_answered).last())
}

#[test]
fn a_kill_at_any_moment_keeps_the_last_answered_settings_or_the_next() {
    const DEFAULT_PORT: u16 = 5004;
    const KILLS: u16 = 20;

    let folder = Folder::new();
    let mut random = Random(8);
    let mut answered = None;
    let mut first_id = None;

    for _ in 0..KILLS {
        let mut node = Node::start(&folder, TONE, WITH_STATE);
        let stored = node.active_destination_port("senders/s").as_u64().unwrap() as u16;
        if let Some(answered) = answered {
            assert!(stored == answered || stored == answered + 1, "{stored} after {answered}");
        }
        let id = node.status("senders/s")["id"].clone();
        assert_eq!(*first_id.get_or_insert(id.clone()), id);

        let moving = keep_moving(&node, stored + 1);
        thread::sleep(Duration::from_micros(random.below(60_000)));
        node.process.kill().unwrap();
        answered = Some(moving.join().unwrap().unwrap_or(stored));
    }
    assert!(answered > Some(DEFAULT_PORT + KILLS), "the kills came among moves");
}

/// A System API that serves what `resource` holds, and is down while that is null.
fn system_api(resource: Arc<Mutex<Value>>) -> Mock {
    Mock::start(move |_| {
        let resource = resource.lock().unwrap().clone();
        let status = if resource.is_null() { 503 } else { 200 };
        reply(status, resource)
    })
}

#[test]
fn settings_come_back_only_in_the_same_system_if_it_is_no_newer() {
    let folder = Folder::new();
    let port = ports();
    let resource = Arc::new(Mutex::new(json!({"id": "one", "version": "1:0"})));
    let system = system_api(resource.clone());
    let config = format!("{TONE}\n[discovery]\nsystem = '{}'", system.url());

    let mut node = Node::start(&folder, &config, WITH_STATE);
    until("the System resource", || node.get("/status")["system_id"] == "one");
    folder.fails("gccg-nmos-node --listen 127.0.0.1:0 --state-dir state", "another node is using");

    for (next_resource, is_restored) in [
        (json!({"id": "one", "version": "2:0"}), true),
        (Value::Null, true),
        (json!({"id": "two", "version": "2:0"}), false),
        (json!({"id": "two", "version": "4000000000:0"}), false),
    ] {
        node.activate("senders/s", sending_to(port));
        drop(node);
        *resource.lock().unwrap() = next_resource;
        node = Node::start(&folder, &config, WITH_STATE);

        let wanted = json!({"master_enable": is_restored, "transport_params": [{"destination_port": port}]});
        assert_contains(&node.show("senders/s", "active"), &wanted, "active");
        if is_restored {
            node.await_more("senders/s", "datagrams", 10);
        }
    }
}

#[test]
fn a_new_address_disables_and_a_scheduled_activation_outlives_a_restart() {
    let folder = Folder::new();
    let node = Node::start(&folder, TONE, WITH_STATE);
    node.activate("senders/s", sending_to(ports()));
    drop(node);

    let moved = format!("interfaces = ['127.0.0.2']\n{TONE}");
    let node = Node::start(&folder, &moved, WITH_STATE);
    assert!(node.has_said("address has changed"));
    assert_eq!(node.status("senders/s")["active"], false);
    let in_a_second = json!({"master_enable": true, "activation": activation_after("1:0")});
    assert_eq!(node.patch("senders/s", in_a_second).status, 202);
    drop(node);

    let node = Node::start(&folder, &moved, WITH_STATE);
    until("the activation", || node.status("senders/s")["active"] == true);
    drop(node);

    folder.write("state/identity.json", "{");
    folder.fails("gccg-nmos-node --listen 127.0.0.1:0 --state-dir state", "identity.json: it is damaged");
}

/// `fixtures/state-v1` is a state folder as format 1 wrote it. It never changes.
#[test]
fn a_state_folder_of_format_1_opens_with_the_same_ids() {
    let folder = Folder::new();
    folder.ok("cp -r $FIXTURES/state-v1 state");
    let node = Node::start(&folder, TONE, WITH_STATE);

    let status = node.status("senders/s");
    let id = text(&status, "id");
    assert!(project().join(format!("fixtures/state-v1/{id}.json")).exists(), "{id}");
    assert_eq!(node.active_destination_port("senders/s"), 6000);
}

#[test]
fn a_damaged_activation_in_the_state_folder_leaves_its_port_inactive_and_is_named() {
    let folder = Folder::new();
    let node = Node::start(&folder, TONE, WITH_STATE);
    node.activate("senders/s", sending_to(ports()));
    let file = format!("state/{}.json", text(&node.status("senders/s"), "id"));
    drop(node);

    let mut record: Value = serde_json::from_slice(&folder.read(&file)).unwrap();
    assert_eq!(record["active"]["master_enable"], true);
    record["active"]["activation"]["mode"] = json!(7);
    folder.write(&file, record.to_string());

    let node = Node::start(&folder, TONE, WITH_STATE);
    until("the reason", || node.has_said("its activation is damaged"));
    assert_eq!(node.show("senders/s", "active")["master_enable"], false);
}

#[test]
fn a_node_whose_disk_stalls_still_answers() {
    let folder = Folder::new();
    let node = Node::start(&folder, "[[receiver]]\nname = 'r'", WITH_STATE);
    // Opening a pipe that nobody reads never returns.
    folder.ok("mkfifo state/unfinished");

    let http_port = node.port;
    let staged = node.path("receivers/r", "staged");
    let active = node.path("receivers/r", "active");
    for port in [6000, 6002, 6004, 6006] {
        // The PATCH waits for the disk, so its answer is not awaited.
        let staged = staged.clone();
        thread::spawn(move || try_http(http_port, "PATCH", &staged, &move_to(port)));

        // The GETs have a thread too, so that a node that hangs fails the test in time.
        let active = active.clone();
        let has_moved = move || try_http(http_port, "GET", &active, "").unwrap().body.contains(&port.to_string());
        let watch = thread::spawn(move || while !has_moved() {});
        until("an answer", || watch.is_finished());
        watch.join().unwrap();
    }
}

#[test]
fn a_plain_registry_is_forgotten_once_the_node_has_tls() {
    let folder = Folder::new();
    let is_remembered = || folder.path("state/registry.json").exists();
    let registry = Mock::always(201, json!({}));

    let mut plain = Node::start(&folder, "", &format!("{WITH_STATE} --registry {}", registry.url()));
    until("a stored registry", is_remembered);
    plain.terminate();
    Node::start(&folder, "", WITH_STATE).terminate();
    assert!(is_remembered());

    let certified = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    folder.write("node.pem", certified.cert.pem());
    folder.write("node.key", certified.signing_key.serialize_pem());
    folder.ok("chmod 600 node.key");
    Node::start(&folder, "[tls]\ncertificate = 'node.pem'\nkey = 'node.key'", WITH_STATE).terminate();
    assert!(!is_remembered());
}
