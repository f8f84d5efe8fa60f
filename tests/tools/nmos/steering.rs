//! Changing a node that runs: its margins, and its configuration.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use serde_json::{Value, json};

/// The ports that no reload removes or restarts.
const KEPT: &str = "
    [[sender]]
    name = 'my tone'
    pattern = 'tone'
    margin = '200ms'

    [[receiver]]
    name = 'r'
    format = 'audio'
";
const MARGIN: &str = "/senders/my%20tone/margin";

#[test]
fn a_margin_changes_while_the_sender_plays_and_outlasts_a_restart() {
    let folder = Folder::new();
    let node = Node::start(&folder, KEPT, "--state-dir state");
    node.connect("senders/my tone", &node, "receivers/r");
    let before = node.await_status("senders/my tone", |status| status["t99_ns"].is_i64());

    for body in [json!({"margin": "11s"}), json!({"margin_ns": -1}), json!({})] {
        assert_eq!(node.call("PUT", MARGIN, &body).status, 400, "{body}");
    }
    assert_eq!(node.call("PUT", "/receivers/r/margin", &json!({"margin": "1ms"})).status, 409);
    assert_eq!(node.call("PUT", MARGIN, &json!({"margin": "350ms"})).body["margin_ns"], 350 * MS);
    assert_eq!(node.call("PUT", MARGIN, &node.get(MARGIN)).status, 200);

    let raised_t99 = before["t99_ns"].as_i64().unwrap() + 150 * MS;
    let after = node.await_status("senders/my tone", |status| status["t99_ns"] == raised_t99);
    assert!(after["elements"].as_u64() > before["elements"].as_u64());
    assert!(after["latency_ns"].as_i64() >= Some(raised_t99));
    drop(node);

    let restarted = Node::start(&folder, KEPT, "--state-dir state");
    assert_eq!(restarted.get(MARGIN)["margin_ns"], 350 * MS);
    drop(restarted);

    let reconfigured = Node::start(&folder, &KEPT.replace("200ms", "210ms"), "--state-dir state");
    assert_eq!(reconfigured.get(MARGIN)["margin_ns"], 210 * MS);
}

/// What would change if the ports of `KEPT` were touched.
fn state_of_kept_ports(node: &Node) -> Value {
    json!({
        "receiver's version": node.resource("receivers/r")["version"],
        "sender's settings": node.show("senders/my tone", "active"),
    })
}

#[test]
fn a_reload_changes_only_what_the_file_does_and_a_bad_file_nothing() {
    let folder = Folder::new();
    let changed = "[[sender]]\nname = 'changed'\npattern = 'tone'\n";
    let node = Node::start(&folder, &format!("{KEPT}{changed}[[receiver]]\nname = 'gone'"), "");
    node.connect("senders/my tone", &node, "receivers/r");
    node.activate("senders/changed", sending_to(ports()));
    node.await_more("receivers/r", "elements", 25);

    let datagrams = |port: &str| node.status(port)["datagrams"].as_u64().unwrap();
    let sent_before = datagrams("senders/my tone");
    let received_before = datagrams("receivers/r");
    let state_before = state_of_kept_ports(&node);

    let adjusted = KEPT.replace("margin = '200ms'", "margin = '250ms'\nlabel = 'Tone'");
    let good = format!("label = 'New'\n{adjusted}{changed}channels = 8\n[[receiver]]\nname = 'new'\n");
    assert_eq!(node.reload(&folder, &good)["health"], "healthy");
    assert!(datagrams("senders/my tone") >= sent_before, "a restart counts from 0");
    assert!(datagrams("receivers/r") >= received_before, "a restart counts from 0");
    assert_eq!(state_of_kept_ports(&node), state_before);
    the_changes_are_taken_up(&node);

    a_bad_file_changes_nothing(&node, &folder);

    let partly = node.reload(&folder, &format!("unit = 'other'\n{good}"));
    assert!(partly["cause"].to_string().contains("unit needs a restart"), "{partly}");
    assert_eq!(state_of_kept_ports(&node), state_before);
}

