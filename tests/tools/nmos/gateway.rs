//! A pair of gateways, driven from inside their facilities.

use super::harness::*;
use crate::network::{BARS, in_namespace, on_loopback, ports};
use crate::support::*;
use serde_json::{Value, json};

const BOOKING_LIST: &str = "urn:x-vsf:tag:tr-09-2:booking-list/v1.0";
const CURRENT_BOOKING: &str = "urn:x-vsf:tag:tr-09-2:current-booking/v1.0";
const MATCH: &str = "/bookings/facility2/match";

/// From and until so many seconds from now.
fn book_the_match(gateway: &Node, start: i64, end: i64) {
    let element = json!({"id": "camera1", "label": "Camera 1", "wan_legs": 2});
    assert!(gateway.call("PUT", MATCH, &booking(start, end, element)).status < 300);
}

#[test]
fn a_booked_picture_crosses_only_while_it_is_consumed_and_booked() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);
    let offering = Node::start(&folder, &pair.offering, "");
    let mut consuming = Node::start(&folder, &pair.consuming, "");

    the_format_shows_ahead_of_the_booking(&offering, &consuming);
    a_current_booking_flows_once_it_is_consumed(&offering, &consuming);
    the_flow_ends_with_its_consumer_or_its_booking(&offering, &consuming);

    consuming.terminate();
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
    for gateway in [&offering, &consuming] {
        assert!(!gateway.has_said(&folder.text("cat facility2.secret")));
        assert!(!gateway.has_said("Bearer"));
    }
}

fn the_format_shows_ahead_of_the_booking(offering: &Node, consuming: &Node) {
    book_the_match(offering, 3600, 7200);
    book_the_match(consuming, 3600, 7200);
    offering.connect("senders/clip", offering, CAMERA_IN);
    until("the format, ahead of the booking", || consuming.flow(CAMERA_OUT)["frame_width"] == 160);

    let wanted = json!({BOOKING_LIST: ["facility2:match:camera1:Camera 1"], CURRENT_BOOKING: []});
    assert_contains(&consuming.resource(CAMERA_OUT)["tags"], &wanted, "tags");
}

fn a_current_booking_flows_once_it_is_consumed(offering: &Node, consuming: &Node) {
    book_the_match(offering, -1, 7200);
    book_the_match(consuming, -1, 7200);
    assert_eq!(offering.resource(CAMERA_IN)["tags"][CURRENT_BOOKING], json!(["facility2:match"]));
    offering.await_more("senders/clip", "elements", 25);
    assert_contains(&offering.status(WAN_SENDER), &json!({"active": false, "datagrams": 0}), "unconsumed");

    consuming.connect(CAMERA_OUT, consuming, "receivers/monitor");
    consuming.await_more("receivers/monitor", "elements", 40);
    offering.await_more(CAMERA_IN, "datagrams", 10);
    assert!(offering.has_said("gave facility2 a token"));
    assert_eq!(offering.status(WAN_SENDER)["addresses"].as_array().unwrap().len(), 2);
}

fn the_flow_ends_with_its_consumer_or_its_booking(offering: &Node, consuming: &Node) {
    consuming.activate(CAMERA_OUT, json!({"master_enable": false}));
    until("the end of the flow", || offering.status(WAN_SENDER)["active"] == false);

    let soon = json!({"master_enable": true, "activation": activation_after("0:100000000")});
    assert_eq!(consuming.patch(CAMERA_OUT, soon).status, 202);
    until("its return", || offering.status(WAN_SENDER)["active"] == true);

    assert_eq!(consuming.call("DELETE", MATCH, &Value::Null).status, 204);
    until("the consumer's end of the booking", || offering.status(WAN_SENDER)["active"] == false);

    book_the_match(offering, -1, 2);
    until("the booking's end", || offering.status(WAN_SENDER).is_null());
}

#[test]
fn bookings_are_checked_and_kept_and_the_bandwidth_is_held() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);
    let narrow_wan = pair.offering.replace("\"1G\"", "\"10M\"");
    let offering = Node::start(&folder, &narrow_wan, "");
    let consuming = Node::start(&folder, &pair.consuming, "");

    let camera = json!({"id": "camera1"});
    for gateway in [&offering, &consuming] {
        assert_eq!(gateway.call("PUT", "/bookings/facility2/a", &booking(-1, 99, camera.clone())).status, 201);
    }
    unsound_bookings_are_refused(&offering, &camera);

    drop(offering);
    let offering = Node::start(&folder, &narrow_wan, "");
    assert_contains(&offering.get("/bookings"), &json!([{"id": "a"}]), "bookings");

    offering.connect("senders/clip", &offering, CAMERA_IN);
    consuming.connect(CAMERA_OUT, &consuming, "receivers/monitor");
    until("a refusal", || consuming.has_said("it needs 15.0 Mb/s of the WAN's 10.0 Mb/s"));
    assert_eq!(offering.status(WAN_SENDER)["datagrams"], 0);

    keys_are_not_replaced_and_must_be_private(&folder);
}

