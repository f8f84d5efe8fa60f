//! The clients of IS-10: their registration and their grants, with curl as the client, and with a node as the client.

use super::harness::*;
use crate::network::in_namespace;
use crate::support::*;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

pub const SECRET: &str = "a-secret-of-28-characters-ok";

/// The configuration of a client or a user.
pub fn account(table: &str, id: &str, secret: &str, scopes: &[&str]) -> String {
    let digest = crate::corpus::sha256(secret.as_bytes());
    format!("[[{table}]]\nid = '{id}'\nsecret_sha256 = '{digest}'\nscopes = {scopes:?}\n")
}

/// The token endpoint's answer, or its error code.
pub fn ask_for_token(wan: &Wan, flags: &str) -> Value {
    let answer = wan.curl(NO_TOKEN, "/auth/token", flags);
    if answer.status == 200 { answer.body } else { answer.body["error"].clone() }
}

/// How many senders a granted token shows; none if it is refused.
pub fn senders_seen(wan: &Wan, granted: &Value) -> Option<usize> {
    let senders = wan.curl(text(granted, "access_token"), "/x-nmos/node/v1.3/senders", "").body;
    senders.as_array().map(Vec::len)
}

fn register(wan: &Wan, token: &str, mut metadata: Value) -> CurlAnswer {
    metadata["client_name"] = json!("panel");
    wan.curl(token, "/auth/register", &format!("-d '{metadata}'"))
}

