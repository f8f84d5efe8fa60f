//! The registration endpoint (RFC 7591). A configured client with the scope `clients` adds others, as their sponsor.

use super::Issuer;
use super::clients::{
    BY_ITS_WORD, BY_KEY, BY_SECRET_IN_BODY, BY_SECRET_IN_HEADER, CODE_GRANT, CREDENTIALS_GRANT, GRANTS, Known, METHODS,
    SPONSORING,
};
use super::denial::{Code, Denial};
use crate::nmos::auth::jwt::{self, digest};
use crate::nmos::config::{Url, is_redirect_uri};
use crate::text::excerpt;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const MAX_REQUEST_BYTES: usize = 8 << 10;

/// What a request may say (section 2). The rest is ignored.
#[derive(Deserialize)]
struct Request {
    client_name: String,
    scope: Option<String>,
    grant_types: Option<Vec<String>>,
    token_endpoint_auth_method: Option<String>,
    #[serde(default)]
    redirect_uris: Vec<String>,
    jwks_uri: Option<String>,
    jwks: Option<Value>,
}

/// What the server makes of a request, and answers with (section 3.2.1).
#[derive(Serialize)]
struct Metadata {
    client_name: String,
    scope: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    grant_types: Vec<String>,
    token_endpoint_auth_method: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    redirect_uris: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks_uri: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks: Option<Value>,
    response_types: Vec<&'static str>,
}

#[derive(Serialize)]
struct Registered {
    #[serde(flatten)]
    metadata: Metadata,
    client_id: String,
    client_id_issued_at: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    /// 0 is never.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret_expires_at: Option<u64>,
}

fn wrong(why: &'static str) -> Denial {
    Code::InvalidClientMetadata.because(why)
}

impl Request {
    fn read(body: &[u8]) -> Option<Request> {
        if body.len() > MAX_REQUEST_BYTES {
            return None;
        }
        // serde would take a list for a struct too.
        let json: Value = serde_json::from_slice(body).ok().filter(Value::is_object)?;
        serde_json::from_value(json).ok()
    }

    /// It gets no scope beyond `allowed`, and can never register others.
    fn scope(&self, allowed: &[&str]) -> String {
        let is_asked = |scope: &str| self.scope.as_ref().is_none_or(|asked| asked.split(' ').any(|word| word == scope));
        let scopes: Vec<&str> =
            allowed.iter().copied().filter(|scope| is_asked(scope) && *scope != SPONSORING).collect();
        scopes.join(" ")
    }
}

impl Metadata {
    /// What `body` asks for, with the RFC's defaults, if it can be had.
    fn requested(body: &[u8], allowed_scopes: &[&str]) -> Result<Metadata, Denial> {
        let request = Request::read(body).ok_or(wrong("it is a JSON object of up to 8 KiB, with a client_name"))?;
        let mut metadata = Metadata {
            scope: request.scope(allowed_scopes),
            client_name: request.client_name,
            grant_types: request.grant_types.unwrap_or(vec![CODE_GRANT.into()]),
            token_endpoint_auth_method: request.token_endpoint_auth_method.unwrap_or(BY_SECRET_IN_HEADER.into()),
            redirect_uris: request.redirect_uris,
            jwks_uri: None,
            jwks: None,
            response_types: Vec::new(),
        };

        if metadata.token_endpoint_auth_method == BY_KEY {
            metadata.jwks_uri = request.jwks_uri;
            metadata.jwks = request.jwks;
        }
        if metadata.has_grant(CODE_GRANT) {
            metadata.response_types.push("code");
        }
        metadata.check()?;
        Ok(metadata)
    }

    fn has_grant(&self, grant: &str) -> bool {
        self.grant_types.iter().any(|own| own == grant)
    }

    fn has_usable_keys(&self) -> bool {
        match (&self.jwks_uri, &self.jwks) {
            (Some(uri), None) => uri.parse().is_ok_and(|url: Url| url.is_tls),
            (None, Some(set)) => !jwt::keys_of(set).is_empty(),
            _ => false,
        }
    }

