//! Requests that are malformed or out of place. Each gets its error, and the node goes on.

use super::connection::{PORTS, video_sdp};
use super::harness::*;
use crate::support::*;
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::net::TcpStream;

#[track_caller]
fn assert_refused(node: &Node, method: &str, path: &str, body: &str, status: u16) {
    let answer = try_http(node.port, method, path, body).unwrap();
    let error: Value = serde_json::from_str(&answer.body).unwrap();

    let context = format!("{method} {path} {body}: {error}");
    assert_eq!(answer.status, status, "{context}");
    assert_eq!(error["code"], status, "{context}");
    assert!(error["error"].is_string(), "{context}");
}

#[test]
fn bad_requests_get_error_bodies_and_change_nothing() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let staged = node.path("senders/s", "staged");
    let before = node.show("senders/s", "staged");

    for body in [
        "",
        "[]",
        "{",
        r#"{"file": "/etc/passwd"}"#,
        r#"{"command": "true"}"#,
        r#"{"master_enable": 1}"#,
        r#"{"receiver_id": "x"}"#,
        r#"{"transport_params": [{}]}"#,
        r#"{"transport_params": [{"source_ip": "192.0.2.9"}, {}]}"#,
        r#"{"transport_params": [{"destination_port": 0}, {}]}"#,
        r#"{"activation": {"mode": "activate_scheduled_relative"}}"#,
        r#"{"activation": {"mode": "activate_scheduled_relative", "requested_time": "4000000000:0"}}"#,
        r#"{"activation": {"mode": "activate_scheduled_absolute", "requested_time": "99999999999999999999:0"}}"#,
        &"[".repeat(100_000),
    ] {
        assert_refused(&node, "PATCH", &staged, body, 400);
    }
    assert_refused(&node, "GET", "/x-nmos/node/v9.0/self", "", 404);
    assert_refused(&node, "GET", "/x-nmos/node/v1.3/senders/x", "", 404);
    assert_refused(&node, "DELETE", &staged, "", 405);
    assert_refused(&node, "GET", "/x-nmos/connection/v1.1/bulk/senders", "", 405);

    // The node may close the connection before its answer is read.
    let huge = " ".repeat(1 << 20) + r#"{"master_enable": true}"#;
    if let Ok(answer) = try_http(node.port, "PATCH", &staged, &huge) {
        assert_eq!(answer.status, 413);
    }
    assert_eq!(node.show("senders/s", "staged"), before);
}

/// JSON pointers into a receiver's PATCH.
const PLACES: [&str; 11] = [
    "",
    "/sender_id",
    "/activation",
    "/activation/mode",
    "/activation/requested_time",
    "/transport_file",
    "/transport_file/data",
    "/transport_file/type",
    "/transport_params",
    "/transport_params/0",
    "/transport_params/0/source_ip",
];

/// Every value of a good request is swapped, in turn, for each of some odd ones.
#[test]
fn no_shape_of_json_makes_the_node_fail() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let odd_values = json!([null, true, -1, 1e99, "", "auto", "\0", [], [[], 1], {}, {"": {}}]);
    let sdp = video_sdp("127.0.0.1", 1920);
    let gccg_file = node.transport_file("senders/mux");

    for (receiver, file) in [("receivers/r", sdp), ("receivers/mux", gccg_file)] {
        let path = node.path(receiver, "staged");
        let mut good = node.show(receiver, "staged");
        good["transport_file"] = file;
        good["activation"] = json!({"mode": "activate_immediate", "requested_time": null});

        for place in PLACES {
            for odd in odd_values.as_array().unwrap() {
                let mut patch = good.clone();
                *patch.pointer_mut(place).unwrap() = odd.clone();
                assert!(matches!(node.call("PATCH", &path, &patch).status, 200 | 400), "{patch}");
            }
        }
    }
}

/// The whole answer to a request that has only these lines.
fn answer_to(node: &Node, lines: &str) -> String {
    let mut socket = TcpStream::connect(("127.0.0.1", node.port)).unwrap();
    socket.write_all(format!("{lines}\r\nConnection: close\r\n\r\n").as_bytes()).unwrap();

    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn a_refused_method_gets_the_allowed_ones_and_a_request_needs_its_host() {
    let node = Node::start(&Folder::new(), "[[receiver]]\nname = 'r'", "");
    for path in [
        node.path("receivers/r", "staged"),
        node.path("receivers/r", "active"),
        "/x-nmos/connection/v1.1/bulk/senders".into(),
    ] {
        let refusal = answer_to(&node, &format!("TRACE {path} HTTP/1.1\r\nHost: x"));
        let allowed = refusal.lines().find_map(|line| line.strip_prefix("Allow: ")).unwrap();
        for method in ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] {
            let is_taken = node.call(method, &path, &Value::Null).status != 405;
            assert_eq!(is_taken, allowed.contains(method), "{method} {path}");
        }
    }

    // Only HTTP/1.1 requires a Host.
    assert_eq!(status_in(&answer_to(&node, "GET / HTTP/1.1")), 400);
    assert_eq!(status_in(&answer_to(&node, "GET / HTTP/1.0")), 200);
}
