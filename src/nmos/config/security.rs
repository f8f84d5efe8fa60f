//! The `tls`, `auth` and `syslog` tables.

use super::first_broken;
use super::url::Url;
use super::values::Text;
use crate::error::Result;
use crate::text::parse_hex;
use serde::Deserialize;
use std::net::IpAddr;
use std::path::PathBuf;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsConfig {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// Preferred, for clients that can use it.
    pub ecdsa_certificate: Option<PathBuf>,
    pub ecdsa_key: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    pub crl: Option<PathBuf>,
    #[serde(default)]
    pub https_only: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthConfig {
    /// Turns the built-in authorization server on.
    pub signing_key: Option<PathBuf>,
    pub client: Vec<ClientConfig>,
    pub user: Vec<UserConfig>,
    /// The other servers that its tokens are for.
    pub token_audience: Vec<String>,
    /// Outside servers.
    pub issuers: Vec<Text<Url>>,
    /// Takes those that DNS-SD names, too.
    pub discover: bool,
    pub audience: Vec<String>,
    /// The node's own credentials, for its registry.
    pub client_id: Option<String>,
    pub secret_file: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    /// Has the node ask for its credentials.
    pub register: bool,
    pub initial_token_file: Option<PathBuf>,
}

/// With neither a secret nor keys, it is a public client.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClientConfig {
    pub id: String,
    pub secret_sha256: Option<String>,
    pub jwks_uri: Option<String>,
    #[serde(default)]
    pub redirect_uris: Vec<String>,
    #[serde(default = "usual_scopes")]
    pub scopes: Vec<String>,
}

/// Someone who may let a client act for them.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UserConfig {
    pub id: String,
    pub secret_sha256: String,
    /// Configured clients, each with those that it has registered. By default, any.
    pub clients: Option<Vec<String>>,
    #[serde(default = "usual_scopes")]
    pub scopes: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SyslogConfig {
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Of the server's certificate, in place of an authority.
    pub fingerprints: Vec<String>,
    pub cbc_suite: bool,
}

fn usual_scopes() -> Vec<String> {
    ["node", "connection", "query"].map(String::from).into()
}

/// RFC 7591 section 5: under TLS, on the user's own host, or a private scheme of an application, which has a dot.
pub fn is_redirect_uri(text: &str) -> bool {
    let is_local =
        |url: &Url| url.host == "localhost" || url.host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    let is_whole = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"#*\\".contains(&byte));
    is_whole
        && match (text.split_once(':').map(|(scheme, _)| scheme), text.parse::<Url>()) {
            (Some("https" | "http"), Ok(url)) => url.is_tls || is_local(&url),
            (scheme, _) => scheme
                .is_some_and(|scheme| scheme.contains('.') && crate::descriptions::sdp::lines::is_host_name(scheme)),
        }
}

impl ClientConfig {
    fn check(&self) -> Result<()> {
        let proofs = self.secret_sha256.iter().chain(&self.jwks_uri).count();
        first_broken([
            (
                proofs == 0 && self.redirect_uris.is_empty(),
                "it needs secret_sha256 or jwks_uri, or as a public client redirect_uris",
            ),
            (proofs == 2, "it has secret_sha256 or jwks_uri, not both"),
            (self.jwks_uri.iter().any(|uri| !uri.parse().is_ok_and(|url: Url| url.is_tls)), "jwks_uri is an https URL"),
            (
                !self.redirect_uris.iter().all(|uri| is_redirect_uri(uri)),
                "a redirect URI is whole, and https unless it is on loopback",
            ),
        ])
    }
}

impl AuthConfig {
    pub(super) fn check(&self) -> Result<()> {
        let of_clients = self.client.iter().flat_map(|client| &client.secret_sha256);
        let mut digests = of_clients.chain(self.user.iter().map(|user| &user.secret_sha256));
        let (has_outside, proofs) =
            (self.discover || !self.issuers.is_empty(), self.secret_file.iter().chain(&self.client_key).count());
        first_broken([
            (self.signing_key.is_none() && !has_outside, "auth needs a signing_key, or issuers, or discover = true"),
            (
                self.signing_key.is_none() && self.client.len() + self.user.len() + self.token_audience.len() > 0,
                "clients need a signing_key, and so do users and token_audience",
            ),
            (
                !digests.all(|digest| parse_hex(digest).is_some_and(|bytes| bytes.len() == 32)),
                "secret_sha256 is the 64 digits that sha256sum prints",
            ),
            (self.issuers.iter().any(|issuer| !issuer.is_tls), "an issuer is an https URL"),
            (
                self.register && (self.client_id.is_some() || self.secret_file.is_some()),
                "register takes the place of client_id and secret_file",
            ),
            (
                !self.register && proofs != usize::from(self.client_id.is_some()),
                "client_id and secret_file go together, or client_id and client_key",
            ),
            (!self.register && self.initial_token_file.is_some(), "initial_token_file needs register = true"),
            (self.client_id.is_some() && !has_outside, "client_id needs issuers, or discover = true"),
            (self.register && !has_outside, "register needs issuers, or discover = true"),
        ])?;
        self.client
            .iter()
            .try_for_each(|client| client.check().map_err(|error| error.at(format!("client \"{}\"", client.id))))
    }
}

impl SyslogConfig {
    pub(super) fn check(&self) -> Result<()> {
        let is_fingerprint = |text: &String| {
            let parts = text
                .split_once(':')
                .map(|(hash, digits)| (hash.to_ascii_lowercase(), parse_hex(&digits.replace(':', "")), digits.len()));
            matches!(
                parts.as_ref().map(|(hash, bytes, length)| (hash.as_str(), bytes, length)),
                Some(("sha-1", Some(_), 59) | ("sha-256", Some(_), 95))
            )
        };
        first_broken([
            (self.certificate.is_some() != self.key.is_some(), "certificate and key go together"),
            (
                !self.fingerprints.iter().all(is_fingerprint),
                "a fingerprint is sha-256: or sha-1:, and then bytes such as E1:2D:53",
            ),
        ])
    }
}
