//! An authorization server elsewhere, and its metadata (RFC 8414).

use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::web::client::Client;
use crate::text::excerpt;
use std::net::IpAddr;

pub const METADATA_PATH: &str = "/.well-known/oauth-authorization-server";

/// The best first. DNS-SD may change them.
pub type Servers = tokio::sync::watch::Receiver<Vec<Server>>;

#[derive(Clone, PartialEq)]
pub struct Server {
    pub url: Url,
    /// Where discovery has resolved its host.
    pub address: Option<IpAddr>,
    /// It must call itself `url`. A peer gateway that is its own issuer may be reached under another name.
    pub is_named: bool,
}

/// One of a server's endpoints.
pub struct Endpoint {
    pub url: Url,
    /// The URL as the metadata spells it, which is how an assertion must.
    pub name: String,
    /// The `iss` of the server's tokens.
    pub issuer: String,
    pub client: Client,
}

impl Server {
    pub fn named(url: &Url) -> Server {
        Server { url: url.clone(), address: None, is_named: true }
    }

    /// The endpoint that its metadata has under `key`.
    pub async fn endpoint(&self, client: &Client, key: &str) -> Result<Endpoint> {
        let own = &self.url;
        // Section 3.1: the well-known path goes before the issuer's own.
        let metadata_url = own.root().join(METADATA_PATH).join(&own.path);
        let metadata = client.at(self.address).get(&metadata_url).await?.ok()?.json();

        let issuer = metadata["issuer"].as_str().unwrap_or_default();
        if self.is_named && issuer.parse().as_ref() != Ok(own) {
            let stated = excerpt(&metadata["issuer"].to_string());
            return Err(invalid!("{own}: its metadata is that of the issuer {stated}"));
        }

        let name = metadata[key].as_str().unwrap_or_default();
        let url = Url::exact(name).filter(|url| url.is_tls);
        let url = url.ok_or_else(|| invalid!("{own}: its metadata has no https {key}"))?;
        let address = if url.host == own.host { self.address } else { None };
        Ok(Endpoint { url, name: name.into(), issuer: issuer.into(), client: client.at(address) })
    }
}
