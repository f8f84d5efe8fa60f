//! The WAN face as another maker's gateway would meet it, with curl.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use jsonwebtoken::get_current_timestamp;
use serde_json::{Value, json};

const QUERY: &str = "/x-nmos/query/v1.3";
const BOOKING_B: &str = "tags.urn:x-vsf:tag:tr-09-2:booking-list/v1.0=facility2:b:b:A%20b";

/// The flags with which curl opens a WebSocket.
const UPGRADE: &str = "-N -H 'Connection: Upgrade' -H 'Upgrade: websocket' -H 'Sec-WebSocket-Version: 13' \
    -H 'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=='";

#[test]
#[ignore = "needs curl and OpenSSL"]
fn only_a_good_token_of_the_right_consumer_gets_in() {
    let wan = Wan::start();
    let good = wan.token(json!({}));
    let staged = wan.staged("facility2:a");

    each_fault_of_a_token_is_refused(&wan, &good, &staged);
    the_inside_routes_are_not_there(&wan);
    a_granted_token_has_only_its_scope(&wan, &good, &staged);
    media_goes_only_to_the_consumer_and_within_its_booking(&wan, &good);
}

fn each_fault_of_a_token_is_refused(wan: &Wan, good: &str, staged: &str) {
    /// `{"alg":"none"}` in base64url.
    const NO_ALGORITHM: &str = "eyJhbGciOiJub25lIn0";
    let claims = good.split('.').nth(1).unwrap();
    let unsigned = format!("{NO_ALGORITHM}.{claims}.");
    let unknown_critical = wan.signed_by_openssl("offering-tokens.key", 512, json!({"crit": ["x"], "x": 1}), claims);

    for (token, wanted) in [
        (good.to_string(), 200),
        (NO_TOKEN.to_string(), 401),
        (unsigned, 401),
        (wan.token(json!({"exp": get_current_timestamp() - 2})), 401),
        (wan.token_signed_by("consuming-tokens.key", json!({})), 401),
        (wan.token(json!({"iss": "https://elsewhere.test"})), 401),
        (wan.token(json!({"iss": format!("wss://127.0.0.1:{}", wan.port)})), 401),
        (wan.token(json!({"nbf": get_current_timestamp() + 30})), 200),
        (wan.token(json!({"nbf": get_current_timestamp() + 600})), 401),
        (wan.token(json!({"nbf": "0"})), 401),
        (unknown_critical, 401),
        (wan.token(json!({"aud": ["https://*.elsewhere.test"]})), 403),
        (wan.token(json!({"aud": "https://elsewhere.test/x://127.0.0.1"})), 403),
        (wan.token(json!({"x-nmos-connection": null})), 403),
        (wan.token(json!({"x-nmos-connection": {"read": ["*"], "write": ["single/receivers/*"]}})), 403),
        (wan.token(json!({"client_id": "facility3"})), 403),
        (wan.token(json!({"client_id": "nobody"})), 403),
    ] {
        let CurlAnswer { status, head, body } = wan.curl(&token, staged, "-X PATCH -d {}");
        assert_eq!(status, wanted, "{token}: {head} {body}");
        if wanted != 200 {
            assert!(head.contains("Authenticate: Bearer"), "{token}: {head}");
            assert_eq!(body["code"], wanted, "{token}: {body}");
        }
    }
}

fn the_inside_routes_are_not_there(wan: &Wan) {
    for path in ["/status", "/bookings"] {
        let token = wan.token(json!({"x-nmos-gccg": {"read": ["*"]}}));
        assert_eq!(wan.curl(&token, path, "").status, 404);
    }
}

