//! What users have let clients do: authorization codes (RFC 6749 4.1, RFC 7636) and refresh tokens (section 6).
//! They are kept in memory, by their digests.

use super::denial::{Denial, Form};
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
    Denial("invalid_grant", "it is unknown, used, expired or another client's, or the request doesn't match it");

#[derive(Clone)]
pub struct Terms {
    pub client: String,
    pub user: String,
    pub scopes: Vec<String>,
    /// As the request for the code had them.
    pub redirect_uri: Option<String>,
    pub challenge: Option<Challenge>,
}

/// The S256 form of a verifier.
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
            _ => Err(Denial("invalid_request", "code_challenge is 43 to 128 characters, by S256 or plain")),
        }
    }
}

struct Consent {
    terms: Terms,
    given: Instant,
    code: String,
    /// Each of its refresh tokens starts with this, so that an old one is known for what it is.
    id: String,
    refresh_token: Option<String>,
}

impl Consent {
    fn renew(&mut self, secret: &str) -> String {
        let token = format!("{}{secret}", self.id);
        self.refresh_token = Some(digest(token.as_bytes()));
        token
    }

    fn gave(&self, token: &str) -> bool {
        token.get(..self.id.len()).is_some_and(|start| digest(start.as_bytes()) == digest(self.id.as_bytes()))
    }
}

#[derive(Default)]
pub struct Consents(Mutex<VecDeque<Consent>>);

impl Consents {
    pub fn add(&self, terms: Terms, code: &str) {
        let mut all = lock(&self.0);
        all.retain(|one| one.given.elapsed() < if one.refresh_token.is_some() { LIFETIME } else { CODE_LIFETIME });
        let own: Vec<usize> = (0..all.len()).filter(|&index| all[index].terms.user == terms.user).collect();
        if own.len() >= MOST_OF_A_USER {
            all.remove(own[0]);
        }
        all.push_back(Consent {
            terms,
            given: Instant::now(),
            code: digest(code.as_bytes()),
            id: uuid::Uuid::new_v4().simple().to_string(),
            refresh_token: None,
        });
    }

    /// Trades a code for a refresh token that is made of `secret`. One that is misused is taken for stolen, and ends the consent.
    pub fn redeem(&self, client: &str, form: &Form, secret: &str) -> Result<(Terms, String), Denial> {
        let (code, mut all) = (digest(form.need("code")?.as_bytes()), lock(&self.0));
        let index = all.iter().position(|one| one.code == code && one.terms.client == client).ok_or(NO_GRANT)?;
        let Consent { terms, given, refresh_token, .. } = &all[index];
        let matches = terms.redirect_uri.as_deref().is_none_or(|uri| form.get("redirect_uri") == Some(uri))
            && terms.challenge == form.get("code_verifier").map(Challenge::of_verifier);
        if matches && given.elapsed() < CODE_LIFETIME && refresh_token.is_none() {
            return Ok((terms.clone(), all[index].renew(secret)));
        }
        all.remove(index);
        Err(NO_GRANT)
    }

    /// Trades a refresh token for the next, with the scopes that are asked for. One that was traded before ends the consent.
    pub fn refresh(&self, client: &str, form: &Form, secret: &str) -> Result<(Terms, String), Denial> {
        let (token, mut all) = (form.need("refresh_token")?, lock(&self.0));
        let index = all.iter().position(|one| one.terms.client == client && one.gave(token)).ok_or(NO_GRANT)?;
        let consent = &mut all[index];
        if consent.refresh_token != Some(digest(token.as_bytes())) || consent.given.elapsed() >= LIFETIME {
            all.remove(index);
            return Err(NO_GRANT);
        }
        let scopes = super::denial::scopes(form.get("scope"), &consent.terms.scopes)?;
        Ok((Terms { scopes, ..consent.terms.clone() }, consent.renew(secret)))
    }

    pub fn revoke(&self, client: &str, token: &str) -> Result<(), Denial> {
        let mut all = lock(&self.0);
        let Some(index) = all.iter().position(|one| one.gave(token)) else { return Ok(()) };
        NO_GRANT.unless(all[index].terms.client == client).map(|()| drop(all.remove(index)))
    }
}
