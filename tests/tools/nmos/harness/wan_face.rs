//! An offering gateway with two consumers, whose WAN face is called with curl. Tokens for it can be made to order.

use super::{Node, Pair, booking, json_or_string, status_in, text};
use crate::support::*;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};

pub const NO_TOKEN: &str = "";

const THIRD_FACILITY: &str = "[[gateway.consumer]]\nid = 'facility3'\ndestinations = ['127.0.3.0/24']\n";

pub struct Wan {
    pub node: Node,
    pub folder: Folder,
    pub port: u16,
    pub config: String,
}

pub struct CurlAnswer {
    pub status: u16,
    pub head: String,
    pub body: Value,
}

impl Wan {
    pub fn start() -> Wan {
        Wan::with("")
    }

    /// Facility 2 has five elements now and one later; facility 3 has one. `more` ends the configuration.
    pub fn with(more: &str) -> Wan {
        let folder = Folder::new();
        let pair = Pair::write(&folder);
        let config = pair.offering + THIRD_FACILITY + more;
        let node = Node::start(&folder, &config, "");

        // Each booking has one element, with its own id.
        let book = |consumer: &str, id: &str, start: i64| {
            let body = booking(start, 7200, json!({"id": id, "label": "A b"}));
            assert_eq!(node.call("PUT", &format!("/bookings/{consumer}/{id}"), &body).status, 201);
        };
        for id in ["a", "b", "c", "d", "e"] {
            book("facility2", id, -1);
        }
        book("facility3", "f", -1);
        book("facility2", "g", 3600);

        Wan { node, folder, port: pair.wan_port, config }
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}", self.port)
    }

    /// A token of facility 2 for all of the Query and Connection APIs, with `changes` to its claims.
    pub fn token(&self, changes: Value) -> String {
        self.token_signed_by("offering-tokens.key", changes)
    }

    pub fn token_signed_by(&self, key_file: &str, changes: Value) -> String {
        let everything = json!({"read": ["*"], "write": ["*"]});
        let mut claims = json!({
            "iss": self.url(),
            "aud": ["https://127.0.0.*"],
            "exp": get_current_timestamp() + 600,
            "client_id": "facility2",
            "x-nmos-query": everything,
            "x-nmos-connection": everything,
        });
        for (name, value) in changes.as_object().unwrap() {
            claims[name] = value.clone();
        }

        let key = self.folder.bytes(&format!("openssl rsa -in {key_file} -traditional -outform der"));
        jsonwebtoken::encode(&Header::new(Algorithm::RS512), &claims, &EncodingKey::from_rsa_der(&key)).unwrap()
    }

    /// `target` is a path of the WAN face, or a whole URL.
    pub fn curl(&self, token: &str, target: &str, flags: &str) -> CurlAnswer {
        let authorization = if token == NO_TOKEN { String::new() } else { format!("--oauth2-bearer {token}") };
        let url = if target.starts_with('/') { self.url() + target } else { target.into() };
        let command = format!("curl -sig --cacert ca.pem --crlfile ca.crl {authorization} {flags} '{url}'");
        let output = self.folder.run(&command).stdout;

        let answer = String::from_utf8_lossy(&output);
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        CurlAnswer { status: status_in(head), head: head.into(), body: json_or_string(body) }
    }

    /// The path of `staged`, of an element's WAN sender.
    pub fn staged(&self, element: &str) -> String {
        let status = self.node.status(&format!("wan/senders/{element}"));
        format!("/x-nmos/connection/v1.1/single/senders/{}/staged", text(&status, "id"))
    }

    /// A JWT with any header at all. `claims` are in base64url.
    pub fn signed_by_openssl(&self, key_file: &str, digest_bits: u16, mut header: Value, claims: &str) -> String {
        header["alg"] = json!(format!("RS{digest_bits}"));
        let signed = format!("{}.{claims}", URL_SAFE_NO_PAD.encode(header.to_string()));
        let signature =
            self.folder.bytes(&format!("printf {signed} | openssl dgst -sha{digest_bits} -sign {key_file}"));
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))
    }
}
