//! What an operator sees: `/status`, `/health`, `/metrics` and the log.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::net::UdpSocket;
use std::time::Duration;

const TONE_ON_TWO_LEGS: &str = "[[sender]]\nname = 's'\npattern = 'tone'\nlegs = 2\nmargin = '300ms'";
const RECEIVER_OF_TWO_LEGS: &str = "[[receiver]]\nname = 'r'\nformat = 'audio'\nlegs = 2";

#[test]
fn a_dead_leg_and_a_dead_stream_show_with_their_causes() {
    let folder = Folder::new();
    let source = Node::start(&folder, TONE_ON_TWO_LEGS, "");
    let node = Node::start(&folder, RECEIVER_OF_TWO_LEGS, "");
    let idle = json!({"health": "inactive", "legs": [{"health": "inactive"}, {}]});
    assert_contains(&node.status("receivers/r"), &idle, "idle");

    source.connect("senders/s", &node, "receivers/r");
    let healthy = node.await_health("receivers/r", "healthy");
    let domains = json!({"link": {"health": "healthy"}, "stream": {"health": "healthy"}});
    assert_contains(&healthy["domains"], &domains, "domains");
    assert_contains(&node.get("/health"), &json!({"problems": []}), "health");

    source.activate("senders/s", json!({"transport_params": [{}, {"rtp_enabled": false}]}));
    let cause = format!("no packets come to {}", text(&healthy["legs"][1], "address"));
    let on_one_leg = a_dead_leg_is_degraded(&node, &cause);
    assert_ne!(on_one_leg["since"], healthy["since"]);

    drop(source);
    a_dead_stream_is_unhealthy(&node);
    only_changes_are_logged(&node, &cause);
}

/// Gives the receiver's status.
fn a_dead_leg_is_degraded(node: &Node, cause: &str) -> Value {
    let status = node.await_status("receivers/r", |status| status["cause"] == cause);
    let legs = json!([{"health": "healthy"}, {"health": "unhealthy", "cause": cause}]);
    assert_contains(&status, &json!({"health": "degraded", "legs": legs}), "one leg");
    assert_eq!(node.call("GET", "/health", &Value::Null).status, 200);
    status
}

fn a_dead_stream_is_unhealthy(node: &Node) {
    let is_dead = |status: &Value| status["health"] == "unhealthy" && status["latency_ns"].is_null();
    let dead = node.await_status("receivers/r", is_dead);
    assert_eq!(dead["active"], true, "{dead}");
    assert!(dead["error"].to_string().contains("no packets come to"), "{dead}");

    let summary = node.call("GET", "/health", &Value::Null);
    assert_eq!(summary.status, 503);
    assert_eq!(summary.body["problems"][0]["name"], "receiver r");
}

fn only_changes_are_logged(node: &Node, cause_of_dead_leg: &str) {
    let degraded = format!("receiver r: degraded: {cause_of_dead_leg}");
    until("a line for each", || node.has_said(&degraded) && node.has_said("r: unhealthy"));

    let lines = node.said().lines().count();
    std::thread::sleep(Duration::from_millis(500));
    assert_eq!(node.said().lines().count(), lines, "nothing has changed");
}

/// An RTP packet with one silent sample, whose timestamp is its sequence number.
fn audio_packet(sequence: u8) -> Vec<u8> {
    let version_and_payload_type = [0x80, 97];
    let sequence_number = u16::from(sequence).to_be_bytes();
    let timestamp = u32::from(sequence).to_be_bytes();
    let ssrc = 1u32.to_be_bytes();
    [&version_and_payload_type[..], &sequence_number, &timestamp, &ssrc, &[0; 3]].concat()
}

fn is_bound(udp_port: u16) -> bool {
    let sockets = std::fs::read_to_string("/proc/net/udp").unwrap();
    sockets.contains(&format!(":{udp_port:04X} "))
}

