//! What an operator sees: `/status`, `/health`, `/metrics` and the log.

use super::gateway::{booking, pair};
use super::harness::*;
use crate::network::ports;
use crate::support::*;
use serde_json::{Value, json};

const TONE_ON_TWO_LEGS: &str = "[[sender]]\nname = 's'\npattern = 'tone'\nlegs = 2\nmargin = '300ms'";

#[test]
fn a_dead_leg_and_a_dead_stream_show_with_their_causes() {
    let folder = Folder::new();
    let source = Node::start(&folder, TONE_ON_TWO_LEGS, "");
    let node = Node::start(&folder, "[[receiver]]\nname = 'r'\nformat = 'audio'\nlegs = 2", "");
    assert_contains(
        &node.status("receivers/r"),
        &json!({"health": "inactive", "legs": [{"health": "inactive"}, {}]}),
        "idle",
    );

    source.connect("senders/s", &node, "receivers/r");
    let healthy = node.await_health("receivers/r", "healthy");
    assert_contains(
        &healthy["domains"],
        &json!({"link": {"health": "healthy"}, "stream": {"health": "healthy"}}),
        "domains",
    );
    assert_contains(&node.get("/health"), &json!({"problems": []}), "health");

    source.activate("senders/s", json!({"transport_params": [{}, {"rtp_enabled": false}]}));
    let cause = format!("no packets come to {}", healthy["legs"][1]["address"].as_str().unwrap());
    let on_one_leg = node.await_status("receivers/r", |status| status["cause"] == cause);
    let wanted =
        json!({"health": "degraded", "legs": [{"health": "healthy"}, {"health": "unhealthy", "cause": cause}]});
    assert_contains(&on_one_leg, &wanted, "one leg");
    assert_ne!(on_one_leg["since"], healthy["since"]);
    assert_eq!(node.call("GET", "/health", &Value::Null).0, 200);

    drop(source);
    let dead =
        node.await_status("receivers/r", |status| status["health"] == "unhealthy" && status["latency_ns"].is_null());
    assert!(dead["active"] == true && dead["error"].to_string().contains("no packets come to"), "{dead}");
    let (code, summary) = node.call("GET", "/health", &Value::Null);
    assert_eq!((code, &summary["problems"][0]["name"]), (503, &json!("receiver r")));

    until("a line for each", || {
        node.has_said(&format!("receiver r: degraded: {cause}")) && node.has_said("r: unhealthy")
    });
    let lines = node.log.lock().unwrap().lines().count();
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(node.log.lock().unwrap().lines().count(), lines, "nothing has changed");
}

#[test]
fn loss_is_counted_on_each_leg_and_after_the_merge() {
    let node = Node::start(&Folder::new(), "[[receiver]]\nname = 'r'\nformat = 'audio'\nlegs = 2", "");
    let first = ports();
    let legs = json!([{"destination_port": first}, {"destination_port": first + 2}]);
    node.activate("receivers/r", json!({"master_enable": true, "transport_params": legs}));
    until("its sockets", || {
        std::fs::read_to_string("/proc/net/udp").unwrap().contains(&format!(":{:04X} ", first + 2))
    });

    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    for sequence in 0..50u8 {
        for (port, lacks) in [(first, [10, 11, 30]), (first + 2, [20, 30, 30])] {
            if !lacks.contains(&sequence) {
                socket
                    .send_to(&[0x80, 97, 0, sequence, 0, 0, 0, sequence, 0, 0, 0, 1, 0, 0, 0], ("127.0.0.1", port))
                    .unwrap();
            }
        }
    }
    let status = node.await_status("receivers/r", |status| status["lost"] == 1 && status["legs"][1]["lost"] == 2);
    assert_contains(&status["legs"], &json!([{"datagrams": 47, "lost": 3}, {"datagrams": 48}]), "legs");
    let metrics = node.get("/metrics");
    let line = "gccg_port_lost_packets_total{role=\"receiver\",name=\"r\",face=\"inside\"} 1\n";
    assert!(metrics.as_str().unwrap().contains(line), "{metrics}");
}

#[test]
#[ignore = "needs promtool"]
fn prometheus_reads_the_metrics_whatever_a_port_is_called() {
    let folder = Folder::new();
    let node = Node::start(&folder, &format!("{TONE_ON_TWO_LEGS}\n[[receiver]]\nname = \"a\\\"b\\\\c\\nd\""), "");
    let legs = [0, 2].map(|leg| json!({"destination_ip": "127.0.0.1", "destination_port": ports() + leg}));
    node.activate("senders/s", json!({"master_enable": true, "transport_params": legs}));

    let mut metrics = String::new();
    until("a latency", || {
        metrics = node.get("/metrics").as_str().unwrap().into();
        metrics.contains("gccg_port_latency_seconds{")
    });
    for words in ["gccg_port_advertised_t99_seconds{", "leg=\"2\",health=\"healthy\"}", "name=\"a\\\"b\\\\c d\""] {
        assert!(metrics.contains(words), "{words}: {metrics}");
    }
    folder.write("metrics", metrics);
    folder.ok("promtool check metrics < metrics");
}

#[test]
fn each_gateway_shows_when_the_other_is_gone_or_the_secret_is_wrong() {
    let folder = Folder::new();
    let (_, [offering_config, consuming_config]) = pair(&folder);
    let peer_is = |node: &Node, health: &str| {
        until(health, || node.get("/status")["peers"][0]["health"] == health);
        node.get("/status")["peers"][0].clone()
    };

    let offering = Node::start(&folder, &offering_config, "");
    offering.call("PUT", "/bookings/facility2/a", &booking(-1, 999, json!({"id": "camera1"})));
    assert_eq!(peer_is(&offering, "inactive")["name"], "facility2");
    let consuming = Node::start(&folder, &consuming_config, "");
    peer_is(&consuming, "healthy");
    peer_is(&offering, "healthy");

    // A gateway that hangs closes no socket, like one behind a cut link.
    offering.signal(rustix::process::Signal::STOP);
    peer_is(&consuming, "unhealthy");
    offering.signal(rustix::process::Signal::CONT);
    peer_is(&consuming, "healthy");

    drop(consuming);
    peer_is(&offering, "unhealthy");
    let wrong = "not-the-secret-but-long-enough-for-one";
    folder.ok(&format!("printf {wrong} > facility2.secret"));
    let consuming = Node::start(&folder, &consuming_config, "");
    assert!(peer_is(&consuming, "unhealthy")["cause"].to_string().contains("secret_file"));
    assert!(!consuming.get("/status").to_string().contains(wrong) && !consuming.has_said(wrong));
}
