//! IS-05 with no media.

use super::harness::*;
use crate::support::*;
use serde_json::{Value, json};

const PORTS: &str = r#"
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

fn sdp(address: &str, width: u32) -> Value {
    let format = format!("sampling=YCbCr-4:2:2; width={width}; height=1080; exactframerate=50; depth=10");
    json!({"type": "application/sdp", "data": format!("v=0\no=- 1 1 IN IP4 192.0.2.1\ns=x\nt=0 0\nm=video 5020 RTP/AVP 96\nc=IN IP4 {address}\na=rtpmap:96 raw/90000\na=fmtp:96 {format}\n")})
}

#[test]
fn staging_changes_nothing_until_an_activation_resolves_auto() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let (before, version) = (node.show("senders/s", "active"), node.resource("senders/s")["version"].clone());
    assert_eq!(
        node.patch(
            "senders/s",
            json!({"transport_params": [{"destination_ip": "224.0.2.0"}, {"destination_port": 6000}]})
        )
        .0,
        200
    );
    assert!(node.show("senders/s", "active") == before && node.resource("senders/s")["version"] == version);
    node.activate("senders/s", json!({}));
    let (active, sdp) = (node.show("senders/s", "active"), node.show("senders/s", "transportfile").to_string());
    assert!(!active.to_string().contains("auto") && node.show("senders/s", "staged")["activation"]["mode"].is_null());
    assert!(
        sdp.contains("c=IN IP4 224.0.2.0/32") && sdp.contains("m=audio 6000") && sdp.contains("a=group:DUP"),
        "{sdp}"
    );
    assert_ne!(node.resource("senders/s")["version"], version);
}

#[test]
fn a_scheduled_activation_locks_the_port_until_it_fires_or_is_cancelled() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let at = |port: u16, mode: &str, time: &str| json!({"transport_params": [{"destination_port": port}, {}], "activation": {"mode": format!("activate_scheduled_{mode}"), "requested_time": time}});
    assert_eq!(node.patch("receivers/r", at(6000, "relative", "3600:0")).0, 202);
    assert_eq!(node.patch("receivers/r", now(json!({}))).0, 423);
    assert_eq!(node.patch("receivers/r", json!({"activation": {"mode": null}})).0, 200);
    assert_ne!(node.show("receivers/r", "active")["transport_params"][0]["destination_port"], 6000);
    let soon = format!("{}:0", gccg::api::now() / SECOND + 1);
    for (port, mode, time) in [(6002, "relative", "0:50000000"), (6004, "absolute", &soon)] {
        assert_eq!(node.patch("receivers/r", at(port, mode, time)).0, 202);
        until(mode, || node.show("receivers/r", "active")["transport_params"][0]["destination_port"] == port);
        assert_eq!(node.show("receivers/r", "active")["activation"]["requested_time"], time);
    }
}

#[test]
fn a_receiver_reads_a_file_within_its_capabilities_and_the_disconnect_convention() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let (status, staged) = node.patch("receivers/r", json!({"transport_file": sdp("239.255.255.255/32", 1920), "transport_params": [{"destination_port": 7000}, {}]}));
    assert_eq!(status, 200);
    assert_contains(
        &staged["transport_params"],
        &json!([{"multicast_ip": "239.255.255.255", "destination_port": 7000, "rtp_enabled": true}, {"rtp_enabled": false}]),
        "legs",
    );
    let (status, error) = node.patch("receivers/r", json!({"transport_file": sdp("239.1.1.1/32", 3840)}));
    assert!(
        status == 400 && error["error"].as_str().unwrap().contains("frame_width: 3840 is above the maximum 1920"),
        "{error}"
    );
    assert_eq!(node.patch("receivers/r", json!({"transport_file": node.transport_file("senders/s")})).0, 400);
    assert_eq!(node.show("receivers/r", "staged"), staged);
    for file in
        [sdp("0.0.0.0", 1920), json!({"data": "", "type": "application/sdp"}), json!({"data": null, "type": null})]
    {
        node.activate("receivers/r", json!({"master_enable": false, "transport_file": file, "transport_params": [{"multicast_ip": "0.0.0.0"}, {"multicast_ip": "0.0.0.0"}]}));
        assert_eq!(node.show("receivers/r", "active")["master_enable"], false);
    }
}

#[test]
fn an_inactive_leg_of_an_sdp_is_not_enabled() {
    let node =
        Node::start(&Folder::new(), &format!("{PORTS}\n[[receiver]]\nname = 'a'\nformat = 'audio'\nlegs = 2"), "");
    let mut file = node.transport_file("senders/s");
    file["data"] = json!(format!("{}a=inactive\r\n", file["data"].as_str().unwrap()));
    let (_, staged) = node.patch("receivers/a", json!({"transport_file": file}));
    assert_contains(&staged["transport_params"], &json!([{"rtp_enabled": true}, {"rtp_enabled": false}]), "legs");
}