    fn check(&self) -> Result<(), Denial> {
        let method = self.token_endpoint_auth_method.as_str();
        if !METHODS.contains(&method) {
            return Err(wrong("that token_endpoint_auth_method is not supported"));
        }
        if !self.grant_types.iter().all(|grant| GRANTS.contains(&grant.as_str())) {
            return Err(wrong("a grant type is not supported"));
        }
        if method == BY_ITS_WORD && self.has_grant(CREDENTIALS_GRANT) {
            return Err(wrong("a public client can't have client_credentials"));
        }
        if method == BY_KEY && !self.has_usable_keys() {
            return Err(wrong("private_key_jwt needs either an https jwks_uri or jwks with an RSA key"));
        }

        let lacks_uris = self.has_grant(CODE_GRANT) && self.redirect_uris.is_empty();
        if lacks_uris || !self.redirect_uris.iter().all(|uri| is_redirect_uri(uri)) {
            let why = "the code grant needs redirect_uris: whole, and https unless on loopback";
            return Err(Code::InvalidRedirectUri.because(why));
        }
        if self.scope.is_empty() {
            return Err(wrong("the initial token has none of those scopes"));
        }
        Ok(())
    }
}

impl Registered {
    fn known(&self, sponsor: &str) -> Known {
        let metadata = &self.metadata;
        Known {
            id: self.client_id.clone(),
            name: metadata.client_name.clone(),
            sponsor: Some(sponsor.into()),
            secret_sha256: self.client_secret.as_ref().map(|secret| digest(secret.as_bytes())),
            jwks_uri: metadata.jwks_uri.clone(),
            jwks: metadata.jwks.as_ref().map(Value::to_string),
            redirect_uris: metadata.redirect_uris.clone(),
            scopes: metadata.scope.split(' ').map(String::from).collect(),
            grants: metadata.grant_types.clone(),
        }
    }
}

/// Reads a registration request, for fuzzing.
pub fn rehearse(body: &[u8]) {
    let _ = Metadata::requested(body, &["node"]);
}

impl Issuer {
    /// `claims` are the checked ones of the request's token.
    pub fn register(&self, claims: &Value, body: &[u8]) -> Result<Value, Denial> {
        let sponsor = self.sponsoring(claims)?;
        if !self.clients.has_room(sponsor) {
            return Err(Code::AccessDenied.because("that client has registered as many as it may"));
        }
        let allowed_scopes: Vec<&str> = claims["scope"].as_str().unwrap_or_default().split_whitespace().collect();
        let metadata = Metadata::requested(body, &allowed_scopes)?;

        let client_secret = match metadata.token_endpoint_auth_method.as_str() {
            BY_SECRET_IN_HEADER | BY_SECRET_IN_BODY => Some(self.new_secret()?),
            _ => None,
        };
        let registered = Registered {
            metadata,
            client_id: uuid::Uuid::new_v4().to_string(),
            client_id_issued_at: jsonwebtoken::get_current_timestamp(),
            client_secret_expires_at: client_secret.is_some().then_some(0),
            client_secret,
        };
        self.clients.add(registered.known(sponsor)).map_err(|error| self.failed(error))?;

        let answer = json!(registered);
        let name = excerpt(&answer["client_name"].to_string());
        self.log.record(format!("{} registered {name} as the client {}", claims["sub"], answer["client_id"]));
        Ok(answer)
    }

    pub fn deregister(&self, claims: &Value, id: &str) -> Result<(), Denial> {
        let sponsor = self.sponsoring(claims)?;
        if !self.clients.find(id).any(|client| client.sponsor.as_deref() == Some(sponsor)) {
            return Err(Code::AccessDenied.because("the token's client has registered no such client"));
        }

        self.clients.remove(id).map_err(|error| self.failed(error))?;
        self.log.record(format!("{} removed the client {id}", claims["sub"]));
        Ok(())
    }

    /// The configured client that has the rights of this token's client, and on a gateway its consumer.
    pub fn sponsor_of(&self, claims: &Value) -> Option<String> {
        self.clients.find(self.own_client(claims)?).next()?.sponsor
    }

    /// The client of a token, if this server gave it.
    fn own_client<'a>(&self, claims: &'a Value) -> Option<&'a str> {
        if claims["iss"] == self.url.to_string() { claims["client_id"].as_str() } else { None }
    }

    /// The client of a token, if it may register others.
    fn sponsoring(&self, claims: &Value) -> Result<&str, Denial> {
        match self.own_client(claims).and_then(|id| self.clients.sponsor(id)) {
            Some(sponsor) => Ok(&sponsor.id),
            None => {
                Err(Code::AccessDenied.because("the token is not one that this server gave to a configured client"))
            }
        }
    }
}