fn a_granted_token_has_only_its_scope(wan: &Wan, good: &str, staged: &str) {
    let metadata = wan.curl(NO_TOKEN, "/.well-known/oauth-authorization-server", "").body;
    assert_eq!(wan.curl(NO_TOKEN, text(&metadata, "authorization_endpoint"), "").status, 400);
    assert_eq!(wan.curl(NO_TOKEN, text(&metadata, "registration_endpoint"), "-d {}").status, 401);
    assert_eq!(wan.curl(good, &format!("{staged}?access_token=other"), "").status, 400, "two tokens at once");

    let ask = |secret: &str, scope: &str| {
        let flags = format!("-u facility2:{secret} -d grant_type=client_credentials -d scope={scope}");
        wan.curl(NO_TOKEN, text(&metadata, "token_endpoint"), &flags)
    };
    let secret = "$(cat facility2.secret)";
    assert_eq!(ask("wrong", "node").status, 401);
    assert_eq!(ask(secret, "gccg").status, 400);

    let granted = ask(secret, "node").body;
    let token = text(&granted, "access_token");
    let senders = wan.curl(token, "/x-nmos/node/v1.3/senders", "").body;
    assert_eq!(senders.as_array().unwrap().len(), 6);
    assert_eq!(wan.curl(token, staged, "").status, 403);
}

