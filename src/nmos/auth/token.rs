//! Gets access tokens with client credentials (RFC 6749 section 4.4), and sends requests with them.

use super::enrolment::{Credentials, Enrolment, Proof};
use super::issuer::ASSERTION_TYPE;
use super::jwt::SigningKey;
use super::server::{Server, Servers};
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::web::client::{Answer, Client, Content};
use crate::nmos::web::tls::read_secret;
use base64::{Engine, engine::general_purpose::STANDARD};
use hyper::Method;
use serde::Serialize;
use serde_json::Value;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ASSERTION_LIFETIME_SECONDS: u64 = 120;
/// Of a token whose answer doesn't say.
const USUAL_LIFETIME_SECONDS: u64 = 60;
const LONGEST_LIFETIME_SECONDS: u64 = 86_400;

/// Where a client's credentials come from.
pub enum Identity {
    Configured(Credentials),
    Enrolled(Box<Enrolment>),
}

impl Identity {
    pub fn with_secret(id: &str, secret_file: &Path) -> Result<Identity> {
        Ok(Identity::Configured(Credentials { id: id.into(), proof: Proof::Secret(read_secret(secret_file)?) }))
    }

    pub fn with_key(id: &str, key: Arc<SigningKey>) -> Identity {
        Identity::Configured(Credentials { id: id.into(), proof: Proof::Key(key) })
    }
}

#[derive(Clone)]
struct Token {
    /// An Authorization header.
    bearer: String,
    /// Half way through its life.
    renew_at: Instant,
}

#[derive(Clone)]
pub struct TokenSource {
    servers: Servers,
    /// The credentials go only to the first server, which they are known to be for.
    is_for_one: bool,
    client: Client,
    /// Shared, so that the clones of a source register only once.
    identity: Arc<tokio::sync::Mutex<Identity>>,
    /// With none, a server gives what it would.
    scope: String,
    token: Option<Token>,
}

/// RFC 6749 2.3.1 has both parts encoded as in a form first.
fn basic_credentials(id: &str, secret: &str) -> String {
    let [id, secret] = [id, secret].map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>());
    format!("Basic {}", STANDARD.encode(format!("{id}:{secret}")))
}

/// RFC 7523 section 3.
#[derive(Serialize)]
struct AssertionClaims<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: &'a str,
    exp: u64,
    jti: String,
}

fn assertion(id: &str, key: &SigningKey, audience: &str) -> Result<String> {
    key.sign(&AssertionClaims {
        iss: id,
        sub: id,
        aud: audience,
        exp: jsonwebtoken::get_current_timestamp() + ASSERTION_LIFETIME_SECONDS,
        jti: uuid::Uuid::new_v4().to_string(),
    })
}

impl TokenSource {
    pub fn new(client: &Client, servers: Servers, identity: Identity, scope: &str) -> TokenSource {
        let is_for_one = !servers.borrow().is_empty();
        let identity = Arc::new(identity.into());
        TokenSource { servers, is_for_one, client: client.clone(), identity, scope: scope.into(), token: None }
    }

    pub fn forget(&mut self) {
        self.token = None;
    }

    /// A request with a token. One that is refused is not used again.
    pub async fn send(&mut self, client: &Client, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        let client = Client { credentials: Some(self.bearer().await?), ..client.clone() };
        let answer = client.send_json(method, url, body).await?;
        if answer.status == 401 {
            self.forget();
        }
        Ok(answer)
    }

    /// An Authorization header.
    pub async fn bearer(&mut self) -> Result<String> {
        if let Some(token) = &self.token
            && Instant::now() < token.renew_at
        {
            return Ok(token.bearer.clone());
        }

        let mut servers = self.servers.borrow().clone();
        if self.is_for_one {
            servers.truncate(1);
        }
        let mut failure = invalid!("needs a token, and DNS-SD names no authorization server");
        for server in &servers {
            match self.fetch(server).await {
                Ok(token) => return Ok(self.token.insert(token).bearer.clone()),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    async fn fetch(&self, server: &Server) -> Result<Token> {
        let answer = match &mut *self.identity.lock().await {
            Identity::Configured(credentials) => self.ask(server, credentials).await?,
            Identity::Enrolled(enrolment) => {
                let credentials = enrolment.credentials(server, &self.client).await?;
                let answer = self.ask(server, &credentials).await?;
                enrolment.note(&answer);
                answer
            }
        };

        let json = answer.ok().map_err(|error| error.at(&server.url))?.json();
        let token = json["access_token"].as_str().ok_or_else(|| invalid!("{}: its answer has no token", server.url))?;
        let seconds = json["expires_in"].as_u64().unwrap_or(USUAL_LIFETIME_SECONDS).min(LONGEST_LIFETIME_SECONDS);
        Ok(Token { bearer: format!("Bearer {token}"), renew_at: Instant::now() + Duration::from_secs(seconds) / 2 })
    }

    async fn ask(&self, server: &Server, Credentials { id, proof }: &Credentials) -> Result<Answer> {
        let mut endpoint = server.endpoint(&self.client, "token_endpoint").await?;
        let mut form = vec![("grant_type", "client_credentials".to_string())];
        if !self.scope.is_empty() {
            form.push(("scope", self.scope.clone()));
        }
        match proof {
            Proof::Secret(secret) => endpoint.client.credentials = Some(basic_credentials(id, secret)),
            Proof::Key(key) => form.extend([
                ("client_id", id.clone()),
                ("client_assertion_type", ASSERTION_TYPE.into()),
                ("client_assertion", assertion(id, key, &endpoint.name)?),
            ]),
        }

        let text = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        let content = Content { media_type: "application/x-www-form-urlencoded", text };
        endpoint.client.send(Method::POST, &endpoint.url, Some(&content)).await
    }
}
