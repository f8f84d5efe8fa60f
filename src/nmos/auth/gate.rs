//! Checks access tokens, as IS-10 asks of a resource server.

use super::issuer::Issuer;
use super::jwt;
use super::server::{Server, Servers};
use crate::descriptions::json::list;
use crate::error::{Result, invalid};
use crate::io::lock;
use crate::nmos::config::Url;
use crate::nmos::log::Log;
use crate::nmos::refusal::{Outcome, refusal};
use crate::nmos::web::client::{Client, jittered};
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Keys are fetched again after this, and sooner for a token that none of them fits.
const KEY_LIFETIME: Duration = Duration::from_secs(3000);
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);

struct Trusted {
    /// `None` for the built-in one.
    url: Option<Url>,
    /// The `iss` of its tokens.
    name: String,
    keys: Vec<DecodingKey>,
}

impl Trusted {
    async fn fetch(server: &Server, client: &Client) -> Result<Trusted> {
        let endpoint = server.endpoint(client, "jwks_uri").await?;
        let set = endpoint.client.get(&endpoint.url).await?.ok()?.json();
        if !set["keys"].is_array() {
            return Err(invalid!("{}: its answer is not a key set", server.url));
        }
        Ok(Trusted { url: Some(server.url.clone()), name: endpoint.issuer, keys: jwt::keys_of(&set) })
    }
}

pub struct Gate {
    pub issuer: Option<Issuer>,
    servers: Servers,
    trusted: Mutex<Vec<Trusted>>,
    /// The names of this server.
    names: Vec<String>,
    client: Client,
    log: Log,
    /// When keys were last fetched, and what went wrong.
    fetched: tokio::sync::Mutex<(Option<Instant>, Option<String>)>,
}

/// `*` stands for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let (Some(rest), last) = (parts.next().and_then(|first| text.strip_prefix(first)), parts.next_back()) else {
        return false;
    };
    let rest = parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1));
    rest.is_some_and(|rest| last.map_or(rest.is_empty(), |last| rest.ends_with(last)))
}

impl Gate {
    pub fn new(
        issuer: Option<Issuer>,
        servers: Servers,
        own: &Url,
        audience: &[String],
        client: Client,
        log: Log,
    ) -> Gate {
        let built_in = issuer.iter().map(|issuer| Trusted {
            url: None,
            name: own.to_string(),
            keys: jwt::keys_of(&issuer.key.set),
        });
        let names =
            [own.host.clone(), own.authority()].iter().chain(audience).map(|name| name.to_lowercase()).collect();
        Gate {
            trusted: Mutex::new(built_in.collect()),
            issuer,
            servers,
            names,
            client,
            log,
            fetched: Default::default(),
        }
    }

    /// Only known issuers are asked: a token's own `iss` is whatever its sender wrote.
    /// Tells whether all of them have answered. One that hasn't keeps its old keys.
    async fn fetch_keys(&self, is_urgent: bool) -> bool {
        let (last, failure) = &mut *self.fetched.lock().await;
        if is_urgent || last.is_none_or(|last| last.elapsed() >= BETWEEN_FETCHES) {
            let servers = self.servers.borrow().clone();
            let answers =
                futures_util::future::join_all(servers.iter().map(|one| Trusted::fetch(one, &self.client))).await;
            match answers.iter().find_map(|answer| answer.as_ref().err()) {
                Some(error) => self.log.warn_once(failure, format!("fetching the keys of an issuer: {error}")),
                None => *failure = None,
            }
            let (fresh, mut trusted) = (Vec::from_iter(answers.into_iter().flatten()), lock(&self.trusted));
            let is_listed =
                |old: &Trusted| old.url.as_ref().is_none_or(|url| servers.iter().any(|server| server.url == *url));
            trusted.retain(|old| is_listed(old) && fresh.iter().all(|new| new.url != old.url));
            trusted.extend(fresh);
            *last = Some(Instant::now());
        }
        failure.is_none()
    }

