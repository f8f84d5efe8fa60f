//! A pair of gateways, driven from inside their facilities.

use super::harness::*;
use crate::network::{BARS, in_namespace, on_loopback, ports};
use crate::support::*;
use serde_json::{Value, json};

pub const CAMERA: [&str; 3] =
    ["receivers/facility2:camera1", "wan/senders/facility2:camera1", "senders/facility2:camera1"];

/// Writes a pair with no booking, and gives the WAN port and the two configurations.
pub fn pair(folder: &Folder) -> (u16, [String; 2]) {
    let wan = ports();
    folder.ok(&format!("gccg-nmos-node gateway init . --wan 127.0.0.1:{wan}; {BARS} --frames 25 -o clip.gccg"));
    let config = |name: &str| {
        folder
            .text(&format!("sed '/^..booking/,$d' {name}.toml"))
            .replace("[gateway]", &format!("[gateway]\nfirst_port = {}", wan + 2))
    };
    (
        wan,
        [
            config("offering") + "[[sender]]\nname = 'clip'\nfile = 'clip.gccg'\nmargin = '300ms'\n",
            config("consuming") + "[[receiver]]\nname = 'monitor'\nfile = 'seen.gccg'\n",
        ],
    )
}

/// From and until so many seconds from now.
pub fn booking(start: i64, end: i64, element: Value) -> Value {
    let [start, end] = [start, end].map(|seconds| format!("{}:0", gccg::api::now() / SECOND + seconds));
    json!({"start": start, "end": end, "elements": [element]})
}

#[test]
fn a_booked_picture_crosses_only_while_it_is_consumed_and_booked() {
    let folder = Folder::new();
    let [offering, mut consuming] = pair(&folder).1.map(|config| Node::start(&folder, &config, ""));
    let element = json!({"id": "camera1", "label": "Camera 1", "wan_legs": 2});
    let book = |node: &Node, start, end| {
        assert!(node.call("PUT", "/bookings/facility2/match", &booking(start, end, element.clone())).0 < 300)
    };
    [&offering, &consuming].iter().for_each(|node| book(node, 3600, 7200));
    offering.connect("senders/clip", &offering, CAMERA[0]);
    until("the format, ahead of the booking", || consuming.flow(CAMERA[2])["frame_width"] == 160);
    let tags = |node: &Node, port| node.resource(port)["tags"].clone();
    let (list, current) = ("urn:x-vsf:tag:tr-09-2:booking-list/v1.0", "urn:x-vsf:tag:tr-09-2:current-booking/v1.0");
    assert_contains(
        &tags(&consuming, CAMERA[2]),
        &json!({list: ["facility2:match:camera1:Camera 1"], current: []}),
        "tags",
    );

    [&offering, &consuming].iter().for_each(|node| book(node, -1, 7200));
    assert_eq!(tags(&offering, CAMERA[0])[current], json!(["facility2:match"]));
    offering.await_more("senders/clip", "elements", 25);
    assert_contains(&offering.status(CAMERA[1]), &json!({"active": false, "datagrams": 0}), "unconsumed");
    consuming.connect(CAMERA[2], &consuming, "receivers/monitor");
    consuming.await_more("receivers/monitor", "elements", 40);
    offering.await_more(CAMERA[0], "datagrams", 10);
    assert!(offering.has_said("gave facility2 a token"));
    assert_eq!(offering.status(CAMERA[1])["addresses"].as_array().unwrap().len(), 2);

    consuming.activate(CAMERA[2], json!({"master_enable": false}));
    until("the end of the flow", || offering.status(CAMERA[1])["active"] == false);
    assert_eq!(consuming.patch(CAMERA[2], json!({"master_enable": true, "activation": {"mode": "activate_scheduled_relative", "requested_time": "0:100000000"}})).0, 202);
    until("its return", || offering.status(CAMERA[1])["active"] == true);
    assert_eq!(consuming.call("DELETE", "/bookings/facility2/match", &Value::Null).0, 204);
    until("the consumer's end of the booking", || offering.status(CAMERA[1])["active"] == false);
    book(&offering, -1, 2);
    until("the booking's end", || offering.status(CAMERA[1]).is_null());
    consuming.terminate();
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
    assert!(
        ![&offering, &consuming]
            .iter()
            .any(|node| node.has_said(&folder.text("cat facility2.secret")) || node.has_said("Bearer"))
    );
}

