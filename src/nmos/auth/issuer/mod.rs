//! The built-in authorization server (IS-10, RFC 6749), for a gateway or a facility that has no other.
//!
//! This file has the token and revocation endpoints. A user signs in at `approval`, and clients are added at
//! `registration`.

mod approval;
mod clients;
mod consents;
mod denial;
mod form;
mod proof;
mod registration;
mod throttle;

pub use approval::{Approval, SHORTEST_SECRET};
pub use clients::SPONSORING;
pub use denial::Denial;
pub use registration::rehearse;

use super::jwt::{self, SigningKey};
use crate::error::Result;
use crate::nmos::config::{AuthConfig, Url, UserConfig};
use crate::nmos::log::Log;
use crate::nmos::store::Store;
use crate::nmos::web::client::Client;
use crate::nmos::web::server::Peer;
use axum::http::{header, request::Parts};
use clients::{CODE_GRANT, CREDENTIALS_GRANT, Clients, GRANTS, Known, METHODS, REFRESH_GRANT};
use consents::{Consents, Renewal};
use denial::Code;
use form::Form;
use jsonwebtoken::{Algorithm, get_current_timestamp};
use serde::Serialize;
use serde_json::{Map, Value, json};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use throttle::Throttle;

pub const TOKEN_PATH: &str = "/auth/token";
pub const KEYS_PATH: &str = "/auth/jwks";
pub const AUTHORIZE_PATH: &str = "/auth/authorize";
pub const REGISTER_PATH: &str = "/auth/register";
pub const REVOKE_PATH: &str = "/auth/revoke";
pub const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LIFETIME_SECONDS: u64 = 1800;

/// What the server says of itself (RFC 8414 section 2).
#[derive(Serialize)]
struct ServerMetadata<'a> {
    issuer: String,
    token_endpoint: String,
    jwks_uri: String,
    authorization_endpoint: String,
    registration_endpoint: String,
    revocation_endpoint: String,
    response_types_supported: &'a [&'a str],
    code_challenge_methods_supported: &'a [&'a str],
    grant_types_supported: &'a [&'a str],
    token_endpoint_auth_methods_supported: &'a [&'a str],
    token_endpoint_auth_signing_alg_values_supported: &'a [Algorithm],
    revocation_endpoint_auth_methods_supported: &'a [&'a str],
    revocation_endpoint_auth_signing_alg_values_supported: &'a [Algorithm],
    scopes_supported: &'a [&'a str],
}

/// Who has sent a request.
pub struct Caller<'a> {
    address: IpAddr,
    /// Its Authorization header.
    authorization: Option<&'a str>,
}

impl Caller<'_> {
    pub fn of(head: &Parts) -> Caller<'_> {
        let peer = head.extensions.get::<Peer>();
        Caller {
            address: peer.map_or(Ipv4Addr::UNSPECIFIED.into(), |Peer(address)| address.ip().to_canonical()),
            authorization: head.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()),
        }
    }
}

/// Patterns of the paths in one API.
#[derive(Serialize)]
struct Rights<'a> {
    read: &'a [&'a str],
    write: &'a [&'a str],
}

/// Those of an access token (IS-10, Behaviour: Access Tokens).
#[derive(Serialize)]
struct Claims<'a> {
    iss: String,
    sub: &'a str,
    client_id: &'a str,
    aud: &'a [String],
    iat: u64,
    exp: u64,
    scope: String,
    /// `x-nmos-node` and the like: what it may read and write in each API.
    #[serde(flatten)]
    rights: Map<String, Value>,
}

/// RFC 6749 5.1.
#[derive(Serialize)]
struct TokenAnswer {
    access_token: String,
    token_type: &'static str,
    expires_in: u64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
}

/// What a grant comes to.
struct Granted {
    /// The user, or the client itself.
    subject: String,
    scopes: Vec<String>,
    refresh_token: Option<String>,
}

impl From<Renewal> for Granted {
    fn from(Renewal { terms, refresh_token }: Renewal) -> Granted {
        Granted { subject: terms.user, scopes: terms.scopes, refresh_token: Some(refresh_token) }
    }
}

pub struct Issuer {
    url: Url,
    /// The servers that its tokens are for.
    audience: Vec<String>,
    pub key: SigningKey,
    clients: Clients,
    users: Vec<UserConfig>,
    consents: Consents,
    throttle: Throttle,
    fetched: proof::FetchedKeys,
    client: Client,
    log: Log,
}

impl Issuer {
    /// Clients that register are kept in the `store`, under the name `file`.
    pub fn new(
        url: Url,
        key: SigningKey,
        config: &AuthConfig,
        store: Arc<Store>,
        file: String,
        client: Client,
        log: Log,
    ) -> Result<Issuer> {
        Ok(Issuer {
            audience: [&url.host].into_iter().chain(&config.token_audience).cloned().collect(),
            url,
            key,
            clients: Clients::open(&config.client, store, file)?,
            users: config.user.clone(),
            consents: Consents::default(),
            throttle: Throttle::default(),
            fetched: proof::FetchedKeys::default(),
            client,
            log,
        })
    }

