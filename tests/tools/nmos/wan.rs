//! The WAN face as another maker's gateway would meet it, with curl.

use super::gateway::{booking, pair};
use super::harness::*;
use crate::network::ports;
use crate::support::*;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};

const QUERY: &str = "/x-nmos/query/v1.3";

pub struct Wan {
    pub node: Node,
    pub folder: Folder,
    pub port: u16,
    pub config: String,
}

impl Wan {
    fn start() -> Wan {
        Wan::with("")
    }

    /// Facility 2 has five elements now and one later; facility 3 has one.
    pub fn with(more: &str) -> Wan {
        let folder = Folder::new();
        let (port, [config, _]) = pair(&folder);
        let config = config + "[[gateway.consumer]]\nid = 'facility3'\ndestinations = ['127.0.3.0/24']\n" + more;
        let node = Node::start(&folder, &config, "");
        for (key, start) in ["facility2/a", "facility2/b", "facility2/c", "facility2/d", "facility2/e", "facility3/f"]
            .map(|key| (key, -1))
            .into_iter()
            .chain([("facility2/g", 3600)])
        {
            assert_eq!(
                node.call(
                    "PUT",
                    &format!("/bookings/{key}"),
                    &booking(start, 7200, json!({"id": &key[10..], "label": "A b"}))
                )
                .0,
                201
            );
        }
        Wan { node, folder, port, config }
    }

    fn signed(&self, key: &str, changes: Value) -> String {
        let all = json!({"read": ["*"], "write": ["*"]});
        let mut claims = json!({"iss": format!("https://127.0.0.1:{}", self.port), "aud": ["https://127.0.0.*"], "exp": get_current_timestamp() + 600, "client_id": "facility2", "x-nmos-query": all, "x-nmos-connection": all});
        changes.as_object().unwrap().iter().for_each(|(key, value)| claims[key] = value.clone());
        let der = self.folder.bytes(&format!("openssl rsa -in {key} -traditional -outform der"));
        jsonwebtoken::encode(&Header::new(Algorithm::RS512), &claims, &EncodingKey::from_rsa_der(&der)).unwrap()
    }

    fn token(&self, changes: Value) -> String {
        self.signed("offering-tokens.key", changes)
    }

    /// The status, the head and the body.
    pub fn curl(&self, token: &str, path: &str, flags: &str) -> (u16, String, Value) {
        let authorization = if token.is_empty() { String::new() } else { format!("--oauth2-bearer {token}") };
        let url = if path.starts_with('/') { format!("https://127.0.0.1:{}{path}", self.port) } else { path.into() };
        let text = String::from_utf8_lossy(
            &self
                .folder
                .run(&format!("curl -sig --cacert ca.pem --crlfile ca.crl {authorization} {flags} '{url}'"))
                .stdout,
        )
        .to_string();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), head.into(), serde_json::from_str(body).unwrap_or(json!(body)))
    }

    fn staged(&self, element: &str) -> String {
        format!(
            "/x-nmos/connection/v1.1/single/senders/{}/staged",
            self.node.status(&format!("wan/senders/{element}"))["id"].as_str().unwrap()
        )
    }
}

