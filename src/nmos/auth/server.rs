//! An authorization server elsewhere, and its metadata (RFC 8414).

use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::web::client::Client;
use crate::text::excerpt;
use serde_json::Value;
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
    /// The URL and the issuer as the metadata spells them, which is how tokens must.
    pub name: String,
    pub issuer: String,
    pub client: Client,
}

impl Server {
    pub fn named(url: &Url) -> Server {
        Server { url: url.clone(), address: None, is_named: true }
    }

    pub async fn endpoint(&self, client: &Client, key: &str) -> Result<Endpoint> {
        let own = &self.url;
        let client = |to: &Url| Client { address: self.address.filter(|_| to.host == own.host), ..client.clone() };
        let metadata: Value = client(own).get(&own.root().join(METADATA_PATH).join(&own.path)).await?.ok()?.json();
        let [issuer, name] = ["issuer", key].map(|key| metadata[key].as_str().unwrap_or_default().to_string());
        if self.is_named && issuer.parse().as_ref() != Ok(own) {
            return Err(invalid!(
                "{own}: its metadata is that of the issuer {}",
                excerpt(&metadata["issuer"].to_string())
            ));
        }
        let url = Url::exact(&name)
            .filter(|url| url.is_tls)
            .ok_or_else(|| invalid!("{own}: its metadata has no https {key}"))?;
        Ok(Endpoint { client: client(&url), url, name, issuer })
    }
}