/// `camera` is booked already, for the next 99 s.
fn unsound_bookings_are_refused(offering: &Node, camera: &Value) {
    for (path, body, status) in [
        ("facility2/b", booking(50, 200, camera.clone()), 409),
        ("facility9/b", booking(0, 9, camera.clone()), 400),
        ("facility2/B", booking(100, 109, camera.clone()), 400),
        ("facility2/b", json!(["facility2", "a", "1:0", "9000000000:0", [camera]]), 400),
        ("facility2/b", booking(9, 5, camera.clone()), 400),
        ("facility2/b", booking(0, 9, json!({"id": "x", "label": "a:b"})), 400),
        ("facility2/b", booking(0, 9, json!({"id": "x", "command": "true"})), 400),
    ] {
        assert_eq!(offering.call("PUT", &format!("/bookings/{path}"), &body).status, status, "{path} {body}");
    }
}

fn keys_are_not_replaced_and_must_be_private(folder: &Folder) {
    folder.fails("gccg-nmos-node gateway init . --wan 127.0.0.1:1", "is there already");
    assert_eq!(folder.text("stat -c %a *.key *.secret | uniq"), "600\n");

    // The configuration comes through a pipe, so the names of its files are made absolute.
    let with_a_readable_key = r#"
        chmod 644 consuming.key
        gccg-nmos-node --listen 127.0.0.1:0 --state-dir x --config \
            <(sed -E 's/^listen = .*/listen = "127.0.0.1:0"/; s|"([a-z0-9-]*\.[a-z]*)"|"'$PWD'/\1"|' consuming.toml)
    "#;
    folder.fails(with_a_readable_key, "chmod 600");
}

#[test]
#[ignore = "needs root, iproute2, curl and jq"]
fn across_three_networks_the_picture_returns_after_a_cut_link_and_each_kill() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));

    let script = project().join("tests/tools/nmos/three_networks.sh");
    in_namespace(&folder, &format!("source '{}'", script.display()));
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
}

/// The handshake of RFC 6455, then a Close with the status 1001. What the client sends back goes to `answer`.
const CLOSING_SERVER: &str = r#"
    key=$(sed -nu '/^\r$/q; s/^sec-websocket-key: \(.*\)\r/\1/Ip')
    proof=$(printf %s "$key"258EAFA5-E914-47DA-95CA-C5AB0DC85B11 | openssl sha1 -binary | base64)
    head='HTTP/1.1 101 X\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n'
    close='\x88\x02\x03\xE9'
    printf "$head$close" "$proof"

    cat >part
    mv part answer
"#;

/// As much of an offering gateway's APIs as leads a consumer to a WebSocket.
fn offering_api(wan_port: u16, socket_port: u16) -> Mock {
    Mock::start(move |request| {
        let path = request.split(' ').nth(1).unwrap_or_default();
        match path.rsplit('/').next() {
            Some("oauth-authorization-server") => {
                reply(200, json!({"token_endpoint": format!("https://127.0.0.1:{wan_port}/token")}))
            }
            Some("token") => reply(200, json!({"access_token": "t"})),
            Some("subscriptions") => reply(201, json!({"ws_href": format!("wss://127.0.0.1:{socket_port}/")})),
            _ => reply(200, json!([])),
        }
    })
}

#[test]
#[ignore = "needs socat and OpenSSL"]
fn a_consumer_answers_the_close_of_its_websocket() {
    const CLOSE: u8 = 0x88;
    const TWO_MASKED_BYTES: u8 = 0x82;

    let folder = Folder::new();
    let Pair { wan_port, consuming, .. } = Pair::write(&folder);
    let socket_port = ports();
    let api_port = offering_api(wan_port, socket_port).port;
    folder.write("node.toml", consuming + "[discovery]\nmode = 'off'");
    folder.write("close.sh", CLOSING_SERVER);

    let script = format!(
        "tls=bind=127.0.0.1,reuseaddr,cert=offering.pem,key=offering.key,verify=0
        socat OPENSSL-LISTEN:{wan_port},fork,$tls TCP:127.0.0.1:{api_port} &
        socat OPENSSL-LISTEN:{socket_port},$tls EXEC:'bash close.sh' &
        gccg-nmos-node --config node.toml --listen 127.0.0.1:$P &
        retry test -e answer"
    );
    on_loopback(&folder, &script);

    let answer = folder.read("answer");
    let [CLOSE, TWO_MASKED_BYTES, mask_high, mask_low, _, _, high, low] = answer[..] else {
        panic!("not one masked Close: {answer:02X?}")
    };
    assert_eq!(u16::from_be_bytes([high ^ mask_high, low ^ mask_low]), 1001);
}