#[test]
fn gccg_ports_are_multiplexes_with_a_connection_api_of_their_own() {
    let node = Node::start(&Folder::new(), PORTS, "");
    assert_contains(
        &node.flow("senders/mux"),
        &json!({"format": "urn:x-nmos:format:mux", "grain_rate": {"numerator": 60000, "denominator": 1001}}),
        "flow",
    );
    assert_eq!(node.show("senders/mux", "transporttype"), "urn:x-gccg:transport:tcp");
    assert!(
        node.path("senders/mux", "").starts_with("/gccg/")
            && node.get("/x-nmos/connection/v1.0/single/senders").as_array().unwrap().len() == 1
    );
    let (file, port) = (
        node.show("senders/mux", "transportfile"),
        node.show("senders/mux", "active")["transport_params"][0]["source_port"].clone(),
    );
    assert_contains(
        &file,
        &json!({"timing": {"GMID": "00-00-00-FF-FE-00-00-00", "t99Accumulated": 10}, "transportParameters": {"source_port": port}}),
        "file",
    );
    assert_eq!(file["mediaFlow"]["mediaElement"].as_array().unwrap().len(), 3);
    assert_eq!(
        node.patch("receivers/mux", json!({"transport_file": node.transport_file("senders/mux")})).1["transport_params"]
            [0]["source_port"],
        port
    );
    assert_eq!(node.patch("receivers/mux", json!({"transport_file": sdp("239.1.1.1", 1920)})).0, 400);
    let entry = |id: &Value, port: u32| json!({"id": id, "params": {"transport_params": [{"source_port": port}]}});
    let entries = json!([
        entry(&node.status("receivers/mux")["id"], 9),
        entry(&node.status("receivers/mux")["id"], 70000),
        entry(&node.status("receivers/r")["id"], 9)
    ]);
    assert_contains(
        &node.call("POST", "/gccg/x-nmos/connection/v1.1/bulk/receivers", &entries).1,
        &json!([{"code": 200}, {"code": 400}, {"code": 404}]),
        "bulk",
    );
}

#[test]
fn bad_requests_get_error_bodies_and_change_nothing() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let (staged, before) = (node.path("senders/s", "staged"), node.show("senders/s", "staged"));
    let bodies = [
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
        r#"{"activation": {"mode": "activate_scheduled_absolute", "requested_time": "99999999999999999999:0"}}"#,
        &"[".repeat(100_000),
    ];
    let others = [
        ("GET", "/x-nmos/node/v9.0/self", 404),
        ("GET", "/x-nmos/node/v1.3/senders/x", 404),
        ("DELETE", &staged[..], 405),
        ("GET", "/x-nmos/connection/v1.1/bulk/senders", 405),
    ];
    for (method, path, body, wanted) in bodies
        .map(|body| ("PATCH", &staged[..], body, 400))
        .into_iter()
        .chain(others.map(|(method, path, status)| (method, path, "", status)))
    {
        let (status, text) = try_http(node.port, method, path, body).unwrap();
        let error: Value = serde_json::from_str(&text).unwrap();
        assert!(
            status == wanted && error["code"] == wanted && error["error"].is_string(),
            "{method} {path} {body}: {text}"
        );
    }
    let huge = format!("{}{{\"master_enable\": true}}", " ".repeat(1 << 20));
    assert!(try_http(node.port, "PATCH", &staged, &huge).ok().is_none_or(|(status, _)| status == 413));
    assert_eq!(node.show("senders/s", "staged"), before);
}

/// Every value of a good request is swapped, in turn, for each of some odd ones.
#[test]
fn no_shape_of_json_makes_the_node_fail() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let odd = [
        json!(null),
        json!(true),
        json!(-1),
        json!(1e99),
        json!(""),
        json!("auto"),
        json!("\0"),
        json!([]),
        json!([[], 1]),
        json!({}),
        json!({"": {}}),
    ];
    for (port, file) in [("receivers/r", sdp("127.0.0.1", 1920)), ("receivers/mux", node.transport_file("senders/mux"))]
    {
        let (path, mut good) = (node.path(port, "staged"), node.show(port, "staged"));
        (good["transport_file"], good["activation"]) =
            (file, json!({"mode": "activate_immediate", "requested_time": null}));
        let places = [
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
        for (place, value) in places.iter().flat_map(|place| odd.iter().map(move |value| (place, value))) {
            let mut patch = good.clone();
            *patch.pointer_mut(place).unwrap() = value.clone();
            assert!([200, 400].contains(&node.call("PATCH", &path, &patch).0), "{patch}");
        }
    }
}