    pub async fn keep_keys_fresh(&self) {
        let (mut wait, mut servers) = (KEY_LIFETIME, self.servers.clone());
        loop {
            let backoff = if wait < KEY_LIFETIME { (wait * 2).min(KEY_LIFETIME / 10) } else { BETWEEN_FETCHES };
            wait = if self.fetch_keys(true).await { KEY_LIFETIME } else { backoff };
            tokio::select! { _ = tokio::time::sleep(jittered(wait)) => {}, Ok(()) = servers.changed() => {} }
        }
    }

    /// `None` if no key fits.
    fn decode(&self, token: &str) -> Option<Outcome<Value>> {
        lock(&self.trusted).iter().find_map(|trusted| match jwt::verify(token, &trusted.keys, &[Algorithm::RS512])? {
            Ok(claims) => (claims["iss"] == trusted.name).then_some(Ok(claims)),
            Err(fault) => Some(Err(refusal!(401, "the access token {fault}"))),
        })
    }

    /// The claims of a token that may read or write `path`, which follows the API's version.
    pub async fn check(
        &self,
        request: &str,
        token: Option<&str>,
        api: &str,
        path: &str,
        is_write: bool,
    ) -> Outcome<Value> {
        let verified = self.verify(token).await;
        let outcome = verified.as_ref().map_or(Ok(()), |claims| self.permit(claims, api, path, is_write));
        let holder = verified.as_ref().map_or(String::new(), |claims| {
            let client = claims.get("client_id").unwrap_or(&claims["azp"]);
            format!(" (iss {}, sub {}, client {client})", claims["iss"], claims["sub"])
        });
        let outcome = outcome.and(verified);
        let verdict = outcome.as_ref().map_or_else(|refusal| &refusal.message[..], |_| "authorized");
        self.log.audit(format!("{}: {verdict}{holder}", request.chars().take(300).collect::<String>()));
        outcome
    }

    async fn verify(&self, token: Option<&str>) -> Outcome<Value> {
        let token = token.ok_or_else(|| refusal!(401, "an access token is needed"))?;
        let mut decoded = self.decode(token);
        if decoded.is_none() {
            self.fetch_keys(false).await;
            decoded = self.decode(token);
        }
        decoded.unwrap_or_else(|| Err(refusal!(401, "the access token is not signed by a trusted issuer")))
    }

    fn permit(&self, claims: &Value, api: &str, path: &str, is_write: bool) -> Outcome<()> {
        let unprefixed =
            jwt::audiences(claims).map(|audience| audience.split_once("://").map_or(audience, |(_, host)| host));
        let mut hosts = unprefixed.map(|host| host.trim_end_matches('/').to_lowercase());
        if !hosts.any(|pattern| self.names.iter().any(|name| matches(&pattern, name))) {
            return Err(refusal!(403, "the access token is for another audience"));
        }
        let rights = &claims[format!("x-nmos-{api}")];
        let is_in_scope = rights.is_object()
            || claims["scope"].as_str().is_some_and(|scope| scope.split(' ').any(|word| word == api));
        let mut patterns = list(rights, if is_write { "write" } else { "read" }).iter().filter_map(Value::as_str);
        match (path.is_empty() && !is_write && is_in_scope)
            || patterns.any(|pattern| matches(pattern, path) || matches(pattern, &format!("{path}/")))
        {
            true => Ok(()),
            false => Err(refusal!(403, "the access token's scope doesn't cover this")),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn wildcards_match_whole_texts_only() {
        for (pattern, text) in
            [("*", ""), ("a.b", "a.b"), ("*.tv", "x.y.tv"), ("single/*/staged", "single/senders/1/staged")]
        {
            assert!(super::matches(pattern, text), "{pattern}");
        }
        for (pattern, text) in [("a.b", "a.bc"), ("*.tv", "x.tv.com"), ("ab*ba", "aba"), ("", "a")] {
            assert!(!super::matches(pattern, text), "{pattern}");
        }
    }
}
