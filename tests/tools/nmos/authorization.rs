//! The grants and the registration of IS-10, with curl as the client, and with a node as the client.

use super::gateway::pair;
use super::harness::*;
use super::wan::{Wan, signed_by_openssl};
use crate::network::in_namespace;
use crate::support::*;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

const SECRET: &str = "a-secret-of-28-characters-ok";
/// RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";

fn entry(table: &str, id: &str, secret: &str, scopes: &str) -> String {
    let digest = crate::corpus::sha256(secret.as_bytes());
    format!("[[{table}]]\nid = '{id}'\nsecret_sha256 = '{digest}'\nscopes = {:?}\n", Vec::from_iter(scopes.split(' ')))
}

fn text(json: &Value, key: &str) -> String {
    json[key].as_str().unwrap_or_else(|| panic!("no {key}: {json}")).into()
}

/// The token endpoint's answer, or its error code.
fn ask(wan: &Wan, flags: &str) -> Value {
    let (status, _, json) = wan.curl("", "/auth/token", flags);
    if status == 200 { json } else { json["error"].clone() }
}

fn senders(wan: &Wan, answer: &Value) -> Option<usize> {
    wan.curl(&text(answer, "access_token"), "/x-nmos/node/v1.3/senders", "").2.as_array().map(Vec::len)
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_registered_client_has_its_sponsors_rights_and_no_more() {
    let mut wan = Wan::with(&entry("gateway.auth.client", "facility3", SECRET, "clients node query"));
    let initial = |scope: &str| {
        text(
            &ask(&wan, &format!("-u facility3:{SECRET} -d grant_type=client_credentials -d scope={scope}")),
            "access_token",
        )
    };
    let sponsor = initial("clients+node");
    let plain = initial("node");
    let register = |token: &str, mut body: Value| {
        body["client_name"] = json!("panel");
        let (status, _, json) = wan.curl(token, "/auth/register", &format!("-d '{body}'"));
        (status, json)
    };
    let machine = json!({"grant_types": ["client_credentials"], "scope": "node query connection clients"});
    assert_eq!(register(&plain, machine.clone()).0, 403);
    for (body, error) in [
        (json!({}), "invalid_redirect_uri"),
        (json!({"redirect_uris": ["http://panel.test/back"]}), "invalid_redirect_uri"),
        (json!({"redirect_uris": ["javascript:x"]}), "invalid_redirect_uri"),
        (json!({"grant_types": ["implicit"]}), "invalid_client_metadata"),
        (
            json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "none"}),
            "invalid_client_metadata",
        ),
        (
            json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "private_key_jwt"}),
            "invalid_client_metadata",
        ),
    ] {
        assert!(matches!(register(&sponsor, body.clone()), (400, json) if json["error"] == error), "{body}");
    }
    let (status, client) = register(&sponsor, machine);
    let id = text(&client, "client_id");
    assert!(status == 201 && id.len() >= 20 && client["scope"] == "node", "{client}");
    let by_secret = format!("-u {id}:{} -d grant_type=client_credentials", text(&client, "client_secret"));
    assert_eq!(senders(&wan, &ask(&wan, &by_secret)), Some(1));
    assert_eq!(ask(&wan, &format!("{by_secret} -d scope=query")), "invalid_scope");
    assert_eq!(ask(&wan, &by_secret.replace("client_credentials", "authorization_code")), "unauthorized_client");

    let modulus = wan
        .folder
        .bytes("openssl rsa -in consuming.key -noout -modulus | cut -d= -f2 | tr -d '\\n' | basenc -d --base16");
    let keys = json!({"keys": [{"kty": "RSA", "n": URL_SAFE_NO_PAD.encode(modulus), "e": "AQAB"}]});
    let signer = register(
        &sponsor,
        json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": "private_key_jwt", "jwks": keys}),
    )
    .1;
    let signer = text(&signer, "client_id");
    let now = jsonwebtoken::get_current_timestamp();
    let own = format!("https://127.0.0.1:{}/auth/token", wan.port);
    let by_key = |key: &str, audience: &str, expiry: u64| {
        let claims =
            URL_SAFE_NO_PAD.encode(json!({"iss": signer, "sub": signer, "aud": audience, "exp": expiry}).to_string());
        let assertion = signed_by_openssl(&wan.folder, key, 256, json!({}), &claims);
        ask(
            &wan,
            &format!(
                "-d grant_type=client_credentials -d client_assertion={assertion} -d client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
            ),
        )
    };
    assert_eq!(senders(&wan, &by_key("consuming.key", &own, now + 600)), Some(1));
    let unproven = ask(&wan, &format!("-d grant_type=client_credentials -d client_id={signer}"));
    for refused in [
        by_key("offering.key", &own, now + 600),
        by_key("consuming.key", "https://x.test", now + 600),
        by_key("consuming.key", &own, now - 2),
        unproven,
    ] {
        assert_eq!(refused, "invalid_client");
    }

    for (config, is_known) in [(wan.config.replace("\"clients\", ", ""), false), (wan.config.clone(), true)] {
        wan.node.terminate();
        wan.node = Node::start(&wan.folder, &config, "");
        assert_eq!(ask(&wan, &by_secret).is_object(), is_known);
    }
    assert_eq!(
        [&id, "facility2"].map(|id| wan.curl(&sponsor, &format!("/auth/register/{id}"), "-X DELETE").0),
        [204, 403]
    );
    assert_eq!(ask(&wan, &by_secret), "invalid_client");
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_users_code_works_once_and_its_refresh_tokens_in_turn() {
    let public =
        |id: &str| format!("[[gateway.auth.client]]\nid = '{id}'\nredirect_uris = ['http://127.0.0.1/back?a=1']\n");
    let user =
        |id, secret, client| entry("gateway.auth.user", id, secret, "node") + &format!("clients = ['{client}']\n");
    let users =
        user("ada", SECRET, "facility3") + &user("bob", "short", "facility3") + &user("eve", SECRET, "facility2");
    let wan = Wan::with(&(public("facility3") + &public("<b>") + &users));
    let back = "redirect_uri=http://127.0.0.1:7/back%3Fa=1";
    let sign_in = format!("-d user=ada -d secret={SECRET}");
    let start = format!("/auth/authorize?response_type=code&client_id=facility3&state=x%26y&{back}&{CHALLENGE}");
    let visit = |path: &str, flags: &str| {
        let (status, head, _) = wan.curl("", path, flags);
        head.lines()
            .find_map(|line| line.strip_prefix("Location: http://127.0.0.1:7/back?a=1&"))
            .map_or(status.to_string(), String::from)
    };
    let (status, head, page) = wan.curl("", &start.replace("facility3", "%3Cb%3E"), "");
    assert!(
        status == 200 && head.contains("frame-ancestors 'none'") && page.to_string().contains("Let &lt;b&gt; act"),
        "{page}"
    );
    for (path, flags, outcome) in [
        (start.replace("/back", "/elsewhere"), &sign_in[..], "400"),
        (start.clone(), "-d user=ada -d secret=a-secret-of-28-characters-no", "403"),
        (start.clone(), "-d user=bob -d secret=short", "403"),
        (start.clone(), &sign_in.replace("ada", "eve"), "error=access_denied"),
        (start.clone(), "-d refuse=yes", "error=access_denied"),
        (start.replace(CHALLENGE, ""), &sign_in, "error=invalid_request"),
        (start.replace("=code&", "=token&"), &sign_in, "error=unsupported_response_type"),
        (start.clone() + "&scope=gccg", &sign_in, "error=invalid_scope"),
    ] {
        assert!(visit(&path, flags).starts_with(outcome), "{path} {flags}");
    }
    let code = |path: &str| visit(path, &sign_in).strip_suffix("&state=x%26y").unwrap().to_string();
    let trade = |code: &str| {
        format!(
            "-d grant_type=authorization_code -d client_id=facility3 -d {back} -d code_verifier={VERIFIER} -d {code}"
        )
    };
    for (right, wrong) in [("dBj", "xBj"), (":7/", ":8/"), ("facility3", "%3Cb%3E"), ("code_verifier", "none")] {
        assert_eq!(ask(&wan, &trade(&code(&start)).replacen(right, wrong, 1)), "invalid_grant", "{wrong}");
    }
    let holding = |answer: &Value| {
        format!("-d client_id=facility3 -d grant_type=refresh_token -d refresh_token={}", text(answer, "refresh_token"))
    };
    let first = ask(&wan, &trade(&code(&start.replace(CHALLENGE, &format!("code_challenge={VERIFIER}")))));
    assert_eq!(ask(&wan, &(holding(&first) + " -d scope=query")), "invalid_scope");
    assert_eq!(ask(&wan, &holding(&first).replace("facility3", "%3Cb%3E")), "invalid_grant");
    let second = ask(&wan, &holding(&ask(&wan, &holding(&first))));
    assert!(
        second["scope"] == "node"
            && senders(&wan, &second) == Some(1)
            && wan.node.has_said("ada let facility3 have: node")
    );
    assert_eq!([ask(&wan, &holding(&first)), ask(&wan, &holding(&second))], ["invalid_grant"; 2]);

    let request = trade(&code(&start));
    let answer = ask(&wan, &request);
    assert_eq!([ask(&wan, &request), ask(&wan, &holding(&answer))], ["invalid_grant"; 2]);
    let answer = ask(&wan, &trade(&code(&start)));
    let revoke =
        |key: &str| wan.curl("", "/auth/revoke", &format!("-d client_id=facility3 -d token={}", text(&answer, key))).0;
    assert_eq!([revoke("access_token"), revoke("refresh_token")], [400, 200]);
    assert_eq!(ask(&wan, &holding(&answer)), "invalid_grant");
    assert_eq!(ask(&wan, "-d client_id=facility3 -d grant_type=client_credentials"), "unauthorized_client");
    assert!(!wan.node.has_said(SECRET) && !wan.node.has_said(&text(&answer, "refresh_token")));
}

