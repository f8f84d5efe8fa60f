//! The controller's requests, with TLS and an access token where they are asked for (BCP-003-01, BCP-003-02).

use crate::error::{Error, Result, invalid};
use crate::nmos::auth::server::Server;
use crate::nmos::auth::token::{Identity, TokenSource};
use crate::nmos::config::Url;
use crate::nmos::facility::discovery::Service;
use crate::nmos::web::client::{Answer, Client, Redirects};
use crate::nmos::web::tls;
use hyper::Method;
use serde_json::Value;
use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

/// How to be let in.
pub struct Access {
    /// The file of the authority that servers must have; by default, the system's.
    pub ca: Option<PathBuf>,
    pub credentials: Option<Credentials>,
    /// For each request.
    pub patience: Duration,
}

pub enum Credentials {
    /// The file of an access token.
    Token(PathBuf),
    /// To get a token with.
    Client { id: String, secret_file: PathBuf, issuer: Option<Url>, scope: String },
}

pub struct Requests {
    client: Client,
    /// An Authorization header.
    bearer: Option<String>,
    /// The addresses that DNS-SD has given for hosts, which the system's resolver may not know.
    resolved: HashMap<String, IpAddr>,
}

impl Requests {
    /// Gets the token, if there are credentials. With no issuer named, `first_place` is taken to be its own.
    pub async fn new(access: &Access, first_place: Option<&Url>) -> Result<Requests> {
        let client =
            Client { patience: access.patience, ..Client::new(tls::connector_trusting(access.ca.as_deref())?) };
        let bearer = match &access.credentials {
            Some(credentials) => Some(bearer(credentials, &client, first_place).await?),
            None => None,
        };
        Ok(Requests { client: Client { redirects: Redirects::All, ..client }, bearer, resolved: HashMap::new() })
    }

    pub fn note_address_of(&mut self, service: &Service) {
        if let Some(address) = service.address {
            self.resolved.insert(service.url.host.clone(), address);
        }
    }

    /// An answer of any status.
    pub async fn get(&self, url: &Url) -> Result<Answer> {
        self.send(Method::GET, url, None).await
    }

    /// Any status but success is an error.
    pub async fn get_json(&self, url: &Url) -> Result<Value> {
        self.json_of(self.get(url).await?)
    }

    /// Any status but success is an error.
    pub async fn patch(&self, url: &Url, body: Value) -> Result<Answer> {
        self.require_success(self.send(Method::PATCH, url, Some(body)).await?)
    }

    async fn send(&self, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        if url.is_tls && self.client.tls.is_none() {
            return Err(invalid!("{}: this system has no certificate authorities; name one with --ca", url.root()));
        }

        let mut client = self.client.at(self.resolved.get(&url.host).copied());
        if url.is_tls {
            client.credentials = self.bearer.clone();
        }
        client.send_json(method, url, body).await.map_err(with_tls_advice)
    }

    /// Any status but success is an error.
    pub fn json_of(&self, answer: Answer) -> Result<Value> {
        let answer = self.require_success(answer)?;
        serde_json::from_str(&answer.text).map_err(|_| invalid!("{}: its answer is not JSON", answer.url))
    }

    pub fn require_success(&self, answer: Answer) -> Result<Answer> {
        let url = answer.url.clone();
        let advice = match (answer.status, &self.bearer) {
            (401, None) => "; give a token with --token-file, or --client-id and --secret-file",
            (401, Some(_)) if !url.is_tls => "; a token is sent only over https",
            _ => "",
        };
        answer.ok().map_err(|error| invalid!("{url}: {error}{advice}"))
    }
}

fn with_tls_advice(error: Error) -> Error {
    if error.to_string().contains("UnknownIssuer") { invalid!("{error}; --ca names its authority") } else { error }
}

async fn bearer(credentials: &Credentials, client: &Client, first_place: Option<&Url>) -> Result<String> {
    let (id, secret_file, issuer, scope) = match credentials {
        Credentials::Token(path) => {
            return bearer_in(&tls::read_secret(path)?).map_err(|error| error.at(path.display()));
        }
        Credentials::Client { id, secret_file, issuer, scope } => (id, secret_file, issuer, scope),
    };

    let server = match (issuer, first_place) {
        (Some(issuer), _) => Server::named(issuer),
        (None, Some(place)) => Server { url: place.root(), address: None, is_named: false },
        (None, None) => return Err(invalid!("--client-id needs --issuer, the URL of the authorization server")),
    };
    if !server.url.is_tls {
        return Err(invalid!("{}: a secret is sent only over https; name the server with --issuer", server.url));
    }

    let (_, servers) = tokio::sync::watch::channel(vec![server]);
    let mut tokens = TokenSource::new(client, servers, Identity::with_secret(id, secret_file)?, scope);
    tokens.bearer().await.map_err(|error| with_tls_advice(error.at("getting a token")))
}

/// A file may hold the token alone, with `Bearer` before it, or the whole answer of a token endpoint.
fn bearer_in(text: &str) -> Result<String> {
    let json: Value = serde_json::from_str(text).unwrap_or_default();
    let token = json["access_token"].as_str().unwrap_or(text);
    let token = token.strip_prefix("Bearer ").unwrap_or(token);

    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(invalid!("it holds no access token"));
    }
    Ok(format!("Bearer {token}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_read_in_the_forms_that_people_save() {
        for text in ["a.b.c", "Bearer a.b.c", r#"{"access_token": "a.b.c", "expires_in": 9}"#] {
            assert_eq!(bearer_in(text).unwrap(), "Bearer a.b.c");
        }
        for text in ["", "a.b.c\nHost: other", r#"{"error": "invalid_client"}"#] {
            assert!(bearer_in(text).is_err(), "{text}");
        }
    }
}
