//! Tells which client a request is from: by its secret (RFC 6749 2.3.1), by a token that it signed (RFC 7523), or, if it
//! is public, by its word.

use super::clients::Known;
use super::denial::{Code, Denial};
use super::form::Form;
use super::{ASSERTION_TYPE, Caller, Issuer, TOKEN_PATH};
use crate::io::lock;
use crate::nmos::auth::jwt::{self, digest};
use crate::nmos::config::Url;
use crate::text::excerpt;
use base64::{Engine, engine::general_purpose::STANDARD};
use jsonwebtoken::{Algorithm, DecodingKey, get_current_timestamp};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub const ALGORITHMS: [Algorithm; 3] = [Algorithm::RS256, Algorithm::RS384, Algorithm::RS512];
/// Anyone can name a client, and so have its keys fetched.
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);
/// An hour, and a minute for the signer's clock.
const LONGEST_ASSERTION_SECONDS: u64 = 3660;

/// What a client's `jwks_uri` last gave.
#[derive(Default)]
struct Fetched {
    time: Option<Instant>,
    keys: Vec<DecodingKey>,
}

impl Fetched {
    fn is_fresh(&self) -> bool {
        self.time.is_some_and(|time| time.elapsed() < BETWEEN_FETCHES)
    }
}

/// It is locked during a fetch, so that requests that come together share one.
type Slot = Arc<tokio::sync::Mutex<Fetched>>;

/// By their URL.
#[derive(Default)]
pub struct FetchedKeys(Mutex<HashMap<String, Slot>>);

impl FetchedKeys {
    fn slot(&self, uri: &str) -> Slot {
        let is_in_use = |slot: &Slot| Arc::strong_count(slot) > 1;
        let is_fresh = |slot: &Slot| slot.try_lock().is_ok_and(|fetched| fetched.is_fresh());

        let mut all = lock(&self.0);
        all.retain(|_, slot| is_in_use(slot) || is_fresh(slot));
        all.entry(uri.into()).or_default().clone()
    }
}

/// Digests are compared, so the time that it takes tells nothing of a secret.
pub fn is_secret(given: &str, sha256: &str) -> bool {
    sha256.eq_ignore_ascii_case(&digest(given.as_bytes()))
}

/// What a request offers to show who it is from.
enum Evidence<'a> {
    Secret(String),
    Assertion(&'a str),
    Nothing,
}

/// The client that a request says that it is from.
struct Claim<'a> {
    id: String,
    evidence: Evidence<'a>,
}

impl<'a> Claim<'a> {
    /// `None` if it names no client, or contradicts itself.
    fn read(authorization: Option<&str>, form: &'a Form) -> Option<Claim<'a>> {
        if let Some(claim) = authorization.and_then(Claim::of_basic_header) {
            return Some(claim);
        }

        let stated_id = form.get("client_id");
        if let (Some(id), Some(secret)) = (stated_id, form.get("client_secret")) {
            return Some(Claim { id: id.into(), evidence: Evidence::Secret(secret.into()) });
        }
        let Some(assertion) = form.get("client_assertion") else {
            return Some(Claim { id: stated_id?.into(), evidence: Evidence::Nothing });
        };

        let id = jwt::unverified_claims(assertion)?["sub"].as_str()?.to_string();
        if form.get("client_assertion_type") != Some(ASSERTION_TYPE) || stated_id.is_some_and(|stated| stated != id) {
            return None;
        }
        Some(Claim { id, evidence: Evidence::Assertion(assertion) })
    }

    /// `Basic BASE64(ID:SECRET)`, with both parts encoded as in a form.
    fn of_basic_header(header: &str) -> Option<Claim<'a>> {
        let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
        let as_form = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?.replacen(':', "=", 1);
        let (id, secret) = form_urlencoded::parse(as_form.as_bytes()).into_owned().next()?;
        Some(Claim { id, evidence: Evidence::Secret(secret) })
    }
}

impl Issuer {
    /// A failure is logged, and counts towards the caller's rate limit.
    pub(super) async fn authenticate(&self, caller: &Caller<'_>, form: &Form) -> Result<Known, Denial> {
        let claim = Claim::read(caller.authorization, form);
        let id = claim.as_ref().map_or("", |claim| &claim.id);
        let account = format!("client {}", excerpt(id));
        self.throttle.admit(caller.address, &account)?;

        if let Some(claim) = &claim
            && let Some(client) = self.proven(claim).await
        {
            return Ok(client);
        }
        self.note_failure(caller, &account, self.clients.find(id).next().is_some());
        Err(Code::InvalidClient.because("the client is unknown, or its credentials are wrong"))
    }

    async fn proven(&self, claim: &Claim<'_>) -> Option<Known> {
        let mut named = self.clients.find(&claim.id);
        match &claim.evidence {
            Evidence::Secret(secret) => {
                named.find(|client| client.secret_sha256.as_ref().is_some_and(|own| is_secret(secret, own)))
            }
            Evidence::Assertion(assertion) => {
                let client = named.find(|client| client.secret_sha256.is_none())?;
                self.has_signed(&client, assertion).await.then_some(client)
            }
            Evidence::Nothing => named.find(Known::is_public),
        }
    }

    async fn has_signed(&self, client: &Known, assertion: &str) -> bool {
        let Some(Ok(claims)) = jwt::verify(assertion, &self.keys_of(client).await, &ALGORITHMS) else { return false };

        let own_name = self.url.to_string();
        let is_for_us = jwt::audiences(&claims).any(|name| name.strip_suffix(TOKEN_PATH).unwrap_or(name) == own_name);
        let latest_expiry = (get_current_timestamp() + LONGEST_ASSERTION_SECONDS) as f64;
        let is_brief = claims["exp"].as_f64().is_some_and(|expiry| expiry <= latest_expiry);
        claims["iss"] == client.id && is_for_us && is_brief
    }

    async fn keys_of(&self, client: &Known) -> Vec<DecodingKey> {
        let Some(uri) = &client.jwks_uri else {
            let set = client.jwks.as_ref().and_then(|set| set.parse().ok());
            return jwt::keys_of(&set.unwrap_or_default());
        };

        let slot = self.fetched.slot(uri);
        let mut fetched = slot.lock().await;
        if !fetched.is_fresh() {
            fetched.keys = self.fetch_keys(client, uri).await;
            fetched.time = Some(Instant::now());
        }
        fetched.keys.clone()
    }

    async fn fetch_keys(&self, client: &Known, uri: &str) -> Vec<DecodingKey> {
        let Some(url) = Url::exact(uri) else { return Vec::new() };
        match self.client.get(&url).await.and_then(|answer| answer.ok()) {
            Ok(answer) => jwt::keys_of(&answer.json()),
            Err(error) => {
                self.log.audit(format!("the keys of client {}: {error}", client.id));
                Vec::new()
            }
        }
    }
}
