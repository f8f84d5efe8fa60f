//! The built-in authorization server.

mod approval;
mod clients;
mod consents;
mod denial;
mod proof;

pub use approval::{Approval, SHORTEST_SECRET};
pub use clients::SPONSORING;
pub use denial::Denial;

use super::jwt::{self, SigningKey};
use crate::error::Result;
use crate::nmos::config::{AuthConfig, Url, UserConfig};
use crate::nmos::log::Log;
use crate::nmos::store::Store;
use crate::nmos::web::client::Client;
use clients::{CODE_GRANT, CREDENTIALS_GRANT, Clients, GRANTS, METHODS};
use denial::Form;
use jsonwebtoken::get_current_timestamp;
use serde_json::{Value, json};
use std::sync::Arc;

pub const TOKEN_PATH: &str = "/auth/token";
pub const KEYS_PATH: &str = "/auth/jwks";
pub const AUTHORIZE_PATH: &str = "/auth/authorize";
pub const REGISTER_PATH: &str = "/auth/register";
pub const REVOKE_PATH: &str = "/auth/revoke";
pub const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LIFETIME_SECONDS: u64 = 1800;

pub struct Issuer {
    url: Url,
    audience: Vec<String>,
    pub key: SigningKey,
    clients: Clients,
    users: Vec<UserConfig>,
    consents: consents::Consents,
    fetched: proof::FetchedKeys,
    client: Client,
    log: Log,
}

/// Reads a registration request, for fuzzing.
pub fn rehearse(body: &[u8]) {
    drop(clients::requested(body, &["node"]));
}

impl Issuer {
    /// Clients that register are kept in the `store`, under that name.
    pub fn new(
        url: Url,
        key: SigningKey,
        config: &AuthConfig,
        (store, name): (Arc<Store>, String),
        client: Client,
        log: Log,
    ) -> Result<Issuer> {
        let (clients, users) = (Clients::open(&config.client, store, name)?, config.user.clone());
        let audience = [&url.host].into_iter().chain(&config.token_audience).cloned().collect();
        Ok(Issuer {
            url,
            audience,
            key,
            clients,
            users,
            consents: Default::default(),
            fetched: Default::default(),
            client,
            log,
        })
    }

    pub fn metadata(&self) -> Value {
        let url = &self.url;
        json!({
            "issuer": url.to_string(),
            "token_endpoint": format!("{url}{TOKEN_PATH}"),
            "jwks_uri": format!("{url}{KEYS_PATH}"),
            "authorization_endpoint": format!("{url}{AUTHORIZE_PATH}"),
            "registration_endpoint": format!("{url}{REGISTER_PATH}"),
            "revocation_endpoint": format!("{url}{REVOKE_PATH}"),
            "response_types_supported": ["code"],
            "code_challenge_methods_supported": ["S256", "plain"],
            "grant_types_supported": GRANTS,
            "token_endpoint_auth_methods_supported": METHODS,
            "token_endpoint_auth_signing_alg_values_supported": proof::ALGORITHMS,
            "revocation_endpoint_auth_methods_supported": METHODS,
            "revocation_endpoint_auth_signing_alg_values_supported": proof::ALGORITHMS,
            "scopes_supported": ["node", "connection", "query", "registration", "gccg", SPONSORING],
        })
    }

    fn failed(&self, error: crate::Error) -> Denial {
        self.log.warn(error.to_string());
        Denial("server_error", "the server's log has the cause")
    }

    fn new_secret(&self) -> Result<String, Denial> {
        jwt::new_secret().map_err(|error| self.failed(error))
    }