#[test]
fn a_disconnect_is_taken_whatever_its_file_describes_and_parameters_alone_connect_again() {
    let node = Node::start(&Folder::new(), PORTS, "");
    let file = json!({"type": "application/sdp", "data": "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 0.0.0.0\n"});
    node.activate("receivers/r", json!({"master_enable": false, "transport_file": file}));
    assert_contains(
        &node.show("receivers/r", "active")["transport_params"][0],
        &json!({"multicast_ip": "0.0.0.0", "rtp_enabled": true}),
        "leg",
    );
    let (_, staged) = node.patch("receivers/r", json!({"transport_file": {"data": null, "type": "application/sdp"}}));
    assert_eq!(staged["transport_file"], json!({"data": null, "type": null}));
    node.activate("receivers/r", json!({"master_enable": true, "sender_id": "00000000-0000-0000-0000-000000000000"}));
    assert_eq!(node.resource("receivers/r")["subscription"], json!({"sender_id": null, "active": true}));
}

#[test]
fn the_old_target_discards_what_is_scheduled_and_a_bulk_has_one_time() {
    let folder = Folder::new();
    let node = Node::start(&folder, &format!("{PORTS}\n[[receiver]]\nname = 'other'\nlegs = 2"), "--state-dir state");
    let params = json!({"transport_params": [{"destination_port": 6000}, {}], "activation": {"mode": "activate_scheduled_relative", "requested_time": "3600:0"}});
    let ports = ["receivers/r", "receivers/other"];
    let ids = ports.map(|port| node.status(port)["id"].as_str().unwrap().to_string());
    let bulk: Value = ids.iter().map(|id| json!({"id": id, "params": params})).collect();
    assert_eq!(node.call("POST", "/x-nmos/connection/v1.1/bulk/receivers", &bulk).1[1]["code"], 202);
    let [first, second] = ports.map(|port| node.show(port, "staged")["activation"]["activation_time"].clone());
    assert!(first.is_string() && first == second);
    assert_eq!(node.call("PUT", &format!("/x-nmos/node/v1.2/receivers/{}/target", ids[0]), &json!({})).0, 202);
    assert_ne!(node.show(ports[0], "active")["transport_params"][0]["destination_port"], 6000);
    assert!(node.show(ports[0], "staged")["activation"]["mode"].is_null());
}

#[test]
fn a_senders_sdp_keeps_its_session_and_its_version_rises_with_each_change() {
    let node = Node::start(&Folder::new(), "[[sender]]\nname = 's'\npattern = 'tone'", "");
    let origins = [5006, 5004, 5004, 5006].map(|port| {
        node.activate("senders/s", json!({"transport_params": [{"destination_port": port}]}));
        let sdp = node.show("senders/s", "transportfile");
        [1, 2].map(|word| sdp.as_str().unwrap().split(' ').nth(word).unwrap().parse::<u64>().unwrap())
    });
    let [a, b, c, d] = origins;
    assert!(a < b && b == c && c < d && a[0] == d[0], "{origins:?}");
}

#[test]
fn a_refused_method_gets_the_allowed_ones_and_a_request_needs_its_host() {
    let node = Node::start(&Folder::new(), "[[receiver]]\nname = 'r'", "");
    let head = |request: &str| {
        let (mut socket, mut answer) = (std::net::TcpStream::connect(("127.0.0.1", node.port)).unwrap(), String::new());
        std::io::Write::write_all(&mut socket, format!("{request}\r\nConnection: close\r\n\r\n").as_bytes()).unwrap();
        std::io::Read::read_to_string(&mut socket, &mut answer).map(|_| answer).unwrap()
    };
    for path in [
        node.path("receivers/r", "staged"),
        node.path("receivers/r", "active"),
        "/x-nmos/connection/v1.1/bulk/senders".into(),
    ] {
        let answer = head(&format!("TRACE {path} HTTP/1.1\r\nHost: x"));
        let allowed = answer.lines().find_map(|line| line.strip_prefix("Allow: ")).unwrap();
        for method in ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] {
            assert_eq!(node.call(method, &path, &json!(null)).0 != 405, allowed.contains(method), "{method} {path}");
        }
    }
    assert_eq!(["GET / HTTP/1.1", "GET / HTTP/1.0"].map(|request| head(request)[9..12].to_string()), ["400", "200"]);
}