/// `claims` are in base64url.
pub fn signed_by_openssl(folder: &Folder, key: &str, bits: u16, mut header: Value, claims: &str) -> String {
    header["alg"] = json!(format!("RS{bits}"));
    let signed = format!("{}.{claims}", URL_SAFE_NO_PAD.encode(header.to_string()));
    format!(
        "{signed}.{}",
        URL_SAFE_NO_PAD.encode(folder.bytes(&format!("printf {signed} | openssl dgst -sha{bits} -sign {key}")))
    )
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn only_a_good_token_of_the_right_consumer_gets_in() {
    let wan = Wan::start();
    let (good, staged) = (wan.token(json!({})), wan.staged("facility2:a"));
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}.", good.split('.').nth(1).unwrap());
    let critical = signed_by_openssl(
        &wan.folder,
        "offering-tokens.key",
        512,
        json!({"crit": ["x"], "x": 1}),
        good.split('.').nth(1).unwrap(),
    );
    for (token, status) in [
        (good.clone(), 200),
        (String::new(), 401),
        (unsigned, 401),
        (wan.token(json!({"exp": get_current_timestamp() - 2})), 401),
        (wan.signed("consuming-tokens.key", json!({})), 401),
        (wan.token(json!({"iss": "https://elsewhere.test"})), 401),
        (wan.token(json!({"iss": format!("wss://127.0.0.1:{}", wan.port)})), 401),
        (wan.token(json!({"nbf": get_current_timestamp() + 30})), 200),
        (wan.token(json!({"nbf": get_current_timestamp() + 600})), 401),
        (wan.token(json!({"nbf": "0"})), 401),
        (critical, 401),
        (wan.token(json!({"aud": ["https://*.elsewhere.test"]})), 403),
        (wan.token(json!({"aud": "https://elsewhere.test/x://127.0.0.1"})), 403),
        (wan.token(json!({"x-nmos-connection": null})), 403),
        (wan.token(json!({"x-nmos-connection": {"read": ["*"], "write": ["single/receivers/*"]}})), 403),
        (wan.token(json!({"client_id": "facility3"})), 403),
        (wan.token(json!({"client_id": "nobody"})), 403),
    ] {
        let (found, head, body) = wan.curl(&token, &staged, "-X PATCH -d {}");
        assert!(
            found == status && (status == 200 || (head.contains("Authenticate: Bearer") && body["code"] == status)),
            "{token}: {head} {body}"
        );
    }
    for path in ["/status", "/bookings"] {
        assert_eq!(wan.curl(&wan.token(json!({"x-nmos-gccg": {"read": ["*"]}})), path, "").0, 404);
    }
    let metadata = wan.curl("", "/.well-known/oauth-authorization-server", "").2;
    let [endpoint, authorize, register] =
        ["token", "authorization", "registration"].map(|name| metadata[format!("{name}_endpoint")].as_str().unwrap());
    assert_eq!([wan.curl("", authorize, "").0, wan.curl("", register, "-d {}").0], [400, 401]);
    assert_eq!(wan.curl(&good, &format!("{staged}?access_token=other"), "").0, 400);
    let ask = |secret: &str, scope: &str| {
        wan.curl("", endpoint, &format!("-u facility2:{secret} -d grant_type=client_credentials -d scope={scope}"))
    };
    assert_eq!([ask("wrong", "node").0, ask("$(cat facility2.secret)", "gccg").0], [401, 400]);
    let token = ask("$(cat facility2.secret)", "node").2["access_token"].as_str().unwrap().to_string();
    assert_eq!(wan.curl(&token, "/x-nmos/node/v1.3/senders", "").2.as_array().unwrap().len(), 6);
    assert_eq!(wan.curl(&token, &staged, "").0, 403);

    let activate = |element: &str, to: &str, activation: Value| {
        let patch =
            json!({"master_enable": true, "activation": activation, "transport_params": [{"destination_ip": to}]});
        wan.curl(&good, &wan.staged(element), &format!("-X PATCH -d '{patch}'")).0
    };
    let (at_once, later) = (
        json!({"mode": "activate_immediate"}),
        json!({"mode": "activate_scheduled_relative", "requested_time": "4000:0"}),
    );
    assert_eq!(
        [activate("facility2:a", "127.0.3.1", at_once.clone()), activate("facility2:a", "127.0.0.1", at_once.clone())],
        [403, 200]
    );
    assert_eq!(
        [activate("facility2:g", "127.0.0.1", at_once), activate("facility2:g", "127.0.0.1", later)],
        [403, 202]
    );
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn queries_pages_and_sockets_show_a_consumer_its_own_bookings() {
    let wan = Wan::start();
    let [ours, theirs] = ["facility2", "facility3"].map(|client| wan.token(json!({"client_id": client})));
    let found =
        |token: &str, query: &str| wan.curl(token, &format!("{QUERY}/senders?{query}"), "").2.as_array().unwrap().len();
    let tagged = "tags.urn:x-vsf:tag:tr-09-2:booking-list/v1.0=facility2:b:b:A%20b";
    assert_eq!(
        [
            found(&ours, ""),
            found(&theirs, ""),
            found(&ours, tagged),
            found(&theirs, tagged),
            found(&ours, "subscription.active=true")
        ],
        [6, 1, 1, 0, 0]
    );
    let (mut next, mut pages) =
        (format!("{QUERY}/senders?paging.since=0:0&paging.limit=4&paging.order=create"), Vec::new());
    for _ in 0..3 {
        let (_, head, page) = wan.curl(&ours, &next, "");
        pages.push(page.as_array().unwrap().len());
        next = head.split(['<', '>']).nth(1).unwrap().into();
    }
    assert_eq!(pages, [4, 2, 0]);

    let asked = json!({"resource_path": "/senders", "params": {}, "persist": false, "max_update_rate_ms": 0});
    let href = wan.curl(&theirs, &format!("{QUERY}/subscriptions"), &format!("-d '{asked}'")).2["ws_href"]
        .as_str()
        .unwrap()
        .replace("wss:", "https:");
    let upgrade = "-N -H 'Connection: Upgrade' -H 'Upgrade: websocket' -H 'Sec-WebSocket-Version: 13' -H 'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=='";
    assert_eq!([wan.curl("", &href, upgrade).0, wan.curl(&ours, &href, upgrade).0], [401, 403]);
    for wrong in [upgrade.replace(": 13", ": 8"), upgrade.replace("AA==", "")] {
        assert!(matches!(wan.curl(&theirs, &href, &wrong), (400, head, _) if head.contains("Version: 13")));
    }
    assert_eq!(wan.curl(&ours, &format!("{QUERY}/subscriptions"), "").2, json!([]));
    let reading = |path: &str| wan.token(json!({"client_id": "facility3", "x-nmos-query": {"read": [path]}}));
    // With no upgrade headers, a token that is taken gets 400.
    assert_eq!(["senders/*", "subscriptions/*"].map(|path| wan.curl(&reading(path), &href, "").0), [400, 403]);
    assert_eq!(wan.curl(&theirs, &href.replace("v1.3", "v1.2").replace("/ws", ""), "").0, 409);
    assert_eq!(found(&ours, &tagged.replace("A%20b", "a%20B")), 1);
    // The socket closes when its token expires.
    let brief = wan.token(json!({"client_id": "facility3", "exp": get_current_timestamp() as f64 + 5.5}));
    let mut curl = wan
        .folder
        .command(&format!("curl -s --cacert ca.pem {upgrade} '{href}?access_token={brief}' > grains"))
        .spawn()
        .unwrap();
    let grains = || String::from_utf8_lossy(&std::fs::read(wan.folder.path("grains")).unwrap_or_default()).to_string();
    until("the first grain", || grains().contains("facility3:f:f"));
    ["facility2/a", "facility3/f"]
        .iter()
        .for_each(|key| drop(wan.node.call("DELETE", &format!("/bookings/{key}"), &Value::Null)));
    curl.wait().unwrap();
    assert!(wan.folder.read("grains").ends_with(&[0x88, 2, 0x03, 0xF0]), "closed with code 1008");
    let grains = grains();
    assert!(
        grains.matches("\"pre\"").count() == 2
            && grains.matches("\"post\"").count() == 1
            && !grains.contains("facility2"),
        "{grains}"
    );
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_plain_node_takes_the_tokens_of_an_outside_server() {
    let wan = Wan::start();
    let security = format!(
        "[tls]\ncertificate = 'consuming.pem'\nkey = 'consuming.key'\nca = 'ca.pem'\n[auth]\nissuers = ['https://127.0.0.1:{}']",
        wan.port
    );
    let plain = Node::start(&wan.folder, &security, "-v");
    let (url, reader) =
        (format!("https://127.0.0.1:{}/x-nmos/node/v1.3/self", plain.port), json!({"x-nmos-node": {"read": ["*"]}}));
    assert_eq!(wan.curl(&wan.token(reader.clone()), &url, "").2["api"]["endpoints"][0]["authorization"], true);
    until("an audit line", || {
        plain.has_said("GET /x-nmos/node/v1.3/self: authorized") && plain.has_said("client \"facility2\"")
    });
    assert_eq!(wan.curl("stale", &format!("https://127.0.0.1:{}/", plain.port), "").2, json!(["x-nmos/"]));
    assert_eq!(
        [wan.curl("", &url, "").0, wan.curl(&wan.signed("consuming-tokens.key", reader), &url, "").0],
        [401, 401]
    );
}

#[test]
fn a_gateway_trusts_only_its_own_authority() {
    let [one, other] = [Folder::new(), Folder::new()];
    let (port, [offering, consuming]) = pair(&one);
    other.ok(&format!("gccg-nmos-node gateway init . --wan 127.0.0.1:{port} --consumer-wan 127.0.0.1:{}", ports()));
    let (_offering, consuming) = (Node::start(&one, &offering, ""), Node::start(&other, &consuming, ""));
    until("a refusal", || consuming.has_said("invalid peer certificate"));
}