fn the_changes_are_taken_up(node: &Node) {
    assert_contains(&node.status("senders/my tone"), &json!({"label": "Tone", "margin_ns": 250 * MS}), "adjusted");
    assert!(node.status("receivers/gone").is_null());
    assert!(node.resource("receivers/new").is_object());
    assert_eq!(node.get("/x-nmos/node/v1.3/self")["label"], "New");

    assert!(node.show("senders/changed", "transportfile").to_string().contains("L24/48000/8"));
    node.await_more("senders/changed", "datagrams", 10);
}

fn a_bad_file_changes_nothing(node: &Node, folder: &Folder) {
    for (bad, words) in [("label = ", "line 1"), ("[[sender]]\nname = 'x'\nfile = 'none.gccg'", "none.gccg")] {
        let refusal = node.reload(folder, bad);
        assert_eq!(refusal["health"], "degraded", "{refusal}");
        assert!(refusal["cause"].to_string().contains(words), "{refusal}");
        assert!(node.status("receivers/new").is_object());
        assert!(node.status("senders/x").is_null());
    }
}

#[test]
fn a_configuration_is_checked_beside_the_node_that_runs_it() {
    let folder = Folder::new();
    let node = Node::start(&folder, &format!("state_dir = 'state'\n{KEPT}"), "");
    let check = format!("gccg-nmos-node --listen 127.0.0.1:{} --check-config --config", node.port);
    assert!(folder.ok(&format!("{check} {}", node.config_file)).stderr.contains("is sound"));

    for (config, words) in [
        ("[[sender]]\nname = 'x'\nfile = 'none.gccg'", "line 1: sender \"x\""),
        ("[tls]\ncertificate = 'none.pem'\nkey = 'none.key'", "none."),
        ("[[sender]]\nname = 'x'\nurl = 'srt://:9000'\npassphrase_file = 'none.txt'", "none.txt"),
        ("[[sender]]\nname = 'x'\npattern = 'tone'\nencode = 'h264'", "encode is for video"),
    ] {
        folder.write("bad.toml", config);
        folder.fails(&format!("{check} bad.toml"), words);
    }
}

#[test]
fn a_recording_that_goes_on_after_a_crash_is_a_sound_stream_with_the_join_flagged() {
    let folder = Folder::new();
    let source = Node::start(&folder, KEPT, "");
    let recorder = "[[receiver]]\nname = 'r'\nformat = 'audio'\nfile = 'r.gccg'";
    let node = Node::start(&folder, recorder, "--state-dir state");
    source.connect("senders/my tone", &node, "receivers/r");
    node.await_more("receivers/r", "elements", 10);
    drop(node);

    // A kill may come in the middle of a write.
    folder.ok("truncate -s -100 r.gccg");
    let cut = folder.read("r.gccg");
    let whole_before = gccg::stream::Reader::new(&cut[..], "cut").take_while(Result::is_ok).count();

    let mut node = Node::start(&folder, recorder, "--state-dir state");
    node.await_more("receivers/r", "elements", 10);
    node.terminate();

    let recording = elements(&folder.read("r.gccg"));
    assert!(whole_before >= 8, "{whole_before}");
    assert!(recording[whole_before].discontinuity, "{whole_before} of {}", recording.len());
    until("a word of it", || node.has_said("r.gccg was not finished"));
}

#[test]
fn only_the_active_settings_keep_the_requested_time_of_an_immediate_activation() {
    let node = Node::start(&Folder::new(), KEPT, "");
    for requested in [json!("1496759200:0"), Value::Null] {
        let activation = json!({"mode": "activate_immediate", "requested_time": requested});
        let answer = node.patch("receivers/r", json!({"activation": activation})).body;
        assert!(answer["activation"]["requested_time"].is_null(), "{answer}");

        let wanted = if requested.is_null() { &answer["activation"]["activation_time"] } else { &requested };
        assert_eq!(node.show("receivers/r", "active")["activation"]["requested_time"], *wanted);
    }
}