#[test]
fn loss_is_counted_on_each_leg_and_after_the_merge() {
    let node = Node::start(&Folder::new(), RECEIVER_OF_TWO_LEGS, "");
    let first_leg = ports();
    let second_leg = first_leg + 2;
    let legs = json!([{"destination_port": first_leg}, {"destination_port": second_leg}]);
    node.activate("receivers/r", json!({"master_enable": true, "transport_params": legs}));
    until("its sockets", || is_bound(second_leg));

    // Only packet 30 is lost on both.
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for sequence in 0..50 {
        let packet = audio_packet(sequence);
        if !matches!(sequence, 10 | 11 | 30) {
            socket.send_to(&packet, ("127.0.0.1", first_leg)).unwrap();
        }
        if !matches!(sequence, 20 | 30) {
            socket.send_to(&packet, ("127.0.0.1", second_leg)).unwrap();
        }
    }

    // The sockets are read by turns, so one leg's losses may be settled a round later than the other's.
    let legs = |status: &Value| [status["legs"][0]["lost"].clone(), status["legs"][1]["lost"].clone()];
    let status = node.await_status("receivers/r", |status| status["lost"] == 1 && legs(status) == [3, 2]);
    assert_contains(&status["legs"], &json!([{"datagrams": 47}, {"datagrams": 48}]), "legs");

    let metrics = node.get("/metrics");
    let line = "gccg_port_lost_packets_total{role=\"receiver\",name=\"r\",face=\"inside\"} 1\n";
    assert!(metrics.as_str().unwrap().contains(line), "{metrics}");
}

#[test]
#[ignore = "needs promtool"]
fn prometheus_reads_the_metrics_whatever_a_port_is_called() {
    let folder = Folder::new();
    let odd_name = r#""a\"b\\c\nd""#;
    let node = Node::start(&folder, &format!("{TONE_ON_TWO_LEGS}\n[[receiver]]\nname = {odd_name}"), "");
    let legs = [leg_to(ports()), leg_to(ports() + 2)];
    node.activate("senders/s", json!({"master_enable": true, "transport_params": legs}));

    let mut metrics = String::new();
    until("a latency", || {
        metrics = node.get("/metrics").as_str().unwrap().into();
        metrics.contains("gccg_port_latency_seconds{")
    });
    for words in ["gccg_port_advertised_t99_seconds{", r#"leg="2",health="healthy"}"#, r#"name="a\"b\\c d""#] {
        assert!(metrics.contains(words), "{words}: {metrics}");
    }

    folder.write("metrics", metrics);
    folder.ok("promtool check metrics < metrics");
}

/// Gives what a gateway says of the other, once that has this health.
#[track_caller]
fn await_peer(gateway: &Node, health: &str) -> Value {
    let peer = || gateway.get("/status")["peers"][0].clone();
    until(health, || peer()["health"] == health);
    peer()
}

#[test]
fn each_gateway_shows_when_the_other_is_gone_or_the_secret_is_wrong() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);

    let offering = Node::start(&folder, &pair.offering, "");
    offering.call("PUT", "/bookings/facility2/a", &booking(-1, 999, json!({"id": "camera1"})));
    assert_eq!(await_peer(&offering, "inactive")["name"], "facility2");

    let consuming = Node::start(&folder, &pair.consuming, "");
    await_peer(&consuming, "healthy");
    await_peer(&offering, "healthy");

    // A gateway that hangs closes no socket, like one behind a cut link.
    offering.signal(Signal::STOP);
    await_peer(&consuming, "unhealthy");
    offering.signal(Signal::CONT);
    await_peer(&consuming, "healthy");

    drop(consuming);
    await_peer(&offering, "unhealthy");

    let wrong = "not-the-secret-but-long-enough-for-one";
    folder.ok(&format!("printf {wrong} > facility2.secret"));
    let consuming = Node::start(&folder, &pair.consuming, "");
    assert!(await_peer(&consuming, "unhealthy")["cause"].to_string().contains("secret_file"));
    assert!(!consuming.get("/status").to_string().contains(wrong));
    assert!(!consuming.has_said(wrong));
}