/// A client that has registered, and was given a secret.
struct Registered {
    id: String,
    /// The flags with which curl asks for its token.
    grant: String,
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_registered_client_has_its_sponsors_rights_and_no_more() {
    let mut wan = Wan::with(&account("gateway.auth.client", "facility3", SECRET, &["clients", "node", "query"]));
    let token_for = |scope: &str| {
        let flags = format!("-u facility3:{SECRET} -d grant_type=client_credentials -d scope={scope}");
        text(&ask_for_token(&wan, &flags), "access_token").to_string()
    };
    let sponsor = token_for("clients+node");
    let no_sponsor = token_for("node");
    let greedy = json!({"grant_types": ["client_credentials"], "scope": "node query connection clients"});

    assert_eq!(register(&wan, &no_sponsor, greedy.clone()).status, 403);
    unsound_metadata_is_refused(&wan, &sponsor);
    let client = a_client_with_a_secret_gets_only_its_sponsors_scope(&wan, &sponsor, greedy);
    a_client_with_a_key_must_sign_for_this_server(&wan, &sponsor);
    a_client_lasts_while_its_sponsor_may_have_clients(&mut wan, &client);

    let remove = |id: &str| wan.curl(&sponsor, &format!("/auth/register/{id}"), "-X DELETE").status;
    assert_eq!(remove(&client.id), 204);
    assert_eq!(remove("facility2"), 403);
    assert_eq!(ask_for_token(&wan, &client.grant), "invalid_client");
}

fn unsound_metadata_is_refused(wan: &Wan, sponsor: &str) {
    let proving_by =
        |method: &str| json!({"grant_types": ["client_credentials"], "token_endpoint_auth_method": method});
    for (metadata, error) in [
        (json!({}), "invalid_redirect_uri"),
        (json!({"redirect_uris": ["http://panel.test/back"]}), "invalid_redirect_uri"),
        (json!({"redirect_uris": ["javascript:x"]}), "invalid_redirect_uri"),
        (json!({"grant_types": ["implicit"]}), "invalid_client_metadata"),
        (proving_by("none"), "invalid_client_metadata"),
        (proving_by("private_key_jwt"), "invalid_client_metadata"),
    ] {
        let refusal = register(wan, sponsor, metadata.clone());
        assert_eq!(refusal.status, 400, "{metadata}");
        assert_eq!(refusal.body["error"], error, "{metadata}");
    }
}

fn a_client_with_a_secret_gets_only_its_sponsors_scope(wan: &Wan, sponsor: &str, metadata: Value) -> Registered {
    let CurlAnswer { status, body: client, .. } = register(wan, sponsor, metadata);
    let id = text(&client, "client_id").to_string();
    assert_eq!(status, 201, "{client}");
    assert!(id.len() >= 20, "{client}");
    assert_eq!(client["scope"], "node");

    let grant = format!("-u {id}:{} -d grant_type=client_credentials", text(&client, "client_secret"));
    assert_eq!(senders_seen(wan, &ask_for_token(wan, &grant)), Some(1));
    assert_eq!(ask_for_token(wan, &format!("{grant} -d scope=query")), "invalid_scope");
    assert_eq!(ask_for_token(wan, &grant.replace("client_credentials", "authorization_code")), "unauthorized_client");
    Registered { id, grant }
}

fn a_client_with_a_key_must_sign_for_this_server(wan: &Wan, sponsor: &str) {
    let print_modulus =
        "openssl rsa -in consuming.key -noout -modulus | cut -d= -f2 | tr -d '\\n' | basenc -d --base16";
    let modulus = URL_SAFE_NO_PAD.encode(wan.folder.bytes(print_modulus));
    let metadata = json!({
        "grant_types": ["client_credentials"],
        "token_endpoint_auth_method": "private_key_jwt",
        "jwks": {"keys": [{"kty": "RSA", "n": modulus, "e": "AQAB"}]},
    });
    let client = register(wan, sponsor, metadata).body;
    let id = text(&client, "client_id");

    let ask_signed = |key_file: &str, audience: &str, expiry: u64| {
        let claims = json!({"iss": id, "sub": id, "aud": audience, "exp": expiry});
        let assertion = wan.signed_by_openssl(key_file, 256, json!({}), &URL_SAFE_NO_PAD.encode(claims.to_string()));
        let flags = format!(
            "-d grant_type=client_credentials -d client_assertion={assertion} \
            -d client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
        );
        ask_for_token(wan, &flags)
    };
    let now = jsonwebtoken::get_current_timestamp();
    let endpoint = wan.url() + "/auth/token";
    assert_eq!(senders_seen(wan, &ask_signed("consuming.key", &endpoint, now + 600)), Some(1));

    let unsigned = format!("-d grant_type=client_credentials -d client_id={id}");
    assert_eq!(ask_for_token(wan, &unsigned), "invalid_client");
    assert_eq!(ask_signed("offering.key", &endpoint, now + 600), "invalid_client");
    assert_eq!(ask_signed("consuming.key", "https://x.test", now + 600), "invalid_client");
    assert_eq!(ask_signed("consuming.key", &endpoint, now - 2), "invalid_client");
}

fn a_client_lasts_while_its_sponsor_may_have_clients(wan: &mut Wan, client: &Registered) {
    let without_the_scope = wan.config.replace("\"clients\", ", "");
    for (config, is_known) in [(without_the_scope, false), (wan.config.clone(), true)] {
        wan.node.terminate();
        wan.node = Node::start(&wan.folder, &config, "");
        assert_eq!(ask_for_token(wan, &client.grant).is_object(), is_known);
    }
}

const ISSUER: &str = "
    advertise = 'localhost'
    [tls]
    certificate = 'offering.pem'
    key = 'offering.key'
    ca = 'ca.pem'
    [discovery]
    mode = 'off'
    [auth]
    signing_key = 'offering-tokens.key'
    token_audience = ['*.plant.test']
";

/// It ends in the `auth` table, to which the script adds a key.
const REGISTERING_NODE: &str = "
    advertise = 'localhost'
    [tls]
    certificate = 'consuming.pem'
    key = 'consuming.key'
    ca = 'ca.pem'
    [discovery]
    mode = 'unicast'
    dns = '127.0.0.1:53'
    domain = 'plant.test'
    [auth]
    discover = true
    register = true
    initial_token_file = 'initial'
";

#[test]
#[ignore = "needs root, dnsmasq, curl and jq"]
fn a_node_finds_its_issuer_and_registers_once_or_when_it_was_lost() {
    let folder = Folder::new();
    Pair::write(&folder);
    let sponsor = account("auth.client", "admin", SECRET, &["clients", "registration", "node"]);
    folder.write("issuer.toml", format!("{ISSUER}{sponsor}"));
    folder.write("node.toml", REGISTERING_NODE);

    let script = r#"
        umask 077
        name=a._nmos-auth._tcp.plant.test
        dnsmasq -k -C /dev/null --no-resolv --no-hosts --pid-file --local=/plant.test/ --ptr-record=${name#a.},$name \
            --srv-host=$name,localhost,9000 --txt-record=$name,api_proto=https,api_ver=v1.0,pri=0 &

        start_issuer() {
            gccg-nmos-node --config issuer.toml --listen 127.0.0.1:9000 --state-dir $1 2>> issuer.log &
            issuer=$!
        }
        has_granted() { [ $(grep -c 'a token for: registration ' issuer.log) -ge $1 ]; }
        # Waits for token number $1, and prints the number of registrations so far.
        start_node() {
            gccg-nmos-node --config node.toml --state-dir state --registry https://localhost:1 &
            node=$!
            retry has_granted $1
            grep -c ' registered ' issuer.log
        }
        stop() { kill $1; wait $1; }

        start_issuer first
        await issuer.log listening
        curl -sf --cacert ca.pem -u admin:$secret -d grant_type=client_credentials https://localhost:9000/auth/token |
            jq -r .access_token > initial

        start_node 1
        curl -sf --cacert ca.pem --oauth2-bearer $(cat initial) https://localhost:8080/x-nmos/node/v1.3/self > /dev/null
        stop $node

        # Its credentials outlast a restart.
        start_node 2
        stop $node

        # With a key of its own, it registers anew.
        echo "client_key = 'consuming-tokens.key'" >> node.toml
        start_node 3
        stop $node

        # So it does with an issuer that has lost its state.
        stop $issuer
        start_issuer second
        start_node 4
        jq -r '.token_endpoint_auth_method, .client_secret' state/client.json
    "#;
    let run = in_namespace(&folder, &format!("secret={SECRET}{script}"));
    assert_eq!(String::from_utf8_lossy(&run.stdout), "1\n1\n2\n3\nprivate_key_jwt\nnull\n");
}
