//! Checks access tokens, as IS-10 asks of a resource server (Behaviour: Resource Servers).

use super::issuer::Issuer;
use super::jwt;
use super::server::{Server, Servers};
use crate::descriptions::json::list;
use crate::error::{Result, invalid};
use crate::io::lock;
use crate::nmos::config::Url;
use crate::nmos::log::Log;
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::nmos::web::client::{Client, jittered};
use futures_util::future::join_all;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Keys are fetched again after this, and sooner for a token that none of them fits.
const KEY_LIFETIME: Duration = Duration::from_secs(3000);
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);
/// Anyone can send a bad token, so such refusals can't be allowed to fill the log.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(10);
/// Of a request's method and path in the log.
const MOST_LOGGED_CHARACTERS: usize = 300;

/// An issuer whose tokens count.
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

/// The last time that keys were fetched.
#[derive(Default)]
struct LastFetch {
    time: Option<Instant>,
    /// What went wrong with one of the servers.
    failure: Option<String>,
}

pub struct Gate {
    pub issuer: Option<Issuer>,
    servers: Servers,
    trusted: Mutex<Vec<Trusted>>,
    /// The names of this server, in lower case.
    names: Vec<String>,
    client: Client,
    log: Log,
    last_fetch: tokio::sync::Mutex<LastFetch>,
    last_warning: Mutex<Option<Instant>>,
}

/// `*` stands for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let Some((start, after_start)) = pattern.split_once('*') else { return pattern == text };
    let (middle, end) = after_start.rsplit_once('*').unwrap_or(("", after_start));
    let Some(mut rest) = text.strip_prefix(start) else { return false };

    for part in middle.split('*') {
        match rest.split_once(part) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    rest.ends_with(end)
}

/// Whether a token's claims give the right to `path` in an API (IS-10, Behaviour: Access Tokens).
fn covers(claims: &Value, api: &str, path: &str, is_write: bool) -> bool {
    let rights = &claims[format!("x-nmos-{api}")];
    // The scope alone lets the API's root be read.
    let has_scope = claims["scope"].as_str().is_some_and(|scope| scope.split(' ').any(|word| word == api));
    if path.is_empty() && !is_write && (has_scope || rights.is_object()) {
        return true;
    }

    let mut patterns = list(rights, if is_write { "write" } else { "read" }).iter().filter_map(Value::as_str);
    patterns.any(|pattern| matches(pattern, path) || matches(pattern, &format!("{path}/")))
}

/// Whose token it is, for the log.
fn holder(claims: &Value) -> String {
    let client = claims.get("client_id").unwrap_or(&claims["azp"]);
    format!(" (iss {}, sub {}, client {client})", claims["iss"], claims["sub"])
}

impl Gate {
    /// `audience` has more names that a token may have for this server, beside that of `own`.
    pub fn new(
        issuer: Option<Issuer>,
        servers: Servers,
        own: &Url,
        audience: &[String],
        client: Client,
        log: Log,
    ) -> Gate {
        let mut trusted = Vec::new();
        if let Some(built_in) = &issuer {
            trusted.push(Trusted { url: None, name: own.to_string(), keys: jwt::keys_of(&built_in.key.set) });
        }
        let own_names = [own.host.clone(), own.authority()];
        let names = own_names.iter().chain(audience).map(|name| name.to_lowercase()).collect();

        Gate {
            issuer,
            servers,
            trusted: Mutex::new(trusted),
            names,
            client,
            log,
            last_fetch: Default::default(),
            last_warning: Mutex::default(),
        }
    }

    /// The claims of a token that may read or write `path`, which follows the API's version. `request` is for the log.
    pub async fn check(
        &self,
        request: &str,
        token: Option<&str>,
        api: &str,
        path: &str,
        is_write: bool,
    ) -> Outcome<Value> {
        let verified = self.verify(token).await;
        let holder = verified.as_ref().map(holder).unwrap_or_default();
        let outcome = verified.and_then(|claims| self.permit(claims, api, path, is_write));

        let request: String = request.chars().take(MOST_LOGGED_CHARACTERS).collect();
        match &outcome {
            Ok(_) => self.log.audit(format!("{request}: authorized{holder}")),
            Err(Refusal { message, .. }) => {
                self.log.audit(format!("{request}: {message}{holder}"));
                // A request with no token is how a client learns that it needs one.
                if token.is_some() && self.may_warn() {
                    self.log.warn(format!("refused {request}: {message}{holder}"));
                }
            }
        }
        outcome
    }

    fn may_warn(&self) -> bool {
        let mut last = lock(&self.last_warning);
        let is_due = last.is_none_or(|last| last.elapsed() >= BETWEEN_WARNINGS);
        if is_due {
            *last = Some(Instant::now());
        }
        is_due
    }

