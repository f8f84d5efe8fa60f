//! The `tls` (BCP-003-01), `auth` (BCP-003-02, IS-10) and `syslog` (RFC 5425) tables.

use super::require;
use super::url::Url;
use super::values::Text;
use crate::error::Result;
use crate::text::parse_hex;
use serde::Deserialize;
use std::net::IpAddr;
use std::path::PathBuf;

const SHA1_BYTES: usize = 20;
const SHA256_BYTES: usize = 32;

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
    let is_whole = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"#*\\".contains(&byte));
    if !is_whole {
        return false;
    }
    let is_local =
        |url: &Url| url.host == "localhost" || url.host.parse().is_ok_and(|address: IpAddr| address.is_loopback());

    match text.split_once(':') {
        Some(("https" | "http", _)) => text.parse().is_ok_and(|url: Url| url.is_tls || is_local(&url)),
        Some((scheme, _)) => scheme.contains('.') && crate::descriptions::sdp::lines::is_host_name(scheme),
        None => false,
    }
}

/// RFC 5425 section 4.2.2: the name of a hash, and its bytes with colons between them.
fn is_fingerprint(text: &str) -> bool {
    let Some((hash, digits)) = text.split_once(':') else { return false };
    let bytes = match hash.to_ascii_lowercase().as_str() {
        "sha-1" => SHA1_BYTES,
        "sha-256" => SHA256_BYTES,
        _ => return false,
    };
    digits.len() == 3 * bytes - 1 && parse_hex(&digits.replace(':', "")).is_some()
}

impl ClientConfig {
    fn check(&self) -> Result<()> {
        let proofs = self.secret_sha256.iter().chain(&self.jwks_uri).count();
        require(
            proofs > 0 || !self.redirect_uris.is_empty(),
            "it needs secret_sha256 or jwks_uri, or as a public client redirect_uris",
        )?;
        require(proofs < 2, "it has secret_sha256 or jwks_uri, not both")?;

        let is_https = |uri: &String| uri.parse().is_ok_and(|url: Url| url.is_tls);
        require(self.jwks_uri.iter().all(is_https), "jwks_uri is an https URL")?;
        require(
            self.redirect_uris.iter().all(|uri| is_redirect_uri(uri)),
            "a redirect URI is whole, and https unless it is on loopback",
        )
    }
}

impl AuthConfig {
    fn has_outside_servers(&self) -> bool {
        self.discover || !self.issuers.is_empty()
    }

    /// The rules of either face.
    pub(super) fn check(&self) -> Result<()> {
        self.check_servers()?;
        self.check_own_credentials()?;
        for client in &self.client {
            client.check().map_err(|error| error.at(format!("client \"{}\"", client.id)))?;
        }
        Ok(())
    }

    fn check_servers(&self) -> Result<()> {
        if self.signing_key.is_none() {
            require(self.has_outside_servers(), "auth needs a signing_key, or issuers, or discover = true")?;
            require(
                self.client.is_empty() && self.user.is_empty() && self.token_audience.is_empty(),
                "clients need a signing_key, and so do users and token_audience",
            )?;
        }

        let of_clients = self.client.iter().flat_map(|client| &client.secret_sha256);
        let mut digests = of_clients.chain(self.user.iter().map(|user| &user.secret_sha256));
        require(
            digests.all(|digest| parse_hex(digest).is_some_and(|bytes| bytes.len() == SHA256_BYTES)),
            "secret_sha256 is the 64 digits that sha256sum prints",
        )?;
        require(self.issuers.iter().all(|issuer| issuer.is_tls), "an issuer is an https URL")
    }

    fn check_own_credentials(&self) -> Result<()> {
        if self.register {
            require(
                self.client_id.is_none() && self.secret_file.is_none(),
                "register takes the place of client_id and secret_file",
            )?;
            return require(self.has_outside_servers(), "register needs issuers, or discover = true");
        }

        let proofs = self.secret_file.iter().chain(&self.client_key).count();
        require(
            proofs == self.client_id.iter().count(),
            "client_id and secret_file go together, or client_id and client_key",
        )?;
        require(self.initial_token_file.is_none(), "initial_token_file needs register = true")?;
        require(self.client_id.is_none() || self.has_outside_servers(), "client_id needs issuers, or discover = true")
    }

    pub(super) fn check_inside(&self, tls: Option<&TlsConfig>) -> Result<()> {
        require(
            !self.discover || tls.is_some_and(|tls| tls.ca.is_some()),
            "discover needs ca under [tls], or any server with a public certificate could grant tokens",
        )?;
        require(tls.is_some(), "[auth] needs [tls], or tokens would cross the network in the clear")
    }

    pub(super) fn check_on_wan(&self) -> Result<()> {
        require(
            !self.discover && !self.register,
            "discover and register are for [auth]: the WAN has no discovery and no registry",
        )?;
        require(
            self.user.iter().all(|user| user.clients.is_some()),
            "a user needs a list of clients here, since a client decides whose bookings they see",
        )
    }
}

impl SyslogConfig {
    pub(super) fn check(&self) -> Result<()> {
        require(self.certificate.is_some() == self.key.is_some(), "certificate and key go together")?;
        require(
            self.fingerprints.iter().all(|text| is_fingerprint(text)),
            "a fingerprint is sha-256: or sha-1:, and then bytes such as E1:2D:53",
        )
    }
}
