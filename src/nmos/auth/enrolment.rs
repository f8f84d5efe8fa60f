//! Registers the node as a client of an authorization server (RFC 7591), and keeps its credentials.

use super::jwt::SigningKey;
use super::server::Server;
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::log::Log;
use crate::nmos::store::Store;
use crate::nmos::web::client::{Answer, Client};
use crate::nmos::web::tls::read_secret;
use crate::text::excerpt;
use hyper::Method;
use serde::Serialize;
use serde_json::{Value, json};
use std::path::PathBuf;
use std::sync::Arc;

/// Where a node serves the public half of its `client_key`.
pub const OWN_KEYS_PATH: &str = "/auth/client-jwks";
/// In the state folder.
const FILE: &str = "client";

/// How a client shows a server who it is.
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

/// What a node asks a server for.
pub struct Application {
    /// This node's alone.
    pub name: String,
    /// The node's own, where the server can fetch its key.
    pub url: Url,
    pub scope: &'static str,
    /// To sign with, in place of a secret.
    pub key: Option<Arc<SigningKey>>,
    /// The file of the token that lets it register.
    pub initial_token: Option<PathBuf>,
}

/// The client metadata of RFC 7591 section 2.
#[derive(Serialize)]
struct Metadata<'a> {
    client_name: &'a str,
    scope: &'a str,
    grant_types: [&'a str; 1],
    response_types: [&'a str; 0],
    token_endpoint_auth_method: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks_uri: Option<String>,
}

/// The file in the state folder: what was granted, and for which request.
#[derive(Serialize)]
struct StoredClient<'a> {
    client_id: Option<&'a str>,
    client_secret: Option<&'a str>,
    token_endpoint_auth_method: Option<&'a str>,
    request: Value,
}

impl Application {
    fn request(&self) -> Value {
        let has_key = self.key.is_some();
        json!(Metadata {
            client_name: &self.name,
            scope: self.scope,
            grant_types: ["client_credentials"],
            response_types: [],
            token_endpoint_auth_method: if has_key { "private_key_jwt" } else { "client_secret_basic" },
            jwks_uri: has_key.then(|| format!("{}{OWN_KEYS_PATH}", self.url)),
        })
    }

    /// It is read each time, so that one that has expired can be replaced.
    fn read_initial_token(&self) -> Result<Option<String>> {
        self.initial_token.as_deref().map(read_secret).transpose()
    }

    /// The credentials in a server's answer. It may give a secret where a key was offered.
    fn granted(&self, answer: &Value) -> Option<Credentials> {
        let takes_key = answer["token_endpoint_auth_method"] == "private_key_jwt";
        let proof = match (&self.key, answer["client_secret"].as_str()) {
            (Some(key), secret) if takes_key || secret.is_none() => Proof::Key(key.clone()),
            (_, secret) => Proof::Secret(secret?.into()),
        };
        Some(Credentials { id: answer["client_id"].as_str()?.into(), proof })
    }
}

pub struct Enrolment {
    application: Application,
    known: Option<Credentials>,
    /// They have yet to work, perhaps for want of an operator's approval. To register again would not help.
    is_new: bool,
    store: Arc<Store>,
    log: Log,
}

impl Enrolment {
    /// Stored credentials stand while the node would ask for the same.
    pub fn new(application: Application, store: Arc<Store>, log: Log) -> Result<Enrolment> {
        // A file that can't be read should stop the node now.
        application.read_initial_token()?;

        let stored = store.read(FILE)?;
        let known = if stored["request"] == application.request() { application.granted(&stored) } else { None };
        Ok(Enrolment { application, known, is_new: false, store, log })
    }

    /// Those that it has, or else new ones from `server`.
    pub(super) async fn credentials(&mut self, server: &Server, client: &Client) -> Result<Credentials> {
        if let Some(known) = &self.known {
            return Ok(known.clone());
        }

        let mut endpoint = server.endpoint(client, "registration_endpoint").await?;
        endpoint.client.credentials = self.application.read_initial_token()?.map(|token| format!("Bearer {token}"));
        let answer = endpoint.client.send_json(Method::POST, &endpoint.url, Some(self.application.request())).await?;
        let answer = answer.ok().map_err(|error| error.at(&endpoint.url))?.json();
        let Some(granted) = self.application.granted(&answer) else {
            return Err(invalid!("{}: its answer has no credentials", endpoint.url));
        };

        self.keep(&answer);
        self.log.info(format!("{} has it as the client {}", server.url, excerpt(&granted.id)));
        self.is_new = true;
        self.known = Some(granted.clone());
        Ok(granted)
    }

    fn keep(&self, answer: &Value) {
        let stored = json!(StoredClient {
            client_id: answer["client_id"].as_str(),
            client_secret: answer["client_secret"].as_str(),
            token_endpoint_auth_method: answer["token_endpoint_auth_method"].as_str(),
            request: self.application.request(),
        });
        if let Err(error) = self.store.write(FILE, || Some(stored)) {
            self.log.warn(error.to_string());
        }
    }

    /// Takes in the token endpoint's answer. A server that has lost the node gets it anew.
    pub(super) fn note(&mut self, answer: &Answer) {
        if answer.status == 200 {
            self.is_new = false;
        }
        if !self.is_new && answer.json()["error"] == "invalid_client" {
            self.known = None;
        }
    }
}