    /// The token endpoint.
    pub async fn grant(&self, authorization: Option<&str>, body: &[u8]) -> Result<Value, Denial> {
        let form = Form::read(body);
        let (client, grant) = (self.authenticate(authorization, &form).await?, form.need("grant_type")?);
        Denial("unsupported_grant_type", "the metadata lists the grant types").unless(GRANTS.contains(&grant))?;
        // IS-10: a refresh token comes with every code.
        let needed = if grant == CREDENTIALS_GRANT { grant } else { CODE_GRANT };
        Denial("unauthorized_client", "the client doesn't have that grant type").unless(client.may_use(needed))?;
        let next = self.new_secret()?;
        let terms = match grant {
            "authorization_code" => Some(self.consents.redeem(&client.id, &form, &next)?),
            "refresh_token" => Some(self.consents.refresh(&client.id, &form, &next)?),
            _ => None,
        };
        let (user, scopes) = match &terms {
            Some((terms, _)) => (&terms.user, terms.scopes.clone()),
            None => (&client.id, denial::scopes(form.get("scope"), &client.scopes)?),
        };
        let (scope, now) = (scopes.join(" "), get_current_timestamp());
        let mut claims = json!({"iss": self.url.to_string(), "sub": user, "client_id": client.id, "aud": self.audience, "iat": now, "exp": now + LIFETIME_SECONDS, "scope": scope});
        scopes.iter().for_each(|api| claims[format!("x-nmos-{api}")] = json!({"read": ["*"], "write": ["*"]}));
        let token = self.key.sign(&claims).map_err(|error| self.failed(error))?;
        self.log.record(format!("gave {} a token for: {scope} ({grant}, as {user})", client.id));
        let answer = json!({"access_token": token, "token_type": "Bearer", "expires_in": LIFETIME_SECONDS, "scope": scope, "refresh_token": terms.map(|(_, token)| token)});
        Ok(crate::descriptions::json::present(answer))
    }

    /// RFC 7009. An access token is checked by its signature alone, so it can only expire.
    pub async fn revoke(&self, authorization: Option<&str>, body: &[u8]) -> Result<(), Denial> {
        let form = Form::read(body);
        let (client, token) = (self.authenticate(authorization, &form).await?, form.need("token")?);
        Denial("unsupported_token_type", "only refresh tokens can be revoked")
            .unless(jwt::unverified(token, 1).is_none())?;
        self.consents.revoke(&client.id, token)
    }

    /// The client of a token, if this server gave it.
    fn own_client<'a>(&self, claims: &'a Value) -> Option<&'a str> {
        claims["client_id"].as_str().filter(|_| claims["iss"] == self.url.to_string())
    }

    /// The configured client that has the rights of this one, and on a gateway its consumer.
    pub fn sponsor_of(&self, claims: &Value) -> Option<String> {
        self.clients.find(self.own_client(claims)?).next()?.sponsor
    }

    /// The client whose token, with these checked `claims`, may register others.
    fn sponsoring(&self, claims: &Value) -> Result<&str, Denial> {
        let sponsor =
            self.own_client(claims).and_then(|id| self.clients.sponsor(id)).map(|sponsor| sponsor.id.as_str());
        sponsor.ok_or(Denial("access_denied", "the token is not one that this server gave to a configured client"))
    }

    pub fn register(&self, claims: &Value, body: &[u8]) -> Result<Value, Denial> {
        let (sponsor, allowed) = (self.sponsoring(claims)?, claims["scope"].as_str().unwrap_or_default());
        Denial("access_denied", "that client has registered as many as it may")
            .unless(self.clients.has_room(sponsor))?;
        let (known, metadata) = clients::requested(body, &Vec::from_iter(allowed.split_whitespace()))?;
        let answer = self.clients.add(sponsor, known, metadata).map_err(|error| self.failed(error))?;
        let name = crate::text::excerpt(&answer["client_name"].to_string());
        self.log.record(format!("{} registered {name} as the client {}", claims["sub"], answer["client_id"]));
        Ok(answer)
    }

    pub fn deregister(&self, claims: &Value, id: &str) -> Result<(), Denial> {
        let sponsor = self.sponsoring(claims)?;
        let is_own = self.clients.find(id).any(|client| client.sponsor.as_deref() == Some(sponsor));
        Denial("access_denied", "the token's client has registered no such client").unless(is_own)?;
        self.clients.remove(id).map_err(|error| self.failed(error))?;
        self.log.record(format!("{} removed the client {id}", claims["sub"]));
        Ok(())
    }
}