#[test]
#[ignore = "needs root, dnsmasq, curl and jq"]
fn a_node_finds_its_issuer_and_registers_once_or_when_it_was_lost() {
    let folder = Folder::new();
    pair(&folder);
    let tls = |name: &str| {
        format!("advertise = 'localhost'\n[tls]\ncertificate = '{name}.pem'\nkey = '{name}.key'\nca = 'ca.pem'\n")
    };
    let sponsor = entry("auth.client", "admin", SECRET, "clients registration node");
    folder.write(
        "issuer.toml",
        tls("offering")
            + "[discovery]\nmode = 'off'\n[auth]\nsigning_key = 'offering-tokens.key'\ntoken_audience = ['*.plant.test']\n"
            + &sponsor,
    );
    folder.write("node.toml", tls("consuming") + "[discovery]\nmode = 'unicast'\ndns = '127.0.0.1:53'\ndomain = 'plant.test'\n[auth]\ndiscover = true\nregister = true\ninitial_token_file = 'initial'\n");
    let run = in_namespace(&folder, &format!("N=a._nmos-auth._tcp.plant.test; umask 077
        dnsmasq -k -C /dev/null --no-resolv --no-hosts --pid-file --local=/plant.test/ --ptr-record=${{N#a.}},$N --srv-host=$N,localhost,9000 \\
            --txt-record=$N,api_proto=https,api_ver=v1.0,pri=0 &
        issuer() {{ gccg-nmos-node --config issuer.toml --listen 127.0.0.1:9000 --state-dir $1 2>> issuer.log & issuer=$!; }}
        has() {{ [ $(grep -c 'a token for: registration ' issuer.log) -ge $1 ]; }}
        run() {{ gccg-nmos-node --config node.toml --state-dir state --registry https://localhost:1 & retry has $1; grep -c ' registered ' issuer.log; }}
        stop() {{ kill $1; wait $1; }}
        issuer first; await issuer.log listening
        curl -sf --cacert ca.pem -u admin:{SECRET} -d grant_type=client_credentials https://localhost:9000/auth/token | jq -r .access_token > initial
        run 1; curl -sf --cacert ca.pem --oauth2-bearer $(cat initial) https://localhost:8080/x-nmos/node/v1.3/self > /dev/null; stop $!
        run 2; stop $!
        echo \"client_key = 'consuming-tokens.key'\" >> node.toml; run 3; stop $!
        stop $issuer; issuer second; run 4; jq -r '.token_endpoint_auth_method, .client_secret' state/client.json"));
    assert_eq!(String::from_utf8_lossy(&run.stdout), "1\n1\n2\n3\nprivate_key_jwt\nnull\n");
}

#[test]
#[ignore = "needs curl"]
fn guessing_is_slowed_down_and_logged_and_locks_nobody_else_out() {
    let client = entry("gateway.auth.client", "facility3", SECRET, "node") + "redirect_uris = ['http://127.0.0.1/']\n";
    let user = entry("gateway.auth.user", "ada", SECRET, "node") + "clients = ['facility3']\n";
    let wan = Wan::with(&(client + &user));
    let page = "/auth/authorize?response_type=code&client_id=facility3";

    for (path, flags, refused, granted) in [
        ("/auth/token", "-d grant_type=client_credentials -u facility3:", 401, 200),
        (page, "-d user=ada -d secret=", 403, 303),
    ] {
        let attempt = |secret: &str, more: &str| wan.curl("", path, &format!("{flags}{secret} {more}"));
        // One failure is forgiven each 6 s, so a slow machine may have more than ten.
        let statuses = (0..30).map(|_| attempt("a-guess-of-twenty-characters", "").0);
        assert!((10..30).contains(&statuses.take_while(|status| *status == refused).count()), "{path}");

        // The right secret must wait too, or it would stand out. A wait that has just ended is renewed first.
        let must_wait = |_| {
            attempt("a-guess-of-twenty-characters", "");
            let (status, head, _) = attempt(SECRET, "");
            status == 429 && head.contains("Retry-After: ")
        };
        assert!((0..3).any(must_wait), "{path}");
        assert_eq!(attempt(SECRET, "--interface 127.0.0.2").0, granted, "{path}");
    }

    wan.curl("", page, &format!("-d user={SECRET} -d secret=ada"));
    wan.curl("a.b.c", "/x-nmos/node/v1.3/self", "");
    for words in [
        "warning: refused a sign-in from 127.0.0.1: the credentials of client facility3 are wrong",
        "the credentials of user ada are wrong; after so many failures it must wait",
        "no user or client has that name",
        "warning: refused GET /x-nmos/node/v1.3/self: the access token is not valid",
    ] {
        until(words, || wan.node.has_said(words));
    }
    assert!(!wan.node.has_said(SECRET) && !wan.node.has_said("a-guess"));
}
