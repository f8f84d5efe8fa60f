//! Gets access tokens with client credentials (RFC 6749 section 4.4).

use super::enrolment::{Credentials, Enrolment, Proof};
use super::issuer::ASSERTION_TYPE;
use super::jwt::SigningKey;
use super::server::{Server, Servers};
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::web::client::{Answer, Client};
use crate::nmos::web::tls::read_secret;
use base64::{Engine, engine::general_purpose::STANDARD};
use hyper::Method;
use serde_json::{Value, json};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub enum Identity {
    Configured(Credentials),
    Enrolled(Enrolment),
}

impl Identity {
    pub fn with_secret(id: &str, secret_file: &std::path::Path) -> Result<Identity> {
        Ok(Identity::Configured(Credentials { id: id.into(), proof: Proof::Secret(read_secret(secret_file)?) }))
    }

    pub fn with_key(id: &str, key: Arc<SigningKey>) -> Identity {
        Identity::Configured(Credentials { id: id.into(), proof: Proof::Key(key) })
    }
}

#[derive(Clone)]
pub struct TokenSource {
    servers: Servers,
    /// The credentials go only to the first server, which they are known to be for.
    is_for_one: bool,
    client: Client,
    identity: Arc<tokio::sync::Mutex<Identity>>,
    scope: &'static str,
    /// With the time at which to replace it.
    token: Option<(String, Instant)>,
}

impl TokenSource {
    pub fn new(client: &Client, servers: Servers, identity: Identity, scope: &'static str) -> TokenSource {
        let is_for_one = !servers.borrow().is_empty();
        TokenSource {
            servers,
            is_for_one,
            client: client.clone(),
            identity: Arc::new(identity.into()),
            scope,
            token: None,
        }
    }

    pub fn forget(&mut self) {
        self.token = None;
    }

    /// A request with a token. One that is refused is not used again.
    pub async fn send(&mut self, client: &Client, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        let answer =
            Client { credentials: Some(self.bearer().await?), ..client.clone() }.send_json(method, url, body).await?;
        if answer.status == 401 {
            self.forget();
        }
        Ok(answer)
    }

    async fn ask(&self, server: &Server, Credentials { id, proof }: &Credentials) -> Result<Answer> {
        let mut endpoint = server.endpoint(&self.client, "token_endpoint").await?;
        let mut form = vec![("grant_type", "client_credentials".to_string()), ("scope", self.scope.into())];
        match proof {
            Proof::Secret(secret) => {
                let pair =
                    [id, secret].map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>());
                endpoint.client.credentials = Some(format!("Basic {}", STANDARD.encode(pair.join(":"))));
            }
            Proof::Key(key) => {
                let (now, nonce) = (jsonwebtoken::get_current_timestamp(), uuid::Uuid::new_v4().to_string());
                let claims = json!({"iss": id, "sub": id, "aud": endpoint.name, "exp": now + 120, "jti": nonce});
                form.extend([
                    ("client_id", id.clone()),
                    ("client_assertion_type", ASSERTION_TYPE.into()),
                    ("client_assertion", key.sign(&claims)?),
                ]);
            }
        }
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        endpoint.client.send(Method::POST, &endpoint.url, Some(("application/x-www-form-urlencoded", form))).await
    }

    async fn fetch(&self, server: &Server) -> Result<Value> {
        let answer = match &mut *self.identity.lock().await {
            Identity::Configured(credentials) => self.ask(server, credentials).await?,
            Identity::Enrolled(enrolment) => {
                let answer = self.ask(server, &enrolment.credentials(server, &self.client).await?).await?;
                enrolment.note(&answer);
                answer
            }
        };
        Ok(answer.ok().map_err(|error| error.at(&server.url))?.json())
    }

    /// An Authorization header.
    pub async fn bearer(&mut self) -> Result<String> {
        if let Some((token, _)) = self.token.as_ref().filter(|(_, until)| Instant::now() < *until) {
            return Ok(token.clone());
        }
        let (servers, mut failure) =
            (self.servers.borrow().clone(), invalid!("needs a token, and DNS-SD names no authorization server"));
        for server in servers.iter().take(if self.is_for_one { 1 } else { usize::MAX }) {
            match self.fetch(server).await {
                Ok(json) if json["access_token"].is_string() => {
                    let token = json["access_token"].as_str().unwrap_or_default();
                    let lifetime = Duration::from_secs(json["expires_in"].as_u64().unwrap_or(60).min(86_400));
                    return Ok(self.token.insert((format!("Bearer {token}"), Instant::now() + lifetime / 2)).0.clone());
                }
                Ok(_) => failure = invalid!("{}: its answer has no token", server.url),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}
