//! Registers the node as a client of an authorization server (RFC 7591), and keeps its credentials.

use super::jwt::SigningKey;
use super::server::Server;
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::log::Log;
use crate::nmos::store::Store;
use crate::nmos::web::client::{Answer, Client};
use crate::nmos::web::tls::read_secret;
use hyper::Method;
use serde_json::{Value, json};
use std::path::PathBuf;
use std::sync::Arc;

/// Where a node serves the public half of its `client_key`.
pub const OWN_KEYS_PATH: &str = "/auth/client-jwks";
const FILE: &str = "client";

#[derive(Clone)]
pub enum Proof {
    Secret(String),
    Key(Arc<SigningKey>),
}

#[derive(Clone)]
pub struct Credentials {
    pub id: String,
    pub proof: Proof,
}

pub struct Enrolment {
    request: Value,
    key: Option<Arc<SigningKey>>,
    initial_token: Option<PathBuf>,
    known: Option<Credentials>,
    /// They have yet to work, perhaps for want of an operator's approval. To register again would not help.
    is_new: bool,
    store: Arc<Store>,
    log: Log,
}

impl Enrolment {
    /// `name` is this node's alone. Stored credentials stand while the node would ask for the same.
    pub fn new(
        (name, own): (&str, &Url),
        scope: &str,
        key: Option<Arc<SigningKey>>,
        initial_token: Option<PathBuf>,
        store: Arc<Store>,
        log: Log,
    ) -> Result<Enrolment> {
        initial_token.as_deref().map(read_secret).transpose()?;
        let method = if key.is_some() { "private_key_jwt" } else { "client_secret_basic" };
        let mut request = json!({"client_name": name, "scope": scope, "grant_types": ["client_credentials"], "response_types": [], "token_endpoint_auth_method": method});
        if key.is_some() {
            request["jwks_uri"] = json!(format!("{own}{OWN_KEYS_PATH}"));
        }
        let stored = store.read(FILE)?;
        let mut enrolment = Enrolment { request, key, initial_token, known: None, is_new: false, store, log };
        enrolment.known = enrolment.granted(&stored).filter(|_| stored["request"] == enrolment.request);
        Ok(enrolment)
    }

    fn granted(&self, answer: &Value) -> Option<Credentials> {
        let secret = answer["client_secret"].as_str().map(|secret| Proof::Secret(secret.into()));
        let key =
            self.key.clone().filter(|_| secret.is_none() || answer["token_endpoint_auth_method"] == "private_key_jwt");
        Some(Credentials { id: answer["client_id"].as_str()?.into(), proof: key.map(Proof::Key).or(secret)? })
    }

    pub(super) async fn credentials(&mut self, server: &Server, client: &Client) -> Result<Credentials> {
        if let Some(known) = &self.known {
            return Ok(known.clone());
        }
        let mut endpoint = server.endpoint(client, "registration_endpoint").await?;
        // Read each time, so that one that has expired can be replaced.
        let token = self.initial_token.as_deref().map(read_secret).transpose()?;
        endpoint.client.credentials = token.map(|token| format!("Bearer {token}"));
        let answer = endpoint.client.send_json(Method::POST, &endpoint.url, Some(self.request.clone())).await?;
        let answer = answer.ok().map_err(|error| error.at(&endpoint.url))?.json();
        let granted =
            self.granted(&answer).ok_or_else(|| invalid!("{}: its answer has no credentials", endpoint.url))?;
        let kept =
            ["client_id", "client_secret", "token_endpoint_auth_method"].map(|key| (key, json!(answer[key].as_str())));
        let stored =
            self.store.write(FILE, || Some(kept.into_iter().chain([("request", self.request.clone())]).collect()));
        stored.unwrap_or_else(|error| self.log.warn(error.to_string()));
        self.log.info(format!("{} has it as the client {}", server.url, crate::text::excerpt(&granted.id)));
        self.is_new = true;
        Ok(self.known.insert(granted).clone())
    }

    /// Takes in the token endpoint's answer. A server that has lost the node gets it anew.
    pub(super) fn note(&mut self, answer: &Answer) {
        self.is_new &= answer.status != 200;
        if !self.is_new && answer.json()["error"] == "invalid_client" {
            self.known = None;
        }
    }
}