fn media_goes_only_to_the_consumer_and_within_its_booking(wan: &Wan, token: &str) {
    let activate = |element: &str, destination: &str, activation: &Value| {
        let legs = json!([{"destination_ip": destination}]);
        let patch = json!({"master_enable": true, "activation": activation, "transport_params": legs});
        wan.curl(token, &wan.staged(element), &format!("-X PATCH -d '{patch}'")).status
    };
    let at_once = json!({"mode": "activate_immediate"});

    // 127.0.3.1 is facility 3's.
    assert_eq!(activate("facility2:a", "127.0.3.1", &at_once), 403);
    assert_eq!(activate("facility2:a", "127.0.0.1", &at_once), 200);

    // The booking of `g` starts in 3600 s.
    assert_eq!(activate("facility2:g", "127.0.0.1", &at_once), 403);
    assert_eq!(activate("facility2:g", "127.0.0.1", &activation_after("4000:0")), 202);
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn queries_pages_and_sockets_show_a_consumer_its_own_bookings() {
    let wan = Wan::start();
    let facility2 = wan.token(json!({"client_id": "facility2"}));
    let facility3 = wan.token(json!({"client_id": "facility3"}));

    assert_eq!(senders_found(&wan, &facility2, ""), 6);
    assert_eq!(senders_found(&wan, &facility3, ""), 1);
    assert_eq!(senders_found(&wan, &facility2, BOOKING_B), 1);
    assert_eq!(senders_found(&wan, &facility3, BOOKING_B), 0);
    assert_eq!(senders_found(&wan, &facility2, "subscription.active=true"), 0);
    assert_eq!(sizes_of_three_pages(&wan, &facility2), [4, 2, 0]);

    let socket_url = subscribe_to_senders(&wan, &facility3);
    a_subscription_is_its_owners_alone(&wan, &socket_url, &facility3, &facility2);
    assert_eq!(senders_found(&wan, &facility2, &BOOKING_B.replace("A%20b", "a%20B")), 1, "a tag has no case");
    a_socket_shows_its_own_changes_until_its_token_expires(&wan, &socket_url);
}

fn senders_found(wan: &Wan, token: &str, query: &str) -> usize {
    let senders = wan.curl(token, &format!("{QUERY}/senders?{query}"), "").body;
    senders.as_array().unwrap().len()
}

fn sizes_of_three_pages(wan: &Wan, token: &str) -> Vec<usize> {
    let mut next = format!("{QUERY}/senders?paging.since=0:0&paging.limit=4&paging.order=create");
    let mut sizes = Vec::new();
    for _ in 0..3 {
        let page = wan.curl(token, &next, "");
        sizes.push(page.body.as_array().unwrap().len());
        // The first URL of the Link header.
        next = page.head.split(['<', '>']).nth(1).unwrap().into();
    }
    sizes
}

/// Gives the WebSocket's URL, as curl takes it.
fn subscribe_to_senders(wan: &Wan, token: &str) -> String {
    let request = json!({"resource_path": "/senders", "params": {}, "persist": false, "max_update_rate_ms": 0});
    let subscription = wan.curl(token, &format!("{QUERY}/subscriptions"), &format!("-d '{request}'")).body;
    text(&subscription, "ws_href").replace("wss:", "https:")
}

fn a_subscription_is_its_owners_alone(wan: &Wan, socket_url: &str, owner: &str, stranger: &str) {
    assert_eq!(wan.curl(NO_TOKEN, socket_url, UPGRADE).status, 401);
    assert_eq!(wan.curl(stranger, socket_url, UPGRADE).status, 403);

    let old_version = UPGRADE.replace(": 13", ": 8");
    let short_key = UPGRADE.replace("AA==", "");
    for flags in [old_version, short_key] {
        let refusal = wan.curl(owner, socket_url, &flags);
        assert_eq!(refusal.status, 400, "{flags}");
        assert!(refusal.head.contains("Version: 13"), "{}", refusal.head);
    }
    assert_eq!(wan.curl(stranger, &format!("{QUERY}/subscriptions"), "").body, json!([]));

    // With no upgrade headers, a token that is taken gets 400.
    let reading = |path: &str| wan.token(json!({"client_id": "facility3", "x-nmos-query": {"read": [path]}}));
    assert_eq!(wan.curl(&reading("senders/*"), socket_url, "").status, 400);
    assert_eq!(wan.curl(&reading("subscriptions/*"), socket_url, "").status, 403);

    let in_another_version = socket_url.replace("v1.3", "v1.2").replace("/ws", "");
    assert_eq!(wan.curl(owner, &in_another_version, "").status, 409);
}

fn a_socket_shows_its_own_changes_until_its_token_expires(wan: &Wan, socket_url: &str) {
    const CLOSE_WITH_1008: [u8; 4] = [0x88, 2, 0x03, 0xF0];
    let brief = wan.token(json!({"client_id": "facility3", "exp": get_current_timestamp() as f64 + 5.5}));
    let command = format!("curl -s --cacert ca.pem {UPGRADE} '{socket_url}?access_token={brief}' > grains");
    let mut curl = wan.folder.command(&command).spawn().unwrap();

    let read_grains = || {
        let bytes = std::fs::read(wan.folder.path("grains")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    };
    until("the first grain", || read_grains().contains("facility3:f:f"));
    for path in ["/bookings/facility2/a", "/bookings/facility3/f"] {
        wan.node.call("DELETE", path, &Value::Null);
    }
    curl.wait().unwrap();
    assert!(wan.folder.read("grains").ends_with(&CLOSE_WITH_1008), "closed with code 1008");

    // The first grain has `pre` and `post`, and that of a removal only `pre`.
    let grains = read_grains();
    assert_eq!(grains.matches("\"pre\"").count(), 2, "{grains}");
    assert_eq!(grains.matches("\"post\"").count(), 1, "{grains}");
    assert!(!grains.contains("facility2"), "{grains}");
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_plain_node_takes_the_tokens_of_an_outside_server() {
    let wan = Wan::start();
    let issuer = wan.url();
    let config = format!(
        "[tls]
        certificate = 'consuming.pem'
        key = 'consuming.key'
        ca = 'ca.pem'
        [auth]
        issuers = ['{issuer}']"
    );
    let plain = Node::start(&wan.folder, &config, "-v");
    let root = format!("https://127.0.0.1:{}/", plain.port);
    let own_resource = format!("{root}x-nmos/node/v1.3/self");
    let reader = json!({"x-nmos-node": {"read": ["*"]}});

    let resource = wan.curl(&wan.token(reader.clone()), &own_resource, "").body;
    assert_eq!(resource["api"]["endpoints"][0]["authorization"], true);
    until("an audit line", || {
        plain.has_said("GET /x-nmos/node/v1.3/self: authorized") && plain.has_said("client \"facility2\"")
    });

    assert_eq!(wan.curl("stale", &root, "").body, json!(["x-nmos/"]));
    assert_eq!(wan.curl(NO_TOKEN, &own_resource, "").status, 401);
    let of_another_key = wan.token_signed_by("consuming-tokens.key", reader);
    assert_eq!(wan.curl(&of_another_key, &own_resource, "").status, 401);
}

#[test]
fn a_gateway_trusts_only_its_own_authority() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);

    // The same addresses, under another authority.
    let other_folder = Folder::new();
    let addresses = format!("--wan 127.0.0.1:{} --consumer-wan 127.0.0.1:{}", pair.wan_port, ports());
    other_folder.ok(&format!("gccg-nmos-node gateway init . {addresses}"));

    let _offering = Node::start(&folder, &pair.offering, "");
    let consuming = Node::start(&other_folder, &pair.consuming, "");
    until("a refusal", || consuming.has_said("invalid peer certificate"));
}