    async fn verify(&self, token: Option<&str>) -> Outcome<Value> {
        let token = token.ok_or_else(|| refusal!(401, "an access token is needed"))?;
        if let Some(outcome) = self.decode(token) {
            return outcome;
        }

        // Its issuer may have a new key.
        let mut last_fetch = self.last_fetch.lock().await;
        if last_fetch.time.is_none_or(|time| time.elapsed() >= BETWEEN_FETCHES) {
            self.fetch_keys(&mut last_fetch).await;
        }
        drop(last_fetch);
        self.decode(token).unwrap_or_else(|| Err(refusal!(401, "the access token is not signed by a trusted issuer")))
    }

    /// `None` if no key of the token's issuer fits.
    fn decode(&self, token: &str) -> Option<Outcome<Value>> {
        for trusted in lock(&self.trusted).iter() {
            match jwt::verify(token, &trusted.keys, &[Algorithm::RS512]) {
                Some(Ok(claims)) if claims["iss"] == trusted.name => return Some(Ok(claims)),
                Some(Err(fault)) => return Some(Err(refusal!(401, "the access token {fault}"))),
                Some(Ok(_)) | None => {}
            }
        }
        None
    }

    fn permit(&self, claims: Value, api: &str, path: &str, is_write: bool) -> Outcome<Value> {
        if !jwt::audiences(&claims).any(|audience| self.is_meant_by(audience)) {
            return Err(refusal!(403, "the access token is for another audience"));
        }
        if !covers(&claims, api, path, is_write) {
            return Err(refusal!(403, "the access token's scope doesn't cover this"));
        }
        Ok(claims)
    }

    /// An audience is a host, with or without a scheme, and may have wildcards.
    fn is_meant_by(&self, audience: &str) -> bool {
        let host = audience.split_once("://").map_or(audience, |(_, host)| host);
        let pattern = host.trim_end_matches('/').to_lowercase();
        self.names.iter().any(|name| matches(&pattern, name))
    }

    pub async fn keep_keys_fresh(&self) {
        let mut servers = self.servers.clone();
        let mut backoff = BETWEEN_FETCHES;
        loop {
            let mut last_fetch = self.last_fetch.lock().await;
            self.fetch_keys(&mut last_fetch).await;
            let have_all_answered = last_fetch.failure.is_none();
            if !have_all_answered {
                // The first token may be the first sign that its issuer has come up.
                last_fetch.time = None;
            }
            drop(last_fetch);

            let wait = if have_all_answered { KEY_LIFETIME } else { backoff };
            backoff = if have_all_answered { BETWEEN_FETCHES } else { (backoff * 2).min(LONGEST_BACKOFF) };
            tokio::select! {
                () = tokio::time::sleep(jittered(wait)) => {}
                Ok(()) = servers.changed() => {}
            }
        }
    }

    /// Only known issuers are asked: a token's own `iss` is whatever its sender wrote. One that doesn't answer keeps
    /// its old keys.
    async fn fetch_keys(&self, last_fetch: &mut LastFetch) {
        let servers = self.servers.borrow().clone();
        let answers = join_all(servers.iter().map(|server| Trusted::fetch(server, &self.client))).await;
        last_fetch.time = Some(Instant::now());
        match answers.iter().find_map(|answer| answer.as_ref().err()) {
            Some(error) => {
                self.log.warn_once(&mut last_fetch.failure, format!("fetching the keys of an issuer: {error}"))
            }
            None => last_fetch.failure = None,
        }

        let fresh: Vec<Trusted> = answers.into_iter().flatten().collect();
        let is_listed = |old: &Trusted| old.url.as_ref().is_none_or(|url| servers.iter().any(|one| one.url == *url));
        let mut trusted = lock(&self.trusted);
        trusted.retain(|old| is_listed(old) && fresh.iter().all(|new| new.url != old.url));
        trusted.extend(fresh);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn wildcards_match_whole_texts_only() {
        for (pattern, text) in [
            ("*", ""),
            ("a.b", "a.b"),
            ("*.tv", "x.y.tv"),
            ("single/*/staged", "single/senders/1/staged"),
            ("a*b*c", "a-b-b-c"),
        ] {
            assert!(matches(pattern, text), "{pattern}");
        }
        for (pattern, text) in [("a.b", "a.bc"), ("*.tv", "x.tv.com"), ("ab*ba", "aba"), ("", "a"), ("a*b*b", "ab")] {
            assert!(!matches(pattern, text), "{pattern}");
        }
    }

    #[test]
    fn a_scope_alone_opens_only_the_root_and_reading_is_not_writing() {
        let claims = json!({"scope": "node", "x-nmos-connection": {"read": ["single/*"]}});
        assert!(covers(&claims, "node", "", false));
        assert!(!covers(&claims, "node", "senders", false));
        assert!(covers(&claims, "connection", "single", false));
        assert!(!covers(&claims, "connection", "single/senders", true));
    }
}