    pub fn metadata(&self) -> Value {
        let url = &self.url;
        json!(ServerMetadata {
            issuer: url.to_string(),
            token_endpoint: format!("{url}{TOKEN_PATH}"),
            jwks_uri: format!("{url}{KEYS_PATH}"),
            authorization_endpoint: format!("{url}{AUTHORIZE_PATH}"),
            registration_endpoint: format!("{url}{REGISTER_PATH}"),
            revocation_endpoint: format!("{url}{REVOKE_PATH}"),
            response_types_supported: &["code"],
            code_challenge_methods_supported: &["S256", "plain"],
            grant_types_supported: &GRANTS,
            token_endpoint_auth_methods_supported: &METHODS,
            token_endpoint_auth_signing_alg_values_supported: &proof::ALGORITHMS,
            revocation_endpoint_auth_methods_supported: &METHODS,
            revocation_endpoint_auth_signing_alg_values_supported: &proof::ALGORITHMS,
            scopes_supported: &["node", "connection", "query", "registration", "gccg", SPONSORING],
        })
    }

    /// The token endpoint.
    pub async fn issue_token(&self, caller: &Caller<'_>, body: &[u8]) -> Result<Value, Denial> {
        let form = Form::read(body);
        let client = self.authenticate(caller, &form).await?;
        let Granted { subject, scopes, refresh_token } = self.apply_grant(&client, &form).inspect_err(|denial| {
            self.log.record(format!("refused {} at {} a token: {}", client.id, caller.address, denial.why));
        })?;

        let now = get_current_timestamp();
        let full_rights = |api| (format!("x-nmos-{api}"), json!(Rights { read: &["*"], write: &["*"] }));
        let claims = Claims {
            iss: self.url.to_string(),
            sub: &subject,
            client_id: &client.id,
            aud: &self.audience,
            iat: now,
            exp: now + LIFETIME_SECONDS,
            scope: scopes.join(" "),
            rights: scopes.iter().map(full_rights).collect(),
        };
        let access_token = self.key.sign(&claims).map_err(|error| self.failed(error))?;

        let scope = claims.scope;
        let grant = form.need("grant_type")?;
        self.log.record(format!("gave {} a token for: {scope} ({grant}, as {subject})", client.id));
        Ok(json!(TokenAnswer {
            access_token,
            token_type: "Bearer",
            expires_in: LIFETIME_SECONDS,
            scope,
            refresh_token
        }))
    }

    fn apply_grant(&self, client: &Known, form: &Form) -> Result<Granted, Denial> {
        match form.need("grant_type")? {
            CREDENTIALS_GRANT if client.may_use(CREDENTIALS_GRANT) => {
                Ok(Granted { subject: client.id.clone(), scopes: form.scopes(&client.scopes)?, refresh_token: None })
            }
            CODE_GRANT if client.may_use(CODE_GRANT) => {
                Ok(self.consents.redeem(&client.id, form, &self.new_secret()?)?.into())
            }
            // IS-10: a refresh token comes with every code.
            REFRESH_GRANT if client.may_use(CODE_GRANT) => {
                Ok(self.consents.refresh(&client.id, form, &self.new_secret()?)?.into())
            }
            known if GRANTS.contains(&known) => {
                Err(Code::UnauthorizedClient.because("the client doesn't have that grant type"))
            }
            _ => Err(Code::UnsupportedGrantType.because("the metadata lists the grant types")),
        }
    }

    /// RFC 7009. An access token is checked by its signature alone, so it can only expire.
    pub async fn revoke_token(&self, caller: &Caller<'_>, body: &[u8]) -> Result<(), Denial> {
        let form = Form::read(body);
        let client = self.authenticate(caller, &form).await?;

        let token = form.need("token")?;
        if jwt::unverified_claims(token).is_some() {
            return Err(Code::UnsupportedTokenType.because("only refresh tokens can be revoked"));
        }
        self.consents.revoke(&client.id, token)
    }

    /// Logs a failed sign-in, and counts it against the caller.
    fn note_failure(&self, caller: &Caller, account: &str, is_known: bool) {
        let address = caller.address;
        // An unknown name is not logged, since it may be a secret that was typed in the wrong place.
        let mut line = if is_known {
            format!("refused a sign-in from {address}: the credentials of {account} are wrong")
        } else {
            format!("refused a sign-in from {address}: no user or client has that name")
        };

        if let Some(wait) = self.throttle.count_failure(address, account) {
            line += &format!("; after so many failures it must wait {} s", wait.as_secs_f64().ceil());
        }
        self.log.warn(line);
    }

    fn failed(&self, error: crate::Error) -> Denial {
        self.log.warn(error.to_string());
        Code::ServerError.because("the server's log has the cause")
    }

    fn new_secret(&self) -> Result<String, Denial> {
        jwt::new_secret().map_err(|error| self.failed(error))
    }
}
