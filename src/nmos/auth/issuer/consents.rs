//! What users have let clients do: authorization codes (RFC 6749 4.1, RFC 7636) and refresh tokens (section 6).
//!
//! They are kept in memory, by their digests. A code or a token that is misused is taken for stolen, and ends its consent.

use super::denial::{Code, Denial};
use super::form::Form;
use crate::io::lock;
use crate::nmos::auth::jwt::digest;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::{Duration, Instant};

const CODE_LIFETIME: Duration = Duration::from_secs(120);
/// Of all the refresh tokens that follow from one code.
const LIFETIME: Duration = Duration::from_secs(12 * 3600);
const MOST_OF_A_USER: usize = 256;
const NO_GRANT: Denial =
    Code::InvalidGrant.because("it is unknown, used, expired or another client's, or the request doesn't match it");

/// What a user has agreed to.
#[derive(Clone)]
pub struct Terms {
    pub client: String,
    pub user: String,
    pub scopes: Vec<String>,
    /// As the request for the code had it.
    pub redirect_uri: Option<String>,
    pub challenge: Option<Challenge>,
}

impl Terms {
    /// Whether a request for a token is from the one who asked for the code.
    fn are_met_by(&self, form: &Form) -> bool {
        let is_same_uri = self.redirect_uri.as_deref().is_none_or(|uri| form.get("redirect_uri") == Some(uri));
        is_same_uri && self.challenge == form.get("code_verifier").map(Challenge::of_verifier)
    }
}

/// The S256 form of a PKCE verifier.
#[derive(Clone, PartialEq)]
pub struct Challenge(String);

impl Challenge {
    fn of_verifier(verifier: &str) -> Challenge {
        Challenge(URL_SAFE_NO_PAD.encode(ring::digest::digest(&ring::digest::SHA256, verifier.as_bytes())))
    }

    pub fn read(query: &Form) -> Result<Option<Challenge>, Denial> {
        let Some(text) = query.get("code_challenge") else { return Ok(None) };
        match (text.len(), query.get("code_challenge_method").unwrap_or("plain")) {
            (43..=128, "plain") => Ok(Some(Challenge::of_verifier(text))),
            (43, "S256") => Ok(Some(Challenge(text.into()))),
            _ => Err(Code::InvalidRequest.because("code_challenge is 43 to 128 characters, by S256 or plain")),
        }
    }
}

/// What a code or a refresh token is traded for.
pub struct Renewal {
    pub terms: Terms,
    pub refresh_token: String,
}

struct Consent {
    terms: Terms,
    given: Instant,
    code_digest: String,
    /// Each of its refresh tokens starts with this, so that an old one is known for what it is.
    id: String,
    /// Of the one that is valid now; `None` until the code is redeemed.
    refresh_digest: Option<String>,
}

impl Consent {
    fn is_redeemed(&self) -> bool {
        self.refresh_digest.is_some()
    }

    fn has_expired(&self) -> bool {
        self.given.elapsed() >= if self.is_redeemed() { LIFETIME } else { CODE_LIFETIME }
    }

    fn renew(&mut self, secret: &str) -> Renewal {
        let refresh_token = format!("{}{secret}", self.id);
        self.refresh_digest = Some(digest(refresh_token.as_bytes()));
        Renewal { terms: self.terms.clone(), refresh_token }
    }

    /// Digests are compared, so the time that it takes tells nothing of the id.
    fn gave(&self, token: &str) -> bool {
        token.get(..self.id.len()).is_some_and(|start| digest(start.as_bytes()) == digest(self.id.as_bytes()))
    }
}

/// The oldest first.
#[derive(Default)]
pub struct Consents(Mutex<VecDeque<Consent>>);

impl Consents {
    pub fn add(&self, terms: Terms, code: &str) {
        let mut all = lock(&self.0);
        all.retain(|consent| !consent.has_expired());

        let is_users = |consent: &Consent| consent.terms.user == terms.user;
        if all.iter().filter(|consent| is_users(consent)).count() >= MOST_OF_A_USER
            && let Some(oldest) = all.iter().position(is_users)
        {
            all.remove(oldest);
        }

        all.push_back(Consent {
            terms,
            given: Instant::now(),
            code_digest: digest(code.as_bytes()),
            id: uuid::Uuid::new_v4().simple().to_string(),
            refresh_digest: None,
        });
    }

    /// Trades a code for a refresh token that is made of `secret`.
    pub fn redeem(&self, client: &str, form: &Form, secret: &str) -> Result<Renewal, Denial> {
        let code_digest = digest(form.need("code")?.as_bytes());
        let mut all = lock(&self.0);
        let is_it = |consent: &Consent| consent.code_digest == code_digest && consent.terms.client == client;
        let index = all.iter().position(is_it).ok_or(NO_GRANT)?;

        let consent = &mut all[index];
        if consent.is_redeemed() || consent.has_expired() || !consent.terms.are_met_by(form) {
            all.remove(index);
            return Err(NO_GRANT);
        }
        Ok(consent.renew(secret))
    }

    /// Trades a refresh token for the next, with the scopes that are asked for.
    pub fn refresh(&self, client: &str, form: &Form, secret: &str) -> Result<Renewal, Denial> {
        let token = form.need("refresh_token")?;
        let mut all = lock(&self.0);
        let index = all.iter().position(|one| one.terms.client == client && one.gave(token)).ok_or(NO_GRANT)?;

        let consent = &mut all[index];
        if consent.refresh_digest != Some(digest(token.as_bytes())) || consent.has_expired() {
            all.remove(index);
            return Err(NO_GRANT);
        }

        let scopes = form.scopes(&consent.terms.scopes)?;
        let mut renewal = consent.renew(secret);
        renewal.terms.scopes = scopes;
        Ok(renewal)
    }

    /// RFC 7009 2.2: an unknown token is no error.
    pub fn revoke(&self, client: &str, token: &str) -> Result<(), Denial> {
        let mut all = lock(&self.0);
        let Some(index) = all.iter().position(|consent| consent.gave(token)) else { return Ok(()) };
        if all[index].terms.client != client {
            return Err(NO_GRANT);
        }
        all.remove(index);
        Ok(())
    }
}