#[test]
fn bookings_are_checked_and_kept_and_the_bandwidth_is_held() {
    let folder = Folder::new();
    let [offering, consuming] = pair(&folder).1;
    let (config, element) = (offering.replace("\"1G\"", "\"10M\""), json!({"id": "camera1"}));
    let [offering, consuming] = [&config, &consuming].map(|config| Node::start(&folder, config, ""));
    [&offering, &consuming].iter().for_each(|node| {
        assert_eq!(node.call("PUT", "/bookings/facility2/a", &booking(-1, 99, element.clone())).0, 201)
    });
    for (path, body, status) in [
        ("facility2/b", booking(50, 200, element.clone()), 409),
        ("facility9/b", booking(0, 9, element.clone()), 400),
        ("facility2/B", booking(100, 109, element.clone()), 400),
        ("facility2/b", json!(["facility2", "a", "1:0", "9000000000:0", [element]]), 400),
        ("facility2/b", booking(9, 5, element.clone()), 400),
        ("facility2/b", booking(0, 9, json!({"id": "x", "label": "a:b"})), 400),
        ("facility2/b", booking(0, 9, json!({"id": "x", "command": "true"})), 400),
    ] {
        assert_eq!(offering.call("PUT", &format!("/bookings/{path}"), &body).0, status, "{path} {body}");
    }
    drop(offering);
    let offering = Node::start(&folder, &config, "");
    assert_contains(&offering.get("/bookings"), &json!([{"id": "a"}]), "bookings");
    offering.connect("senders/clip", &offering, CAMERA[0]);
    consuming.connect(CAMERA[2], &consuming, "receivers/monitor");
    until("a refusal", || consuming.has_said("it needs 15.0 Mb/s of the WAN's 10.0 Mb/s"));
    assert_eq!(offering.status(CAMERA[1])["datagrams"], 0);
    folder.fails("gccg-nmos-node gateway init . --wan 127.0.0.1:1", "is there already");
    assert_eq!(folder.text("stat -c %a *.key *.secret | uniq"), "600\n");
    folder.fails("chmod 644 consuming.key; gccg-nmos-node --listen 127.0.0.1:0 --state-dir x --config <(sed -E 's/^listen = .*/listen = \"127.0.0.1:0\"/; s|\"([a-z0-9-]*\\.[a-z]*)\"|\"'$PWD'/\\1\"|' consuming.toml)", "chmod 600");
}

#[test]
#[ignore = "needs root, iproute2, curl and jq"]
fn across_three_networks_the_picture_returns_after_a_cut_link_and_each_kill() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));
    in_namespace(&folder, &format!("source '{}'", project().join("tests/tools/nmos/three_networks.sh").display()));
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
}

#[test]
#[ignore = "needs socat and OpenSSL"]
fn a_consumer_answers_the_close_of_its_websocket() {
    let folder = Folder::new();
    let (wan, [_, consuming]) = pair(&folder);
    let sockets = ports();
    let api = Mock::start(move |request| match request.split(' ').nth(1).and_then(|path| path.rsplit('/').next()) {
        Some("oauth-authorization-server") => {
            (200, json!({"token_endpoint": format!("https://127.0.0.1:{wan}/token")}))
        }
        Some("token") => (200, json!({"access_token": "t"})),
        Some("subscriptions") => (201, json!({"ws_href": format!("wss://127.0.0.1:{sockets}/")})),
        _ => (200, json!([])),
    });
    folder.write("node.toml", consuming + "[discovery]\nmode = 'off'");
    // The handshake of RFC 6455, then a Close with the status 1001.
    folder.write("close.sh", r#"key=$(sed -nu '/^\r$/q; s/^sec-websocket-key: \(.*\)\r/\1/Ip')
        proof=$(printf %s "$key"258EAFA5-E914-47DA-95CA-C5AB0DC85B11 | openssl sha1 -binary | base64)
        printf 'HTTP/1.1 101 X\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n\x88\x02\x03\xE9' "$proof"
        cat >part; mv part answer"#);
    on_loopback(
        &folder,
        &format!(
            "tls=bind=127.0.0.1,reuseaddr,cert=offering.pem,key=offering.key,verify=0
        socat OPENSSL-LISTEN:{wan},fork,$tls TCP:127.0.0.1:{} &
        socat OPENSSL-LISTEN:{sockets},$tls EXEC:'bash close.sh' &
        gccg-nmos-node --config node.toml --listen 127.0.0.1:$P & retry test -e answer",
            api.port
        ),
    );
    let [0x88, 0x82, mask_high, mask_low, _, _, high, low] = folder.read("answer")[..] else {
        panic!("not one masked Close: {:02X?}", folder.read("answer"))
    };
    assert_eq!(u16::from_be_bytes([high ^ mask_high, low ^ mask_low]), 1001);
}
