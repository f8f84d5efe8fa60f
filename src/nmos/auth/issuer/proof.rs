//! Tells which client a request is from: by its secret (RFC 6749 2.3.1), by a token that it signed (RFC 7523), or, if it
//! is public, by its word.

use super::clients::Known;
use super::denial::{Denial, Form};
use super::{ASSERTION_TYPE, Issuer, TOKEN_PATH};
use crate::io::lock;
use crate::nmos::auth::jwt::{self, digest};
use crate::nmos::config::Url;
use base64::{Engine, engine::general_purpose::STANDARD};
use jsonwebtoken::{Algorithm, DecodingKey, get_current_timestamp};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub const ALGORITHMS: [Algorithm; 3] = [Algorithm::RS256, Algorithm::RS384, Algorithm::RS512];
/// Anyone can name a client, and so have its keys fetched.
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);
const LONGEST_ASSERTION_SECONDS: u64 = 3660;

/// With the time of the answer.
type Slot = tokio::sync::Mutex<Option<(Instant, Vec<DecodingKey>)>>;

/// By their URL.
#[derive(Default)]
pub struct FetchedKeys(Mutex<HashMap<String, Arc<Slot>>>);

fn is_fresh<T>(fetched: &Option<(Instant, T)>) -> bool {
    fetched.as_ref().is_some_and(|(time, _)| time.elapsed() < BETWEEN_FETCHES)
}

impl FetchedKeys {
    fn slot(&self, uri: &str) -> Arc<Slot> {
        let mut all = lock(&self.0);
        all.retain(|_, slot| Arc::strong_count(slot) > 1 || slot.try_lock().is_ok_and(|fetched| is_fresh(&fetched)));
        all.entry(uri.into()).or_default().clone()
    }
}

/// Digests are compared, so the time that it takes tells nothing of a secret.
pub fn is_secret(given: &str, sha256: &str) -> bool {
    sha256.eq_ignore_ascii_case(&digest(given.as_bytes()))
}

fn basic(header: &str) -> Option<(String, String)> {
    let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let pair = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?.replacen(':', "=", 1);
    form_urlencoded::parse(pair.as_bytes()).into_owned().next()
}

impl Issuer {
    async fn keys_of(&self, client: &Known) -> Option<Vec<DecodingKey>> {
        let Some(uri) = &client.jwks_uri else { return Some(jwt::keys_of(&client.jwks.as_ref()?.parse().ok()?)) };
        let slot = self.fetched.slot(uri);
        let mut fetched = slot.lock().await;
        if !is_fresh(&fetched) {
            let answer = self.client.get(&Url::exact(uri)?).await.and_then(|answer| answer.ok());
            let answer =
                answer.inspect_err(|error| self.log.audit(format!("the keys of client {}: {error}", client.id)));
            *fetched = Some((Instant::now(), answer.map(|answer| jwt::keys_of(&answer.json())).unwrap_or_default()));
        }
        fetched.as_ref().map(|(_, keys)| keys.clone())
    }

    async fn signer_of(&self, assertion: &str) -> Option<Known> {
        let id = jwt::unverified(assertion, 1)?["sub"].as_str()?.to_string();
        let client = self.clients.find(&id).find(|client| client.secret_sha256.is_none())?;
        let claims = jwt::verify(assertion, &self.keys_of(&client).await?, &ALGORITHMS)?.ok()?;
        let is_for_us =
            jwt::audiences(&claims).any(|name| name.strip_suffix(TOKEN_PATH).unwrap_or(name) == self.url.to_string());
        let is_brief = claims["exp"].as_f64()? <= (get_current_timestamp() + LONGEST_ASSERTION_SECONDS) as f64;
        (claims["iss"] == id && is_for_us && is_brief).then_some(client)
    }

    pub(super) async fn authenticate(&self, authorization: Option<&str>, form: &Form) -> Result<Known, Denial> {
        let stated = form.get("client_id");
        let posted = stated.zip(form.get("client_secret")).map(|(id, secret)| (id.into(), secret.into()));
        let client = match (authorization.and_then(basic).or(posted), form.get("client_assertion")) {
            (Some((id, secret)), _) => self
                .clients
                .find(&id)
                .find(|client| client.secret_sha256.as_ref().is_some_and(|own| is_secret(&secret, own))),
            (None, Some(assertion)) if form.get("client_assertion_type") == Some(ASSERTION_TYPE) => {
                self.signer_of(assertion).await.filter(|client| stated.is_none_or(|id| id == client.id))
            }
            (None, Some(_)) => None,
            (None, None) => stated.and_then(|id| self.clients.find(id).find(Known::is_public)),
        };
        client.ok_or(Denial("invalid_client", "the client is unknown, or its credentials are wrong"))
    }
}
